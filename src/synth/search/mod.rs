//! The steps that every search is made of, for any [`Template`](super::evaluate::Template).
//!
//! `optimize` lowers a candidate's loss. `falsify` looks for runs in which it fails, and adds them to the
//! scenarios. `validate` repeats the two until fresh runs show no failure, and has the logic `measure`d as
//! it is printed. The `front` then picks among the logics that were measured.

mod falsify;
mod front;
mod measure;
mod optimize;
#[cfg(test)]
mod tests;
mod validate;

pub use falsify::{Miss, hostile, overstated};
pub use front::{Entry, Front};
pub use measure::Measured;
pub use optimize::MOST_DIRECTIONS;
pub use validate::{Repair, validate};
