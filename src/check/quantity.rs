//! What an expression evaluates to: a node of the graph, and how its number relates to SI.
//!
//! Conversion waits until two scales meet, and then falls on a constant if there is one. So a
//! variable is compared with a threshold as it is stored, with no rounding in between.

use std::ops::Deref;
use std::sync::Arc;

use super::dimension::Dimension;
use super::units::Measure;
use crate::ir::{Graph, Node};
use crate::syntax::Span;

#[derive(Clone, Debug)]
pub enum Value {
    Truth(Node),
    Number(Quantity),
}

impl Value {
    pub fn node(&self) -> Node {
        match self {
            Value::Truth(node) => *node,
            Value::Number(quantity) => quantity.node,
        }
    }
}

/// In SI it is `node * factor + offset`.
#[derive(Clone, Debug)]
pub struct Quantity {
    pub node: Node,
    pub factor: f64,
    pub offset: f64,
    pub dimension: Dimension,
    /// For what is made of Celsius temperatures, how many: 1 for a temperature, 0 for a difference
    /// of two, and anything else on the way to a mean. `None` for all other values, kelvins
    /// included, since those may be either a temperature or a difference.
    pub readings: Option<f64>,
    /// The unit that it was written in, while that still suits it.
    pub unit: Option<Arc<Measure>>,
    /// A literal `0`, or a multiple of one.
    pub fits_any_unit: bool,
}

/// A quantity with the text that it came from.
#[derive(Clone, Debug)]
pub struct Term {
    pub quantity: Quantity,
    pub span: Span,
}

impl Deref for Term {
    type Target = Quantity;

    fn deref(&self) -> &Quantity {
        &self.quantity
    }
}

impl Quantity {
    pub fn plain(node: Node) -> Quantity {
        Quantity::scaled(node, 1.0, Dimension::NONE)
    }

    pub fn scaled(node: Node, factor: f64, dimension: Dimension) -> Quantity {
        let (offset, readings, unit) = (0.0, None, None);
        Quantity { node, factor, offset, dimension, readings, unit, fits_any_unit: false }
    }

    pub fn zero() -> Quantity {
        Quantity { fits_any_unit: true, ..Quantity::plain(Node::ZERO) }
    }

    pub fn of(node: Node, unit: &Arc<Measure>) -> Quantity {
        Quantity {
            offset: unit.offset,
            readings: (unit.offset != 0.0).then_some(1.0),
            unit: (!unit.printed.text.is_empty()).then(|| unit.clone()),
            ..Quantity::scaled(node, unit.factor, unit.dimension)
        }
    }

    pub fn at(self, span: Span) -> Term {
        Term { quantity: self, span }
    }

    /// Whether its number depends on where the zero of the temperature scale is put.
    pub fn is_celsius(&self) -> bool {
        self.readings.is_some_and(|count| count != 0.0)
    }

    /// The unit that it was written in, if that can express it.
    pub fn written_unit(&self) -> Option<&Arc<Measure>> {
        self.unit.as_ref().filter(|unit| (unit.offset != 0.0) == self.is_celsius())
    }

    pub fn printed_unit(&self) -> Arc<Measure> {
        match self.written_unit() {
            Some(unit) => unit.clone(),
            None if self.is_celsius() => Measure::celsius(),
            None => Measure::si(self.dimension),
        }
    }

    /// Its number on another scale of the same dimension.
    pub fn rescaled(&self, graph: &mut Graph, factor: f64, offset: f64) -> Node {
        // Scales such as `uH/ms*ms` and `uH` differ only by rounding.
        let ratio = Some(self.factor / factor).filter(|ratio| (ratio - 1.0).abs() > 1e-14);
        let shift = (self.offset - offset) / factor;
        if ratio.is_none() && shift == 0.0 {
            return self.node;
        }
        let ratio = ratio.unwrap_or(1.0);
        if let Some(value) = graph.as_constant(self.node) {
            let offsets = if shift == 0.0 { 0.0 } else { self.offset.abs().max(offset.abs()) };
            let magnitude = (value * ratio).abs().max(offsets / factor);
            return graph.constant(tidy(value * ratio + shift, magnitude));
        }
        let (scaled, shift) = (graph.scale(tidy(ratio, ratio), self.node), graph.constant(shift));
        graph.add(scaled, shift)
    }

    pub fn describe(&self) -> String {
        let text = self.printed_unit().printed.text.clone();
        match (self.readings, self.dimension.noun()) {
            _ if text.is_empty() => "a plain number".into(),
            (Some(0.0), _) => format!("a temperature difference, in [{text}]"),
            (Some(count), _) if count != 1.0 => format!("{count} times a temperature in [{text}]"),
            (_, Some(noun)) => format!("{noun}, in [{text}]"),
            (_, None) => format!("in [{text}]"),
        }
    }
}

/// The short decimal that `value` misses only by the rounding of terms as large as `magnitude`.
/// It makes `700 [mm]` the same number as `0.7 [m]`.
fn tidy(value: f64, magnitude: f64) -> f64 {
    const SHORT_DIGITS: usize = 12;
    let slack = 4.0 * f64::EPSILON * magnitude;
    if !value.is_finite() {
        return value;
    } else if value.abs() <= slack {
        return 0.0;
    }
    let short = format!("{value:.*e}", SHORT_DIGITS - 1).parse().unwrap_or(value);
    if (short - value).abs() <= slack { short } else { value }
}
