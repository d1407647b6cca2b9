//! What closed-loop runs say about a policy, and which of two is better.

use std::cmp::Ordering;

use crate::portable::Portable;
use crate::synth::settings::*;

#[derive(Clone, Copy, Debug, Default)]
pub struct Score {
    /// The starts that broke a requirement, chattered, diverged or had no finite cost.
    pub failures: usize,
    /// How badly they did, up to two for each, and the price of any limits that were passed.
    pub severity: f64,
    /// The price of the drills that it failed.
    pub exposure: f64,
    /// How far the runs went into the user's margin, in spans.
    pub intrusion: f64,
    /// The mean long-run cost of the starts that were run to their limit.
    pub cost: f64,
    pub least_cost: f64,
    /// The share by which they cost more than their best cycles: the mean, and the most.
    pub regret: f64,
    pub worst_regret: f64,
    pub least_regret: f64,
    /// The uncertainty of the regret, where runs never repeat.
    pub doubt: f64,
    /// The case that fared worst.
    pub culprit: usize,
    pub jolted: Strain,
    pub upset: Strain,
    /// What the first jolted run adds to the loss.
    pub first_jolt: f64,
    /// The numbers in the policy.
    pub size: usize,
    /// The work that the calm runs took.
    pub work: u64,
    /// Whether runs were left out because it trailed a rival. It then says little else.
    pub is_cut_short: bool,
}

/// How runs off the plan fared, on average.
#[derive(Clone, Copy, Debug, Default)]
pub struct Strain {
    pub regret: f64,
    /// The furthest that each passed a limit, as a share of the range.
    pub breach: f64,
    /// The share of them that ran away, or were trapped in a dear mode, through the policy's own fault.
    pub dead_ends: f64,
}

impl Strain {
    /// A mean over `count` runs, with one more of them.
    pub(super) fn with(self, run: Strain, count: usize) -> Strain {
        Strain {
            regret: self.regret + run.regret / count as f64,
            breach: self.breach + run.breach / count as f64,
            dead_ends: self.dead_ends + run.dead_ends / count as f64,
        }
    }

    pub fn loss(self) -> f64 {
        JOLTED_WEIGHT * self.regret + BREACH_WEIGHT * (self.breach + DEAD_END * self.dead_ends)
    }
}

impl Score {
    pub fn is_safe(&self) -> bool {
        self.failures == 0 && self.severity == 0.0
    }

    pub fn harm(&self) -> f64 {
        self.severity + DRILL_KNEE * (self.exposure / DRILL_KNEE).portable_ln_1p()
    }

    /// The part of the loss that the model itself, undisturbed, accounts for.
    pub fn calm_loss(&self) -> f64 {
        let miss = self.regret.max(0.5 * self.worst_regret).max(0.0);
        let inexactness = miss / (miss + 3.0 * EXACT);
        let intrusion =
            if self.intrusion > 0.0 { 0.5 + 10.0 * self.intrusion.min(0.5) } else { 0.0 };
        // Falling notably short of the best cycle counts twice.
        let shortfall = (self.regret - NOTABLE_GAP).max(0.0);
        self.regret + shortfall + PRICE_OF_INEXACTNESS * inexactness + self.harm() + intrusion
    }

    pub fn off_plan_loss(&self) -> f64 {
        self.jolted.loss() + UPSET_WEIGHT * self.upset.loss()
    }

    /// Everything but the failures, as a share of the best cost.
    pub fn loss(&self) -> f64 {
        self.calm_loss() + self.off_plan_loss() + self.price_of_size()
    }

    /// The part of the loss that a sample of calm runs may not show. Jolts count half, since a cost that
    /// falls short counts twice.
    pub fn hidden_loss(&self) -> f64 {
        let outlier = if self.strays() { RARE_WEIGHT * self.worst_regret.min(1.0) } else { 0.0 };
        0.5 * self.jolted.loss() + outlier + self.price_of_size()
    }

    /// Whether it is safe, but some start ends at another limit, which costs far more.
    pub fn strays(&self) -> bool {
        self.failures == 0 && self.worst_regret > self.least_regret.max(0.0) + STRAY
    }

    fn price_of_size(&self) -> f64 {
        let clutter = PRICE_OF_CLUTTER * self.size.saturating_sub(READABLE_SIZE) as f64;
        PRICE_OF_A_NUMBER * self.size as f64 + clutter
    }

    /// About the loss that it could have once it is safe. Jolted runs go on past a limit, so they
    /// show the cost of a policy that narrowly fails.
    pub fn promise(&self) -> f64 {
        let calm =
            if self.least_regret.is_finite() { self.least_regret } else { self.jolted.regret };
        calm.min(10.0)
            + 0.3 * (self.jolted.regret + self.jolted.breach)
            + 0.003 * self.loss().min(10.0)
    }

    /// Safer comes first, whatever it costs.
    pub fn order(&self, other: &Score) -> Ordering {
        self.failures.cmp(&other.failures).then(self.loss().total_cmp(&other.loss()))
    }

    /// Whether it is safer than `other`, or as safe and better by more than `gain`. Between two
    /// that never repeat, a gain in cost within their doubt is luck, but one in numbers is not.
    pub fn beats(&self, other: &Score, gain: f64) -> bool {
        let doubt = self.doubt.min(other.doubt);
        let saving = (other.calm_loss() - self.calm_loss()).max(0.0);
        let gain = if gain < 0.0 { gain - doubt } else { gain + doubt.min(saving) };
        !self.is_cut_short && (self.failures, self.loss() + gain) < (other.failures, other.loss())
    }

    /// Whether it should replace a `leader` that has been challenged. The upsets were picked for that one's
    /// flaws and spare a rival, so only dead ends count among them.
    pub fn unseats(&self, leader: &Score) -> bool {
        let upset = Strain { dead_ends: self.upset.dead_ends, ..leader.upset };
        Score { upset, ..*self }.beats(leader, 0.0)
    }

    /// Whether it is exact, has no table or tilt to speak of, and hardly minds being jolted.
    pub fn is_untroubled(&self) -> bool {
        let is_jolted = self.jolted.regret != 0.0;
        self.is_exact()
            && self.size <= PLAIN_SIZE
            && is_jolted
            && self.jolted.regret + self.jolted.breach < UNTROUBLED.0
    }

    /// Whether every start is safe and ends on its best cycle.
    pub fn is_exact(&self) -> bool {
        self.failures == 0 && self.intrusion == 0.0 && self.worst_regret < EXACT
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn doubt_discounts_a_lower_cost_but_not_a_shorter_policy() {
        let rough = Score { regret: 0.002, doubt: 0.001, size: 20, ..Score::default() };
        assert!(Score { size: 19, ..rough }.beats(&rough, 1e-5));
        assert!(!Score { regret: 0.0015, ..rough }.beats(&rough, 1e-5));
        assert!(Score { regret: 0.0005, ..rough }.beats(&rough, 1e-5));
    }

    #[test]
    fn of_the_upsets_only_a_dead_end_unseats_a_leader() {
        let rival = Score { size: 30, ..Score::default() };
        let upset = Strain { regret: 1.0, breach: 0.1, dead_ends: 0.0 };
        let leader = Score { size: 10, upset, ..rival };
        assert!(rival.beats(&leader, 0.0) && !rival.unseats(&leader));
        assert!(rival.unseats(&Score { upset: Strain { dead_ends: 0.1, ..upset }, ..leader }));
    }
}
