//! Runs that go off plan: under jolts to every rate, and from anywhere in the ranges. Every policy
//! meets the same draws, which makes their cost nearly smooth in its numbers (common random numbers:
//! Glasserman and Yao, *Management Science* 38, 1992).

use std::sync::{Mutex, PoisonError};

use fastrand::Rng;

use super::cases::Target;
use super::score::{Score, Strain};
use crate::ir::Node;
use crate::model::Model;
use crate::parallel::Tasks;
use crate::portable::Portable;
use crate::sim::{Controller, Event, Simulator, Start};
use crate::synth::policy::Policy;
use crate::synth::problem::Problem;
use crate::synth::reformulate::jolt;
use crate::synth::settings::*;
use crate::synth::survey::Survey;
use crate::synth::task::{Breach, Task};
use crate::synth::tuning::Window;

/// The regret of a run that cannot be finished, and the breach at which one is given up.
pub(super) const LOST: f64 = 3.0;
pub(super) const RUNAWAY: f64 = 0.5;

pub struct OffPlan<'o> {
    pub problem: &'o Problem<'o>,
    pub(super) breach: Breach,
    pub(super) jolted: Vec<Run>,
    pub(super) upsets: Vec<Run>,
    /// Like the jolted runs, with draws that nothing is tuned on.
    audits: Vec<Run>,
    audited: Mutex<Vec<(Policy, Strain)>>,
    pub(super) lap: f64,
    /// A policy that needs more steps than this in a unit of time is as good as chattering.
    max_pace: f64,
    toll: f64,
}

#[derive(Clone)]
pub struct Run {
    pub start: Start,
    pub draws: u64,
    pub(super) target: Target,
    /// When its cost begins to count, and when it ends.
    pub(super) span: (f64, f64),
    /// A longer stay is no part of its plan. Infinite where that is to rest.
    pub(super) longest_stay: f64,
    /// Whether running away from its start, or being trapped, would be the policy's own fault.
    pub(super) is_blamable: bool,
}

/// The model under jolts, with its features; `None` if its laps are too long for that.
pub fn jolted_model(task: &Task) -> Option<(Model, Vec<Node>)> {
    let speed = |&slot: &usize| Some((slot, task.usual_speed(slot)?));
    let speeds: Vec<_> = task.problem.scales.moving.iter().filter_map(speed).collect();
    let is_clocked = !task.aims_problem.scales.clocks.is_empty();
    // A jolt that lasts a stay moves a switch the most; a clock's stays are often too long for that.
    let every = task.usual_stay(None).min(if is_clocked { task.lap / 8.0 } else { task.lap });
    // A plant with noise of its own is off plan all the time.
    (super::steps_per_lap(task) <= MAX_STEPS_PER_JOLTED_LAP
        && !task.aims.is_empty()
        && !task.problem.model.is_noisy())
    .then(|| jolt(task.problem.model, &task.frame.features.nodes, &speeds, every))
}

impl<'o> OffPlan<'o> {
    /// `problem` is that of [`jolted_model`].
    pub fn new(problem: &'o Problem<'o>, survey: &Survey, task: &Task) -> OffPlan<'o> {
        let mut rng = task.rng(&[1]);
        let mut run = |index: usize, count: usize, is_upset: bool| {
            let aim = &task.aims[(2 * index + 1) * task.aims.len() / (2 * count)];
            let leg = &aim.orbit.legs[0];
            let mut start = Start { mode: leg.mode, state: leg.start[..task.hulls.len()].to_vec() };
            let target = Target::of(survey, task, &start);
            let lap = task.lap.max(0.25 * aim.orbit.period());
            let mut span = (0.0, JOLTED_LAPS * lap);
            if is_upset {
                start = task.scattered(&leg.start, index.is_multiple_of(2), &mut rng);
                let end = UPSET_LAPS * lap.max(task.problem.scales.time.min(5.0 * lap));
                span = (end / 3.0, end);
            }
            start.state.resize(problem.model.variables.len(), 0.0);
            let period = if aim.is_rest() { f64::INFINITY } else { aim.orbit.period() };
            let longest_stay = TRAPPED_LAPS * task.lap.max(period);
            Run { start, draws: rng.u64(..), target, span, longest_stay, is_blamable: false }
        };
        OffPlan {
            problem,
            lap: task.lap,
            breach: Breach::new(problem, &task.ranges),
            jolted: (0..JOLTED_RUNS).map(|index| run(index, JOLTED_RUNS, false)).collect(),
            upsets: (0..UPSETS).map(|index| run(index, UPSETS, true)).collect(),
            audits: (0..AUDITS)
                .map(|index| Run {
                    is_blamable: true,
                    ..run(index % JOLTED_RUNS, JOLTED_RUNS, false)
                })
                .collect(),
            audited: Mutex::default(),
            max_pace: (100 + 10 * super::steps_per_lap(task)) as f64 / task.lap,
            toll: super::toll(task),
        }
    }

    pub(super) fn simulator<'s>(&'s self, controller: &'s Controller) -> Simulator<'s> {
        let Start { mode, state } = &self.jolted[0].start;
        let mut sim = Simulator::new(self.problem.plant, Some(controller), *mode, state);
        sim.enforces = false;
        sim
    }

    /// One of the upsets, the more likely the worse `policy` does in it.
    pub fn bad_upset(&self, policy: &Policy, rng: &mut Rng) -> Option<&Run> {
        let controller = policy.controller(self.problem.plant);
        let mut sim = self.simulator(&controller);
        // Many of the first upsets are beyond saving, while a mishap is the policy's own doing.
        let upsets = &self.upsets
            [if self.upsets.len() > UPSETS && rng.usize(..4) > 0 { UPSETS } else { 0 }..];
        let drawn = upsets.iter().map(|run| (rng.f64() * self.follow(&mut sim, run).loss(), run));
        drawn.max_by(|a, b| a.0.total_cmp(&b.0)).map(|worst| worst.1)
    }

    /// Gives `score` the strain of the jolts and of the upsets, and returns the work that took. Where it
    /// trails `rival` too far for the remaining runs to make up, they are taken to go as the rival's did.
    pub fn strain(
        &self,
        score: &mut Score,
        policy: &Policy,
        rival: Option<&Score>,
        hopes: [f64; 3],
    ) -> u64 {
        let rival = rival.filter(|rival| rival.failures == score.failures);
        rival.inspect(|it| (score.jolted, score.upset) = (it.jolted, it.upset));
        let trails = |loss: f64, stage: usize| {
            rival.is_some_and(|it| loss > it.loss() + hopes[stage] * it.off_plan_loss().abs())
        };
        if trails(score.loss(), 0) {
            return 0;
        }
        let controller = policy.controller(self.problem.plant);
        let mut sim = self.simulator(&controller);
        let mut add = |sum: Strain, run: &Run, count: usize, failed: f64| {
            let strain @ Strain { breach, .. } = self.follow(&mut sim, run);
            let breach = breach + failed * breach / (breach + MISHAP.1);
            sum.with(Strain { breach, ..strain }, count)
        };
        let first = add(Strain::default(), &self.jolted[0], JOLTED_RUNS, 0.0);
        score.first_jolt = first.loss();
        let lag = rival.map_or(0.0, |rival| first.loss() - rival.first_jolt);
        if trails(score.loss() + lag, 1) {
            score.jolted.regret += JOLTED_RUNS as f64 * lag.max(0.0) / JOLTED_WEIGHT;
        } else {
            score.jolted =
                self.jolted[1..].iter().fold(first, |sum, run| add(sum, run, JOLTED_RUNS, 0.0));
            if !trails(score.loss(), 2) {
                score.upset = self
                    .upsets
                    .iter()
                    .fold(Strain::default(), |sum, run| add(sum, run, UPSETS, FAILED_UPSET));
            }
        }
        self.problem.work(sim.counts)
    }

    /// The strain of many fresh jolted runs, and the work that they took.
    pub fn audit(&self, policy: &Policy) -> (Strain, u64) {
        let audited = || self.audited.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = audited().iter().find(|known| known.0 == *policy) {
            return (known.1, 0);
        }
        let controller = policy.controller(self.problem.plant);
        let runs = self.audits.iter().in_parallel(|run| {
            let mut sim = self.simulator(&controller);
            (self.follow(&mut sim, run), self.problem.work(sim.counts))
        });
        let (strain, work) = runs
            .fold((Strain::default(), 0), |sum, run| (sum.0.with(run.0, AUDITS), sum.1 + run.1));
        audited().push((policy.clone(), strain));
        (strain, work)
    }

    pub(super) fn follow(&self, sim: &mut Simulator, run: &Run) -> Strain {
        sim.draw_from(run.draws);
        sim.restart(run.start.mode, &run.start.state);
        let (until, first_step) = (run.span.1, sim.counts.steps);
        let (mut window, mut breach) = (Window::new(sim, run.span), 0.0);
        loop {
            let event = sim.advance(until);
            breach = if event == Ok(Event::Flowed) {
                self.breach.depth(sim).max(breach)
            } else {
                breach
            };
            let is_lost = breach > RUNAWAY
                || (sim.counts.steps - first_step) as f64 > self.max_pace * (sim.time + self.lap);
            match event {
                Ok(Event::Reached) => break,
                Ok(event) if !is_lost || matches!(event, Event::Switched(_)) => {
                    window.note(sim, event)
                }
                _ => {
                    return Strain {
                        regret: LOST + 1.0 - sim.time / until,
                        breach: breach.min(RUNAWAY),
                        dead_ends: f64::from(run.is_blamable && breach >= RUNAWAY),
                    };
                }
            }
        }
        let gains = window.gains();
        let toll = self.toll * window.switches / gains[gains.len() - 1];
        let excess = run.target.excess(self.problem.objective.cost(gains)) + toll;
        let regret = excess.abs().portable_ln_1p().copysign(excess).min(LOST);
        let is_trapped = regret > MISHAP.0 && sim.dwell() > run.longest_stay;
        Strain { regret, breach, dead_ends: f64::from(run.is_blamable && is_trapped) }
    }
}
