//! What a result says of errors in the model, in words.

use crate::diagnostic::{Diagnostic, join_words};
use crate::model::{Model, Variable};
use crate::number::{count, modest_percent, percent, significant};
use crate::sim::{ClosedLoop, Tolerance, WorstCase};

/// The most inputs that a sentence names.
const NAMED: usize = 4;

/// What the search for the worst case tried, and what it found. Empty if nothing is uncertain.
pub fn worst_case(closed_loop: &ClosedLoop) -> Vec<String> {
    let Some(WorstCase { inputs, runs, requirement, room, .. }) = &closed_loop.worst_case else {
        return Vec::new();
    };
    if *runs == 0 || inputs.is_empty() {
        return vec![
            "The uncertainty bears on no limit, so there is no worst case to search for.".into(),
        ];
    }
    let search = format!(
        "A search for the worst case varied {} in {}",
        some_of(inputs.clone()),
        count(*runs, "run", "runs")
    );
    let found = match (requirement, room) {
        (Some(limit), Some(room @ ..0.0)) => {
            format!("The worst breaks `{limit}` by {}.", significant(-room, 2))
        }
        _ if closed_loop.sought > 0 => "The worst fails.".into(),
        (Some(limit), Some(0.0)) => {
            format!("None failed; the closest just touched the limit `{limit}`.")
        }
        (Some(limit), Some(room)) => format!(
            "None failed; the closest came within {} of breaking `{limit}`.",
            significant(*room, 2)
        ),
        _ => "None failed.".into(),
    };
    vec![search + ".", found]
}

/// How the mean cost compares with `calm`, which is that of `subject` when each input is at its centre.
pub fn price(model: &Model, closed_loop: &ClosedLoop, subject: &str, calm: f64) -> String {
    let excess = closed_loop.mean_cost - calm;
    let amount = modest_percent(excess / calm).unwrap_or_else(|| model.cost_text(excess.abs()));
    let verdict = match excess {
        _ if excess.abs() <= closed_loop.cost_error.unwrap_or(0.0) + 1e-5 * calm.abs() => {
            "about the same".into()
        }
        0.0.. => format!("so uncertainty adds {amount}"),
        _ => format!("so uncertainty saves {amount}"),
    };
    let calm_plant = match model.has_chance_switches() {
        true => "If all were certain, with each `rate` switch exactly on its average",
        false => "Without the uncertainty",
    };
    format!("{calm_plant}, {subject} would cost {}, {verdict}.", model.cost_text(calm))
}

fn weakest(tolerance: &Tolerance) -> Option<String> {
    let (state, is_too_high) = tolerance.weakest.as_ref()?;
    Some(format!("the rate of `{state}` is too {}", if *is_too_high { "high" } else { "low" }))
}

/// Empty where there is no limit to keep, and nothing failed either.
pub fn tolerance(model: &Model, tolerance: &Tolerance) -> String {
    let cause = weakest(tolerance);
    if tolerance.sizes.is_empty() || !tolerance.has_limits && cause.is_none() {
        return String::new();
    } else if let Some(cause) = cause.as_ref().filter(|_| tolerance.share == 0.0) {
        return format!("It bears no error in the model: it fails if {cause} by even 0.01%.\n");
    }
    let share = percent(tolerance.share);
    let drift = |&(slot, size): &(usize, Option<f64>)| {
        let Variable { name, .. } = &model.variables[slot];
        match size {
            Some(size) => format!("{} on `{name}`", model.rate_text(slot, tolerance.share * size)),
            None => format!("{share} of its present rate on `{name}`"),
        }
    };
    format!(
        "No run failed with a steady drift on one state at a time, of up to {share} of its mean net rate: {}.{}\n\
         Loads and params were not varied, and {share} of a load can be far more than that; give one a `+/-` to try it.\n",
        some_of(tolerance.sizes.iter().map(drift).collect()),
        cause.map_or(String::new(), |cause| format!(" Beyond that, it fails if {cause}.")),
    )
}

/// The first few, and a count of the others.
fn some_of(mut items: Vec<String>) -> String {
    if items.len() > NAMED {
        let more = items.drain(NAMED..).count();
        items.push(format!("{more} more"));
    }
    join_words(&items, "and")
}

pub fn fragile(tolerance: &Tolerance) -> Option<Diagnostic> {
    let cause = weakest(tolerance).filter(|_| tolerance.is_fragile())?;
    let message = format!(
        "the logic fails if {cause} by 1% of its mean size, and no real plant is that close to its model"
    );
    let warning = Diagnostic::warning("fragile", message)
        .hint("`hybc synth` or `hybc tune` with `--robust 2%` gives a logic that bears errors of that size")
        .hint("or say what is uncertain, as in `param load = 1.2 +/- 5%`, and get just the room that it needs");
    Some(warning)
}
