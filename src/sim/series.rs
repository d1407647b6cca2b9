//! The polynomials of one step, a row per channel.

use super::poly::Poly;
use crate::ir::Affine;

/// Sums are trusted down to this share of the size of their terms.
pub const ROUNDING: f64 = 8.0 * f64::EPSILON;

pub struct Series<'p> {
    pub(super) data: Vec<f64>,
    pub(super) stride: usize,
    /// Coefficients above a channel's degree are stale and never read.
    pub(super) degrees: &'p [usize],
}

impl Series<'_> {
    #[inline]
    pub fn row(&self, channel: usize) -> &[f64] {
        &self.data[channel * self.stride..][..=self.degrees[channel]]
    }

    #[inline]
    pub fn start(&self, channel: usize) -> f64 {
        self.data[channel * self.stride]
    }

    #[inline]
    pub fn slope(&self, channel: usize) -> f64 {
        if self.degrees[channel] == 0 { 0.0 } else { self.data[channel * self.stride + 1] }
    }

    /// The size of the terms of `form` at the start, which sets its rounding error.
    #[inline]
    pub fn magnitude(&self, form: &Affine) -> f64 {
        form.constant.abs() + form.spread(|channel| self.start(channel).abs())
    }

    /// The polynomial of `form`. Slopes that cancel down to rounding come out as zero.
    #[inline]
    pub fn combine(&self, form: &Affine) -> Poly {
        let mut sum = Poly::constant(form.constant);
        for &(channel, weight) in &form.terms {
            let row = self.row(channel);
            sum.len = sum.len.max(row.len());
            sum.terms.iter_mut().zip(row).for_each(|(sum, c)| *sum += weight * c);
        }
        if form.terms.len() > 1 {
            for k in 1..sum.len {
                let size = form.spread(|channel| self.row(channel).get(k).map_or(0.0, |c| c.abs()));
                if sum.terms[k].abs() > ROUNDING * size {
                    break;
                }
                sum.terms[k] = 0.0;
            }
        }
        sum
    }
}
