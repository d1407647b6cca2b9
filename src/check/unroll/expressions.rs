//! Unrolls names and expressions.

use std::sync::Arc;

use super::{Family, Unroller, member_name};
use crate::check::calls::wrong_count;
use crate::check::expr::with_room;
use crate::check::{all, builtins};
use crate::diagnostic::{Diagnostic, did_you_mean};
use crate::limits::MAX_NESTING;
use crate::syntax::{Argument, Counter, Definition, Expr, ExprKind, Name, Operator, Span};

pub const FOLDS: [&str; 6] = ["sum", "min", "max", "count", "all", "any"];

impl Unroller<'_> {
    /// The name in full, with its indices and its part.
    pub fn name(&mut self, name: &Name) -> Option<Name> {
        if name.part.is_some() && !name.indices.is_empty() && builtins::find(&name.text).is_some() {
            let error = Diagnostic::error("syntax", "built-in names have no prefix");
            return self.fail(name.span, error.hint("write `sin(x)` or `pi`"));
        }
        let part = name.part.as_ref().map(|part| self.name(part));
        let own = self.member(name, name.indices.iter())?;
        Some(match part {
            Some(part) => qualified(own, part?),
            None => own,
        })
    }

    fn member<'e>(&mut self, name: &Name, indices: impl Iterator<Item = &'e Expr>) -> Option<Name> {
        let indices = all(indices.map(|index| self.whole_number(index, "an index")))?;
        Some(Name::new(member_name(&name.text, &indices), self.at(name.span)))
    }

    pub fn expr(&mut self, expr: &Expr) -> Option<Expr> {
        self.spend(usize::from(self.place.turn > 0 || !self.calls.is_empty()), expr.span)?;
        let kind = with_room(|| self.kind(expr))?;
        Some(Expr { kind, span: self.at(expr.span) })
    }

    fn boxed(&mut self, expr: &Expr) -> Option<Box<Expr>> {
        self.expr(expr).map(Box::new)
    }

    fn kind(&mut self, expr: &Expr) -> Option<ExprKind> {
        Some(match &expr.kind {
            ExprKind::Number(_) | ExprKind::Truth(_) => expr.kind.clone(),
            ExprKind::Marked(..) | ExprKind::Blank => expr.kind.clone(),
            ExprKind::Name(name) => return self.read(name),
            ExprKind::Call(name, arguments) => return self.call(name, arguments, expr.span),
            ExprKind::Fold(name, counters, term) => return self.fold(name, counters, term),
            ExprKind::If(branches, otherwise) => return self.choice(branches, otherwise),
            ExprKind::Chain(first, rest) => return self.chain(first, rest),
            ExprKind::WithUnit(inner, unit) => ExprKind::WithUnit(self.boxed(inner)?, unit.clone()),
            ExprKind::Negate(inner) => ExprKind::Negate(self.boxed(inner)?),
            ExprKind::Not(inner) => ExprKind::Not(self.boxed(inner)?),
            ExprKind::Power(base, power) => ExprKind::Power(self.boxed(base)?, self.boxed(power)?),
            ExprKind::List(_) => {
                let error = Diagnostic::error("type-mismatch", "expected one value, found a list")
                    .hint("write decimals with a point; only a param that is a list can be set to one");
                return self.fail(expr.span, error);
            }
        })
    }

    fn read(&mut self, name: &Name) -> Option<ExprKind> {
        let is_it = |binding: &&(Name, Expr)| name.part.is_none() && binding.0.text == name.text;
        if let Some((declared, value)) = self.place.bindings.iter().rfind(is_it).cloned() {
            let mut size = 0;
            value.walk(&mut |_| size += 1);
            self.spend(size - 1, name.span)?;
            self.checker.note_reference(name.span, declared.span);
            return Some(value.kind);
        }
        let full = self.name(name)?;
        Some(ExprKind::Name(match self.place.part.clone() {
            Some(part) if &*full.text == "dwell" => qualified(full, part),
            _ => full,
        }))
    }

    fn call(&mut self, name: &Name, arguments: &[Argument], span: Span) -> Option<ExprKind> {
        let has_rows = arguments.iter().any(|argument| argument.key.is_some());
        let values = arguments.iter().map(|argument| &argument.value);
        match self.checker.scope.family(name.span.file, &name.text).filter(|_| !has_rows).cloned() {
            Some(Family::Indexed(_)) => self.member(name, values).map(ExprKind::Name),
            Some(Family::Template(function)) => {
                let values = all(values.map(|value| self.expr(value)))?;
                self.checker.note_reference(name.span, function.name.span);
                self.inline(&function, values, span)
            }
            None => {
                let argument = |Argument { key, value }: &Argument| {
                    let key = key.as_ref().map_or(Some(None), |key| self.expr(key).map(Some))?;
                    Some(Argument { key, value: self.expr(value)? })
                };
                let arguments = all(arguments.iter().map(argument))?;
                Some(ExprKind::Call(self.name(name)?, arguments))
            }
        }
    }

    fn inline(&mut self, function: &Definition, values: Vec<Expr>, call: Span) -> Option<ExprKind> {
        let Definition { name, parameters, body, .. } = function;
        if parameters.len() != values.len() {
            let names: Vec<&str> = parameters.iter().map(|name| &*name.text).collect();
            return self.fail(call, wrong_count(name, &names.join(", "), values.len()));
        } else if self.calls.contains(&name.span) {
            let error = Diagnostic::error("cycle", format!("`{}` depends on itself", name.text));
            return self.fail(call, error.hint("a function cannot call itself"));
        } else if self.calls.len() >= MAX_NESTING {
            return self
                .fail(call, crate::check::over_limit("calls inside one another", MAX_NESTING));
        }
        self.calls.push(name.span);
        let body = self.elsewhere(|this| {
            for (name, value) in parameters.iter().zip(values) {
                this.checker.note_reference(name.span, name.span);
                this.bind(name, value);
            }
            this.expr(body)
        });
        self.calls.pop();
        Some(body?.kind)
    }

    fn may_name_members(&self, expr: &Expr) -> bool {
        let mut found = false;
        expr.walk(&mut |part| {
            found |= match &part.kind {
                ExprKind::Call(name, _) => {
                    self.checker.scope.family(name.span.file, &name.text).is_some()
                }
                ExprKind::Name(name) => name.part.is_some(),
                ExprKind::Fold(..) => true,
                _ => false,
            }
        });
        found
    }

    /// A branch that constants rule out may name members that do not exist, so it is left out.
    fn choice(&mut self, branches: &[(Expr, Expr)], otherwise: &Expr) -> Option<ExprKind> {
        let (mut open, mut last) = (Vec::new(), otherwise);
        let mut all = branches.iter().flat_map(|it| [&it.0, &it.1]).chain([otherwise]);
        let has_members = all.any(|expr| self.may_name_members(expr));
        for (condition, value) in branches {
            let condition = self.expr(condition)?;
            match has_members.then(|| self.known_truth(&condition)).flatten() {
                Some(true) => {
                    last = value;
                    break;
                }
                Some(false) => {}
                None => open.push((condition, self.expr(value)?)),
            }
        }
        let last = self.expr(last)?;
        Some(if open.is_empty() { last.kind } else { ExprKind::If(open, Box::new(last)) })
    }

    /// Likewise for what follows a constant that decides an `and` or an `or`.
    fn chain(&mut self, first: &Expr, rest: &[(Operator, Expr)]) -> Option<ExprKind> {
        let (first, mut unrolled) = (self.expr(first)?, Vec::<(Operator, Expr)>::new());
        let is_logical = rest.iter().any(|link| matches!(link.0, Operator::And | Operator::Or));
        let has_members = is_logical && rest.iter().any(|link| self.may_name_members(&link.1));
        for (operator, operand) in rest {
            let previous = unrolled.last().map_or(&first, |link| &link.1);
            let decisive = *operator == Operator::Or;
            if (decisive || *operator == Operator::And)
                && has_members
                && self.known_truth(previous) == Some(decisive)
            {
                return Some(ExprKind::Truth(decisive));
            }
            unrolled.push((*operator, self.expr(operand)?));
        }
        Some(ExprKind::Chain(Box::new(first), unrolled))
    }

    fn fold(&mut self, name: &Name, counters: &[Arc<Counter>], term: &Expr) -> Option<ExprKind> {
        if !FOLDS.contains(&&*name.text) {
            let error = Diagnostic::error("unknown-name", format!("unknown fold `{}`", name.text))
                .hint(did_you_mean(&name.text, FOLDS).unwrap_or_else(|| {
                    "the folds are `sum`, `min`, `max`, `count`, `all` and `any`".into()
                }));
            return self.fail(name.span, error);
        }
        let mut terms = Vec::new();
        self.repeat(counters, &mut |this| terms.push(this.expr(term)))?;
        let (terms, span) = (all(terms)?, self.at(term.span));
        let leaf = |kind| Expr { kind, span };
        let joined = |operator, terms: Vec<Expr>| {
            let mut terms = terms.into_iter();
            let first = terms.next().unwrap_or(leaf(ExprKind::Number(0.0)));
            let rest: Vec<_> = terms.map(|term| (operator, term)).collect();
            if rest.is_empty() { first.kind } else { ExprKind::Chain(Box::new(first), rest) }
        };
        let one_if = |term| {
            let [one, zero] = [1.0, 0.0].map(|value| leaf(ExprKind::Number(value)));
            leaf(ExprKind::If(vec![(term, one)], Box::new(zero)))
        };
        let after = |truth, terms| [vec![leaf(ExprKind::Truth(truth))], terms].concat();
        Some(match &*name.text {
            "count" => joined(Operator::Plus, terms.into_iter().map(one_if).collect()),
            "all" => joined(Operator::And, after(true, terms)),
            "any" => joined(Operator::Or, after(false, terms)),
            "min" | "max" if terms.is_empty() => {
                let error =
                    Diagnostic::error("bad-range", format!("this `{}` has no term", name.text));
                return self.fail(name.span, error.hint("its range is empty"));
            }
            "min" | "max" if terms.len() > 1 => {
                let arguments = terms.into_iter().map(|value| Argument { key: None, value });
                ExprKind::Call(self.name(name)?, arguments.collect())
            }
            _ => joined(Operator::Plus, terms),
        })
    }
}

/// `part.name`.
pub fn qualified(name: Name, part: Name) -> Name {
    let text = format!("{}.{}", part.text, name.text).into();
    Name { text, part: Some(Box::new(part)), ..name }
}
