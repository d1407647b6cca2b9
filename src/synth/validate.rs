//! Has a policy repaired until no counterexample is left, then measures it as printed, from random
//! starts that nothing was tuned or repaired on.

use super::challenge::{Miss, case, challenge, counterexamples, tolerated};
use super::evaluate::Case;
use super::refine::{Candidate, Refiner};
use super::settings::*;
use super::survey::Survey;
use crate::diagnostic::Diagnostics;
use crate::model::{Logic, Model};
use crate::sim::{ClosedLoop, Effort, Evidence, Plant, Sample, Trial};

/// Repairing stops after this many repairs have not helped.
const MAX_FUTILE: usize = 3;
/// After this many repairs, only a failure or a stray start calls for another.
const MAX_FUSSY_REPAIRS: u64 = 2;
/// The random starts when time has run out.
const HURRIED_SAMPLES: usize = 20;

pub struct Validated {
    pub candidate: Candidate,
    pub logic: Logic,
    pub evidence: Evidence,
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
        // Hostile cases overstate the uncertainty, so their failure proves nothing.
        let is_known_to_fail = candidate.score.failures > 0 && !problem.model.is_uncertain();
        let culprit =
            refiner.evaluator.cases.get(candidate.score.culprit).filter(|_| is_known_to_fail);
        survey.suspects.extend(culprit.map(|case| (case.start.clone(), case.luck.clone())));
        problem.watch.report("validating", 0.0);
        let logic = self.model.parse_logic(&candidate.policy.text(self.model, &task.frame))?;
        let (model, judged) = problem.options.run.judged(self.model, Some(&logic));
        let plant = Plant::new(&model, problem.options.run.setup(judged.as_deref())?);
        let (mut samples, mut effort) = (self.samples, Effort::THOROUGH);
        if problem.watch.is_past(TIME_SHARES.1) {
            (samples, effort.max_steps) = (samples.min(HURRIED_SAMPLES), 4 * effort.patience);
        }
        let sample = Sample::with_params(&model, samples, seed, stream);
        let mut evidence =
            Evidence::gather(&plant, problem.objective, &sample, effort, seed ^ stream);
        evidence.seek_worst_case(
            &plant,
            problem.objective,
            problem.options.run.robust,
            seed ^ stream,
            || problem.watch.is_past(1.0),
        );
        let closed_loop = confront(&plant, survey, &mut evidence);
        Ok(Validated { candidate, logic, evidence, closed_loop })
    }

    /// For when there are new suspects.
    pub fn confront(
        self,
        survey: &Survey,
        mut validated: Validated,
    ) -> Result<Validated, Diagnostics> {
        let options = &survey.catalog.problem.options.run;
        let (model, judged) = options.judged(self.model, Some(&validated.logic));
        let plant = Plant::new(&model, options.setup(judged.as_deref())?);
        let closed_loop = confront(&plant, survey, &mut validated.evidence);
        Ok(Validated { closed_loop, ..validated })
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
            if is_thorough && round == 1 && !task.problem.model.is_uncertain() {
                candidates[0] = refiner.prune(candidates[0].clone(), refiner.after(REPAIR_SHARE));
            }
            let printed = refiner.round(&candidates[0], is_thorough && is_fussy);
            let found = challenge(refiner, survey, &printed, is_fussy);
            if is_last || found.is_none_or(|miss| miss == Miss::Costs && !is_fussy) {
                let validated = self.measure(refiner, survey, printed)?;
                let bar = tolerated(survey, &validated.candidate)
                    + if is_fussy { NOTABLE_GAP } else { STRAY };
                let cases = validated.evidence.trials.iter().filter_map(
                    |trial @ Trial { start, luck, run, .. }| {
                        let mut case = case(survey, task, start.clone(), luck.clone());
                        case.until = case.target.is_none().then_some(run.time + task.lap);
                        let is_known = survey.catalog.scenario_of(start).is_some();
                        let is_poor =
                            is_known && case.target.is_some_and(|it| it.regret(run) > bar);
                        (is_poor || trial.has_failed()).then_some(case)
                    },
                );
                let unseen: Vec<Case> = cases.take(COUNTEREXAMPLES).collect();
                if unseen.is_empty() || is_last || !validated.candidate.score.is_safe() {
                    return Ok(validated);
                }
                survey
                    .suspects
                    .extend(unseen.iter().map(|case| (case.start.clone(), case.luck.clone())));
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
            if !before.is_safe()
                || before.intrusion > 0.0
                || repaired.score.regret < before.regret + EXACT
            {
                candidates[index] = repaired;
            }
            let after = candidates[index].score;
            candidates[..=index].sort_by(|a, b| a.score.order(&b.score));
            futile[0] +=
                usize::from(!candidates[0].score.is_safe() && after.failures >= before.failures);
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

/// Adds a suspect run that fails, so that a lucky sample cannot hide a known failure.
fn confront(plant: &Plant, survey: &Survey, evidence: &mut Evidence) -> ClosedLoop {
    let (objective, mut suspects) =
        (survey.catalog.problem.objective, survey.suspects.iter().rev());
    let _ = evidence.trials.iter().any(Trial::has_failed)
        || suspects.any(|(start, luck)| evidence.confront(plant, objective, start, luck));
    evidence.summary(plant)
}
