//! Inner stages for the benchmarks to time. Not part of the API: it may change in any release.

use std::cell::RefCell;
use std::ops::ControlFlow;
use std::time::Instant;

use crate::diagnostic::Diagnostics;
use crate::grid::{Jump, Lattice, Move, Process, Table};
use crate::model::{Logic, Model};
use crate::sim::{
    ABREAST, ClosedModel, Event, Fault, Luck, Plant, RoughRun, Schedule, Setup, Simulator, Start,
    Stepper, run_together,
};

/// How many random runs there are.
pub const RUNS: usize = 64;

/// Hands `measure` a function that solves the cycle through `modes` from these stays.
pub fn with_cycle_solver<R>(
    model: &Model,
    modes: &[String],
    stays: &[f64],
    measure: impl FnOnce(&mut dyn FnMut() -> f64) -> R,
) -> Result<R, Diagnostics> {
    crate::synth::repeat_cycle_solve(model, modes, stays, measure)
}

/// Hands `measure` a function that carries states forward by a time, in place and side by side.
pub fn with_integrator<R>(
    model: &Model,
    tolerance: f64,
    measure: impl FnOnce(&mut dyn FnMut(&mut [Vec<f64>], f64)) -> R,
) -> R {
    let plant = Plant::new(model, Setup { tolerance, ..Setup::default() });
    let (mode, size) = (model.inits[0].mode, model.variables.len());
    let mut sims = [(); ABREAST].map(|()| Simulator::new(&plant, None, mode, &vec![0.0; size]));
    sims.iter_mut().zip(0..).for_each(|(sim, stream)| sim.draw_from(stream));
    measure(&mut |states, until| {
        for states in states.chunks_mut(ABREAST) {
            for (sim, state) in sims.iter_mut().zip(&*states) {
                sim.restart(mode, state);
                sim.aim_at(until);
            }
            run_together(&mut sims[..states.len()], to_the_end);
            for (sim, state) in sims.iter().zip(states) {
                state.copy_from_slice(&sim.state()[..size]);
            }
        }
    })
}

/// Hands `measure` a function that gives the mean gain of the first meter in a unit of time, over runs of
/// `logic` up to `until` from random starts and under random draws. They take so many rough `steps`, or with
/// none are exact. As in a search, the draws are made once for all candidates, and so are not timed.
pub fn with_random_runs<R>(
    model: &Model,
    logic: &Logic,
    (until, steps): (f64, Option<usize>),
    measure: impl FnOnce(&mut dyn FnMut() -> f64) -> R,
) -> R {
    let plant = Plant::new(model, Setup { logic: Some(logic), ..Setup::default() });
    let mut rng = fastrand::Rng::with_seed(0);
    let runs = Vec::from_iter(
        (0..RUNS as u64).map(|it| (Start::random(model, &mut rng), Luck::Drawn(it))),
    );
    let Some(steps) = steps else {
        let gain = |(start, luck): &(Start, Luck)| {
            let mut sim = start.simulator(&plant, luck);
            sim.run_until(until, u64::MAX, |_, _| {});
            sim.meters[0]
        };
        return measure(&mut || runs.iter().map(gain).sum::<f64>() / (RUNS as f64 * until));
    };
    let length = until / steps as f64;
    let stepper = Stepper::new(ClosedModel::of(&plant), length, None, plant.setup.backend)
        .expect("no switch comes by chance");
    let schedules = Vec::from_iter(
        runs.iter().filter_map(|it| Schedule::new(model, &it.1, None, length, steps)),
    );
    let mut lanes = vec![RoughRun::default(); RUNS];
    measure(&mut || {
        for ((lane, run), schedule) in lanes.iter_mut().zip(&runs).zip(&schedules) {
            stepper.begin(lane, (&run.0, 0.0), &[], schedule);
        }
        // A training set has four scenarios.
        lanes.chunks_mut(4).for_each(|some| stepper.advance(some, steps, |_| 1.0));
        lanes.iter().map(|lane| stepper.gains(lane)[0]).sum::<f64>() / (RUNS as f64 * until)
    })
}

fn to_the_end(_: usize, _: &mut Simulator, event: Result<Event, Fault>) -> ControlFlow<()> {
    match event {
        Ok(Event::Reached) | Err(_) => ControlFlow::Break(()),
        Ok(_) => ControlFlow::Continue(()),
    }
}

/// Iterates the values of a damped oscillator that is pushed one of two ways, on a square grid for each
/// phase of a clock. Returns the moves and the bytes of them that it read in a second.
pub fn sweep(nodes: usize, phases: usize) -> [f64; 2] {
    let ramp = |count: usize| (0..=count).map(|at| at as f64 / count as f64).collect::<Vec<_>>();
    let (lattice, step) =
        (Lattice::new(vec![ramp(nodes - 1); 2], ramp(phases)), 1.0 / phases as f64);
    let stays = |mode: u32| {
        let stay = |node: usize| {
            let point: Vec<f64> = lattice.coordinates(node).collect();
            let (x, v, phase) = (point[0] - 0.5, point[1] - 0.5, node / lattice.nodes_per_phase());
            let end = [
                point[0] + step * v,
                point[1] + step * (0.4 * f64::from(mode) - 0.2 - x - 0.1 * v),
            ];
            let cell = lattice.locate((phase + 1) % phases, end.into_iter());
            Move { mode, cell, cost: (step * (x * x + v * v)) as f32, duration: step as f32 }
        };
        (0..lattice.node_count()).map(stay).collect()
    };
    let jumps = [0, 1].map(|from| Jump::Plain { from, to: 1 - from, cost: 0.01 }).into();
    let (moves, ends) = (2 * lattice.node_count(), RefCell::new(Vec::new()));
    Process { stays: vec![stays(0), stays(1)], jumps, lattice }.solve(20, || {
        ends.borrow_mut().push(Instant::now());
        false
    });
    let laps = ends.into_inner();
    let lap =
        laps.windows(2).map(|ends| (ends[1] - ends[0]).as_secs_f64()).fold(f64::MAX, f64::min);
    [moves, moves * Table::bytes_per_move(2)].map(|count| count as f64 / lap)
}

/// Hands `measure` the first mode's step kernel, from its inputs to its outputs.
pub fn with_step<R>(
    model: &Model,
    measure: impl FnOnce(&mut dyn FnMut(&[f64], &mut [f64])) -> R,
) -> R {
    let plant = Plant::new(model, Setup::default());
    let (kernel, mut scratch) = (plant.mode(0).step_kernel(), Vec::new());
    kernel.compile();
    measure(&mut |inputs, outputs| kernel.run(inputs, outputs, &mut scratch))
}

/// Compiles the step of every mode, and its form in lanes if asked.
pub fn compile(model: &Model, in_lanes: bool) {
    let plant = Plant::new(model, Setup::default());
    for kernel in (0..model.modes.len()).map(|mode| plant.mode(mode).step_kernel()) {
        kernel.compile();
        if in_lanes {
            kernel.compile_lanes();
        }
    }
}
