//! Polynomials on `[0, length]`, as coefficients in ascending powers: values and bounds.

/// One more than the highest order of any step.
pub const MAX_TERMS: usize = 21;
/// The order at the default tolerance, and the lowest where accuracy ends the steps: below it, the
/// further steps cost more than the arithmetic that each of them saves.
pub const USUAL_ORDER: usize = 15;
/// The order for rough runs, most of whose steps end at an event or a draw in any case.
pub const ROUGH_ORDER: usize = 9;

/// Horner's rule for the even and the odd terms side by side, which halves its latency and fills a
/// vector. `fold` is given each pair of terms from the top down, with its index.
#[inline(always)]
pub fn fold_pairs<T>(terms: &[f64], start: T, fold: impl Fn(T, usize, [f64; 2]) -> T) -> T {
    #[inline(always)]
    fn over<T>(terms: &[f64], mut sum: T, fold: impl Fn(T, usize, [f64; 2]) -> T) -> T {
        let (pairs, top) = terms.as_chunks::<2>();
        if let [top] = *top {
            sum = fold(sum, pairs.len(), [top, 0.0]);
        }
        for (index, &pair) in pairs.iter().enumerate().rev() {
            sum = fold(sum, index, pair);
        }
        sum
    }
    // A known length lets the compiler unroll.
    match terms.len() {
        USUAL_ORDER => over(&terms[..USUAL_ORDER], start, fold),
        ROUGH_ORDER => over(&terms[..ROUGH_ORDER], start, fold),
        _ => over(terms, start, fold),
    }
}

#[inline(always)]
fn horner(sum: [f64; 2], square: f64, pair: [f64; 2]) -> [f64; 2] {
    [sum[0] * square + pair[0], sum[1] * square + pair[1]]
}

#[inline]
pub fn value(poly: &[f64], at: f64) -> f64 {
    let [even, odd] = fold_pairs(poly, [0.0; 2], |sum, _, pair| horner(sum, at * at, pair));
    even + odd * at
}

/// The change from 0 to `at`, and a bound on the change anywhere in between.
#[inline]
pub fn change_and_reach(poly: &[f64], at: f64) -> (f64, f64) {
    let ([odd, even], [odd_size, even_size]) =
        fold_pairs(&poly[1..], Default::default(), |(sum, size), _, pair| {
            (horner(sum, at * at, pair), horner(size, at * at, [pair[0].abs(), pair[1].abs()]))
        });
    ((odd + even * at) * at, (odd_size + even_size * at) * at)
}

#[inline]
pub fn reach(poly: &[f64], at: f64) -> f64 {
    change_and_reach(poly, at).1
}

#[inline]
pub fn value_and_slope(poly: &[f64], at: f64) -> (f64, f64) {
    let ([even, odd], [even_slope, odd_slope]) =
        fold_pairs(poly, Default::default(), |(sum, slope), _, pair| {
            (horner(sum, at * at, pair), horner(slope, at * at, sum))
        });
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

    /// The first coefficient after the start that is not zero.
    #[inline]
    pub fn lead(&self) -> Option<f64> {
        self.tail.iter().find(|&&c| c != 0.0).map(|c| self.scale * c)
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
