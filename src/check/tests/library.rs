//! The standard library: its checked values, and the reference page made from its comments.

use std::fmt::Write;

use super::*;
use crate::check::stdlib::MODULES;

struct Entry<'a> {
    signature: &'a str,
    doc: Vec<&'a str>,
    checks: Vec<&'a str>,
}

fn entries(text: &str) -> Vec<Entry<'_>> {
    let entry = |paragraph| {
        let (comments, code): (Vec<_>, Vec<_>) =
            str::lines(paragraph).partition(|line| line.starts_with('#'));
        let definition = code.first().filter(|line| !line.starts_with("use "))?;
        let signature = match definition.strip_prefix("fn ") {
            Some(function) => function.split(" =").next()?,
            None => definition.strip_prefix("let ").unwrap(),
        };
        assert!(code[1..].iter().all(|line| line.starts_with(' ')), "no comment after {signature}");
        let doc =
            comments.iter().filter(|line| !line.starts_with("# Check:")).map(|line| &line[2..]);
        let checks = comments.iter().filter_map(|line| line.strip_prefix("# Check: "));
        Some(Entry { signature, doc: doc.collect(), checks: checks.collect() })
    };
    text.split("\n\n").filter_map(entry).collect()
}

#[test]
fn every_definition_has_a_comment_and_a_checked_value() {
    for (module, text) in MODULES {
        for Entry { signature, doc, checks } in entries(text) {
            assert!(
                !doc.is_empty() && !checks.is_empty(),
                "{signature} lacks a comment or a check"
            );
            for check in checks {
                assert!(check.contains(signature.split(['(', ' ']).next().unwrap()), "{check}");
                let prelude = format!("use std.{module} let has_units = 1 [s]");
                let value = |expr: &str| answer(&format!("{prelude} param answer = {expr}"));
                match check.split_once(" == ") {
                    Some((found, "0")) => assert_eq!(value(found), 0.0, "{check}"),
                    Some((found, expected)) => {
                        let zero = if expected.ends_with("[degC]") { "0 [K]" } else { "0" };
                        let error = format!("({found} - ({expected})) / ({expected} - {zero})");
                        assert_eq!(value(&format!("abs({error}) < 1e-12")), 1.0, "{check}");
                    }
                    None => assert_eq!(value(check), 1.0, "{check}"),
                }
            }
        }
    }
}

#[test]
fn a_model_without_units_gets_plain_si_numbers() {
    assert_close(
        answer("use std.fluid param answer = hydrostatic(1000, 2) + 1"),
        19_614.3,
        "pressure",
    );
}

#[test]
fn all_modules_can_be_used_together() {
    let mut names: Vec<_> = MODULES
        .iter()
        .flat_map(|(_, text)| entries(text))
        .map(|entry| entry.signature.split(['(', ' ']).next())
        .collect();
    let count = names.len();
    names.sort_unstable();
    names.dedup();
    assert_eq!(names.len(), count);
}

/// `UPDATE_DOCS=1 cargo test reference_page` writes the page.
#[test]
fn reference_page_is_current() {
    let mut page = String::from(
        "# The standard library\n\n\
         <!-- Generated from stdlib/ by `UPDATE_DOCS=1 cargo test reference_page`. -->\n\n\
         `use std.signals` brings in a module's names. A name that the model defines itself wins.\n\
         The functions work in any units, and in a model with none. The tests check every example here.\n",
    );
    for (module, text) in MODULES {
        let summary = &text.lines().next().unwrap()[2..];
        write!(
            page,
            "\n## std.{module}\n\n{summary}\n\n| Name | Meaning | Example |\n|---|---|---|\n"
        )
        .unwrap();
        for Entry { signature, doc, checks } in entries(text) {
            writeln!(page, "| `{signature}` | {} | `{}` |", doc.join(" "), checks[0]).unwrap();
        }
    }
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/stdlib.md");
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(path, &page).unwrap();
    }
    assert_eq!(std::fs::read_to_string(path).unwrap(), page, "set UPDATE_DOCS=1 to write it again");
}
