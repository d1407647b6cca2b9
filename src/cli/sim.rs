//! `hybc sim`.

use std::ops::ControlFlow;
use std::path::PathBuf;

use super::args::{ModelArgs, RunArgs, duration, interval};
use super::console::{Console, Failure, Status};
use super::data::{DataArgs, Driven};
use super::files::is_standard_stream;
use super::invocation::provenance;
use super::replay;
use super::report::ReportArgs;
use crate::data::record::Use;
use crate::diagnostic::Diagnostic;
use crate::output::report::{Report, Subject};
use crate::output::{advice, csv, data, text};
use crate::sim::{OnRow, Outcome, Simulation, seeded_run, simulate_run, substream};
use crate::source::Source;

#[derive(clap::Args)]
pub struct Sim {
    #[command(flatten)]
    model: ModelArgs,
    /// Guards for the free switches; without it they are never taken
    #[arg(long, value_name = "FILE")]
    logic: Option<PathBuf>,
    /// When to stop, as in 100 or '2[h]'
    #[arg(long, value_name = "T", allow_hyphen_values = true, required_unless_present_any = ["replay", "data"])]
    until: Option<String>,
    /// Repeat the run that --counterexample wrote, under its own logic unless --logic is given
    #[arg(long, value_name = "FILE", conflicts_with_all = ["from", "data"])]
    replay: Option<PathBuf>,
    /// Write the trajectory, with exact rows at the switches; - is standard output
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Put the other rows of the CSV on a regular grid
    #[arg(long, value_name = "DT", requires = "csv", allow_hyphen_values = true)]
    every: Option<String>,
    /// Stop after this many integration steps
    #[arg(long, value_name = "N", default_value_t = crate::sim::Options::default().max_steps)]
    max_steps: u64,
    #[command(flatten)]
    data: DataArgs,
    #[command(flatten)]
    run: RunArgs,
    #[command(flatten)]
    report: ReportArgs,
}

/// The JSON result.
#[derive(serde::Serialize)]
struct Fields<'a> {
    #[serde(flatten)]
    run: data::WithData<'a, Simulation>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cost: Option<f64>,
}

impl Sim {
    pub fn run(&self, console: &mut Console) -> Result<Status, Failure> {
        let is_csv_printed = self.csv.as_deref().is_some_and(is_standard_stream);
        if is_csv_printed && console.is_json {
            return Err(Failure::usage("--json and --csv - cannot share standard output"));
        }
        let mut model = self.model.load(console)?;
        let driven = self.data.load(&self.model, &model, (Use::Replay, &[]), console)?;
        driven.iter().for_each(|it| model = it.model.clone());
        let mut logic = console.load_logic(&model, self.logic.as_deref())?;
        let mut options = self.run.options(&self.model, &model)?;
        options.max_steps = self.max_steps;
        let until =
            self.until.as_deref().map(|text| duration(&model, "--until", text)).transpose()?;
        let every = interval(&model, "--every", self.every.as_deref())?;
        let recording =
            self.replay.as_deref().map(|path| replay::read(path, console)).transpose()?;
        let mut begun = seeded_run(&model, options.seed);
        if let Some(Driven { history, .. }) = &driven {
            history.begin(&model, &mut begun.0, 0.0);
            begun.1 = history.whole(substream(options.seed, 0));
        }
        if let Some(run) = &recording {
            if let (None, Some(text)) = (&logic, &run.logic) {
                let name =
                    self.replay.as_ref().map(|path| path.display().to_string()).unwrap_or_default();
                let misfit = Diagnostic::error(
                    "bad-replay",
                    format!("the logic in {name} does not fit this model"),
                )
                .hint("replay it on the model that it was found on, with the same --set");
                let compiled =
                    model.compile_logic(&Source::new(name, text.as_str()), &console.files);
                logic = Some(compiled.map_err(|_| misfit)?.0);
            }
            if run.has_rate_errors() {
                (model, logic) = crate::sim::with_rate_errors(&model, logic.as_ref());
            }
            (begun, options.sample_time) =
                (run.replay(&model)?, options.sample_time.or(run.sample_time));
        }
        // A little past the failure, which rounding may put off.
        let failure = recording.map(|recording| recording.time);
        let until = until.or(failure.map(|time| 1.01 * time + f64::MIN_POSITIVE)).unwrap_or(0.0);
        let span = driven.as_ref().map(|it| it.history.span);
        let until =
            span.map_or(until, |span| if self.until.is_some() { until.min(span) } else { span });
        console.note(advice::missing_logic(&model, logic.as_ref()));
        let pages = self.report.open(console, self.csv.as_deref())?;

        let listed = if console.is_json { usize::MAX } else { text::LISTED_SWITCHES };
        let run = |on_row: Option<OnRow>| {
            simulate_run(&model, logic.as_ref(), &begun, until, &options, listed, (every, on_row))
        };
        let simulation = match &self.csv {
            None => run(None)?,
            Some(path) => {
                let mut output = console.files.create(path)?;
                let mut written = csv::trajectory_header(&mut output.writer, &model);
                let simulation = run(Some(&mut |row| {
                    if written.is_ok() {
                        written = csv::trajectory_row(&mut output.writer, &model, row);
                    }
                    if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
                }))?;
                let was_cut_off = written.is_err();
                output.commit(written)?;
                if was_cut_off {
                    return Ok(Status::Good);
                }
                simulation
            }
        };
        console.note(advice::about_simulation(&simulation));
        if let Some(time) =
            failure.filter(|&time| simulation.outcome == Outcome::Ok && until > time)
        {
            let message = format!(
                "the recorded run failed at time {}, and this one does not",
                model.time_text(time)
            );
            console.note(Diagnostic::warning("not-repeated", message).hint(
                "a changed logic, model or --set explains that; `hybc eval` seeks other failures",
            ));
        }
        let summary = driven.as_ref().map(|it| &it.record.summary);
        let objective = model
            .objective
            .as_ref()
            .filter(|_| summary.is_some() && simulation.outcome == Outcome::Ok);
        let cost = objective.map(|it| it.cost(simulation.end.meters.as_slice()));
        let report = Report {
            model: &model,
            logic: logic.as_ref(),
            subject: Subject::Simulation(&simulation),
            evidence: summary.map_or(String::new(), data::summary)
                + &text::simulation(&model, &simulation)
                + &cost.map_or(String::new(), |it| {
                    format!("Cost over this span: {}\n", model.cost_text(it))
                }),
            verification: None,
            comparison: None,
            provenance: provenance(console, &model)
                .with_logic(self.logic.as_deref(), logic.as_ref()),
        };
        pages.write(&report, &options, console)?;
        if !is_csv_printed {
            console.result(
                &Fields { run: data::WithData { result: &simulation, data: summary }, cost },
                || report.evidence,
            )?;
        }
        Ok(Status::good_if(simulation.outcome == Outcome::Ok))
    }
}
