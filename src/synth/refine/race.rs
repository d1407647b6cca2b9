//! Picks the proposal to refine to the end, by successive halving (Jamieson and Talwalkar, AISTATS 2016).

use super::{Candidate, Refiner};
use crate::parallel::Tasks;
use crate::sorting::Sort;
use crate::synth::evaluate::Score;
use crate::synth::policy::Policy;
use crate::synth::settings::{
    FAR_BEHIND, HARD_REGRETS, HOPELESS, LONG_ANSWER, MAX_MENDS, RACE_SHARE, RACERS, REPAIR_SHARE,
};

/// Proposals scored side by side.
const BATCH: usize = 4;

impl Refiner<'_> {
    /// One proposer's policies, each as it is and anchored, best first. Those left after `work` are dropped.
    pub fn rank(&self, proposer: &'static str, policies: Vec<Policy>, work: u64) -> Vec<Candidate> {
        let (mut ranked, until) = (Vec::<Candidate>::new(), self.evaluator.spent() + work);
        for batch in policies.chunks(BATCH) {
            let leader = ranked.first().map(|leader| leader.score);
            let try_both = |policy: &Policy| {
                let policy = self.mended(policy.clone(), &[], MAX_MENDS).unwrap_or(policy.clone());
                let free = Candidate {
                    policy,
                    proposer,
                    anchor: None,
                    score: Score::default(),
                    rested_at: None,
                    reanchored_at: None,
                };
                // Drills show that the proposals may know more than the calm plant's cycle does.
                let aims = self.aims.as_ref().filter(|_| self.evaluator.spare_drills.is_empty());
                let anchored = aims.and_then(|aims| self.anchored(&free, aims, leader.as_ref()));
                // The calm plant's cycle is only a place to start from for an uncertain one.
                let is_uncertain = self.task.problem.model.is_uncertain();
                let anchored = anchored
                    .map(|it| Candidate { anchor: it.anchor.filter(|_| !is_uncertain), ..it });
                let is_enough = anchored.as_ref().is_some_and(Candidate::meets_anchor)
                    && self.evaluator.off_plan.is_none();
                let free = if is_enough { None } else { self.try_out(free, leader.as_ref()) };
                let free = free.map(|free| if leader.is_none() { self.rescue(free) } else { free });
                // The score of one that trails the leader may have been cut short.
                let leads =
                    |each: &Candidate| leader.is_none_or(|leader| each.score.beats(&leader, 0.0));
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
    /// `challenge` may add cases that the leader gets wrong. Leaves the winner first.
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
                self.answer(candidates, heat);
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
            let least = (RACE_SHARE * self.budget as f64) as u64;
            // A hard plant also gets whatever its challenges and audits leave.
            let rest = self.budget.saturating_sub(self.evaluator.spent() - first - spent);
            let allowed = if self.evaluator.is_hard { least.max(rest) } else { least };
            let share = allowed.saturating_sub(spent) / u64::from(heats - heat);
            let (start, end) = (self.evaluator.spent(), self.evaluator.spent() + share);
            for (index, candidate) in candidates[..count].iter_mut().enumerate() {
                let left = end.saturating_sub(self.evaluator.spent());
                let until = self.evaluator.spent() + left / (count - index) as u64;
                *candidate = self.improve(candidate.clone(), until);
            }
            spent += self.evaluator.spent() - start;
            self.order_by_audit(&mut candidates[..count.max(racers).min(total)]);
            racers /= 2;
        }
    }

    /// Its rivals have not been challenged, so the leader may first answer: at length if they are far behind.
    fn answer(&mut self, candidates: &mut [Candidate], heat: u32) {
        let [leader, rivals @ ..] = candidates else { return };
        let old = leader.score;
        leader.score = self.evaluator.score(&leader.policy, None);
        if heat > 0 && leader.score.failures > 0 {
            *leader = self.edit(leader.clone(), self.after(0.5 * REPAIR_SHARE));
        }
        let is_behind = |it: &Candidate| it.score.loss() > old.loss() + FAR_BEHIND;
        let is_alone = old.failures == 0 && rivals.first().is_some_and(is_behind);
        for _ in 0..if is_alone { LONG_ANSWER } else { 0 } {
            if leader.score.failures > 0 || leader.score.calm_loss() > old.calm_loss() + FAR_BEHIND
            {
                self.persevere();
                *leader = self.repair(leader.clone(), self.after(REPAIR_SHARE));
            }
        }
    }

    /// Scores the leaders afresh after the cases have changed, and sorts them.
    pub fn rescore(&self, candidates: &mut [Candidate], count: usize) {
        let count = count.min(candidates.len());
        let leaders = &mut candidates[..count];
        leaders
            .iter_mut()
            .in_parallel(|each| each.score = self.evaluator.score(&each.policy, None));
        self.order_by_audit(leaders);
    }

    pub fn audited(&self, candidate: &Candidate) -> Score {
        self.evaluator.audited(&candidate.policy, candidate.score)
    }

    /// Sorts them, and then puts first the best by audit of those that are in contention.
    fn order_by_audit(&self, candidates: &mut [Candidate]) {
        candidates.order_by(|a, b| a.score.order(&b.score));
        let mut best: Option<(usize, Score)> = None;
        for place in 1..candidates.len().min(RACERS) {
            let (leader, rival) = (&candidates[0], &candidates[place]);
            if rival.score.failures > leader.score.failures {
                break;
            }
            let bar = best.get_or_insert_with(|| (0, self.audited(leader))).1;
            // Fresh jolts are seldom kinder than those that it was tuned on.
            if rival.score.loss() < bar.loss()
                && let audited = self.audited(rival)
                && audited.order(&bar).is_lt()
            {
                best = Some((place, audited));
            }
        }
        best.inspect(|best| candidates[..=best.0].rotate_right(1));
    }
}

/// Moves up to `most` of these sorted candidates to the front, and returns how many. Every second
/// place goes by promise, and no proposer fills the field alone.
fn choose_racers(candidates: &mut [Candidate], most: usize) -> usize {
    let leader = candidates[0].score;
    for place in 1..most {
        let (chosen, rest) = candidates.split_at(place);
        let is_welcome = |Candidate { score, proposer, policy, .. }: &Candidate| {
            let has_hope = leader.failures > 0
                || score.loss() < leader.loss() + HOPELESS
                || score.promise() < leader.promise();
            has_hope
                && chosen.iter().all(|other| other.policy != *policy)
                && chosen.iter().filter(|other| other.proposer == *proposer).count() < 2
        };
        let mut welcome = rest.iter().enumerate().filter(|entry| is_welcome(entry.1));
        let next = match place % 2 {
            0 => welcome.next(),
            _ => welcome.min_by(|a, b| a.1.score.promise().total_cmp(&b.1.score.promise())),
        };
        let Some((next, _)) = next else { return place };
        candidates[place..=place + next].rotate_right(1);
    }
    most
}
