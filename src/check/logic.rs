//! Logic files: guards for the free switches of a model.

use rustc_hash::FxHashMap;

use super::define::Overrides;
use super::switches::{Route, written_switches};
use super::{Checker, Scope};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::model::{Guard, Logic, Model};
use crate::source::{Files, NoFiles, Source};
use crate::syntax::{self, File};

impl Model {
    /// Checks a logic file against this model. On success the diagnostics are its warnings.
    pub fn compile_logic(
        &self,
        source: &Source,
        files: &dyn Files,
    ) -> Result<(Logic, Diagnostics), Diagnostics> {
        let mut checker = Checker::resume(self);
        let file = checker.load(source, files);
        let logic = checker.logic(self, &file, source);
        checker.conclude(Some(logic))
    }

    /// Checks logic that imports nothing but `std`, and drops its warnings.
    pub fn parse_logic(&self, text: &str) -> Result<Logic, Diagnostics> {
        self.compile_logic(&Source::new("logic.hyb", text), &NoFiles).map(|(logic, _)| logic)
    }
}

impl Logic {
    /// The text of the logic file.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// For checking it against another variant of its model.
    pub(crate) fn source(&self) -> Source {
        Source::new(&self.file, &self.text)
    }
}

impl Checker {
    pub fn logic(&mut self, model: &Model, file: &File, source: &Source) -> Logic {
        let guards = self.guards(model, file);
        let (graph, origins) = (self.graph.clone(), std::mem::take(&mut self.origins));
        Logic { graph, guards, origins, file: source.shared_name(), text: source.text().into() }
    }

    pub fn guards(&mut self, model: &Model, file: &File) -> Vec<Guard> {
        self.define_from(Scope::of(model).symbols.len(), &Overrides::default());
        if file.declarations.iter().any(|d| matches!(d.kind, syntax::DeclarationKind::Mode(_))) {
            // A model in the place of a logic file has been reported once, which is enough.
            return Vec::new();
        }
        file.marks.iter().for_each(|mark| _ = self.mark_range(mark));
        let lines = written_switches(file);
        let conditions: Vec<_> = lines.iter().map(|line| self.guard(line)).collect();
        if model.has_disturbances() {
            self.refuse_hidden_reads(lines.iter().filter_map(|line| line.condition.as_ref()));
        }
        let free = model.switches.iter().enumerate().filter(|(_, switch)| !switch.is_given);
        let ends = |switch: usize| {
            model.product.as_ref().map_or(model.switches[switch].ends(), |it| it.origin(switch))
        };
        let free: FxHashMap<_, _> = free.map(|(index, _)| (ends(index), index)).collect();
        let mut guards = Vec::new();
        let mut is_idle = vec![true; lines.len()];
        for route in self.routes(&lines) {
            match (free.get(&route.ends), &conditions[route.line]) {
                (Some(&switch), Some(guard)) => guards.push(Guard { switch, ..guard.clone() }),
                (None, _) if route.wildcards == 0 => {
                    self.report_not_free(model, &route, lines[route.line])
                }
                (None, _) => continue,
                _ => {}
            }
            is_idle[route.line] = false;
        }
        if self.error_count == 0 {
            for (line, _) in lines.iter().zip(is_idle).filter(|(_, is_idle)| *is_idle) {
                let warning = Diagnostic::warning(
                    "not-free",
                    "this guard applies to no free switch of the model",
                );
                self.complain(line.ends, warning);
            }
        }
        self.check_finite(guards.iter().map(|guard| guard.condition));
        self.warn_of_impossible_conditions(&model.variables);
        match &model.product {
            Some(product) => {
                guards.iter().flat_map(|it| product.spread(model, &mut self.graph, it)).collect()
            }
            None => guards,
        }
    }

    /// A guard that has yet to be given its switch.
    pub fn guard(&mut self, line: &syntax::Switch) -> Option<Guard> {
        if let Some(update) = line.resets.iter().chain(&line.charges).next() {
            let error = Diagnostic::error("misplaced", "a guard cannot have updates")
                .hint("the updates of the model's switch apply");
            self.complain(update.target.span, error);
        }
        let Some(expr) = line.condition.as_ref().filter(|_| line.is_given) else {
            let error = Diagnostic::error("missing-guard", "this switch has no guard")
                .hint(format!("in a logic file, write `switch {} when ...`", self.text(line.ends)));
            return self.report(line.ends, error);
        };
        let condition = self.truth(expr)?;
        self.conditions.push((condition, expr.span));
        Some(Guard { switch: 0, condition, site: self.site(expr.span) })
    }

    fn report_not_free(&mut self, model: &Model, route: &Route, line: &syntax::Switch) {
        let name = self.route_name(route);
        let error = match model.switches.iter().find(|switch| switch.ends() == route.ends) {
            Some(switch) if switch.hazard.is_some() => {
                Diagnostic::error("not-free", format!("{name} happens by chance"))
                    .hint("to let logic take it too, declare a free switch beside it")
            }
            Some(_) => Diagnostic::error("not-free", format!("{name} is a given switch"))
                .hint("the model says when it is taken, and logic cannot change that"),
            None => Diagnostic::error("not-free", format!("the model has no switch {name}"))
                .hint("declare it in the model to allow it"),
        };
        self.complain(line.ends, error);
    }
}
