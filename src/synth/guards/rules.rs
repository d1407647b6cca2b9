//! Guards in the form that is printed, and that the search simulates.

use super::design::{Clause, Design, Frame, Plane};
use super::features::{Kind, centred, literal, round_to};
use crate::ir::{Affine, Atom, Relation, Role, Test};
use crate::model::Model;
use crate::sim::{Controller, Plant};

/// In units of a lap's swing: far above integration error, far below anything that costs.
pub const SHAKE: f64 = 4e-6;

/// How a design's numbers are shortened.
#[derive(Clone, Copy, Debug)]
pub struct Rounding {
    /// Decimal places beyond the coarsest form.
    pub extra_digits: i32,
    /// Whether thresholds move so that switches come earlier, rather than to the nearest.
    pub is_early: bool,
}

/// `lead ≤ level + Σ slope · (feature − centre)`, or the same with `≥`.
#[derive(Clone, Debug, PartialEq)]
struct Inequality {
    lead: usize,
    is_upper: bool,
    level: f64,
    /// As (feature, slope, centre).
    terms: Vec<(usize, f64, f64)>,
}

/// Per switch, in order of priority: a union of conjunctions.
pub struct Rules(Vec<(usize, Vec<Vec<Inequality>>)>);

impl Inequality {
    /// `shift` is subtracted from the pivot of one feature: a window's clock, across its wrap.
    fn of(
        plane: &Plane,
        shift: Option<(usize, f64)>,
        frame: &Frame,
        rounding: Option<Rounding>,
    ) -> Option<Inequality> {
        let pivot = |f: usize| {
            plane.pivot[f] - shift.filter(|shift| shift.0 == f).map_or(0.0, |shift| shift.1)
        };
        let largest = plane.weights.iter().map(|term| term.1.abs()).fold(0.0, f64::max);
        // A state reads best on the left, even if the clock weighs more.
        let rank = |&&(f, weight): &&(usize, f64)| match frame.features.list[f].kind {
            Kind::Moving if f == plane.weights[0].0 || weight.abs() > 0.02 * largest => {
                (2, weight.abs())
            }
            Kind::Curve { .. } => (0, weight.abs()),
            _ => (1, weight.abs()),
        };
        let best = plane
            .weights
            .iter()
            .max_by(|a, b| rank(a).partial_cmp(&rank(b)).unwrap_or(std::cmp::Ordering::Equal));
        let &(lead, weight) = best.filter(|term| term.1 != 0.0)?;
        let per_unit = frame.scales[lead] / weight;
        let mut level = pivot(lead) + plane.offset * per_unit;
        let mut terms = Vec::new();
        for &(feature, other) in plane.weights.iter().filter(|term| term.0 != lead && term.1 != 0.0)
        {
            let is_curve = matches!(frame.features.list[feature].kind, Kind::Curve { .. });
            let (mut slope, mut centre) = (
                -other / frame.scales[feature] * per_unit,
                if is_curve { 0.0 } else { pivot(feature) },
            );
            if let Some(rounding) = rounding {
                slope = round_to(
                    slope,
                    slope.abs() * 10f64.powi(-2 - rounding.extra_digits),
                    f64::round,
                );
                centre = round_to(centre, 0.5 * frame.scales[feature], f64::round);
            }
            level -= slope * (pivot(feature) - centre);
            terms.push((feature, slope, centre));
        }
        let is_upper = weight < 0.0;
        if let Some(Rounding { extra_digits, is_early }) = rounding {
            let width = if plane.is_pinned { 1e-3 } else { 0.05 * plane.reach };
            let round = if !is_early {
                f64::round
            } else if is_upper {
                f64::ceil
            } else {
                f64::floor
            };
            level = round_to(
                level,
                width * per_unit.abs().min(10.0 * frame.scales[lead]) * 10f64.powi(-extra_digits),
                round,
            );
        }
        Some(Inequality { lead, is_upper, level, terms })
    }

    fn text(&self, frame: &Frame) -> String {
        let lead = &frame.features.list[self.lead];
        let mut text = format!(
            "{} {} {}",
            lead.text,
            if self.is_upper { "<=" } else { ">=" },
            literal(self.level, &lead.unit.text)
        );
        for &(feature, slope, centre) in &self.terms {
            let feature = &frame.features.list[feature];
            let unit = match (lead.unit.difference.as_str(), feature.unit.difference.as_str()) {
                (above, below) if above == below => String::new(),
                (above, "") => above.into(),
                (above, below) => {
                    let below = if below.chars().all(char::is_alphabetic) {
                        below.into()
                    } else {
                        format!("({below})")
                    };
                    format!("{}/{below}", if above.is_empty() { "1" } else { above })
                }
            };
            let sign = if slope < 0.0 { '-' } else { '+' };
            text += &format!(
                " {sign} {} * {}",
                literal(slope.abs(), &unit),
                centred(&feature.text, centre, &feature.unit)
            );
        }
        text
    }
}

/// A clause as conjunctions: two if its window spans the clock's wrap.
fn conjunctions(
    clause: &Clause,
    frame: &Frame,
    rounding: Option<Rounding>,
) -> Vec<Vec<Inequality>> {
    let planes = |shift| -> Vec<Inequality> {
        clause
            .planes
            .iter()
            .filter_map(|plane| Inequality::of(plane, shift, frame, rounding))
            .collect()
    };
    let reads = |clock: usize| {
        clause.planes.iter().any(|plane| plane.weights.iter().any(|term| term.0 == clock))
    };
    let Some(window) = clause.window.filter(|window| !window.is_whole() || reads(window.clock))
    else {
        return tighten(planes(None)).into_iter().collect();
    };
    let piece = |shift: f64| {
        let edges = [
            (false, window.anchor - window.before - shift),
            (true, window.anchor + window.after - shift),
        ];
        let mut inequalities = planes(Some((window.clock, shift)));
        let resolution =
            |rounding: Rounding| 3e-3 * window.period * 10f64.powi(-rounding.extra_digits);
        inequalities.extend(edges.map(|(is_upper, level)| {
            let level = rounding
                .map_or(level, |rounding| round_to(level, resolution(rounding), f64::round));
            Inequality { lead: window.clock, is_upper, level, terms: Vec::new() }
        }));
        let mut inequalities = tighten(inequalities)?;
        let is_edge = |each: &Inequality| each.lead == window.clock && each.terms.is_empty();
        let is_outside = |each: &Inequality, is_upper: bool| {
            if is_upper { each.level >= window.period } else { each.level <= 0.0 }
        };
        if inequalities.iter().any(|each| is_edge(each) && is_outside(each, !each.is_upper)) {
            return None;
        }
        inequalities.retain(|each| !(is_edge(each) && is_outside(each, each.is_upper)));
        Some(inequalities)
    };
    [-window.period, 0.0, window.period].into_iter().filter_map(piece).collect()
}

/// Keeps the tighter of two thresholds on one side of a feature. `None` if nothing is left.
fn tighten(inequalities: Vec<Inequality>) -> Option<Vec<Inequality>> {
    let mut kept: Vec<Inequality> = Vec::new();
    for new in inequalities {
        let is_rival =
            |old: &Inequality| old.lead == new.lead && old.terms.is_empty() && new.terms.is_empty();
        if kept.iter().any(|old| {
            is_rival(old) && old.is_upper != new.is_upper && (old.level < new.level) == old.is_upper
        }) {
            return None;
        }
        match kept.iter_mut().find(|old| is_rival(old) && old.is_upper == new.is_upper) {
            Some(old) => {
                old.level =
                    if new.is_upper { old.level.min(new.level) } else { old.level.max(new.level) }
            }
            None => kept.push(new),
        }
    }
    Some(kept)
}

/// Whether `wide` plainly holds wherever `narrow` does.
fn implies(narrow: &[Inequality], wide: &[Inequality]) -> bool {
    let follows = |from: &Inequality, to: &Inequality| {
        let is_tighter = if to.is_upper { from.level <= to.level } else { from.level >= to.level };
        (from.lead, from.is_upper, &from.terms) == (to.lead, to.is_upper, &to.terms) && is_tighter
    };
    wide.iter().all(|to| narrow.iter().any(|from| follows(from, to)))
}

impl Rules {
    pub fn new(design: &Design, frame: &Frame, rounding: Option<Rounding>) -> Rules {
        let mut rules: Vec<(usize, Vec<Vec<Inequality>>)> = Vec::new();
        for clause in &design.clauses {
            for conjunction in conjunctions(clause, frame, rounding) {
                match rules.iter_mut().find(|rule| rule.0 == clause.switch) {
                    Some(rule) if rule.1.iter().any(|old| implies(&conjunction, old)) => {}
                    Some(rule) => {
                        rule.1.retain(|old| !implies(old, &conjunction));
                        rule.1.push(conjunction);
                    }
                    None => rules.push((clause.switch, vec![conjunction])),
                }
            }
        }
        Rules(rules)
    }

    /// The same rules with each threshold moved by a hair, in a pattern of directions that `side`
    /// reverses. A logic that survives both does not owe its success to rounding.
    pub fn shaken(&self, frame: &Frame, side: f64) -> Rules {
        let mut rules = self.0.clone();
        for (switch, union) in &mut rules {
            for each in union.iter_mut().flatten() {
                // An inequality keeps its direction when others come and go.
                let identity = (*switch * 64 + each.lead) * 2 + usize::from(each.is_upper);
                let mut rng = fastrand::Rng::with_seed(identity as u64);
                let hair = SHAKE * frame.scales[each.lead] * (0.5 + 0.5 * rng.f64());
                each.level += if rng.bool() { side * hair } else { -side * hair };
            }
        }
        Rules(rules)
    }

    pub fn controller(&self, plant: &Plant) -> Controller {
        let model = plant.model;
        let mut modes: Vec<_> =
            (0..model.modes.len()).map(|mode| plant.mode(mode).system.events.clone()).collect();
        let mut read = Vec::new();
        for (switch, union) in &self.0 {
            let from = model.switches[*switch].from;
            let (features, events) = (&plant.mode(from).system.features, &mut modes[from]);
            let mut any = None;
            for conjunction in union {
                let mut all = None;
                for Inequality { lead, is_upper, level, terms } in conjunction {
                    let mut form = Affine { constant: *level, terms: Vec::new() };
                    form.add_scaled(-1.0, &features[*lead]);
                    for &(feature, slope, centre) in terms {
                        form.add_scaled(slope, &features[feature]);
                        form.constant -= slope * centre;
                    }
                    read.extend(terms.iter().map(|term| term.0).chain([*lead]));
                    let form = if *is_upper { form } else { form.divided(-1.0) };
                    let test =
                        events.compare(Atom::new(form, Role::Guard, None), Relation::NonNegative);
                    all = Some(all.map_or(test, |all| events.push(Test::And(all, test))));
                }
                let all = all.unwrap_or_else(|| events.push(Test::Const(true)));
                any = Some(any.map_or(all, |any| events.push(Test::Or(any, all))));
            }
            any.into_iter().for_each(|test| events.add_trigger(*switch, test));
        }
        Controller { modes, relevant: plant.relevant(read) }
    }

    /// The logic file.
    pub fn text(&self, model: &Model, frame: &Frame) -> String {
        let mut rules: Vec<_> = self.0.iter().collect();
        // The order matters only among the switches out of one mode, and the sort keeps that.
        rules.sort_by_key(|rule| model.switches[rule.0].from);
        let line = |(switch, union): &(usize, Vec<Vec<Inequality>>)| {
            let parts: Vec<String> =
                union.iter().map(|conjunction| conjunction_text(conjunction, frame)).collect();
            let is_long = parts.iter().map(String::len).sum::<usize>() > 50;
            let wrap = |part: &String| {
                if parts.len() > 1 && part.contains(" and ") {
                    format!("({part})")
                } else {
                    part.clone()
                }
            };
            let parts: Vec<String> = parts.iter().map(wrap).collect();
            format!(
                "switch {} when {}\n",
                model.switch_name(*switch),
                parts.join(if is_long { "\n  or " } else { " or " })
            )
        };
        let text: String = rules.into_iter().map(line).collect();
        if text.is_empty() { "# No free switch is ever taken.\n".into() } else { text }
    }
}

fn conjunction_text(conjunction: &[Inequality], frame: &Frame) -> String {
    let partner = |each: &Inequality| {
        let is_other_edge = |other: &&Inequality| {
            other.lead == each.lead && other.is_upper != each.is_upper && other.terms.is_empty()
        };
        conjunction.iter().find(is_other_edge).filter(|_| each.terms.is_empty())
    };
    let part = |each: &Inequality| match partner(each) {
        Some(_) if !each.is_upper => None,
        Some(lower) => Some(format!(
            "{} <= {}",
            literal(lower.level, &frame.features.list[each.lead].unit.text),
            each.text(frame)
        )),
        None => Some(each.text(frame)),
    };
    let parts: Vec<String> = conjunction.iter().filter_map(part).collect();
    if parts.is_empty() { "true".into() } else { parts.join(" and ") }
}
