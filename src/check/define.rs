//! Gives each param, let, function and clock its value, after those that it reads.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Checker;
use super::dimension::Dimension;
use super::quantity::{Quantity, Term, Value};
use super::scope::{Kind, SymbolId};
use super::units::Measure;
use crate::diagnostic::Diagnostic;
use crate::syntax::{Definition, Expr, ExprKind, Name, Span, Tolerance};

/// The values that `--set` gives to params.
pub type Overrides = FxHashMap<SymbolId, Setting>;
pub type Setting = (Expr, Option<Tolerance>);

#[derive(Clone, Copy, PartialEq)]
enum Progress {
    Waiting,
    Open,
    Done,
}

impl Checker {
    /// Defines the symbols from `first` on. The search is a loop, as chains of lets can be long.
    pub fn define_from(&mut self, first: SymbolId, overrides: &Overrides) {
        let mut progress = vec![Progress::Done; first];
        progress.resize(self.scope.symbols.len(), Progress::Waiting);
        for root in first..progress.len() {
            if progress[root] != Progress::Waiting {
                continue;
            }
            progress[root] = Progress::Open;
            let mut path = vec![(root, self.reads(root, overrides).into_iter())];
            while let Some((id, reads)) = path.last_mut() {
                let id = *id;
                match reads.next() {
                    Some((read, _)) if progress[read] == Progress::Waiting => {
                        progress[read] = Progress::Open;
                        path.push((read, self.reads(read, overrides).into_iter()));
                    }
                    Some((read, name)) if progress[read] == Progress::Open => {
                        self.report_cycle(read, &name, path.iter().map(|(id, _)| *id));
                    }
                    Some(_) => {}
                    None => {
                        self.define(id, overrides.get(&id));
                        progress[id] = Progress::Done;
                        path.pop();
                    }
                }
            }
        }
    }

    /// The names that a definition uses.
    pub fn reads(&self, id: SymbolId, overrides: &Overrides) -> Vec<(SymbolId, Name)> {
        let mut reads = Vec::new();
        let Some(definition) = &self.scope.symbols[id].definition else { return reads };
        let (new, new_tolerance) = overrides.get(&id).map(|new| (&new.0, &new.1)).unzip();
        let tolerances = definition.tolerance.iter().chain(new_tolerance.into_iter().flatten());
        for body in [&definition.body].into_iter().chain(new).chain(tolerances.map(|t| &t.size)) {
            body.walk(&mut |expr| {
                let (name, is_call) = match &expr.kind {
                    ExprKind::Name(name)
                        if definition.parameters.iter().all(|p| p.text != name.text) =>
                    {
                        (name, false)
                    }
                    ExprKind::Call(name, rows) if rows.iter().all(|row| row.key.is_none()) => {
                        (name, true)
                    }
                    _ => return,
                };
                let found = self.scope.find(name.span.file, &name.text);
                let fits =
                    |&id: &SymbolId| (self.scope.symbols[id].kind == Kind::Function) == is_call;
                reads.extend(found.filter(fits).map(|id| (id, name.clone())));
            });
        }
        reads
    }

    fn report_cycle(
        &mut self,
        read: SymbolId,
        name: &Name,
        path: impl DoubleEndedIterator<Item = SymbolId>,
    ) {
        const LONGEST_SHOWN: usize = 8;
        let kind = std::mem::replace(&mut self.scope.symbols[read].kind, Kind::Broken);
        if kind == Kind::Broken {
            return;
        }
        self.is_damaged = true;
        let inside = path.rev().take_while(|&id| id != read).take(LONGEST_SHOWN);
        let mut names: Vec<&str> = inside.map(|id| &*self.scope.symbols[id].name.text).collect();
        names.extend((names.len() == LONGEST_SHOWN).then_some("..."));
        names.push(&name.text);
        names.reverse();
        let message = format!("`{0}` depends on itself: {1} -> {0}", name.text, names.join(" -> "));
        let hint = match kind {
            Kind::Function => "a function cannot call itself",
            _ => "solve the equation for it, or make it a state with a rate",
        };
        self.complain(name.span, Diagnostic::error("cycle", message).hint(hint));
    }

    pub fn define(&mut self, id: SymbolId, setting: Option<&Setting>) {
        let symbol = &self.scope.symbols[id];
        let Some(definition) = symbol.definition.clone() else { return };
        let value = match symbol.kind {
            Kind::Param => {
                let centre = self.param(&definition, setting.map(|new| &new.0));
                match setting.and_then(|new| new.1.as_ref()).or(definition.tolerance.as_ref()) {
                    _ if self.live.contains_key(&id) => {
                        centre.and_then(|it| self.left_open(id, it))
                    }
                    Some(tolerance) => centre.and_then(|it| self.with_tolerance(id, it, tolerance)),
                    None => centre,
                }
            }
            // It has a sensor, and its reading already.
            _ if self.inputs.is_seen_by_guard && symbol.error_slot.is_some() => return,
            Kind::Let => self.binding(&definition).and_then(|it| self.left_open(id, it)),
            Kind::Clock { index, .. } => self.clock(&definition).map(|(period, unit)| {
                self.scope.symbols[id].kind = Kind::Clock { index, period };
                self.scope.symbols[id].unit = Some(unit.clone());
                Value::Number(Quantity::of(self.graph.var(index), &unit))
            }),
            _ => return self.check_body(&definition),
        };
        self.scope.symbols[id].value = value;
    }

    /// The value as a number in the unit that it prints in.
    fn binding(&mut self, definition: &Definition) -> Option<Value> {
        let Definition { name, body, .. } = definition;
        let Some(unit) = &definition.unit else {
            return match self.value(body)? {
                Value::Number(quantity) => {
                    self.settle(Term { quantity, span: body.span }).map(Value::Number)
                }
                truth => Some(truth),
            };
        };
        let Some(unit) = self.measure(unit) else { return self.value(body).and(None) };
        let node = self.given_in(body, &unit, name)?;
        Some(Value::Number(Quantity::of(node, &unit)))
    }

    fn param(&mut self, definition: &Definition, replacement: Option<&Expr>) -> Option<Value> {
        let written = self.binding(definition)?;
        let Some(replacement) = replacement else {
            return self.fixed(written, definition.body.span);
        };
        let value = match written {
            Value::Truth(_) => Value::Truth(self.truth(replacement)?),
            // A bare 0 has no unit to keep.
            Value::Number(old) if old.fits_any_unit => {
                let new = self.number(replacement)?;
                Value::Number(self.settle(new)?)
            }
            Value::Number(old) => {
                let unit = old.printed_unit();
                self.warn_of_celsius_as_kelvin(replacement, &unit, &definition.name);
                let node = self.given_in(replacement, &unit, &definition.name)?;
                Value::Number(Quantity { node, ..old })
            }
        };
        self.fixed(value, replacement.span)
    }

    /// A param may follow uncertain ones, but nothing that changes in a run.
    fn fixed(&mut self, value: Value, span: Span) -> Option<Value> {
        if self.graph.as_constant(value.node()).is_some() || !self.reads_only_params(value.node()) {
            self.constant(value.node(), span, "a param")?;
        }
        Some(value)
    }

    /// The period, and the unit of the clock.
    fn clock(&mut self, clock: &Definition) -> Option<(f64, Arc<Measure>)> {
        let period = self.binding(clock)?;
        let period = self.as_number(period, clock.body.span)?;
        let length = self.constant(period.node, period.span, "a period")?;
        let unit = period.printed_unit();
        if length <= 0.0 {
            let error = Diagnostic::error("bad-range", format!("the period is {length}"))
                .hint("a period must be greater than zero");
            return self.report(period.span, error);
        }
        if self.scope.has_units && unit.dimension != Dimension::TIME {
            let error = Diagnostic::error("unit-mismatch", "a clock's period must be a time")
                .hint("in a model with units, write `clock t period 24 [h]`");
            return self.report_at([(period.span, period.describe())], error);
        }
        Some((length, unit))
    }
}
