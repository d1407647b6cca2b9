//! Polynomials on `[0, length]`, as coefficients in ascending powers: values and bounds.

/// One more than the highest order of any step.
pub const MAX_TERMS: usize = 21;

#[inline]
pub fn value(poly: &[f64], at: f64) -> f64 {
    // Two interleaved chains in `at²` halve the latency of Horner's rule.
    let (square, (pairs, top)) = (at * at, poly.as_chunks::<2>());
    let (mut even, mut odd) = (top.first().copied().unwrap_or(0.0), 0.0);
    for &[low, high] in pairs.iter().rev() {
        (even, odd) = (even * square + low, odd * square + high);
    }
    even + odd * at
}

/// The change from 0 to `at`, and a bound on the change anywhere in between.
#[inline]
pub fn change_and_reach(poly: &[f64], at: f64) -> (f64, f64) {
    let square = at * at;
    let (pairs, top) = poly[1..].as_chunks::<2>();
    let top = top.first().copied().unwrap_or(0.0);
    let (mut odd, mut even, mut odd_size, mut even_size) = (top, 0.0, top.abs(), 0.0);
    for &[low, high] in pairs.iter().rev() {
        odd = odd * square + low;
        even = even * square + high;
        odd_size = odd_size * square + low.abs();
        even_size = even_size * square + high.abs();
    }
    ((odd + even * at) * at, (odd_size + even_size * at) * at)
}

#[inline]
pub fn reach(poly: &[f64], at: f64) -> f64 {
    change_and_reach(poly, at).1
}

#[inline]
pub fn value_and_slope(poly: &[f64], at: f64) -> (f64, f64) {
    // The even and odd terms as polynomials in `at²`, each with its derivative.
    let square = at * at;
    let (pairs, top) = poly.as_chunks::<2>();
    let (mut even, mut odd) = (top.first().copied().unwrap_or(0.0), 0.0);
    let (mut even_slope, mut odd_slope) = (0.0, 0.0);
    for &[low, high] in pairs.iter().rev() {
        (even_slope, odd_slope) = (even_slope * square + even, odd_slope * square + odd);
        (even, odd) = (even * square + low, odd * square + high);
    }
    (even + odd * at, odd + 2.0 * at * (even_slope + odd_slope * at))
}

/// A polynomial on the stack.
#[derive(Clone, Copy)]
pub struct Poly {
    pub terms: [f64; MAX_TERMS],
    pub len: usize,
}

impl std::ops::Deref for Poly {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        &self.terms[..self.len]
    }
}

impl Poly {
    pub fn constant(value: f64) -> Poly {
        let mut terms = [0.0; MAX_TERMS];
        terms[0] = value;
        Poly { terms, len: 1 }
    }

    pub fn derivative_of(poly: &[f64]) -> Poly {
        let mut derivative = Poly::constant(0.0);
        for (k, &c) in poly.iter().enumerate().skip(1) {
            derivative.terms[k - 1] = k as f64 * c;
            derivative.len = k;
        }
        derivative
    }
}

/// `start + scale · (tail[0]·t + tail[1]·t² + …)`: a borrowed polynomial, moved and stretched.
#[derive(Clone, Copy)]
pub struct Curve<'a> {
    pub start: f64,
    pub scale: f64,
    pub tail: &'a [f64],
}

impl<'a> Curve<'a> {
    #[inline]
    pub fn of(poly: &'a [f64]) -> Curve<'a> {
        Curve { start: poly[0], scale: 1.0, tail: &poly[1..] }
    }

    #[inline]
    pub fn times(self, factor: f64) -> Curve<'a> {
        Curve { start: factor * self.start, scale: factor * self.scale, ..self }
    }

    /// The coefficient of `t` to this power, from 1 up.
    #[inline]
    pub fn term(&self, power: usize) -> f64 {
        self.tail.get(power - 1).map_or(0.0, |c| self.scale * c)
    }

    /// The first coefficient after the start that is not zero, with its power.
    #[inline]
    pub fn lead(&self) -> Option<(usize, f64)> {
        let index = self.tail.iter().position(|&c| c != 0.0)?;
        Some((index + 1, self.term(index + 1)))
    }

    #[inline]
    pub fn change(&self, at: f64) -> f64 {
        self.scale * at * value(self.tail, at)
    }

    #[inline]
    pub fn value_and_slope(&self, at: f64) -> (f64, f64) {
        let (mean_slope, its_slope) = value_and_slope(self.tail, at);
        (self.start + self.scale * at * mean_slope, self.scale * (mean_slope + at * its_slope))
    }

    pub fn reach(&self, at: f64) -> f64 {
        self.scale.abs() * self.tail.iter().rev().fold(0.0, |sum, c| (sum + c.abs()) * at)
    }

    pub fn to_poly(self) -> Poly {
        let mut poly = Poly::constant(self.start);
        poly.len += self.tail.len();
        poly.terms[1..].iter_mut().zip(self.tail).for_each(|(term, c)| *term = self.scale * c);
        poly
    }
}
