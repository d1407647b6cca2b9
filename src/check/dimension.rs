//! Physical dimensions, and their spelling in SI units.

use std::ops::{Div, Mul};

/// The base units. Each currency is one, since no rate of exchange is fixed.
pub const BASES: [&str; 15] =
    ["kg", "m", "s", "A", "K", "mol", "cd", "EUR", "USD", "GBP", "JPY", "CHF", "CNY", "INR", "CAD"];

/// Powers are multiples of one over this, which covers roots up to the tenth and three decimals.
const STEPS: i32 = 63_000;
const HIGHEST_POWER: i32 = 1_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Dimension([i32; BASES.len()]);

/// Dimensions with a name of their own. Those with a symbol are used to spell the others.
const NAMED: &[(&str, &str, Dimension)] = &[
    ("", "a mass", Dimension::si(1, 0, 0, 0)),
    ("", "a length", Dimension::si(0, 1, 0, 0)),
    ("", "a time", Dimension::TIME),
    ("", "a current", Dimension::si(0, 0, 0, 1)),
    ("", "a temperature", Dimension::TEMPERATURE),
    ("", "an area", Dimension::si(0, 2, 0, 0)),
    ("", "a volume", Dimension::si(0, 3, 0, 0)),
    ("", "a frequency", Dimension::si(0, 0, -1, 0)),
    ("", "a speed", Dimension::si(0, 1, -1, 0)),
    ("", "an acceleration", Dimension::si(0, 1, -2, 0)),
    ("", "a volume flow", Dimension::si(0, 3, -1, 0)),
    ("W", "a power", Dimension::si(1, 2, -3, 0)),
    ("J", "an energy or torque", Dimension::si(1, 2, -2, 0)),
    ("V", "a voltage", Dimension::si(1, 2, -3, -1)),
    ("N", "a force", Dimension::si(1, 1, -2, 0)),
    ("Pa", "a pressure", Dimension::si(1, -1, -2, 0)),
    ("ohm", "a resistance", Dimension::si(1, 2, -3, -2)),
    ("F", "a capacitance", Dimension::si(-1, -2, 4, 2)),
    ("H", "an inductance", Dimension::si(1, 2, -2, -2)),
];

impl Dimension {
    pub const NONE: Dimension = Dimension([0; BASES.len()]);
    pub const TIME: Dimension = Dimension::base(2);
    pub const TEMPERATURE: Dimension = Dimension::base(4);

    pub const fn base(index: usize) -> Dimension {
        let mut powers = [0; BASES.len()];
        powers[index] = STEPS;
        Dimension(powers)
    }

    pub const fn si(kg: i32, m: i32, s: i32, ampere: i32) -> Dimension {
        let mut powers = [0; BASES.len()];
        (powers[0], powers[1]) = (kg * STEPS, m * STEPS);
        (powers[2], powers[3]) = (s * STEPS, ampere * STEPS);
        Dimension(powers)
    }

    /// `None` if a power of a base unit would be no simple fraction, or absurdly high.
    pub fn pow(self, exponent: f64) -> Option<Dimension> {
        let mut powers = self.0;
        for power in powers.iter_mut().filter(|power| **power != 0) {
            let raised = f64::from(*power) * exponent;
            let is_whole = (raised - raised.round()).abs() < 1e-6;
            *power = is_whole.then(|| raised.round() as i32)?;
        }
        Some(Dimension(powers)).filter(|dimension| dimension.is_moderate())
    }

    pub fn is_moderate(self) -> bool {
        self.0.iter().all(|power| power.saturating_abs() <= HIGHEST_POWER * STEPS)
    }

    /// `None` if it has money in it, or a power that is not whole.
    pub fn si_powers(self) -> Option<[i32; 7]> {
        let (si, money) = self.0.split_first_chunk::<7>()?;
        (money.iter().all(|&power| power == 0) && si.iter().all(|power| power % STEPS == 0))
            .then(|| si.map(|power| power / STEPS))
    }

    pub fn noun(self) -> Option<&'static str> {
        NAMED.iter().find(|(_, _, dimension)| *dimension == self).map(|&(_, noun, _)| noun)
    }

    /// The shortest spelling with at most one derived unit, such as `V^2*s`; empty for none.
    pub fn si_text(self) -> String {
        let mut best = self.factors();
        for &(symbol, _, dimension) in NAMED.iter().filter(|(symbol, ..)| !symbol.is_empty()) {
            for (power, rest) in
                [(1, self / dimension), (-1, self * dimension), (2, self / dimension / dimension)]
            {
                let mut factors = rest.factors();
                factors.insert(0, (symbol, power * STEPS));
                if clutter(&factors) < clutter(&best) {
                    best = factors;
                }
            }
        }
        let side = |sign: i32| -> Vec<String> {
            let factors = best.iter().filter(|(_, power)| power.signum() == sign);
            factors.map(|&(symbol, power)| raised(symbol, power.saturating_abs())).collect()
        };
        let (above, below) = (side(1).join("*"), side(-1));
        let numerator = if above.is_empty() { "1" } else { &above };
        match &below[..] {
            [] => above,
            [only] => format!("{numerator}/{only}"),
            _ => format!("{numerator}/({})", below.join("*")),
        }
    }

    fn factors(self) -> Vec<(&'static str, i32)> {
        BASES.into_iter().zip(self.0).filter(|&(_, power)| power != 0).collect()
    }
}

fn clutter(factors: &[(&str, i32)]) -> i64 {
    factors.iter().map(|&(_, power)| i64::from(2 * STEPS) + i64::from(power).abs()).sum()
}

fn raised(symbol: &str, power: i32) -> String {
    let (power, steps) = (i64::from(power), i64::from(STEPS));
    let denominator =
        (1..steps).find(|denominator| power * denominator % steps == 0).unwrap_or(steps);
    match (power * denominator / steps, denominator) {
        (1, 1) => symbol.into(),
        (whole, 1) => format!("{symbol}^{whole}"),
        (numerator, _) => format!("{symbol}^({numerator}/{denominator})"),
    }
}

impl Mul for Dimension {
    type Output = Dimension;

    fn mul(self, other: Dimension) -> Dimension {
        Dimension(std::array::from_fn(|base| self.0[base].saturating_add(other.0[base])))
    }
}

impl Div for Dimension {
    type Output = Dimension;

    fn div(self, other: Dimension) -> Dimension {
        Dimension(std::array::from_fn(|base| self.0[base].saturating_sub(other.0[base])))
    }
}
