//! Adds variables and parts to a finished model, such as those that stand for a controller's memory.

use super::{
    Ends, InitValue, Logic, Mode, Model, Part, Requirement, Switch, Unit, Variable, VariableKind,
    only_when,
};
use crate::ir::Node;

impl Model {
    /// A copy of the model and its logic after `change`, which is given the guards' conditions to keep up to date.
    pub(crate) fn changed_with(
        &self,
        logic: Option<&Logic>,
        change: impl FnOnce(&mut Model, &mut [Node]),
    ) -> (Model, Option<Logic>) {
        let (mut model, mut logic) = (self.clone(), logic.cloned());
        if let Some(logic) = &logic {
            (model.graph, model.origins) = (logic.graph.clone(), logic.origins.clone());
        }
        let mut conditions =
            Vec::from_iter(logic.iter().flat_map(|it| &it.guards).map(|it| it.condition));
        change(&mut model, &mut conditions);
        if let Some(logic) = &mut logic {
            (logic.graph, logic.origins) = (model.graph.clone(), model.origins.clone());
            logic.guards.iter_mut().zip(conditions).for_each(|(guard, new)| guard.condition = new);
        }
        (model, logic)
    }

    /// Moves `dwell`, which is always the input after the last variable, to make room for so many more.
    /// `others` are further nodes that must keep their meaning.
    pub(crate) fn make_room<'n>(
        &mut self,
        count: usize,
        others: impl Iterator<Item = &'n mut Node>,
    ) {
        let Model { graph, modes, switches, requirements, observed, variables, origins, .. } = self;
        let dwell = [(graph.var(variables.len()), graph.var(variables.len() + count))];
        let mut nodes: Vec<&mut Node> = others.map(|node| &mut *node).collect();
        nodes.extend(requirements.iter_mut().map(|required| &mut required.condition));
        nodes.extend(observed.iter_mut().map(|observed| &mut observed.value));
        for Mode { rates, meter_rates, requirements, .. } in modes.iter_mut() {
            let required = requirements.iter_mut().map(|required| &mut required.condition);
            nodes.extend(rates.iter_mut().chain(meter_rates).chain(required));
        }
        for Switch { condition, resets, charges, .. } in switches {
            let updates = resets.iter_mut().chain(charges).map(|update| &mut update.1);
            nodes.extend(updates.chain([condition]));
        }
        let (mut located, sites): (Vec<Node>, Vec<_>) = origins.drain().unzip();
        nodes.extend(&mut located);
        let moved = graph.substitute(&Vec::from_iter(nodes.iter().map(|node| **node)), &dwell);
        nodes.into_iter().zip(moved).for_each(|(node, new)| *node = new);
        origins.extend(located.into_iter().zip(sites));
    }

    /// Makes the open numbers of a sketch, which `guards` read, the last variables. They never change, so one
    /// compiled plant serves for any values.
    pub(crate) fn add_numbers(&mut self, values: &[f64], guards: &mut [Node]) {
        self.make_room(values.len(), guards.iter_mut());
        let mut inputs = Vec::new();
        for (index, &value) in values.iter().enumerate() {
            inputs.push((
                self.graph.var(Logic::FIRST_NUMBER + index),
                self.graph.var(self.variables.len()),
            ));
            let (name, kind) = (format!("~{value}"), VariableKind::State { range: None });
            self.variables.push(Variable { name, unit: Unit::default(), kind });
            self.modes.iter_mut().for_each(|mode| mode.rates.push(Node::ZERO));
            self.inits.iter_mut().for_each(|init| init.values.push(InitValue::Set(vec![value])));
        }
        guards.copy_from_slice(&self.graph.substitute(guards, &inputs));
    }

    /// Makes the modes of a model with no parts those of one part, so that others can join it. The
    /// part's timer takes the place of `dwell`, so every node of the graph keeps its meaning.
    pub(crate) fn gather_into_part(&mut self) {
        if self.has_parts() {
            return;
        }
        let modes = std::mem::take(&mut self.modes);
        self.modes.push(Mode { name: String::new(), requirements: Vec::new(), ..modes[0].clone() });
        let firsts: Vec<usize> =
            self.inits.iter_mut().map(|it| std::mem::take(&mut it.mode)).collect();
        self.add_part("", modes.iter().map(|mode| mode.name.clone()).collect(), &firsts);

        let Model { graph, origins, modes: joint, parts, switches, .. } = self;
        let Mode { rates, meter_rates, requirements, .. } = &mut joint[0];
        for (index, mode) in modes.iter().enumerate() {
            let gate = parts[0].is_in(index, graph);
            let all = rates.iter_mut().zip(&mode.rates);
            for (joint, &own) in all.chain(meter_rates.iter_mut().zip(&mode.meter_rates)) {
                let own = only_when(graph, origins, gate, own);
                *joint = if index == 0 { own } else { graph.select(gate, own, *joint) };
            }
            for required in &mode.requirements {
                let holds = only_when(graph, origins, gate, required.condition);
                let elsewhere = graph.not(gate);
                requirements.push(Requirement {
                    condition: graph.or(elsewhere, holds),
                    ..required.clone()
                });
            }
        }
        for switch in switches {
            switch.in_part = Some(Ends { part: 0, from: switch.from, to: switch.to });
            (switch.from, switch.to) = (0, 0);
        }
    }

    /// A part that has no switch yet, with its first mode in each `init` block. Returns its index. The
    /// model must have just one mode, as those with parts do.
    pub(crate) fn add_part(&mut self, name: &str, modes: Vec<String>, firsts: &[usize]) -> usize {
        let timer = self.variables.len();
        let inputs =
            [("dwell", VariableKind::Dwell, Node::ONE), ("mode", VariableKind::Mode, Node::ZERO)];
        for (word, kind, rate) in inputs {
            let name = if name.is_empty() { word.into() } else { format!("{name}.{word}") };
            self.variables.push(Variable { name, unit: Unit::default(), kind });
            self.modes[0].rates.push(rate);
        }
        for (init, &first) in self.inits.iter_mut().zip(firsts) {
            init.values.extend([0.0, first as f64].map(|value| InitValue::Set(vec![value])));
        }
        self.parts.push(Part { name: name.into(), modes, slot: timer + 1, timer });
        self.parts.len() - 1
    }
}
