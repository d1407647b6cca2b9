//! Picks the proposal to refine to the end, by successive halving (Jamieson and Talwalkar, AISTATS 2016).

use std::sync::PoisonError;

use super::{Candidate, Design, Refiner};
use crate::parallel::Tasks;
use crate::sim::ABREAST;
use crate::sorting::Sort;
use crate::synth::evaluate::{FAILURE, Role, Run, Score};
use crate::synth::policy::Policy;
use crate::synth::settings::*;

/// Proposals scored side by side.
const BATCH: usize = 4;

impl Refiner<'_> {
    /// One proposer's policies, each as it is and anchored, best first. Those left after `work` are dropped.
    pub fn rank(&self, proposer: &'static str, policies: Vec<Policy>, work: u64) -> Vec<Candidate> {
        let (mut ranked, until) = (Vec::<Candidate>::new(), self.evaluator.spent() + work);
        for batch in policies.chunks(BATCH) {
            let leader = ranked.first().map(|leader| leader.score.clone());
            let try_both = |policy: &Policy| {
                let policy = self.mended(policy.clone(), &[], MAX_MENDS).unwrap_or(policy.clone());
                let free = Design::new(proposer, policy.clone());
                // A teacher that knows the risks may know more than the calm plant's cycle does.
                let aims = self.aims.as_ref().filter(|_| self.spare_upsets.is_empty());
                let mut anchored =
                    aims.and_then(|aims| self.anchored(&free, aims, leader.as_ref()));
                // That cycle is only a place to start from for an uncertain plant.
                if self.task.problem.model.is_uncertain() {
                    anchored.iter_mut().for_each(|it| it.anchor = None);
                }
                let is_enough = anchored.as_ref().is_some_and(Candidate::meets_anchor)
                    && self.off_plan.is_none();
                let free =
                    if is_enough { None } else { self.try_out(&free, policy, leader.as_ref()) };
                let free = free.map(|free| if leader.is_none() { self.rescue(free) } else { free });
                let leads =
                    |it: &Candidate| leader.as_ref().is_none_or(|own| it.score.beats(own, 0.0));
                anchored.into_iter().chain(free).filter(leads).collect::<Vec<_>>()
            };
            ranked.extend(batch.iter().in_parallel(try_both).flatten());
            ranked.order_by(|a, b| a.score.order(&b.score));
            if !ranked.is_empty() && self.must_stop(until) {
                break;
            }
        }
        ranked.dedup_by(|a, b| a.policy == b.policy);
        ranked
    }

    /// Improves the best few for a while, then the better half of them, and so on. Before each heat,
    /// `challenge` may add scenarios that the leader gets wrong. Leaves the winner first.
    pub fn race(
        &mut self,
        candidates: &mut [Candidate],
        mut challenge: impl FnMut(&mut Self, &Candidate) -> bool,
    ) {
        candidates.order_by(|a, b| a.score.order(&b.score));
        let (mut racers, heats) = (RACERS, RACERS.ilog2() + 1);
        let (total, mut spent, mut challenged) = (candidates.len(), 0, Vec::new());
        let first = self.evaluator.spent();
        for heat in 0..heats {
            let is_new = !challenged.contains(&candidates[0].policy);
            challenged.push(candidates[0].policy.clone());
            if is_new && challenge(self, &candidates[0]) {
                let (leader, rivals) = candidates.split_first_mut().expect("there is a leader");
                let old_loss = leader.score.loss;
                leader.score = self.evaluator.score(leader);
                // Its rivals have not been challenged, so it may mend a failure before they are compared.
                if heat > 0 && leader.score.failures > 0 {
                    *leader = self.edit(leader.clone(), self.after(0.5 * REPAIR_SHARE));
                }
                self.defend(leader, old_loss, rivals.first().filter(|_| old_loss < FAILURE));
                self.rescore(candidates, if heat == 0 { 3 * RACERS } else { RACERS });
            }
            let Score { failures, worst_regret, .. } = candidates[0].score;
            if failures > 0
                || self.aims.is_none()
                || worst_regret > HARD_REGRETS[usize::from(heat > 0)]
            {
                self.persevere();
            }
            let count = choose_racers(candidates, racers);
            let known = self.evaluator.scenarios.len();
            for racer in candidates[..count].iter_mut().filter(|it| it.score.runs.len() != known) {
                racer.score = self.evaluator.score(racer);
            }
            let least = (RACE_SHARE * self.budget as f64) as u64;
            // A hard plant also gets whatever its challenges leave.
            let rest = self.budget.saturating_sub(self.evaluator.spent() - first - spent);
            let allowed = if self.is_hard { least.max(rest) } else { least };
            let share = allowed.saturating_sub(spent) / u64::from(heats - heat);
            let (start, end) = (self.evaluator.spent(), self.evaluator.spent() + share);
            for (index, candidate) in candidates[..count].iter_mut().enumerate() {
                let left = end.saturating_sub(self.evaluator.spent());
                let until = self.evaluator.spent() + left / (count - index) as u64;
                *candidate = self.improve(candidate.clone(), until);
            }
            spent += self.evaluator.spent() - start;
            self.order_on_hold_out(&mut candidates[..count.max(racers).min(total)]);
            racers /= 2;
        }
    }

    /// Scores the leaders afresh after the scenarios have changed, and sorts them.
    pub fn rescore(&self, candidates: &mut [Candidate], count: usize) {
        let count = count.min(candidates.len());
        let leaders = &mut candidates[..count];
        leaders.iter_mut().in_parallel(|each| each.score = self.evaluator.score(each));
        self.order_on_hold_out(leaders);
    }

    /// Its score with the jolts that tuning has fitted itself to replaced by many fresh ones.
    pub fn held_out(&self, candidate: &Candidate) -> Score {
        let Some(off_plan) = &self.off_plan else { return candidate.score.clone() };
        let known = || self.held_out.lock().unwrap_or_else(PoisonError::into_inner);
        let jolts = known().iter().find(|it| it.0 == candidate.policy).map(|it| it.1.clone());
        let jolts = jolts.unwrap_or_else(|| {
            let runner = self.evaluator.runner(candidate);
            let runs = Vec::from_iter(
                off_plan.hold_out.chunks(ABREAST).in_parallel(|it| runner.runs(it)).flatten(),
            );
            known().push((candidate.policy.clone(), runs.clone()));
            runs
        });
        // The runs keep their places, which tell their scenarios.
        let unweighted =
            |&run: &Run| if run.role == Role::Jolt { Run { weight: 0.0, ..run } } else { run };
        self.evaluator
            .sum_up(candidate, candidate.score.runs.iter().map(unweighted).chain(jolts).collect())
    }

    /// Sorts them, and then puts first the one in contention that does best on the jolts held out.
    fn order_on_hold_out(&self, candidates: &mut [Candidate]) {
        candidates.order_by(|a, b| a.score.order(&b.score));
        let mut best: Option<(usize, f64)> = None;
        for place in 1..candidates.len().min(RACERS) {
            let (leader, rival) = (&candidates[0], &candidates[place]);
            if rival.score.failures > leader.score.failures {
                break;
            }
            let bar = best.get_or_insert_with(|| (0, self.held_out(leader).loss)).1;
            // Fresh jolts are seldom kinder than those that it was tuned on.
            if rival.score.loss < bar
                && let loss = self.held_out(rival).loss
                && loss < bar
            {
                best = Some((place, loss));
            }
        }
        best.inspect(|best| candidates[..=best.0].rotate_right(1));
    }
}

/// Moves up to `most` of these sorted candidates to the front, and returns how many. Every second
/// place goes by promise, and no proposer fills the field alone.
fn choose_racers(candidates: &mut [Candidate], most: usize) -> usize {
    let (leader, promise) = (candidates[0].score.clone(), candidates[0].promise());
    for place in 1..most {
        let (chosen, rest) = candidates.split_at(place);
        let is_welcome = |it: &Candidate| {
            let has_hope = leader.failures > 0
                || it.score.loss < leader.loss + HOPELESS
                || it.promise() < promise;
            has_hope
                && chosen.iter().all(|other| other.policy != it.policy)
                && chosen.iter().filter(|other| other.proposer == it.proposer).count() < 2
        };
        let mut welcome = rest.iter().enumerate().filter(|entry| is_welcome(entry.1));
        let next = match place % 2 {
            0 => welcome.next(),
            _ => welcome.min_by(|a, b| a.1.promise().total_cmp(&b.1.promise())),
        };
        let Some((next, _)) = next else { return place };
        candidates[place..=place + next].rotate_right(1);
    }
    most
}
