//! Which searches a model gets, and whose logic is kept.

use super::problem::Watch;
use super::result::is_better;
use super::search::Measured;
use super::settings::*;
use super::{Alternative, Learner, Synthesis, actuators, joint, lots};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::limits::{MAX_COMBINATIONS, MAX_JOINT_SEARCH, MAX_SEARCH};
use crate::model::{Model, VariableKind};

pub fn best_logic(model: &Model, watch: &Watch) -> Result<Synthesis, Diagnostics> {
    let options = watch.options;
    check_size(model, MAX_SEARCH, "synthesis")?;
    let is_small = !model.has_parts() || model.combination_count() <= MAX_COMBINATIONS;
    let flattened = (model.has_parts() && is_small).then(|| model.flattened());
    let flat = flattened.as_ref().or(is_small.then_some(model));
    let joint = flat.filter(|flat| check_size(flat, MAX_JOINT_SEARCH, "").is_ok());
    let search_jointly = |flat: &Model| restated(model, joint::synthesize(flat, watch)?, watch);

    let is_as_published = options.learner != Learner::Auto || options.pac.is_some();
    let planned = match flat.filter(|_| !is_as_published) {
        Some(flat) => lots::synthesize(model, flat, watch)?,
        None => None,
    };
    if planned.is_none() && (is_as_published || !options.is_search_open()) {
        let flat = flat.ok_or_else(|| too_many_combinations(model))?;
        check_size(flat, MAX_JOINT_SEARCH, "a search for one cycle")?;
        return search_jointly(flat);
    }
    let has_many_actuators = match model.has_parts() {
        true => actuated_parts(model) > 1,
        false => model.modes.len() >= LEAST_PRODUCT,
    };
    let is_plan = planned.is_some();
    let own = match planned {
        None if has_many_actuators || joint.is_none() || observes_a_price(model) => {
            actuators::synthesize(model, watch, joint.is_none() || observes_a_price(model))?
        }
        planned => planned,
    };
    match (own, joint) {
        (None, Some(flat)) => search_jointly(flat),
        (None, None) => Err(check_size(model, MAX_JOINT_SEARCH, "synthesis without parts")
            .err()
            .unwrap_or_default()),
        (Some(own), Some(flat))
            if is_worth_a_joint_search(model, flat, &own, is_plan) && !watch.is_past(0.5) =>
        {
            let rival = search_jointly(flat)?;
            Ok(better_of(model, own, rival, options.simple))
        }
        (Some(own), _) => Ok(own),
    }
}

/// Rules for each actuator are easier to read than the `joint` search's logic, which must therefore save a little.
/// If it does, they are listed beside it.
fn better_of(model: &Model, own: Synthesis, mut joint: Synthesis, is_simple: bool) -> Synthesis {
    let is_shorter = own.logic.text().len() < joint.logic.text().len();
    let saving = if is_simple && is_shorter { SIMPLE_EXCESS } else { NOTABLE_GAP };
    if own.is_ok() && !is_better(&joint.closed_loop, &own.closed_loop, saving)
        || is_better(&own.closed_loop, &joint.closed_loop, 0.0) && model.has_parts()
    {
        return own.compared_with(joint);
    }
    let is_close = !is_better(&joint.closed_loop, &own.closed_loop, ALTERNATIVE_EXCESS);
    if own.is_ok() && is_shorter && is_close && joint.alternatives.is_empty() {
        joint.alternatives.push(Alternative { cost: own.closed_loop.mean_cost, logic: own.logic });
    }
    joint
}

/// A cycle of the calm plant shows no way to profit from a price that swings.
fn observes_a_price(model: &Model) -> bool {
    let priced =
        model.graph.inputs_of(model.modes.iter().flat_map(|it| it.meter_rates.iter().copied()));
    let rates = model.graph.inputs_of(model.modes.iter().flat_map(|it| it.rates.iter().copied()));
    model.graph.inputs_of(model.observed.iter().map(|it| it.value)).iter().any(|slot| {
        let is_disturbance = model
            .variables
            .get(*slot)
            .is_some_and(|it| matches!(it.kind, VariableKind::Disturbance { .. }));
        is_disturbance && priced.contains(slot) && !rates.contains(slot)
    })
}

fn actuated_parts(model: &Model) -> usize {
    let mut parts: Vec<usize> =
        model.switches.iter().filter(|it| !it.is_given).map(|it| it.ends().part).collect();
    parts.sort_unstable();
    parts.dedup();
    parts.len()
}

/// It can find what no rule for one actuator expresses, but only where modes and states are few.
fn is_worth_a_joint_search(model: &Model, flat: &Model, own: &Synthesis, is_plan: bool) -> bool {
    let is_moving = |&slot: &usize| {
        matches!(flat.variables[slot].kind, VariableKind::State { .. }) && flat.can_change(slot)
    };
    let (modes, states) = (flat.modes.len(), (0..flat.variables.len()).filter(is_moving).count());
    match () {
        _ if !own.is_ok() || own.diagnostics.iter().any(|it| it.code == "unguided-switch") => {
            modes <= JOINT_MODES.1
        }
        _ if is_plan => states <= JOINT_STATES + 1,
        _ if model.has_parts() => {
            let has_clock =
                flat.variables.iter().any(|it| matches!(it.kind, VariableKind::Clock { .. }));
            let is_steady = !has_clock && !flat.is_uncertain();
            let most = if is_steady { STEADY_JOINT } else { (JOINT_MODES.0, JOINT_STATES) };
            modes <= most.0 && states <= most.1
        }
        _ => modes <= JOINT_MODES.1,
    }
}

/// The result for a flattened model, as one for the model itself.
fn restated(model: &Model, synthesis: Synthesis, watch: &Watch) -> Result<Synthesis, Diagnostics> {
    if !model.has_parts() {
        return Ok(synthesis);
    }
    let Measured { logic, closed_loop, .. } = Measured::new(
        model,
        model.parse_logic(synthesis.logic.text())?,
        watch,
        watch.options.run.samples,
    )?;
    let mut alternatives = synthesis.alternatives;
    for alternative in &mut alternatives {
        alternative.logic = model.parse_logic(alternative.logic.text())?;
    }
    // This sample may have missed a failure that the search knows of.
    let is_known_to_fail = closed_loop.is_ok() && !synthesis.closed_loop.is_ok();
    let closed_loop = if is_known_to_fail { synthesis.closed_loop } else { closed_loop };
    Ok(Synthesis { logic, closed_loop, alternatives, ..synthesis })
}

pub fn check_size(
    model: &Model,
    (states, switches): (usize, usize),
    what: &str,
) -> Result<(), Diagnostics> {
    let own = (model.variables.len() - 2 * model.parts.len(), model.switches.len());
    if own.0 <= states && own.1 <= switches {
        return Ok(());
    }
    let message = format!(
        "{what} handles up to {states} variables and {switches} switches, and this model has {} and {}",
        own.0, own.1
    );
    let error = Diagnostic::error("too-large-to-search", message);
    let error = match model.has_parts() {
        true => error,
        false => {
            error.hint("if its modes are combinations of several actuators, make each a `part`")
        }
    };
    Err(error.hint("`hybc sim` and `hybc eval` take far larger models").into())
}

fn too_many_combinations(model: &Model) -> Diagnostics {
    let message = format!(
        "a search for one cycle handles up to {MAX_COMBINATIONS} combinations of the parts' modes, and these {} parts have more",
        model.parts.len()
    );
    Diagnostic::error("too-large-to-search", message)
        .hint("leave out --sequence, --max-switches, --method, --learner, --epsilon and --delta, and each part gets a rule of its own")
        .into()
}
