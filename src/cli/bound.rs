//! `hybc bound`.

use std::time::{Duration, Instant};

use super::args::ModelArgs;
use super::console::{Console, Failure, Status};
use super::synth::seconds;
use crate::bound::BoundOptions;
use crate::output::bound as text;
use crate::synth::SynthOptions;

/// The share of a time limit that goes to finding the cycles that guide the proof.
const SEARCH_SHARE: f64 = 0.3;

#[derive(clap::Args)]
pub struct Bound {
    #[command(flatten)]
    model: ModelArgs,
    /// Stop after this long, with the best bound proven so far
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    time_limit: Option<Duration>,
}

impl Bound {
    pub fn run(&self, console: &mut Console) -> Result<Status, Failure> {
        let model = self.model.load(console)?;
        let started = Instant::now();
        let mut search = SynthOptions::default();
        search.run.seed = self.model.seed;
        search.run.backend = self.model.backend();
        search.time_limit = self.time_limit.map(|limit| limit.mul_f64(SEARCH_SHARE));
        search.interrupt = console.interrupt();
        // A proof needs no cycle, so it goes ahead even if the search cannot.
        let found = (!model.is_random()).then(|| crate::synth::synthesize(&model, &search));
        let cycles = found.and_then(Result::ok).map(|found| found.known_cycles());
        let time_limit = self.time_limit.map(|limit| limit.saturating_sub(started.elapsed()));
        let options = BoundOptions { time_limit, interrupt: search.interrupt };
        let bound = crate::bound::bound(&model, &cycles.unwrap_or_default(), &options)?;
        console.note(text::advice(&bound));
        console.result(&bound, || text::bound(&model, &bound))?;
        Ok(Status::good_if(bound.verified))
    }
}
