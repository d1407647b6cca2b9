//! Finding the uses of a name across files, and renaming them.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde_json::{Map, Value, json};

use super::documents::Documents;
use super::navigate::builtin;
use super::protocol::range_of;
use crate::check::analysis::Analysis;
use crate::source::{Files, Source};
use crate::syntax::{Span, canonical_name, is_name};

/// A place in a file, which is the same in every analysis that includes the file.
type Place = (PathBuf, usize);

struct Uses {
    definition: Place,
    found: BTreeMap<Place, (Source, Span)>,
    /// The analyses of the files that use the name.
    users: Vec<Analysis>,
}

fn uses(documents: &Documents, current: Analysis, definition: Span) -> Uses {
    let place = |analysis: &Analysis, span: Span| {
        (documents.identity(Path::new(analysis.source(span).name())), span.start)
    };
    let (own, home) = (current.own_source().clone(), current.source(definition).clone());
    let mut uses =
        Uses { definition: place(&current, definition), found: BTreeMap::new(), users: Vec::new() };
    let near = [&own, &home];
    let others = documents.neighbours(&near).map(|source| documents.analyse(&source));
    let others = others.filter(|other| !other.is_guess).map(|other| other.analysis);
    for analysis in std::iter::once(current).chain(others) {
        let is_same = |other: Span| {
            other.range() == definition.range() && place(&analysis, other) == uses.definition
        };
        let matching = analysis.references.iter().filter(|(_, other)| is_same(*other));
        let found: Vec<_> = matching
            .map(|&(usage, _)| (place(&analysis, usage), (analysis.source(usage).clone(), usage)))
            .collect();
        if !found.is_empty() {
            uses.found.extend(found);
            uses.users.push(analysis);
        }
    }
    uses
}

pub fn references(
    documents: &Documents,
    analysis: Analysis,
    offset: usize,
    with_definition: bool,
) -> Option<Vec<Value>> {
    let (_, definition) = analysis.reference_at(offset)?;
    let Uses { definition, found, .. } = uses(documents, analysis, definition);
    let wanted = found.iter().filter(|(place, _)| with_definition || **place != definition);
    Some(
        wanted.filter_map(|(_, (source, span))| documents.location(source, span.range())).collect(),
    )
}

/// The edits, or the reason why they would change the meaning of a file.
pub fn rename(
    documents: &Documents,
    analysis: Analysis,
    offset: usize,
    name: &str,
) -> Result<Value, String> {
    let found = analysis.reference_at(offset).filter(|(_, definition)| definition.end > 0);
    let (_, definition) = found.ok_or("there is no name here that can be renamed")?;
    if analysis.is_std(definition) {
        return Err("this name belongs to the standard library".into());
    } else if !is_name(name) || builtin(&canonical_name(name)).is_some() {
        return Err(format!("`{name}` is reserved, built in, or not a name"));
    }
    let is_same_name = analysis.source(definition).text()[definition.range()] == *name;
    let Uses { found, users, .. } = uses(documents, analysis, definition);
    if !is_same_name && users.iter().any(|user| user.is_taken(name)) {
        return Err(format!("`{name}` is in use already"));
    }
    let mut changes: BTreeMap<String, Vec<Value>> = BTreeMap::new();
    for (source, span) in found.values() {
        let edit = json!({ "range": range_of(source, span.range()), "newText": name });
        changes
            .entry(documents.uri(source).ok_or("a file has no address")?)
            .or_default()
            .push(edit);
    }
    Ok(
        json!({ "changes": changes.into_iter().map(|(uri, edits)| (uri, edits.into())).collect::<Map<_, _>>() }),
    )
}
