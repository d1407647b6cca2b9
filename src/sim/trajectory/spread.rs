//! How far apart the runs of an uncertain plant are, over time.

use crate::parallel::Tasks;
use crate::sim::{Event, Luck, Plant, Sample, substream};
use crate::sorting::Sort;

pub const RUNS: usize = 60;
const MOMENTS: usize = 240;
const MAX_STEPS: u64 = 100_000;

pub struct Spread {
    pub until: f64,
    /// Per variable, at evenly spaced moments from zero: the least value of any run, the 10th, 50th
    /// and 90th percentiles, and the greatest. A run counts until it fails.
    pub bands: Vec<Vec<(f64, [f64; 5])>>,
}

impl Spread {
    /// Of runs from random starts.
    pub fn of(plant: &Plant, seed: u64, until: f64) -> Spread {
        let Sample { starts, random } = Sample::with_params(plant.model, RUNS, seed, 0);
        let shown = plant.model.shown_variables().len();
        let time = |moment: usize| until * moment as f64 / MOMENTS as f64;
        let run = |index: usize| {
            let start = &starts[starts.len() - 1 - index];
            let mut sim = start.simulator(plant, &Luck::Drawn(substream(seed, index as u64)));
            let mut states: Vec<Vec<f64>> = Vec::new();
            sim.run_until(until, MAX_STEPS, |sim, event| {
                while event == Event::Flowed
                    && states.len() <= MOMENTS
                    && time(states.len()) <= sim.time
                {
                    let offset = time(states.len()) - (sim.time - sim.length);
                    states.push((0..shown).map(|slot| sim.series.value(slot, offset)).collect());
                }
            });
            states
        };
        let runs: Vec<Vec<Vec<f64>>> = (0..random).in_parallel(run).collect();
        let band = |slot: usize, moment: usize| {
            let mut values: Vec<f64> =
                runs.iter().filter_map(|run| Some(run.get(moment)?[slot])).collect();
            values.order_by(f64::total_cmp);
            let last = values.len().checked_sub(1)? as f64;
            Some((
                time(moment),
                [0.0, 0.1, 0.5, 0.9, 1.0].map(|share| values[(share * last).round() as usize]),
            ))
        };
        let bands =
            (0..shown).map(|slot| (0..=MOMENTS).filter_map(|moment| band(slot, moment)).collect());
        Spread { until, bands: bands.collect() }
    }
}
