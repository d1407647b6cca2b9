//! Turns the bytes that an editor saved into source text, or says why it cannot.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::limits::MAX_FILE_BYTES;
use crate::source::Source;

impl Source {
    /// Reads UTF-8, UTF-16 or Windows-1252, with or without a byte-order mark.
    pub fn decode(name: impl AsRef<str>, bytes: impl AsRef<[u8]>) -> Result<Source, Diagnostics> {
        let (name, bytes) = (name.as_ref(), bytes.as_ref());
        if bytes.len() > MAX_FILE_BYTES {
            return Err(too_large(name).into());
        }
        Ok(Source::new(name, text(name, bytes)?))
    }
}

/// The same for any text, of any size.
pub(crate) fn text<'b>(name: &str, bytes: &'b [u8]) -> Result<Cow<'b, str>, Diagnostic> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (guess(bytes), 0));
    let text = match encoding == WINDOWS_1252 {
        true => Some(with_stray_bytes(bytes).into()),
        false => encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]),
    };
    text.filter(|text| !text.contains('\0')).ok_or_else(|| {
        Diagnostic::error("not-text", format!("`{name}` is not readable text"))
            .hint("save it as plain text, in UTF-8")
    })
}

/// Keeps what is UTF-8, since one pasted byte does not change what the rest of a file is.
fn with_stray_bytes(bytes: &[u8]) -> String {
    let decoded = |stray| WINDOWS_1252.decode_without_bom_handling(stray).0;
    bytes.utf8_chunks().flat_map(|chunk| [chunk.valid().into(), decoded(chunk.invalid())]).collect()
}

/// For when the text that was read from these bytes is saved.
pub(crate) fn guess_warning(name: &str, bytes: &[u8]) -> Option<Diagnostic> {
    let encoding =
        Encoding::for_bom(bytes).is_none().then(|| guess(bytes)).filter(|&it| it != UTF_8)?;
    let valid =
        &bytes[..std::str::from_utf8(bytes).map_or_else(|error| error.valid_up_to(), |_| 0)];
    let line = 1 + valid.iter().filter(|&&byte| byte == b'\n').count();
    let message = format!(
        "`{name}` is not UTF-8 at line {line}; such bytes were taken to be {}, and are written as UTF-8",
        encoding.name()
    );
    Some(Diagnostic::warning("guessed-encoding", message).hint("check its accents and symbols"))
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
