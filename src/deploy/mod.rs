//! A logic as it is installed, and what can be said of that. Knows nothing of C, FMUs or files.
//!
//! A model's logic sees every switch of the plant at once, and acts without delay. A `controller` reads
//! its sensors at ticks, and must keep track of the plant's mode: `given` says how. `wiring` puts
//! plant and controller together as one more model, so that `trial` can use the usual simulator and
//! prover on it. `fail_safe` says what the controller does without readings.

pub mod controller;
pub mod fail_safe;
pub mod given;
mod names;
pub mod rules;
pub mod trial;
mod wiring;

/// How a controller is to be installed.
#[derive(Default)]
pub struct Installation {
    pub sample_time: Option<f64>,
    /// Whether the plant may get each output up to a tick late, as in a co-simulation.
    pub is_delayed: bool,
    /// The modes that the plant enters by itself when a given switch is due, by their names.
    pub by_plant: Vec<String>,
    /// Those that it enters only once the controller says so.
    pub by_controller: Vec<String>,
    /// The ranges in which readings are sound, by their names and in their units.
    pub valid: Vec<(String, (f64, f64))>,
}
