//! `hybc verify`.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::args::{ModelArgs, RobustArgs, RunArgs};
use super::console::{Console, Failure, Status};
use super::invocation::provenance;
use super::progress::Bar;
use super::replay::CounterexampleArgs;
use super::report::ReportArgs;
use super::synth::seconds;
use crate::output::report::{Report, Subject};
use crate::output::{advice, verification};
use crate::verify::{Verdict, VerifyOptions, verify};

#[derive(clap::Args)]
pub struct Verify {
    #[command(flatten)]
    model: ModelArgs,
    /// Guards for the free switches; without it they are never taken
    #[arg(long, value_name = "FILE")]
    logic: Option<PathBuf>,
    /// Keep trying for up to this long [default: a fixed amount of work, some 10 s]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    time_limit: Option<Duration>,
    #[command(flatten)]
    run: RunArgs,
    #[command(flatten)]
    robust: RobustArgs,
    #[command(flatten)]
    counterexample: CounterexampleArgs,
    #[command(flatten)]
    report: ReportArgs,
}

impl Verify {
    pub fn run(&self, console: &mut Console) -> Result<Status, Failure> {
        let model = self.model.load(console)?;
        let logic = console.load_logic(&model, self.logic.as_deref())?;
        let mut options = VerifyOptions { time_limit: self.time_limit, ..VerifyOptions::default() };
        options.run = self.run.options(&self.model, &model)?;
        options.run.robust = self.robust.robust;
        console.note(advice::missing_logic(&model, logic.as_ref()));
        let pages = self.report.open(console, None)?;
        let failure = self.counterexample.open(console, &self.report.paths())?;

        options.interrupt = console.interrupt();
        let bar = Bar::new("Ctrl-C gives up", console);
        let shown = bar.clone();
        options.progress = Some(Arc::new(move |done| shown.show("proving", done)));
        let found = verify(&model, logic.as_ref(), &options);
        bar.clear();
        let found = found?;

        failure.write(found.counterexample.as_ref())?;
        let report = Report {
            model: &model,
            logic: logic.as_ref(),
            subject: Subject::Verification,
            verification: Some(&found),
            evidence: verification::text(&found),
            comparison: None,
            provenance: provenance(console, &model)
                .with_logic(self.logic.as_deref(), logic.as_ref()),
        };
        pages.write(&report, &options.run, console)?;
        console.result(&found, || report.evidence)?;
        Ok(Status::good_if(found.verdict == Verdict::Proved))
    }
}
