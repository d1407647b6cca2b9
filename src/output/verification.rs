//! A verdict of the proof, in words.

use crate::diagnostic::{join_words, quoted_list};
use crate::number::{count, exact};
use crate::verify::{Verdict, Verification};

pub fn headline(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Proved => "Proven",
        Verdict::Violated => "Violated",
        Verdict::Unknown => "Unknown",
    }
}

/// The verdict in one sentence.
pub fn sentence(verification: &Verification) -> String {
    format!("{}: {}.", headline(verification.verdict), verification.reason)
}

/// What a proof covers, and what it leaves out.
pub fn coverage(Verification { requirements, unlimited, .. }: &Verification) -> String {
    let list = |names: &[String]| quoted_list(names.iter().map(String::as_str));
    match (&requirements[..], &unlimited[..]) {
        ([], _) => {
            "The model has no range or `require`, so nothing is claimed of its states.".into()
        }
        (_, []) => format!("That covers {}.", list(requirements)),
        _ => format!(
            "That covers {}. Nothing limits {}, so nothing is claimed of that.",
            list(requirements),
            list(unlimited)
        ),
    }
}

pub fn text(verification: &Verification) -> String {
    let Verification { boxes, claims, hint, counterexample, .. } = verification;
    let more = match (counterexample, hint) {
        (Some(run), _) => {
            let values = run.state.iter().chain(&run.params);
            let values: Vec<String> =
                values.map(|(name, &value)| format!("{name} = {}", exact(value))).collect();
            let at = if values.is_empty() {
                String::new()
            } else {
                format!(" at {}", join_words(&values, "and"))
            };
            format!(
                "The run starts in {}{at}.\nThe file of --counterexample holds all its inputs, and `hybc sim --replay` repeats it.",
                run.mode
            )
        }
        (_, Some(hint)) => format!("No simulated run failed either.\nWhat may help: {hint}."),
        _ if *claims == 0 => {
            "The model has no range or `require` to break, and no switches that could chatter."
                .into()
        }
        _ => format!(
            "{}\nSwitching never goes on endlessly at one instant.\nThe proof is a set of states that no run leaves, in {}{}, checked with outward rounding.",
            coverage(verification),
            count(*boxes, "box", "boxes"),
            if *claims > 1 { format!(" and {claims} separate claims") } else { String::new() },
        ),
    };
    format!("{}\n{more}\n", sentence(verification))
}
