//! The tokens of a file that parses, each with the part that it plays. For the formatter.

use std::ops::Range;

use pest::Parser;

use super::declarations::is_repeated_statements;
use super::expressions::plain_spelling;
use super::{Grammar, Pair, Rule};

pub struct Token {
    /// In ASCII, where it has such a spelling.
    pub text: String,
    pub range: Range<usize>,
    pub part: Part,
    pub starts: Starts,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    /// A word, or an operator that stands apart from its operands.
    Word,
    Number,
    /// Binds closely to what follows.
    Sign,
    /// Binds closely to what precedes.
    Suffix,
    Comma,
    /// Binds closely to both sides, as `^` does.
    Joint,
    Open,
    OpenArguments,
    Close,
    OpenBlock,
    CloseBlock,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Starts {
    Nothing,
    Statement,
    Declaration,
}

/// Without comments and semicolons. The text must be within the limit on nesting.
pub fn tokens(text: &str) -> Option<Vec<Token>> {
    let mut tokens = Vec::new();
    for declaration in Grammar::parse(Rule::file, text).ok()? {
        let first = tokens.len();
        collect(declaration, Rule::file, &mut tokens);
        if let Some(token) = tokens.get_mut(first) {
            token.starts = Starts::Declaration;
        }
    }
    Some(tokens)
}

fn collect(pair: Pair, parent: Rule, tokens: &mut Vec<Token>) {
    let (rule, first) = (pair.as_rule(), tokens.len());
    let children = pair.clone().into_inner();
    if children.peek().is_some() {
        children.for_each(|child| collect(child, rule, tokens));
        let is_nested = matches!(parent, Rule::part | Rule::repeat)
            && !matches!(rule, Rule::indices | Rule::counter);
        if matches!(rule, Rule::rate | Rule::require | Rule::update | Rule::start)
            || is_nested
            || is_repeated_statements(rule)
        {
            tokens[first].starts = Starts::Statement;
        }
    } else if !matches!(rule, Rule::semicolon | Rule::EOI) {
        let range = pair.as_span().start()..pair.as_span().end();
        let (text, part) = (plain_spelling(&pair), part(rule, parent));
        tokens.push(Token { text, range, part, starts: Starts::Nothing });
    }
}

fn part(rule: Rule, parent: Rule) -> Part {
    match (rule, parent) {
        (Rule::number, _) => Part::Number,
        (Rule::sign | Rule::op_mark, _) => Part::Sign,
        (Rule::comma, _) => Part::Comma,
        (Rule::prime | Rule::superscript | Rule::colon | Rule::percent, _) => Part::Suffix,
        (Rule::op_power | Rule::op_range | Rule::dot | Rule::member_dot, _) => Part::Joint,
        (Rule::op_times | Rule::op_over, Rule::unit_product | Rule::unit_power) => Part::Joint,
        (Rule::open_paren, Rule::reference | Rule::function | Rule::indices | Rule::fold) => {
            Part::OpenArguments
        }
        (Rule::open_paren | Rule::open_bracket, _) | (Rule::open_brace, Rule::set) => Part::Open,
        (Rule::close_paren | Rule::close_bracket, _) | (Rule::close_brace, Rule::set) => {
            Part::Close
        }
        (Rule::open_brace, _) => Part::OpenBlock,
        (Rule::close_brace, _) => Part::CloseBlock,
        _ => Part::Word,
    }
}
