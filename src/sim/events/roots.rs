//! The zeros and minima of a polynomial on `[0, length]`. None is ever stepped over.
//!
//! Bounds on the second derivative put a parabola under the polynomial at any point, and it is
//! safe to march to that parabola's zero. This converges quadratically on a clean crossing, and
//! leaves anything else to subdivision.

use super::bernstein;
use crate::sim::poly::{Curve, Poly, fold_pairs};

/// More strides than this mean that the bounds are too loose, or that the zero is not clean.
const MAX_STRIDES: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Zero {
    Crossing(f64),
    /// The polynomial comes so close to zero here that rounding hides whether it crosses.
    Graze(f64),
}

/// Where a curve that does not start negative first turns negative.
#[inline]
pub fn first_zero(curve: Curve, length: f64) -> Option<Zero> {
    if curve.tail.len() == 1 && curve.start > 0.0 {
        let (start, slope) = (curve.start, curve.term(1));
        return (start + slope * length <= 0.0)
            .then(|| Zero::Crossing((-start / slope).min(length)));
    }
    match march(curve, Bend::of(curve, length), 0.0, length) {
        Ok(zero) => zero.map(Zero::Crossing),
        Err(Unsure) => bernstein::first_zero(&curve.to_poly(), length),
    }
}

/// The least of `known` and a curve's local minima, each as a value and where it lies.
#[inline]
pub fn least_inside(curve: Curve, length: f64, mut known: (f64, f64)) -> (f64, f64) {
    if curve.tail.len() < 2 {
        return known;
    }
    let (bend, slope) = (Bend::of(curve, length), curve.term(1));
    let is_monotone =
        slope + bend.least.min(0.0) * length > 0.0 || slope + bend.most.max(0.0) * length < 0.0;
    let floor =
        curve.start.min(curve.start + length * (slope + 0.5 * bend.least.min(0.0) * length));
    if !is_monotone && bend.most > 0.0 && floor < known.0 {
        minima(curve, length, |at| {
            let value = curve.start + curve.change(at);
            known = if value < known.0 { (value, at) } else { known };
        });
    }
    known
}

/// Calls `visit` with each interior point where a curve has a local minimum, perhaps twice.
fn minima(curve: Curve, length: f64, mut visit: impl FnMut(f64)) {
    let slope = Poly::derivative_of(&curve.to_poly());
    let (mut side, mut at) = (slope[0].signum(), 0.0);
    let bend = Bend::of(Curve::of(&slope), length);
    for _ in 0..slope.len {
        match march(Curve::of(&slope).times(side), bend.times(side), at, length) {
            Ok(None) => return,
            Ok(Some(zero)) => (side, at) = (-side, zero),
            Err(Unsure) => break,
        }
        if side > 0.0 {
            visit(at);
        }
    }
    bernstein::rises(&slope, length, &mut visit);
}

/// Bounds on a second derivative.
#[derive(Clone, Copy)]
struct Bend {
    least: f64,
    most: f64,
}

impl Bend {
    #[inline]
    fn of(curve: Curve, length: f64) -> Bend {
        let square = length * length;
        let [odd, even] =
            fold_pairs(curve.tail, [0.0; 2], |sum: [f64; 2], index, pair| match index {
                // The first two terms are known exactly.
                0 => sum,
                _ => {
                    let power = (2 * index + 1) as f64;
                    [
                        sum[0] * square + pair[0].abs() * (power * (power - 1.0)),
                        sum[1] * square + pair[1].abs() * ((power + 1.0) * power),
                    ]
                }
            });
        let (centre, spread) =
            (2.0 * curve.term(2), curve.scale.abs() * (odd + even * length) * length);
        Bend { least: centre - spread, most: centre + spread }
    }

    fn times(self, side: f64) -> Bend {
        if side > 0.0 { self } else { Bend { least: -self.most, most: -self.least } }
    }
}

struct Unsure;

/// The first zero after `at`, where the curve is positive or leaves a zero upwards.
#[inline]
fn march(curve: Curve, bend: Bend, mut at: f64, length: f64) -> Result<Option<f64>, Unsure> {
    let sag = if bend.least < 0.0 { -bend.least } else { 0.0 };
    let sharpest = if bend.most > sag { bend.most } else { sag };
    let noise = |at: f64| {
        16.0 * f64::EPSILON * (curve.start.abs() + at * (curve.term(1).abs() + 0.5 * sharpest * at))
    };
    if !(noise(length) + bend.least + bend.most).is_finite() {
        return Err(Unsure);
    }
    let (mut value, mut slope) =
        if at == 0.0 { (curve.start, curve.term(1)) } else { (0.0, curve.value_and_slope(at).1) };
    for _ in 0..MAX_STRIDES {
        let rest = length - at;
        if value >= 0.0 && value + rest * (slope - 0.5 * sag * rest) > noise(length) {
            return Ok(None);
        }
        let root = (slope * slope + 2.0 * sag * value).sqrt();
        let stride = if slope < 0.0 { 2.0 * value / (root - slope) } else { (root + slope) / sag };
        at += stride;
        if !(0.0..=length).contains(&at) || root.is_infinite() {
            break;
        }
        if slope < 0.0 && sharpest * stride * stride <= f64::EPSILON * at * -slope {
            // The dip beyond the zero must be far deeper than rounding.
            let is_clean = slope * slope > 1e3 * sharpest * noise(at);
            return if is_clean { Ok(Some(at)) } else { Err(Unsure) };
        }
        (value, slope) = curve.value_and_slope(at);
    }
    Err(Unsure)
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
            match first_zero(Curve::of(&with_roots(&roots)), 1.0) {
                None => assert!(roots[0] > 1.0, "missed {roots:?}"),
                Some(Zero::Crossing(at) | Zero::Graze(at)) => {
                    assert!((at - roots[0]).abs() < 1e-7, "{at} for {roots:?}");
                }
            }
        }
    }

    /// The series of a sum of two damped sines, over a step in which it turns a few times at most.
    fn wiggle(rng: &mut fastrand::Rng) -> Vec<f64> {
        let mut poly = vec![0.0; 16];
        for _ in 0..2 {
            let (rate, turn) = (2.0 * rng.f64() - 1.0, 4.0 * rng.f64());
            let (mut real, mut imaginary) = (rng.f64() - 0.5, rng.f64() - 0.5);
            for (k, term) in poly.iter_mut().enumerate() {
                *term += real;
                let next = [rate * real - turn * imaginary, rate * imaginary + turn * real];
                [real, imaginary] = next.map(|part| part / (k + 1) as f64);
            }
        }
        poly[0] = 0.6 * rng.f64().powi(3);
        poly
    }

    #[test]
    fn marching_agrees_with_subdivision_and_with_sampling() {
        let (mut rng, mut marched) = (fastrand::Rng::with_seed(2), 0);
        for _ in 0..3000 {
            let poly = wiggle(&mut rng);
            let curve = Curve::of(&poly);
            if let Ok(zero) = march(curve, Bend::of(curve, 1.0), 0.0, 1.0) {
                match (zero, bernstein::first_zero(&poly, 1.0)) {
                    (None, None) => {}
                    (Some(at), Some(Zero::Crossing(other))) => {
                        assert!((at / other - 1.0).abs() < 1e-12)
                    }
                    differing => panic!("{differing:?} for {poly:?}"),
                }
                marched += 1;
            }
            let value = |at: f64| curve.start + curve.change(at);
            let sampled = (0..=1000).map(|i| value(f64::from(i) / 1e3)).fold(f64::MAX, f64::min);
            let least = least_inside(curve, 1.0, (value(0.0).min(value(1.0)), 0.0)).0;
            assert!((-1e-14..1e-5).contains(&(sampled - least)), "{least} against {sampled}");
        }
        assert!(marched > 2400, "marching was sure of only {marched}");
    }

    #[test]
    fn finds_every_local_minimum() {
        let mut found = Vec::new();
        minima(Curve::of(&with_roots(&[1.0, 1.0, 3.0, 3.0])), 4.5, |at| found.push(at));
        found.sort_by(f64::total_cmp);
        found.dedup_by(|a, b| (*a - *b).abs() < 1e-9);
        assert!(found.len() == 2 && (found[0] - 1.0).abs() + (found[1] - 3.0).abs() < 1e-12);
    }
}
