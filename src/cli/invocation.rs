//! The command line that is running, as results record it.

use super::console::Console;
use crate::model::Model;
use crate::output::provenance::{Provenance, shell_word};

/// Flags, each with a value, that have no bearing on a result.
const INCIDENTAL: [&str; 5] = ["--jobs", "-o", "--output", "--report", "--plot"];

pub fn provenance(console: &Console, model: &Model) -> Provenance {
    let mut arguments = console.arguments.iter();
    let mut words = vec!["hybc".to_owned()];
    while let Some(word) = arguments.next() {
        match word.split_once('=') {
            Some((flag, _)) if INCIDENTAL.contains(&flag) => {}
            None if INCIDENTAL.contains(&word.as_str()) => _ = arguments.next(),
            _ => words.push(shell_word(word)),
        }
    }
    Provenance::new(model, words.join(" "))
}
