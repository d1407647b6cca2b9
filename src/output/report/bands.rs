//! The spread of an uncertain plant's runs, as bands over time.

use super::axes::{Frame, LEFT, Span, label};
use super::svg::{self, INK, Key, Svg};
use super::time_plot::{GAP, MAX_PANELS, limit_style, time_unit};
use super::{Scene, levels};
use crate::model::VariableKind;
use crate::sim::Spread;

const TITLE: &str = "The spread of runs from random starts";
/// The columns of [`Spread::bands`] that bound each band, its opacity and its name.
const BANDS: [(usize, usize, f64, &str); 2] =
    [(0, 4, 0.18, "all runs"), (1, 3, 0.4, "the middle 80%")];

/// `None` if no state moves.
pub fn draw(scene: &Scene, spread: &Spread) -> Option<String> {
    let (model, (unit, seconds)) = (scene.model, time_unit(scene, spread.until));
    let moves = |&slot: &usize| {
        matches!(model.variables[slot].kind, VariableKind::State { .. })
            && model.can_change(slot)
            && !spread.bands[slot].is_empty()
    };
    let slots: Vec<usize> = (0..spread.bands.len()).filter(moves).take(MAX_PANELS).collect();
    let (mut svg, colour) = (Svg::default(), svg::colour(2));
    svg.text((LEFT, 22.0), "start", INK, TITLE);
    let (mut last, mut has_limits) = (None::<Frame>, false);
    for &slot in &slots {
        let (band, limits) = (&spread.bands[slot], levels::limits(model, slot));
        let frame = Frame {
            x: Span { low: 0.0, high: spread.until / seconds },
            y: Span::of(band.iter().flat_map(|moment| moment.1))
                .reaching(limits.clone())
                .padded(0.07),
            top: last.map_or(34.0, |above| above.bottom() + GAP),
            height: if slots.len() > 2 { 120.0 } else { 260.0 / slots.len() as f64 + 30.0 },
        };
        let variable = &model.variables[slot];
        frame.draw(&mut svg, &label(&variable.name, &variable.unit.text));
        let edge = |column: usize| -> Vec<_> {
            band.iter()
                .map(|(time, values)| frame.place((time / seconds, values[column])))
                .collect()
        };
        for (low, high, opacity, _) in BANDS {
            svg.lines(
                [edge(low).into_iter().chain(edge(high).into_iter().rev()).collect()],
                &svg::tint(colour, opacity),
            );
        }
        svg.lines([edge(2)], &svg::stroke(INK, 1.5));
        for level in limits.into_iter().filter(|&level| frame.y.contains(level)) {
            frame.level(&mut svg, level, &limit_style());
            has_limits = true;
        }
        last = Some(frame);
    }
    let bottom = last?.draw_below(&mut svg, &label("time", unit));
    let bands = BANDS.map(|(.., opacity, name)| (svg::tint(colour, opacity), name));
    let lines = [(svg::stroke(INK, 1.5), "median")]
        .into_iter()
        .chain(has_limits.then(|| (limit_style(), "limit")));
    let keys: Vec<Key> = bands
        .into_iter()
        .chain(lines)
        .map(|(style, name)| Key { style, label: name.into() })
        .collect();
    let end = svg.legend((LEFT, bottom), &keys);
    Some(svg.finish(end + 6.0, TITLE))
}
