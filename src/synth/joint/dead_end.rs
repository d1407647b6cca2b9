//! Dead ends: states from which a policy lets the plant run away, and stays in its mode although another
//! would turn it back. Guards that give way to each other leave them, mostly where two limits meet.

use super::refine::{Design, Refiner};
use crate::sim::{Controller, Event, Simulator, Start};
use crate::synth::evaluate::{Outcome, Scenario, Stream};
use crate::synth::settings::{MAX_STEPS_PER_JOLTED_LAP, SCREENED_EDGES};

impl Refiner<'_> {
    /// Adds a fresh dead end to the scenarios, and returns whether there is one. A policy that is in a known
    /// one gets no other.
    pub fn learn_dead_end(&mut self, design: &Design) -> bool {
        if self.first_dead_end(design, self.blamable().cloned()).is_some() {
            return false;
        }
        let found = self.first_dead_end(design, self.edges());
        found.map(|(scenario, _)| self.evaluator.scenarios.push(scenario)).is_some()
    }

    /// A run into one, known or fresh, and the mode that it stays in.
    pub fn dead_end(&self, design: &Design) -> Option<(Scenario, usize)> {
        self.first_dead_end(design, self.blamable().cloned().chain(self.edges()))
    }

    /// Where a run into one of those known begins, and where it is given up.
    pub fn runaway(&self, design: &Design) -> Option<[Start; 2]> {
        let runner = self.evaluator.runner(design);
        let runs = self.blamable().map(|scenario| (&scenario.start, runner.run(scenario)));
        let (start, (_, outcome)) = runs.into_iter().find(|it| it.1.0.is_dead_end)?;
        Some([Start { state: [&start.state[..], &[0.0]].concat(), ..*start }, outcome.end])
    }

    fn blamable(&self) -> impl Iterator<Item = &Scenario> {
        self.evaluator.scenarios.iter().filter(|it| it.longest_stay.is_some())
    }

    /// Fresh runs from the edges of the ranges.
    fn edges(&self) -> Vec<Scenario> {
        let Some(off_plan) = self.off_plan.as_ref().filter(|_| self.task.problem.has_limits())
        else {
            return Vec::new();
        };
        let rng = &mut self.evaluator.rng(Stream::Falsifier);
        let at_edge = |_| {
            let mut upset = off_plan.upset(rng);
            for &slot in &self.task.problem.scales.moving {
                let ((low, high), state) = (self.task.ranges[slot], &mut upset.start.state);
                state[slot] = [low, low, high, high, state[slot]][rng.usize(..5)];
            }
            Scenario { longest_stay: Some(off_plan.longest_stay), ..upset }
        };
        (0..SCREENED_EDGES).map(at_edge).collect()
    }

    fn first_dead_end(
        &self,
        design: &Design,
        scenarios: impl IntoIterator<Item = Scenario>,
    ) -> Option<(Scenario, usize)> {
        let runner = self.evaluator.runner(design);
        scenarios.into_iter().find_map(|scenario| {
            let outcome = runner.run(&scenario).1;
            let is_idle = outcome.has_run_away() && 2.0 * outcome.dwell() > outcome.time;
            (is_idle && self.could_turn_back(&scenario, runner.controller(&scenario), &outcome))
                .then_some((scenario, outcome.end.mode))
        })
    }

    /// Whether a run that has been given up would come closer to its limits after a switch that is allowed,
    /// and not without.
    fn could_turn_back(
        &self,
        scenario: &Scenario,
        controller: &Controller,
        outcome: &Outcome,
    ) -> bool {
        let (problem, Start { mode, state }) =
            (self.evaluator.problem_of(scenario.variant), &outcome.end);
        let turns_back = |switch: Option<usize>| {
            let mut sim = Simulator::new(problem.plant, Some(controller), *mode, state);
            sim.meet(&scenario.luck);
            sim.resume(*mode, state, outcome.dwell());
            sim.enforces = false;
            if switch.is_some_and(|switch| sim.take(switch).is_err()) {
                return false;
            }
            sim.set_firing(false);
            let (mut first, mut least) = (None, f64::INFINITY);
            sim.run_until(self.task.usual_stay(None), MAX_STEPS_PER_JOLTED_LAP, |sim, event| {
                if event == Event::Flowed {
                    first.get_or_insert_with(|| problem.limits.depth(sim, 0.0));
                    least = least.min(problem.limits.depth(sim, sim.length));
                }
            });
            let before = -outcome.margins.iter().fold(0.0, |a: f64, &b| a.min(b));
            least < first.filter(|_| switch.is_none()).unwrap_or(before)
        };
        let is_allowed = |&switch: &usize| problem.is_allowed(switch, state);
        !turns_back(None)
            && self.task.choices(*mode).into_iter().filter(is_allowed).map(Some).any(turns_back)
    }
}
