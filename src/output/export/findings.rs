//! What an export says of its controller, in sentences that claim no more than was found.

use crate::deploy::controller::Controller;
use crate::deploy::trial::Findings;
use crate::model::{Model, Variable, VariableKind};
use crate::number::{count, rounded_down, short};
use crate::output::{uncertainty, verification};
use crate::verify::Verdict;

pub fn sentences(controller: &Controller, findings: &Findings, is_single: bool) -> Vec<String> {
    let (model, trial) = (controller.model, &findings.trial);
    let how = match findings.tick {
        Some(dt) if controller.is_delayed => {
            format!("with dt = {} and each output one step late", model.time_text(dt))
        }
        Some(dt) => format!("with dt = {}", model.time_text(dt)),
        None => "with no delay".into(),
    };
    let starts = count(trial.samples, "start", "starts");
    let mut sentences = vec![match trial.failures {
        0 if model.objective.is_none() => format!("Simulated {how} from {starts}: none failed."),
        0 if trial.is_ok() => {
            let cost = model.cost_text(trial.mean_cost);
            let error = trial.cost_error.filter(|it| it.is_finite());
            let error = error.map(|it| format!(" +/- {}", model.cost_text(rounded_down(it, 2))));
            format!(
                "Simulated {how} from {starts}: none failed; mean cost {cost}{}.",
                error.unwrap_or_default()
            )
        }
        0 => format!("WARNING: simulated {how}, its cost is not finite."),
        failed => format!("UNSAFE: simulated {how}, {failed} of {starts} failed."),
    }];
    sentences.extend(uncertainty::worst_case(trial));
    sentences
        .extend(findings.tick.is_none().then(|| "Its cost when sampled was not measured.".into()));
    match &findings.proof {
        _ if trial.failures > 0 => return sentences,
        Ok(proof) if proof.verdict == Verdict::Violated => {
            sentences.push(format!("UNSAFE: {}.", proof.reason));
            return sentences;
        }
        _ if model.all_requirements().next().is_none() => {
            sentences.push("The model has no range or `require`, so no safety is claimed.".into());
            return sentences;
        }
        Ok(proof) if proof.verdict == Verdict::Proved => {
            sentences.extend([verification::sentence(proof), verification::coverage(proof)])
        }
        Ok(_) => sentences.push("A brief try at a proof of safety gave no verdict.".into()),
        Err(why) => sentences.push(format!("No proof of safety was tried, since {why}.")),
    }
    sentences.extend(assumptions(controller, findings, is_single));
    sentences
}

/// What the user must see to, or the findings say nothing.
fn assumptions(controller: &Controller, findings: &Findings, is_single: bool) -> Vec<String> {
    let model = controller.model;
    let steps = match (controller.is_delayed, controller.sample_time.is_none()) {
        (true, true) => "no step is longer than that, and each output is applied within one",
        (true, false) => "the steps divide that time, and each output is applied within one",
        (false, true) => "no dt is longer than that, and each mode is applied at once",
        (false, false) => "dt is the sample time, and each mode is applied at once",
    };
    let is_proven = findings.proof.as_ref().is_ok_and(|it| it.verdict == Verdict::Proved);
    let reads_clock =
        controller.inputs().into_iter().any(|it| model.is_time(it) && !model.is_timer(it));
    let further = [
        (
            controller.sample_time.is_none() && !is_proven,
            "Of the shorter ticks, only a few were tried.",
        ),
        (
            reads_clock,
            "The controller's clock must show the plant's. To cover a start at any hour, give the clock a range in `init`.",
        ),
        (
            controller.is_delayed && !controller.told.is_empty(),
            "A mode that the plant enters and leaves within one step goes unseen.",
        ),
        (
            is_single,
            "The numbers are taken as exact. A float has seven digits, so a limit can be passed by their rounding.",
        ),
    ];
    let first = format!("This assumes that the readings are good, {steps}.");
    let starts = format!("It covers only the starts in `init`{}.", start_ranges(model));
    [first, starts]
        .into_iter()
        .chain(further.iter().filter(|it| it.0).map(|it| it.1.into()))
        .collect()
}

/// Empty if there are too many to read.
fn start_ranges(model: &Model) -> String {
    const MOST_LISTED: usize = 8;
    let range = |(slot, variable): (usize, &Variable)| {
        let ((low, high), name) = (model.init_hull(slot), &variable.name);
        matches!(variable.kind, VariableKind::State { .. } | VariableKind::Clock { .. }).then(
            || match low < high {
                true => format!("{name} in {}..{}", short(low), short(high)),
                false => format!("{name} = {}", short(low)),
            },
        )
    };
    let ranges: Vec<String> = model.variables.iter().enumerate().filter_map(range).collect();
    let is_listed = model.inits.len() == 1 && (1..=MOST_LISTED).contains(&ranges.len());
    if is_listed { format!(": {}", ranges.join(", ")) } else { String::new() }
}
