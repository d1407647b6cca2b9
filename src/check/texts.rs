//! The text that a model or a logic came from, for results that quote it.

use super::scope::{Role, Scope};
use crate::model::{Guard, Logic, Model};
use crate::source::Source;
use crate::syntax::{self, DeclarationKind};

impl Model {
    /// The model's own file, then those that it imports, without the standard library.
    pub(crate) fn sources(&self) -> impl Iterator<Item = &Source> {
        let modules = Scope::of(self).modules.iter();
        modules.filter(|m| matches!(m.role, Role::Model | Role::Library)).map(|m| &m.source)
    }
}

impl Logic {
    /// Each guard's condition as written, on one line and, unlike in its site, never shortened.
    pub(crate) fn guard_texts(&self) -> Vec<String> {
        let source = Source::new("", &self.text);
        // One in a `for` is not found here, and keeps the text of its site.
        let conditions: Vec<_> = (syntax::parse(&source, 0).0.declarations.iter())
            .filter_map(|declaration| match &declaration.kind {
                DeclarationKind::Switch(switch) => Some(switch.condition.as_ref()?.span.range()),
                _ => None,
            })
            .collect();
        let in_full = |Guard { site, .. }: &Guard| {
            let written = conditions.iter().find(|range| {
                source.line_of(range.start) + 1 == site.line
                    && source.excerpt((*range).clone()) == site.text
            });
            written.map_or_else(|| site.text.clone(), |at| one_line(&source.text()[at.clone()]))
        };
        self.guards.iter().map(in_full).collect()
    }

    /// The whole logic on one line, which is still a valid logic file.
    pub(crate) fn on_one_line(&self) -> String {
        let source = Source::new("", &self.text);
        let declarations = syntax::parse(&source, 0).0.declarations;
        let texts = declarations.iter().map(|each| one_line(&source.text()[each.span.range()]));
        texts.collect::<Vec<_>>().join("; ")
    }
}

fn one_line(text: &str) -> String {
    let code = text.lines().flat_map(|line| line.split('#').next());
    code.flat_map(str::split_whitespace).collect::<Vec<_>>().join(" ")
}
