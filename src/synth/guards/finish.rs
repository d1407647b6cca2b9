//! Makes a design short enough to read: drops what it does not need, and rounds the rest.

use super::improve::Candidate;
use super::mutate::reductions;
use super::rules::{Rounding, Rules};
use super::score::{Score, Scorer};

/// What simplifying and rounding may each add to any start's loss: a share of what counts as
/// close enough, and a share of that loss.
const ALLOWED_LOSS: f64 = 0.2;
const ALLOWED_SHARE: f64 = 1e-3;
/// With no exact cycle to aim at, costs are running averages, which are this noisy anyway.
const NOISY: f64 = 8e-3;
/// The work that simplifying may take, and may take even when time has run out.
const BUDGET: u64 = 3_000_000;
const HURRIED_BUDGET: u64 = 300_000;

/// The simplified candidate and its text. With `may_cut` false, it is only rounded.
pub fn finish(scorer: &Scorer, mut best: Candidate, may_cut: bool) -> (Candidate, String) {
    let reference = best.score.clone();
    let close_enough = scorer
        .targets
        .iter()
        .map(|target| target.close_enough.unwrap_or(NOISY))
        .fold(0.0, f64::max);
    let least = ALLOWED_LOSS * close_enough;
    let allowance = |loss: f64| least + ALLOWED_SHARE * loss.clamp(0.0, 1.0);
    let is_as_good = |score: &Score, allowances: f64| {
        let mut pairs = score.plain_losses.iter().zip(&reference.plain_losses);
        score.loss.is_finite() && pairs.all(|(new, &old)| *new <= old + allowances * allowance(old))
    };
    // The credits that steer the search may grow here, so the bound leaves room for them.
    let credits = if reference.failures > 0 { 15.0 } else { 1e-4 };
    let bound = reference.loss + 2.0 * allowance(reference.loss) + credits;

    let (mut work, mut next) = (0, 0);
    while may_cut && work < BUDGET && (work < HURRIED_BUDGET || !scorer.problem.watch.is_past(0.85))
    {
        let Some(design) = reductions(&best.design).into_iter().nth(next) else { break };
        let score = scorer.score_widely(&design, None, Some(&best.score), bound);
        work += score.work;
        if is_as_good(&score, 1.0) {
            best = Candidate { design, score };
        } else {
            next += 1;
        }
    }

    let roundings = (0..6)
        .flat_map(|extra_digits| [false, true].map(|is_early| Rounding { extra_digits, is_early }));
    let is_harmless = |rounding: &Rounding| {
        is_as_good(
            &scorer.score_widely(&best.design, Some(*rounding), Some(&best.score), bound),
            2.0,
        )
    };
    let rounding = roundings.into_iter().find(is_harmless);
    let text =
        Rules::new(&best.design, scorer.frame, rounding).text(scorer.problem.model, scorer.frame);
    (best, text)
}
