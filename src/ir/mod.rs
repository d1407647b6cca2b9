//! The expression graph and what is derived from it. Knows neither units nor syntax.

mod graph;
mod op;

pub use graph::{Graph, Node};
pub use op::{Binary, Op, Unary};
