//! Dead ends: states from which a policy lets the plant run away, and stays in its mode although another
//! would turn it back. Guards that give way to each other leave them, mostly where two limits meet.

use fastrand::Rng;

use super::off_plan::{OffPlan, RUNAWAY, Run};
use crate::sim::{Event, Simulator, Start};
use crate::synth::policy::Policy;
use crate::synth::settings::{MAX_STEPS_PER_JOLTED_LAP, SCREENED_EDGES};
use crate::synth::task::Task;

impl OffPlan<'_> {
    /// Adds a fresh dead end to the upsets, and returns whether there is one. A policy that is in a known one gets no other.
    pub fn learn_dead_end(&mut self, task: &Task, policy: &Policy, rng: &mut Rng) -> bool {
        let is_known = self.first_dead_end(task, policy, self.blamable().cloned()).is_some();
        let found = self.first_dead_end(task, policy, self.edges(task, rng).filter(|_| !is_known));
        found.map(|(run, _)| self.upsets.push(run)).is_some()
    }

    /// A run into one, known or fresh, and the mode that it stays in.
    pub fn dead_end(&self, task: &Task, policy: &Policy, rng: &mut Rng) -> Option<(Run, usize)> {
        self.first_dead_end(task, policy, self.blamable().cloned().chain(self.edges(task, rng)))
    }

    fn blamable(&self) -> impl Iterator<Item = &Run> {
        self.upsets.iter().filter(|run| run.is_blamable)
    }

    /// Fresh runs from the edges of the ranges.
    fn edges(&self, task: &Task, rng: &mut Rng) -> impl Iterator<Item = Run> {
        let like = &self.upsets[0];
        let at_edge = move |_| {
            let mut start = task.scattered(&like.start.state, true, rng);
            for &slot in &task.problem.scales.moving {
                let (low, high) = task.ranges[slot];
                start.state[slot] = [low, low, high, high, start.state[slot]][rng.usize(..5)];
            }
            start.state.resize(like.start.state.len(), 0.0);
            Run { start, draws: rng.u64(..), is_blamable: true, ..like.clone() }
        };
        (0..SCREENED_EDGES * usize::from(task.problem.has_limits())).map(at_edge)
    }

    fn first_dead_end(
        &self,
        task: &Task,
        policy: &Policy,
        mut runs: impl Iterator<Item = Run>,
    ) -> Option<(Run, usize)> {
        let controller = policy.controller(self.problem.plant);
        let mut sim = self.simulator(&controller);
        runs.find_map(|run| {
            let is_idle =
                self.follow(&mut sim, &run).breach >= RUNAWAY && 2.0 * sim.dwell() > sim.time;
            let mode = sim.mode;
            (is_idle && self.could_turn_back(task, &mut sim)).then_some((run, mode))
        })
    }

    /// Where a run into one of those known begins, and where it is given up.
    pub fn runaway(&self, policy: &Policy) -> Option<[Start; 2]> {
        let controller = policy.controller(self.problem.plant);
        let mut sim = self.simulator(&controller);
        let run = self.blamable().find(|run| self.follow(&mut sim, run).dead_ends > 0.0)?;
        let first = Start { state: [&run.start.state[..], &[0.0]].concat(), ..run.start };
        Some([first, Start { mode: sim.mode, state: sim.state().into() }])
    }

    /// Whether the breach at which `sim` has just stopped would lessen after a switch that is allowed, and not without.
    fn could_turn_back(&self, task: &Task, sim: &mut Simulator) -> bool {
        let (depth, mode, state) = (self.breach.depth(sim), sim.mode, sim.state().to_vec());
        let mut turns_back = |switch: Option<usize>| {
            let mut least = depth;
            sim.resume(mode, &state, state[state.len() - 1]);
            if switch.is_some_and(|switch| sim.take(switch).is_err()) {
                return false;
            }
            sim.set_firing(false);
            sim.run_until(task.usual_stay(None), MAX_STEPS_PER_JOLTED_LAP, |sim, event| {
                least =
                    if event == Event::Flowed { least.min(self.breach.depth(sim)) } else { least };
            });
            sim.set_firing(true);
            least < depth
        };
        let is_allowed = |&switch: &usize| self.problem.is_allowed(switch, &state);
        !turns_back(None)
            && task.choices(mode).into_iter().filter(is_allowed).map(Some).any(turns_back)
    }
}
