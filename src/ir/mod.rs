//! The expression graph and what is derived from it. Knows no model, units or syntax.

mod assembler;
mod conditions;
mod derivative;
mod elementary;
mod enclosure;
mod events;
mod graph;
mod interval;
pub mod layout;
mod lower;
mod op;
mod program;
mod step;
mod system;
mod taylor;
mod variational;

pub use conditions::Comparison;
pub use enclosure::{Binding, Enclosure, Series, TAYLOR_ORDER, Tape};
pub use events::{Affine, Atom, Events, Gate, Lookup, Relation, Role, Rule, Test, Trigger};
pub use graph::{Graph, Node};
pub use interval::Interval;
pub use lower::{Equations, Exit, lower};
pub use op::{Binary, Op, Unary};
pub use program::{Code, Instruction, Primitive, Program};
pub use step::{FusedStep, LEADING_TERMS, NEGLIGIBLE, SCALE_SHARE, SHORTENING, values_and_rates};
pub use system::{Hazard, System};
pub use variational::{VariationalLayout, directional, variational_step};
