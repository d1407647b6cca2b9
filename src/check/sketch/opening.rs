//! What the checker makes of `~` and `?`.

use std::collections::{BTreeMap, BTreeSet};

use crate::check::Checker;
use crate::check::scope::Role;
use crate::diagnostic::Diagnostic;
use crate::ir::Node;
use crate::model::{Logic, Model, VariableKind};
use crate::syntax::{File, Mark, Name, Span};

/// What is left open in a logic file, and what has been found in it so far.
#[derive(Default)]
pub struct Opening {
    /// Otherwise each marked number is read as it stands, and only the blanks are inputs.
    opens_numbers: bool,
    /// Per mark.
    is_negative: Vec<bool>,
    /// Per variable of the model.
    pub is_state: Vec<bool>,
    /// The logic file's place among the modules.
    pub file: usize,
    pub widths: Vec<Node>,
    pub blanks: BTreeMap<Span, Node>,
    /// Where each number begins that is compared with a state, and has no mark.
    pub thresholds: BTreeSet<usize>,
}

impl Opening {
    pub fn of_blanks() -> Opening {
        Opening::default()
    }

    pub fn of_all() -> Opening {
        Opening { opens_numbers: true, ..Opening::default() }
    }

    pub fn for_file(self, model: &Model, tree: &File, file: usize) -> Opening {
        let is_negative = tree.marks.iter().map(|mark| mark.value.is_sign_negative()).collect();
        let is_state =
            model.variables.iter().map(|it| matches!(it.kind, VariableKind::State { .. }));
        Opening { is_negative, is_state: is_state.collect(), file, ..self }
    }
}

impl Checker {
    /// For an editor, to which a `?` in this file is no mistake.
    pub fn allow_blanks(&mut self, file: usize) {
        self.opening = Some(Opening { file, ..Opening::of_blanks() });
    }

    pub fn refuse_stray_marks(&mut self, file: &File, role: Role) {
        if let Some(mark) = file.marks.first().filter(|_| role != Role::Guest) {
            let error = Diagnostic::error("misplaced", "only a logic file has numbers to tune")
                .hint("to try several values of a param, use `hybc sweep`");
            self.complain(mark.span, error);
        }
    }

    /// The size of a marked number, if that is left open. Its input has the sign as well.
    pub fn open_number(&mut self, index: usize) -> Option<Node> {
        let is_negative =
            *self.opening.as_ref().filter(|it| it.opens_numbers)?.is_negative.get(index)?;
        let input = self.graph.var(Logic::FIRST_NUMBER + index);
        Some(if is_negative { self.graph.neg(input) } else { input })
    }

    pub fn reads_open_number(&self, node: Node) -> bool {
        self.opening.is_some()
            && self.graph.inputs_of([node]).iter().any(|&it| it >= Logic::FIRST_NUMBER)
    }

    pub fn reads_only_open_numbers(&self, node: Node) -> bool {
        self.reads_open_number(node)
            && self.graph.inputs_of([node]).iter().all(|&it| it >= Logic::FIRST_NUMBER)
    }

    /// Whether two breakpoints are in order, or else must be kept so by the tuner.
    pub fn may_increase(&mut self, first: Node, second: Node) -> bool {
        if let [Some(first), Some(second)] = [first, second].map(|it| self.graph.as_constant(it)) {
            return first < second;
        }
        let width = self.graph.sub(second, first);
        self.opening.iter_mut().for_each(|opening| opening.widths.push(width));
        true
    }

    pub fn blank(&mut self, span: Span) -> Option<Node> {
        let Some(Opening { blanks, .. }) = self.opening.as_mut().filter(|it| it.file == span.file)
        else {
            let error = Diagnostic::error("blank", "this condition has yet to be found")
                .hint("`hybc synth MODEL --logic FILE` fills each `?` of a logic file");
            return self.report(span, error);
        };
        let next = self.graph.var(Logic::FIRST_NUMBER - 1 - blanks.len());
        Some(*blanks.entry(span).or_insert(next))
    }

    /// In the unit that the number is written in.
    pub fn mark_range(&mut self, mark: &Mark) -> Option<(f64, f64)> {
        let (low, high, unit) = mark.range.as_ref()?;
        let unit = unit.as_ref().map_or(Some(None), |it| self.measure(it).map(Some))?;
        let name = Name::new(self.text(mark.span), mark.span);
        let [least, most] = [low, high].map(|end| {
            let node = match &unit {
                Some(unit) => self.given_in(end, unit, &name)?,
                None => self.number(end).and_then(|it| self.plain(&it, "the end of this range"))?,
            };
            self.constant(node, end.span, "the end of a range")
        });
        let (least, most) = (least?, most?);
        if !(least..=most).contains(&mark.value) {
            let error =
                Diagnostic::error("bad-range", format!("`{}` lies outside this range", name.text))
                    .hint("write the lower end first, and start from a value between the two");
            return self.report(low.span.to(high.span), error);
        }
        Some((least, most))
    }
}
