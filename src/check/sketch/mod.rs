//! A sketch is a logic file that leaves something open: numbers to tune, marked `~`, and conditions to
//! find, written `?`. Here it is checked with those as inputs of the graph, and written back with values.

mod filling;
mod imports;
mod opening;
mod thresholds;

use std::collections::BTreeSet;
use std::ops::Range;

use super::Checker;
use super::switches::written_switches;
use crate::diagnostic::Diagnostics;
use crate::ir::Node;
use crate::model::{Logic, Model};
use crate::number::exact;
use crate::source::{Files, Source};
use crate::syntax;
use imports::{Imports, Reader};
pub(super) use opening::Opening;

/// A logic file whose structure is to be kept, with all that it imports.
#[derive(Clone, Debug)]
pub struct Sketch {
    source: Source,
    imports: Imports,
    /// Whether the marks were added by [`Sketch::or_thresholds`], and so are not to be written back.
    hides_marks: bool,
}

/// A sketch as it was checked against one model.
pub(crate) struct Opened {
    /// Number `i` is the input [`Logic::FIRST_NUMBER`] `+ i`.
    pub logic: Logic,
    pub numbers: Vec<Number>,
    /// The widths of those rows of tables that the numbers can change. Each must stay above zero.
    pub widths: Vec<Node>,
    pub blanks: Vec<Blank>,
}

pub(crate) struct Number {
    pub value: f64,
    pub range: (f64, f64),
    /// Counted from 1.
    pub line: usize,
    place: Range<usize>,
}

/// One `?`, in one turn of the `for`s around it.
pub(crate) struct Blank {
    pub input: Node,
    /// Empty outside a `for`, and otherwise such as `i == 2`.
    turn: String,
    is_whole_guard: bool,
    place: Range<usize>,
}

impl Sketch {
    /// Checks a logic file that may hold `~` and `?`. On success the diagnostics are its warnings.
    pub fn new(
        model: &Model,
        source: &Source,
        files: &dyn Files,
    ) -> Result<(Sketch, Diagnostics), Diagnostics> {
        let reader = Reader { files, read: Default::default() };
        // Its numbers must first make sense as they stand.
        let warnings = check(model, source, &reader, Opening::of_blanks())?.2;
        let sketch = Sketch {
            source: source.clone(),
            imports: reader.read.into_inner(),
            hides_marks: false,
        };
        sketch.check_marks(model)?;
        Ok((sketch, warnings))
    }

    /// If nothing is marked, every number that a guard compares with a state is taken to be.
    pub fn or_thresholds(self, model: &Model) -> Result<Sketch, Diagnostics> {
        if !self.open(model)?.numbers.is_empty() {
            return Ok(self);
        }
        Ok(Sketch { hides_marks: true, ..self.marking(model, |_| true)? })
    }

    /// The text of a logic that was made from it, as it is to be saved.
    pub(crate) fn as_saved(&self, logic: &Logic) -> String {
        self.source.with_own_line_ends(logic.text())
    }

    /// Refuses a mark on a number that must be constant. An index or the end of a `for` shows only once it has moved.
    fn check_marks(&self, model: &Model) -> Result<(), Diagnostics> {
        let numbers = self.open(model)?.numbers;
        let nudged = |it: &Number| {
            let nudge = 1e-5 * it.value.abs().max(1e-3);
            if it.value + nudge <= it.range.1 {
                it.value + nudge
            } else {
                (it.value - nudge).max(it.range.0)
            }
        };
        let moved = self.with_values(&numbers, &Vec::from_iter(numbers.iter().map(nudged)));
        let Err(mut errors) = check(model, &moved.source, &self.imports, Opening::of_blanks())
        else {
            return Ok(());
        };
        errors.0.iter_mut().for_each(|it| {
            it.hints =
                vec!["a number that this depends on cannot be tuned, so remove its `~`".into()]
        });
        Err(errors)
    }

    pub(crate) fn open(&self, model: &Model) -> Result<Opened, Diagnostics> {
        Ok(check(model, &self.source, &self.imports, Opening::of_all())?.0)
    }

    /// The logic with these values for the `numbers`. All else in the text stays as it is.
    pub(crate) fn logic(
        &self,
        model: &Model,
        numbers: &[Number],
        values: &[f64],
    ) -> Result<Logic, Diagnostics> {
        Ok(model.compile_logic(&self.with_values(numbers, values).source, &self.imports)?.0)
    }

    fn with_values(&self, numbers: &[Number], values: &[f64]) -> Sketch {
        let spelled = |(number, &value): (&Number, &f64)| {
            let (before, old) = (
                &self.source.text()[..number.place.start],
                &self.source.text()[number.place.clone()],
            );
            let mark = if self.hides_marks { "" } else { "~" };
            let new = match value < 0.0 {
                _ if value == number.value => old.replace('~', mark),
                true if old.starts_with(['-', '−', '–']) => format!("-{mark}{}", exact(-value)),
                _ => format!("{mark}{}", exact(value)),
            };
            // Two signs must not meet, since `+-` is an error and `--` is hard to read.
            let gap = if new.starts_with('-') && before.ends_with(['+', '-']) { " " } else { "" };
            (number.place.clone(), format!("{gap}{new}"))
        };
        self.edited(numbers.iter().zip(values).map(spelled))
    }

    /// With a mark on each threshold at a place that `is_wanted`, unless it must be constant for another reason.
    fn marking(
        &self,
        model: &Model,
        is_wanted: impl Fn(usize) -> bool,
    ) -> Result<Sketch, Diagnostics> {
        let mut places = check(model, &self.source, &self.imports, Opening::of_blanks())?.1;
        places.retain(|&at| is_wanted(at));
        let marked = |places: &[usize]| self.edited(places.iter().map(|&at| (at..at, "~".into())));
        if marked(&places).check_marks(model).is_err() {
            places.retain(|&at| marked(&[at]).check_marks(model).is_ok());
        }
        Ok(marked(&places))
    }

    /// The `edits` are in order.
    fn edited(&self, edits: impl Iterator<Item = (Range<usize>, String)>) -> Sketch {
        let (old, mut new, mut done) = (self.source.text(), String::new(), 0);
        for (place, text) in edits {
            new += &old[done..place.start];
            new += &text;
            done = place.end;
        }
        let text = self.source.with_own_line_ends(&(new + &old[done..]));
        Sketch { source: Source::new(self.source.name(), text), ..self.clone() }
    }
}

/// The result comes with the places of the thresholds that have no mark, and with the warnings.
fn check(
    model: &Model,
    source: &Source,
    files: &dyn Files,
    opening: Opening,
) -> Result<(Opened, Vec<usize>, Diagnostics), Diagnostics> {
    let mut checker = Checker::resume(model);
    let file = checker.load(source, files);
    checker.opening = Some(opening.for_file(model, &file, super::Scope::of(model).modules.len()));
    let logic = checker.logic(model, &file, source);
    let line = |place: usize| source.line_of(place) + 1;
    let number = |mark: &syntax::Mark| Number {
        value: mark.value,
        range: checker.mark_range(mark).unwrap_or(match mark.is_base {
            true if mark.value < 0.0 => (f64::MIN, 0.0),
            true => (0.0, f64::MAX),
            false => (f64::MIN, f64::MAX),
        }),
        line: line(mark.span.start),
        place: mark.span.range(),
    };
    let numbers = file.marks.iter().map(number).collect();
    let Opening { widths, blanks, thresholds, .. } = checker.opening.take().unwrap_or_default();
    let lines = written_switches(&file);
    let guards =
        BTreeSet::from_iter(lines.iter().filter_map(|it| Some(it.condition.as_ref()?.span)));
    let blank = |(span, input): (syntax::Span, Node)| {
        let counters =
            checker.counters_at(span).into_iter().map(|(name, value)| format!("{name} == {value}"));
        Blank {
            input,
            is_whole_guard: guards.contains(&span),
            turn: Vec::from_iter(counters).join(" and "),
            place: span.range(),
        }
    };
    let opened = Opened { logic, numbers, widths, blanks: blanks.into_iter().map(blank).collect() };
    let (opened, warnings) = checker.conclude(Some(opened))?;
    Ok((opened, thresholds.into_iter().collect(), warnings))
}
