//! The states that a run which went badly passed through.

use fastrand::Rng;

use super::Candidate;
use crate::sim::{Event, Luck, Plant};
use crate::synth::evaluate::{Case, Evaluator, lump};
use crate::synth::optimize::log_uniform;
use crate::synth::policy::Policy;
use crate::synth::settings::{STRAY, UPSET_LAPS};
use crate::synth::task::Task;

/// How long a run is followed for its visits, in laps.
const WATCHED_LAPS: f64 = 12.0;

/// A state of a run, as features, and the switch that was taken there if any.
pub struct Visit {
    pub mode: usize,
    pub point: Vec<f64>,
    pub switch: Option<usize>,
}

impl Visit {
    /// The slots may be those of the jolted plant.
    fn at(task: &Task, mode: usize, slots: &[f64], switch: Option<usize>) -> Visit {
        let unjolted = [&slots[..task.hulls.len()], &slots[slots.len() - 1..]].concat();
        Visit { mode, point: task.frame.features.at(&unjolted), switch }
    }
}

/// The states on the way to a failure, or else into a dead end, if there is either.
pub fn way_to_harm(evaluator: &Evaluator, candidate: &Candidate) -> Option<Vec<Visit>> {
    let (task, Candidate { policy, score, .. }) = (evaluator.task, candidate);
    if score.failures > 0 {
        return visits(evaluator, candidate, &mut task.rng(&[]));
    }
    let off_plan = evaluator.off_plan.as_ref().filter(|_| score.upset.dead_ends > 0.0)?;
    Some(off_plan.runaway(policy)?.map(|it| Visit::at(task, it.mode, &it.state, None)).into())
}

/// The states along a run that goes badly, up to its failure if it fails: that of the worst case,
/// or once that leaves nothing to gain, of an upset.
pub fn visits(evaluator: &Evaluator, candidate: &Candidate, rng: &mut Rng) -> Option<Vec<Visit>> {
    let (task, Candidate { policy, score, .. }) = (evaluator.task, candidate);
    let off_plan = evaluator.off_plan.as_ref().filter(|_| {
        score.failures == 0 && score.worst_regret < STRAY && (score.is_exact() || rng.bool())
    });
    if let Some(off_plan) = off_plan {
        let (run, until) = (
            off_plan.bad_upset(policy, rng)?,
            2.0 * UPSET_LAPS * task.lap.max(task.problem.scales.time),
        );
        let case =
            Case { until: Some(until), ..Case::new(run.start.clone(), Luck::Drawn(run.draws)) };
        return Some(follow(evaluator, off_plan.problem.plant, policy, &case, rng));
    }
    // Under uncertainty a limit is nearly always at stake, and the cost must have its turn too.
    let costed =
        (0..evaluator.cases.len()).filter(|&index| evaluator.cases[index].target.is_some());
    let is_cost_due = task.problem.model.is_uncertain()
        && score.failures == 0
        && (score.harm() == 0.0 || rng.bool());
    let culprit = is_cost_due
        .then(|| rng.choice(costed.collect::<Vec<_>>()))
        .flatten()
        .unwrap_or(score.culprit);
    Some(visits_of(evaluator, policy, evaluator.cases.get(culprit)?, rng))
}

/// The states along one case.
pub fn visits_of(evaluator: &Evaluator, policy: &Policy, case: &Case, rng: &mut Rng) -> Vec<Visit> {
    follow(evaluator, evaluator.task.problem.plant, policy, case, rng)
}

fn follow(
    evaluator: &Evaluator,
    plant: &Plant,
    policy: &Policy,
    case: &Case,
    rng: &mut Rng,
) -> Vec<Visit> {
    let (task, Case { start, .. }) = (evaluator.task, case);
    let controller = policy.controller(plant);
    let mut sim = case.simulator(plant, &controller, lump(task));
    let visit = |mode, slots: &[f64], switch| Visit::at(task, mode, slots, switch);
    let mut visits = vec![visit(start.mode, sim.state(), None)];
    let until = case.until.filter(|_| case.target.is_none());
    let until = until.unwrap_or(WATCHED_LAPS * task.lap.max(task.problem.scales.time));
    evaluator.run_for(&mut sim, until - case.from, |sim, event| {
        if let Event::Switched(switch) = event {
            visits.push(visit(plant.model.switches[switch].from, &sim.before_switch, Some(switch)));
        } else if event == Event::Flowed {
            let offset = rng.f64() * sim.length;
            let slots: Vec<f64> =
                (0..sim.state().len()).map(|slot| sim.series.value(slot, offset)).collect();
            visits.push(visit(sim.mode, &slots, None));
        }
    });
    visits.push(visit(sim.mode, sim.state(), None));
    visits
}

/// One of the visits, more likely a late one.
pub fn pick<'v>(visits: &'v [Visit], rng: &mut Rng) -> &'v Visit {
    let back = log_uniform(rng, 1.0, visits.len() as f64 + 1.0) as usize;
    &visits[visits.len() - back.clamp(1, visits.len())]
}
