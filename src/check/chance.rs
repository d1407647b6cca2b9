//! Switches that happen by chance.
//!
//! Each is lowered to a given switch. A hidden variable starts at an exponential draw, falls at the
//! hazard rate, and fires the switch at zero (Davis, *Markov Models and Optimization*, 1993). What
//! is left of it is as good as a new draw, so switches out of different modes can share one.

use rustc_hash::FxHashMap;

use super::Checker;
use super::quantity::Quantity;
use super::switches::written_switches;
use crate::diagnostic::Diagnostic;
use crate::ir::{Binary, Enclosure, Interval, Node, Tape};
use crate::model::{Hazard, Model, VariableKind};
use crate::syntax::{Expr, File, Name, Span};

impl Checker {
    /// Gives slots to as many hidden variables as any mode has such switches.
    pub fn reserve_hazards(&mut self, file: &File) {
        let mut lines = written_switches(file);
        lines.retain(|line| line.is_by_chance);
        let mut exits: FxHashMap<usize, usize> = FxHashMap::default();
        for route in self.routes(&lines) {
            *exits.entry(route.modes.0).or_default() += 1;
        }
        for number in 1..=exits.into_values().max().unwrap_or(0) {
            let name = Name { text: format!("hazard {number}").into(), span: lines[0].ends };
            if self.reserve(&name, VariableKind::Hazard, 1.0).is_none() {
                return;
            }
        }
    }

    /// The expected number of such switches in a second. Its slot is chosen later.
    pub fn hazard(&mut self, expr: &Expr) -> Option<Hazard> {
        let term = self.number(expr)?;
        let term = self.proportional(term)?;
        let per_second = super::dimension::Dimension::NONE / self.second().dimension;
        if term.dimension != per_second && !term.fits_any_unit {
            let error =
                Diagnostic::error("unit-mismatch", "a hazard rate must be per unit of time")
                    .hint("in a model with units, write `rate 0.1 [1/h]`");
            return self.report_at([(expr.span, term.describe())], error);
        }
        let rate = Quantity::rescaled(&term, &mut self.graph, 1.0, 0.0);
        self.hazard_sites.push((rate, expr.span));
        Some(Hazard { slot: 0, rate })
    }

    /// Refuses a rate that is negative, or that a tolerance could make so.
    pub fn refuse_negative_hazards(&mut self, variables: &[crate::model::Variable]) {
        let range = |variable: &crate::model::Variable| match variable.kind {
            VariableKind::State { range: Some((low, high)) }
            | VariableKind::Disturbance { low, high, .. }
            | VariableKind::Param { low, high } => Interval::new(low, high),
            VariableKind::Clock { period, .. } => Interval::new(0.0, period),
            _ => Interval::new(f64::NEG_INFINITY, f64::INFINITY),
        };
        let ranges: Vec<_> =
            variables.iter().map(range).chain([Interval::new(0.0, f64::INFINITY)]).collect();
        let sites: Vec<(Node, Span)> = std::mem::take(&mut self.hazard_sites);
        let rates = Vec::from_iter(sites.iter().map(|site| site.0));
        let tape = Tape::new(&self.graph, &rates, &Vec::from_iter(0..ranges.len()));
        let mut enclosure = Enclosure::default();
        tape.enclose(&ranges, &mut enclosure);
        for (index, (rate, span)) in sites.into_iter().enumerate() {
            let Interval { low, high } = tape.value(index, &enclosure);
            // Intervals are rounded outwards, so a bound of zero may come out a hair beyond it.
            let finite = [low, high].into_iter().filter(|bound| bound.abs() < f64::MAX);
            let hair = 1e-12 * finite.map(f64::abs).fold(0.0, f64::max);
            if low < -hair && (high <= hair || self.reads_only_params(rate)) {
                let error = Diagnostic::error("bad-range", "a hazard rate cannot be negative")
                    .hint("it is how often the switch happens on average, per unit of time");
                self.complain(span, error);
            }
        }
    }
}

/// Gives each switch that happens by chance its variable, its condition and its reset.
pub fn lower_hazards(model: &mut Model) {
    let Model { variables, switches, modes, graph, .. } = model;
    let is_hazard = |&slot: &usize| matches!(variables[slot].kind, VariableKind::Hazard);
    let slots: Vec<usize> = (0..variables.len()).filter(is_hazard).collect();
    // Equal rates share a variable, so that two logics meet the same arrivals and failures.
    let mut usual: FxHashMap<Node, usize> = FxHashMap::default();
    let mut taken = vec![Vec::new(); modes.len()];
    for switch in switches {
        let Some(Hazard { slot, rate }) = &mut switch.hazard else { continue };
        let taken = &mut taken[switch.from];
        let mut choices = usual.get(rate).into_iter().chain(&slots);
        *slot = *choices.find(|slot| !taken.contains(*slot)).expect("each exit has a slot");
        taken.push(*slot);
        usual.entry(*rate).or_insert(*slot);

        let (left, pace) = (graph.var(*slot), graph.binary(Binary::Max, *rate, Node::ZERO));
        modes[switch.from].rates[*slot] = graph.neg(pace);
        let is_due = graph.binary(Binary::LessEq, left, Node::ZERO);
        let is_possible = graph.binary(Binary::Less, Node::ZERO, *rate);
        switch.condition = graph.binary(Binary::And, is_due, is_possible);
        switch.resets.push((*slot, Node::ONE));
    }
}
