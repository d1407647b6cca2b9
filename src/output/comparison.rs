//! The user's own logic beside the synthesized one.

use serde::Serialize;

use crate::model::Model;
use crate::number::{modest_percent, short};
use crate::sim::ClosedLoop;

/// Costs closer than this share count as equal.
const SAME_COST: f64 = 1e-6;

/// Both logics are measured from the same starts.
#[derive(Serialize)]
pub struct Comparison {
    pub file: String,
    pub logic: String,
    pub closed_loop: ClosedLoop,
    pub synthesized: ClosedLoop,
    /// The user's mean cost less ours, if both logics are safe and have a finite cost.
    saving: Option<f64>,
    /// The same as a share of the user's.
    relative_saving: Option<f64>,
}

impl Comparison {
    pub fn new(file: String, logic: String, theirs: ClosedLoop, ours: ClosedLoop) -> Comparison {
        let saving = (theirs.is_ok() && ours.is_ok()).then_some(theirs.mean_cost - ours.mean_cost);
        let relative_saving = saving.map(|s| s / theirs.mean_cost.abs()).filter(|s| s.is_finite());
        Comparison { file, logic, closed_loop: theirs, synthesized: ours, saving, relative_saving }
    }

    /// The first row holds the headings.
    pub fn table(&self, model: &Model) -> Vec<[String; 3]> {
        let row = |name: &str, cell: &dyn Fn(&ClosedLoop) -> String| {
            [name.into(), cell(&self.closed_loop), cell(&self.synthesized)]
        };
        let finite =
            |value: f64, text: String| if value.is_finite() { text } else { "none".into() };
        let cost = |cost: f64| finite(cost, model.cost_text(cost));
        let mut rows = vec![
            [String::new(), self.file.clone(), "synthesized".into()],
            row("mean cost", &|result| cost(result.mean_cost)),
            row("worst cost", &|result| cost(result.worst_cost)),
            row("failed starts", &|result| format!("{} of {}", result.failures, result.samples)),
        ];
        for (meter, (name, unit, scale)) in model.shown_rates().iter().enumerate() {
            let unit = if unit.is_empty() { String::new() } else { format!(" [{unit}]") };
            rows.push(row(&format!("average rate of {name}{unit}"), &|result| {
                let rate = scale * result.averages.as_slice()[meter];
                finite(rate, short(rate))
            }));
        }
        rows
    }

    pub fn conclusion(&self, model: &Model) -> String {
        let (file, theirs) = (&self.file, &self.closed_loop);
        let Some(saving) = self.saving else {
            let (name, result) = match theirs.is_ok() {
                true => ("the synthesized logic", &self.synthesized),
                false => (file.as_str(), theirs),
            };
            let fault = if result.failures > 0 { "is not safe" } else { "has no finite cost" };
            return format!("No saving is stated, because {name} {fault}.");
        };
        let amount = amount(model, saving, theirs.mean_cost);
        match saving {
            _ if saving.abs() <= SAME_COST * theirs.mean_cost.abs() => {
                format!("No saving: {file} costs the same.")
            }
            0.0.. => format!("Saving against {file}: {amount}."),
            _ => format!("No saving: the synthesized logic costs {amount} more than {file}."),
        }
    }

    pub fn text(&self, model: &Model) -> String {
        let mut out = "\n".to_owned();
        super::text::table(&mut out, 0, &self.table(model));
        out + &self.conclusion(model) + "\n"
    }
}

/// The size of a difference in cost, with its share of `base` where that means anything.
pub fn amount(model: &Model, difference: f64, base: f64) -> String {
    let share = modest_percent(difference / base).map(|it| format!(" ({it})"));
    model.cost_text(difference.abs()) + &share.unwrap_or_default()
}
