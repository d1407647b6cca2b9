//! Sequential quadratic programming for small, well-scaled problems: elastic subproblems, damped
//! BFGS, and a line search on the ℓ1 merit function (Nocedal and
//! Wright, *Numerical Optimization*, chapter 18).

use super::bfgs::InverseHessian;
use super::qp::{Qp, Subproblem, add_scaled};
use super::{dot, norm};

/// The most lengths tried in one line search. Each is at most half the last.
const TRIALS: usize = 12;

#[derive(Debug, Default)]
pub struct Evaluation {
    pub cost: f64,
    /// Each must be zero, or at least zero if it is not an equality.
    pub constraints: Vec<f64>,
    pub is_equality: Vec<bool>,
}

impl Evaluation {
    #[inline]
    pub fn push(&mut self, value: f64, is_equality: bool) {
        self.constraints.push(value);
        self.is_equality.push(is_equality);
    }

    pub fn violation(&self) -> f64 {
        self.constraints
            .iter()
            .zip(&self.is_equality)
            .map(|(&c, &is_equal)| shortfall(c, is_equal))
            .sum()
    }
}

pub trait Nlp {
    /// Returns false where the problem has no value. The list of constraints never changes shape.
    fn evaluate(&mut self, point: &[f64], result: &mut Evaluation) -> bool;
    /// Adds the gradient of the cost and then of each constraint to `slopes`, which are zero.
    fn differentiate(&mut self, point: &[f64], slopes: &mut [f64]);
    /// The least that a variable may be. It is never evaluated below that.
    fn lower_bound(&self, variable: usize) -> f64;
    /// The most that a variable may move in one iteration.
    fn max_step(&self, variable: usize) -> f64;
    /// After a step was cut short, the problem may move its constraints to fence off the cause.
    /// Returns whether it did.
    fn fence(&mut self, _point: &[f64]) -> bool {
        false
    }
    /// Whether time has run out.
    fn must_stop(&self) -> bool {
        false
    }
}

#[derive(Clone, Copy)]
pub struct Settings {
    pub iterations: usize,
    /// Stop when an iteration promises less than this.
    pub tolerance: f64,
    pub feasibility: f64,
}

struct Solver<'a, P> {
    problem: &'a mut P,
    size: usize,
    row_scales: Vec<f64>,
    /// The cost's gradient, then each constraint's.
    slopes: Vec<f64>,
    multipliers: Vec<f64>,
    /// The price of each constraint's shortfall in the merit function.
    weights: Vec<f64>,
}

/// Improves `point` in place and returns its violation, in units of the variables, with the
/// number of iterations taken; or `None` if the problem has no value at the start.
pub fn solve(
    problem: &mut impl Nlp,
    point: &mut Vec<f64>,
    settings: Settings,
) -> Option<(f64, usize)> {
    let (size, [row_scales, slopes, multipliers, weights]) = (point.len(), Default::default());
    let mut solver = Solver { problem, size, row_scales, slopes, multipliers, weights };
    let (mut here, mut there) = (Evaluation::default(), Evaluation::default());
    solver.linearize(point, &mut here)?;
    solver.scale_rows(&mut here);
    let (mut qp, mut inverse_hessian) = (Qp::default(), InverseHessian::new(size));
    let (mut is_fresh, mut iterations) = (true, 0);
    let [mut step, mut next, mut change] = [(); 3].map(|()| vec![0.0; size]);
    while iterations < settings.iterations && size > 0 && !solver.problem.must_stop() {
        iterations += 1;
        let (gradient, rows) = solver.slopes.split_at(size);
        let subproblem =
            Subproblem { inverse_hessian: &inverse_hessian, gradient, rows, at: &here };
        qp.solve(&subproblem, &mut solver.multipliers, &mut step);
        let promise = solver.promise(&here, &step);
        let is_small = promise <= settings.tolerance * if is_fresh { 1e-3 } else { 1.0 };
        if is_small && (here.violation() <= settings.feasibility || promise <= 0.0) {
            break;
        }
        let Some(trials) =
            solver.line_search((point, &here), &step, promise, (&mut next, &mut there))
        else {
            if !solver.problem.fence(point) {
                break;
            }
            solver.linearize(point, &mut here)?;
            continue;
        };
        step.copy_from_slice(&next);
        add_scaled(-1.0, point, &mut step);
        std::mem::swap(point, &mut next);
        std::mem::swap(&mut here, &mut there);
        if trials > 1 && solver.problem.fence(point) {
            solver.linearize(point, &mut here)?;
            continue;
        }
        change.fill(0.0);
        solver.add_lagrangian_slope(-1.0, &mut change);
        solver.differentiate(point, &here);
        solver.add_lagrangian_slope(1.0, &mut change);
        inverse_hessian.update(&mut step, &change, std::mem::take(&mut is_fresh));
    }
    Some((here.violation(), iterations))
}

impl<P: Nlp> Solver<'_, P> {
    fn row(&self, row: usize) -> &[f64] {
        &self.slopes[row * self.size..][..self.size]
    }

    /// Also adds the bounds and scales the rows. Returns whether all is finite.
    fn evaluate(&mut self, point: &[f64], result: &mut Evaluation) -> bool {
        result.constraints.clear();
        result.is_equality.clear();
        if !self.problem.evaluate(point, result) {
            return false;
        }
        for (variable, value) in point.iter().enumerate() {
            let bound = self.problem.lower_bound(variable);
            if bound.is_finite() {
                result.push(value - bound, false);
            }
        }
        result.constraints.iter_mut().zip(&self.row_scales).for_each(|(c, scale)| *c *= scale);
        result.cost.is_finite() && result.constraints.iter().all(|c| c.is_finite())
    }

    fn differentiate(&mut self, point: &[f64], here: &Evaluation) {
        let (size, mut row) = (self.size, here.constraints.len());
        self.slopes.clear();
        self.slopes.resize((row + 1) * size, 0.0);
        self.problem.differentiate(point, &mut self.slopes);
        for variable in (0..size).rev().filter(|&v| self.problem.lower_bound(v).is_finite()) {
            self.slopes[row * size + variable] = 1.0;
            row -= 1;
        }
        for (slopes, scale) in self.slopes.chunks_mut(size.max(1)).skip(1).zip(&self.row_scales) {
            slopes.iter_mut().for_each(|slope| *slope *= scale);
        }
    }

    fn linearize(&mut self, point: &[f64], here: &mut Evaluation) -> Option<()> {
        self.evaluate(point, here).then(|| self.differentiate(point, here))
    }

    /// Gives each constraint a slope of about one.
    fn scale_rows(&mut self, here: &mut Evaluation) {
        for (row, value) in here.constraints.iter_mut().enumerate() {
            let slopes = &mut self.slopes[(row + 1) * self.size..][..self.size];
            let length = norm(slopes);
            let scale = if length < 1e-7 { 1.0 } else { 1.0 / length.max(1e-4) };
            slopes.iter_mut().chain([value]).for_each(|entry| *entry *= scale);
            self.row_scales.push(scale);
        }
        self.multipliers = vec![0.0; self.row_scales.len()];
        self.weights = self.multipliers.clone();
    }

    fn add_lagrangian_slope(&self, factor: f64, sum: &mut [f64]) {
        add_scaled(factor, self.row(0), sum);
        for (row, multiplier) in self.multipliers.iter().enumerate() {
            add_scaled(-factor * multiplier, self.row(row + 1), sum);
        }
    }

    fn merit(&self, at: &Evaluation) -> f64 {
        let rows = at.constraints.iter().zip(&at.is_equality).zip(&self.weights);
        at.cost
            + rows.map(|((&value, &is_equality), w)| w * shortfall(value, is_equality)).sum::<f64>()
    }

    /// Keeps the weights above the multipliers, and returns by how much `step` lowers the merit to
    /// first order.
    fn promise(&mut self, here: &Evaluation, step: &[f64]) -> f64 {
        let mut promise = -dot(self.row(0), step);
        for (row, (&value, &is_equality)) in
            here.constraints.iter().zip(&here.is_equality).enumerate()
        {
            let needed = 1.5 * self.multipliers[row].abs() + 1e-3;
            self.weights[row] = needed.max(0.5 * (self.weights[row] + needed));
            let after = value + dot(self.row(row + 1), step);
            promise +=
                self.weights[row] * (shortfall(value, is_equality) - shortfall(after, is_equality));
        }
        promise
    }

    /// Sets `next` to a better point along `step`, and returns how many lengths were tried for it.
    fn line_search(
        &mut self,
        (point, here): (&[f64], &Evaluation),
        step: &[f64],
        promise: f64,
        (next, there): (&mut [f64], &mut Evaluation),
    ) -> Option<usize> {
        let limits = step.iter().enumerate().map(|(i, step)| self.problem.max_step(i) / step.abs());
        let (start, mut length) = (self.merit(here), limits.fold(1.0, f64::min));
        for trial in 1..=TRIALS {
            for (i, next) in next.iter_mut().enumerate() {
                *next = (point[i] + length * step[i]).max(self.problem.lower_bound(i));
            }
            let gain = self.evaluate(next, there).then(|| start - self.merit(there));
            if gain.is_some_and(|gain| gain >= 1e-3 * length * promise) {
                return Some(trial);
            }
            // The least of the parabola through what is known.
            let share = gain.map(|gain| 0.5 * length * promise / (length * promise - gain));
            length *=
                share.filter(|share| !share.is_nan()).map_or(0.3, |share| share.clamp(0.1, 0.5));
        }
        None
    }
}

fn shortfall(value: f64, is_equality: bool) -> f64 {
    if is_equality { value.abs() } else { (-value).max(0.0) }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Problem 71 of Hock and Schittkowski's collection.
    struct Hs71;

    impl Nlp for Hs71 {
        fn evaluate(&mut self, x: &[f64], result: &mut Evaluation) -> bool {
            result.cost = x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2];
            result.push(x.iter().product::<f64>() - 25.0, false);
            result.push(dot(x, x) - 40.0, true);
            x.iter().for_each(|x| result.push(5.0 - x, false));
            true
        }

        fn differentiate(&mut self, x: &[f64], slopes: &mut [f64]) {
            let (sum, product) = (x[0] + x[1] + x[2], x.iter().product::<f64>());
            slopes[..4].copy_from_slice(&[
                x[3] * (sum + x[0]),
                x[0] * x[3],
                x[0] * x[3] + 1.0,
                x[0] * sum,
            ]);
            for (i, x) in x.iter().enumerate() {
                (slopes[4 + i], slopes[8 + i], slopes[12 + 5 * i]) = (product / x, 2.0 * x, -1.0);
            }
        }

        fn lower_bound(&self, _: usize) -> f64 {
            1.0
        }

        fn max_step(&self, _: usize) -> f64 {
            2.0
        }
    }

    #[test]
    fn solves_a_published_problem() {
        let mut point = vec![1.0, 5.0, 5.0, 1.0];
        let settings = Settings { iterations: 50, tolerance: 1e-12, feasibility: 1e-9 };
        let (violation, _) = solve(&mut Hs71, &mut point, settings).unwrap();
        assert!(violation < 1e-9);
        for (found, published) in point.iter().zip([1.0, 4.7429996, 3.8211500, 1.3794083]) {
            assert!((found - published).abs() < 1e-5, "{point:?}");
        }
    }
}
