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
    let split = |(channel, &rate): (usize, &Node)| {
        SplitRate::of(&source, rate, channel).filter(|_| channel < system.slots)
    };
    let splits: Vec<Option<SplitRate>> = system.rates.iter().enumerate().map(split).collect();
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
            let share = 1.0 / (k + 1) as f64;
            integral.push(match splits[channel].filter(|_| k > 0) {
                Some(SplitRate { own, weight, rest }) => {
                    let own = expansion.code.scale(own * share, integral[k]);
                    let rest = expansion.code.scale(weight * share, expansion.at(rest, k));
                    expansion.code.add(own, rest)
                }
                None => expansion.code.scale(share, expansion.at(system.rates[channel], k)),
            });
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

/// A state's rate as `own · state + weight · rest`, plus a constant. That shortens the chain from
/// one coefficient to the next.
///
/// Nothing else is rearranged: terms that cancel exactly, as in `q - min(q, 5)`, must do so in
/// every coefficient. These two cannot, since a state whose rate is zero has no coefficients.
#[derive(Clone, Copy)]
struct SplitRate {
    own: f64,
    weight: f64,
    rest: Node,
}

impl SplitRate {
    /// `None` if the rate has no term in its own state.
    fn of(graph: &Graph, rate: Node, slot: usize) -> Option<SplitRate> {
        let mut split = SplitRate { own: 0.0, weight: 1.0, rest: rate };
        loop {
            let (factor, inner) = constant_factor(graph, split.rest);
            let slope = |node| slope_in(graph, node, slot, 4);
            let (own, factor, rest) = match graph.op(split.rest) {
                _ if let Some(own) = slope(split.rest)
                    && split.rest != Node::ZERO =>
                {
                    (own, 1.0, Node::ZERO)
                }
                _ if inner != split.rest => (0.0, factor, inner),
                Op::Binary(Binary::Add, a, b) if let Some(own) = slope(a) => (own, 1.0, b),
                Op::Binary(Binary::Add, a, b) if let Some(own) = slope(b) => (own, 1.0, a),
                Op::Binary(Binary::Sub, a, b) if let Some(own) = slope(a) => (own, -1.0, b),
                Op::Binary(Binary::Sub, a, b) if let Some(own) = slope(b) => (-own, 1.0, a),
                _ => return (split.own.is_normal() && split.weight.is_normal()).then_some(split),
            };
            split = SplitRate {
                own: split.own + split.weight * own,
                weight: split.weight * factor,
                rest,
            };
        }
    }
}

/// The slope of a node that is plainly affine in one slot and reads nothing else.
fn slope_in(graph: &Graph, node: Node, slot: usize, depth: u32) -> Option<f64> {
    let slope = |node| slope_in(graph, node, slot, depth.checked_sub(1)?);
    match graph.op(node) {
        Op::Const(_) => Some(0.0),
        Op::Var(input) => (input as usize == slot).then_some(1.0),
        Op::Binary(Binary::Add, a, b) => Some(slope(a)? + slope(b)?),
        Op::Binary(Binary::Sub, a, b) => Some(slope(a)? - slope(b)?),
        _ => {
            let (factor, inner) = constant_factor(graph, node);
            Some(factor * slope(Some(inner).filter(|&inner| inner != node)?)?)
        }
    }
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
    let mut roots: Vec<Node> = [&system.rates[..], &system.signals, &[Node::ZERO]].concat();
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
            Op::Unary(Unary::Neg, a) => self.code.neg(self.at(a, k)),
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
                let twice_root = self.code.scale(2.0, self.at(node, 0));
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
                // A function of a clock needs one product per coefficient. Otherwise each weighted
                // coefficient of the argument serves all later orders.
                let is_linear = slopes.iter().all(|&(argument, _)| {
                    self.code.as_constant(self.at(argument, 1)).is_some()
                        && (2..=k).all(|j| self.at(argument, j) == Node::ZERO)
                });
                let sum = slopes.into_iter().fold(Node::ZERO, |sum, (argument, slope)| {
                    let part = self.convolve(argument, slope, k, 1..=k, |j| {
                        j / if is_linear { order } else { 1.0 }
                    });
                    self.code.add(sum, part)
                });
                if is_linear { sum } else { self.code.scale(1.0 / order, sum) }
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
            let weighted = self.code.scale(weight(j as f64), self.at(a, j));
            let term = self.code.mul(weighted, self.at(b, k - j));
            self.code.add(sum, term)
        })
    }

    /// Coefficient `k` of `a²` from the coefficients `first..=k - first`, using its symmetry.
    fn square(&mut self, a: Node, k: usize, first: usize) -> Node {
        let half = self.convolve(a, a, k, first..=(k - 1) / 2, |_| 1.0);
        let doubled = self.code.scale(2.0, half);
        if k % 2 == 1 {
            return doubled;
        }
        let middle = self.code.mul(self.at(a, k / 2), self.at(a, k / 2));
        self.code.add(doubled, middle)
    }
}
