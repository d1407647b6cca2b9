//! The built-in names, and the rule that each function has for units.

use super::Checker;
use super::quantity::{Quantity, Term};
use crate::ir::{Binary, Unary};
use crate::portable::Portable;
use crate::syntax::Span;

pub struct Builtin {
    pub name: &'static str,
    pub parameters: &'static str,
    pub doc: &'static str,
    pub rule: Rule,
}

#[derive(Clone, Copy)]
pub enum Rule {
    /// Takes and gives a plain number.
    Plain(Unary),
    Log10,
    Abs,
    Sign,
    Sqrt,
    Extreme(Binary),
    Atan2,
    Mod,
    Steps,
    Interpolate,
}

const fn builtin(
    name: &'static str,
    parameters: &'static str,
    rule: Rule,
    doc: &'static str,
) -> Builtin {
    Builtin { name, parameters, doc, rule }
}

pub const FUNCTIONS: &[Builtin] = &[
    builtin("abs", "x", Rule::Abs, "The magnitude of `x`."),
    builtin("sign", "x", Rule::Sign, "-1, 0 or 1."),
    builtin("min", "a, b, ...", Rule::Extreme(Binary::Min), "The least argument."),
    builtin("max", "a, b, ...", Rule::Extreme(Binary::Max), "The greatest argument."),
    builtin("sqrt", "x", Rule::Sqrt, "The square root."),
    builtin("exp", "x", Rule::Plain(Unary::Exp), "The exponential."),
    builtin("ln", "x", Rule::Plain(Unary::Ln), "The natural logarithm."),
    builtin("log10", "x", Rule::Log10, "The logarithm to base 10."),
    builtin("sin", "x", Rule::Plain(Unary::Sin), "The sine of an angle in radians."),
    builtin("cos", "x", Rule::Plain(Unary::Cos), "The cosine of an angle in radians."),
    builtin("tan", "x", Rule::Plain(Unary::Tan), "The tangent of an angle in radians."),
    builtin("asin", "x", Rule::Plain(Unary::Asin), "The inverse sine, in radians."),
    builtin("acos", "x", Rule::Plain(Unary::Acos), "The inverse cosine, in radians."),
    builtin("atan", "x", Rule::Plain(Unary::Atan), "The inverse tangent, in radians."),
    builtin("atan2", "y, x", Rule::Atan2, "The angle of the point (x, y), from -pi to pi."),
    builtin("sinh", "x", Rule::Plain(Unary::Sinh), "The hyperbolic sine."),
    builtin("cosh", "x", Rule::Plain(Unary::Cosh), "The hyperbolic cosine."),
    builtin("tanh", "x", Rule::Plain(Unary::Tanh), "The hyperbolic tangent."),
    builtin("floor", "x", Rule::Plain(Unary::Floor), "The greatest whole number not above `x`."),
    builtin("mod", "a, b", Rule::Mod, "The remainder of `a / b`, with the sign of `b`."),
    builtin(
        "steps",
        "x, x0: y0, ...",
        Rule::Steps,
        "A table that holds each value from its breakpoint on.",
    ),
    builtin(
        "interpolate",
        "x, x0: y0, ...",
        Rule::Interpolate,
        "A table with straight lines between its rows.",
    ),
];

pub const VALUES: &[(&str, &str)] = &[
    ("pi", "The ratio of a circle's circumference to its diameter."),
    ("dwell", "The time since the last switch, or since the start."),
    ("time", "The built-in reward: elapsed time. Only `minimize` reads it."),
];

pub fn find(name: &str) -> Option<&'static Builtin> {
    FUNCTIONS.iter().find(|builtin| builtin.name == name)
}

/// Advice on a name that is built into other languages.
pub fn foreign_name(name: &str, is_called: bool) -> Option<&'static str> {
    Some(match (name, is_called) {
        ("log", true) => "write `ln` for the natural logarithm, or `log10`",
        ("pow" | "power", true) => "write `a ^ b`",
        ("ceil", true) => "write `-floor(-x)`",
        ("round", true) => "write `floor(x + 0.5)`",
        ("der" | "diff", true) => "a rate cannot be read; name its right side with `let`",
        ("interp" | "interp1" | "table" | "lookup", true) => {
            "write a table as `interpolate(x, 0: 1.5, 10: 4)` or `steps(x, 0: 1.5, 10: 4)`"
        }
        ("arcsin" | "arccos" | "arctan", true) => "write `asin`, `acos` or `atan`",
        ("inf" | "Inf" | "infinity", false) => "for a limit on one side, write `require x >= 0`",
        ("True" | "False", false) => "write `true` or `false`",
        _ => return None,
    })
}

impl Builtin {
    pub fn is_table(&self) -> bool {
        matches!(self.rule, Rule::Steps | Rule::Interpolate)
    }

    pub fn takes(&self, count: usize) -> bool {
        match self.rule {
            Rule::Extreme(_) => count >= 2,
            _ => count == self.parameters.split(',').count(),
        }
    }
}

impl Checker {
    /// Applies any built-in but a table, to the right number of arguments.
    pub fn apply(&mut self, builtin: &Builtin, terms: Vec<Term>, span: Span) -> Option<Quantity> {
        let action = format!("take the `{}` of", builtin.name);
        if let Rule::Extreme(op) = builtin.rule {
            let (nodes, scale) = self.unify(&terms, &action)?;
            let node = nodes.into_iter().reduce(|a, b| self.operation(op, a, b, span))?;
            return Some(Quantity { node, ..scale });
        }
        let terms = super::all(terms.into_iter().map(|term| self.proportional(term)))?;
        let x = terms[0].clone();
        let role = format!("the argument of `{}`", builtin.name);
        let unary = |checker: &mut Checker, op, operand| {
            let node = checker.graph.unary(op, operand);
            checker.located(node, span)
        };
        Some(match builtin.rule {
            Rule::Plain(op) => {
                let x = self.plain(&x, &role)?;
                Quantity::plain(unary(self, op, x))
            }
            Rule::Log10 => {
                let x = self.plain(&x, &role)?;
                let (ln, ln_10) =
                    (unary(self, Unary::Ln, x), self.graph.constant(std::f64::consts::LN_10));
                // Dividing would make `log10(1000)` fall just short of 3.
                Quantity::plain(match self.graph.as_constant(x).filter(|&x| x > 0.0) {
                    Some(x) => self.graph.constant(x.portable_log10()),
                    None => self.graph.div(ln, ln_10),
                })
            }
            Rule::Abs => Quantity { node: unary(self, Unary::Abs, x.node), ..x.quantity },
            Rule::Sign => Quantity::plain(unary(self, Unary::Sign, x.node)),
            Rule::Sqrt if x.fits_any_unit => x.quantity,
            Rule::Sqrt => {
                let (x, factor, dimension) = self.raised(x, Some(0.5), span)?;
                Quantity::scaled(unary(self, Unary::Sqrt, x), factor, dimension)
            }
            Rule::Atan2 => {
                let (nodes, _) = self.unify(&terms, &action)?;
                Quantity::plain(self.operation(Binary::Atan2, nodes[0], nodes[1], span))
            }
            Rule::Mod => {
                let (nodes, scale) = self.unify(&terms, &action)?;
                let ratio = self.operation(Binary::Div, nodes[0], nodes[1], span);
                let laps = unary(self, Unary::Floor, ratio);
                let whole = self.graph.mul(nodes[1], laps);
                // With a divisor of zero the product would fold away, and hide the error.
                let whole = if nodes[1] == crate::ir::Node::ZERO { ratio } else { whole };
                Quantity { node: self.operation(Binary::Sub, nodes[0], whole, span), ..scale }
            }
            Rule::Extreme(_) | Rule::Steps | Rule::Interpolate => unreachable!("handled before"),
        })
    }
}
