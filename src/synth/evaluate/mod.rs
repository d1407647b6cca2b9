//! The one judge of policies: runs each in closed loop, from the same starts and under the same
//! draws, and gives a [`Score`]. Knows nothing of where a policy came from.

mod cases;
mod off_plan;
mod score;
mod screening;
mod uncertain;
mod window;

pub use cases::{Case, Target, training_cases};
pub use off_plan::{OffPlan, jolted_model};
pub use score::Score;
pub use uncertain::cost_cases;

use std::sync::atomic::{AtomicU64, Ordering};

use super::policy::{NumberKind, Policy};
use super::settings::{DRAWS_PER_LAP, SETTLING_LAPS, SHAKE, START_UP_LAPS, STRETCHES, TOLL};
use super::task::{Breach, Task};
use crate::sim::{Controller, Effort, Event, Fault, Limit, LongRun, Simulator, long_run};
use window::Window;

pub struct Evaluator<'e> {
    pub task: &'e Task<'e>,
    pub cases: Vec<Case>,
    pub off_plan: Option<OffPlan<'e>>,
    breach: Breach,
    effort: Effort,
    spent: AtomicU64,
}

/// How one case fared.
#[derive(Default)]
pub struct Outcome {
    /// How badly it failed, from 0 to 2.
    pub failure: Option<f64>,
    pub intrusion: f64,
    /// Present if it was run to its limit.
    pub run: Option<LongRun>,
    pub regret: f64,
    work: u64,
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
        let effort = Effort { patience: max_steps / 2, max_steps, looseness: 1e4, min_wraps: 4 };
        let breach = Breach::new(task.problem, &task.ranges);
        Evaluator { task, cases, off_plan, breach, effort, spent: AtomicU64::new(0) }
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
        let is_uncertain = self.task.problem.model.is_uncertain();
        let mut order: Vec<usize> =
            (0..self.cases.len()).map(|offset| (first + offset) % self.cases.len()).collect();
        if is_uncertain {
            // Most tries cost too much, which spares them the many hostile runs. Of those, the latest bite most.
            order.sort_by_key(|&index| {
                (index != first, self.cases[index].target.is_none(), usize::MAX - index)
            });
        }
        let mut costs_left = self.cases.iter().filter(|case| case.target.is_some()).count();
        for index in order {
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
                score.regret += share * outcome.regret.asinh();
                score.worst_regret = score.worst_regret.max(outcome.regret);
            }
            costs_left -= usize::from(self.cases[index].target.is_some());
            if is_uncertain && costs_left == 0 && score.least_regret.is_finite() {
                // Each case has luck of its own, so only their mean tells.
                (score.least_regret, score.worst_regret) = (score.regret, score.regret);
            }
            let is_too_dear = |rival: &Score| {
                let hope = Score { jolted: rival.jolted, upset: rival.upset, ..score };
                is_uncertain
                    && costs_left == 0
                    && rival.failures == 0
                    && hope.loss() > rival.loss() + 0.5 * rival.off_plan_loss().abs()
            };
            match rival {
                Some(rival) if score.failures > rival.failures => return score,
                Some(rival) if is_too_dear(rival) => {
                    return Score { jolted: rival.jolted, upset: rival.upset, ..score };
                }
                _ => {}
            }
        }
        let Some(off_plan) = &self.off_plan else { return score };
        if let Some(rival) = rival.filter(|rival| rival.failures == score.failures) {
            (score.jolted, score.upset) = (rival.jolted, rival.upset);
            if score.loss() > rival.loss() + 0.5 * rival.off_plan_loss().abs() {
                return score;
            }
        }
        let ([jolted, upset], work) = off_plan.strains(policy);
        self.spend(work, policy);
        Score { jolted, upset, ..score }
    }

    /// The policy twice, with its numbers moved by a hair in opposite directions. Cases take them
    /// in turn.
    pub fn controllers(&self, policy: &Policy) -> [Controller; 2] {
        [1.0, -1.0].map(|way: f64| {
            let shaken = policy.map_numbers(&self.task.frame, |number| {
                let direction = match number.kind {
                    NumberKind::Slope => 0.0,
                    NumberKind::Breakpoint => way,
                    NumberKind::Level(side) => way * side,
                };
                number.value + direction * SHAKE * number.scale
            });
            shaken.controller(self.task.problem.plant)
        })
    }

    /// A case in which validation found fault with `policy`, made long enough to show that fault:
    /// a run can drift for hundreds of laps before it fails, or costs more than `bar`.
    pub fn lengthened(&self, policy: &Policy, case: Case, bar: f64) -> Case {
        let controller = policy.controller(self.task.problem.plant);
        let shows_fault = |case: &Case| {
            let outcome = self.run(policy, &controller, case);
            outcome.failure.is_some() || outcome.regret > bar
        };
        let mut longer = STRETCHES.into_iter().map(|stretch| Case { stretch, ..case.clone() });
        longer.find(shows_fault).unwrap_or(case)
    }

    pub fn run(&self, policy: &Policy, controller: &Controller, case: &Case) -> Outcome {
        let (problem, start) = (self.task.problem, &case.start);
        let mut sim = Simulator::new(problem.plant, Some(controller), start.mode, &start.state);
        sim.lump = if case.target.is_some() { uncertain::lump(self.task) } else { 0.0 };
        sim.meet(&case.luck);
        let mut outcome = self.follow(&mut sim, &controller.relevant, case);
        // No sample of starts shows the worst phase of the ticks, so it is tried on purpose.
        if outcome.failure.is_none()
            && problem.options.run.sample_time.is_some()
            && problem.has_limits()
        {
            sim.restart(start.mode, &start.state);
            sim.is_always_late = true;
            let until = case.until.filter(|_| case.target.is_none());
            let late = self.follow(
                &mut sim,
                &controller.relevant,
                &Case { target: None, until, ..case.clone() },
            );
            (outcome.failure, outcome.intrusion) =
                (late.failure, late.intrusion.max(outcome.intrusion));
        }
        outcome.work = problem.work(sim.counts);
        self.spend(outcome.work, policy);
        outcome
    }

    fn follow(&self, sim: &mut Simulator, relevant: &[bool], case: &Case) -> Outcome {
        let (task, problem, &Case { target, stretch, .. }) = (self.task, self.task.problem, case);
        let (mut outcome, mut allowed) = (Outcome::default(), f64::NEG_INFINITY);
        let mut watch = |sim: &Simulator, event: Event| {
            if problem.options.margin.is_some() && event == Event::Flowed {
                let margins = &problem.margins[sim.mode];
                let parts = || margins.requirements.iter();
                // A run that begins inside the margin may stay there, but go no deeper.
                allowed = allowed
                    .max(parts().map(|part| margins.margin(sim, part, 0.0)).fold(0.0, f64::min));
                let lowest =
                    parts().fold(0.0, |low, part| margins.lowest(sim, part, 1.0, sim.length, low));
                if allowed - lowest > 1e-9 {
                    outcome.intrusion = outcome.intrusion.max(allowed - lowest);
                }
            }
        };
        let (patience, max_steps) =
            (stretch * self.effort.patience, stretch * self.effort.max_steps);
        // A slow drift passes for a cycle unless laps must close more tightly too.
        let looseness = self.effort.looseness / stretch.pow(2) as f64;
        let effort = Effort { patience, max_steps, looseness, ..self.effort };
        let run = target.map(|_| match case.until {
            Some(until) => self.average(sim, until, &mut watch),
            None => long_run(sim, problem.objective, relevant, effort, &mut watch),
        });
        let fault = match &run {
            Some(LongRun { limit: Limit::Failed(fault), .. }) => Some(fault.clone()),
            Some(_) => None,
            None => match case.until {
                Some(until) => sim.run_until(until, Effort::THOROUGH.patience, &mut watch),
                None => self.run_for(sim, START_UP_LAPS * uncertain::start_up(task), &mut watch),
            },
        };
        let earliness = task.lap / (task.lap + sim.time);
        if let Some((target, run)) = target.zip(run.as_ref()) {
            let pace = match &run.limit {
                Limit::Cycle(lap) => lap.stays.len() as f64 / lap.period,
                _ => sim.counts.switches as f64 / sim.time.max(task.lap),
            };
            let usual_pace = 1.0 / task.usual_stay(None);
            outcome.regret = target.regret(run);
            // The user, or the toll, has ruled out whatever beats the cycle.
            if task.is_switching_free
                || problem.options.sequence.is_some()
                || problem.options.max_switches.is_some()
            {
                let regret = if problem.model.is_uncertain() {
                    outcome.regret
                } else {
                    outcome.regret.abs()
                };
                outcome.regret = regret + toll(task) * (pace - usual_pace).max(0.0);
            }
        }
        outcome.failure = match fault {
            Some(Fault::Unsafe(_)) => {
                let mut depth = 0.0f64;
                sim.enforces = false;
                self.run_for(sim, task.lap, |sim, event| {
                    depth = if event == Event::Flowed {
                        depth.max(self.breach.depth(sim))
                    } else {
                        depth
                    };
                });
                Some(depth / (depth + 0.02) + 0.1 * earliness)
            }
            Some(_) => Some(1.0 + earliness),
            None => (!outcome.regret.is_finite()).then_some(0.0),
        };
        Outcome { run, ..outcome }
    }

    /// The cost of a run to `until`, less its start-up.
    fn average(
        &self,
        sim: &mut Simulator,
        until: f64,
        mut watch: impl FnMut(&Simulator, Event),
    ) -> LongRun {
        let (task, mut window) =
            (self.task, Window::new(sim, (uncertain::start_up(self.task), until)));
        // A policy that switches without end is judged by as much as it gets through.
        let steps = (20.0 * until / task.lap * (steps_per_lap(task) as f64 + DRAWS_PER_LAP)) as u64;
        let fault = sim.run_until(until, steps, |sim, event| {
            window.note(sim, event);
            watch(sim, event);
        });
        let gains = window.gains().to_vec();
        LongRun {
            cost: if fault.is_some() { f64::INFINITY } else { task.problem.objective.cost(&gains) },
            limit: fault.map_or(Limit::Unsettled(0.0), Limit::Failed),
            gains,
            trend: 0.0,
            mode: sim.mode,
            state: Vec::new(),
            time: sim.time,
            drifting: Vec::new(),
        }
    }

    /// Runs on for `duration`, or as many steps as a limit may take. Returns what stopped it short.
    pub fn run_for(
        &self,
        sim: &mut Simulator,
        duration: f64,
        watch: impl FnMut(&Simulator, Event),
    ) -> Option<Fault> {
        sim.run_until(sim.time + duration, self.effort.patience, watch)
    }
}
