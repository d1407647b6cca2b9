//! Has a policy repaired until no counterexample is left, then measures it as printed, from random
//! starts that nothing was tuned or repaired on.

use super::challenge::{Miss, case, challenge, counterexamples, tolerated};
use super::evaluate::Case;
use super::refine::{Candidate, Refiner};
use super::settings::*;
use super::survey::Survey;
use crate::diagnostic::Diagnostics;
use crate::model::{Logic, Model};
use crate::sim::{
    ClosedLoop, Effort, Limit, Plant, Sample, Start, Trial, long_run, summarize, try_starts,
};

/// Repairing stops after this many repairs have not helped.
const MAX_FUTILE: usize = 3;
/// After this many repairs, only a failure or a stray start calls for another.
const MAX_FUSSY_REPAIRS: u64 = 2;
/// The random starts when time has run out.
const HURRIED_SAMPLES: usize = 20;

pub struct Validated {
    pub candidate: Candidate,
    pub logic: Logic,
    pub trials: Vec<Trial>,
    pub closed_loop: ClosedLoop,
}

/// The user's own model, and how many random starts validate a logic on it.
#[derive(Clone, Copy)]
pub struct Validator<'v> {
    pub model: &'v Model,
    pub samples: usize,
}

impl Validator<'_> {
    /// The first sample is the one that [`evaluate`](crate::evaluate) draws.
    pub fn measure(
        self,
        refiner: &Refiner,
        survey: &mut Survey,
        candidate: Candidate,
    ) -> Result<Validated, Diagnostics> {
        let (task, stream) = (refiner.evaluator.task, survey.untouched);
        let (problem, seed) = (task.problem, task.problem.options.run.seed);
        let culprit = refiner
            .evaluator
            .cases
            .get(candidate.score.culprit)
            .filter(|_| candidate.score.failures > 0);
        survey.suspects.extend(culprit.map(|case| (case.start.clone(), case.draws)));
        problem.watch.report("validating", 0.0);
        let logic = self.model.parse_logic(&candidate.policy.text(self.model, &task.frame))?;
        let plant = Plant::new(self.model, problem.options.run.setup(Some(&logic))?);
        let (mut samples, mut effort) = (self.samples, Effort::THOROUGH);
        if problem.watch.is_past(TIME_SHARES.1) {
            (samples, effort.max_steps) = (samples.min(HURRIED_SAMPLES), 4 * effort.patience);
        }
        let sample = Sample::draw(self.model, samples, seed, stream);
        let trials = try_starts(&plant, problem.objective, &sample.starts, effort, seed ^ stream);
        let closed_loop = summarize(&plant, &trials, sample.random);
        self.confront(survey, Validated { candidate, logic, trials, closed_loop })
    }

    /// Adds a suspect start that fails, so that a lucky sample cannot hide a known failure.
    pub fn confront(
        self,
        survey: &Survey,
        mut validated: Validated,
    ) -> Result<Validated, Diagnostics> {
        if validated.closed_loop.failures > 0 || survey.suspects.is_empty() {
            return Ok(validated);
        }
        let problem = survey.catalog.problem;
        let plant = Plant::new(self.model, problem.options.run.setup(Some(&validated.logic))?);
        let (relevant, effort) = (
            plant.relevant([]),
            Effort { max_steps: Effort::THOROUGH.patience, ..Effort::THOROUGH },
        );
        let failure = |(start, stream): &(Start, u64)| {
            let mut sim = start.simulator(&plant, *stream);
            let run = long_run(&mut sim, problem.objective, &relevant, effort, |_, _| {});
            let has_failed = matches!(run.limit, Limit::Failed(_));
            has_failed.then(|| Trial {
                start: start.clone(),
                stream: *stream,
                run,
                steps: sim.counts.steps,
            })
        };
        if let Some(trial) = survey.suspects.iter().rev().find_map(failure) {
            validated.trials.insert(0, trial);
            validated.closed_loop =
                summarize(&plant, &validated.trials, validated.closed_loop.random_samples);
        }
        Ok(validated)
    }

    /// Rounds, challenges and repairs the first of `candidates` until a fresh sample shows nothing
    /// new. Another takes its place if the new cases favour it.
    pub fn repair_and_measure(
        self,
        refiner: &mut Refiner,
        survey: &mut Survey,
        candidates: &mut [Candidate],
        is_thorough: bool,
    ) -> Result<Validated, Diagnostics> {
        let task = refiner.evaluator.task;
        // Repairs that did not help: of failures, and of costs.
        let mut futile = [0, 0];
        for round in 1.. {
            let is_late = task.problem.watch.is_past(TIME_SHARES.1);
            let is_last = round > MAX_REPAIRS || futile[0] == MAX_FUTILE || is_late;
            let is_fussy = futile[1] == 0 && round <= MAX_FUSSY_REPAIRS;
            if is_thorough && round == 1 {
                candidates[0] = refiner.prune(candidates[0].clone(), refiner.after(REPAIR_SHARE));
            }
            let printed = refiner.round(&candidates[0], is_thorough && is_fussy);
            let found = challenge(refiner, survey, &printed, is_fussy);
            if is_last || found.is_none_or(|miss| miss == Miss::Costs && !is_fussy) {
                let validated = self.measure(refiner, survey, printed)?;
                let bar = tolerated(survey, &validated.candidate)
                    + if is_fussy { NOTABLE_GAP } else { STRAY };
                let cases =
                    validated.trials.iter().filter_map(|Trial { start, stream, run, .. }| {
                        let case = case(survey, task, start.clone(), *stream);
                        let is_known = survey.catalog.scenario_of(start).is_some();
                        let is_poor = is_known && case.target?.regret(run) > bar;
                        (is_poor || matches!(run.limit, Limit::Failed(_))).then_some(case)
                    });
                let unseen: Vec<Case> = cases.take(COUNTEREXAMPLES).collect();
                if unseen.is_empty() || is_last || validated.candidate.score.failures > 0 {
                    return Ok(validated);
                }
                survey.suspects.extend(unseen.iter().map(|case| (case.start.clone(), case.draws)));
                let (evaluator, policy) = (&mut refiner.evaluator, &validated.candidate.policy);
                for case in unseen {
                    evaluator.cases.push(evaluator.lengthened(policy, case, bar));
                }
                // Challenges count their streams up from one, and never get this far.
                survey.untouched += 1 << 32;
            }
            let old = candidates[0].clone();
            refiner.rescore(candidates, RACERS);
            // A rival may have been spared only because it was not the one challenged.
            let index = candidates.iter().position(|each| each.policy == old.policy).unwrap_or(0);
            let before = candidates[index].score;
            let repaired = refiner.repair(candidates[index].clone(), refiner.after(REPAIR_SHARE));
            // So late, only safety may be bought with the model's own cost.
            if before.failures > 0
                || before.intrusion > 0.0
                || repaired.score.regret < before.regret + EXACT
            {
                candidates[index] = repaired;
            }
            let after = candidates[index].score;
            candidates[..=index].sort_by(|a, b| a.score.order(&b.score));
            futile[0] +=
                usize::from(candidates[0].score.failures > 0 && after.failures >= before.failures);
            futile[1] += usize::from(!after.beats(&before, 4.0 * EXACT));
        }
        unreachable!("the last round returns")
    }

    /// Rounds and measures a candidate that will get no repair; `None` if some start shows it needs one.
    pub fn measure_if_sound(
        self,
        refiner: &mut Refiner,
        survey: &mut Survey,
        candidate: Candidate,
    ) -> Result<Option<Validated>, Diagnostics> {
        let printed = refiner.round(&candidate, false);
        if counterexamples(refiner, survey, &printed).iter().any(|miss| miss.1 == Miss::Fails) {
            return Ok(None);
        }
        Ok(Some(self.measure(refiner, survey, printed)?)
            .filter(|validated| validated.closed_loop.is_ok()))
    }
}
