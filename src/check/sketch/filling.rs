//! Writes the conditions that synthesis has found into the blanks of a sketch.

use std::collections::BTreeMap;
use std::ops::Range;

use super::{Blank, Sketch};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::model::{Logic, Model};
use crate::syntax::{self, DeclarationKind};

impl Sketch {
    /// With these conditions for the `blanks`, and their thresholds marked. `preamble` declares what they read.
    pub(crate) fn filled(
        &self,
        model: &Model,
        blanks: &[Blank],
        conditions: &[String],
        preamble: &str,
    ) -> Result<Sketch, Diagnostics> {
        let (conditions, preamble) = self.without_clashes(conditions, preamble);
        let mut turns: BTreeMap<usize, Vec<(&Blank, &String)>> = BTreeMap::new();
        blanks
            .iter()
            .zip(&conditions)
            .for_each(|it| turns.entry(it.0.place.start).or_default().push(it));
        let filling = |all: &Vec<(&Blank, &String)>| {
            let each =
                all.iter().map(|(blank, condition)| format!("{} and ({condition})", blank.turn));
            let text = if let [(_, only)] = all[..] {
                only.clone()
            } else {
                Vec::from_iter(each).join(" or ")
            };
            let (Blank { place, is_whole_guard, .. }, whole) = (all[0].0, self.source.text());
            let text =
                if text.contains(" or ") && !is_whole_guard { format!("({text})") } else { text };
            let gap =
                |neighbour: Option<char>| if neighbour.is_some_and(is_in_word) { " " } else { "" };
            let (before, after) =
                (whole[..place.start].chars().next_back(), whole[place.end..].chars().next());
            (place.clone(), format!("{}{text}{}", gap(before), gap(after)))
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

    /// The same texts, with another name for each let of the `preamble` whose own the sketch uses.
    fn without_clashes(&self, conditions: &[String], preamble: &str) -> (Vec<String>, String) {
        let lets = preamble.lines().filter_map(|line| line.strip_prefix("let ")?.split(' ').next());
        let is_used =
            |name: &str| self.source.text().split(|it| !is_in_word(it)).any(|word| word == name);
        let clashes = Vec::from_iter(lets.filter(|name| is_used(name)));
        let rename = |piece: &str| {
            let word = piece.trim_end_matches(|it| !is_in_word(it));
            let mut names = (2..).map(|count| format!("{word}_{count}"));
            let new = clashes.contains(&word).then(|| names.find(|name| !is_used(name))).flatten();
            new.map_or(piece.into(), |new| new + &piece[word.len()..])
        };
        let renamed =
            |text: &str| String::from_iter(text.split_inclusive(|it| !is_in_word(it)).map(rename));
        (conditions.iter().map(|it| renamed(it)).collect(), renamed(preamble))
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

fn is_in_word(letter: char) -> bool {
    letter == '_' || letter.is_alphanumeric()
}
