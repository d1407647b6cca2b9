//! Looks for scenarios in which a candidate fails, and adds them to those that it is scored in.

use fastrand::Rng;

use super::evaluator::Stream;
use super::scenario::Scenario;
use super::{Evaluator, Template};
use crate::parallel::Tasks;
use crate::sim::{ABREAST, Adversary, History, Luck, Sample, Start, Trouble};
use crate::sorting::Sort;
use crate::synth::evaluate::hostile;
use crate::synth::settings::{ATTACK_STEPS, COUNTEREXAMPLES, OVERSTATEMENTS};

/// In spans: the least and the most by which one failure widens the room that is kept from a limit.
const ADDED_ROOM: (f64, f64) = (1e-3, 0.05);

impl<T: Template> Evaluator<'_, T> {
    /// Tries fresh starts, the worst that the uncertain inputs can do, and all of a record. Returns whether
    /// any of that failed.
    pub fn falsify(&mut self, candidate: &T::Candidate, effort: f64) -> bool {
        if !self.declared().has_limits() {
            return false;
        }
        let rng = &mut self.rng(Stream::Falsifier);
        let mut scenarios = self.fresh_starts(effort, rng);
        scenarios.extend(self.worst_cases(candidate, effort, rng));
        scenarios.extend(self.record.iter().flat_map(|it| self.stretches(it.history, rng.u64(..))));
        self.learn(candidate, scenarios)
    }

    /// Most faults show in the start-up, and the others in any long run, so only a few runs are long.
    fn fresh_starts(&self, effort: f64, rng: &mut Rng) -> Vec<Scenario> {
        let (count, stream) =
            ((effort * self.settings().falsifying_starts) as usize, rng.u64(..1 << 48));
        let mut starts =
            Sample::with_params(self.declared().model, count, rng.u64(..), stream).starts;
        rng.shuffle(&mut starts);
        let scenario = |(index, start)| {
            let share = if index < count / ABREAST { 2.0 } else { 0.2 };
            Scenario {
                start,
                luck: Luck::Drawn(stream + index as u64),
                horizon: Some(share * self.horizon()),
            }
        };
        starts.into_iter().take(2 * count).enumerate().map(scenario).collect()
    }

    fn worst_cases(&self, candidate: &T::Candidate, effort: f64, rng: &mut Rng) -> Vec<Scenario> {
        let problem = self.declared();
        if !problem.model.is_uncertain() {
            return Vec::new();
        }
        let controller = self.template.controller(candidate, problem.plant);
        let share = problem.options.run.robust.unwrap_or(0.0);
        let adversary = Adversary::new(problem.plant, Some(&controller), problem.objective, share);
        let adversary = hostile(adversary, OVERSTATEMENTS.1);
        let steps =
            (effort * ATTACK_STEPS as f64) as u64 * 10 / (6 + problem.model.variables.len() as u64);
        let findings = adversary.search(&[], steps, rng, || problem.watch.is_past(1.0));
        self.spend(findings.steps);
        let scenario = |Trouble { probe, time, .. }: &Trouble| Scenario {
            start: probe.start.clone(),
            luck: probe.luck.clone(),
            horizon: Some(time + 0.5 * adversary.lap()),
        };
        findings.failures().map(scenario).collect()
    }

    /// They overlap by half, so that each part of the record is also met after a start-up.
    fn stretches(&self, history: &History, stream: u64) -> Vec<Scenario> {
        let (problem, length) = (self.problem, self.horizon());
        let stretch = |index: usize| {
            let from = 0.5 * length * index as f64;
            Scenario::recorded(
                problem,
                history,
                Start::middle(problem.model),
                (from, length),
                stream,
            )
        };
        let count = (2.0 * history.span / length).ceil() as usize;
        (0..count.max(2) - 1).map(stretch).collect()
    }

    /// Keeps the worst failure at each limit among the `scenarios`. Returns whether there are any.
    pub(super) fn learn(&mut self, candidate: &T::Candidate, scenarios: Vec<Scenario>) -> bool {
        let no_rooms = vec![0.0; self.rooms.len()];
        let outcomes = scenarios.chunks(ABREAST).in_parallel(|some| self.watch(candidate, some));
        let mut failures: Vec<_> = (scenarios.iter().zip(outcomes.flatten()))
            .filter_map(|(scenario, it)| {
                Some((scenario, it.failed_at?, Vec::from_iter(it.violations(&no_rooms))))
            })
            .collect();
        failures.order_by(|a, b| b.2.iter().sum::<f64>().total_cmp(&a.2.iter().sum()));
        let (score, horizon, mut kept) = (self.score(candidate), self.horizon(), Vec::new());
        for &(scenario, time, ref depths) in &failures {
            let deepest = (0..depths.len()).max_by(|&a, &b| depths[a].total_cmp(&depths[b]));
            if kept.contains(&deepest) || kept.len() == COUNTEREXAMPLES {
                continue;
            }
            kept.push(deepest);
            // A late failure of a certain plant hangs on how the actuators' phases happen to meet, and would
            // not recur in that run with other numbers. Only room guards against its like.
            let is_uncertain = self.problem_of(scenario).model.is_uncertain();
            if is_uncertain {
                self.counterexamples.push(scenario.clone());
            } else if time <= horizon {
                let horizon = scenario.horizon.map(|it| it.min(time + 0.1 * horizon));
                self.counterexamples.push(Scenario { horizon, ..scenario.clone() });
            }
            if let Some(limit) = deepest.filter(|_| score.violation == 0.0) {
                let is_late = time > 0.2 * horizon && !is_uncertain;
                let (room, share) =
                    if is_late { (score.margins[limit], 1.5) } else { (self.rooms[limit], 0.3) };
                self.rooms[limit] = room + share * depths[limit].min(ADDED_ROOM.1) + ADDED_ROOM.0;
            }
        }
        let most = self.settings().most_counterexamples as usize;
        self.counterexamples.drain(..self.counterexamples.len().saturating_sub(most));
        !failures.is_empty()
    }
}
