//! `hybc fit`.

use std::path::PathBuf;

use super::args::{ModelArgs, share};
use super::console::{Console, Failure, Status};
use super::data::{DataArgs, Driven, names};
use super::files::is_standard_stream;
use super::invocation::provenance;
use crate::check::Kind;
use crate::data::record::{Role, Use};
use crate::diagnostic::{Diagnostic, did_you_mean, quoted_list};
use crate::model::Model;
use crate::output::{advice, data, report};
use crate::sim::Options;

#[derive(clap::Args)]
#[command(mut_arg("data", |it| it.required(true)))]
pub struct Fit {
    #[command(flatten)]
    model: ModelArgs,
    /// The params to estimate, as in --estimate C,R
    #[arg(long, value_name = "NAMES", required = true)]
    estimate: Vec<String>,
    #[command(flatten)]
    data: DataArgs,
    /// The logic that ran while the log was taken, unless a column `mode` says what it did
    #[arg(long, value_name = "FILE")]
    logic: Option<PathBuf>,
    /// Leave out this share at the end of the log, and test the fit on it, as in 20%
    #[arg(long, value_name = "SHARE", value_parser = share)]
    holdout: Option<f64>,
    /// Write the model with each estimate and its error in place
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Write a page that plots the fit and its residuals
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
}

impl Fit {
    fn estimated(&self, model: &Model) -> Result<Vec<String>, Diagnostic> {
        let (mut names, params) =
            (names(&self.estimate), || model.params.iter().map(|it| it.name.as_str()));
        let mut seen = std::collections::BTreeSet::new();
        names.retain(|name| seen.insert(name.clone()));
        match names.iter().find(|name| model.kind_of(name) != Some(Kind::Param)) {
            Some(name) => Err(Diagnostic::error(
                "unknown-name",
                format!("`--estimate` names `{name}`, which is no param of the model"),
            )
            .hint(did_you_mean(name, params()).unwrap_or_else(|| {
                "a state that is not measured is estimated without being named".into()
            }))),
            None => Ok(names),
        }
    }

    /// The model with the estimates in place, and with what `--set` gave the fit.
    fn fitted_text(
        &self,
        model: &Model,
        fit: &crate::data::fit::Fit,
        console: &mut Console,
    ) -> String {
        let mut values =
            Vec::from_iter(fit.params.iter().map(|(name, it)| (name.as_str(), it.value, it.error)));
        let in_lists =
            Vec::from_iter(values.iter().map(|it| it.0).filter(|name| name.ends_with(')')));
        let set = self.model.compile_options().set;
        let is_set =
            |name: &str| set.iter().any(|it| it.0 == name || name.split('(').next() == Some(&it.0));
        let others = model
            .params
            .iter()
            .filter(|it| is_set(&it.name) && fit.params.iter().all(|own| own.0 != it.name));
        values.extend(others.map(|it| (it.name.as_str(), it.value, f64::NAN)));
        let (text, missed) = model.text_with(&values);
        if !missed.is_empty() {
            let message = format!(
                "the new model keeps the old {}, which a `for` or another file defines",
                quoted_list(missed)
            );
            console.note(Diagnostic::warning("not-written", message));
        } else if !in_lists.is_empty() {
            let message = format!(
                "the new model lacks the errors of {}, since an entry of a list takes no tolerance",
                quoted_list(in_lists)
            );
            console.note(
                Diagnostic::warning("not-written", message)
                    .hint("leave room for them with --robust"),
            );
        }
        text
    }

    pub fn run(&self, console: &mut Console) -> Result<Status, Failure> {
        let is_model_printed = self.output.as_deref().is_some_and(is_standard_stream);
        if is_model_printed && console.is_json {
            return Err(Failure::usage("--json and -o - cannot share standard output"));
        }
        let written = self.model.load(console)?;
        let estimated = self.estimated(&written)?;
        let driven = self.data.load(&self.model, &written, (Use::Fit, &estimated), console)?;
        let Driven { model, record, history } =
            driven.ok_or_else(|| Failure::usage("`fit` needs --data FILE"))?;
        let logic = console.load_logic(&model, self.logic.as_deref())?;
        if record.series.iter().all(|it| !matches!(it.role, Role::Mode(_))) {
            console.note(advice::missing_logic(&model, logic.as_ref()));
        }
        let page = super::report::create(
            console,
            "--report",
            self.report.as_deref(),
            &[self.output.as_deref()],
        )?;
        let output = self.output.as_deref().map(|path| console.files.create(path)).transpose()?;

        let options =
            Options { seed: self.model.seed, backend: self.model.backend(), ..Options::default() };
        let fit = crate::data::fit::fit(
            (&model, logic.as_ref()),
            (&record, &history),
            &estimated,
            self.holdout.unwrap_or(0.0),
            &options,
        )?;
        console.note(fit.warnings.clone());
        let is_determined = fit.params.iter().all(|it| it.1.error.is_finite());
        let status = Status::good_if(is_determined || output.is_none());
        match output {
            Some(output) if is_determined => {
                output.write(&self.fitted_text(&written, &fit, console))?
            }
            Some(_) => {
                let message = "the new model is not written, since the log does not determine all of its params";
                console.note(Diagnostic::warning("not-written", message));
            }
            None => {}
        }
        let printed = data::summary(&record.summary) + &data::fit(&model, &fit);
        if let Some(page) = page {
            page.write(&report::fit::page(
                &model,
                &fit,
                &printed,
                console.notes(),
                &provenance(console, &written),
            ))?;
        }
        if !is_model_printed {
            console
                .result(&data::WithData { result: &fit, data: Some(&record.summary) }, || {
                    printed
                })?;
        }
        Ok(status)
    }
}
