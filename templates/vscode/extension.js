// Starts `hybc lsp` for .hyb files.
"use strict";

const vscode = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

/** @type {LanguageClient | undefined} */
let client;

/** @returns {Promise<void>} */
async function activate() {
  /** @type {string} */
  const command = vscode.workspace.getConfiguration("hyb").get("executable", "hybc");
  client = new LanguageClient(
    "hyb",
    "hyb",
    { command, args: ["lsp"] },
    {
      documentSelector: [{ language: "hyb" }],
      synchronize: { fileEvents: vscode.workspace.createFileSystemWatcher("**/*.hyb") },
    },
  );
  try {
    await client.start();
  } catch {
    client = undefined;
    void vscode.window.showErrorMessage(`Cannot start "${command} lsp". Check the setting hyb.executable.`);
  }
}

/** @returns {Promise<void> | undefined} */
function deactivate() {
  return client?.stop();
}

module.exports = { activate, deactivate };
