//! The states that a run which went badly passed through.

use fastrand::Rng;

use super::{Candidate, Design, Refiner};
use crate::sim::Event;
use crate::synth::evaluate::{Role, Scenario, Variant};
use crate::synth::optimize::log_uniform;
use crate::synth::settings::{STRAY, UPSET_LAPS, UPSETS};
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

impl Refiner<'_> {
    /// The states on the way to a failure, or else into a dead end, if there is either.
    pub(super) fn way_to_harm(&self, candidate: &Candidate) -> Option<Vec<Visit>> {
        if candidate.score.failures > 0 {
            return self.bad_run(candidate, &mut self.task.rng(&[]));
        }
        let ends =
            (candidate.score.dead_ends(Role::Upset) > 0.0).then(|| self.runaway(candidate))??;
        Some(ends.map(|it| Visit::at(self.task, it.mode, &it.state, None)).into())
    }

    /// The states along a run that goes badly, up to its failure if it fails: the worst of the declared
    /// plant, or once that leaves nothing to gain, an upset.
    pub(super) fn bad_run(&self, candidate: &Candidate, rng: &mut Rng) -> Option<Vec<Visit>> {
        let (score, settings) = (&candidate.score, self.evaluator.settings());
        let runs = || self.evaluator.scenarios.iter().zip(score.runs.iter());
        let is_sound = score.failures == 0 && score.worst_regret < STRAY;
        if self.off_plan.is_some() && is_sound && (score.is_exact() || rng.bool()) {
            let upsets =
                runs().filter(|it| it.0.role == Role::Upset && it.0.variant == Variant::Jolted);
            // Many of the first upsets are beyond saving, while the dead ends learnt since are the policy's own doing.
            let skipped =
                if upsets.clone().count() > UPSETS && rng.usize(..4) > 0 { UPSETS } else { 0 };
            let drawn =
                upsets.skip(skipped).map(|it| (rng.f64() * it.1.off_plan_loss(settings), it.0));
            let upset = drawn.max_by(|a, b| a.0.total_cmp(&b.0))?.1;
            return Some(self.visits(candidate, upset, rng));
        }
        // Under uncertainty a limit is nearly always at stake, and the cost must have its turn too.
        let harms = runs().map(|(scenario, run)| (self.harm(scenario, run), scenario));
        let harmed =
            harms.filter(|it| it.0 > 0.0).max_by(|a, b| a.0.total_cmp(&b.0)).map(|it| it.1);
        let scenario = match harmed {
            _ if !self.task.problem.model.is_uncertain() => {
                self.evaluator.scenarios.get(score.culprit()?)?
            }
            Some(scenario) if score.failures > 0 || rng.bool() => scenario,
            _ => rng.choice(Vec::from_iter(runs().filter(|it| it.0.role == Role::Nominal)))?.0,
        };
        Some(self.visits(candidate, scenario, rng))
    }

    /// The states along one scenario, until it passes a limit.
    pub(super) fn visits(&self, design: &Design, scenario: &Scenario, rng: &mut Rng) -> Vec<Visit> {
        let (task, plant) = (self.task, self.evaluator.problem_of(scenario.variant).plant);
        let controller = design.policy.controller(plant);
        let mut sim = scenario.simulator(plant, &controller);
        let visit = |mode, slots: &[f64], switch| Visit::at(task, mode, slots, switch);
        let mut visits = vec![visit(sim.mode, sim.state(), None)];
        let laps = if scenario.role == Role::Upset { 2.0 * UPSET_LAPS } else { WATCHED_LAPS };
        let until = scenario.until().filter(|_| scenario.target.is_none());
        sim.run_until(
            until.unwrap_or(laps * task.start_up()),
            task.effort(1).patience,
            |sim, event| {
                if let Event::Switched(switch) = event {
                    visits.push(visit(
                        plant.model.switches[switch].from,
                        &sim.before_switch,
                        Some(switch),
                    ));
                } else if event == Event::Flowed {
                    let offset = rng.f64() * sim.length;
                    let slots = Vec::from_iter(
                        (0..sim.state().len()).map(|it| sim.series.value(it, offset)),
                    );
                    visits.push(visit(sim.mode, &slots, None));
                }
            },
        );
        visits.push(visit(sim.mode, sim.state(), None));
        visits
    }
}

/// One of the visits, more likely a late one.
pub fn pick<'v>(visits: &'v [Visit], rng: &mut Rng) -> &'v Visit {
    let back = log_uniform(rng, 1.0, visits.len() as f64 + 1.0) as usize;
    &visits[visits.len() - back.clamp(1, visits.len())]
}
