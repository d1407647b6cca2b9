//! Where a step must end, and what happens at that instant.
//!
//! Each comparison is a polynomial over the step. `crossing` finds its first zero from bounds on its
//! curvature, or by subdivision in the Bernstein basis (Lane and Riesenfeld, *Bounds on a
//! polynomial*, 1981), so that none is stepped over. `signs` reads each comparison at an instant and
//! just after it. `locks` picks the branches that agree with those signs, or slides between two
//! (Filippov, *Differential Equations with Discontinuous Righthand Sides*, 1988), and `contacts`
//! takes over where several meet. `instant` checks the requirements and picks the switch. `rules` reads
//! the guards that a search tries by the thousand.
//!
//! It must not know what the cost is, or where a guard came from.

mod bernstein;
mod contacts;
mod crossing;
mod instant;
pub(super) mod locks;
pub mod roots;
mod rules;
pub(super) mod signs;
