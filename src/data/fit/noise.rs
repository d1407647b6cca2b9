//! How a state's residuals are correlated in time: white noise plus a first-order autoregression.
//!
//! Each shape on a grid is weighed by its restricted likelihood (Patterson and Thompson, 1971), which
//! allows for the slow part of the noise that the fit itself has absorbed. A scalar Kalman filter
//! whitens the residuals and their slopes.

use nalgebra::{DMatrix, DVector};

use crate::portable::Portable;

/// The shares of the variance that the autoregression may have.
const SHARES: [f64; 7] = [0.05, 0.15, 0.35, 0.6, 0.85, 0.97, 1.0];
/// The chance, before the residuals are seen, that they are white.
const WHITE: f64 = 0.7;
/// The rows from which the shape is judged.
const MOST_ROWS: usize = 20_000;

/// The covariance at a lag is the sum of `variance * decay^lag` over the terms.
#[derive(Clone, Copy)]
pub struct Term {
    pub variance: f64,
    pub decay: f64,
}

/// The logarithm of the likelihood, and the variance that goes with it.
fn weigh(residuals: &[f64], slopes: &DMatrix<f64>, decay: f64, share: f64) -> Option<(f64, f64)> {
    let count = slopes.nrows();
    let (mut sums, mut expected) = (DMatrix::zeros(count + 1, count + 1), vec![0.0; count + 1]);
    let (mut doubt, mut logarithms, mut surprise) = (share, 0.0, vec![0.0; count + 1]);
    let mut last = (f64::NAN, 0.0);
    for (residual, row) in residuals.iter().zip(slopes.as_slice().chunks(count.max(1))) {
        let spread = doubt + 1.0 - share;
        let gain = doubt / spread;
        for (index, value) in row.iter().chain([residual]).enumerate() {
            surprise[index] = value - expected[index];
            expected[index] = decay * (expected[index] + gain * surprise[index]);
        }
        for (column, &factor) in sums.as_mut_slice().chunks_mut(count + 1).zip(&surprise) {
            column
                .iter_mut()
                .zip(&surprise)
                .for_each(|(sum, it): (&mut f64, _)| *sum += factor / spread * it);
        }
        // The filter soon settles.
        last = if spread == last.0 { last } else { (spread, spread.portable_ln()) };
        logarithms += last.1;
        doubt = decay * decay * doubt * (1.0 - gain) + share * (1.0 - decay * decay);
    }
    // Slopes that depend on one another must not break the factorization.
    (0..count).for_each(|it| sums[(it, it)] += 1e-10);
    let pivots = sums.cholesky()?.l().diagonal();
    let (left, freedom) =
        (pivots[count] * pivots[count], residuals.len().saturating_sub(count).max(1) as f64);
    let volume: f64 = pivots.iter().take(count).map(|it| it.portable_ln()).sum();
    Some((-0.5 * (logarithms + freedom * left.portable_ln()) - volume, left / freedom))
}

/// `slopes` has a column for each residual. The first term is the white one.
pub fn terms(residuals: &[f64], slopes: &DMatrix<f64>) -> Vec<Term> {
    let rows = residuals.len().min(MOST_ROWS);
    let sizes = DVector::from_iterator(
        slopes.nrows(),
        slopes.row_iter().map(|it| it.columns(0, rows).norm()),
    );
    let acting = Vec::from_iter((0..sizes.len()).filter(|&it| sizes[it] > 0.0));
    let scaled = DMatrix::from_fn(acting.len(), rows, |at, row| {
        slopes[(acting[at], row)] / sizes[acting[at]]
    });
    let times =
        (0..).map(|it| f64::from(1 << it) / 2.0).take_while(|&time| time <= rows as f64 / 3.0);
    let mut terms = vec![Term { variance: 0.0, decay: 0.0 }];
    terms.extend(times.map(|time| Term { variance: 0.0, decay: (-1.0 / time).portable_exp() }));
    let prior = (1.0 - WHITE) / (SHARES.len() * (terms.len() - 1).max(1)) as f64;
    let shapes = (1..terms.len()).flat_map(|term| SHARES.map(|share| (term, share, prior)));
    let weighed = |(term, share, prior): (usize, f64, f64)| {
        let (likelihood, variance) = weigh(&residuals[..rows], &scaled, terms[term].decay, share)?;
        Some((likelihood + prior.portable_ln(), term, share, variance))
    };
    let shapes: Vec<_> =
        shapes.chain([(0, 0.0, WHITE)]).filter_map(weighed).filter(|it| it.0.is_finite()).collect();
    let square =
        |some: &[f64]| some.iter().map(|it| it * it).sum::<f64>() / some.len().max(1) as f64;
    let best = shapes.iter().map(|it| it.0).fold(f64::NEG_INFINITY, f64::max);
    let total: f64 = shapes.iter().map(|it| (it.0 - best).portable_exp()).sum();
    for &(likelihood, term, share, variance) in &shapes {
        let weight = (likelihood - best).portable_exp() / total * square(residuals)
            / square(&residuals[..rows]);
        terms[term].variance += weight * variance * share;
        terms[0].variance += weight * variance * (1.0 - share);
    }
    terms[0].variance += if shapes.is_empty() { square(residuals) } else { 0.0 };
    let all: f64 = terms.iter().map(|it| it.variance).sum();
    terms.retain(|it| it.decay == 0.0 || it.variance > 1e-6 * all);
    terms
}
