//! General optimizers. They know nothing of plants.

use crate::portable::Portable;

mod bfgs;
mod cmaes;
mod lp;
mod qp;
mod simplex;
mod sqp;

pub use cmaes::Cmaes;
pub use lp::maximize_in_box;
pub use qp::add_scaled;
pub use simplex::nelder_mead;
pub use sqp::{Evaluation, Nlp, Settings, solve};

#[inline]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub fn norm(vector: &[f64]) -> f64 {
    dot(vector, vector).sqrt()
}

/// A standard normal draw, by Box and Muller's transform.
pub fn gaussian(rng: &mut fastrand::Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).portable_ln()).sqrt()
        * (std::f64::consts::TAU * rng.f64()).portable_cos()
}

/// A draw whose logarithm is uniform.
pub fn log_uniform(rng: &mut fastrand::Rng, low: f64, high: f64) -> f64 {
    low * (high / low).portable_powf(rng.f64())
}

/// By Gelfand's formula, on the 65536th power.
pub fn spectral_radius(mut matrix: nalgebra::DMatrix<f64>) -> f64 {
    let mut log_radius = 0.0;
    for squaring in 0..=16 {
        let norm = matrix.norm().max(1e-300);
        log_radius += norm.portable_ln() / f64::from(1 << squaring);
        matrix /= norm;
        matrix = &matrix * &matrix;
    }
    if log_radius.is_nan() { f64::MAX } else { log_radius.portable_exp() }
}
