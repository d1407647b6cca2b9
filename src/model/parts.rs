//! Parts, and the names of modes and switches in a model with or without them.

use rustc_hash::FxHashMap;

use super::{Init, Model, Origins, Switch};
use crate::ir::{Binary, Gate, Graph, Node, Op, Unary};

/// What [`only_when`] puts in place of an argument: every function is defined and smooth there.
pub(crate) const HARMLESS: f64 = 0.5;

#[derive(Clone, Debug, Default)]
pub(crate) struct Part {
    /// Empty for the modes that stand outside any part.
    pub name: String,
    /// In full, such as `pump.ON`.
    pub modes: Vec<String>,
    /// The variable that holds the place of its mode among those.
    pub slot: usize,
    /// The variable that holds its `dwell`.
    pub timer: usize,
}

/// The modes that a switch joins, by their places in its part. A model with no parts counts as one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Ends {
    pub part: usize,
    pub from: usize,
    pub to: usize,
}

impl Part {
    pub fn is_in(&self, mode: usize, graph: &mut Graph) -> Node {
        let (current, mode) = (graph.var(self.slot), graph.constant(mode as f64));
        graph.binary(Binary::Equal, current, mode)
    }

    /// `pump` of `pump(2)`.
    pub fn family(&self) -> &str {
        self.name.split('(').next().unwrap_or_default()
    }

    /// `ON` of `pump.ON`.
    pub fn short_name(&self, mode: usize) -> &str {
        self.modes[mode].rsplit('.').next().unwrap_or_default()
    }

    /// `pump.OFF -> ON`.
    pub fn switch_name(&self, ends: Ends) -> String {
        format!("{} -> {}", self.modes[ends.from], self.short_name(ends.to))
    }
}

impl Switch {
    pub fn ends(&self) -> Ends {
        self.in_part.unwrap_or(Ends { part: 0, from: self.from, to: self.to })
    }
}

impl Model {
    pub(crate) fn has_parts(&self) -> bool {
        !self.parts.is_empty()
    }

    /// At least one.
    pub(crate) fn part_count(&self) -> usize {
        self.parts.len().max(1)
    }

    pub(crate) fn mode_count(&self, part: usize) -> usize {
        self.parts.get(part).map_or(self.modes.len(), |part| part.modes.len())
    }

    pub(crate) fn mode_name(&self, part: usize, mode: usize) -> &str {
        self.parts.get(part).map_or_else(|| &self.modes[mode].name, |part| &part.modes[mode])
    }

    /// The mode that a part is in, where the model is in `mode` with these variables.
    #[inline]
    pub(crate) fn mode_of(&self, part: usize, mode: usize, state: &[f64]) -> usize {
        self.parts.get(part).map_or(mode, |part| state[part.slot] as usize)
    }

    /// The mode that a part starts in.
    pub(crate) fn first_mode(&self, init: &Init, part: usize) -> usize {
        self.parts.get(part).map_or(init.mode, |part| init.values[part.slot].at(0.0) as usize)
    }

    /// The modes of all parts, joined by spaces. Those of a part that only hybc has added have no names.
    pub(crate) fn whole_mode(&self, mode: usize, state: &[f64]) -> String {
        let name = |part| self.mode_name(part, self.mode_of(part, mode, state));
        let names = (0..self.part_count()).map(name).filter(|name| !name.is_empty());
        names.collect::<Vec<_>>().join(" ")
    }

    /// The reverse: puts the parts' modes into `state`, and returns the model's.
    pub(crate) fn enter_whole_mode(&self, name: &str, state: &mut [f64]) -> Option<usize> {
        if !self.has_parts() {
            return self.modes.iter().position(|mode| mode.name == name);
        }
        let names: Vec<&str> = name.split(' ').collect();
        for (part, name) in self.parts.iter().zip(&names) {
            state[part.slot] = part.modes.iter().position(|mode| mode == name)? as f64;
        }
        let named = self.parts.iter().filter(|part| !part.modes[0].is_empty());
        (names.len() == named.count()).then_some(0)
    }

    /// What keeps a part's switch from being taken in its other modes.
    pub(crate) fn gate(&self, switch: usize) -> Option<Gate> {
        let Ends { part, from, .. } = self.switches[switch].in_part?;
        Some(Gate { slot: self.parts[part].slot, mode: from as f64 })
    }

    /// The modes that a switch leaves and enters, in full.
    pub(crate) fn end_names(&self, switch: usize) -> (&str, &str) {
        let Ends { part, from, to } = self.switches[switch].ends();
        (self.mode_name(part, from), self.mode_name(part, to))
    }

    /// As a logic file writes it.
    pub(crate) fn switch_name(&self, switch: usize) -> String {
        if let Some(product) = &self.product {
            return product.switch_name(switch);
        }
        let (from, to) = self.end_names(switch);
        format!("{from} -> {}", to.rsplit('.').next().unwrap_or(to))
    }

    /// The input that holds the time since a part's last switch.
    pub(crate) fn timer(&self, part: usize) -> usize {
        self.parts.get(part).map_or(self.variables.len(), |part| part.timer)
    }

    /// Whether an input is `dwell`, or that of a part.
    #[inline]
    pub(crate) fn is_timer(&self, input: usize) -> bool {
        match self.variables.get(input) {
            Some(variable) => matches!(variable.kind, super::VariableKind::Dwell),
            None => input == self.variables.len(),
        }
    }

    /// Whether an input is such a timer, or a clock.
    pub(crate) fn is_time(&self, input: usize) -> bool {
        let kind = self.variables.get(input).map(|it| it.kind);
        self.is_timer(input) || matches!(kind, Some(super::VariableKind::Clock { .. }))
    }

    pub(crate) fn is_mode(&self, input: usize) -> bool {
        self.variables.get(input).is_some_and(|it| matches!(it.kind, super::VariableKind::Mode))
    }

    /// Whether `node` reads the mode of some part, and nothing else.
    pub(crate) fn reads_only_modes(&self, graph: &Graph, node: Node) -> bool {
        let inputs = if self.has_parts() { graph.inputs_of([node]) } else { Vec::new() };
        !inputs.is_empty() && inputs.into_iter().all(|input| self.is_mode(input))
    }
}

/// `root`, made harmless while `gate` is false: a pole or a staircase in a mode that a part is not in must not
/// shorten the steps.
pub(crate) fn only_when(graph: &mut Graph, origins: &mut Origins, gate: Node, root: Node) -> Node {
    let mut image: FxHashMap<Node, Node> = FxHashMap::default();
    for node in graph.reachable([root]) {
        let op = graph.op(node).map(|operand| image[&operand]);
        let is_whole =
            |power: Node| graph.as_constant(power).is_some_and(|it| it >= 0.0 && it.fract() == 0.0);
        let exposed = match op {
            Op::Unary(
                Unary::Ln | Unary::Sqrt | Unary::Asin | Unary::Acos | Unary::Tan | Unary::Floor,
                a,
            )
            | Op::Binary(Binary::Div, _, a) => Some(a),
            Op::Binary(Binary::Pow, base, power) if !is_whole(power) => Some(base),
            _ => None,
        };
        let exposed = exposed.filter(|&operand| graph.as_constant(operand).is_none());
        let shielded = exposed.map(|operand| {
            let harmless = graph.constant(HARMLESS);
            graph.select(gate, operand, harmless)
        });
        let rebuilt =
            graph.insert(op.map(|it| shielded.filter(|_| Some(it) == exposed).unwrap_or(it)));
        if let Some(site) = origins.get(&node).filter(|_| rebuilt != node).cloned() {
            origins.entry(rebuilt).or_insert(site);
        }
        image.insert(node, rebuilt);
    }
    image[&root]
}
