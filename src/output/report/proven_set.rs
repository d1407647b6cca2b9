//! The states that a proof shows no run can leave.

use super::axes::{Frame, LEFT, Span, label};
use super::svg::{self, INK, Key, Svg, Xy};
use crate::model::{Model, VariableKind};
use crate::verify::outline::{COLUMNS, Outline, ROWS};

const OPACITY: f64 = 0.45;
const BAR: f64 = 34.0;

pub fn draw(model: &Model, outline: &Outline) -> String {
    let limits = |slot: usize| match model.variables[slot].kind {
        VariableKind::State { range: Some((low, high)) } => vec![low, high],
        _ => Vec::new(),
    };
    let covered = |place: usize| outline.axes.get(place).map(|it| Span::of([it.1.low, it.1.high]));
    let shown =
        |place: usize| Some(covered(place)?.reaching(limits(outline.axes[place].0)).padded(0.04));
    let name = |place: usize| {
        let variable = outline.axes.get(place).map(|it| &model.variables[it.0]);
        variable.map_or(String::new(), |it| label(&it.name, &it.unit.text))
    };
    let (unit, count) = (Span::of([0.0, 1.0]), outline.modes.len() as f64);
    let height = if outline.axes.len() > 1 { 380.0 } else { BAR * count };
    let frame =
        Frame { x: shown(0).unwrap_or(unit), y: shown(1).unwrap_or(unit), top: 14.0, height };
    let (mut svg, mut keys) = (Svg::default(), Vec::new());
    for (index, (&mode, rows)) in outline.modes.iter().enumerate() {
        // With one variable, each mode gets a bar of its own.
        let bar = Span::of([0.15, 0.85].map(|share| 1.0 - (index as f64 + share) / count));
        let (across, up) = (covered(0).unwrap_or(unit), covered(1).unwrap_or(bar));
        let corner = |column: usize, row: usize| {
            frame
                .place((across.at(column as f64 / COLUMNS as f64), up.at(row as f64 / ROWS as f64)))
        };
        let style = svg::tint(svg::colour(mode), OPACITY);
        svg.lines(rectangles(rows, corner), &style);
        keys.push(Key { style, label: model.mode_name(outline.part, mode).into() });
    }
    let dashes = svg::dashed(INK, 1.5, "7 4");
    for (place, &(slot, _)) in outline.axes.iter().enumerate() {
        for limit in limits(slot).into_iter().filter(|&it| [frame.x, frame.y][place].contains(it)) {
            match place {
                0 => svg.line(
                    frame.place((limit, frame.y.low)),
                    frame.place((limit, frame.y.high)),
                    &dashes,
                ),
                _ => frame.level(&mut svg, limit, &dashes),
            }
            if keys.len() == outline.modes.len() {
                keys.push(Key { style: dashes.clone(), label: "limit".into() });
            }
        }
    }
    if outline.axes.len() > 1 {
        frame.draw(&mut svg, &name(1));
    }
    let below = frame.draw_below(&mut svg, &name(0));
    let height = svg.legend((LEFT, below), &keys);
    svg.finish(height + 6.0, "The proven set")
}

/// One outline for each run of set bits, over as many rows as are alike.
fn rectangles(rows: &[u128; ROWS], corner: impl Fn(usize, usize) -> Xy) -> Vec<Vec<Xy>> {
    let (mut found, mut bottom) = (Vec::new(), 0);
    for alike in rows.chunk_by(|a, b| a == b) {
        let (is_set, top) = (|column: usize| alike[0] >> column & 1 == 1, bottom + alike.len());
        let columns = Vec::from_iter(0..COLUMNS);
        for run in columns.chunk_by(|&a, &b| is_set(a) == is_set(b)).filter(|run| is_set(run[0])) {
            let (left, right) = (run[0], run[0] + run.len());
            found.push(vec![
                corner(left, bottom),
                corner(right, bottom),
                corner(right, top),
                corner(left, top),
            ]);
        }
        bottom = top;
    }
    found
}
