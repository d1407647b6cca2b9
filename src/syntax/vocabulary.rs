//! The words and operators of the language, read from the grammar so that no list can drift.

use std::sync::LazyLock;

use pest_meta::ast::{Expr, Rule};

use crate::sorting::Sort;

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

/// All keywords, reserved or not.
pub fn keywords() -> Vec<String> {
    spellings(|rule| rule.starts_with("kw_"))
}

/// The keywords that cannot be names.
pub fn reserved_words() -> Vec<String> {
    spellings(|rule| rule == "reserved")
}

/// The keywords that are values.
pub fn truth_words() -> Vec<String> {
    spellings(|rule| matches!(rule, "kw_true" | "kw_false"))
}

/// The keywords that the name of a mode follows, apart from those in a switch.
pub fn mode_words() -> Vec<String> {
    spellings(|rule| matches!(rule, "kw_mode" | "kw_init"))
}

/// Every spelling of every operator, the longest first.
pub fn operators() -> Vec<String> {
    let mut operators = spellings(|rule| rule.starts_with("op_"));
    operators.order_by_key(|operator| std::cmp::Reverse(operator.chars().count()));
    operators
}

/// The operators between the modes of a switch.
pub fn arrows() -> Vec<String> {
    spellings(|rule| matches!(rule, "op_both_ways" | "op_one_way"))
}

/// The marks of a derivative.
pub fn primes() -> Vec<String> {
    spellings(|rule| rule == "prime")
}
