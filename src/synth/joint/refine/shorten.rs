//! Makes a policy short enough to read: drops what it does not need, and rounds the rest.

use super::{Candidate, Design, Refiner, best_among};
use crate::parallel::Tasks;
use crate::sorting::Sort;
use crate::synth::evaluate::Scored;
use crate::synth::policy::{Number, NumberKind, Policy, round_to};
use crate::synth::settings::{NOTABLE_GAIN, POLLED, REPAIR_SHARE, ROUNDING_LOSS, SHAKE};

/// In scales: the resolution that rounding tries first, and the coarsest that a number may get.
const USUAL_RESOLUTION: f64 = 1e-3;
const COARSEST_RESOLUTION: f64 = 0.1;

/// A level may be rounded so that its switch comes earlier, rather than to the nearest.
fn rounded(number: Number, resolution: f64, is_early: bool) -> f64 {
    let round = match number.kind {
        NumberKind::Level(1.0) | NumberKind::Breakpoint if is_early => f64::floor,
        NumberKind::Level(_) if is_early => f64::ceil,
        _ => f64::round,
    };
    round_to(number.value, resolution * number.scale, round)
}

impl Refiner<'_> {
    /// Drops each part that does not earn its price, or that makes no difference.
    pub fn prune(&self, mut best: Candidate, until: u64) -> Candidate {
        let mut next = 0;
        while !self.must_stop(until) {
            let cuts: Vec<Policy> = best
                .policy
                .reductions(&self.task.frame)
                .into_iter()
                .skip(next)
                .take(POLLED)
                .collect();
            if cuts.is_empty() {
                break;
            }
            let tried = self.gainers(&best, cuts, 0.1 * NOTABLE_GAIN);
            next += tried.iter().take_while(|it| it.is_none()).count();
            best = best_among(tried).unwrap_or(best);
        }
        best
    }

    /// The same for a winner. A dead end is far easier to avoid than to mend, so if the cuts open
    /// one, they are chosen again with it in view.
    pub fn prune_warily(&mut self, mut whole: Candidate) -> Candidate {
        let pruned = self.prune(whole.clone(), self.after(REPAIR_SHARE));
        if pruned.policy == whole.policy || !self.learn_dead_end(&pruned) {
            return pruned;
        }
        whole.score = self.evaluator.score(&whole);
        self.prune(whole, self.after(REPAIR_SHARE))
    }

    /// The least harmful cut, tuned again, whatever it costs.
    pub fn shorter(&self, parent: &Candidate, until: u64) -> Option<Candidate> {
        let free = Design { anchor: None, ..parent.candidate.clone() };
        let is_shorter = |policy: &Policy| policy.size() < parent.policy.size();
        let cuts = parent.policy.reductions(&self.task.frame).into_iter().filter(is_shorter);
        let cuts = cuts.filter_map(|cut| self.varied(&free, cut));
        Some(self.poll(self.evaluator.best(cuts.collect())?, until))
    }

    /// The policy as it will be printed. If `is_thorough`, each number is made as round as it can be.
    pub fn round(&self, exact: &Candidate, is_thorough: bool) -> Candidate {
        let (frame, reference, until) = (&self.task.frame, &exact.score, self.after(REPAIR_SHARE));
        let slack = 1.0 + 100.0 * reference.regret.abs().min(0.1);
        let is_harmless = |candidate: &Candidate| {
            candidate.score.failures <= reference.failures
                && (candidate.score.is_safe() || !reference.is_safe())
                && candidate.score.regret
                    <= reference.regret + reference.doubt + slack * ROUNDING_LOSS.0
                && candidate.score.worst_regret
                    <= reference.worst_regret + reference.doubt + 2.0 * slack * ROUNDING_LOSS.0
                && candidate.score.beats(reference, -slack * ROUNDING_LOSS.1)
        };
        let attempt = |parent: &Candidate, policy: Policy| {
            let candidate = self.varied(parent, policy)?;
            let score = self.evaluator.race(&candidate, reference, slack * ROUNDING_LOSS.1)?;
            Some(Scored { candidate, score }).filter(is_harmless)
        };
        let coarsen = |mut best: Candidate, slopes: bool| {
            for number in best
                .policy
                .numbers(frame)
                .into_iter()
                .filter(|n| (n.kind == NumberKind::Slope) == slopes)
            {
                let ways = [1.0, 0.1]
                    .into_iter()
                    .flat_map(|finer| [false, true].map(|early| (finer, early)));
                let values =
                    ways.map(|(finer, early)| rounded(number, finer * COARSEST_RESOLUTION, early));
                let mut values: Vec<f64> =
                    values.take_while(|&value| value != number.value).collect();
                values.dedup();
                let with = |value| {
                    best.policy.map_numbers(frame, |n| {
                        if n.index == number.index && n.kind == number.kind {
                            value
                        } else {
                            n.value
                        }
                    })
                };
                let is_late =
                    self.evaluator.spent() > until || self.task.problem.watch.is_past(1.0);
                let first_of = |pair: &[f64]| {
                    pair.iter().in_parallel(|&value| attempt(&best, with(value))).flatten().next()
                };
                best = values.chunks(2).filter(|_| !is_late).find_map(first_of).unwrap_or(best);
            }
            best
        };
        // Slopes come first, since the levels move with them.
        let mut free = if is_thorough { coarsen(exact.clone(), true) } else { exact.clone() };
        free.anchor = None;
        let ways = (0..5).flat_map(|digits| {
            [false, true].map(|early| (USUAL_RESOLUTION * 0.1f64.powi(digits), early))
        });
        let policies = ways.map(|(resolution, early)| {
            free.policy.map_numbers(frame, |n| rounded(n, resolution, early))
        });
        let best = policies.into_iter().find_map(|policy| attempt(&free, policy)).or_else(|| {
            // Where the score is only noise, a change below the shake is as good as none.
            let policy = free.policy.map_numbers(frame, |n| rounded(n, SHAKE, true));
            let rounded = self.try_out(&free, policy, None);
            rounded.filter(|rounded| rounded.score.failures <= reference.failures)
        });
        let best = best.unwrap_or(free);
        let best = if is_thorough { coarsen(best, false) } else { best };
        // Where priority makes no difference, the switches come in the model's order.
        let mut ordered = best.policy.clone();
        ordered.clauses.order_by_key(|clause| clause.switch);
        Some(ordered)
            .filter(|ordered| *ordered != best.policy)
            .and_then(|ordered| attempt(&best, ordered))
            .unwrap_or(best)
    }
}
