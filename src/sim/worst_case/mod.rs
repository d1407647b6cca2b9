//! Safety under uncertainty, which random draws say little about: the worst case is usually an input
//! held at one end for a long time, and flipped at just the wrong moment.
//!
//! `inputs` lists what is uncertain, and `probe` makes up runs and varies them. `search` keeps the
//! run that comes closest to each limit in each mode and at each phase, and varies those: falsification
//! by least margin (Nghiem et al., HSCC 2010) over an archive of elites (Mouret and Clune, 2015).
//! `counterexample` writes a failure down so that it can be repeated. `tolerance` finds how much steady
//! error a logic bears. Both hop ahead along a slow `drift`.
//!
//! Finding no failure is evidence, not proof. It must not know where a logic came from.

mod counterexample;
mod drift;
mod inputs;
mod pace;
mod probe;
mod search;
mod tolerance;

pub use counterexample::Counterexample;
pub use drift::Follower;
pub use inputs::{Input, Source};
pub use pace::Pace;
pub use probe::Probe;
pub use search::{Adversary, Trouble};
pub use tolerance::{Tolerance, tolerance, tolerance_unless};

use super::{Luck, Start};

/// What the search for the worst case found.
#[derive(Clone, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct WorstCase {
    /// What it varied, in words.
    pub inputs: Vec<String>,
    /// How many runs it tried. Zero if the model has no limit that an input could break.
    pub runs: usize,
    /// The requirement that a run came closest to breaking, or broke the most.
    pub requirement: Option<String>,
    /// The room that was left there, in the units in which it compares. Negative if it was broken.
    pub room: Option<f64>,
    /// That run, and the time of that moment.
    #[serde(skip)]
    pub(crate) run: Option<(Start, Luck, f64)>,
}
