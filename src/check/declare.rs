//! Enters a file's declarations into the scope, so that they may come in any order.

use std::sync::Arc;

use super::scope::{Kind, Role, Symbol};
use super::{Checker, builtins, over_limit};
use crate::diagnostic::Diagnostic;
use crate::limits::{MAX_METERS, MAX_MODES, MAX_PARAMETERS, MAX_PARTS, MAX_VARIABLES};
use crate::model::Part;
use crate::syntax::{Declaration, DeclarationKind as Declared, Definition, File, Name};

impl Checker {
    pub fn declare(&mut self, file: &File, role: Role) {
        let mut is_foreign = false;
        for declaration in &file.declarations {
            if belongs(&declaration.kind, role) {
                self.declare_one(declaration);
            } else if !is_foreign {
                // One message is enough for a whole file of the wrong kind.
                is_foreign = true;
                self.complain(declaration.keyword.span, misplaced(declaration, role));
                self.scope.modules[declaration.span.file].hides_names = true;
            }
        }
    }

    fn declare_one(&mut self, declaration: &Declaration) {
        match &declaration.kind {
            Declared::Param(param) => self.add(&param.name, Kind::Param, Some(param)),
            Declared::Let(binding) => self.add(&binding.name, Kind::Let, Some(binding)),
            Declared::Function(function) => {
                let kind =
                    if self.has_valid_parameters(function) { Kind::Function } else { Kind::Broken };
                self.add(&function.name, kind, Some(function));
            }
            Declared::Clock(clock) => {
                let kind = Kind::Clock { index: self.scope.variable_count, period: f64::NAN };
                self.add(&clock.name, kind, Some(clock));
            }
            Declared::States(states) => {
                for state in states {
                    self.add(&state.name, Kind::State(self.scope.variable_count), None);
                }
            }
            Declared::Disturbance(disturbance) => {
                let (index, [low, high, every]) = (self.scope.variable_count, [f64::NAN; 3]);
                let kind = Kind::Disturbance { index, low, high, every };
                self.add(&disturbance.variable.name, kind, None);
            }
            Declared::Penalties(meters) => {
                for meter in meters {
                    self.add(&meter.name, Kind::Penalty(self.scope.meter_count), None);
                }
            }
            Declared::Rewards(meters) => {
                for meter in meters {
                    self.add(&meter.name, Kind::Reward(self.scope.meter_count), None);
                }
            }
            Declared::Mode(mode) => self.add_mode(&mode.name, false),
            Declared::Part(name, _) => self.add_part(name),
            Declared::Broken(names) if &*declaration.keyword.text == "mode" => {
                names.iter().for_each(|name| self.add_mode(name, true));
            }
            Declared::Broken(names) => {
                names.iter().for_each(|name| self.add(name, Kind::Broken, None))
            }
            _ => {}
        }
    }

    fn has_valid_parameters(&mut self, function: &Definition) -> bool {
        if let Some(extra) = function.parameters.get(MAX_PARAMETERS) {
            self.complain(extra.span, over_limit("arguments", MAX_PARAMETERS));
            return false;
        }
        for (index, name) in function.parameters.iter().enumerate() {
            if let Some(first) = function.parameters[..index].iter().find(|p| p.text == name.text) {
                self.complain_of_repeat(name.span, first.span, duplicate(name));
            }
        }
        true
    }

    pub fn add(&mut self, name: &Name, kind: Kind, definition: Option<&Arc<Definition>>) {
        let is_built_in = match kind {
            Kind::Function => builtins::find(&name.text).is_some_and(|builtin| !builtin.is_table()),
            _ => builtins::VALUES.iter().any(|(builtin, _)| **builtin == *name.text),
        };
        if is_built_in && kind != Kind::Broken {
            let error = Diagnostic::error("reserved-name", format!("`{}` is built in", name.text))
                .hint("use it without declaring it, or choose another name");
            return self.complain(name.span, error);
        }
        if let Some(id) = self.scope.find(name.span.file, &name.text) {
            let (first, first_kind) =
                (self.scope.symbols[id].name.span, self.scope.symbols[id].kind);
            if kind == Kind::Broken {
                return;
            } else if first_kind != Kind::Broken && !self.scope.is_std(first) {
                // Which of the two a use means is unknown, so nothing more is said of them.
                (self.scope.symbols[id].kind, self.is_damaged) = (Kind::Broken, true);
                return self.complain_of_repeat(name.span, first, duplicate(name));
            }
        }
        let kind = if kind.variable().is_some() {
            self.scope.variable_count += 1;
            self.counted(name, kind, "states and clocks", self.scope.variable_count, MAX_VARIABLES)
        } else if kind.meter().is_some() {
            self.scope.meter_count += 1;
            self.counted(name, kind, "meters", self.scope.meter_count, MAX_METERS)
        } else {
            kind
        };
        let id = self.push_symbol(name, kind, definition.cloned());
        Arc::make_mut(&mut self.scope.modules[name.span.file].names).insert(name.text.clone(), id);
    }

    fn add_part(&mut self, name: &Name) {
        if let Some(&first) = self.scope.part_names.get(&name.text) {
            let first = self.scope.symbols[first].name.span;
            return self.complain_of_repeat(name.span, first, duplicate(name));
        }
        let (kind, count) = (Kind::Part(self.scope.parts.len()), self.scope.part_names.len() + 1);
        let kind = self.counted(name, kind, "parts", count, MAX_PARTS);
        if kind != Kind::Broken {
            self.scope.parts.push(Part { name: name.text.to_string(), ..Part::default() });
        }
        let id = self.push_symbol(name, kind, None);
        Arc::make_mut(&mut self.scope.part_names).insert(name.text.clone(), id);
    }

    fn add_mode(&mut self, name: &Name, is_broken: bool) {
        if let Some(&first) = self.scope.modes.get(&name.text) {
            let first = self.scope.symbols[first].name.span;
            return self.complain_of_repeat(name.span, first, duplicate(name));
        }
        if name.part.is_none() && self.part_of(None).is_none() {
            self.scope.parts.push(Part::default());
        }
        let mut kind = Kind::Broken;
        if let Some(part) = self.part_of(name.part.as_deref()) {
            let modes = &mut self.scope.parts[part].modes;
            let index = modes.len();
            modes.push(name.text.to_string());
            let own = if is_broken { Kind::Broken } else { Kind::Mode(part, index) };
            kind = self.counted(name, own, "modes", index + 1, MAX_MODES);
        }
        let id = self.push_symbol(name, kind, None);
        Arc::make_mut(&mut self.scope.modes).insert(name.text.clone(), id);
    }

    fn counted(&mut self, name: &Name, kind: Kind, what: &str, count: usize, limit: usize) -> Kind {
        if count == limit + 1 {
            self.is_damaged = true;
            self.complain(name.span, over_limit(what, limit));
        }
        if count > limit { Kind::Broken } else { kind }
    }

    fn push_symbol(
        &mut self,
        name: &Name,
        kind: Kind,
        definition: Option<Arc<Definition>>,
    ) -> usize {
        let name = name.clone();
        let symbol = Symbol {
            name,
            kind,
            definition,
            value: None,
            unit: None,
            is_used: false,
            is_observed: false,
            error_slot: None,
        };
        self.scope.symbols.push(symbol);
        self.scope.symbols.len() - 1
    }
}

fn duplicate(name: &Name) -> Diagnostic {
    let hint = match name.span.turn {
        0 => "rename or remove one of them",
        _ => "a `for` repeats it, so give it the counter as an index, as in `x(i)`",
    };
    Diagnostic::error("duplicate", format!("`{}` is declared twice", name.text)).hint(hint)
}

pub fn belongs(kind: &Declared, role: Role) -> bool {
    match kind {
        Declared::Let(_)
        | Declared::UseFile(_)
        | Declared::UseModule { .. }
        | Declared::Broken(_) => true,
        Declared::For(_, inside) => inside.iter().all(|it| belongs(&it.kind, role)),
        Declared::Param(_) | Declared::Function(_) => role != Role::Guest,
        Declared::Switch(_) => matches!(role, Role::Model | Role::Guest),
        _ => role == Role::Model,
    }
}

fn misplaced(declaration: &Declaration, role: Role) -> Diagnostic {
    let (file, hint) = match role {
        Role::Guest => {
            ("a logic file", "it holds only `let`s and guards: `switch A -> B when x <= 1`")
        }
        _ => ("an imported file", "it holds only `param`, `let`, `fn` and `use`"),
    };
    let message = format!("`{}` does not belong in {file}", declaration.keyword.text);
    Diagnostic::error("misplaced", message).hint(hint)
}
