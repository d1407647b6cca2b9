//! The exported syntax definitions, run in the engines that editors use.
//!
//! An engine's result is one letter for each character of a file, which [`LETTERS`] explains.

use std::fs;

use syntect::parsing::{ParseState, ScopeStack, SyntaxDefinition, SyntaxSetBuilder};

use super::*;

/// The letter for a TextMate scope or a Vim group. Anything else is `.`.
const LETTERS: &[(char, &str, &str)] = &[
    ('#', "comment", "hybComment"),
    ('o', "keyword.operator", "hybOperator"),
    ('k', "keyword", "hybKeyword"),
    ('m', "entity.name.type.mode", "Mode"),
    ('d', "variable.other.derivative", "hybDerivative"),
    ('u', "support.type.unit", "hybUnit"),
    ('f', "support.function", "hybFunction"),
    ('n', "constant.numeric", "hybNumber"),
    ('c', "constant.language", "hybConstant"),
    ('s', "string", "hybString"),
];

/// Lines of code, each above its letters.
const SAMPLE: &str = r#"use "a#b.hyb" # mode 1 [m]
kkk.sssssssss.############
param flow = .5e-3 [m^3/s] * period2
kkkkk......o.nnnnn.uuuuuuu.o........
clock t [h] period 2 * pi
kkkkk...uuu.kkkkkk.n.o.cc
state x1, θ in 0..4.5
kkkkk.......kk.noonnn
mode ON { θ′ = −sin(x1) / period; require not x1 ≤ 1_000 }
kkkk.mm...dd.o.offf.....o.........kkkkkkk.kkk....o.nnnnn..
  flow' = if dwell >= min then max(model, 1) else mod_2
..ddddd.o.kk.ccccc.oo.....kkkk.fff........n..kkkk......
switch OFF <-> ÉTÉ within true { p += 1 }
kkkkkk.mmm.ooo.mmm.kkkkkk.cccc.....oo.n..
switch * -> when_hot when x
kkkkkk.o.oo.mmmmmmmm.kkkk..
init ON {}
kkkk.mm...
disturbance w in 0..1 every 2 * every
kkkkkkkkkkk...kk.noon.kkkkk.n.o......
flow { x' -= disturbance }
kkkk...dd.oo..............
for i in 1..n {
kkk...kk.noo...
  part fan(i) { mode ON { T(i)' += 1 } }
..kkkk..........kkkk.mm...d.....oo.n....
switch fan(1).ON -> RUN(2)
kkkkkk.....n..mm.oo.mmm.n.
"#;

type Engine<'a> = &'a dyn Fn(&Path) -> Vec<String>;

fn letter(name: &str) -> char {
    LETTERS
        .iter()
        .find(|(_, scope, group)| name.starts_with(scope) || name.ends_with(group))
        .map_or('.', |found| found.0)
}

/// The letters that a plain reading of a formatted line calls for; `?` where it takes no view.
fn expected(line: &str) -> String {
    let (code, comment) = line.split_at(line.find('#').unwrap_or(line.len()));
    let mut letters = vec![b'?'; code.len()];
    let mut previous = "";
    for word in
        code.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty())
    {
        let start = word.as_ptr() as usize - code.as_ptr() as usize;
        let (before, after) = (&code[..start], &code[start + word.len()..]);
        let is_mode = matches!(previous, "mode" | "init") && !before.ends_with("{ ")
            || before.ends_with("-> ")
            || after.starts_with(" ->")
            || after.starts_with(" <->");
        let starts_declaration =
            matches!(word, "for" | "part" | "state" | "let" | "flow" | "mode" | "switch");
        let kind = match () {
            _ if before.rfind('[') > before.rfind(']') => b'u',
            _ if word.starts_with(|c: char| c.is_ascii_digit()) => b'n',
            _ if (before.trim().is_empty() || before.ends_with("{ ")) && starts_declaration => b'k',
            _ if start == 0
                || matches!(
                    word,
                    "if" | "then" | "else" | "in" | "when" | "within" | "and" | "or"
                ) =>
            {
                b'k'
            }
            _ if after.starts_with('\'') => b'd',
            _ if is_mode => b'm',
            _ if after.starts_with('(') || matches!(word, "pi" | "dwell" | "time") => b'?',
            _ if word == "period" && code.starts_with("clock") => b'k',
            _ if word == "every" && code.starts_with("disturbance") => b'k',
            _ => b'.',
        };
        letters[start..start + word.len()].fill(kind);
        previous = word;
    }
    String::from_utf8(letters).unwrap() + &"#".repeat(comment.len())
}

fn check(engine: Engine) {
    let folder = tempfile::tempdir().unwrap();
    let (path, lines) = (folder.path().join("sample.hyb"), SAMPLE.lines().collect::<Vec<_>>());
    fs::write(&path, lines.iter().step_by(2).map(|line| format!("{line}\n")).collect::<String>())
        .unwrap();
    let found = engine(&path);
    assert_eq!(found.len() * 2, lines.len());
    for (pair, letters) in lines.chunks(2).zip(found) {
        assert_eq!(letters, pair[1], "{}", pair[0]);
    }
    for (path, text) in shipped_files() {
        let found = engine(&path);
        assert_eq!(found.len(), text.lines().count());
        // Some engines count bytes, and others characters.
        for (line, letters) in text.lines().zip(found).filter(|it| it.0.is_ascii()) {
            let agrees = expected(line)
                .chars()
                .zip(letters.chars())
                .all(|(want, got)| want == '?' || want == got);
            assert!(
                agrees && letters.len() == line.len(),
                "{}:\n{line}\n{letters}\n{}",
                path.display(),
                expected(line)
            );
        }
    }
}

fn exported(format: &str) -> String {
    output_of(hybc().args(["grammar", "--format", format]))
}

/// From JSON that holds, for each line, the scope or group of each character.
fn letters_of(json: &str) -> Vec<String> {
    let lines: Vec<Vec<String>> = serde_json::from_str(json).unwrap();
    lines.iter().map(|names| names.iter().map(|name| letter(name)).collect()).collect()
}

#[test]
fn sublime_in_syntect() {
    let mut builder = SyntaxSetBuilder::new();
    builder.add(SyntaxDefinition::load_from_str(&exported("sublime"), true, None).unwrap());
    let syntaxes = builder.build();
    check(&|path| {
        let mut state = ParseState::new(syntaxes.find_syntax_by_extension("hyb").unwrap());
        let mut stack = ScopeStack::new();
        let line = |line: &str| {
            let mut changes = state.parse_line(line, &syntaxes).unwrap().into_iter().peekable();
            let letters = line.char_indices().map(|(at, _)| {
                while let Some((_, change)) = changes.next_if(|(offset, _)| *offset <= at) {
                    stack.apply(&change).unwrap();
                }
                letter(&stack.scopes.last().unwrap().build_string())
            });
            let mut letters: String = letters.collect();
            changes.for_each(|(_, change)| stack.apply(&change).unwrap());
            letters.pop();
            letters
        };
        fs::read_to_string(path).unwrap().split_inclusive('\n').map(line).collect()
    });
}

#[test]
#[ignore = "needs vscode-textmate; run by .ci/editors"]
fn textmate_in_vscode_textmate() {
    let script = std::env::var("HYBC_TEXTMATE_SCRIPT").expect("set by .ci/editors");
    let grammar = tempfile::Builder::new().suffix(".json").tempfile().unwrap();
    fs::write(&grammar, exported("textmate")).unwrap();
    check(&|path| {
        letters_of(&output_of(Command::new("node").arg(&script).arg(grammar.path()).arg(path)))
    });
}

#[test]
#[ignore = "needs Vim and Neovim; run by .ci/editors"]
fn vim_in_vim_and_neovim() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("hyb.vim"), exported("vim")).unwrap();
    let groups = "map(getline(1, '$'), {row, text -> map(range(strchars(text)), \
                  {_, i -> synIDattr(synID(row + 1, byteidx(text, i) + 1, 1), 'name')})})";
    for editor in ["vim", "nvim"] {
        check(&|path| {
            let mut command = Command::new(editor);
            command.current_dir(folder.path()).args([
                "-Nes",
                "-n",
                "-u",
                "NONE",
                "-i",
                "NONE",
                "--cmd",
                "set encoding=utf-8",
            ]);
            let write = format!("call writefile([json_encode({groups})], 'groups.json')");
            output_of(
                command.args(["-c", "source hyb.vim", "-c", &write, "-c", "qall!"]).arg(path),
            );
            letters_of(&fs::read_to_string(folder.path().join("groups.json")).unwrap())
        });
    }
}

#[test]
fn every_keyword_of_the_grammar_is_in_every_export() {
    let grammar = exported("pest");
    let keywords: Vec<_> = grammar
        .lines()
        .filter(|line| line.starts_with("kw_"))
        .map(|line| line.split('"').nth(1).unwrap())
        .collect();
    assert!(keywords.contains(&"minimize"));
    for format in ["textmate", "vim", "sublime"] {
        let text = exported(format);
        let words: Vec<_> = text.split(['|', '(', ')', ':']).collect();
        assert!(keywords.iter().all(|keyword| words.contains(keyword)), "{format}");
    }
}
