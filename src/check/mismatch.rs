//! Brings quantities into one unit, or explains why they have none in common.

use std::sync::Arc;

use super::Checker;
use super::dimension::Dimension;
use super::quantity::{Quantity, Term};
use super::units::Measure;
use crate::diagnostic::Diagnostic;
use crate::ir::Node;
use crate::syntax::{Expr, ExprKind, Name};

const DIFFERENCE_HINT: &str = "a step of temperature is written in kelvins: `T + 2 [K]`";

impl Checker {
    /// Checks that two terms have one dimension. `action` completes "cannot ...".
    pub fn same_dimension(&mut self, a: &Term, b: &Term, action: &str) -> Option<()> {
        if a.dimension == b.dimension || a.fits_any_unit || b.fits_any_unit {
            return Some(());
        }
        let message = format!("cannot {action} values of different dimensions");
        let (wrong, right) = if self.is_written_number(a) { (a, b) } else { (b, a) };
        let error =
            Diagnostic::error("unit-mismatch", message).hint(self.missing_factor(wrong, right));
        self.report_at([(wrong.span, wrong.describe()), (right.span, right.describe())], error)
    }

    fn is_written_number(&self, term: &Term) -> bool {
        term.dimension == Dimension::NONE && self.text(term.span).parse::<f64>().is_ok()
    }

    fn missing_factor(&self, wrong: &Term, right: &Quantity) -> String {
        let text = self.text(wrong.span);
        if self.is_written_number(wrong) {
            return format!(
                "give the number its unit: `{text} [{}]`",
                right.printed_unit().printed.text
            );
        }
        let factor = right.dimension / wrong.dimension;
        let (verb, factor) = match factor.si_text().starts_with("1/") {
            true => ("divide", Dimension::NONE / factor),
            false => ("multiply", factor),
        };
        let noun = factor.noun().unwrap_or("a factor");

        format!("to match, {verb} `{text}` by {noun} in [{}]", factor.si_text())
    }

    /// Checks that two terms can be compared, or stand in for each other.
    fn alike(&mut self, a: &Term, b: &Term, action: &str) -> Option<()> {
        self.same_dimension(a, b, action)?;
        for (zero, other) in [(a, b), (b, a)] {
            if zero.fits_any_unit && other.is_celsius() {
                let unit = &other.printed_unit().printed.text;
                let error = Diagnostic::error("celsius", "a bare 0 is ambiguous as a temperature")
                    .hint(format!("write `0 [{unit}]`, or `0 [K]` for absolute zero"));
                return self.report(zero.span, error);
            }
        }
        match (a.readings, b.readings) {
            (None, None) | (None, Some(0.0 | 1.0)) | (Some(0.0 | 1.0), None) => Some(()),
            (left, right) if left == right => Some(()),
            _ => {
                let message = format!(
                    "cannot {action} these: the result would be off by the zero of the temperature scale"
                );
                let error = Diagnostic::error("celsius", message).hint(DIFFERENCE_HINT);
                self.report_at([(b.span, b.describe()), (a.span, a.describe())], error)
            }
        }
    }

    /// The numbers of some terms on one scale, and a quantity that has this scale.
    pub fn unify(&mut self, terms: &[Term], action: &str) -> Option<(Vec<Node>, Quantity)> {
        let telling = || terms.iter().filter(|term| !term.fits_any_unit);
        let first =
            telling().find(|term| term.is_celsius()).or(telling().next()).unwrap_or(&terms[0]);
        super::all(terms.iter().map(|term| self.alike(first, term, action)))?;
        let varying = telling().find(|term| self.graph.as_constant(term.node).is_none());
        let mut scale = varying.unwrap_or(first).quantity.clone();
        let is_mixed = !first.is_celsius() && telling().any(|term| term.readings != first.readings);
        scale.readings = first.readings.filter(|_| !is_mixed);
        let nodes =
            terms.iter().map(|term| term.rescaled(&mut self.graph, scale.factor, scale.offset));
        Some((nodes.collect(), scale))
    }

    /// The term with no offset, ready to be multiplied. A Celsius temperature has no such form.
    pub fn proportional(&mut self, term: Term) -> Option<Term> {
        if term.is_celsius() {
            let (text, unit) = (self.text(term.span), term.printed_unit());
            let unit = &unit.printed.text;
            let message =
                format!("it is unclear from which zero this temperature in [{unit}] counts");
            let error = Diagnostic::error("celsius", message)
                .hint(format!("subtract a reference: `({text} - 0 [{unit}])`, or `({text} - 0 [K])` for the absolute temperature"))
                .hint("if it is a difference of temperatures, declare it in [K]");
            return self.report_at([(term.span, term.describe())], error);
        }
        let node = term.rescaled(&mut self.graph, term.factor, 0.0);
        Some(Quantity { node, offset: 0.0, ..term.quantity }.at(term.span))
    }

    /// The number of a term that must have no dimension. `role` says what it is.
    pub fn plain(&mut self, term: &Term, role: &str) -> Option<Node> {
        if term.dimension == Dimension::NONE {
            return Some(term.rescaled(&mut self.graph, 1.0, 0.0));
        }
        let unit = &term.printed_unit().printed.difference;
        let error = Diagnostic::error("unit-mismatch", format!("{role} must be a plain number"))
            .hint(format!("divide it by a reference value in [{unit}]"));
        self.report_at([(term.span, term.describe())], error)
    }

    /// The quantity on the scale that it prints in, as a let or a param holds it.
    pub fn settle(&mut self, term: Term) -> Option<Quantity> {
        if !matches!(term.readings, None | Some(0.0 | 1.0)) {
            let error = Diagnostic::error(
                "celsius",
                "this is neither a temperature nor a difference of two",
            )
            .hint(DIFFERENCE_HINT);
            return self.report_at([(term.span, term.describe())], error);
        }
        let unit =
            term.written_unit().cloned().or_else(|| term.is_celsius().then(Measure::celsius));
        let (factor, offset) = unit.as_ref().map_or((1.0, 0.0), |unit| (unit.factor, unit.offset));
        let node = term.rescaled(&mut self.graph, factor, offset);
        Some(Quantity { node, factor, offset, unit, ..term.quantity })
    }

    /// The number that `term` has on the scale of `target`, whose span is the thing being set.
    pub fn assign(&mut self, term: &Term, target: &Term, what: &str) -> Option<Node> {
        if term.dimension != target.dimension && !term.fits_any_unit {
            let message = format!("this value has the wrong dimension for {what}");
            let mut error = Diagnostic::error("unit-mismatch", message);
            if target.dimension != Dimension::NONE || !self.is_written_number(term) {
                error = error.hint(self.missing_factor(term, target));
            }
            let needed = match target.describe() {
                unit if unit.starts_with("in ") => format!("needs a value {unit}"),
                kind => format!("needs {kind}"),
            };
            let needed = (target.span, needed);
            return self.report_at([(term.span, term.describe()), needed], error);
        }
        self.alike(target, term, "equate")?;
        Some(term.rescaled(&mut self.graph, target.factor, target.offset))
    }

    /// The number of `expr` in `unit`, where a bare number is taken to be in it already.
    pub fn given_in(&mut self, expr: &Expr, unit: &Arc<Measure>, name: &Name) -> Option<Node> {
        let term = self.number(expr)?;
        if is_bare(expr) {
            return Some(term.node);
        }
        let target = Quantity::of(Node::ZERO, unit).at(name.span);
        self.assign(&term, &target, &format!("`{}`", name.text))
    }

    /// A flag cannot show whether the kelvins that it replaces are a temperature or a step.
    pub fn warn_of_celsius_as_kelvin(&mut self, expr: &Expr, unit: &Measure, name: &Name) {
        if unit.dimension == Dimension::TEMPERATURE
            && unit.offset == 0.0
            && self.number(expr).is_some_and(|term| term.is_celsius())
        {
            let message = format!(
                "`{}` is in [{}], so this counts from absolute zero",
                name.text, unit.printed.text
            );
            let warning = Diagnostic::warning("celsius", message)
                .hint("if it is a difference, write it in [K]");
            self.complain(expr.span, warning);
        }
    }
}

/// Whether an expression is made of nothing but unitless literals and `pi`.
pub fn is_bare(expr: &Expr) -> bool {
    let mut is_bare = true;
    expr.walk(&mut |part| match &part.kind {
        ExprKind::WithUnit(..) => is_bare = false,
        ExprKind::Name(name) => is_bare &= &*name.text == "pi",
        ExprKind::Call(name, _) => {
            is_bare &= super::builtins::find(&name.text).is_some_and(|builtin| !builtin.is_table());
        }
        _ => {}
    });
    is_bare
}
