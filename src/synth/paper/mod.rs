//! The algorithm of Jha, Seshia and Tiwari, *Synthesizing Switching Logic to Minimize Long-Run
//! Cost*, with only the repairs that make it sound.

mod pac;
mod perceptron;
mod schedule;
mod search;

pub use pac::{Assumption, Guarantee, guarantee, pac_starts};
pub use perceptron::learn_halfspaces;
pub use search::search;
