//! Inner stages for the benchmarks to time. Not part of the API: it may change in any release.

use crate::sim::{Event, Plant, Setup, Simulator};
use crate::{Diagnostics, Model};

/// Hands `measure` a function that solves the cycle through `modes` from these stays.
pub fn with_cycle_solver<R>(
    model: &Model,
    modes: &[String],
    stays: &[f64],
    measure: impl FnOnce(&mut dyn FnMut() -> f64) -> R,
) -> Result<R, Diagnostics> {
    crate::synth::repeat_cycle_solve(model, modes, stays, measure)
}

/// Hands `measure` a function that carries a state forward by a time, in place.
pub fn with_integrator<R>(
    model: &Model,
    tolerance: f64,
    measure: impl FnOnce(&mut dyn FnMut(&mut [f64], f64)) -> R,
) -> R {
    let plant = Plant::new(model, Setup { tolerance, ..Setup::default() });
    let mode = model.inits[0].mode;
    let mut sim = Simulator::new(&plant, None, mode, &vec![0.0; model.variables.len()]);
    measure(&mut |state, until| {
        sim.restart(mode, state);
        while !matches!(sim.advance(until), Ok(Event::Reached) | Err(_)) {}
        state.copy_from_slice(&sim.state()[..state.len()]);
    })
}

/// Hands `measure` the first mode's step kernel, from its inputs to its series, and the order.
pub fn with_step<R>(
    model: &Model,
    measure: impl FnOnce(&mut dyn FnMut(&[f64], &mut [f64]), usize) -> R,
) -> R {
    let plant = Plant::new(model, Setup::default());
    let (dynamics, mut scratch) = (plant.mode(0), Vec::new());
    measure(&mut |inputs, series| dynamics.expand(inputs, series, &mut scratch), plant.order)
}
