//! Falsifies and repairs a candidate until runs that nothing was tuned on show no failure.

use super::Measured;
use crate::diagnostic::Diagnostics;
use crate::model::Model;
use crate::number::count;
use crate::sim::{ClosedLoop, Trial};
use crate::synth::evaluate::{Evaluator, Scored, Template};
use crate::synth::settings::TIME_SHARES;

/// A repair is futile if it leaves more than this share of the violation.
const PROGRESS: f64 = 0.7;

/// A search that has a best candidate, and can change it when that turns out to fail.
pub trait Repair<'a, T: Template + 'a> {
    fn evaluator(&mut self) -> &mut Evaluator<'a, T>;

    /// Its best candidate, with short numbers.
    fn finalist(&mut self) -> Scored<T::Candidate>;

    /// Seeks scenarios that call for a repair, and returns whether it has added any.
    fn falsify(&mut self, finalist: &Scored<T::Candidate>) -> bool {
        self.evaluator().falsify(finalist, 1.0)
    }

    /// The same among the runs that have measured it.
    fn learn(&mut self, finalist: &Scored<T::Candidate>, trials: &[Trial]) -> bool {
        let evaluator = self.evaluator();
        let failed = trials.iter().filter(|trial| trial.has_failed());
        let scenario = |Trial { start, luck, run, .. }: &Trial| {
            evaluator.watched(start.clone(), luck.clone(), run.time + 0.1 * evaluator.horizon())
        };
        let failed = failed.take(evaluator.settings().most_counterexamples as usize).map(scenario);
        evaluator.learn(finalist, failed.collect())
    }

    /// Tunes again, for the scenarios that the evaluator now has. It `is_stuck` if the last finalist
    /// failed even in training.
    fn repair(&mut self, is_stuck: bool);
}

/// The last finalist, as it is measured from so many random starts on the user's own `model`. It may still fail.
pub fn validate<'a, T: Template + 'a>(
    model: &Model,
    search: &mut impl Repair<'a, T>,
    samples: usize,
) -> Result<(Scored<T::Candidate>, Measured), Diagnostics> {
    let (watch, settings) = (search.evaluator().problem.watch, search.evaluator().settings());
    search.evaluator().be_strict();
    search.evaluator().deadline = TIME_SHARES.1;
    let (mut repairs, mut futile, mut violation) = (0.0, 0.0, f64::INFINITY);
    loop {
        let finalist = search.finalist();
        search.evaluator().suspect(&finalist.score);
        futile += f64::from(finalist.score.violation > PROGRESS * violation);
        violation = if finalist.score.is_safe() { f64::INFINITY } else { finalist.score.violation };
        let is_late = watch.is_past(TIME_SHARES.1);
        let is_last =
            is_late || repairs >= settings.most_repairs || futile >= settings.most_futile_repairs;
        // Even where no repair can follow, the failures that are found must be told.
        if is_late || !search.falsify(&finalist) || is_last {
            let measured = search.evaluator().measure(&finalist, model, samples)?;
            if is_last || !search.learn(&finalist, &measured.evidence.trials) {
                return Ok((finalist, measured));
            }
            watch.spoil_sample();
        }
        search.repair(!finalist.score.is_safe());
        repairs += 1.0;
    }
}

impl<T: Template> Evaluator<'_, T> {
    /// From so many random starts on the user's own `model`, and in the runs in which any candidate has failed.
    pub fn measure(
        &self,
        candidate: &T::Candidate,
        model: &Model,
        samples: usize,
    ) -> Result<Measured, Diagnostics> {
        let (logic, watch) = (self.template.logic(candidate, model)?, self.problem.watch);
        let mut measured = Measured::new(model, logic, watch, samples)?;
        measured.confront(model, watch, &self.suspects)?;
        let ClosedLoop { failures, samples, mean_cost, .. } = measured.closed_loop;
        let (starts, cost) = (count(samples, "start", "starts"), model.cost_text(mean_cost));
        watch.note("validation", format!("fails from {failures} of {starts}, and costs {cost}"));
        Ok(measured)
    }
}
