//! Sequential quadratic programming for small, well-scaled problems: elastic subproblems, damped
//! BFGS, and a line search on the ℓ1 merit function with a second-order correction (Nocedal and
//! Wright, *Numerical Optimization*, chapter 18). Derivatives are finite differences.

use super::bfgs::InverseHessian;
use super::qp::{Qp, Subproblem};
use super::{dot, norm};

#[derive(Debug, Default)]
pub struct Evaluation {
    pub cost: f64,
    /// Each must be zero, or at least zero if it is not an equality.
    pub constraints: Vec<f64>,
    pub is_equality: Vec<bool>,
}

impl Evaluation {
    pub fn clear(&mut self) {
        self.constraints.clear();
        self.is_equality.clear();
    }

    #[inline]
    pub fn push(&mut self, value: f64, is_equality: bool) {
        self.constraints.push(value);
        self.is_equality.push(is_equality);
    }

    fn shortfall(&self, row: usize) -> f64 {
        let value = self.constraints[row];
        if self.is_equality[row] { value.abs() } else { (-value).max(0.0) }
    }

    pub fn violation(&self) -> f64 {
        (0..self.constraints.len()).map(|row| self.shortfall(row)).sum()
    }
}

pub trait Nlp {
    /// Returns false where the problem has no value. The list of constraints never changes shape.
    fn evaluate(&mut self, point: &[f64], result: &mut Evaluation) -> bool;
    /// Fills in, for each variable, the values `delta` further along it, to first order. Returns
    /// false to have each of those points evaluated instead.
    fn predict_ahead(&mut self, _point: &[f64], _delta: f64, _ahead: &mut [Evaluation]) -> bool {
        false
    }
    /// The least that a variable may be. It is never evaluated below that.
    fn lower_bound(&self, variable: usize) -> f64;
    /// The most that a variable may move in one iteration.
    fn max_step(&self, variable: usize) -> f64;
    /// Whether the point has moved so far that the problem should be scaled afresh.
    fn is_off_scale(&self, point: &[f64]) -> bool;
}

#[derive(Clone, Copy)]
pub struct Settings {
    pub iterations: usize,
    /// Stop when an iteration promises less than this.
    pub tolerance: f64,
    pub feasibility: f64,
    pub difference: f64,
    pub is_central: bool,
}

struct Solver<'a, P> {
    problem: &'a mut P,
    settings: Settings,
    size: usize,
    row_scales: Vec<f64>,
    /// The cost's gradient, then each constraint's.
    slopes: Vec<f64>,
    inverse_hessian: InverseHessian,
    multipliers: Vec<f64>,
    corrective_multipliers: Vec<f64>,
    qp: Qp,
    /// One per variable, and one more.
    probes: Vec<Evaluation>,
    /// The last direction found, and the point being tried.
    step: Vec<f64>,
    next: Vec<f64>,
}

fn refill<T>(buffer: &mut Vec<T>, items: impl IntoIterator<Item = T>) {
    buffer.clear();
    buffer.extend(items);
}

/// Improves `point` in place and returns its violation, in units of the variables, with the
/// number of iterations taken; or `None` if the problem has no value at the start.
pub fn solve(
    problem: &mut impl Nlp,
    point: &mut Vec<f64>,
    settings: Settings,
) -> Option<(f64, usize)> {
    let size = point.len();
    let mut solver = Solver {
        problem,
        settings,
        size,
        row_scales: Vec::new(),
        slopes: Vec::new(),
        inverse_hessian: InverseHessian::new(size),
        multipliers: Vec::new(),
        corrective_multipliers: Vec::new(),
        qp: Qp::default(),
        probes: (0..=size).map(|_| Evaluation::default()).collect(),
        step: vec![0.0; size],
        next: Vec::new(),
    };
    let (mut here, mut there) = (Evaluation::default(), Evaluation::default());
    solver.evaluate(point, &mut here).then_some(())?;
    solver.differentiate(point, &here);
    solver.scale_rows(&mut here);
    let mut weights = vec![0.0; here.constraints.len()];
    let (mut is_fresh, mut resets, mut idle, mut iterations) = (true, 0, 0, 0);
    let [mut step, mut moved, mut change] = [(); 3].map(|()| vec![0.0; size]);
    while iterations < settings.iterations && size > 0 {
        iterations += 1;
        solver.find_direction(&here, true);
        std::mem::swap(&mut step, &mut solver.step);
        for (weight, multiplier) in weights.iter_mut().zip(&solver.multipliers) {
            let needed = 1.5 * multiplier.abs() + 1e-3;
            *weight = needed.max(0.5 * (*weight + needed));
        }
        let merit = |at: &Evaluation| {
            at.cost + weights.iter().enumerate().map(|(row, w)| w * at.shortfall(row)).sum::<f64>()
        };
        there.clear();
        there.cost = here.cost + dot(solver.row(0), &step);
        for (row, (value, &is_equality)) in
            here.constraints.iter().zip(&here.is_equality).enumerate()
        {
            there.push(value + dot(solver.row(row + 1), &step), is_equality);
        }
        let promise = merit(&here) - merit(&there);
        let is_feasible = here.violation() <= settings.feasibility;
        if promise <= settings.tolerance * if is_fresh { 1e-3 } else { 1.0 }
            && (is_feasible || promise <= 0.0)
        {
            break;
        }
        if !solver.line_search(point, &step, promise, &here, &mut there, merit) {
            resets += 1;
            if is_fresh || resets > 2 {
                break;
            }
            solver.inverse_hessian.reset();
            is_fresh = true;
            continue;
        }
        // Creeping along while still infeasible means that there is nothing feasible nearby.
        let is_stuck =
            here.violation() > 1e-3 && (there.violation() / here.violation() - 1.0).abs() < 0.01;
        idle = if is_stuck { idle + 1 } else { 0 };
        refill(&mut moved, solver.next.iter().zip(&*point).map(|(a, b)| a - b));
        std::mem::swap(point, &mut solver.next);
        std::mem::swap(&mut here, &mut there);
        if idle > 3 || solver.problem.is_off_scale(point) {
            break;
        }
        change.fill(0.0);
        solver.add_lagrangian_slope(-1.0, &mut change);
        solver.differentiate(point, &here);
        solver.add_lagrangian_slope(1.0, &mut change);
        solver.inverse_hessian.update(&mut moved, &change, std::mem::take(&mut is_fresh));
    }
    solver.restore_feasibility(point, &mut here);
    Some((here.violation(), iterations))
}

impl<P: Nlp> Solver<'_, P> {
    fn row(&self, row: usize) -> &[f64] {
        &self.slopes[row * self.size..][..self.size]
    }

    fn evaluate(&mut self, point: &[f64], result: &mut Evaluation) -> bool {
        result.clear();
        self.problem.evaluate(point, result) && self.complete(point, result)
    }

    /// Adds the bounds and scales the rows. Returns whether all is finite.
    fn complete(&self, point: &[f64], result: &mut Evaluation) -> bool {
        for (variable, value) in point.iter().enumerate() {
            let bound = self.problem.lower_bound(variable);
            if bound.is_finite() {
                result.push(value - bound, false);
            }
        }
        result.constraints.iter_mut().zip(&self.row_scales).for_each(|(c, scale)| *c *= scale);
        result.cost.is_finite() && result.constraints.iter().all(|c| c.is_finite())
    }

    fn differentiate(&mut self, point: &mut [f64], here: &Evaluation) {
        self.slopes.clear();
        self.slopes.resize((here.constraints.len() + 1) * self.size, 0.0);
        let (mut probes, delta) = (std::mem::take(&mut self.probes), self.settings.difference);
        probes.iter_mut().for_each(Evaluation::clear);
        let (ahead, [below]) = probes.split_at_mut(self.size) else { return };
        let is_predicted =
            !self.settings.is_central && self.problem.predict_ahead(point, delta, ahead);
        for (variable, above) in ahead.iter_mut().enumerate() {
            let value = point[variable];
            point[variable] = value + delta;
            let has_above = if is_predicted {
                self.complete(point, above)
            } else {
                self.evaluate(point, above)
            };
            point[variable] = value - delta;
            let has_below = (self.settings.is_central || !has_above)
                && point[variable] >= self.problem.lower_bound(variable)
                && self.evaluate(point, below);
            point[variable] = value;
            let (high, low) =
                (if has_above { &*above } else { here }, if has_below { &*below } else { here });
            let width = if has_above && has_below { 2.0 * delta } else { delta };
            self.slopes[variable] = (high.cost - low.cost) / width;
            for (row, (high, low)) in high.constraints.iter().zip(&low.constraints).enumerate() {
                self.slopes[(row + 1) * self.size + variable] = (high - low) / width;
            }
        }
        self.probes = probes;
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
    }

    fn add_lagrangian_slope(&self, factor: f64, sum: &mut [f64]) {
        let weights = std::iter::once(-1.0).chain(self.multipliers.iter().copied());
        for (row, weight) in weights.enumerate().filter(|entry| entry.1 != 0.0) {
            sum.iter_mut()
                .zip(self.row(row))
                .for_each(|(sum, slope)| *sum -= factor * weight * slope);
        }
    }

    /// Sets `step` to the solution of the subproblem, or to a correction of the constraints alone.
    fn find_direction(&mut self, at: &Evaluation, minds_cost: bool) {
        let (gradient, rows) = self.slopes.split_at(self.size);
        let gradient = minds_cost.then_some(gradient);
        let problem = Subproblem { inverse_hessian: &self.inverse_hessian, gradient, rows, at };
        refill(&mut self.corrective_multipliers, self.multipliers.iter().map(|_| 0.0));
        let multipliers =
            if minds_cost { &mut self.multipliers } else { &mut self.corrective_multipliers };
        self.qp.solve(&problem, multipliers, &mut self.step);
    }

    /// Moves `next` along `step`, within the bounds, and evaluates it.
    fn try_step(&mut self, step: &[f64], length: f64, result: &mut Evaluation) -> bool {
        let mut next = std::mem::take(&mut self.next);
        for (variable, (x, step)) in next.iter_mut().zip(step).enumerate() {
            *x = (*x + length * step).max(self.problem.lower_bound(variable));
        }
        let has_value = self.evaluate(&next, result);
        self.next = next;
        has_value
    }

    /// The same, as far as allowed in the last direction found.
    fn try_direction(&mut self, result: &mut Evaluation) -> bool {
        let step = std::mem::take(&mut self.step);
        let has_value = self.try_step(&step, self.longest(&step), result);
        self.step = step;
        has_value
    }

    fn longest(&self, step: &[f64]) -> f64 {
        step.iter().enumerate().map(|(i, s)| self.problem.max_step(i) / s.abs()).fold(1.0, f64::min)
    }

    /// Returns whether `next` is a better point.
    fn line_search(
        &mut self,
        point: &[f64],
        step: &[f64],
        promise: f64,
        here: &Evaluation,
        there: &mut Evaluation,
        merit: impl Fn(&Evaluation) -> f64,
    ) -> bool {
        let (start, mut length) = (merit(here), self.longest(step));
        for attempt in 0..12 {
            let target = start - 1e-3 * length * promise;
            refill(&mut self.next, point.iter().copied());
            let has_value = self.try_step(step, length, there);
            if has_value && merit(there) <= target {
                return true;
            }
            let excess = if has_value { merit(there) - start + length * promise } else { f64::NAN };
            if has_value && attempt == 0 && length == 1.0 && there.violation() > here.violation() {
                self.find_direction(there, false);
                if self.try_direction(there) && merit(there) <= target {
                    return true;
                }
            }
            length *=
                if has_value { (0.5 * length * promise / excess).clamp(0.1, 0.5) } else { 0.3 };
            if length.is_nan() {
                break;
            }
        }
        false
    }

    /// Newton steps on the constraints alone, for a search that stalled on a kink of the cost.
    fn restore_feasibility(&mut self, point: &mut Vec<f64>, here: &mut Evaluation) {
        let mut there = Evaluation::default();
        for _ in 0..6 {
            if here.violation() < self.settings.feasibility || self.size == 0 {
                return;
            }
            self.differentiate(point, here);
            self.inverse_hessian.reset();
            self.find_direction(here, false);
            self.next.clone_from(point);
            if !self.try_direction(&mut there) || there.violation() > 0.9 * here.violation() {
                return;
            }
            std::mem::swap(point, &mut self.next);
            std::mem::swap(here, &mut there);
        }
    }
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

        fn lower_bound(&self, _: usize) -> f64 {
            1.0
        }

        fn max_step(&self, _: usize) -> f64 {
            2.0
        }

        fn is_off_scale(&self, _: &[f64]) -> bool {
            false
        }
    }

    #[test]
    fn solves_a_published_problem() {
        let mut point = vec![1.0, 5.0, 5.0, 1.0];
        let settings = Settings {
            iterations: 50,
            tolerance: 1e-12,
            feasibility: 1e-9,
            difference: 1e-6,
            is_central: true,
        };
        let (violation, _) = solve(&mut Hs71, &mut point, settings).unwrap();
        assert!(violation < 1e-9);
        for (found, published) in point.iter().zip([1.0, 4.7429996, 3.8211500, 1.3794083]) {
            assert!((found - published).abs() < 1e-5, "{point:?}");
        }
    }
}
