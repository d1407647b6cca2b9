//! Errors and warnings, and their rendering for a terminal or as JSON.

use std::fmt;
use std::ops::Range;

use codespan_reporting::diagnostic as codespan;
use codespan_reporting::files::SimpleFiles;
use codespan_reporting::term::{self, termcolor};
use serde::ser::{Serialize, SerializeMap, Serializer};

use crate::source::Source;

/// Whether a diagnostic stops the command.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Severity {
    /// There is no result.
    Error,
    /// There is a result, but it may not be the one that was meant.
    Warning,
}

/// One error or warning.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Diagnostic {
    /// Whether it stops the command.
    pub severity: Severity,
    /// A stable name for the kind of mistake, such as `unknown-name`.
    pub code: &'static str,
    /// What is wrong.
    pub message: String,
    /// What to do about it.
    pub hints: Vec<String>,
    /// The first one is the place of the mistake; the others explain it.
    pub(crate) labels: Vec<Label>,
}

#[derive(Clone, Debug)]
pub(crate) struct Label {
    pub source: Source,
    pub range: Range<usize>,
    pub text: String,
}

impl Diagnostic {
    pub(crate) fn error(code: &'static str, message: impl Into<String>) -> Diagnostic {
        let (hints, labels) = (Vec::new(), Vec::new());
        Diagnostic { severity: Severity::Error, code, message: message.into(), hints, labels }
    }

    pub(crate) fn warning(code: &'static str, message: impl Into<String>) -> Diagnostic {
        Diagnostic { severity: Severity::Warning, ..Diagnostic::error(code, message) }
    }

    pub(crate) fn hint(mut self, text: impl Into<String>) -> Diagnostic {
        self.hints.push(text.into());
        self
    }

    pub(crate) fn hints(mut self, texts: impl IntoIterator<Item = String>) -> Diagnostic {
        self.hints.extend(texts);
        self
    }

    pub(crate) fn label(
        mut self,
        source: &Source,
        range: Range<usize>,
        text: impl Into<String>,
    ) -> Diagnostic {
        self.labels.push(Label { source: source.clone(), range, text: text.into() });
        self
    }

    /// The file, line and column of the mistake, if it has a place. Both numbers start at 1.
    pub fn location(&self) -> Option<(&str, usize, usize)> {
        let label = self.labels.first()?;
        let (line, column) = label.source.position(label.range.start);
        Some((label.source.name(), line, column))
    }

    fn render(&self, out: &mut termcolor::Buffer) {
        // A generated line of many kilobytes would bury the message.
        const LONGEST_LINE: usize = 500;
        let severity = match self.severity {
            Severity::Error => codespan::Severity::Error,
            Severity::Warning => codespan::Severity::Warning,
        };
        let mut report =
            codespan::Diagnostic::new(severity).with_code(self.code).with_message(&self.message);
        let mut files = SimpleFiles::new();
        let mut known: Vec<(&str, usize)> = Vec::new();
        for (index, Label { source, range, text }) in self.labels.iter().enumerate() {
            let mut lines = source.line_of(range.start)..=source.line_of(range.end);
            if lines.any(|line| source.line_range(line).len() > LONGEST_LINE) {
                let (line, column) = source.position(range.start);
                let (name, excerpt) = (source.name(), source.excerpt(range.clone()));
                let note = format!("at {name}:{line}:{column}: `{excerpt}` {text}");
                report.notes.push(note.trim_end().to_owned());
                continue;
            }
            let seen = known.iter().find(|(name, _)| *name == source.name()).map(|&(_, id)| id);
            let file = seen.unwrap_or_else(|| files.add(source.name(), source.text()));
            known.push((source.name(), file));
            let style = match index {
                0 => codespan::LabelStyle::Primary,
                _ => codespan::LabelStyle::Secondary,
            };
            report.labels.push(codespan::Label::new(style, file, range.clone()).with_message(text));
        }
        report.notes.extend(self.hints.iter().map(|hint| format!("hint: {hint}")));
        term::emit_to_write_style(out, &term::Config::default(), &files, &report)
            .expect("labels lie inside their sources");
    }
}

impl Serialize for Diagnostic {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("severity", &self.severity)?;
        map.serialize_entry("code", self.code)?;
        map.serialize_entry("message", &self.message)?;
        map.serialize_entry("hints", &self.hints)?;
        if let Some((file, line, column)) = self.location() {
            map.serialize_entry("file", file)?;
            map.serialize_entry("line", &line)?;
            map.serialize_entry("column", &column)?;
        }
        map.end()
    }
}

/// Everything that one step has to report. Serializes as a list.
#[derive(Clone, Default, serde::Serialize)]
pub struct Diagnostics(pub(crate) Vec<Diagnostic>);

impl Diagnostics {
    /// Adds one at the end.
    pub fn push(&mut self, diagnostic: Diagnostic) {
        self.0.push(diagnostic);
    }

    /// Adds several at the end.
    pub fn extend(&mut self, diagnostics: impl IntoIterator<Item = Diagnostic>) {
        self.0.extend(diagnostics);
    }

    /// In the order of reporting.
    pub fn iter(&self) -> std::slice::Iter<'_, Diagnostic> {
        self.0.iter()
    }

    /// Whether there is nothing to report.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether any is more than a warning.
    pub fn has_errors(&self) -> bool {
        self.iter().any(|diagnostic| diagnostic.severity == Severity::Error)
    }

    /// The text for a person, with source lines, and with ANSI colours if asked.
    pub fn render(&self, colour: bool) -> String {
        let mut out =
            if colour { termcolor::Buffer::ansi() } else { termcolor::Buffer::no_color() };
        self.iter().for_each(|diagnostic| diagnostic.render(&mut out));
        String::from_utf8_lossy(out.as_slice()).into_owned()
    }
}

impl From<Diagnostic> for Diagnostics {
    fn from(diagnostic: Diagnostic) -> Self {
        Diagnostics(vec![diagnostic])
    }
}

impl IntoIterator for Diagnostics {
    type Item = Diagnostic;
    type IntoIter = std::vec::IntoIter<Diagnostic>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.render(false).trim_end())
    }
}

/// Rendered too, so that a failed `unwrap` or a `main` that returns it is readable.
impl fmt::Debug for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "\n{self}")
    }
}

impl std::error::Error for Diagnostics {}

/// The candidate that `word` is most likely a slip for.
pub(crate) fn closest<'a>(
    word: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    const LONGEST_WORD: usize = 64;
    if word.len() > LONGEST_WORD {
        return None;
    }
    let allowed = (word.chars().count() / 3).min(3);
    let lower = word.to_lowercase();
    candidates
        .into_iter()
        .filter(|other| *other != word && other.len().abs_diff(word.len()) <= 2 * allowed)
        .map(|other| (strsim::osa_distance(&lower, &other.to_lowercase()), other))
        .filter(|&(distance, _)| distance <= allowed)
        .min()
        .map(|(_, other)| other)
}

pub(crate) fn did_you_mean<'a>(
    word: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<String> {
    closest(word, candidates).map(|other| format!("did you mean `{other}`?"))
}

/// Names in backquotes, with a count in place of the tail of a long list.
pub(crate) fn quoted_list<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    const SHOWN: usize = 10;
    let mut names = names.into_iter();
    let mut parts: Vec<_> = names.by_ref().take(SHOWN).map(|name| format!("`{name}`")).collect();
    match names.count() {
        0 => {}
        more => parts.push(format!("{more} more")),
    }
    join_words(&parts, "and")
}

/// `a, b and c`.
pub(crate) fn join_words(parts: &[String], conjunction: &str) -> String {
    match parts {
        [] => String::new(),
        [only] => only.clone(),
        [most @ .., last] => format!("{} {conjunction} {last}", most.join(", ")),
    }
}
