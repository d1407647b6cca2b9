//! The expression graph and what is derived from it. Knows neither units nor syntax.

mod derivative;
mod enclosure;
mod events;
mod graph;
mod interval;
mod lower;
mod op;
mod program;
mod system;
mod taylor;

pub use enclosure::{Enclosure, Tape};
pub use events::{Affine, Atom, Events, Relation, Role, Test, Trigger};
pub use graph::{Graph, Node};
pub use interval::Interval;
pub use lower::{Extras, lower};
pub use op::{Binary, Op, Unary};
pub use program::{Code, Instruction, Program};
pub use system::{Hazard, System};
pub use taylor::expand;
