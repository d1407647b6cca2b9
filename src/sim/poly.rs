//! Polynomials on `[0, length]`, as coefficients in ascending powers: values, bounds and roots.

/// One more than the highest order of any step.
pub const MAX_TERMS: usize = 21;

/// Halvings after which a cluster of roots counts as one.
const MAX_DEPTH: u32 = 120;

#[inline]
pub fn value(poly: &[f64], at: f64) -> f64 {
    poly.iter().rev().fold(0.0, |sum, &c| sum * at + c)
}

/// The change from 0 to `at`, and a bound on the change anywhere in between.
#[inline]
pub fn change_and_reach(poly: &[f64], at: f64) -> (f64, f64) {
    // Two interleaved chains in `at²` halve the latency of Horner's rule.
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

    pub fn scale(&mut self, factor: f64) {
        self.terms[..self.len].iter_mut().for_each(|c| *c *= factor);
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Zero {
    Crossing(f64),
    /// The polynomial comes so close to zero here that rounding hides whether it crosses.
    Graze(f64),
}

/// Where a polynomial that does not start negative first turns negative.
pub fn first_zero(poly: &[f64], length: f64) -> Option<Zero> {
    // Dividing out a root at 0 leaves the others where they are.
    let poly = &poly[poly.iter().position(|&c| c != 0.0)?..];
    if poly[0] < 0.0 {
        return Some(Zero::Crossing(0.0));
    }
    let slope = *poly.get(1)?;
    let bend = poly.iter().enumerate().skip(2).rev();
    let bend = bend.fold(0.0, |sum, (k, &c)| (sum + k as f64 * c.abs()) * length);
    if slope.abs() > bend {
        let end = value(poly, length);
        return (end <= 0.0).then(|| Zero::Crossing(polish(poly, (0.0, poly[0]), (length, end))));
    }
    isolate(poly, &bernstein(poly, length), 0.0, length, 0)
}

/// Calls `visit` with each interior point where the polynomial has a local minimum.
pub fn minima(poly: &[f64], length: f64, mut visit: impl FnMut(f64)) {
    let slope = Poly::derivative_of(poly);
    if slope.len > 1 && slope[0].abs() <= reach(&slope, length) {
        rising_zeros(&slope, &bernstein(&slope, length), (0.0, length), 0, &mut visit);
    }
}

fn rising_zeros(
    poly: &[f64],
    control: &Poly,
    (low, high): (f64, f64),
    depth: u32,
    visit: &mut impl FnMut(f64),
) {
    let (first, last) = (control[0], control[control.len - 1]);
    if sign_changes(control) > 1 && depth < 12 {
        let (left, right) = split(control);
        let middle = 0.5 * (low + high);
        rising_zeros(poly, &left, (low, middle), depth + 1, visit);
        rising_zeros(poly, &right, (middle, high), depth + 1, visit);
    } else if first <= 0.0 && last > 0.0 {
        visit(polish(poly, (low, first), (high, last)));
    }
}

/// Subdivides in the Bernstein basis, whose coefficients enclose the polynomial and change sign
/// at least as often as it does (Lane and Riesenfeld, *Bounds on a polynomial*, BIT 21, 1981).
fn isolate(poly: &[f64], control: &Poly, low: f64, high: f64, depth: u32) -> Option<Zero> {
    let noise = 16.0 * f64::EPSILON * (poly[0].abs() + reach(poly, high));
    if control.iter().all(|&c| c > noise) || !noise.is_finite() {
        return None;
    }
    let (first, last) = (control[0], control[control.len - 1]);
    if first > 0.0 && last < -noise && sign_changes(control) == 1 {
        return Some(Zero::Crossing(polish(poly, (low, first), (high, last))));
    }
    let middle = 0.5 * (low + high);
    if depth == MAX_DEPTH || control.iter().all(|&c| c < 4.0 * noise) {
        return Some(Zero::Graze(if low > 0.0 { low } else { middle }));
    }
    let (left, right) = split(control);
    isolate(poly, &left, low, middle, depth + 1)
        .or_else(|| isolate(poly, &right, middle, high, depth + 1))
}

fn sign_changes(control: &[f64]) -> usize {
    control.windows(2).filter(|pair| (pair[0] > 0.0) != (pair[1] > 0.0)).count()
}

fn bernstein(poly: &[f64], length: f64) -> Poly {
    let degree = poly.len() - 1;
    let mut control = Poly { terms: [0.0; MAX_TERMS], len: poly.len() };
    let mut factor = 1.0;
    for (k, &c) in poly.iter().enumerate() {
        control.terms[k] = if c == 0.0 { 0.0 } else { c * factor };
        factor *= length * (k + 1) as f64 / (degree - k).max(1) as f64;
    }
    for pass in 1..=degree {
        for k in (pass..=degree).rev() {
            control.terms[k] += control.terms[k - 1];
        }
    }
    control
}

/// De Casteljau's halving.
fn split(control: &Poly) -> (Poly, Poly) {
    let (mut left, mut right) = (*control, *control);
    for pass in 1..control.len {
        for k in 0..control.len - pass {
            right.terms[k] = 0.5 * (right.terms[k] + right.terms[k + 1]);
        }
        left.terms[pass] = right.terms[0];
    }
    (left, right)
}

/// The one root between two (point, value) pairs: Newton's method, kept inside the bracket.
fn polish(poly: &[f64], (mut low, at_low): (f64, f64), (mut high, at_high): (f64, f64)) -> f64 {
    if let [constant, slope] = *poly {
        return (-constant / slope).clamp(low, high);
    }
    let falls = at_low > at_high;
    let mut at = low + (high - low) * (at_low / (at_low - at_high));
    for _ in 0..200 {
        let (value, slope) = value_and_slope(poly, at);
        if value == 0.0 {
            break;
        }
        *(if (value > 0.0) == falls { &mut low } else { &mut high }) = at;
        let newton = at - value / slope;
        // Convergence is quadratic, so a step this small leaves only rounding.
        if (newton - at).abs() <= 1e-9 * at {
            return newton.clamp(low, high);
        }
        at = if low < newton && newton < high { newton } else { 0.5 * (low + high) };
    }
    at
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_roots(roots: &[f64]) -> Vec<f64> {
        roots.iter().fold(vec![1.0], |poly, root| {
            let term = |k: usize| poly.get(k).copied().unwrap_or(0.0);
            (0..=poly.len()).map(|k| root * term(k) - term(k.wrapping_sub(1))).collect()
        })
    }

    #[test]
    fn finds_the_first_of_random_roots() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let mut roots: Vec<f64> =
                (0..rng.usize(1..7)).map(|_| 0.01 + 2.0 * rng.f64()).collect();
            roots.sort_by(f64::total_cmp);
            match first_zero(&with_roots(&roots), 1.0) {
                None => assert!(roots[0] > 1.0, "missed {roots:?}"),
                Some(Zero::Crossing(at) | Zero::Graze(at)) => {
                    assert!((at - roots[0]).abs() < 1e-7, "{at} for {roots:?}");
                }
            }
        }
    }

    #[test]
    fn finds_every_local_minimum() {
        let mut found = Vec::new();
        minima(&with_roots(&[1.0, 1.0, 3.0, 3.0]), 4.5, |at| found.push(at));
        assert!(found.len() == 2 && (found[0] - 1.0).abs() + (found[1] - 3.0).abs() < 1e-12);
    }
}
