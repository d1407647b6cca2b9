//! What a model does not know, and the variants of it that add or remove such inputs.
//!
//! Each uncertain input is a variable. Those that the user did not declare as variables follow
//! the others: first the params, then the hidden ones, which no result lists.

use super::{InitValue, Logic, Model, Switch, Unit, Variable, VariableKind};
use crate::ir::{Binary, Graph, Node, Op, Unary};

impl Variable {
    pub fn is_disturbance(&self) -> bool {
        matches!(self.kind, VariableKind::Disturbance { .. })
    }

    pub fn is_hidden(&self) -> bool {
        use VariableKind::*;
        matches!(self.kind, SensorError { .. } | RateError { .. } | Slope | Hazard | Mode | Dwell)
    }
}

impl Model {
    /// The variables that results list.
    pub(crate) fn shown_variables(&self) -> &[Variable] {
        &self.variables[..self.variables.iter().take_while(|each| !each.is_hidden()).count()]
    }

    pub(crate) fn has_disturbances(&self) -> bool {
        self.variables.iter().any(Variable::is_disturbance)
    }

    pub(crate) fn has_chance_switches(&self) -> bool {
        self.switches.iter().any(|switch| switch.hazard.is_some())
    }

    /// Whether chance acts all through a run, so that none repeats.
    pub(crate) fn is_noisy(&self) -> bool {
        let errs = |kind| matches!(kind, VariableKind::SensorError { size } if size > 0.0);
        self.has_disturbances()
            || self.has_chance_switches()
            || self.variables.iter().any(|variable| errs(variable.kind))
    }

    /// Each param that has a tolerance, as (slot, lowest, highest).
    pub(crate) fn uncertain_params(&self) -> impl Iterator<Item = (usize, f64, f64)> {
        self.variables.iter().enumerate().filter_map(|(slot, variable)| match variable.kind {
            VariableKind::Param { low, high } if low < high => Some((slot, low, high)),
            _ => None,
        })
    }

    /// Whether the cost is a mean over chance.
    pub(crate) fn is_random(&self) -> bool {
        self.is_noisy() || self.uncertain_params().next().is_some()
    }

    /// Whether safety must hold for more than the starts.
    pub(crate) fn is_uncertain(&self) -> bool {
        let is_rate_error = |each: &Variable| matches!(each.kind, VariableKind::RateError { .. });
        self.is_random() || self.variables.iter().any(is_rate_error)
    }

    /// `roots` as they are when no sensor errs.
    pub(crate) fn without_sensor_errors(&self, graph: &mut Graph, roots: &[Node]) -> Vec<Node> {
        self.fix_inputs(graph, roots, |kind| matches!(kind, VariableKind::SensorError { .. }))
    }

    /// `roots` as they are when no sensor errs, and each param is at its centre.
    pub(crate) fn nominal(&self, graph: &mut Graph, roots: &[Node]) -> Vec<Node> {
        self.fix_inputs(graph, roots, |kind| {
            matches!(kind, VariableKind::SensorError { .. } | VariableKind::Param { .. })
        })
    }

    fn fix_inputs(
        &self,
        graph: &mut Graph,
        roots: &[Node],
        is_fixed: fn(VariableKind) -> bool,
    ) -> Vec<Node> {
        let slots = (0..self.variables.len()).filter(|&slot| is_fixed(self.variables[slot].kind));
        let values: Vec<(Node, Node)> = slots
            .map(|slot| (graph.var(slot), graph.constant(self.inits[0].values[slot].at(0.0))))
            .collect();
        if values.is_empty() { roots.to_vec() } else { graph.substitute(roots, &values) }
    }

    /// Whether a state's rate can be exactly zero for a while. Jolts scale with such a rate.
    pub(crate) fn can_stick(&self, slot: usize) -> bool {
        self.modes.iter().any(|mode| self.can_vanish(mode.rates[slot]))
            || self.branches_on_itself(slot)
    }

    /// Whether a rate is zero, or is so for some modes of the parts.
    fn can_vanish(&self, rate: Node) -> bool {
        let mut pending = vec![rate];
        while let Some(node) = pending.pop() {
            match self.graph.op(node) {
                _ if node == Node::ZERO => {}
                Op::Binary(Binary::Add, a, b) if self.has_parts() => pending.extend([a, b]),
                Op::Select(gate, own, other) if self.reads_only_modes(&self.graph, gate) => {
                    pending.push(if own == Node::ZERO { own } else { other })
                }
                _ => return false,
            }
        }
        true
    }

    /// Whether it is the plant's nature that stops a state, as with an empty queue, a timer or a
    /// blocked current. An error scales with such a rate, or it would unstick it.
    fn must_stick(&self, slot: usize) -> bool {
        let stops_it = |switch: &Switch| {
            let is_reset = switch.resets.iter().any(|reset| reset.0 == slot);
            self.can_vanish(self.modes[switch.to].rates[slot])
                && self.graph.inputs_of([switch.condition]).contains(&slot)
                || is_reset && self.can_stick(slot)
        };
        self.switches.iter().any(stops_it) || self.branches_on_itself(slot)
    }

    fn branches_on_itself(&self, slot: usize) -> bool {
        let branches_on_it = |&node: &Node| match self.graph.op(node) {
            Op::Select(test, ..) | Op::Unary(Unary::Sign, test) => {
                self.graph.inputs_of([test]).contains(&slot)
            }
            _ => false,
        };
        let rates = self.modes.iter().map(|mode| mode.rates[slot]);
        self.graph.reachable(rates).iter().any(branches_on_it)
    }

    /// The model with an error on the rate of each state that flows, and `logic` for that model.
    pub(crate) fn with_rate_errors(&self, logic: Option<&Logic>) -> (Model, Option<Logic>) {
        let flows = |&slot: &usize| {
            matches!(self.variables[slot].kind, VariableKind::State { .. })
                && self.modes.iter().any(|mode| mode.rates[slot] != Node::ZERO)
        };
        let error =
            |of| (of, 1.0, VariableKind::RateError { of, is_relative: self.must_stick(of) });
        let errors: Vec<_> = (0..self.variables.len()).filter(flows).map(error).collect();
        self.changed_with(logic, |model, guards| model.add_to_rates(&errors, guards.iter_mut()))
    }

    /// For each (slot, factor, kind), a new input that is added to the slot's rate, times the factor
    /// or, if the slot can stick, times that rate. `others` are further nodes that must keep their meaning.
    pub(crate) fn add_to_rates<'n>(
        &mut self,
        inputs: &[(usize, f64, VariableKind)],
        others: impl Iterator<Item = &'n mut Node>,
    ) {
        let sticks = |&(slot, _, kind): &(usize, f64, VariableKind)| match kind {
            VariableKind::RateError { is_relative, .. } => is_relative,
            VariableKind::Slope => false,
            _ => self.can_stick(slot),
        };
        let sticks: Vec<bool> = inputs.iter().map(sticks).collect();
        self.make_room(inputs.len(), others);
        let Model { graph, modes, variables, inits, .. } = self;
        for (&(slot, factor, kind), sticks) in inputs.iter().zip(sticks) {
            let input = graph.var(variables.len());
            for mode in modes.iter_mut() {
                let size = if sticks { mode.rates[slot] } else { graph.constant(factor) };
                let error = graph.mul(input, size);
                mode.rates[slot] = graph.add(mode.rates[slot], error);
                mode.rates.push(Node::ZERO);
            }
            let name = variables[slot].name.clone();
            variables.push(Variable { name, unit: Unit::default(), kind });
            inits.iter_mut().for_each(|init| init.values.push(InitValue::Set(vec![0.0])));
        }
    }
}
