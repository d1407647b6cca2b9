//! The constants and linear algebra of Radau IIA collocation (Hairer and Wanner, *Solving Ordinary
//! Differential Equations II*, section IV.8).

use std::sync::LazyLock;

use nalgebra::{Complex, DMatrix, DVector};

pub const STAGES: usize = 7;

type Number = Complex<f64>;
pub type Square = [[f64; STAGES]; STAGES];

pub struct Tableau {
    /// The collocation points in (0, 1]; the last is 1.
    pub nodes: [f64; STAGES],
    /// From the values at the nodes of a polynomial that is zero at 0, to its coefficients 1 to 7.
    pub to_coefficients: Square,
    /// From the same values to the slopes at the nodes.
    pub to_slopes: Square,
    /// The inverse of `to_slopes`.
    pub to_values: Square,
    /// `to_slopes`, diagonalized; one of each conjugate pair stands for both.
    modes: Vec<EigenMode>,
}

struct EigenMode {
    value: Number,
    left: [Number; STAGES],
    right: [Number; STAGES],
}

pub static TABLEAU: LazyLock<Tableau> = LazyLock::new(|| {
    let nodes = nodes();
    let inverse = |matrix: &DMatrix<f64>| matrix.clone().try_inverse().expect("distinct nodes");
    let powers = DMatrix::from_fn(STAGES, STAGES, |i, k| nodes[i].powi(k as i32 + 1));
    let slopes = DMatrix::from_fn(STAGES, STAGES, |i, k| (k + 1) as f64 * nodes[i].powi(k as i32));
    let to_coefficients = inverse(&powers);
    let to_slopes = slopes * &to_coefficients;
    let square = |m: &DMatrix<f64>| std::array::from_fn(|i| std::array::from_fn(|j| m[(i, j)]));
    let eigenvalues = to_slopes.complex_eigenvalues();
    let modes = eigenvalues.iter().filter(|value| value.im >= 0.0).map(|&value| {
        let (left, right) =
            (eigenvector(&to_slopes.transpose(), value), eigenvector(&to_slopes, value));
        let weight = Number::from(if value.im > 0.0 { 2.0 } else { 1.0 }) / left.dot(&right);
        EigenMode {
            value,
            left: std::array::from_fn(|i| left[i]),
            right: std::array::from_fn(|i| right[i] * weight),
        }
    });
    Tableau {
        nodes,
        to_coefficients: square(&to_coefficients),
        to_slopes: square(&to_slopes),
        to_values: square(&inverse(&to_slopes)),
        modes: modes.collect(),
    }
});

/// The zeros of the difference of two successive Legendre polynomials on [0, 1].
fn nodes() -> [f64; STAGES] {
    let difference = |t: f64| {
        let x = 2.0 * t - 1.0;
        let (lower, upper) = (1..STAGES).fold((1.0, x), |(previous, current), n| {
            (current, ((2 * n + 1) as f64 * x * current - n as f64 * previous) / (n + 1) as f64)
        });
        upper - lower
    };
    let cells = (0..49).map(|i| (f64::from(i) / 50.0, f64::from(i + 1) / 50.0));
    let mut zeros =
        cells.filter(|&(low, high)| difference(low) * difference(high) < 0.0).map(|cell| {
            let halve = |(low, high): (f64, f64), _| {
                let middle = 0.5 * (low + high);
                if difference(low) * difference(middle) > 0.0 {
                    (middle, high)
                } else {
                    (low, middle)
                }
            };
            (0..55).fold(cell, halve).0
        });
    std::array::from_fn(|_| zeros.next().unwrap_or(1.0))
}

/// By inverse iteration.
fn eigenvector(matrix: &DMatrix<f64>, value: Number) -> DVector<Number> {
    let shift = DMatrix::identity(STAGES, STAGES) * (value * (1.0 + 1e-9));
    let factors = (matrix.map(Number::from) - shift).lu();
    (0..3).fold(DVector::from_element(STAGES, Number::from(1.0)), |vector, _| {
        factors.solve(&vector).expect("the shift is off the eigenvalue").normalize()
    })
}

#[inline]
pub fn apply(matrix: &Square, vector: &[f64; STAGES]) -> [f64; STAGES] {
    matrix.map(|row| row.iter().zip(vector).map(|(a, b)| a * b).sum())
}

/// The factored Newton matrix of the collocation equations.
#[derive(Default)]
pub struct Newton {
    blocks: Vec<Factors>,
    work: Vec<Number>,
}

impl Newton {
    pub fn factor(
        &mut self,
        size: usize,
        pattern: &[(usize, usize)],
        jacobian: &[f64],
        length: f64,
    ) {
        self.blocks.resize_with(TABLEAU.modes.len(), Factors::default);
        for (block, mode) in self.blocks.iter_mut().zip(&TABLEAU.modes) {
            block.entries.clear();
            block.entries.resize(size * size, Number::ZERO);
            for (&(row, column), &entry) in pattern.iter().zip(jacobian) {
                block.entries[row * size + column] = Number::from(-length * entry);
            }
            (0..size).for_each(|i| block.entries[i * size + i] += mode.value);
            block.eliminate(size);
        }
    }

    /// Per slot, the correction to its stage values that removes the `residuals`.
    pub fn solve(&mut self, residuals: &[[f64; STAGES]], corrections: &mut Vec<[f64; STAGES]>) {
        corrections.clear();
        corrections.resize(residuals.len(), [0.0; STAGES]);
        for (block, mode) in self.blocks.iter().zip(&TABLEAU.modes) {
            let project = |residual: &[f64; STAGES]| -> Number {
                mode.left.iter().zip(residual).map(|(left, r)| left * r).sum()
            };
            self.work.clear();
            self.work.extend(residuals.iter().map(project));
            block.solve(&mut self.work);
            for (correction, amount) in corrections.iter_mut().zip(&self.work) {
                correction
                    .iter_mut()
                    .zip(&mode.right)
                    .for_each(|(c, right)| *c += (right * amount).re);
            }
        }
    }
}

/// An LU factorization that skips zeros, so that a large banded plant costs n² rather than n³.
#[derive(Default)]
struct Factors {
    entries: Vec<Number>,
    pivots: Vec<usize>,
    /// Per row, the columns outside which it is zero.
    extents: Vec<std::ops::Range<usize>>,
}

impl Factors {
    fn eliminate(&mut self, size: usize) {
        self.pivots.clear();
        for k in 0..size {
            let weight = |&row: &usize| self.entries[row * size + k].l1_norm();
            let pivot = (k..size).rev().max_by(|a, b| weight(a).total_cmp(&weight(b))).unwrap_or(k);
            self.pivots.push(pivot);
            if pivot != k {
                (0..size)
                    .for_each(|column| self.entries.swap(k * size + column, pivot * size + column));
            }
            let (done, rest) = self.entries.split_at_mut((k + 1) * size);
            let source = &mut done[k * size..];
            source[k] = source[k].finv();
            let end =
                source.iter().rposition(|&entry| entry != Number::ZERO).unwrap_or(k).max(k) + 1;
            for row in rest.chunks_exact_mut(size).filter(|row| row[k] != Number::ZERO) {
                row[k] *= source[k];
                let factor = row[k];
                (k + 1..end).for_each(|column| row[column] -= factor * source[column]);
            }
        }
        let extent = |(i, row): (usize, &[Number])| {
            let is_set = |&entry: &Number| entry != Number::ZERO;
            row.iter().position(is_set).unwrap_or(i).min(i)
                ..row.iter().rposition(is_set).unwrap_or(i).max(i) + 1
        };
        self.extents.clear();
        self.extents.extend(self.entries.chunks_exact(size).enumerate().map(extent));
    }

    fn solve(&self, vector: &mut [Number]) {
        let size = vector.len();
        self.pivots.iter().enumerate().for_each(|(k, &pivot)| vector.swap(k, pivot));
        let known = |vector: &[Number], i: usize, columns: std::ops::Range<usize>| -> Number {
            columns.map(|column| self.entries[i * size + column] * vector[column]).sum()
        };
        for i in 0..size {
            vector[i] -= known(vector, i, self.extents[i].start..i);
        }
        for i in (0..size).rev() {
            let rest = vector[i] - known(vector, i, i + 1..self.extents[i].end);
            vector[i] = rest * self.entries[i * size + i];
        }
    }
}
