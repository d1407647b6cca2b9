//! What tuning has changed, in words.

use super::comparison::amount;
use crate::model::Model;
use crate::number::{count, exact};
use crate::sim::ClosedLoop;
use crate::synth::{Tuned, Tuning};

/// Each line's numbers, before and after.
pub fn numbers(numbers: &[Tuned]) -> String {
    if numbers.is_empty() {
        return String::new();
    }
    let change = |it: &Tuned| {
        let new =
            if it.before == it.after { "stays".into() } else { format!("-> {}", exact(it.after)) };
        format!(
            "{} {new}{}",
            exact(it.before),
            if it.is_at_end { " (the end of its range)" } else { "" }
        )
    };
    let line = |own: &[Tuned]| {
        format!("  line {}: {}\n", own[0].line, Vec::from_iter(own.iter().map(change)).join(", "))
    };
    let moved = numbers.iter().filter(|it| it.before != it.after).count();
    let lines = String::from_iter(numbers.chunk_by(|a, b| a.line == b.line).map(line));
    format!("Tuning moved {moved} of {}:\n{lines}\n", count(numbers.len(), "number", "numbers"))
}

pub fn saving(model: &Model, Tuning { before, numbers }: &Tuning, after: &ClosedLoop) -> String {
    let (cost, saving) = (model.cost_text(before.mean_cost), before.mean_cost - after.mean_cost);
    let amount = amount(model, saving, before.mean_cost);
    let verdict = match () {
        _ if numbers.is_empty() => return String::new(),
        _ if numbers.iter().all(|it| it.before == it.after) => {
            "no better numbers were found".into()
        }
        _ if before.failures > 0 => "it is not safe, so no saving is stated".into(),
        _ if !before.is_ok() => "it has no finite cost".into(),
        _ if saving >= 0.0 => format!("it costs {cost}, so tuning saves {amount}"),
        _ => format!("it costs {cost}, which is {amount} less, but it comes too close to a limit"),
    };
    format!(
        "For the logic as it was written, {verdict}.\n\
         The search can miss better numbers far from yours; --depth 1 or another --seed looks further.\n"
    )
}
