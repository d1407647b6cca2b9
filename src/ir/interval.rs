//! Interval arithmetic with outward rounding (Moore, Kearfott and Cloud, 2009).
//!
//! A result holds the exact value at every point of the operands where the operation is defined.
//! Sums and products with zero are exact where they can be, so that `0 >= 0` stays provable.

use crate::portable::Portable;
use std::f64::consts::{FRAC_PI_2, PI, TAU};
use std::ops::{Add, Div, Mul, Neg, Sub};

use super::{Binary, Unary};

/// The relative error allowed to the library's `exp`, `sin` and the like; theirs is up to 3 ulps.
const LIBRARY_ERROR: f64 = 16.0 * f64::EPSILON;
/// The library's `pow` keeps to that error only for modest exponents: at 3e9 it is 340 ulps off.
const LARGEST_TRUSTED_EXPONENT: f64 = 64.0;
/// Below this, a product may have underflowed.
const NEAR_UNDERFLOW: f64 = 1e-290;

/// The reals from `low` to `high`. A truth is 0, 1, or both.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub const ZERO: Interval = Interval::new(0.0, 0.0);
    pub const ONE: Interval = Interval::new(1.0, 1.0);
    pub const ENTIRE: Interval = Interval::new(f64::NEG_INFINITY, f64::INFINITY);
    pub const NOT_NEGATIVE: Interval = Interval::new(0.0, f64::INFINITY);
    /// The value of what is defined nowhere.
    pub const EMPTY: Interval = Interval::new(f64::NAN, f64::NAN);

    pub const fn new(low: f64, high: f64) -> Interval {
        Interval { low, high }
    }

    pub fn point(value: f64) -> Interval {
        match value {
            f64::INFINITY => Interval::new(f64::MAX, value),
            f64::NEG_INFINITY => Interval::new(value, f64::MIN),
            _ => Interval::new(value, value),
        }
    }

    pub fn is_empty(self) -> bool {
        self.low.is_nan()
    }

    pub fn is_point(self) -> bool {
        self.low == self.high
    }

    pub fn is_finite(self) -> bool {
        self.low.is_finite() && self.high.is_finite()
    }

    pub fn contains(self, value: f64) -> bool {
        self.low <= value && value <= self.high
    }

    pub fn width(self) -> f64 {
        self.high - self.low
    }

    /// A point inside, which is the upper end only if there is no other.
    pub fn middle(self) -> f64 {
        let middle = 0.5 * self.low + 0.5 * self.high;
        if self.low < middle && middle < self.high { middle } else { self.low }
    }

    pub fn magnitude(self) -> f64 {
        self.low.abs().max(self.high.abs())
    }

    pub fn hull(self, other: Interval) -> Interval {
        Interval::new(self.low.min(other.low), self.high.max(other.high))
    }

    pub fn meet(self, other: Interval) -> Interval {
        if self.low <= other.high && other.low <= self.high {
            Interval::new(self.low.max(other.low), self.high.min(other.high))
        } else {
            Interval::EMPTY
        }
    }

    pub fn square(self) -> Interval {
        let size = self.abs();
        (size * size).meet(Interval::NOT_NEGATIVE)
    }

    fn abs(self) -> Interval {
        let least = if self.contains(0.0) { 0.0 } else { self.low.abs().min(self.high.abs()) };
        Interval::new(least, self.magnitude())
    }

    fn truth(is_certain: bool, is_possible: bool) -> Interval {
        Interval::new(f64::from(is_certain), f64::from(is_possible))
    }

    /// What the exact value can be, given a library function's result.
    fn around(value: f64) -> Interval {
        let Interval { low, high } = Interval::point(value);
        let error = |end: f64| end.abs() * LIBRARY_ERROR + f64::MIN_POSITIVE;
        Interval::new(low - error(low), high + error(high))
    }

    fn monotone(self, function: impl Fn(f64) -> f64) -> Interval {
        let at = |x: f64| match function(x) {
            0.0 if x == 0.0 => Interval::ZERO,
            value => Interval::around(value),
        };
        if self.is_empty() { self } else { at(self.low).hull(at(self.high)) }
    }

    /// Whether it may hold `phase + k * period` for a whole `k`.
    fn may_hold(self, phase: f64, period: f64) -> bool {
        let [low, high] = [self.low, self.high].map(|end| (end - phase) / period);
        let error = |turns: f64| LIBRARY_ERROR * (1.0 + turns.abs());
        !self.is_finite() || (low - error(low)).ceil() <= high + error(high)
    }

    /// A sine wave that has a crest at `crest`.
    fn wave(self, function: fn(f64) -> f64, crest: f64) -> Interval {
        let ends = self.monotone(function);
        let low = if self.may_hold(crest + PI, TAU) { -1.0 } else { ends.low.max(-1.0) };
        let high = if self.may_hold(crest, TAU) { 1.0 } else { ends.high.min(1.0) };
        Interval::new(low, high)
    }

    fn reciprocal(self) -> Interval {
        let (low, high) = ((1.0 / self.high).next_down(), (1.0 / self.low).next_up());
        match () {
            _ if !self.contains(0.0) => Interval::new(low, high),
            _ if self.low == 0.0 && self.high > 0.0 => Interval::new(low, f64::INFINITY),
            _ if self.high == 0.0 && self.low < 0.0 => Interval::new(f64::NEG_INFINITY, high),
            _ => Interval::ENTIRE,
        }
    }

    fn power(self, exponent: Interval) -> Interval {
        let n = exponent.low;
        let by_logarithm = |base: Interval| (exponent * base.unary(Unary::Ln)).unary(Unary::Exp);
        let raise = |base: Interval| match n <= LARGEST_TRUSTED_EXPONENT {
            true => base.monotone(|x| x.portable_powf(n)).meet(Interval::NOT_NEGATIVE),
            false => by_logarithm(base),
        };
        let above_zero = |base: Interval| raise(base.meet(Interval::NOT_NEGATIVE));
        match () {
            _ if !exponent.is_point() && self.low < 0.0 => Interval::ENTIRE,
            _ if !exponent.is_point() => by_logarithm(self),
            _ if n == 0.0 => Interval::ONE,
            _ if n == 1.0 => self,
            _ if n == 2.0 => self.square(),
            _ if n < 0.0 => self.power(-exponent).reciprocal(),
            _ if n % 2.0 == 1.0 => above_zero(self).hull(-above_zero(-self)),
            _ if n % 2.0 == 0.0 => raise(self.abs()),
            _ => above_zero(self),
        }
    }

    /// Whether the angle of (`x`, `self`) may jump.
    pub fn meets_branch_cut(self, x: Interval) -> bool {
        x.low <= 0.0 && self.contains(0.0)
    }

    fn angle(self, x: Interval) -> Interval {
        if self.meets_branch_cut(x) {
            return Interval::around(-PI).hull(Interval::around(PI));
        }
        let along = |y: f64| {
            Interval::around(y.portable_atan2(x.low))
                .hull(Interval::around(y.portable_atan2(x.high)))
        };
        along(self.low).hull(along(self.high))
    }

    pub fn unary(self, op: Unary) -> Interval {
        let apply = |x| op.apply(x);
        match op {
            _ if self.is_empty() => self,
            Unary::Neg => -self,
            Unary::Not => Interval::truth(self == Interval::ZERO, self.contains(0.0)),
            Unary::Abs => self.abs(),
            Unary::Sign | Unary::Floor => Interval::new(apply(self.low), apply(self.high)),
            Unary::Sqrt | Unary::Ln => self.meet(Interval::NOT_NEGATIVE).monotone(apply),
            Unary::Asin | Unary::Acos => self.meet(Interval::new(-1.0, 1.0)).monotone(apply),
            Unary::Exp => self.monotone(apply).meet(Interval::NOT_NEGATIVE),
            Unary::Atan | Unary::Sinh | Unary::Tanh => self.monotone(apply),
            Unary::Cosh => self.abs().monotone(apply),
            Unary::Sin => self.wave(f64::portable_sin, FRAC_PI_2),
            Unary::Cos => self.wave(f64::portable_cos, 0.0),
            Unary::Tan if self.may_hold(FRAC_PI_2, PI) => Interval::ENTIRE,
            Unary::Tan => self.monotone(apply),
        }
    }

    pub fn binary(self, op: Binary, b: Interval) -> Interval {
        let a = self;
        if a.is_empty() || b.is_empty() {
            return if op.is_comparison() { Interval::truth(false, true) } else { Interval::EMPTY };
        }
        match op {
            Binary::Add => a + b,
            Binary::Sub => a - b,
            Binary::Mul => a * b,
            Binary::Div => a / b,
            Binary::Pow => a.power(b),
            Binary::Atan2 => a.angle(b),
            Binary::Min | Binary::And => Interval::new(a.low.min(b.low), a.high.min(b.high)),
            Binary::Max | Binary::Or => Interval::new(a.low.max(b.low), a.high.max(b.high)),
            Binary::Less => Interval::truth(a.high < b.low, a.low < b.high),
            Binary::LessEq => Interval::truth(a.high <= b.low, a.low <= b.high),
            Binary::Equal => Interval::truth(a.is_point() && a == b, !a.meet(b).is_empty()),
        }
    }
}

/// `a + b` rounded down, by Knuth's exact error of a sum.
#[inline]
fn sum_down(a: f64, b: f64) -> f64 {
    let sum = a + b;
    let part = sum - a;
    let error = (a - (sum - part)) + (b - part);
    if error >= 0.0 { sum } else { sum.next_down() }
}

fn product_down(a: f64, b: f64) -> f64 {
    if a == 0.0 || b == 0.0 { 0.0 } else { (a * b).next_down() }
}

impl Neg for Interval {
    type Output = Interval;
    #[inline]
    fn neg(self) -> Interval {
        Interval::new(-self.high, -self.low)
    }
}

impl Add for Interval {
    type Output = Interval;
    #[inline]
    fn add(self, other: Interval) -> Interval {
        Interval::new(sum_down(self.low, other.low), -sum_down(-self.high, -other.high))
    }
}

impl Sub for Interval {
    type Output = Interval;
    #[inline]
    fn sub(self, other: Interval) -> Interval {
        self + -other
    }
}

impl Mul for Interval {
    type Output = Interval;
    #[inline]
    fn mul(self, other: Interval) -> Interval {
        let (Interval { low: a, high: b }, Interval { low: c, high: d }) = (self, other);
        let [p, q, r, s] = [a * c, a * d, b * c, b * d];
        let (low, high) = (p.min(q).min(r.min(s)), p.max(q).max(r.max(s)));
        if (p + q + r + s).is_finite() && low.abs().min(high.abs()) > NEAR_UNDERFLOW {
            return Interval::new(low.next_down(), high.next_up());
        }
        if self.is_empty() || other.is_empty() {
            return Interval::EMPTY;
        }
        let least = |a: f64, b: f64| {
            let from = |x: f64| product_down(x, c).min(product_down(x, d));
            from(a).min(from(b))
        };
        Interval::new(least(a, b), -least(-a, -b))
    }
}

impl Div for Interval {
    type Output = Interval;
    fn div(self, other: Interval) -> Interval {
        Mul::mul(self, other.reciprocal())
    }
}
