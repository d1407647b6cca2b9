//! The report on a sweep.

use std::collections::BTreeMap;

use minijinja::{Value, context};

use super::FRAME;
use super::axes::{Frame, LEFT, Span, label};
use super::svg::{self, Key, MUTED, Svg, Xy};
use crate::diagnostic::Diagnostics;
use crate::model::Model;
use crate::number::{count, short};
use crate::output::provenance::Provenance;
use crate::output::sweep::{Row, Table};
use crate::output::template;
use crate::sorting::Sort;

const PAGE: (&str, &str) = ("sweep.html", include_str!("../../../templates/sweep.html.jinja"));
const MAX_SERIES: usize = 14;
const MAX_METERS: usize = 4;
const MAX_ROWS: usize = 500;
/// A series with more points than this is a bare line.
const MAX_DOTS: usize = 60;

/// The rows that differ only in the param on the horizontal axis, in its order.
struct Series<'r> {
    label: String,
    rows: Vec<&'r Row>,
}

pub fn page(
    model: &Model,
    table: &Table,
    rows: &[Row],
    provenance: &Provenance,
    notes: &Diagnostics,
) -> String {
    let distinct = |param: usize| {
        rows.iter()
            .map(|row| row.params[param].to_bits())
            .collect::<std::collections::HashSet<_>>()
            .len()
    };
    let along = (0..table.params.len()).rev().max_by_key(|&param| distinct(param)).unwrap_or(0);
    let all = series(table, rows, along);
    let series = &all[..all.len().min(MAX_SERIES)];
    let named = |(name, unit): &(String, String)| label(name, unit);
    let rates = model.shown_rates();
    let rate =
        |meter: usize| format!("average rate of {}", label(&rates[meter].0, &rates[meter].1));
    let average = |row: &Row, meter: usize| row.average(meter) * rates[meter].2;
    let cost_of = |row: &Row| model.shown_cost(row.cost);
    let (param, cost) = (named(&table.params[along]), label("cost", model.shown_cost_unit()));

    let mut charts = vec![chart(series, [&param, &cost], |row| (row.params[along], cost_of(row)))];
    let changes = |&meter: &usize| {
        let values = || rows.iter().map(|row| row.average(meter)).filter(|value| value.is_finite());
        values().any(|value| values().next() != Some(value))
    };
    let meters: Vec<usize> = (0..table.meters.len()).filter(changes).take(MAX_METERS).collect();
    let against_first = |&meter: &usize| {
        chart(series, [&rate(meters[0]), &rate(meter)], |row| {
            (average(row, meters[0]), average(row, meter))
        })
    };
    let trade_offs: Vec<Value> = meters.iter().skip(1).map(against_first).collect();
    charts.extend(meters.iter().map(|&meter| {
        chart(series, [&param, &rate(meter)], |row| (row.params[along], average(row, meter)))
    }));

    let finite = |value: f64| if value.is_finite() { short(value) } else { String::new() };
    let listed = |row: &Row| {
        let numbers: Vec<String> =
            row.params.iter().chain([&cost_of(row)]).map(|&x| finite(x)).collect();
        context! { numbers, status => row.status, message => row.message, guards => row.guards.split("; ").collect::<Vec<_>>() }
    };
    let good = rows.iter().filter(|row| row.is_ok());
    let costs = good.clone().map(|row| row.cost);
    let detail = match (costs.clone().reduce(f64::min), costs.reduce(f64::max)) {
        (Some(low), Some(high)) => {
            format!(
                "Their long-run costs run from {} to {}.",
                short(model.shown_cost(low)),
                model.cost_text(high)
            )
        }
        _ => String::new(),
    };
    let caveat = if model.is_random() {
        " Each is a mean over random runs, and has an error of its own."
    } else {
        ""
    };
    let context = context! {
        name => model.name,
        verdict => context! {
            is_good => !detail.is_empty(),
            headline => format!("{} of {} succeeded", good.count(), count(rows.len(), "point", "points")),
            detail => detail + caveat,
        },
        charts,
        trade_offs,
        more_series => all.len() - series.len(),
        headings => table.params.iter().map(named).chain([cost]).collect::<Vec<_>>(),
        rows => rows.iter().take(MAX_ROWS).map(listed).collect::<Vec<_>>(),
        more_rows => rows.len().saturating_sub(MAX_ROWS),
        provenance,
        notes,
    };
    template::fill(&[PAGE, FRAME], context)
}

fn series<'r>(table: &Table, rows: &'r [Row], along: usize) -> Vec<Series<'r>> {
    let others = |row: &'r Row| {
        row.params.iter().zip(&table.params).enumerate().filter(move |p| p.0 != along).map(|p| p.1)
    };
    let mut groups: BTreeMap<Vec<u64>, Vec<&Row>> = BTreeMap::new();
    for row in rows {
        groups.entry(others(row).map(|param| param.0.to_bits()).collect()).or_default().push(row);
    }
    let series = |mut rows: Vec<&'r Row>| {
        rows.order_by(|a, b| a.params[along].total_cmp(&b.params[along]));
        let settings = others(rows[0]).map(|(&value, (name, unit))| {
            format!("{name} = {}", crate::values::with_unit(value, unit))
        });
        Series { label: settings.collect::<Vec<_>>().join(", "), rows }
    };
    groups.into_values().map(series).collect()
}

/// A failed point breaks its line, and leaves a cross at the foot if it has a place there.
fn chart(series: &[Series], [x_label, y_label]: [&str; 2], at: impl Fn(&Row) -> Xy) -> Value {
    let points = || series.iter().flat_map(|series| &series.rows).map(|row| at(row));
    let x = Span::of(points().map(|point| point.0)).padded(0.03);
    let y = Span::of(points().map(|point| point.1)).padded(0.1);
    let frame = Frame { x, y, top: 12.0, height: 250.0 };
    let (mut svg, mut keys, mut has_failures) = (Svg::default(), Vec::new(), false);
    frame.draw(&mut svg, y_label);
    for (index, Series { label, rows }) in series.iter().enumerate() {
        // Grey is left out, and a second round of the colours is dashed.
        let colour = svg::colour([2, 1, 3, 4, 5, 6, 0][index % 7]);
        let style =
            if index < 7 { svg::stroke(colour, 2.0) } else { svg::dashed(colour, 2.0, "5 3") };
        let placed: Vec<Xy> = rows.iter().map(|row| frame.place(at(row))).collect();
        svg.lines(placed.split(|point| !point.1.is_finite()).map(<[Xy]>::to_vec), &style);
        for &(x, y) in placed.iter().filter(|point| point.0.is_finite()).take(MAX_ROWS) {
            if !y.is_finite() {
                svg.text((x, frame.bottom() - 4.0), "middle", colour, "✕");
                has_failures = true;
            } else if placed.len() <= MAX_DOTS {
                svg.dot((x, y), 3.5, &svg::tint(colour, 1.0));
            }
        }
        keys.extend((!label.is_empty()).then(|| Key { style, label: label.clone() }));
    }
    let mut end = frame.draw_below(&mut svg, x_label);
    if has_failures {
        svg.text((LEFT, end - 10.0), "start", MUTED, "✕ failed");
    }
    if !keys.is_empty() {
        end = svg.legend((LEFT, end), &keys);
    }
    Value::from_safe_string(svg.finish(end + 6.0, &format!("{y_label} against {x_label}")))
}
