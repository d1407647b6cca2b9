//! What a controller does when a reading fails. The last good one stands in for a grace time, so that one
//! lost reading causes no switch. After that, the parts that depend on it take their fail-safe modes.

use std::collections::BTreeMap;

use super::controller::Controller;
use super::names::modes_named;
use crate::diagnostic::Diagnostic;
use crate::model::{Model, reachable};
use crate::number::significant;
use crate::sim::Start;

/// The default grace time as a share of a cycle, in which a plant does not move far; and its most, in
/// seconds, for a model with units.
const GRACE: (f64, f64) = (0.05, 60.0);

pub struct FailSafe {
    /// In the order of their parts.
    pub holds: Vec<Hold>,
    pub grace: f64,
}

/// A mode that a part is held in while one of some sensors is dead.
pub struct Hold {
    pub part: usize,
    pub mode: usize,
    /// Places among [`Controller::sensors`].
    pub sensors: Vec<usize>,
    /// Whether it is that of `init`, for want of any other.
    pub is_default: bool,
}

impl FailSafe {
    /// `names` are those of `--fail-safe`, and `cycle` is about how long the closed loop's is.
    pub fn new(
        controller: &Controller,
        names: &[String],
        grace: Option<f64>,
        cycle: f64,
    ) -> Result<FailSafe, Diagnostic> {
        let (model, sensors) = (controller.model, controller.sensors());
        if names == ["none"] && modes_named(model, "", "none").is_err() {
            return Ok(FailSafe { holds: Vec::new(), grace: grace.unwrap_or(0.0) });
        }
        let (named, reads) = (named_modes(model, names)?, inputs_by_part(controller));
        let hold = |part: usize| {
            let mode = named.get(&part).copied();
            let counts = |&it: &usize| mode.is_some() || reads[part].contains(&sensors[it].input);
            let sensors: Vec<usize> = (0..sensors.len()).filter(counts).collect();
            (!sensors.is_empty()).then(|| Hold {
                part,
                mode: mode.unwrap_or(model.first_mode(&model.inits[0], part)),
                sensors,
                is_default: mode.is_none(),
            })
        };
        let usual = (GRACE.0 * cycle).min(if model.has_units() { GRACE.1 } else { f64::MAX });
        Ok(FailSafe {
            holds: (0..model.part_count()).filter_map(hold).collect(),
            grace: grace.unwrap_or(significant(usual, 1).parse().unwrap_or(usual)),
        })
    }

    /// The mode of `init` is meant to be one of rest, but a model may start with its heater on.
    pub fn warn_of_running_modes(&self, model: &Model) -> Option<Diagnostic> {
        let rest_for = |hold: &Hold| {
            let load = |mode: usize| running_cost(model, hold.part, mode);
            let least =
                (0..model.mode_count(hold.part)).min_by(|&a, &b| load(a).total_cmp(&load(b)))?;
            let is_dearer = load(least) < load(hold.mode);
            let rest = if is_dearer { least } else { 0 };
            (hold.is_default && rest != hold.mode && load(rest) <= load(hold.mode)).then_some(rest)
        };
        let (hold, rest) = self.holds.iter().find_map(|hold| Some((hold, rest_for(hold)?)))?;
        let [held, rest] = [hold.mode, rest].map(|mode| model.mode_name(hold.part, mode));
        let message =
            format!("with a dead sensor the controller holds `{held}`, since `init` starts there");
        let hint = format!(
            "name the mode that is safe to hold, as in `--fail-safe {rest}` or `--fail-safe {held}`"
        );
        Some(Diagnostic::warning("fail-safe-runs", message).hint(hint))
    }

    /// One dead sensor would end the control of a part for good.
    pub fn warn_of_traps(&self, controller: &Controller) -> Option<Diagnostic> {
        let all = || controller.rules.iter().chain(&controller.told).map(|it| it.switch.ends());
        let is_trap = |hold: &&Hold| {
            let own = || all().filter(|ends| ends.part == hold.part);
            own().next().is_some() && !own().any(|it| it.from == hold.mode && it.to != hold.mode)
        };
        let hold = self.holds.iter().find(is_trap)?;
        let message = format!(
            "no rule leaves the fail-safe mode `{}`, so the controller stays there once a sensor has failed",
            controller.model.mode_name(hold.part, hold.mode)
        );
        let hint = "if that is meant, call its `_init` function to start again";
        Some(Diagnostic::warning("fail-safe-latches", message).hint(hint))
    }
}

/// How fast the cost's penalties grow in the middle of `init`, with one part in this mode.
fn running_cost(model: &Model, part: usize, mode: usize) -> f64 {
    let mut state = Start::middle(model).state;
    state.push(0.0);
    model.parts.get(part).inspect(|it| state[it.slot] = mode as f64);
    let (values, whole) = (model.graph.evaluate(&state), if model.has_parts() { 0 } else { mode });
    let rates = Vec::from_iter(model.modes[whole].meter_rates.iter().map(|it| values[it.index()]));
    model.objective.iter().flat_map(|it| &it.ratios).map(|ratio| ratio.penalty(&rates)).sum()
}

/// Per part: the inputs that its rules read, and those of the parts that a requirement on modes ties it
/// to. Their first modes meet that requirement together, though one of them alone may not.
fn inputs_by_part(controller: &Controller) -> Vec<Vec<usize>> {
    let (model, mut ties) = (controller.model, Vec::new());
    for required in model.all_requirements().filter(|it| it.reads_modes) {
        let inputs = model.graph.inputs_of([required.condition]);
        let is_read = |&part: &usize| inputs.contains(&model.parts[part].slot);
        let parts: Vec<usize> = (0..model.parts.len()).filter(is_read).collect();
        ties.extend(parts.windows(2).flat_map(|it| [(it[0], it[1]), (it[1], it[0])]));
    }
    let inputs = |part: usize| {
        let is_tied = reachable(model.part_count(), ties.iter().copied(), [part]);
        controller.inputs_of(controller.rules.iter().filter(|it| is_tied[it.switch.ends().part]))
    };
    (0..model.part_count()).map(inputs).collect()
}

/// The mode of each part that is named. A later name overrides one for more parts.
fn named_modes(model: &Model, names: &[String]) -> Result<BTreeMap<usize, usize>, Diagnostic> {
    let mut chosen = BTreeMap::new();
    for name in names {
        let named = modes_named(model, "--fail-safe", name)?;
        for &(part, mode) in &named {
            let earlier = chosen.insert(part, (mode, named.len()));
            if let Some((other, _)) = earlier.filter(|it| it.0 != mode && it.1 <= named.len()) {
                let [first, second] = [other, mode].map(|it| model.mode_name(part, it));
                let message = format!("--fail-safe names both `{first}` and `{second}`");
                return Err(Diagnostic::error("bad-option", message));
            }
        }
    }
    Ok(chosen.into_iter().map(|(part, (mode, _))| (part, mode)).collect())
}
