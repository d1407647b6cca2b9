//! The open documents, laid over the files on disk, and the choice of how to analyse each.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::{Workspace, protocol};
use crate::check::analysis::{Analysis, Purpose};
use crate::diagnostic::Diagnostics;
use crate::source::{Files, Source, without_dots};

/// Files of one folder that are searched for a model or for uses of a name.
const MAX_NEIGHBOURS: usize = 200;

pub struct Documents<'a> {
    workspace: &'a dyn Workspace,
    open: BTreeMap<PathBuf, Document>,
}

pub struct Document {
    pub uri: String,
    pub version: Option<i64>,
    pub source: Source,
}

pub struct Analysed {
    pub analysis: Analysis,
    /// Whether it is logic that does not name its model, so that the model was guessed.
    pub is_guess: bool,
}

impl Files for Documents<'_> {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        match self.open.get(&without_dots(path)) {
            Some(document) => Ok(document.source.text().into()),
            None => self.workspace.read(path),
        }
    }

    fn identity(&self, path: &Path) -> PathBuf {
        self.workspace.identity(path)
    }
}

impl<'a> Documents<'a> {
    pub fn new(workspace: &'a dyn Workspace) -> Self {
        Documents { workspace, open: BTreeMap::new() }
    }

    pub fn open(&mut self, uri: &str, text: &str, version: Option<i64>) {
        let path = protocol::path_of(uri);
        let source = Source::new(path.to_string_lossy(), text);
        self.open.insert(path, Document { uri: uri.into(), version, source });
    }

    pub fn close(&mut self, uri: &str) {
        self.open.remove(&protocol::path_of(uri));
    }

    pub fn all_open(&self) -> impl Iterator<Item = &Document> {
        self.open.values()
    }

    pub fn source(&self, path: &Path) -> Option<Source> {
        match self.open.get(path) {
            Some(document) => Some(document.source.clone()),
            None => Source::decode(path.to_string_lossy(), self.workspace.read(path).ok()?).ok(),
        }
    }

    /// The open documents, and the files in the folders of `sources`.
    pub fn neighbours(&self, sources: &[&Source]) -> impl Iterator<Item = Source> {
        let folders = sources.iter().filter_map(|source| Path::new(source.name()).parent());
        let listed = folders
            .filter(|folder| folder.is_absolute())
            .flat_map(|folder| self.workspace.list(folder).into_iter().take(MAX_NEIGHBOURS));
        let paths: BTreeSet<_> =
            listed.map(|path| without_dots(&path)).chain(self.open.keys().cloned()).collect();
        paths.into_iter().filter_map(|path| self.source(&path))
    }

    pub fn uri(&self, source: &Source) -> Option<String> {
        let path = match source.name().strip_prefix("<std>/") {
            Some(name) => self.workspace.store(name, source.text()).ok()?,
            None => without_dots(Path::new(source.name())),
        };
        Some(
            self.open
                .get(&path)
                .map_or_else(|| protocol::uri_of(&path), |document| document.uri.clone()),
        )
    }

    pub fn location(&self, source: &Source, range: Range<usize>) -> Option<Value> {
        Some(json!({ "uri": self.uri(source)?, "range": protocol::range_of(source, range) }))
    }

    pub fn analyse(&self, source: &Source) -> Analysed {
        let sure = |analysis| Analysed { analysis, is_guess: false };
        match Purpose::of(source) {
            Purpose::Model => sure(Analysis::of_model(source, self)),
            Purpose::Library => sure(
                self.with_named_model(source, false)
                    .unwrap_or_else(|| Analysis::of_library(source, self)),
            ),
            Purpose::Logic => self.with_named_model(source, true).map(sure).unwrap_or_else(|| {
                let fits = self
                    .models_near(source)
                    .filter_map(|model| Analysis::of_logic(source, &model, self));
                let best = fits.max_by_key(|fit| {
                    fit.references.iter().filter(|(usage, _)| usage.file == fit.file_id).count()
                });
                Analysed {
                    analysis: best.unwrap_or_else(|| Analysis::of_lone_logic(source, self)),
                    is_guess: true,
                }
            }),
        }
    }

    /// A guessed model helps to navigate, but is no ground for complaints.
    pub fn diagnostics(&self, source: &Source) -> Diagnostics {
        match Purpose::of(source) {
            Purpose::Logic => {
                self.with_named_model(source, true)
                    .unwrap_or_else(|| Analysis::of_lone_logic(source, self))
                    .diagnostics
            }
            _ => self.analyse(source).analysis.diagnostics,
        }
    }

    fn models_near(&self, source: &Source) -> impl Iterator<Item = Source> {
        let near: Vec<_> = self.neighbours(&[source]).collect();
        near.into_iter().filter(|other| Purpose::of(other) == Purpose::Model)
    }

    /// Logic names its model in a comment, as `plant.hyb`, or by a file name that starts with the
    /// model's. A file that has no guard yet needs the comment `# model: plant.hyb`.
    fn with_named_model(&self, source: &Source, has_guards: bool) -> Option<Analysis> {
        let path = Path::new(source.name());
        let comments =
            source.text().lines().filter_map(|line| Some(line.split_once('#')?.1.trim()));
        let words = comments
            .filter(|comment| has_guards || comment.starts_with("model:"))
            .flat_map(str::split_whitespace);
        let mentioned = words.filter_map(|word| {
            Some(word[..word.find(".hyb")? + 4].trim_start_matches(['`', '"', '\'', '(']))
        });
        let stem =
            path.file_stem().filter(|_| has_guards).and_then(|stem| stem.to_str()).unwrap_or("");
        let prefixes =
            stem.rmatch_indices(['.', '_', '-']).map(|(at, _)| format!("{}.hyb", &stem[..at]));
        let names = mentioned.map(String::from).chain(prefixes).take(MAX_NEIGHBOURS);
        let mut candidates =
            names.filter_map(|name| self.source(&without_dots(&path.parent()?.join(name))));
        Analysis::of_logic(
            source,
            &candidates.find(|other| Purpose::of(other) == Purpose::Model)?,
            self,
        )
    }
}
