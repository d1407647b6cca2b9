//! The method of Levenberg and Marquardt, on normal equations that are summed row by row.

use nalgebra::{DMatrix, DVector};

use super::run::{Experiment, Stretch};
use crate::portable::Portable;

/// The most runs, and the relative gain in cost that ends a descent: of a rough one, and of the last.
const MOST_RUNS: (usize, usize) = (40, 200);
const LEAST_GAIN: (f64, f64) = (1e-5, 1e-11);
/// The most e-folds by which one step changes a param.
const LONGEST_STEP: f64 = 1.5;

#[derive(Clone)]
pub struct Point {
    pub values: Vec<f64>,
    /// The sum of the squared residuals.
    pub cost: f64,
    pub has_converged: bool,
    gradient: DVector<f64>,
    curvature: DMatrix<f64>,
}

impl Point {
    /// The derivatives are in the logarithms of those values that `is_scaled`.
    fn at(
        experiment: &Experiment,
        values: Vec<f64>,
        is_scaled: &[bool],
        stretch: Stretch,
    ) -> Result<Point, String> {
        let count = values.len();
        let empty = || (0.0, DVector::zeros(count), DMatrix::zeros(count, count));
        let (mut cost, mut gradient, mut curvature) = empty();
        let scale = |index: usize| if is_scaled[index] { values[index] } else { 1.0 };
        experiment.residuals(&values, &experiment.unknowns, stretch, &mut |residual| {
            let Some(residual) = residual else { return (cost, gradient, curvature) = empty() };
            cost += residual.value * residual.value;
            for (row, slope) in residual.slopes.iter().enumerate() {
                gradient[row] += scale(row) * slope * residual.value;
                for (column, other) in residual.slopes.iter().enumerate() {
                    curvature[(row, column)] += scale(row) * slope * scale(column) * other;
                }
            }
        })?;
        match cost.is_finite() && curvature.iter().all(|it: &f64| it.is_finite()) {
            true => Ok(Point { values, cost, has_converged: false, gradient, curvature }),
            false => Err("it runs away from the measurements".into()),
        }
    }

    fn step(&self, damping: f64, is_scaled: &[bool]) -> Option<Vec<f64>> {
        let (mut matrix, count) = (self.curvature.clone(), self.values.len());
        // Logarithms share a scale, so one that hardly matters yet need not take a huge step.
        let largest =
            (0..count).filter(|&it| is_scaled[it]).map(|it| matrix[(it, it)]).fold(0.0, f64::max);
        for index in 0..count {
            let own =
                matrix[(index, index)].max(if is_scaled[index] { 1e-4 * largest } else { 0.0 });
            matrix[(index, index)] += if own > 0.0 { damping * own } else { 1.0 };
        }
        let step = -matrix.cholesky()?.solve(&self.gradient);
        let longest = (0..count)
            .filter(|&it| is_scaled[it])
            .map(|it| step[it].abs())
            .fold(LONGEST_STEP, f64::max);
        let moved = |index: usize| match step[index] * LONGEST_STEP / longest {
            step if is_scaled[index] => self.values[index] * step.portable_exp(),
            step => self.values[index] + step,
        };
        Some((0..count).map(moved).collect())
    }
}

/// The first `scaled` values move by factors, unless they are zero.
pub fn descend(
    experiment: &Experiment,
    guess: &[f64],
    scaled: usize,
    stretch: Stretch,
    is_rough: bool,
) -> Result<Point, String> {
    let is_scaled: Vec<bool> =
        guess.iter().enumerate().map(|(index, &it)| index < scaled && it != 0.0).collect();
    let mut best = Point::at(experiment, guess.to_vec(), &is_scaled, stretch)?;
    let (most, least, mut damping) = if is_rough {
        (MOST_RUNS.0, LEAST_GAIN.0, 1e-2)
    } else {
        (MOST_RUNS.1, LEAST_GAIN.1, 1e-6)
    };
    for _ in 0..most {
        let next = best
            .step(damping, &is_scaled)
            .and_then(|it| Point::at(experiment, it, &is_scaled, stretch).ok());
        let gain = next.as_ref().map_or(f64::NEG_INFINITY, |it| best.cost - it.cost);
        best = next.filter(|_| gain > 0.0).unwrap_or(best);
        damping = if gain > 0.0 { (0.15 * damping).max(1e-12) } else { (8.0 * damping).max(1e-4) };
        if gain.abs() <= least * best.cost || damping > 1e8 {
            return Ok(Point { has_converged: true, ..best });
        }
    }
    Ok(best)
}
