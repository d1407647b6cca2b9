//! The long-run cost and safety of a logic over the initial states.

use rayon::prelude::*;
use serde::Serialize;

use super::behaviour::{self, Behaviour};
use super::{ABREAST, Effort, Limit, LongRun, Options, Plant, Sample, Simulator, Start, long_runs};
use crate::model::{Logic, Model, Objective};
use crate::parallel::Tasks;
use crate::values::{Labels, Values};
use crate::{Diagnostic, Diagnostics};

/// The chance that [`ClosedLoop::failure_bound`] is too low.
const BOUND_RISK: f64 = 0.05;
/// The first starts, which are always followed with full effort.
const SCOUTS: usize = 4;

/// What a logic does from a sample of the initial states. Sampling is evidence, not proof.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ClosedLoop {
    /// The starts tried: the corners of `init` and the random ones.
    pub samples: usize,
    /// Over the starts that did not fail. NaN if all did, and infinite if one has no finite cost.
    pub mean_cost: f64,
    pub worst_cost: f64,
    /// How many starts broke a requirement, chattered or diverged.
    #[serde(rename = "unsafe")]
    pub failures: usize,
    /// How many of the starts were random; none if `init` has so few that all were tried.
    pub random_samples: usize,
    /// With 95% confidence, at most this share of all starts fails (Clopper and Pearson's bound).
    pub failure_bound: f64,
    /// Each meter's long-run rate, averaged over the starts that did not fail.
    pub averages: Values,
    /// Cheapest first.
    pub behaviours: Vec<Behaviour>,
}

impl ClosedLoop {
    /// Whether every start was safe and has a finite cost.
    pub fn is_ok(&self) -> bool {
        self.failures == 0 && self.worst_cost.is_finite()
    }
}

/// Measures `logic` in closed loop. With none, free switches are never taken.
pub fn evaluate(
    model: &Model,
    logic: Option<&Logic>,
    options: &Options,
) -> Result<ClosedLoop, Diagnostics> {
    let objective = model.objective.as_ref().ok_or_else(missing_objective)?;
    let plant = Plant::new(model, options.setup(logic)?);
    let sample = Sample::draw(model, options.samples, options.seed, 0);
    let trials = try_starts(&plant, objective, &sample.starts, Effort::THOROUGH);
    Ok(summarize(&plant, &trials, sample.random))
}

pub fn missing_objective() -> Diagnostics {
    Diagnostic::error("no-cost", "the model does not say what to minimize")
        .hint("add a line such as `minimize energy / time`; only `hybc sim` can do without one")
        .into()
}

pub struct Trial {
    pub start: Start,
    pub run: LongRun,
}

pub fn try_starts(
    plant: &Plant,
    objective: &Objective,
    starts: &[Start],
    effort: Effort,
) -> Vec<Trial> {
    let relevant = plant.relevant([]);
    let run_chunk = |chunk: &[Start], effort: Effort| {
        let simulator = |start: &Start| Simulator::new(plant, None, start.mode, &start.state);
        let mut sims: Vec<Simulator> = chunk.iter().map(simulator).collect();
        let runs = long_runs(&mut sims, objective, |_| &relevant, effort, |_, _, _| {});
        chunk
            .iter()
            .zip(runs)
            .map(|(start, run)| Trial { start: start.clone(), run })
            .collect::<Vec<_>>()
    };
    let (scouts, rest) = starts.split_at(starts.len().min(SCOUTS));
    let mut trials: Vec<Trial> =
        scouts.par_chunks(1).one_by_one().flat_map_iter(|chunk| run_chunk(chunk, effort)).collect();
    // Where the longest runs find no limit, equally long ones from every start would only cost time.
    let is_futile = trials.iter().any(|trial| matches!(trial.run.limit, Limit::Unsettled(_)));
    let effort = if is_futile { Effort { max_steps: effort.patience, ..effort } } else { effort };
    trials.par_extend(
        rest.par_chunks(ABREAST).one_by_one().flat_map_iter(|chunk| run_chunk(chunk, effort)),
    );
    trials
}

/// The last `random` trials are the random ones.
pub fn summarize(plant: &Plant, trials: &[Trial], random: usize) -> ClosedLoop {
    let has_failed = |trial: &&Trial| matches!(trial.run.limit, Limit::Failed(_));
    let safe: Vec<&LongRun> = trials.iter().filter(|t| !has_failed(t)).map(|t| &t.run).collect();
    let mean = |of: &dyn Fn(&LongRun) -> f64| {
        safe.iter().map(|run| of(run)).sum::<f64>() / safe.len() as f64
    };
    let meters = plant.model.meters.len();
    let averages: Vec<f64> =
        (0..meters).map(|m| mean(&|run| run.gains[m] / run.gains[meters - 1])).collect();
    let failures = trials.len() - safe.len();
    let worst_cost = safe.iter().map(|run| run.cost).fold(f64::NAN, f64::max);
    ClosedLoop {
        samples: trials.len(),
        mean_cost: mean(&|run| run.cost).min(worst_cost),
        worst_cost,
        failures,
        random_samples: random,
        failure_bound: match random {
            0 => failures as f64 / trials.len() as f64,
            _ => binomial_bound(
                trials[trials.len() - random..].iter().filter(has_failed).count(),
                random,
            ),
        },
        averages: Labels::meter_rates(plant.model).with(&averages),
        behaviours: behaviour::group(plant, trials),
    }
}

/// The highest chance of failure under which so few failures are still plausible.
fn binomial_bound(failures: usize, draws: usize) -> f64 {
    let chance_of_so_few = |p: f64| {
        let mut log_term = draws as f64 * (1.0 - p).ln();
        let mut total = log_term.exp();
        for k in 1..=failures {
            log_term += ((draws - k + 1) as f64 / k as f64 * p / (1.0 - p)).ln();
            total += log_term.exp();
        }
        total
    };
    let halve = |(low, high): (f64, f64), _| {
        let middle = 0.5 * (low + high);
        if chance_of_so_few(middle) > BOUND_RISK { (middle, high) } else { (low, middle) }
    };
    (0..40).fold((0.0, 1.0), halve).1
}

#[cfg(test)]
mod tests {
    use super::binomial_bound;

    #[test]
    fn the_bound_matches_the_beta_quantile() {
        assert!((binomial_bound(0, 100) - (1.0 - 0.05f64.powf(0.01))).abs() < 1e-9);
        // scipy.stats.beta.ppf(0.95, 4, 97)
        assert!((binomial_bound(3, 100) - 0.07571079).abs() < 1e-7);
        assert_eq!(binomial_bound(5, 5), 1.0);
    }
}
