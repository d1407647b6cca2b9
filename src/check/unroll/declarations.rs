//! Unrolls declarations and their statements.

use std::sync::Arc;

use super::expressions::qualified;
use super::{Family, Unroller, member_name};
use crate::check::all;
use crate::check::define::Setting;
use crate::diagnostic::Diagnostic;
use crate::syntax::{
    Assignment, Counter, Declaration, DeclarationKind as Declared, Definition, Disturbance, Expr,
    ExprKind, Init, Mode, Name, Rate, Start, Switch, Tolerance, Variable,
};

/// A declaration takes about as much memory as this many operations.
const DECLARATION_SIZE: usize = 8;

impl Unroller<'_> {
    /// Params, lets and functions come first, since the ranges of the rest may read them.
    pub fn file(&mut self, written: &[Declaration]) -> Vec<Declaration> {
        self.constants.know_written(written);
        let mut unrolled = Vec::new();
        for wants_definitions in [true, false] {
            self.declarations(written, wants_definitions, &mut unrolled);
        }
        unrolled
    }

    fn declarations(&mut self, all: &[Declaration], definitions: bool, out: &mut Vec<Declaration>) {
        for declaration in all.iter().filter(|it| holds(it, definitions)) {
            let cost = if self.place.turn > 0 { DECLARATION_SIZE } else { 0 };
            let paid = self.spend(cost, declaration.keyword.span);
            if paid.and_then(|()| self.declaration(declaration, definitions, out)).is_none() {
                // Any name that it declares is missing now.
                self.checker.is_damaged = true;
                self.checker.scope.modules[self.file].hides_names |= declares(&declaration.kind);
            }
        }
    }

    fn declaration(
        &mut self,
        written: &Declaration,
        definitions: bool,
        out: &mut Vec<Declaration>,
    ) -> Option<()> {
        let (keyword, span) = (self.name(&written.keyword)?, self.at(written.span));
        let is_welcome =
            matches!(written.kind, Declared::Mode(_) | Declared::Switch(_) | Declared::For(..));
        if self.place.part.is_some() && !is_welcome {
            let message = format!("`{}` does not belong in a part", keyword.text);
            let hint = "a part holds only modes and switches; move this outside it";
            return self.fail(keyword.span, Diagnostic::error("misplaced", message).hint(hint));
        }
        let declared = |kind| Declaration { kind, keyword: keyword.clone(), span };
        let kind = match &written.kind {
            Declared::For(counters, inside) => {
                return self
                    .repeat(counters, &mut |this| this.declarations(inside, definitions, out));
            }
            Declared::Part(name, inside) => {
                let name = self.name(name)?;
                out.push(declared(Declared::Part(name.clone(), Vec::new())));
                self.place.part = Some(name);
                for wants_definitions in [true, false] {
                    self.declarations(inside, wants_definitions, out);
                }
                self.place.part = None;
                return Some(());
            }
            Declared::Param(_) | Declared::Let(_) | Declared::Function(_) => {
                out.extend(self.definitions(&written.kind)?.into_iter().map(declared));
                return Some(());
            }
            Declared::Clock(clock) => {
                let name = self.name(&clock.name)?;
                Declared::Clock(self.definition(clock, name, &clock.body)?)
            }
            Declared::States(list) => Declared::States(self.variables(list)?),
            Declared::Penalties(list) => Declared::Penalties(self.variables(list)?),
            Declared::Rewards(list) => Declared::Rewards(self.variables(list)?),
            Declared::Disturbance(it) => {
                let (variable, every) = (self.variable(&it.variable)?, self.expr(&it.every)?);
                Declared::Disturbance(Box::new(Disturbance { variable, every }))
            }
            Declared::Flow(rates) => Declared::Flow(self.rates(rates)),
            Declared::Mode(mode) => Declared::Mode(self.mode(mode)?),
            Declared::Require(condition) => Declared::Require(self.expr(condition)?),
            Declared::Sample(every) => Declared::Sample(self.expr(every)?),
            Declared::Switch(switch) => Declared::Switch(Box::new(self.switch(switch)?)),
            Declared::Observe(list) => {
                let sensor =
                    |(name, error): &(Name, _)| Some((self.name(name)?, self.tolerance(error)?));
                Declared::Observe(all(list.iter().map(sensor))?)
            }
            Declared::Init(init) => Declared::Init(self.init(init)?),
            Declared::Minimize(cost, unit) => Declared::Minimize(self.expr(cost)?, unit.clone()),
            Declared::Model(name) => Declared::Model(self.name(name)?),
            Declared::Broken(names) => Declared::Broken(names.clone()),
            Declared::UseFile(_) | Declared::UseModule { .. } if self.place.turn > 0 => {
                let error = Diagnostic::error("misplaced", "`use` does not belong in a `for`");
                return self.fail(keyword.span, error.hint("move it to the top of the file"));
            }
            Declared::UseFile(_) | Declared::UseModule { .. } => return Some(()),
        };
        out.push(declared(kind));
        Some(())
    }

    /// One for each member, if it is a list; none if it is a template.
    pub fn definitions(&mut self, written: &Declared) -> Option<Vec<Declared>> {
        let (definition, wrap): (_, fn(Arc<Definition>) -> Declared) = match written {
            Declared::Param(param) => (param, Declared::Param),
            Declared::Let(binding) => (binding, Declared::Let),
            Declared::Function(function) => (function, Declared::Function),
            _ => return Some(Vec::new()),
        };
        let Definition { name, body, .. } = &**definition;
        if let Some(Family::Template(it)) = self.checker.scope.family(self.file, &name.text)
            && it.name.span == name.span
        {
            return Some(Vec::new());
        }
        let indices = all(name.indices.iter().map(|index| self.whole_number(index, "an index")))?;
        let mut members = Vec::new();
        entries(body, &mut indices.clone(), &mut members);
        if matches!(written, Declared::Param(_)) {
            members = self.as_set(name, &indices, members);
        }
        self.spend(members.len().saturating_sub(1) * DECLARATION_SIZE, name.span)?;
        let member = |(indices, body): (Vec<i64>, &Expr)| {
            let name = Name::new(member_name(&name.text, &indices), self.at(name.span));
            let member = wrap(self.definition(definition, name, body)?);
            self.constants.know(&member);
            Some(member)
        };
        all(members.into_iter().map(member))
    }

    /// The members of a param once `--set` has given it a new list, which may be longer or shorter.
    fn as_set<'e>(
        &mut self,
        name: &Name,
        indices: &[i64],
        mut members: Vec<(Vec<i64>, &'e Expr)>,
    ) -> Vec<(Vec<i64>, &'e Expr)> {
        let (whole, first) = (member_name(&name.text, indices), members[0].clone());
        let is_list = first.0.len() > indices.len();
        if let Some(Some((list, tolerance))) =
            self.checker.flags.get(&whole).filter(|_| is_list).cloned()
        {
            let list = match list.kind {
                ExprKind::List(_) => list,
                _ => Expr { span: list.span, kind: ExprKind::List(vec![list]) },
            };
            let mut values = Vec::new();
            entries(&list, &mut indices.to_vec(), &mut values);
            members = values.iter().map(|value| (value.0.clone(), first.1)).collect();
            for (indices, value) in values {
                let flag = self.checker.flags.entry(member_name(&name.text, &indices));
                flag.or_insert(Some((value.clone(), tolerance.clone())));
            }
            self.checker.lists_set.insert(whole);
        }
        members
    }

    /// What `--set` gives a param, if anything.
    pub fn setting(&mut self, name: &str) -> Option<Setting> {
        let (value, tolerance) = self.checker.flags.get(name)?.clone()?;
        self.elsewhere(|this| Some((this.expr(&value)?, this.tolerance(&tolerance)?)))
    }

    fn definition(
        &mut self,
        like: &Definition,
        name: Name,
        body: &Expr,
    ) -> Option<Arc<Definition>> {
        let (unit, parameters) = (like.unit.clone(), like.parameters.clone());
        // A function's parameters hide the model's names, so nothing in its body is known.
        let body = if parameters.is_empty() { self.expr(body)? } else { body.clone() };
        let tolerance = self.tolerance(&like.tolerance)?;
        Some(Arc::new(Definition { name, unit, parameters, body, tolerance }))
    }

    fn tolerance(&mut self, written: &Option<Tolerance>) -> Option<Option<Tolerance>> {
        let Some(it) = written else { return Some(None) };
        Some(Some(Tolerance { size: self.expr(&it.size)?, span: self.at(it.span), ..*it }))
    }

    fn variables(&mut self, list: &[Variable]) -> Option<Vec<Variable>> {
        all(list.iter().map(|variable| self.variable(variable)))
    }

    fn variable(&mut self, Variable { name, unit, range }: &Variable) -> Option<Variable> {
        let range = match range {
            Some((low, high)) => Some((self.expr(low)?, self.expr(high)?)),
            None => None,
        };
        Some(Variable { name: self.name(name)?, unit: unit.clone(), range })
    }

    /// A statement that has an error is left out.
    fn statements<S>(
        &mut self,
        written: &[S],
        counters: fn(&S) -> &[Arc<Counter>],
        unroll: impl Fn(&mut Self, &S) -> Option<S>,
    ) -> Vec<S> {
        let mut unrolled = Vec::new();
        for statement in written {
            self.repeat(counters(statement), &mut |this| unrolled.extend(unroll(this, statement)));
        }
        unrolled
    }

    fn rates(&mut self, written: &[Rate]) -> Vec<Rate> {
        self.statements(
            written,
            |rate| &rate.counters,
            |this, rate| {
                let (target, value) = (this.name(&rate.target)?, this.expr(&rate.value)?);
                Some(Rate { target, effect: rate.effect, value, counters: Vec::new() })
            },
        )
    }

    fn updates(&mut self, written: &[Assignment]) -> Vec<Assignment> {
        self.statements(
            written,
            |update| &update.counters,
            |this, update| {
                let (target, value) = (this.name(&update.target)?, this.expr(&update.value)?);
                Some(Assignment { target, value, counters: Vec::new() })
            },
        )
    }

    fn mode(&mut self, mode: &Mode) -> Option<Mode> {
        let own = self.name(&mode.name)?;
        let requirements = self.statements(
            &mode.requirements,
            |it| &it.1,
            |this, it| Some((this.expr(&it.0)?, Vec::new())),
        );
        let name = self.place.part.clone().into_iter().fold(own, qualified);
        Some(Mode { name, rates: self.rates(&mode.rates), requirements })
    }

    fn switch(&mut self, written: &Switch) -> Option<Switch> {
        let mut part = self.place.part.clone();
        let mut ends = [None, None];
        for (end, name) in ends.iter_mut().zip([&written.from, &written.to]) {
            let Some(name) = name else { continue };
            *end = Some(self.name(&Name { part: None, ..name.clone() })?)
                .filter(|it| &*it.text != "*");
            let Some(named) = &name.part else { continue };
            let named = self.name(named)?;
            if let Some(other) = part.replace(named.clone()).filter(|it| it.text != named.text) {
                let message = format!("a switch cannot join `{}` and `{}`", other.text, named.text);
                let hint = "each part switches by itself; a guard may read the other's mode";
                return self.fail(written.ends, Diagnostic::error("misplaced", message).hint(hint));
            }
        }
        let [from, to] = ends.map(|end| end.map(|it| part.clone().into_iter().fold(it, qualified)));
        let outer = std::mem::replace(&mut self.place.part, part.clone());
        let condition = written.condition.as_ref().map(|condition| self.expr(condition));
        let (resets, charges) = (self.updates(&written.resets), self.updates(&written.charges));
        self.place.part = outer;
        let (condition, ends) =
            (condition.map_or(Some(None), |it| it.map(Some))?, self.at(written.ends));
        Some(Switch { part, from, to, ends, condition, resets, charges, ..*written })
    }

    fn init(&mut self, init: &Init) -> Option<Init> {
        let starts = self.statements(
            &init.starts,
            |it| &it.2,
            |this, (name, start, _)| {
                let start = match start {
                    Start::Set(values) => Start::Set(all(values.iter().map(|it| this.expr(it)))?),
                    Start::Range(low, high) => {
                        Start::Range(this.expr(low)?, Box::new(this.expr(high)?))
                    }
                };
                Some((this.name(name)?, start, Vec::new()))
            },
        );
        let modes = all(init.modes.iter().map(|mode| self.name(mode)))?;
        Some(Init { modes, place: self.at(init.place), starts })
    }
}

/// Whether it is or repeats a param, a let or a function; or else, anything other.
fn holds(declaration: &Declaration, definitions: bool) -> bool {
    match &declaration.kind {
        Declared::For(_, inside) => inside.iter().any(|it| holds(it, definitions)),
        Declared::Param(_) | Declared::Let(_) | Declared::Function(_) => definitions,
        _ => !definitions,
    }
}

fn declares(kind: &Declared) -> bool {
    use Declared::*;
    !matches!(kind, Require(_) | Switch(_) | Observe(_) | Init(_) | Minimize(..) | Sample(_))
}

/// The values in a list, however deep, each with `indices` and then its own, counted from 1.
fn entries<'e>(body: &'e Expr, indices: &mut Vec<i64>, found: &mut Vec<(Vec<i64>, &'e Expr)>) {
    let ExprKind::List(list) = &body.kind else { return found.push((indices.clone(), body)) };
    for (index, entry) in (1..).zip(list) {
        indices.push(index);
        entries(entry, indices, found);
        indices.pop();
    }
}
