//! Rewrites conditions into the sets over which an inequality must hold, and branches into cases.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::ir::{Binary, Graph, Node, Op, Unary};

/// A comparison missed by this share of its sides counts as met: the simulator forgives rounding,
/// such as that between a range in one unit and a threshold in another.
const ROUNDING_SLACK: f64 = 1e-12;
/// Beyond this many cases, the branches that remain are enclosed together.
const MAX_CASES: usize = 256;

/// What becomes of the points where the two sides of a comparison are equal.
#[derive(Clone, Copy, PartialEq)]
pub enum Edge {
    Included,
    AsWritten,
}

pub struct Rewriter<'a> {
    pub graph: &'a mut Graph,
    /// Inputs that never stand still, so that no time passes while they equal a constant.
    pub running: &'a [usize],
}

/// Some expressions with their branches decided, and where that decision may be right.
pub struct Case {
    pub domain: Node,
    pub roots: Vec<Node>,
}

/// The input and the level of a comparison between just those two.
pub fn as_threshold(graph: &Graph, node: Node) -> Option<(usize, f64)> {
    let Op::Binary(op, a, b) = graph.op(node) else { return None };
    match (graph.op(a), graph.op(b)) {
        (Op::Var(input), Op::Const(bits)) | (Op::Const(bits), Op::Var(input))
            if op.is_comparison() =>
        {
            Some((input as usize, f64::from_bits(bits)))
        }
        _ => None,
    }
}

fn is_comparison(op: Op) -> bool {
    matches!(op, Op::Binary(op, ..) if op.is_comparison())
}

fn is_step(op: Op) -> bool {
    matches!(op, Op::Unary(Unary::Floor | Unary::Sign, _) | Op::Binary(Binary::Atan2, ..))
}

/// Whether one of these expressions may be discontinuous.
pub fn may_jump(graph: &Graph, roots: impl IntoIterator<Item = Node>) -> bool {
    let jumps = |op| is_step(op) || matches!(op, Op::Select(..));
    graph.reachable(roots).into_iter().any(|node| jumps(graph.op(node)))
}

impl Rewriter<'_> {
    pub fn all(&mut self, conditions: impl IntoIterator<Item = Node>) -> Node {
        conditions
            .into_iter()
            .fold(Node::TRUE, |all, next| self.graph.binary(Binary::And, all, next))
    }

    /// Where `condition` has the value `truth`.
    pub fn holds(&mut self, condition: Node, truth: bool, edge: Edge) -> Node {
        let mut logical = vec![condition];
        let mut seen = FxHashSet::from_iter([condition]);
        let mut next = 0;
        while let Some(&node) = logical.get(next) {
            let op = self.graph.op(node);
            logical.extend(op.operands().filter(|&a| !is_comparison(op) && seen.insert(a)));
            next += 1;
        }
        logical.sort_unstable();
        // Per node: where it is false, and where it is true.
        let mut sets: FxHashMap<Node, [Node; 2]> = FxHashMap::default();
        for node in logical {
            let pair = [0, 1].map(|side| match self.graph.op(node) {
                Op::Unary(Unary::Not, a) => sets[&a][1 - side],
                Op::Binary(op @ (Binary::And | Binary::Or), a, b) => {
                    let needs_both = (op == Binary::And) == (side == 1);
                    let join = if needs_both { Binary::And } else { Binary::Or };
                    self.graph.binary(join, sets[&a][side], sets[&b][side])
                }
                Op::Select(c, a, b) => {
                    let then = self.all([sets[&c][1], sets[&a][side]]);
                    let otherwise = self.all([sets[&c][0], sets[&b][side]]);
                    self.graph.binary(Binary::Or, then, otherwise)
                }
                Op::Binary(op, a, b) => self.comparison(node, (op, a, b), side == 1, edge),
                _ if side == 1 => node,
                _ => self.graph.unary(Unary::Not, node),
            });
            sets.insert(node, pair);
        }
        sets[&condition][usize::from(truth)]
    }

    fn comparison(
        &mut self,
        node: Node,
        (op, a, b): (Binary, Node, Node),
        truth: bool,
        edge: Edge,
    ) -> Node {
        let is_fleeting =
            as_threshold(self.graph, node).is_some_and(|(input, _)| self.running.contains(&input));
        let (low, high) = if truth { (a, b) } else { (b, a) };
        match op {
            Binary::Equal if is_fleeting => self.graph.constant(f64::from(!truth)),
            _ if is_fleeting => self.graph.binary(Binary::Less, low, high),
            _ if edge == Edge::AsWritten && truth => node,
            _ if edge == Edge::AsWritten => self.graph.unary(Unary::Not, node),
            Binary::Equal if truth => {
                let sides = [self.at_most(a, b), self.at_most(b, a)];
                self.all(sides)
            }
            Binary::Equal => Node::TRUE,
            _ => self.at_most(low, high),
        }
    }

    /// `low <= high`, up to rounding.
    pub fn at_most(&mut self, low: Node, high: Node) -> Node {
        let size = self.graph.unary(Unary::Abs, high);
        let slack = self.graph.scale(ROUNDING_SLACK, size);
        let raised = self.graph.add(high, slack);
        self.graph.binary(Binary::LessEq, low, raised)
    }

    /// Splits `whole` by its comparisons. Each case includes its edges, so both sides of a jump
    /// are checked on it, and with them every mixture that a sliding motion follows (Filippov).
    pub fn cases(&mut self, whole: Case) -> Vec<Case> {
        let (mut pending, mut done) = (vec![whole], Vec::new());
        while let Some(case) = pending.pop() {
            let has_room = pending.len() + done.len() + 2 <= MAX_CASES;
            let Some(comparison) = has_room.then(|| self.first_branch(&case.roots)).flatten()
            else {
                done.push(case);
                continue;
            };
            for (truth, value) in [(false, Node::FALSE), (true, Node::TRUE)] {
                let side = self.holds(comparison, truth, Edge::Included);
                let roots = self.graph.substitute(&case.roots, &[(comparison, value)]);
                pending.push(Case { domain: self.all([case.domain, side]), roots });
            }
        }
        done.retain(|case| case.domain != Node::FALSE);
        done
    }

    /// The outermost comparison whose sides have no jumps and no flat parts, where they could be
    /// equal over more than an edge.
    fn first_branch(&self, roots: &[Node]) -> Option<Node> {
        let graph = &*self.graph;
        let is_plain = |&node: &Node| {
            let is_flat = |op| matches!(op, Op::Binary(Binary::Min | Binary::Max, ..));
            let sides = || graph.op(node).operands();
            is_comparison(graph.op(node))
                && !may_jump(graph, sides())
                && !graph.reachable(sides()).into_iter().any(|part| is_flat(graph.op(part)))
        };
        let mut seen: FxHashSet<Node> = roots.iter().copied().collect();
        let mut level = roots.to_vec();
        while !level.is_empty() {
            if let Some(found) = level.iter().copied().find(is_plain) {
                return Some(found);
            }
            let operands = level.iter().flat_map(|&node| graph.op(node).operands());
            level = operands.filter(|&operand| seen.insert(operand)).collect();
        }
        None
    }
}
