//! Compiler, simulator and switching-logic synthesizer for systems that switch between modes.

mod check;
mod diagnostic;
mod ir;
mod limits;
mod model;
mod source;
mod syntax;

pub use check::{CompileOptions, compile};
pub use diagnostic::{Diagnostic, Diagnostics, Severity};
pub use limits::MAX_FILE_BYTES;
pub use model::{Logic, Model};
pub use source::{Files, Source};
