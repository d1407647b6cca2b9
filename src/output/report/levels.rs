//! The constants that conditions compare a variable with, which plots draw as lines.

use crate::ir::{Binary, Graph, Node, Op, Unary};
use crate::model::Model;
use crate::sorting::Sort;

pub fn thresholds(graph: &Graph, conditions: impl Iterator<Item = Node>, slot: usize) -> Vec<f64> {
    let mut pending: std::collections::BTreeSet<Node> = conditions.collect();
    let mut levels = Vec::new();
    while let Some(node) = pending.pop_last() {
        match graph.op(node) {
            op @ (Op::Unary(Unary::Not, _) | Op::Binary(Binary::And | Binary::Or, ..)) => {
                pending.extend(op.operands());
            }
            Op::Binary(_, a, b) => {
                let sides = [(a, b), (b, a)].into_iter();
                let on_slot = sides.filter(|side| graph.op(side.0) == Op::Var(slot as u32));
                levels.extend(on_slot.filter_map(|side| graph.as_constant(side.1)));
            }
            _ => {}
        }
    }
    levels.order_by(f64::total_cmp);
    levels.dedup();
    levels
}

/// Those of the requirements that hold in every mode.
pub fn limits(model: &Model, slot: usize) -> Vec<f64> {
    thresholds(&model.graph, model.requirements.iter().map(|r| r.condition), slot)
}
