//! Support for editors: a formatter, syntax definitions and a language server.

mod format;
mod highlight;
mod server;
mod vscode;

pub use format::format;
pub use highlight::{GrammarFormat, grammar};
pub use server::{Workspace, serve};
pub(crate) use vscode::VSCODE_GRAMMAR;
pub use vscode::vscode_extension;
