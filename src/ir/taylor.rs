//! The Taylor series of every channel, as straight-line code.
//!
//! The recurrences are those of Jorba and Zou, *A software package for the numerical integration
//! of ODEs by means of high-order Taylor methods* (Experimental Mathematics 14, 2005).

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::assembler::{Assembler, Value};
use super::{Binary, Graph, Node, Op, System, Unary};

/// Computes up to `order + 1` coefficients per channel from the system's inputs, writes them from
/// the place `row(channel)` on, and returns them. The last ones are left out if always zero,
/// except that a slope is always written.
///
/// A meter's series is its increase from the start of the step.
pub fn expand(
    system: &System,
    order: usize,
    assembler: &mut Assembler,
    row: impl Fn(usize) -> usize,
) -> Vec<Vec<Value>> {
    let mut source = system.graph.clone();
    let (nodes, slopes) = close_under_slopes(&mut source, system);
    let mut uses = vec![0; source.node_count()];
    nodes
        .iter()
        .flat_map(|&node| source.op(node).operands())
        .for_each(|used| uses[used.index()] += 1);
    let rate_terms: Vec<_> =
        system.rates.iter().map(|&rate| weighted_terms(&source, &uses, rate)).collect();
    let mut expansion = Expansion {
        series: vec![Vec::new(); source.node_count()],
        source: &source,
        slopes,
        code: Graph::default(),
    };
    let mut integrals: Vec<Vec<Node>> = (0..system.rates.len())
        .map(|c| vec![if c < system.slots { expansion.code.var(c) } else { Node::ZERO }])
        .collect();
    for k in 0..=order {
        for &node in &nodes {
            let coefficient = match source.op(node) {
                Op::Var(slot) if (slot as usize) < system.slots => integrals[slot as usize][k],
                _ if k == 0 => expansion.value(node),
                _ => expansion.coefficient(node, k),
            };
            expansion.series[node.index()].push(coefficient);
        }
        for (channel, integral) in integrals.iter_mut().enumerate().filter(|_| k < order) {
            // The rate itself is computed as written, since its terms may be large and cancel.
            let as_written = [(1.0, system.rates[channel])];
            let terms = if k == 0 { &as_written[..] } else { &rate_terms[channel] };
            integral.push(terms.iter().fold(Node::ZERO, |sum, &(weight, node)| {
                let term = expansion.scaled(weight / (k + 1) as f64, expansion.at(node, k));
                expansion.code.add(sum, term)
            }));
        }
    }
    let signals = system.signals.iter().map(|signal| &expansion.series[signal.index()]);
    let mut outputs = Vec::new();
    let mut degrees = Vec::new();
    for (channel, series) in integrals.iter().chain(signals).enumerate() {
        let degree = series.iter().rposition(|&c| c != Node::ZERO).unwrap_or(0);
        outputs.extend((0..=degree.max(1)).map(|k| (row(channel) + k, series[k])));
        degrees.push(degree);
    }
    let mut values = assembler.translate(&expansion.code, &outputs).into_iter();
    let terms = |degree: usize| {
        let mut terms: Vec<Value> = values.by_ref().take(degree.max(1) + 1).collect();
        terms.truncate(degree + 1);
        terms
    };
    degrees.into_iter().map(terms).collect()
}

/// `root` as a sum of weighted nodes and a constant, which is left out. Each coefficient of an
/// affine rate then takes one multiply-add per term.
fn weighted_terms(graph: &Graph, uses: &[u32], root: Node) -> Vec<(f64, Node)> {
    let is_constant = |node| graph.as_constant(node).is_some();
    let (mut pending, mut terms) = (vec![(1.0, root)], Vec::new());
    while let Some((weight, node)) = pending.pop() {
        match graph.op(node) {
            Op::Const(_) => {}
            _ if let (factor, rest) = constant_factor(graph, node)
                && rest != node
                && (weight * factor).is_normal() =>
            {
                pending.push((weight * factor, rest));
            }
            Op::Binary(op @ (Binary::Add | Binary::Sub), a, b) => {
                let sign = if op == Binary::Add { 1.0 } else { -1.0 };
                // A shared sum is computed once, and like terms must be able to cancel exactly.
                let may_cancel = constant_factor(graph, a).0 == -sign * constant_factor(graph, b).0;
                if is_constant(a) || is_constant(b) || !(may_cancel || uses[node.index()] > 1) {
                    pending.extend([(weight, a), (sign * weight, b)]);
                } else {
                    terms.push((weight, node));
                }
            }
            _ => terms.push((weight, node)),
        }
    }
    // Later nodes tend to be ready later.
    terms.sort_by_key(|term| term.1);
    terms
}

/// `node` as a number times another node, or as one times itself.
fn constant_factor(graph: &Graph, node: Node) -> (f64, Node) {
    match graph.op(node) {
        Op::Unary(Unary::Neg, a) => (-1.0, a),
        Op::Binary(Binary::Mul, a, b) if let Some(factor) = graph.as_constant(a) => (factor, b),
        Op::Binary(Binary::Mul, a, b) if let Some(factor) = graph.as_constant(b) => (factor, a),
        Op::Binary(Binary::Div, a, b) if let Some(divisor) = graph.as_constant(b) => {
            (1.0 / divisor, a)
        }
        _ => (1.0, node),
    }
}

type Slopes = FxHashMap<Node, Vec<(Node, Node)>>;

/// The nodes to expand: the system's own, and the derivative of each function that they call.
fn close_under_slopes(graph: &mut Graph, system: &System) -> (Vec<Node>, Slopes) {
    let mut slopes = Slopes::default();
    let mut roots: Vec<Node> = system.rates.iter().chain(&system.signals).copied().collect();
    loop {
        let nodes = graph.reachable(roots.iter().copied());
        let known = slopes.len();
        for &node in &nodes {
            let is_call = match graph.op(node) {
                Op::Unary(op, _) => !matches!(op, Unary::Neg | Unary::Not | Unary::Sqrt),
                op => matches!(op, Op::Binary(Binary::Atan2, ..)),
            };
            if is_call && !slopes.contains_key(&node) {
                let found = graph.slopes(node);
                roots.extend(found.iter().map(|entry| entry.1));
                slopes.insert(node, found);
            }
        }
        if slopes.len() == known {
            return (nodes, slopes);
        }
    }
}

struct Expansion<'a> {
    source: &'a Graph,
    slopes: Slopes,
    /// For each source node, its coefficients so far, as nodes of `code`.
    series: Vec<Vec<Node>>,
    code: Graph,
}

impl Expansion<'_> {
    fn at(&self, node: Node, k: usize) -> Node {
        self.series[node.index()][k]
    }

    fn value(&mut self, node: Node) -> Node {
        let op = match self.source.op(node).map(|operand| self.at(operand, 0)) {
            // A step may overshoot a branch point by rounding; the simulator reports real NaNs.
            Op::Unary(Unary::Sqrt, a) => Op::Unary(Unary::Sqrt, self.clamped(a)),
            Op::Binary(Binary::Pow, a, n) => Op::Binary(Binary::Pow, self.clamped(a), n),
            Op::Binary(Binary::Atan2, y, x) => {
                Op::Binary(Binary::Atan2, self.code.unary(Unary::Abs, y), x)
            }
            op => op,
        };
        self.code.insert(op)
    }

    /// `factor · a`, merged with a constant factor that `a` has already.
    fn scaled(&mut self, factor: f64, a: Node) -> Node {
        if factor == 1.0 {
            return a;
        }
        let (inner, rest) = constant_factor(&self.code, a);
        if (factor * inner).is_normal() {
            self.code.scale(factor * inner, rest)
        } else {
            self.code.scale(factor, a)
        }
    }

    fn product(&mut self, a: Node, b: Node) -> Node {
        match (self.code.as_constant(a), self.code.as_constant(b)) {
            (Some(factor), _) => self.scaled(factor, b),
            (_, Some(factor)) => self.scaled(factor, a),
            _ => self.code.mul(a, b),
        }
    }

    fn clamped(&mut self, a: Node) -> Node {
        let is_negative = self.code.binary(Binary::Less, a, Node::ZERO);
        self.code.select(is_negative, Node::ZERO, a)
    }

    /// `1 / a` where `a` is positive, else zero: a clamped root has a flat series.
    fn inverse_if_positive(&mut self, a: Node) -> Node {
        let is_positive = self.code.binary(Binary::Less, Node::ZERO, a);
        let inverse = self.code.div(Node::ONE, a);
        self.code.select(is_positive, inverse, Node::ZERO)
    }

    fn coefficient(&mut self, node: Node, k: usize) -> Node {
        let order = k as f64;
        match self.source.op(node) {
            Op::Unary(Unary::Neg, a) => self.scaled(-1.0, self.at(a, k)),
            Op::Binary(op @ (Binary::Add | Binary::Sub), a, b) => {
                self.code.binary(op, self.at(a, k), self.at(b, k))
            }
            Op::Select(c, a, b) => self.code.select(self.at(c, 0), self.at(a, k), self.at(b, k)),
            Op::Binary(Binary::Mul, a, b) if a == b => self.square(a, k, 0),
            Op::Binary(Binary::Mul, a, b) => self.convolve(a, b, k, 0..=k, |_| 1.0),
            Op::Binary(Binary::Div, a, b) => {
                let known = self.convolve(b, node, k, 1..=k, |_| 1.0);
                let rest = self.code.sub(self.at(a, k), known);
                let inverse = self.code.div(Node::ONE, self.at(b, 0));
                self.code.mul(rest, inverse)
            }
            Op::Unary(Unary::Sqrt, a) => {
                let known = self.square(node, k, 1);
                let rest = self.code.sub(self.at(a, k), known);
                let twice_root = self.scaled(2.0, self.at(node, 0));
                let inverse = self.inverse_if_positive(twice_root);
                self.code.mul(rest, inverse)
            }
            Op::Binary(Binary::Pow, a, exponent) => {
                let n = self.source.as_constant(exponent).unwrap_or(f64::NAN);
                let sum = self.convolve(a, node, k, 1..=k, |j| (n + 1.0) * j / order - 1.0);
                let inverse = self.inverse_if_positive(self.at(a, 0));
                self.code.mul(sum, inverse)
            }
            _ => {
                let slopes = self.slopes.get(&node).cloned().unwrap_or_default();
                let sum = slopes.into_iter().fold(Node::ZERO, |sum, (argument, slope)| {
                    let part = self.convolve(argument, slope, k, 1..=k, |j| j);
                    self.code.add(sum, part)
                });
                self.scaled(1.0 / order, sum)
            }
        }
    }

    /// `Σ weight(j) · a[j] · b[k - j]` over `range`.
    fn convolve(
        &mut self,
        a: Node,
        b: Node,
        k: usize,
        range: std::ops::RangeInclusive<usize>,
        weight: impl Fn(f64) -> f64,
    ) -> Node {
        // The newest coefficients come last, so the processor can start on the sum without them.
        let by_age: BTreeMap<(usize, usize), usize> = range
            .filter(|&j| self.at(a, j) != Node::ZERO && self.at(b, k - j) != Node::ZERO)
            .map(|j| ((j.max(k - j), j), j))
            .collect();
        by_age.into_values().fold(Node::ZERO, |sum, j| {
            let weighted = self.scaled(weight(j as f64), self.at(a, j));
            let term = self.product(weighted, self.at(b, k - j));
            self.code.add(sum, term)
        })
    }

    /// Coefficient `k` of `a²` from the coefficients `first..=k - first`, using its symmetry.
    fn square(&mut self, a: Node, k: usize, first: usize) -> Node {
        let half = self.convolve(a, a, k, first..=(k - 1) / 2, |_| 1.0);
        let doubled = self.scaled(2.0, half);
        if k % 2 == 1 {
            return doubled;
        }
        let middle = self.code.mul(self.at(a, k / 2), self.at(a, k / 2));
        self.code.add(doubled, middle)
    }
}
