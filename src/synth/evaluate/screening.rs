//! Searches fresh off-plan runs for the few in which a policy reacts badly, so that scoring sees them.

use fastrand::Rng;

use super::off_plan::{LOST, OffPlan, Run};
use super::score::Strain;
use crate::parallel::Tasks;
use crate::sim::Start;
use crate::sorting::Sort;
use crate::synth::policy::Policy;
use crate::synth::reach::can_recover;
use crate::synth::settings::*;
use crate::synth::survey::Survey;
use crate::synth::task::Task;

/// Runs worth learning from, each with how badly it went, and the work that finding them took.
type Found = (Vec<(f64, Run)>, u64);

fn worst_first(mut runs: Vec<(f64, Run)>) -> Vec<Run> {
    runs.order_by(|a, b| b.0.total_cmp(&a.0));
    runs.into_iter().take(MISHAPS).map(|run| run.1).collect()
}

impl OffPlan<'_> {
    /// Adds the runs in which `policy` does worst to the upsets. Returns whether there are any, and the work.
    pub fn screen(
        &mut self,
        survey: &Survey,
        task: &Task,
        policy: &Policy,
        rng: &mut Rng,
    ) -> (bool, u64) {
        let (count, rngs) = (self.upsets.len(), [(); 4].map(|()| rng.fork()));
        let found =
            rngs.into_iter().enumerate().in_parallel(|(index, mut rng)| match (index, &mut rng) {
                (0, rng) => self.lost_upset(survey, task, policy, rng),
                (1, rng) => self.blunders(task, policy, rng),
                (_, rng) => self.mishaps(task, policy, rng),
            });
        let work = found.as_slice().iter().map(|found| found.1).sum();
        let mut found = found.map(|found| found.0);
        self.upsets.extend(found.by_ref().take(2).flat_map(worst_first));
        self.upsets.extend(worst_first(found.flatten().collect()));
        (self.upsets.len() > count, work)
    }

    /// Follows fresh jolts for far longer than scoring can, a few laps at a time, and keeps the
    /// stretches that go badly wrong.
    fn mishaps(&self, task: &Task, policy: &Policy, rng: &mut Rng) -> Found {
        let (controller, home) = (policy.controller(self.problem.plant), &self.jolted[0]);
        let (mut sim, mut mishaps) = (self.simulator(&controller), Vec::new());
        let badness = |Strain { regret, breach, .. }| regret / MISHAP.0 + breach / MISHAP.1;
        let bar = badness(self.follow(&mut sim, home)) + 1.0;
        let span = (0.0, 2.0 * UPSET_LAPS * self.lap);
        let mut run = Run { span, is_blamable: true, ..home.clone() };
        for _ in 0..SCREENED_STRETCHES {
            run.draws = rng.u64(..);
            let badness = badness(self.follow(&mut sim, &run));
            mishaps.extend((badness > bar).then(|| (badness, run.clone())));
            let mut end =
                Start { mode: sim.mode, state: sim.state()[..sim.state().len() - 1].into() };
            for &slot in &task.problem.scales.moving {
                let ((low, high), range) = (task.hulls[slot], task.ranges[slot]);
                let reach = MISHAP_KNOCK * (high - low);
                let knocked = end.state[slot] + reach * (2.0 * rng.f64() - 1.0);
                if (range.0 + reach..range.1 - reach).contains(&knocked)
                    && !task.problem.model.can_stick(slot)
                {
                    end.state[slot] = knocked;
                }
            }
            run.start = if badness > bar { home.start.clone() } else { end };
        }
        (mishaps, self.problem.work(sim.counts))
    }

    /// A fresh upset that is trapped in a mode or passes a limit, though some switching would save it.
    fn lost_upset(&self, survey: &Survey, task: &Task, policy: &Policy, rng: &mut Rng) -> Found {
        let (controller, like) = (policy.controller(self.problem.plant), &self.upsets[0]);
        let (mut sim, mut failed) = (self.simulator(&controller), Vec::new());
        for index in 0..SCREENED_UPSETS {
            let start = task.scattered(&like.start.state, index.is_multiple_of(2), rng);
            let mut run = Run { start: start.clone(), draws: rng.u64(..), ..like.clone() };
            run.start.state.resize(like.start.state.len(), 0.0);
            let Strain { regret, breach, .. } = self.follow(&mut sim, &run);
            let is_trapped =
                breach == 0.0 && regret > MISHAP.0 && sim.dwell() > TRAPPED_LAPS * self.lap;
            let badness = if is_trapped { LOST } else { breach };
            failed.extend((badness > 2.0 * MISHAP.1).then_some((badness, start, run)));
        }
        let work = self.problem.work(sim.counts);
        failed.order_by(|a, b| b.0.total_cmp(&a.0));
        // The worst are the likeliest to be beyond saving, so the tries are spread.
        let mut tries = failed.iter().step_by(failed.len().div_ceil(2 * COUNTEREXAMPLES).max(1));
        let saved = tries.find(|failed| can_recover(&survey.catalog, &failed.1));
        (Vec::from_iter(saved.map(|saved| (saved.0, saved.2.clone()))), work)
    }

    /// Tries fresh upsets for blunders: states in which the policy stays in a mode although it would
    /// do far better from another. That is the test of policy iteration (Howard, 1960), and it is blind
    /// to the cost that no logic could avoid. Their cost counts from their start.
    fn blunders(&self, task: &Task, policy: &Policy, rng: &mut Rng) -> Found {
        let (controller, like) = (policy.controller(self.problem.plant), &self.upsets[0]);
        let (mut sim, mut blunders) = (self.simulator(&controller), Vec::new());
        for index in 0..SCREENED_UPSETS / 2 {
            let mut start = task.scattered(&like.start.state, index.is_multiple_of(2), rng);
            start.state.resize(like.start.state.len(), 0.0);
            let end = like.span.1 / 2.0;
            let run = Run { start, draws: rng.u64(..), span: (-end / 3.0, end), ..like.clone() };
            let own = self.follow(&mut sim, &run);
            if own.regret < BLUNDER || own.breach > 0.0 {
                continue;
            }
            let from = |switch: usize| {
                let mut other = run.clone();
                other.start.mode = self.problem.model.switches[switch].to;
                let strain = self.follow(&mut sim, &other);
                if strain.breach > 0.0 { 0.0 } else { own.regret - strain.regret }
            };
            let gain = task.choices(run.start.mode).into_iter().map(from).fold(0.0, f64::max);
            blunders.extend((gain > BLUNDER).then_some((gain, run)));
        }
        (blunders, self.problem.work(sim.counts))
    }
}
