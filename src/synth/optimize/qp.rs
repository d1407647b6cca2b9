//! The elastic subproblem of an SQP iteration, by an active-set method on its dual, which has
//! bounds only.

use super::bfgs::InverseHessian;
use super::dot;
use super::sqp::Evaluation;

/// The price of a unit of violation, which bounds the multipliers.
const ELASTIC_PRICE: f64 = 1e3;

/// The constraints to first order, and the cost to second.
pub struct Subproblem<'a> {
    pub inverse_hessian: &'a InverseHessian,
    /// The cost's gradient, or `None` to find the shortest step that meets the constraints.
    pub gradient: Option<&'a [f64]>,
    /// Each constraint's gradient, row by row.
    pub rows: &'a [f64],
    pub at: &'a Evaluation,
}

/// A solver, which is kept for its memory.
#[derive(Default)]
pub struct Qp {
    /// The rows whose multipliers are off their bounds.
    free: Vec<usize>,
    /// The step with no constraints.
    descent: Vec<f64>,
    /// Per row: the step that a unit of its multiplier adds. Most rows never need theirs.
    pushes: Vec<f64>,
    has_push: Vec<bool>,
    factor: Vec<f64>,
    /// Per free row: how its multiplier should change.
    shifts: Vec<f64>,
}

impl Qp {
    /// Improves `multipliers` from where they are, and writes the step that they give.
    pub fn solve(&mut self, problem: &Subproblem, multipliers: &mut [f64], step: &mut [f64]) {
        let (size, count, values) = (step.len(), multipliers.len(), &problem.at.constraints);
        let lower = |row: usize| if problem.at.is_equality[row] { -ELASTIC_PRICE } else { 0.0 };
        let slack =
            |row: usize, step: &[f64]| values[row] + dot(&problem.rows[row * size..][..size], step);
        self.descent.clear();
        self.descent.extend(
            problem.gradient.into_iter().flat_map(|g| problem.inverse_hessian.times(g)).map(|s| -s),
        );
        self.descent.resize(size, 0.0);
        self.pushes.resize(count * size, 0.0);
        self.has_push.clear();
        self.has_push.resize(count, false);
        self.free.clear();
        self.free.extend(
            (0..count).filter(|&r| lower(r) < multipliers[r] && multipliers[r] < ELASTIC_PRICE),
        );
        self.sum_step(problem, multipliers, step);
        for _ in 0..4 * count + 10 {
            self.shifts.clear();
            self.shifts.extend(self.free.iter().map(|&row| -slack(row, step)));
            self.solve_free_block(problem, size);
            let bound =
                |row: usize, shift: f64| if shift > 0.0 { ELASTIC_PRICE } else { lower(row) };
            let room = |(&row, &shift): (&usize, &f64)| match shift {
                0.0 => f64::INFINITY,
                _ => (bound(row, shift) - multipliers[row]) / shift,
            };
            let rooms = self.free.iter().zip(&self.shifts).map(room).enumerate();
            let blocker = rooms.filter(|entry| entry.1 < 1.0).min_by(|a, b| a.1.total_cmp(&b.1));
            let length = blocker.map_or(1.0, |entry| entry.1);
            self.free
                .iter()
                .zip(&self.shifts)
                .for_each(|(&row, shift)| multipliers[row] += length * shift);
            if let Some((at, _)) = blocker {
                let row = self.free.swap_remove(at);
                multipliers[row] = bound(row, self.shifts[at]);
            }
            self.sum_step(problem, multipliers, step);
            if blocker.is_some() {
                continue;
            }
            let (mut strongest, mut most) = (None, 1e-13);
            for (row, &multiplier) in multipliers.iter().enumerate() {
                let pull =
                    if multiplier >= ELASTIC_PRICE { slack(row, step) } else { -slack(row, step) };
                if pull > most && !self.free.contains(&row) {
                    (strongest, most) = (Some(row), pull);
                }
            }
            let Some(row) = strongest else { return };
            self.free.push(row);
        }
    }

    fn push<'s>(&'s mut self, problem: &Subproblem, row: usize, size: usize) -> &'s [f64] {
        let push = &mut self.pushes[row * size..][..size];
        if !std::mem::replace(&mut self.has_push[row], true) {
            let entries = problem.inverse_hessian.times(&problem.rows[row * size..][..size]);
            push.iter_mut().zip(entries).for_each(|(place, entry)| *place = entry);
        }
        push
    }

    fn sum_step(&mut self, problem: &Subproblem, multipliers: &[f64], step: &mut [f64]) {
        step.copy_from_slice(&self.descent);
        for (row, &multiplier) in multipliers.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
            let push = self.push(problem, row, step.len());
            step.iter_mut().zip(push).for_each(|(sum, push)| *sum += multiplier * push);
        }
    }

    /// Solves for `shifts` in place, by Cholesky. A floor on the pivots lets dependent rows
    /// through: their shift is then long, and ends at a bound.
    fn solve_free_block(&mut self, problem: &Subproblem, size: usize) {
        let count = self.free.len();
        self.factor.resize(count * count, 0.0);
        for i in 0..count {
            self.push(problem, self.free[i], size);
            let (push, factor) = (&self.pushes[self.free[i] * size..][..size], &mut self.factor);
            for j in 0..=i {
                let entry = dot(&problem.rows[self.free[j] * size..][..size], push);
                let rest = entry - dot(&factor[i * count..][..j], &factor[j * count..][..j]);
                factor[i * count + j] = match i == j {
                    true => rest.max(1e-11 * entry + 1e-13).sqrt(),
                    false => rest / factor[j * count + j],
                };
            }
            self.shifts[i] = (self.shifts[i] - dot(&factor[i * count..][..i], &self.shifts))
                / factor[i * count + i];
        }
        let factor = &self.factor;
        for i in (0..count).rev() {
            let later: f64 = (i + 1..count).map(|j| factor[j * count + i] * self.shifts[j]).sum();
            self.shifts[i] = (self.shifts[i] - later) / factor[i * count + i];
        }
    }
}
