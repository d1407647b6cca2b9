//! Hover and go to definition.

use serde_json::{Value, json};

use super::documents::Documents;
use super::protocol::range_of;
use crate::check::analysis::Analysis;
use crate::check::builtins;
use crate::source::Source;
use crate::syntax::Span;

pub fn definition(documents: &Documents, analysis: &Analysis, offset: usize) -> Option<Value> {
    let (_, definition) = analysis.reference_at(offset)?;
    documents.location(analysis.source(definition), definition.range())
}

pub fn hover(analysis: &Analysis, offset: usize) -> Option<Value> {
    let source = analysis.own_source();
    let (range, signature, doc) = match analysis.reference_at(offset) {
        Some((usage, definition)) => {
            let (signature, doc) = match analysis.entry(definition) {
                Some(entry) => {
                    (entry.signature, documentation(analysis.source(definition), definition))
                }
                None if definition.end == 0 => (
                    format!("use {}", source.excerpt(usage.range())),
                    first_comment(analysis.source(definition)),
                ),
                None => (
                    source.excerpt(usage.range()),
                    "An argument, in whatever unit the call gives it, or the counter of a `for` or a fold.".into(),
                ),
            };
            (usage.range(), signature, doc)
        }
        None => {
            let range = word_at(source.text(), offset);
            let line = &source.text()[source.line_range(source.line_of(offset)).start..range.start];
            let (signature, doc) = builtin(&source.text()[range.clone()])
                .filter(|_| !line.contains('#') && !is_in_unit(line))?;
            (range, signature, doc.into())
        }
    };
    let value = format!("```hyb\n{signature}\n```\n{doc}");
    Some(
        json!({ "contents": { "kind": "markdown", "value": value.trim_end() }, "range": range_of(source, range) }),
    )
}

pub fn is_in_unit(line_before: &str) -> bool {
    line_before.rfind('[') > line_before.rfind(']')
}

pub fn word_at(text: &str, offset: usize) -> std::ops::Range<usize> {
    let is_letter = |c: char| c.is_alphanumeric() || c == '_';
    text[..offset].trim_end_matches(is_letter).len()
        ..text.len() - text[offset..].trim_start_matches(is_letter).len()
}

/// The signature and the description of a built-in name.
pub fn builtin(word: &str) -> Option<(String, &'static str)> {
    let function =
        builtins::find(word).map(|found| (format!("fn {word}({})", found.parameters), found.doc));
    function.or_else(|| {
        builtins::VALUES.iter().find(|(name, _)| *name == word).map(|&(_, doc)| (word.into(), doc))
    })
}

fn first_comment(source: &Source) -> String {
    source.text().lines().next().and_then(|line| line.strip_prefix('#')).unwrap_or("").trim().into()
}

/// The comments just above a definition, and the one at the end of its line.
pub fn documentation(source: &Source, definition: Span) -> String {
    let line = |index| source.text()[source.line_range(index)].trim();
    let own = source.line_of(definition.start);
    let mut lines: Vec<_> =
        (0..own).rev().map_while(|index| line(index).strip_prefix('#')).collect();
    lines.reverse();
    lines.extend(line(own).split_once('#').map(|(_, comment)| comment));
    let paragraphs = lines.iter().map(|line| match line.trim().strip_prefix("Check: ") {
        Some(example) => format!("\n`{example}`"),
        None => line.trim().into(),
    });
    paragraphs.collect::<Vec<_>>().join("\n")
}
