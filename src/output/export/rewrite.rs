//! Changes to conditions that let plain floating-point code read them as the simulator does.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::ir::{Binary, Comparison, Graph, Node, Op, Unary};

/// A time this close to a threshold, relatively, lies on it. Summing ticks errs far less.
pub const TIME_ROUNDING: f64 = 1e-11;

/// A requirement that may be missed by `slack`, relative to the sizes compared plus one, wherever
/// integration can blur it at these `rates`.
pub fn lenient(graph: &mut Graph, requirement: Node, rates: &[&[Node]], slack: f64) -> Node {
    graph.map_comparisons(requirement, |graph, it| {
        let Comparison { node, op, left, right, counts_for } = it;
        if it.is_strict() && !graph.flows(node, rates) {
            return node;
        }
        let side = if graph.as_constant(left).is_some() { left } else { right };
        let size = graph.unary(Unary::Abs, side);
        let size = graph.add(size, Node::ONE);
        let margin = graph.scale(if counts_for { slack } else { -slack }, size);
        match op {
            Binary::Equal if !counts_for => node,
            Binary::Equal => {
                let gap = graph.sub(left, right);
                let distance = graph.unary(Unary::Abs, gap);
                graph.binary(Binary::LessEq, distance, margin)
            }
            _ if side == left => {
                let lowered = graph.sub(left, margin);
                graph.binary(op, lowered, right)
            }
            _ => {
                let raised = graph.add(right, margin);
                graph.binary(op, left, raised)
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
