//! `--counterexample` and `--replay`: a failing run as a file.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::console::{Console, Failure};
use super::files::Output;
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::model::Logic;
use crate::sim::{ClosedLoop, Counterexample, Options};

/// A run under fast disturbances lists many values, so this is far more than a model may take.
const MAX_BYTES: u64 = 256 << 20;

/// With the logic, since one that fails is written nowhere else.
#[derive(Serialize, Deserialize)]
pub struct Recording {
    #[serde(flatten)]
    pub run: Counterexample,
    #[serde(default)]
    pub logic: Option<String>,
    #[serde(default)]
    pub sample_time: Option<f64>,
}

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
    pub fn write(
        self,
        result: &ClosedLoop,
        logic: Option<&Logic>,
        options: &Options,
    ) -> Result<(), Failure> {
        let (Some(mut file), Some(run)) = (self.0, result.counterexample.clone()) else {
            return Ok(());
        };
        let recording = Recording {
            run,
            logic: logic.map(|logic| logic.text().into()),
            sample_time: options.sample_time,
        };
        let written =
            crate::output::json::write(&mut file.writer, &recording, &Diagnostics::default());
        file.commit(written)
    }
}

impl Recording {
    /// From the file that `--counterexample` writes, or from a JSON result that holds a failure.
    pub fn read(path: &Path, console: &Console) -> Result<Recording, Failure> {
        let error = |cause: String| {
            Diagnostic::error("bad-replay", format!("cannot replay {}: {cause}", path.display()))
                .hint("`hybc eval --counterexample FILE` writes such a file when a run fails")
        };
        let bytes =
            console.files.read_up_to(path, MAX_BYTES).map_err(|cause| error(cause.to_string()))?;
        let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
        let mut json: serde_json::Value =
            serde_json::from_slice(text).map_err(|cause| error(cause.to_string()))?;
        if let Some(result) = json.get_mut("closed_loop") {
            let mut run = result
                .get_mut("counterexample")
                .ok_or_else(|| error("no run in it failed".into()))?
                .take();
            if let (Some(fields), Some(logic)) = (run.as_object_mut(), json.get("logic")) {
                fields.insert("logic".into(), logic.clone());
            }
            json = run;
        }
        let recording: Recording =
            serde_json::from_value(json).map_err(|cause| error(cause.to_string()))?;
        match recording.run.time >= 0.0 && recording.sample_time.is_none_or(|tick| tick > 0.0) {
            true => Ok(recording),
            false => Err(error("a time in it is negative".into()).into()),
        }
    }
}
