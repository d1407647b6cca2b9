//! `sin`, `cos` and `exp` without a call or a branch, to within two units in the last place.
//!
//! The argument is reduced against a constant split into parts (Cody and Waite, *Software Manual
//! for the Elementary Functions*, 1980), and the remainder goes into a Taylor polynomial.

use std::f64::consts::{FRAC_2_PI, FRAC_PI_2, LN_2, LOG2_E};

use super::assembler::{Assembler, Value};

/// Adding this rounds a number below 2⁵¹ to a whole one, and leaves that in the low bits.
const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;
/// Each part is what the ones before it miss.
const QUARTER_TURN: [f64; 3] = [FRAC_PI_2, 6.123233995736766e-17, -1.4973849048591698e-33];
const DOUBLING: [f64; 2] = [LN_2, 2.3190468138462996e-17];
/// Larger angles are read as this one. Their own rounding is an eighth of a radian or more.
const LARGEST_ANGLE: f64 = 1e15;
/// Beyond these, `exp` is zero or infinite.
const EXP_RANGE: (f64, f64) = (-746.0, 710.0);

/// The whole number nearest to `x · factor`.
fn nearest(code: &mut Assembler, x: Value, factor: f64) -> Value {
    let shifted = code.mul_add(x, factor, ROUNDER);
    code.sub(shifted, ROUNDER)
}

fn remainder(code: &mut Assembler, x: Value, count: Value, parts: &[f64]) -> Value {
    parts.iter().fold(x, |rest, &part| code.mul_add(count, -part, rest))
}

fn inverse_factorial(n: u32) -> f64 {
    1.0 / (1..=n).map(f64::from).product::<f64>()
}

pub fn sin_cos(code: &mut Assembler, angle: Value) -> [Value; 2] {
    // One, unless the angle is infinite: that must give no number.
    let one = code.mul_add(angle, 0.0, 1.0);
    let angle = code.clamp(angle, -LARGEST_ANGLE, LARGEST_ANGLE);
    let quarters = nearest(code, angle, FRAC_2_PI);
    let rest = remainder(code, angle, quarters, &QUARTER_TURN);
    let square = code.mul(rest, rest);
    let fourth = code.mul(square, square);
    let [sine_tail, cosine_tail] = [3, 2].map(|first| {
        let term = |k: u32| {
            inverse_factorial(first + 2 * k) * if k.is_multiple_of(2) { -1.0 } else { 1.0 }
        };
        code.polynomial(&[0, 1, 2, 3, 4, 5, 6, 7].map(term), square, fourth)
    });
    let cube = code.mul(square, rest);
    let sine = code.mul_add(cube, sine_tail, rest);
    let cosine = code.mul_add(square, cosine_tail, 1.0);

    // The sine and cosine of the quarter turns are 0 or ±1, so adding the angles is exact.
    let turns = nearest(code, quarters, 0.25);
    let quadrant = code.mul_add(turns, -4.0, quarters);
    let distance = code.abs(quadrant);
    let along = code.sub(one, distance);
    let across = code.mul_add(quadrant, along, quadrant);
    let back = code.neg(across);
    [(sine, cosine, across), (cosine, sine, back)].map(|(kept, turned, share)| {
        let part = code.mul(turned, share);
        code.mul_add(kept, along, part)
    })
}

pub fn exp(code: &mut Assembler, x: Value) -> Value {
    let x = code.clamp(x, EXP_RANGE.0, EXP_RANGE.1);
    let doublings = nearest(code, x, LOG2_E);
    let rest = remainder(code, x, doublings, &DOUBLING);
    let square = code.mul(rest, rest);
    let terms: [f64; 12] = std::array::from_fn(|k| inverse_factorial(k as u32 + 2));
    let tail = code.polynomial(&terms, rest, square);
    let growth = code.mul_add(square, tail, rest);
    let result = code.add(growth, 1.0);

    // Two factors, since one could not reach the subnormal numbers or the largest ones.
    let first = nearest(code, doublings, 0.5);
    let second = code.sub(doublings, first);
    [first, second].into_iter().fold(result, |result, exponent| {
        let biased = code.add(exponent, ROUNDER + 1023.0);
        let power = code.shift(biased, 52);
        code.mul(result, power)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::conformance::run_everywhere;

    /// The sine, the cosine and the exponential.
    fn inline(x: f64) -> Vec<f64> {
        let mut code = Assembler::default();
        let input = code.input(0);
        let ([sine, cosine], exponential) = (sin_cos(&mut code, input), exp(&mut code, input));
        [sine, cosine, exponential]
            .into_iter()
            .enumerate()
            .for_each(|(at, value)| code.store(at, value));
        run_everywhere(code.finish(), &[x], 0)
    }

    #[test]
    fn they_match_the_math_library() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut draw = |reach: f64| reach * (2.0 * rng.f64() - 1.0);
        let random =
            [1e-9, 1.0, 10.0, 750.0, 1e6, LARGEST_ANGLE].repeat(3000).into_iter().map(&mut draw);
        let near_zeros = (-2000..2000).map(|quarters| f64::from(quarters) * FRAC_PI_2);
        for x in random.chain(near_zeros).chain([709.78, 709.79, -745.1, -745.2, 1e-310]) {
            for (found, expected) in inline(x).into_iter().zip([x.sin(), x.cos(), x.exp()]) {
                let last_place = expected.abs().next_up() - expected.abs();
                assert!(
                    found == expected || (found - expected).abs() <= 2.0 * last_place,
                    "at {x}: {found} for {expected}"
                );
            }
        }
    }

    #[test]
    fn special_arguments_stay_special() {
        assert_eq!(inline(0.0), [0.0, 1.0, 1.0]);
        assert!(inline(f64::NAN).iter().all(|value| value.is_nan()));
        assert_eq!([f64::NEG_INFINITY, 1e300].map(|x| inline(x)[2]), [0.0, f64::INFINITY]);
        assert!(inline(f64::INFINITY)[..2].iter().all(|value| value.is_nan()));
        assert!(inline(1e300)[..2].iter().all(|value| value.abs() <= 1.0));
    }
}
