//! Independent sources of candidate policies. None judges its own: the evaluator does.

mod bands;
mod clearing;
mod cycles;
mod greedy;
mod layout;
mod moves;
mod schedule;
mod value;

pub use bands::Bands;
pub use clearing::Clearing;
pub use cycles::Cycles;
pub use greedy::Greedy;
pub use value::ValueFunction;

use super::policy::Policy;
use super::task::Task;

pub trait Proposer {
    /// As results name it.
    fn name(&self) -> &'static str;
    /// They need not be safe, tuned or even free of chatter.
    fn propose(&self, task: &Task) -> Vec<Policy>;
}
