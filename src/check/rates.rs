//! The rates that `flow` and `mode` blocks give, and their sum in each mode.

use rustc_hash::FxHashMap;

use super::Checker;
use super::scope::{Kind, SymbolId};
use crate::diagnostic::Diagnostic;
use crate::ir::{Binary, Node};
use crate::model::Mode;
use crate::sorting::Sort;
use crate::syntax::{Effect, Rate, Span};

/// The rates of one mode, or of all `flow` blocks. A node is `None` if its error is reported.
#[derive(Default)]
pub struct Rates {
    /// What `=` gives, with the place of each.
    set: FxHashMap<SymbolId, (Option<Node>, Span)>,
    /// The sum of what `+=` and `-=` give.
    added: FxHashMap<SymbolId, Option<Node>>,
}

impl Rates {
    pub fn sets(&self, id: SymbolId) -> bool {
        self.set.contains_key(&id)
    }

    /// What `=` gives, and where, in the order declared.
    pub fn settings(&self) -> Vec<(SymbolId, Option<Node>, Span)> {
        let mut all: Vec<_> =
            self.set.iter().map(|(&id, &(node, span))| (id, node, span)).collect();
        all.order_by_key(|setting| setting.0);
        all
    }

    pub fn mentions(&self, id: SymbolId) -> bool {
        self.sets(id) || self.added.contains_key(&id)
    }
}

impl Checker {
    pub fn add_rates(&mut self, written: &[Rate], rates: &mut Rates) {
        for Rate { target, effect, value, .. } in written {
            let id = self.target(target, "a rate", |kind| {
                matches!(kind, Kind::State(_)) || kind.meter().is_some()
            });
            let node = self.increment(id, target, value, true);
            let Some(id) = id else { continue };
            if *effect != Effect::Sets {
                let op = if *effect == Effect::Adds { Binary::Add } else { Binary::Sub };
                let sum = rates.added.entry(id).or_insert(Some(Node::ZERO));
                *sum = sum.zip(node).map(|(sum, term)| self.operation(op, sum, term, value.span));
            } else if let Some((_, first)) = rates.set.insert(id, (node, target.span)) {
                let error =
                    Diagnostic::error("duplicate", format!("`{}` has two rates", target.text))
                        .hint(format!("to add a term, write `{}' += ...`", target.text));
                self.complain_of_repeat(target.span, first, error);
            }
        }
    }

    /// Gives a mode its rates. Its own `=` replaces that of `flow`, and every `+=` adds to it.
    pub fn apply_rates(&mut self, mode: &mut Mode, flow: &Rates, own: &Rates) -> Option<()> {
        for (&id, &(node, _)) in flow.set.iter().chain(&own.set) {
            *self.rate_of(mode, id)? = node?;
        }
        [flow, own].into_iter().try_for_each(|rates| self.add_terms(mode, rates, |_, term| term))
    }

    /// Adds what `+=` and `-=` give, each as `adapt` makes it.
    pub fn add_terms(
        &mut self,
        mode: &mut Mode,
        rates: &Rates,
        adapt: impl Fn(&mut Checker, Node) -> Node,
    ) -> Option<()> {
        for (&id, &term) in &rates.added {
            let (term, rate) = (adapt(self, term?), self.rate_of(mode, id)?);
            *rate = self.operation(Binary::Add, *rate, term, self.scope.symbols[id].name.span);
        }
        Some(())
    }

    pub fn rate_of<'m>(&self, mode: &'m mut Mode, id: SymbolId) -> Option<&'m mut Node> {
        match self.scope.symbols[id].kind {
            Kind::State(index) => Some(&mut mode.rates[index]),
            kind => Some(&mut mode.meter_rates[kind.meter()?]),
        }
    }
}
