//! Diagnostics about how runs ended.

use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::model::{Logic, Model};
use crate::number::count;
use crate::sim::{BehaviourKind, ClosedLoop, Luck, Outcome, Simulation};

pub fn missing_logic(model: &Model, logic: Option<&Logic>) -> Diagnostics {
    if logic.is_some() || model.switches.iter().all(|switch| switch.is_given) {
        return Diagnostics::default();
    }
    Diagnostic::warning("no-logic", "with no logic, the model's free switches are never taken")
        .hint("pass --logic FILE; `hybc synth MODEL -o FILE` writes one")
        .into()
}

pub fn logic_not_written() -> Diagnostic {
    Diagnostic::warning(
        "not-written",
        "the logic failed its validation, so no logic file was written",
    )
}

fn failure(outcome: Outcome, message: String) -> Diagnostic {
    match outcome {
        Outcome::Zeno => Diagnostic::error("zeno", message).hint(
            "leave a gap between opposite guards, smooth a jump in a rate, \
             or add a mode in which the motion comes to rest",
        ),
        Outcome::Diverged => Diagnostic::error("diverged", message),
        Outcome::Stopped => {
            Diagnostic::error("step-limit", message).hint("shorten the run, or raise --max-steps")
        }
        Outcome::Unsafe | Outcome::Ok => Diagnostic::error("unsafe", message),
    }
}

pub fn about_simulation(simulation: &Simulation) -> Diagnostics {
    let diagnostic = simulation.message.clone().map(|message| failure(simulation.outcome, message));
    diagnostic.map(Diagnostics::from).unwrap_or_default()
}

pub fn about_closed_loop(closed_loop: &ClosedLoop) -> Diagnostics {
    let mut diagnostics = Diagnostics::default();
    for behaviour in &closed_loop.behaviours {
        let is_sought =
            closed_loop.worst_case.is_some() && !matches!(behaviour.luck, Luck::Drawn(_));
        let from = match behaviour.starts {
            _ if is_sought => format!("in the worst case found, from {}", behaviour.start),
            1 => format!("from {}", behaviour.start),
            starts => {
                format!("from {}, such as {}", count(starts, "start", "starts"), behaviour.start)
            }
        };
        if let Some(message) = &behaviour.message {
            let hint = "`hybc eval --counterexample FILE` writes such a run with all its inputs, and `hybc sim --replay FILE` repeats it";
            let hint = closed_loop
                .worst_case
                .as_ref()
                .filter(|_| !diagnostics.has_errors())
                .map(|_| hint.to_string());
            diagnostics.push(failure(behaviour.outcome, format!("{from}: {message}")).hints(hint));
        } else if !behaviour.limit.cost.is_finite() {
            let cause = match behaviour.kind {
                BehaviourKind::NoneFound => {
                    "the cost grows without bound, or a reward stops growing"
                }
                _ => "a reward stops growing, so the cost per reward is undefined",
            };
            diagnostics.push(Diagnostic::error("no-finite-cost", format!("{from}: {cause}")));
        }
    }
    diagnostics.extend(closed_loop.caveats.clone());
    diagnostics
}
