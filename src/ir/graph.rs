//! One deduplicated expression graph, simplified as it is built.
//!
//! Operands always precede their users, so every pass is a loop and none can overflow the stack.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Binary, Op, Unary};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Node(u32);

impl Node {
    pub const ZERO: Node = Node(0);
    pub const ONE: Node = Node(1);
    pub const FALSE: Node = Node::ZERO;
    pub const TRUE: Node = Node::ONE;

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Debug)]
pub struct Graph {
    ops: Vec<Op>,
    known: FxHashMap<Op, Node>,
}

impl Default for Graph {
    fn default() -> Self {
        let mut graph = Graph { ops: Vec::new(), known: FxHashMap::default() };
        graph.constant(0.0);
        graph.constant(1.0);
        graph
    }
}

impl Graph {
    pub fn node_count(&self) -> usize {
        self.ops.len()
    }

    pub fn op(&self, node: Node) -> Op {
        self.ops[node.index()]
    }

    /// In the order of their nodes.
    pub fn ops(&self) -> impl Iterator<Item = Op> {
        self.ops.iter().copied()
    }

    pub fn as_constant(&self, node: Node) -> Option<f64> {
        match self.op(node) {
            Op::Const(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    pub fn constant(&mut self, value: f64) -> Node {
        // Adding zero turns -0 into 0.
        self.intern(Op::Const((value + 0.0).to_bits()))
    }

    pub fn var(&mut self, index: usize) -> Node {
        self.intern(Op::Var(index as u32))
    }

    pub fn insert(&mut self, op: Op) -> Node {
        match op {
            Op::Const(_) | Op::Var(_) => self.intern(op),
            Op::Unary(op, a) => self.unary(op, a),
            Op::Binary(op, a, b) => self.binary(op, a, b),
            Op::Select(condition, a, b) => self.select(condition, a, b),
        }
    }

    pub fn unary(&mut self, op: Unary, a: Node) -> Node {
        match (op, self.op(a)) {
            (_, Op::Const(bits)) => self.constant(op.apply(f64::from_bits(bits))),
            (Unary::Neg | Unary::Not, Op::Unary(inner, x)) if inner == op => x,
            _ => self.intern(Op::Unary(op, a)),
        }
    }

    pub fn binary(&mut self, op: Binary, a: Node, b: Node) -> Node {
        use Binary::*;
        if let (Some(x), Some(y)) = (self.as_constant(a), self.as_constant(b)) {
            return self.constant(op.apply(x, y));
        }
        let commutes = matches!(op, Add | Mul | Min | Max | Equal | And | Or);
        let (a, b) = if commutes && b < a { (b, a) } else { (a, b) };
        match (op, a, b) {
            (Add | Or, Node::ZERO, x) | (Mul | And, Node::ONE, x) => x,
            (Sub, x, Node::ZERO) | (Div | Pow, x, Node::ONE) => x,
            (Mul | And, Node::ZERO, _) => Node::ZERO,
            (Or, Node::ONE, _) | (Pow, _, Node::ZERO) => Node::ONE,
            (Sub, Node::ZERO, x) => self.neg(x),
            (Min | Max | And | Or, x, y) if x == y => x,
            _ => self.intern(Op::Binary(op, a, b)),
        }
    }

    pub fn select(&mut self, condition: Node, a: Node, b: Node) -> Node {
        match self.as_constant(condition) {
            Some(0.0) => b,
            Some(_) => a,
            None if a == b => a,
            None => self.intern(Op::Select(condition, a, b)),
        }
    }

    pub fn add(&mut self, a: Node, b: Node) -> Node {
        self.binary(Binary::Add, a, b)
    }

    pub fn sub(&mut self, a: Node, b: Node) -> Node {
        self.binary(Binary::Sub, a, b)
    }

    pub fn mul(&mut self, a: Node, b: Node) -> Node {
        self.binary(Binary::Mul, a, b)
    }

    pub fn div(&mut self, a: Node, b: Node) -> Node {
        self.binary(Binary::Div, a, b)
    }

    pub fn neg(&mut self, a: Node) -> Node {
        self.unary(Unary::Neg, a)
    }

    pub fn scale(&mut self, factor: f64, a: Node) -> Node {
        let factor = self.constant(factor);
        self.mul(factor, a)
    }

    /// The nodes that `roots` depend on, themselves included, operands first.
    pub fn reachable(&self, roots: impl IntoIterator<Item = Node>) -> Vec<Node> {
        let mut seen = FxHashSet::default();
        let mut found: Vec<Node> = roots.into_iter().filter(|&root| seen.insert(root)).collect();
        let mut next = 0;
        while let Some(&node) = found.get(next) {
            found.extend(self.op(node).operands().filter(|&operand| seen.insert(operand)));
            next += 1;
        }
        found.sort_unstable();
        found
    }

    pub fn size(&self) -> usize {
        self.ops.len()
    }

    /// The inputs that `roots` read.
    pub fn inputs_of(&self, roots: impl IntoIterator<Item = Node>) -> Vec<usize> {
        let input = |node| match self.op(node) {
            Op::Var(index) => Some(index as usize),
            _ => None,
        };
        self.reachable(roots).into_iter().filter_map(input).collect()
    }

    /// Rebuilds `roots` with some nodes replaced.
    pub fn substitute(&mut self, roots: &[Node], replacements: &[(Node, Node)]) -> Vec<Node> {
        let mut image: FxHashMap<Node, Node> = replacements.iter().copied().collect();
        for node in self.reachable(roots.iter().copied()) {
            if !image.contains_key(&node) {
                let rebuilt = self.insert(self.op(node).map(|operand| image[&operand]));
                image.insert(node, rebuilt);
            }
        }
        roots.iter().map(|root| image[root]).collect()
    }

    /// A copy of `root`, which is a node of the `other` graph.
    pub fn import(&mut self, other: &Graph, root: Node) -> Node {
        let mut image: FxHashMap<Node, Node> = FxHashMap::default();
        for node in other.reachable([root]) {
            image.insert(node, self.insert(other.op(node).map(|operand| image[&operand])));
        }
        image[&root]
    }

    /// The value of every node, by [`Node::index`]. Inputs beyond the slice are NaN.
    pub fn evaluate(&self, inputs: &[f64]) -> Vec<f64> {
        let mut values: Vec<f64> = Vec::with_capacity(self.ops.len());
        for &op in &self.ops {
            let of = |node: Node| values[node.index()];
            values.push(match op {
                Op::Const(bits) => f64::from_bits(bits),
                Op::Var(index) => inputs.get(index as usize).copied().unwrap_or(f64::NAN),
                Op::Unary(op, a) => op.apply(of(a)),
                Op::Binary(op, a, b) => op.apply(of(a), of(b)),
                Op::Select(condition, a, b) => of(if of(condition) != 0.0 { a } else { b }),
            });
        }
        values
    }

    fn intern(&mut self, op: Op) -> Node {
        *self.known.entry(op).or_insert_with(|| {
            self.ops.push(op);
            Node(self.ops.len() as u32 - 1)
        })
    }
}
