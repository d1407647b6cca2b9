//! `hybc eval`.

use std::path::PathBuf;

use super::args::{ModelArgs, RobustArgs, RunArgs};
use super::console::{Console, Failure, Status};
use super::invocation::provenance;
use super::replay::CounterexampleArgs;
use super::report::ReportArgs;
use crate::output::report::{Report, Subject};
use crate::output::{advice, text, uncertainty};

#[derive(clap::Args)]
pub struct Eval {
    #[command(flatten)]
    model: ModelArgs,
    /// Guards for the free switches; without it they are never taken
    #[arg(long, value_name = "FILE")]
    logic: Option<PathBuf>,
    /// Random starts to try, besides the corners of `init`
    #[arg(long, value_name = "N", default_value_t = crate::sim::Options::default().samples)]
    samples: usize,
    #[command(flatten)]
    run: RunArgs,
    #[command(flatten)]
    robust: RobustArgs,
    #[command(flatten)]
    counterexample: CounterexampleArgs,
    #[command(flatten)]
    report: ReportArgs,
}

impl Eval {
    pub fn run(&self, console: &mut Console) -> Result<Status, Failure> {
        let model = self.model.load(console)?;
        let logic = console.load_logic(&model, self.logic.as_deref())?;
        let mut options = self.run.options(&self.model, &model)?;
        (options.samples, options.robust) = (self.samples, self.robust.robust);
        console.note(advice::missing_logic(&model, logic.as_ref()));
        let pages = self.report.open(console, None)?;
        let failure = self.counterexample.open(console, &self.report.paths())?;
        let closed_loop = crate::sim::evaluate(&model, logic.as_ref(), &options)?;
        console.note(advice::about_closed_loop(&closed_loop));
        failure.write(closed_loop.counterexample.as_ref())?;
        let tolerance =
            closed_loop.is_ok().then(|| crate::sim::tolerance(&model, logic.as_ref(), &options));
        let tolerance = tolerance.transpose()?.flatten();
        tolerance.iter().filter_map(uncertainty::fragile).for_each(|warning| console.note(warning));
        let report = Report {
            model: &model,
            logic: logic.as_ref(),
            subject: Subject::ClosedLoop(&closed_loop),
            evidence: text::closed_loop(&model, &closed_loop)
                + &String::from_iter(tolerance.iter().map(uncertainty::tolerance)),
            verification: None,
            comparison: None,
            provenance: provenance(&model).with_logic(self.logic.as_deref(), logic.as_ref()),
        };
        pages.write(&report, &options, console)?;
        let fields = serde_json::json!({ "closed_loop": closed_loop, "tolerates": tolerance.map(|it| it.share) });
        console.result(&fields, || report.evidence)?;
        Ok(Status::good_if(closed_loop.is_ok()))
    }
}
