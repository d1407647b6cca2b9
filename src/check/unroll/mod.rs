//! Rewrites a file without `for`, folds, lists and indices, so that checking need not know them.
//!
//! Each member of a family gets a name of its own, such as `T(2)`, and what stands in a part gets
//! the part's name before it. `declarations` and `expressions` do the rewriting, and `constants`
//! finds the values of indices. It must not know what a model means.

mod constants;
mod declarations;
mod expressions;

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Checker, over_limit};
use crate::diagnostic::Diagnostic;
use crate::limits::MAX_UNROLLED;
use crate::syntax::{
    Counter, Declaration, DeclarationKind as Declared, Definition, Expr, ExprKind, File, Name, Span,
};

/// A name that does not stand for one symbol.
#[derive(Clone, Debug)]
pub enum Family {
    /// Its members have indices. This is where the first is declared.
    Indexed(Span),
    /// A function whose indices may follow its arguments, so that each call is unrolled by itself.
    Template(Arc<Definition>),
}

pub type Families = FxHashMap<Arc<str>, Family>;

/// One value of a counter. Spans refer to these from 1 up.
#[derive(Clone, Debug)]
pub struct Turn {
    outer: usize,
    pub counter: Arc<str>,
    value: i64,
}

/// `T` of `T(2)`.
pub fn stem(name: &str) -> &str {
    let own = name.rsplit('.').next().unwrap_or(name);
    own.split('(').next().unwrap_or(own)
}

/// `T(2)`, or `k(1,2)`.
fn member_name(stem: &str, indices: &[i64]) -> Arc<str> {
    let indices: Vec<String> = indices.iter().map(i64::to_string).collect();
    if indices.is_empty() { stem.into() } else { format!("{stem}({})", indices.join(",")).into() }
}

/// The error for a name that is not among `known`, if its family is.
pub fn missing_member<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> Option<Diagnostic> {
    let family = name.strip_suffix(')').and_then(|it| it.rsplit_once('(')).map_or(name, |it| it.0);
    let indices = |member: &str| -> Option<Vec<i64>> {
        let list = member.strip_prefix(family)?.strip_prefix('(')?.strip_suffix(')')?;
        list.split(',').map(|index| index.parse().ok()).collect()
    };
    let mut members: Vec<_> = known.filter_map(|it| Some((indices(it)?, it))).collect();
    members.sort_unstable();
    let extent = match members[..] {
        [] => return None,
        [(_, only)] => format!("1 entry, `{only}`"),
        [(_, first), .., (_, last)] => {
            format!("{} entries, from `{first}` to `{last}`", members.len())
        }
    };
    Some(match name == family {
        true => Diagnostic::error("bad-index", format!("`{name}` needs an index: it has {extent}"))
            .hint(format!("write `{name}(1)`, or `{name}(i)` inside `for i in 1..n {{ ... }}`"))
            .hint("a comma in a param's value makes it a list, so write decimals with a point"),
        false => Diagnostic::error(
            "bad-index",
            format!("there is no `{name}`: `{family}` has {extent}"),
        )
        .hint("check the ends of the range, or guard the term: `if i > 1 then x(i - 1) else 0`"),
    })
}

struct Unroller<'c> {
    checker: &'c mut Checker,
    file: usize,
    place: Place,
    constants: constants::Constants,
    /// What is left of [`MAX_UNROLLED`]; `None` once that has been reported.
    budget: Option<usize>,
    /// The templates that are being unrolled.
    calls: Vec<Span>,
}

/// What the text at hand stands in.
#[derive(Clone, Default)]
struct Place {
    /// The counters, or a template's parameters, with their values.
    bindings: Vec<(Name, Expr)>,
    turn: usize,
    part: Option<Name>,
}

impl Checker {
    /// For a file whose imports are loaded, and that is not declared yet.
    pub fn unroll(&mut self, file: &mut File, id: usize, imports: &[usize]) {
        let imported = imports.iter().flat_map(|&it| self.scope.modules[it].families.iter());
        let mut families: Families = imported.map(|it| (it.0.clone(), it.1.clone())).collect();
        note_families(&file.declarations, &mut families);
        self.scope.modules[id].families = Arc::new(families);
        if !file.is_rolled && !self.scope.sees_families(id) {
            return;
        }
        self.scope.is_unrolled = true;
        self.note_templates(&file.declarations, id);
        self.refuse_twins(&file.declarations, id);
        let written = std::mem::take(&mut file.declarations);
        file.declarations = Unroller::new(self, id, imports).file(&written);
    }

    /// For the value of a flag.
    pub fn unroll_value(&mut self, expr: Expr) -> Option<Expr> {
        let mut is_plain = !self.scope.is_unrolled;
        expr.walk(&mut |part| {
            is_plain &= !matches!(part.kind, ExprKind::List(_) | ExprKind::Fold(..))
        });
        if is_plain { Some(expr) } else { Unroller::new(self, expr.span.file, &[]).expr(&expr) }
    }

    /// A function that names a family, a fold or another template is a template.
    fn note_templates(&mut self, declarations: &[Declaration], file: usize) {
        let functions = declarations.iter().filter_map(|declaration| match &declaration.kind {
            Declared::Function(function) => Some(function),
            _ => None,
        });
        let mut callers: FxHashMap<&str, Vec<&Arc<Definition>>> = FxHashMap::default();
        let mut pending = Vec::new();
        for function in functions {
            function.body.walk(&mut |expr| match &expr.kind {
                ExprKind::Call(name, _) if self.scope.family(file, &name.text).is_none() => {
                    callers.entry(&name.text).or_default().push(function)
                }
                ExprKind::Call(..) | ExprKind::Fold(..) => pending.push(function),
                ExprKind::Name(name) if name.part.is_some() => pending.push(function),
                _ => {}
            });
        }
        let (families, mut seen) =
            (Arc::make_mut(&mut self.scope.modules[file].families), FxHashSet::default());
        while let Some(function) = pending.pop() {
            if seen.insert(function.name.span) {
                let template = Family::Template(function.clone());
                families.entry(function.name.text.clone()).or_insert(template);
                pending.extend(callers.get(&*function.name.text).into_iter().flatten());
            }
        }
    }

    /// A family or a template is no symbol, so declaring would not see that its name is taken.
    fn refuse_twins(&mut self, declarations: &[Declaration], file: usize) {
        let mut first: FxHashMap<&str, Span> = FxHashMap::default();
        for declaration in declarations {
            let (Declared::Param(it) | Declared::Let(it) | Declared::Function(it)) =
                &declaration.kind
            else {
                continue;
            };
            let Name { text, span, indices, .. } = &it.name;
            if indices.is_empty()
                && self.scope.family(file, text).is_some()
                && let Some(earlier) = first.insert(text, *span)
            {
                let error = Diagnostic::error("duplicate", format!("`{text}` is declared twice"));
                self.complain_of_repeat(*span, earlier, error);
                self.is_damaged = true;
            }
        }
    }

    /// The counters around a span, outermost first, with their values.
    pub fn counters_at(&self, span: Span) -> Vec<(&str, i64)> {
        let turn = |number: usize| number.checked_sub(1).map(|index| &self.scope.turns[index]);
        let turns = std::iter::successors(turn(span.turn), |inner| turn(inner.outer));
        let mut counters: Vec<_> = turns.map(|turn| (&*turn.counter, turn.value)).collect();
        counters.reverse();
        counters
    }

    /// `text`, which stands at `span`, with each counter replaced by its value there.
    pub fn with_counters(&self, text: String, span: Span) -> String {
        let counters = self.counters_at(span);
        if counters.is_empty() {
            return text;
        }
        let is_letter = |c: char| c.is_alphanumeric() || c == '_';
        let (mut filled, mut rest) = (String::new(), &text[..]);
        while let Some(first) = rest.chars().next() {
            let length = match first {
                '[' => rest.find(']').unwrap_or(rest.len()),
                _ if is_letter(first) => rest.find(|c| !is_letter(c)).unwrap_or(rest.len()),
                _ => first.len_utf8(),
            };
            let (word, after) = rest.split_at(length);
            match counters.iter().rfind(|counter| counter.0 == word) {
                Some((_, value @ ..0)) => filled += &format!("({value})"),
                Some((_, value)) => filled += &value.to_string(),
                None => filled += word,
            }
            rest = after;
        }
        filled
    }
}

/// Adds the names that are declared with indices or as lists. Any other hides an imported family.
fn note_families(declarations: &[Declaration], families: &mut Families) {
    let mut pending: Vec<&Declaration> = declarations.iter().rev().collect();
    let (mut own, mut modes) = (Families::default(), Vec::new());
    while let Some(declaration) = pending.pop() {
        let mut note = |name: &Name, is_list: bool| {
            families.remove(&name.text);
            if is_list || !name.indices.is_empty() {
                own.entry(name.text.clone()).or_insert(Family::Indexed(name.span));
            }
        };
        match &declaration.kind {
            Declared::Param(it)
            | Declared::Let(it)
            | Declared::Clock(it)
            | Declared::Function(it) => note(&it.name, matches!(it.body.kind, ExprKind::List(_))),
            Declared::States(list) | Declared::Penalties(list) | Declared::Rewards(list) => {
                list.iter().for_each(|variable| note(&variable.name, false))
            }
            Declared::Disturbance(disturbance) => note(&disturbance.variable.name, false),
            Declared::Mode(mode) if !mode.name.indices.is_empty() => modes.push(&mode.name),
            Declared::For(_, inside) => pending.extend(inside.iter().rev()),
            _ => {}
        }
    }
    families.extend(own);
    // A mode can be read as a condition, unless a function has its name.
    let is_function = |name: &Name| {
        let is_it = |it: &Declaration| matches!(&it.kind, Declared::Function(f) if f.name.text == name.text);
        super::builtins::find(&name.text).is_some() || declarations.iter().any(is_it)
    };
    for mode in modes.into_iter().filter(|mode| !is_function(mode)) {
        families.entry(mode.text.clone()).or_insert(Family::Indexed(mode.span));
    }
}

impl<'c> Unroller<'c> {
    fn new(checker: &'c mut Checker, file: usize, imports: &[usize]) -> Unroller<'c> {
        Unroller {
            checker,
            file,
            place: Place::default(),
            constants: constants::Constants::new(imports),
            budget: Some(MAX_UNROLLED),
            calls: Vec::new(),
        }
    }

    fn at(&self, span: Span) -> Span {
        Span { turn: self.place.turn, ..span }
    }

    /// What fails here is left out, so nothing can be called missing afterwards.
    fn fail<T>(&mut self, span: Span, error: Diagnostic) -> Option<T> {
        self.checker.is_damaged = true;
        self.checker.report(self.at(span), error)
    }

    fn spend(&mut self, operations: usize, span: Span) -> Option<()> {
        self.budget = self.budget?.checked_sub(operations);
        if self.budget.is_none() {
            self.checker.scope.modules[self.file].hides_names = true;
            let error = over_limit("operations in unrolled `for`s, folds and lists", MAX_UNROLLED)
                .hint("check the ends of the ranges; those inside one another multiply");
            return self.fail(span, error);
        }
        Some(())
    }

    fn bind(&mut self, name: &Name, value: Expr) {
        if let ExprKind::Number(number) = value.kind
            && number.fract() == 0.0
        {
            let (outer, counter) = (self.place.turn, name.text.clone());
            self.checker.scope.turns.push(Turn { outer, counter, value: number as i64 });
            self.place.turn = self.checker.scope.turns.len();
        }
        self.place.bindings.push((name.clone(), value));
    }

    /// Does `work` for each value of the counters. `None` if their ranges have an error.
    fn repeat(&mut self, counters: &[Arc<Counter>], work: &mut dyn FnMut(&mut Self)) -> Option<()> {
        let [counter, inner @ ..] = counters else {
            work(self);
            return Some(());
        };
        let Counter { name, first, last } = &**counter;
        let is_same = |binding: &&(Name, Expr)| binding.0.text == name.text;
        if let Some((outer, _)) = self.place.bindings.iter().find(is_same) {
            let error = Diagnostic::error("duplicate", format!("`{}` counts twice", name.text))
                .hint("give the inner counter another name");
            self.checker.complain_of_repeat(name.span, outer.span, error);
            self.checker.is_damaged = true;
            return None;
        }
        self.checker.note_reference(name.span, name.span);
        let ends = [first, last].map(|end| self.whole_number(end, "the end of a range"));
        let values = ends[0]?..=ends[1]?;
        self.spend(values.size_hint().0, first.span.to(last.span))?;
        let outer = self.place.turn;
        for value in values {
            self.bind(name, Expr { kind: ExprKind::Number(value as f64), span: name.span });
            let done = self.repeat(inner, work);
            self.place.bindings.pop();
            self.place.turn = outer;
            done.and(self.budget)?;
        }
        Some(())
    }

    /// Unrolls something that is written elsewhere, where none of the counters here count.
    fn elsewhere<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let here = std::mem::take(&mut self.place);
        let result = work(self);
        self.place = here;
        result
    }
}
