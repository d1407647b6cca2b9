//! The algorithm of Jha, Seshia and Tiwari, *Synthesizing Switching Logic to Minimize Long-Run
//! Cost*, with only the repairs that make it sound.

mod pac;
mod perceptron;
mod schedule;
mod search;

pub use pac::{Assumption, Guarantee, guarantee, pac_starts};
pub use search::search;

use super::joint::{Finding, Finisher};
use super::search::Entry;
use crate::diagnostic::Diagnostics;

/// The second half of the method, after [`search`]: one halfspace for each switch of the best cycles. The
/// guards are only rounded and measured, since the method neither tunes nor repairs them.
pub fn learn(mut finisher: Finisher) -> Result<Entry<Finding>, Diagnostics> {
    let (policy, warnings) = perceptron::learn_halfspaces(finisher.refiner.task);
    let learnt = finisher.refiner.adopt("perceptron", policy);
    let mut entry = finisher.as_it_is(finisher.refiner.round(&learnt, false))?;
    entry.candidate.warnings = warnings;
    Ok(entry)
}
