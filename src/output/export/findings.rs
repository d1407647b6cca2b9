//! What an export says of its controller, in sentences that claim no more than was found.

use crate::deploy::controller::Controller;
use crate::deploy::trial::Findings;
use crate::number::count;
use crate::output::{uncertainty, verification};
use crate::verify::Verdict;

pub fn sentences(controller: &Controller, findings: &Findings) -> Vec<String> {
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
            format!("Simulated {how} from {starts}: none failed; mean cost {cost}.")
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
    let steps = match (controller.is_delayed, controller.sample_time.is_none()) {
        (true, true) => "no step is longer than that, and each output is applied within one",
        (true, false) => "the steps divide that time, and each output is applied within one",
        (false, true) => "no dt is longer than that, and each mode is applied at once",
        (false, false) => "dt is the sample time, and each mode is applied at once",
    };
    sentences.push(format!("That holds while the readings are good, {steps}."));
    sentences
}
