//! Reads `minimize` as a sum of ratios of linear combinations of meters.

use std::collections::BTreeMap;

use super::Checker;
use super::dimension::Dimension;
use super::quantity::{Quantity, Term};
use super::scope::Kind;
use super::units::Measure;
use crate::diagnostic::Diagnostic;
use crate::ir::Node;
use crate::limits::MAX_METERS;
use crate::model::{Objective, Ratio, ShownUnit};
use crate::syntax::{DeclarationKind, Expr, ExprKind, File, Name, Operator, Span};

/// Weights in SI by index of meter.
type Weights = BTreeMap<usize, f64>;

enum Shape {
    Constant,
    Meters(Weights),
    /// Numerators with their denominators.
    Ratios(Vec<(Weights, Weights)>),
}

/// A part of the cost. The term is its value if it is constant, and otherwise only its dimension.
struct Form {
    shape: Shape,
    term: Term,
}

impl Shape {
    fn scaled(mut self, factor: f64) -> Shape {
        let scale =
            |weights: &mut Weights| weights.values_mut().for_each(|weight| *weight *= factor);
        match &mut self {
            Shape::Constant => {}
            Shape::Meters(weights) => scale(weights),
            Shape::Ratios(ratios) => ratios.iter_mut().for_each(|(numerator, _)| scale(numerator)),
        }
        self
    }
}

fn add_into(total: &mut Weights, more: Weights) {
    for (meter, weight) in more {
        *total.entry(meter).or_default() += weight;
    }
}

fn bad_cost(message: &str, hint: &str) -> Diagnostic {
    Diagnostic::error("bad-cost", message).hint(hint)
}

const SHAPE_HINT: &str = "write a weighted sum of ratios, such as `(fuel + 2 * wear) / time`";

impl Checker {
    pub fn objective(&mut self, file: &File) -> Option<Objective> {
        let mut costs =
            file.declarations.iter().filter_map(|declaration| match &declaration.kind {
                DeclarationKind::Minimize(cost, unit) => Some((cost, unit)),
                _ => None,
            });
        let (cost, written_unit) = costs.next()?;
        for (again, _) in costs {
            self.form(again);
            let error = Diagnostic::error("duplicate", "there are two costs")
                .hint("add them up, with weights, in one `minimize`");
            self.complain_of_repeat(again.span, cost.span, error);
        }
        let Form { shape, term } = self.form(cost)?;
        let ratios = match shape {
            Shape::Ratios(ratios) => ratios,
            Shape::Constant => {
                return self.report(cost.span, bad_cost("this cost reads no meter", SHAPE_HINT));
            }
            Shape::Meters(_) => {
                let text = self.text(cost.span);
                let text =
                    if matches!(cost.kind, ExprKind::Name(_)) { text } else { format!("({text})") };
                let hint = format!("divide it by a reward: `minimize {text} / time`");
                return self.report(
                    cost.span,
                    bad_cost("a total grows without end, so it is no long-run cost", &hint),
                );
            }
        };
        let weights =
            || ratios.iter().flat_map(|(above, below)| above.values().chain(below.values()));
        if weights().any(|weight| !weight.is_finite()) {
            let error =
                Diagnostic::error("not-finite", "a weight in this cost has no finite value");
            return self.report(cost.span, error.hint("look for a division by zero"));
        }
        let dense = |weights: &Weights| {
            (0..=self.scope.meter_count)
                .map(|meter| weights.get(&meter).copied().unwrap_or(0.0))
                .collect()
        };
        let counting =
            ratios.iter().filter(|(above, _)| above.values().any(|&weight| weight != 0.0));
        let ratios = counting
            .map(|(above, below)| Ratio { numerator: dense(above), denominator: dense(below) });
        let (ratios, unit) = (ratios.collect(), Measure::si(term.dimension).printed.clone());
        let shown = match written_unit {
            Some(written) => self.cost_unit(written, &term)?,
            None => ShownUnit { text: unit.text.clone(), size: 1.0 },
        };
        let shown_time = ShownUnit { text: self.second().printed.text.clone(), size: 1.0 };
        Some(Objective { ratios, fixed_rates: Vec::new(), unit, shown, shown_time })
    }

    fn is_meter(&self, name: &Name) -> bool {
        let kind = self.scope.find(0, &name.text).map(|id| self.scope.symbols[id].kind);
        &*name.text == "time" || kind.and_then(Kind::meter).is_some()
    }

    fn form(&mut self, expr: &Expr) -> Option<Form> {
        let mut reads_meter = false;
        expr.walk(&mut |part| {
            reads_meter |= matches!(&part.kind, ExprKind::Name(name) if self.is_meter(name))
        });
        match &expr.kind {
            _ if !reads_meter => {
                let term = self.number(expr)?;
                if self.graph.as_constant(term.node).is_none() {
                    let hint = format!(
                        "accumulate it: declare `penalty p`, and add `flow {{ p' = {} }}`",
                        self.text(expr.span)
                    );
                    return self.report(
                        expr.span,
                        bad_cost("the cost can read only meters and constants", &hint),
                    );
                }
                Some(Form { shape: Shape::Constant, term })
            }
            ExprKind::Name(name) => self.meter_form(name),
            ExprKind::Negate(inner) => {
                let Form { shape, term } = self.form(inner)?;
                Some(Form { shape: shape.scaled(-1.0), term: term.quantity.at(expr.span) })
            }
            ExprKind::Chain(first, rest)
                if matches!(
                    rest[0].0,
                    Operator::Plus | Operator::Minus | Operator::Times | Operator::Over
                ) =>
            {
                let mut result = self.form(first);
                for (operator, operand) in rest {
                    let operand = self.form(operand);
                    result = result.zip(operand).and_then(|(a, b)| self.join(a, b, *operator));
                }
                result.map(|form| Form { term: form.term.quantity.at(expr.span), ..form })
            }
            _ => {
                let hint = "apply it to the meter's rate instead, as in `p' = error^2`";
                self.report(
                    expr.span,
                    bad_cost("meters can only be weighted, added and divided", hint),
                )
            }
        }
    }

    fn meter_form(&mut self, name: &Name) -> Option<Form> {
        let (index, unit) = match &*name.text {
            "time" => (self.scope.meter_count, self.second()),
            _ => {
                let id = self.resolve(name)?;
                self.costed.insert(id);
                (self.scope.symbols[id].kind.meter()?, self.scope.symbols[id].unit.clone()?)
            }
        };
        let shape = Shape::Meters(Weights::from([(index, unit.factor)]));
        Some(Form { shape, term: Quantity::of(Node::ONE, &unit).at(name.span) })
    }

    fn join(&mut self, a: Form, b: Form, operator: Operator) -> Option<Form> {
        let span = a.term.span.to(b.term.span);
        if let (Shape::Constant, Shape::Constant) = (&a.shape, &b.shape) {
            return Some(Form {
                shape: Shape::Constant,
                term: self.combine(a.term, b.term, operator)?,
            });
        }
        let (x, y) = (self.proportional(a.term), self.proportional(b.term));
        let (x, y) = (x?, y?);
        let [size_x, size_y] = [&x, &y]
            .map(|term| self.graph.as_constant(term.node).unwrap_or(f64::NAN) * term.factor);
        let is_sum = matches!(operator, Operator::Plus | Operator::Minus);
        let sign = if operator == Operator::Minus { -1.0 } else { 1.0 };
        let shape = match (a.shape, operator, b.shape.scaled(sign)) {
            (shape, Operator::Times, Shape::Constant) => shape.scaled(size_y),
            (Shape::Constant, Operator::Times, shape) => shape.scaled(size_x),
            (shape, Operator::Over, Shape::Constant) => shape.scaled(1.0 / size_y),
            (Shape::Meters(above), Operator::Over, Shape::Meters(below)) => {
                self.ratio(above, below, y.span)?
            }
            (shape, _, Shape::Constant) if is_sum && size_y == 0.0 => shape,
            (Shape::Constant, _, shape) if is_sum && size_x == 0.0 => shape,
            (Shape::Meters(mut total), _, Shape::Meters(more)) if is_sum => {
                add_into(&mut total, more);
                Shape::Meters(total)
            }
            (Shape::Ratios(total), _, Shape::Ratios(more)) if is_sum => {
                self.merged(total, more, span)?
            }
            (Shape::Meters(_), _, Shape::Ratios(_)) | (Shape::Ratios(_), _, Shape::Meters(_))
                if is_sum =>
            {
                let hint =
                    "each term needs a reward under it; put a sum in parentheses: `(a + b) / time`";
                return self.report(span, bad_cost("this adds a total to a ratio", hint));
            }
            _ => return self.report(span, bad_cost("this is not a ratio of meters", SHAPE_HINT)),
        };
        let (dimension, fits_any_unit) = match operator {
            Operator::Times => (x.dimension * y.dimension, x.fits_any_unit || y.fits_any_unit),
            Operator::Over => (x.dimension / y.dimension, x.fits_any_unit),
            _ => {
                self.same_dimension(&x, &y, "add")?;
                (
                    if x.fits_any_unit { y.dimension } else { x.dimension },
                    x.fits_any_unit && y.fits_any_unit,
                )
            }
        };
        let dimension = if fits_any_unit { Dimension::NONE } else { dimension };
        let term =
            Quantity { fits_any_unit, ..Quantity::scaled(Node::ONE, 1.0, dimension) }.at(span);
        Some(Form { shape, term })
    }

    /// The denominator is scaled so that its first weight is 1, which lets equal ones be merged.
    fn ratio(&mut self, mut above: Weights, mut below: Weights, span: Span) -> Option<Shape> {
        let mut meters = self.costed.iter().map(|&id| &self.scope.symbols[id]);
        let is_dividing = |kind| matches!(kind, Kind::Penalty(index) if below.contains_key(&index));
        if let Some(penalty) = meters.find(|meter| is_dividing(meter.kind)) {
            let message =
                format!("`{}` is a penalty, and only rewards can divide", penalty.name.text);
            return self
                .report(span, bad_cost(&message, "declare it with `reward`, or divide by `time`"));
        }
        below.retain(|_, weight| *weight != 0.0);
        let is_positive = below.values().all(|&weight| weight > 0.0);
        let Some(first) = below.values().next().copied().filter(|_| is_positive) else {
            return self.report(
                span,
                bad_cost("the rewards that divide need weights above zero", SHAPE_HINT),
            );
        };
        above.values_mut().chain(below.values_mut()).for_each(|weight| *weight /= first);
        Some(Shape::Ratios(vec![(above, below)]))
    }

    fn merged(
        &mut self,
        mut total: Vec<(Weights, Weights)>,
        more: Vec<(Weights, Weights)>,
        span: Span,
    ) -> Option<Shape> {
        for (above, below) in more {
            match total.iter_mut().find(|(_, other)| *other == below) {
                Some((sum, _)) => add_into(sum, above),
                None => total.push((above, below)),
            }
        }
        if total.len() > MAX_METERS {
            return self.report(span, super::over_limit("ratios", MAX_METERS));
        }
        Some(Shape::Ratios(total))
    }
}
