//! `--report` and `--plot`.

use std::path::{Path, PathBuf};

use super::console::{Console, Failure};
use super::files::{Output, is_standard_stream};
use crate::output::report::{self, Report, Subject, Uncertainty};
use crate::sim::{Behaviour, BehaviourKind, Options, Plant, Spread, Story};
use crate::sorting::Sort;

/// Each takes up to four figures.
const PLOTTED_BEHAVIOURS: usize = 3;

#[derive(clap::Args)]
pub struct ReportArgs {
    /// Write a page with plots, which works offline
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Write the time plot alone
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
}

/// Opened before the work starts, so that a bad path wastes none of it.
pub struct ReportFiles {
    report: Option<Output>,
    plot: Option<Output>,
}

impl ReportArgs {
    pub fn paths(&self) -> [Option<&Path>; 2] {
        [self.report.as_deref(), self.plot.as_deref()]
    }

    /// `other` is a further file that the command writes.
    pub fn open(&self, console: &Console, other: Option<&Path>) -> Result<ReportFiles, Failure> {
        let (report, plot) = (self.report.as_deref(), self.plot.as_deref());
        if let Some(path) = plot.filter(|path| path.extension().is_some_and(is_other_image)) {
            return Err(Failure::usage(format!(
                "--plot writes SVG, so {} would mislead",
                path.display()
            )));
        }
        Ok(ReportFiles {
            report: create(console, "--report", report, &[plot, other])?,
            plot: create(console, "--plot", plot, &[other])?,
        })
    }
}

fn is_other_image(extension: &std::ffi::OsStr) -> bool {
    ["png", "jpg", "jpeg", "pdf", "gif"].iter().any(|other| extension.eq_ignore_ascii_case(other))
}

/// Opens a file that shares neither standard output nor a name with the `others`.
pub fn create(
    console: &Console,
    flag: &str,
    path: Option<&Path>,
    others: &[Option<&Path>],
) -> Result<Option<Output>, Failure> {
    let Some(path) = path else { return Ok(None) };
    if is_standard_stream(path) {
        return Err(Failure::usage(format!("{flag} needs the name of a file")));
    }
    let full = |path: &Path| path.canonicalize().or_else(|_| std::path::absolute(path)).ok();
    if others.iter().flatten().any(|other| full(other) == full(path)) {
        return Err(Failure::usage(format!("two results cannot both go to {}", path.display())));
    }
    console.files.create(path).map(Some)
}

impl ReportFiles {
    pub fn write(
        self,
        report: &Report,
        options: &Options,
        console: &Console,
    ) -> Result<(), Failure> {
        let wanted = match (&self.report, &self.plot) {
            (None, None) => return Ok(()),
            (None, Some(_)) => 1,
            (Some(_), _) => PLOTTED_BEHAVIOURS,
        };
        let (model, logic) = options.judged(report.model, report.logic);
        let report = &Report { model: &model, logic: logic.as_deref(), ..report.clone() };
        let plant = Plant::new(report.model, options.setup(report.model, report.logic)?);
        let refuted = report.verification.and_then(|it| it.counterexample.as_ref());
        let refuted = refuted
            .map(|run| run.replay(report.model).map(|it| (it.0, it.1, run.time)))
            .transpose()?;
        let stories = match report.subject {
            Subject::Verification => {
                Vec::from_iter(refuted.as_ref().map(|run| (None, Story::of_worst_run(&plant, run))))
            }
            Subject::Simulation(run) => vec![(None, Story::of_simulation(&plant, run))],
            Subject::ClosedLoop(result) => {
                (by_interest(&result.behaviours).into_iter().take(wanted))
                    .map(|behaviour| (Some(behaviour), Story::of_behaviour(&plant, behaviour)))
                    .collect()
            }
        };
        let plot = stories.first().map(|it| report::plot(report.model, report.logic, &it.1));
        if let (Some(file), Some(plot)) = (self.plot, plot.or_else(|| report.proven_set())) {
            file.write(&plot)?;
        }
        let Some(file) = self.report else { return Ok(()) };
        let mut more = Uncertainty::default();
        if let Subject::ClosedLoop(result) = report.subject {
            let until = stories.iter().map(|story| story.1.opening.to).fold(0.0, f64::max);
            more.spread =
                (model.is_random() && until > 0.0).then(|| Spread::of(&plant, options.seed, until));
            let worst = result.worst_case.as_ref().and_then(|search| search.run.as_ref());
            more.worst_run = worst.map(|run| Story::of_worst_run(&plant, run));
            more.refuted = refuted.map(|run| Story::of_worst_run(&plant, &run));
        }
        file.write(&report.page(&stories, &more, console.notes()))
    }
}

/// The commonest failure, if there is one; then the commonest endings.
fn by_interest(behaviours: &[Behaviour]) -> Vec<&Behaviour> {
    let mut sorted: Vec<&Behaviour> = behaviours.iter().collect();
    sorted.order_by_key(|behaviour| std::cmp::Reverse(behaviour.starts));
    if let Some(failure) = sorted.iter().position(|b| b.kind == BehaviourKind::Failed) {
        sorted[..=failure].rotate_right(1);
    }
    sorted
}
