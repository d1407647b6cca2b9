//! The values of indices and of the ends of ranges, which are needed before anything is declared.
//!
//! A scratch checker is given just the params, lets and functions that such a value reads.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Unroller, missing_member, stem};
use crate::check::Checker;
use crate::check::expr::with_room;
use crate::check::quantity::Value;
use crate::check::scope::Kind;
use crate::diagnostic::{Diagnostic, Severity};
use crate::syntax::{
    Declaration, DeclarationKind as Declared, Definition, Expr, ExprKind, Name, Span,
};

/// Past this, not every whole number is a float.
const LARGEST_INDEX: f64 = 1e15;

#[derive(Default)]
pub struct Constants {
    scratch: Option<Box<Checker>>,
    imports: Vec<usize>,
    /// The file's definitions outside any `for`, by stem, until they are first needed.
    written: FxHashMap<Arc<str>, Vec<(Kind, Arc<Definition>)>>,
    /// Those that have been unrolled, by name.
    unrolled: FxHashMap<Arc<str>, (Kind, Arc<Definition>)>,
    /// Per name that has been asked for, what keeps it from being constant.
    verdicts: FxHashMap<Arc<str>, Option<Name>>,
    blamed: FxHashSet<Span>,
}

fn parts_of(declared: &Declared) -> Option<(Kind, Arc<Definition>)> {
    match declared {
        Declared::Param(param) => Some((Kind::Param, param.clone())),
        Declared::Let(binding) => Some((Kind::Let, binding.clone())),
        Declared::Function(function) => Some((Kind::Function, function.clone())),
        _ => None,
    }
}

impl Constants {
    pub fn new(imports: &[usize]) -> Constants {
        Constants { imports: imports.to_vec(), ..Constants::default() }
    }

    pub fn know_written(&mut self, declarations: &[Declaration]) {
        for definition in declarations.iter().filter_map(|it| parts_of(&it.kind)) {
            self.written.entry(definition.1.name.text.clone()).or_default().push(definition);
        }
    }

    pub fn know(&mut self, unrolled: &Declared) {
        self.unrolled.extend(parts_of(unrolled).map(|it| (it.1.name.text.clone(), it)));
    }
}

impl Unroller<'_> {
    /// `role` says what it is.
    pub fn whole_number(&mut self, written: &Expr, role: &str) -> Option<i64> {
        let expr = self.expr(written)?;
        let value = match expr.kind {
            ExprKind::Number(value) => value,
            _ if let Some(culprit) = self.provide(&expr, &[]) => {
                return self.not_constant(&culprit, role);
            }
            _ => self.in_scratch(|scratch| {
                let term = scratch.number(&expr)?;
                let node = scratch.plain(&term, role)?;
                scratch.constant(node, expr.span, role)
            })?,
        };
        // `0.3 / 0.1` misses 3 by rounding alone.
        if (value - value.round()).abs() > 1e-9 || value.abs() > LARGEST_INDEX {
            let fault =
                if value.abs() > LARGEST_INDEX { "too large" } else { "not a whole number" };
            let error =
                Diagnostic::error("bad-index", format!("{role} is {value:?}, which is {fault}"));
            return self.fail(written.span, error.hint("`floor` rounds a number down"));
        }
        Some(value.round() as i64)
    }

    /// The value of a condition, if constants decide it.
    pub fn known_truth(&mut self, condition: &Expr) -> Option<bool> {
        self.provide(condition, &[]).is_none().then_some(())?;
        self.in_scratch(|scratch| match scratch.value(condition)? {
            Value::Truth(node) => scratch.graph.as_constant(node).map(|truth| truth != 0.0),
            Value::Number(_) => None,
        })
    }

    fn not_constant<T>(&mut self, culprit: &Name, role: &str) -> Option<T> {
        let text = &culprit.text;
        // Each turn of a loop would report the same place.
        if !self.constants.blamed.insert(Span { turn: 0, ..culprit.span }) {
            return None;
        }
        let is_member = text.ends_with(')');
        let names = self.constants.unrolled.keys().cloned().collect::<Vec<_>>();
        let error = match missing_member(text, names.iter().map(|name| &**name)) {
            Some(error) => error,
            None if self
                .constants
                .unrolled
                .get(text)
                .is_some_and(|it| it.1.tolerance.is_some()) =>
            {
                Diagnostic::error(
                    "not-constant",
                    format!("{role} must be constant, but `{text}` has a tolerance"),
                )
                .hint("use a number, or a param with none")
            }
            None => {
                let message =
                    format!("{role} must be constant, but `{text}` is no param or counter here");
                Diagnostic::error("not-constant", message).hint(match is_member {
                    true => "a param in a `for` must be declared before the params that it indexes"
                        .into(),
                    false => format!(
                        "count with `for {text} in 1..3 {{ ... }}`, or declare `param {text} = 3`"
                    ),
                })
            }
        };
        self.checker.is_damaged = true;
        self.checker.report(culprit.span, error)
    }

    /// Defines all that `expr` reads in the scratch checker. Returns a name that is not constant.
    fn provide(&mut self, expr: &Expr, parameters: &[Name]) -> Option<Name> {
        let mut names = Vec::new();
        expr.walk(&mut |part| match &part.kind {
            ExprKind::Name(name) if &*name.text == "pi" => {}
            ExprKind::Name(name) if parameters.iter().all(|it| it.text != name.text) => {
                names.push(name)
            }
            ExprKind::Call(name, _) if crate::check::builtins::find(&name.text).is_none() => {
                names.push(name)
            }
            _ => {}
        });
        names.into_iter().find_map(|name| {
            if let Some(verdict) = self.constants.verdicts.get(&name.text) {
                return verdict
                    .as_ref()
                    .map(|it| if it.text == name.text { name } else { it })
                    .cloned();
            }
            // Until it is settled it counts as not constant, which ends any cycle.
            self.constants.verdicts.insert(name.text.clone(), Some(name.clone()));
            let verdict = with_room(|| self.provide_name(name));
            match verdict.as_ref().is_some_and(|it| it.text == name.text) {
                // A `for` may yet declare it.
                true => self.constants.verdicts.remove(&name.text),
                false => self.constants.verdicts.insert(name.text.clone(), verdict.clone()),
            };
            verdict
        })
    }

    fn provide_name(&mut self, name: &Name) -> Option<Name> {
        for (kind, definition) in
            self.constants.written.remove(stem(&name.text)).unwrap_or_default()
        {
            let written = match kind {
                Kind::Param => Declared::Param(definition),
                Kind::Let => Declared::Let(definition),
                _ => Declared::Function(definition),
            };
            self.elsewhere(|this| this.definitions(&written));
        }
        let own = self.constants.unrolled.get(&name.text).cloned();
        let own =
            own.filter(|_| name.span.file == self.file || self.checker.scope.is_guest(name.span));
        let id = self.in_scratch(|scratch| {
            if let Some((kind, it)) = own
                && scratch.scope.find(it.name.span.file, &it.name.text).is_none()
            {
                scratch.add(&it.name, kind, Some(&it));
            }
            scratch.scope.find(name.span.file, &name.text)
        });
        let Some(id) = id else { return Some(name.clone()) };
        let symbol = self.in_scratch(|scratch| scratch.scope.symbols[id].clone());
        if let Some(value) = &symbol.value {
            let constant = self.in_scratch(|scratch| scratch.graph.as_constant(value.node()));
            return constant.is_none().then(|| name.clone());
        }
        let setting = (symbol.kind == Kind::Param).then(|| self.setting(&name.text)).flatten();
        let is_certain = |it: &Arc<Definition>| {
            let tolerance =
                setting.as_ref().and_then(|new| new.1.as_ref()).or(it.tolerance.as_ref());
            tolerance.is_none_or(|tolerance| tolerance.is_plainly_zero())
        };
        let is_defined = matches!(symbol.kind, Kind::Param | Kind::Let | Kind::Function);
        let Some(definition) = symbol.definition.filter(|it| is_defined && is_certain(it)) else {
            return Some(name.clone());
        };
        let mut bodies = [&definition.body].into_iter().chain(setting.iter().map(|new| &new.0));
        let culprit = bodies.find_map(|body| self.provide(body, &definition.parameters));
        if culprit.is_none() {
            self.in_scratch(|scratch| scratch.define(id, setting.as_ref()));
        }
        culprit
    }

    /// Its mistakes are reported as the checker's own.
    fn in_scratch<T>(&mut self, work: impl FnOnce(&mut Checker) -> T) -> T {
        let (checker, Constants { scratch, imports, written, unrolled, .. }) =
            (&mut *self.checker, &mut self.constants);
        let scratch = scratch.get_or_insert_with(|| {
            let (scope, graph) = (checker.scope.clone(), checker.graph.clone());
            let mut scratch = Box::new(Checker { scope, graph, ..Checker::default() });
            let names = imports.iter().flat_map(|&it| checker.scope.modules[it].names.iter());
            let is_own =
                |name: &Arc<str>| written.contains_key(name) || unrolled.contains_key(name);
            let imported = names.filter(|it| !is_own(it.0)).map(|(name, &id)| (name.clone(), id));
            Arc::make_mut(&mut scratch.scope.modules[self.file].names).extend(imported);
            scratch
        });
        std::mem::swap(&mut scratch.scope.turns, &mut checker.scope.turns);
        let result = work(scratch);
        std::mem::swap(&mut scratch.scope.turns, &mut checker.scope.turns);
        for diagnostic in std::mem::take(&mut scratch.diagnostics) {
            checker.is_damaged |= diagnostic.severity == Severity::Error;
            checker.emit(diagnostic);
        }
        result
    }
}
