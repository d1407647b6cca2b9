//! The `init` blocks, and the constant values and ranges that they share with `state`.

use rustc_hash::FxHashMap;

use super::mismatch::is_bare;
use super::scope::{Kind, SymbolId};
use super::{Checker, all, over_limit};
use crate::diagnostic::{Diagnostic, quoted_list};
use crate::limits::MAX_INITS;
use crate::model::{Init, InitValue};
use crate::syntax::{self, DeclarationKind, Expr, File, Span, Start};

impl Checker {
    /// The valid blocks, each with the place of its mode.
    pub fn inits(&mut self, file: &File) -> Vec<(Init, Span)> {
        let mut blocks =
            file.declarations.iter().filter_map(|declaration| match &declaration.kind {
                DeclarationKind::Init(init) => Some(init),
                _ => None,
            });
        let ids = 0..self.scope.symbols.len();
        let variables: Vec<_> =
            ids.filter(|&id| self.scope.symbols[id].kind.variable().is_some()).collect();
        let inits = blocks.by_ref().take(MAX_INITS);
        let inits =
            inits.filter_map(|block| Some((self.init(block, &variables)?, block.place))).collect();
        if let Some(extra) = blocks.next() {
            self.complain(extra.place, over_limit("`init` blocks", MAX_INITS));
        }
        inits
    }

    fn init(&mut self, block: &syntax::Init, variables: &[SymbolId]) -> Option<Init> {
        let modes = self.first_modes(block);
        let mut given: FxHashMap<SymbolId, (Option<InitValue>, Span)> = FxHashMap::default();
        let mut has_unknown = false;
        for (name, start, _) in &block.starts {
            let Some(id) = self.target(name, "a starting value", Kind::has_start) else {
                has_unknown |= self.scope.find(0, &name.text).is_none();
                continue;
            };
            if let Some((_, first)) = given.insert(id, (self.start(id, start), name.span)) {
                let error = Diagnostic::error("duplicate", format!("`{}` starts twice", name.text))
                    .hint(format!("for several values, write `{} in {{1, 5}}`", name.text));
                self.complain_of_repeat(name.span, first, error);
            }
        }
        let symbols = &self.scope.symbols;
        let is_missing = |id: &&SymbolId| {
            matches!(symbols[**id].kind, Kind::State(_)) && !given.contains_key(id)
        };
        let missing: Vec<&str> =
            variables.iter().filter(is_missing).map(|&id| &*symbols[id].name.text).collect();
        // An unknown name is most likely a slip for the missing one.
        if let Some(first) = missing.first().filter(|_| !self.is_damaged && !has_unknown) {
            let hint =
                format!("every state needs an entry, such as `{first} = 0` or `{first} in 0..1`");
            let message = format!("this `init` gives no value for {}", quoted_list(missing));
            return self
                .report(block.place, Diagnostic::error("missing-start", message).hint(hint));
        }
        let unlisted = |id: SymbolId| match symbols[id].kind {
            Kind::Disturbance { low, high, .. } => InitValue::Set(vec![low.midpoint(high)]),
            _ => InitValue::Set(vec![0.0]),
        };
        let value = |id| given.remove(id).map_or_else(|| Some(unlisted(*id)), |(value, _)| value);
        let calm = self.inputs.list.iter().map(|input| Some(InitValue::Set(vec![input.1])));
        let mut values: Vec<_> = variables.iter().map(value).chain(calm).collect::<Option<_>>()?;
        let modes = modes?;
        if !self.has_parts() {
            return Some(Init { mode: *modes.first()?, values });
        }
        for (part, mode) in self.scope.parts.iter().zip(modes) {
            *values.get_mut(part.slot)? = InitValue::Set(vec![mode as f64]);
        }
        Some(Init { mode: 0, values })
    }

    /// Per part: the mode that a block names, or else its first.
    fn first_modes(&mut self, block: &syntax::Init) -> Option<Vec<usize>> {
        let mut named = vec![None; self.scope.parts.len()];
        for (name, place) in
            block.modes.iter().zip(all(block.modes.iter().map(|it| self.resolve_mode(it)))?)
        {
            if let Some((_, first)) = named[place.0].replace((place.1, name.span)) {
                let error = Diagnostic::error("duplicate", "a part can start in only one mode")
                    .hint("for several ways to start, write several `init` blocks");
                self.complain_of_repeat(name.span, first, error);
            }
        }
        Some(named.into_iter().map(|mode| mode.map_or(0, |it| it.0)).collect())
    }

    fn start(&mut self, id: SymbolId, start: &Start) -> Option<InitValue> {
        let (low, high) = match start {
            Start::Set(values) => {
                return all(values.iter().map(|value| self.start_value(id, value)))
                    .map(InitValue::Set);
            }
            Start::Range(low, high) => (low, &**high),
        };
        let (least, most) = self.range(id, low, high)?;
        match self.scope.symbols[id].kind {
            Kind::Clock { period, .. } if least < 0.0 || most > period => {
                let error =
                    Diagnostic::error("bad-range", "this range reaches outside the clock's period")
                        .hint(format!(
                            "keep it within `0..{period}`; several `init` blocks form a union"
                        ));
                self.report(low.span.to(high.span), error)
            }
            _ if least == most => {
                self.start_value(id, low).map(|value| InitValue::Set(vec![value]))
            }
            _ => Some(InitValue::Range(least, most)),
        }
    }

    /// One starting value, which for a clock is taken modulo its period.
    pub fn start_value(&mut self, id: SymbolId, expr: &Expr) -> Option<f64> {
        let value = self.constant_for(id, expr, "a starting value")?;
        Some(match self.scope.symbols[id].kind {
            // A tiny negative value rounds up to the period itself, hence twice.
            Kind::Clock { period, .. } => value.rem_euclid(period).rem_euclid(period),
            _ => value,
        })
    }

    fn constant_for(&mut self, id: SymbolId, expr: &Expr, role: &str) -> Option<f64> {
        let symbol = &self.scope.symbols[id];
        let (unit, name) = (symbol.unit.clone(), symbol.name.clone());
        let Some(unit) = unit else { return self.value(expr).and(None) };
        let node = self.given_in(expr, &unit, &name)?;
        self.constant(node, expr.span, role)
    }

    pub fn range(&mut self, id: SymbolId, low: &Expr, high: &Expr) -> Option<(f64, f64)> {
        let [least, most] = [low, high].map(|end| self.constant_for(id, end, "the end of a range"));
        let (least, most, span) = (least?, most?, low.span.to(high.span));
        // In `1..5 [A]` the unit looks as if it covered both ends.
        if let (true, Some(unit)) =
            (is_bare(low) && !is_bare(high), self.scope.symbols[id].unit.clone())
            && matches!(high.kind, syntax::ExprKind::WithUnit(..))
            && let Some(end) = self.number(high)
            && (end.offset != unit.offset || (end.factor != unit.factor && least != 0.0))
        {
            let message = format!(
                "this end is in [{}], but the other has a unit of its own",
                unit.printed.text
            );
            let error = Diagnostic::error("bad-range", message)
                .hint("write a unit on both ends, or on neither");
            return self.report(low.span, error);
        }
        if least > most || !(most - least).is_finite() {
            let (fault, hint) = match least > most {
                true => ("is empty", "write the lower end first"),
                false => ("is too wide to compute with", "for a limit on one side, use `require`"),
            };
            let error = Diagnostic::error("bad-range", format!("this range {fault}")).hint(hint);
            return self.report(span, error);
        }
        Some((least, most))
    }
}
