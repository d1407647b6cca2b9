//! Synthesis and verification together: the cheapest logic found that can be proven safe.

use std::sync::Arc;
use std::time::Instant;

use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::model::{Init, InitValue, Model};
use crate::number::{modest_percent, percent};
use crate::sim::{Margin, evaluate};
use crate::synth::{Progress, SynthOptions, Synthesis, synthesize};
use crate::verify::{Verdict, Verification, VerifyOptions, verify};

/// The rooms from each limit that are tried in turn, as shares of the states' ranges.
const MARGINS: [f64; 4] = [3e-4, 3e-3, 0.015, 0.05];
/// The share of the time that is left which one synthesis may take.
const SYNTHESIS_SHARE: f64 = 0.5;

/// Synthesizes a logic and verifies it. A run that fails joins the starts of the next search, and a
/// proof that lacks room gets more. The time limit and the interrupt apply to the whole.
pub fn synthesize_verified(
    model: &Model,
    options: &SynthOptions,
) -> Result<(Synthesis, Verification), Diagnostics> {
    let started = Instant::now();
    let time_left = || options.time_limit.map(|limit| limit.saturating_sub(started.elapsed()));
    let attempt = |trained_on: &Model, margin: Option<Margin>| -> Result<_, Diagnostics> {
        let time_limit = time_left().map(|left| left.mul_f64(SYNTHESIS_SHARE));
        let mut synthesis =
            synthesize(trained_on, &SynthOptions { margin, time_limit, ..options.clone() })?;
        if trained_on.inits.len() > model.inits.len() {
            synthesis.closed_loop = evaluate(model, Some(&synthesis.logic), &options.run)?;
        }
        let report = options.progress.clone().map(|report| {
            Arc::new(move |done: f64| report(Progress { stage: "proving", done }))
                as Arc<dyn Fn(f64) + Send + Sync>
        });
        let (run, interrupt) = (options.run.clone(), options.interrupt.clone());
        let options = VerifyOptions {
            run,
            time_limit: time_left(),
            interrupt,
            progress: report,
            is_brief: false,
        };
        let verification = verify(model, Some(&synthesis.logic), &options)?;
        Ok((synthesis, verification))
    };
    let mut best = attempt(model, options.margin)?;
    let (first_cost, mut trained_on, mut last) =
        (best.0.closed_loop.mean_cost, model.clone(), best.1.clone());
    let is_wider = |&share: &f64| match options.margin {
        Some(Margin::Share(own)) => share > own,
        own => own.is_none(),
    };
    for share in MARGINS.into_iter().filter(is_wider) {
        let can_help = last.lacks_room || last.verdict == Verdict::Violated;
        if !can_help
            || !best.0.is_ok()
            || !best.0.complete
            || time_left().is_some_and(|it| it.is_zero())
        {
            break;
        }
        if let Some((start, _)) =
            last.counterexample.as_ref().and_then(|run| run.replay(model).ok())
        {
            let shown = model.shown_variables().len() - model.uncertain_params().count();
            let mut values = model.inits[0].values.clone();
            let is_set = |&slot: &usize| slot < shown || model.is_mode(slot);
            (0..values.len())
                .filter(is_set)
                .for_each(|it| values[it] = InitValue::Set(vec![start.state[it]]));
            trained_on.inits.push(Init { mode: start.mode, values });
        }
        let (mut synthesis, verification) = attempt(&trained_on, Some(Margin::Share(share)))?;
        last = verification.clone();
        if !synthesis.is_ok() {
            break;
        } else if last.verdict == Verdict::Proved
            || (best.1.verdict, last.verdict) == (Verdict::Violated, Verdict::Unknown)
        {
            // The margin was not the user's wish, so a start inside it is nothing to warn of.
            let kept = synthesis.diagnostics.into_iter().filter(|it| it.code != "margin-not-kept");
            synthesis.diagnostics = Diagnostics::default();
            synthesis.diagnostics.extend(kept.chain([price(
                model,
                share,
                first_cost,
                synthesis.closed_loop.mean_cost,
            )]));
            best = (synthesis, verification);
        }
    }
    Ok(best)
}

fn price(model: &Model, share: f64, before: f64, after: f64) -> Diagnostic {
    let change = match (after - before) / before.abs() {
        excess @ 1e-6.. => format!(
            "that costs {} more than the first logic's {}",
            modest_percent(excess).unwrap_or("far".into()),
            model.cost_text(before)
        ),
        _ => "that costs nothing".into(),
    };
    let message = format!(
        "the first logic found could not be proven safe, so this one keeps {} of each range from the limits; {change}",
        percent(share)
    );
    Diagnostic::warning("moved-for-proof", message)
}
