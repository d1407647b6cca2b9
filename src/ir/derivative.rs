//! Symbolic derivatives. At a kink or a jump they are those of the branch in force.

use rustc_hash::FxHashMap;

use super::{Binary, Graph, Node, Op, Unary};

/// The non-zero partial derivatives of one expression, by input.
pub type Gradient = Vec<(usize, Node)>;

impl Graph {
    /// The gradient of each root in the first `inputs` inputs, by sparse forward differentiation.
    pub fn jacobian(&mut self, roots: &[Node], inputs: usize) -> Vec<Gradient> {
        let mut gradients: FxHashMap<Node, Gradient> = FxHashMap::default();
        for node in self.reachable(roots.iter().copied()) {
            let gradient = match self.op(node) {
                Op::Var(input) if (input as usize) < inputs => vec![(input as usize, Node::ONE)],
                op => {
                    let mut read: Vec<usize> =
                        op.operands().flat_map(|a| &gradients[&a]).map(|entry| entry.0).collect();
                    read.sort_unstable();
                    read.dedup();
                    read.into_iter()
                        .map(|input| (input, self.chain(node, |a| partial(&gradients[&a], input))))
                        .filter(|entry| entry.1 != Node::ZERO)
                        .collect()
                }
            };
            gradients.insert(node, gradient);
        }
        roots.iter().map(|root| gradients[root].clone()).collect()
    }

    /// How fast `node` changes when input `i` changes at `rates[i]`.
    pub fn rate_along(&mut self, node: Node, rates: &[Node]) -> Node {
        let gradient = self.jacobian(&[node], rates.len()).remove(0);
        gradient.into_iter().fold(Node::ZERO, |sum, (input, slope)| {
            let term = self.mul(slope, rates[input]);
            self.add(sum, term)
        })
    }

    /// The derivative of the function call `node` in each of its arguments, as (argument, slope).
    pub(super) fn slopes(&mut self, node: Node) -> Vec<(Node, Node)> {
        match self.op(node) {
            Op::Unary(op, a) => vec![(a, self.unary_slope(op, a, node))],
            Op::Binary(Binary::Atan2, y, x) => {
                let (xx, yy) = (self.mul(x, x), self.mul(y, y));
                let radius_squared = self.add(xx, yy);
                let minus_y = self.neg(y);
                vec![(y, self.div(x, radius_squared)), (x, self.div(minus_y, radius_squared))]
            }
            Op::Binary(Binary::Pow, base, exponent) => {
                let lowered = self.sub(exponent, Node::ONE);
                let power = self.binary(Binary::Pow, base, lowered);
                let log = self.unary(Unary::Ln, base);
                vec![(base, self.mul(exponent, power)), (exponent, self.mul(node, log))]
            }
            _ => Vec::new(),
        }
    }

    /// The chain rule at `node`, given the derivative `d` of each operand.
    fn chain(&mut self, node: Node, d: impl Fn(Node) -> Node) -> Node {
        match self.op(node) {
            Op::Unary(Unary::Neg, a) => self.neg(d(a)),
            Op::Binary(op @ (Binary::Add | Binary::Sub), a, b) => self.binary(op, d(a), d(b)),
            Op::Binary(Binary::Mul, a, b) => {
                let (left, right) = (self.mul(d(a), b), self.mul(a, d(b)));
                self.add(left, right)
            }
            Op::Binary(Binary::Div, a, b) => {
                let drag = self.mul(node, d(b));
                let numerator = self.sub(d(a), drag);
                if numerator == Node::ZERO { numerator } else { self.div(numerator, b) }
            }
            Op::Binary(op @ (Binary::Min | Binary::Max), a, b) => {
                let a_is_less = self.binary(Binary::Less, a, b);
                let (then, otherwise) = if op == Binary::Min { (a, b) } else { (b, a) };
                self.select(a_is_less, d(then), d(otherwise))
            }
            Op::Select(condition, a, b) => self.select(condition, d(a), d(b)),
            _ => self.slopes(node).into_iter().fold(Node::ZERO, |sum, (argument, slope)| {
                let term = self.mul(slope, d(argument));
                self.add(sum, term)
            }),
        }
    }

    fn unary_slope(&mut self, op: Unary, a: Node, result: Node) -> Node {
        match op {
            Unary::Not | Unary::Sign | Unary::Floor => Node::ZERO,
            Unary::Neg => self.constant(-1.0),
            Unary::Abs => self.unary(Unary::Sign, a),
            Unary::Sqrt => {
                let half = self.constant(0.5);
                self.div(half, result)
            }
            Unary::Exp => result,
            Unary::Ln => self.div(Node::ONE, a),
            Unary::Sin => self.unary(Unary::Cos, a),
            Unary::Cos => {
                let sine = self.unary(Unary::Sin, a);
                self.neg(sine)
            }
            Unary::Sinh => self.unary(Unary::Cosh, a),
            Unary::Cosh => self.unary(Unary::Sinh, a),
            Unary::Tan => self.one_and_square(Binary::Add, result),
            Unary::Tanh => self.one_and_square(Binary::Sub, result),
            Unary::Atan => {
                let denominator = self.one_and_square(Binary::Add, a);
                self.div(Node::ONE, denominator)
            }
            Unary::Asin | Unary::Acos => {
                let radicand = self.one_and_square(Binary::Sub, a);
                let root = self.unary(Unary::Sqrt, radicand);
                let sign = self.constant(if op == Unary::Asin { 1.0 } else { -1.0 });
                self.div(sign, root)
            }
        }
    }

    /// `1 + a²` or `1 - a²`.
    fn one_and_square(&mut self, op: Binary, a: Node) -> Node {
        let square = self.mul(a, a);
        self.binary(op, Node::ONE, square)
    }
}

fn partial(gradient: &Gradient, input: usize) -> Node {
    gradient.binary_search_by_key(&input, |entry| entry.0).map_or(Node::ZERO, |at| gradient[at].1)
}
