//! Refuses a run that a disturbance would cut into more steps than it is allowed.

use super::search::{END_OF_TIME, STILL_FACTOR};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::ir::Op;
use crate::model::{Model, Objective, VariableKind};
use crate::number::significant;
use crate::sim::{Effort, Limit, Plant, Simulator, Start, long_run};

/// An average needs a run this many times as long as the plant's own time scale.
const LAPS: f64 = 8.0;
/// Roughly how many time constants a state takes to settle to the integration error.
const TIME_CONSTANTS: f64 = 100.0;

/// For a run of `until` seconds.
pub fn check_for_run(model: &Model, until: f64, max_steps: u64) -> Result<(), Diagnostics> {
    check(model, until, max_steps as f64, "this run")
        .map_err(|error| error.hint("or shorten the run, or raise --max-steps").into())
}

/// For a long-run cost. The calm plant, followed from `start`, shows how long a run must be.
pub fn check_for_long_run(
    plant: &Plant,
    objective: &Objective,
    start: &Start,
) -> Result<(), Diagnostics> {
    if !plant.model.has_disturbances() {
        return Ok(());
    }
    let relevant = plant.relevant([]);
    let mut pushed = start.clone();
    for (value, variable) in pushed.state.iter_mut().zip(&plant.model.variables) {
        if let VariableKind::Disturbance { high, .. } = variable.kind {
            *value = high;
        }
    }
    // A plant that starts at rest shows its pace only when it is pushed.
    let own =
        [start, &pushed].iter().find_map(|from| time_scale(plant, objective, &relevant, from));
    let clocks = plant.clocks().filter(|clock| relevant[clock.0]);
    let scale = clocks.map(|(_, period, rate)| period / rate).fold(own.unwrap_or(0.0), f64::max);
    let allowed = Effort::THOROUGH.max_steps as f64 / LAPS;
    Ok(check(plant.model, scale, allowed, "one cycle or settling of the plant")?)
}

/// Roughly how long the plant takes to cycle, settle or fail while its disturbances keep still.
fn time_scale(
    plant: &Plant,
    objective: &Objective,
    relevant: &[bool],
    from: &Start,
) -> Option<f64> {
    let effort = Effort::of_steps(Effort::THOROUGH.patience);
    let mut sim = Simulator::new(plant, None, from.mode, &from.state);
    let run = long_run(&mut sim, objective, relevant, effort, |_, _| {});
    let stays = (sim.counts.switches + 1) as f64;
    match run.limit {
        Limit::Cycle(lap) => Some(lap.period / (lap.stays.len() / 2).max(1) as f64),
        Limit::Point => Some(run.time / (STILL_FACTOR * TIME_CONSTANTS)),
        Limit::Failed(_) => Some(run.time / stays),
        Limit::Unsettled(_) if stays > 2.0 && run.time < END_OF_TIME => Some(run.time / stays),
        Limit::Unsettled(_) | Limit::Rest => None,
    }
}

fn check(model: &Model, duration: f64, allowed: f64, what: &str) -> Result<(), Diagnostic> {
    for (slot, variable) in model.variables.iter().enumerate() {
        let VariableKind::Disturbance { every, .. } = variable.kind else { continue };
        if duration / every > allowed {
            let mut origins = model.origins.iter();
            let origin = origins.find(|origin| model.graph.op(*origin.0) == Op::Var(slot as u32));
            let place = origin.map(|(_, site)| format!(" ({}:{})", site.file, site.line));
            let message = format!(
                "`{}`{} changes every {}, which is {} times in {what}; the limit is {}",
                variable.name,
                place.unwrap_or_default(),
                model.time_text(every),
                significant(duration / every, 2),
                significant(allowed, 7),
            );
            let hint = "each change ends a step, so make `every` longer; for fast noise, \
                        100 times the period with a tenth of the range has the same effect";
            return Err(Diagnostic::error("too-many-draws", message).hint(hint));
        }
    }
    Ok(())
}
