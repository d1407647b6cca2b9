//! Scenarios that go off plan: under jolts to every rate, and after an upset to anywhere in the ranges.

use fastrand::Rng;

use crate::ir::Node;
use crate::model::Model;
use crate::sim::{Luck, Start};
use crate::synth::evaluate::{Horizon, Role, Scenario, Target, Variant};
use crate::synth::problem::Problem;
use crate::synth::reformulate::jolt;
use crate::synth::settings::*;
use crate::synth::survey::Survey;
use crate::synth::task::Task;

pub struct OffPlan<'o> {
    task: &'o Task<'o>,
    /// That of [`jolted_model`].
    pub problem: &'o Problem<'o>,
    /// They begin on the best cycles.
    pub jolts: Vec<Scenario>,
    pub upsets: Vec<Scenario>,
    /// Jolts that nothing is tuned on.
    pub hold_out: Vec<Scenario>,
    /// A longer stay is no part of the plan. Infinite where that is to rest.
    pub longest_stay: f64,
}

/// The model under jolts, with its features; `None` if its laps are too long for that.
pub fn jolted_model(task: &Task) -> Option<(Model, Vec<Node>)> {
    let speed = |&slot: &usize| Some((slot, task.usual_speed(slot)?));
    let speeds: Vec<_> = task.problem.scales.moving.iter().filter_map(speed).collect();
    let is_clocked = !task.aims_problem.scales.clocks.is_empty();
    // A jolt that lasts a stay moves a switch the most; a clock's stays are often too long for that.
    let every = task.usual_stay(None).min(if is_clocked { task.lap / 8.0 } else { task.lap });
    // A plant with noise of its own is off plan all the time.
    (task.steps_per_lap() <= MAX_STEPS_PER_JOLTED_LAP
        && !task.aims.is_empty()
        && !task.problem.model.is_noisy())
    .then(|| jolt(task.problem.model, &task.frame.features.nodes, &speeds, every))
}

/// A policy that needs over ten times the steps of the best cycle is as good as chattering.
fn window(task: &Task, from: f64, until: f64) -> Horizon {
    let steps = (100 + 10 * task.steps_per_lap()) as f64 * (until / task.lap + 1.0);
    Horizon::Window { from, until, steps: steps as u64 }
}

impl<'o> OffPlan<'o> {
    pub fn new(problem: &'o Problem<'o>, survey: &Survey, task: &'o Task<'o>) -> OffPlan<'o> {
        let (mut rng, settings) = (task.rng(&[1]), &problem.options.settings);
        let runs = (settings.jolted_runs as usize).max(1);
        let aim = |index: usize, count: usize| {
            &task.aims[(2 * index + 1) * task.aims.len() / (2 * count)]
        };
        let longest_stay = |index: usize, count: usize| {
            let period =
                Some(aim(index, count)).filter(|it| !it.is_rest()).map(|it| it.orbit.period());
            TRAPPED_LAPS * task.lap.max(period.unwrap_or(f64::INFINITY))
        };
        let mut scenario = |role: Role, index: usize, count: usize| {
            let orbit = &aim(index, count).orbit;
            let (leg, lap) = (&orbit.legs[0], task.lap.max(0.25 * orbit.period()));
            let mut start = Start { mode: leg.mode, state: leg.start[..task.hulls.len()].to_vec() };
            let target = task.target(survey, &start);
            let (mut horizon, mut weight) = (window(task, 0.0, settings.jolted_laps * lap), 1.0);
            if role == Role::Upset {
                start = task.scattered(&leg.start, index.is_multiple_of(2), &mut rng);
                let until = UPSET_LAPS * lap.max(task.problem.scales.time.min(5.0 * lap));
                (horizon, weight) = (window(task, until / 3.0, until), UPSET_WEIGHT);
            }
            start.state.resize(problem.model.variables.len(), 0.0);
            Scenario {
                variant: Variant::Jolted,
                role,
                horizon,
                weight: weight / count as f64,
                target: Some(Target { toll: (target.toll.0, 0.0), is_floor: false, ..target }),
                ..Scenario::safety(start, Luck::Drawn(rng.u64(..)), 0.0, 0)
            }
        };
        let jolts = Vec::from_iter((0..runs).map(|it| scenario(Role::Jolt, it, runs)));
        let upsets = Vec::from_iter((0..UPSETS).map(|it| scenario(Role::Upset, it, UPSETS)));
        let held_out = |index: usize| Scenario {
            weight: 1.0 / HELD_OUT_JOLTS as f64,
            longest_stay: Some(longest_stay(index % runs, runs)),
            ..scenario(Role::Jolt, index % runs, runs)
        };
        let hold_out = (0..HELD_OUT_JOLTS).map(held_out).collect();
        OffPlan { task, problem, jolts, upsets, hold_out, longest_stay: longest_stay(0, UPSETS) }
    }

    /// A fresh one, from anywhere in the ranges.
    pub fn upset(&self, rng: &mut Rng) -> Scenario {
        let like = &self.upsets[0];
        let mut start = self.task.scattered(&like.start.state, true, rng);
        start.state.resize(like.start.state.len(), 0.0);
        Scenario { start, luck: Luck::Drawn(rng.u64(..)), ..like.clone() }
    }
}
