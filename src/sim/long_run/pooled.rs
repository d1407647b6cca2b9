//! One estimate from several runs that met independent draws.

use crate::sim::{Limit, LongRun};

/// With fewer runs than this, their scatter is too poorly known to judge their mean by.
const ENOUGH_RUNS: usize = 8;

pub fn mean(runs: &[&LongRun], of: impl Fn(&LongRun) -> f64) -> f64 {
    runs.iter().map(|run| of(run)).sum::<f64>() / runs.len() as f64
}

/// Two standard errors of the mean cost, or the trend that the runs share if that is larger:
/// a lead-in that is not over shifts all of them alike, so their scatter does not show it.
pub fn uncertainty(runs: &[&LongRun]) -> f64 {
    let count = runs.len() as f64;
    // A run that has settled has no doubt of its own, though its params were drawn.
    let is_noisy = runs.iter().all(|run| matches!(run.limit, Limit::Unsettled(_)));
    let spread = if runs.len() < ENOUGH_RUNS && is_noisy {
        let own = |run: &LongRun| if let Limit::Unsettled(own) = run.limit { own } else { 0.0 };
        (mean(runs, |run| own(run).powi(2)) / count).sqrt()
    } else {
        let centre = mean(runs, |run| run.cost);
        2.0 * (mean(runs, |run| (run.cost - centre).powi(2)) / (count - 1.0)).sqrt()
    };
    let trend = mean(runs, |run| run.trend).abs();
    if spread.is_nan() || trend.is_nan() { f64::INFINITY } else { spread.max(trend) }
}
