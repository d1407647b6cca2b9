//! Looks for starts and jolts on which a policy fares worse than in training, and adds them to it.

use super::evaluate::{Case, Target};
use super::reach::{can_survive, is_doomed};
use super::refine::{Candidate, Refiner};
use super::settings::*;
use super::survey::Survey;
use super::task::Task;
use crate::parallel::Tasks;
use crate::sim::{Luck, Sample, Start};
use crate::sorting::Sort;

/// Starts that are screened side by side.
const BATCH: usize = 8;
/// A failure ranks as this much regret or more, and nothing else does.
const FAILED: f64 = 10.0;

pub fn case(survey: &Survey, task: &Task, start: Start, luck: Luck) -> Case {
    // Under uncertainty one run's cost says little, so it is only watched for safety.
    let target = (!task.problem.model.is_uncertain()).then(|| Target::of(survey, task, &start));
    Case { target, ..Case::new(start, luck) }
}

/// The regret that a fresh start may have, given that of the training cases.
pub fn tolerated(survey: &Survey, candidate: &Candidate) -> f64 {
    let room = if survey.catalog.continuous.is_empty() { 4.0 } else { 40.0 } * EXACT;
    1.2 * candidate.score.worst_regret.max(0.0) + room
}

/// The worst that a challenge found.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Miss {
    Costs,
    /// Ends at another limit, which costs far more, or in a dead end.
    Strays,
    Fails,
}

/// What a challenge tries.
#[derive(Clone, Copy, PartialEq)]
pub enum Rigour {
    /// Fresh jolts, and some fresh starts.
    Brief,
    /// All the starts, and no jolts.
    Calm,
    Full,
}

/// Tries fresh runs. Those that fare worse than the training cases did
/// become training cases.
pub fn challenge(
    refiner: &mut Refiner,
    survey: &mut Survey,
    candidate: &Candidate,
    rigour: Rigour,
) -> Option<Miss> {
    let share = if rigour == Rigour::Brief { BRIEF_SCREENING } else { 1.0 };
    let misses = counterexamples(refiner, survey, candidate, share);
    let mut worst = misses.first().map(|miss| miss.1);
    let evaluator = &mut refiner.evaluator;
    evaluator.cases.extend(misses.into_iter().map(|miss| miss.0));
    if let Some(off_plan) = evaluator.off_plan.as_mut().filter(|_| rigour != Rigour::Calm) {
        let mut rng = evaluator.task.rng(&[8, refiner.challenges as usize]);
        let (has_learnt, work) =
            off_plan.screen(survey, evaluator.task, &candidate.policy, &mut rng);
        evaluator.spend(work, &candidate.policy);
        worst = worst.or(has_learnt.then_some(Miss::Costs));
    }
    let is_dead_end = refiner.learn_dead_end(&candidate.policy);
    if is_dead_end && worst != Some(Miss::Fails) { Some(Miss::Strays) } else { worst }
}

/// Fresh starts that fare worse than the training cases did, worst first. It takes this share of the usual work.
pub fn counterexamples(
    refiner: &mut Refiner,
    survey: &mut Survey,
    candidate: &Candidate,
    share: f64,
) -> Vec<(Case, Miss)> {
    refiner.challenges += 1;
    if refiner.evaluator.task.problem.model.is_uncertain() {
        let mut rng = refiner.evaluator.task.rng(&[7, refiner.challenges as usize]);
        let has_failed = refiner.evaluator.learn_attacks(
            &candidate.policy,
            ATTACK_STEPS,
            OVERSTATEMENTS.1,
            &mut rng,
        );
        return Vec::from_iter(
            has_failed
                .then(|| refiner.evaluator.cases.pop())
                .flatten()
                .map(|case| (case, Miss::Fails)),
        );
    }
    let (evaluator, task, stream) =
        (&refiner.evaluator, refiner.evaluator.task, refiner.challenges);
    let (problem, policy, score) = (task.problem, &candidate.policy, candidate.score);
    let count = if problem.has_limits() { SCREENED_STARTS } else { SETTLED_STARTS };
    let mut starts = Sample::draw(problem.model, count, problem.options.run.seed, stream).starts;
    let doomed = starts.extract_if(.., |start| is_doomed(problem, start)).collect::<Vec<_>>();
    survey.suspects.extend(doomed.into_iter().take(1).map(|start| (start, Luck::Held)));
    survey.catalog.cover(starts.iter().take(SETTLED_STARTS));
    let (controllers, tolerated) = (evaluator.controllers(policy), tolerated(survey, candidate));
    let [settle_until, until] =
        SCREENING_WORK.map(|work| evaluator.spent() + (work as f64 * share) as u64);
    let (mut misses, mut tried) = (Vec::<(f64, Case)>::new(), 0);
    let cases: Vec<Case> =
        starts.into_iter().map(|start| case(survey, task, start, Luck::Held)).collect();
    for cases in cases.chunks(BATCH) {
        let settles = evaluator.spent() < settle_until;
        tried += cases.len() * usize::from(settles);
        let run = |(index, case): (usize, &Case)| {
            let catalog = &survey.catalog;
            let is_known =
                catalog.scenarios.is_empty() || catalog.scenario_of(&case.start).is_some();
            let brief =
                Case { target: case.target.filter(|_| settles && is_known), ..case.clone() };
            let outcome = evaluator.run(policy, &controllers[index % 2], &brief);
            let intrudes = outcome.intrusion > 0.0 && score.intrusion == 0.0;
            let badness = outcome
                .failure
                .map_or(outcome.regret.min(FAILED - 1.0), |failure| FAILED + failure);
            (badness > tolerated || intrudes).then_some((badness, brief))
        };
        misses.extend(cases.iter().enumerate().in_parallel(run).flatten());
        if misses.len() > 4 * COUNTEREXAMPLES
            || evaluator.spent() > until
            || problem.watch.is_past(1.0)
        {
            break;
        }
    }
    misses.order_by(|a, b| b.0.total_cmp(&a.0));
    let failed = misses.iter().take(COUNTEREXAMPLES).filter(|miss| miss.0 >= FAILED);
    survey.suspects.extend(failed.map(|(_, case)| (case.start.clone(), case.luck.clone())));
    let share =
        misses.iter().filter(|miss| miss.1.target.is_some()).count() as f64 / tried.max(1) as f64;
    misses.iter_mut().for_each(|miss| miss.1.weight += 0.5 * share);
    let is_known = |new: &Case, old: &Case| old.start == new.start && old.target.is_some();
    misses.retain(|miss| !evaluator.cases.iter().any(|old| is_known(&miss.1, old)));
    misses.truncate(COUNTEREXAMPLES);
    // Once some starts have proved beyond saving, more of their kind teach nothing.
    misses.retain(|miss| score.failures == 0 || can_survive(&survey.catalog, &miss.1.start));
    // Starts that only cost more mostly share one fate, and each is dear to run.
    misses.truncate(misses.partition_point(|miss| miss.0 >= FAILED).max(2));
    let kind = |badness: f64| match badness {
        FAILED.. => Miss::Fails,
        _ if badness > tolerated + STRAY => Miss::Strays,
        _ => Miss::Costs,
    };
    misses.into_iter().map(|(badness, case)| (case, kind(badness))).collect()
}
