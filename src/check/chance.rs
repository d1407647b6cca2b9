//! Switches that happen by chance.
//!
//! Each is lowered to a given switch. A hidden variable starts at an exponential draw, falls at the
//! hazard rate, and fires the switch at zero (Davis, *Markov Models and Optimization*, 1993). What
//! is left of it is as good as a new draw, so switches out of different modes can share one.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::Checker;
use super::quantity::Quantity;
use super::switches::written_switches;
use crate::diagnostic::Diagnostic;
use crate::ir::{Binary, Enclosure, Interval, Node, Tape};
use crate::model::{Ends, Hazard, Model, Switch, VariableKind};
use crate::syntax::{Expr, File, Name, Span};

impl Checker {
    /// Gives slots to the hidden variables.
    pub fn reserve_hazards(&mut self, file: &File) {
        let mut lines = written_switches(file);
        lines.retain(|line| line.is_by_chance);
        let routes = self.routes(&lines);
        for number in 1..=hazards_by_part(routes.iter().map(|route| route.ends)).values().sum() {
            let name = Name::new(format!("hazard {number}"), lines[0].ends);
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

/// Each part needs as many variables as any of its modes has such switches.
fn hazards_by_part(switches: impl Iterator<Item = Ends>) -> BTreeMap<usize, usize> {
    let (mut exits, mut most) = (FxHashMap::default(), BTreeMap::new());
    for Ends { part, from, .. } in switches {
        let (count, most) = (exits.entry((part, from)).or_insert(0), most.entry(part).or_insert(0));
        *count += 1;
        *most = usize::max(*most, *count);
    }
    most
}

/// Gives each switch that happens by chance its variable, its condition and its reset.
pub fn lower_hazards(model: &mut Model) {
    let Model { variables, switches, modes, parts, graph, .. } = model;
    let is_hazard = |&slot: &usize| matches!(variables[slot].kind, VariableKind::Hazard);
    let mut unused = (0..variables.len()).filter(is_hazard);
    let counts =
        hazards_by_part(switches.iter().filter(|it| it.hazard.is_some()).map(Switch::ends));
    let slots: BTreeMap<usize, Vec<usize>> = counts
        .into_iter()
        .map(|(part, count)| (part, unused.by_ref().take(count).collect()))
        .collect();
    // Equal rates share a variable, so that two logics meet the same arrivals and failures.
    let mut usual: FxHashMap<(usize, Node), usize> = FxHashMap::default();
    let mut taken: FxHashMap<(usize, usize), Vec<usize>> = FxHashMap::default();
    for switch in switches {
        let Ends { part, from, .. } = switch.ends();
        let Some(Hazard { slot, rate }) = &mut switch.hazard else { continue };
        let taken = taken.entry((part, from)).or_default();
        let mut choices = usual.get(&(part, *rate)).into_iter().chain(&slots[&part]);
        *slot = *choices.find(|slot| !taken.contains(*slot)).expect("each exit has a slot");
        taken.push(*slot);
        usual.entry((part, *rate)).or_insert(*slot);

        let (left, pace) = (graph.var(*slot), graph.binary(Binary::Max, *rate, Node::ZERO));
        let gate = parts.get(part).map_or(Node::TRUE, |part| part.is_in(from, graph));
        let (fall, elsewhere) = (graph.neg(pace), &mut modes[switch.from].rates[*slot]);
        *elsewhere = graph.select(gate, fall, *elsewhere);
        let is_due = graph.binary(Binary::LessEq, left, Node::ZERO);
        let is_possible = graph.binary(Binary::Less, Node::ZERO, *rate);
        switch.condition = graph.binary(Binary::And, is_due, is_possible);
        switch.resets.push((*slot, Node::ONE));
    }
}
