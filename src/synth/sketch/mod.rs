//! Keeps the structure of the user's own logic: fills its `blanks`, and tunes its marked `numbers`.

mod blanks;
mod numbers;
mod search;

use super::evaluate::Record;
use super::problem::{Problem, Watch};
use super::result::{Tuned, Tuning, is_better};
use super::search::validate;
use super::{Synthesis, route, verdict};
use crate::check::{Opened, Sketch};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::limits::MAX_SEARCH;
use crate::model::{Logic, Model};
use crate::sim::{History, Plant, Start, check_for_long_run, missing_objective};
use numbers::Numbers;
use search::Search;

/// What a result names as its proposer.
pub const SKETCH: &str = "sketch";
const ONLY_ITS_NUMBERS: &str = "no values that were tried for its numbers are safe: widen their ranges, let more of them move, or add a rule for that case";

/// A model and its sketch, with the open numbers as the last variables.
struct OpenedModel {
    model: Model,
    logic: Option<Logic>,
}

impl OpenedModel {
    fn new(model: &Model, opened: &Opened, watch: &Watch) -> OpenedModel {
        let (model, logic) = watch.options.run.judged(model, Some(&opened.logic));
        let values = Vec::from_iter(opened.numbers.iter().map(|it| it.value));
        let (model, logic) = model
            .changed_with(logic.as_deref(), |model, guards| model.add_numbers(&values, guards));
        OpenedModel { model, logic }
    }

    fn plant(&self, watch: &Watch) -> Result<Plant<'_>, Diagnostics> {
        Ok(Plant::new(&self.model, watch.options.run.setup(&self.model, self.logic.as_ref())?))
    }
}

/// With a `record`, the cost is that of its history, which its model has been made to follow.
pub fn synthesize(
    model: &Model,
    sketch: &Sketch,
    record: Option<(&Model, &History)>,
    watch: &Watch,
) -> Result<Synthesis, Diagnostics> {
    route::check_size(model, MAX_SEARCH, "tuning")?;
    let has_blanks = !sketch.open(model)?.blanks.is_empty();
    let filled = has_blanks.then(|| blanks::fill(model, sketch, watch)).transpose()?;
    let synthesis = tune(model, filled.as_ref().unwrap_or(sketch), record, watch)?;
    // What was there before is then no logic of the user's.
    Ok(if has_blanks { Synthesis { tuning: None, ..synthesis } } else { synthesis })
}

fn tune(
    model: &Model,
    sketch: &Sketch,
    record: Option<(&Model, &History)>,
    watch: &Watch,
) -> Result<Synthesis, Diagnostics> {
    let (opened, objective) =
        (sketch.open(model)?, model.objective.as_ref().ok_or_else(missing_objective)?);
    let declared = OpenedModel::new(model, &opened, watch);
    let plant = declared.plant(watch)?;
    check_for_long_run(&plant, objective, &Start::middle(&declared.model))?;
    let problem = Problem::new(&plant, objective, watch);

    let driven = record
        .map(|it| sketch.open(it.0).map(|own| OpenedModel::new(it.0, &own, watch)))
        .transpose()?;
    let driven_plant = driven.as_ref().map(|it| it.plant(watch)).transpose()?;
    let driven_problem = driven_plant.as_ref().map(|plant| Problem::new(plant, objective, watch));
    let record = record
        .zip(driven_problem.as_ref())
        .map(|((_, history), problem)| Record { history, problem });

    let numbers = Numbers::new(sketch, &opened, &problem);
    let mut search = Search::new(&numbers, &problem, record);
    search.optimize();
    let (tuned, mut after) = validate(model, &mut search, watch.options.run.samples)?;
    let mut values = tuned.candidate;

    let written = numbers.as_written();
    let mut before = after.closed_loop.clone();
    if values != written {
        let own = search.evaluator.measure(&written, model, watch.options.run.samples)?;
        before = own.closed_loop.clone();
        // A change must earn its place on runs that it was not tuned on, unless a record or a margin asks for
        // it. Numbers that are not safe either would only mislead.
        let is_free = record.is_none() && watch.options.margin.is_none();
        let is_beaten = is_better(&after.closed_loop, &before, 0.0)
            || !before.is_ok()
            || search.evaluator.passes_a_limit(&written);
        if !after.closed_loop.is_ok() || is_free && !is_beaten {
            (values, after) = (written, own);
        }
    }
    let is_in_margin = watch.options.margin.is_some()
        && after.closed_loop.is_ok()
        && search.evaluator.passes_a_limit(&values);
    let mut synthesis = verdict::uncompared(model, &problem, after, SKETCH, ONLY_ITS_NUMBERS);
    synthesis.diagnostics.extend(is_in_margin.then(verdict::margin_not_kept));
    synthesis.diagnostics.extend(opened.numbers.is_empty().then(nothing_to_tune));
    let tuned = opened.numbers.iter().zip(values).map(|(it, after)| Tuned {
        line: it.line,
        before: it.value,
        after,
        is_at_end: after == it.range.0 || after == it.range.1,
    });
    Ok(Synthesis { tuning: Some(Tuning { before, numbers: tuned.collect() }), ..synthesis })
}

fn nothing_to_tune() -> Diagnostic {
    Diagnostic::warning(
        "nothing-to-tune",
        "the logic has no number to tune, so it is only measured",
    )
    .hint("write `~` before each number that may move; a param of the model never does")
}
