//! Encloses expressions and their gradients over a box, by forward differentiation in intervals.
//!
//! The symbolic derivatives will not do for a proof, since they fold constants with rounding.

mod fold;
mod narrow;
mod series;

pub use fold::Binding;
pub use series::{Series, TAYLOR_ORDER};

use super::{Binary, Graph, Interval, Node, Op, Unary};

#[derive(Clone, Copy)]
enum Step {
    Const(Interval),
    Input(usize),
    Unary(Unary, usize),
    Binary(Binary, usize, usize),
    Select(usize, usize, usize),
}

impl Step {
    fn operands(self) -> impl Iterator<Item = usize> {
        let operands = match self {
            Step::Const(_) | Step::Input(_) => [None, None, None],
            Step::Unary(_, a) => [Some(a), None, None],
            Step::Binary(_, a, b) => [Some(a), Some(b), None],
            Step::Select(test, a, b) => [Some(test), Some(a), Some(b)],
        };
        operands.into_iter().flatten()
    }
}

/// Some expressions of a graph, ready to be enclosed.
#[derive(Clone)]
pub struct Tape {
    steps: Vec<Step>,
    roots: Vec<usize>,
}

/// What a [`Tape`] was last found to be. Reusing one saves allocations.
#[derive(Default)]
pub struct Enclosure {
    values: Vec<Interval>,
    /// Per step, one for each input.
    slopes: Vec<Interval>,
    /// Per step: whether it is defined and continuous throughout the box.
    is_continuous: Vec<bool>,
}

impl Tape {
    /// Input `i` of the tape is input `inputs[i]` of the graph; any other may have any value.
    pub fn new(graph: &Graph, roots: &[Node], inputs: &[usize]) -> Tape {
        let nodes = graph.reachable(roots.iter().copied());
        let place = |node: Node| nodes.partition_point(|&other| other < node);
        let step = |&node: &Node| match graph.op(node) {
            Op::Const(bits) => Step::Const(Interval::point(f64::from_bits(bits))),
            Op::Var(input) => (inputs.iter().position(|&known| known == input as usize))
                .map_or(Step::Const(Interval::ENTIRE), Step::Input),
            Op::Unary(op, a) => Step::Unary(op, place(a)),
            Op::Binary(op, a, b) => Step::Binary(op, place(a), place(b)),
            Op::Select(condition, a, b) => Step::Select(place(condition), place(a), place(b)),
        };
        let roots = roots.iter().map(|&root| place(root)).collect();
        Tape { steps: nodes.iter().map(step).collect(), roots }
    }

    pub fn step_count(&self) -> usize {
        self.steps.len()
    }

    pub fn reads(&self, input: usize) -> bool {
        self.steps.iter().any(|step| matches!(*step, Step::Input(read) if read == input))
    }

    /// Encloses the roots, which [`Tape::value`] then gives.
    pub fn enclose(&self, inputs: &[Interval], found: &mut Enclosure) {
        let values = &mut found.values;
        values.clear();
        for &step in &self.steps {
            values.push(match step {
                Step::Const(value) => value,
                Step::Input(input) => inputs[input],
                Step::Unary(op, a) => values[a].unary(op),
                Step::Binary(Binary::Mul, a, b) if a == b => values[a].square(),
                Step::Binary(op, a, b) => values[a].binary(op, values[b]),
                Step::Select(condition, a, b) => match values[condition] {
                    Interval::ONE => values[a],
                    Interval::ZERO => values[b],
                    _ => values[a].hull(values[b]),
                },
            });
        }
    }

    pub fn value(&self, root: usize, found: &Enclosure) -> Interval {
        found.values[self.roots[root]]
    }

    /// After [`Tape::enclose`], encloses the slopes in the first `inputs` inputs. False if a root
    /// may jump or be undefined in the box, where slopes say nothing. At a kink they hold those of
    /// both sides, which is what the mean value theorem needs (Clarke, 1983).
    pub fn differentiate(&self, inputs: usize, found: &mut Enclosure) -> bool {
        let Enclosure { values, slopes, is_continuous } = found;
        slopes.clear();
        slopes.resize(self.steps.len() * inputs, Interval::ZERO);
        is_continuous.clear();
        for (index, &step) in self.steps.iter().enumerate() {
            let value = values[index];
            let terms = match step {
                Step::Const(_) => Some([None, None]),
                Step::Input(input) => {
                    slopes[index * inputs + input] = Interval::ONE;
                    Some([None, None])
                }
                Step::Unary(op, a) => {
                    unary_slope(op, values[a], value).map(|s| [Some((a, s)), None])
                }
                Step::Binary(Binary::Pow, a, b) if let Step::Const(n) = self.steps[b] => {
                    power_slope(values[a], n).map(|slope| [Some((a, slope)), None])
                }
                Step::Binary(op, a, b) => binary_slopes(op, values[a], values[b], value)
                    .map(|(left, right)| [Some((a, left)), Some((b, right))]),
                Step::Select(condition, a, b) => match values[condition] {
                    Interval::ONE => Some([Some((a, Interval::ONE)), None]),
                    Interval::ZERO => Some([Some((b, Interval::ONE)), None]),
                    _ => None,
                },
            };
            let operands = || terms.iter().flatten().flatten();
            let is_bounded = value.is_finite() || matches!(step, Step::Input(_));
            is_continuous.push(
                terms.is_some() && is_bounded && operands().all(|term| is_continuous[term.0]),
            );
            for &(operand, factor) in operands() {
                for input in 0..inputs {
                    let (inner, at) = (slopes[operand * inputs + input], index * inputs + input);
                    if inner != Interval::ZERO {
                        slopes[at] = slopes[at] + factor * inner;
                    }
                }
            }
        }
        self.roots.iter().all(|&root| is_continuous[root])
    }

    pub fn slopes<'e>(&self, root: usize, found: &'e Enclosure) -> &'e [Interval] {
        let inputs = found.slopes.len() / self.steps.len();
        &found.slopes[self.roots[root] * inputs..][..inputs]
    }
}

fn unary_slope(op: Unary, a: Interval, value: Interval) -> Option<Interval> {
    let one = Interval::ONE;
    Some(match op {
        Unary::Not | Unary::Sign | Unary::Floor => {
            return value.is_point().then_some(Interval::ZERO);
        }
        Unary::Sqrt | Unary::Ln if a.low <= 0.0 => return None,
        Unary::Asin | Unary::Acos if a.magnitude() >= 1.0 => return None,
        Unary::Neg => -one,
        Unary::Abs if a.low >= 0.0 => one,
        Unary::Abs if a.high <= 0.0 => -one,
        Unary::Abs => one.hull(-one),
        Unary::Sqrt => Interval::point(0.5) / value,
        Unary::Exp => value,
        Unary::Ln => one / a,
        Unary::Sin => a.unary(Unary::Cos),
        Unary::Cos => -a.unary(Unary::Sin),
        Unary::Tan => one + value.square(),
        Unary::Asin => one / (one - a.square()).unary(Unary::Sqrt),
        Unary::Acos => -one / (one - a.square()).unary(Unary::Sqrt),
        Unary::Atan => one / (one + a.square()),
        Unary::Sinh => a.unary(Unary::Cosh),
        Unary::Cosh => a.unary(Unary::Sinh),
        Unary::Tanh => one - value.square(),
    })
}

fn power_slope(base: Interval, exponent: Interval) -> Option<Interval> {
    let is_defined = base.low >= 0.0 || exponent.low.fract() == 0.0;
    is_defined.then(|| exponent * base.binary(Binary::Pow, exponent - Interval::ONE))
}

fn binary_slopes(
    op: Binary,
    a: Interval,
    b: Interval,
    value: Interval,
) -> Option<(Interval, Interval)> {
    let (zero, one) = (Interval::ZERO, Interval::ONE);
    Some(match op {
        Binary::Add => (one, one),
        Binary::Sub => (one, -one),
        Binary::Mul => (b, a),
        Binary::Div if b.contains(0.0) => return None,
        Binary::Div => (one / b, -value / b),
        Binary::Pow if a.low <= 0.0 => return None,
        Binary::Pow => (b * value / a, value * a.unary(Unary::Ln)),
        Binary::Atan2 if a.meets_branch_cut(b) => return None,
        Binary::Atan2 => {
            let radius_squared = a.square() + b.square();
            (b / radius_squared, -a / radius_squared)
        }
        Binary::Min | Binary::Max if a.high <= b.low || b.high <= a.low => {
            if (a.high <= b.low) == (op == Binary::Min) { (one, zero) } else { (zero, one) }
        }
        Binary::Min | Binary::Max => (zero.hull(one), zero.hull(one)),
        Binary::Less | Binary::LessEq | Binary::Equal | Binary::And | Binary::Or => {
            return value.is_point().then_some((zero, zero));
        }
    })
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    fn random_expression(graph: &mut Graph, rng: &mut Rng, depth: usize) -> Node {
        use {Binary::*, Unary::*};
        let unary = [
            Neg, Abs, Sign, Floor, Sqrt, Exp, Ln, Sin, Cos, Tan, Asin, Acos, Atan, Sinh, Cosh, Tanh,
        ];
        if depth == 0 {
            return match rng.usize(..4) {
                0 => graph.constant(f64::from(rng.i8(-8..=8)) / 2.0),
                _ => graph.var(rng.usize(..2)),
            };
        }
        let [a, b] = [depth - 1, rng.usize(..depth)].map(|d| random_expression(graph, rng, d));
        match rng.usize(..5) {
            0 | 1 => graph.unary(unary[rng.usize(..unary.len())], a),
            2 | 3 => graph.binary([Add, Sub, Mul, Div, Pow, Atan2, Min, Max][rng.usize(..8)], a, b),
            _ => {
                let x = graph.var(0);
                let condition = graph.binary([Less, LessEq, Equal][rng.usize(..3)], x, b);
                graph.select(condition, a, b)
            }
        }
    }

    #[test]
    fn values_and_differences_at_points_are_enclosed() {
        let (mut rng, mut found) = (Rng::with_seed(1), Enclosure::default());
        let (mut values, mut differences) = (0, 0);
        for _ in 0..40_000 {
            let mut graph = Graph::default();
            let depth = rng.usize(1..4);
            let root = random_expression(&mut graph, &mut rng, depth);
            let sides = [(); 2].map(|()| {
                let low = if rng.bool() { f64::from(rng.i8(-3..3)) } else { 8.0 * rng.f64() - 4.0 };
                Interval::new(low, low + [1e-3, 0.1, 1.0, 7.0][rng.usize(..4)])
            });
            let tape = Tape::new(&graph, &[root], &[0, 1]);
            tape.enclose(&sides, &mut found);
            let is_continuous = tape.differentiate(2, &mut found);
            let [p, q] = [(); 2].map(|()| {
                sides.map(|side| {
                    (side.low + (1.4 * rng.f64() - 0.2) * side.width()).clamp(side.low, side.high)
                })
            });
            let [at_p, at_q] = [p, q].map(|point| graph.evaluate(&point));
            if at_p.iter().chain(&at_q).any(|value| !value.is_finite()) {
                continue;
            }
            let (at_p, at_q) = (at_p[root.index()], at_q[root.index()]);
            assert!(tape.value(0, &found).contains(at_p), "{graph:?} at {p:?} in {sides:?}");
            values += 1;
            if is_continuous {
                // Enclosing the two points allows for the rounding in their values.
                let [from, to] = [p, q].map(|point| {
                    let mut at = Enclosure::default();
                    tape.enclose(&point.map(Interval::point), &mut at);
                    tape.value(0, &at)
                });
                let step = |i: usize| Interval::point(q[i]) - Interval::point(p[i]);
                let slopes = tape.slopes(0, &found);
                let reached = from + slopes[0] * step(0) + slopes[1] * step(1);
                assert!(to.contains(at_q) && !reached.meet(to).is_empty(), "{graph:?} {p:?} {q:?}");
                differences += 1;
            }
        }
        assert!(values > 20_000 && differences > 15_000, "{values} and {differences} were checked");
    }

    #[test]
    fn sums_and_products_hold_the_exact_result() {
        let mut rng = Rng::with_seed(2);
        for _ in 0..20_000 {
            // Whole numbers, whose exact sums and products fit in an i128.
            let [a, b] = [(); 2].map(|()| (rng.i64(..) >> rng.u32(1..40)) as f64);
            let (x, y) = (Interval::point(a), Interval::point(b));
            let holds =
                |found: Interval, exact| (found.low as i128..=found.high as i128).contains(&exact);
            assert!(holds(x + y, a as i128 + b as i128) && holds(x * y, a as i128 * b as i128));
            let quotient = x / y;
            assert!(quotient.low.mul_add(b, -a) * quotient.high.mul_add(b, -a) <= 0.0);
        }
        let tiny = Interval::point(1e-200);
        assert!((tiny * tiny).high > 0.0 && (tiny * -tiny).low < 0.0);
        assert_eq!(Interval::ZERO * Interval::ENTIRE + Interval::ONE, Interval::ONE);
    }
}
