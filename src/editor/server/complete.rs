//! Completion. The text before the cursor picks the candidates, and the editor filters them.

use serde_json::{Value, json};

use super::navigate::{builtin, is_in_unit, word_at};
use crate::check::analysis::{Analysis, Entry};
use crate::check::{Kind, builtins, stdlib, unit_names};
use crate::sorting::Sort;
use crate::syntax::{DeclarationKind, vocabulary};

/// The protocol's numbers for kinds of completion.
const FUNCTION: u8 = 3;
const VARIABLE: u8 = 6;
const MODULE: u8 = 9;
const UNIT: u8 = 11;
const KEYWORD: u8 = 14;
const ENUM_MEMBER: u8 = 20;
const CONSTANT: u8 = 21;

fn item(label: &str, kind: u8, detail: &str) -> Value {
    json!({ "label": label, "kind": kind, "detail": detail })
}

fn named(entry: Entry) -> Value {
    let kind = match entry.kind {
        Kind::Function => FUNCTION,
        Kind::Param => CONSTANT,
        Kind::Mode(..) => ENUM_MEMBER,
        Kind::Part(_) => MODULE,
        _ => VARIABLE,
    };
    // The editor has the text up to the dot already, and the index is the user's to write.
    let own = entry.name.text.rsplit('.').next().unwrap_or_default();
    item(own.split('(').next().unwrap_or(own), kind, &entry.signature)
}

/// One item for each family.
fn distinct<'a>(entries: impl Iterator<Item = Entry<'a>>) -> Vec<Value> {
    let mut entries: Vec<Entry> = entries.collect();
    entries.order_by_key(|entry| entry.name.span);
    let mut seen = std::collections::HashSet::new();
    entries.into_iter().map(named).filter(|item| seen.insert(item["label"].to_string())).collect()
}

/// What may follow the dot after `before`.
fn members(analysis: &Analysis, before: &str) -> Vec<Value> {
    let head =
        before.strip_suffix(')').and_then(|it| it.rsplit_once('(')).map_or(before, |it| it.0);
    let part = &head[word_at(head, head.len())];
    let is_own = |mode: &Entry| {
        mode.name.part.as_ref().is_some_and(|it| it.text.split('(').next() == Some(part))
    };
    let mut items = distinct(analysis.modes().filter(is_own));
    items.extend(
        (!items.is_empty()).then(|| item("dwell", CONSTANT, "the time since its last switch")),
    );
    items
}

pub fn complete(analysis: &Analysis, offset: usize) -> Vec<Value> {
    let source = analysis.own_source();
    let line_start = source.line_range(source.line_of(offset)).start;
    let before = source.text()[line_start..word_at(source.text(), offset).start].trim_end();
    let last_word = &before[word_at(before, before.len())];
    let modules = |prefix: &str| {
        let names = stdlib::MODULES.iter().map(|(name, _)| format!("{prefix}{name}"));
        names.map(|name| item(&name, MODULE, "standard library")).collect()
    };
    if before.contains('#') {
        Vec::new()
    } else if is_in_unit(before) {
        unit_names().map(|name| item(name, UNIT, "unit")).collect()
    } else if before.ends_with("std.") {
        modules("")
    } else if let Some(before) = before.strip_suffix('.').filter(|it| !it.ends_with('.')) {
        members(analysis, before)
    } else if last_word == "use" {
        modules("std.")
    } else if matches!(last_word, "switch" | "init")
        || vocabulary::arrows().iter().any(|arrow| before.ends_with(arrow))
    {
        distinct(analysis.modes().chain(analysis.parts()))
    } else {
        in_expression(analysis, offset)
    }
}

fn in_expression(analysis: &Analysis, offset: usize) -> Vec<Value> {
    let mut items = distinct(analysis.values().chain(analysis.parts()));
    items.extend(
        ["sum", "count", "all", "any"]
            .map(|fold| item(fold, FUNCTION, &format!("{fold}(i in 1..n: ...)"))),
    );
    let around =
        analysis.file.declarations.iter().rfind(|declaration| declaration.span.start <= offset);
    if let Some(DeclarationKind::Function(function)) =
        around.filter(|d| offset <= d.span.end).map(|d| &d.kind)
    {
        items.extend(function.parameters.iter().map(|name| item(&name.text, VARIABLE, "argument")));
    }
    let functions = builtins::FUNCTIONS.iter().map(|function| (function.name, FUNCTION));
    for (name, kind) in functions.chain(builtins::VALUES.iter().map(|&(name, _)| (name, CONSTANT)))
    {
        items.extend(builtin(name).map(|(signature, doc)| {
            json!({ "label": name, "kind": kind, "detail": signature, "documentation": doc })
        }));
    }
    items.extend(vocabulary::keywords().iter().map(|keyword| item(keyword, KEYWORD, "keyword")));
    items
}
