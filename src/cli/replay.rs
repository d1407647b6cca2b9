//! `--counterexample` and `--replay`: a failing run as a file.

use std::path::{Path, PathBuf};

use super::console::{Console, Failure};
use super::files::Output;
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::sim::Counterexample;

/// A run under fast disturbances lists many values, so this is far more than a model may take.
const MAX_BYTES: u64 = 256 << 20;

#[derive(clap::Args)]
pub struct CounterexampleArgs {
    /// If a run fails, write it here for `hybc sim --replay`
    #[arg(long, value_name = "FILE")]
    counterexample: Option<PathBuf>,
}

pub struct CounterexampleFile(Option<Output>);

impl CounterexampleArgs {
    /// `others` are the further files that the command writes.
    pub fn open(
        &self,
        console: &Console,
        others: &[Option<&Path>],
    ) -> Result<CounterexampleFile, Failure> {
        super::report::create(console, "--counterexample", self.counterexample.as_deref(), others)
            .map(CounterexampleFile)
    }
}

impl CounterexampleFile {
    pub fn write(self, run: Option<&Counterexample>) -> Result<(), Failure> {
        let (Some(mut file), Some(run)) = (self.0, run) else { return Ok(()) };
        let written = crate::output::json::write(&mut file.writer, run, &Diagnostics::default());
        file.commit(written)
    }
}

/// From the file that `--counterexample` writes, or from a JSON result that holds a failure.
pub fn read(path: &Path, console: &Console) -> Result<Counterexample, Failure> {
    let error = |cause: String| {
        Diagnostic::error("bad-replay", format!("cannot replay {}: {cause}", path.display()))
            .hint("`hybc eval --counterexample FILE` writes such a file when a run fails")
    };
    let bytes =
        console.files.read_up_to(path, MAX_BYTES).map_err(|cause| error(cause.to_string()))?;
    let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
    let mut json: serde_json::Value =
        serde_json::from_slice(text).map_err(|cause| error(cause.to_string()))?;
    if ["closed_loop", "verdict"].iter().any(|field| json.get(field).is_some()) {
        let places =
            ["/closed_loop/counterexample", "/verification/counterexample", "/counterexample"];
        let run = places.iter().find_map(|place| json.pointer(place).filter(|run| !run.is_null()));
        json = run.ok_or_else(|| error("no run in it failed".into()))?.clone();
    }
    let recording: Counterexample =
        serde_json::from_value(json).map_err(|cause| error(cause.to_string()))?;
    match recording.time >= 0.0 && recording.sample_time.is_none_or(|tick| tick > 0.0) {
        true => Ok(recording),
        false => Err(error("a time in it is negative".into()).into()),
    }
}
