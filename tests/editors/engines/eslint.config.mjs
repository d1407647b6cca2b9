// The lint rules for the scripts here and for the VS Code extension.
import js from "@eslint/js";

/** @type {import("eslint").Linter.Config[]} */
export default [
  js.configs.recommended,
  { languageOptions: { globals: { console: "readonly", process: "readonly" } } },
  { files: ["**/*.js"], languageOptions: { sourceType: "commonjs" } },
];
