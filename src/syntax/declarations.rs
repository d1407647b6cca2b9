//! Builds declarations from pest's pairs.

use std::sync::Arc;

use super::parse::Builder;
use super::*;
use crate::diagnostic::Diagnostic;

fn children(pair: Pair<'_>, rule: Rule) -> impl Iterator<Item = Pair<'_>> {
    pair.into_inner().filter(move |child| child.as_rule() == rule)
}

fn child<'a>(pair: &Pair<'a>, rule: Rule) -> Option<Pair<'a>> {
    children(pair.clone(), rule).next()
}

/// A child that the grammar guarantees.
fn part<'a>(pair: &Pair<'a>, rule: Rule) -> Pair<'a> {
    child(pair, rule).expect("the grammar requires it")
}

pub(super) fn is_repeated_statements(rule: Rule) -> bool {
    matches!(rule, Rule::flow_repeat | Rule::mode_repeat | Rule::switch_repeat | Rule::init_repeat)
}

fn with_unit(entry: Expr, unit: &UnitExpr) -> Expr {
    let span = entry.span;
    let kind = match entry.kind {
        ExprKind::List(entries) => {
            ExprKind::List(entries.into_iter().map(|entry| with_unit(entry, unit)).collect())
        }
        _ => ExprKind::WithUnit(Box::new(entry), Box::new(unit.clone())),
    };
    Expr { kind, span }
}

impl Builder<'_> {
    pub fn declaration(&mut self, pair: Pair) -> Declaration {
        let keyword = self.name(&pair.clone().into_inner().next().expect("a keyword comes first"));
        let span = keyword.span.to(self.last_token(pair.clone()));
        let kind = match pair.as_rule() {
            Rule::model => DeclarationKind::Model(self.name(&part(&pair, Rule::name))),
            Rule::param => DeclarationKind::Param(self.definition(pair)),
            Rule::binding => DeclarationKind::Let(self.definition(pair)),
            Rule::function => DeclarationKind::Function(self.definition(pair)),
            Rule::clock => DeclarationKind::Clock(self.definition(pair)),
            Rule::states => DeclarationKind::States(self.variables(pair, Rule::state)),
            Rule::disturbance => DeclarationKind::Disturbance(Box::new(Disturbance {
                variable: self.variable(&pair),
                every: self.body(&pair),
            })),
            Rule::penalties => DeclarationKind::Penalties(self.variables(pair, Rule::meter)),
            Rule::rewards => DeclarationKind::Rewards(self.variables(pair, Rule::meter)),
            Rule::import => self.import(pair),
            Rule::flow => DeclarationKind::Flow(self.rates(&pair)),
            Rule::mode => DeclarationKind::Mode(self.mode(pair)),
            Rule::require => DeclarationKind::Require(self.body(&pair)),
            Rule::sample => DeclarationKind::Sample(self.body(&pair)),
            Rule::switch => DeclarationKind::Switch(Box::new(self.switch(pair))),
            Rule::observe => {
                let sensor =
                    |pair| (self.qualified(part(&pair, Rule::qualified)), self.tolerance_of(&pair));
                DeclarationKind::Observe(children(pair, Rule::sensor).map(sensor).collect())
            }
            Rule::init => DeclarationKind::Init(self.init(pair, keyword.span)),
            Rule::part => DeclarationKind::Part(self.indexed(&pair), self.nested(pair)),
            Rule::repeat => DeclarationKind::For(self.counters(&pair), self.nested(pair)),
            Rule::minimize => {
                let cost = self.body(&pair);
                DeclarationKind::Minimize(cost, child(&pair, Rule::unit).map(|u| self.unit(u)))
            }
            other => unreachable!("{other:?} is not a declaration"),
        };
        Declaration { kind, keyword, span }
    }

    pub fn name(&self, pair: &Pair) -> Name {
        Name::new(canonical_name(pair.as_str()), self.span(pair))
    }

    /// The first name under `pair`, with its indices.
    pub fn indexed(&mut self, pair: &Pair) -> Name {
        let name = self.name(&part(pair, Rule::name));
        self.with_indices(name, child(pair, Rule::indices))
    }

    fn with_indices(&mut self, name: Name, indices: Option<Pair>) -> Name {
        let Some(indices) = indices else { return name };
        self.file.is_rolled = true;
        let indices = children(indices, Rule::expr).map(|index| self.expr(index)).collect();
        Name { indices, ..name }
    }

    fn qualified(&mut self, pair: Pair) -> Name {
        let (mut pairs, mut name) = (pair.into_inner().peekable(), None::<Name>);
        while let Some(word) = pairs.find(|pair| pair.as_rule() != Rule::member_dot) {
            let text = if word.as_rule() == Rule::wildcard { "*" } else { word.as_str() };
            let next = Name::new(canonical_name(text), self.span(&word));
            let indices = pairs.next_if(|pair| pair.as_rule() == Rule::indices);
            self.file.is_rolled |= name.is_some();
            name = Some(Name { part: name.map(Box::new), ..self.with_indices(next, indices) });
        }
        name.expect("a name comes first")
    }

    fn nested(&mut self, pair: Pair) -> Vec<Declaration> {
        self.file.is_rolled = true;
        let inside = pair.into_inner().skip_while(|pair| pair.as_rule() != Rule::open_brace);
        let declarations = inside.filter(|pair| pair.clone().into_inner().peek().is_some());
        declarations.map(|pair| self.declaration(pair)).collect()
    }

    pub fn counters(&mut self, pair: &Pair) -> Counters {
        self.file.is_rolled = true;
        let counter = |pair: Pair| {
            let (first, last) = self.range(part(&pair, Rule::range));
            Arc::new(Counter { name: self.name(&part(&pair, Rule::name)), first, last })
        };
        children(pair.clone(), Rule::counter).map(counter).collect()
    }

    /// The statements of one kind in a block, each with the counters of the `for`s around it.
    fn statements<'p>(&mut self, block: &Pair<'p>, rule: Rule) -> Vec<(Pair<'p>, Counters)> {
        let mut found = Vec::new();
        for pair in block.clone().into_inner() {
            if pair.as_rule() == rule {
                found.push((pair, Vec::new()));
            } else if is_repeated_statements(pair.as_rule()) {
                let (outer, inside) = (self.counters(&pair), self.statements(&pair, rule));
                found.extend(inside.into_iter().map(|(it, own)| (it, [&outer[..], &own].concat())));
            }
        }
        found
    }

    /// A pair's own span may run on over white space and comments.
    pub fn last_token(&self, mut pair: Pair) -> Span {
        while let Some(last) = pair.clone().into_inner().next_back() {
            pair = last;
        }
        self.span(&pair)
    }

    fn names(&self, pair: Pair) -> Vec<Name> {
        children(pair, Rule::name).map(|name| self.name(&name)).collect()
    }

    fn body(&mut self, pair: &Pair) -> Expr {
        self.expr(part(pair, Rule::expr))
    }

    fn definition(&mut self, pair: Pair) -> Arc<Definition> {
        let (name, parameters) = (self.indexed(&pair), self.names(pair.clone()).split_off(1));
        let unit = child(&pair, Rule::unit).map(|unit| self.unit(unit));
        let body = child(&pair, Rule::list).unwrap_or_else(|| part(&pair, Rule::expr));
        let (body, tolerance) = (self.entry(body), self.tolerance_of(&pair));
        if let Some(range) = child(&pair, Rule::range) {
            self.bound_mark(&body, unit.clone(), range);
        }
        Arc::new(Definition { name, unit, parameters, body, tolerance })
    }

    /// Gives its range to the one marked number that a let must then be.
    fn bound_mark(&mut self, mut body: &Expr, mut unit: Option<UnitExpr>, range: Pair) {
        let mut is_negated = false;
        while let ExprKind::Negate(inner) | ExprKind::WithUnit(inner, _) = &body.kind {
            is_negated ^= matches!(body.kind, ExprKind::Negate(_));
            if let ExprKind::WithUnit(_, own) = &body.kind {
                unit = Some((**own).clone());
            }
            body = inner;
        }
        let (low, high) = self.range(range);
        let mark = if let ExprKind::Marked(at, _) = body.kind {
            self.file.marks.get_mut(at)
        } else {
            None
        };
        let Some(mark) = mark.filter(|it| it.value.is_sign_negative() == is_negated) else {
            let error = Diagnostic::error(
                "range-syntax",
                "only a let that is one marked number has a range",
            )
            .hint("write `let low = ~19.5 in 18..21`, or compare: `18 <= x <= 21`");
            return self.report(error, low.span.to(high.span).range());
        };
        mark.range = Some((low, high, unit));
    }

    fn tolerance_of(&mut self, pair: &Pair) -> Option<Tolerance> {
        child(pair, Rule::tolerance).map(|tolerance| self.tolerance(tolerance))
    }

    pub fn tolerance(&mut self, pair: Pair) -> Tolerance {
        let (size, is_percent) = (self.body(&pair), child(&pair, Rule::percent).is_some());
        Tolerance { size, is_percent, span: self.span(&pair).to(self.last_token(pair)) }
    }

    fn variables(&mut self, pair: Pair, rule: Rule) -> Vec<Variable> {
        children(pair, rule).map(|variable| self.variable(&variable)).collect()
    }

    fn variable(&mut self, pair: &Pair) -> Variable {
        Variable {
            name: self.indexed(pair),
            unit: child(pair, Rule::unit).map(|unit| self.unit(unit)),
            range: child(pair, Rule::range).map(|range| self.range(range)),
        }
    }

    fn range(&mut self, pair: Pair) -> (Expr, Expr) {
        let mut ends = children(pair, Rule::expr).map(|end| self.expr(end));
        ends.next().zip(ends.next()).expect("a range has two ends")
    }

    fn import(&self, pair: Pair) -> DeclarationKind {
        if let Some(path) = child(&pair, Rule::path) {
            let text = path.as_str().trim_matches(['"', '“', '”']);
            return DeclarationKind::UseFile(Name::new(text, self.span(&path)));
        }
        let [package, module] = self.names(pair).try_into().expect("a module has two names");
        DeclarationKind::UseModule { package, module }
    }

    fn rates(&mut self, block: &Pair) -> Vec<Rate> {
        let statements = self.statements(block, Rule::rate);
        let rate = |(pair, counters): (Pair, Counters)| {
            let effect = match () {
                _ if child(&pair, Rule::op_charge).is_some() => Effect::Adds,
                _ if child(&pair, Rule::op_deduct).is_some() => Effect::Subtracts,
                _ => Effect::Sets,
            };
            Rate { target: self.indexed(&pair), effect, value: self.body(&pair), counters }
        };
        statements.into_iter().map(rate).collect()
    }

    fn mode(&mut self, pair: Pair) -> Mode {
        let required = self.statements(&pair, Rule::require).into_iter();
        let requirements = required.map(|(line, counters)| (self.body(&line), counters)).collect();
        Mode { name: self.indexed(&pair), rates: self.rates(&pair), requirements }
    }

    fn switch(&mut self, pair: Pair) -> Switch {
        let head: Vec<_> = pair.clone().into_inner().skip(1).take(3).collect();
        let [from, to] = [&head[0], &head[2]]
            .map(|end| (end.as_rule() == Rule::qualified).then(|| self.qualified(end.clone())));
        let mut switch = Switch {
            part: None,
            from,
            to,
            both_ways: head[1].as_rule() == Rule::op_both_ways,
            ends: self.span(&head[0]).to(self.last_token(head[2].clone())),
            is_given: child(&pair, Rule::kw_when).is_some(),
            is_by_chance: child(&pair, Rule::kw_rate).is_some(),
            condition: child(&pair, Rule::expr).map(|condition| self.expr(condition)),
            resets: Vec::new(),
            charges: Vec::new(),
        };
        for (update, counters) in self.statements(&pair, Rule::update) {
            let (target, value) = (self.indexed(&update), self.body(&update));
            match child(&update, Rule::op_reset) {
                Some(_) => switch.resets.push(Assignment { target, value, counters }),
                None => switch.charges.push(Assignment { target, value, counters }),
            }
        }
        switch
    }

    fn init(&mut self, pair: Pair, keyword: Span) -> Init {
        let statements = self.statements(&pair, Rule::start);
        let modes: Vec<Name> =
            children(pair, Rule::qualified).map(|it| self.qualified(it)).collect();
        let start = |(pair, counters)| (self.indexed(&pair), self.start(pair), counters);
        let starts = statements.into_iter().map(start).collect();
        Init { place: modes.first().map_or(keyword, |mode| mode.span), modes, starts }
    }

    fn start(&mut self, pair: Pair) -> Start {
        if let Some(range) = child(&pair, Rule::range) {
            let (low, high) = self.range(range);
            return Start::Range(low, Box::new(high));
        }
        let list = child(&pair, Rule::set).unwrap_or(pair);
        let values: Vec<_> = children(list, Rule::expr).map(|value| self.expr(value)).collect();
        self.warn_of_uneven_commas(&values);
        Start::Set(values)
    }

    /// An expression, or a list of entries. A unit after a list goes to each of them.
    pub fn entry(&mut self, pair: Pair) -> Expr {
        if pair.as_rule() == Rule::expr {
            return self.expr(pair);
        }
        self.file.is_rolled = true;
        let span = self.span(&pair).to(self.last_token(pair.clone()));
        let inside = pair.clone().into_inner();
        let inside = inside.filter(|it| matches!(it.as_rule(), Rule::expr | Rule::list));
        let entries: Vec<Expr> = inside.map(|entry| self.entry(entry)).collect();
        self.warn_of_uneven_commas(&entries);
        let list = Expr { kind: ExprKind::List(entries), span };
        match child(&pair, Rule::unit) {
            Some(unit) => with_unit(list, &self.unit(unit)),
            None => list,
        }
    }

    /// `{1,2,3}` is a list, but the uneven spacing of `{0,5, 1,5}` gives it away.
    fn warn_of_uneven_commas(&mut self, values: &[Expr]) {
        if values.windows(2).any(|two| two[1].span.start > two[0].span.end + 1) {
            self.warn_of_decimal_comma(values.iter());
        }
    }
}
