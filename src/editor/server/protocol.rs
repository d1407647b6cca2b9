//! Conversions to and from the protocol's URIs, and its positions, which count UTF-16 units.

use std::ops::Range;
use std::path::{Path, PathBuf};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde_json::{Value, json};

use super::messages::{Change, Position};
use crate::source::{Source, without_dots};

const ESCAPED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_').remove(b'~');

/// A document that is no file, such as `untitled:1`, has its URI for a path.
pub fn path_of(uri: &str) -> PathBuf {
    let Some((_, rest)) = uri.split_once(':').filter(|it| it.0.eq_ignore_ascii_case("file")) else {
        return uri.into();
    };
    // As in RFC 8089: no host and `localhost` are this machine, and any other host has a share.
    let named = rest.strip_prefix("//").unwrap_or(rest);
    let (host, local) = named.split_at(named.find('/').unwrap_or(0));
    let is_local = host.is_empty() || host.eq_ignore_ascii_case("localhost");
    let path = percent_decode_str(if is_local { local } else { rest }).decode_utf8_lossy();
    if let Some(share) = path.strip_prefix("//").filter(|_| cfg!(unix)) {
        return format!("//{}", without_dots(Path::new(share)).display()).into();
    }
    let has_drive = cfg!(windows) && path.get(2..3) == Some(":");
    without_dots(Path::new(if has_drive { &path[1..] } else { &path }))
}

pub fn uri_of(path: &Path) -> String {
    let path = path.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/");
    let slashes = if path.starts_with("//") { "//" } else { "///" };
    format!("file:{slashes}{}", utf8_percent_encode(path.trim_start_matches('/'), ESCAPED))
}

/// A position past the end of its line, or of the file, stands for that end.
pub fn offset_of(source: &Source, position: Position) -> usize {
    let (line, mut units) = (source.line_range(position.line), position.character);
    let mut offset = line.start;
    for c in source.text()[line].trim_end_matches('\n').chars() {
        let Some(left) = units.checked_sub(c.len_utf16()) else { break };
        (units, offset) = (left, offset + c.len_utf8());
    }
    offset
}

fn position_of(source: &Source, offset: usize) -> Value {
    let line = source.line_of(offset);
    let before = &source.text()[source.line_range(line).start..offset];
    let units = if before.is_ascii() { before.len() } else { before.encode_utf16().count() };
    json!({ "line": line, "character": units })
}

pub fn range_of(source: &Source, range: Range<usize>) -> Value {
    json!({ "start": position_of(source, range.start), "end": position_of(source, range.end) })
}

/// The text after a change, which replaces either all of it or a range.
pub fn changed(source: &Source, change: Change) -> String {
    let Some(range) = change.range else { return change.text };
    let (start, end) = (offset_of(source, range.start), offset_of(source, range.end));
    [&source.text()[..start], &change.text, &source.text()[end.max(start)..]].concat()
}
