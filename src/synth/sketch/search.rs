//! Rounds of tuning for the numbers of one sketch.

use super::numbers::Numbers;
use crate::diagnostic::Diagnostics;
use crate::model::{Logic, Model};
use crate::number::{count, significant};
use crate::synth::problem::Problem;
use crate::synth::settings::TIME_SHARES;
use crate::synth::tuning::{Evaluator, Record, Repair, Score};

pub struct Search<'a> {
    evaluator: Evaluator<'a, Numbers<'a>>,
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
        Search { evaluator: Evaluator::new(numbers, problem, record, parts), values, open, work }
    }

    /// Each round has fresh scenarios. Unless the last has gained much, they are longer, and the steps shorter.
    pub fn optimize(&mut self) {
        let (settings, watch) = (self.evaluator.settings(), self.evaluator.problem.watch);
        if self.open.is_empty() {
            return;
        }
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
            let score = self.round(step, effort);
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
    }

    /// Evolution finds what takes several numbers at once, and compass search what is near.
    fn round(&mut self, step: f64, effort: f64) -> Score {
        self.evaluator.renew(&self.values, effort);
        let (numbers, mut rivals) = (self.evaluator.template, vec![self.values.clone()]);
        let groups = self.open.len().div_ceil(Evaluator::<Numbers>::MOST_DIRECTIONS).max(1);
        let work = (self.work * effort.sqrt()) as u64;
        for places in self.open.chunks(self.open.len().div_ceil(groups).max(1)) {
            let moved = |strides: &[f64]| numbers.moved(&rivals[0], places, strides);
            rivals = self.evaluator.evolve(places.len(), &moved, step, work / groups as u64).into();
        }
        let best = rivals.last().expect("evolution gives its best last").clone();
        let moved = |strides: &[f64]| numbers.moved(&best, &self.open, strides);
        let share = self.evaluator.settings().sketch_polling;
        rivals.push(self.evaluator.poll(
            self.open.len(),
            &moved,
            step,
            (share * work as f64) as u64,
        ));
        let (values, score) = self.evaluator.confirm(&self.values, rivals, effort.sqrt());
        self.values = values;
        score
    }

    /// In the scenarios that are known so far.
    pub fn fails(&mut self, values: &Vec<f64>) -> bool {
        self.evaluator.passes_a_limit(values)
    }

    fn note(&self, stage: &'static str, score: &Score) {
        let problem = self.evaluator.problem;
        let finding = format!(
            "{}{}, costs about {}",
            count(self.open.len(), "number", "numbers"),
            if score.violation > 0.0 { ", passes a limit" } else { "" },
            problem.model.cost_text(significant(score.cost, 4).parse().unwrap_or(score.cost)),
        );
        problem.watch.note(stage, finding);
    }
}

impl<'a> Repair<'a, Numbers<'a>> for Search<'a> {
    fn evaluator(&mut self) -> &mut Evaluator<'a, Numbers<'a>> {
        &mut self.evaluator
    }

    /// Each number in turn takes the plainest value that costs next to nothing.
    fn finalist(&mut self) -> (Vec<f64>, bool) {
        let (numbers, mut values) = (self.evaluator.template, self.values.clone());
        let mut score = self.evaluator.renew(&values, self.evaluator.settings().hold_out_effort);
        let allowance = self.evaluator.settings().rounding_loss / (self.open.len() as f64).sqrt();
        for &at in &self.open {
            let (exact, is_late) =
                (values[at], self.evaluator.problem.watch.is_past(TIME_SHARES.1));
            for rounded in numbers.roundings(at, exact) {
                values[at] = rounded;
                if rounded == exact {
                    break;
                }
                let own = (!is_late).then(|| self.evaluator.score(&values));
                if let Some(own) = own.filter(|it| {
                    it.loss <= score.loss + allowance && it.violation <= score.violation
                }) {
                    score = own;
                    break;
                }
            }
        }
        let is_in_order = numbers.is_in_order(&values);
        (if is_in_order { values } else { self.values.clone() }, score.violation == 0.0)
    }

    fn logic(&self, model: &Model, values: &Vec<f64>) -> Result<Logic, Diagnostics> {
        self.evaluator.template.logic(model, values)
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
