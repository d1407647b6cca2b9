//! The states over time, on a ground that shows the mode.

use super::axes::{Frame, LEFT, Span, label};
use super::svg::{self, INK, Key, MUTED, Svg};
use super::{Scene, lanes, levels};
use crate::model::VariableKind;
use crate::sim::Trace;

pub const MAX_PANELS: usize = 6;
const MAX_LEGEND_MODES: usize = 16;
pub const GAP: f64 = 12.0;
const SHADE: f64 = 0.22;

pub fn limit_style() -> String {
    svg::dashed(INK, 1.5, "8 4")
}

fn guard_style() -> String {
    svg::dashed(MUTED, 1.0, "2 3")
}

/// The states that move, or else the first variable.
pub fn moving_states(scene: &Scene, trace: &Trace) -> Vec<usize> {
    let moves = |&slot: &usize| {
        let curve = &trace.curves[slot];
        matches!(scene.model.variables[slot].kind, VariableKind::State { .. })
            && curve.iter().any(|point| point.1 != curve[0].1)
    };
    let moving: Vec<usize> = (0..trace.curves.len()).filter(moves).collect();
    if moving.is_empty() { (0..trace.curves.len().min(1)).collect() } else { moving }
}

/// `arrival` marks the end of the lead-in.
pub fn draw(scene: &Scene, trace: &Trace, title: &str, arrival: Option<f64>) -> String {
    let (unit, seconds) = time_unit(scene, trace.to - trace.from);
    let place = |time: f64| (time - trace.from) / seconds;
    let x = Span { low: 0.0, high: if trace.to > trace.from { place(trace.to) } else { 1.0 } };
    let mut slots = moving_states(scene, trace);
    let is_disturbance = |&slot: &usize| scene.model.variables[slot].is_disturbance();
    slots.retain(|slot| !is_disturbance(slot));
    slots.extend((0..trace.curves.len()).filter(is_disturbance));
    let height = [260.0, 260.0, 160.0].get(slots.len()).copied().unwrap_or(120.0);

    let mut svg = Svg::default();
    svg.text((LEFT, 22.0), "start", INK, &svg::shortened(title, 105));
    let mut frame = Frame { x, y: Span { low: 0.0, high: 100.0 }, top: 34.0, height: 0.0 };
    let (lane, has_parts) = (&trace.lanes[0], scene.model.has_parts());
    let opacity = if lane.stays.is_some() { 1.5 * SHADE } else { 0.8 };
    let mode_key = |&mode: &usize| Key {
        style: svg::tint(svg::colour(mode), opacity),
        label: scene.model.mode_name(0, mode).into(),
    };
    let mut keys: Vec<Key> = lane.occupancy.keys().map(mode_key).collect();
    if has_parts {
        keys = lanes::of_parts(&mut svg, &mut frame, scene.model, trace);
    } else if lane.stays.is_none() || slots.is_empty() {
        frame.height = 90.0;
        lanes::shares(&mut svg, &frame, trace, lane, |mode| svg::tint(svg::colour(mode), 0.8));
        frame.draw(&mut svg, "% of time");
    }
    keys.truncate(MAX_LEGEND_MODES);
    let (mut has_limits, mut has_guards) = (false, false);
    for &slot in slots.iter().take(MAX_PANELS) {
        let (curve, limits) = (&trace.curves[slot], levels::limits(scene.model, slot));
        let y = Span::of(curve.iter().map(|point| point.1)).reaching(limits.clone()).padded(0.07);
        let top = frame.bottom() + if frame.height > 0.0 { GAP } else { 0.0 };
        frame = Frame { x, y, top, height };
        for &(mode, from, to) in lane.stays.iter().flatten().filter(|_| !has_parts) {
            let (left, right) = (frame.left_of(place(from)), frame.left_of(place(to)));
            svg.rect((left, top), (right - left, height), &svg::tint(svg::colour(mode), SHADE));
        }
        let variable = &scene.model.variables[slot];
        frame.draw(&mut svg, &label(&variable.name, &variable.unit.text));
        let used = scene.rules.iter().filter(|rule| trace.firings.contains_key(&rule.index));
        let guards = levels::thresholds(&scene.graph, used.map(|rule| rule.condition), slot);
        let mut draw_levels = |levels: Vec<f64>, style: String| {
            let shown = levels.into_iter().filter(|&level| y.contains(level));
            shown.map(|level| frame.level(&mut svg, level, &style)).count() > 0
        };
        has_guards |= draw_levels(guards, guard_style());
        has_limits |= draw_levels(limits, limit_style());
        let points = curve.iter().map(|&(time, value)| frame.place((place(time), value)));
        let width = if trace.lanes.iter().all(|lane| lane.stays.is_some()) { 1.8 } else { 0.8 };
        svg.lines([points.collect()], &svg::stroke(INK, width));
        if let [(time, value)] = curve[..] {
            svg.dot(frame.place((place(time), value)), 4.0, "");
        }
    }
    let arrival = arrival.map(place).filter(|&at| at > 0.0);
    if let Some(x) = arrival.map(|at| frame.left_of(at)) {
        svg.line((x, 34.0), (x, frame.bottom()), &svg::dashed(INK, 1.0, "9 3 2 3"));
    }
    let origin = format!(" after {}", scene.model.time_text(trace.from));
    let bottom = frame
        .draw_below(&mut svg, &(label("time", unit) + if trace.from > 0.0 { &origin } else { "" }));

    let lines = [
        (has_guards, guard_style(), "switching level"),
        (has_limits, limit_style(), "limit"),
        (arrival.is_some(), svg::dashed(INK, 1.0, "9 3 2 3"), "end of the lead-in"),
    ];
    keys.extend(lines.into_iter().filter(|l| l.0).map(|l| Key { style: l.1, label: l.2.into() }));
    let mut end = svg.legend((LEFT, bottom), &keys);
    let cuts = [
        (slots.len(), MAX_PANELS, "variables that move"),
        (scene.model.parts.len(), trace.lanes.len(), "parts"),
    ];
    for (_, shown, what) in cuts.into_iter().filter(|(all, shown, _)| all > shown) {
        let note = format!("Only the first {shown} {what} are shown.");
        svg.text((LEFT, end + 12.0), "start", MUTED, &note);
        end += 18.0;
    }
    svg.finish(end + 6.0, title)
}

/// A unit in which a duration is a handy number, and the seconds in it.
pub fn time_unit(scene: &Scene, duration: f64) -> (&'static str, f64) {
    match duration {
        _ if !scene.model.has_units() => ("", 1.0),
        0.0 => ("s", 1.0),
        ..1e-3 => ("µs", 1e-6),
        ..1.0 => ("ms", 1e-3),
        ..600.0 => ("s", 1.0),
        ..14_400.0 => ("min", 60.0),
        ..432_000.0 => ("h", 3600.0),
        _ => ("day", 86_400.0),
    }
}
