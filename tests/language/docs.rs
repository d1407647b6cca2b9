//! Checks the examples, and every `hyb` block in the README and `docs/`.
//!
//! The words after the opening fence say what a block is:
//!
//! - `hyb`: a whole model. It must check without a warning.
//! - `hyb logic`: a logic file for the last whole model on the page.
//! - `hyb logic NAME`: a logic file for `examples/NAME.hyb`.
//! - `hyb fragment`: declarations that must check once a mode, and an `init` for the states that
//!   they declare, are added. They may not declare a mode themselves.
//! - `hyb extends NAME`: declarations that must check when added to `examples/NAME.hyb`.
//! - `hyb excerpt NAME`: lines that must all appear in `examples/NAME.hyb`.
//! - `hyb file PATH`: a file that later blocks on the page may import, which checks it.
//! - `hyb fails CODE`: a model or fragment that must get a diagnostic with this code.

use super::*;

fn example(name: &str) -> String {
    std::fs::read_to_string(root().join(format!("examples/{name}.hyb"))).unwrap()
}

/// The words after `hyb`, and the text, of each block.
fn blocks(page: &str) -> Vec<(Vec<&str>, String)> {
    let mut lines = page.lines();
    let mut blocks = Vec::new();
    while let Some(fence) = lines.find_map(|line| line.trim_start().strip_prefix("```")) {
        let body = lines.by_ref().take_while(|line| line.trim() != "```");
        let text = body.flat_map(|line| [line, "\n"]).collect();
        if let ["hyb", words @ ..] = &fence.split_whitespace().collect::<Vec<_>>()[..] {
            blocks.push((words.to_vec(), text));
        }
    }
    blocks
}

fn completed(fragment: &str) -> String {
    let lists = fragment.lines().filter_map(|line| line.strip_prefix("state ")?.split('#').next());
    let states =
        lists.flat_map(|list| list.split(',')).filter_map(|state| state.split_whitespace().next());
    let starts: String = states.map(|state| format!("{state} = 0;")).collect();
    format!("{fragment}\nmode ONLY {{}} init ONLY {{ {starts} }}")
}

fn check_page(path: &Path, page: &str) -> usize {
    let blocks = blocks(page);
    let (mut files, mut last_model) = (Vec::new(), None);
    for (words, text) in &blocks {
        let place = format!("{}, in the block\n{text}", path.display());
        let checked = |text: &str| {
            compile(text, &Memory(&files)).unwrap_or_else(|errors| panic!("{place}{errors}"))
        };
        let check_logic = |model: &Model| {
            let result = model.compile_logic(&Source::new("logic.hyb", text), &Memory(&files));
            assert_eq!(reported(result).to_string(), "", "{place}");
        };
        match words[..] {
            [] => {
                let (model, warnings) = checked(text);
                assert!(warnings.is_empty(), "{place}{warnings}");
                last_model = Some(model);
            }
            ["logic"] => check_logic(
                last_model.as_ref().unwrap_or_else(|| panic!("no model before {place}")),
            ),
            ["logic", name] => check_logic(&checked(&example(name)).0),
            ["fragment"] => _ = checked(&completed(text)),
            ["extends", name] => _ = checked(&format!("{}\n{text}", example(name))),
            ["excerpt", name] => {
                let whole = example(name);
                assert!(text.lines().all(|line| whole.contains(line.trim())), "{place}");
            }
            ["file", name] => {
                assert!(page.contains(&format!("use \"{name}\"")), "nothing imports {place}");
                files.push((name, text.as_bytes()));
            }
            ["fails", code] => {
                let found = codes(&reported(compile(text, &Memory(&files))));
                assert!(found.split(' ').any(|found| found == code), "{place}gives {found}");
            }
            _ => panic!("unknown marker {words:?}: {place}"),
        }
    }
    blocks.len()
}

#[test]
fn every_block_checks() {
    let pages = texts(".", "md").into_iter().chain(texts("docs", "md"));
    assert!(pages.map(|(path, page)| check_page(&path, &page)).sum::<usize>() > 0);
}

#[test]
fn every_example_checks_without_a_warning() {
    for (path, text) in texts("examples", "hyb") {
        assert_eq!(reported(compile(&text, &Memory(&[]))).to_string(), "", "{}", path.display());
    }
}

#[test]
fn every_code_is_documented_and_has_a_snapshot() {
    let page = std::fs::read_to_string(root().join("docs/diagnostics.md")).unwrap();
    let rows = page.lines().filter_map(|line| line.strip_prefix("| `")?.split_once("` | "));
    let is_code =
        |word: &&str| word.len() > 4 && word.chars().all(|c| c.is_ascii_lowercase() || c == '-');
    let mut documented: Vec<_> = rows.map(|(code, _)| code).filter(is_code).collect();

    let snapshots = texts("tests/language/snapshots", "snap");
    let lines = snapshots.iter().flat_map(|(_, text)| text.lines());
    let heads =
        lines.filter_map(|line| line.strip_prefix("error[").or(line.strip_prefix("warning[")));
    let mut shown: Vec<_> = heads.filter_map(|head| head.split(']').next()).collect();
    for list in [&mut documented, &mut shown] {
        list.sort_unstable();
        list.dedup();
    }
    assert_eq!(documented, shown);

    for (path, code) in texts("src/check", "rs").into_iter().chain(texts("src/syntax", "rs")) {
        let calls = code
            .split("Diagnostic::error(")
            .skip(1)
            .chain(code.split("Diagnostic::warning(").skip(1));
        for raised in
            calls.filter_map(|call| call.trim_start().strip_prefix('"')?.split('"').next())
        {
            assert!(documented.contains(&raised), "{raised} in {}", path.display());
        }
    }
}
