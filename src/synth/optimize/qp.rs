//! A small dense quadratic program with bounds only, by a primal active-set method.

use super::dot;

#[derive(Default)]
pub struct BoxQp {
    free: Vec<usize>,
    factor: Vec<f64>,
    step: Vec<f64>,
}

impl BoxQp {
    /// Minimizes `½ xᵀ M x + cᵀ x` over `lower ≤ x ≤ upper`, starting from `x`. `M` is positive
    /// semidefinite, row by row.
    pub fn solve(
        &mut self,
        matrix: &[f64],
        linear: &[f64],
        lower: &[f64],
        upper: f64,
        x: &mut [f64],
    ) {
        let size = x.len();
        let slope = |x: &[f64], i: usize| linear[i] + dot(&matrix[i * size..][..size], x);
        self.free.clear();
        self.free.extend((0..size).filter(|&i| lower[i] < x[i] && x[i] < upper));
        for _ in 0..4 * size + 10 {
            self.step.clear();
            self.step.extend(self.free.iter().map(|&i| -slope(x, i)));
            self.newton_step(matrix, size);
            let room = |(&i, &step): (&usize, &f64)| match step {
                0.0 => f64::INFINITY,
                _ => ((if step > 0.0 { upper } else { lower[i] }) - x[i]) / step,
            };
            let rooms = self.free.iter().zip(&self.step).map(room).enumerate();
            let blocker = rooms.filter(|entry| entry.1 < 1.0).min_by(|a, b| a.1.total_cmp(&b.1));
            let length = blocker.map_or(1.0, |entry| entry.1);
            self.free.iter().zip(&self.step).for_each(|(&i, step)| x[i] += length * step);
            if let Some((at, _)) = blocker {
                let i = self.free.swap_remove(at);
                x[i] = if self.step[at] > 0.0 { upper } else { lower[i] };
                continue;
            }
            let pull = |i: usize| (i, if x[i] >= upper { slope(x, i) } else { -slope(x, i) });
            let held = (0..size).filter(|i| !self.free.contains(i)).map(pull);
            match held.max_by(|a, b| a.1.total_cmp(&b.1)) {
                Some((i, pull)) if pull > 1e-13 => self.free.push(i),
                _ => return,
            }
        }
    }

    /// Solves with the free block in place, by Cholesky. A floor on the pivots lets dependent
    /// rows through: their step is then long, and ends at a bound.
    fn newton_step(&mut self, matrix: &[f64], size: usize) {
        let count = self.free.len();
        self.factor.clear();
        self.factor.resize(count * count, 0.0);
        let factor = &mut self.factor;
        for i in 0..count {
            for j in 0..=i {
                let entry = matrix[self.free[i] * size + self.free[j]];
                let rest = entry - dot(&factor[i * count..][..j], &factor[j * count..][..j]);
                factor[i * count + j] = match i == j {
                    true => rest.max(1e-11 * entry + 1e-13).sqrt(),
                    false => rest / factor[j * count + j],
                };
            }
            self.step[i] =
                (self.step[i] - dot(&factor[i * count..][..i], &self.step)) / factor[i * count + i];
        }
        for i in (0..count).rev() {
            let later: f64 = (i + 1..count).map(|j| factor[j * count + i] * self.step[j]).sum();
            self.step[i] = (self.step[i] - later) / factor[i * count + i];
        }
    }
}
