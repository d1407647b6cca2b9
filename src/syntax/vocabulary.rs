//! The words and operators of the language, read from the grammar so that no list can drift.

use std::sync::LazyLock;

use pest_meta::ast::{Expr, Rule};

/// The grammar as written.
pub const GRAMMAR: &str = include_str!("../../grammar/hyb.pest");

static RULES: LazyLock<Vec<Rule>> = LazyLock::new(|| {
    let pairs = pest_meta::parser::parse(pest_meta::parser::Rule::grammar_rules, GRAMMAR);
    pest_meta::parser::consume_rules(pairs.expect("it compiled")).expect("it compiled")
});

/// The texts that the rules with a matching name accept, in the order written.
fn spellings(is_wanted: impl Fn(&str) -> bool) -> Vec<String> {
    fn collect(expr: &Expr, texts: &mut Vec<String>) {
        match expr {
            Expr::Str(text) => texts.push(text.clone()),
            Expr::Ident(name) => texts.extend(spellings(|rule| rule == name)),
            Expr::Seq(a, b) | Expr::Choice(a, b) => {
                collect(a, texts);
                collect(b, texts);
            }
            _ => {}
        }
    }
    let mut texts = Vec::new();
    for rule in RULES.iter().filter(|rule| is_wanted(&rule.name)) {
        collect(&rule.expr, &mut texts);
    }
    texts
}

/// The words that start a declaration.
pub fn declaration_words() -> &'static [String] {
    static WORDS: LazyLock<Vec<String>> =
        LazyLock::new(|| spellings(|rule| rule == "declaration_word"));
    &WORDS
}
