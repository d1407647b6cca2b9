//! The formatter. It sets spaces, indentation and spelling, and leaves it to the author where a
//! long expression breaks and whether a block takes one line or several.

use crate::diagnostic::Diagnostics;
use crate::source::Source;
use crate::syntax::tokens::{Part, Starts, Token, tokens};
use crate::syntax::{self, Span};

const INDENT: &str = "  ";

/// The text in the standard layout, or its syntax errors.
pub fn format(source: &Source) -> Result<String, Diagnostics> {
    let (file, diagnostics) = syntax::parse(source, 0);
    let diagnostics = Diagnostics(diagnostics);
    let text = source.text();
    let parsed = if diagnostics.has_errors() { None } else { tokens(text) };
    let Some(tokens) = parsed else { return Err(diagnostics) };

    // Spacing out a suspected decimal comma would bury the warning about it.
    let warned: Vec<_> =
        diagnostics.iter().flat_map(|d| &d.labels).map(|label| label.range.start).collect();
    let is_warned = |span: Span| {
        warned.get(warned.partition_point(|&at| at < span.start)).is_some_and(|&at| at < span.end)
    };
    let mut declarations = file.declarations.iter();

    let mut printer = Printer { text, ..Printer::default() };
    for (index, token) in tokens.iter().enumerate() {
        if token.starts == Starts::Declaration {
            printer.keeps_commas = declarations.next().is_some_and(|d| is_warned(d.span));
        }
        printer.token(token, &tokens[index + 1..]);
    }
    printer.comments(text.len(), 0, true);
    Ok(if printer.out.is_empty() { printer.out } else { printer.out + "\n" })
}

#[derive(Default)]
struct Printer<'a> {
    text: &'a str,
    out: String,
    previous: Option<&'a Token>,
    /// For each open block, whether it takes several lines.
    blocks: Vec<bool>,
    /// The indentation of the line of each open bracket.
    brackets: Vec<usize>,
    indentation: usize,
    keeps_commas: bool,
}

impl<'a> Printer<'a> {
    fn token(&mut self, token: &'a Token, rest: &[Token]) {
        let gap = self.gap(token.range.start);
        let is_closing = token.part == Part::CloseBlock;
        let follows_brace = self.previous.is_some_and(|previous| previous.part == Part::OpenBlock);
        let begins_line = gap.contains('#')
            || match (token.starts, token.part) {
                (Starts::Declaration, _) => true,
                (Starts::Statement, _) | (_, Part::CloseBlock) => self.blocks.last() == Some(&true),
                (_, Part::OpenBlock | Part::Comma | Part::Suffix) => false,
                _ => gap.contains('\n'),
            };
        if begins_line {
            let block = self.blocks.len();
            let depth = match (token.starts, token.part, self.brackets.last()) {
                (_, Part::CloseBlock, _) => block - 1,
                (Starts::Declaration | Starts::Statement, ..) | (_, Part::OpenBlock, _) => block,
                (_, Part::Close, Some(&opening)) => opening,
                (.., Some(opening)) => opening + 1,
                _ => block + 1,
            };
            let is_apart = self.comments(
                token.range.start,
                if is_closing { block } else { depth },
                !follows_brace,
            );
            self.new_line(depth, is_apart && !is_closing);
        } else if token.starts == Starts::Statement && !follows_brace {
            self.out.push_str("; ");
        } else if self.is_spaced(token) {
            self.out.push(' ');
        }
        self.spell(token, rest.first());
        match token.part {
            Part::Open | Part::OpenArguments => self.brackets.push(self.indentation),
            Part::Close => _ = self.brackets.pop(),
            Part::OpenBlock => self.blocks.push(self.is_tall(token, rest)),
            Part::CloseBlock => _ = self.blocks.pop(),
            _ => {}
        }
        self.previous = Some(token);
    }

    /// The text between the previous token and `end`.
    fn gap(&self, end: usize) -> &'a str {
        &self.text[self.previous.map_or(0, |previous| previous.range.end)..end]
    }

    fn is_tall(&self, open: &Token, rest: &[Token]) -> bool {
        let mut depth = 1;
        let closes = |token: &Token| {
            depth += i32::from(token.part == Part::OpenBlock)
                - i32::from(token.part == Part::CloseBlock);
            depth == 0
        };
        let close = rest.iter().position(closes).unwrap_or(0);
        let inside = &self.text[open.range.end..rest[close].range.start];
        inside.contains(if close == 0 { '#' } else { '\n' })
    }

    fn is_spaced(&self, token: &Token) -> bool {
        let Some(previous) = self.previous else { return false };
        match (previous.part, token.part) {
            (Part::Comma, Part::Number) if self.keeps_commas => {
                let follows_digit =
                    self.text[..previous.range.start].ends_with(|c: char| c.is_ascii_digit());
                !follows_digit || previous.range.end < token.range.start
            }
            // `+-` is an error.
            (Part::Sign, Part::Sign) => self.text[previous.range.clone()] == *"+",
            (Part::OpenBlock, Part::CloseBlock)
            | (Part::Sign | Part::Joint | Part::Open | Part::OpenArguments, _)
            | (_, Part::Suffix | Part::Comma | Part::Joint | Part::OpenArguments | Part::Close) => {
                false
            }
            _ => true,
        }
    }

    fn spell(&mut self, token: &Token, next: Option<&Token>) {
        match token.part {
            // A bare point would merge with the `..` of a range.
            Part::Number => {
                let (digits, exponent) =
                    token.text.split_at(token.text.find(['e', 'E']).unwrap_or(token.text.len()));
                self.out.push_str(if digits.starts_with('.') { "0" } else { "" });
                self.out.push_str(digits.trim_end_matches('.'));
                self.out.push_str(&exponent.to_lowercase());
            }
            // `x²^3` is `(x^2)^3`, and so not `x^2^3`.
            Part::Suffix if next.is_some_and(|next| next.text == "^") => {
                self.out.push_str(&self.text[token.range.clone()]);
            }
            _ => self.out.push_str(&token.text),
        }
    }

    fn new_line(&mut self, depth: usize, is_apart: bool) {
        if !self.out.is_empty() {
            self.out.push_str(if is_apart { "\n\n" } else { "\n" });
        }
        self.out.push_str(&INDENT.repeat(depth));
        self.indentation = depth;
    }

    /// Prints the comments before `end`, and returns whether an empty line follows them.
    fn comments(&mut self, end: usize, depth: usize, mut allows_empty_line: bool) -> bool {
        let mut is_apart = false;
        let mut lines = self.gap(end).split('\n').enumerate().peekable();
        while let Some((index, line)) = lines.next() {
            let trailed = self.previous.filter(|_| index == 0);
            match (line.find('#'), trailed) {
                (Some(at), Some(previous)) => self.trailing_comment(previous.range.end, line, at),
                (Some(at), None) => {
                    self.new_line(depth, is_apart && allows_empty_line);
                    self.out.push_str(line[at..].trim_end());
                    (is_apart, allows_empty_line) = (false, true);
                }
                (None, _) => is_apart |= trailed.is_none() && lines.peek().is_some(),
            }
        }
        is_apart && allows_empty_line
    }

    /// A comment that was set off from its code keeps its column, so that aligned ones stay so.
    fn trailing_comment(&mut self, start: usize, line: &str, at: usize) {
        let width = |text: &str| text.rsplit('\n').next().map_or(0, |last| last.chars().count());
        let was_set_off = line[..at].ends_with("  ");
        let column = if was_set_off { width(&self.text[..start + at]) } else { 0 };
        self.out.push_str(&" ".repeat(column.saturating_sub(width(&self.out)).max(1)));
        self.out.push_str(line[at..].trim_end());
    }
}
