//! A model with few parts as one with none, for the methods that take one mode at a time.

use std::sync::Arc;

use super::{Ends, Guard, Mode, Model, Part, Requirement, Switch, VariableKind};
use crate::ir::{Graph, Node};

/// What a flattened model keeps of its parts. Its logic files are those of the original.
#[derive(Debug)]
pub(crate) struct Product {
    parts: Vec<Part>,
    /// Per mode: the mode of each part.
    combinations: Vec<Vec<usize>>,
    /// Per switch: what it does to its part.
    origins: Vec<Ends>,
    /// The input for `dwell`.
    dwell: usize,
}

impl Product {
    /// `roots` in one mode. The dwell of a lone part is the model's.
    fn in_mode(&self, graph: &mut Graph, mode: usize, roots: &[Node]) -> Vec<Node> {
        let modes = self.parts.iter().zip(&self.combinations[mode]);
        let mut known: Vec<_> = modes
            .map(|(part, &mode)| (graph.var(part.slot), graph.constant(mode as f64)))
            .collect();
        if let [only] = &self.parts[..] {
            known.push((graph.var(only.timer), graph.var(self.dwell)));
        }
        graph.substitute(roots, &known)
    }

    pub fn switch_name(&self, switch: usize) -> String {
        let ends = self.origins[switch];
        self.parts[ends.part].switch_name(ends)
    }

    /// The modes of the other parts as a switch is taken, as conditions.
    pub fn context(&self, model: &Model, switch: usize) -> Vec<&str> {
        let modes = self.parts.iter().zip(&self.combinations[model.switches[switch].from]);
        let others = modes.enumerate().filter(|it| it.0 != self.origins[switch].part);
        others.map(|(_, (part, &mode))| &*part.modes[mode]).collect()
    }

    pub fn origin(&self, switch: usize) -> Ends {
        self.origins[switch]
    }

    /// A guard for one of the switches that stand for the same switch of a part, on each of them.
    pub fn spread(&self, model: &Model, graph: &mut Graph, guard: &Guard) -> Vec<Guard> {
        let is_alike = |&it: &usize| {
            !model.switches[it].is_given && self.origins[it] == self.origins[guard.switch]
        };
        let on = |switch: usize| {
            let condition = self.in_mode(graph, model.switches[switch].from, &[guard.condition])[0];
            (condition != Node::FALSE).then(|| Guard {
                switch,
                condition,
                site: guard.site.clone(),
            })
        };
        (0..self.origins.len()).filter(is_alike).filter_map(on).collect()
    }
}

impl Model {
    /// How many combinations the parts' modes have.
    pub(crate) fn combination_count(&self) -> usize {
        self.parts.iter().fold(1, |count: usize, part| count.saturating_mul(part.modes.len()))
    }

    /// Whether anything but a guard reads the dwell of a part.
    pub(crate) fn reads_timer(&self, part: usize) -> bool {
        self.graph.inputs_of(self.expressions()).contains(&self.timer(part))
    }

    /// With a mode for each combination, so the caller must know that those are few.
    pub(crate) fn flattened(&self) -> Model {
        let combinations: Vec<Vec<usize>> = (0..self.combination_count())
            .map(|index| {
                (0..self.parts.len())
                    .map(|it| index / self.stride(it) % self.mode_count(it))
                    .collect()
            })
            .collect();
        let (parts, dwell) = (self.parts.clone(), self.variables.len());
        let mut product = Product { parts, combinations, origins: Vec::new(), dwell };
        let mut flat =
            Model { parts: Vec::new(), modes: Vec::new(), switches: Vec::new(), ..self.clone() };
        let is_timed: Vec<bool> = (0..self.parts.len())
            .map(|part| self.parts.len() > 1 && self.reads_timer(part))
            .collect();
        for (part, _) in self.parts.iter().zip(&is_timed).filter(|it| *it.1) {
            flat.variables[part.timer].kind = VariableKind::State { range: None };
        }
        let reads_modes =
            |node: Node| self.graph.inputs_of([node]).into_iter().any(|it| self.is_mode(it));
        let reads_parts = |it: &mut Requirement| {
            it.reads_modes
                || self.parts.len() == 1
                    && self.graph.inputs_of([it.condition]).contains(&self.timer(0))
        };
        let moved: Vec<Requirement> = flat.requirements.extract_if(.., reads_parts).collect();
        for index in 0..product.combinations.len() {
            let mut mode = self.flat_mode(&product, index, &moved, &mut flat.graph);
            self.parts
                .iter()
                .zip(&is_timed)
                .filter(|it| !it.1)
                .for_each(|it| mode.rates[it.0.timer] = Node::ZERO);
            flat.modes.push(mode);
        }
        for switch in &self.switches {
            let ends = switch.ends();
            for from in
                (0..flat.modes.len()).filter(|&it| product.combinations[it][ends.part] == ends.from)
            {
                let to =
                    from + ends.to * self.stride(ends.part) - ends.from * self.stride(ends.part);
                let mut own = Switch { from, to, in_part: None, ..switch.clone() };
                let updates =
                    own.resets.iter_mut().chain(&mut own.charges).map(|update| &mut update.1);
                for node in updates.chain([&mut own.condition]) {
                    *node = product.in_mode(&mut flat.graph, from, &[*node])[0];
                }
                own.resets
                    .extend(is_timed[ends.part].then_some((self.timer(ends.part), Node::ZERO)));
                if own.condition != Node::FALSE || product.parts.len() == 1 {
                    flat.switches.push(own);
                    product.origins.push(ends);
                }
            }
        }
        flat.observed.retain(|observed| !reads_modes(observed.value));
        for observed in &mut flat.observed {
            observed.value = product.in_mode(&mut flat.graph, 0, &[observed.value])[0];
        }
        for init in &mut flat.inits {
            init.mode =
                (0..self.parts.len()).map(|it| self.first_mode(init, it) * self.stride(it)).sum();
        }
        Model { product: Some(Arc::new(product)), ..flat }
    }

    /// How far apart two combinations are that differ by one step in this part's mode.
    fn stride(&self, part: usize) -> usize {
        self.parts[..part].iter().map(|earlier| earlier.modes.len()).product()
    }

    fn flat_mode(
        &self,
        product: &Product,
        index: usize,
        more: &[Requirement],
        graph: &mut Graph,
    ) -> Mode {
        let joint = &self.modes[0];
        let names = product.parts.iter().zip(&product.combinations[index]);
        let mut requirements = [&joint.requirements[..], more].concat();
        requirements.retain_mut(|it| {
            it.condition = product.in_mode(graph, index, &[it.condition])[0];
            it.condition != Node::TRUE
        });
        Mode {
            name: names.map(|(part, &mode)| &*part.modes[mode]).collect::<Vec<_>>().join(" "),
            rates: product.in_mode(graph, index, &joint.rates),
            meter_rates: product.in_mode(graph, index, &joint.meter_rates),
            requirements,
        }
    }
}
