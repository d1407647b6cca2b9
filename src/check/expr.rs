//! Evaluates expressions: resolves their names, checks their types and builds their nodes.

use super::quantity::{Quantity, Term, Value};
use super::scope::Kind;
use super::unroll::stem;
use super::{Checker, all};
use crate::diagnostic::Diagnostic;
use crate::ir::{Binary, Node, Op, Unary};
use crate::syntax::{Expr, ExprKind, Name, Operator, Span, UnitExpr};

/// Nested calls multiply the depth of expressions, so the stack grows when it runs low.
const STACK_RESERVE: usize = 128 << 10;
const STACK_STEP: usize = 2 << 20;

pub fn with_room<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(STACK_RESERVE, STACK_STEP, work)
}

impl Checker {
    pub fn value(&mut self, expr: &Expr) -> Option<Value> {
        self.count_step()?;
        with_room(|| self.evaluate(expr))
    }

    pub fn number(&mut self, expr: &Expr) -> Option<Term> {
        let value = self.value(expr)?;
        self.as_number(value, expr.span)
    }

    pub fn as_number(&mut self, value: Value, span: Span) -> Option<Term> {
        match value {
            Value::Number(quantity) => Some(quantity.at(span)),
            Value::Truth(_) => {
                let error =
                    Diagnostic::error("type-mismatch", "expected a number, found a condition")
                        .hint("turn it into a number with `(if condition then 1 else 0)`");
                self.report(span, error)
            }
        }
    }

    pub fn truth(&mut self, expr: &Expr) -> Option<Node> {
        let value = self.value(expr)?;
        self.as_truth(value, expr.span)
    }

    fn as_truth(&mut self, value: Value, span: Span) -> Option<Node> {
        match value {
            Value::Truth(node) => Some(node),
            Value::Number(_) => {
                let error =
                    Diagnostic::error("type-mismatch", "expected a condition, found a number")
                        .hint(format!(
                            "compare it with something, as in `{} > 0`",
                            self.text(span)
                        ));
                self.report(span, error)
            }
        }
    }

    /// The finite number that `node` must be. `role` says what it is.
    pub fn constant(&mut self, node: Node, span: Span, role: &str) -> Option<f64> {
        let Some(value) = self.graph.as_constant(node) else {
            if self.reads_open_number(node) {
                let message = format!("{role} must be constant, so it cannot be tuned");
                return self.report(
                    span,
                    Diagnostic::error("not-constant", message).hint("remove the `~`"),
                );
            }
            let input =
                self.graph.inputs_of([node]).first().copied().filter(|_| !self.is_flooded());
            let mut symbols = self.scope.symbols.iter();
            let variable = input.and_then(|input| {
                symbols.find(|s| s.kind.variable() == Some(input) || s.error_slot == Some(input))
            });
            let part =
                self.scope.parts.iter().find(|part| self.has_parts() && Some(part.slot) == input);
            let other = part.map_or("dwell", |part| &part.modes[0]);
            let name = variable.map_or(other, |symbol| &symbol.name.text);
            let mut error = Diagnostic::error(
                "not-constant",
                format!("{role} must be constant, but this depends on `{name}`"),
            );
            if role == "a param" {
                error = error.hint("use `let` for a value that changes");
            } else if variable.is_some_and(|symbol| symbol.kind == Kind::Param) {
                error = error
                    .hint(format!("`{name}` has a tolerance; use a number, or a param with none"));
            }
            return self.report(span, error);
        };
        if value.is_finite() {
            return Some(value);
        }
        self.report(span, not_finite())
    }

    fn evaluate(&mut self, expr: &Expr) -> Option<Value> {
        let quantity = match &expr.kind {
            ExprKind::Truth(truth) => {
                return Some(Value::Truth(if *truth { Node::TRUE } else { Node::FALSE }));
            }
            ExprKind::Name(name) => return self.read(name),
            ExprKind::Call(name, arguments) => return self.call(name, arguments, expr.span),
            ExprKind::If(branches, otherwise) => return self.choice(branches, otherwise),
            ExprKind::Chain(first, rest) => return self.chain(first, rest),
            ExprKind::Not(inner) => {
                let inner = self.truth(inner)?;
                return Some(Value::Truth(self.graph.unary(Unary::Not, inner)));
            }
            ExprKind::List(_) | ExprKind::Fold(..) => {
                let error = Diagnostic::error("misplaced", "a `fn` does not belong in a `for`");
                return self.report(expr.span, error.hint("move it outside"));
            }
            ExprKind::Blank => return self.blank(expr.span).map(Value::Truth),
            ExprKind::Marked(index, _) if let Some(open) = self.open_number(*index) => {
                Quantity::plain(open)
            }
            ExprKind::Number(0.0) | ExprKind::Marked(_, 0.0) => Quantity::zero(),
            ExprKind::Number(value) | ExprKind::Marked(_, value) => {
                Quantity::plain(self.graph.constant(*value))
            }
            ExprKind::WithUnit(inner, unit) => self.with_unit(inner, unit)?,
            ExprKind::Negate(inner) => {
                let Term { quantity, .. } = self.number(inner)?;
                match inner.kind {
                    // `-5 [degC]` is five below freezing, not the negative of 278.15 K.
                    ExprKind::WithUnit(..) => {
                        Quantity { node: self.graph.neg(quantity.node), ..quantity }
                    }
                    _ => self.negated(quantity),
                }
            }
            ExprKind::Power(base, exponent) => {
                let (base, exponent) = (self.number(base), self.number(exponent));
                self.power(base?, exponent?)?
            }
        };
        Some(Value::Number(quantity))
    }

    pub fn read(&mut self, name: &Name) -> Option<Value> {
        if let Some((declared, value)) = self.calls.argument(&name.text) {
            self.note_reference(name.span, declared);
            return value;
        }
        match &*name.text {
            "pi" => {
                return Some(Value::Number(Quantity::plain(
                    self.graph.constant(std::f64::consts::PI),
                )));
            }
            "dwell" => return self.dwell(name).map(Value::Number),
            _ if name.part.is_some() && stem(&name.text) == "dwell" => {
                return self.dwell(name).map(Value::Number);
            }
            _ if self.names_a_mode(name) => return self.is_in_mode(name).map(Value::Truth),
            "time" => {
                let error = Diagnostic::error(
                    "meter-read",
                    "`time` is a meter, which only `minimize` reads",
                )
                .hint("for a load that repeats, use a clock: `clock t period 24`")
                .hint("`dwell` is the time since the last switch");
                return self.report(name.span, error);
            }
            _ => {}
        }
        let id = self.resolve(name)?;
        let text = &name.text;
        let error = match self.scope.symbols[id].kind {
            Kind::Penalty(_) | Kind::Reward(_) => Diagnostic::error(
                "meter-read",
                format!("`{text}` is a meter, which only `minimize` reads"),
            )
            .hint("a quantity that acts on the plant or the controller is a `state`"),
            Kind::Function => Diagnostic::error("wrong-kind", format!("`{text}` is a function"))
                .hint(format!("call it: `{text}(...)`")),
            _ => return self.scope.symbols[id].value.clone(),
        };
        self.misuse(name, id, error)
    }

    fn with_unit(&mut self, inner: &Expr, unit: &UnitExpr) -> Option<Quantity> {
        let (term, measure) = (self.number(inner), self.measure(unit));
        let (term, measure) = (term?, measure?);
        if term.unit.is_some() || term.dimension != super::dimension::Dimension::NONE {
            let error = Diagnostic::error("unit-mismatch", "this value has a unit already")
                .hint("remove the second one: units convert by themselves");
            return self
                .report_at([(unit.span, String::new()), (term.span, term.describe())], error);
        }
        Some(Quantity::of(term.rescaled(&mut self.graph, 1.0, 0.0), &measure))
    }

    fn chain(&mut self, first: &Expr, rest: &[(Operator, Expr)]) -> Option<Value> {
        let operands = std::iter::once(first).chain(rest.iter().map(|(_, operand)| operand));
        match rest[0].0 {
            operator @ (Operator::And | Operator::Or) => {
                let op = if operator == Operator::And { Binary::And } else { Binary::Or };
                let nodes = all(operands.map(|operand| self.truth(operand)))?;
                nodes.into_iter().reduce(|a, b| self.graph.binary(op, a, b)).map(Value::Truth)
            }
            Operator::Plus | Operator::Minus | Operator::Times | Operator::Over => {
                let mut result = self.number(first);
                for (operator, operand) in rest {
                    let operand = self.number(operand);
                    result = result.zip(operand).and_then(|(a, b)| self.combine(a, b, *operator));
                }
                result.map(|term| Value::Number(term.quantity))
            }
            _ => {
                let values = all(operands
                    .clone()
                    .map(|operand| Some((self.value(operand)?, operand.span))))?;
                self.note_thresholds(operands, values.iter().map(|it| it.0.node()));
                let links = values.windows(2).zip(rest);
                let links = all(
                    links.map(|(pair, (operator, _))| self.link(&pair[0], &pair[1], *operator))
                )?;
                links
                    .into_iter()
                    .reduce(|a, b| self.graph.binary(Binary::And, a, b))
                    .map(Value::Truth)
            }
        }
    }

    pub fn combine(&mut self, a: Term, b: Term, operator: Operator) -> Option<Term> {
        let span = a.span.to(b.span);
        let result = match operator {
            Operator::Plus | Operator::Minus => self.sum(a, b, operator),
            _ => self.product(a, b, operator),
        };
        result.map(|quantity| quantity.at(span))
    }

    /// One comparison of a chain.
    fn link(&mut self, a: &(Value, Span), b: &(Value, Span), operator: Operator) -> Option<Node> {
        if let (Value::Truth(x), Value::Truth(y), Operator::Equal) = (&a.0, &b.0, operator) {
            let opposite = self.graph.unary(Unary::Not, *y);
            return Some(self.select_truth(*x, *y, opposite));
        }
        let (a, b) = (self.as_number(a.0.clone(), a.1), self.as_number(b.0.clone(), b.1));
        self.comparison(a?, b?, operator)
    }

    /// A choice between conditions in `and`, `or` and `not`, which is all that later stages expect.
    fn select_truth(&mut self, condition: Node, a: Node, b: Node) -> Node {
        let opposite = self.graph.unary(Unary::Not, condition);
        let a = self.graph.binary(Binary::And, condition, a);
        let b = self.graph.binary(Binary::And, opposite, b);
        self.graph.binary(Binary::Or, a, b)
    }

    fn choice(&mut self, branches: &[(Expr, Expr)], otherwise: &Expr) -> Option<Value> {
        let conditions = all(branches.iter().map(|(condition, _)| self.truth(condition)));
        let results = branches.iter().map(|(_, result)| result).chain([otherwise]);
        let results = all(results.map(|result| Some((self.value(result)?, result.span))))?;
        let (mut nodes, scale) = if matches!(results[0].0, Value::Truth(_)) {
            (all(results.into_iter().map(|(value, span)| self.as_truth(value, span)))?, None)
        } else {
            let terms = all(results.into_iter().map(|(value, span)| self.as_number(value, span)))?;
            let (nodes, scale) = self.unify(&terms, "choose between")?;
            (nodes, Some(scale))
        };
        let mut node = nodes.pop()?;
        for (condition, result) in conditions?.into_iter().zip(nodes).rev() {
            node = match scale {
                Some(_) => self.graph.select(condition, result, node),
                None => self.select_truth(condition, result, node),
            };
        }
        Some(scale.map_or(Value::Truth(node), |scale| Value::Number(Quantity { node, ..scale })))
    }

    /// Builds a node, and remembers where it was written if it can fail or cause an event.
    pub fn operation(&mut self, op: Binary, a: Node, b: Node, span: Span) -> Node {
        let node = self.graph.binary(op, a, b);
        // A comparison of constants folds away, which would hide an undefined side.
        let is_undefined = |side: &Node| self.graph.as_constant(*side).is_some_and(f64::is_nan);
        if let Some(side) = [a, b].into_iter().find(is_undefined).filter(|_| op.is_comparison()) {
            return side;
        }
        match op {
            Binary::Add | Binary::Sub | Binary::Mul if self.graph.as_constant(node).is_none() => {
                node
            }
            _ if node == a || node == b => node,
            _ => self.located(node, span),
        }
    }

    pub fn located(&mut self, node: Node, span: Span) -> Node {
        let span = self.blamed(span);
        let is_finite = match self.graph.op(node) {
            Op::Const(bits) if f64::from_bits(bits).is_finite() => return node,
            Op::Const(_) | Op::Binary(Binary::Div, _, Node::ZERO) => false,
            _ => true,
        };
        if !is_finite {
            self.not_finite.entry(node).or_insert(span);
        } else if !self.origins.contains_key(&node) {
            self.origins.insert(node, self.site(span));
        }
        node
    }

    /// Reports the infinite and undefined values that `roots` use. One in the untaken branch of an
    /// `if` on params has been folded away, and does no harm.
    pub fn check_finite(&mut self, roots: impl IntoIterator<Item = Node>) {
        if self.not_finite.is_empty() {
            return;
        }
        for node in self.graph.reachable(roots) {
            if let Some(&span) = self.not_finite.get(&node) {
                self.complain(span, not_finite());
            }
        }
    }
}

fn not_finite() -> Diagnostic {
    Diagnostic::error("not-finite", "this has no finite value").hint(
        "look for a division by zero, an overflow, or a root or logarithm of a negative number",
    )
}
