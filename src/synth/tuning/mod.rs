//! Tunes the numbers of a controller whose structure is given, by counterexample-guided optimization.
//!
//! A [`Template`] turns a candidate into a controller. The [`Evaluator`] runs it in a set of `scenario`s,
//! and sums the `rollout`s up as one [`Score`]. `optimize` lowers that score. `falsify` looks for runs
//! that fail, and adds them to the scenarios. `validate` repeats the two until fresh runs show no failure.
//!
//! It must not know where a structure came from, nor what its numbers mean.

mod evaluator;
mod falsify;
mod optimize;
mod rollout;
mod scenario;
mod settings;
mod validate;
mod window;

pub use evaluator::{Evaluator, Score};
pub use scenario::Record;
pub use settings::Settings;
pub use validate::{Repair, validate};
pub use window::Window;

use crate::sim::{Controller, Plant};

/// A family of controllers for one plant.
pub trait Template: Sync {
    type Candidate: Clone + PartialEq + Send + Sync;

    fn controller(&self, candidate: &Self::Candidate, plant: &Plant) -> Controller;

    /// What is held against a candidate besides its cost, such as its length, as a share of the cost.
    fn penalty(&self, candidate: &Self::Candidate) -> f64;
}
