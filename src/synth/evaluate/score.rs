//! Sums up a candidate's runs as one number, the *loss*, by which candidates are ranked:
//!
//! ```text
//! loss = regret + price of violations + loss off plan + penalty
//! ```
//!
//! Each term is a share of the cost. The *regret* is the share by which the nominal runs cost more than
//! their targets, and the penalty is what the template holds against the candidate, such as its length.

use std::cmp::Ordering;
use std::sync::Arc;

use super::rollout::{Outcome, RUNAWAY};
use super::scenario::{Role, Scenario};
use crate::portable::Portable;
use crate::synth::settings::{EXACT, NOTABLE_GAP, Settings};

/// The regret of a run that cannot be finished.
const LOST: f64 = 3.0;
/// The loss for each run that fails. No cost makes up for it.
pub const FAILURE: f64 = 100.0;
/// The loss for entering the user's margin at all, where that can be told exactly.
const INTRUSION: f64 = 0.5;
/// A run that has this regret, which is a factor of e in cost, has gone badly wrong.
const BAD_REGRET: f64 = 1.0;
/// So has one that passes a limit by this share of its range.
const BAD_VIOLATION: f64 = 0.03;
/// Beyond this loss, further upsets count ever less, so that many of them cannot outweigh the cost.
const UPSET_KNEE: f64 = 0.2;

/// How strictly the limits are held to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Standard {
    /// Each nominal run shows its exact cost, and has its best cycle for a target. A run that passes a
    /// limit has failed.
    Exact,
    /// Only the mean cost tells, and passing a limit by its whole range adds this to the loss. Were safety
    /// to come first, a dear candidate would beat one that is all but safe.
    Priced(f64),
}

/// One run, as it counts.
#[derive(Clone, Copy, Debug)]
pub struct Run {
    pub role: Role,
    pub weight: f64,
    pub cost: f64,
    pub regret: f64,
    /// The part of the regret that is only uncertainty.
    pub doubt: f64,
    pub violation: f64,
    pub has_failed: bool,
    /// Whether it ran away, or was trapped in a dear mode, through the controller's own fault.
    pub is_dead_end: bool,
    pub work: u64,
}

#[derive(Clone, Debug, Default)]
pub struct Score {
    pub loss: f64,
    /// The means over the nominal runs.
    pub cost: f64,
    pub regret: f64,
    pub doubt: f64,
    /// The least and the greatest regret of those that did not fail. Both are the mean, unless runs are exact.
    pub least_regret: f64,
    pub worst_regret: f64,
    /// The sums over the runs in which the limits must be kept.
    pub violation: f64,
    pub failures: usize,
    /// The part of the loss that the upsets add.
    pub upset_loss: f64,
    /// Per scenario.
    pub runs: Arc<[Run]>,
}

impl Run {
    pub fn new(scenario: &Scenario, outcome: &Outcome, standard: Standard) -> Run {
        let Scenario { role, weight, target, .. } = *scenario;
        let is_lost = outcome.is_lost || target.is_some() && !outcome.cost.is_finite();
        let doubt = target.map_or(0.0, |it| (outcome.doubt / it.size).min(1.0));
        let regret = target.map_or(0.0, |target| {
            let regret = target.regret(outcome.cost, outcome.pace) + doubt;
            // A run that is cut short has had less chance to go wrong.
            outcome.left
                + match role {
                    _ if is_lost || !regret.is_finite() => LOST,
                    Role::Nominal => regret,
                    _ => regret.abs().portable_ln_1p().copysign(regret).min(LOST),
                }
        });
        let is_trapped = |longest: f64| regret > BAD_REGRET && outcome.dwell() > longest;
        Run {
            role,
            weight,
            cost: outcome.cost,
            regret,
            doubt,
            violation: match role.is_hard() {
                true if is_lost => RUNAWAY * (1.0 + outcome.left),
                true => outcome.violation,
                false => outcome.violation.min(RUNAWAY),
            },
            has_failed: role.is_hard()
                && match standard {
                    Standard::Exact => is_lost || outcome.is_unsafe,
                    Standard::Priced(_) => is_lost && !outcome.has_run_away(),
                },
            is_dead_end: scenario
                .longest_stay
                .is_some_and(|it| outcome.has_run_away() || is_trapped(it)),
            work: outcome.work,
        }
    }

    /// What passing a limit or meeting a dead end adds to the loss, if the run is off plan.
    pub fn harm(&self, settings: &Settings) -> f64 {
        let step = if self.role == Role::Upset { settings.failed_upset } else { 0.0 };
        let ranges = self.violation
            + step * self.violation / (self.violation + BAD_VIOLATION)
            + settings.dead_end_price * f64::from(self.is_dead_end);
        self.weight * settings.off_plan_violation_price * ranges
    }

    /// All that it adds to the loss, if it is off plan.
    pub fn off_plan_loss(&self, settings: &Settings) -> f64 {
        self.weight * settings.off_plan_weight * self.regret + self.harm(settings)
    }
}

/// About `value` while that is small beside the `knee`, and growing ever slower beyond.
fn softened(value: f64, knee: f64) -> f64 {
    if value > 0.0 { knee * (value / knee).portable_ln_1p() } else { value }
}

impl Score {
    pub fn new(runs: Arc<[Run]>, standard: Standard, penalty: f64, settings: &Settings) -> Score {
        let mut score =
            Score { least_regret: f64::INFINITY, worst_regret: f64::MIN, runs, ..Score::default() };
        let (mut weight, mut jolts, mut upsets) = (f64::MIN_POSITIVE, 0.0, 0.0);
        for run in score.runs.iter() {
            score.violation += if run.role.is_hard() { run.violation } else { 0.0 };
            score.failures += usize::from(run.has_failed);
            match run.role {
                Role::Nominal if !run.has_failed => {
                    weight += run.weight;
                    score.cost += run.weight * run.cost;
                    score.regret += run.weight * run.regret;
                    score.doubt += run.weight * run.doubt.min(0.1);
                    score.least_regret = score.least_regret.min(run.regret);
                    score.worst_regret = score.worst_regret.max(run.regret);
                }
                Role::Nominal | Role::Safety => {}
                Role::Jolt => jolts += run.off_plan_loss(settings),
                Role::Upset => upsets += run.off_plan_loss(settings),
            }
        }
        (score.cost, score.doubt) = (score.cost / weight, score.doubt / weight);
        score.regret = (score.regret / weight).portable_asinh();
        let violation = softened(score.violation, settings.violation_knee);
        let own = match standard {
            Standard::Exact => {
                score.shortfall(settings)
                    + settings.violation_price * violation
                    + INTRUSION * f64::from(violation > 0.0)
            }
            Standard::Priced(price) => {
                (score.least_regret, score.worst_regret) = (score.regret, score.regret);
                price * violation
            }
        };
        score.upset_loss = softened(upsets, UPSET_KNEE);
        let off_plan = jolts + score.upset_loss;
        score.loss = score.regret + own + FAILURE * score.failures as f64 + off_plan + penalty;
        score
    }

    /// The best cycle is not given up for next to nothing, and falling notably short of it counts twice.
    fn shortfall(&self, settings: &Settings) -> f64 {
        let miss = self.regret.max(0.5 * self.worst_regret).max(0.0);
        settings.inexactness_price * miss / (miss + 3.0 * EXACT)
            + (self.regret - NOTABLE_GAP).max(0.0)
    }

    pub fn order(&self, other: &Score) -> Ordering {
        self.loss.total_cmp(&other.loss)
    }

    /// Whether its loss is lower by more than `gain`. Between two whose runs never repeat, a gain in cost
    /// within their doubt is luck, but any other gain is not.
    pub fn beats(&self, other: &Score, gain: f64) -> bool {
        let (doubt, saving) = (self.doubt.min(other.doubt), (other.regret - self.regret).max(0.0));
        self.loss + if gain < 0.0 { gain - doubt } else { gain + doubt.min(saving) } < other.loss
    }

    pub fn is_safe(&self) -> bool {
        self.violation == 0.0
    }

    /// Whether every run is safe and ends on its best cycle.
    pub fn is_exact(&self) -> bool {
        self.is_safe() && self.worst_regret < EXACT
    }

    /// The place of the run that fared worst, among those in which the limits must be kept.
    pub fn culprit(&self) -> Option<usize> {
        let badness =
            |it: &Run| (it.violation, if it.role == Role::Nominal { it.regret } else { f64::MIN });
        let hard = self.runs.iter().enumerate().filter(|it| it.1.role.is_hard()).rev();
        hard.max_by(|a, b| badness(a.1).partial_cmp(&badness(b.1)).unwrap_or(Ordering::Equal))
            .map(|it| it.0)
    }

    /// The sum of something over the runs of one role.
    pub fn total(&self, role: Role, of: impl Fn(&Run) -> f64) -> f64 {
        self.runs.iter().filter(|run| run.role == role).map(of).sum()
    }

    /// The weight of the runs of one role that met a dead end.
    pub fn dead_ends(&self, role: Role) -> f64 {
        self.total(role, |run| run.weight * f64::from(run.is_dead_end))
    }

    /// That of the runs in which the limits must be kept.
    pub fn work(&self) -> u64 {
        self.runs.iter().filter(|run| run.role.is_hard()).map(|run| run.work).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run(role: Role, regret: f64, violation: f64) -> Run {
        let (has_failed, is_dead_end) = (false, false);
        Run {
            role,
            weight: 1.0,
            cost: regret,
            regret,
            doubt: 0.0,
            violation,
            has_failed,
            is_dead_end,
            work: 0,
        }
    }

    fn score(runs: &[Run], standard: Standard, penalty: f64) -> Score {
        Score::new(runs.into(), standard, penalty, &Settings::default())
    }

    #[test]
    fn no_saving_makes_up_for_a_failure() {
        let failed = Run { has_failed: true, ..run(Role::Safety, 0.0, 1e-6) };
        let cheap = score(&[run(Role::Nominal, -1e6, 0.0), failed], Standard::Exact, 0.0);
        let dear = score(&[run(Role::Nominal, 1e6, 0.0)], Standard::Exact, 0.0);
        assert!(dear.beats(&cheap, 0.0) && !cheap.is_safe());
    }

    #[test]
    fn a_priced_violation_is_weighed_against_the_cost() {
        let loss = |regret, violation| {
            score(&[run(Role::Nominal, regret, violation)], Standard::Priced(2.0), 0.0).loss
        };
        assert!((loss(0.0, 1e-4) - 2e-4).abs() < 1e-6);
        assert!(loss(-0.01, 1e-3) < loss(0.0, 0.0) && loss(0.0, 0.0) < loss(-0.01, 1e-2));
    }

    #[test]
    fn a_limit_that_is_passed_off_plan_has_a_price_but_is_no_failure() {
        let [kept, passed] = [0.0, 0.1].map(|violation| {
            score(
                &[run(Role::Nominal, 0.0, 0.0), run(Role::Jolt, 0.0, violation)],
                Standard::Exact,
                0.0,
            )
        });
        assert!(passed.is_exact() && kept.beats(&passed, 0.01));
    }

    #[test]
    fn doubt_discounts_a_lower_cost_but_not_a_shorter_logic() {
        let rough = |regret, penalty| {
            let run = Run { doubt: 0.001, ..run(Role::Nominal, regret, 0.0) };
            score(&[run], Standard::Priced(1.0), penalty)
        };
        let incumbent = rough(0.002, 2e-4);
        assert!(rough(0.002, 1e-4).beats(&incumbent, 1e-5));
        assert!(!rough(0.0015, 2e-4).beats(&incumbent, 1e-5));
        assert!(rough(0.0005, 2e-4).beats(&incumbent, 1e-5));
    }
}
