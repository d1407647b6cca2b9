//! From cycles to guards: learn them through the switching points, tune them in closed loop, and
//! print them.

mod design;
mod features;
mod finish;
mod foresight;
mod improve;
mod learn;
mod mutate;
mod rules;
mod score;
mod seeds;
mod tilt;
mod trace;

pub use design::{Clause, Design, Frame, Plane};
pub use features::Features;
pub use finish::finish;
pub use improve::{Candidate, Improver};
pub use score::{Scorer, Target};
pub use seeds::seed_designs;
pub use trace::Traces;
