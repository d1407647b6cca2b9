//! The cost of a logic over a stretch of a record.

use serde::Serialize;

use crate::diagnostic::Diagnostics;
use crate::model::{Logic, Model};
use crate::parallel::Tasks;
use crate::sim::{
    History, Options, Plant, Sample, Start, draw_params, missing_objective, substream,
};
use crate::values::{Labels, Values};

/// The rows that all runs together may cover. On a long record, where one starts hardly matters.
const ROWS: usize = 100_000;

#[derive(Clone, Debug, Serialize)]
pub struct Replay {
    /// In the model's time since the start of the record.
    pub from: f64,
    pub to: f64,
    pub samples: usize,
    /// Over the runs that did not fail.
    pub mean_cost: f64,
    pub worst_cost: f64,
    #[serde(rename = "unsafe")]
    pub failures: usize,
    /// What each meter gained, and its rate, as a mean over those runs.
    pub meters: Values,
    pub averages: Values,
    /// How the first failure came about.
    pub message: Option<String>,
}

impl Replay {
    pub fn is_ok(&self) -> bool {
        self.failures == 0 && self.mean_cost.is_finite()
    }
}

/// Each run begins with the record, and is counted from `from` to `to`.
pub fn replay(
    model: &Model,
    logic: Option<&Logic>,
    history: &History,
    (from, to): (f64, f64),
    options: &Options,
) -> Result<Replay, Diagnostics> {
    let (objective, plant) = (
        model.objective.as_ref().ok_or_else(missing_objective)?,
        Plant::new(model, options.setup(model, logic)?),
    );
    let mut starts = vec![Start::middle(model)];
    starts.extend(Sample::draw(model, options.samples, options.seed, 0).starts);
    starts.iter_mut().for_each(|start| history.begin(model, start, 0.0));
    starts.dedup_by(|a, b| a == b && !model.is_random());
    starts.truncate((ROWS / history.rows.max(1)).max(1));
    draw_params(model, &mut starts, &mut fastrand::Rng::with_seed(options.seed));
    let run = |(index, start): (usize, &Start)| {
        let mut sim =
            start.simulator(&plant, &history.whole(substream(options.seed, index as u64)));
        let mut gains = Vec::new();
        for until in [from, to] {
            // What went wrong before the stretch is not held against it.
            sim.enforces = until == to;
            let fault = sim.run_until(until, options.max_steps, |_, _| {});
            if let Some(fault) = fault
                .or((sim.time < until).then_some(crate::sim::Fault::Exhausted(sim.counts.steps)))
            {
                return Err(fault.describe(&plant, (sim.mode, sim.state()), sim.time));
            }
            gains = match until == to && from > 0.0 {
                true => sim.meters.iter().zip(gains).map(|(now, before)| now - before).collect(),
                false => sim.meters.clone(),
            };
        }
        Ok(gains)
    };
    let runs: Vec<Result<Vec<f64>, String>> = starts.iter().enumerate().in_parallel(run).collect();
    let safe: Vec<&Vec<f64>> = runs.iter().flatten().collect();
    let mean = |of: &dyn Fn(&[f64]) -> f64| {
        safe.iter().map(|gains| of(gains)).sum::<f64>() / safe.len() as f64
    };
    let meters: Vec<f64> =
        (0..model.meters.len()).map(|meter| mean(&|gains| gains[meter])).collect();
    Ok(Replay {
        from,
        to,
        samples: runs.len(),
        mean_cost: mean(&|gains| objective.cost(gains)),
        worst_cost: safe.iter().map(|gains| objective.cost(gains)).fold(f64::NAN, f64::max),
        failures: runs.len() - safe.len(),
        averages: Labels::meter_rates(model)
            .with(&Vec::from_iter(meters.iter().map(|it| it / (to - from)))),
        meters: Labels::meters(model).with(&meters),
        message: runs.iter().find_map(|run| run.clone().err()),
    })
}
