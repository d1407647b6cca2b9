//! What synthesized guards may read.

use rustc_hash::FxHashSet;

use super::Checker;
use super::quantity::Value;
use super::scope::Kind;
use crate::diagnostic::Diagnostic;
use crate::ir::Node;
use crate::model::{Observed, Part, Unit, Variable, VariableKind};
use crate::syntax::{DeclarationKind, File, Name, Span};

impl Checker {
    /// `None` if the model has no `observe`.
    pub fn observed(&mut self, file: &File) -> Option<Vec<Observed>> {
        let (mut all, mut seen) = (None::<Vec<_>>, FxHashSet::default());
        for declaration in &file.declarations {
            if let DeclarationKind::Observe(names) = &declaration.kind {
                let names: Vec<Name> =
                    names.iter().flat_map(|(name, _)| self.meant_by(name)).collect();
                let listed = names.iter().filter_map(|name| self.observe(name));
                all.get_or_insert_default()
                    .extend(listed.filter(|one| seen.insert(one.name.clone())));
            }
        }
        all
    }

    pub fn observe_all(&mut self, variables: &[Variable]) -> Vec<Observed> {
        let measured = variables.iter().enumerate().filter(|(_, one)| {
            matches!(one.kind, VariableKind::State { .. } | VariableKind::Clock { .. })
        });
        let observed = measured.map(|(index, Variable { name, unit, .. })| Observed {
            name: name.clone(),
            value: self.graph.var(index),
            unit: unit.clone(),
        });
        observed.collect()
    }

    /// In a model with parts, `dwell` stands for that of each.
    fn meant_by(&self, name: &Name) -> Vec<Name> {
        if &*name.text != "dwell" || !self.has_parts() {
            return vec![name.clone()];
        }
        let own = |part: &Part| match &*part.name {
            "" => name.clone(),
            text => Name {
                part: Some(Box::new(Name::new(text, Span { end: name.span.start, ..name.span }))),
                ..Name::new(format!("{text}.dwell"), name.span)
            },
        };
        self.scope.parts.iter().map(own).collect()
    }

    fn observe(&mut self, name: &Name) -> Option<Observed> {
        let text = &*name.text;
        let id = self.scope.find(0, text);
        let is_observable = match id.map(|id| self.scope.symbols[id].kind) {
            Some(kind) => matches!(kind, Kind::Let | Kind::Broken) || kind.variable().is_some(),
            None => !matches!(text, "time" | "pi"),
        };
        if !is_observable {
            let error = Diagnostic::error("wrong-kind", format!("`{text}` cannot be observed"))
                .hint("guards may read states, clocks, disturbances, lets and `dwell`");
            return self.report(name.span, error);
        }
        if let Some(id) = id {
            self.scope.symbols[id].is_observed = true;
        }
        Some(match self.read(name)? {
            Value::Number(quantity) => {
                let unit = quantity.printed_unit().printed.clone();
                Observed { name: text.into(), value: quantity.node, unit }
            }
            Value::Truth(node) => Observed {
                name: format!("(if {text} then 1 else 0)"),
                value: self.graph.select(node, Node::ONE, Node::ZERO),
                unit: Unit::default(),
            },
        })
    }
}
