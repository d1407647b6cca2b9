//! Makes a policy safe in the worst case, by turns with an adversary. Each turn moves the one number that
//! buys safety most cheaply.

use super::visits::Visit;
use super::{Candidate, Design, Refiner};
use crate::parallel::Tasks;
use crate::sim::{Effort, Event, Start};
use crate::sorting::Sort;
use crate::synth::evaluate::{Role, Run, Scenario, Score, Shake, Standard, Variant};
use crate::synth::policy::{Frame, Policy, Table};
use crate::synth::settings::*;

impl Refiner<'_> {
    /// What a run of the declared plant adds to the loss by passing a limit.
    pub(super) fn harm(&self, scenario: &Scenario, run: &Run) -> f64 {
        match (scenario.variant, self.evaluator.standard) {
            (Variant::Declared, Standard::Priced(price)) if run.role.is_hard() => {
                price * run.violation
            }
            (Variant::Declared, _) => run.harm(self.evaluator.settings()),
            _ => 0.0,
        }
    }

    /// The sum of that, over the runs in which the limits must be kept or `with_upsets` too.
    pub(super) fn total_harm(&self, score: &Score, with_upsets: bool) -> f64 {
        let runs = self.evaluator.scenarios.iter().zip(score.runs.iter());
        runs.filter(|it| with_upsets || it.0.role.is_hard()).map(|it| self.harm(it.0, it.1)).sum()
    }

    fn harm_in(&self, design: &Design, scenario: &Scenario) -> f64 {
        self.harm(scenario, &self.evaluator.runner(design).run(scenario).0)
    }

    /// Ends when an attack of full length finds nothing, or when nothing more helps.
    pub fn harden(&mut self, mut best: Candidate) -> Candidate {
        let until = self.evaluator.spent() + HARDENING_WORK;
        self.evaluator.standard = Standard::Priced(PRICES_OF_VIOLATION[3]);
        best.score = self.evaluator.score(&best);
        while !self.must_stop(until) {
            if best.score.is_safe() {
                let mut attack = |steps, excess| self.learn_attacks(&best, steps, excess);
                if !attack(ATTACK_STEPS / 10, OVERSTATEMENTS.1)
                    && !attack(ATTACK_STEPS, OVERSTATEMENTS.1)
                {
                    break;
                }
                attack(ATTACK_STEPS / 10, OVERSTATEMENTS.0);
                best.score = self.evaluator.score(&best);
            }
            let before = best.score.violation;
            best = match self.cheapest_step(&best, false) {
                Some(safer) => safer,
                None => {
                    best.rested_at = None;
                    self.improve(best, self.after(REPAIR_SHARE).min(until))
                }
            };
            if best.score.violation >= before {
                break;
            }
        }
        best
    }

    /// Takes such steps for as long as they are worth their price.
    pub(super) fn step_back(&mut self, mut best: Candidate, until: u64) -> Candidate {
        while self.total_harm(&best.score, true) > 0.0
            && !self.must_stop(until)
            && let Some(safer) = self.cheapest_step(&best, true)
        {
            best = safer;
        }
        best
    }

    /// The change to one number that does most for safety in one of the worst runs, for what it costs.
    fn cheapest_step(&mut self, parent: &Candidate, with_upsets: bool) -> Option<Candidate> {
        let runs = self.evaluator.scenarios.iter().zip(parent.score.runs.iter());
        let harms = runs
            .filter(|it| with_upsets || it.0.role.is_hard())
            .map(|it| (self.harm(it.0, it.1), it.0));
        let mut harmed = Vec::from_iter(harms.filter(|it| it.0 > 0.0));
        // A short run is quicker to try things on.
        harmed.order_by(|a, b| {
            a.1.target.is_some().cmp(&b.1.target.is_some()).then(b.0.total_cmp(&a.0))
        });
        let before = self.total_harm(&parent.score, with_upsets);
        let gain = |child: &Candidate| before - self.total_harm(&child.score, with_upsets);
        let step = |(harm, scenario): (f64, &Scenario)| {
            let cheapest = |scenario: &Scenario| {
                let tried = self.evaluator.scores_of(self.remedies(parent, scenario));
                let is_safer = |child: &Candidate| {
                    gain(child) > 0.2 * harm
                        && (!with_upsets || child.score.beats(&parent.score, 0.0))
                };
                let rise = |child: &Candidate| {
                    (child.score.loss - parent.score.loss + gain(child)).max(0.0)
                };
                let priced = |child| ((rise(&child) + NOTABLE_GAIN) * harm / gain(&child), child);
                tried.filter(is_safer).map(priced).min_by(|a, b| a.0.total_cmp(&b.0))
            };
            let ending = self.ending(parent, scenario);
            let direct = ending.as_ref().and_then(cheapest);
            let is_cheap = direct.as_ref().is_some_and(|direct| direct.0 < PRICE_OF_A_DETOUR);
            let other = if is_cheap { None } else { cheapest(scenario) };
            match (direct, other) {
                (Some(direct), Some(other)) if other.0 + PRICE_OF_A_DETOUR < direct.0 => {
                    Some((other.1, None))
                }
                (Some(direct), _) => Some((direct.1, ending)),
                (None, other) => Some((other?.1, None)),
            }
        };
        let (mut safer, ending) = harmed.into_iter().take(COUNTEREXAMPLES).find_map(step)?;
        // As an upset, it keeps later tuning from undoing the step.
        let is_mended = |it: &Scenario| {
            (0..2).all(|turn| {
                self.harm_in(&safer, &Scenario { shake: Shake::in_turn(turn), ..it.clone() }) == 0.0
            })
        };
        if let Some(ending) = ending.filter(is_mended) {
            self.add(vec![Scenario { role: Role::Upset, weight: HOSTILE_UPSET_WEIGHT, ..ending }]);
            safer.score = self.evaluator.score(&safer);
        }
        Some(safer)
    }

    /// The end of a run that passes a limit: from the start of the last stay that the policy ended.
    fn ending(&self, design: &Design, scenario: &Scenario) -> Option<Scenario> {
        let (plant, runner) = (self.task.problem.plant, self.evaluator.runner(design));
        let (mut sim, mut entries) =
            (scenario.simulator(plant, runner.controller(scenario)), [None, None]);
        let fault = sim.run_until(scenario.until()?, Effort::THOROUGH.patience, |sim, event| {
            if let Event::Switched(switch) = event
                && !plant.model.switches[switch].is_given
            {
                let state = sim.state()[..scenario.start.state.len()].to_vec();
                entries = [entries[1].take(), Some((sim.time, Start { mode: sim.mode, state }))];
            }
        });
        let (from, start) =
            entries[0].take().filter(|_| fault.is_some() && !plant.model.has_chance_switches())?;
        let role = if scenario.role.is_hard() { Role::Safety } else { Role::Upset };
        let mut ending =
            Scenario { start, from, dwell: 0.0, role, target: None, ..scenario.clone() };
        ending.end_at(sim.time + 0.25 * self.task.lap);
        Some(ending)
    }

    /// The least move along each line that undoes the harm in one scenario, or most of it. Only those
    /// that cost least in one random run are returned.
    fn remedies(&self, parent: &Design, scenario: &Scenario) -> Vec<Design> {
        let (harm, frame) = (self.harm_in(parent, scenario), &self.task.frame);
        let nominal = self.evaluator.scenarios.iter().find(|it| it.role == Role::Nominal);
        let along = |(line, way): (&Line, f64)| {
            let harm_at =
                |step: f64| self.harm_in(&parent.with(line.at(way * step, frame)), scenario);
            // Most numbers have no say in it, as two long steps show.
            [0.1, 1.0].into_iter().any(|step| harm_at(step) < 0.9 * harm).then_some(())?;
            let (mut least, mut step) = ((harm, 0.0), LAST_STEP);
            while step < 3.0 && least.0 > 0.0 {
                let harm = harm_at(step);
                least = if harm < 0.9 * least.0 { (harm, step) } else { least };
                step *= 2.0;
            }
            let remedy = self.varied(parent, line.at(way * least.1, frame))?;
            let regret = nominal.map_or(0.0, |it| self.evaluator.runner(&remedy).run(it).0.regret);
            Some((regret + remedy.price_of_size() + least.0, remedy))
        };
        let lines = self.lines(parent, scenario);
        let ways: Vec<_> = lines.iter().flat_map(|line| [(line, 1.0), (line, -1.0)]).collect();
        let mut found: Vec<(f64, Design)> = ways.into_iter().in_parallel(along).flatten().collect();
        found.order_by(|a, b| a.0.total_cmp(&b.0));
        found.into_iter().take(REMEDIES).map(|remedy| remedy.1).collect()
    }

    /// Each number; and each level that timed the last switches before the harm in `scenario`, for only
    /// the part of its row up to that moment, from a little before it, or between the two.
    fn lines(&self, parent: &Design, scenario: &Scenario) -> Vec<Line> {
        let (frame, policy) = (&self.task.frame, &parent.policy);
        let mut lines: Vec<Line> = (0..policy.numbers(frame).len())
            .map(|index| Line::Number(policy.clone(), index))
            .collect();
        let visits = self.visits(parent, scenario, &mut self.task.rng(&[]));
        let switches = visits.iter().rev().filter(|visit| visit.switch.is_some()).take(2);
        for Visit { mode, point, .. } in switches.chain(visits.last()) {
            let clauses = policy
                .clauses
                .iter()
                .enumerate()
                .filter(|it| self.task.problem.model.switches[it.1.switch].from == *mode);
            for (clause, test) in
                clauses.flat_map(|(at, it)| (0..it.tests.len()).map(move |test| (at, test)))
            {
                let old = &policy.clauses[clause].tests[test];
                for &(axis, _) in frame.axes.iter().filter(|axis| axis.0 != old.form.lead) {
                    let ends = [-0.5, 0.02].map(|share| point[axis] + share * frame.scales[axis]);
                    for ends in [&ends[..1], &ends[1..], &ends] {
                        let split = |level: Table, &end| Some(level.split(axis, end, frame)?.0);
                        let Some(level) = ends.iter().try_fold(old.level.clone(), split) else {
                            continue;
                        };
                        let (row, mut split) = (level.locate(point[axis]).0, policy.clone());
                        split.clauses[clause].tests[test].level = level;
                        lines.push(Line::Row(split, clause, test, row));
                    }
                }
            }
        }
        lines
    }
}

/// A policy with one thing to vary: the number at an index, or one level by its clause, test and row.
enum Line {
    Number(Policy, usize),
    Row(Policy, usize, usize, usize),
}

impl Line {
    /// `step` is in scales.
    fn at(&self, step: f64, frame: &Frame) -> Policy {
        match *self {
            Line::Number(ref policy, index) => policy.nudged(frame, index, step),
            Line::Row(ref policy, clause, test, row) => {
                let mut policy = policy.clone();
                let test = &mut policy.clauses[clause].tests[test];
                test.level.rows[row].1 += step * test.form.scale(frame);
                policy
            }
        }
    }
}
