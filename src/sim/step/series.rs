//! The polynomials of one step, a row per channel.

use super::poly::{self, Curve, Poly};
use crate::ir::layout::{self, Rows};
use crate::ir::{Affine, Atom};

/// Sums are trusted down to this share of the size of their terms.
pub const ROUNDING: f64 = 8.0 * f64::EPSILON;

/// The output of a [`FusedStep`](crate::ir::FusedStep), or an implicit step written the same way.
pub struct Series<'p> {
    pub(in crate::sim) data: Vec<f64>,
    rows: Rows,
    /// Coefficients above a channel's degree are stale and never read.
    pub(in crate::sim) degrees: &'p [usize],
    /// The length that the changes and reaches are for; not a number if there are none.
    pub(in crate::sim) measured: f64,
}

impl Series<'_> {
    pub(in crate::sim) fn new(rows: Rows) -> Self {
        Series { data: Vec::new(), rows, degrees: &[], measured: f64::NAN }
    }

    #[inline]
    pub(in crate::sim) fn make_room(&mut self, channels: usize) {
        if self.data.len() < self.rows.terms(channels) {
            self.data.resize(self.rows.terms(channels), 0.0);
        }
    }

    #[inline]
    pub fn row(&self, channel: usize) -> &[f64] {
        let first = self.rows.terms(channel);
        &self.data[first..first + self.degrees[channel] + 1]
    }

    /// Room for all of a channel's coefficients, whatever its degree.
    #[inline]
    pub(in crate::sim) fn row_mut(&mut self, channel: usize) -> &mut [f64] {
        &mut self.data[self.rows.terms(channel)..self.rows.reach(channel)]
    }

    #[inline]
    pub fn start(&self, channel: usize) -> f64 {
        self.data[self.rows.terms(channel)]
    }

    #[inline]
    pub fn slope(&self, channel: usize) -> f64 {
        self.data[self.rows.terms(channel) + 1]
    }

    #[inline]
    pub fn start_and_slope(&self, channel: usize) -> [f64; 2] {
        let head = &self.data[self.rows.terms(channel)..][..2];
        [head[0], head[1]]
    }

    /// How much each slot and each meter changes over the measured length.
    #[inline]
    pub fn changes(&self) -> &[f64] {
        &self.data[layout::CHANGES..self.rows.terms(0)]
    }

    /// For a channel that a condition reads: a bound on its change within the measured length.
    #[inline]
    pub fn reach(&self, channel: usize) -> f64 {
        self.data[self.rows.reach(channel)]
    }

    #[inline]
    pub fn value(&self, channel: usize, offset: f64) -> f64 {
        match self.changes().get(channel) {
            _ if offset == 0.0 => self.start(channel),
            Some(change) if offset == self.measured => self.start(channel) + change,
            _ => poly::value(self.row(channel), offset),
        }
    }

    /// Brings the changes and the reaches to `length`, unless they are there.
    #[inline]
    pub(in crate::sim) fn measure(&mut self, length: f64) {
        if self.measured != length {
            self.measure_afresh(length);
        }
    }

    fn measure_afresh(&mut self, length: f64) {
        let (head, mut rows) = self.data.split_at_mut(self.rows.terms(0));
        let stride = self.rows.terms(1) - self.rows.terms(0);
        let mut changes = head[layout::CHANGES..].iter_mut();
        for &degree in self.degrees {
            let (row, rest) = rows.split_at_mut(stride);
            let (change, reach) = match degree {
                0 | 1 => (row[1] * length, row[1].abs() * length),
                _ => poly::change_and_reach(&row[..degree + 1], length),
            };
            changes.next().into_iter().for_each(|place| *place = change);
            (row[stride - 1], rows) = (reach, rest);
        }
        self.measured = length;
    }

    /// The size of the terms of `form` at the start, which sets its rounding error.
    #[inline]
    pub fn magnitude(&self, form: &Affine) -> f64 {
        form.constant.abs() + form.spread(|channel| self.start(channel).abs())
    }

    /// An atom's value, slope and reach.
    #[inline]
    pub fn outline(&self, atom: &Atom) -> Outline {
        let mut sum = Outline { start: atom.form.constant, ..Outline::default() };
        for &(channel, weight) in &atom.form.terms {
            let [term, slope] = self.start_and_slope(channel);
            let (term, slope) = (weight * term, weight * slope);
            (sum.start, sum.slope) = (sum.start + term, sum.slope + slope);
            (sum.size, sum.speed) = (sum.size + term.abs(), sum.speed + slope.abs());
            sum.reach += weight.abs() * self.reach(channel);
        }
        sum.size += atom.form.constant.abs();
        sum
    }

    /// An atom over time. `sum` is room for its polynomial, where that is not a channel's own.
    #[inline]
    pub fn curve<'a>(&'a self, atom: &Atom, sum: &'a mut Option<Poly>) -> Curve<'a> {
        match atom.only_term {
            Some((channel, weight)) => {
                let row = self.row(channel);
                Curve {
                    start: atom.form.constant + weight * row[0],
                    scale: weight,
                    tail: &row[1..],
                }
            }
            None => Curve::of(self.combine(&atom.form, sum.insert(Poly::constant(0.0)))),
        }
    }

    /// Adds the polynomial of `form` to a zero one. Slopes that cancel down to rounding come out as
    /// zero.
    fn combine<'a>(&self, form: &Affine, sum: &'a mut Poly) -> &'a [f64] {
        sum.terms[0] = form.constant;
        for &(channel, weight) in &form.terms {
            let row = self.row(channel);
            sum.len = sum.len.max(row.len());
            sum.terms.iter_mut().zip(row).for_each(|(sum, c)| *sum += weight * c);
        }
        for k in 1..sum.len {
            let size = form.spread(|channel| self.row(channel).get(k).map_or(0.0, |c| c.abs()));
            if sum.terms[k].abs() > ROUNDING * size {
                break;
            }
            sum.terms[k] = 0.0;
        }
        sum
    }
}

/// What is known of an event function without its whole polynomial.
#[derive(Clone, Copy, Default)]
pub struct Outline {
    pub start: f64,
    pub slope: f64,
    /// The sums of the sizes of the terms of `start`, and of `slope`.
    pub size: f64,
    pub speed: f64,
    /// Meaningful only if the series is measured.
    pub reach: f64,
}

impl Outline {
    /// Whether it keeps to `side` for `length`, which is this `share` of the `measured` one. Its curved
    /// part grows at least with the square of time. It has no branch, so that lanes can share it.
    #[inline(always)]
    pub fn stays_on(self, side: f64, length: f64, measured: f64, share: f64) -> bool {
        let Outline { start, slope, speed, reach, .. } = self;
        // The room to spare covers rounding, and a signal that falls by orders of magnitude.
        let (distance, curved) =
            (side * start, (reach - 0.999_999 * speed * measured) * share * share);
        let leaves = 0.999 * distance + (side * slope - 1e-6 * speed) * length > curved;
        (reach == 0.0) | (distance > reach) | ((distance >= 0.0) & leaves)
    }
}
