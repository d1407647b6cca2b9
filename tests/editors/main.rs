//! The formatter, the language server and the syntax definitions, through the `hybc` binary.
//!
//! The ignored tests need Node.js, Vim or Neovim; `.ci/editors` runs them.

mod client;
mod commands;
mod formatter;
mod highlighting;
mod neovim;
mod protocol;
mod server;

use std::path::{Path, PathBuf};
use std::process::Command;

fn hybc() -> Command {
    Command::new(env!("CARGO_BIN_EXE_hybc"))
}

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The standard output of a command that must succeed.
fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// The examples and the standard library, with their texts.
fn shipped_files() -> Vec<(PathBuf, String)> {
    let entries = ["examples", "stdlib"]
        .into_iter()
        .flat_map(|folder| root().join(folder).read_dir().unwrap());
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "hyb"));
    paths.sort();
    paths.into_iter().map(|path| (path.clone(), std::fs::read_to_string(path).unwrap())).collect()
}
