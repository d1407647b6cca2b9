//! The modes on an ellipse, with an arrow for each switch.

use std::f64::consts::{PI, TAU};

use rustc_hash::FxHashSet;

use super::Scene;
use super::svg::{self, CHARACTER, INK, Key, Svg, WIDTH, Xy};
use crate::model::{Ends, Switch};
use crate::portable::Portable;

/// Beyond these, the arrows would be a tangle.
const MAX_MODES: usize = 12;
const MAX_SWITCHES: usize = 48;
const MAX_FIGURES: usize = 6;
const BOX_HEIGHT: f64 = 38.0;
const BEND: f64 = 30.0;
const CURVE_POINTS: usize = 80;

/// One figure for the model, or one for the first part of each family.
pub fn draw_all(scene: &Scene) -> Option<String> {
    let mut families = FxHashSet::default();
    let is_first =
        |&part: &usize| families.insert(scene.model.parts.get(part).map(|it| it.family()));
    let parts = (0..scene.model.part_count()).filter(is_first).take(MAX_FIGURES);
    parts.filter_map(|part| draw(scene, part)).reduce(|figures, next| figures + &next)
}

/// The numbers on the arrows count the scene's rules from 1.
fn draw(scene: &Scene, part: usize) -> Option<String> {
    let (model, count) = (scene.model, scene.model.mode_count(part));
    let switches = model.switches.iter().map(Switch::ends).enumerate();
    let switches: Vec<(usize, Ends)> = switches.filter(|it| it.1.part == part).collect();
    if count > MAX_MODES || switches.len() > MAX_SWITCHES {
        return None;
    }
    let radius = [0.0, 0.0, 0.0, 90.0, 120.0].get(count).copied().unwrap_or(190.0);
    let has_loops = switches.iter().any(|(_, switch)| switch.from == switch.to);
    let margin = if has_loops { 90.0 } else { 50.0 };
    let centre = |mode: usize| {
        let angle = PI + TAU * mode as f64 / count as f64;
        let reach = [0.0, 0.0, 170.0, 210.0].get(count).copied().unwrap_or(300.0);
        (WIDTH / 2.0 + reach * angle.portable_cos(), margin + radius * (1.0 + angle.portable_sin()))
    };
    let name = |mode: usize| svg::shortened(model.mode_name(part, mode), 24);
    let width = |mode: usize| 36.0 + 1.2 * CHARACTER * name(mode).chars().count() as f64;
    let is_clear_of = |mode: usize, (x, y): Xy| {
        (x - centre(mode).0).abs() > width(mode) / 2.0 + 3.0
            || (y - centre(mode).1).abs() > BOX_HEIGHT / 2.0 + 3.0
    };
    let kinds = [
        (svg::stroke(INK, 1.5), "taken by the logic"),
        (svg::dashed(INK, 1.5, "6 4"), "given by the model"),
        (svg::dashed("#8c959f", 1.2, "2 3"), "allowed, but has no guard"),
    ];
    let (mut svg, mut is_drawn) = (Svg::default(), [false; 3]);
    for &(index, switch) in &switches {
        let rules = scene.rules.iter().enumerate().filter(|r| r.1.index == index);
        let numbers: Vec<String> = rules.map(|rule| (rule.0 + 1).to_string()).collect();
        let kind = if numbers.is_empty() { 2 } else { usize::from(model.switches[index].is_given) };
        let twins = switches.iter().filter(|other| other.0 < index && other.1 == switch).count();
        let mut points = curve(centre(switch.from), centre(switch.to), twins);
        points.retain(|&point| is_clear_of(switch.from, point) && is_clear_of(switch.to, point));
        let [.., before, _, tip] = points[..] else { continue };
        let (length, middle) =
            ((tip.0 - before.0).portable_hypot(tip.1 - before.1), points[points.len() / 2]);
        svg.lines([points], &kinds[kind].0);
        let heading = ((tip.0 - before.0) / length, (tip.1 - before.1) / length);
        svg.arrowhead(tip, heading, if kind == 2 { "#8c959f" } else { INK });
        if !numbers.is_empty() {
            svg.badge(middle, &numbers.join(","));
        }
        is_drawn[kind] = true;
    }
    for mode in 0..count {
        let ((x, y), colour) = (centre(mode), svg::colour(mode));
        let (corner, size) =
            ((x - width(mode) / 2.0, y - BOX_HEIGHT / 2.0), (width(mode), BOX_HEIGHT));
        svg.rect(corner, size, r##"rx="9" fill="#fff""##);
        svg.rect(corner, size, &format!(r#"rx="9" stroke="{colour}" {}"#, svg::tint(colour, 0.25)));
        svg.text((x, y + 4.5), "middle", INK, &name(mode));
    }
    let drawn = kinds.into_iter().zip(is_drawn).filter(|kind| kind.1);
    let keys: Vec<Key> =
        drawn.map(|((style, label), _)| Key { style, label: label.into() }).collect();
    let end = svg.legend((super::axes::LEFT, margin + 2.0 * radius + 46.0), &keys);
    Some(svg.finish(end + 6.0, "Modes and switches"))
}

/// A cubic Bézier curve that bends to its left, the more for each twin before it; or a loop.
fn curve(from: Xy, to: Xy, twins: usize) -> Vec<Xy> {
    let (dx, dy) = (to.0 - from.0, to.1 - from.1);
    let bend = BEND * (0.7 + 0.6 * twins as f64);
    let [first, second] = match dx.portable_hypot(dy) {
        0.0 => [-1.0, 1.0].map(|side| (from.0 + side * 3.0 * bend, from.1 - 60.0 - bend)),
        length => [0.3, 0.7].map(|share| {
            (from.0 + share * dx + bend * dy / length, from.1 + share * dy - bend * dx / length)
        }),
    };
    let point = |index: usize| {
        let t = index as f64 / CURVE_POINTS as f64;
        let s = 1.0 - t;
        let weights = [s * s * s, 3.0 * s * s * t, 3.0 * s * t * t, t * t * t];
        let terms = weights.into_iter().zip([from, first, second, to]);
        terms.fold((0.0, 0.0), |sum, (w, p)| (sum.0 + w * p.0, sum.1 + w * p.1))
    };
    (0..=CURVE_POINTS).map(point).collect()
}
