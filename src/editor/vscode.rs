//! The files of a VS Code extension that holds the grammar and starts the language server.

use serde_json::json;

use super::{GrammarFormat, grammar};

/// The file that marks a folder as this extension's.
pub(crate) const VSCODE_GRAMMAR: &str = "./hyb.tmLanguage.json";

/// Each file's path in the extension's folder, with its text.
pub fn vscode_extension() -> Vec<(&'static str, String)> {
    let manifest = json!({
        "name": "hyb",
        "displayName": "hyb",
        "description": "Highlighting, diagnostics, navigation and formatting for .hyb models",
        "version": env!("CARGO_PKG_VERSION"),
        "publisher": "hybc",
        "license": env!("CARGO_PKG_LICENSE"),
        "engines": { "vscode": "^1.82.0" },
        "categories": ["Programming Languages", "Formatters"],
        "activationEvents": ["onLanguage:hyb"],
        "main": "./extension.js",
        "contributes": {
            "languages": [{
                "id": "hyb",
                "extensions": [".hyb"],
                "configuration": "./language-configuration.json",
            }],
            "grammars": [{ "language": "hyb", "scopeName": "source.hyb", "path": VSCODE_GRAMMAR }],
            "configuration": {
                "title": "hyb",
                "properties": {
                    "hyb.executable": {
                        "type": "string",
                        "default": "hybc",
                        "scope": "machine",
                        "description": "The path of hybc, if it is not on the PATH.",
                    },
                },
            },
        },
        "scripts": { "package": "vsce package --allow-missing-repository --out hyb.vsix" },
        "dependencies": { "vscode-languageclient": "9.0.1" },
        "devDependencies": { "@vscode/vsce": "3.6.0" },
    });
    let brackets = [["{", "}"], ["[", "]"], ["(", ")"]];
    let language = json!({ "comments": { "lineComment": "#" }, "brackets": brackets, "autoClosingPairs": brackets });
    vec![
        (VSCODE_GRAMMAR, grammar(GrammarFormat::Textmate)),
        ("package.json", format!("{manifest:#}\n")),
        ("language-configuration.json", format!("{language:#}\n")),
        ("extension.js", include_str!("../../templates/vscode/extension.js").into()),
        ("README.md", include_str!("../../templates/vscode/README.md").into()),
        ("LICENSE", include_str!("../../LICENSE").into()),
        (".vscodeignore", "*.vsix\npackage-lock.json\n".into()),
    ]
}
