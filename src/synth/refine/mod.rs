//! The one refinement that every proposal gets, in closed loop: first for safety, then for cost, then
//! for brevity. Knows nothing of how a policy was proposed.

mod anchor;
mod edit;
mod graft;
mod harden;
mod mend;
mod race;
mod reanchor;
mod shorten;
mod tune;
mod uncertain;
mod visits;

use std::sync::Arc;

use fastrand::Rng;

use super::evaluate::{Evaluator, Score};
use super::orbit::Orbit;
use super::policy::Policy;
use super::settings::*;
use super::task::Task;
use super::trace::Trace;
use crate::parallel::Tasks;
use visits::Visit;

#[derive(Clone)]
pub struct Candidate {
    pub policy: Policy,
    pub proposer: &'static str,
    /// The cycles through which its guards, and those of its variations, are moved.
    anchor: Option<Arc<[Trace]>>,
    pub score: Score,
    /// The loss at which refining last came to rest.
    rested_at: Option<f64>,
    /// The regret that the last search for a better anchor left it with.
    reanchored_at: Option<f64>,
}

pub struct Refiner<'r> {
    task: &'r Task<'r>,
    pub evaluator: Evaluator<'r>,
    /// The work that refining may take.
    pub budget: u64,
    rng: Rng,
    probes: Vec<Visit>,
    /// The task's cycles, unless they are too many or too rough to anchor to.
    aims: Option<Arc<[Trace]>>,
    /// The cycles that policies ran into, polished.
    pub cycles: Vec<Orbit>,
    /// How many samples have been searched for counterexamples. The last is the stream of that number.
    pub challenges: u64,
}

impl<'r> Refiner<'r> {
    pub fn new(evaluator: Evaluator<'r>, can_anchor: bool) -> Refiner<'r> {
        let task = evaluator.task;
        let aims = can_anchor.then(|| task.aims.iter().cloned().collect());
        Refiner {
            task,
            budget: if evaluator.is_hard { UNCERTAIN_WORK } else { REFINEMENT_WORK[0] },
            evaluator,
            rng: task.rng(&[6]),
            probes: mend::probes(task),
            aims,
            cycles: Vec::new(),
            challenges: 0,
        }
    }

    /// The point in the work at which this share of the budget will have gone.
    pub fn after(&self, share: f64) -> u64 {
        self.evaluator.spent() + (share * self.budget as f64) as u64
    }

    /// Treats the plant as hard from now on.
    pub fn persevere(&mut self) {
        (self.budget, self.evaluator.is_hard) = (self.budget.max(REFINEMENT_WORK[1]), true);
    }

    pub fn must_stop(&self, until: u64) -> bool {
        let (watch, spent) = (self.task.problem.watch, self.evaluator.spent());
        watch.report("tuning guards", spent as f64 / self.budget as f64);
        spent >= until || watch.is_past(TIME_SHARES.1)
    }

    /// The candidate with its policy anchored and simplified; `None` if that chatters.
    fn prepared(&self, mut candidate: Candidate) -> Option<Candidate> {
        let (frame, policy) = (&self.task.frame, &mut candidate.policy);
        policy.simplify(frame);
        if let Some(cycles) = &candidate.anchor {
            anchor::anchor(policy, cycles, frame);
            policy.simplify(frame);
        }
        self.task.add_routes(policy);
        self.evaluator.spend(0, policy);
        self.task.loops.overlap(policy, frame).is_none().then_some(candidate)
    }

    fn try_out(&self, candidate: Candidate, rival: Option<&Score>) -> Option<Candidate> {
        let candidate = self.prepared(candidate)?;
        Some(Candidate { score: self.evaluator.score(&candidate.policy, rival), ..candidate })
    }

    /// Each of these variations, if it beats its parent by `gain`.
    fn gainers(
        &self,
        parent: &Candidate,
        policies: Vec<Policy>,
        gain: f64,
    ) -> Vec<Option<Candidate>> {
        let try_out = |policy| {
            let child = self.prepared(Candidate { policy, ..parent.clone() })?;
            let is_new = child.policy != parent.policy;
            let score = is_new.then(|| self.evaluator.score(&child.policy, Some(&parent.score)))?;
            score.beats(&parent.score, gain).then_some(Candidate { score, ..child })
        };
        policies.into_iter().in_parallel(try_out).collect()
    }

    fn best_of(&self, parent: &Candidate, policies: Vec<Policy>, gain: f64) -> Option<Candidate> {
        best_among(self.gainers(parent, policies, gain)).map(|best| best.1)
    }

    /// Whether `policy` has a dead end, which then joins the upsets. The search is brief, and not charged.
    pub fn learn_dead_end(&mut self, policy: &Policy) -> bool {
        let mut rng = self.task.rng(&[12, self.challenges as usize]);
        let off_plan = self.evaluator.off_plan.as_mut();
        off_plan.is_some_and(|off_plan| off_plan.learn_dead_end(self.task, policy, &mut rng))
    }

    /// `policy` as it is, for when nothing may be changed or nothing better is to be had.
    pub fn adopt(&self, proposer: &'static str, policy: Policy) -> Candidate {
        Candidate {
            score: self.evaluator.score(&policy, None),
            policy,
            proposer,
            anchor: None,
            rested_at: None,
            reanchored_at: None,
        }
    }

    /// Takes turns at tuning, anchoring, pruning and editing until none of them gains.
    pub fn improve(&mut self, mut best: Candidate, until: u64) -> Candidate {
        let is_at_rest = |best: &Candidate| {
            best.rested_at.is_some_and(|loss| best.score.loss() < loss + ROUND_GAIN)
                && best.score.failures == 0
        };
        while !self.must_stop(until) && !is_at_rest(&best) {
            let before = best.score;
            let part = |refiner: &Self, share: u64| {
                let spent = refiner.evaluator.spent();
                spent + until.saturating_sub(spent) / share
            };
            if best.score.failures > 0 || best.score.strays() {
                best = self.edit(best, part(self, 2));
            } else {
                best = self.rescue(best);
            }
            // A long policy gains most by cuts, and each makes all that follows cheaper.
            if best.score.size > READABLE_SIZE {
                best = self.prune(best, part(self, 2));
            }
            best = self.reanchor(best, part(self, 4));
            best = self.poll(best, part(self, 2));
            best = self.prune(best, part(self, 2));
            if best.score.beats(&before, NOTABLE_GAIN) && !self.must_stop(until) {
                best = self.reanchor(best, part(self, 3));
            }
            best = self.edit(best, part(self, 3));
            best = self.evolve(best, until);
            if !best.score.beats(&before, ROUND_GAIN) {
                best.rested_at = (!self.must_stop(until)).then(|| best.score.loss());
                break;
            }
        }
        best
    }

    /// Improves a candidate that a new case has found wanting, on its cycle if that can be done.
    pub fn repair(&mut self, mut candidate: Candidate, until: u64) -> Candidate {
        candidate.rested_at = None;
        if self.task.problem.model.is_uncertain() {
            return self.harden(candidate);
        }
        let anchored = self.improve(candidate.clone(), until / 2 + self.evaluator.spent() / 2);
        if anchored.score.is_exact() {
            return anchored;
        }
        let free = self.improve(Candidate { anchor: None, ..candidate }, until);
        if free.score.beats(&anchored.score, 0.0) { free } else { anchored }
    }
}

/// The first of the best, with its place.
fn best_among(tried: Vec<Option<Candidate>>) -> Option<(usize, Candidate)> {
    let tried = tried.into_iter().enumerate().filter_map(|(place, it)| Some((place, it?)));
    tried.min_by(|a, b| a.1.score.order(&b.1.score))
}
