//! Switches: their conditions and updates, and the expansion of `*` and `<->` into pairs of modes.

use rustc_hash::{FxHashMap, FxHashSet};

use super::quantity::Quantity;
use super::scope::{Kind, SymbolId};
use super::{Checker, all, over_limit};
use crate::diagnostic::Diagnostic;
use crate::ir::Node;
use crate::limits::{MAX_SWITCHES, MAX_UPDATES};
use crate::model::{Ends, Switch};
use crate::sorting::Sort;
use crate::syntax::{self, Assignment, DeclarationKind, File, Span};

/// One pair of modes that a line of the source stands for.
pub struct Route {
    /// Index among the switches as written.
    pub line: usize,
    pub ends: Ends,
    pub wildcards: usize,
}

impl syntax::Switch {
    fn is_free(&self) -> bool {
        !self.is_given && !self.is_by_chance
    }
}

pub fn written_switches(file: &File) -> Vec<&syntax::Switch> {
    let switches = file.declarations.iter().filter_map(|declaration| match &declaration.kind {
        DeclarationKind::Switch(switch) => Some(&**switch),
        _ => None,
    });
    switches.collect()
}

impl Checker {
    pub fn switches(&mut self, file: &File) -> Vec<Switch> {
        let lines = written_switches(file);
        let templates: Vec<_> = lines.iter().map(|line| self.switch(line)).collect();
        let routes = self.routes(&lines);
        // Of several free switches for one pair, the one with the fewest wildcards counts.
        let mut free: FxHashMap<Ends, &Route> = FxHashMap::default();
        let mut by_precision: Vec<_> =
            routes.iter().filter(|route| lines[route.line].is_free()).collect();
        by_precision.order_by_key(|route| route.wildcards);
        let mut repeated = FxHashSet::default();
        for route in by_precision {
            let first = *free.entry(route.ends).or_insert(route);
            if first.line != route.line
                && first.wildcards == route.wildcards
                && repeated.insert(route.line)
            {
                let error = Diagnostic::error(
                    "duplicate",
                    format!("there are two free switches {}", self.route_name(route)),
                )
                .hint("declare this pair once, by name, and join its conditions with `or`");
                self.complain_of_repeat(lines[route.line].ends, lines[first.line].ends, error);
            }
        }
        let counts =
            |route: &&Route| !lines[route.line].is_free() || free[&route.ends].line == route.line;
        let switch = |&Route { line, ends, .. }| {
            let (from, to) = if self.has_parts() { (0, 0) } else { (ends.from, ends.to) };
            Some(Switch {
                from,
                to,
                in_part: self.has_parts().then_some(ends),
                ..templates[line].clone()?
            })
        };
        routes.iter().filter(counts).filter_map(switch).collect()
    }

    pub fn route_name(&self, route: &Route) -> String {
        format!("`{}`", self.scope.parts[route.ends.part].switch_name(route.ends))
    }

    /// The pairs of all lines in the order written, less the wildcards that a named pair overrides.
    pub fn routes(&mut self, lines: &[&syntax::Switch]) -> Vec<Route> {
        let (mut routes, mut updates) = (Vec::new(), 0);
        for (line, switch) in lines.iter().enumerate() {
            let part = match &switch.part {
                Some(name) => self.resolve_part(name),
                None => self.part_of(None),
            };
            let ends = [&switch.from, &switch.to].map(|end| match end {
                Some(name) => self.resolve_mode(name).map(|(_, mode)| mode..mode + 1),
                None => part.map(|part| 0..self.scope.parts[part].modes.len()),
            });
            let (Some(part), [Some(sources), Some(targets)]) = (part, ends) else { continue };
            let wildcards = usize::from(switch.from.is_none()) + usize::from(switch.to.is_none());
            let pairs = sources.flat_map(|from| targets.clone().map(move |to| (from, to)));
            for (from, to) in pairs.filter(|(from, to)| from != to || wildcards == 0) {
                routes.push(Route { line, ends: Ends { part, from, to }, wildcards });
                if switch.both_ways && from != to && wildcards < 2 {
                    routes.push(Route { line, ends: Ends { part, from: to, to: from }, wildcards });
                }
                updates += switch.resets.len() + switch.charges.len();
                let counts =
                    [("switches", routes.len(), MAX_SWITCHES), ("updates", updates, MAX_UPDATES)];
                if let Some((what, _, limit)) =
                    counts.into_iter().find(|(_, count, limit)| count > limit)
                {
                    self.complain(switch.ends, over_limit(what, limit));
                    return Vec::new();
                }
            }
        }
        // Hazards add up, so they neither override nor are overridden.
        let is_by_chance = |route: &Route| lines[route.line].is_by_chance;
        let named = routes.iter().filter(|route| route.wildcards == 0 && !is_by_chance(route));
        let named: FxHashSet<_> = named.map(|route| route.ends).collect();
        routes.retain(|route| {
            route.wildcards == 0 || is_by_chance(route) || !named.contains(&route.ends)
        });
        routes
    }

    /// All of a switch but its modes.
    fn switch(&mut self, line: &syntax::Switch) -> Option<Switch> {
        let (condition, hazard) = match &line.condition {
            Some(rate) if line.is_by_chance => self.hazard(rate).map(|it| (Node::TRUE, it)).unzip(),
            Some(condition) => (self.truth(condition), None),
            None => (Some(Node::TRUE), None),
        };
        self.conditions.extend(condition.zip(line.condition.as_ref().map(|expr| expr.span)));
        let mut seen = FxHashMap::default();
        let resets = all(line.resets.iter().map(|reset| self.reset(reset, &mut seen)));
        let charges = all(line.charges.iter().map(|Assignment { target, value, .. }| {
            let id = self.target(target, "`+=`", |kind| kind.meter().is_some());
            let amount = self.increment(id, target, value, false)?;
            Some((self.scope.symbols[id?].kind.meter()?, amount))
        }));
        let mut totals: Vec<(usize, Node)> = Vec::new();
        for (meter, amount) in charges? {
            match totals.iter_mut().find(|(other, _)| *other == meter) {
                Some((_, total)) => *total = self.graph.add(*total, amount),
                None => totals.push((meter, amount)),
            }
        }
        Some(Switch {
            from: 0,
            to: 0,
            in_part: None,
            is_given: !line.is_free(),
            timing: Default::default(),
            hazard,
            condition: condition?,
            condition_site: line.condition.as_ref().map(|expr| self.site(expr.span)),
            resets: resets?,
            charges: totals,
        })
    }

    fn reset(
        &mut self,
        reset: &Assignment,
        seen: &mut FxHashMap<SymbolId, Span>,
    ) -> Option<(usize, Node)> {
        let Assignment { target, value, .. } = reset;
        let id = self.target(target, "`:=`", |kind| matches!(kind, Kind::State(_)));
        let (term, id) = (self.number(value)?, id?);
        if let Some(first) = seen.insert(id, target.span) {
            let error = Diagnostic::error("duplicate", format!("`{}` is set twice", target.text))
                .hint("all updates read the values before the switch, so write one");
            self.complain_of_repeat(target.span, first, error);
        }
        let symbol = &self.scope.symbols[id];
        let (index, state) =
            (symbol.kind.variable()?, Quantity::of(Node::ZERO, symbol.unit.as_ref()?));
        Some((index, self.assign(&term, &state.at(target.span), &format!("`{}`", target.text))?))
    }
}
