//! Syntax definitions for editors, made from the grammar and the checker's tables.

use std::fmt::Write;

use serde_json::{Map, Value, json};

use crate::check::builtins;
use crate::syntax::vocabulary::{self as words, GRAMMAR};

/// A kind of syntax definition.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum GrammarFormat {
    /// JSON for VS Code and many others
    Textmate,
    /// A syntax file for Vim and Neovim
    Vim,
    /// YAML for Sublime Text and bat
    Sublime,
    /// The grammar that the compiler itself uses
    Pest,
}

/// The text of a syntax definition for `.hyb` files.
pub fn grammar(format: GrammarFormat) -> String {
    match format {
        GrammarFormat::Textmate => textmate(),
        GrammarFormat::Vim => vim(),
        GrammarFormat::Sublime => sublime(),
        GrammarFormat::Pest => GRAMMAR.into(),
    }
}

fn function_names() -> Vec<String> {
    builtins::FUNCTIONS.iter().map(|builtin| builtin.name.into()).collect()
}

fn constant_names() -> Vec<String> {
    builtins::VALUES.iter().map(|(name, _)| (*name).into()).chain(words::truth_words()).collect()
}

/// Keywords that may also be names. They are told apart by what follows them.
fn soft_keywords() -> Vec<String> {
    let reserved = words::reserved_words();
    words::keywords().into_iter().filter(|word| !reserved.contains(word)).collect()
}

/// Alternatives for a regular expression, in which the characters of `special` need a backslash.
fn any_of(texts: &[String], special: &str) -> String {
    let escape = |c| special.contains(c).then_some('\\').into_iter().chain([c]);
    let escaped: Vec<String> =
        texts.iter().map(|text| text.chars().flat_map(escape).collect()).collect();
    escaped.join("|")
}

/// Oniguruma patterns in order of priority, each with the scopes of its groups.
fn patterns() -> Vec<(String, &'static [&'static str])> {
    const KEYWORD: &str = "keyword.other";
    const OPERATOR: &str = "keyword.operator";
    const MODE: &str = "entity.name.type.mode";
    let any = |texts: &[String]| format!("(?:{})", any_of(texts, r"\.+*?()|[]{}^$"));
    let letter = r"[\p{L}\p{M}0-9_₀-₉]";
    let word = |texts: &[String]| format!("{}(?!{letter})", any(texts));
    let (prime, arrow, reserved) =
        (any(&words::primes()), any(&words::arrows()), word(&words::reserved_words()));
    let name = format!(r"(?!{reserved})[\p{{L}}_]{letter}*");
    let digits = "[0-9](?:_?[0-9])*";
    let indices = r"\((?:[^()]|\([^()]*\))*\)";
    vec![
        ("(#.*)".into(), &["comment.line.number-sign"]),
        (r#"("[^"\n]*"?)"#.into(), &["string.quoted.double"]),
        (r"(\[[^\]#\n]*\]?)".into(), &["support.type.unit"]),
        (
            format!(r"((?:{digits}(?:\.(?!\.)(?:{digits})?)?|\.{digits})(?:[eE][-+−]?{digits})?)"),
            &["constant.numeric"],
        ),
        (format!(r"({name}\s*{prime})"), &["variable.other.derivative"]),
        (format!(r"({name})(?={indices}\s*{prime})"), &["variable.other.derivative"]),
        (format!(r"({name})(?=(?:{indices})?\s*{arrow})"), &[MODE]),
        (format!(r"({arrow})\s*({name})"), &[OPERATOR, MODE]),
        (format!(r"\s*({})\s+({name})", any(&words::mode_words())), &[KEYWORD, MODE]),
        (
            format!(
                r"(?:^|(?<=[;{{]))\s*({})(?!\s*(?:{prime}|[+:]?=|in\s))",
                word(words::declaration_words())
            ),
            &[KEYWORD],
        ),
        (
            format!(r#"({})(?=\s*(?:{name}|[0-9{{("]|\*\s*{arrow}))"#, word(&soft_keywords())),
            &[KEYWORD],
        ),
        (format!("({})", word(&constant_names())), &["constant.language"]),
        (format!("({reserved})"), &["keyword.control"]),
        (format!(r"({})(?=\s*\()", any(&function_names())), &["support.function.builtin"]),
        (format!(r"({name})(?=\s*\()"), &["entity.name.function"]),
        (format!("({name})"), &["variable.other"]),
        (format!("({})", any(&words::operators())), &[OPERATOR]),
    ]
}

fn textmate() -> String {
    let pattern = |(regex, scopes): (String, &[&str])| {
        let groups = scopes.iter().enumerate();
        let captures: Map<String, Value> = groups
            .map(|(group, scope)| {
                ((group + 1).to_string(), json!({ "name": format!("{scope}.hyb") }))
            })
            .collect();
        json!({ "match": regex, "captures": captures })
    };
    let patterns: Vec<_> = patterns().into_iter().map(pattern).collect();
    let grammar = json!({ "name": "hyb", "scopeName": "source.hyb", "fileTypes": ["hyb"], "patterns": patterns });
    format!("{grammar:#}\n")
}

fn sublime() -> String {
    let mut out = String::from(
        "%YAML 1.2\n---\nname: hyb\nscope: source.hyb\nfile_extensions: [hyb]\ncontexts:\n  main:\n",
    );
    for (regex, scopes) in patterns() {
        _ = writeln!(out, "    - match: '{}'\n      captures:", regex.replace('\'', "''"));
        for (group, scope) in scopes.iter().enumerate() {
            _ = writeln!(out, "        {}: {scope}.hyb", group + 1);
        }
    }
    out
}

fn vim() -> String {
    // The patterns are "very magic", and of two that match at one place the later wins.
    let any = |texts: &[String]| format!("%({})", any_of(texts, r"\.+*?()|[]{}^$=<>@%&~/"));
    let word = |texts: &[String]| format!("<{}>", any(texts));
    let (prime, arrow, reserved) =
        (any(&words::primes()), any(&words::arrows()), word(&words::reserved_words()));
    let name = format!(r"%({reserved})@!<\K\k*");
    let digits = r"\d%(_?\d)*";
    let indices = r"\(%([^()]|\([^()]*\))*\)";
    let then_mode = " nextgroup=hybNextMode skipwhite";
    let matches = [
        ("Operator", any(&words::operators()), ""),
        ("Name", name.clone(), ""),
        ("Function", format!(r"{}\ze\s*\(", word(&function_names())), ""),
        ("Keyword", reserved.clone(), ""),
        ("Constant", word(&constant_names()), ""),
        (
            "Keyword",
            format!(r#"{}\ze\s*%({name}|[0-9{{("]|\*\s*{arrow})"#, word(&soft_keywords())),
            "",
        ),
        (
            "Keyword",
            format!(
                r"%(%(^|[;{{])\s*)@<={}%(\s*%({prime}|[+:]?\=|in\s))@!",
                word(words::declaration_words())
            ),
            "",
        ),
        ("Keyword", format!(r"{}\ze\s+{name}", word(&words::mode_words())), then_mode),
        ("Operator", arrow.clone(), then_mode),
        ("NextMode", name.clone(), " contained"),
        ("Mode", format!(r"{name}\ze%({indices})?\s*{arrow}"), ""),
        ("Derivative", format!(r"{name}\ze{indices}\s*{prime}"), ""),
        ("Derivative", format!(r"{name}\s*{prime}"), ""),
        (
            "Number",
            format!(r"%({digits}%(\.\.@!%({digits})?)?|\.{digits})%([eE][-+−]?{digits})?"),
            "",
        ),
        ("Unit", r"\[[^]#]*\]?".into(), ""),
        ("String", r#""[^"]*"?"#.into(), ""),
        ("Comment", "#.*".into(), " contains=@Spell"),
    ];
    let mut out = String::from(
        "\" Vim syntax for .hyb files, from `hybc grammar --format vim`.\n\
         scriptencoding utf-8\n\
         if exists('b:current_syntax')\n  finish\nendif\n\n\
         syntax iskeyword @,48-57,_\n",
    );
    for (group, regex, options) in matches {
        _ = writeln!(out, r"syntax match hyb{group} /\v{regex}/{options}");
    }
    out.push('\n');
    for group in ["Operator", "Function", "Keyword", "Constant", "Number", "String", "Comment"] {
        _ = writeln!(out, "highlight default link hyb{group} {group}");
    }
    for (group, standard) in [
        ("Mode", "Type"),
        ("NextMode", "hybMode"),
        ("Derivative", "Identifier"),
        ("Unit", "Special"),
    ] {
        _ = writeln!(out, "highlight default link hyb{group} {standard}");
    }
    out + "\nlet b:current_syntax = 'hyb'\n"
}
