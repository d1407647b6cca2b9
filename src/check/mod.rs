//! Syntax tree to checked model: names, types and units. Knows no numerics.
//!
//! Checking and lowering are one pass. An expression evaluates to a node of the graph together
//! with its unit, or to `None` once its error has been reported, which keeps one mistake from
//! causing further messages.

pub(crate) mod analysis;
mod arithmetic;
pub(crate) mod builtins;
mod calls;
mod chance;
mod cost_unit;
mod declare;
mod define;
mod dimension;
mod disturbance;
mod expr;
mod flags;
mod imports;
mod init;
mod lints;
mod live;
mod logic;
mod mismatch;
mod never;
mod objective;
mod observe;
mod parts;
mod period;
mod plant;
mod quantities;
mod quantity;
mod rates;
mod scope;
mod sketch;
pub(crate) mod stdlib;
mod switches;
mod tables;
#[cfg(test)]
mod tests;
mod texts;
mod tolerance;
mod units;
mod unroll;

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

pub(crate) use scope::{Kind, Scope};
pub use sketch::Sketch;
pub(crate) use sketch::{Blank, Number, Opened};
pub(crate) use units::unit_names;

use crate::diagnostic::{Diagnostic, Diagnostics, Severity};
use crate::ir::{Graph, Node};
use crate::limits::MAX_DIAGNOSTICS;
use crate::model::{Model, Origins, Site};
use crate::source::{Files, NoFiles, Source};
use crate::syntax::Span;

/// Choices that change how a model compiles.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CompileOptions {
    /// New values for params, by name. A value is a constant expression such as `22 [uH]`; a bare
    /// number takes the param's unit. `0.05 +/- 10%` sets the tolerance too.
    pub set: Vec<(String, String)>,
    /// The params and lets to leave open, as variables.
    pub(crate) live: Vec<String>,
}

/// Checks a model. On success the diagnostics are its warnings.
pub fn compile(
    source: &Source,
    options: &CompileOptions,
    files: &dyn Files,
) -> Result<(Model, Diagnostics), Diagnostics> {
    let mut checker = Checker {
        unread_flags: options.set.clone(),
        live_names: options.live.clone(),
        ..Checker::default()
    };
    let file = checker.load(source, files);
    let model = checker.model(&file);
    checker.conclude(model)
}

impl Model {
    /// Checks a model that imports nothing but `std`, and drops its warnings.
    pub fn parse(text: &str) -> Result<Model, Diagnostics> {
        let source = Source::new("model.hyb", text);
        compile(&source, &CompileOptions::default(), &NoFiles).map(|(model, _)| model)
    }
}

#[derive(Default)]
struct Checker {
    scope: Scope,
    graph: Graph,
    origins: Origins,
    calls: calls::Calls,
    inputs: tolerance::Inputs,
    /// What `--set` says, until the model's file is open.
    unread_flags: Vec<(String, String)>,
    /// The same by the param's name; `None` if it does not parse.
    flags: BTreeMap<Arc<str>, Option<define::Setting>>,
    /// The lists among those, whose entries have joined them.
    lists_set: FxHashSet<Arc<str>>,
    /// What is to be left open, by name until it has a slot.
    live_names: Vec<String>,
    live: FxHashMap<scope::SymbolId, usize>,
    /// Present while a logic file is read with its marked numbers and its blanks left open.
    opening: Option<sketch::Opening>,
    /// Each hazard rate, and where it is written.
    hazard_sites: Vec<(Node, Span)>,
    /// The conditions of the switches and guards so far.
    conditions: Vec<(Node, Span)>,
    /// Where each infinite or undefined value arose. It is an error only if it is used.
    not_finite: FxHashMap<Node, Span>,
    /// Whether some text did not parse, so that nothing can be called missing or unused.
    is_damaged: bool,
    /// The meters that `minimize` reads.
    costed: FxHashSet<scope::SymbolId>,
    /// The longest unit of time that the model's text names, in seconds.
    longest_time_unit: f64,
    /// Each use of a name with its definition, kept only for editors.
    references: Option<Vec<(Span, Span)>>,
    diagnostics: Vec<Diagnostic>,
    reported: FxHashSet<(&'static str, String, usize)>,
    error_count: usize,
    warning_count: usize,
}

impl Checker {
    /// Goes on from a finished model, for its logic files and flags.
    fn resume(model: &Model) -> Checker {
        let (graph, origins) = (model.graph.clone(), model.origins.clone());
        Checker { scope: Scope::of(model).clone(), graph, origins, ..Checker::default() }
    }

    fn source(&self, span: Span) -> &Source {
        &self.scope.modules[span.file].source
    }

    fn text(&self, span: Span) -> String {
        self.source(span).excerpt(span.range())
    }

    fn site(&self, span: Span) -> Site {
        let source = self.source(span);
        let line = source.line_of(span.start) + 1;
        Site { file: source.shared_name(), line, text: self.with_counters(self.text(span), span) }
    }

    /// Reports a mistake at one place.
    fn report<T>(&mut self, span: Span, diagnostic: Diagnostic) -> Option<T> {
        self.report_at([(span, String::new())], diagnostic)
    }

    /// Reports a mistake at the first place, explained by the others.
    fn report_at<T>(
        &mut self,
        places: impl IntoIterator<Item = (Span, String)>,
        mut diagnostic: Diagnostic,
    ) -> Option<T> {
        let mut places: Vec<_> = places.into_iter().collect();
        self.add_call_site(&mut places);
        if let Some(&(span, _)) = places.first().filter(|place| place.0.turn > 0) {
            // One mistake in a `for` is told once, for the first value that shows it.
            if !self.reported.insert((diagnostic.code, span.file.to_string(), span.start)) {
                return None;
            }
            let values =
                self.counters_at(span).into_iter().map(|(name, value)| format!("{name} = {value}"));
            diagnostic.message += &format!(" (for {})", values.collect::<Vec<_>>().join(", "));
        }
        for (span, text) in places {
            diagnostic = diagnostic.label(self.source(span), span.range(), text);
        }
        self.emit(diagnostic);
        None
    }

    fn complain(&mut self, span: Span, diagnostic: Diagnostic) {
        self.report::<()>(span, diagnostic);
    }

    /// Reports the second of two things that exclude each other.
    fn complain_of_repeat(&mut self, again: Span, first: Span, diagnostic: Diagnostic) {
        let places = [(again, "again here".into()), (first, "first here".into())];
        self.report_at::<()>(places, diagnostic);
    }

    fn emit(&mut self, mut diagnostic: Diagnostic) {
        // Messages quote names, and a name can be as long as its file.
        const LONGEST_MESSAGE: usize = 1_000;
        for text in diagnostic.hints.iter_mut().chain([&mut diagnostic.message]) {
            text.truncate(text.floor_char_boundary(LONGEST_MESSAGE));
        }
        // A function's body is checked once by itself and again for each call.
        if let Some(label) = diagnostic.labels.first() {
            let key = format!("{}{}", label.source.name(), diagnostic.message);
            if !self.reported.insert((diagnostic.code, key, label.range.start)) {
                return;
            }
        }
        let count = match diagnostic.severity {
            Severity::Error => &mut self.error_count,
            Severity::Warning => &mut self.warning_count,
        };
        *count += 1;
        if *count <= MAX_DIAGNOSTICS {
            self.diagnostics.push(diagnostic);
        }
    }

    /// Whether another turn of a `for` has shown this kind of mistake at this place.
    fn is_told(&self, code: &'static str, span: Span) -> bool {
        span.turn > 0 && self.reported.contains(&(code, span.file.to_string(), span.start))
    }

    /// Whether further errors would not be shown, so that no effort should go into their hints.
    fn is_flooded(&self) -> bool {
        self.error_count > MAX_DIAGNOSTICS
    }

    fn take_diagnostics(&mut self) -> Diagnostics {
        let mut all = std::mem::take(&mut self.diagnostics);
        all.sort_by_cached_key(|diagnostic| {
            let label = diagnostic.labels.first();
            let place = label.map(|label| (label.source.shared_name(), label.range.start));
            (place.is_none(), place)
        });
        if self.is_flooded() {
            let message = format!("only the first {MAX_DIAGNOSTICS} errors are shown");
            all.push(Diagnostic::error("limit", message));
        } else if self.warning_count > MAX_DIAGNOSTICS {
            let message = format!("only the first {MAX_DIAGNOSTICS} warnings are shown");
            all.push(Diagnostic::warning("limit", message));
        }
        Diagnostics(all)
    }

    fn conclude<T>(mut self, result: Option<T>) -> Result<(T, Diagnostics), Diagnostics> {
        let diagnostics = self.take_diagnostics();
        debug_assert!(result.is_some() || diagnostics.has_errors(), "a failure went unreported");
        match result {
            Some(result) if self.error_count == 0 => Ok((result, diagnostics)),
            _ => Err(diagnostics),
        }
    }
}

/// Collects without stopping at a failure, so that every item gets its errors reported.
fn all<T>(items: impl IntoIterator<Item = Option<T>>) -> Option<Vec<T>> {
    let items: Vec<_> = items.into_iter().collect();
    items.into_iter().collect()
}

fn over_limit(what: &str, limit: usize) -> Diagnostic {
    Diagnostic::error("limit", format!("there are more {what} than the limit of {limit}"))
}
