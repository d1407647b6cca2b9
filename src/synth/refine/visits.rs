//! The states that a run which went badly passed through.

use fastrand::Rng;

use super::Candidate;
use crate::sim::{Event, Luck, Simulator};
use crate::synth::evaluate::Evaluator;
use crate::synth::optimize::log_uniform;
use crate::synth::settings::{STRAY, UPSET_LAPS};

/// How long a run is followed for its visits, in laps.
const WATCHED_LAPS: f64 = 12.0;

/// A state of a run, as features, and the switch that was taken there if any.
pub struct Visit {
    pub mode: usize,
    pub point: Vec<f64>,
    pub switch: Option<usize>,
}

/// The states along a run that goes badly, up to its failure if it fails: that of the worst case,
/// or once that leaves nothing to gain, of an upset.
pub fn visits(evaluator: &Evaluator, candidate: &Candidate, rng: &mut Rng) -> Option<Vec<Visit>> {
    let (task, Candidate { policy, score, .. }) = (evaluator.task, candidate);
    let off_plan = evaluator.off_plan.as_ref().filter(|_| {
        score.failures == 0 && score.worst_regret < STRAY && (score.is_exact() || rng.bool())
    });
    let (plant, start, luck, until) = match off_plan {
        Some(off_plan) => off_plan
            .bad_upset(policy, rng)
            .map(|run| (off_plan.problem.plant, &run.start, Luck::Drawn(run.draws), None))?,
        None => evaluator.cases.get(score.culprit).map(|case| {
            (
                task.problem.plant,
                &case.start,
                case.luck.clone(),
                case.until.filter(|_| case.target.is_none()),
            )
        })?,
    };
    let controller = policy.controller(plant);
    let mut sim = Simulator::new(plant, Some(&controller), start.mode, &start.state);
    sim.meet(&luck);
    let visit = |mode: usize, slots: &[f64], switch: Option<usize>| {
        let unjolted = [&slots[..task.hulls.len()], &slots[slots.len() - 1..]].concat();
        Visit { mode, point: task.frame.features.at(&unjolted), switch }
    };
    let mut visits = vec![visit(start.mode, sim.state(), None)];
    let laps = if off_plan.is_some() { 2.0 * UPSET_LAPS } else { WATCHED_LAPS };
    let until = until.unwrap_or(laps * task.lap.max(task.problem.scales.time));
    evaluator.run_for(&mut sim, until, |sim, event| {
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
    Some(visits)
}

/// One of the visits, more likely a late one.
pub fn pick<'v>(visits: &'v [Visit], rng: &mut Rng) -> &'v Visit {
    let back = log_uniform(rng, 1.0, visits.len() as f64 + 1.0) as usize;
    &visits[visits.len() - back.clamp(1, visits.len())]
}
