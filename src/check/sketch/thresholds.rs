//! Finds the numbers that a logic compares with a state, which are tuned if it marks none.

use std::collections::BTreeSet;

use crate::check::Checker;
use crate::check::scope::Kind;
use crate::ir::Node;
use crate::syntax::{Argument, Expr, ExprKind, Operator, Span};

impl Checker {
    /// For the `sides` of a comparison, which have these `values`.
    pub fn note_thresholds<'e>(
        &mut self,
        sides: impl Iterator<Item = &'e Expr>,
        values: impl Iterator<Item = Node>,
    ) {
        let Some(opening) = &self.opening else { return };
        let is_state = |input: &usize| opening.is_state.get(*input) == Some(&true);
        if self.graph.inputs_of(values).iter().any(is_state) {
            let found = self.terms_that_are_numbers(sides.collect(), opening.file);
            self.opening.iter_mut().for_each(|opening| opening.thresholds.extend(&found));
        }
    }

    /// Factors, breakpoints and the conditions of an `if` are no levels, so they are passed over.
    fn terms_that_are_numbers(&self, sides: Vec<&Expr>, file: usize) -> Vec<usize> {
        // Each comes with whether it has a unit: a bare 0 fits any, but no other number could take its place.
        let mut pending = Vec::from_iter(sides.into_iter().map(|it| (it, !self.scope.has_units)));
        let (mut found, mut seen) = (Vec::new(), BTreeSet::new());
        while let Some((expr, has_unit)) = pending.pop() {
            let mut visit = |inner| pending.push((inner, has_unit));
            match &expr.kind {
                _ if expr.span.file != file => {}
                ExprKind::Number(value) if *value != 0.0 || has_unit => {
                    found.extend(self.first_digit(expr.span))
                }
                ExprKind::WithUnit(inner, _) => pending.push((inner, true)),
                ExprKind::Negate(inner) => visit(inner),
                ExprKind::Chain(first, rest)
                    if matches!(rest[0].0, Operator::Plus | Operator::Minus) =>
                {
                    rest.iter().map(|it| &it.1).chain([&**first]).for_each(visit)
                }
                ExprKind::If(branches, last) => {
                    branches.iter().map(|it| &it.1).chain([&**last]).for_each(visit)
                }
                ExprKind::Call(name, arguments) => {
                    let is_level =
                        |it: &&Argument| it.key.is_some() || matches!(&*name.text, "min" | "max");
                    arguments.iter().filter(is_level).map(|it| &it.value).for_each(visit)
                }
                ExprKind::Name(name) => {
                    let symbol = self.scope.find(file, &name.text).filter(|&id| seen.insert(id));
                    let symbol =
                        symbol.map(|id| &self.scope.symbols[id]).filter(|it| it.kind == Kind::Let);
                    let binding = symbol.and_then(|it| it.definition.as_ref());
                    pending.extend(binding.map(|it| (&it.body, has_unit || it.unit.is_some())));
                }
                _ => {}
            }
        }
        found
    }

    /// `None` if the number was not written as one, but stands for the counter of a `for` or a `count`.
    fn first_digit(&self, span: Span) -> Option<usize> {
        let text = &self.source(span).text()[span.range()];
        let inner = text.trim_start_matches(|c: char| c == '(' || c.is_whitespace());
        let digits =
            inner.trim_end_matches(|c: char| c == ')' || c.is_whitespace()).replace('_', "");
        let is_number = inner.starts_with(|c: char| c == '.' || c.is_ascii_digit())
            && digits.parse::<f64>().is_ok();
        is_number.then(|| span.end - inner.len())
    }
}
