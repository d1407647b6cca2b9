//! `+/-` on params and on sensors, and the two views that follow: the plant has the true values,
//! while a guard has the readings, and each param's centre.

use super::Checker;
use super::define::Overrides;
use super::mismatch::is_bare;
use super::quantity::{Quantity, Value};
use super::scope::{Kind, SymbolId};
use super::unroll::stem;
use crate::diagnostic::Diagnostic;
use crate::ir::{Binary, Node};
use crate::limits::MAX_VARIABLES;
use crate::model::{Unit, Variable, VariableKind};
use crate::syntax::{DeclarationKind, Expr, ExprKind, File, Name, Tolerance};

/// The inputs that follow the declared variables, each with the value that it has in the calm plant.
#[derive(Default)]
pub struct Inputs {
    pub list: Vec<(Variable, f64)>,
    /// The slot of the first.
    first: usize,
    /// Whether names stand for what a guard sees.
    pub is_seen_by_guard: bool,
}

impl Inputs {
    pub fn at(&mut self, slot: usize) -> &mut (Variable, f64) {
        &mut self.list[slot - self.first]
    }
}

impl Tolerance {
    pub fn is_plainly_zero(&self) -> bool {
        let mut size: &Expr = &self.size;
        while let ExprKind::WithUnit(inner, _) = &size.kind {
            size = inner;
        }
        matches!(size.kind, ExprKind::Number(0.0))
    }
}

fn sensors(file: &File) -> impl Iterator<Item = (&Name, &Tolerance)> {
    let lists = file.declarations.iter().filter_map(|declaration| match &declaration.kind {
        DeclarationKind::Observe(list) => Some(list),
        _ => None,
    });
    lists.flatten().filter_map(|(name, tolerance)| Some((name, tolerance.as_ref()?)))
}

impl Checker {
    /// Gives a slot to each tolerance. `dwell` comes after the last, so this precedes any expression.
    pub fn reserve_tolerances(&mut self, file: &File, overrides: &Overrides) {
        self.inputs.first = self.scope.variable_count;
        self.reserve_live();
        for id in 0..self.scope.symbols.len() {
            let symbol = &self.scope.symbols[id];
            let written = symbol.definition.as_ref().and_then(|param| param.tolerance.as_ref());
            let tolerance = overrides.get(&id).and_then(|new| new.1.as_ref()).or(written);
            if symbol.kind == Kind::Param
                && !self.live.contains_key(&id)
                && tolerance.is_some_and(|t| !t.is_plainly_zero())
            {
                let (name, kind) =
                    (symbol.name.clone(), VariableKind::Param { low: 0.0, high: 0.0 });
                self.scope.symbols[id].error_slot = self.reserve(&name, kind, 0.0);
            }
        }
        for (name, tolerance) in sensors(file) {
            let Some(id) = self.scope.find(0, &name.text) else { continue };
            let symbol = &self.scope.symbols[id];
            if symbol.error_slot.is_some() && symbol.kind != Kind::Param {
                let error =
                    Diagnostic::error("duplicate", format!("`{}` has two errors", name.text));
                self.complain(tolerance.span, error.hint("give it one `+/-`"));
            } else if symbol.kind == Kind::Let || symbol.kind.variable().is_some() {
                let kind = VariableKind::SensorError { size: 0.0 };
                self.scope.symbols[id].error_slot = self.reserve(name, kind, 0.0);
            }
        }
    }

    /// The slot of a new input, unless there are too many.
    pub fn reserve(&mut self, name: &Name, kind: VariableKind, calm: f64) -> Option<usize> {
        if self.scope.variable_count >= MAX_VARIABLES {
            return self.report(name.span, super::over_limit("variables", MAX_VARIABLES));
        }
        let variable = Variable { name: name.text.to_string(), unit: Unit::default(), kind };
        self.inputs.list.push((variable, calm));
        self.scope.variable_count += 1;
        Some(self.scope.variable_count - 1)
    }

    /// The value of a param, given its centre.
    pub fn with_tolerance(
        &mut self,
        id: SymbolId,
        centre: Value,
        tolerance: &Tolerance,
    ) -> Option<Value> {
        let name = self.scope.symbols[id].name.clone();
        let quantity = self.measurable(&centre, &name, tolerance)?;
        let middle = self.constant(quantity.node, tolerance.span, "the centre of a tolerance")?;
        let size = self.size_of(tolerance, &quantity, &name)?;
        let size = if tolerance.is_percent { size * middle.abs() } else { size };
        if !(middle.abs() + 2.0 * size).is_finite() {
            let error =
                Diagnostic::error("bad-range", "this tolerance is too wide to compute with");
            return self.report(tolerance.span, error);
        }
        let Some(slot) = self.scope.symbols[id].error_slot else { return Some(centre) };
        let (variable, calm) = self.inputs.at(slot);
        variable.kind = VariableKind::Param { low: middle - size, high: middle + size };
        (variable.unit, *calm) = (quantity.printed_unit().printed.clone(), middle);
        if size == 0.0 || self.inputs.is_seen_by_guard {
            return Some(centre);
        }
        Some(Value::Number(Quantity { node: self.graph.var(slot), ..quantity }))
    }

    /// Whether `node` is the same all through a run: a constant, or made of uncertain params.
    pub fn reads_only_params(&self, node: Node) -> bool {
        let is_param = |slot: usize| {
            let input = slot.checked_sub(self.inputs.first).and_then(|at| self.inputs.list.get(at));
            input.is_some_and(|input| matches!(input.0.kind, VariableKind::Param { .. }))
        };
        self.graph.inputs_of([node]).into_iter().all(is_param)
    }

    /// From here on, each name stands for what a guard sees of it.
    pub fn see_as_guard(&mut self, file: &File, overrides: &Overrides) {
        for (name, tolerance) in sensors(file) {
            if let Some(id) = self.scope.find(0, &name.text) {
                let reading = self.reading(id, name, tolerance);
                self.scope.symbols[id].value = reading.or(self.scope.symbols[id].value.clone());
            } else if stem(&name.text) == "dwell" {
                let error = Diagnostic::error("wrong-kind", "`dwell` cannot have an error");
                self.complain(tolerance.span, error.hint("the controller counts it itself"));
            }
        }
        if !self.inputs.list.is_empty() && self.error_count == 0 {
            let references = self.references.take();
            (self.inputs.is_seen_by_guard, self.calls) = (true, Default::default());
            self.define_from(0, overrides);
            self.references = references;
        }
    }

    fn reading(&mut self, id: SymbolId, name: &Name, tolerance: &Tolerance) -> Option<Value> {
        let symbol = &self.scope.symbols[id];
        let slot = symbol.error_slot.filter(|_| symbol.kind != Kind::Param)?;
        let quantity = self.measurable(&symbol.value.clone()?, name, tolerance)?;
        let size = self.size_of(tolerance, &quantity, name)?;
        let variable = &mut self.inputs.at(slot).0;
        variable.kind = VariableKind::SensorError { size };
        variable.unit.text = match tolerance.is_percent {
            true => String::new(),
            false => quantity.printed_unit().printed.difference.clone(),
        };
        let mut error = if size > 0.0 { self.graph.var(slot) } else { Node::ZERO };
        if tolerance.is_percent {
            error = self.graph.mul(error, quantity.node);
        }
        let node = self.graph.binary(Binary::Add, quantity.node, error);
        Some(Value::Number(Quantity { node, ..quantity }))
    }

    fn measurable(
        &mut self,
        value: &Value,
        name: &Name,
        tolerance: &Tolerance,
    ) -> Option<Quantity> {
        let error = match value {
            Value::Number(quantity) if tolerance.is_percent && quantity.is_celsius() => {
                Diagnostic::error("celsius", "it is unclear what a share of this temperature is")
                    .hint("give the tolerance in degrees, as in `+/- 0.5 [K]`")
            }
            Value::Number(quantity) => {
                return Some(Quantity { fits_any_unit: false, ..quantity.clone() });
            }
            Value::Truth(_) => {
                let message =
                    format!("`{}` is a condition, and cannot have a tolerance", name.text);
                Diagnostic::error("type-mismatch", message)
            }
        };
        self.report(tolerance.span, error)
    }

    /// As a share if it is a percentage, and otherwise as a step on the scale of `of`.
    fn size_of(&mut self, tolerance: &Tolerance, of: &Quantity, name: &Name) -> Option<f64> {
        let term = self.number(&tolerance.size)?;
        let node = if tolerance.is_percent {
            self.plain(&term, "a percentage")?
        } else if is_bare(&tolerance.size) {
            term.node
        } else {
            // `+/- 2 [degC]` is a step of two degrees.
            let step = |q: &Quantity| Quantity {
                fits_any_unit: q.fits_any_unit,
                ..Quantity::scaled(q.node, q.factor, q.dimension)
            };
            let what = format!("the tolerance of `{}`", name.text);
            self.assign(&step(&term).at(term.span), &step(of).at(name.span), &what)?
        };
        let size = self.constant(node, term.span, "a tolerance")?;
        if size < 0.0 {
            let error = Diagnostic::error("bad-range", "a tolerance cannot be negative");
            return self.report(term.span, error.hint("`+/-` reaches both ways by itself"));
        }
        Some(if tolerance.is_percent { size / 100.0 } else { size })
    }
}
