//! Carries on after a syntax error, so that one run reports all independent mistakes.
//!
//! The broken declaration is cut out of the file. A broken statement in its block is blanked and
//! the rest parsed again; failing that, only the names that it declares are kept.

use std::ops::Range;

use super::explain::explain;
use super::habits::meant_keyword;
use super::lexer::{Kind, Lexer, Token};
use super::parse::{Builder, Failure, first_pair};
use super::{Declaration, DeclarationKind, Name, Rule, Span, canonical_name};
use crate::limits::MAX_DIAGNOSTICS;

/// Each repair parses the declaration again, which bounds how many are worth making.
const MAX_REPAIRS: usize = 20;
const MAX_REPARSED_BYTES: usize = 2 << 20;

impl Builder<'_> {
    /// Reports what is wrong with the declaration at `start`, and returns where to go on.
    pub fn recover(&mut self, start: usize) -> usize {
        let source = self.source;
        let mut tokens = declaration_tokens(source.text(), start);
        let end = tokens.last().map_or(source.text().len(), |token| token.end());
        self.window = start..end;
        let mut text = source.text()[start..end].to_owned();
        self.drop_foreign_comments(&mut tokens, &mut text);
        for _ in 0..(MAX_REPARSED_BYTES / (text.len() + 1)).clamp(2, MAX_REPAIRS) {
            let mut failure = match first_pair(Rule::next, &text) {
                Ok(pair) => {
                    // The rest was repaired together with this part, so it is read from the copy.
                    let (length, is_last) = (pair.as_span().end(), pair.as_rule() == Rule::EOI);
                    self.accept(pair);
                    if is_last || text[length..].trim().is_empty() {
                        return end;
                    }
                    self.blank(&mut text, start..start + length);
                    tokens.retain(|token| token.start >= start + length);
                    continue;
                }
                Err(failure) => failure,
            };
            self.file.is_damaged = true;
            if tokens.is_empty() {
                return end;
            }
            failure.offset += start;
            let (culprit, diagnostic) = explain(source, &tokens, &failure);
            self.diagnostics.push(diagnostic);
            if culprit == tokens.len() && first_pair(Rule::next, &format!("{text}}}")).is_ok() {
                text.push('}');
                continue;
            }
            let Some(broken) = part_to_drop(&tokens, culprit) else { break };
            self.blank(&mut text, tokens[broken.start].start..tokens[broken.end - 1].end());
            let dropped: Vec<_> = tokens.drain(broken).collect();
            match &dropped[..] {
                [first, ..] if matches!(first.text, "let" | "param" | "fn" | "state") => {
                    self.give_up(&dropped)
                }
                _ => self.keep_stray_names(&dropped),
            }
        }
        self.give_up(&tokens);
        end
    }

    /// Overwrites a range of the file with spaces, in the copy of the window.
    fn blank(&self, text: &mut String, range: Range<usize>) {
        let start = range.start - self.window.start;
        text.replace_range(start..start + range.len(), &" ".repeat(range.len()));
    }

    /// Reports the first comment of each run of them.
    fn drop_foreign_comments(&mut self, tokens: &mut Vec<Token>, text: &mut String) {
        for (index, token) in
            tokens.iter().enumerate().filter(|(_, token)| token.kind == Kind::ForeignComment)
        {
            self.file.is_damaged = true;
            // An unclosed `/*` swallows the rest of the file.
            self.file.hides_names |= token.text.starts_with("/*") && !token.text.ends_with("*/");
            self.blank(text, token.range());
            if Token::near(tokens, index, -1).kind != Kind::ForeignComment
                && self.diagnostics.len() <= MAX_DIAGNOSTICS
            {
                let failure = Failure { offset: token.start, expected: Vec::new() };
                self.diagnostics.push(explain(self.source, tokens, &failure).1);
            }
        }
        tokens.retain(|token| token.kind != Kind::ForeignComment);
    }

    fn token_name(&self, token: &Token) -> Name {
        let span = Span { file: self.file_id, start: token.start, end: token.end(), turn: 0 };
        Name::new(canonical_name(token.text), span)
    }

    fn keep_stray_names(&mut self, tokens: &[Token]) {
        let mut in_unit = false;
        for token in tokens {
            in_unit = token.text == "[" || (in_unit && token.text != "]" && !token.starts_line);
            self.file.has_units |= in_unit && token.kind == Kind::Name;
            if token.kind == Kind::Name && !in_unit {
                self.file.stray_names.push(self.token_name(token));
            }
        }
    }

    fn give_up(&mut self, tokens: &[Token]) {
        self.file.is_damaged = true;
        let Some(head) = tokens.iter().position(|token| token.text != ";") else { return };
        let tokens = &tokens[head..];
        let mut keyword = self.token_name(&tokens[0]);
        let meant = meant_keyword(tokens[0].text);
        let declares = |index: usize| match meant {
            Some("state" | "penalty" | "reward" | "param") => {
                let before = Token::near(tokens, index, -1);
                before.kind == Kind::Name
                    || before.text == ","
                    || Token::near(tokens, index, 1).text == "="
            }
            Some("let" | "fn" | "clock" | "disturbance" | "mode") => index == 1,
            Some(_) => false,
            None => index <= 1,
        };
        let declared = (0..tokens.len()).filter(|&i| tokens[i].kind == Kind::Name && declares(i));
        let names = declared.map(|index| self.token_name(&tokens[index])).collect();
        // On one long line, the declarations that follow are lost too.
        let is_another = |pair: &[Token]| {
            pair[0].text != "require"
                && pair[0].is(Rule::declaration_word)
                && pair[1].kind == Kind::Name
        };
        self.file.hides_names |=
            matches!(meant, Some("use" | "for" | "part")) || tokens[1..].windows(2).any(is_another);
        self.keep_stray_names(&tokens[1..]);
        keyword.text = meant.map_or(keyword.text, Into::into);
        let span = Span { end: tokens[tokens.len() - 1].end(), ..keyword.span };
        let kind = DeclarationKind::Broken(names);
        self.file.declarations.push(Declaration { kind, keyword, span });
    }
}

/// The tokens from `start` up to the line that seems to begin the next declaration.
fn declaration_tokens(text: &str, start: usize) -> Vec<Token<'_>> {
    let mut tokens: Vec<Token> = Vec::new();
    let mut lexer = Lexer::new(text, start).peekable();
    let (mut braces, mut last) = (0_usize, Token::NOTHING);
    let column =
        |token: Token| text[..token.start].bytes().rev().take_while(|b| b" \t".contains(b)).count();
    while let Some(token) = lexer.next() {
        let next = lexer.peek().copied().unwrap_or(Token::NOTHING);
        let is_complete = last.ends_value() || matches!(last.text, "}" | ";" | "*");
        let may_begin = token.starts_line || (braces == 0 && matches!(last.text, "}" | ";"));
        let begins = if token.is(Rule::declaration_word) {
            match token.text {
                "require" | "for" => braces == 0,
                _ if braces > 0 && matches!(tokens[0].text, "for" | "part") => false,
                // An indented line is meant to be in the block, which is then not left open.
                _ if braces > 0 && token.starts_line && column(token) > column(tokens[0]) => false,
                "flow" => next.text == "{",
                "sample" => next.text == "every",
                "minimize" | "use" | "switch" => !next.is(Rule::prime),
                _ => matches!(next.kind, Kind::Name | Kind::Reserved) && next.text != "in",
            }
        } else {
            braces == 0 && is_complete && (token.kind == Kind::Name || token.text == "}")
        };
        if may_begin && begins && last.kind != Kind::Nothing {
            break;
        }
        match token.text {
            "{" => braces += 1,
            "}" => braces = braces.saturating_sub(1),
            _ => {}
        }
        if token.kind != Kind::ForeignComment {
            last = token;
        }
        tokens.push(token);
    }
    tokens
}

/// The statement around `culprit`, if it is inside a block.
fn part_to_drop(tokens: &[Token], culprit: usize) -> Option<Range<usize>> {
    let first = tokens.iter().position(|token| token.text == "{")? + 1;
    let last = tokens.iter().rposition(|token| token.text == "}").unwrap_or(tokens.len());
    if !(first..=last).contains(&culprit) || matches!(tokens[0].text, "for" | "part") {
        return None;
    }
    let begins = |index: usize| starts_statement(tokens, index);
    let start = (first..=culprit.min(last - 1)).rfind(|&index| index == first || begins(index))?;
    let end = (culprit + 1..last).find(|&index| begins(index)).unwrap_or(last);
    let count = |brace| tokens[start..end].iter().filter(|token| token.text == brace).count();
    let is_nested = tokens[first..last].iter().any(|token| token.text == "for");
    (!is_nested || count("{") == count("}")).then_some(start..end)
}

pub(super) fn starts_statement(tokens: &[Token], index: usize) -> bool {
    let at = |shift| Token::near(tokens, index, shift);
    let assigns = at(1).is(Rule::prime) || matches!(at(1).text, "=" | "+=" | ":=" | "in");

    at(-1).text == ";"
        || (at(0).starts_line
            && at(0).kind == Kind::Name
            && (assigns || at(-1).ends_value() || at(0).text == "require"))
}
