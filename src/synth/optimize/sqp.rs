//! Sequential quadratic programming for small, well-scaled problems: elastic subproblems, damped
//! BFGS, and a line search on the ℓ1 merit function with a second-order correction (Nocedal and
//! Wright, *Numerical Optimization*, chapter 18). Derivatives are finite differences.

use super::qp::BoxQp;
use super::{dot, norm};

/// The price of a unit of violation, which bounds the multipliers.
const ELASTIC_PRICE: f64 = 1e3;
/// A constraint with more slack than this cannot matter within one step.
const FAR: f64 = 50.0;

#[derive(Clone, Debug, Default)]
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
    inverse_hessian: Vec<f64>,
    multipliers: Vec<f64>,
    qp: BoxQp,
    probes: [Evaluation; 2],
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
        inverse_hessian: Vec::new(),
        multipliers: Vec::new(),
        qp: BoxQp::default(),
        probes: Default::default(),
    };
    let (mut here, mut there) = (Evaluation::default(), Evaluation::default());
    solver.evaluate(point, &mut here).then_some(())?;
    solver.differentiate(point, &here);
    solver.scale_rows(&mut here);
    solver.reset_hessian();
    let mut weights = vec![0.0; here.constraints.len()];
    let (mut is_fresh, mut resets, mut idle, mut iterations) = (true, 0, 0, 0);
    while iterations < settings.iterations && size > 0 {
        iterations += 1;
        let step = solver.direction(&here.constraints, &here.is_equality, true);
        for (weight, multiplier) in weights.iter_mut().zip(&solver.multipliers) {
            let needed = 1.5 * multiplier.abs() + 1e-3;
            *weight = needed.max(0.5 * (*weight + needed));
        }
        let merit = |at: &Evaluation| {
            at.cost + weights.iter().enumerate().map(|(row, w)| w * at.shortfall(row)).sum::<f64>()
        };
        there.clone_from(&here);
        there.cost += dot(solver.row(0), &step);
        there
            .constraints
            .iter_mut()
            .enumerate()
            .for_each(|(row, c)| *c += dot(solver.row(row + 1), &step));
        let promise = merit(&here) - merit(&there);
        let is_feasible = here.violation() <= settings.feasibility;
        if promise <= settings.tolerance * if is_fresh { 1e-3 } else { 1.0 }
            && (is_feasible || promise <= 0.0)
        {
            break;
        }
        let Some(next) = solver.line_search(point, &step, promise, &here, &mut there, merit) else {
            resets += 1;
            if is_fresh || resets > 2 {
                break;
            }
            solver.reset_hessian();
            is_fresh = true;
            continue;
        };
        // Creeping along while still infeasible means that there is nothing feasible nearby.
        let is_stuck =
            here.violation() > 1e-3 && (there.violation() / here.violation() - 1.0).abs() < 0.01;
        idle = if is_stuck { idle + 1 } else { 0 };
        let moved: Vec<f64> = next.iter().zip(&*point).map(|(a, b)| a - b).collect();
        *point = next;
        std::mem::swap(&mut here, &mut there);
        if idle > 3 || solver.problem.is_off_scale(point) {
            break;
        }
        let mut change = solver.lagrangian_slope();
        solver.differentiate(point, &here);
        change.iter_mut().zip(solver.lagrangian_slope()).for_each(|(old, new)| *old = new - *old);
        solver.update_hessian(moved, &change, std::mem::take(&mut is_fresh));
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

    fn differentiate(&mut self, point: &mut [f64], here: &Evaluation) {
        self.slopes.clear();
        self.slopes.resize((here.constraints.len() + 1) * self.size, 0.0);
        let [mut above, mut below] = std::mem::take(&mut self.probes);
        let delta = self.settings.difference;
        for variable in 0..self.size {
            let value = point[variable];
            point[variable] = value + delta;
            let has_above = self.evaluate(point, &mut above);
            point[variable] = value - delta;
            let has_below = (self.settings.is_central || !has_above)
                && point[variable] >= self.problem.lower_bound(variable)
                && self.evaluate(point, &mut below);
            point[variable] = value;
            let (high, low) =
                (if has_above { &above } else { here }, if has_below { &below } else { here });
            let width = if has_above && has_below { 2.0 * delta } else { delta };
            self.slopes[variable] = (high.cost - low.cost) / width;
            for (row, (high, low)) in high.constraints.iter().zip(&low.constraints).enumerate() {
                self.slopes[(row + 1) * self.size + variable] = (high - low) / width;
            }
        }
        self.probes = [above, below];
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

    fn reset_hessian(&mut self) {
        let size = self.size;
        self.inverse_hessian = (0..size * size).map(|i| f64::from(i % (size + 1) == 0)).collect();
    }

    fn times_inverse_hessian(&self, vector: &[f64]) -> impl Iterator<Item = f64> {
        self.inverse_hessian.chunks_exact(self.size).map(|row| dot(row, vector))
    }

    fn lagrangian_slope(&self) -> Vec<f64> {
        let mut slope = self.row(0).to_vec();
        for (row, &multiplier) in
            self.multipliers.iter().enumerate().filter(|entry| *entry.1 != 0.0)
        {
            slope.iter_mut().zip(self.row(row + 1)).for_each(|(sum, s)| *sum -= multiplier * s);
        }
        slope
    }

    /// Solves the subproblem through its dual, which has bounds only.
    fn direction(&mut self, values: &[f64], is_equality: &[bool], minds_cost: bool) -> Vec<f64> {
        let size = self.size;
        let rows: Vec<usize> =
            (0..values.len()).filter(|&r| is_equality[r] || values[r] < FAR).collect();
        let weight = -f64::from(minds_cost);
        let mut step: Vec<f64> =
            self.times_inverse_hessian(self.row(0)).map(|s| weight * s).collect();
        let mut pushes = Vec::with_capacity(rows.len() * size);
        rows.iter().for_each(|&r| pushes.extend(self.times_inverse_hessian(self.row(r + 1))));
        let mut matrix = Vec::with_capacity(rows.len() * rows.len());
        for &r in &rows {
            matrix.extend(pushes.chunks_exact(size).map(|push| dot(self.row(r + 1), push)));
        }
        let linear: Vec<f64> =
            rows.iter().map(|&r| values[r] + dot(self.row(r + 1), &step)).collect();
        let lower: Vec<f64> =
            rows.iter().map(|&r| if is_equality[r] { -ELASTIC_PRICE } else { 0.0 }).collect();
        let mut duals: Vec<f64> = rows.iter().map(|&r| -weight * self.multipliers[r]).collect();
        self.qp.solve(&matrix, &linear, &lower, ELASTIC_PRICE, &mut duals);
        for (dual, push) in duals.iter().zip(pushes.chunks_exact(size)) {
            step.iter_mut().zip(push).for_each(|(step, push)| *step += dual * push);
        }
        if minds_cost {
            self.multipliers.fill(0.0);
            rows.iter().zip(duals).for_each(|(&r, dual)| self.multipliers[r] = dual);
        }
        step
    }

    fn moved(&self, point: &[f64], step: &[f64], length: f64) -> Vec<f64> {
        let moved = point.iter().zip(step).map(|(x, step)| x + length * step);
        moved.enumerate().map(|(variable, x)| x.max(self.problem.lower_bound(variable))).collect()
    }

    fn longest(&self, step: &[f64]) -> f64 {
        step.iter().enumerate().map(|(i, s)| self.problem.max_step(i) / s.abs()).fold(1.0, f64::min)
    }

    fn line_search(
        &mut self,
        point: &[f64],
        step: &[f64],
        promise: f64,
        here: &Evaluation,
        there: &mut Evaluation,
        merit: impl Fn(&Evaluation) -> f64,
    ) -> Option<Vec<f64>> {
        let (start, mut length) = (merit(here), self.longest(step));
        for attempt in 0..12 {
            let target = start - 1e-3 * length * promise;
            let next = self.moved(point, step, length);
            let has_value = self.evaluate(&next, there);
            if has_value && merit(there) <= target {
                return Some(next);
            }
            let excess = if has_value { merit(there) - start + length * promise } else { f64::NAN };
            if has_value && attempt == 0 && length == 1.0 && there.violation() > here.violation() {
                let correction = self.direction(&there.constraints, &there.is_equality, false);
                let next = self.moved(&next, &correction, self.longest(&correction));
                if self.evaluate(&next, there) && merit(there) <= target {
                    return Some(next);
                }
            }
            length *=
                if has_value { (0.5 * length * promise / excess).clamp(0.1, 0.5) } else { 0.3 };
            if length.is_nan() {
                break;
            }
        }
        None
    }

    /// Newton steps on the constraints alone, for a search that stalled on a kink of the cost.
    fn restore_feasibility(&mut self, point: &mut Vec<f64>, here: &mut Evaluation) {
        let mut there = Evaluation::default();
        for _ in 0..6 {
            if !(self.settings.feasibility..0.05).contains(&here.violation()) || self.size == 0 {
                return;
            }
            self.differentiate(point, here);
            self.reset_hessian();
            let step = self.direction(&here.constraints, &here.is_equality, false);
            let next = self.moved(point, &step, self.longest(&step));
            if !self.evaluate(&next, &mut there) || there.violation() > 0.9 * here.violation() {
                return;
            }
            *point = next;
            std::mem::swap(here, &mut there);
        }
    }

    fn update_hessian(&mut self, mut moved: Vec<f64>, change: &[f64], is_first: bool) {
        if is_first && dot(&moved, change) > 0.0 {
            let scale = (dot(&moved, change) / dot(change, change)).clamp(0.03, 100.0);
            self.inverse_hessian.iter_mut().for_each(|entry| *entry *= scale);
        }
        let predicted: Vec<f64> = self.times_inverse_hessian(change).collect();
        let (expected, mut curvature) = (dot(change, &predicted), dot(&moved, change));
        if expected < 1e-10 * dot(&moved, &moved) || curvature <= 0.0 {
            // Flat or concave along the step: be bolder that way, with nothing else to learn.
            let share = 3.0 / dot(&moved, &moved).max(1e-300);
            let along: Vec<f64> = self.times_inverse_hessian(&moved).collect();
            let boost = share * (dot(&along, &moved) * share / 3.0).min(1e3);
            for (row, a) in self.inverse_hessian.chunks_exact_mut(self.size).zip(&moved) {
                row.iter_mut().zip(&moved).for_each(|(entry, b)| *entry += boost * a * b);
            }
            return;
        }
        if curvature < 0.1 * expected {
            let share = 0.9 * expected / (expected - curvature);
            moved.iter_mut().zip(&predicted).for_each(|(s, p)| *s = share * *s + (1.0 - share) * p);
            curvature = 0.1 * expected;
        }
        let outer = (1.0 + expected / curvature) / curvature;
        for (i, row) in self.inverse_hessian.chunks_exact_mut(self.size).enumerate() {
            for (j, entry) in row.iter_mut().enumerate() {
                *entry += outer * moved[i] * moved[j]
                    - (moved[i] * predicted[j] + predicted[i] * moved[j]) / curvature;
            }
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
