//! Splits text that does not parse into tokens, including those of other languages.

use std::ops::Range;

use pest::Parser;

use super::{Grammar, Rule, is_name, is_token};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Name,
    Reserved,
    Number,
    Symbol,
    /// A comment in the style of MATLAB, C or Modelica.
    ForeignComment,
    /// Stands for a token before the first or after the last.
    Nothing,
}

#[derive(Clone, Copy, Debug)]
pub struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    pub start: usize,
    pub starts_line: bool,
}

impl<'a> Token<'a> {
    pub const NOTHING: Token<'static> =
        Token { kind: Kind::Nothing, text: "", start: 0, starts_line: true };

    /// The token `shift` places from `index`.
    pub fn near(tokens: &[Token<'a>], index: usize, shift: isize) -> Token<'a> {
        let found = index.checked_add_signed(shift).and_then(|index| tokens.get(index));
        found.copied().unwrap_or(Token::NOTHING)
    }

    pub fn end(self) -> usize {
        self.start + self.text.len()
    }

    pub fn range(self) -> Range<usize> {
        self.start..self.end()
    }

    pub fn is(self, rule: Rule) -> bool {
        is_token(rule, self.text)
    }

    pub fn ends_value(self) -> bool {
        matches!(self.kind, Kind::Name | Kind::Number)
            || matches!(self.text, ")" | "]" | "true" | "false")
            || self.is(Rule::superscript)
    }
}

pub struct Lexer<'a> {
    text: &'a str,
    offset: usize,
    previous: Token<'a>,
    in_unit: bool,
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a str, offset: usize) -> Self {
        Lexer { text, offset, previous: Token::NOTHING, in_unit: false }
    }

    /// The length of the foreign comment that starts with `token`, if one does.
    fn comment_length(&self, token: Token) -> Option<usize> {
        let rest = &self.text[token.start..];
        let line = || &rest[..rest.find('\n').unwrap_or(rest.len())];
        match token.text {
            "/*" => Some(rest.find("*/").map_or(rest.len(), |end| end + 2)),
            "//" => Some(line().len()),
            "%" if !self.in_unit => {
                // Bounded, so that a line full of them takes linear time.
                const LOOKAHEAD: usize = 200;
                let after = rest[1..rest.floor_char_boundary(LOOKAHEAD)]
                    .lines()
                    .next()
                    .unwrap_or("")
                    .trim();
                let follows_value = !token.starts_line && self.previous.ends_value();
                let is_operator = after.is_empty()
                    || after.starts_with(|c: char| c.is_ascii_digit() || "*/+);}".contains(c))
                    || after.matches([')', '}']).count() > after.matches(['(', '{']).count();
                (!follows_value || !is_operator).then(|| line().len())
            }
            _ => None,
        }
    }
}

impl<'a> Iterator for Lexer<'a> {
    type Item = Token<'a>;

    fn next(&mut self) -> Option<Token<'a>> {
        let rest = &self.text[self.offset..];
        let pair = Grammar::parse(Rule::token, rest).ok()?.next()?;
        let (gap, text) = (&rest[..pair.as_span().start()], pair.as_span().as_str());
        let kind = match pair.as_rule() {
            Rule::number => Kind::Number,
            Rule::any_word if is_name(text) => Kind::Name,
            Rule::any_word => Kind::Reserved,
            _ => Kind::Symbol,
        };
        let starts_line = gap.contains('\n') || self.previous.kind == Kind::Nothing;
        let mut token = Token { kind, text, start: self.offset + gap.len(), starts_line };
        self.in_unit = text == "[" || (self.in_unit && text != "]" && !starts_line);
        if let Some(length) = self.comment_length(token) {
            token.kind = Kind::ForeignComment;
            token.text = &self.text[token.start..token.start + length];
        }
        (self.offset, self.previous) = (token.end(), token);
        Some(token)
    }
}
