//! The language as a user of the library sees it.

mod docs;
mod files;
mod fuzz;
mod limits;
mod messages;
mod simulation;

use std::io;
use std::path::{Path, PathBuf};

use hybc::{CompileOptions, Diagnostics, Files, Model, Source};

/// Files by path.
struct Memory<'a>(&'a [(&'a str, &'a [u8])]);

impl Files for Memory<'_> {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        let found = self.0.iter().find(|(name, _)| Path::new(name) == self.identity(path));
        found.map(|(_, bytes)| bytes.to_vec()).ok_or_else(|| io::Error::other("no such file"))
    }
}

fn compile(text: &str, files: &Memory) -> Result<(Model, Diagnostics), Diagnostics> {
    hybc::compile(&Source::new("model.hyb", text), &CompileOptions::default(), files)
}

fn reported<T>(result: Result<(T, Diagnostics), Diagnostics>) -> Diagnostics {
    result.map_or_else(|errors| errors, |(_, warnings)| warnings)
}

fn codes(diagnostics: &Diagnostics) -> String {
    diagnostics.iter().map(|diagnostic| diagnostic.code).collect::<Vec<_>>().join(" ")
}

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The files of a folder that have this extension, with their texts, in order of name.
fn texts(folder: &str, extension: &str) -> Vec<(PathBuf, String)> {
    let entries = std::fs::read_dir(root().join(folder)).unwrap();
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|found| found == extension));
    paths.sort();
    paths.into_iter().map(|path| (path.clone(), std::fs::read_to_string(path).unwrap())).collect()
}
