//! Disturbances: their ranges and periods, and which of them a guard may read.

use rustc_hash::FxHashSet;

use super::Checker;
use super::define::Overrides;
use super::scope::{Kind, SymbolId};
use crate::diagnostic::Diagnostic;
use crate::syntax::{Disturbance, Expr, ExprKind, Name};

impl Checker {
    /// Fills in the numbers of a disturbance's symbol.
    pub fn disturbance(&mut self, Disturbance { variable, every }: &Disturbance) -> Option<()> {
        let every = self.period(every, "a disturbance's");
        let (id, (low, high)) = self.declared_by(&variable.name).zip(variable.range.as_ref())?;
        let ((low, high), every) = self.range(id, low, high).zip(every)?;
        let index = self.scope.symbols[id].kind.variable()?;
        self.scope.symbols[id].kind = Kind::Disturbance { index, low, high, every };
        let (input, site) = (self.graph.var(index), self.site(variable.name.span));
        self.origins.insert(input, site);
        Some(())
    }

    /// Reports each name in these guards that leads to a disturbance which `observe` leaves out.
    ///
    /// This follows names and not nodes, since an observed `let` may be folded into what reads it.
    pub fn refuse_hidden_reads<'a>(&mut self, guards: impl Iterator<Item = &'a Expr>) {
        let mut names: Vec<&Name> = Vec::new();
        for guard in guards {
            guard.walk(&mut |part| match &part.kind {
                ExprKind::Name(name) => names.push(name),
                ExprKind::Call(name, rows) if rows.iter().all(|row| row.key.is_none()) => {
                    names.push(name);
                }
                _ => {}
            });
        }
        let mut cleared = FxHashSet::default();
        for name in names {
            let Some(id) = self.scope.find(name.span.file, &name.text) else { continue };
            let Some(hidden) = self.hidden_behind(id, &mut cleared) else { continue };
            let text = &self.scope.symbols[hidden].name.text;
            let through =
                if hidden == id { String::new() } else { format!(" through `{}`", name.text) };
            let message = format!("this guard reads the disturbance `{text}`{through}");
            let error = Diagnostic::error("not-observed", message).hint(format!(
                "a controller cannot see it; if it is measured, list `{text}` in the model's `observe`"
            ));
            self.misuse::<()>(name, hidden, error);
            if self.is_flooded() {
                return;
            }
            cleared.clear();
        }
    }

    /// A hidden disturbance that a symbol is or reads. Symbols in `seen` are passed over.
    fn hidden_behind(&self, id: SymbolId, seen: &mut FxHashSet<SymbolId>) -> Option<SymbolId> {
        let mut pending = vec![id];
        while let Some(id) = pending.pop() {
            let symbol = &self.scope.symbols[id];
            if symbol.is_observed || !seen.insert(id) {
                continue;
            }
            if matches!(symbol.kind, Kind::Disturbance { .. }) {
                return Some(id);
            }
            pending.extend(self.reads(id, &Overrides::default()).iter().map(|read| read.0));
        }
        None
    }
}
