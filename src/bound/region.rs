//! The box that a bound is about, and the values of the constant states that it is proven for.

use super::conditions::as_threshold;
use crate::ir::Interval;
use crate::model::{Init, Model, VariableKind};
use crate::portable::Portable;
use crate::sim::{Cycle, Plant, Setup, Simulator, Start};

/// With more combinations than this, constant states are taken to vary over their whole span.
const MAX_MEMBERS: usize = 64;
/// A chosen range reaches beyond what it must hold by this share of that, on each side.
const ROOM: f64 = 0.5;
const TRACED_STAYS: usize = 200;
const POINTS_PER_STAY: usize = 16;
const TRACED_STEPS: u64 = 100_000;

pub struct Region {
    /// The variables that bear on the cost and move or lie in a range, with their ranges.
    pub sides: Vec<(usize, Interval)>,
    /// The other variables that bear on it: constant states with few values.
    pub constants: Vec<usize>,
    pub members: Vec<Member>,
}

/// One choice of the constant states.
pub struct Member {
    /// One per [`Region::constants`].
    pub values: Vec<f64>,
    pub start_modes: Vec<usize>,
}

/// What a cycle says about where precision pays. No proof rests on it.
pub struct Hint {
    pub cost: f64,
    /// Per variable, and then `dwell`: the values that it takes.
    pub extent: Vec<Interval>,
}

impl Hint {
    pub fn trace(model: &Model, cycles: &[Cycle]) -> Vec<Hint> {
        let plant = Plant::new(model, Setup::default());
        let hint = |cycle: &Cycle| Some(Hint { cost: cycle.cost, extent: extent(&plant, cycle)? });
        cycles.iter().filter_map(hint).collect()
    }
}

/// None if the cycle belongs to another model.
fn extent(plant: &Plant, cycle: &Cycle) -> Option<Vec<Interval>> {
    let model = plant.model;
    let mode = |name: &str| model.modes.iter().position(|mode| mode.name == name);
    let state = cycle.state.as_slice();
    if state.len() != model.shown_variables().len() || !state.iter().all(|value| value.is_finite())
    {
        return None;
    }
    let state = &Start::with(model, 0, state).state[..];
    let mut extent: Vec<Interval> =
        state.iter().chain([&0.0]).map(|&x| Interval::point(x)).collect();
    let mut include = |state: &[f64]| {
        for (side, &value) in extent.iter_mut().zip(state).filter(|pair| pair.1.is_finite()) {
            *side = side.hull(Interval::point(value));
        }
    };
    let mut sim = Simulator::new(plant, None, mode(&cycle.mode)?, state);
    sim.enforces = false;
    sim.set_firing(false);
    let mut follow = |sim: &mut Simulator, stay: f64| {
        for point in 0..=POINTS_PER_STAY {
            let until = stay * point as f64 / POINTS_PER_STAY as f64;
            while sim.time < until && sim.counts.steps < TRACED_STEPS {
                if sim.advance(until).is_err() {
                    return;
                }
            }
            include(sim.state());
        }
    };
    if cycle.switches.is_empty() {
        follow(&mut sim, cycle.period);
    }
    let following = cycle.switches.iter().cycle().skip(1);
    for (switch, next) in cycle.switches.iter().zip(following).take(TRACED_STAYS) {
        let ends = (mode(&switch.from)?, mode(&switch.to)?);
        let index = model.switches.iter().position(|s| (s.from, s.to) == ends)?;
        sim.restart(ends.0, &Start::with(model, 0, switch.state.as_slice()).state);
        follow(&mut sim, 0.0);
        if sim.take(index).is_ok() {
            follow(&mut sim, next.dwell);
        }
    }
    Some(extent)
}

impl Region {
    pub fn new(model: &Model, hints: &[Hint]) -> Region {
        let relevant = Plant::new(model, Setup::default()).relevant([]);
        let slots: Vec<usize> = (0..model.variables.len()).filter(|&slot| relevant[slot]).collect();
        let is_listed = |slot: usize| !model.inits.iter().any(|i| i.values[slot].is_continuous());
        let mut constants = slots.clone();
        constants.retain(|&slot| !model.can_change(slot) && is_listed(slot));
        let members = loop {
            match members(&model.inits, &constants) {
                Some(members) => break members,
                None => constants.pop(),
            };
        };
        let varying = slots.into_iter().filter(|slot| !constants.contains(slot));
        let sides = varying.map(|slot| (slot, side(model, slot, hints))).collect();
        Region { sides, constants, members }
    }

    /// The cheapest hint that lies in the region and has the constant states of `member`.
    pub fn best_hint<'h>(&self, member: &Member, hints: &'h [Hint]) -> Option<&'h Hint> {
        let fits = |hint: &&Hint| {
            let mut constants = self.constants.iter().zip(&member.values);
            hint.cost.is_finite()
                && constants.all(|(&slot, &value)| hint.extent[slot].contains(value))
        };
        hints.iter().filter(fits).min_by(|a, b| a.cost.total_cmp(&b.cost))
    }
}

fn members(inits: &[Init], constants: &[usize]) -> Option<Vec<Member>> {
    let mut members: Vec<Member> = Vec::new();
    for init in inits {
        let mut choices = vec![Vec::new()];
        for &slot in constants {
            let values = init.values[slot].extremes();
            if choices.len() * values.len() > MAX_MEMBERS {
                return None;
            }
            let extend = |head: &Vec<f64>| {
                values.iter().map(|&x| [head, &[x][..]].concat()).collect::<Vec<_>>()
            };
            choices = choices.iter().flat_map(extend).collect();
        }
        for values in choices {
            match members.iter_mut().find(|member| member.values == values) {
                Some(member) => member.start_modes.push(init.mode),
                None => members.push(Member { values, start_modes: vec![init.mode] }),
            }
        }
    }
    (members.len() <= MAX_MEMBERS).then_some(members)
}

/// The span of a variable's initial values.
pub fn starts(model: &Model, slot: usize) -> Interval {
    let (low, high) = model.init_hull(slot);
    Interval::new(low, high)
}

fn side(model: &Model, slot: usize, hints: &[Hint]) -> Interval {
    let starts = starts(model, slot);
    let declared = match model.variables[slot].kind {
        VariableKind::Clock { period, .. } => return Interval::new(0.0, period),
        VariableKind::Disturbance { low, high, .. } => return Interval::new(low, high),
        _ if !model.can_change(slot) && !starts.is_point() => return starts,
        VariableKind::State { range } => range.unwrap_or((f64::NEG_INFINITY, f64::INFINITY)),
        _ => return starts,
    };
    let mut held = hints.iter().fold(starts, |held, hint| held.hull(hint.extent[slot]));
    if hints.is_empty() {
        // With no cycle to go by, the levels that the model compares the state with will do.
        let levels = model.origins.keys().filter_map(|&node| as_threshold(&model.graph, node));
        let levels = levels.filter(|level| level.0 == slot && level.1.is_finite());
        held = levels.fold(held, |held, level| held.hull(Interval::point(level.1)));
    }
    let mut widths = [held.width(), held.magnitude()].into_iter();
    // A width that is only rounding, as of a state at rest where it started, is no scale.
    let width = widths.find(|&width| width > 1e-9 * held.magnitude()).unwrap_or(1.0);
    // Round ends, which read back exactly as they are printed.
    let exponent = (ROOM * width).portable_log10().floor() as i32;
    let step = 10f64.powi(exponent);
    let round = |steps: f64| format!("{steps}e{exponent}").parse().unwrap_or(steps * step) + 0.0;
    let low = round(((held.low - ROOM * width) / step).floor());
    let high = round(((held.high + ROOM * width) / step).ceil());
    let pick = |declared: f64, chosen| if declared.is_finite() { declared } else { chosen };
    Interval::new(pick(declared.0, low), pick(declared.1, high))
}
