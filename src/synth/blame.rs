//! When no safe logic was found for an uncertain plant: which input is to blame, and how much of it
//! the closest logic bears.

use crate::diagnostic::Diagnostic;
use crate::model::{Logic, Model};
use crate::number::percent;
use crate::sim::{Adversary, Input, Plant, Source};
use crate::synth::problem::Problem;
use crate::synth::settings::ATTACK_STEPS;

/// With more inputs than this, they are only scaled together.
const MAX_SUSPECTS: usize = 8;
const HALVINGS: usize = 6;

/// `None` if the logic fails in the calm plant too.
pub fn blame(model: &Model, logic: &Logic, problem: &Problem) -> Option<Diagnostic> {
    let options = &problem.options.run;
    let (model, logic) = options.judged(model, Some(logic));
    let plant = Plant::new(&model, options.setup(&model, logic.as_deref()).ok()?);
    let mut adversary =
        Adversary::new(&plant, None, problem.objective, options.robust.unwrap_or(0.0));
    let inputs = adversary.inputs.clone();
    // Whether it is safe with this share of one input, or with `None` of all of them.
    let mut bears = |suspect: Option<usize>, share: f64| {
        let scaled = |(index, input): (usize, &Input)| {
            input.scaled(if suspect.is_none_or(|it| it == index) { share } else { 1.0 })
        };
        adversary.inputs = inputs.iter().enumerate().map(scaled).collect();
        let findings = adversary
            .search(&[], ATTACK_STEPS / 2, &mut problem.rng(&[]), || problem.watch.is_past(1.0));
        findings.failures().next().is_none()
    };
    let mut borne = |suspect: Option<usize>| {
        let halve = |bears: &mut dyn FnMut(f64) -> bool| {
            (1..=HALVINGS).fold(0.0, |safe, k| {
                Some(safe + 0.5f64.powi(k as i32)).filter(|&more| bears(more)).unwrap_or(safe)
            })
        };
        bears(suspect, 0.0).then(|| halve(&mut |share| bears(suspect, share)))
    };
    let suspects = (0..inputs.len()).filter(|_| inputs.len() <= MAX_SUSPECTS);
    let alone = suspects.filter_map(|index| Some((inputs[index], borne(Some(index))?)));
    let (message, hint) = match alone.collect::<Vec<_>>().into_iter().max_by(|a, b| a.1.total_cmp(&b.1)) {
        Some((input, _)) if input.source == Source::Chance => (
            format!("{} is to blame", input.name(&model)),
            "a switch with a `rate` may happen at any moment where that is above zero, or not for any length of time: make the rate zero where it cannot happen, force the switch with `when` after a longest wait, or turn the limit into a cost".to_string(),
        ),
        Some((input, share)) => (
            format!("{} is to blame", input.name(&model)),
            format!(
                "the closest logic bears about {} of it: {} instead of {}; another may bear more",
                percent(share),
                input.scaled(share).range_text(&model),
                input.range_text(&model),
            ),
        ),
        None => (
            "no one input is to blame, but all of them together".into(),
            format!("the closest logic bears about {} of each; another may bear more", percent(borne(None)?)),
        ),
    };
    let message = format!("found no logic that is safe in the worst case: {message}");
    Some(
        Diagnostic::error("too-uncertain", message)
            .hint(hint)
            .hint("or widen the limits, or try --depth 1"),
    )
}
