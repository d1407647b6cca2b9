//! Looks for starts and upsets in which a policy fares worse than in training, and adds them to it.

use super::refine::{Candidate, Design, Refiner};
use crate::sim::{Luck, Sample};
use crate::synth::evaluate::{Role, Scenario, Shake, Stream};
use crate::synth::reach::{can_survive, is_doomed};
use crate::synth::search::Miss;
use crate::synth::settings::*;
use crate::synth::survey::Survey;

/// The worst that a challenge found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Flaw {
    Costs,
    /// Ends at another limit, which costs far more, or in a dead end.
    Strays,
    Fails,
}

/// The regret that a fresh start may have, given that in training.
pub fn tolerated(survey: &Survey, candidate: &Candidate) -> f64 {
    let room = if survey.catalog.continuous.is_empty() { 4.0 } else { 40.0 } * EXACT;
    1.2 * candidate.score.worst_regret.max(0.0) + room
}

impl Refiner<'_> {
    /// With this `share` of the usual work.
    pub fn challenge(
        &mut self,
        survey: &mut Survey,
        candidate: &Candidate,
        share: f64,
    ) -> Option<Flaw> {
        let (counterexamples, worst) = self.counterexamples(survey, candidate, share);
        self.add(counterexamples);
        worst.max(self.learn_dead_end(candidate).then_some(Flaw::Strays))
    }

    /// The runs in which an adversary makes `design` fail join the scenarios. Returns whether there are any.
    pub fn learn_attacks(&mut self, design: &Design, steps: u64, overstatement: f64) -> bool {
        let failures = self.evaluator.worst_cases(design, steps, overstatement);
        self.add(failures)
    }

    /// Fresh runs that fare worse than those in training did, found with this share of the usual work.
    pub fn counterexamples(
        &mut self,
        survey: &mut Survey,
        candidate: &Candidate,
        share: f64,
    ) -> (Vec<Scenario>, Option<Flaw>) {
        let (task, problem, evaluator) = (self.task, self.task.problem, &mut self.evaluator);
        if problem.model.is_uncertain() {
            let failures = evaluator.worst_cases(candidate, ATTACK_STEPS, OVERSTATEMENTS.1);
            let worst = failures.first().map(|_| Flaw::Fails);
            return (failures, worst);
        }
        let count = if problem.has_limits() { SCREENED_STARTS } else { SETTLED_STARTS };
        let mut starts =
            Sample::draw(problem.model, count, evaluator.rng(Stream::Falsifier).u64(..), 0).starts;
        let doomed = Vec::from_iter(starts.extract_if(.., |start| is_doomed(problem, start)));
        evaluator.suspects.extend(doomed.into_iter().take(1).map(|start| (start, Luck::Held)));
        survey.catalog.cover(starts.iter().take(SETTLED_STARTS));
        let (survey, tolerated) = (&*survey, tolerated(survey, candidate));
        let [settle_until, until] =
            SCREENING_WORK.map(|it| evaluator.spent() + (it as f64 * share) as u64);
        let scenario = |(index, start): (usize, &_), settles: bool| {
            let is_known =
                survey.catalog.scenarios.is_empty() || survey.catalog.scenario_of(start).is_some();
            let scenario = match settles && is_known {
                true => task.settled(survey, start.clone(), Luck::Held, RARE_WEIGHT),
                false => {
                    Scenario { is_late: true, ..task.watched(start.clone(), Luck::Held, None) }
                }
            };
            Scenario { shake: Shake::in_turn(index), ..scenario }
        };
        let settled = starts.iter().enumerate().map(|it| scenario(it, true));
        let (mut misses, tried) = evaluator.screen(candidate, settled, tolerated, settle_until);
        // A weight must tell how common such starts are, or a rare one would be served at the cost of all.
        let weight = RARE_WEIGHT + 0.5 * misses.len() as f64 / tried.max(1) as f64;
        let is_sampled = problem.plant.setup.sample_time.is_some();
        let rest = starts.iter().enumerate().skip(if is_sampled { 0 } else { tried });
        let rest = rest.map(|it| scenario(it, false)).filter(|_| problem.has_limits());
        misses.splice(..0, evaluator.screen(candidate, rest, tolerated, until).0);
        let is_known = |new: &Scenario| {
            evaluator
                .scenarios
                .iter()
                .any(|old| old.start == new.start && old.role == Role::Nominal)
        };
        // A margin that is entered in training already will be entered from other starts too.
        misses.retain(|it| {
            !is_known(&it.scenario)
                && (it.run.has_failed || it.run.regret > tolerated || candidate.score.is_safe())
        });
        let mut picks = evaluator.pick(misses);
        // Once some starts have proved beyond saving, more of their kind teach nothing.
        picks.retain(|it| {
            candidate.score.failures == 0 || can_survive(&survey.catalog, &it.scenario.start)
        });
        let flaw = |it: &Miss| match it.run.regret {
            _ if it.run.has_failed => Flaw::Fails,
            regret if regret > tolerated + STRAY => Flaw::Strays,
            _ => Flaw::Costs,
        };
        let worst = picks.iter().map(flaw).max();
        (picks.into_iter().map(|it| Scenario { weight, ..it.scenario }).collect(), worst)
    }
}
