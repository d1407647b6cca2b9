//! Variants of a model for running it through a log.

use super::{InitValue, Logic, Model, Switch, VariableKind};
use crate::ir::Binary;

impl Model {
    /// Makes a variable one that only a record changes, within `range`. If that is by straight lines,
    /// returns the slot of their slope.
    pub(crate) fn record_input(
        &mut self,
        slot: usize,
        range: InitValue,
        is_interpolated: bool,
    ) -> Option<usize> {
        self.variables[slot].kind = VariableKind::State { range: None };
        self.inits.iter_mut().for_each(|init| init.values[slot] = range.clone());
        is_interpolated.then(|| {
            self.add_to_rates(&[(slot, 1.0, VariableKind::Slope)], std::iter::empty());
            self.variables.len() - 1
        })
    }

    /// With each guard of `logic` as a given switch, except in the parts that `is_logged`.
    pub(crate) fn closed_by(
        &self,
        logic: Option<&Logic>,
        is_logged: impl Fn(usize) -> bool,
    ) -> Model {
        let mut model = self.clone();
        if let Some(logic) = logic {
            (model.graph, model.origins) = (logic.graph.clone(), logic.origins.clone());
            for guard in
                logic.guards.iter().filter(|it| !is_logged(self.switches[it.switch].ends().part))
            {
                let free = &self.switches[guard.switch];
                let condition = model.graph.binary(Binary::And, guard.condition, free.condition);
                model.switches.push(Switch { is_given: true, condition, ..free.clone() });
            }
        }
        model
    }

    /// Per slot: whether the course of these slots depends on it.
    pub(crate) fn slots_bearing_on(&self, slots: &[usize]) -> Vec<bool> {
        let given = self.switches.iter().filter(|it| it.is_given).map(|it| it.condition);
        let (mut bears, mut pending) =
            (vec![false; self.variables.len()], [slots, &self.graph.inputs_of(given)].concat());
        while let Some(slot) = pending.pop() {
            if bears.get_mut(slot).is_some_and(|it| !std::mem::replace(it, true)) {
                let resets = self
                    .switches
                    .iter()
                    .flat_map(|it| &it.resets)
                    .filter(|it| it.0 == slot)
                    .map(|it| it.1);
                pending.extend(
                    self.graph.inputs_of(self.modes.iter().map(|it| it.rates[slot]).chain(resets)),
                );
            }
        }
        bears
    }
}
