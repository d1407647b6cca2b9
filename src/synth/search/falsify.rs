//! Looks for scenarios in which a candidate fares badly, and adds them to those that it is scored in
//! (counterexample-guided synthesis: Solar-Lezama et al., ASPLOS 2006).

use crate::parallel::Tasks;
use crate::sim::{ABREAST, Adversary, Input, Luck, Sample, Source, Start, Trouble};
use crate::sorting::Sort;
use crate::synth::evaluate::{
    Evaluator, Outcome, Record, Role, Run, Scenario, Score, Shake, Stream, Template, Variant,
};
use crate::synth::reach::is_doomed;
use crate::synth::settings::{ATTACK_STEPS, COUNTEREXAMPLES, OVERSTATEMENTS};

/// As shares of a range: the least and the most by which one failure widens the room kept from a limit.
const ADDED_ROOM: (f64, f64) = (3e-4, 0.02);
/// The runs that are screened between two looks at the work.
const BATCH: usize = 16;

/// A scenario in which a candidate failed, or cost too much.
pub struct Miss {
    pub scenario: Scenario,
    pub run: Run,
    pub outcome: Outcome,
}

/// With a little more than the inputs that change in a run can do. A search never quite finds their
/// worst case, and so what it misses is still borne.
pub fn overstated(input: Input, factor: f64) -> Input {
    let changes = matches!(input.source, Source::Disturbance | Source::Rate);
    input.scaled(if changes { factor } else { 1.0 })
}

pub fn hostile<'a>(mut adversary: Adversary<'a>, factor: f64) -> Adversary<'a> {
    adversary.inputs.iter_mut().for_each(|input| *input = overstated(*input, factor));
    adversary
}

impl<T: Template> Evaluator<'_, T> {
    /// Runs scenarios until the work reaches `until`, or enough have gone wrong. Returns those that fail, and
    /// then those with more than the `tolerated` regret, each worst first; and how many were run.
    pub fn screen(
        &self,
        candidate: &T::Candidate,
        mut scenarios: impl Iterator<Item = Scenario>,
        tolerated: f64,
        until: u64,
    ) -> (Vec<Miss>, usize) {
        let (runner, no_rooms) = (self.runner(candidate), vec![0.0; self.rooms.len()]);
        let (mut misses, mut tried) = (Vec::new(), 0);
        while let batch = Vec::from_iter(scenarios.by_ref().take(BATCH))
            && !batch.is_empty()
        {
            let outcomes =
                batch.chunks(BATCH / 4).in_parallel(|it| runner.outcomes_within(it, &no_rooms));
            tried += batch.len();
            for (outcome, scenario) in outcomes.flatten().zip(batch) {
                let run = Run::new(&scenario, &outcome, self.standard);
                let is_miss = run.violation > 0.0 || run.regret > tolerated;
                misses.extend(is_miss.then_some(Miss { scenario, run, outcome }));
            }
            if misses.len() > 4 * COUNTEREXAMPLES
                || self.spent() > until
                || self.problem.watch.is_past(1.0)
            {
                break;
            }
        }
        let badness = |it: &Miss| (it.run.violation, it.run.regret);
        misses.order_by(|a, b| {
            badness(b).0.total_cmp(&badness(a).0).then(badness(b).1.total_cmp(&badness(a).1))
        });
        (misses, tried)
    }

    /// Notes the worst failures as suspects, and returns the few misses that are worth their place among the
    /// scenarios. Those at one limit mostly share one cause, as do those that only cost more.
    pub fn pick(&mut self, misses: Vec<Miss>) -> Vec<Miss> {
        let (mut picks, most) =
            (Vec::<Miss>::new(), self.settings().counterexamples_per_limit as usize);
        for miss in misses {
            let limit = |it: &Miss| it.outcome.worst_limit.filter(|_| it.run.violation > 0.0);
            let alike = picks.iter().filter(|it| limit(it) == limit(&miss)).count();
            picks.extend((alike < most && picks.len() < COUNTEREXAMPLES).then_some(miss));
        }
        for miss in picks.iter().filter(|it| it.run.violation > 0.0) {
            self.suspects.extend(self.as_suspect(&miss.scenario));
        }
        picks
    }

    /// Notes the worst run behind a `score` as a suspect, if it passes a limit.
    pub fn suspect(&mut self, score: &Score) {
        let culprit =
            score.culprit().filter(|_| !score.is_safe()).and_then(|it| self.scenarios.get(it));
        self.suspects.extend(culprit.and_then(|it| self.as_suspect(it)));
    }

    /// `None` where a failure proves nothing about the declared plant, as when its inputs were overstated.
    fn as_suspect(&self, scenario: &Scenario) -> Option<(Start, Luck)> {
        let is_fair = scenario.variant == Variant::Declared && !self.problem.model.is_uncertain();
        is_fair
            .then(|| (scenario.start.clone(), scenario.luck.clone()))
            .filter(|it| !self.suspects.contains(it))
    }

    /// The runs in which an adversary makes `candidate` fail, within about `steps` and with the inputs
    /// overstated by `factor`. It goes on from where it last left off.
    pub fn worst_cases(
        &mut self,
        candidate: &T::Candidate,
        steps: u64,
        factor: f64,
    ) -> Vec<Scenario> {
        let problem = self.problem;
        if !problem.model.is_uncertain() {
            return Vec::new();
        }
        let controller = self.template.controller(candidate, problem.plant, Shake::None);
        let share = problem.options.run.robust.unwrap_or(0.0);
        let adversary = hostile(
            Adversary::new(problem.plant, Some(&controller), problem.objective, share),
            factor,
        );
        let leads = Vec::from_iter(self.close_calls.iter().map(|probe| adversary.fitted(probe)));
        let (weight, rng) =
            (6 + problem.model.variables.len() as u64, &mut self.rng(Stream::Falsifier));
        let findings =
            adversary.search(&leads, steps * 10 / weight, rng, || problem.watch.is_past(1.0));
        self.spend(findings.steps * weight / 8);
        self.close_calls = findings.troubles.iter().map(|trouble| trouble.probe.clone()).collect();
        let scenario = |Trouble { probe, time, .. }: &Trouble| {
            self.watched(probe.start.clone(), probe.luck.clone(), time + 0.5 * adversary.lap())
        };
        let failures = findings.failures().filter(|it| !is_doomed(problem, &it.probe.start));
        let mut scenarios = Vec::from_iter(failures.map(scenario));
        scenarios.dedup_by(|a, b| a.start == b.start && a.luck == b.luck);
        scenarios.truncate(COUNTEREXAMPLES);
        scenarios
    }

    /// Tries fresh starts, the worst that the uncertain inputs can do, and all of a record. Returns whether
    /// any of that failed.
    pub fn falsify(&mut self, candidate: &T::Candidate, effort: f64) -> bool {
        if !self.problem.has_limits() {
            return false;
        }
        let steps = (effort * ATTACK_STEPS as f64) as u64;
        let mut scenarios = self.worst_cases(candidate, steps, OVERSTATEMENTS.1);
        if self.problem.plant.setup.sample_time.is_some() {
            let late =
                Vec::from_iter(scenarios.iter().map(|it| Scenario { is_late: true, ..it.clone() }));
            scenarios.extend(late);
        }
        scenarios.extend(self.record.iter().flat_map(|&record| self.stretches(record)));
        scenarios.extend(self.fresh_starts(effort));
        self.learn(candidate, scenarios)
    }

    /// Most faults show in the start-up, and the others in any long run, so only a few runs are long.
    fn fresh_starts(&self, effort: f64) -> Vec<Scenario> {
        let rng = &mut self.rng(Stream::Falsifier);
        let (count, stream) =
            ((effort * self.settings().falsifying_starts) as usize, rng.u64(..1 << 48));
        let mut starts = Sample::with_params(self.problem.model, count, rng.u64(..), stream).starts;
        rng.shuffle(&mut starts);
        let scenario = |(index, start)| {
            let until = self.horizon() * if index < count / ABREAST { 2.0 } else { 0.2 };
            Scenario {
                is_late: true,
                ..self.watched(start, Luck::Drawn(stream + index as u64), until)
            }
        };
        starts.into_iter().take(2 * count).enumerate().map(scenario).collect()
    }

    /// They overlap by half, so that each part of the record is also met after a start-up.
    fn stretches(&self, record: Record) -> Vec<Scenario> {
        let (length, stream) = (self.horizon(), self.rng(Stream::Falsifier).u64(..));
        let stretch = |index: usize| {
            let (start, from) = (Start::middle(record.problem.model), 0.5 * length * index as f64);
            Scenario { is_late: true, ..self.stretch(record, start, (from, length), stream) }
        };
        let count = (2.0 * record.history.span / length).ceil() as usize;
        (0..count.max(2) - 1).map(stretch).collect()
    }

    /// Adds the worst failures among the `scenarios` to the training, and keeps more room from the limits that
    /// they pass. Returns whether there are any.
    pub fn learn(&mut self, candidate: &T::Candidate, scenarios: Vec<Scenario>) -> bool {
        let misses = self.screen(candidate, scenarios.into_iter(), f64::INFINITY, u64::MAX).0;
        let picks = self.pick(misses);
        if picks.is_empty() {
            return false;
        }
        let (is_safe, horizon) = (self.score(candidate).is_safe(), self.horizon());
        let (least, mut widened) = (self.least_margins(candidate), Vec::new());
        for Miss { mut scenario, outcome, .. } in picks {
            let is_uncertain = self.problem_of(scenario.variant).model.is_uncertain();
            let time = outcome.failed_at.unwrap_or(outcome.time);
            if let Some(limit) = outcome.worst_limit.filter(|it| is_safe && !widened.contains(it)) {
                // A late failure of a certain plant hangs on how the actuators' phases happen to meet, and
                // would not recur in that run with other numbers. Only room guards against its like.
                let is_late = time > 0.2 * horizon && !is_uncertain;
                let (room, share) =
                    if is_late { (least[limit], 1.5) } else { (self.rooms[limit], 0.3) };
                self.rooms[limit] =
                    room + share * (-outcome.margins[limit]).min(ADDED_ROOM.1) + ADDED_ROOM.0;
                widened.push(limit);
            }
            if !is_uncertain {
                scenario.end_at(outcome.horizon.min(time + 0.1 * horizon));
            }
            self.scenarios.extend((is_uncertain || time <= horizon).then_some(scenario));
        }
        let first = self.scenarios.partition_point(|it| it.role == Role::Nominal);
        let kept =
            self.scenarios.len().saturating_sub(self.settings().most_counterexamples as usize);
        self.scenarios.drain(first..kept.max(first));
        true
    }

    /// Per limit: how close the nominal runs come to it.
    fn least_margins(&self, candidate: &T::Candidate) -> Vec<f64> {
        let mut least = vec![f64::MAX; self.rooms.len()];
        let nominal = self.scenarios.iter().filter(|it| it.role == Role::Nominal);
        for outcome in self.runner(candidate).outcomes_within(nominal, &least.clone()) {
            least.iter_mut().zip(outcome.margins).for_each(|(all, own)| *all = own.min(*all));
        }
        least
    }
}
