//! The potentials: one tensor-product spline per mode, and their enclosures over boxes.

use super::inequality::product;
use super::problem::{MAX_AXES, Problem};
use super::spline::{Axis, AxisKind, Cubic, ORDER};
use crate::ir::Interval;

/// The coefficients of a polynomial that is cubic in each axis; the first axis varies fastest.
type Tensor = [Interval; ORDER.pow(MAX_AXES as u32)];

/// The space of potentials.
#[derive(Clone)]
pub struct Basis {
    pub axes: Vec<Axis>,
    /// Per mode, its axes. They belong to the first inputs, and differ only in that of `dwell`.
    pub modes: Vec<Vec<usize>>,
    /// Per mode, its first coefficient; then their number.
    offsets: Vec<usize>,
}

impl Basis {
    pub fn new(axes: Vec<Axis>, modes: Vec<Vec<usize>>) -> Basis {
        let mut offsets = vec![0];
        for own in &modes {
            let count: usize = own.iter().map(|&axis| axes[axis].coefficient_count()).product();
            offsets.push(offsets[offsets.len() - 1] + count);
        }
        Basis { axes, modes, offsets }
    }

    /// A constant for each mode.
    pub fn constant(problem: &Problem) -> Basis {
        Basis::new(Vec::new(), vec![Vec::new(); problem.timers.len()])
    }

    pub fn coefficient_count(&self) -> usize {
        self.offsets[self.modes.len()]
    }

    /// The most axes that a mode has.
    pub fn dimensions(&self) -> usize {
        self.modes.iter().map(Vec::len).max().unwrap_or(0)
    }

    pub fn axes_of(&self, mode: usize) -> impl Iterator<Item = &Axis> {
        self.modes[mode].iter().map(|&axis| &self.axes[axis])
    }

    /// The coefficient of a product of B-splines, one per axis. Missing ones are the first.
    pub fn coefficient(&self, mode: usize, splines: impl IntoIterator<Item = usize>) -> usize {
        let (mut index, mut stride) = (self.offsets[mode], 1);
        for (axis, spline) in self.axes_of(mode).zip(splines) {
            index += stride * (spline % axis.coefficient_count());
            stride *= axis.coefficient_count();
        }
        index
    }

    /// Boxes that cover the region, in each of which the potential of `mode` is one polynomial.
    pub fn cells(&self, problem: &Problem, mode: usize) -> Vec<Vec<Interval>> {
        let mut parts: Vec<Vec<Interval>> = self.axes_of(mode).map(Axis::parts).collect();
        parts.extend(problem.inputs[parts.len()..].iter().map(|input| vec![input.range]));
        product(&parts).collect()
    }

    /// Each coefficient's weight in the potential at `point`, or in its rate along `rates`.
    pub fn weights(&self, mode: usize, point: &[f64], rates: Option<&[f64]>) -> Vec<(usize, f64)> {
        let along: Vec<_> =
            self.axes_of(mode).zip(point).map(|(axis, &x)| axis.at(x).to_vec()).collect();
        let weigh = |factors: Vec<(usize, f64, f64)>| {
            let (mut value, mut rate) = (1.0, 0.0);
            for (axis, &(_, height, slope)) in factors.iter().enumerate() {
                rate = rate * height + value * slope * rates.map_or(0.0, |rates| rates[axis]);
                value *= height;
            }
            let index = self.coefficient(mode, factors.iter().map(|factor| factor.0));
            (index, if rates.is_some() { rate } else { value })
        };
        product(&along).map(weigh).collect()
    }
}

pub struct Potential<'b> {
    basis: &'b Basis,
    /// Per mode, the polynomial of each cell in turn.
    polynomials: Vec<Vec<Interval>>,
}

/// A potential and its first two derivatives over a box. Those in other inputs are zero.
pub struct Local {
    pub value: Interval,
    pub slopes: [Interval; MAX_AXES],
    pub curvatures: [[Interval; MAX_AXES]; MAX_AXES],
}

/// Replaces each line of `tensor` along `axis`.
fn along(tensor: &mut [Interval], axis: usize, change: impl Fn(Cubic) -> Cubic) {
    let stride = ORDER.pow(axis as u32);
    for block in tensor.chunks_mut(stride * ORDER) {
        for start in 0..stride {
            let line = change(std::array::from_fn(|k| block[start + k * stride]));
            (0..ORDER).for_each(|k| block[start + k * stride] = line[k]);
        }
    }
}

impl<'b> Potential<'b> {
    pub fn new(basis: &'b Basis, coefficients: &[f64]) -> Potential<'b> {
        let of_mode = |mode: usize| {
            let pieces = |axis: &'b Axis| (0..axis.cell_count()).map(|c| axis.piece(c)).collect();
            let pieces: Vec<Vec<_>> = basis.axes_of(mode).map(pieces).collect();
            let mut polynomials = Vec::new();
            for cell in product(&pieces) {
                let splines: Vec<Vec<usize>> =
                    cell.iter().map(|p| (p.0..p.0 + ORDER).collect()).collect();
                let coefficient =
                    |splines| Interval::point(coefficients[basis.coefficient(mode, splines)]);
                let mut tensor: Vec<Interval> = product(&splines).map(coefficient).collect();
                for (axis, (_, cubics)) in cell.iter().enumerate() {
                    // The B-splines add up to one, and differences keep the rounding small.
                    along(&mut tensor, axis, |line| {
                        std::array::from_fn(|power| {
                            let base = if power == 0 { line[0] } else { Interval::ZERO };
                            (1..ORDER)
                                .fold(base, |sum, k| sum + (line[k] - line[0]) * cubics[k][power])
                        })
                    });
                }
                polynomials.extend(tensor);
            }
            polynomials
        };
        Potential { basis, polynomials: (0..basis.modes.len()).map(of_mode).collect() }
    }

    pub fn axis_count(&self, mode: usize) -> usize {
        self.basis.modes[mode].len()
    }

    /// Whether two modes' potentials have the same cells, and neither reads `dwell`.
    pub fn is_comparable(&self, mode: usize, other: usize) -> bool {
        let has_dwell = self.basis.axes_of(mode).any(|axis| axis.kind == AxisKind::Dwell);
        self.basis.modes[mode] == self.basis.modes[other] && !has_dwell
    }

    /// The potential of `mode`, less that of a comparable mode if one is given. Beyond the region,
    /// it goes on as in the nearest cell.
    pub fn enclose(&self, mode: usize, less: Option<usize>, sides: &[Interval]) -> Local {
        let (mut first, mut counts) = ([0; MAX_AXES], [1; MAX_AXES]);
        for (index, (axis, side)) in self.basis.axes_of(mode).zip(sides).enumerate() {
            first[index] = axis.locate(side.low);
            counts[index] += axis.locate(side.high.next_down()).saturating_sub(first[index]);
        }
        let in_cell = |mut number: usize| {
            let cell = std::array::from_fn(|index| {
                let cell = first[index] + number % counts[index];
                number /= counts[index];
                cell
            });
            self.enclose_in(mode, less, cell, sides)
        };
        (1..counts.iter().product()).map(in_cell).fold(in_cell(0), Local::hull)
    }

    /// Expands a cell's polynomial about the middle of its part of the box, and bounds each term.
    fn enclose_in(
        &self,
        mode: usize,
        less: Option<usize>,
        cell: [usize; MAX_AXES],
        sides: &[Interval],
    ) -> Local {
        let dimensions = self.basis.modes[mode].len();
        let size = ORDER.pow(dimensions as u32);
        let (mut start, mut stride) = (0, size);
        for (axis, cell) in self.basis.axes_of(mode).zip(cell) {
            start += stride * cell;
            stride *= axis.cell_count();
        }
        let mut tensor: Tensor = [Interval::ZERO; _];
        tensor[..size].copy_from_slice(&self.polynomials[mode][start..start + size]);
        if let Some(other) = less {
            let terms = tensor[..size].iter_mut().zip(&self.polynomials[other][start..]);
            terms.for_each(|(own, &other)| *own = *own - other);
        }

        let mut spreads = [(Interval::ZERO, Interval::ZERO); MAX_AXES];
        for (index, axis) in self.basis.axes_of(mode).enumerate() {
            let (edges, mut side) = (axis.cell(cell[index]), sides[index]);
            if cell[index] > 0 {
                side.low = side.low.max(edges.low);
            }
            if cell[index] + 1 < axis.cell_count() {
                side.high = side.high.min(edges.high);
            }
            let left = Interval::point(edges.low);
            let per_unit = Interval::ONE / (Interval::point(edges.high) - left);
            let is_held = axis.kind == AxisKind::Dwell && side.low >= axis.range().high;
            let (place, per_unit) = match is_held {
                true => (Interval::ONE, Interval::ZERO),
                false => ((side - left) * per_unit, per_unit),
            };
            let middle = Interval::point(if place.is_finite() { place.middle() } else { 0.0 });
            spreads[index] = (place - middle, per_unit);
            along(&mut tensor[..size], index, |mut line| {
                for lowest in 0..ORDER - 1 {
                    (lowest..ORDER - 1)
                        .rev()
                        .for_each(|k| line[k] = line[k] + line[k + 1] * middle);
                }
                line
            });
        }
        for (index, &(spread, per_unit)) in spreads.iter().enumerate().take(dimensions) {
            let (square, three) = (spread.square(), Interval::point(3.0));
            let (twice, bend) = (spread + spread, per_unit.square() + per_unit.square());
            along(&mut tensor[..size], index, |[a, b, c, d]| {
                let value = a + b * spread + (c + d * spread) * square;
                let slope = (b + c * twice + three * d * square) * per_unit;
                [value, slope, (c + three * d * spread) * bend, Interval::ZERO]
            });
        }
        let step = |axis: usize| ORDER.pow(axis as u32);
        Local {
            value: tensor[0],
            slopes: std::array::from_fn(|i| tensor[step(i)]),
            curvatures: std::array::from_fn(|i| std::array::from_fn(|j| tensor[step(i) + step(j)])),
        }
    }
}

impl Local {
    pub const ZERO: Local = Local {
        value: Interval::ZERO,
        slopes: [Interval::ZERO; _],
        curvatures: [[Interval::ZERO; _]; _],
    };

    fn hull(self, other: Local) -> Local {
        let join = |a: [Interval; MAX_AXES], b: [Interval; MAX_AXES]| {
            std::array::from_fn(|i| a[i].hull(b[i]))
        };
        Local {
            value: self.value.hull(other.value),
            slopes: join(self.slopes, other.slopes),
            curvatures: std::array::from_fn(|i| join(self.curvatures[i], other.curvatures[i])),
        }
    }
}
