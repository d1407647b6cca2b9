//! Estimates params from a log, by least squares on the simulated run.
//!
//! `run` gives the residuals and their exact derivatives, `descent` minimizes them, and `errors` says
//! how well the log determines the result. So that a poor guess does no harm, the run is first cut
//! into pieces that each begin at a measurement, as in multiple shooting (Bock, 1981).

mod descent;
mod errors;
mod run;

use serde::{Serialize, Serializer};

use super::record::{Record, Role};
use crate::diagnostic::{Diagnostic, Diagnostics, quoted_list};
use crate::model::{Logic, Model, VariableKind};
use crate::portable::Portable;
use crate::sim::{History, Options, Plant, Start};
use crate::values::{Labels, Values};
use descent::{Point, descend};
use run::{Course, Experiment};

/// The rows on which a first estimate is sought, and the pieces that they are cut into.
const FIRST_ROWS: usize = 3000;
const PIECES: [usize; 2] = [200, 12];
/// The further guesses that are tried, and by how many e-folds they are off the user's.
const RESTARTS: (usize, f64) = (3, 2.5);

#[derive(Clone, Debug, Serialize)]
pub struct Estimate {
    #[serde(skip)]
    pub slot: usize,
    pub value: f64,
    /// A standard error. Infinite if the log says nothing of it.
    pub error: f64,
}

/// One measured state against the model.
pub struct Curve {
    pub slot: usize,
    /// As (time, measured, fitted).
    pub points: Vec<[f64; 3]>,
}

#[derive(Serialize)]
pub struct Fit {
    #[serde(serialize_with = "as_map")]
    pub params: Vec<(String, Estimate)>,
    /// The states at the start that were not measured.
    #[serde(serialize_with = "as_map")]
    pub start: Vec<(String, Estimate)>,
    pub rmse: Values,
    /// Those that were fitted.
    pub rows: usize,
    /// The same on the rows that were held out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub validation: Option<Values>,
    /// When those begin.
    #[serde(skip)]
    pub holdout: Option<f64>,
    #[serde(skip)]
    pub curves: Vec<Curve>,
    #[serde(skip)]
    pub warnings: Diagnostics,
}

fn as_map<S: Serializer>(
    estimates: &[(String, Estimate)],
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.collect_map(estimates.iter().map(|it| (&it.0, &it.1)))
}

/// `model` must have been compiled with the `estimated` params left open. `holdout` is the share of the
/// rows at the end that is left out.
pub fn fit(
    (model, logic): (&Model, Option<&Logic>),
    (record, history): (&Record, &History),
    estimated: &[String],
    holdout: f64,
    options: &Options,
) -> Result<Fit, Diagnostics> {
    let (model, slot_of) = (&model.closed_by(logic), |name: &str| {
        model.variables.iter().position(|it| it.name == name)
    });
    let plant = Plant::new(model, options.setup(None)?);
    let course = Course::new(model, record);
    if course.measured.is_empty() {
        let error =
            super::bad_data("no column is a measurement of a state, so there is nothing to fit to");
        return Err(error
            .hint("name one after a state, or say which it is, as in --column T=Ti")
            .into());
    }
    let mut start = Start::middle(model);
    history.begin(model, &mut start, 0.0);
    let known = course.begin(model, &mut start);
    let is_input = |slot: usize| {
        record.series.iter().any(|it| it.role == Role::Input && slot_of(&it.name) == Some(slot))
    };
    let is_hidden = |&slot: &usize| {
        matches!(model.variables[slot].kind, VariableKind::State { .. })
            && !is_input(slot)
            && !known.contains(&slot)
    };
    let mut unknowns: Vec<usize> = estimated.iter().filter_map(|name| slot_of(name)).collect();
    let bearing = model.slots_bearing_on(&course.measured);
    unknowns.extend((0..model.shown_variables().len()).filter(is_hidden).filter(|&it| bearing[it]));
    let rows = ((1.0 - holdout) * course.times.len() as f64).round() as usize;
    if course.count(rows) <= unknowns.len() + known.len() {
        return Err(super::bad_data(format!(
            "{rows} rows are too few to estimate {} values",
            unknowns.len()
        ))
        .into());
    }

    let experiment = Experiment { plant: &plant, history, course: &course, start, unknowns };
    let best = search(&experiment, estimated.len(), rows, options.seed).map_err(|message| {
        Diagnostic::error("no-fit", format!("the model cannot be run through the log: {message}"))
            .hint("check the signs and units of the rates, or give a nearer guess with --set")
    })?;
    let spread = errors::standard_errors(&experiment, &best.values, &known, rows);
    let name = |index: usize| model.variables[experiment.unknowns[index]].name.clone();
    let estimate = |index: usize| {
        (
            name(index),
            Estimate {
                slot: experiment.unknowns[index],
                value: best.values[index],
                error: spread.errors[index],
            },
        )
    };
    let mut fit = Fit {
        params: (0..estimated.len()).map(estimate).collect(),
        start: (estimated.len()..best.values.len()).map(estimate).collect(),
        rmse: Values::default(),
        rows,
        validation: None,
        holdout: course.times.get(rows).copied(),
        curves: experiment.curves(&best.values),
        warnings: Diagnostics::default(),
    };
    let rmse = |is_held_out: bool| {
        let of = |curve: &Curve| {
            let points = curve
                .points
                .iter()
                .filter(|it| fit.holdout.is_some_and(|from| it[0] >= from) == is_held_out);
            (points.clone().map(|it| (it[2] - it[1]).powi(2)).sum::<f64>() / points.count() as f64)
                .sqrt()
        };
        Labels::some_variables(model, &course.measured)
            .with(&Vec::from_iter(fit.curves.iter().map(of)))
    };
    (fit.rmse, fit.validation) = (rmse(false), fit.holdout.map(|_| rmse(true)));
    for group in spread.confounded.iter().filter(|group| group[0] < estimated.len()) {
        fit.warnings.push(confounded(&Vec::from_iter(group.iter().map(|&it| name(it)))));
    }
    if !best.has_converged {
        let warning = Diagnostic::warning(
            "not-converged",
            "the fit was still improving when it stopped, so these may not be the best values",
        );
        fit.warnings.push(warning.hint("start from them with --set, or estimate fewer params"));
    }
    Ok(fit)
}

fn confounded(names: &[String]) -> Diagnostic {
    let list = quoted_list(names.iter().map(String::as_str));
    let (message, hint) = match names {
        [_] => (
            format!("the log says nothing of {list}"),
            "leave it out of --estimate, or record a run in which it acts",
        ),
        _ => (
            format!("the log cannot tell {list} apart"),
            "fix one of them, or record a run that varies the inputs more",
        ),
    };
    Diagnostic::warning("not-identifiable", message).hint(hint)
}

/// The first `params` unknowns keep the sign of their guess until the last descent.
fn search(experiment: &Experiment, params: usize, rows: usize, seed: u64) -> Result<Point, String> {
    let guess: Vec<f64> =
        experiment.unknowns.iter().map(|&slot| experiment.start.state[slot]).collect();
    let (mut rng, first) = (fastrand::Rng::with_seed(seed), rows.min(FIRST_ROWS));
    let mut guesses = vec![(guess.clone(), &PIECES[..0]), (guess.clone(), &PIECES[..])];
    for _ in 0..RESTARTS.0 {
        let mut other = guess.clone();
        other[..params]
            .iter_mut()
            .for_each(|it| *it *= (RESTARTS.1 * (2.0 * rng.f64() - 1.0)).portable_exp());
        guesses.push((other, &PIECES[1..]));
    }
    let mut found: Vec<Result<Point, String>> = Vec::new();
    for (mut values, pieces) in guesses {
        for &pieces in pieces {
            let rough =
                descend(experiment, &values, params, (first, (first / pieces).max(1)), true);
            values = rough.map_or(values, |it| it.values);
        }
        found.push(descend(experiment, &values, params, (first, usize::MAX), true));
        // Two roads that end in one place have most likely found the best.
        if let [.., Ok(a), Ok(b)] = &found[..]
            && (a.cost - b.cost).abs() <= 1e-3 * a.cost
        {
            break;
        }
    }
    let best = found.iter().flatten().min_by(|a, b| a.cost.total_cmp(&b.cost)).cloned();
    let best = best.map_or_else(|| found.swap_remove(0), Ok)?;
    let best = descend(experiment, &best.values, params, (rows, usize::MAX), false)?;
    descend(experiment, &best.values, 0, (rows, usize::MAX), false)
}
