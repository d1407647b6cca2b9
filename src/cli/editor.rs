//! The commands for editors and shells: `fmt`, `lsp`, `grammar`, `vscode` and `completions`.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

use clap::{CommandFactory, Subcommand};
use serde_json::json;

use super::console::{Console, Failure, Status};
use super::files::{Disk, Output, cannot_write, is_standard_stream};
use crate::decode::guess_warning;
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::editor::{self, GrammarFormat, Workspace};
use crate::source::{Files, Source};

#[derive(Subcommand)]
pub enum EditorCommand {
    /// Give .hyb files the standard layout
    Fmt {
        /// Files, folders to search, or - to filter standard input
        #[arg(value_name = "PATH", required = true)]
        paths: Vec<PathBuf>,
        /// Change nothing, and fail if a file is not formatted
        #[arg(long)]
        check: bool,
    },
    /// Run the language server on standard input and output
    Lsp {
        /// Some editors pass this; there is no other channel
        #[arg(long, hide = true)]
        stdio: bool,
    },
    /// Print a syntax definition for an editor
    Grammar {
        /// The kind of definition
        #[arg(long, value_enum, default_value = "textmate")]
        format: GrammarFormat,
    },
    /// Write a VS Code extension, ready to package
    Vscode {
        /// A new or empty folder, or one that holds this extension
        folder: PathBuf,
    },
    /// Print a completion script for a shell
    Completions {
        /// The shell that will run it
        shell: clap_complete::Shell,
    },
}

impl EditorCommand {
    pub fn run(&self, console: &mut Console) -> Result<Status, Failure> {
        match self {
            EditorCommand::Fmt { paths, check } => format_all(paths, *check, console),
            EditorCommand::Lsp { .. } => serve(),
            EditorCommand::Grammar { format } => show(editor::grammar(*format), console),
            EditorCommand::Vscode { folder } => write_extension(folder, console),
            EditorCommand::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(*shell, &mut super::Cli::command(), "hybc", &mut script);
                show(String::from_utf8_lossy(&script).into_owned(), console)
            }
        }?;
        Ok(Status::Good)
    }
}

fn show(text: String, console: &mut Console) -> Result<(), Failure> {
    console.result(&json!({ "text": text }), || text)
}

fn format_all(paths: &[PathBuf], is_check: bool, console: &mut Console) -> Result<(), Failure> {
    let (mut errors, mut changed, mut filtered) = (Diagnostics::default(), Vec::new(), None);
    for path in paths.iter().flat_map(|path| files_under(path)) {
        let outcome = console.files.bytes(&path).and_then(|(name, saved)| {
            let source = Source::decode(name, &saved)?;
            Ok((editor::format(&source)?, source, saved))
        });
        let Ok((text, source, saved)) = outcome.map_err(|found| errors.extend(found)) else {
            continue;
        };
        let is_changed = text != source.text() || (path.is_file() && saved != text.as_bytes());
        if let Some(warning) = guess_warning(source.name(), &saved).filter(|_| !is_check) {
            console.note(warning);
        }
        if is_check && is_changed {
            let error =
                Diagnostic::error("unformatted", format!("{} is not formatted", source.name()));
            errors.push(error.hint("run `hybc fmt` on it"));
        } else if !is_check && is_standard_stream(&path) {
            filtered = Some(text);
        } else if is_changed {
            match Output::replace(&console.files.identity(&path))
                .and_then(|output| output.write(&text))
            {
                Ok(()) => changed.push(source.name().to_owned()),
                Err(Failure::Input(found) | Failure::Usage(found)) => errors.extend(found),
            }
        }
    }
    if errors.has_errors() {
        return Err(errors.into());
    }
    console
        .result(&json!({ "changed": changed, "text": filtered }), || filtered.unwrap_or_default())
}

/// The path itself, or for a folder the `.hyb` files in and below it. Hidden folders and links to
/// folders are left alone. A folder that cannot be listed is kept, so that reading it fails.
fn files_under(path: &Path) -> Vec<PathBuf> {
    let Ok(entries) = fs::read_dir(path) else { return vec![path.into()] };
    let mut found = Vec::new();
    for entry in entries.flatten() {
        let is_hidden = entry.file_name().as_encoded_bytes().starts_with(b".");
        if entry.file_type().is_ok_and(|kind| kind.is_dir()) && !is_hidden {
            found.extend(files_under(&entry.path()));
        } else if is_source_file(&entry.path()) {
            found.push(entry.path());
        }
    }
    found.sort();
    found
}

fn is_source_file(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "hyb") && path.is_file()
}

fn write_extension(folder: &Path, console: &mut Console) -> Result<(), Failure> {
    let is_occupied = fs::read_dir(folder).is_ok_and(|mut entries| entries.next().is_some());
    if is_occupied && !folder.join(editor::VSCODE_GRAMMAR).exists() {
        let message = format!("{} holds other files, so nothing is written", folder.display());
        return Err(Diagnostic::error("would-overwrite", message).hint("name a new folder").into());
    }
    fs::create_dir_all(folder).map_err(|error| cannot_write(folder, &error))?;
    for (name, text) in editor::vscode_extension() {
        Output::replace(&folder.join(name))?.write(&text)?;
    }
    let folder = folder.display().to_string();
    console.result(&json!({ "folder": folder }), || {
        format!(
            "Wrote the extension to {folder}. To install it, run there:\n\n  \
             npm install && npm run package && code --install-extension hyb.vsix\n"
        )
    })
}

fn serve() -> Result<(), Failure> {
    let cause = match editor::serve(io::stdin().lock(), io::stdout().lock(), &Folders) {
        Ok(true) => return Ok(()),
        Ok(false) => "the editor left without shutting the server down".into(),
        Err(error) => format!("the connection to the editor failed: {error}"),
    };
    Err(Diagnostic::error("lsp-connection", cause).into())
}

/// The disk, as the long-running server sees it: with no memory of what was read.
struct Folders;

impl Files for Folders {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        // A half-typed `use` may name a pipe or a device, which could block for good.
        if !fs::metadata(path)?.is_file() {
            return Err(io::Error::other("not a regular file"));
        }
        Disk::default().read(path)
    }

    fn identity(&self, path: &Path) -> PathBuf {
        Disk::default().identity(path)
    }
}

impl Workspace for Folders {
    fn list(&self, folder: &Path) -> Vec<PathBuf> {
        let entries = fs::read_dir(folder).into_iter().flatten().flatten();
        entries.map(|entry| entry.path()).filter(|path| is_source_file(path)).collect()
    }

    fn store(&self, name: &str, text: &str) -> io::Result<PathBuf> {
        let named =
            |variable| env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute());
        let cache = named("XDG_CACHE_HOME")
            .or_else(|| named("LOCALAPPDATA"))
            .or_else(|| Some(env::home_dir()?.join(".cache")));
        let folder = cache
            .ok_or(io::ErrorKind::NotFound)?
            .join(concat!("hybc/std-", env!("CARGO_PKG_VERSION")));
        let path = folder.join(name);
        if fs::read(&path).ok().as_deref() != Some(text.as_bytes()) {
            fs::create_dir_all(&folder)?;
            Output::replace(&path)
                .and_then(|output| output.write(text))
                .map_err(|_| io::ErrorKind::Other)?;
        }
        Ok(path)
    }
}
