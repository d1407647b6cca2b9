//! Source text, and access to imported files.

use std::io;
use std::ops::Range;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

/// The text of one file, with its name. Cheap to clone.
#[derive(Clone, Debug)]
pub struct Source {
    name: Arc<str>,
    text: Arc<str>,
    line_starts: Arc<[usize]>,
    has_windows_line_ends: bool,
}

impl Source {
    /// `name` is the file's path: messages show it, and imports are relative to it.
    pub fn new(name: impl AsRef<str>, text: impl AsRef<str>) -> Source {
        let text = text.as_ref().trim_start_matches('\u{feff}');
        let has_windows_line_ends = text.contains("\r\n");
        let text: Arc<str> = match text.contains('\r') {
            true => text.replace("\r\n", "\n").replace('\r', "\n").into(),
            false => text.into(),
        };
        let after_breaks = text.match_indices('\n').map(|(at, _)| at + 1);
        let line_starts = std::iter::once(0).chain(after_breaks).collect();
        Source { name: name.as_ref().into(), text, line_starts, has_windows_line_ends }
    }

    /// The name it was given.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The text, with `\n` for every line end.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// A new version of its text, with the line ends that it was saved with.
    pub(crate) fn with_own_line_ends(&self, text: &str) -> String {
        if self.has_windows_line_ends { text.replace('\n', "\r\n") } else { text.into() }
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

/// Where `use "file.hyb"` gets its files: the library's only way to the outside.
pub trait Files {
    /// The bytes of a file. Anything past [`MAX_FILE_BYTES`] plus one may be left out.
    ///
    /// [`MAX_FILE_BYTES`]: crate::limits::MAX_FILE_BYTES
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
