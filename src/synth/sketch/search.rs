//! Rounds of tuning for the numbers of one sketch.

use super::numbers::Numbers;
use crate::number::count;
use crate::synth::evaluate::{Evaluator, Record, Score, Scored};
use crate::synth::problem::Problem;
use crate::synth::search::Repair;
use crate::synth::settings::TIME_SHARES;

/// The halvings that find how far a number can go back.
const PULL_BACKS: usize = 5;

pub struct Search<'a> {
    pub evaluator: Evaluator<'a, Numbers<'a>>,
    values: Vec<f64>,
    /// The places of the numbers that some guard depends on.
    open: Vec<usize>,
    /// For one round.
    work: f64,
}

impl<'a> Search<'a> {
    pub fn new(
        numbers: &'a Numbers<'a>,
        problem: &'a Problem<'a>,
        record: Option<Record<'a>>,
    ) -> Search<'a> {
        let (values, parts) = (numbers.as_written(), problem.model.part_count());
        let open = Vec::from_iter((0..values.len()).filter(|&at| numbers.strides[at] > 0.0));
        // A step costs more with each number, and so many more are needed.
        let growth = (open.len() as f64 / 4.0).max(1.0) * (parts as f64 / 4.0).max(1.0);
        let work =
            problem.options.settings.sketch_work * growth * f64::from(1 << problem.options.depth);
        let mut evaluator = Evaluator::with_training(numbers, problem, record, parts);
        // A user's logic may trap a few of the starts.
        evaluator.use_more_starts();
        Search { evaluator, values, open, work }
    }

    /// Each round has fresh scenarios. Unless the last has gained much, they are longer, and the steps shorter.
    pub fn optimize(&mut self) {
        let (settings, watch) = (self.evaluator.settings(), self.evaluator.problem.watch);
        if self.open.is_empty() {
            return;
        }
        self.evaluator.roughen(&self.values);
        self.work *= self.evaluator.calibrate(&self.values).sqrt();
        // Where each run must be long, the work grows so that enough candidates are still tried.
        let before = self.evaluator.spent();
        self.evaluator.score(&self.values);
        let needed = settings.sketch_candidates
            * (self.open.len() as u64 * (self.evaluator.spent() - before)) as f64;
        self.work = needed.clamp(self.work, settings.most_effort * self.work);
        let (mut step, mut effort, mut left) = (settings.sketch_step, 1.0, settings.sketch_rounds);
        while left > 0.0 && !watch.is_past(TIME_SHARES.0) {
            watch.report("tuning", 1.0 - left / settings.sketch_rounds);
            self.evaluator.falsify(&self.values, 0.25);
            let (score, is_first) = (self.round(step, effort), left == settings.sketch_rounds);
            let score = if is_first { self.explore(score) } else { score };
            self.note("tuning", &score);
            left -= 1.0;
            match score.violation > 0.0 {
                true => step /= settings.sketch_cooling,
                false if score.loss < -settings.sketch_leap => left += 0.5,
                false => {
                    (step, effort) =
                        (step * settings.sketch_cooling, effort * settings.sketch_patience)
                }
            }
        }
        // Only the exact simulator tells how close to a limit a number may go.
        if self.evaluator.be_strict() && !watch.is_past(TIME_SHARES.0) {
            let (numbers, open) = (self.evaluator.template, &self.open);
            let moved = |from: &Vec<f64>, strides: &[f64]| Some(numbers.moved(from, open, strides));
            let (step, budget) = (
                settings.sketch_cooling * settings.sketch_step,
                (settings.sketch_patience, 2 * self.work as u64),
            );
            let polished =
                self.evaluator.polish(self.values.clone(), (open.len(), &moved), step, budget);
            self.note("polish", &polished.score);
            self.values = polished.candidate;
        }
    }

    /// Searches from other starts too. The user's own numbers say what was meant, so a result that is far from
    /// them must be clearly better.
    fn explore(&mut self, mut score: Score) -> Score {
        let (numbers, settings) = (self.evaluator.template, self.evaluator.settings());
        let rng = &mut self.evaluator.problem.rng(&[0, 1]);
        for _ in 0..(settings.sketch_restarts as usize) << self.evaluator.problem.options.depth {
            if self.evaluator.problem.watch.is_past(TIME_SHARES.0) {
                break;
            }
            self.evaluator.renew(&self.values, 1.0);
            let draws = (0..4 * self.open.len().min(10)).map(|_| numbers.scattered(rng));
            let Some(start) = self.evaluator.best(draws.collect()) else { break };
            let found = self.search_from(
                start.candidate,
                settings.sketch_step,
                settings.sketch_restart_share * self.work,
            );
            let Scored { candidate: values, score: own } =
                self.evaluator.confirm(&self.values, found, 1.0, settings.sketch_leap);
            if values != self.values {
                (self.values, score) = (values, own);
            }
        }
        score
    }

    fn round(&mut self, step: f64, effort: f64) -> Score {
        self.evaluator.renew(&self.values, effort);
        let rivals = self.search_from(self.values.clone(), step, self.work * effort.sqrt());
        let Scored { candidate: values, score } =
            self.evaluator.confirm(&self.values, rivals, effort.sqrt(), 0.0);
        self.values = values;
        score
    }

    fn search_from(&self, start: Vec<f64>, step: f64, work: f64) -> Vec<Vec<f64>> {
        let moved = |from: &Vec<f64>, strides: &[f64]| {
            Some(self.evaluator.template.moved(from, &self.open, strides))
        };
        self.evaluator.tune(start, self.open.len(), &moved, step, work as u64)
    }

    /// The plainest value for one number that adds at most `allowance` to the loss. One that makes no
    /// difference, such as a backstop, goes back towards the user's value as far as that stays so.
    fn round_one(&self, values: &mut Vec<f64>, at: usize, score: &mut Score, allowance: f64) {
        let (numbers, base) = (self.evaluator.template, score.clone());
        let mut with = |value: f64| {
            values[at] = value;
            self.evaluator.score(values)
        };
        let is_same = |it: &Score| (it.cost, it.violation) == (base.cost, base.violation);
        let (own, mut exact) = (numbers.as_written()[at], self.values[at]);
        if exact != own && is_same(&with(exact + 0.02 * (own - exact))) {
            let mut too_far = own;
            for _ in 0..PULL_BACKS {
                let middle = exact.midpoint(too_far);
                *(if is_same(&with(middle)) { &mut exact } else { &mut too_far }) = middle;
            }
        }
        let fits = |rounded: f64| {
            let new = if rounded == self.values[at] { base.clone() } else { with(rounded) };
            let strays = is_same(&new)
                && (rounded - own).abs() > (exact - own).abs() + 0.05 * numbers.strides[at];
            (new.loss <= base.loss + allowance && new.violation <= base.violation && !strays)
                .then_some((rounded, new))
        };
        (values[at], *score) = numbers
            .roundings(at, exact)
            .into_iter()
            .find_map(fits)
            .unwrap_or((self.values[at], base.clone()));
    }

    fn note(&self, stage: &'static str, score: &Score) {
        self.evaluator.note(stage, count(self.open.len(), "number", "numbers"), score);
    }
}

impl<'a> Repair<'a, Numbers<'a>> for Search<'a> {
    fn evaluator(&mut self) -> &mut Evaluator<'a, Numbers<'a>> {
        &mut self.evaluator
    }

    fn finalist(&mut self) -> Scored<Vec<f64>> {
        let (settings, watch, mut values) =
            (self.evaluator.settings(), self.evaluator.problem.watch, self.values.clone());
        let mut score = self.evaluator.renew(&values, settings.hold_out_effort);
        let allowance = settings.rounding_loss / (self.open.len() as f64).sqrt();
        for &at in self.open.iter().take_while(|_| !watch.is_past(TIME_SHARES.1)) {
            self.round_one(&mut values, at, &mut score, allowance);
        }
        Scored { candidate: values, score }
    }

    fn repair(&mut self, is_stuck: bool) {
        let settings = self.evaluator.settings();
        self.evaluator.problem.watch.report("repair", 0.0);
        let share =
            if is_stuck { 1.0 / settings.sketch_cooling } else { settings.sketch_cooling.powi(2) };
        let score = self.round(share * settings.sketch_step, settings.sketch_patience);
        self.note("repair", &score);
    }
}
