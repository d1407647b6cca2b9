//! Cubic B-splines along one input (de Boor, A Practical Guide to Splines).

use crate::ir::Interval;

/// How many B-splines are not zero in a cell, and how many coefficients a cubic has.
pub const ORDER: usize = 4;

/// In the coordinate that runs from 0 to 1 across a cell, constant term first.
pub type Cubic = [Interval; ORDER];

#[derive(Clone, Copy, PartialEq)]
pub enum AxisKind {
    State,
    /// The spline has the same value at both ends.
    Clock,
    /// The spline keeps its last value for ever.
    Dwell,
}

#[derive(Clone)]
pub struct Axis {
    pub kind: AxisKind,
    /// The edges of the cells, in increasing order.
    pub edges: Vec<f64>,
    /// The edges at which the slope may jump. Only a clock or `dwell` has them, since a run
    /// could slide along a kink in a state.
    pub kinks: Vec<f64>,
    knots: Vec<f64>,
    /// Per cell: its first B-spline, and the polynomials of that and the next three.
    pieces: Vec<(usize, [Cubic; ORDER])>,
}

impl Axis {
    pub fn new(kind: AxisKind, edges: Vec<f64>, kinks: Vec<f64>) -> Axis {
        let (mut knots, mut spans) = (Vec::new(), Vec::new());
        for (index, &edge) in edges.iter().enumerate() {
            let repeats = match () {
                _ if index == 0 || index + 1 == edges.len() => ORDER,
                _ if kind != AxisKind::State && kinks.contains(&edge) => ORDER - 1,
                _ => 1,
            };
            knots.extend(std::iter::repeat_n(edge, repeats));
            spans.push(knots.len() - 1);
        }
        spans.pop();
        let pieces =
            spans.iter().map(|&span| (span + 1 - ORDER, polynomials(&knots, span))).collect();
        Axis { kind, edges, kinks, knots, pieces }
    }

    pub fn cell_count(&self) -> usize {
        self.pieces.len()
    }

    pub fn cell(&self, cell: usize) -> Interval {
        Interval::new(self.edges[cell], self.edges[cell + 1])
    }

    pub fn range(&self) -> Interval {
        Interval::new(self.edges[0], self.edges[self.cell_count()])
    }

    /// The cells, and for `dwell` all that lies beyond them.
    pub fn parts(&self) -> Vec<Interval> {
        let tail =
            (self.kind == AxisKind::Dwell).then(|| Interval::new(self.range().high, f64::INFINITY));
        (0..self.cell_count()).map(|cell| self.cell(cell)).chain(tail).collect()
    }

    /// The first and last cells reach beyond the range.
    pub fn locate(&self, x: f64) -> usize {
        self.edges[1..self.cell_count()].partition_point(|&edge| edge <= x)
    }

    pub fn spline_count(&self) -> usize {
        self.knots.len() - ORDER
    }

    /// A clock's last B-spline shares its coefficient with the first.
    pub fn coefficient_count(&self) -> usize {
        self.spline_count() - usize::from(self.kind == AxisKind::Clock)
    }

    /// Outside it, a B-spline is zero.
    pub fn support(&self, spline: usize) -> Interval {
        let has_tail = self.kind == AxisKind::Dwell && spline + 1 == self.spline_count();
        Interval::new(
            self.knots[spline],
            if has_tail { f64::INFINITY } else { self.knots[spline + ORDER] },
        )
    }

    pub fn piece(&self, cell: usize) -> &(usize, [Cubic; ORDER]) {
        &self.pieces[cell]
    }

    /// The B-splines at `x`, as (index, value, slope), with no regard for rounding.
    pub fn at(&self, x: f64) -> [(usize, f64, f64); ORDER] {
        let cell = self.locate(x);
        let (side, (first, cubics)) = (self.cell(cell), &self.pieces[cell]);
        let is_held = self.kind == AxisKind::Dwell && x >= self.range().high;
        let (u, per_unit) =
            if is_held { (1.0, 0.0) } else { ((x - side.low) / side.width(), 1.0 / side.width()) };
        std::array::from_fn(|k| {
            let [a, b, c, d] = cubics[k].map(Interval::middle);
            (first + k, a + u * (b + u * (c + u * d)), (b + u * (2.0 * c + u * 3.0 * d)) * per_unit)
        })
    }
}

/// The Cox–de Boor recurrence, on polynomials, between `knots[span]` and the next knot.
fn polynomials(knots: &[f64], span: usize) -> [Cubic; ORDER] {
    let knot = |index: usize| Interval::point(knots[index]);
    let (left, width) = (knot(span), knot(span + 1) - knot(span));
    let zero = [Interval::ZERO; ORDER];
    let mut splines = [zero; ORDER];
    splines[0][0] = Interval::ONE;
    for degree in 1..ORDER {
        let mut raised = [zero; ORDER];
        for (k, lower) in splines.iter().enumerate().take(degree) {
            let (start, end) = (knot(span + 1 + k - degree), knot(span + 1 + k));
            let (offset, slope) = ((left - start) / (end - start), width / (end - start));
            for power in 0..ORDER {
                let carried = if power == 0 { Interval::ZERO } else { slope * lower[power - 1] };
                let rising = offset * lower[power] + carried;
                raised[k][power] = raised[k][power] + (lower[power] - rising);
                raised[k + 1][power] = raised[k + 1][power] + rising;
            }
        }
        splines = raised;
    }
    splines
}
