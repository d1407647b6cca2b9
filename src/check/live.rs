//! Params and lets that are left open, so that a log or a fit can give them their values.

use super::Checker;
use super::quantity::{Quantity, Value};
use super::scope::{Kind, Scope, SymbolId};
use crate::diagnostic::Diagnostic;
use crate::model::{Model, VariableKind};
use crate::number::significant;
use crate::portable::Portable;
use crate::sorting::Sort;
use crate::syntax::{ExprKind, canonical_name};

impl Checker {
    /// Gives each a slot. They come first among the inputs, where results show them.
    pub fn reserve_live(&mut self) {
        for name in std::mem::take(&mut self.live_names) {
            let Some(id) = self.scope.find(0, &canonical_name(&name)) else { continue };
            if matches!(self.scope.symbols[id].kind, Kind::Param | Kind::Let) {
                let name = self.scope.symbols[id].name.clone();
                let slot = self.reserve(&name, VariableKind::Param { low: 0.0, high: 0.0 }, 0.0);
                self.live.extend(slot.map(|slot| (id, slot)));
            }
        }
    }

    /// The value of an open symbol, given the one that it was written with.
    pub fn left_open(&mut self, id: SymbolId, written: Value) -> Option<Value> {
        let Some(&slot) = self.live.get(&id) else { return Some(written) };
        let Value::Number(quantity) = written else {
            let name = &self.scope.symbols[id].name;
            let error = Diagnostic::error(
                "type-mismatch",
                format!("`{}` is a condition, and a column or a fit gives a number", name.text),
            );
            return self.report(name.span, error.hint("make it a number, and compare that"));
        };
        let value = self.graph.as_constant(quantity.node).unwrap_or(0.0);
        let (variable, calm) = self.inputs.at(slot);
        (variable.kind, *calm) = (VariableKind::Param { low: value, high: value }, value);
        variable.unit = quantity.printed_unit().printed.clone();
        Some(Value::Number(Quantity {
            node: self.graph.var(slot),
            fits_any_unit: false,
            ..quantity
        }))
    }
}

impl Model {
    pub(crate) fn kind_of(&self, name: &str) -> Option<Kind> {
        let scope = Scope::of(self);
        scope.find(0, &canonical_name(name)).map(|id| scope.symbols[id].kind)
    }

    fn quantity(&self, name: &str) -> Option<&Quantity> {
        let scope = Scope::of(self);
        match scope.symbols[scope.find(0, &canonical_name(name))?].value.as_ref()? {
            Value::Number(quantity) => Some(quantity),
            Value::Truth(_) => None,
        }
    }

    pub(crate) fn unit_of(&self, name: &str) -> String {
        self.quantity(name).map_or(String::new(), |it| it.printed_unit().printed.text.clone())
    }

    fn measure_of(&self, unit: &str) -> Option<std::sync::Arc<super::units::Measure>> {
        let mut checker = Checker::resume(self);
        checker.scope.has_units = true;
        let ExprKind::WithUnit(_, unit) =
            checker.flag_value("header", &format!("1 [{unit}]"))?.kind
        else {
            return None;
        };
        checker.measure(&unit)
    }

    pub(crate) fn knows_unit(&self, unit: &str) -> bool {
        self.measure_of(unit).is_some()
    }

    /// The factor and the offset from a number in `unit` to one in the unit of `name`.
    pub(crate) fn conversion(&self, name: &str, unit: &str) -> Option<(f64, f64)> {
        let (from, to) = (self.measure_of(unit)?, self.quantity(name)?.printed_unit());
        let factor =
            Some(from.factor / to.factor).filter(|it| (it - 1.0).abs() > 1e-14).unwrap_or(1.0);
        (from.dimension == to.dimension).then_some((factor, (from.offset - to.offset) / to.factor))
    }

    /// The model's own text with these (param, value, error) in place, and the params that it does not
    /// define by themselves. An error of NaN leaves the old tolerance, and one in a list is left out.
    pub(crate) fn text_with<'n>(
        &self,
        estimates: &[(&'n str, f64, f64)],
    ) -> (String, Vec<&'n str>) {
        let scope = Scope::of(self);
        let (mut text, mut edits, mut missed) =
            (scope.modules[0].source.text().to_string(), Vec::new(), Vec::new());
        for &(name, value, error) in estimates {
            let definition = scope
                .find(0, &canonical_name(name))
                .and_then(|id| scope.symbols[id].definition.as_ref());
            let Some(definition) =
                definition.filter(|it| it.body.span.file == 0 && it.body.span.turn == 0)
            else {
                missed.push(name);
                continue;
            };
            let mut range = definition.body.span.range();
            let is_entry = text[range.end..].trim_start().starts_with([',', ')']);
            range.end = definition
                .tolerance
                .as_ref()
                .filter(|_| !is_entry && !error.is_nan())
                .map_or(range.end, |it| it.span.end);
            let digits =
                if error > 0.0 { 3.0 + (value.abs() / error).portable_log10() } else { 12.0 };
            let mut new = significant(value, (digits as usize).clamp(5, 12));
            let has_own_unit =
                definition.unit.is_none() && (!is_entry || text[range.clone()].contains('['));
            if let unit = self.unit_of(name)
                && has_own_unit
                && !unit.is_empty()
            {
                new += &format!(" [{unit}]");
            }
            if error.is_finite() && !is_entry {
                new += &format!(" +/- {}", significant(error, 2));
            }
            edits.push((range, new));
        }
        edits.order_by_key(|edit| std::cmp::Reverse(edit.0.start));
        edits.into_iter().for_each(|(range, new)| text.replace_range(range, &new));
        (text, missed)
    }
}
