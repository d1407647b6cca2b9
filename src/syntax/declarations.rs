//! Builds declarations from pest's pairs.

use std::sync::Arc;

use super::parse::Builder;
use super::*;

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
            Rule::flow => DeclarationKind::Flow(self.rates(pair)),
            Rule::mode => DeclarationKind::Mode(self.mode(pair)),
            Rule::require => DeclarationKind::Require(self.body(&pair)),
            Rule::switch => DeclarationKind::Switch(self.switch(pair)),
            Rule::observe => {
                let sensor = |pair| (self.name(&part(&pair, Rule::name)), self.tolerance_of(&pair));
                DeclarationKind::Observe(children(pair, Rule::sensor).map(sensor).collect())
            }
            Rule::init => DeclarationKind::Init(self.init(pair)),
            Rule::minimize => {
                let cost = self.body(&pair);
                DeclarationKind::Minimize(cost, child(&pair, Rule::unit).map(|u| self.unit(u)))
            }
            other => unreachable!("{other:?} is not a declaration"),
        };
        Declaration { kind, keyword, span }
    }

    pub fn name(&self, pair: &Pair) -> Name {
        Name { text: canonical_name(pair.as_str()), span: self.span(pair) }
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
        let mut parameters = self.names(pair.clone());
        let name = parameters.remove(0);
        let unit = child(&pair, Rule::unit).map(|unit| self.unit(unit));
        let (body, tolerance) = (self.body(&pair), self.tolerance_of(&pair));
        Arc::new(Definition { name, unit, parameters, body, tolerance })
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
            name: self.name(&part(pair, Rule::name)),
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
            let text = path.as_str().trim_matches(['"', '“', '”']).into();
            return DeclarationKind::UseFile(Name { text, span: self.span(&path) });
        }
        let [package, module] = self.names(pair).try_into().expect("a module has two names");
        DeclarationKind::UseModule { package, module }
    }

    fn assignment(&mut self, pair: &Pair) -> Assignment {
        Assignment { target: self.name(&part(pair, Rule::name)), value: self.body(pair) }
    }

    fn rates(&mut self, pair: Pair) -> Vec<Rate> {
        let rate = |pair: Pair| {
            let effect = match () {
                _ if child(&pair, Rule::op_charge).is_some() => Effect::Adds,
                _ if child(&pair, Rule::op_deduct).is_some() => Effect::Subtracts,
                _ => Effect::Sets,
            };
            let Assignment { target, value } = self.assignment(&pair);
            Rate { target, effect, value }
        };
        children(pair, Rule::rate).map(rate).collect()
    }

    fn mode(&mut self, pair: Pair) -> Mode {
        Mode {
            name: self.name(&part(&pair, Rule::name)),
            rates: self.rates(pair.clone()),
            requirements: children(pair, Rule::require).map(|line| self.body(&line)).collect(),
        }
    }

    fn switch(&mut self, pair: Pair) -> Switch {
        let head: Vec<_> = pair.clone().into_inner().skip(1).take(3).collect();
        let end = |pair: &Pair| (pair.as_rule() == Rule::name).then(|| self.name(pair));
        let mut switch = Switch {
            from: end(&head[0]),
            to: end(&head[2]),
            both_ways: head[1].as_rule() == Rule::op_both_ways,
            ends: self.span(&head[0]).to(self.span(&head[2])),
            is_given: child(&pair, Rule::kw_when).is_some(),
            is_by_chance: child(&pair, Rule::kw_rate).is_some(),
            condition: child(&pair, Rule::expr).map(|condition| self.expr(condition)),
            resets: Vec::new(),
            charges: Vec::new(),
        };
        for update in children(pair, Rule::update) {
            match child(&update, Rule::op_reset) {
                Some(_) => switch.resets.push(self.assignment(&update)),
                None => switch.charges.push(self.assignment(&update)),
            }
        }
        switch
    }

    fn init(&mut self, pair: Pair) -> Init {
        let mode = self.name(&part(&pair, Rule::name));
        let start = |pair| (self.name(&part(&pair, Rule::name)), self.start(pair));
        Init { mode, starts: children(pair, Rule::start).map(start).collect() }
    }

    fn start(&mut self, pair: Pair) -> Start {
        if let Some(range) = child(&pair, Rule::range) {
            let (low, high) = self.range(range);
            return Start::Range(low, high);
        }
        let list = child(&pair, Rule::set).unwrap_or(pair);
        let values: Vec<_> = children(list, Rule::expr).map(|value| self.expr(value)).collect();
        // `{1,2,3}` is a list, but the uneven spacing of `{0,5, 1,5}` gives it away.
        if values.windows(2).any(|two| two[1].span.start > two[0].span.end + 1) {
            self.warn_of_decimal_comma(values.iter());
        }
        Start::Set(values)
    }
}
