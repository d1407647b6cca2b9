//! Initial states drawn from a model's `init` blocks.

use fastrand::Rng;

use crate::model::{Init, InitValue, Model};
use crate::sim::{Luck, Plant, Simulator, substream};

/// Beyond this many corners in one block, a random choice of them stands in.
const MAX_CORNERS: usize = 64;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Start {
    pub mode: usize,
    pub state: Vec<f64>,
}

/// The corners of `init`, then independent uniform draws.
pub struct Sample {
    pub starts: Vec<Start>,
    /// How many at the end are random; none if the corners give all the runs there are.
    pub random: usize,
}

impl Init {
    fn corner_count(&self) -> usize {
        self.values.iter().fold(1usize, |count, value| count.saturating_mul(value.extremes().len()))
    }

    fn corners(&self, rng: &mut Rng) -> Vec<Start> {
        let extremes: Vec<Vec<f64>> = self.values.iter().map(InitValue::extremes).collect();
        let is_complete = self.corner_count() <= MAX_CORNERS;
        let corner = |mut index: usize| {
            let pick = |choices: &Vec<f64>| {
                let choice =
                    if is_complete { index % choices.len() } else { rng.usize(..choices.len()) };
                index /= choices.len();
                choices[choice]
            };
            Start { mode: self.mode, state: extremes.iter().map(pick).collect() }
        };
        (0..self.corner_count().min(MAX_CORNERS)).map(corner).collect()
    }
}

impl Start {
    /// The start with these values of the first variables. The hidden ones are as in the calm plant.
    pub fn with(model: &Model, mode: usize, shown: &[f64]) -> Start {
        let mut state = Start::middle(model).state;
        state[..shown.len()].copy_from_slice(shown);
        Start { mode, state }
    }

    /// A run from here, under the plant's own logic.
    pub fn simulator<'p>(&self, plant: &'p Plant<'p>, luck: &Luck) -> Simulator<'p> {
        let mut sim = Simulator::new(plant, None, self.mode, &self.state);
        sim.meet(luck);
        sim
    }

    /// The middle of each range of the first block, and the first value of each set.
    pub fn middle(model: &Model) -> Start {
        let init = &model.inits[0];
        let middle = |value: &InitValue| value.at(if value.is_continuous() { 0.5 } else { 0.0 });
        Start { mode: init.mode, state: init.values.iter().map(middle).collect() }
    }

    /// Each block is as likely as any other.
    pub fn random(model: &Model, rng: &mut Rng) -> Start {
        let init = &model.inits[rng.usize(..model.inits.len())];
        Start {
            mode: init.mode,
            state: init.values.iter().map(|value| value.at(rng.f64())).collect(),
        }
    }
}

/// Gives each start a uniform draw of each uncertain param, such that together they cover its range
/// evenly: a Latin hypercube (McKay, Beckman and Conover, *Technometrics* 21, 1979).
pub fn draw_params(model: &Model, starts: &mut [Start], rng: &mut Rng) {
    for (slot, low, high) in model.uncertain_params() {
        let mut strata: Vec<usize> = (0..starts.len()).collect();
        rng.shuffle(&mut strata);
        for (start, &stratum) in starts.iter_mut().zip(&strata) {
            start.state[slot] =
                low + (high - low) * (stratum as f64 + rng.f64()) / strata.len() as f64;
        }
    }
}

impl Sample {
    /// With the params drawn too.
    pub fn with_params(model: &Model, count: usize, seed: u64, stream: u64) -> Sample {
        let mut sample = Sample::draw(model, count, seed, stream);
        draw_params(model, &mut sample.starts, &mut Rng::with_seed(substream(!seed, stream)));
        sample
    }

    /// With each param at its centre. Samples of different `stream`s are independent.
    pub fn draw(model: &Model, count: usize, seed: u64, stream: u64) -> Sample {
        let mut rng =
            Rng::with_seed(seed ^ (stream + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15)).fork();
        let mut starts: Vec<Start> =
            model.inits.iter().flat_map(|init| init.corners(&mut rng)).collect();
        let is_listed = |init: &Init| {
            init.corner_count() <= MAX_CORNERS && !init.values.iter().any(InitValue::is_continuous)
        };
        // Where chance plays a part, even runs from one start differ.
        let is_exhaustive = model.inits.iter().all(is_listed) && !model.is_random();
        let random = if is_exhaustive { 0 } else { count };
        starts.extend((0..random).map(|_| Start::random(model, &mut rng)));
        Sample { starts, random }
    }
}
