//! Value functions on grids, by relative value iteration for the average cost (Bertsekas, *Dynamic
//! Programming and Optimal Control*, volume II) on a semi-Lagrangian scheme (Falcone and Ferretti,
//! *Semi-Lagrangian Approximation Schemes for Linear and Hamilton–Jacobi Equations*).
//!
//! The caller says where each node moves to and what that costs. Knows nothing of models.

mod lattice;
mod sweep;
mod value;
mod viability;

pub use lattice::{Cell, Lattice, MAX_AXES, graded_axis};
pub use sweep::Table;
pub use value::{Jump, Move, Process, Values};
