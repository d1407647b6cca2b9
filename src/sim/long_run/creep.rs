//! Finds the runs that looked safe only because they ended before a creeping state met its limit.

use super::clocks::Round;
use super::evaluate::Trial;
use crate::diagnostic::Diagnostic;
use crate::model::{Model, Objective};
use crate::number::significant;
use crate::parallel::Tasks;
use crate::sim::scales::Scales;
use crate::sim::worst_case::Follower;
use crate::sim::{Effort, Limit, Luck, Plant};

/// So many runs, spread over the sample, are followed first. The others are only if one of those fails.
const SCOUTS: usize = 6;
/// The least and the most steps in which a drift is measured, and the rounds of the clocks that those
/// should cover: the runs after a hop are a quarter as long, and need eight.
const STEPS: (f64, f64) = (4000.0, 100_000.0);
const ROUNDS: f64 = 40.0;

/// Replaces each run that would fail in the end by one that starts further along its drift, and fails.
/// The warning says how long that takes.
pub fn follow(plant: &Plant, objective: &Objective, trials: &mut [Trial]) -> Option<Diagnostic> {
    let model = plant.model;
    let is_open = |&it: &usize| matches!(trials[it].run.limit, Limit::Unsettled(_));
    let open: Vec<usize> = (0..trials.len()).filter(is_open).collect();
    // Where chance acts within a run, the search for the worst case follows the drifts.
    if open.is_empty() || model.is_noisy() || model.all_requirements().next().is_none() {
        return None;
    }
    let (relevant, scales) = (plant.relevant([]), Scales::new(plant));
    let round = Round::of(plant, &relevant).map_or(0.0, |round| round.time);
    let failure = |&index: &usize| {
        let Trial { start, run, steps, .. } = &trials[index];
        let steps = (ROUNDS * round * *steps as f64 / run.time).clamp(STEPS.0, STEPS.1);
        let effort = Effort::of_steps(steps as u64);
        let follower = Follower { objective, relevant: &relevant, effort, spans: &scales.spans };
        let mut sim = start.simulator(plant, &Luck::Held);
        let landing = follower.failure(&mut sim, |_, _| {})?.1;
        let from = landing.as_ref().map_or(start, |it| &it.start);
        let trial = Trial::run(plant, objective, from, &Luck::Held, effort);
        trial.has_failed().then_some((index, landing, trial))
    };
    open.iter().step_by(open.len().div_ceil(SCOUTS)).in_parallel(failure).flatten().next()?;

    let mut warning = None;
    for (index, landing, failed) in open.iter().in_parallel(failure).flatten().collect::<Vec<_>>() {
        warning = warning.or(landing.map(|it| creeps(model, it.slot, it.time + failed.run.time)));
        trials[index] = failed;
    }
    warning
}

fn creeps(model: &Model, slot: usize, time: f64) -> Diagnostic {
    let message = format!(
        "`{}` creeps on from one cycle to the next, so that a run from `init` fails at about time {}",
        model.variables[slot].name,
        model.time_text(significant(time, 2).parse().unwrap_or(time)),
    );
    let hint =
        "the failing runs that are shown skip most of that time, and so start outside `init`";
    Diagnostic::warning("creeps-to-limit", message).hint(hint)
}
