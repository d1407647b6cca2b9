//! Builds expressions and units from pest's flat pairs, applying operator precedence.

use std::iter::Peekable;

use super::parse::Builder;
use super::*;
use crate::diagnostic::Diagnostic;
use crate::limits::MAX_NESTING;

type Parts<'a> = Peekable<pest::iterators::Pairs<'a, Rule>>;

/// Precedence levels, loosest first; `not` sits just outside the comparisons.
const LOOSEST: u8 = 0;
const COMPARISON: u8 = 2;
const TIGHTEST: u8 = 4;

fn infix(rule: Rule) -> Option<(Operator, u8)> {
    Some(match rule {
        Rule::kw_or => (Operator::Or, LOOSEST),
        Rule::kw_and => (Operator::And, 1),
        Rule::op_less => (Operator::Less, COMPARISON),
        Rule::op_at_most => (Operator::AtMost, COMPARISON),
        Rule::op_greater => (Operator::Greater, COMPARISON),
        Rule::op_at_least => (Operator::AtLeast, COMPARISON),
        Rule::op_equal => (Operator::Equal, COMPARISON),
        Rule::op_plus => (Operator::Plus, 3),
        Rule::op_minus => (Operator::Minus, 3),
        Rule::op_times => (Operator::Times, TIGHTEST),
        Rule::op_over => (Operator::Over, TIGHTEST),
        _ => return None,
    })
}

fn take<'a>(parts: &mut Parts<'a>, rule: Rule) -> Option<Pair<'a>> {
    parts.next_if(|pair| pair.as_rule() == rule)
}

/// The ASCII spelling of a token, which may have been pasted from a PDF.
pub(super) fn plain_spelling(token: &Pair) -> String {
    let text = token.as_str();
    let plain = match token.as_rule() {
        _ if text.is_ascii() => text,
        Rule::op_both_ways => "<->",
        Rule::op_one_way => "->",
        Rule::op_deduct => "-=",
        Rule::op_plus_minus => "+/-",
        Rule::op_reset => ":=",
        Rule::op_mark => "~",
        Rule::op_at_most => "<=",
        Rule::op_at_least => ">=",
        Rule::op_minus | Rule::sign => "-",
        Rule::op_times | Rule::wildcard => "*",
        Rule::op_over => "/",
        Rule::op_power => "^",
        Rule::prime => "'",
        Rule::number => return text.replace(|c: char| !c.is_ascii(), "-"),
        Rule::path => return text.replace(['“', '”'], "\""),
        Rule::superscript => {
            let digit = |c| "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().zip('0'..='9').find(|&(raised, _)| raised == c);
            let digits = text.chars().map(|c| digit(c).map_or('-', |(_, plain)| plain));
            return std::iter::once('^').chain(digits).collect();
        }
        _ => text,
    };
    plain.to_owned()
}

impl Builder<'_> {
    pub fn expr(&mut self, pair: Pair) -> Expr {
        let start = self.span(&pair);
        let mut parts = pair.into_inner().peekable();
        self.refuse_plus_minus(parts.clone());
        let mut branches = Vec::new();
        while let Some(branch) = take(&mut parts, Rule::branch) {
            let mut halves = self.inner_exprs(branch);
            let (value, condition) = halves.pop().zip(halves.pop()).expect("`if` has two halves");
            branches.push((condition, value));
            take(&mut parts, Rule::kw_else);
        }
        let last = self.chain(&mut parts, LOOSEST);
        if branches.is_empty() {
            return last;
        }
        Expr { span: start.to(last.span), kind: ExprKind::If(branches, Box::new(last)) }
    }

    fn inner_exprs(&mut self, pair: Pair) -> Vec<Expr> {
        let inner = pair.into_inner().filter(|part| part.as_rule() == Rule::expr);
        inner.map(|part| self.expr(part)).collect()
    }

    fn chain(&mut self, parts: &mut Parts, level: u8) -> Expr {
        if level > TIGHTEST {
            return self.signed(parts);
        }
        let nots = if level == COMPARISON { self.prefixes(parts, Rule::kw_not) } else { None };
        let mut expr = self.chain(parts, level + 1);
        let mut rest = Vec::new();
        while let Some((operator, _)) =
            parts.peek().and_then(|pair| infix(pair.as_rule())).filter(|&(_, at)| at == level)
        {
            parts.next();
            rest.push((operator, self.chain(parts, level + 1)));
        }
        if let Some((_, last)) = rest.last() {
            let span = expr.span.to(last.span);
            expr = Expr { span, kind: ExprKind::Chain(Box::new(expr), rest) };
        }
        apply_prefixes(nots, expr, ExprKind::Not)
    }

    fn refuse_plus_minus(&mut self, parts: Parts) {
        for (plus, minus) in parts.clone().zip(parts.skip(1)) {
            let is_minus = minus.as_rule() == Rule::sign && minus.as_str() != "+";
            if is_minus && plus.as_str() == "+" && plus.as_span().end() == minus.as_span().start() {
                let both = self.span(&plus).to(self.span(&minus));
                self.report(super::habits::plus_minus_error(), both.range());
            }
        }
    }

    /// The first of a run of prefixes, and how many of them flip their operand.
    fn prefixes(&self, parts: &mut Parts, rule: Rule) -> Option<(Span, usize)> {
        let first = self.span(parts.peek().filter(|pair| pair.as_rule() == rule)?);
        let flips = std::iter::from_fn(|| take(parts, rule)).filter(|pair| pair.as_str() != "+");
        Some((first, flips.count()))
    }

    fn signed(&mut self, parts: &mut Parts) -> Expr {
        let mut signs = self.prefixes(parts, Rule::sign);
        let mut expr = match take(parts, Rule::op_mark) {
            Some(mark) => self.marked(self.span(&mark), &mut signs, parts),
            None => self.primary(parts.next().expect("an operand follows an operator")),
        };
        if let Some(unit) = take(parts, Rule::unit) {
            let unit = Box::new(self.unit(unit));
            let span = expr.span.to(unit.span);
            expr = Expr { span, kind: ExprKind::WithUnit(Box::new(expr), unit) };
        }
        if let Some(raised) = take(parts, Rule::superscript) {
            expr = power(expr, self.number(&raised));
        }
        if let Some(operator) = take(parts, Rule::op_power) {
            if self.depth < MAX_NESTING {
                self.depth += 1;
                expr = power(expr, self.signed(parts));
                self.depth -= 1;
            } else {
                self.report_nesting(self.span(&operator).range());
                parts.for_each(drop);
            }
        }
        apply_prefixes(signs, expr, ExprKind::Negate)
    }

    /// A sign after the `~` joins the `signs` before it.
    fn marked(&mut self, mark: Span, signs: &mut Option<(Span, usize)>, parts: &mut Parts) -> Expr {
        let (first, outer) = signs.unwrap_or((mark, 0));
        let flips = outer + self.prefixes(parts, Rule::sign).map_or(0, |it| it.1);
        *signs = (flips > 0).then_some((first, flips));
        let number = parts.next().expect("a number follows its mark");
        let (size, end) = (self.value_of(&number), self.span(&number));
        let value = if flips % 2 == 1 { -size } else { size };
        let mut following = parts.clone().map(|it| it.as_rule()).filter(|&it| it != Rule::unit);
        let is_base = matches!(following.next(), Some(Rule::op_power | Rule::superscript));
        self.file.marks.push(Mark { span: first.to(end), value, is_base, range: None });
        Expr { span: mark.to(end), kind: ExprKind::Marked(self.file.marks.len() - 1, size) }
    }

    fn primary(&mut self, pair: Pair) -> Expr {
        let span = self.span(&pair);
        match pair.as_rule() {
            Rule::number => self.number(&pair),
            Rule::op_blank => Expr { span, kind: ExprKind::Blank },
            Rule::reference => self.reference(pair),
            Rule::fold => {
                let name =
                    self.name(&pair.clone().into_inner().next().expect("a name comes first"));
                let (counters, term) = (self.counters(&pair), self.inner_exprs(pair).remove(0));
                Expr { span, kind: ExprKind::Fold(name, counters, Box::new(term)) }
            }
            Rule::group => Expr { span, ..self.inner_exprs(pair).remove(0) },
            rule => Expr { span, kind: ExprKind::Truth(rule == Rule::kw_true) },
        }
    }

    fn number(&mut self, pair: &Pair) -> Expr {
        Expr { kind: ExprKind::Number(self.value_of(pair)), span: self.span(pair) }
    }

    fn value_of(&mut self, pair: &Pair) -> f64 {
        let value: f64 = pair.as_str().parse().unwrap_or_else(|_| {
            plain_spelling(pair).replace(['_', '^'], "").parse().expect("the grammar checked it")
        });
        if value.is_finite() {
            return value;
        }
        let error = Diagnostic::error("not-finite", "this number is too large")
            .hint("numbers reach up to about 1.8e308");
        self.report(error, self.span(pair).range());
        1.0
    }

    fn reference(&mut self, pair: Pair) -> Expr {
        let mut parts = pair.clone().into_inner();
        let name = self.name(&parts.next().expect("a name comes first"));
        let Some(last) = parts.clone().next_back() else {
            return Expr { span: name.span, kind: ExprKind::Name(name) };
        };
        let span = name.span.to(self.last_token(pair));
        let mut arguments = Vec::new();
        for argument in parts.filter(|part| part.as_rule() == Rule::argument) {
            let mut halves = self.inner_exprs(argument);
            let value = halves.pop().expect("an argument has a value");
            arguments.push(Argument { key: halves.pop(), value });
        }
        if last.as_rule() == Rule::member {
            self.file.is_rolled = true;
            let indices = arguments.into_iter().map(|argument| argument.value).collect();
            let part = Some(Box::new(Name { indices, ..name }));
            return Expr { span, kind: ExprKind::Name(Name { part, ..self.indexed(&last) }) };
        }
        // Anywhere else, a decimal comma shows as a wrong count of arguments.
        if arguments.len() > 2 && matches!(&*name.text, "min" | "max") {
            self.warn_of_decimal_comma(arguments.iter().map(|argument| &argument.value));
        }
        Expr { span, kind: ExprKind::Call(name, arguments) }
    }

    pub fn warn_of_decimal_comma<'e>(&mut self, list: impl Iterator<Item = &'e Expr> + Clone) {
        let bytes = self.source.text().as_bytes();
        let is_split = |(a, b): &(&Expr, &Expr)| {
            b.span.start == a.span.end + 1
                && bytes[a.span.end - 1].is_ascii_digit()
                && bytes[b.span.start].is_ascii_digit()
        };
        if let Some((a, b)) = list.clone().zip(list.skip(1)).find(is_split) {
            let warning = Diagnostic::warning("decimal-comma", "this reads as two values")
                .hint("write decimals with a point, or put a space after the comma");
            self.report(warning, a.span.start..b.span.end);
        }
    }

    pub fn unit(&mut self, pair: Pair) -> UnitExpr {
        self.file.has_units = true;
        let span = self.span(&pair);
        let product = pair.into_inner().nth(1).expect("a product is between the brackets");
        let text = tokens_of(product.clone()).map(|token| plain_spelling(&token)).collect();
        let mut factors = Vec::new();
        self.unit_factors(product, 1.0, &mut factors);
        UnitExpr { factors, text, span }
    }

    fn unit_factors(&mut self, product: Pair, power: f64, factors: &mut Vec<(Name, f64)>) {
        let mut sign = 1.0;
        for factor in product.into_inner() {
            if factor.as_rule() != Rule::unit_factor {
                sign = if factor.as_rule() == Rule::op_over { -1.0 } else { 1.0 };
                continue;
            }
            let last = factor.clone().into_inner().next_back().expect("a factor is not empty");
            let power = power * sign * self.unit_power(last);
            for part in factor.into_inner() {
                match part.as_rule() {
                    Rule::unit_name => factors.push((self.name(&part), power)),
                    Rule::unit_product => self.unit_factors(part, power, factors),
                    _ => {}
                }
            }
        }
    }

    fn unit_power(&mut self, pair: Pair) -> f64 {
        match pair.as_rule() {
            Rule::superscript => self.value_of(&pair),
            Rule::unit_power => {
                let is_minus = |part: Pair| part.as_rule() == Rule::sign && part.as_str() != "+";
                let sign = if pair.clone().into_inner().any(is_minus) { -1.0 } else { 1.0 };
                let numbers = pair.into_inner().filter(|part| part.as_rule() == Rule::number);
                sign * numbers.map(|part| self.value_of(&part)).reduce(|a, b| a / b).unwrap_or(1.0)
            }
            _ => 1.0,
        }
    }
}

/// The leaves under a pair.
pub(super) fn tokens_of(pair: Pair<'_>) -> impl Iterator<Item = Pair<'_>> {
    pair.into_inner().flatten().filter(|part| part.clone().into_inner().peek().is_none())
}

fn power(base: Expr, exponent: Expr) -> Expr {
    let span = base.span.to(exponent.span);
    Expr { span, kind: ExprKind::Power(Box::new(base), Box::new(exponent)) }
}

/// A long run shrinks to one or two prefixes, which keeps the tree shallow and its types checked.
fn apply_prefixes(run: Option<(Span, usize)>, expr: Expr, wrap: fn(Box<Expr>) -> ExprKind) -> Expr {
    let Some((first, flips)) = run else { return expr };
    let span = first.to(expr.span);
    let layers = if flips == 0 { 0 } else { 2 - flips % 2 };
    (0..layers).fold(expr, |inner, _| Expr { span, kind: wrap(Box::new(inner)) })
}
