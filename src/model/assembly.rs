//! Adds parts to a finished model, such as those that stand for a controller's memory.

use super::{
    Ends, InitValue, Mode, Model, Part, Requirement, Unit, Variable, VariableKind, only_when,
};
use crate::ir::Node;

impl Model {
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
