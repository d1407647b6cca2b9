//! The covariance matrix adaptation evolution strategy, with the default constants of Hansen,
//! *The CMA Evolution Strategy: A Tutorial* (2016). It needs only an order of its samples, so the
//! caller may rank safety before cost.

use crate::portable::Portable;
use fastrand::Rng;
use nalgebra::{DMatrix, DVector};

use super::gaussian;

pub struct Cmaes {
    mean: DVector<f64>,
    step: f64,
    covariance: DMatrix<f64>,
    step_path: DVector<f64>,
    shape_path: DVector<f64>,
    /// Of the better half of a generation, best first.
    weights: Vec<f64>,
    /// The last generation: each standard normal draw, and its image under the covariance.
    draws: Vec<(DVector<f64>, DVector<f64>)>,
}

impl Cmaes {
    /// A search around the origin.
    pub fn new(size: usize, step: f64) -> Cmaes {
        let parents = 2 + (1.5 * (size as f64).portable_ln()).round() as usize;
        let raw = (1..=parents)
            .map(|rank| (parents as f64 + 0.5).portable_ln() - (rank as f64).portable_ln());
        let total: f64 = raw.clone().sum();
        Cmaes {
            mean: DVector::zeros(size),
            step,
            covariance: DMatrix::identity(size, size),
            step_path: DVector::zeros(size),
            shape_path: DVector::zeros(size),
            weights: raw.map(|weight| weight / total).collect(),
            draws: Vec::new(),
        }
    }

    /// The best samples of a generation, which are half of it, are all that it learns from.
    pub fn parents(&self) -> usize {
        self.weights.len()
    }

    pub fn mean(&self) -> &[f64] {
        self.mean.as_slice()
    }

    pub fn ask(&mut self, rng: &mut Rng) -> Vec<Vec<f64>> {
        let size = self.mean.len();
        let root = self.covariance.clone().cholesky();
        let root = root.map_or_else(|| DMatrix::identity(size, size), |root| root.unpack());
        let draw = |_| {
            let normal = DVector::from_fn(size, |_, _| gaussian(rng));
            let shaped = &root * &normal;
            (normal, shaped)
        };
        self.draws = (0..2 * self.weights.len()).map(draw).collect();
        let point = |draw: &(_, DVector<f64>)| (&self.mean + &draw.1 * self.step).data.into();
        self.draws.iter().map(point).collect()
    }

    /// `order` lists the points of the last [`Cmaes::ask`], best first.
    pub fn tell(&mut self, order: &[usize]) {
        let n = self.mean.len() as f64;
        let mass = 1.0 / self.weights.iter().map(|weight| weight * weight).sum::<f64>();
        let step_rate = (mass + 2.0) / (n + mass + 5.0);
        let shape_rate = (4.0 + mass / n) / (n + 4.0 + 2.0 * mass / n);
        let rank_one = 2.0 / ((n + 1.3).powi(2) + mass);
        let rank_many = 2.0 * (mass - 1.75 + 1.0 / mass) / ((n + 2.0).powi(2) + mass);
        let gain = |rate: f64| (rate * (2.0 - rate) * mass).sqrt();

        self.step_path *= 1.0 - step_rate;
        self.shape_path *= 1.0 - shape_rate;
        self.covariance *= 1.0 - rank_one - rank_many;
        for (&index, &weight) in order.iter().zip(&self.weights) {
            let (normal, shaped) = &self.draws[index];
            self.mean.axpy(weight * self.step, shaped, 1.0);
            self.step_path.axpy(weight * gain(step_rate), normal, 1.0);
            self.shape_path.axpy(weight * gain(shape_rate), shaped, 1.0);
            self.covariance.ger(weight * rank_many, shaped, shaped, 1.0);
        }
        self.covariance.ger(rank_one, &self.shape_path, &self.shape_path, 1.0);
        let usual_length = n.sqrt() * (1.0 - 0.25 / n + 1.0 / (21.0 * n * n));
        let surplus = self.step_path.norm() / usual_length - 1.0;
        self.step *= (step_rate / (1.0 + step_rate) * surplus).min(1.0).portable_exp();
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn it_finds_the_floor_of_rosenbrocks_valley() {
        let valley = |x: &[f64]| -> f64 {
            x.windows(2).map(|x| 100.0 * (x[1] - x[0] * x[0]).powi(2) + (1.0 - x[0]).powi(2)).sum()
        };
        let (mut search, mut rng) = (super::Cmaes::new(3, 0.3), fastrand::Rng::with_seed(0));
        for _ in 0..300 {
            let points = search.ask(&mut rng);
            let mut order: Vec<usize> = (0..points.len()).collect();
            order.sort_by(|&a, &b| valley(&points[a]).total_cmp(&valley(&points[b])));
            search.tell(&order);
        }
        assert!(search.mean.iter().all(|x| (x - 1.0).abs() < 1e-4), "{}", search.mean);
    }
}
