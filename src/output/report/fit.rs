//! The report on a fit: each measured state against the model, and the residuals.

use minijinja::{Value, context};

use super::FRAME;
use super::axes::{Frame, LEFT, Span, label};
use super::svg::{self, INK, Key, MUTED, Svg, Xy};
use crate::data::fit::{Curve, Fit};
use crate::diagnostic::Diagnostics;
use crate::model::Model;
use crate::output::provenance::Provenance;
use crate::output::template;
use crate::sorting::Sort;

const PAGE: (&str, &str) = ("fit.html", include_str!("../../../templates/fit.html.jinja"));
/// A curve is thinned to the extremes of so many stretches.
const STRETCHES: usize = 1000;

pub fn page(
    model: &Model,
    fit: &Fit,
    printed: &str,
    notes: &Diagnostics,
    provenance: &Provenance,
) -> String {
    let figures =
        fit.curves.iter().map(|curve| Value::from_safe_string(draw(model, curve, fit.holdout)));
    let detail = "Residuals that follow a pattern point to something that the model lacks.";
    let context = context! {
        name => model.name,
        verdict => context! { is_good => fit.warnings.is_empty(), headline => format!("Fitted to {} rows", fit.rows), detail },
        printed => printed.trim_end(),
        figures => Vec::from_iter(figures),
        notes,
        provenance,
    };
    template::fill(&[PAGE, FRAME], context)
}

fn thinned(points: impl Iterator<Item = Xy>) -> Vec<Xy> {
    let points: Vec<Xy> = points.filter(|it| it.1.is_finite()).collect();
    let extremes = |some: &[Xy]| {
        let by_height = |a: &Xy, b: &Xy| a.1.total_cmp(&b.1);
        let mut both =
            [some.iter().copied().min_by(by_height), some.iter().copied().max_by(by_height)];
        both.order_by(|a, b| a.unwrap_or_default().0.total_cmp(&b.unwrap_or_default().0));
        both.into_iter().flatten()
    };
    points.chunks(points.len().div_ceil(STRETCHES).max(1)).flat_map(extremes).collect()
}

fn draw(model: &Model, curve: &Curve, holdout: Option<f64>) -> String {
    let (variable, end) =
        (&model.variables[curve.slot], curve.points.last().map_or(0.0, |it| it[0]));
    let units = [("day", 86_400.0), ("h", 3600.0), ("min", 60.0), ("s", 1.0)];
    let (unit, size) = units
        .into_iter()
        .find(|it| end >= 5.0 * it.1 || it.1 == 1.0)
        .filter(|_| model.has_units())
        .unwrap_or(("", 1.0));
    let line =
        |of: fn(&[f64; 3]) -> f64| thinned(curve.points.iter().map(|it| (it[0] / size, of(it))));
    let (measured, fitted, residuals) =
        (line(|it| it[1]), line(|it| it[2]), line(|it| it[1] - it[2]));
    let x = Span::of([0.0, end / size]);
    let upper = Frame {
        x,
        y: Span::of(measured.iter().chain(&fitted).map(|it| it.1)).padded(0.05),
        top: 14.0,
        height: 260.0,
    };
    let lower = Frame {
        x,
        y: Span::of(residuals.iter().map(|it| it.1).chain([0.0])).padded(0.05),
        top: 290.0,
        height: 120.0,
    };
    let styles = [
        svg::stroke(svg::colour(0), 1.5),
        svg::stroke(svg::colour(2), 1.8),
        svg::dashed(INK, 1.2, "6 4"),
    ];
    let mut svg = Svg::default();
    upper.draw(&mut svg, &label(&variable.name, &variable.unit.text));
    lower.draw(&mut svg, &label("residual", &variable.unit.difference));
    lower.level(&mut svg, 0.0, &svg::stroke(MUTED, 1.0));
    for (frame, points, style) in
        [(&upper, measured, 0), (&upper, fitted, 1), (&lower, residuals, 0)]
    {
        svg.lines([points.into_iter().map(|it| frame.place(it)).collect()], &styles[style]);
    }
    if let Some(left) = holdout.map(|time| upper.left_of(time / size)) {
        svg.line((left, upper.top), (left, lower.bottom()), &styles[2]);
    }
    let labels = ["measured", "fitted"].into_iter().chain(holdout.map(|_| "held out from here"));
    let keys: Vec<Key> = styles
        .into_iter()
        .zip(labels)
        .map(|(style, label)| Key { style, label: label.into() })
        .collect();
    let below = lower.draw_below(&mut svg, &label("time since the first row", unit));
    let height = svg.legend((LEFT, below), &keys);
    svg.finish(height + 6.0, &format!("{}, measured and fitted", variable.name))
}
