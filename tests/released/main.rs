//! What earlier releases read, wrote and offered still works.
//!
//! The files in `files/` were written for those releases, or by them, and are never regenerated.
//! `counterexample.json`, `draught.hyb` and `deep_part.csv` are of commit f53dfb0, and the others of 29917fc.

mod commands;
mod library;

const FILES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released/files");

fn as_released(name: &str) -> String {
    std::fs::read_to_string(format!("{FILES}/{name}")).unwrap()
}

/// After the upgrade step that `CHANGELOG.md` gives for models.
fn stored(name: &str) -> String {
    let text = as_released(name);
    if name.ends_with(".hyb") { text.replace("+-", "+ -") } else { text }
}
