//! Conditions taken apart into their comparisons.

use std::collections::BTreeSet;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Binary, Graph, Node, Op, Unary};

/// One comparison within a condition.
#[derive(Clone, Copy)]
pub struct Comparison {
    pub node: Node,
    pub op: Binary,
    pub left: Node,
    pub right: Node,
    /// False under a `not`, where its holding counts against the condition.
    pub counts_for: bool,
}

impl Comparison {
    /// Whether equal sides count against the condition, as they do in `a < b` and `not (a == b)`.
    pub fn is_strict(&self) -> bool {
        (self.op == Binary::Less) == self.counts_for
    }
}

impl Graph {
    /// Rebuilds a condition with each of its comparisons replaced.
    pub fn map_comparisons(
        &mut self,
        root: Node,
        mut replace: impl FnMut(&mut Graph, Comparison) -> Node,
    ) -> Node {
        let mut pending = BTreeSet::from([(root, true)]);
        let mut wanted = Vec::new();
        while let Some((node, counts_for)) = pending.pop_last() {
            match self.op(node) {
                Op::Unary(Unary::Not, a) => pending.extend([(a, !counts_for)]),
                Op::Binary(Binary::And | Binary::Or, a, b) | Op::Select(_, a, b) => {
                    pending.extend([(a, counts_for), (b, counts_for)]);
                }
                _ => {}
            }
            wanted.push((node, counts_for));
        }
        let mut image: FxHashMap<(Node, bool), Node> = FxHashMap::default();
        for (node, counts_for) in wanted.into_iter().rev() {
            let new = |part| image[&(part, counts_for)];
            let rebuilt = match self.op(node) {
                Op::Unary(Unary::Not, a) => self.unary(Unary::Not, image[&(a, !counts_for)]),
                Op::Binary(op @ (Binary::And | Binary::Or), a, b) => {
                    self.binary(op, new(a), new(b))
                }
                Op::Select(condition, a, b) => self.select(condition, new(a), new(b)),
                Op::Binary(op, left, right) => {
                    replace(self, Comparison { node, op, left, right, counts_for })
                }
                _ => node,
            };
            image.insert((node, counts_for), rebuilt);
        }
        image[&(root, true)]
    }

    /// Whether the sides of a comparison change smoothly under the `rates` of any mode, or as `dwell` runs.
    /// Only then does integration blur its edge; a count that is on the edge is exactly there.
    pub fn flows(&self, comparison: Node, rates: &[&[Node]]) -> bool {
        let moves = |slot: u32| rates.iter().any(|it| it.get(slot as usize) != Some(&Node::ZERO));
        let (mut pending, mut seen) =
            (Vec::from_iter(self.op(comparison).operands()), FxHashSet::default());
        while let Some(node) = pending.pop() {
            match self.op(node) {
                _ if !seen.insert(node) => {}
                Op::Var(slot) if moves(slot) => return true,
                Op::Unary(Unary::Floor | Unary::Sign, _) => {}
                Op::Select(_, a, b) => pending.extend([a, b]),
                op => pending.extend(op.operands()),
            }
        }
        false
    }

    /// Whether `root` reads a truth only through `and` and `or`, so that its holding can only help.
    pub fn only_helps(&self, truth: Node, root: Node) -> bool {
        let mut readers = FxHashSet::from_iter([truth]);
        self.reachable([root]).into_iter().all(|node| {
            let reads_it = self.op(node).operands().any(|operand| readers.contains(&operand));
            readers.extend(reads_it.then_some(node));
            !reads_it || matches!(self.op(node), Op::Binary(Binary::And | Binary::Or, ..))
        })
    }

    /// Whether an expression has a step in it, and so can pass a value without taking it.
    pub fn has_jumps(&self, root: Node) -> bool {
        let jumps = |node: Node| {
            matches!(
                self.op(node),
                Op::Select(..)
                    | Op::Unary(Unary::Floor | Unary::Sign | Unary::Tan, _)
                    | Op::Binary(Binary::Atan2, ..)
            )
        };
        self.reachable([root]).into_iter().any(jumps)
    }

    pub fn and(&mut self, a: Node, b: Node) -> Node {
        self.binary(Binary::And, a, b)
    }

    pub fn or(&mut self, a: Node, b: Node) -> Node {
        self.binary(Binary::Or, a, b)
    }

    pub fn not(&mut self, a: Node) -> Node {
        self.unary(Unary::Not, a)
    }
}
