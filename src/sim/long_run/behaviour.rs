//! Limit behaviours as results report them, and the grouping of runs that end alike.

use serde::Serialize;

use super::evaluate::Trial;
use super::pooled;
use crate::model::Model;
use crate::sim::{Lap, Limit, LongRun, Luck, Outcome, Plant};
use crate::sorting::Sort;
use crate::values::{Labels, Values};

/// Runs whose costs differ by less than this share end in the same behaviour.
const SAME_COST: f64 = 1e-6;
/// More costs than this on one sequence of modes are a family, reported as a range.
const MAX_APART: usize = 6;

/// A repeating behaviour. Resting in a mode is a cycle with no switches.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Cycle {
    /// The long-run cost.
    pub cost: f64,
    /// Zero for rest at a point.
    pub period: f64,
    /// In the order in which they are taken.
    pub switches: Vec<CycleSwitch>,
    /// The mode in which the first switch is awaited, or the mode of rest.
    pub mode: String,
    /// A state on the cycle.
    pub state: Values,
}

/// One switch of a [`Cycle`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct CycleSwitch {
    /// The mode that it leaves.
    pub from: String,
    /// The mode that it enters.
    pub to: String,
    /// The stay that this switch ends; with parts, that of its own part.
    pub dwell: f64,
    /// Before the switch's updates.
    pub state: Values,
}

impl Cycle {
    pub(crate) fn new(model: &Model, cost: f64, lap: &Lap, mode: usize, state: &[f64]) -> Cycle {
        let labels = Labels::variables(model);
        let first = first_stay(lap);
        let switches: Vec<CycleSwitch> = (lap.stays[first..].iter().chain(&lap.stays[..first]))
            .map(|stay| CycleSwitch {
                from: model.end_names(stay.switch).0.into(),
                to: model.end_names(stay.switch).1.into(),
                dwell: model.switches[stay.switch]
                    .in_part
                    .map_or(stay.dwell, |it| stay.state[model.timer(it.part)]),
                state: labels.with(&stay.state),
            })
            .collect();
        let (mode, state) = match lap.stays.get(first) {
            Some(stay) => (model.switches[stay.switch].from, &stay.state[..]),
            None => (mode, state),
        };
        let (mode, state) = (model.whole_mode(mode, state), labels.with(state));
        Cycle { cost, period: lap.period, switches, mode, state }
    }
}

/// Where to start a lap so that every rotation of it reads the same.
fn first_stay(lap: &Lap) -> usize {
    let rotation =
        |first: usize| lap.stays.iter().cycle().skip(first).take(lap.stays.len().min(64));
    let order = |&a: &usize, &b: &usize| {
        let by_switch =
            rotation(a).map(|stay| stay.switch).cmp(rotation(b).map(|stay| stay.switch));
        by_switch.then(lap.stays[b].dwell.total_cmp(&lap.stays[a].dwell))
    };
    (0..lap.stays.len()).min_by(order).unwrap_or(0)
}

/// How runs end up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum BehaviourKind {
    /// The state does not move.
    Rest,
    /// The state approaches a point.
    Point,
    /// They repeat one sequence of switches.
    Cycle,
    /// No limit was found, or chance rules one out; the cost is a running average.
    NoneFound,
    /// The run broke a requirement, chattered or diverged.
    Failed,
}

/// What some of the starts end in. The details are those of the costliest of them, except
/// that where chance acts within a run, the costs, the averages and the uncertainty are those of their mean.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Behaviour {
    /// How these runs end up.
    pub kind: BehaviourKind,
    /// Whether they fail, and how.
    pub outcome: Outcome,
    /// How many starts end this way.
    pub starts: usize,
    /// One of them.
    pub start: Values,
    /// The mode of that start.
    pub start_mode: String,
    /// The lowest cost among them; `limit.cost` is the highest.
    pub best_cost: f64,
    /// What they settle into, with its cost.
    pub limit: Cycle,
    /// The average rate of each meter.
    pub averages: Values,
    /// How far a running average may be from the long-run cost.
    pub uncertainty: Option<f64>,
    /// How long the run was followed.
    pub horizon: f64,
    /// States that never settle or repeat, and that nothing reads.
    pub drifting: Vec<String>,
    /// What went wrong, where and when.
    pub message: Option<String>,
    /// What the inputs did in the run from `start`.
    #[serde(skip)]
    pub(crate) luck: Luck,
}

fn kind(limit: &Limit) -> BehaviourKind {
    match limit {
        Limit::Rest => BehaviourKind::Rest,
        Limit::Point => BehaviourKind::Point,
        Limit::Cycle(_) => BehaviourKind::Cycle,
        Limit::Unsettled(_) => BehaviourKind::NoneFound,
        Limit::Failed(_) => BehaviourKind::Failed,
    }
}

/// Runs can share a behaviour only if they share this.
fn signature(model: &Model, trial: &Trial) -> (BehaviourKind, Vec<usize>, String) {
    let run = &trial.run;
    let modes = (0..model.part_count()).map(|part| model.mode_of(part, run.mode, &run.state));
    let (mut path, mut cause) = (Vec::from_iter(modes), String::new());
    match &run.limit {
        // Parts that switch together do so in any order, and their laps begin anywhere.
        Limit::Cycle(lap) if !lap.stays.is_empty() && model.has_parts() => path.clear(),
        Limit::Cycle(lap) if !lap.stays.is_empty() => {
            path = lap.stays.iter().map(|stay| stay.switch).collect();
            path.rotate_left(first_stay(lap));
        }
        Limit::Unsettled(_) => path.clear(),
        Limit::Failed(fault) => (path, cause) = (vec![run.mode], format!("{fault:?}")),
        _ => {}
    }
    (kind(&run.limit), path, cause)
}

fn is_same_limit(a: &Trial, b: &Trial, plant: &Plant) -> bool {
    let uncertainty = |trial: &Trial| match trial.run.limit {
        Limit::Unsettled(uncertainty) => 2.0 * uncertainty,
        _ => 0.0,
    };
    let same = (1e4 * plant.setup.tolerance).max(SAME_COST);
    let size = plant.model.objective.as_ref().map_or(0.0, |objective| objective.size(&b.run.gains));
    let same_cost = a.run.cost == b.run.cost
        || (a.run.cost - b.run.cost).abs() <= same * size + uncertainty(a) + uncertainty(b);
    // Two points, or two cycles that mirror each other, can cost the same and still differ.
    let places = |trial: &'_ Trial| match &trial.run.limit {
        Limit::Cycle(_) if plant.model.has_parts() => None,
        Limit::Cycle(lap) => lap.stays.get(first_stay(lap)).map(|stay| stay.state.clone()),
        Limit::Rest | Limit::Point => Some(trial.run.state.clone()),
        _ => None,
    };
    let same_place = places(a).zip(places(b)).is_none_or(|(here, there)| {
        (0..plant.model.shown_variables().len()).all(|slot| {
            let is_ignored = a.run.drifting.contains(&slot) || plant.clocks().any(|c| c.0 == slot);
            let scale =
                a.start.state[slot].abs().max(here[slot].abs()).max(b.start.state[slot].abs());
            is_ignored || (here[slot] - there[slot]).abs() <= 1e3 * same * scale
        })
    });
    same_cost && same_place
}

pub(in crate::sim) fn group(plant: &Plant, trials: &[Trial]) -> Vec<Behaviour> {
    let mut sorted: Vec<_> =
        trials.iter().map(|trial| (signature(plant.model, trial), trial)).collect();
    sorted.order_by(|a, b| a.0.cmp(&b.0).then(a.1.run.cost.total_cmp(&b.1.run.cost)));
    let mut behaviours = Vec::new();
    for alike in sorted.chunk_by(|a, b| a.0 == b.0) {
        let mut groups: Vec<Vec<&Trial>> = Vec::new();
        for &(_, trial) in alike {
            // Averages under chance scatter, so only a gap between neighbours parts them.
            let is_scattered = plant.model.is_noisy();
            let fits = |group: &&mut Vec<&Trial>| {
                plant.model.uncertain_params().next().is_some()
                    || is_same_limit(
                        group[if is_scattered { group.len() - 1 } else { 0 }],
                        trial,
                        plant,
                    )
            };
            match groups.iter_mut().find(fits) {
                Some(group) => group.push(trial),
                None => groups.push(vec![trial]),
            }
            if groups.len() > MAX_APART {
                groups = vec![alike.iter().map(|entry| entry.1).collect()];
                break;
            }
        }
        behaviours.extend(groups.iter().map(|group| describe(plant, group)));
    }
    behaviours.order_by(|a, b| a.limit.cost.total_cmp(&b.limit.cost));
    behaviours
}

/// `group` is in order of cost.
fn describe(plant: &Plant, group: &[&Trial]) -> Behaviour {
    let (model, Trial { start, luck, run, .. }) = (plant.model, group[group.len() - 1]);
    let no_lap = Lap { period: 0.0, stays: Vec::new() };
    let (mut lap, mut uncertainty, mut fault) = (&no_lap, None, None);
    match &run.limit {
        Limit::Cycle(found) => lap = found,
        Limit::Unsettled(spread) => uncertainty = Some(*spread),
        Limit::Failed(found) => fault = Some(found),
        Limit::Rest | Limit::Point => {}
    }
    let (mut runs, mut best_cost) = (vec![run], group[0].run.cost);
    if model.is_noisy() && uncertainty.is_some() {
        runs = group.iter().map(|trial| &trial.run).collect();
        best_cost = pooled::mean(&runs, |run| run.cost);
        uncertainty = Some(pooled::uncertainty(model, &runs));
    }
    let rate =
        |meter: usize| move |run: &LongRun| run.gains[meter] / run.gains[run.gains.len() - 1];
    let averages: Vec<f64> = (0..run.gains.len()).map(|m| pooled::mean(&runs, rate(m))).collect();
    Behaviour {
        kind: kind(&run.limit),
        outcome: fault.map_or(Outcome::Ok, |fault| fault.outcome()),
        starts: group.len(),
        start: Labels::variables(model).with(&start.state),
        start_mode: model.whole_mode(start.mode, &start.state),
        best_cost,
        limit: Cycle::new(model, pooled::mean(&runs, |run| run.cost), lap, run.mode, &run.state),
        averages: Labels::meter_rates(model).with(&averages),
        uncertainty,
        horizon: run.time,
        luck: luck.clone(),
        drifting: run.drifting.iter().map(|&slot| model.variables[slot].name.clone()).collect(),
        message: fault.map(|fault| fault.describe(plant, (run.mode, &run.state), run.time)),
    }
}
