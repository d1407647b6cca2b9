//! Where results and diagnostics go, and which exit code follows.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use serde::Serialize;

use super::files::Disk;
use crate::check::Sketch;
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::model::{Logic, Model};
use crate::output::json;

#[derive(Clone, Copy, PartialEq)]
pub enum Status {
    Good,
    /// The input is fine, but the answer is unwelcome.
    BadNews,
}

impl Status {
    pub fn good_if(is_good: bool) -> Status {
        if is_good { Status::Good } else { Status::BadNews }
    }
}

pub enum Failure {
    /// A file is wrong, or cannot be read or written.
    Input(Diagnostics),
    /// The command line is wrong.
    Usage(Diagnostics),
}

impl Failure {
    pub fn usage(message: impl Into<String>) -> Failure {
        Failure::Usage(Diagnostic::error("bad-option", message).into())
    }
}

impl From<Diagnostics> for Failure {
    fn from(diagnostics: Diagnostics) -> Failure {
        match diagnostics.iter().any(|diagnostic| diagnostic.code == "bad-option") {
            true => Failure::Usage(diagnostics),
            false => Failure::Input(diagnostics),
        }
    }
}

impl From<Diagnostic> for Failure {
    fn from(diagnostic: Diagnostic) -> Failure {
        Diagnostics::from(diagnostic).into()
    }
}

/// What a host program gets instead of any printing.
#[derive(Default)]
pub struct Capture {
    pub json: Vec<u8>,
    pub text: String,
    pub interrupt: Arc<AtomicBool>,
}

pub struct Console {
    pub is_json: bool,
    /// Those of the command line.
    pub arguments: Vec<String>,
    pub capture: Option<Capture>,
    pub files: Disk,
    /// What a JSON result will carry.
    diagnostics: Diagnostics,
    has_printed: bool,
}

impl Console {
    pub fn new(is_json: bool, arguments: Vec<String>) -> Console {
        Console {
            is_json,
            arguments,
            capture: None,
            files: Disk::default(),
            diagnostics: Diagnostics::default(),
            has_printed: false,
        }
    }

    /// Shows diagnostics now, and keeps them for a JSON result.
    pub fn note(&mut self, diagnostics: impl Into<Diagnostics>) {
        let diagnostics = diagnostics.into();
        let colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
        self.explain(&diagnostics.render(colour));
        self.diagnostics.extend(diagnostics);
    }

    /// Shows text beside the diagnostics, which no result keeps.
    pub fn explain(&self, text: &str) {
        if self.capture.is_none() {
            // There is nowhere left to report a failure to write here.
            let _ = io::stderr().write_all(text.as_bytes());
        }
    }

    /// The flag that asks for the result so far.
    pub fn interrupt(&self) -> Arc<AtomicBool> {
        self.capture.as_ref().map_or_else(super::progress::on_interrupt, |it| it.interrupt.clone())
    }

    /// All that has been noted so far.
    pub fn notes(&self) -> &Diagnostics {
        &self.diagnostics
    }

    pub fn load_logic(
        &mut self,
        model: &Model,
        path: Option<&Path>,
    ) -> Result<Option<Logic>, Failure> {
        let Some(path) = path else { return Ok(None) };
        let (logic, warnings) = model.compile_logic(&self.files.source(path)?, &self.files)?;
        self.note(warnings);
        Ok(Some(logic))
    }

    /// The same for one that may have blanks.
    pub fn load_sketch(&mut self, model: &Model, path: &Path) -> Result<Sketch, Failure> {
        let (sketch, warnings) = Sketch::new(model, &self.files.source(path)?, &self.files)?;
        self.note(warnings);
        Ok(sketch)
    }

    /// Prints a command's result: `fields` as JSON, or else `text`.
    pub fn result(
        &mut self,
        fields: &impl Serialize,
        text: impl FnOnce() -> String,
    ) -> Result<(), Failure> {
        self.has_printed = true;
        if let Some(capture) = &mut self.capture {
            capture.text = text();
            return check_stdout(json::write(&mut capture.json, fields, &self.diagnostics));
        } else if !self.is_json {
            return print(&text());
        }
        let mut out = BufWriter::new(io::stdout().lock());
        let written = json::write(&mut out, fields, &self.diagnostics).and_then(|()| out.flush());
        check_stdout(written)
    }

    /// Returns the exit code.
    pub fn finish(&mut self, result: Result<Status, Failure>) -> u8 {
        match result {
            Ok(Status::Good) => 0,
            Ok(Status::BadNews) => 3,
            Err(Failure::Usage(diagnostics)) => {
                self.note(diagnostics);
                2
            }
            Err(Failure::Input(diagnostics)) => {
                self.note(diagnostics);
                if !self.has_printed {
                    let _ = self.result(&serde_json::json!({}), String::new);
                }
                1
            }
        }
    }
}

/// Writes to standard output.
pub fn print(text: &str) -> Result<(), Failure> {
    let mut out = io::stdout().lock();
    check_stdout(out.write_all(text.as_bytes()).and_then(|()| out.flush()))
}

/// A reader that has had enough, such as `head`, is no error.
pub fn check_stdout(result: io::Result<()>) -> Result<(), Failure> {
    match result {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Diagnostic::error(
            "cannot-write",
            format!("cannot write to standard output: {error}"),
        )
        .into()),
        _ => Ok(()),
    }
}
