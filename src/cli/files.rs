//! Reading inputs, and writing outputs so that nothing is ever lost.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use super::console::{Failure, check_stdout};
use super::draft::{Destination, Draft};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::limits::MAX_FILE_BYTES;
use crate::source::{Files, Source};
use crate::syntax::{self, DeclarationKind};

/// The file system, with a memory of what was read, so that no input is overwritten.
#[derive(Default)]
pub struct Disk {
    inputs: Mutex<Vec<PathBuf>>,
    /// What a host program has given in place of these files.
    pub stand_ins: Vec<(PathBuf, Vec<u8>)>,
}

/// One byte more than the limit is enough for the decoder to refuse the file.
fn read_bounded(reader: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    reader.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

impl Files for Disk {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        self.read_up_to(path, MAX_FILE_BYTES as u64 + 1)
    }

    fn identity(&self, path: &Path) -> PathBuf {
        fs::canonicalize(path).unwrap_or_else(|_| path.into())
    }
}

pub fn is_standard_stream(path: &Path) -> bool {
    path == Path::new("-")
}

impl Disk {
    /// For an input that may be far larger than a model. It is cut off at `most` bytes.
    pub fn read_up_to(&self, path: &Path, most: u64) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        match self.stand_ins.iter().find(|it| it.0 == path) {
            Some(given) => given.1.take(most).read_to_end(&mut bytes)?,
            None => File::open(path)?.take(most).read_to_end(&mut bytes)?,
        };
        self.inputs.lock().unwrap_or_else(PoisonError::into_inner).extend(fs::canonicalize(path));
        Ok(bytes)
    }

    /// Reads and decodes a file; `-` is standard input.
    pub fn source(&self, path: &Path) -> Result<Source, Diagnostics> {
        self.bytes(path).and_then(|(name, bytes)| Source::decode(name, bytes))
    }

    /// A file's name for messages, and what it holds.
    pub fn bytes(&self, path: &Path) -> Result<(String, Vec<u8>), Diagnostics> {
        let (name, bytes) = match is_standard_stream(path) {
            true => ("<stdin>".into(), read_bounded(io::stdin())),
            false => (path.display().to_string(), self.read(path)),
        };
        let bytes = bytes.map_err(|error| {
            Diagnostic::error("cannot-read", format!("cannot read {name}: {error}"))
        })?;
        Ok((name, bytes))
    }

    /// The same for a log, which is refused unread if it has more than `most` bytes.
    pub fn log(&self, path: &Path, most: u64) -> Result<(String, Vec<u8>), Diagnostic> {
        let name =
            if is_standard_stream(path) { "<stdin>".into() } else { path.display().to_string() };
        let mut bytes = Vec::new();
        let is_too_large = fs::metadata(path).is_ok_and(|it| it.len() > most);
        let read = match path {
            _ if is_too_large => Ok(()),
            _ if is_standard_stream(path) => {
                io::stdin().take(most + 1).read_to_end(&mut bytes).map(drop)
            }
            _ => self.read_up_to(path, most + 1).map(|read| bytes = read),
        };
        read.map_err(|error| {
            Diagnostic::error("cannot-read", format!("cannot read {name}: {error}"))
        })?;
        if is_too_large || bytes.len() as u64 > most {
            let message = format!("{name} is larger than the limit of {} MiB", most >> 20);
            return Err(Diagnostic::error("limit", message)
                .hint("keep only the columns and the span that you need"));
        }
        Ok((name, bytes))
    }

    /// Opens a file for a result, refusing one that was read or that is written in this language. Call
    /// it before any long work. `-` is standard output.
    pub fn create(&self, path: &Path) -> Result<Output, Failure> {
        self.create_over(path, None)
    }

    /// The same for a logic, which may take the place of an earlier one.
    pub fn create_logic(&self, path: &Path) -> Result<Output, Failure> {
        self.create_over(path, Some(Writing::Logic))
    }

    fn create_over(&self, path: &Path, replaceable: Option<Writing>) -> Result<Output, Failure> {
        let target = self.identity(path);
        let was_read = self.inputs.lock().unwrap_or_else(PoisonError::into_inner).contains(&target);
        let what = match Writing::of(&target).filter(|&it| Some(it) != replaceable) {
            _ if is_standard_stream(path) || !target.is_file() => None,
            _ if was_read => Some("an input of this command"),
            held => held.map(Writing::noun),
        };
        let Some(what) = what else { return Output::replace(path) };
        let message = format!("{} is {what}, so it is not overwritten", path.display());
        Err(Diagnostic::error("would-overwrite", message).hint("choose another file name").into())
    }
}

/// What a file in this language holds. Its syntax decides, since a model with a mistake in it is still
/// somebody's work.
#[derive(Clone, Copy, PartialEq)]
enum Writing {
    Model,
    Library,
    Logic,
}

impl Writing {
    /// `None` for any other file, and for one with nothing in it.
    fn of(path: &Path) -> Option<Writing> {
        // Reading a pipe or a device could wait for ever.
        let source = path.is_file().then(|| Disk::default().source(path).ok())??;
        let (file, _) = syntax::parse(&source, 0);
        let is_named_so = path.extension().is_some_and(|it| it.eq_ignore_ascii_case("hyb"));
        let mut pending = Vec::from_iter(&file.declarations);
        let mut words = BTreeSet::new();
        while let Some(declaration) = pending.pop() {
            match &declaration.kind {
                DeclarationKind::For(_, inside) => pending.extend(inside),
                _ => _ = words.insert(&*declaration.keyword.text),
            }
        }
        let has_only = |allowed: &[&str]| words.iter().all(|word| allowed.contains(word));
        match () {
            _ if source.text().trim().is_empty() => None,
            _ if !is_named_so && (file.is_damaged || words.is_empty()) => None,
            // A logic that never switches is only a comment.
            _ if words.is_empty() && !file.is_damaged => Some(Writing::Logic),
            _ if words.contains("switch") && has_only(&["switch", "let", "use"]) => {
                Some(Writing::Logic)
            }
            _ if has_only(&["param", "let", "fn", "use"]) && !words.is_empty() => {
                Some(Writing::Library)
            }
            _ => Some(Writing::Model),
        }
    }

    fn noun(self) -> &'static str {
        match self {
            Writing::Model => "a model",
            Writing::Library => "a library of definitions",
            Writing::Logic => "a logic file",
        }
    }
}

/// A file that takes its name only once it is complete.
pub struct Output {
    pub writer: BufWriter<Box<dyn Write>>,
    path: PathBuf,
    /// Nothing for a stream or a device.
    draft: Option<Draft>,
}

impl Output {
    /// Opens `path` with no regard for what it holds.
    pub fn replace(path: &Path) -> Result<Output, Failure> {
        let open = || -> io::Result<(Box<dyn Write>, _)> {
            if is_standard_stream(path) {
                return Ok((Box::new(io::stdout()), None));
            }
            match Destination::open(path)? {
                Destination::Stream(stream) => Ok((Box::new(stream), None)),
                Destination::File(target) => {
                    let draft = Draft::of(target)?;
                    Ok((Box::new(draft.file.try_clone()?), Some(draft)))
                }
            }
        };
        let (writer, draft) = open().map_err(|error| cannot_write(path, &error))?;
        Ok(Output { writer: BufWriter::new(writer), path: path.into(), draft })
    }

    /// Puts the file in place, unless `written` says that writing failed.
    pub fn commit(mut self, written: io::Result<()>) -> Result<(), Failure> {
        let flushed = written.and_then(|()| self.writer.flush());
        if is_standard_stream(&self.path) {
            return check_stdout(flushed);
        }
        drop(self.writer);

        flushed
            .and_then(|()| self.draft.map_or(Ok(()), Draft::publish))
            .map_err(|error| cannot_write(&self.path, &error))
    }

    pub fn write(mut self, text: &str) -> Result<(), Failure> {
        let written = self.writer.write_all(text.as_bytes());
        self.commit(written)
    }
}

pub fn cannot_write(path: &Path, error: &io::Error) -> Failure {
    Diagnostic::error("cannot-write", format!("cannot write {}: {error}", path.display())).into()
}
