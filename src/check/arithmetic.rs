//! Sums, products, powers and comparisons of quantities.

use super::Checker;
use super::dimension::Dimension;
use super::quantity::{Quantity, Term};
use crate::diagnostic::Diagnostic;
use crate::ir::{Binary, Node};
use crate::portable::Portable;
use crate::syntax::{Operator, Span};

/// Weights such as thirds add up to a whole temperature only within rounding.
fn snapped(readings: f64) -> f64 {
    if (readings - readings.round()).abs() < 1e-12 { readings.round() + 0.0 } else { readings }
}

/// How many Celsius temperatures `a + sign * b` holds. Kelvins count as a difference where they
/// are added to one, and as a temperature where one is subtracted from them.
fn readings_of_sum(a: &Quantity, b: &Quantity, sign: f64) -> Option<f64> {
    let (count, kelvins, kelvin_sign) = match (a.readings, b.readings) {
        (Some(a), Some(b)) => return Some(snapped(a + sign * b)),
        (Some(count), None) => (count, b, sign),
        (None, Some(count)) => (sign * count, a, 1.0),
        (None, None) => return None,
    };
    match (count, kelvin_sign) {
        (0.0, _) | (1.0, -1.0) => None,
        (-1.0, 1.0) => Some(0.0),
        // These kelvins are a Celsius temperature less a step.
        _ if kelvins.offset != 0.0 => Some(count + kelvin_sign),
        _ => Some(count),
    }
}

impl Checker {
    pub fn negated(&mut self, quantity: Quantity) -> Quantity {
        Quantity {
            node: self.graph.neg(quantity.node),
            offset: 0.0 - quantity.offset,
            readings: quantity.readings.map(|count| 0.0 - count),
            ..quantity
        }
    }

    pub fn sum(&mut self, a: Term, b: Term, operator: Operator) -> Option<Quantity> {
        let (op, sign, action) = match operator {
            Operator::Minus => (Binary::Sub, -1.0, "subtract"),
            _ => (Binary::Add, 1.0, "add"),
        };
        self.same_dimension(&a, &b, action)?;
        if b.fits_any_unit {
            return Some(a.quantity);
        } else if a.fits_any_unit {
            return Some(if sign < 0.0 { self.negated(b.quantity) } else { b.quantity });
        }
        self.check_kelvin_then_celsius(&a, &b, operator)?;
        let is_constant = |term: &Term| self.graph.as_constant(term.node).is_some();
        let scale = if is_constant(&a) && !is_constant(&b) { &b } else { &a };
        let [x, y] = [&a, &b].map(|term| {
            let step = Quantity::scaled(term.node, term.factor, term.dimension);
            step.rescaled(&mut self.graph, scale.factor, 0.0)
        });
        let celsius_unit =
            [&a, &b].into_iter().find(|term| term.is_celsius()).and_then(|term| term.unit.clone());
        let mut sum = Quantity {
            node: self.operation(op, x, y, a.span.to(b.span)),
            offset: a.offset + sign * b.offset,
            readings: readings_of_sum(&a, &b, sign),
            unit: celsius_unit.or_else(|| scale.unit.clone()),
            ..scale.quantity
        };
        if sum.readings == Some(0.0) {
            (sum.node, sum.offset) = (sum.rescaled(&mut self.graph, sum.factor, 0.0), 0.0);
        }
        Some(sum)
    }

    /// In `T + 2 [degC]` with `T` in kelvins, the Celsius value is most likely meant as a step.
    fn check_kelvin_then_celsius(&mut self, a: &Term, b: &Term, operator: Operator) -> Option<()> {
        let is_kelvin = a.readings.is_none() && a.written_unit().is_some();
        if !is_kelvin || !b.is_celsius() || self.scope.is_std(b.span) {
            return Some(());
        }
        let (first, second) = (self.text(a.span), self.text(b.span));
        let message = format!("`{second}` counts from absolute zero here");
        let places = [(b.span, b.describe()), (a.span, a.describe())];
        let step = "if it is a step, write it in [K]";
        if operator == Operator::Plus {
            let swap = format!("if `{first}` is the step, put it last: `{second} + {first}`");
            return self
                .report_at(places, Diagnostic::error("celsius", message).hint(step).hint(swap));
        }
        let confirm = format!("if it is a temperature, say so: `({second} - 0 [K])`");
        self.report_at::<()>(
            places,
            Diagnostic::warning("celsius", message).hint(step).hint(confirm),
        );
        Some(())
    }

    pub fn product(&mut self, a: Term, b: Term, operator: Operator) -> Option<Quantity> {
        let (span, divides) = (a.span.to(b.span), operator == Operator::Over);
        let op = if divides { Binary::Div } else { Binary::Mul };
        if let Some(weight) = self.weight(&b).filter(|_| a.is_celsius()) {
            return Some(self.weighted(a.quantity, op, weight, span));
        } else if let Some(weight) = self.weight(&a).filter(|_| b.is_celsius() && !divides) {
            return Some(self.weighted(b.quantity, op, weight, span));
        }
        let (a, b) = (self.proportional(a), self.proportional(b));
        let (a, b) = (a?, b?);
        let node = self.operation(op, a.node, b.node, span);
        if node == Node::ZERO && (a.fits_any_unit || b.fits_any_unit) {
            return Some(Quantity::zero());
        }
        let dimension = if divides { a.dimension / b.dimension } else { a.dimension * b.dimension };
        let mut product = Quantity::scaled(node, op.apply(a.factor, b.factor), dimension);
        let like = [&a, &b].into_iter().find(|term| term.dimension == dimension);
        if let Some(like) = like.filter(|_| dimension != Dimension::NONE) {
            (product.unit, product.readings) = (like.unit.clone(), like.readings);
        }
        self.moderated(product, span)
    }

    /// The value of a plain constant.
    pub fn weight(&self, quantity: &Quantity) -> Option<f64> {
        let value = self.graph.as_constant(quantity.node)?;
        (quantity.dimension == Dimension::NONE).then_some(value * quantity.factor)
    }

    /// A share of a Celsius temperature, as in a mean.
    fn weighted(&mut self, celsius: Quantity, op: Binary, weight: f64, span: Span) -> Quantity {
        let constant = self.graph.constant(weight);
        Quantity {
            node: self.operation(op, celsius.node, constant, span),
            offset: op.apply(celsius.offset, weight),
            readings: celsius.readings.map(|count| snapped(op.apply(count, weight))),
            ..celsius
        }
    }

    pub fn power(&mut self, base: Term, exponent: Term) -> Option<Quantity> {
        let span = base.span.to(exponent.span);
        let (base, power) = (self.proportional(base), self.plain(&exponent, "an exponent"));
        let (base, power) = (base?, power?);
        if base.dimension == Dimension::NONE {
            let base = base.rescaled(&mut self.graph, 1.0, 0.0);
            return Some(Quantity::plain(self.operation(Binary::Pow, base, power, span)));
        }
        let (base, factor, dimension) = self.raised(base, self.graph.as_constant(power), span)?;
        let node = self.operation(Binary::Pow, base, power, span);
        self.moderated(Quantity::scaled(node, factor, dimension), span)
    }

    /// The number to raise to a power, and the scale and dimension that the result will have.
    pub fn raised(
        &mut self,
        base: Term,
        power: Option<f64>,
        span: Span,
    ) -> Option<(Node, f64, Dimension)> {
        let Some((power, dimension)) =
            power.and_then(|power| Some((power, base.dimension.pow(power)?)))
        else {
            let unit = &base.printed_unit().printed.text;
            let message = "a value with a unit can be raised only to a constant, simple power";
            let error = Diagnostic::error("unit-power", message)
                .hint(format!("first divide it by a reference value in [{unit}]"));
            return self.report(span, error);
        };
        Some(match base.factor.portable_powf(power) {
            factor if is_moderate(factor) => (base.node, factor, dimension),
            _ => (base.rescaled(&mut self.graph, 1.0, 0.0), 1.0, dimension),
        })
    }

    /// Keeps scales and dimensions far from overflow.
    fn moderated(&mut self, mut quantity: Quantity, span: Span) -> Option<Quantity> {
        if !quantity.dimension.is_moderate() {
            return self.report(
                span,
                Diagnostic::error("unit-power", "the unit of this has too high a power"),
            );
        }
        if !is_moderate(quantity.factor) {
            (quantity.node, quantity.factor) = (quantity.rescaled(&mut self.graph, 1.0, 0.0), 1.0);
        }
        Some(quantity)
    }

    pub fn comparison(&mut self, a: Term, b: Term, operator: Operator) -> Option<Node> {
        let span = a.span.to(b.span);
        let (nodes, _) = self.unify(&[a, b], "compare")?;
        let (op, x, y) = match operator {
            Operator::Less => (Binary::Less, nodes[0], nodes[1]),
            Operator::AtMost => (Binary::LessEq, nodes[0], nodes[1]),
            Operator::Greater => (Binary::Less, nodes[1], nodes[0]),
            Operator::AtLeast => (Binary::LessEq, nodes[1], nodes[0]),
            _ => (Binary::Equal, nodes[0], nodes[1]),
        };
        Some(self.operation(op, x, y, span))
    }
}

fn is_moderate(factor: f64) -> bool {
    (1e-60..1e60).contains(&factor)
}
