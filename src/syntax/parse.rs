//! Parses a file one declaration at a time, and guards the parser against excessive input.

use std::ops::Range;

use pest::Parser;
use pest::error::{ErrorVariant, InputLocation};

use super::explain::explain;
use super::lexer::Lexer;
use super::{Expr, File, Grammar, Name, Pair, Rule, Span, Tolerance};
use crate::decode::too_large;
use crate::diagnostic::Diagnostic;
use crate::limits::{MAX_DIAGNOSTICS, MAX_FILE_BYTES, MAX_NESTING};
use crate::source::Source;

/// Builds the tree of one file from pest's pairs.
pub(super) struct Builder<'a> {
    pub source: &'a Source,
    pub file_id: usize,
    /// The part of the file that the pairs at hand come from.
    pub window: Range<usize>,
    pub depth: usize,
    pub file: File,
    pub diagnostics: Vec<Diagnostic>,
}

/// Where the parser got stuck, and what it could have taken there.
pub(super) struct Failure {
    pub offset: usize,
    pub expected: Vec<Rule>,
}

/// The tree of all that parses, and a diagnostic for each part that does not.
pub fn parse(source: &Source, file_id: usize) -> (File, Vec<Diagnostic>) {
    let mut builder = Builder::new(source, file_id);
    let text = source.text();
    let mut offset = 0;
    let mut gave_up = !builder.is_within_limits();
    while !gave_up && offset < text.len() {
        builder.window = offset..text.len();
        offset = match first_pair(Rule::next, &text[offset..]) {
            Ok(pair) => builder.accept(pair),
            Err(_) => builder.recover(offset),
        };
        gave_up = builder.file.is_damaged && builder.diagnostics.len() > MAX_DIAGNOSTICS;
    }
    builder.file.is_damaged |= gave_up;
    builder.file.hides_names |= gave_up;
    (builder.file, builder.diagnostics)
}

/// Parses the value of a command-line flag.
pub fn parse_value(
    source: &Source,
    file_id: usize,
) -> Result<(Expr, Option<Tolerance>), Vec<Diagnostic>> {
    let mut builder = Builder::new(source, file_id);
    if !builder.is_within_limits() {
        return Err(builder.diagnostics);
    }
    match pairs(Rule::value, source.text()) {
        Ok(mut pairs) => {
            let expr = builder.entry(pairs.next().expect("a value begins with an expression"));
            let tolerance = pairs.find(|pair| pair.as_rule() == Rule::tolerance);
            let value = (expr, tolerance.map(|pair| builder.tolerance(pair)));
            if builder.diagnostics.is_empty() { Ok(value) } else { Err(builder.diagnostics) }
        }
        Err(failure) => {
            let tokens: Vec<_> = Lexer::new(source.text(), 0).collect();
            Err(vec![explain(source, &tokens, &failure).1])
        }
    }
}

/// Each name in a file that parses, wherever it stands.
pub fn written_names(source: &Source, file_id: usize) -> Vec<Name> {
    let mut builder = Builder::new(source, file_id);
    let parsed = builder.is_within_limits().then(|| pairs(Rule::file, source.text()).ok());
    let all = parsed.flatten().into_iter().flat_map(|pairs| pairs.flatten());
    all.filter(|pair| pair.as_rule() == Rule::name).map(|pair| builder.name(&pair)).collect()
}

pub(super) fn first_pair(rule: Rule, text: &str) -> Result<Pair<'_>, Failure> {
    let first = pairs(rule, text)?.find(|pair| pair.as_rule() != Rule::semicolon);
    Ok(first.expect("an entry rule yields at least the end of the input"))
}

fn pairs(rule: Rule, text: &str) -> Result<pest::iterators::Pairs<'_, Rule>, Failure> {
    match Grammar::parse(rule, text) {
        Ok(pairs) => Ok(pairs),
        Err(error) => {
            let (InputLocation::Pos(offset) | InputLocation::Span((offset, _))) = error.location;
            let expected = match error.variant {
                ErrorVariant::ParsingError { positives, .. } => positives,
                _ => Vec::new(),
            };
            Err(Failure { offset, expected })
        }
    }
}

impl<'a> Builder<'a> {
    fn new(source: &'a Source, file_id: usize) -> Self {
        let (window, file) = (0..source.text().len(), File::default());
        Builder { source, file_id, window, depth: 0, file, diagnostics: Vec::new() }
    }

    /// Adds a declaration to the tree, and returns the offset after it.
    pub fn accept(&mut self, pair: Pair) -> usize {
        let end = self.span(&pair).end;
        if pair.as_rule() != Rule::EOI {
            let declaration = self.declaration(pair);
            self.file.declarations.push(declaration);
        }
        end
    }

    /// Clamped to the window, since a repair may have added a brace past its end.
    pub fn span(&self, pair: &Pair) -> Span {
        let place = |offset: usize| (self.window.start + offset).min(self.window.end);
        let span = pair.as_span();
        Span { file: self.file_id, start: place(span.start()), end: place(span.end()), turn: 0 }
    }

    pub fn report(&mut self, diagnostic: Diagnostic, range: Range<usize>) {
        self.diagnostics.push(diagnostic.label(self.source, range, ""));
    }

    pub fn report_nesting(&mut self, range: Range<usize>) {
        let message = format!("this is nested deeper than the limit of {MAX_NESTING} levels");
        let error = Diagnostic::error("limit", message).hint("name the inner parts with `let`");
        self.report(error, range);
    }

    fn is_within_limits(&mut self) -> bool {
        if self.source.text().len() > MAX_FILE_BYTES {
            self.diagnostics.push(too_large(self.source.name()));
        } else if let Some(range) = too_deep(self.source.text()) {
            self.report_nesting(range);
        }
        self.diagnostics.is_empty()
    }
}

/// The first `(`, `{` or `if` past the nesting limit. The grammar recurses on nothing else.
fn too_deep(text: &str) -> Option<Range<usize>> {
    let bytes = text.as_bytes();
    let is_letter = |c: char| c.is_alphanumeric() || c == '_';
    let is_word = |at: usize, word: &str| {
        text[at..].strip_prefix(word).is_some_and(|after| !after.starts_with(is_letter))
            && !text[..at].ends_with(is_letter)
    };
    let (mut parens, mut ifs, mut at) = (0_usize, 0_usize, 0);
    while at < bytes.len() {
        match bytes[at] {
            b'#' => at += text[at..].find('\n')?,
            b'"' => at += text[at + 1..].find(['"', '\n'])? + 1,
            b'(' | b'{' => parens += 1,
            b')' | b'}' => parens = parens.saturating_sub(1),
            b'i' if is_word(at, "if") => ifs += 1,
            b'e' if is_word(at, "else") => ifs = ifs.saturating_sub(1),
            _ => {}
        }
        if parens + ifs > MAX_NESTING {
            return Some(at..at + 1);
        }
        at += 1;
    }
    None
}
