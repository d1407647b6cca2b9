//! A lower bound for a person to read.

use crate::bound::{Bound, BoundLimit, BoundRange};
use crate::certify::{Certification, Gap};
use crate::diagnostic::{Diagnostic, Diagnostics, join_words};
use crate::model::Model;
use crate::number::{exact, percent, short};
use crate::portable::Portable;
use crate::values::with_unit;

/// The greatest number of seven significant digits that is not above `value`.
fn rounded_down(value: f64) -> f64 {
    let read = |text: &str| text.parse::<f64>().unwrap_or(f64::NEG_INFINITY);
    let nearest = read(&short(value));
    if nearest <= value {
        return nearest;
    }
    let full = format!("{value:e}");
    let exponent = full.rsplit('e').next().and_then(|digits| digits.parse().ok()).unwrap_or(0);
    read(&short(nearest - 10f64.powi(exponent - 6)))
}

pub fn figure(model: &Model, lower_bound: Option<f64>) -> String {
    let Some(value) = lower_bound else { return "none proven".into() };
    // The change of unit rounds too, which must not raise a bound.
    let shown = model.shown_cost(value);
    let shown = if shown == value { shown } else { shown - 4.0 * f64::EPSILON * shown.abs() };
    with_unit(rounded_down(shown), model.shown_cost_unit())
}

fn range(model: &Model, side: &BoundRange) -> String {
    let variable = model.variables.iter().find(|variable| variable.name == side.name);
    let unit = variable.map_or("", |variable| &variable.unit.text);
    let text = match side.low == side.high {
        true => format!("{} = {} {unit}", side.name, exact(side.low)),
        false => format!("{} in {}..{} {unit}", side.name, exact(side.low), exact(side.high)),
    };
    text.trim_end().into()
}

/// What the bound is a claim about.
pub fn region(model: &Model, bound: &Bound) -> String {
    let is_listed = |side: &&BoundRange| {
        bound.cases.iter().all(|case| case.constants.get(&side.name).is_none())
    };
    let sides: Vec<String> =
        bound.region.iter().filter(is_listed).map(|side| range(model, side)).collect();
    if sides.is_empty() { "every state".into() } else { sides.join(", ") }
}

fn scope(model: &Model, bound: &Bound) -> String {
    if bound.limited_by == Some(BoundLimit::Disturbance) {
        return String::new();
    }
    let assumed = bound.region.iter().filter(|side| side.is_assumed);
    let assumed: Vec<String> = assumed.map(|side| format!("`{}`", side.name)).collect();
    let mut out = format!("Region: {}\n", region(model, bound));
    if bound.verified {
        out += "Proven: no logic costs less on a safe run that stays in this region.\n";
    }
    if !assumed.is_empty() {
        out += &format!(
            "hybc chose the range of {}, which the model leaves open.\n",
            join_words(&assumed, "and")
        );
    }
    out
}

pub fn bound(model: &Model, bound: &Bound) -> String {
    let mut out = format!("Lower bound: {}\n", figure(model, bound.lower_bound));
    for case in bound.cases.iter().filter(|case| case.constants.iter().next().is_some()) {
        out += &format!("  with {}: {}\n", case.constants, figure(model, case.lower_bound));
    }
    out + &scope(model, bound)
}

/// A gap with two significant digits, never understated.
pub fn gap(gap: &Gap) -> String {
    let Some(share) = gap.gap else { return "unknown".into() };
    let step = 10f64.portable_powf(share.portable_log10().floor() - 1.0).min(0.01);
    if share > 0.0 {
        format!("at most {}", percent((share / step).ceil() * step))
    } else {
        "none".into()
    }
}

/// What follows the text of a synthesis.
pub fn certification(model: &Model, certification: &Certification) -> String {
    if certification.gaps.is_empty() {
        return format!("\n{}", bound(model, &certification.bound));
    }
    let mut out = String::from("\n");
    for each in &certification.gaps {
        let (constants, proven) = (&each.case.constants, figure(model, each.case.lower_bound));
        let start = match constants.iter().next() {
            Some(_) => format!("With {constants}: cost"),
            None => "Cost".into(),
        };
        out += &format!(
            "{start} {}, lower bound {proven}, gap {}\n",
            model.cost_text(each.cost),
            gap(each)
        );
    }
    out += &scope(model, &certification.bound);
    if certification.depth > 0 {
        out +=
            "Longer cycles and more guesses were tried too. The gap may be slack in the bound.\n";
    }
    out
}

/// Says why a bound is missing or loose.
pub fn advice(bound: &Bound) -> Diagnostics {
    let (cause, hint) = match bound.limited_by {
        None => return Diagnostics::default(),
        Some(BoundLimit::Time) => {
            ("the work was stopped early", "raise --time-limit, or leave it out")
        }
        Some(BoundLimit::Size) => (
            "the model is too large for the proof to follow its dynamics",
            "it follows up to three states and clocks, and few parts with no `dwell`; --from fixes a constant state",
        ),
        Some(BoundLimit::NoRun) => (
            "it seems that no run can stay in the region and keep earning a reward",
            "check the requirements, and give each state a range that it can stay in",
        ),
        Some(BoundLimit::Disturbance) => (
            "there is none for an uncertain model",
            "to bound the calm plant, make each disturbance a param, and leave out `+/-` and `rate`",
        ),
        Some(BoundLimit::NoProof) => (
            "no candidate passed the check",
            "look for a rate that is unbounded in the region, or for a loop of switches that pays",
        ),
    };
    let (code, effect) = match bound.verified {
        true => ("loose-bound", "the bound may be far below the best cost"),
        false => ("no-bound", "no lower bound was proven"),
    };
    Diagnostic::warning(code, format!("{effect}: {cause}")).hint(hint).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_are_rounded_down() {
        let cases = [
            (2.94850269, 2.948502),
            (-2.94850211, -2.948503),
            (9.9999999e-5, 9.999999e-5),
            (12.0, 12.0),
            (0.0, 0.0),
        ];
        for (value, expected) in cases {
            assert_eq!(rounded_down(value), expected);
        }
    }
}
