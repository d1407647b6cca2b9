//! The modes over time, as strips.

use super::axes::{Frame, LEFT, RIGHT};
use super::svg::{self, INK, Key, Svg};
use crate::model::Model;
use crate::sim::{COLUMNS, Lane, Trace};

/// Columns that one bar of a strip sums up.
const COLUMNS_PER_BAR: usize = 4;
const LANE_HEIGHT: f64 = 18.0;
const LANE_GAP: f64 = 3.0;
const OPACITY: f64 = 0.45;

/// Where the stays are too many to shade one by one: each mode's share of the time, stacked.
pub fn shares(
    svg: &mut Svg,
    frame: &Frame,
    trace: &Trace,
    lane: &Lane,
    style: impl Fn(usize) -> String,
) {
    let bars = COLUMNS / COLUMNS_PER_BAR;
    let (width, duration) = ((RIGHT - LEFT) / bars as f64, (trace.to - trace.from) / bars as f64);
    let mut tops = vec![frame.bottom(); bars];
    for (&mode, occupancy) in &lane.occupancy {
        let outline = |tops: &[f64]| -> Vec<(f64, f64)> {
            let edge =
                |(bar, &y): (usize, &f64)| [0, 1].map(|k| (LEFT + (bar + k) as f64 * width, y));
            tops.iter().enumerate().flat_map(edge).collect()
        };
        let below = outline(&tops);
        for (top, times) in tops.iter_mut().zip(occupancy.chunks(COLUMNS_PER_BAR)) {
            *top -= frame.height * times.iter().sum::<f64>() / duration;
        }
        let band = outline(&tops).into_iter().chain(below.into_iter().rev()).collect();
        svg.lines([band], &style(mode));
    }
}

/// A lane for each part from the top of `frame` down, which then ends below them. Modes of one name
/// have one colour, and the keys say which.
pub fn of_parts(svg: &mut Svg, frame: &mut Frame, model: &Model, trace: &Trace) -> Vec<Key> {
    let mut names: Vec<&str> = Vec::new();
    let duration = (trace.to - trace.from).max(f64::MIN_POSITIVE);
    let left_of = |time: f64| LEFT + (RIGHT - LEFT) * (time - trace.from) / duration;
    let style = |colour: usize| svg::tint(svg::colour(colour), OPACITY);
    frame.height = LANE_HEIGHT;
    for (index, (part, lane)) in model.parts.iter().zip(&trace.lanes).enumerate() {
        frame.top += if index > 0 { LANE_HEIGHT + LANE_GAP } else { 0.0 };
        let mut colours = vec![0; part.modes.len()];
        for &mode in lane.occupancy.keys() {
            let name = part.short_name(mode);
            colours[mode] = names.iter().position(|&other| other == name).unwrap_or(names.len());
            names.extend((colours[mode] == names.len()).then_some(name));
        }
        for &(mode, from, to) in lane.stays.iter().flatten() {
            let size = (left_of(to) - left_of(from), LANE_HEIGHT);
            svg.rect((left_of(from), frame.top), size, &style(colours[mode]));
        }
        if lane.stays.is_none() {
            shares(svg, frame, trace, lane, |mode| style(colours[mode]));
        }
        let title = if part.name.is_empty() { "mode" } else { &part.name };
        svg.text((LEFT + 5.0, frame.bottom() - 5.0), "start", INK, &svg::shortened(title, 40));
    }
    let key = |(colour, name): (usize, &str)| Key { style: style(colour), label: name.into() };
    names.into_iter().enumerate().map(key).collect()
}
