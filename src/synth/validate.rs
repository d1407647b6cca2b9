//! Has a policy repaired until no counterexample is left, then measures it as printed, from random
//! starts that nothing was tuned or repaired on.

use super::challenge::{Miss, Rigour, case, challenge, counterexamples, tolerated};
use super::evaluate::{Case, Score};
use super::measure::Measured;
use super::refine::{Candidate, Refiner};
use super::settings::*;
use super::survey::Survey;
use crate::diagnostic::Diagnostics;
use crate::model::{Logic, Model};
use crate::sim::{ClosedLoop, Evidence, Luck, Start, Trial};

/// Repairing stops after this many repairs have not helped.
const MAX_FUTILE: usize = 3;
/// After this many repairs, only a failure or a stray start calls for another.
const MAX_FUSSY_REPAIRS: u64 = 2;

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
        let problem = task.problem;
        // Hostile cases overstate the uncertainty, so their failure proves nothing.
        let is_known_to_fail = candidate.score.failures > 0 && !problem.model.is_uncertain();
        let culprit =
            refiner.evaluator.cases.get(candidate.score.culprit).filter(|_| is_known_to_fail);
        survey.suspects.extend(culprit.map(|case| (case.start.clone(), case.luck.clone())));
        let text = candidate.policy.text(self.model, task.frame.features);
        let mut measured = Measured::new(self.model, &text, problem.watch, self.samples, stream)?;
        measured.confront(self.model, problem.watch, suspects(survey))?;
        if candidate.score.strays() && !problem.model.is_uncertain() && survey.has_exact_aims() {
            let start = &refiner.evaluator.cases[candidate.score.culprit].start;
            measured.add_outlier(self.model, problem.watch, start)?;
        }
        let Measured { logic, evidence, closed_loop } = measured;
        Ok(Validated { candidate, logic, evidence, closed_loop })
    }

    /// For when there are new suspects.
    pub fn confront(
        self,
        survey: &Survey,
        Validated { candidate, logic, evidence, closed_loop }: Validated,
    ) -> Result<Validated, Diagnostics> {
        let mut measured = Measured { logic, evidence, closed_loop };
        measured.confront(self.model, survey.catalog.problem.watch, suspects(survey))?;
        let Measured { logic, evidence, closed_loop } = measured;
        Ok(Validated { candidate, logic, evidence, closed_loop })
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
        let (mut futile, mut redraws, mut is_new) = ([0, 0], 0, true);
        let first = refiner.evaluator.spent();
        for round in 1.. {
            let is_late = task.problem.watch.is_past(TIME_SHARES.1);
            // Cases that were lengthened can make one round dearer than the whole race.
            let is_spent =
                refiner.evaluator.spent() - first > 2 * refiner.budget.max(REFINEMENT_WORK[0]);
            let is_last = round > MAX_REPAIRS || futile[0] == MAX_FUTILE || is_late;
            let is_fussy = futile[1] == 0 && round <= MAX_FUSSY_REPAIRS;
            if is_thorough && is_new && !task.problem.model.is_uncertain() {
                candidates[0] = refiner.prune_warily(candidates[0].clone());
            }
            let printed = refiner.round(&candidates[0], is_thorough && is_fussy);
            let rigour = if is_fussy { Rigour::Full } else { Rigour::Calm };
            let found = challenge(refiner, survey, &printed, rigour);
            let is_borne =
                |miss| miss == Miss::Costs && !is_fussy || miss != Miss::Fails && is_spent;
            if is_last || found.is_none_or(is_borne) {
                let validated = self.measure(refiner, survey, printed)?;
                // A cost that only validation shows has had no repair yet, however late it is.
                let bar = tolerated(survey, &validated.candidate)
                    + if is_fussy || redraws == 0 { NOTABLE_GAP } else { STRAY };
                let cases = validated.evidence.trials.iter().filter_map(
                    |trial @ Trial { start, luck, run, .. }| {
                        let mut case = case(survey, task, start.clone(), luck.clone());
                        case.until = case.target.is_none().then_some(run.time + task.lap);
                        let is_known = survey.catalog.scenario_of(start).is_some();
                        let is_poor =
                            is_known && case.target.is_some_and(|it| it.regret(run) > bar);
                        (is_poor && !is_spent || trial.has_failed()).then_some(case)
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
                redraws += 1;
            }
            let (before, after);
            (before, after, is_new) = repair_leader(refiner, candidates);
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
        if counterexamples(refiner, survey, &printed, 1.0).iter().any(|miss| miss.1 == Miss::Fails)
        {
            return Ok(None);
        }
        Ok(Some(self.measure(refiner, survey, printed)?)
            .filter(|validated| validated.closed_loop.is_ok()))
    }
}

/// Repairs the first of `candidates` for the new cases. Returns its score before and after, and whether a
/// rival has taken its place.
fn repair_leader(refiner: &mut Refiner, candidates: &mut [Candidate]) -> (Score, Score, bool) {
    let (old_loss, count) = (candidates[0].score.loss(), RACERS.min(candidates.len()));
    let Some((leader, rivals)) = candidates[..count].split_first_mut() else {
        return Default::default();
    };
    leader.score = refiner.evaluator.score(&leader.policy, None);
    let before = leader.score;
    if !before.is_safe() {
        refiner.persevere();
    }
    repair(refiner, leader);
    refiner.rescore(rivals, RACERS);
    let rival = rivals.first().filter(|it| it.score.is_safe());
    let rival_loss = rival.map_or(f64::MIN, |it| it.score.loss());
    for _ in 0..LONG_ANSWER {
        // A rival that is far worse is the last resort.
        let is_wanting = !leader.score.is_safe() || leader.score.loss() > rival_loss;
        if is_wanting && rival_loss > old_loss + FAR_BEHIND {
            repair(refiner, leader);
        }
    }
    let after = leader.score;
    let is_replaced = rivals
        .first()
        .is_some_and(|rival| refiner.audited(rival).unseats(&refiner.audited(leader)));
    if is_replaced {
        candidates.swap(0, 1);
    }
    (before, after, is_replaced)
}

/// So late, only safety may be bought with the model's own cost.
fn repair(refiner: &mut Refiner, leader: &mut Candidate) {
    let before = leader.score;
    let repaired = refiner.repair(leader.clone(), refiner.after(REPAIR_SHARE));
    if !before.is_safe()
        || before.intrusion > 0.0
        || repaired.score.upset.dead_ends < before.upset.dead_ends
        || repaired.score.regret < before.regret + EXACT
    {
        *leader = repaired;
    }
}

fn suspects<'s>(survey: &'s Survey) -> impl Iterator<Item = (&'s Start, &'s Luck)> {
    survey.suspects.iter().rev().map(|(start, luck)| (start, luck))
}
