//! Improves designs in closed loop: random edits to their structure, then Nelder–Mead on their
//! numbers.

use rayon::prelude::*;

use super::design::Design;
use super::learn::Learner;
use super::mutate::Mutator;
use super::score::{Score, Scorer};
use super::trace::Traces;
use crate::synth::cycles::SwitchGraph;
use crate::synth::optimize::nelder_mead;

/// Each number in a logic must lower the loss by this much, and by this share, to earn its place.
const PRICE_OF_A_NUMBER: f64 = 4e-5;
const SHARE_FOR_A_NUMBER: f64 = 1.5e-3;
/// Edits tried side by side in one round.
const BROOD: usize = 24;
/// The share of a time limit after which only validation remains.
const TIME_SHARE: f64 = 0.8;

#[derive(Clone)]
pub struct Candidate {
    pub design: Design,
    pub score: Score,
}

fn price_per_number(loss: f64) -> f64 {
    PRICE_OF_A_NUMBER + SHARE_FOR_A_NUMBER * loss.clamp(0.0, 1.0)
}

impl Candidate {
    pub fn is_perfect(&self) -> bool {
        self.score.unmet.is_empty() && self.score.loss.is_finite()
    }

    /// The loss that `other` must stay below to be the better buy.
    pub fn bar_for(&self, other: &Design) -> f64 {
        self.score.loss
            + price_per_number(self.score.loss)
                * (self.design.complexity() as f64 - other.complexity() as f64)
    }

    fn price(&self) -> f64 {
        self.score.loss + price_per_number(self.score.loss) * self.design.complexity() as f64
    }
}

pub struct Improver<'a> {
    pub scorer: Scorer<'a>,
    mutator: Mutator<'a>,
    seeds: Vec<Design>,
    /// The work left.
    budget: u64,
    allowance: u64,
    round: usize,
}

impl<'a> Improver<'a> {
    pub fn new(scorer: Scorer<'a>, traces: &'a Traces, budget: u64) -> Improver<'a> {
        let learner = Learner { problem: scorer.problem, frame: scorer.frame, traces };
        let mutator = Mutator { learner, graph: SwitchGraph::new(scorer.problem.model) };
        Improver { scorer, mutator, seeds: Vec::new(), budget, allowance: budget, round: 0 }
    }

    fn spend(&mut self, work: u64) {
        self.budget = self.budget.saturating_sub(work);
        self.scorer
            .problem
            .watch
            .report("tuning guards", 1.0 - self.budget as f64 / self.allowance as f64);
    }

    fn must_stop(&self) -> bool {
        self.budget == 0 || self.scorer.problem.watch.is_past(TIME_SHARE)
    }

    /// Leaves at least this share of the first budget for what follows.
    pub fn top_up(&mut self, share: f64) {
        self.budget = self.budget.max((share * self.allowance as f64) as u64);
    }

    /// Scores designs in order until one is perfect; returns them best first.
    pub fn rank(&mut self, designs: Vec<Design>) -> Vec<Candidate> {
        let mut candidates: Vec<Candidate> = Vec::new();
        let (first, rest) = designs.split_at(designs.len().min(1));
        for batch in std::iter::once(first).chain(rest.chunks(4)) {
            let scored = batch.par_iter().map(|design| Candidate {
                design: design.clone(),
                score: self.scorer.score(design),
            });
            let scored: Vec<Candidate> = scored.collect();
            self.spend(scored.iter().map(|candidate| candidate.score.work).sum());
            candidates.extend(scored);
            if candidates.iter().any(Candidate::is_perfect) || self.must_stop() {
                break;
            }
        }
        self.seeds.extend(designs);
        self.seeds.dedup();
        sort(&mut candidates);
        candidates
    }

    /// Races the best few candidates, then carries the winner on until it stops gaining.
    pub fn improve(&mut self, mut candidates: Vec<Candidate>) -> Candidate {
        sort(&mut candidates);
        for (runners, rounds, patience) in [(4, 8, 5), (2, 24, 10), (1, 400, 24)] {
            candidates.truncate(runners);
            let is_last = runners == 1;
            // The early heats may use a third of what is left, shared equally.
            let share =
                if is_last { self.budget } else { self.budget / 3 / candidates.len() as u64 };
            for index in 0..candidates.len() {
                if candidates.iter().any(Candidate::is_perfect) {
                    break;
                }
                let floor = self.budget.saturating_sub(share);
                candidates[index] = self.climb(candidates[index].clone(), rounds, patience, floor);
            }
            sort(&mut candidates);
        }
        candidates.swap_remove(0)
    }

    /// Carries one candidate on after new starts have joined the targets.
    pub fn repair(&mut self, candidate: Candidate) -> Candidate {
        self.climb(candidate, 200, 12, 0)
    }

    /// Whether any design had to be edited, rather than learned outright.
    pub fn has_searched(&self) -> bool {
        self.round > 0
    }

    fn climb(
        &mut self,
        mut best: Candidate,
        rounds: usize,
        patience: usize,
        floor: u64,
    ) -> Candidate {
        let (mut idle, mut is_tuned) = (0, false);
        for _ in 0..rounds {
            // A start that fails is worth a longer search than a slightly higher cost.
            let patience = if best.score.failures > 0 { 2 * patience } else { patience };
            if best.is_perfect() || idle >= patience || self.budget <= floor || self.must_stop() {
                break;
            }
            let before = best.price();
            if idle >= 2 && !is_tuned {
                best = self.tune(best, (self.budget - floor) / 3);
                is_tuned = true;
            } else if let Some(child) = self.breed(&best) {
                best = child;
            }
            let has_gained = before - best.price() > 5e-5 + 3e-3 * best.score.loss.abs().min(1.0);
            (idle, is_tuned) =
                if has_gained { (0, is_tuned && idle >= 2) } else { (idle + 1, is_tuned) };
        }
        best
    }

    /// The best of a brood of edits, if it beats its parent.
    fn breed(&mut self, parent: &Candidate) -> Option<Candidate> {
        self.round += 1;
        let scorer = &self.scorer;
        let mut rng = scorer.problem.rng(&[usize::MAX, self.round]);
        let mut children = Vec::new();
        for _ in 0..3 {
            let unmet = &parent.score.unmet;
            let worse = |a: usize, b: usize| {
                if parent.score.losses[a] > parent.score.losses[b] { a } else { b }
            };
            let culprit = worse(*rng.choice(unmet)?, *rng.choice(unmet)?);
            let visits =
                self.mutator.visits(&parent.design, &scorer.targets[culprit].start, &mut rng);
            let edits = (0..2 * BROOD).filter_map(|_| {
                self.mutator.mutate(&parent.design, &self.seeds, &visits, &mut rng)
            });
            children.extend(edits.take(BROOD / 3));
        }
        let try_out = |design: Design| {
            let bar = parent.bar_for(&design);
            let score = scorer.score_below(&design, None, Some(&parent.score), bar);
            (bar - score.loss, Candidate { design, score })
        };
        let tried: Vec<(f64, Candidate)> = children.into_par_iter().map(try_out).collect();
        self.spend(tried.iter().map(|child| child.1.score.work).sum::<u64>() + 500);
        tried
            .into_iter()
            .filter(|child| child.0 >= 0.0)
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map(|child| child.1)
    }

    /// Two simplex searches side by side: a bold one that leaves the cycle's points pinned where
    /// it can, and a careful one over everything.
    fn tune(&mut self, parent: Candidate, budget: u64) -> Candidate {
        let scorer = &self.scorer;
        let search = |(unpinned, step): (bool, f64)| {
            let knobs = parent.design.knobs(unpinned || parent.design.knobs(false).is_empty());
            let turned = |amounts: &[f64]| {
                let mut design = parent.design.clone();
                knobs.iter().zip(amounts).for_each(|(&knob, &amount)| design.turn(knob, amount));
                design
            };
            let (mut work, mut is_done) = (0, false);
            let loss = |amounts: &[f64]| {
                if is_done || work > budget / 2 || scorer.problem.watch.is_past(TIME_SHARE) {
                    return None;
                }
                let score = scorer.score(&turned(amounts));
                (work, is_done) = (work + score.work, score.unmet.is_empty());
                Some(score.loss)
            };
            let iterations = (20 + 15 * knobs.len() as u64).min(200);
            let (amounts, _) = nelder_mead(
                loss,
                &vec![0.0; knobs.len()],
                &vec![step; knobs.len()],
                iterations,
                1e-6,
            );
            let design = turned(&amounts);
            (Candidate { score: scorer.score(&design), design }, work)
        };
        let (bold, careful) = rayon::join(|| search((false, 0.4)), || search((true, -0.08)));
        self.spend(bold.1 + careful.1);
        [parent, bold.0, careful.0]
            .into_iter()
            .reduce(|best, next| if next.score.loss < best.score.loss { next } else { best })
            .expect("three")
    }
}

fn sort(candidates: &mut [Candidate]) {
    candidates
        .sort_by(|a, b| b.is_perfect().cmp(&a.is_perfect()).then(a.price().total_cmp(&b.price())));
}
