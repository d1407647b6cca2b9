//! Turns a failed parse into a message about the user's text, never about the grammar.

use super::Rule;
use super::habits::habit;
use super::lexer::{Kind, Token};
use super::parse::Failure;
use super::recover::starts_statement;
use crate::diagnostic::{Diagnostic, join_words};
use crate::source::Source;

/// The tokens around the one that the parser could not take.
pub struct Scene<'a> {
    pub tokens: &'a [Token<'a>],
    pub index: usize,
    pub expected: &'a [Rule],
}

impl<'a> Scene<'a> {
    pub fn at(&self, shift: isize) -> Token<'a> {
        Token::near(self.tokens, self.index, shift)
    }

    pub fn expects(&self, rule: Rule) -> bool {
        self.expected.contains(&rule)
    }

    pub fn expects_value(&self) -> bool {
        [Rule::expr, Rule::number, Rule::argument, Rule::range].iter().any(|&r| self.expects(r))
            && !self.expects(Rule::unit_power)
    }

    /// Whether a whole expression ends just before this token.
    pub fn follows_value(&self) -> bool {
        self.expects(Rule::kw_and)
    }

    /// The keyword of the innermost declaration, or whatever stands in its place.
    pub fn keyword(&self) -> &'a str {
        let outer = self.tokens.iter().find(|token| token.text != ";").map_or("", |it| it.text);
        let begins = |&index: &usize| {
            let token = self.tokens[index];
            let follows = Token::near(self.tokens, index, -1).text;
            token.is(Rule::declaration_word)
                && (token.starts_line || ["{", "}", ";"].contains(&follows))
        };
        let inner = (0..self.index).rfind(begins).filter(|_| matches!(outer, "for" | "part"));
        inner.map_or(outer, |index| self.tokens[index].text)
    }

    /// The innermost bracket that is open here.
    pub fn open_bracket(&self) -> Option<Token<'a>> {
        let mut open = Vec::new();
        for token in &self.tokens[..self.index] {
            match token.text {
                "(" | "[" | "{" => open.push(*token),
                ")" | "]" | "}" => _ = open.pop(),
                _ => {}
            }
        }
        open.pop()
    }
}

/// The index of the token to blame, which may be one past the last, and the message.
pub fn explain(source: &Source, tokens: &[Token], failure: &Failure) -> (usize, Diagnostic) {
    let index = tokens.partition_point(|token| token.end() <= failure.offset);
    let scene = Scene { tokens, index, expected: &failure.expected };
    // An unfinished line takes the first word of the next statement for its operand.
    if index >= 2
        && scene.at(-1).starts_line
        && starts_statement(tokens, index - 1)
        && scene.follows_value()
        && !scene.at(-2).ends_value()
        && !matches!(scene.at(-2).text, "{" | ";" | "require")
    {
        let error = Diagnostic::error("syntax", "this line is unfinished")
            .label(source, scene.at(-2).range(), "a value must follow this")
            .hint("add the missing value, or remove the operator");
        return (index - 2, error);
    }
    match habit(&scene) {
        Some((range, diagnostic)) => {
            let culprit = tokens.partition_point(|token| token.end() <= range.start);
            (culprit, diagnostic.label(source, range, ""))
        }
        None => (index, unexpected(source, &scene)),
    }
}

fn unexpected(source: &Source, scene: &Scene) -> Diagnostic {
    let (found, previous) = (scene.at(0), scene.at(-1));
    let open = scene.open_bracket();
    let is_cut_short = found.starts_line || matches!(found.text, ")" | "]" | "}" | ";" | "{");
    let closers = [
        ("(", ")", Rule::close_paren),
        ("[", "]", Rule::close_bracket),
        ("{", "}", Rule::close_brace),
    ];
    for (opener, closer, rule) in closers {
        let is_left_open = if opener == "{" { found.kind == Kind::Nothing } else { is_cut_short };
        if let Some(open) = open.filter(|open| open.text == opener)
            && is_left_open
            && scene.expects(rule)
        {
            return Diagnostic::error("unclosed", format!("this `{opener}` is never closed"))
                .label(source, open.range(), "")
                .label(source, previous.end()..previous.end(), format!("expected `{closer}`"))
                .hint(format!("add the missing `{closer}`"));
        }
    }
    let wanted = wanted(scene);
    let shown = source.excerpt(found.range());
    let (message, range) = match found.kind {
        Kind::Nothing if previous.kind == Kind::Nothing => (format!("expected {wanted}"), 0..0),
        Kind::Nothing => {
            let last = source.excerpt(previous.range());
            (format!("expected {wanted} after `{last}`"), previous.range())
        }
        _ if found.kind == Kind::Symbol && !found.text.chars().all(|c| c.is_ascii_graphic()) => {
            let code = found.text.chars().next().map_or(0, u32::from);
            let shown = shown.escape_debug();
            (format!("expected {wanted}, found `{shown}` (U+{code:04X})"), found.range())
        }
        _ => (format!("expected {wanted}, found `{shown}`"), found.range()),
    };
    Diagnostic::error("syntax", message).label(source, range, "").hint(example(scene))
}

fn wanted(scene: &Scene) -> String {
    const WORDS: &[(&[Rule], &str)] = &[
        (&[Rule::name, Rule::state, Rule::meter, Rule::qualified, Rule::counter], "a name"),
        (&[Rule::rate], "an equation"),
        (&[Rule::update], "an update"),
        (&[Rule::start], "a starting value"),
        (&[Rule::unit_product, Rule::unit_factor, Rule::unit_name], "a unit"),
        (&[Rule::unit_power], "a power"),
        (&[Rule::path], "a file name in double quotes"),
        (&[Rule::prime], "`'`"),
        (&[Rule::op_is], "`=`"),
        (&[Rule::op_charge], "`+=`"),
        (&[Rule::op_deduct], "`-=`"),
        (&[Rule::op_reset], "`:=`"),
        (&[Rule::op_one_way], "`->`"),
        (&[Rule::op_both_ways], "`<->`"),
        (&[Rule::op_range], "`..`"),
        (&[Rule::kw_in], "`in`"),
        (&[Rule::kw_period], "`period`"),
        (&[Rule::kw_every], "`every`"),
        (&[Rule::kw_then], "`then`"),
        (&[Rule::kw_else], "`else`"),
        (&[Rule::kw_when], "`when`"),
        (&[Rule::kw_within], "`within`"),
        (&[Rule::dot], "`.`"),
        (&[Rule::colon], "`:`"),
        (&[Rule::comma], "`,`"),
        (&[Rule::close_paren], "`)`"),
        (&[Rule::close_bracket], "`]`"),
        (&[Rule::open_brace], "`{`"),
        (&[Rule::close_brace], "`}`"),
        (&[Rule::declaration_word, Rule::kw_model], "a declaration"),
    ];
    if scene.expects_value() {
        return "a value".into();
    }
    let listed = WORDS.iter().filter(|(rules, _)| rules.iter().any(|&rule| scene.expects(rule)));
    let mut words: Vec<String> = listed.map(|(_, word)| (*word).into()).collect();
    if words.is_empty() {
        words.push(if scene.follows_value() { "an operator" } else { "`(`" }.into());
    } else if scene.follows_value() && scene.at(0).kind != Kind::Nothing {
        words.insert(0, "an operator".into());
    }
    join_words(&words, "or")
}

fn example(scene: &Scene) -> String {
    if scene.expects(Rule::kw_then) || scene.expects(Rule::kw_else) {
        return "a choice has three parts: `if x > 0 then a else b`".into();
    }
    if scene.open_bracket().is_some_and(|open| open.text == "[") {
        return "a unit looks like `[kW]`, `[m/s^2]` or `[J/(kg*K)]`".into();
    }
    let example = match scene.keyword() {
        "model" => "model boiler",
        "param" => "param gain = 0.1",
        "state" => "state x, y in 0..4",
        "clock" => "clock t period 24",
        "disturbance" => "disturbance gust in -0.1..0.1 every 2",
        "penalty" => "penalty fuel, wear",
        "reward" => "reward distance",
        "let" => "let loss = 0.1 * (x - 20)",
        "fn" => "fn drag(v) = 0.4 * v^2",
        "use" => "use std.signals` or `use \"parts.hyb\"",
        "flow" => "flow { x' = -x }",
        "mode" => "mode ON { x' = 1 - x; require x <= 4 }",
        "require" => "require 1 <= x <= 8",
        "switch" => "switch OFF -> ON when x <= 1 { wear += 1 }",
        "observe" => "observe x, dwell",
        "init" => "init OFF { x = 1; y in 0..2; z in {1, 5} }",
        "minimize" => "minimize fuel / time",
        "sample" => "sample every 10 [s]",
        "part" => "part pump { mode OFF {}; mode ON { x' += 1 }; switch OFF <-> ON }",
        "for" => "for i in 1..3 { state x(i) }",
        _ if scene.expects(Rule::kw_model) => {
            return "a declaration starts with a word such as `param`, `state` or `mode`".into();
        }
        _ => return "a value looks like `2.5`, `22 [uH]` or `2 * pi`".into(),
    };
    format!("this declaration looks like `{example}`")
}
