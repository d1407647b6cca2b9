//! Estimates params from a log, by least squares on the simulated run.
//!
//! `run` gives the residuals and their exact derivatives, `descent` and `search` minimize them, `errors`
//! and `noise` say how well the log determines the result, and `doubts` warns.

mod descent;
mod doubts;
mod errors;
mod noise;
mod run;
mod search;

use serde::{Serialize, Serializer};

use super::record::{Record, Role};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::model::{Logic, Model, VariableKind};
use crate::sim::{History, Options, Plant, Start};
use crate::values::{Labels, Values};
use run::{Course, Experiment};

/// The modes that are tried as the first, where the log does not give it.
const MOST_STARTS: usize = 8;
/// An error this many times both the estimate and the guess leaves nothing known.
const VAGUE: f64 = 3.0;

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
    /// The states at the start that were not measured, or misread.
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
    let is_logged = |part| record.series.iter().any(|it| it.role == Role::Mode(part));
    let (model, slot_of) = (&model.closed_by(logic, is_logged), |name: &str| {
        model.variables.iter().position(|it| it.name == name)
    });
    let plant = Plant::new(model, options.setup(model, None)?);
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
    let mut known = course.begin(model, &mut start);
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
    if holdout > 0.0 && rows == course.times.len() {
        return Err(
            Diagnostic::error("bad-option", "--holdout is too small to leave out a row").into()
        );
    }
    if course.count(rows) <= unknowns.len() + known.len() {
        return Err(super::bad_data(format!(
            "{rows} rows are too few to estimate {} values",
            unknowns.len()
        ))
        .into());
    }

    let mut starts =
        first_modes(Experiment { plant: &plant, history, course: &course, start, unknowns });
    let solve = |starts: &[Experiment]| {
        search::search(starts, estimated.len(), rows, options.seed).map_err(|message| {
            Diagnostic::error(
                "no-fit",
                format!("the model cannot be run through the log: {message}"),
            )
            .hint("check the signs and units of the rates, or give a nearer guess with --set")
        })
    };
    let (mut place, mut best) = solve(&starts)?;
    let curves = starts[place].curves(&best.values);
    let misread =
        Vec::from_iter(curves.iter().filter(|it| known.contains(&it.slot) && it.starts_badly()));
    if !misread.is_empty() {
        for experiment in &mut starts {
            experiment.unknowns.extend(misread.iter().map(|it| it.slot));
            misread.iter().for_each(|it| experiment.start.state[it.slot] = it.points[1][1]);
        }
        known.retain(|slot| misread.iter().all(|it| it.slot != *slot));
        (place, best) = solve(&starts)?;
    }
    let experiment = &starts[place];
    let spread = errors::standard_errors(experiment, &best.values, &known, rows);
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
        rows: course.measured_rows(rows),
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
    let is_unlogged = |&slot: &usize| {
        matches!(model.variables[slot].kind, VariableKind::Disturbance { .. }) && bearing[slot]
    };
    fit.warnings.extend(
        (0..model.variables.len())
            .filter(is_unlogged)
            .map(|it| doubts::no_column(&model.variables[it].name)),
    );
    fit.warnings.extend(doubts::about_curves(model, record, &fit));
    for group in spread.confounded.iter().filter(|group| group[0] < estimated.len()) {
        fit.warnings.push(doubts::confounded(&Vec::from_iter(group.iter().map(|&it| name(it)))));
    }
    for (index, (name, Estimate { slot, value, error })) in fit.params.iter().enumerate() {
        let guess = experiment.start.state[*slot];
        if *error > VAGUE * value.abs().max(guess.abs())
            && guess != 0.0
            && !spread.confounded.iter().any(|it| it.contains(&index))
        {
            fit.warnings.push(doubts::confounded(std::slice::from_ref(name)));
        }
        let is_reversed = value * guess < 0.0 && value.abs() > 2.0 * error;
        // A temperature or an offset may well have either sign.
        let is_scale = model.variables[*slot].unit.text == model.variables[*slot].unit.difference;
        fit.warnings.extend((is_reversed && is_scale).then(|| doubts::other_sign(name)));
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

/// The experiment from each combination of modes that the plant or its logic switches out of.
fn first_modes(experiment: Experiment) -> Vec<Experiment> {
    let (model, course) = (experiment.plant.model, experiment.course);
    let mut starts = vec![experiment];
    for part in (0..model.part_count()).filter(|&part| course.modes.iter().all(|it| it.0 != part)) {
        let is_left = |&mode: &usize| {
            model
                .switches
                .iter()
                .any(|it| it.is_given && (it.ends().part, it.ends().from) == (part, mode))
        };
        let own = model.first_mode(&model.inits[0], part);
        let earlier = starts.clone();
        for mode in (0..model.mode_count(part)).filter(is_left).filter(|&it| it != own) {
            for mut other in earlier.iter().take(MOST_STARTS.saturating_sub(starts.len())).cloned()
            {
                match model.parts.get(part) {
                    Some(part) => other.start.state[part.slot] = mode as f64,
                    None => other.start.mode = mode,
                }
                starts.push(other);
            }
        }
    }
    starts
}
