//! What editors need to know of a file, whether or not it checks.

use std::path::PathBuf;

use rustc_hash::FxHashMap;

use super::define::Overrides;
use super::quantity::Value;
use super::scope::{Kind, Role, Scope, Symbol};
use super::unroll::{Family, stem};
use super::{Checker, CompileOptions, compile};
use crate::diagnostic::Diagnostics;
use crate::sorting::Sort;
use crate::source::{Files, Source};
use crate::syntax::{self, Declaration, DeclarationKind, File, Name, Span, canonical_name};

/// What a file is, as far as its own text tells.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Model,
    Library,
    Logic,
}

impl Purpose {
    pub fn of(source: &Source) -> Purpose {
        let (file, _) = syntax::parse(source, 0);
        let has = |words: &[&str]| holds_any(&file.declarations, words);
        let all_belong =
            |role| file.declarations.iter().all(|d| super::declare::belongs(&d.kind, role));
        match () {
            _ if has(&["mode", "part", "state", "init"]) => Purpose::Model,
            _ if has(&["switch"]) && all_belong(Role::Guest) => Purpose::Logic,
            _ if all_belong(Role::Library) => Purpose::Library,
            _ => Purpose::Model,
        }
    }
}

fn holds_any(declarations: &[Declaration], keywords: &[&str]) -> bool {
    declarations.iter().any(|declaration| match &declaration.kind {
        DeclarationKind::For(_, inside) => holds_any(inside, keywords),
        _ => keywords.contains(&&*declaration.keyword.text),
    })
}

pub struct Analysis {
    checker: Checker,
    pub file: File,
    /// The `file` of the spans in it.
    pub file_id: usize,
    pub diagnostics: Diagnostics,
    /// Each name as written, definitions included, with the place that defines it.
    pub references: Vec<(Span, Span)>,
}

/// A name that a file can use.
pub struct Entry<'a> {
    pub name: &'a Name,
    pub kind: Kind,
    /// Its kind, name, unit and value, in the form of a declaration.
    pub signature: String,
}

impl Analysis {
    pub fn of_model(source: &Source, files: &dyn Files) -> Analysis {
        let mut checker = Checker { references: Some(Vec::new()), ..Checker::default() };
        let file = checker.load(source, files);
        checker.model(&file);
        Analysis::new(checker, file, 0)
    }

    pub fn of_library(source: &Source, files: &dyn Files) -> Analysis {
        let mut checker = Checker { references: Some(Vec::new()), ..Checker::default() };
        let file = checker.load_as(Role::Library, source, files);
        checker.define_from(0, &Overrides::default());
        Analysis::new(checker, file, 0)
    }

    /// `None` if the model does not check.
    pub fn of_logic(source: &Source, model: &Source, files: &dyn Files) -> Option<Analysis> {
        let (model, _) = compile(model, &CompileOptions::default(), files).ok()?;
        let mut checker = Checker { references: Some(Vec::new()), ..Checker::resume(&model) };
        let file = checker.load(source, files);
        checker.allow_blanks(Scope::of(&model).modules.len());
        checker.guards(&model, &file);
        Some(Analysis::new(checker, file, Scope::of(&model).modules.len()))
    }

    /// For logic whose model is unknown: any name that it does not define is taken to exist.
    pub fn of_lone_logic(source: &Source, files: &dyn Files) -> Analysis {
        let mut checker = Checker { references: Some(Vec::new()), ..Checker::default() };
        checker.add_module(&Source::new("", ""), PathBuf::new(), Role::Model);
        checker.scope.has_units = syntax::parse(source, 0).0.has_units;
        let file = checker.load(source, files);
        checker.scope.modules[1].hides_names = true;
        checker.allow_blanks(1);
        checker.define_from(0, &Overrides::default());
        for line in super::switches::written_switches(&file) {
            checker.guard(line);
        }
        Analysis::new(checker, file, 1)
    }

    fn new(mut checker: Checker, file: File, file_id: usize) -> Analysis {
        let mut references = checker.references.take().unwrap_or_default();
        let scope = &checker.scope;
        for symbol in &scope.symbols {
            let parameters = symbol.definition.iter().flat_map(|definition| &definition.parameters);
            references.extend(
                parameters
                    .chain([&symbol.name])
                    .map(|name| (name.span.as_written(), name.span.as_written())),
            );
        }
        // Text that does not parse is matched by spelling alone.
        for name in &file.stray_names {
            let id =
                scope.find(file_id, &name.text).or_else(|| scope.modes.get(&name.text).copied());
            references.extend(id.map(|id| (name.span, scope.symbols[id].name.span)));
        }
        references.sort_unstable();
        if scope.is_unrolled {
            references = checker.by_family(references, file_id);
        }
        references.dedup_by_key(|(usage, _)| *usage);
        Analysis { diagnostics: checker.take_diagnostics(), checker, file, file_id, references }
    }

    pub fn source(&self, span: Span) -> &Source {
        self.checker.source(span)
    }

    pub fn own_source(&self) -> &Source {
        &self.checker.scope.modules[self.file_id].source
    }

    pub fn is_std(&self, span: Span) -> bool {
        self.checker.scope.is_std(span)
    }

    /// The name at an offset of the file, with the place that defines it.
    pub fn reference_at(&self, offset: usize) -> Option<(Span, Span)> {
        let touches =
            |usage: Span| usage.file == self.file_id && (usage.start..=usage.end).contains(&offset);
        self.references.iter().rfind(|(usage, _)| touches(*usage)).copied()
    }

    /// `None` for the argument of a function.
    pub fn entry(&self, definition: Span) -> Option<Entry<'_>> {
        let mut symbols = self.checker.scope.symbols.iter();
        symbols
            .find(|symbol| symbol.name.span.as_written() == definition)
            .map(|symbol| self.describe(symbol))
    }

    /// The values and functions that the file can use.
    pub fn values(&self) -> impl Iterator<Item = Entry<'_>> {
        self.checker.scope.visible(self.file_id).map(|symbol| self.describe(symbol))
    }

    pub fn modes(&self) -> impl Iterator<Item = Entry<'_>> {
        let scope = &self.checker.scope;
        scope.modes.values().map(|&id| self.describe(&scope.symbols[id]))
    }

    pub fn parts(&self) -> impl Iterator<Item = Entry<'_>> {
        let scope = &self.checker.scope;
        scope.part_names.values().map(|&id| self.describe(&scope.symbols[id]))
    }

    /// Whether anything in this file or its imports has the name already.
    pub fn is_taken(&self, name: &str) -> bool {
        let (name, scope) = (canonical_name(name), &self.checker.scope);
        let own = scope.symbols.iter().filter(|symbol| !scope.is_std(symbol.name.span));
        let mut parameters = own.flat_map(|symbol| &symbol.definition).flat_map(|d| &d.parameters);
        parameters.any(|parameter| parameter.text == name)
            || scope.symbols.iter().any(|symbol| stem(&symbol.name.text) == &*name)
            || scope.turns.iter().any(|turn| turn.counter == name)
            || scope.family(self.file_id, &name).is_some()
    }

    fn describe<'a>(&self, symbol: &'a Symbol) -> Entry<'a> {
        let (name, noun) = (&symbol.name.text, symbol.kind.noun());
        let unit = match &symbol.value {
            Some(Value::Number(quantity)) => Some(quantity.printed_unit()),
            _ => symbol.unit.clone(),
        };
        let unit = unit.filter(|unit| !unit.printed.text.is_empty());
        let unit = unit.map_or(String::new(), |unit| format!(" [{}]", unit.printed.text));
        let constant =
            symbol.value.as_ref().and_then(|value| self.checker.graph.as_constant(value.node()));
        let signature = match (symbol.kind, &symbol.definition, constant) {
            (Kind::Function, Some(function), _) => {
                let parameters: Vec<_> =
                    function.parameters.iter().map(|name| &*name.text).collect();
                format!("fn {name}({})", parameters.join(", "))
            }
            (Kind::Clock { period, .. }, ..) if period.is_finite() => {
                format!("clock {name} period {}{unit}", short(period))
            }
            (Kind::Disturbance { low, high, every, .. }, ..) if every.is_finite() => {
                let [low, high, every] = [low, high, every].map(short);
                let second = if self.checker.scope.has_units { " [s]" } else { "" };
                format!("disturbance {name}{unit} in {low}..{high} every {every}{second}")
            }
            (.., Some(value)) if matches!(symbol.value, Some(Value::Truth(_))) => {
                format!("{noun} {name} = {}", value != 0.0)
            }
            (_, definition, Some(value)) => {
                let tolerance = definition.iter().flat_map(|param| &param.tolerance);
                let tolerance = tolerance.map(|it| format!(" {}", self.checker.text(it.span)));
                format!("{noun} {name} = {}{unit}{}", short(value), String::from_iter(tolerance))
            }
            (Kind::Let, Some(binding), _) => {
                format!("let {name}{unit} = {}", self.checker.text(binding.body.span))
            }
            _ => format!("{noun} {name}{unit}"),
        };
        Entry { name: &symbol.name, kind: symbol.kind, signature }
    }
}

impl Checker {
    /// Leads all members of a family to its first, and adds by spelling the names that unrolling has
    /// used up or left out.
    fn by_family(&self, mut references: Vec<(Span, Span)>, file: usize) -> Vec<(Span, Span)> {
        let (mut firsts, mut heads) = (FxHashMap::default(), FxHashMap::default());
        for Symbol { name, kind, .. } in &self.scope.symbols {
            let sort = match kind {
                Kind::Mode(..) => name.part.as_ref().map_or("mode", |part| stem(&part.text)),
                Kind::Part(_) => "(part)",
                _ => "",
            };
            let key = (sort, stem(&name.text), name.span.file);
            heads.insert(
                name.span.as_written(),
                *firsts.entry(key).or_insert(name.span.as_written()),
            );
        }
        references.iter_mut().for_each(|(_, it)| *it = heads.get(it).copied().unwrap_or(*it));
        for name in syntax::written_names(&self.scope.modules[file].source, file) {
            let definition = match self.scope.family(file, &name.text) {
                Some(Family::Indexed(first)) => Some(*first),
                Some(Family::Template(function)) => Some(function.name.span),
                None => {
                    self.scope.find(file, &name.text).map(|id| self.scope.symbols[id].name.span)
                }
            };
            references.extend(definition.map(|it| (name.span, it.as_written())));
        }
        references.order_by_key(|(usage, _)| *usage);
        references
    }
}

/// To twelve digits, which hides the rounding of the arithmetic behind a value.
fn short(value: f64) -> String {
    let rounded: f64 = format!("{value:.11e}").parse().unwrap_or(value);
    format!("{rounded:?}").trim_end_matches(".0").to_owned()
}
