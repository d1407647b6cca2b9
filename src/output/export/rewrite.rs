//! Changes to conditions that let plain floating-point code read them as the simulator does.

use std::collections::BTreeSet;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::ir::{Binary, Graph, Node, Op, Unary};
use crate::model::Model;

/// A time this close to a threshold, relatively, lies on it. Summing ticks errs far less.
pub const TIME_ROUNDING: f64 = 1e-11;

/// A comparison, as its node, its operation and its two sides.
pub type Comparison = (Node, Binary, Node, Node);

/// Rebuilds a condition with each of its comparisons replaced. `replace` also learns whether the
/// comparison counts for the condition (`true`) or, under a `not`, against it.
pub fn comparisons(
    graph: &mut Graph,
    root: Node,
    mut replace: impl FnMut(&mut Graph, Comparison, bool) -> Node,
) -> Node {
    let mut pending = BTreeSet::from([(root, true)]);
    let mut wanted = Vec::new();
    while let Some((node, counts_for)) = pending.pop_last() {
        match graph.op(node) {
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
        let rebuilt = match graph.op(node) {
            Op::Unary(Unary::Not, a) => graph.unary(Unary::Not, image[&(a, !counts_for)]),
            Op::Binary(op @ (Binary::And | Binary::Or), a, b) => graph.binary(op, new(a), new(b)),
            Op::Select(condition, a, b) => graph.select(condition, new(a), new(b)),
            Op::Binary(op, a, b) => replace(graph, (node, op, a, b), counts_for),
            _ => node,
        };
        image.insert((node, counts_for), rebuilt);
    }
    image[&(root, true)]
}

/// A requirement that may be missed by `slack`, relative to the sizes compared plus one.
pub fn lenient(model: &Model, graph: &mut Graph, requirement: Node, slack: f64) -> Node {
    comparisons(graph, requirement, |graph, (node, op, a, b), counts_for| {
        if model.reads_only_modes(graph, node) {
            return node;
        }
        let side = if graph.as_constant(a).is_some() { a } else { b };
        let size = graph.unary(Unary::Abs, side);
        let size = graph.add(size, Node::ONE);
        let margin = graph.scale(if counts_for { slack } else { -slack }, size);
        match op {
            Binary::Equal if !counts_for => node,
            Binary::Equal => {
                let gap = graph.sub(a, b);
                let distance = graph.unary(Unary::Abs, gap);
                graph.binary(Binary::LessEq, distance, margin)
            }
            _ if side == a => {
                let lowered = graph.sub(a, margin);
                graph.binary(op, lowered, b)
            }
            _ => {
                let raised = graph.add(b, margin);
                graph.binary(op, a, raised)
            }
        }
    })
}

pub enum Input {
    Time,
    /// A truth or a constant.
    Exact,
    Reading,
}

/// Makes a comparison of times come out as in exact arithmetic when a tick falls on its threshold,
/// by trying it with the times late and early by the share `rounding`.
pub fn exact_on_ticks(
    graph: &mut Graph,
    root: Node,
    kind: impl Fn(usize) -> Input,
    rounding: Node,
) -> Node {
    let (more, less) = (graph.add(Node::ONE, rounding), graph.sub(Node::ONE, rounding));
    // Per node: as it is, late and early. Steps and truths are the same in all three.
    let mut images: FxHashMap<Node, [Node; 3]> = FxHashMap::default();
    let mut reads_more = FxHashSet::default();
    for node in graph.reachable([root]) {
        let op = graph.op(node);
        let is_mixed = matches!(op, Op::Var(index) if matches!(kind(index as usize), Input::Reading))
            || op.operands().any(|operand| reads_more.contains(&operand));
        let rebuilt = |graph: &mut Graph, way: usize| graph.insert(op.map(|a| images[&a][way]));
        let image = match op {
            _ if is_mixed => [rebuilt(graph, 0); 3],
            Op::Var(index) if matches!(kind(index as usize), Input::Time) => {
                [node, graph.mul(node, more), graph.mul(node, less)]
            }
            Op::Unary(Unary::Floor, _) => [rebuilt(graph, 1); 3],
            Op::Binary(op @ (Binary::Less | Binary::LessEq), a, b) => {
                let join = if op == Binary::Less { Binary::And } else { Binary::Or };
                let (upper, lower) = if op == Binary::Less { (less, more) } else { (more, less) };
                [match (graph.op(a), graph.op(b)) {
                    // The usual case reads best with the threshold moved instead.
                    (Op::Var(_), Op::Const(_)) => {
                        let limit = graph.mul(b, upper);
                        graph.binary(op, a, limit)
                    }
                    (Op::Const(_), Op::Var(_)) => {
                        let limit = graph.mul(a, lower);
                        graph.binary(op, limit, b)
                    }
                    _ => {
                        let (late, early) = (rebuilt(graph, 1), rebuilt(graph, 2));
                        graph.binary(join, late, early)
                    }
                }; 3]
            }
            Op::Binary(Binary::Equal, ..) => [rebuilt(graph, 0); 3],
            _ => [0, 1, 2].map(|way| rebuilt(graph, way)),
        };
        if is_mixed {
            reads_more.insert(node);
        }
        images.insert(node, image);
    }
    images[&root][0]
}
