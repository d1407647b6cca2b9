//! `hybc export`.

use std::path::{Path, PathBuf};

use super::args::{ModelArgs, RunArgs};
use super::console::{Console, Failure, Status};
use super::files::is_standard_stream;
use super::invocation::provenance;
use crate::diagnostic::Diagnostic;
use crate::model::{Logic, Model};
use crate::number::{count, significant};
use crate::output::export::sampled::Controller;
use crate::output::export::{c, dot, python};
use crate::output::provenance::Provenance;
use crate::output::{advice, verification};
use crate::sim::{ClosedLoop, Options};
use crate::verify::{Verdict, VerifyOptions, verify};

/// Random starts from which a sampled controller is tried; `hybc eval` tries more.
const TRIAL_STARTS: usize = 20;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    /// The controller, as one C99 file
    C,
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
    /// Guards for the free switches; C cannot do without
    #[arg(long, value_name = "FILE", required_if_eq("format", "c"))]
    logic: Option<PathBuf>,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    run: RunArgs,
}

impl Export {
    pub fn run(&self, console: &mut Console) -> Result<Status, Failure> {
        if self.run.sample_time.is_some() && self.format != Format::C {
            return Err(Failure::usage("--sample-time applies only to `export c`"));
        }
        let model = self.model.load(console)?;
        let logic = console.load_logic(&model, self.logic.as_deref())?;
        let options = self.run.options(&self.model, &model)?;
        let path = self.output.as_deref().filter(|path| !is_standard_stream(path));
        let file = path.map(|path: &Path| console.files.create(path)).transpose()?;
        let provenance = provenance(&model);
        let (text, status) = match (self.format, &logic) {
            (Format::C, Some(logic)) => controller(&model, logic, &options, &provenance, console)?,
            (Format::C, None) => return Err(Failure::usage("`export c` needs --logic FILE")),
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
}

/// The C file, and whether it did well when tried.
fn controller(
    model: &Model,
    logic: &Logic,
    options: &Options,
    provenance: &Provenance,
    console: &mut Console,
) -> Result<(String, Status), Failure> {
    let controller = Controller::new(model, logic)?;
    console.note(controller.warnings.clone());
    let mut timing = c::Timing { sample_time: options.sample_time, ..c::Timing::default() };
    check_windows(&controller, logic, options, &mut timing, console)?;
    // The simulator knows no crossings, so with samples it would be trying some other controller.
    let sample_time = options.sample_time.filter(|_| controller.gaps.is_empty());
    let mut status = Status::Good;
    if model.objective.is_some() {
        let options = Options { samples: TRIAL_STARTS, sample_time, ..options.clone() };
        let trial = crate::sim::evaluate(model, Some(logic), &options)?;
        console.note(advice::about_closed_loop(&trial));
        status = Status::good_if(trial.is_ok());
        timing.findings.push(finding(model, &trial, sample_time));
        timing.findings.extend(crate::output::uncertainty::worst_case(&trial));
    }
    if model.objective.is_none() || sample_time.is_none() {
        timing.findings.push("Its cost and safety when sampled were not measured.".into());
    }
    let run = Options { sample_time, ..options.clone() };
    let proof =
        verify(model, Some(logic), &VerifyOptions { run, is_brief: true, ..Default::default() })?;
    timing.findings.push(match proof.verdict {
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
    Ok((c::write(&controller, &timing, provenance), status))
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
    timing: &mut c::Timing,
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
    timing.longest_tick = Some(window);
    Ok(())
}
