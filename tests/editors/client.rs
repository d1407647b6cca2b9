//! A small LSP client that drives `hybc lsp` over real pipes.

use std::collections::HashMap;
use std::io::BufReader;
use std::process::{Child, ChildStdout, Stdio};

use lsp_server::{Message, Notification, Request};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::hybc;

pub struct Client {
    pub folder: TempDir,
    server: Child,
    replies: BufReader<ChildStdout>,
    texts: HashMap<String, String>,
    diagnostics: HashMap<String, Value>,
}

impl Client {
    /// Starts a server beside these files, in a folder whose name needs escaping.
    pub fn start(files: &[(&str, &str)]) -> Client {
        let folder = tempfile::Builder::new().prefix("é ").tempdir().unwrap();
        for (name, text) in files {
            std::fs::write(folder.path().join(name), text).unwrap();
        }
        let mut command = hybc();
        command.arg("lsp").env("XDG_CACHE_HOME", folder.path().join("cache"));
        let mut server = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let replies = BufReader::new(server.stdout.take().unwrap());
        let mut client =
            Client { folder, server, replies, texts: HashMap::new(), diagnostics: HashMap::new() };
        let started = client.request("initialize", json!({ "capabilities": { "textDocument": { "documentSymbol": { "hierarchicalDocumentSymbolSupport": true } } } })).unwrap();
        assert_eq!(started["capabilities"]["hoverProvider"], true);
        client.notify("initialized", json!({}));
        client
    }

    pub fn uri(&self, name: &str) -> String {
        let path = self.folder.path().join(name).display().to_string();
        if name.contains(':') {
            name.into()
        } else {
            format!("file://{}", path.replace(' ', "%20").replace('é', "%C3%A9"))
        }
    }

    fn send(&mut self, message: Message) {
        message.write(self.server.stdin.as_mut().unwrap()).unwrap();
    }

    pub fn notify(&mut self, method: &str, params: Value) {
        self.send(Notification::new(method.into(), params).into());
    }

    /// The result, or the message of the error.
    pub fn request(&mut self, method: &str, params: Value) -> Result<Value, String> {
        self.send(Request::new(1.into(), method.into(), params).into());
        loop {
            match Message::read(&mut self.replies).unwrap().expect("the server stopped") {
                Message::Response(response) => {
                    return response
                        .error
                        .map_or(Ok(response.result.unwrap_or_default()), |error| {
                            Err(error.message)
                        });
                }
                Message::Notification(Notification { params, .. }) => {
                    self.diagnostics.insert(
                        params["uri"].as_str().unwrap().into(),
                        params["diagnostics"].clone(),
                    );
                }
                Message::Request(request) => panic!("unexpected {request:?}"),
            }
        }
    }

    /// Opens a document, or replaces its text, without saving it.
    pub fn edit(&mut self, name: &str, text: &str) {
        let document =
            json!({ "uri": self.uri(name), "version": 1, "languageId": "hyb", "text": text });
        match self.texts.insert(name.into(), text.into()) {
            None => self.notify("textDocument/didOpen", json!({ "textDocument": document })),
            Some(_) => self.notify(
                "textDocument/didChange",
                json!({ "textDocument": document, "contentChanges": [{ "text": text }] }),
            ),
        }
    }

    pub fn diagnostics(&mut self, name: &str) -> Vec<Value> {
        // The answer to any request comes after all that was published before it.
        self.request("test/unknown", json!({})).unwrap_err();
        self.diagnostics[&self.uri(name)].as_array().unwrap().clone()
    }

    /// A request at the place that `|` marks in `context`, a piece of the document.
    pub fn at(
        &mut self,
        method: &str,
        name: &str,
        context: &str,
        mut params: Value,
    ) -> Result<Value, String> {
        let text = &self.texts[name];
        let before =
            &text[..text.find(&context.replace('|', "")).unwrap() + context.find('|').unwrap()];
        let character = before.rsplit('\n').next().unwrap().encode_utf16().count();
        params["position"] =
            json!({ "line": before.matches('\n').count(), "character": character });
        params["textDocument"] = json!({ "uri": self.uri(name) });
        self.request(&format!("textDocument/{method}"), params)
    }

    pub fn ask(&mut self, method: &str, name: &str, context: &str) -> Value {
        self.at(method, name, context, json!({})).unwrap()
    }

    pub fn exit_code(mut self) -> Option<i32> {
        self.notify("exit", Value::Null);
        self.server.wait().unwrap().code()
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        drop(self.server.stdin.take());
        _ = self.server.wait();
    }
}

/// The text after edits that come in the order of their places.
pub fn edited(text: &str, edits: &Value) -> String {
    let mut units: Vec<u16> = text.encode_utf16().collect();
    let offset = |position: &Value| {
        let lines = text.split_inclusive('\n').take(position["line"].as_u64().unwrap() as usize);
        lines.flat_map(str::encode_utf16).count() + position["character"].as_u64().unwrap() as usize
    };
    for edit in edits.as_array().unwrap().iter().rev() {
        let range = offset(&edit["range"]["start"])..offset(&edit["range"]["end"]);
        units.splice(range, edit["newText"].as_str().unwrap().encode_utf16());
    }
    String::from_utf16(&units).unwrap()
}
