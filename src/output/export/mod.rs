//! The controller as C or an FMU, the closed loop as Python, and the automaton as Graphviz.

pub mod c;
pub mod dot;
mod expression;
mod findings;
pub mod fmu;
mod names;
pub mod python;
mod rewrite;
mod symbols;
mod ticks;
