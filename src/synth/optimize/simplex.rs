//! Nelder and Mead's simplex search, from argmin, over a closure.

use std::cell::RefCell;

use argmin::core::{CostFunction, Error, Executor};
use argmin::solver::neldermead::NelderMead;

struct Tracked<'a, F> {
    function: RefCell<F>,
    best: &'a RefCell<(Vec<f64>, f64)>,
}

impl<F: FnMut(&[f64]) -> Option<f64>> CostFunction for Tracked<'_, F> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, point: &Vec<f64>) -> Result<f64, Error> {
        // argmin panics on an error in its first simplex, so a stop is a flat function instead.
        let value = self.function.borrow_mut()(point).map_or(1e100, |value| value.min(1e100));
        let mut best = self.best.borrow_mut();
        if value < best.1 {
            *best = (point.clone(), value);
        }
        Ok(value)
    }
}

/// The best point found and its value. `function` returns `None` once it wants no more calls.
/// The search ends when the simplex's values agree to `tolerance`.
pub fn nelder_mead(
    function: impl FnMut(&[f64]) -> Option<f64>,
    start: &[f64],
    steps: &[f64],
    iterations: u64,
    tolerance: f64,
) -> (Vec<f64>, f64) {
    let best = RefCell::new((start.to_vec(), f64::INFINITY));
    let mut simplex = vec![start.to_vec(); start.len() + 1];
    steps.iter().enumerate().for_each(|(axis, step)| simplex[axis + 1][axis] += step);
    // Gao and Han's coefficients (Comput. Optim. Appl. 51, 2012) keep many dimensions moving.
    let dimensions = start.len().max(2) as f64;
    let solver = NelderMead::new(simplex)
        .with_sd_tolerance(tolerance)
        .and_then(|solver| solver.with_gamma(1.0 + 2.0 / dimensions))
        .and_then(|solver| solver.with_sigma(1.0 - 1.0 / dimensions));
    let problem = Tracked { function: RefCell::new(function), best: &best };
    if let (Ok(solver), false) = (solver, start.is_empty()) {
        // The best point is tracked above, so it survives whatever ends the run.
        let _ = Executor::new(problem, solver).configure(|state| state.max_iters(iterations)).run();
    }
    best.take()
}
