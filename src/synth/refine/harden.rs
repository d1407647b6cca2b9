//! Makes a policy safe in the worst case, by turns with an adversary (counterexample-guided synthesis:
//! Solar-Lezama et al., ASPLOS 2006). Each turn moves the one number that buys safety most cheaply.

use super::visits::{Visit, visits_of};
use super::{Candidate, Refiner};
use crate::parallel::Tasks;
use crate::sorting::Sort;
use crate::synth::evaluate::Case;
use crate::synth::policy::{Frame, Policy, Table};
use crate::synth::settings::*;

impl Refiner<'_> {
    /// Ends when an attack of full length finds nothing, or when nothing more helps.
    pub fn harden(&mut self, mut best: Candidate) -> Candidate {
        let until = self.evaluator.spent() + HARDENING_WORK;
        self.evaluator.price_of_breach = PRICES_OF_BREACH.last().copied();
        best.score = self.evaluator.score(&best.policy, None);
        while self.evaluator.spent() < until && !self.task.problem.watch.is_past(TIME_SHARES.1) {
            if best.score.severity == 0.0 {
                let mut attack = |steps, excess| {
                    self.evaluator.learn_attacks(&best.policy, steps, excess, &mut self.rng)
                };
                if !attack(ATTACK_STEPS / 10, OVERSTATEMENTS.1)
                    && !attack(ATTACK_STEPS, OVERSTATEMENTS.1)
                {
                    break;
                }
                attack(ATTACK_STEPS / 10, OVERSTATEMENTS.0);
                best.score = self.evaluator.score(&best.policy, None);
            }
            let before = best.score.severity;
            best = match self.cheapest_step(&best, false) {
                Some(safer) => safer,
                None => self.improve(
                    Candidate { rested_at: None, ..best },
                    self.after(REPAIR_SHARE).min(until),
                ),
            };
            if best.score.severity >= before {
                break;
            }
        }
        best
    }

    /// Takes such steps for as long as they are worth their price.
    pub(super) fn step_back(&mut self, mut best: Candidate, until: u64) -> Candidate {
        while best.score.harm() > 0.0
            && !self.must_stop(until)
            && let Some(safer) = self.cheapest_step(&best, true)
        {
            best = safer;
        }
        best
    }

    /// The change to one number that does most for safety in one of the worst cases, for what it costs.
    fn cheapest_step(&mut self, parent: &Candidate, with_drills: bool) -> Option<Candidate> {
        let (evaluator, cases) = (&self.evaluator, &self.evaluator.cases);
        let mut harmed = evaluator.harms(&parent.policy, |case| with_drills || !case.is_drill);
        // A short case is quicker to try things on.
        let is_long = |index: usize| cases[index].target.is_some();
        harmed.order_by(|a, b| is_long(a.1).cmp(&is_long(b.1)).then(b.0.total_cmp(&a.0)));
        let harm = |it: &Candidate| if with_drills { it.score.harm() } else { it.score.severity };
        let gain = |child: &Candidate| harm(parent) - harm(child);
        let step = |(harm, turn): (f64, usize)| {
            let cheapest = |case: &Case| {
                let try_out = |policy| self.try_out(Candidate { policy, ..parent.clone() }, None);
                let tried =
                    self.remedies(parent, case, turn).into_iter().in_parallel(try_out).flatten();
                let is_safer = |child: &Candidate| {
                    gain(child) > 0.2 * harm
                        && (!with_drills || child.score.beats(&parent.score, 0.0))
                };
                let rise = |child: &Candidate| {
                    (child.score.loss() - parent.score.loss() + gain(child)).max(0.0)
                };
                let priced = |child| ((rise(&child) + NOTABLE_GAIN) * harm / gain(&child), child);
                tried
                    .filter(is_safer)
                    .map(priced)
                    .collect::<Vec<_>>()
                    .into_iter()
                    .min_by(|a, b| a.0.total_cmp(&b.0))
            };
            let ending = evaluator.ending(&parent.policy, &cases[turn], turn);
            let direct = ending.as_ref().and_then(cheapest);
            let is_cheap = direct.as_ref().is_some_and(|direct| direct.0 < PRICE_OF_A_DETOUR);
            let other = if is_cheap { None } else { cheapest(&cases[turn]) };
            match (direct, other) {
                (Some(direct), Some(other)) if other.0 + PRICE_OF_A_DETOUR < direct.0 => {
                    Some((other.1, None))
                }
                (Some(direct), _) => Some((direct.1, ending)),
                (None, other) => Some((other?.1, None)),
            }
        };
        let (safer, ending) = harmed.into_iter().take(COUNTEREXAMPLES).find_map(step)?;
        // As a drill, it keeps later tuning from undoing the step.
        let mended =
            ending.filter(|it| (0..2).all(|turn| evaluator.harm(&safer.policy, it, turn) == 0.0));
        self.evaluator.cases.extend(mended.map(|ending| Case { is_drill: true, ..ending }));
        Some(safer)
    }

    /// The least move along each line that undoes the harm in one case, or most of it. Only those
    /// that cost least in one random run are returned.
    fn remedies(&self, parent: &Candidate, case: &Case, turn: usize) -> Vec<Policy> {
        let harm = self.evaluator.harm(&parent.policy, case, turn);
        let (evaluator, frame) = (&self.evaluator, &self.task.frame);
        let along = |(line, way): (&Line, f64)| {
            let harm_at = |step: f64| evaluator.harm(&line.at(way * step, frame), case, turn);
            // Most numbers have no say in it, as two long steps show.
            [0.1, 1.0].into_iter().any(|step| harm_at(step) < 0.9 * harm).then_some(())?;
            let (mut least, mut step) = ((harm, 0.0), LAST_STEP);
            while step < 3.0 && least.0 > 0.0 {
                let harm = harm_at(step);
                least = if harm < 0.9 * least.0 { (harm, step) } else { least };
                step *= 2.0;
            }
            let Candidate { policy, .. } = self
                .prepared(Candidate { policy: line.at(way * least.1, frame), ..parent.clone() })?;
            Some((evaluator.rough_loss(&policy) + least.0, policy))
        };
        let lines = self.lines(parent, case);
        let ways: Vec<_> = lines.iter().flat_map(|line| [(line, 1.0), (line, -1.0)]).collect();
        let mut found: Vec<(f64, Policy)> = ways.into_iter().in_parallel(along).flatten().collect();
        found.order_by(|a, b| a.0.total_cmp(&b.0));
        found.into_iter().take(REMEDIES).map(|remedy| remedy.1).collect()
    }

    /// Each number; and each level that timed the last switches before the harm in `case`, for only
    /// the part of its row up to that moment, from a little before it, or between the two.
    fn lines(&self, parent: &Candidate, case: &Case) -> Vec<Line> {
        let (frame, policy) = (&self.task.frame, &parent.policy);
        let mut lines: Vec<Line> = (0..policy.numbers(frame).len())
            .map(|index| Line::Number(policy.clone(), index))
            .collect();
        let visits = visits_of(&self.evaluator, policy, case, &mut self.task.rng(&[]));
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
