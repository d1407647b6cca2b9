//! The files of a model, the names they declare, and the lookup of a name.

use std::any::Any;
use std::path::PathBuf;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::quantity::Value;
use super::units::Measure;
use super::unroll::{Families, Family, Turn, missing_member};
use super::{Checker, builtins, stdlib};
use crate::diagnostic::{Diagnostic, did_you_mean};
use crate::model::{Model, OpaqueScope, Part};
use crate::source::Source;
use crate::syntax::{Definition, Name, Span};

/// An index into [`Scope::symbols`].
pub type SymbolId = usize;
pub type Names = FxHashMap<Arc<str>, SymbolId>;

/// What logic files, flags and editors need to know of a model's text.
#[derive(Clone, Debug, Default)]
pub struct Scope {
    /// By the `file` of a span. The model is the first.
    pub(super) modules: Vec<Module>,
    pub(super) symbols: Vec<Symbol>,
    /// Modes have names of their own, apart from those of values.
    pub(super) modes: Arc<Names>,
    /// So have parts.
    pub(super) part_names: Arc<Names>,
    /// The modes outside any part are one more, with no name.
    pub(super) parts: Vec<Part>,
    pub(super) turns: Vec<Turn>,
    /// Whether any file had to be unrolled.
    pub(super) is_unrolled: bool,
    pub(super) variable_count: usize,
    /// Without the built-in `time`.
    pub(super) meter_count: usize,
    pub(super) has_units: bool,
}

#[derive(Clone, Debug)]
pub struct Module {
    pub source: Source,
    pub identity: PathBuf,
    pub role: Role,
    /// Its own names and the imported ones.
    pub names: Arc<Names>,
    pub families: Arc<Families>,
    /// Whether an import or a declaration failed, so that any name might exist.
    pub hides_names: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Model,
    Library,
    Std,
    /// A logic file or a flag, which sees the model's names.
    Guest,
}

#[derive(Clone, Debug)]
pub struct Symbol {
    pub name: Name,
    pub kind: Kind,
    pub definition: Option<Arc<Definition>>,
    /// `None` until it is defined, and for good if that fails.
    pub value: Option<Value>,
    /// That of a variable or a meter.
    pub unit: Option<Arc<Measure>>,
    pub is_used: bool,
    /// Whether `observe` lists it.
    pub is_observed: bool,
    /// The input that its `+/-` has: the value of a param, or the error of a sensor.
    pub error_slot: Option<usize>,
}

/// The numbers are indices among the variables, the meters or the modes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Param,
    Let,
    Function,
    State(usize),
    Clock {
        index: usize,
        period: f64,
    },
    /// The numbers are NaN until its declaration is checked.
    Disturbance {
        index: usize,
        low: f64,
        high: f64,
        every: f64,
    },
    Penalty(usize),
    Reward(usize),
    /// Its part, and its place among that part's modes.
    Mode(usize, usize),
    Part(usize),
    /// Its declaration has an error, which is already reported.
    Broken,
}

impl Kind {
    pub fn noun(self) -> &'static str {
        match self {
            Kind::Param => "param",
            Kind::Let => "let",
            Kind::Function => "function",
            Kind::State(_) => "state",
            Kind::Clock { .. } => "clock",
            Kind::Disturbance { .. } => "disturbance",
            Kind::Penalty(_) => "penalty",
            Kind::Reward(_) => "reward",
            Kind::Mode(..) => "mode",
            Kind::Part(_) => "part",
            Kind::Broken => "name",
        }
    }

    pub fn variable(self) -> Option<usize> {
        match self {
            Kind::State(index) | Kind::Clock { index, .. } | Kind::Disturbance { index, .. } => {
                Some(index)
            }
            _ => None,
        }
    }

    /// Whether `init` and `--from` can give it a value.
    pub fn has_start(self) -> bool {
        matches!(self, Kind::State(_) | Kind::Clock { .. })
    }

    pub fn meter(self) -> Option<usize> {
        match self {
            Kind::Penalty(index) | Kind::Reward(index) => Some(index),
            _ => None,
        }
    }
}

impl OpaqueScope for Scope {}

impl Scope {
    pub(super) fn of(model: &Model) -> &Scope {
        let scope: &dyn Any = &*model.scope;
        scope.downcast_ref().expect("only the checker makes a model's scope")
    }

    fn tables(&self, file: usize) -> impl Iterator<Item = &Names> {
        let host = (self.modules[file].role == Role::Guest).then(|| &*self.modules[0].names);
        std::iter::once(&*self.modules[file].names).chain(host)
    }

    pub(super) fn find(&self, file: usize, name: &str) -> Option<SymbolId> {
        self.tables(file).find_map(|names| names.get(name)).copied()
    }

    pub(super) fn visible(&self, file: usize) -> impl Iterator<Item = &Symbol> {
        self.tables(file).flat_map(|names| names.values()).map(|&id| &self.symbols[id])
    }

    /// A logic file and a flag see the model's too.
    pub(super) fn family(&self, file: usize, stem: &str) -> Option<&Family> {
        let host =
            self.modules[0].families.get(stem).filter(|_| self.modules[file].role == Role::Guest);
        self.modules[file].families.get(stem).or(host)
    }

    pub(super) fn sees_families(&self, file: usize) -> bool {
        !self.modules[file].families.is_empty()
            || self.modules[file].role == Role::Guest && self.is_unrolled
    }

    pub(super) fn is_guest(&self, span: Span) -> bool {
        self.modules[span.file].role == Role::Guest
    }

    pub(super) fn is_std(&self, span: Span) -> bool {
        self.modules[span.file].role == Role::Std
    }
}

impl Checker {
    /// The symbol that a name stands for. Reports an unknown one.
    pub fn resolve(&mut self, name: &Name) -> Option<SymbolId> {
        match self.scope.find(name.span.file, &name.text) {
            Some(id) => self.refer(name, id),
            None => self.unknown_name(name, "name"),
        }
    }

    pub fn refer(&mut self, name: &Name, id: SymbolId) -> Option<SymbolId> {
        let symbol = &mut self.scope.symbols[id];
        symbol.is_used = true;
        let (definition, kind) = (symbol.name.span, symbol.kind);
        self.note_reference(name.span, definition);
        (kind != Kind::Broken).then_some(id)
    }

    pub fn note_reference(&mut self, usage: Span, definition: Span) {
        // A body is evaluated by itself exactly once, and that visit sees all its names.
        if let Some(references) =
            self.references.as_mut().filter(|_| !self.calls.is_in_call() && usage.start < usage.end)
        {
            references.push((usage.as_written(), definition.as_written()));
        }
    }

    pub fn unknown_name<T>(&mut self, name: &Name, noun: &str) -> Option<T> {
        if self.scope.modules[name.span.file].hides_names {
            return None;
        }
        let known = self.scope.visible(name.span.file).map(|symbol| &*symbol.name.text);
        let known = known.chain(self.scope.modes.keys().map(|mode| &**mode));
        let is_sought =
            self.scope.is_unrolled && !self.is_flooded() && !self.is_told("bad-index", name.span);
        if let Some(error) = is_sought.then(|| missing_member(&name.text, known)).flatten() {
            return self.report(name.span, error);
        } else if self.is_told("bad-index", name.span) || self.is_told("unknown-name", name.span) {
            return None;
        }
        let error = Diagnostic::error("unknown-name", format!("unknown {noun} `{}`", name.text));
        let hint =
            if self.is_flooded() { None } else { Some(self.advice(name, noun == "function")) };
        self.report(name.span, error.hints(hint))
    }

    fn advice(&self, name: &Name, is_called: bool) -> String {
        let text = &*name.text;
        let file = name.span.file;
        if let Some(advice) = builtins::foreign_name(text, is_called) {
            return advice.into();
        }
        if !is_called && builtins::find(text).is_some() {
            return format!("`{text}` is a function: call it as `{text}(...)`");
        }
        if let Some(mode) = self.mode_of_a_part(text) {
            return format!("a part's mode is read as `{mode}`");
        }
        if self.scope.modes.contains_key(text) {
            return format!(
                "`{text}` is a mode, not a value; put what depends on it inside the mode"
            );
        }
        if self.scope.modules[file].role == Role::Library && self.scope.find(0, text).is_some() {
            return "an imported file does not see the model's names; pass them to a `fn`".into();
        }
        if let Some(module) = stdlib::module_defining(text) {
            return format!("it is in the standard library: add `use std.{module}`");
        }
        let alike = self.scope.visible(file).filter(|s| (s.kind == Kind::Function) == is_called);
        let mut candidates: Vec<&str> = alike.map(|symbol| &*symbol.name.text).collect();
        match is_called {
            true => candidates.extend(builtins::FUNCTIONS.iter().map(|builtin| builtin.name)),
            false => candidates.extend(builtins::VALUES.iter().map(|(name, _)| name)),
        }
        candidates.extend(self.calls.parameters().iter().map(|parameter| &*parameter.text));
        did_you_mean(text, candidates).unwrap_or_else(|| match text {
            "t" => "for the time, declare a clock: `clock t period 24`".into(),
            "e" => "for Euler's number, write `exp(1)`".into(),
            _ if is_called => format!("declare it: `fn {text}(x) = ...`"),
            _ => "declare it with `param`, `state`, `let` or `penalty`".into(),
        })
    }

    /// Reports a name that exists, but is of the wrong kind for its place.
    pub fn misuse<T>(&mut self, name: &Name, id: SymbolId, error: Diagnostic) -> Option<T> {
        let symbol = &self.scope.symbols[id];
        let declared = (symbol.name.span, format!("declared as a {} here", symbol.kind.noun()));
        self.report_at([(name.span, String::new()), declared], error)
    }
}
