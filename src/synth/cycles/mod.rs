//! The open-loop search: which repeating behaviours cost least, whatever logic would produce them.

mod atlas;
mod closing;
mod guesses;
mod lap;
mod leg_run;
mod orbit;
mod passive;
mod search;
mod shooter;
mod timetable;
mod units;
mod walks;

pub use atlas::{Atlas, Scenario};
pub use closing::{Aim, Guess, close, is_free_switching};
pub use orbit::{Leg, Orbit};
pub use search::{distinct, polish_best};
pub use shooter::Shooter;
pub use walks::{SwitchGraph, reachable_modes};
