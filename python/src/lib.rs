//! The native half of the Python package. It runs hybc's commands, and `hybc/_call.py` builds them.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use hybc::cli::embedded;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

/// How often Python gets to handle its signals.
const PATIENCE: Duration = Duration::from_millis(50);

/// The exit code, the JSON, the text, and the diagnostics.
type Reply = (u8, String, String, Vec<String>);

/// The work runs on a thread of its own, since only the main thread can see Ctrl-C.
#[pyfunction]
fn call(
    python: Python<'_>,
    arguments: Vec<String>,
    files: Vec<(PathBuf, Vec<u8>)>,
) -> PyResult<Reply> {
    let (cancel, (sender, receiver)) = (Arc::new(AtomicBool::new(false)), channel());
    let flag = cancel.clone();
    std::thread::Builder::new()
        .spawn(move || sender.send(embedded::call(arguments, files, flag)).ok())?;
    python.detach(move || {
        loop {
            match receiver.recv_timeout(PATIENCE) {
                Ok(Some(reply)) => {
                    return Ok((reply.code, reply.json, reply.text, reply.diagnostics));
                }
                Err(RecvTimeoutError::Timeout) => {
                    Python::attach(|python| python.check_signals())
                        .inspect_err(|_| cancel.store(true, Ordering::Relaxed))?
                }
                _ => {
                    return Err(PyRuntimeError::new_err(
                        "hybc failed inside; please report this as a bug",
                    ));
                }
            }
        }
    })
}

/// Runs the `hybc` command, and returns its exit code.
#[pyfunction]
fn main(python: Python<'_>, arguments: Vec<OsString>) -> u8 {
    python.detach(|| hybc::cli::run(arguments))
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_function(wrap_pyfunction!(call, module)?)?;
    module.add_function(wrap_pyfunction!(main, module)?)
}
