//! The runs in which a candidate is tried. Certain, uncertain and recorded plants differ only in these.

use fastrand::Rng;

use crate::sim::{History, Luck, Start, draw_params, substream};
use crate::synth::problem::Problem;

/// Where a run starts, what its inputs do, and how long it lasts.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub start: Start,
    pub luck: Luck,
    /// If not set, it lasts for about the steps that it is allowed.
    pub horizon: Option<f64>,
}

/// A record of inputs to take the cost from.
#[derive(Clone, Copy)]
pub struct Record<'a> {
    pub history: &'a History,
    /// The plant with its inputs as they are declared, on which a candidate must be safe too.
    pub declared: &'a Problem<'a>,
}

impl Scenario {
    /// From random starts, with random inputs.
    pub fn drawn(problem: &Problem, count: usize, rng: &mut Rng) -> Vec<Scenario> {
        let mut starts: Vec<Start> =
            (0..count).map(|_| Start::random(problem.model, rng)).collect();
        draw_params(problem.model, &mut starts, rng);
        let seed = rng.u64(..);
        let scenario =
            |(start, at)| Scenario { start, luck: Luck::Drawn(substream(seed, at)), horizon: None };
        starts.into_iter().zip(0..).map(scenario).collect()
    }

    /// Over a stretch of a record, which is moved back so that the clocks read what they did at its start.
    pub fn recorded(
        problem: &Problem,
        history: &History,
        start: Start,
        (from, length): (f64, f64),
        stream: u64,
    ) -> Scenario {
        let from = problem.scales.common_period().map_or(from, |it| it * (from / it).floor());
        let horizon = length.min(history.span - from);
        let (start, luck) = history.stretch(problem.model, start, (from, from + horizon), stream);
        Scenario { start, luck, horizon: Some(horizon) }
    }

    pub fn is_recorded(&self) -> bool {
        matches!(self.luck, Luck::Recorded(..))
    }
}
