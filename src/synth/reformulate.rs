//! Variants of a model that the search works on. Logic is always validated on the original.

use super::settings::{FROZEN_PHASES, JOLT_SIZE};
use crate::ir::Node;
use crate::model::{InitValue, Model, VariableKind};

/// The model with each clock as a constant state, at a few phases.
pub fn freeze_clocks(model: &Model) -> Model {
    let mut frozen = model.clone();
    for (slot, variable) in frozen.variables.iter_mut().enumerate() {
        let VariableKind::Clock { period, .. } = variable.kind else { continue };
        variable.kind = VariableKind::State { range: None };
        frozen.modes.iter_mut().for_each(|mode| mode.rates[slot] = Node::ZERO);
        // Off the round phases at which loads tend to jump.
        let phases = (0..FROZEN_PHASES).map(|k| (k as f64 + 0.43) * period / FROZEN_PHASES as f64);
        frozen
            .inits
            .iter_mut()
            .for_each(|init| init.values[slot] = InitValue::Set(phases.clone().collect()));
    }
    frozen
}

/// The model with a disturbance on the rate of each of these slots, given with its mean speed, and
/// `features` as nodes of it. The new variables follow the old.
pub fn jolt(
    model: &Model,
    features: &[Node],
    speeds: &[(usize, f64)],
    every: f64,
) -> (Model, Vec<Node>) {
    let kind = VariableKind::Disturbance { low: -JOLT_SIZE, high: JOLT_SIZE, every };
    let jolts: Vec<_> = speeds.iter().map(|&(slot, speed)| (slot, speed, kind)).collect();
    let (mut jolted, mut features) = (model.clone(), features.to_vec());
    jolted.add_to_rates(&jolts, features.iter_mut());
    (jolted, features)
}
