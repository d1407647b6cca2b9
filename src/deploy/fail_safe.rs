//! What a controller does when a reading fails. The last good one stands in for a grace time, so that one
//! lost reading changes nothing. After that, the parts that depend on it take their fail-safe modes.

use std::collections::BTreeMap;

use super::controller::Controller;
use super::names::modes_named;
use crate::diagnostic::Diagnostic;
use crate::model::{Model, reachable};
use crate::number::significant;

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
