// Prints, as JSON, the innermost scope of each character of a file, by VS Code's own tokenizer.
// Usage: node textmate.mjs GRAMMAR FILE
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import oniguruma from "vscode-oniguruma";
import textmate from "vscode-textmate";

const [grammarPath, filePath] = process.argv.slice(2);
const wasmPath = createRequire(import.meta.url).resolve("vscode-oniguruma/release/onig.wasm");
await oniguruma.loadWASM(readFileSync(wasmPath));

const registry = new textmate.Registry({
  onigLib: Promise.resolve({
    createOnigScanner: (patterns) => new oniguruma.OnigScanner(patterns),
    createOnigString: (text) => new oniguruma.OnigString(text),
  }),
  loadGrammar: async () => textmate.parseRawGrammar(readFileSync(grammarPath, "utf8"), grammarPath),
});
const grammar = await registry.loadGrammar("source.hyb");
if (!grammar) {
  throw new Error("the grammar did not load");
}

let state = textmate.INITIAL;
/** @type {string[][]} */
const lines = [];
for (const line of readFileSync(filePath, "utf8").replace(/\n$/, "").split("\n")) {
  const { tokens, ruleStack } = grammar.tokenizeLine(line, state);
  state = ruleStack;
  lines.push(
    tokens.flatMap(({ startIndex, endIndex, scopes }) =>
      Array.from(line.slice(startIndex, endIndex), () => scopes[scopes.length - 1]),
    ),
  );
}
console.log(JSON.stringify(lines));
