//! `hybc eval`.

use std::path::PathBuf;

use super::args::{ModelArgs, RobustArgs, RunArgs};
use super::console::{Console, Failure, Status};
use super::data::{DataArgs, Driven};
use super::invocation::provenance;
use super::replay::CounterexampleArgs;
use super::report::ReportArgs;
use crate::data::record::Use;
use crate::output::report::{Report, Subject};
use crate::output::{advice, data, text, uncertainty};
use crate::sim::{Options, Start, simulate_run};

#[derive(clap::Args)]
#[command(mut_arg("data", |it| it.conflicts_with_all(["robust", "counterexample"])))]
pub struct Eval {
    #[command(flatten)]
    model: ModelArgs,
    /// Guards for the free switches; without it they are never taken
    #[arg(long, value_name = "FILE")]
    logic: Option<PathBuf>,
    /// Random starts to try, besides the corners of `init`
    #[arg(long, value_name = "N", default_value_t = Options::default().samples)]
    samples: usize,
    #[command(flatten)]
    data: DataArgs,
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
    fn replay(
        &self,
        Driven { model, record, history }: &Driven,
        console: &mut Console,
    ) -> Result<Status, Failure> {
        let logic = console.load_logic(model, self.logic.as_deref())?;
        let options = Options { samples: self.samples, ..self.run.options(&self.model, model)? };
        console.note(advice::missing_logic(model, logic.as_ref()));
        let pages = self.report.open(console, None)?;
        let replay = crate::data::replay::replay(
            model,
            logic.as_ref(),
            history,
            (0.0, history.span),
            &options,
        )?;
        console.note(data::failure(&replay, "on the record"));
        let evidence = data::summary(&record.summary) + &data::replay(model, &replay);
        if self.report.paths() != [None, None] {
            let begun =
                history.stretch(model, Start::middle(model), (0.0, history.span), options.seed);
            let run = simulate_run(
                model,
                logic.as_ref(),
                &begun,
                history.span,
                &options,
                0,
                (None, None),
            )?;
            let report = Report {
                model,
                logic: logic.as_ref(),
                subject: Subject::Simulation(&run),
                evidence: evidence.clone(),
                verification: None,
                comparison: None,
                provenance: provenance(console, model)
                    .with_logic(self.logic.as_deref(), logic.as_ref()),
            };
            pages.write(&report, &options, console)?;
        }
        console.result(
            &serde_json::json!({ "closed_loop": replay, "data": record.summary }),
            || evidence,
        )?;
        Ok(Status::good_if(replay.is_ok()))
    }

    pub fn run(&self, console: &mut Console) -> Result<Status, Failure> {
        let model = self.model.load(console)?;
        if let Some(driven) = self.data.load(&self.model, &model, (Use::Replay, &[]), console)? {
            return self.replay(&driven, console);
        }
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
                + &String::from_iter(tolerance.iter().map(|it| uncertainty::tolerance(&model, it))),
            verification: None,
            comparison: None,
            provenance: provenance(console, &model)
                .with_logic(self.logic.as_deref(), logic.as_ref()),
        };
        pages.write(&report, &options, console)?;
        let fields = serde_json::json!({ "closed_loop": closed_loop, "tolerates": tolerance.map(|it| it.share) });
        console.result(&fields, || report.evidence)?;
        Ok(Status::good_if(closed_loop.is_ok()))
    }
}
