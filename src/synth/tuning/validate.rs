//! Falsifies and repairs a candidate until runs that nothing was tuned on show no failure.

use super::scenario::Scenario;
use super::{Evaluator, Template};
use crate::diagnostic::Diagnostics;
use crate::model::{Logic, Model};
use crate::sim::Trial;
use crate::synth::measure::Measured;
use crate::synth::settings::TIME_SHARES;

/// A search that has a best candidate, and can change it when that turns out to fail.
pub trait Repair<'a, T: Template> {
    fn evaluator(&mut self) -> &mut Evaluator<'a, T>;

    /// Its best candidate with short numbers, and whether that keeps the limits in training.
    fn finalist(&mut self) -> (T::Candidate, bool);

    fn logic(&self, model: &Model, candidate: &T::Candidate) -> Result<Logic, Diagnostics>;

    /// Tunes again, for the counterexamples that the evaluator now has. It `is_stuck` if the last
    /// finalist failed even in training.
    fn repair(&mut self, is_stuck: bool);
}

/// The last finalist, as it is measured on the user's own `model`. That may still fail.
pub fn validate<'a, T: Template + 'a>(
    model: &Model,
    search: &mut impl Repair<'a, T>,
) -> Result<(T::Candidate, Measured), Diagnostics> {
    let (watch, settings) = (search.evaluator().problem.watch, search.evaluator().settings());
    let (mut repairs, mut futile, mut stream) = (0.0, 0.0, 0);
    loop {
        let (finalist, keeps_limits) = search.finalist();
        futile += f64::from(!keeps_limits);
        let is_last = repairs >= settings.most_repairs
            || futile > settings.most_futile_repairs
            || watch.is_past(TIME_SHARES.1);
        if is_last || !search.evaluator().falsify(&finalist, 1.0) {
            let logic = search.logic(model, &finalist)?;
            let mut measured =
                Measured::of(model, logic, watch, watch.options.run.samples, stream)?;
            let evaluator = search.evaluator();
            let scenario = |Trial { start, luck, run, .. }: &Trial| Scenario {
                start: start.clone(),
                luck: luck.clone(),
                horizon: Some(run.time + 0.1 * evaluator.horizon()),
            };
            let failed = measured.evidence.trials.iter().filter(|trial| trial.has_failed());
            let failed =
                failed.take(settings.most_counterexamples as usize).map(scenario).collect();
            if is_last || !evaluator.learn(&finalist, failed) {
                // A lucky sample must not hide a known failure. Inputs that were overstated prove nothing.
                let is_certain = !evaluator.declared().model.is_uncertain();
                let known =
                    evaluator.counterexamples.iter().filter(|it| is_certain && !it.is_recorded());
                measured.confront(model, watch, known.map(|it| (&it.start, &it.luck)))?;
                return Ok((finalist, measured));
            }
            // That sample has now been trained on.
            stream += 1;
        }
        search.repair(!keeps_limits);
        repairs += 1.0;
    }
}
