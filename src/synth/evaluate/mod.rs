//! The one judge of policies: runs each in closed loop, from the same starts and under the same
//! draws, and gives a [`Score`]. Knows nothing of where a policy came from.

mod cases;
mod dead_end;
mod off_plan;
mod run;
mod score;
mod screening;
mod uncertain;

pub use cases::{Case, Target, training_cases};
pub use off_plan::{OffPlan, Run, jolted_model};
pub use score::Score;
pub use uncertain::{hostile, hostile_inputs, lump};

use std::sync::atomic::{AtomicU64, Ordering};

use super::policy::{NumberKind, Policy};
use super::settings::{HOPES, SETTLING_LAPS, SHAKE, TOLL};
use super::task::{Breach, Task};
use crate::portable::Portable;
use crate::sim::{Controller, Effort, Limit, Probe};

pub struct Evaluator<'e> {
    pub task: &'e Task<'e>,
    pub cases: Vec<Case>,
    pub off_plan: Option<OffPlan<'e>>,
    /// If set, a run goes on past a limit, and passing it by its whole range only adds this to the loss.
    pub price_of_breach: Option<f64>,
    /// The runs in which an adversary last came closest to making a policy fail.
    close_calls: Vec<Probe>,
    /// Drills that are not yet among the cases.
    pub spare_drills: Vec<Case>,
    /// If not, a policy that trails its rival early on is scored no further.
    pub is_hard: bool,
    breach: Breach,
    effort: Effort,
    spent: AtomicU64,
}

fn steps_per_lap(task: &Task) -> u64 {
    let steps = task.aims.iter().filter(|aim| !aim.is_rest()).map(|aim| {
        (aim.orbit.steps + aim.stays.len() as u64) as f64 * (task.lap / aim.orbit.period()).min(1.0)
    });
    steps.fold(8.0, f64::max) as u64
}

/// The regret for one switch in each unit of time.
fn toll(task: &Task) -> f64 {
    if task.is_switching_free { TOLL * task.lap } else { 0.0 }
}

impl<'e> Evaluator<'e> {
    pub fn new(task: &'e Task<'e>, cases: Vec<Case>, off_plan: Option<OffPlan<'e>>) -> Self {
        let longest = task.aims.iter().map(|aim| aim.orbit.period() / task.lap).fold(1.0, f64::max);
        let laps = SETTLING_LAPS.max(12 * longest.min(100.0) as u64);
        let max_steps = 2 * laps * steps_per_lap(task);
        let effort = Effort {
            patience: max_steps / 2,
            max_steps,
            looseness: 1e4,
            min_wraps: 4,
            sees_beats: false,
            creep_steps: 0,
        };
        let breach = Breach::new(task.problem, &task.ranges);
        Evaluator {
            task,
            cases,
            off_plan,
            price_of_breach: None,
            spare_drills: Vec::new(),
            close_calls: Vec::new(),
            is_hard: task.problem.model.is_uncertain(),
            breach,
            effort,
            spent: AtomicU64::new(0),
        }
    }

    /// The work done so far.
    pub fn spent(&self) -> u64 {
        self.spent.load(Ordering::Relaxed)
    }

    /// About the work of a score when nothing fails.
    pub fn usual_work(&self) -> u64 {
        3 * self.effort.max_steps
    }

    /// A long policy has more events to watch in each step.
    pub fn spend(&self, work: u64, policy: &Policy) {
        self.spent.fetch_add((work + 100) * (40 + policy.size() as u64) / 40, Ordering::Relaxed);
    }

    /// Stops as soon as the policy can hardly beat `rival`; the score then says only that.
    pub fn score(&self, policy: &Policy, rival: Option<&Score>) -> Score {
        if self.task.problem.model.is_uncertain() {
            return self.score_by_mean(policy, rival);
        }
        let controllers = self.controllers(policy);
        let mut score = Score {
            size: policy.size(),
            worst_regret: f64::MIN,
            least_regret: f64::INFINITY,
            least_cost: f64::INFINITY,
            ..Score::default()
        };
        let settling: f64 =
            self.cases.iter().filter_map(|case| case.target.map(|_| case.weight)).sum();
        let (mut worst, first) = (f64::MIN, rival.map_or(0, |rival| rival.culprit));
        let mut strained = None;
        for index in (0..self.cases.len()).map(|offset| (first + offset) % self.cases.len()) {
            let outcome = self.run(policy, &controllers[index % 2], &self.cases[index]);
            let badness =
                outcome.failure.map_or(outcome.regret.min(1.0) + outcome.intrusion, |f| 9.0 + f);
            if badness > worst && (badness > 0.0 || outcome.run.is_some()) {
                (worst, score.culprit) = (badness, index);
            }
            score.work += outcome.work;
            score.failures += usize::from(outcome.failure.is_some());
            score.severity += outcome.failure.unwrap_or(0.0);
            score.intrusion = score.intrusion.max(outcome.intrusion);
            if let (Some(run), None) = (&outcome.run, outcome.failure) {
                let share = self.cases[index].weight / settling;
                score.cost += share * run.cost;
                score.least_cost = score.least_cost.min(run.cost);
                score.least_regret = score.least_regret.min(outcome.regret);
                if let (Limit::Unsettled(doubt), Some(target)) =
                    (&run.limit, self.cases[index].target)
                {
                    score.doubt += share * (doubt / target.size).min(0.1);
                }
                score.regret += share * outcome.regret.portable_asinh();
                score.worst_regret = score.worst_regret.max(outcome.regret);
            }
            if rival.is_some_and(|rival| score.failures > rival.failures) {
                return score;
            }
            // Most policies lose, and one case and the jolts are enough to show it.
            if let Some(rival) = rival.filter(|rival| index == first && rival.failures == 0)
                && outcome.run.is_some()
                && !self.is_hard
            {
                let hope = self.at_best(score, self.cases[index].weight / settling, rival);
                let hope = self.with_strains(hope, policy, Some(rival));
                if hope.loss() > rival.loss() {
                    return Score { is_cut_short: true, ..hope };
                }
                strained = Some(hope);
            }
        }
        match strained.filter(|_| score.failures == 0) {
            Some(Score { jolted, upset, first_jolt, .. }) => {
                Score { jolted, upset, first_jolt, ..score }
            }
            None => self.with_strains(score, policy, rival),
        }
    }

    /// The score after one case of this `share`, if the others do as well as they could be hoped to.
    fn at_best(&self, score: Score, share: f64, rival: &Score) -> Score {
        let least = score.least_regret.min(rival.least_regret);
        // Where the starts have different constants, one says nothing of the others.
        let least = if self.task.aims.len() > 1 { least.min(0.0) } else { least };
        Score {
            regret: score.regret + (1.0 - share) * least.portable_asinh(),
            cost: score.least_cost,
            ..score
        }
    }

    /// Adds what the off-plan runs say, unless that could hardly make up for the rest.
    fn with_strains(&self, mut score: Score, policy: &Policy, rival: Option<&Score>) -> Score {
        if let Some(off_plan) = &self.off_plan
            && let work @ 1.. =
                off_plan.strain(&mut score, policy, rival, HOPES[usize::from(self.is_hard)])
        {
            self.spend(work, policy);
        }
        score
    }

    /// `score` with the jolts that tuning has fitted itself to replaced by many fresh ones.
    pub fn audited(&self, policy: &Policy, score: Score) -> Score {
        let Some(off_plan) = &self.off_plan else { return score };
        let (jolted, work) = off_plan.audit(policy);
        if work > 0 {
            self.spend(work, policy);
        }
        Score { jolted, ..score }
    }

    /// The policy twice, with its numbers moved by a hair in opposite directions. Cases take them
    /// in turn.
    pub fn controllers(&self, policy: &Policy) -> [Controller; 2] {
        [0, 1].map(|turn| self.shaken(policy, turn))
    }

    fn shaken(&self, policy: &Policy, turn: usize) -> Controller {
        let way = [1.0, -1.0][turn % 2];
        let shaken = policy.map_numbers(&self.task.frame, |number| {
            let direction = match number.kind {
                NumberKind::Slope => 0.0,
                NumberKind::Breakpoint => way,
                NumberKind::Level(side) => way * side,
            };
            number.value + direction * SHAKE * number.scale
        });
        shaken.controller(self.task.problem.plant)
    }
}
