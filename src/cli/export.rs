//! `hybc export`.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::args::{ModelArgs, RunArgs};
use super::console::{Console, Failure, Status};
use super::data::names;
use super::files::is_standard_stream;
use super::invocation::provenance;
use crate::diagnostic::Diagnostic;
use crate::model::{Logic, Model};
use crate::number::{count, significant};
use crate::output::export::fmu::Fmu;
use crate::output::export::sampled::Controller;
use crate::output::export::{c, dot, fail_safe, python};
use crate::output::{advice, verification};
use crate::sim::{ClosedLoop, Options};
use crate::verify::{Verdict, VerifyOptions, verify};

/// Random starts from which a sampled controller is tried; `hybc eval` tries more.
const TRIAL_STARTS: usize = 20;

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
    /// The mode to take while a reading is not a finite number; with parts, one for each
    #[arg(long, value_name = "MODE")]
    fail_safe: Vec<String>,
    /// The version of the FMI standard [default: 2]
    #[arg(long, value_name = "2|3", value_parser = clap::value_parser!(u8).range(2..=3))]
    fmi: Option<u8>,
    #[command(flatten)]
    run: RunArgs,
}

impl Export {
    fn check_flags(&self, path: Option<&Path>) -> Result<(), Failure> {
        let is_controller = matches!(self.format, Format::C | Format::Fmu);
        let misuses = [
            (
                self.run.sample_time.is_some() && !is_controller,
                "--sample-time applies only to `export c` and `export fmu`",
            ),
            (
                !self.fail_safe.is_empty() && !is_controller,
                "--fail-safe applies only to `export c` and `export fmu`",
            ),
            (self.float && self.format != Format::C, "--float applies only to `export c`"),
            (
                self.fmi.is_some() && self.format != Format::Fmu,
                "--fmi applies only to `export fmu`",
            ),
            (path.is_none() && self.format == Format::Fmu, "`export fmu` needs -o FILE.fmu"),
        ];
        misuses.into_iter().find(|it| it.0).map_or(Ok(()), |it| Err(Failure::usage(it.1)))
    }

    pub fn run(&self, console: &mut Console) -> Result<Status, Failure> {
        let path = self.output.as_deref().filter(|path| !is_standard_stream(path));
        self.check_flags(path)?;
        let model = self.model.load(console)?;
        let logic = console.load_logic(&model, self.logic.as_deref())?;
        let options = self.run.options(&self.model, &model)?;
        let file = path.map(|path: &Path| console.files.create(path)).transpose()?;
        let provenance = provenance(console, &model);
        let (text, status) = match (self.format, &logic) {
            (Format::C | Format::Fmu, Some(logic)) => {
                let controller = Controller::new(&model, logic)?;
                let mut settings = self.settings(&controller, &options, console)?;
                let status = try_out(&controller, logic, &options, &mut settings, console)?;
                let code = c::write(&controller, &settings, &provenance);
                if self.format == Format::Fmu {
                    let fmu =
                        Fmu::new(&controller, code, options.sample_time, self.fmi.unwrap_or(2));
                    let binary = super::compiler::binary(&fmu).map_err(|it| console.note(it)).ok();
                    if let Some(mut file) = file {
                        let written = fmu
                            .archive(binary.as_deref())
                            .and_then(|it| file.writer.write_all(&it));
                        file.commit(written)?;
                    }
                    let binary = binary.and(fmu.binary_path());
                    console.result(&serde_json::json!({ "file": path.map(Path::to_string_lossy), "binary": binary }), String::new)?;
                    return Ok(status);
                }
                (code, status)
            }
            (Format::C | Format::Fmu, None) => {
                return Err(Failure::usage("a controller needs --logic FILE"));
            }
            (Format::Python, logic) => {
                console.note(advice::missing_logic(&model, logic.as_ref()));
                (python::write(&model, logic.as_ref(), &provenance), Status::Good)
            }
            (Format::Dot, logic) => (dot::write(&model, logic.as_ref(), &provenance), Status::Good),
        };
        file.map_or(Ok(()), |file| file.write(&text))?;
        let printed = || if path.is_some() { String::new() } else { text.clone() };
        console.result(&serde_json::json!({ "text": text }), printed)?;
        Ok(status)
    }

    fn settings(
        &self,
        controller: &Controller,
        options: &Options,
        console: &mut Console,
    ) -> Result<c::Settings, Failure> {
        let fail_safe = fail_safe::modes(controller.model, &names(&self.fail_safe))?;
        console.note(controller.warnings.clone());
        let coarse = controller.warn_of_single_precision().filter(|_| self.float);
        coarse
            .into_iter()
            .chain(fail_safe::warn_of_traps(controller, &fail_safe))
            .for_each(|it| console.note(it));
        Ok(c::Settings {
            sample_time: options.sample_time,
            is_single: self.float,
            fail_safe,
            ..c::Settings::default()
        })
    }
}

/// Notes in `settings` how the controller did in simulation and in a brief proof.
fn try_out(
    controller: &Controller,
    logic: &Logic,
    options: &Options,
    settings: &mut c::Settings,
    console: &mut Console,
) -> Result<Status, Failure> {
    let model = controller.model;
    check_windows(controller, logic, options, settings, console)?;
    // The simulator knows no crossings, so with samples it would be trying some other controller.
    let sample_time = options.sample_time.filter(|_| controller.gaps.is_empty());
    let mut status = Status::Good;
    if model.objective.is_some() {
        let options = Options { samples: TRIAL_STARTS, sample_time, ..options.clone() };
        let trial = crate::sim::evaluate(model, Some(logic), &options)?;
        console.note(advice::about_closed_loop(&trial));
        status = Status::good_if(trial.is_ok());
        settings.findings.push(finding(model, &trial, sample_time));
        settings.findings.extend(crate::output::uncertainty::worst_case(&trial));
    }
    if model.objective.is_none() || sample_time.is_none() {
        settings.findings.push("Its cost and safety when sampled were not measured.".into());
    }
    let run = Options { sample_time, ..options.clone() };
    let proof =
        verify(model, Some(logic), &VerifyOptions { run, is_brief: true, ..Default::default() })?;
    settings.findings.push(match proof.verdict {
        Verdict::Proved => verification::sentence(&proof),
        Verdict::Violated => format!("UNSAFE: {}.", proof.reason),
        Verdict::Unknown => "Not proven safe in a brief try; `hybc verify` tries harder.".into(),
    });
    if proof.verdict == Verdict::Violated && status == Status::Good {
        let hint = "`hybc verify` shows the run";
        console
            .note(Diagnostic::error("unsafe", format!("in one run, {}", proof.reason)).hint(hint));
        status = Status::BadNews;
    }
    Ok(status)
}

fn finding(model: &Model, trial: &ClosedLoop, sample_time: Option<f64>) -> String {
    let how = match sample_time {
        Some(dt) => format!("with dt = {}", model.time_text(dt)),
        None => "with no delay".into(),
    };
    let starts = count(trial.samples, "start", "starts");
    match trial.failures {
        _ if trial.is_ok() => {
            let cost = model.cost_text(trial.mean_cost);
            format!("Simulated {how} from {starts}: none failed; mean cost {cost}.")
        }
        0 => format!("WARNING: simulated {how}, its cost is not finite."),
        failed => format!("UNSAFE: simulated {how}, {failed} of {starts} failed."),
    }
}

/// Refuses a guard that comes and goes between ticks, or else notes how short a tick must be.
fn check_windows(
    controller: &Controller,
    logic: &Logic,
    options: &Options,
    settings: &mut c::Settings,
    console: &mut Console,
) -> Result<(), Failure> {
    let model = controller.model;
    let conditions = (&controller.graph, &controller.levels[..]);
    let windows = crate::sim::guard_windows(model, logic, conditions, options);
    let guards = controller.rules.iter().filter_map(|rule| Some((windows[rule.guard?], rule)));
    let Some((window, rule)) = guards.min_by(|a, b| a.0.total_cmp(&b.0)) else { return Ok(()) };
    if window.is_infinite() {
        return Ok(());
    }
    // Two digits, and never rounded up past what was measured.
    let window: f64 = significant(0.95 * window, 2).parse().unwrap_or(window);
    let lasts = match window {
        0.0 => "an instant".into(),
        _ => format!("as little as {}", model.time_text(window)),
    };
    let message = format!("`{}` holds for {lasts}, so a tick can miss it", rule.text);
    let widen = "widen the guard, or synthesize it with --sample-time";
    if window <= 0.0 || options.sample_time.is_some_and(|dt| dt > window) {
        let hint = if window > 0.0 { format!("sample faster, {widen}") } else { widen.into() };
        return Err(Diagnostic::error("missed-guard", message).hint(hint).into());
    }
    if options.sample_time.is_none() {
        let hint = "keep dt below that; --sample-time DT checks it, and tries the controller";
        console.note(Diagnostic::warning("brief-guard", message).hint(hint));
    }
    settings.longest_tick = Some(window);
    Ok(())
}
