//! One policy on one case.

use super::{Case, Evaluator, steps_per_lap, toll, uncertain};
use crate::sim::{Controller, Effort, Event, Fault, Limit, LongRun, Simulator, long_run};
use crate::synth::policy::Policy;
use crate::synth::settings::{DRAWS_PER_LAP, START_UP_LAPS, STRETCHES};
use crate::synth::tuning::Window;

/// How one case fared.
#[derive(Default)]
pub struct Outcome {
    /// How badly it failed, from 0 to 2.
    pub failure: Option<f64>,
    pub intrusion: f64,
    /// Present if it was run to its limit.
    pub run: Option<LongRun>,
    pub regret: f64,
    /// How far it passed a limit, as a share of the range, where that has a price.
    pub breach: f64,
    pub work: u64,
}

impl Evaluator<'_> {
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
        let mut sim = case.simulator(problem.plant, controller, uncertain::lump(self.task));
        sim.enforces = self.price_of_breach.is_none();
        let mut outcome = self.follow(&mut sim, &controller.relevant, case);
        // No sample of starts shows the worst phase of the ticks, so it is tried on purpose.
        if outcome.failure.is_none()
            && problem.plant.setup.sample_time.is_some()
            && problem.has_limits()
            && !case.is_drill
        {
            sim.restart(start.mode, &start.state);
            sim.is_always_late = true;
            let until = case.until.filter(|_| case.target.is_none());
            let late = self.follow(
                &mut sim,
                &controller.relevant,
                &Case { target: None, until, ..case.clone() },
            );
            outcome.breach = outcome.breach.max(late.breach);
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
            if self.price_of_breach.is_some() && event == Event::Flowed {
                outcome.breach = self.breach.deepest(sim, outcome.breach);
            }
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
            // The price of a breach stops at a whole range, while what a runaway saves has no bound.
            None => (!outcome.regret.is_finite() || outcome.breach > 1.0).then_some(0.0),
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
            state: sim.state().to_vec(),
            time: sim.time,
            drifting: Vec::new(),
            creeping: None,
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
