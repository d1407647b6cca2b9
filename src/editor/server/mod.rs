//! The language server: its loop, and the publishing of diagnostics.
//!
//! Checking takes well under a millisecond, so each request analyses its file afresh and nothing
//! can go stale.

mod complete;
mod documents;
mod messages;
mod navigate;
mod outline;
mod protocol;
mod rename;

use std::io::{self, BufRead, Write};
use std::path::{Path, PathBuf};

use lsp_server::{ErrorCode, Message, Notification, Request, Response};
use serde::Deserialize;
use serde_json::{Value, json};

use self::documents::Documents;
use self::messages::{Client, Params};
use crate::diagnostic::{Diagnostic, Severity};
use crate::source::{Files, Source};

/// The files that the language server can reach, beyond those that the editor sends.
pub trait Workspace: Files {
    /// The `.hyb` files in a folder, which may be the model of a logic file or import a library.
    fn list(&self, folder: &Path) -> Vec<PathBuf>;

    /// Stores a module of the standard library where the editor can open it.
    fn store(&self, name: &str, text: &str) -> io::Result<PathBuf>;
}

/// Speaks the Language Server Protocol until told to exit. Returns whether it was shut down first.
pub fn serve(
    mut input: impl BufRead,
    mut output: impl Write,
    workspace: &dyn Workspace,
) -> io::Result<bool> {
    let mut documents = Documents::new(workspace);
    let (mut client, mut is_shut_down) = (None, false);
    while let Some(message) = messages::read(&mut input)? {
        let message = match message {
            Ok(message) => message,
            Err((code, message)) => {
                let error = json!({ "code": code as i32, "message": message });
                let body = json!({ "jsonrpc": "2.0", "id": null, "error": error }).to_string();
                write!(output, "Content-Length: {}\r\n\r\n{body}", body.len())?;
                output.flush()?;
                continue;
            }
        };
        match message {
            Message::Request(request) => {
                if request.method == "initialize" {
                    client = Some(Client::of(&request.params));
                }
                let answer = match client {
                    _ if is_shut_down => {
                        Err((ErrorCode::InvalidRequest, "the server is shut down".into()))
                    }
                    None => {
                        Err((ErrorCode::ServerNotInitialized, "`initialize` comes first".into()))
                    }
                    Some(client) => answer(&documents, client, &request),
                };
                is_shut_down |= request.method == "shutdown" && client.is_some();
                let response = match answer {
                    Ok(result) => Response::new_ok(request.id, result),
                    Err((code, message)) => Response::new_err(request.id, code as i32, message),
                };
                Message::from(response).write(&mut output)?;
            }
            Message::Notification(notification) if notification.method == "exit" => break,
            Message::Notification(_) if client.is_none() => {}
            Message::Notification(notification) => {
                for params in take_note(&mut documents, &notification).unwrap_or_default() {
                    let method = "textDocument/publishDiagnostics".into();
                    Message::from(Notification::new(method, params)).write(&mut output)?;
                }
            }
            Message::Response(_) => {}
        }
    }
    Ok(is_shut_down)
}

fn capabilities() -> Value {
    const WHOLE_TEXT: u8 = 1;
    json!({
        "capabilities": {
            "positionEncoding": "utf-16",
            "textDocumentSync": { "openClose": true, "change": WHOLE_TEXT, "save": true },
            "hoverProvider": true,
            "definitionProvider": true,
            "referencesProvider": true,
            "completionProvider": { "triggerCharacters": ["["] },
            "documentSymbolProvider": true,
            "renameProvider": true,
            "documentFormattingProvider": true,
        },
        "serverInfo": { "name": "hybc", "version": env!("CARGO_PKG_VERSION") },
    })
}

fn answer(
    documents: &Documents,
    client: Client,
    request: &Request,
) -> Result<Value, (ErrorCode, String)> {
    let parsed = Params::deserialize(&request.params);
    let params = || parsed.as_ref().map_err(|error| (ErrorCode::InvalidParams, error.to_string()));
    let invalid = |what: &str| (ErrorCode::InvalidParams, format!("the request lacks {what}"));
    let source = || {
        documents
            .source(&protocol::path_of(&params()?.text_document.uri))
            .ok_or_else(|| invalid("a readable document"))
    };
    let cursor = || {
        let source = source()?;
        let offset =
            protocol::offset_of(&source, params()?.position.ok_or_else(|| invalid("a position"))?);
        Ok((documents.analyse(&source).analysis, offset))
    };
    Ok(match &*request.method {
        "initialize" => capabilities(),
        "shutdown" => Value::Null,
        "textDocument/hover" => {
            cursor().map(|(analysis, at)| navigate::hover(&analysis, at))?.into()
        }
        "textDocument/definition" => {
            cursor().map(|(analysis, at)| navigate::definition(documents, &analysis, at))?.into()
        }
        "textDocument/completion" => {
            cursor().map(|(analysis, at)| complete::complete(&analysis, at))?.into()
        }
        "textDocument/documentSymbol" if client.nests_symbols => {
            outline::outline(&source()?).into()
        }
        "textDocument/documentSymbol" => {
            outline::flattened(&outline::outline(&source()?), &params()?.text_document.uri, None)
                .into()
        }
        "textDocument/formatting" => formatting(&source()?).into(),
        "textDocument/references" => {
            let (analysis, at) = cursor()?;
            rename::references(
                documents,
                analysis,
                at,
                params()?.context.as_ref().and_then(|it| it.include_declaration) != Some(false),
            )
            .into()
        }
        "textDocument/rename" => {
            let (analysis, at) = cursor()?;
            let name = params()?.new_name.as_ref().ok_or_else(|| invalid("a new name"))?;
            rename::rename(documents, analysis, at, name)
                .map_err(|reason| (ErrorCode::RequestFailed, reason))?
        }
        other => return Err((ErrorCode::MethodNotFound, format!("`{other}` is not supported"))),
    })
}

fn formatting(source: &Source) -> Option<Vec<Value>> {
    let formatted = super::format(source).ok()?;
    let edit = json!({ "range": protocol::range_of(source, 0..source.text().len()), "newText": formatted });
    Some(if formatted == source.text() { Vec::new() } else { vec![edit] })
}

/// Applies a change, and returns the diagnostics to publish: those of every open file, since any
/// of them may import the one that changed.
fn take_note(documents: &mut Documents, notification: &Notification) -> Option<Vec<Value>> {
    let (params, mut published) = (Params::deserialize(&notification.params).ok(), Vec::new());
    match &*notification.method {
        "textDocument/didOpen" => {
            let document = params?.text_document;
            documents.open(&document.uri, &document.text?, document.version);
        }
        "textDocument/didChange" => {
            let Params { text_document: document, content_changes, .. } = params?;
            for change in content_changes {
                let text = protocol::changed(
                    &documents.source(&protocol::path_of(&document.uri))?,
                    change,
                );
                documents.open(&document.uri, &text, document.version);
            }
        }
        "textDocument/didClose" => {
            let uri = params?.text_document.uri;
            documents.close(&uri);
            published.push(json!({ "uri": uri, "diagnostics": [] }));
        }
        "textDocument/didSave" | "workspace/didChangeWatchedFiles" => {}
        _ => return None,
    }
    for open in documents.all_open() {
        let diagnostics = documents.diagnostics(&open.source);
        let list: Vec<_> = diagnostics
            .iter()
            .map(|found| published_form(documents, &open.source, found))
            .collect();
        published.push(json!({ "uri": open.uri, "version": open.version, "diagnostics": list }));
    }
    Some(published)
}

fn published_form(documents: &Documents, source: &Source, diagnostic: &Diagnostic) -> Value {
    let here = diagnostic.labels.iter().position(|label| label.source.name() == source.name());
    let mut message = match (here, diagnostic.location()) {
        (None, Some((file, line, _))) => format!("in {file}:{line}: {}", diagnostic.message),
        _ => diagnostic.message.clone(),
    };
    diagnostic.hints.iter().for_each(|hint| message += &format!("\nhint: {hint}"));
    let explaining = diagnostic
        .labels
        .iter()
        .enumerate()
        .filter(|(i, label)| Some(*i) != here || !label.text.is_empty());
    let related = explaining.filter_map(|(_, label)| {
        let text = if label.text.is_empty() { "here" } else { &label.text };
        Some(json!({ "location": documents.location(&label.source, label.range.clone())?, "message": text }))
    });
    // A mistake in another file is shown on the first import.
    let first_import = || {
        let (file, _) = crate::syntax::parse(source, 0);
        let import = file
            .declarations
            .iter()
            .find(|d| &*d.keyword.text == "use" && !diagnostic.labels.is_empty());
        import.map_or(0..0, |import| import.span.range())
    };
    json!({
        "range": protocol::range_of(source, here.map_or_else(first_import, |i| diagnostic.labels[i].range.clone())),
        "severity": if diagnostic.severity == Severity::Error { 1 } else { 2 },
        "code": diagnostic.code,
        "source": "hybc",
        "message": message,
        "relatedInformation": related.collect::<Vec<_>>(),
    })
}
