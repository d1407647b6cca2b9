//! Assembles the model: variables, meters, modes and requirements.

use std::path::Path;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::dimension::Dimension;
use super::quantity::{Quantity, Value};
use super::rates::Rates;
use super::scope::{Kind, Symbol, SymbolId};
use super::units::Measure;
use super::{Checker, all};
use crate::diagnostic::Diagnostic;
use crate::ir::{Binary, Node};
use crate::model::{Meter, Mode, Model, Param, Requirement, Unit, Variable, VariableKind};
use crate::sorting::Sort;
use crate::syntax::{self, DeclarationKind as Declared, Expr, File, Name, Span};

type Requirements = Vec<(Requirement, Span)>;

/// What the declarations give, before it is known to be complete.
#[derive(Default)]
pub struct Pieces<'a> {
    pub flow: Rates,
    pub modes: Vec<ModeBlock<'a>>,
    pub requirements: Requirements,
    ranges: FxHashMap<usize, (f64, f64)>,
}

pub struct ModeBlock<'a> {
    pub name: &'a Name,
    /// Its part, and its place among that part's modes; `None` if its declaration has an error.
    pub place: Option<(usize, usize)>,
    pub rates: Rates,
    pub requirements: Requirements,
}

impl Checker {
    pub fn model(&mut self, file: &File) -> Option<Model> {
        self.give_units(file);
        let overrides = self.overrides();
        self.reserve_tolerances(file, &overrides);
        self.reserve_hazards(file);
        self.reserve_parts();
        self.define_from(0, &overrides);
        let mut pieces = Pieces::default();
        for declaration in &file.declarations {
            self.add_piece(&declaration.kind, &mut pieces);
        }
        self.refuse_rival_rates(&pieces);
        let switches = self.switches(file);
        let inits = self.inits(file);
        let objective = self.objective(file);
        let sample_time = self.sample_time(file);
        self.see_as_guard(file, &overrides);
        let observed = self.observed(file);
        let name = self.model_name(file);
        self.check_complete(file);
        if self.error_count > 0 {
            return None;
        }
        self.lint(file, &pieces, &switches, &inits);
        let variables = self.variables(&pieces)?;
        self.refuse_negative_hazards(&variables);
        self.warn_of_impossible_conditions(&variables);
        let mut model = Model {
            name,
            meters: self.meters(),
            modes: self.modes(&pieces, &variables)?,
            observed: observed.unwrap_or_else(|| self.observe_all(&variables)),
            variables,
            parts: if self.has_parts() { self.scope.parts.clone() } else { Vec::new() },
            product: None,
            switches,
            requirements: pieces.requirements.into_iter().map(|(required, _)| required).collect(),
            inits: inits.into_iter().map(|(init, _)| init).collect(),
            objective,
            sample_time,
            params: self.params(),
            graph: self.graph.clone(),
            origins: std::mem::take(&mut self.origins),
            has_units: self.scope.has_units,
            scope: Arc::new(self.scope.clone()),
        };
        model.find_fixed_rates();
        self.choose_shown_units(file, &mut model);
        let hazards = model.switches.iter().filter_map(|switch| Some(switch.hazard?.rate));
        self.check_finite(model.expressions().chain(hazards));
        super::chance::lower_hazards(&mut model);
        Some(model)
    }

    /// The symbol that this very declaration made, unless it clashed with another.
    pub fn declared_by(&self, name: &Name) -> Option<SymbolId> {
        self.scope.find(0, &name.text).filter(|&id| self.scope.symbols[id].name.span == name.span)
    }

    fn give_units(&mut self, file: &File) {
        for declaration in &file.declarations {
            let list = match &declaration.kind {
                Declared::States(list) | Declared::Penalties(list) | Declared::Rewards(list) => {
                    &list[..]
                }
                Declared::Disturbance(disturbance) => std::slice::from_ref(&disturbance.variable),
                _ => continue,
            };
            for syntax::Variable { name, unit: written, .. } in list {
                let unit = written
                    .as_ref()
                    .map_or(Some(Measure::si(Dimension::NONE)), |unit| self.measure(unit));
                let Some((id, unit)) = self.declared_by(name).zip(unit) else { continue };
                if let Some(index) = self.scope.symbols[id].kind.variable() {
                    let quantity = Quantity::of(self.graph.var(index), &unit);
                    self.scope.symbols[id].value = Some(Value::Number(quantity));
                } else if let Some(written) = written.as_ref().filter(|_| unit.offset != 0.0) {
                    let error = Diagnostic::error(
                        "celsius",
                        "a meter adds up steps, so it cannot be a temperature",
                    )
                    .hint("declare it in [K]");
                    self.complain(written.span, error);
                    continue;
                }
                self.scope.symbols[id].unit = Some(unit);
            }
        }
    }

    fn add_piece<'a>(&mut self, declaration: &'a Declared, pieces: &mut Pieces<'a>) {
        match declaration {
            Declared::States(states) => {
                for state in states {
                    self.add_range(state, pieces);
                }
            }
            Declared::Disturbance(disturbance) => _ = self.disturbance(disturbance),
            Declared::Flow(rates) => self.add_rates(rates, &mut pieces.flow),
            Declared::Mode(mode) => {
                let mut rates = Rates::default();
                self.add_rates(&mode.rates, &mut rates);
                let required = mode.requirements.iter().filter_map(|it| self.requirement(&it.0));
                let (name, requirements) = (&mode.name, required.collect());
                let place =
                    match self.scope.modes.get(&name.text).map(|&id| self.scope.symbols[id].kind) {
                        Some(Kind::Mode(part, index)) => Some((part, index)),
                        _ => None,
                    };
                pieces.modes.push(ModeBlock { name, place, rates, requirements });
            }
            Declared::Require(expr) => pieces.requirements.extend(self.requirement(expr)),
            _ => {}
        }
    }

    fn requirement(&mut self, expr: &Expr) -> Option<(Requirement, Span)> {
        let (condition, site) = (self.truth(expr)?, self.site(expr.span));
        Some((Requirement { condition, site, reads_modes: self.reads_modes(condition) }, expr.span))
    }

    fn add_range(&mut self, state: &syntax::Variable, pieces: &mut Pieces) -> Option<()> {
        let (low, high) = state.range.as_ref()?;
        let id = self.declared_by(&state.name)?;
        let (ends, index) = (self.range(id, low, high)?, self.scope.symbols[id].kind.variable()?);
        let span = state.name.span.to(high.span);
        let x = self.graph.var(index);
        let (least, most) = (self.graph.constant(ends.0), self.graph.constant(ends.1));
        let above = self.operation(Binary::LessEq, least, x, span);
        let below = self.operation(Binary::LessEq, x, most, span);
        let mut site = self.site(span);
        site.text = format!("{} in {}", state.name.text, self.site(low.span.to(high.span)).text);
        let condition = self.graph.binary(Binary::And, above, below);
        pieces.requirements.push((Requirement { condition, site, reads_modes: false }, span));
        pieces.ranges.insert(index, ends);
        Some(())
    }

    /// The symbol that a statement sets. `what` is the thing that it is given.
    pub fn target(
        &mut self,
        name: &Name,
        what: &str,
        allows: impl Fn(Kind) -> bool,
    ) -> Option<SymbolId> {
        let text = &name.text;
        if super::builtins::VALUES.iter().any(|(builtin, _)| **builtin == **text) {
            let error = Diagnostic::error(
                "wrong-kind",
                format!("`{text}` is built in, and cannot have {what}"),
            );
            return self.report(name.span, error);
        }
        let id = self.resolve(name)?;
        let kind = self.scope.symbols[id].kind;
        if allows(kind) {
            return Some(id);
        }
        let hint = match kind {
            Kind::State(_) => format!("`+=` is for meters; write `{text} := {text} + ...`"),
            Kind::Clock { .. } => {
                "a clock runs by itself; for a timer, use `dwell` or a state".into()
            }
            Kind::Disturbance { .. } => {
                "a disturbance takes its values by chance; a `state` can follow it".into()
            }
            Kind::Penalty(_) | Kind::Reward(_) => {
                "a meter starts at 0, and changes only by its rate and by `+=`".into()
            }
            _ => "declare it with `state` if it changes over time".into(),
        };
        let message = format!("`{text}` is a {}, and cannot have {what}", kind.noun());
        self.misuse(name, id, Diagnostic::error("wrong-kind", message).hint(hint))
    }

    /// What a rate adds each second, or `+=` at once, in the unit of its target.
    pub fn increment(
        &mut self,
        id: Option<SymbolId>,
        name: &Name,
        value: &Expr,
        is_rate: bool,
    ) -> Option<Node> {
        let term = self.number(value)?;
        let term = self.proportional(term)?;
        let symbol = &self.scope.symbols[id?];
        let unit = symbol.unit.clone()?;
        let time = if is_rate { self.second().dimension } else { Dimension::NONE };
        if unit.printed.text.is_empty()
            && term.dimension * time != Dimension::NONE
            && !term.fits_any_unit
        {
            let (text, needed) = (&name.text, (term.dimension * time).si_text());
            let error = Diagnostic::error(
                "unit-mismatch",
                format!("`{text}` has no unit, but this gives it [{needed}]"),
            )
            .hint(format!("declare it with its unit: `{} {text} [{needed}]`", symbol.kind.noun()))
            .hints(
                is_rate.then(|| "once a model has any unit, each rate is per unit of time".into()),
            );
            return self.report_at(
                [(term.span, term.describe()), (symbol.name.span, "declared with no unit".into())],
                error,
            );
        }
        let target = Quantity::scaled(Node::ZERO, unit.factor, unit.dimension / time).at(name.span);
        let what = if is_rate { "the rate of" } else { "a step of" };
        self.assign(&term, &target, &format!("{what} `{}`", name.text))
    }

    fn model_name(&mut self, file: &File) -> String {
        let mut names =
            file.declarations.iter().filter_map(|declaration| match &declaration.kind {
                Declared::Model(name) => Some(name),
                _ => None,
            });
        let Some(first) = names.next() else {
            let path = Path::new(self.scope.modules[0].source.name());
            return path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        };
        for again in names {
            let error = Diagnostic::error("duplicate", "the model is named twice")
                .hint("a mode is declared with `mode`");
            self.complain_of_repeat(again.span, first.span, error);
        }
        first.text.to_string()
    }

    fn variables(&self, pieces: &Pieces) -> Option<Vec<Variable>> {
        let variable = |symbol: &Symbol| {
            let unit = symbol.unit.as_ref()?;
            let kind = match symbol.kind {
                Kind::Clock { period, .. } => {
                    VariableKind::Clock { period, rate: 1.0 / unit.factor }
                }
                Kind::Disturbance { low, high, every, .. } => {
                    VariableKind::Disturbance { low, high, every }
                }
                kind => {
                    VariableKind::State { range: pieces.ranges.get(&kind.variable()?).copied() }
                }
            };
            Some(Variable { name: symbol.name.text.to_string(), unit: unit.printed.clone(), kind })
        };
        let symbols = self.scope.symbols.iter().filter(|symbol| symbol.kind.variable().is_some());
        symbols
            .map(variable)
            .chain(self.inputs.list.iter().map(|input| Some(input.0.clone())))
            .collect()
    }

    fn meters(&self) -> Vec<Meter> {
        let declared = self.scope.symbols.iter().filter(|symbol| symbol.kind.meter().is_some());
        let declared = declared.map(|symbol| Meter {
            name: symbol.name.text.to_string(),
            unit: symbol.unit.as_ref().map(|unit| unit.printed.clone()).unwrap_or_default(),
        });
        let time = Meter { name: "time".into(), unit: self.second().printed.clone() };
        declared.chain([time]).collect()
    }

    fn modes(&mut self, pieces: &Pieces, variables: &[Variable]) -> Option<Vec<Mode>> {
        let idle = variables.iter().map(|variable| match variable.kind {
            VariableKind::Clock { rate, .. } => self.graph.constant(rate),
            _ => Node::ZERO,
        });
        let mut meter_rates = vec![Node::ZERO; self.scope.meter_count];
        meter_rates.push(Node::ONE);
        let idle = Mode {
            name: String::new(),
            rates: idle.collect(),
            meter_rates,
            requirements: Vec::new(),
        };
        if self.has_parts() {
            return self.join_parts(pieces, idle).map(|joint| vec![joint]);
        }
        all(pieces.modes.iter().map(|ModeBlock { name, rates, requirements, .. }| {
            let requirements =
                requirements.iter().map(|(requirement, _)| requirement.clone()).collect();
            let mut mode = Mode { name: name.text.to_string(), requirements, ..idle.clone() };
            self.apply_rates(&mut mode, &pieces.flow, rates)?;
            Some(mode)
        }))
    }

    fn params(&self) -> Vec<Param> {
        let param = |symbol: &Symbol| {
            let value = symbol.value.as_ref().filter(|_| symbol.kind == Kind::Param)?;
            let unit = match value {
                Value::Number(quantity) => quantity.printed_unit().printed.clone(),
                Value::Truth(_) => Unit::default(),
            };
            Some(Param {
                name: symbol.name.text.to_string(),
                value: self.graph.as_constant(value.node())?,
                unit,
            })
        };
        let mut symbols: Vec<&Symbol> = self.scope.symbols.iter().collect();
        // Imported files are declared first, but listed last.
        symbols.order_by_key(|symbol| symbol.name.span.file);
        symbols.into_iter().filter_map(param).collect()
    }
}
