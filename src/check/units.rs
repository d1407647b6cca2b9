//! The named units, and the meaning of what stands between square brackets.
//!
//! Sizes are those of the SI brochure and NIST Special Publication 811.

use std::f64::consts::{PI, TAU};
use std::sync::{Arc, LazyLock};

use super::dimension::{BASES, Dimension};
use super::{Checker, all};
use crate::diagnostic::{Diagnostic, did_you_mean};
use crate::model::{SiUnit, Unit};
use crate::portable::Portable;
use crate::syntax::{Name, UnitExpr};

/// A unit: a number `x` in it is `x * factor + offset` in SI.
#[derive(Debug)]
pub struct Measure {
    pub dimension: Dimension,
    pub factor: f64,
    /// Zero except for degrees Celsius and Fahrenheit.
    pub offset: f64,
    pub printed: Unit,
}

impl Measure {
    pub fn new(text: &str, dimension: Dimension, factor: f64, offset: f64) -> Arc<Measure> {
        let difference = match (offset, factor) {
            (0.0, _) => text,
            (_, 1.0) => "K",
            _ => "degR",
        };
        let powers = dimension.si_powers().filter(|_| !text.is_empty());
        let si = powers.map(|powers| SiUnit { powers, factor, offset });
        let printed = Unit { text: text.into(), difference: difference.into(), si };
        Arc::new(Measure { dimension, factor, offset, printed })
    }

    pub fn si(dimension: Dimension) -> Arc<Measure> {
        static PLAIN: LazyLock<Arc<Measure>> =
            LazyLock::new(|| Measure::new("", Dimension::NONE, 1.0, 0.0));
        match dimension {
            Dimension::NONE => PLAIN.clone(),
            _ => Measure::new(&dimension.si_text(), dimension, 1.0, 0.0),
        }
    }

    pub fn celsius() -> Arc<Measure> {
        Measure::new("degC", Dimension::TEMPERATURE, 1.0, ZERO_CELSIUS)
    }
}

const ZERO_CELSIUS: f64 = 273.15;
const RANKINE: f64 = 5.0 / 9.0;
const GRAVITY: f64 = 9.80665;
const POUND_FORCE: f64 = 0.45359237 * GRAVITY;
const US_GALLON: f64 = 3.785411784e-3;

const LENGTH: Dimension = Dimension::si(0, 1, 0, 0);
const MASS: Dimension = Dimension::si(1, 0, 0, 0);
const VOLUME: Dimension = Dimension::si(0, 3, 0, 0);
const AREA: Dimension = Dimension::si(0, 2, 0, 0);
const FLOW: Dimension = Dimension::si(0, 3, -1, 0);
const FREQUENCY: Dimension = Dimension::si(0, 0, -1, 0);
const FORCE: Dimension = Dimension::si(1, 1, -2, 0);
const PRESSURE: Dimension = Dimension::si(1, -1, -2, 0);
const ENERGY: Dimension = Dimension::si(1, 2, -2, 0);
const POWER: Dimension = Dimension::si(1, 2, -3, 0);
const CHARGE: Dimension = Dimension::si(0, 0, 1, 1);

/// Spellings, size in SI, and dimension.
type Row = (&'static [&'static str], f64, Dimension);

const PREFIXABLE: &[Row] = &[
    (&["s"], 1.0, Dimension::TIME),
    (&["m"], 1.0, LENGTH),
    (&["g"], 1e-3, MASS),
    (&["A"], 1.0, Dimension::base(3)),
    (&["K", "\u{212a}"], 1.0, Dimension::TEMPERATURE),
    (&["mol"], 1.0, Dimension::base(5)),
    (&["cd"], 1.0, Dimension::base(6)),
    (&["rad"], 1.0, Dimension::NONE),
    (&["Hz"], 1.0, FREQUENCY),
    (&["N"], 1.0, FORCE),
    (&["Pa"], 1.0, PRESSURE),
    (&["bar"], 1e5, PRESSURE),
    (&["J", "Nm"], 1.0, ENERGY),
    (&["Wh"], 3600.0, ENERGY),
    (&["cal"], 4.184, ENERGY),
    (&["W", "VA"], 1.0, POWER),
    (&["C"], 1.0, CHARGE),
    (&["Ah"], 3600.0, CHARGE),
    (&["V"], 1.0, Dimension::si(1, 2, -3, -1)),
    (&["ohm", "Ohm", "\u{3a9}"], 1.0, Dimension::si(1, 2, -3, -2)),
    (&["S"], 1.0, Dimension::si(-1, -2, 3, 2)),
    (&["F"], 1.0, Dimension::si(-1, -2, 4, 2)),
    (&["H"], 1.0, Dimension::si(1, 2, -2, -2)),
    (&["Wb"], 1.0, Dimension::si(1, 2, -2, -1)),
    (&["T"], 1.0, Dimension::si(1, 0, -2, -1)),
    (&["L", "l"], 1e-3, VOLUME),
];

const CELSIUS: &[&str] = &["degC", "°C", "℃"];
const FAHRENHEIT: &[&str] = &["degF", "°F"];

const UNPREFIXED: &[Row] = &[
    (&["min"], 60.0, Dimension::TIME),
    (&["h", "hour"], 3600.0, Dimension::TIME),
    (&["day", "d"], 86_400.0, Dimension::TIME),
    (&["week"], 604_800.0, Dimension::TIME),
    (&["year"], 31_557_600.0, Dimension::TIME),
    (&["%"], 0.01, Dimension::NONE),
    (&["ppm"], 1e-6, Dimension::NONE),
    (&["deg", "°"], PI / 180.0, Dimension::NONE),
    (&["rev"], TAU, Dimension::NONE),
    (&["rpm"], TAU / 60.0, FREQUENCY),
    (CELSIUS, 1.0, Dimension::TEMPERATURE),
    (FAHRENHEIT, RANKINE, Dimension::TEMPERATURE),
    (&["degR"], RANKINE, Dimension::TEMPERATURE),
    (&["t", "tonne"], 1e3, MASS),
    (&["lb"], 0.45359237, MASS),
    (&["inch"], 0.0254, LENGTH),
    (&["ft"], 0.3048, LENGTH),
    (&["mi"], 1609.344, LENGTH),
    (&["mph"], 0.44704, Dimension::si(0, 1, -1, 0)),
    (&["lbf"], POUND_FORCE, FORCE),
    (&["psi"], POUND_FORCE / (0.0254 * 0.0254), PRESSURE),
    (&["atm"], 101_325.0, PRESSURE),
    (&["mmHg"], 133.322387415, PRESSURE),
    (&["inHg"], 25.4 * 133.322387415, PRESSURE),
    (&["mmH2O"], GRAVITY, PRESSURE),
    (&["mH2O"], 1e3 * GRAVITY, PRESSURE),
    (&["inH2O"], 25.4 * GRAVITY, PRESSURE),
    (&["ftH2O"], 304.8 * GRAVITY, PRESSURE),
    (&["gal"], US_GALLON, VOLUME),
    (&["gpm"], US_GALLON / 60.0, FLOW),
    (&["MGD"], 1e6 * US_GALLON / 86_400.0, FLOW),
    (&["cfm"], 0.3048 * 0.3048 * 0.3048 / 60.0, FLOW),
    (&["acre"], 43_560.0 * 0.3048 * 0.3048, AREA),
    (&["ha"], 1e4, AREA),
    (&["hp"], 550.0 * 0.3048 * POUND_FORCE, POWER),
    (&["BTU"], 1055.05585262, ENERGY),
    (&["€"], 1.0, Dimension::base(7)),
    (&["$"], 1.0, Dimension::base(8)),
    (&["£"], 1.0, Dimension::base(9)),
];

const PREFIXES: &[(&str, f64)] = &[
    ("f", 1e-15),
    ("p", 1e-12),
    ("n", 1e-9),
    ("u", 1e-6),
    ("\u{3bc}", 1e-6),
    ("m", 1e-3),
    ("c", 1e-2),
    ("d", 1e-1),
    ("da", 1e1),
    ("h", 1e2),
    ("k", 1e3),
    ("M", 1e6),
    ("G", 1e9),
    ("T", 1e12),
    ("P", 1e15),
];

/// The currencies follow the seven SI bases.
const FIRST_CURRENCY: usize = 7;

fn find(name: &str) -> Option<(f64, Dimension)> {
    let row = |rows: &[Row], name: &str| {
        let found = rows.iter().find(|(names, ..)| names.contains(&name));
        found.map(|&(_, factor, dimension)| (factor, dimension))
    };
    let prefixable = |name: &str| {
        let currency = || (FIRST_CURRENCY..BASES.len()).find(|&base| BASES[base] == name);
        row(PREFIXABLE, name).or_else(|| currency().map(|base| (1.0, Dimension::base(base))))
    };
    prefixable(name).or_else(|| row(UNPREFIXED, name)).or_else(|| {
        PREFIXES.iter().find_map(|(prefix, size)| {
            let (factor, dimension) = prefixable(name.strip_prefix(prefix)?)?;
            Some((size * factor, dimension))
        })
    })
}

/// The seconds in a unit of time, or in the one that a name such as `kWh` holds. Otherwise zero.
fn time_within(name: &str) -> f64 {
    match find(name) {
        Some((seconds, Dimension::TIME)) => seconds,
        _ if name.ends_with("Wh") || name.ends_with("Ah") || name == "mph" => 3600.0,
        _ if name == "gpm" || name == "cfm" => 60.0,
        _ => 0.0,
    }
}

/// Every unit without a prefix.
pub fn unit_names() -> impl Iterator<Item = &'static str> {
    let named = PREFIXABLE.iter().chain(UNPREFIXED).flat_map(|(names, ..)| names.iter().copied());
    named.chain(BASES[FIRST_CURRENCY..].iter().copied())
}

fn advice(name: &str) -> String {
    let meant = match &*name.to_lowercase() {
        "sec" | "secs" | "second" | "seconds" => "s",
        "minute" | "minutes" | "mins" => "min",
        "hr" | "hrs" | "hours" => "h",
        "celsius" => "degC",
        "kelvin" | "degk" => "K",
        "liter" | "litre" | "liters" | "litres" => "L",
        "meter" | "metre" | "meters" | "metres" => "m",
        "in" => "inch",
        "kph" | "kmh" => "km/h",
        "percent" => "%",
        _ => "",
    };
    if !meant.is_empty() {
        return format!("write `{meant}`");
    }
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    if find(stem).is_some() {
        return format!("write a power as `{stem}^{}`", &name[stem.len()..]);
    }
    let common = ["k", "m", "u", "M"].iter().flat_map(|prefix| {
        PREFIXABLE.iter().map(move |(names, ..)| format!("{prefix}{}", names[0]))
    });
    let known: Vec<String> = unit_names().map(String::from).chain(common).collect();
    did_you_mean(name, known.iter().map(String::as_str)).unwrap_or_else(|| {
        "use SI symbols such as `kW`, `m^3/h` or `W*s`; a count of items needs no unit".into()
    })
}

impl Checker {
    pub fn measure(&mut self, unit: &UnitExpr) -> Option<Arc<Measure>> {
        let parts = all(unit.factors.iter().map(|(name, _)| self.named_unit(name)))?;
        let (mut factor, mut dimension) = (1.0, Some(Dimension::NONE));
        for ((size, base), &(_, power)) in parts.into_iter().zip(&unit.factors) {
            // Dividing rounds once where multiplying by an inverse would round twice.
            factor = if power < 0.0 {
                factor / size.portable_powf(-power)
            } else {
                factor * size.portable_powf(power)
            };
            dimension = dimension.zip(base.pow(power)).map(|(a, b)| a * b);
        }
        let Some(dimension) = dimension.filter(|d| d.is_moderate() && factor.is_normal()) else {
            let error = Diagnostic::error("unit-power", "this unit has an unusable power")
                .hint("use whole numbers or simple fractions, such as `m^3` or `Pa^(1/2)`");
            return self.report(unit.span, error);
        };
        if !self.scope.is_std(unit.span) {
            let times = unit.factors.iter().map(|(name, _)| time_within(&name.text));
            self.longest_time_unit = times.fold(self.longest_time_unit, f64::max);
        }
        if self.scope.has_units {
            let offset = match &unit.factors[..] {
                [(name, 1.0)] if CELSIUS.contains(&&*name.text) => ZERO_CELSIUS,
                [(name, 1.0)] if FAHRENHEIT.contains(&&*name.text) => 459.67 * RANKINE,
                _ => 0.0,
            };
            Some(Measure::new(&unit.text, dimension, factor, offset))
        } else if self.scope.is_std(unit.span) {
            // The standard library is written in SI, so its numbers stand without their units.
            Some(Measure::si(Dimension::NONE))
        } else if self.is_damaged {
            None
        } else {
            let error = Diagnostic::error("no-units", "this has a unit, but the model has none")
                .hint("write a plain number, in the scale that the model uses");
            self.report(unit.span, error)
        }
    }

    fn named_unit(&mut self, name: &Name) -> Option<(f64, Dimension)> {
        find(&name.text).or_else(|| {
            let error = Diagnostic::error("unknown-unit", format!("unknown unit `{}`", name.text));
            let hint = (!self.is_flooded()).then(|| advice(&name.text));
            self.report(name.span, error.hints(hint))
        })
    }

    /// The unit of `dwell` and `time`.
    pub fn second(&self) -> Arc<Measure> {
        static SECOND: LazyLock<Arc<Measure>> = LazyLock::new(|| Measure::si(Dimension::TIME));
        if self.scope.has_units { SECOND.clone() } else { Measure::si(Dimension::NONE) }
    }
}
