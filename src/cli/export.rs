//! `hybc export`.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::args::{ModelArgs, RunArgs, duration};
use super::console::{Console, Failure, Status};
use super::data::names;
use super::files::{Output, is_standard_stream};
use super::invocation::provenance;
use crate::deploy::Installation;
use crate::deploy::controller::Controller;
use crate::deploy::fail_safe::FailSafe;
use crate::deploy::trial::{Findings, Trial};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::model::{Logic, Model};
use crate::output::advice;
use crate::output::export::fmu::Fmu;
use crate::output::export::{c, dot, python};
use crate::sim::Options;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    /// The controller, as one C99 file
    C,
    /// The controller, as a co-simulation FMU
    Fmu,
    /// The plant and the logic, as a module for SciPy
    Python,
    /// The modes and switches, for Graphviz
    Dot,
}

#[derive(clap::Args)]
pub struct Export {
    #[arg(value_enum)]
    format: Format,
    #[command(flatten)]
    model: ModelArgs,
    /// Guards for the free switches; a controller cannot do without
    #[arg(long, value_name = "FILE", required_if_eq_any([("format", "c"), ("format", "fmu")]))]
    logic: Option<PathBuf>,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Use single precision throughout the C
    #[arg(long)]
    float: bool,
    /// The mode to take once a sensor has failed, or `none`; with parts, one for each [default: that of `init`]
    #[arg(long, value_name = "MODE")]
    fail_safe: Vec<String>,
    /// How long the last good reading stands in for a failed one [default: 60 s, or less on a fast plant]
    #[arg(long, value_name = "T", allow_hyphen_values = true)]
    grace: Option<String>,
    /// A reading outside this range has failed, as in p=0.5..10 [default: far outside its state's range]
    #[arg(long, value_name = "NAME=LOW..HIGH", value_parser = valid_range)]
    valid: Vec<(String, (f64, f64))>,
    /// The plant takes the given switches into these modes by itself
    #[arg(long, value_name = "MODES")]
    by_plant: Vec<String>,
    /// The plant takes the given switches into these modes only when the controller says so
    #[arg(long, value_name = "MODES")]
    by_controller: Vec<String>,
    /// The version of the FMI standard [default: 2]
    #[arg(long, value_name = "2|3", value_parser = clap::value_parser!(u8).range(2..=3))]
    fmi: Option<u8>,
    #[command(flatten)]
    run: RunArgs,
}

fn valid_range(text: &str) -> Result<(String, (f64, f64)), &'static str> {
    let parsed = text.split_once('=').and_then(|(name, range)| {
        let end = |text: &str| {
            text.trim().parse().ok().filter(|it: &f32| it.is_finite()).and(text.trim().parse().ok())
        };
        let (low, high) = range.split_once("..")?;
        Some((name.trim().to_owned(), (end(low)?, end(high)?)))
    });
    parsed
        .filter(|(_, (low, high))| low < high)
        .ok_or("expected a range in the reading's own unit, such as p=0.5..10")
}

impl Export {
    fn check_flags(&self, path: Option<&Path>) -> Result<(), Failure> {
        use Format::*;
        let controllers = (&[C, Fmu][..], "`export c` and `export fmu`");
        let flags = [
            (
                "--sample-time",
                self.run.sample_time.is_some(),
                (&[C, Fmu, Python][..], "`export c`, `export fmu` and `export python`"),
            ),
            ("--fail-safe", !self.fail_safe.is_empty(), controllers),
            ("--grace", self.grace.is_some(), controllers),
            ("--valid", !self.valid.is_empty(), controllers),
            ("--by-plant", !self.by_plant.is_empty(), controllers),
            ("--by-controller", !self.by_controller.is_empty(), controllers),
            ("--float", self.float, (&[C], "`export c`")),
            ("--fmi", self.fmi.is_some(), (&[Fmu], "`export fmu`")),
        ];
        match flags
            .into_iter()
            .find(|(_, is_given, fits)| *is_given && !fits.0.contains(&self.format))
        {
            Some((flag, _, fits)) => {
                Err(Failure::usage(format!("{flag} applies only to {}", fits.1)))
            }
            None if path.is_none() && self.format == Fmu => {
                Err(Failure::usage("`export fmu` needs -o FILE.fmu"))
            }
            None => Ok(()),
        }
    }

    fn path(&self) -> Option<&Path> {
        self.output.as_deref().filter(|path| !is_standard_stream(path))
    }

    pub fn run(&self, console: &mut Console) -> Result<Status, Failure> {
        self.check_flags(self.path())?;
        let model = self.model.load(console)?;
        let logic = console.load_logic(&model, self.logic.as_deref())?;
        let options = self.run.options(&self.model, &model)?;
        let file = self.path().map(|path| console.files.create_export(path)).transpose()?;
        let provenance = provenance(console, &model);
        let text = match (self.format, logic.as_ref()) {
            (Format::C | Format::Fmu, Some(logic)) => {
                return self.controller(&model, logic, &options, file, console);
            }
            (Format::C | Format::Fmu, None) => {
                return Err(Failure::usage("a controller needs --logic FILE"));
            }
            (Format::Python, logic) => {
                console.note(advice::missing_logic(&model, logic));
                python::write(&model, logic, options.sample_time_of(&model), &provenance)
            }
            (Format::Dot, logic) => dot::write(&model, logic, &provenance),
        };
        write_text(&text, file, console).map(|()| Status::Good)
    }

    fn controller(
        &self,
        model: &Model,
        logic: &Logic,
        options: &Options,
        file: Option<Output>,
        console: &mut Console,
    ) -> Result<Status, Failure> {
        let installation = Installation {
            sample_time: options.sample_time_of(model),
            is_delayed: self.format == Format::Fmu,
            by_plant: names(&self.by_plant),
            by_controller: names(&self.by_controller),
            valid: self.valid.clone(),
        };
        let grace =
            self.grace.as_deref().map(|text| duration(model, "--grace", text)).transpose()?;
        let controller = Controller::new(model, logic, &installation)?;
        let trial = Trial::new(&controller, options);
        let fail_safe = FailSafe::new(&controller, &names(&self.fail_safe), grace, trial.cycle)?;
        console.note(controller.warnings.clone());
        let coarse = c::warn_of_single_precision(&controller).filter(|_| self.float);
        coarse
            .into_iter()
            .chain(fail_safe.warn_of_running_modes(model))
            .chain(fail_safe.warn_of_traps(&controller))
            .for_each(|it| console.note(it));

        let findings = match trial.run()? {
            Ok(findings) => findings,
            Err(refusal) => {
                console.note(refusal);
                console.result(&serde_json::json!({}), String::new)?;
                return Ok(Status::BadNews);
            }
        };
        console.note(advice(&findings, trial.remedies()));
        let settings =
            c::Settings { is_single: self.float, fail_safe: &fail_safe, findings: &findings };
        let code = c::write(&controller, &settings, &provenance(console, model));
        match file {
            Some(file) if self.format == Format::Fmu => self.write_fmu(
                &Fmu::new(&controller, code, &settings, self.fmi.unwrap_or(2)),
                file,
                console,
            )?,
            file => write_text(&code, file, console)?,
        }
        Ok(Status::good_if(findings.is_safe() && findings.trial.is_ok()))
    }

    fn write_fmu(&self, fmu: &Fmu, mut file: Output, console: &mut Console) -> Result<(), Failure> {
        let binary = super::compiler::binary(fmu).map_err(|it| console.note(it)).ok();
        let written = fmu.archive(binary.as_ref()).and_then(|it| file.writer.write_all(&it));
        file.commit(written)?;
        let (file, binary) = (
            self.path().map(Path::to_string_lossy),
            binary.map(|it| fmu.binary_path(&it.platform)),
        );
        console.result(&serde_json::json!({ "file": file, "binary": binary }), String::new)
    }
}

fn write_text(text: &str, file: Option<Output>, console: &mut Console) -> Result<(), Failure> {
    let printed = if file.is_some() { "" } else { text };
    file.map_or(Ok(()), |file| file.write(text))?;
    console.result(&serde_json::json!({ "text": text }), || printed.into())
}

/// What the findings give the user to read.
fn advice(findings: &Findings, remedies: Vec<String>) -> Diagnostics {
    let mut all = advice::about_closed_loop(&findings.trial);
    all.extend(findings.warning.clone());
    if let Some(proof) = findings.proof.as_ref().ok().filter(|_| !findings.is_safe()) {
        all.push(Diagnostic::error("unsafe", format!("in one run, {}", proof.reason)));
    }
    if findings.tick.is_some() && !findings.is_safe() {
        let message = "the controller is not safe as it is exported, and its file says so";
        let hint =
            "`hybc synth` keeps the room that a sample time needs, if it is given the same one";
        all.push(Diagnostic::error("unsafe-export", message).hints(remedies).hint(hint));
    }
    all
}
