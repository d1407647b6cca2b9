//! What the editor sends, as far as the server reads it.

use std::io::{self, BufRead, Read};

use lsp_server::{ErrorCode, Message};
use serde::Deserialize;

/// The next message, or why its body is none. Only a broken frame ends the conversation.
pub fn read(input: &mut impl BufRead) -> io::Result<Option<Result<Message, (ErrorCode, String)>>> {
    let (mut length, mut line) = (None, String::new());
    while line != "\r\n" {
        line.clear();
        if input.read_line(&mut line)? == 0 {
            return Ok(None);
        }
        if let Some((name, value)) = line.split_once(':')
            && name.eq_ignore_ascii_case("content-length")
        {
            length = value.trim().parse().ok();
        }
    }
    let length = length.ok_or_else(|| io::Error::other("a message has no Content-Length"))?;
    let mut body = Vec::new();
    if (input.take(length).read_to_end(&mut body)? as u64) < length {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    Ok(Some(serde_json::from_slice(&body).map_err(|error| {
        let code = if error.is_data() { ErrorCode::InvalidRequest } else { ErrorCode::ParseError };
        (code, error.to_string())
    })))
}

#[derive(Clone, Copy, Deserialize)]
pub struct Position {
    pub line: usize,
    pub character: usize,
}

#[derive(Deserialize)]
pub struct Range {
    pub start: Position,
    pub end: Position,
}

#[derive(Deserialize)]
pub struct Change {
    pub range: Option<Range>,
    pub text: String,
}

#[derive(Deserialize)]
pub struct Document {
    pub uri: String,
    pub version: Option<i64>,
    /// Only as it is opened.
    pub text: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Context {
    pub include_declaration: Option<bool>,
}

/// The parameters of any message about one document. Each method has only some of them.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Params {
    pub text_document: Document,
    pub position: Option<Position>,
    pub context: Option<Context>,
    pub new_name: Option<String>,
    #[serde(default)]
    pub content_changes: Vec<Change>,
}

/// What the editor said it can do.
#[derive(Clone, Copy)]
pub struct Client {
    pub nests_symbols: bool,
}

impl Client {
    pub fn of(initialize: &serde_json::Value) -> Client {
        let symbols = &initialize["capabilities"]["textDocument"]["documentSymbol"];
        Client { nests_symbols: symbols["hierarchicalDocumentSymbolSupport"] == true }
    }
}
