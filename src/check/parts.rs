//! Parts: the names of their modes, the inputs that hold their modes and their dwells, and the one
//! set of equations that serves all combinations of those modes.

use rustc_hash::FxHashMap;

use super::Checker;
use super::plant::Pieces;
use super::quantity::Quantity;
use super::scope::{Kind, SymbolId};
use super::unroll::{missing_member, stem};
use crate::diagnostic::{Diagnostic, did_you_mean, quoted_list};
use crate::ir::{Binary, Node, Unary};
use crate::model::only_when;
use crate::model::{Mode, Requirement, VariableKind};
use crate::syntax::{Name, Span};

impl Checker {
    pub fn has_parts(&self) -> bool {
        !self.scope.part_names.is_empty()
    }

    /// The part of this name; with none, that of the modes outside any part.
    pub fn part_of(&self, name: Option<&Name>) -> Option<usize> {
        let Some(name) = name else {
            return self.scope.parts.iter().position(|part| part.name.is_empty());
        };
        match self.scope.symbols[*self.scope.part_names.get(&name.text)?].kind {
            Kind::Part(index) => Some(index),
            _ => None,
        }
    }

    /// The same, but it reports an unknown name.
    pub fn resolve_part(&mut self, name: &Name) -> Option<usize> {
        if let Some(&id) = self.scope.part_names.get(&name.text) {
            self.refer(name, id)?;
            return self.part_of(Some(name));
        } else if self.scope.modules[0].hides_names
            || self.scope.modules[name.span.file].hides_names
        {
            return None;
        }
        let parts = || self.scope.parts.iter().map(|it| &*it.name).filter(|it| !it.is_empty());
        let error = missing_member(&name.text, parts()).unwrap_or_else(|| {
            let hint = did_you_mean(&name.text, parts()).unwrap_or_else(|| match &*name.text {
                "np" | "numpy" | "math" => {
                    "built-in names have no prefix: write `sin(x)` or `pi`".into()
                }
                _ if self.has_parts() => format!("the model has {}", quoted_list(parts())),
                text => format!("declare it: `part {text} {{ mode OFF {{}} ... }}`"),
            });
            Diagnostic::error("unknown-name", format!("there is no part `{}`", name.text))
                .hint(hint)
        });
        self.report(name.span, error)
    }

    /// Its part, and its place among that part's modes.
    pub fn resolve_mode(&mut self, name: &Name) -> Option<(usize, usize)> {
        let part = match &name.part {
            Some(part) => Some(self.resolve_part(part)?),
            None => self.part_of(None),
        };
        let Some(&id) = self.scope.modes.get(&name.text) else {
            return self.unknown_mode(name, part);
        };
        match self.refer(name, id).map(|id| self.scope.symbols[id].kind) {
            Some(Kind::Mode(part, index)) => Some((part, index)),
            _ => None,
        }
    }

    fn unknown_mode<T>(&mut self, name: &Name, part: Option<usize>) -> Option<T> {
        if self.scope.modules[0].hides_names {
            return None;
        }
        let known =
            || part.iter().flat_map(|&part| &self.scope.parts[part].modes).map(String::as_str);
        let mut error =
            Diagnostic::error("unknown-mode", format!("there is no mode `{}`", name.text));
        if !self.is_flooded() {
            let in_a_part = self.mode_of_a_part(&name.text).filter(|_| name.part.is_none());
            let hint = in_a_part.map(|mode| format!("name its part too, as in `{mode}`"));
            let hint = hint.or_else(|| did_you_mean(&name.text, known()));
            error = missing_member(&name.text, known()).unwrap_or_else(|| {
                error.hint(hint.unwrap_or_else(|| match (known().next(), &name.part) {
                    (None, _) => format!("declare it: `mode {} {{ ... }}`", stem(&name.text)),
                    (_, Some(_)) => format!("the part has {}", quoted_list(known())),
                    _ => format!("the model has {}", quoted_list(known())),
                }))
            });
        }
        self.report(name.span, error)
    }

    /// The first mode in a part that is this part's, or that has this name there.
    pub fn mode_of_a_part(&self, name: &str) -> Option<&str> {
        let named = self.scope.parts.iter().filter(|part| !part.name.is_empty());
        let fits = |mode: &&String| mode.split('.').any(|word| word == name);
        named.flat_map(|part| &part.modes).rfind(fits).map(String::as_str)
    }

    /// In a model with parts, a mode is a condition, unless a value has its name.
    pub fn names_a_mode(&self, name: &Name) -> bool {
        name.part.is_some()
            || self.has_parts()
                && self.scope.modes.contains_key(&name.text)
                && self.scope.find(name.span.file, &name.text).is_none()
    }

    pub fn is_in_mode(&mut self, name: &Name) -> Option<Node> {
        let (part, mode) = self.resolve_mode(name)?;
        Some(self.scope.parts[part].is_in(mode, &mut self.graph))
    }

    /// `dwell`, or `pump.dwell`.
    pub fn dwell(&mut self, name: &Name) -> Option<Quantity> {
        let part = match &name.part {
            Some(part) => Some(self.resolve_part(part)?),
            None if !self.has_parts() => None,
            None if let Some(own) = self.part_of(None) => Some(own),
            None => {
                let example = &self.scope.parts.first()?.name;
                let error = Diagnostic::error(
                    "unknown-name",
                    "outside a part, `dwell` must say whose it is",
                );
                return self.report(name.span, error.hint(format!("write `{example}.dwell`")));
            }
        };
        let slot = part.map_or(self.scope.variable_count, |part| self.scope.parts[part].timer);
        Some(Quantity::of(self.graph.var(slot), &self.second()))
    }

    /// Gives each part an input for its mode and one for its dwell.
    pub fn reserve_parts(&mut self) {
        for index in 0..if self.has_parts() { self.scope.parts.len() } else { 0 } {
            let own = self.scope.parts[index].name.clone();
            let declared =
                self.scope.part_names.get(&*own).map(|&id| self.scope.symbols[id].name.span);
            let span = declared.unwrap_or_default();
            if self.scope.parts[index].modes.is_empty() && !self.is_damaged {
                let error = Diagnostic::error("no-modes", format!("the part `{own}` has no mode"));
                self.complain(
                    span,
                    error.hint("it needs at least one, such as `mode ON { x' += 1 }`"),
                );
            }
            let prefix = if own.is_empty() { own } else { own + "." };
            let inputs = [("mode", VariableKind::Mode), ("dwell", VariableKind::Dwell)];
            let [slot, timer] = inputs.map(|(word, kind)| {
                self.reserve(&Name::new(format!("{prefix}{word}"), span), kind, 0.0).unwrap_or(0)
            });
            (self.scope.parts[index].slot, self.scope.parts[index].timer) = (slot, timer);
        }
    }

    /// Whether a condition reads the mode of any part.
    pub fn reads_modes(&self, condition: Node) -> bool {
        let is_mode =
            |slot: usize| self.scope.parts.binary_search_by_key(&slot, |it| it.slot).is_ok();
        self.has_parts() && self.graph.inputs_of([condition]).into_iter().any(is_mode)
    }

    /// Reports each rate that `=` sets in two parts.
    pub fn refuse_rival_rates(&mut self, pieces: &Pieces) {
        let mut setters: FxHashMap<SymbolId, (usize, Span)> = FxHashMap::default();
        for block in &pieces.modes {
            let Some((part, _)) = block.place else { continue };
            for (id, _, span) in block.rates.settings() {
                let (other, first) = *setters.entry(id).or_insert((part, span));
                if other != part {
                    let title = |part: usize| match &*self.scope.parts[part].name {
                        "" => "a mode outside any part".to_string(),
                        name => format!("`{name}`"),
                    };
                    let state = &self.scope.symbols[id].name.text;
                    let message = format!(
                        "{} and {} both set the rate of `{state}`",
                        title(other),
                        title(part)
                    );
                    let hint = format!(
                        "only one part may use `=`; write `{state}' += ...` to add their terms"
                    );
                    self.complain_of_repeat(
                        span,
                        first,
                        Diagnostic::error("duplicate", message).hint(hint),
                    );
                }
            }
        }
    }

    /// The rates and requirements of all parts, each picked by the input that holds its mode.
    pub fn join_parts(&mut self, pieces: &Pieces, mut joint: Mode) -> Option<Mode> {
        let gate = |this: &mut Checker, (part, mode): (usize, usize)| {
            this.scope.parts[part].is_in(mode, &mut this.graph)
        };
        for (id, node, _) in pieces.flow.settings() {
            *self.rate_of(&mut joint, id)? = node?;
        }
        for block in &pieces.modes {
            let gate = gate(self, block.place?);
            for (id, node, _) in block.rates.settings() {
                let (own, rate) = (self.only_when(gate, node?), self.rate_of(&mut joint, id)?);
                *rate = self.graph.select(gate, own, *rate);
            }
        }
        self.add_terms(&mut joint, &pieces.flow, |_, term| term)?;
        for block in &pieces.modes {
            let gate = gate(self, block.place?);
            self.add_terms(&mut joint, &block.rates, |this, term| {
                let term = this.only_when(gate, term);
                this.graph.select(gate, term, Node::ZERO)
            })?;
            for (required, _) in &block.requirements {
                let (elsewhere, holds) =
                    (self.graph.unary(Unary::Not, gate), self.only_when(gate, required.condition));
                let condition = self.graph.binary(Binary::Or, elsewhere, holds);
                joint.requirements.push(Requirement { condition, ..required.clone() });
            }
        }
        self.scope.parts.iter().for_each(|part| joint.rates[part.timer] = Node::ONE);
        Some(joint)
    }

    fn only_when(&mut self, gate: Node, root: Node) -> Node {
        only_when(&mut self.graph, &mut self.origins, gate, root)
    }
}
