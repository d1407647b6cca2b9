//! The phase portrait: a run in the plane of two variables, with the guards and limits around it.

use std::collections::BTreeSet;

use super::axes::{Frame, LEFT, Span, label};
use super::contour::contour;
use super::svg::{self, INK, Key, Svg, Xy};
use super::{Scene, levels, time_plot};
use crate::deploy::rules::Rule;
use crate::ir::{Binary, Comparison, Node};
use crate::model::VariableKind;
use crate::portable::Portable;
use crate::sim::{Point, Story, Trace};
use crate::sorting::Sort;

const MAX_GUARDS: usize = 10;
/// With a larger graph, finding the boundaries would take too long.
const MAX_NODES: usize = 20_000;
/// The width of the tint on the side of a boundary where its guard holds.
const FRINGE: f64 = 9.0;

/// Two variables; or, if only one moves, that one and its rate.
#[derive(Clone, Copy)]
struct Plane {
    x: usize,
    y: Option<usize>,
}

pub struct Portrait {
    pub svg: String,
    /// Whether the conditions read more than the plane shows.
    pub is_slice: bool,
}

pub fn draw(scene: &Scene, story: &Story) -> Option<Portrait> {
    let (model, ending) = (scene.model, story.ending());
    let plane = choose_plane(scene, story)?;
    let coordinates = |point: &Point| {
        let rate =
            || model.graph.evaluate(&point.slots)[model.modes[point.mode].rates[plane.x].index()];
        (point.slots[plane.x], plane.y.map_or_else(rate, |y| point.slots[y]))
    };
    let traces = [&story.opening, ending];
    let [opening, last] =
        traces.map(|trace| trace.path.iter().map(coordinates).collect::<Vec<_>>());
    // A lead-in from afar would shrink the cycle to a dot.
    let span = |of: fn(&Xy) -> f64, slot: Option<usize>| {
        let around = Span::of(last.iter().map(of));
        let near = opening.iter().map(of).filter(|&value| around.padded(1.5).contains(value));
        let limits = slot.map(|slot| levels::limits(model, slot)).unwrap_or_default();
        Span::of(near.chain([around.low, around.high])).reaching(limits).padded(0.08)
    };
    let (x, y) = (span(|p| p.0, Some(plane.x)), span(|p| p.1, plane.y));
    let frame = Frame { x, y, top: 14.0, height: 400.0 };

    let mut svg = Svg::default();
    let name = |slot: usize| label(&model.variables[slot].name, &model.variables[slot].unit.text);
    frame.draw(&mut svg, &plane.y.map_or_else(|| rate_label(scene, plane.x), name));
    let (mut keys, is_slice) = boundaries(&mut svg, scene, story, plane, &frame);
    let has_two = !std::ptr::eq(ending, &story.opening);
    if has_two {
        trajectory(&mut svg, &frame, &story.opening, &opening, 1.0);
    }
    trajectory(&mut svg, &frame, ending, &last, if has_two { 3.2 } else { 2.0 });
    if let Some(&start) = opening.first().filter(|at| x.contains(at.0) && y.contains(at.1)) {
        let (x, y) = frame.place(start);
        svg.dot((x, y), 3.5, "");
        svg.text((x, y - 8.0), "middle", INK, "start");
    }
    let visited = model.modes.iter().enumerate().filter(|(mode, _)| {
        !model.has_parts() && traces.iter().any(|trace| trace.lanes[0].occupancy.contains_key(mode))
    });
    let key = |(mode, named): (usize, &crate::model::Mode)| Key {
        style: svg::stroke(svg::colour(mode), 3.2),
        label: format!("in {}", named.name),
    };
    keys.splice(..0, visited.take(16).map(key));
    let bottom = frame.draw_below(&mut svg, &name(plane.x));
    let end = svg.legend((LEFT, bottom), &keys);
    Some(Portrait { svg: svg.finish(end + 6.0, "Phase portrait"), is_slice })
}

fn rate_label(scene: &Scene, slot: usize) -> String {
    let variable = &scene.model.variables[slot];
    let unit = match variable.unit.difference.as_str() {
        _ if !scene.model.has_units() => String::new(),
        "" => "1/s".into(),
        unit if unit.contains('/') => format!("({unit})/s"),
        unit => format!("{unit}/s"),
    };
    label(&format!("rate of {}", variable.name), &unit)
}

/// Prefers the states that the switches read. A single state goes against a clock that matters.
fn choose_plane(scene: &Scene, story: &Story) -> Option<Plane> {
    let model = scene.model;
    let is_clock = |slot: usize| matches!(model.variables[slot].kind, VariableKind::Clock { .. });
    let read = scene.graph.inputs_of(scene.rules.iter().map(|rule| rule.condition));
    let mut states = time_plot::moving_states(scene, &story.opening);
    states.order_by_key(|slot| !read.contains(slot));
    let driving = model.graph.inputs_of(model.modes.iter().flat_map(|m| m.rates.iter().copied()));
    let clock =
        read.iter().chain(&driving).find(|&&slot| slot < model.variables.len() && is_clock(slot));
    Some(match (&states[..], clock) {
        ([], _) => return None,
        (&[only], _) if is_clock(only) => return None,
        (&[x, y, ..], _) => Plane { x, y: Some(y) },
        (&[y], Some(&x)) => Plane { x, y: Some(y) },
        (&[x], None) => Plane { x, y: None },
    })
}

fn trajectory(svg: &mut Svg, frame: &Frame, trace: &Trace, coordinates: &[Xy], width: f64) {
    let is_inside = |&(x, y): &Xy| frame.x.contains(x) && frame.y.contains(y);
    for &mode in trace.lanes[0].occupancy.keys().chain([&0]).collect::<BTreeSet<_>>() {
        let mut lines: Vec<Vec<Xy>> = vec![Vec::new()];
        for (point, at) in trace.path.iter().zip(coordinates).filter(|entry| entry.0.mode == mode) {
            if !point.is_joined || !is_inside(at) {
                lines.push(Vec::new());
            }
            lines
                .last_mut()
                .into_iter()
                .for_each(|l| l.extend(is_inside(at).then(|| frame.place(*at))));
        }
        if width > 1.0 {
            lines.iter().take(24).for_each(|line| arrow(svg, line, svg::colour(mode)));
        }
        let faint = if width > 1.0 { "" } else { r#" opacity="0.45""# };
        svg.lines(lines, &(svg::stroke(svg::colour(mode), width) + faint));
    }
}

/// An arrowhead halfway along a line that is long enough for one.
fn arrow(svg: &mut Svg, line: &[Xy], colour: &str) {
    let length = |pair: &[Xy]| (pair[1].0 - pair[0].0).portable_hypot(pair[1].1 - pair[0].1);
    let mut rest = line.windows(2).map(length).sum::<f64>() / 2.0;
    if rest < 25.0 {
        return;
    }
    let middle = line.windows(2).find(|pair| {
        rest -= length(pair);
        rest <= 0.0
    });
    if let Some(pair @ &[a, b]) = middle {
        svg.arrowhead(b, ((b.0 - a.0) / length(pair), (b.1 - a.1) / length(pair)), colour);
    }
}

/// Draws the limits, and the guards of the switches that the run takes.
fn boundaries(
    svg: &mut Svg,
    scene: &Scene,
    story: &Story,
    plane: Plane,
    frame: &Frame,
) -> (Vec<Key>, bool) {
    let (mut keys, mut is_slice) = (Vec::new(), false);
    let mut graph = scene.graph.clone();
    if graph.node_count() > MAX_NODES {
        return (keys, is_slice);
    }
    let mut badges = Vec::new();
    let mut draw = |condition: Node, held: &[f64], guard: Option<(usize, &str)>, key: Key| {
        let condition = graph.map_comparisons(
            condition,
            |graph, Comparison { node, op, left: a, right: b, .. }| {
                let moves =
                    graph.inputs_of([node]).iter().any(|&i| i == plane.x || Some(i) == plane.y);
                match op {
                    Binary::Equal if moves => graph.binary(Binary::LessEq, a, b),
                    _ => node,
                }
            },
        );
        let mut slots = held.to_vec();
        let edges = contour(frame, |(x, y)| {
            slots[plane.x] = x;
            plane.y.into_iter().for_each(|slot| slots[slot] = y);
            graph.evaluate(&slots)[condition.index()] != 0.0
        });
        if let Some((number, colour)) = guard {
            let shifted = |&(a, b, (dx, dy)): &(Xy, Xy, Xy)| {
                [a, b].map(|(x, y)| (x + dx * FRINGE / 2.0, y + dy * FRINGE / 2.0)).to_vec()
            };
            svg.lines(
                edges.iter().map(shifted),
                &(svg::stroke(colour, FRINGE) + r#" opacity="0.2""#),
            );
            // Each at another place along its line, as lines may lie close together.
            let place = edges.get(edges.len() * (1 + 3 * number % 7) / 8);
            badges.extend(place.map(|edge| (edge.0, number.to_string())));
        }
        svg.lines(edges.iter().map(|edge| vec![edge.0, edge.1]), &key.style);
        if !edges.is_empty() {
            is_slice |=
                graph.inputs_of([condition]).iter().any(|&i| i != plane.x && Some(i) != plane.y);
            keys.push(key);
        }
    };
    let firing = |rule: &Rule| {
        let traces = [Some(story.ending()), story.later.as_ref(), Some(&story.opening)];
        traces.into_iter().flatten().find_map(|trace| trace.firings.get(&rule.index))
    };
    let taken = scene.rules.iter().zip(1..).filter_map(|(r, number)| Some((r, number, firing(r)?)));
    for (rule, number, slots) in taken.take(MAX_GUARDS) {
        let colour = svg::colour(rule.switch.ends().to);
        let label = format!("{number}: {}", scene.model.switch_name(rule.index));
        draw(
            rule.condition,
            slots,
            Some((number, colour)),
            Key { style: svg::stroke(colour, 1.2), label },
        );
    }
    if let Some(point) = story.ending().path.first() {
        for requirement in scene.model.requirements.iter().take(MAX_GUARDS) {
            let label = format!("limit: {}", requirement.site.text);
            draw(
                requirement.condition,
                &point.slots,
                None,
                Key { style: svg::dashed(INK, 1.8, "4 3.6"), label },
            );
        }
    }
    badges.iter().for_each(|(at, number)| svg.badge(*at, number));
    (keys, is_slice)
}
