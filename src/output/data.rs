//! What was read from a log, a replay of it, and a fit to it, in words.

use serde::Serialize;

use super::comparison;
use super::text::table;
use crate::data::fit::{Estimate, Fit};
use crate::data::record::Summary;
use crate::data::replay::Replay;
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::model::Model;
use crate::number::{count, significant};
use crate::values::Values;

/// A JSON result, with what it was computed from.
#[derive(Serialize)]
pub struct WithData<'a, T> {
    #[serde(flatten)]
    pub result: &'a T,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub data: Option<&'a Summary>,
}

pub fn summary(Summary { rows, from, to, columns, notes, .. }: &Summary) -> String {
    let lines = columns.iter().chain(notes).map(|line| format!("  {line}\n"));
    format!(
        "Data: {} from {from} to {to}\n{}\n",
        count(*rows, "row", "rows"),
        String::from_iter(lines)
    )
}

pub fn replay(model: &Model, replay: &Replay) -> String {
    let starts = count(replay.samples, "start", "starts");
    match replay.failures {
        failed if failed == replay.samples => format!("Replayed from {starts}: all failed.\n"),
        failed => format!(
            "Cost over this span: {}\nMeters: {}\nThat is the mean over {starts}, of which {} failed.\n",
            model.cost_text(replay.mean_cost),
            replay.meters,
            if failed == 0 { "none".into() } else { failed.to_string() },
        ),
    }
}

pub fn unsafe_as_declared() -> Diagnostic {
    Diagnostic::error("no-safe-logic", "found no logic that is safe over all that the model declares")
        .hint("a record shows only what has happened so far, so a logic must bear the declared ranges too")
        .hint("if an input cannot stay at the end of its range, narrow that; or widen the limits")
}

pub fn failure(replay: &Replay, place: &str) -> Diagnostics {
    let error = |message| Diagnostic::error("unsafe", format!("{place}, {message}")).into();
    replay.message.as_ref().map_or_else(Diagnostics::default, error)
}

pub fn saving(model: &Model, file: &str, theirs: &Replay, ours: &Replay) -> String {
    let saving = theirs.mean_cost - ours.mean_cost;
    let amount = comparison::amount(model, saving, theirs.mean_cost);
    let conclusion = match saving {
        _ if !theirs.is_ok() || !ours.is_ok() => {
            "No saving is stated, because one of the two fails there.".into()
        }
        0.0.. => format!("Saving against {file} on the later part: {amount}."),
        _ => format!(
            "No saving: on the later part, the synthesized logic costs {amount} more than {file}."
        ),
    };
    format!("\n{file} on the later part:\n{}{conclusion}\n", replay(model, theirs))
}

pub fn fit(model: &Model, fit: &Fit) -> String {
    let row = |(name, Estimate { slot, value, error }): &(String, Estimate), remark: &str| {
        let error = if error.is_finite() { significant(*error, 2) } else { "any amount".into() };
        let unit = &model.variables[*slot].unit.text;
        [
            format!("{name}{remark}"),
            format!("= {}", significant(*value, 5)),
            format!("± {error} {unit}"),
        ]
    };
    let rows = fit
        .params
        .iter()
        .map(|it| row(it, ""))
        .chain(fit.start.iter().map(|it| row(it, " at the start")));
    let listed = |errors: &Values| {
        let unit = |name: &str| {
            model.variables.iter().find(|it| it.name == name).map_or("", |it| &it.unit.difference)
        };
        let one = |(name, error): (&str, f64)| {
            format!("{name} {} {}", significant(error, 4), unit(name)).trim_end().to_string()
        };
        Vec::from_iter(errors.iter().map(one)).join(", ")
    };
    let mut out = String::new();
    table(&mut out, 0, &Vec::from_iter(rows));
    out += &format!("\nRMSE over {}: {}\n", count(fit.rows, "row", "rows"), listed(&fit.rmse));
    out.extend(
        fit.validation.iter().map(|it| format!("RMSE on the rows held out: {}\n", listed(it))),
    );
    out + "Each ± is a standard error, which allows for correlated residuals but not for a wrong model.\n"
}
