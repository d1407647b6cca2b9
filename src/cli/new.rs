//! `hybc new`.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::console::{Console, Failure, Status};
use super::files::cannot_write;
use crate::diagnostic::Diagnostic;
use crate::model::Model;
use crate::output::provenance::shell_word;

const STARTER: &str = include_str!("../../templates/starter.hyb");

#[derive(clap::Args)]
pub struct New {
    /// The file to create; .hyb is added if it is missing
    name: PathBuf,
}

impl New {
    pub fn run(&self, console: &mut Console) -> Result<Status, Failure> {
        let is_folder = self.name.to_string_lossy().ends_with(std::path::is_separator);
        if is_folder || self.name.file_name().is_none() {
            return Err(Failure::usage("give the model a name, as in `hybc new boiler`"));
        }
        let mut path = self.name.clone();
        if path.extension().is_none_or(|extension| extension != "hyb") {
            path.add_extension("hyb");
        }
        let word = shell_word(&path.to_string_lossy().replace(char::is_control, " "));
        create(&path, &starter(&path).replace("starter.hyb", &word))?;
        console.result(&serde_json::json!({ "file": path.to_string_lossy() }), || {
            format!("Wrote {}. Next:\n  hybc synth {word} --report report.html\n", path.display())
        })?;
        Ok(Status::Good)
    }
}

/// The starter, named after its file if that makes a valid name.
fn starter(path: &Path) -> String {
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    let name = stem.replace(|c: char| !c.is_alphanumeric(), "_");
    let text = STARTER.replace('\r', "");
    let named = text.replace("model starter\n", &format!("model {name}\n"));
    if Model::parse(&named).is_ok() { named } else { text.replace("model starter\n", "") }
}

/// Writes a whole file or none, and never over one that exists.
fn create(path: &Path, text: &str) -> Result<(), Failure> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    let write = || {
        let mut file = (tempfile::Builder::new().prefix(".hybc-"))
            .make_in(folder.unwrap_or(Path::new(".")), |name| std::fs::File::create_new(name))?;
        file.write_all(text.as_bytes())?;
        file.persist_noclobber(path).map_err(|error| error.error)
    };
    write().map(drop).map_err(|error| match error.kind() {
        std::io::ErrorKind::AlreadyExists => {
            let message = format!("{} exists, so it is not overwritten", path.display());
            Diagnostic::error("would-overwrite", message).hint("choose another name").into()
        }
        _ => cannot_write(path, &error),
    })
}
