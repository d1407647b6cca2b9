//! One estimate from several runs that met independent draws.

use crate::model::Model;
use crate::sim::{Limit, LongRun};

/// With fewer runs than this, their scatter is too poorly known to judge their mean by alone.
const ENOUGH_RUNS: usize = 8;

pub fn mean(runs: &[&LongRun], of: impl Fn(&LongRun) -> f64) -> f64 {
    runs.iter().map(|run| of(run)).sum::<f64>() / runs.len() as f64
}

/// Half the 95% confidence interval of the mean cost, or the trend that the runs share if that is larger:
/// a lead-in that is not over shifts all of them alike, so their scatter does not show it.
pub fn uncertainty(model: &Model, runs: &[&LongRun]) -> f64 {
    let count = runs.len() as f64;
    // A run that has settled has no doubt of its own, though its params were drawn.
    let is_noisy = runs.iter().all(|run| matches!(run.limit, Limit::Unsettled(_)));
    let own = |run: &LongRun| if let Limit::Unsettled(own) = run.limit { own } else { 0.0 };
    let within = (mean(runs, |run| own(run).powi(2)) / count).sqrt();
    let centre = mean(runs, |run| run.cost);
    let between = student(count - 1.0)
        * (mean(runs, |run| (run.cost - centre).powi(2)) / (count - 1.0)).sqrt();
    let spread = match runs.len() {
        1 if is_noisy && model.uncertain_params().next().is_none() => within,
        2..ENOUGH_RUNS if is_noisy => within.max(between),
        _ => between,
    };
    let trend = mean(runs, |run| run.trend).abs();
    if spread.is_nan() || trend.is_nan() { f64::INFINITY } else { spread.max(trend) }
}

/// The 97.5% quantile of Student's t, to within 2%.
fn student(degrees: f64) -> f64 {
    1.96 + 2.4 / degrees + 3.0 / degrees.powi(2) + 5.4 / degrees.powi(4)
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_quantile_matches_the_table() {
        for (degrees, quantile) in [(1.0, 12.706), (2.0, 4.303), (5.0, 2.571), (30.0, 2.042)] {
            assert!((super::student(degrees) / quantile - 1.0).abs() < 0.02, "{degrees}");
        }
    }
}
