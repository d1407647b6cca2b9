//! Text to syntax tree. The only user of pest; knows nothing of what a model means.

mod declarations;
mod explain;
mod expressions;
mod habits;
mod lexer;
mod parse;
mod recover;
pub mod tokens;
mod tree;
pub mod vocabulary;

pub use parse::{parse, parse_value, written_names};
pub use tree::*;

#[derive(pest_derive::Parser)]
#[grammar = "../grammar/hyb.pest"]
struct Grammar;

type Pair<'a> = pest::iterators::Pair<'a, Rule>;

/// Whether all of `text` is one token of this kind.
fn is_token(rule: Rule, text: &str) -> bool {
    <Grammar as pest::Parser<Rule>>::parse(rule, text).is_ok_and(|pairs| pairs.as_str() == text)
}

/// Whether `text` can name a variable, a function or a mode.
pub fn is_name(text: &str) -> bool {
    is_token(Rule::name, text)
}

/// One spelling for names that look alike: Unicode has two each of mu and omega.
pub fn canonical_name(text: &str) -> std::sync::Arc<str> {
    match text {
        _ if text.is_ascii() => text.into(),
        "π" => "pi".into(),
        _ => text.replace('\u{b5}', "\u{3bc}").replace('\u{2126}', "\u{3a9}").into(),
    }
}
