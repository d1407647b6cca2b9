//! Runs a command for a program that hosts hybc, such as the Python package. It prints nothing.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use clap::Parser;

use super::Cli;
use super::console::{Capture, Console};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::parallel::{Cancelled, cancellable_pool};

pub struct Reply {
    /// The exit code.
    pub code: u8,
    /// The result in both forms.
    pub json: String,
    pub text: String,
    /// Each rendered.
    pub diagnostics: Vec<String>,
}

/// `files` are read in place of those of their paths. Setting `cancel` abandons the work, and gives `None`.
pub fn call(
    arguments: Vec<String>,
    files: Vec<(PathBuf, Vec<u8>)>,
    cancel: Arc<AtomicBool>,
) -> Option<Reply> {
    let refusal = |message: String| Reply {
        code: 2,
        json: String::new(),
        text: String::new(),
        diagnostics: vec![message],
    };
    let cli =
        match Cli::try_parse_from(["hybc"].into_iter().chain(arguments.iter().map(String::as_str)))
        {
            Ok(cli) => cli,
            Err(error) => {
                return Some(refusal(
                    error.to_string().split("\nUsage:").next().unwrap_or_default().into(),
                ));
            }
        };
    let pool = match cancellable_pool(cli.jobs.map_or(0, usize::from), cancel.clone()) {
        Ok(pool) => pool,
        Err(error) => return Some(refusal(format!("error: cannot start threads: {error}"))),
    };
    let run = || {
        let mut console = Console::new(true, arguments);
        console.files.stand_ins = files;
        console.capture = Some(Capture { interrupt: cancel, ..Capture::default() });
        let code = cli.run(&mut console);
        let render = |it: &Diagnostic| Diagnostics::from(it.clone()).render(false);
        let diagnostics = console.notes().iter().map(render).collect();
        let Capture { json, text, .. } = console.capture.unwrap_or_default();
        Reply { code, json: String::from_utf8_lossy(&json).into(), text, diagnostics }
    };
    match catch_unwind(AssertUnwindSafe(|| pool.install(run))) {
        Err(cause) if !cause.is::<Cancelled>() => resume_unwind(cause),
        reply => reply.ok(),
    }
}
