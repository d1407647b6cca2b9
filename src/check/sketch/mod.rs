//! A sketch is a logic file that leaves something open: numbers to tune, marked `~`, and conditions to
//! find, written `?`. Here it is checked with those as inputs of the graph, and written back with values.

mod opening;
mod thresholds;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::Checker;
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::ir::Node;
use crate::model::{Logic, Model};
use crate::number::exact;
use crate::source::{Files, Source};
use crate::syntax::{self, DeclarationKind};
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
    place: Range<usize>,
}

impl Sketch {
    /// Checks a logic file that may hold `~` and `?`. On success the diagnostics are its warnings.
    pub fn new(
        model: &Model,
        source: &Source,
        files: &dyn Files,
    ) -> Result<(Sketch, Diagnostics), Diagnostics> {
        let reader = Reader { files, read: RefCell::default() };
        // Its numbers must first make sense as they stand.
        let warnings = check(model, source, &reader, Opening::of_blanks())?.2;
        let sketch = Sketch {
            source: source.clone(),
            imports: reader.read.into_inner(),
            hides_marks: false,
        };
        sketch.open(model)?;
        Ok((sketch, warnings))
    }

    /// If nothing is marked, every number that a guard compares with a state is taken to be.
    pub fn or_thresholds(self, model: &Model) -> Result<Sketch, Diagnostics> {
        if !self.open(model)?.numbers.is_empty() {
            return Ok(self);
        }
        // A let may serve both as a threshold and where a constant is needed. The user must then choose.
        let marked = Sketch { hides_marks: true, ..self.marking(model, |_| true)? };
        Ok(if marked.open(model).is_ok() { marked } else { self })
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
        let spelled = |(number, &value): (&Number, &f64)| {
            let old = &self.source.text()[number.place.clone()];
            let new = match value < 0.0 {
                _ if value == number.value => old.into(),
                true if !old.starts_with('~') => format!("-~{}", exact(-value)),
                _ => format!("~{}", exact(value)),
            };
            // A minus sign must not meet a plus, since `+-` is an error.
            let follows_plus = self.source.text()[..number.place.start].ends_with('+');
            let gap = if follows_plus && value < 0.0 && value != number.value { " " } else { "" };
            (
                number.place.clone(),
                gap.to_owned() + &if self.hides_marks { new.replace('~', "") } else { new },
            )
        };
        let edited = self.edited(numbers.iter().zip(values).map(spelled));
        Ok(model.compile_logic(&edited.source, &self.imports)?.0)
    }

    /// With these conditions for the `blanks`, and their thresholds marked. `preamble` declares what they read.
    pub(crate) fn filled(
        &self,
        model: &Model,
        blanks: &[Blank],
        conditions: &[String],
        preamble: &str,
    ) -> Result<Sketch, Diagnostics> {
        let mut turns: BTreeMap<usize, Vec<(&Blank, &String)>> = BTreeMap::new();
        blanks
            .iter()
            .zip(conditions)
            .for_each(|it| turns.entry(it.0.place.start).or_default().push(it));
        let filling = |all: &Vec<(&Blank, &String)>| {
            let each =
                all.iter().map(|(blank, condition)| format!("{} and ({condition})", blank.turn));
            let text = if let [(_, only)] = all[..] {
                only.clone()
            } else {
                Vec::from_iter(each).join(" or ")
            };
            let needs_parentheses = text.contains(" or ") && !self.is_whole_guard(&all[0].0.place);
            (all[0].0.place.clone(), if needs_parentheses { format!("({text})") } else { text })
        };
        let end = self.source.text().len();
        let mut edits = Vec::from_iter(turns.values().map(filling));
        edits.extend((!preamble.is_empty()).then(|| (end..end, format!("\n{preamble}"))));
        let (mut places, mut shift) = (Vec::new(), 0);
        for (place, text) in &edits {
            places.push(place.start + shift..place.start + shift + text.len());
            shift += text.len() - place.len();
        }
        self.edited(edits.into_iter()).marking(model, |at| places.iter().any(|it| it.contains(&at)))
    }

    fn is_whole_guard(&self, place: &Range<usize>) -> bool {
        let (before, after) =
            (&self.source.text()[..place.start], &self.source.text()[place.end..]);
        before.trim_end().ends_with("when") && !after.trim_start().starts_with("and")
    }

    /// With a mark on each threshold at a place that `is_wanted`.
    fn marking(
        &self,
        model: &Model,
        is_wanted: impl Fn(usize) -> bool,
    ) -> Result<Sketch, Diagnostics> {
        let places = check(model, &self.source, &self.imports, Opening::of_blanks())?.1;
        Ok(self
            .edited(places.into_iter().filter(|&at| is_wanted(at)).map(|at| (at..at, "~".into()))))
    }

    /// The `edits` are in order.
    fn edited(&self, edits: impl Iterator<Item = (Range<usize>, String)>) -> Sketch {
        let (old, mut new, mut done) = (self.source.text(), String::new(), 0);
        for (place, text) in edits {
            new += &old[done..place.start];
            new += &text;
            done = place.end;
        }
        Sketch { source: Source::new(self.source.name(), &(new + &old[done..])), ..self.clone() }
    }

    /// An error at one of its blanks.
    pub(crate) fn refuse(&self, blank: &Blank, error: Diagnostic) -> Diagnostics {
        error.label(&self.source, blank.place.clone(), String::new()).into()
    }
}

impl Logic {
    /// The text of each guard's condition by the name of its switch, and all other declarations. It is
    /// for a logic that hybc has written.
    pub(crate) fn taken_apart(&self) -> (BTreeMap<String, String>, String) {
        let (mut conditions, mut others) = (BTreeMap::new(), String::new());
        let on_one_line =
            |place: Range<usize>| Vec::from_iter(self.text[place].split_whitespace()).join(" ");
        for declaration in syntax::parse(&self.source(), 0).0.declarations {
            match &declaration.kind {
                DeclarationKind::Switch(line) if let Some(condition) = &line.condition => {
                    conditions.insert(
                        on_one_line(line.ends.range()),
                        on_one_line(condition.span.range()),
                    );
                }
                _ => others += &format!("{}\n", &self.text[declaration.span.range()]),
            }
        }
        (conditions, others)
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
        range: checker.mark_range(mark).unwrap_or((f64::MIN, f64::MAX)),
        line: line(mark.span.start),
        place: mark.span.range(),
    };
    let numbers = file.marks.iter().map(number).collect();
    let Opening { widths, blanks, thresholds, .. } = checker.opening.take().unwrap_or_default();
    let blank = |(span, input): (syntax::Span, Node)| {
        let counters =
            checker.counters_at(span).into_iter().map(|(name, value)| format!("{name} == {value}"));
        Blank { input, turn: Vec::from_iter(counters).join(" and "), place: span.range() }
    };
    let opened = Opened { logic, numbers, widths, blanks: blanks.into_iter().map(blank).collect() };
    let (opened, warnings) = checker.conclude(Some(opened))?;
    Ok((opened, thresholds.into_iter().collect(), warnings))
}

/// The files that a sketch imports, kept so that it can be checked again with other numbers.
#[derive(Clone, Debug, Default)]
struct Imports {
    bytes: BTreeMap<PathBuf, Vec<u8>>,
    identities: BTreeMap<PathBuf, PathBuf>,
}

impl Files for Imports {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        self.bytes.get(path).cloned().ok_or(io::ErrorKind::NotFound.into())
    }

    fn identity(&self, path: &Path) -> PathBuf {
        self.identities.get(path).cloned().unwrap_or_else(|| path.into())
    }
}

struct Reader<'a> {
    files: &'a dyn Files,
    read: RefCell<Imports>,
}

impl Files for Reader<'_> {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        let bytes = self.files.read(path)?;
        self.read.borrow_mut().bytes.insert(path.into(), bytes.clone());
        Ok(bytes)
    }

    fn identity(&self, path: &Path) -> PathBuf {
        let identity = self.files.identity(path);
        self.read.borrow_mut().identities.insert(path.into(), identity.clone());
        identity
    }
}
