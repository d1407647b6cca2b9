//! `hybc synth`, and `hybc tune`, which is the same with the structure given.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::args::{Assignments, ModelArgs, RobustArgs, RunArgs, assignments, split_at_commas};
use super::compare::{CompareArgs, Own};
use super::console::{Console, Failure, Status};
use super::data::DataArgs;
use super::files::is_standard_stream;
use super::invocation::provenance;
use super::progress::Bar;
use super::replay::CounterexampleArgs;
use super::report::ReportArgs;
use crate::certify::Certification;
use crate::data::record::Use;
use crate::deploy::given::warn_of_timers_between_ticks;
use crate::diagnostic::Diagnostics;
use crate::model::Model;
use crate::output::report::{Report, Subject};
use crate::output::{advice, bound, text, uncertainty, verification};
use crate::sim::{Margin, Options};
use crate::synth::{Learner, Method, Progress, Settings, SynthOptions, Synthesis};
use crate::verify::{Verdict, Verification};

/// The flags that speak of the long run, or of its cycles.
const NOT_WITH_DATA: [&str; 13] = [
    "certify",
    "verify",
    "explain",
    "robust",
    "counterexample",
    "report",
    "plot",
    "sequence",
    "max_switches",
    "method",
    "learner",
    "epsilon",
    "delta",
];

/// The flags that choose the form of a logic.
const NOT_WITH_LOGIC: [&str; 6] =
    ["sequence", "max_switches", "method", "learner", "epsilon", "delta"];

#[derive(clap::Args)]
#[command(mut_args = |it| match it.get_id().as_str() {
    "logic" => it.required(true).help("The logic whose numbers are moved: those marked ~, or else each threshold"),
    "simple" => it.hide(true).conflicts_with("logic"),
    name if NOT_WITH_LOGIC.contains(&name) => it.hide(true),
    _ => it,
})]
pub struct Tune {
    #[command(flatten)]
    synth: Synth,
}

#[derive(clap::Args)]
#[command(mut_arg("data", |it| it.conflicts_with_all(NOT_WITH_DATA)))]
pub struct Synth {
    #[command(flatten)]
    model: ModelArgs,
    /// Keep this logic's structure: fill each ?, and tune each number marked ~
    #[arg(long, value_name = "FILE", conflicts_with_all = NOT_WITH_LOGIC)]
    logic: Option<PathBuf>,
    /// Write the logic file, if the logic is safe
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Also prove a lower bound, and search harder while the gap to it is wide
    #[arg(long)]
    certify: bool,
    /// Also prove the logic safe, and repair it until that succeeds
    #[arg(long)]
    verify: bool,
    /// Say on standard error which stages ran, what each found, and how long it took
    #[arg(long)]
    explain: bool,
    #[command(flatten)]
    search: SearchArgs,
    #[command(flatten)]
    data: DataArgs,
    #[command(flatten)]
    compare: CompareArgs,
    #[command(flatten)]
    counterexample: CounterexampleArgs,
    #[command(flatten)]
    report: ReportArgs,
}

/// How to search; none of it is needed for a good answer.
#[derive(clap::Args)]
pub struct SearchArgs {
    /// The most switches in one cycle [default: at least 6]
    #[arg(long, value_name = "K")]
    max_switches: Option<usize>,
    /// Search harder: longer cycles, more guesses and more tuning, from 0 to 4
    #[arg(long, value_name = "N", default_value_t = 0)]
    depth: usize,
    /// Give the shortest logic found that costs at most 2% more than the best
    #[arg(long)]
    simple: bool,
    /// Fix the modes of the cycle, as in OFF,HEAT,OFF
    #[arg(long, value_name = "MODES")]
    sequence: Option<Vec<String>>,
    /// How cycles are found; nelder-mead is the paper's way
    #[arg(long, value_enum, default_value_t = MethodArg::Auto)]
    method: MethodArg,
    /// How guards are learned; perceptron is the paper's way
    #[arg(long, value_enum, default_value_t = LearnerArg::Auto)]
    learner: LearnerArg,
    /// Draw the paper's sample size for this error per guard [default with --delta: 0.1]
    #[arg(long, value_name = "E")]
    epsilon: Option<f64>,
    /// The chance that the paper's guarantee fails [default with --epsilon: 0.05]
    #[arg(long, value_name = "D")]
    delta: Option<f64>,
    /// Keep this much room from each requirement: a number in its own units, or a share such as 5%
    #[arg(long, value_name = "ROOM", value_parser = margin)]
    margin: Option<Margin>,
    /// Return the best validated logic after about this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub time_limit: Option<Duration>,
    /// Random starts to validate from, besides the corners of `init`
    #[arg(long, value_name = "N", default_value_t = Options::default().samples)]
    samples: usize,
    /// Override a setting of the search, as the scoreboard does to see what each is worth
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignments, hide = true)]
    setting: Vec<Assignments>,
    #[command(flatten)]
    pub run: RunArgs,
    #[command(flatten)]
    robust: RobustArgs,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum MethodArg {
    Auto,
    NelderMead,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum LearnerArg {
    Auto,
    Perceptron,
}

fn margin(text: &str) -> Result<Margin, String> {
    let number = |text: &str| {
        text.trim()
            .parse::<f64>()
            .map_err(|_| "expected a number such as 0.2, or a share such as 5%".to_string())
    };
    match text.strip_suffix('%') {
        Some(percent) => number(percent).map(|percent| Margin::Share(percent / 100.0)),
        None => number(text).map(Margin::Absolute),
    }
}

pub fn seconds(text: &str) -> Result<Duration, String> {
    text.parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or("expected a number of seconds".into())
}

impl SearchArgs {
    fn settings(&self) -> Result<Settings, Failure> {
        let entry = |(name, value): &(String, String)| {
            (name.clone(), value.parse::<f64>().ok().filter(|&it| it >= 0.0).into())
        };
        let all = self.setting.iter().flat_map(|list| &list.0).map(entry);
        serde_json::from_value(serde_json::Value::Object(all.collect()))
            .map_err(|it| Failure::usage(format!("--setting: {it}")))
    }

    pub fn options(&self, shared: &ModelArgs, model: &Model) -> Result<SynthOptions, Failure> {
        Ok(SynthOptions {
            run: Options {
                samples: self.samples,
                robust: self.robust.robust,
                ..self.run.options(shared, model)?
            },
            max_switches: self.max_switches,
            sequence: self.sequence.as_ref().map(|names| {
                names
                    .iter()
                    .flat_map(|it| split_at_commas(it))
                    .map(|name| name.trim().into())
                    .collect()
            }),
            method: match self.method {
                MethodArg::Auto => Method::Auto,
                MethodArg::NelderMead => Method::NelderMead,
            },
            learner: match self.learner {
                LearnerArg::Auto => Learner::Auto,
                LearnerArg::Perceptron => Learner::Perceptron,
            },
            pac: self
                .epsilon
                .or(self.delta)
                .map(|_| (self.epsilon.unwrap_or(0.1), self.delta.unwrap_or(0.05))),
            margin: self.margin,
            depth: self.depth,
            simple: self.simple,
            time_limit: self.time_limit,
            settings: self.settings()?,
            ..SynthOptions::default()
        })
    }
}

/// The JSON result.
#[derive(serde::Serialize)]
struct Fields<'a> {
    #[serde(flatten)]
    synthesis: &'a Synthesis,
    #[serde(flatten)]
    certification: Option<Certification>,
    #[serde(skip_serializing_if = "Option::is_none")]
    verification: Option<&'a Verification>,
    #[serde(skip_serializing_if = "Option::is_none")]
    compare: Option<&'a crate::output::comparison::Comparison>,
}

type Found = (Synthesis, Option<Certification>, Option<Verification>);

impl Tune {
    pub fn run(&self, console: &mut Console) -> Result<Status, Failure> {
        self.synth.run_as(true, console)
    }
}

impl Synth {
    /// To `tune`, a `?` is an error, and a logic with no `~` stands for one with all its thresholds marked.
    fn sketch(
        &self,
        model: &Model,
        is_tuning: bool,
        console: &mut Console,
    ) -> Result<Option<Own>, Failure> {
        let Some(path) = &self.logic else { return Ok(None) };
        match is_tuning {
            true => Own::load(model, path, console).map(Some),
            false => Ok(Some(Own { sketch: console.load_sketch(model, path)?, written: None })),
        }
    }

    fn search(&self, model: &Model, options: &SynthOptions) -> Result<Found, Diagnostics> {
        Ok(match (self.verify, self.certify) {
            (false, false) => (crate::synth::synthesize(model, options)?, None, None),
            (false, true) => {
                let (synthesis, certification) = crate::certify::certify(model, options)?;
                (synthesis, Some(certification), None)
            }
            (true, certifies) => {
                let (synthesis, verification) = crate::prove::synthesize_verified(model, options)?;
                let certification = certifies.then(|| synthesis.certification(model, options));
                (synthesis, certification.transpose()?, Some(verification))
            }
        })
    }

    pub fn run(&self, console: &mut Console) -> Result<Status, Failure> {
        self.run_as(false, console)
    }

    fn run_as(&self, is_tuning: bool, console: &mut Console) -> Result<Status, Failure> {
        let is_logic_printed = self.output.as_deref().is_some_and(is_standard_stream);
        if is_logic_printed && console.is_json {
            return Err(Failure::usage("--json and -o - cannot share standard output"));
        }
        let model = self.model.load(console)?;
        let driven = self.data.load(&self.model, &model, (Use::Replay, &[]), console)?;
        let mut options = self.search.options(&self.model, &model)?;
        let costed = driven.as_ref().map_or(&model, |it| &it.model);
        let (own, rival) =
            (self.sketch(costed, is_tuning, console)?, self.compare.load(costed, console)?);
        let [(sketch, before), (seed, rival)] =
            [own, rival].map(|it| it.map_or((None, None), |it| (Some(it.sketch), it.written)));
        (options.sketch, options.rival) = (sketch, seed);
        let pages = self.report.open(console, self.output.as_deref())?;
        let [page, plot] = self.report.paths();
        let failure = self.counterexample.open(console, &[page, plot, self.output.as_deref()])?;
        let output =
            self.output.as_deref().map(|path| console.files.create_logic(path)).transpose()?;

        let tick = options.run.sample_time_of(&model);
        let between = tick.and_then(|tick| warn_of_timers_between_ticks(&model, tick));
        between.into_iter().for_each(|warning| console.note(warning));
        options.interrupt = console.interrupt();
        if let Some(driven) = driven {
            return super::synth_on_data::run(
                &model,
                &driven,
                &options,
                [before, rival],
                output.zip(self.output.as_deref()),
                console,
            );
        }
        let bar = Bar::new("Ctrl-C keeps the best so far", console);
        let shown = bar.clone();
        options.progress = Some(Arc::new(move |it: Progress| shown.show(it.stage, it.done)));
        let found = self.search(&model, &options);
        bar.clear();
        let (synthesis, certification, verified) = found?;
        let verdict = verified.as_ref().map(|it| it.verdict);

        if self.explain {
            console.explain(&text::stages(&synthesis));
        }
        console.note(advice::about_closed_loop(&synthesis.closed_loop));
        console.note(synthesis.diagnostics.clone());
        synthesis
            .tolerance
            .iter()
            .filter_map(uncertainty::fragile)
            .for_each(|warning| console.note(warning));
        let refuted = verified.as_ref().and_then(|it| it.counterexample.as_ref());
        failure.write(synthesis.closed_loop.counterexample.as_ref().or(refuted))?;
        certification.iter().for_each(|proof| console.note(bound::advice(&proof.bound)));
        match output {
            Some(output) if synthesis.is_ok() && refuted.is_none() => {
                output.write(&options.as_saved(&synthesis.logic))?
            }
            Some(_) => console.note(advice::logic_not_written()),
            None => {}
        }
        let compare = rival.map(|rival| rival.against(&model, &synthesis.logic, &options.run));
        let compare = compare.transpose()?;
        let proof = certification.as_ref().map(|proof| bound::certification(&model, proof));
        let printed = text::synthesis(&model, &synthesis)
            + &proof.unwrap_or_default()
            + &String::from_iter(verified.iter().map(|it| format!("\n{}", verification::text(it))));
        let report = Report {
            model: &model,
            logic: Some(&synthesis.logic),
            subject: Subject::ClosedLoop(&synthesis.closed_loop),
            verification: verified.as_ref(),
            evidence: printed.replacen(synthesis.logic.text(), "", 1),
            comparison: compare.as_ref(),
            provenance: provenance(console, &model),
        };
        pages.write(&report, &options.run, console)?;
        if !is_logic_printed {
            let fields = Fields {
                synthesis: &synthesis,
                certification,
                verification: verified.as_ref(),
                compare: compare.as_ref(),
            };
            console.result(&fields, || {
                printed + &compare.iter().map(|c| c.text(&model)).collect::<String>()
            })?;
        }
        Ok(Status::good_if(synthesis.is_ok() && verdict.is_none_or(|it| it == Verdict::Proved)))
    }
}
