//! Source text, decoded from whatever an editor saved, and access to imported files.

use std::io;
use std::ops::Range;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::limits::MAX_FILE_BYTES;

/// The text of one file, with its name. Cheap to clone.
#[derive(Clone, Debug)]
pub struct Source {
    name: Arc<str>,
    text: Arc<str>,
    line_starts: Arc<[usize]>,
}

impl Source {
    /// `name` is the file's path: messages show it, and imports are relative to it.
    pub fn new(name: impl AsRef<str>, text: impl AsRef<str>) -> Source {
        let text = text.as_ref().trim_start_matches('\u{feff}');
        let text: Arc<str> = match text.contains('\r') {
            true => text.replace("\r\n", "\n").replace('\r', "\n").into(),
            false => text.into(),
        };
        let after_breaks = text.match_indices('\n').map(|(at, _)| at + 1);
        let line_starts = std::iter::once(0).chain(after_breaks).collect();
        Source { name: name.as_ref().into(), text, line_starts }
    }

    /// Reads UTF-8, UTF-16 or Windows-1252, with or without a byte-order mark.
    pub fn decode(name: impl AsRef<str>, bytes: impl AsRef<[u8]>) -> Result<Source, Diagnostics> {
        let (name, bytes) = (name.as_ref(), bytes.as_ref());
        if bytes.len() > MAX_FILE_BYTES {
            return Err(too_large(name).into());
        }
        let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (guess(bytes), 0));
        match encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]) {
            Some(text) if !text.contains('\0') => Ok(Source::new(name, text)),
            _ => Err(Diagnostic::error("not-text", format!("`{name}` is not readable text"))
                .hint("save it as plain text, in UTF-8")
                .into()),
        }
    }

    /// The name it was given.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The text, with `\n` for every line end.
    pub fn text(&self) -> &str {
        &self.text
    }

    pub(crate) fn shared_name(&self) -> Arc<str> {
        self.name.clone()
    }

    /// The line that holds a byte offset, counted from 0.
    pub(crate) fn line_of(&self, offset: usize) -> usize {
        self.line_starts.partition_point(|&start| start <= offset) - 1
    }

    /// The bytes of a line, its end included; empty past the last line.
    pub(crate) fn line_range(&self, line: usize) -> Range<usize> {
        let start_of = |line| self.line_starts.get(line).copied().unwrap_or(self.text.len());
        start_of(line)..start_of(line.saturating_add(1))
    }

    /// The line and column of a byte offset, both counted from 1.
    pub(crate) fn position(&self, offset: usize) -> (usize, usize) {
        let line = self.line_of(offset);
        (line + 1, self.text[self.line_starts[line]..offset].chars().count() + 1)
    }

    /// A piece of the text on one line, without comments, and shortened if long.
    pub(crate) fn excerpt(&self, range: Range<usize>) -> String {
        const LONGEST: usize = 72;
        // Bounded, so that the excerpts of all parts of a long expression take linear time.
        let end = self.text.floor_char_boundary(range.end.min(range.start + 8 * LONGEST));
        let code = self.text[range.start..end].lines().flat_map(|line| line.split('#').next());
        let mut excerpt = String::new();
        for word in code.flat_map(str::split_whitespace) {
            excerpt.push_str(if excerpt.is_empty() { "" } else { " " });
            excerpt.push_str(word);
        }
        if excerpt.len() > LONGEST || end < range.end {
            excerpt.truncate(excerpt.floor_char_boundary(LONGEST));
            excerpt.push_str("...");
        }
        excerpt
    }
}

pub(crate) fn too_large(name: &str) -> Diagnostic {
    let message = format!("`{name}` is larger than the limit of {} MiB", MAX_FILE_BYTES >> 20);
    Diagnostic::error("limit", message).hint("check that this is the file you meant")
}

/// A model is mostly ASCII, which in UTF-16 has a zero in every other byte.
fn guess(bytes: &[u8]) -> &'static Encoding {
    let zeros_from = |first| bytes.iter().skip(first).step_by(2).filter(|&&b| b == 0).count();
    if zeros_from(1) > bytes.len() / 8 {
        UTF_16LE
    } else if zeros_from(0) > bytes.len() / 8 {
        UTF_16BE
    } else if std::str::from_utf8(bytes).is_ok() {
        UTF_8
    } else {
        WINDOWS_1252
    }
}

/// Where `use "file.hyb"` gets its files: the library's only way to the outside.
pub trait Files {
    /// The bytes of a file. Anything past [`MAX_FILE_BYTES`] plus one may be left out.
    fn read(&self, path: &Path) -> io::Result<Vec<u8>>;

    /// A path that is equal for any two spellings of one file. By default `.` and `..` are
    /// resolved without following links.
    fn identity(&self, path: &Path) -> PathBuf {
        without_dots(path)
    }
}

pub(crate) fn without_dots(path: &Path) -> PathBuf {
    let mut plain = PathBuf::new();
    for component in path.components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir if plain.file_name().is_some() => _ = plain.pop(),
            other => plain.push(other),
        }
    }
    plain
}

/// For text that comes from no file, and so can import only `std`.
pub(crate) struct NoFiles;

impl Files for NoFiles {
    fn read(&self, _: &Path) -> io::Result<Vec<u8>> {
        Err(io::Error::other("only `std` can be imported here"))
    }
}
