//! Builds an FMU's binary with the machine's C compiler.

use std::process::{Command, Stdio};
use std::{fs, io};

use crate::diagnostic::Diagnostic;
use crate::output::export::fmu::{Fmu, MAIN_SOURCE};

/// The shared library, or a warning that says why there is none.
pub fn binary(fmu: &Fmu) -> Result<Vec<u8>, Diagnostic> {
    let compilers = match std::env::var("CC") {
        Ok(chosen) if !chosen.trim().is_empty() => vec![chosen],
        _ => ["cc", "gcc", "clang"].map(String::from).to_vec(),
    };
    let mut attempts = compilers.iter().map(|compiler| build(fmu, compiler));
    let cause = match attempts
        .find(|it| !it.as_ref().is_err_and(|e| e.kind() == io::ErrorKind::NotFound))
    {
        Some(Ok(binary)) => return Ok(binary),
        Some(Err(error)) => format!("the C compiler failed: {error}"),
        None => "no C compiler was found".into(),
    };
    Err(Diagnostic::warning("no-binary", format!("the FMU holds only sources, since {cause}"))
        .hint("set CC to a compiler that takes GCC's flags, or let the importing tool build it"))
}

fn build(fmu: &Fmu, compiler: &str) -> io::Result<Vec<u8>> {
    let folder = tempfile::tempdir()?;
    fmu.sources.iter().try_for_each(|(name, text)| fs::write(folder.path().join(name), text))?;
    let library = format!("fmu{}", std::env::consts::DLL_SUFFIX);
    let mut words = compiler.split_whitespace();
    let done = Command::new(words.next().unwrap_or_default())
        .args(words)
        .args([
            "-std=c99",
            "-O2",
            "-shared",
            "-fPIC",
            "-fvisibility=hidden",
            MAIN_SOURCE,
            "-o",
            &library,
            "-lm",
        ])
        .current_dir(&folder)
        .stdin(Stdio::null())
        .output()?;
    if !done.status.success() {
        let said = String::from_utf8_lossy(&done.stderr);
        let line = said.lines().find(|line| line.contains("error")).or(said.lines().next());
        return Err(io::Error::other(line.map_or(done.status.to_string(), String::from)));
    }
    fs::read(folder.path().join(library))
}
