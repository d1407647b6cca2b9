//! Tables: `steps` and `interpolate`, lowered to a balanced tree of choices.

use super::builtins::{Builtin, Rule};
use super::mismatch::is_bare;
use super::quantity::{Quantity, Term};
use super::{Checker, all};
use crate::diagnostic::Diagnostic;
use crate::ir::{Binary, Node};
use crate::syntax::{Argument, Expr, ExprKind, Span};

impl Checker {
    pub fn table(
        &mut self,
        table: &Builtin,
        arguments: &[Argument],
        span: Span,
    ) -> Option<Quantity> {
        let misfit = arguments.iter().enumerate().find(|(i, row)| row.key.is_some() != (*i > 0));
        if misfit.is_some() || arguments.len() < 2 {
            let error = Diagnostic::error("bad-table", "a table takes an input and then rows")
                .hint(format!(
                    "write `{}(x, 0: 1.5, 10: 4)`, with `breakpoint: value` in each row",
                    table.name
                ));
            return self.report(misfit.map_or(span, |(_, row)| row.value.span), error);
        }
        let (input, rows) = (&arguments[0].value, &arguments[1..]);
        let keys: Vec<&Expr> = rows.iter().filter_map(|row| row.key.as_ref()).collect();
        let x = self.number(input);
        let breakpoints = all(keys.iter().map(|key| self.breakpoint(key, input, x.as_ref())));
        let values = all(rows.iter().map(|row| self.number(&row.value)))?;
        let (values, scale) = self.unify(&values, "tabulate")?;
        let (x, breakpoints) = (x?.node, breakpoints?);
        if let Some(row) =
            (1..rows.len()).find(|&row| !self.may_increase(breakpoints[row - 1], breakpoints[row]))
        {
            let error = Diagnostic::error("bad-table", "the breakpoints of a table must increase");
            let places = [
                (keys[row].span, "this is not above".into()),
                (keys[row - 1].span, "the one before".into()),
            ];
            return self.report_at(places, error);
        }
        let node = match table.rule {
            Rule::Steps => self.search(x, &breakpoints[1..], &values, span),
            _ => {
                let pieces = self.lines(x, &breakpoints, &values);
                self.search(x, &breakpoints, &pieces, span)
            }
        };
        Some(Quantity { node, ..scale })
    }

    /// A breakpoint on the scale of the input.
    fn breakpoint(&mut self, key: &Expr, input: &Expr, x: Option<&Term>) -> Option<Node> {
        let (term, x) = (self.number(key)?, x?);
        // Only a variable has a declared unit to lend; that of an argument depends on the caller.
        let is_variable = match &input.kind {
            ExprKind::Name(name) if self.calls.argument(&name.text).is_none() => {
                let id = self.scope.find(name.span.file, &name.text);
                id.is_some_and(|id| self.scope.symbols[id].kind.variable().is_some())
            }
            _ => false,
        };
        let node = match () {
            _ if is_variable && is_bare(key) => term.node,
            _ if x.fits_any_unit => term.rescaled(&mut self.graph, 1.0, 0.0),
            _ => self.assign(&term, x, "a breakpoint")?,
        };
        if !self.reads_only_open_numbers(node) {
            self.constant(node, key.span, "a breakpoint")?;
        }
        Some(node)
    }

    /// The pieces of an interpolation, with the end values held outside the table.
    fn lines(&mut self, x: Node, breakpoints: &[Node], values: &[Node]) -> Vec<Node> {
        let mut pieces = vec![values[0]];
        for (xs, ys) in breakpoints.windows(2).zip(values.windows(2)) {
            let (start, width) = (xs[0], self.graph.sub(xs[1], xs[0]));
            let (run, rise) = (self.graph.sub(x, start), self.graph.sub(ys[1], ys[0]));
            let slope = self.graph.div(rise, width);
            let gain = self.graph.mul(slope, run);
            pieces.push(self.graph.add(ys[0], gain));
        }
        pieces.extend(values.last());
        pieces
    }

    /// The piece that `x` falls in. There is one more piece than there are borders.
    fn search(&mut self, x: Node, borders: &[Node], pieces: &[Node], span: Span) -> Node {
        if borders.is_empty() {
            return pieces[0];
        }
        let middle = borders.len() / 2;
        let below = self.search(x, &borders[..middle], &pieces[..=middle], span);
        let above = self.search(x, &borders[middle + 1..], &pieces[middle + 1..], span);
        let is_below = self.operation(Binary::Less, x, borders[middle], span);
        self.graph.select(is_below, below, above)
    }
}
