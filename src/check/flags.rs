//! Values from the command line, which are constant expressions in the model's scope.

use super::Checker;
use super::define::{Overrides, Setting};
use super::scope::{Kind, Role, SymbolId};
use super::unroll::missing_member;
use crate::diagnostic::{Diagnostic, Diagnostics, did_you_mean, quoted_list};
use crate::model::{InitValue, Model};
use crate::source::Source;
use crate::syntax::{self, Expr, Name, Tolerance, canonical_name};

/// As a symbol spells it, with no spaces among its indices.
fn flag_name(written: &str) -> std::sync::Arc<str> {
    canonical_name(&written.split_whitespace().collect::<String>())
}

impl Model {
    /// Fixes the starting value of a state or clock; a bare number takes its declared unit.
    ///
    /// If some `init` blocks hold this value, the others are dropped.
    pub fn pin(&mut self, name: &str, value: &str) -> Result<(), Diagnostics> {
        let mut checker = Checker::resume(self);
        let id = checker.flag_target("--from", name, "state or clock", Kind::has_start);
        let expr = checker.flag_value(&format!("--from {name}"), value);
        let pinned = id.zip(expr).and_then(|(id, expr)| {
            Some((checker.scope.symbols[id].kind.variable()?, checker.start_value(id, &expr)?))
        });
        let ((index, value), _) = checker.conclude(pinned)?;
        let holds = |start: &InitValue| match start {
            InitValue::Set(values) => values.contains(&value),
            InitValue::Range(low, high) => (*low..=*high).contains(&value),
        };
        if self.inits.iter().any(|init| holds(&init.values[index])) {
            self.inits.retain(|init| holds(&init.values[index]));
        }
        self.inits.iter_mut().for_each(|init| init.values[index] = InitValue::Set(vec![value]));
        Ok(())
    }

    /// The seconds in a text such as `2 [h]`. A bare number is seconds, or the model's plain time.
    pub fn duration(&self, text: &str) -> Result<f64, Diagnostics> {
        let mut checker = Checker::resume(self);
        let seconds =
            checker.flag_value("command line", text).and_then(|expr| checker.seconds(&expr));
        checker.conclude(seconds).map(|(seconds, _)| seconds)
    }
}

impl Checker {
    /// Unrolling needs them, so this comes before any name is declared.
    pub fn read_flags(&mut self) {
        for (name, value) in std::mem::take(&mut self.unread_flags) {
            let setting = self.setting(&format!("--set {name}"), &value);
            self.flags.insert(flag_name(&name), setting);
        }
    }

    pub fn overrides(&mut self) -> Overrides {
        let hides_names = self.scope.modules[0].hides_names;
        let guests = self.scope.modules.iter_mut().filter(|module| module.role == Role::Guest);
        guests.for_each(|module| module.hides_names = hides_names);
        let mut overrides = Overrides::default();
        for (name, setting) in self.flags.clone() {
            if !self.lists_set.contains(&name) {
                let id = self.flag_target("--set", &name, "param", |kind| kind == Kind::Param);
                let setting = setting.and_then(|(value, tolerance)| {
                    let tolerance = match tolerance {
                        Some(it) => Some(Tolerance { size: self.unroll_value(it.size)?, ..it }),
                        None => None,
                    };
                    Some((self.unroll_value(value)?, tolerance))
                });
                overrides.extend(id.zip(setting));
            }
        }
        overrides
    }

    pub fn flag_value(&mut self, flag: &str, text: &str) -> Option<Expr> {
        let (value, tolerance) = self.setting(flag, text)?;
        let Some(tolerance) = tolerance else { return self.unroll_value(value) };
        let error = Diagnostic::error("misplaced", "only a param can have a tolerance");
        self.report(tolerance.span, error)
    }

    fn setting(&mut self, flag: &str, text: &str) -> Option<Setting> {
        let source = Source::new(flag, text);
        let file = self.add_module(&source, Default::default(), Role::Guest);
        self.scope.modules[file].hides_names = self.scope.modules[0].hides_names;
        let parsed = syntax::parse_value(&source, file);
        parsed.map_err(|errors| errors.into_iter().for_each(|error| self.emit(error))).ok()
    }

    fn flag_target(
        &mut self,
        flag: &str,
        name: &str,
        noun: &str,
        allows: fn(Kind) -> bool,
    ) -> Option<SymbolId> {
        let found = self.scope.find(0, &flag_name(name));
        let error = match found.map(|id| self.scope.symbols[id].kind) {
            Some(kind) if allows(kind) => return found,
            Some(Kind::Broken) => return None,
            None if self.scope.modules[0].hides_names => return None,
            Some(kind) => {
                let other = match kind {
                    Kind::Param => Some("`--set` changes a param".into()),
                    _ => kind.has_start().then(|| "`--from` sets where a state starts".into()),
                };
                let message = format!("`{flag}` needs a {noun}, but `{name}` is a {}", kind.noun());
                Diagnostic::error("wrong-kind", message).hints(other)
            }
            None if let Some(error) = missing_member(
                &flag_name(name),
                self.scope.modules[0].names.keys().map(|it| &**it),
            ) =>
            {
                Diagnostic {
                    hints: Vec::new(),
                    message: format!("in `{flag}`, {}", error.message),
                    ..error
                }
            }
            None => {
                let fitting = self.scope.symbols.iter().filter(|symbol| allows(symbol.kind));
                let names: Vec<&str> = fitting.map(|symbol| &*symbol.name.text).collect();
                let listed = || {
                    (!names.is_empty()).then(|| format!("it has {}", quoted_list(names.clone())))
                };
                let message = format!("`{flag}` names `{name}`, but the model has no such {noun}");
                Diagnostic::error("unknown-name", message)
                    .hints(did_you_mean(name, names.clone()).or_else(listed))
            }
        };
        self.emit(error);
        None
    }

    fn seconds(&mut self, expr: &Expr) -> Option<f64> {
        let name = Name::new("duration", expr.span);
        let node = self.given_in(expr, &self.second(), &name)?;
        match self.constant(node, expr.span, "a duration")? {
            seconds if seconds < 0.0 => self
                .report(expr.span, Diagnostic::error("bad-range", "a duration cannot be negative")),
            seconds => Some(seconds),
        }
    }
}
