//! Imports between the top-level modules of `src/` go one way, and never through `lib.rs`.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

/// Each module with those that it may import, all of which stand above it.
const ALLOWED: &[(&str, &str)] = &[
    ("limits", ""),
    ("number", ""),
    ("parallel", ""),
    ("portable", ""),
    ("sorting", ""),
    ("source", ""),
    ("vectors", ""),
    ("diagnostic", "source"),
    ("decode", "diagnostic limits source"),
    ("syntax", "decode diagnostic limits sorting source"),
    ("ir", "portable sorting"),
    ("backend", "ir vectors"),
    ("model", "ir"),
    ("values", "model number"),
    ("check", "diagnostic ir limits model number portable sorting source syntax"),
    ("editor", "check diagnostic sorting source syntax"),
    ("sim", "backend diagnostic ir model number parallel portable sorting values"),
    ("grid", "parallel vectors"),
    (
        "synth",
        "backend check diagnostic grid ir limits model number parallel portable sim sorting values",
    ),
    ("bound", "diagnostic ir limits model parallel portable sim sorting values"),
    ("certify", "bound diagnostic model number sim synth"),
    ("data", "check decode diagnostic model number parallel portable sim sorting values"),
    ("verify", "diagnostic ir model number parallel sim sorting"),
    ("prove", "diagnostic model number sim synth verify"),
    ("deploy", "diagnostic ir model number sim verify"),
    (
        "output",
        "bound certify data deploy diagnostic ir model number portable sim sorting source synth values verify",
    ),
    ("bench", "diagnostic grid model sim synth"),
    (
        "cli",
        "backend bound certify check data decode deploy diagnostic editor limits model number output parallel portable prove sim sorting source syntax synth verify",
    ),
];

fn rust_files(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| rust_files(&entry.unwrap().path())).collect(),
        Err(_) if path.extension().is_some_and(|extension| extension == "rs") => vec![path.into()],
        Err(_) => Vec::new(),
    }
}

/// What follows each path to the crate's root, outside comments and unit tests: a module, or `None`
/// for an item of `lib.rs`. `depth` is how many `super`s lead there from this file.
fn imports(text: &str, depth: usize) -> Vec<Option<&'static str>> {
    let text = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let lines = text.lines().filter(|line| !line.trim_start().starts_with("//"));
    let code = lines.collect::<String>().replace(&"super::".repeat(depth), "crate::");
    let module = |path: &str| {
        // `crate::bound(..)` calls the function that `lib.rs` exports, not the module.
        let is_named =
            |name: &&str| path.strip_prefix(name).is_some_and(|r| r.starts_with([':', ';']));
        ALLOWED.iter().map(|entry| entry.0).find(is_named)
    };
    code.split("crate::").skip(1).map(|path| module(&path.replacen(')', ";", 1))).collect()
}

#[test]
fn the_allowed_imports_have_no_cycle() {
    for (index, (module, allowed)) in ALLOWED.iter().enumerate() {
        for import in allowed.split_whitespace() {
            assert!(ALLOWED[..index].iter().any(|above| above.0 == import), "{module}: {import}");
        }
    }
}

#[test]
fn each_module_imports_only_what_it_may() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let (mut wrong, mut seen) = (BTreeSet::new(), 0);
    for file in rust_files(&root) {
        let path = file.strip_prefix(&root).unwrap();
        let stem = path.with_extension("");
        let parts: Vec<&str> =
            stem.iter().map(|part| part.to_str().unwrap()).filter(|&part| part != "mod").collect();
        if matches!(parts[..], ["lib" | "main"]) || parts.contains(&"tests") {
            continue;
        }
        let (own, allowed) = (ALLOWED.iter().find(|entry| entry.0 == parts[0]))
            .unwrap_or_else(|| panic!("`{}` has no place in the layout", parts[0]));
        for import in imports(&fs::read_to_string(&file).unwrap(), parts.len()) {
            let is_allowed =
                |other| other == *own || allowed.split_whitespace().any(|one| one == other);
            if !import.is_some_and(is_allowed) {
                wrong.insert(format!("{} imports {}", path.display(), import.unwrap_or("lib.rs")));
            }
            seen += 1;
        }
    }
    assert!(wrong.is_empty() && seen > 100, "{wrong:#?}");
}

#[test]
fn imports_are_found_however_they_are_written() {
    let text = "use crate::ir::Node;\n// crate::cli::run\nuse crate::{Model, Logic};\n\
        use super::super::sim;\nuse super::plant;\npub(in crate::check) fn f() { crate::bound(x) }";
    assert_eq!(imports(text, 2), [Some("ir"), None, Some("sim"), Some("check"), None]);
}
