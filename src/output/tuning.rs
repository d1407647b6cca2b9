//! What tuning has changed, in words.

use super::comparison::amount;
use crate::model::Model;
use crate::number::{count, exact};
use crate::sim::ClosedLoop;
use crate::synth::{Tuned, Tuning};

/// Each line's numbers, before and after.
pub fn numbers(numbers: &[Tuned]) -> String {
    let change = |it: &Tuned| match it.before == it.after {
        true => format!("{} stays", exact(it.before)),
        false => format!("{} -> {}", exact(it.before), exact(it.after)),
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
    match () {
        _ if numbers.iter().all(|it| it.before == it.after) => {
            "No other numbers that were tried do better.\n".into()
        }
        _ if before.failures > 0 => {
            "As it was written, the logic is not safe, so no saving is stated.\n".into()
        }
        _ if !before.is_ok() => "As it was written, the logic has no finite cost.\n".into(),
        _ if saving >= 0.0 => {
            format!("As it was written, the logic costs {cost}, so tuning saves {amount}.\n")
        }
        _ => format!(
            "As it was written, the logic costs {cost}, which is {amount} less, but it comes too close to a limit.\n"
        ),
    }
}
