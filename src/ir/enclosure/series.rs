//! The Taylor coefficients of an ODE's solutions, in intervals (Moore, *Interval Analysis*, 1966).

use super::{Enclosure, Step, Tape};
use crate::ir::{Binary, Interval, Unary};

pub const TAYLOR_ORDER: usize = 5;

type Row = [Interval; TAYLOR_ORDER + 1];

const EMPTY_ROW: Row = [Interval::ZERO; TAYLOR_ORDER + 1];

/// How a step behaves on the branches that hold throughout a box.
#[derive(Clone, Copy, PartialEq)]
enum Branch {
    /// By its own recurrence.
    Smooth,
    Fixed,
    /// As that step, or as its negative.
    Like(usize, bool),
    /// It may have a kink, a jump or a pole.
    Rough,
}

/// What [`Tape::expand`] found. Reusing one saves allocations.
#[derive(Default)]
pub struct Series {
    /// Per input.
    pub solutions: Vec<Row>,
    branches: Vec<Branch>,
    terms: Vec<Row>,
    /// The series that a recurrence needs beside its own, such as the cosine for a sine.
    partners: Vec<Row>,
}

impl Tape {
    /// Notes the branches that hold in the box of `found`. False if a root is not smooth there.
    pub fn fix_branches(&self, found: &Enclosure, series: &mut Series) -> bool {
        let (values, branches) = (&found.values, &mut series.branches);
        branches.clear();
        for (&step, value) in self.steps.iter().zip(values) {
            let smooth_if = |holds| if holds { Branch::Smooth } else { Branch::Rough };
            let branch = match step {
                Step::Const(_) => Branch::Fixed,
                _ if !value.is_finite() => Branch::Rough,
                Step::Select(test, a, b) if values[test].is_point() => {
                    Branch::Like(if values[test].low != 0.0 { a } else { b }, false)
                }
                Step::Unary(Unary::Abs, a) if values[a].low >= 0.0 || values[a].high <= 0.0 => {
                    Branch::Like(a, values[a].low < 0.0)
                }
                Step::Binary(op @ (Binary::Min | Binary::Max), a, b)
                    if values[a].high <= values[b].low || values[b].high <= values[a].low =>
                {
                    let is_first = (values[a].high <= values[b].low) == (op == Binary::Min);
                    Branch::Like(if is_first { a } else { b }, false)
                }
                Step::Unary(Unary::Neg, a) => Branch::Like(a, true),
                Step::Unary(Unary::Sqrt | Unary::Ln, a) => smooth_if(values[a].low > 0.0),
                Step::Binary(Binary::Div, _, b) => smooth_if(!values[b].contains(0.0)),
                Step::Binary(Binary::Pow, a, b) => {
                    smooth_if(values[a].low > 0.0 && branches[b] == Branch::Fixed)
                }
                Step::Input(_)
                | Step::Binary(Binary::Add | Binary::Sub | Binary::Mul, ..)
                | Step::Unary(
                    Unary::Exp
                    | Unary::Sin
                    | Unary::Cos
                    | Unary::Sinh
                    | Unary::Cosh
                    | Unary::Tan
                    | Unary::Tanh
                    | Unary::Atan,
                    _,
                ) => Branch::Smooth,
                _ if value.is_point() => Branch::Fixed,
                _ => Branch::Rough,
            };
            let is_rough = |operand: usize| branches[operand] == Branch::Rough;
            branches.push(match branch {
                Branch::Like(other, _) if is_rough(other) => Branch::Rough,
                Branch::Smooth if step.operands().any(is_rough) => Branch::Rough,
                branch => branch,
            });
        }
        self.roots.iter().all(|&root| branches[root] != Branch::Rough)
    }

    /// With root `i` as the rate of input `i`, and the other inputs constant: the solutions' terms up
    /// to `order`, from anywhere in `inputs`. That must lie in the box whose branches were fixed.
    pub fn expand(
        &self,
        inputs: &[Interval],
        order: usize,
        found: &Enclosure,
        series: &mut Series,
    ) {
        let Series { solutions, branches, terms, partners } = series;
        solutions.clear();
        solutions.resize(inputs.len(), EMPTY_ROW);
        solutions.iter_mut().zip(inputs).for_each(|(row, &value)| row[0] = value);
        terms.resize(self.steps.len(), EMPTY_ROW);
        partners.resize(self.steps.len(), EMPTY_ROW);
        for k in 0..order {
            for (index, &step) in self.steps.iter().enumerate() {
                terms[index][k] = match (branches[index], step) {
                    (Branch::Rough, _) => continue,
                    (Branch::Fixed, _) if k == 0 => found.values[index],
                    (Branch::Fixed, _) => Interval::ZERO,
                    (Branch::Like(other, false), _) => terms[other][k],
                    (Branch::Like(other, true), _) => -terms[other][k],
                    (_, Step::Input(input)) => solutions[input][k],
                    (_, Step::Unary(op, a)) => {
                        unary(op, &terms[a], &terms[index], &mut partners[index], k)
                    }
                    (_, Step::Binary(op, a, b)) => {
                        binary(op, &terms[a], &terms[b], &terms[index], k)
                    }
                    _ => Interval::ENTIRE,
                };
            }
            for (solution, &root) in solutions.iter_mut().zip(&self.roots) {
                solution[k + 1] = over(terms[root][k], k + 1);
            }
        }
    }
}

fn whole(number: usize) -> Interval {
    Interval::point(number as f64)
}

fn over(value: Interval, divisor: usize) -> Interval {
    if divisor == 1 || value == Interval::ZERO {
        return value;
    }
    Interval::new((value.low / divisor as f64).next_down(), (value.high / divisor as f64).next_up())
}

/// The sum of `weight(j) * a[j] * b[k - j]` for `j` in `first..=last`.
fn convolve(
    a: &Row,
    b: &Row,
    k: usize,
    (first, last): (usize, usize),
    is_weighted: bool,
) -> Interval {
    let is_live = |&j: &usize| a[j] != Interval::ZERO && b[k - j] != Interval::ZERO;
    let term = |j: usize| if is_weighted && j > 1 { whole(j) * a[j] } else { a[j] } * b[k - j];
    (first..=last)
        .filter(is_live)
        .map(term)
        .reduce(|sum, term| sum + term)
        .unwrap_or(Interval::ZERO)
}

fn binary(op: Binary, a: &Row, b: &Row, own: &Row, k: usize) -> Interval {
    match op {
        Binary::Add => a[k] + b[k],
        Binary::Sub => a[k] - b[k],
        _ if k == 0 => a[0].binary(op, b[0]),
        Binary::Mul => convolve(a, b, k, (0, k), false),
        Binary::Div => (a[k] - convolve(b, own, k, (1, k), false)) / b[0],
        // From `a y' = n a' y`.
        _ => {
            let sums =
                b[0] * convolve(a, own, k, (1, k), true) - convolve(own, a, k, (1, k - 1), true);
            over(sums, k) / a[0]
        }
    }
}

fn unary(op: Unary, a: &Row, own: &Row, partner: &mut Row, k: usize) -> Interval {
    // The term of a function whose slope has the series `slope`.
    let chain = |slope: &Row| over(convolve(a, slope, k, (1, k), true), k);
    // The same where the slope is the reciprocal of `divisor`.
    let quotient =
        |divisor: &Row| (a[k] - over(convolve(own, divisor, k, (1, k - 1), true), k)) / divisor[0];
    let value = match op {
        _ if k == 0 => a[0].unary(op),
        Unary::Exp => chain(own),
        Unary::Ln => quotient(a),
        Unary::Atan => quotient(partner),
        Unary::Sqrt => over(a[k] - convolve(own, own, k, (1, k - 1), false), 2) / own[0],
        _ => chain(partner),
    };
    let square =
        |row: &Row| if k == 0 { row[0].square() } else { convolve(row, row, k, (0, k), false) };
    let (mut with_value, one) = (*own, whole(usize::from(k == 0)));
    with_value[k] = value;
    partner[k] = match (op, k) {
        (Unary::Sin, 0) => a[0].unary(Unary::Cos),
        (Unary::Cos, 0) => -a[0].unary(Unary::Sin),
        (Unary::Sinh, 0) => a[0].unary(Unary::Cosh),
        (Unary::Cosh, 0) => a[0].unary(Unary::Sinh),
        (Unary::Sin | Unary::Cos, _) => -chain(own),
        (Unary::Sinh | Unary::Cosh, _) => chain(own),
        (Unary::Tan, _) => one + square(&with_value),
        (Unary::Tanh, _) => one - square(&with_value),
        (Unary::Atan, _) => one + square(a),
        _ => Interval::ZERO,
    };
    value
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::Graph;

    /// Symbolic derivatives along the flow give the same terms by another road.
    #[test]
    fn the_terms_are_the_derivatives_along_the_flow() {
        use Unary::*;
        for op in [Neg, Abs, Sqrt, Exp, Ln, Sin, Cos, Tan, Atan, Sinh, Cosh, Tanh] {
            let mut graph = Graph::default();
            let (x, y, power) = (graph.var(0), graph.var(1), graph.constant(1.7));
            let (product, raised) = (graph.mul(x, y), graph.binary(Binary::Pow, x, power));
            let rates = [graph.unary(op, product), graph.div(raised, y)];
            let (tape, start) = (Tape::new(&graph, &rates, &[0, 1]), [0.6, 1.3]);
            let (mut found, mut series) = (Enclosure::default(), Series::default());
            tape.enclose(&start.map(Interval::point), &mut found);
            assert!(tape.fix_branches(&found, &mut series));
            tape.expand(&start.map(Interval::point), TAYLOR_ORDER, &found, &mut series);
            let (mut derivative, mut factorial) = (x, 1.0);
            for k in 1..=TAYLOR_ORDER {
                (derivative, factorial) =
                    (graph.rate_along(derivative, &rates), factorial * k as f64);
                let expected = graph.evaluate(&start)[derivative.index()] / factorial;
                let term = series.solutions[0][k];
                assert!(term.width() < 1e-10 && (term.low - expected).abs() < 1e-10, "{op:?} {k}");
            }
        }
    }
}
