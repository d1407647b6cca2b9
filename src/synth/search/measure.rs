//! Measures a logic as printed, on the user's own model.

use crate::diagnostic::Diagnostics;
use crate::model::{Logic, Model};
use crate::sim::{
    ClosedLoop, Effort, Evidence, Luck, Plant, Sample, Start, Trial, missing_objective,
};
use crate::synth::problem::Watch;
use crate::synth::settings::{SLOW_VALIDATION, TIME_SHARES};

/// The random starts when time has run out.
const HURRIED_SAMPLES: usize = 20;

pub struct Measured {
    pub logic: Logic,
    pub evidence: Evidence,
    pub closed_loop: ClosedLoop,
}

impl Measured {
    pub fn new(
        model: &Model,
        logic: Logic,
        watch: &Watch,
        mut samples: usize,
    ) -> Result<Measured, Diagnostics> {
        watch.report("validating", 0.0);
        let (options, stream) = (&watch.options.run, watch.sample());
        let objective = model.objective.as_ref().ok_or_else(missing_objective)?;
        let (model, judged) = options.judged(model, Some(&logic));
        let plant = Plant::new(&model, options.setup(&model, judged.as_deref())?);
        let mut effort = Effort::thorough_for(&model);
        if watch.is_past(TIME_SHARES.1) {
            (samples, effort.max_steps) = (samples.min(HURRIED_SAMPLES), 4 * effort.patience);
            effort.creep_steps = effort.creep_steps.min(effort.max_steps);
        }
        let (mut sample, seed) =
            (Sample::with_params(&model, samples, options.seed, stream), options.seed ^ stream);
        if watch.was_cut_short() && model.has_parts() {
            let corners = sample.starts.len() - sample.random;
            sample.starts.drain(..if sample.random > 0 { corners.saturating_sub(4) } else { 0 });
            (effort.patience, effort.max_steps) = (effort.patience / 2, effort.patience / 2);
        }
        // Summing up a large sample takes a good share of the time that it took to run.
        let is_late = || watch.is_past(TIME_SHARES.1);
        let mut evidence = Evidence::gather(&plant, objective, &sample, effort, seed, &is_late);
        evidence.seek_worst_case(&plant, objective, options.robust, seed, || watch.is_past(1.0));
        let closed_loop = evidence.summary(&plant);
        Ok(Measured { logic, evidence, closed_loop })
    }

    /// Whether it is worth measuring another logic only to list it beside this one.
    pub fn was_quick(&self) -> bool {
        self.evidence.trials.iter().map(|trial| trial.steps).sum::<u64>() < SLOW_VALIDATION
    }

    /// Keeps the run from `start` beside the sample, so that a lucky one cannot hide its cost.
    pub fn add_outlier(
        &mut self,
        model: &Model,
        watch: &Watch,
        start: &Start,
    ) -> Result<(), Diagnostics> {
        let objective = model.objective.as_ref().ok_or_else(missing_objective)?;
        let plant = Plant::new(model, watch.options.run.setup(model, Some(&self.logic))?);
        if self.evidence.trials.iter().any(|trial| trial.start == *start) {
            return Ok(());
        }
        if self.evidence.confront(&plant, objective, start, &Luck::Held) {
            self.closed_loop = self.evidence.summary(&plant);
        } else {
            self.evidence.outlier = Some(Trial::brief(&plant, objective, start, &Luck::Held));
        }
        Ok(())
    }

    /// Adds one of the suspect runs that fails, so that a lucky sample cannot hide a known failure.
    pub fn confront(
        &mut self,
        model: &Model,
        watch: &Watch,
        suspects: &[(Start, Luck)],
    ) -> Result<(), Diagnostics> {
        if suspects.is_empty() || self.evidence.trials.iter().any(Trial::has_failed) {
            return Ok(());
        }
        let objective = model.objective.as_ref().ok_or_else(missing_objective)?;
        let (model, judged) = watch.options.run.judged(model, Some(&self.logic));
        let plant = Plant::new(&model, watch.options.run.setup(&model, judged.as_deref())?);
        if suspects
            .iter()
            .rev()
            .any(|(start, luck)| self.evidence.confront(&plant, objective, start, luck))
        {
            self.closed_loop = self.evidence.summary(&plant);
        }
        Ok(())
    }
}
