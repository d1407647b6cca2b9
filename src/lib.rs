//! Compiler, simulator and switching-logic synthesizer for systems that switch between modes.

mod ir;
mod model;

pub use model::{Logic, Model};
