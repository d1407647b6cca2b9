//! Checks of the model as a whole: what it lacks, and what is allowed but probably not meant.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Checker;
use super::plant::{ModeBlock, Pieces};
use super::scope::Kind;
use super::unroll::stem;
use crate::diagnostic::{Diagnostic, quoted_list};
use crate::ir::{Binary, Node, Op, Unary};
use crate::model::{Init, InitValue, Requirement, Switch, reachable};
use crate::syntax::{DeclarationKind, File, Span, Variable, written_names};

/// Starts tried in each `init` block: all its corners, if up to four variables vary.
const CORNERS: usize = 16;
/// Nodes evaluated in the search for a bad start, which keeps it a small part of any check.
const SEARCH_BUDGET: usize = 5_000_000;
/// Touching the edge of a requirement is allowed, and so is missing it by rounding.
const EDGE_TOLERANCE: f64 = 1e-12;

impl Checker {
    pub fn check_complete(&mut self, file: &File) {
        let has = |keyword: &str| file.declarations.iter().any(|d| *d.keyword.text == *keyword);
        let name = self.scope.modules[0].source.name();
        if self.is_damaged {
            return;
        }
        if !has("mode") && !has("part") {
            let hint = match () {
                _ if has("switch") && !has("state") => {
                    "a logic file goes with its model: `hybc eval MODEL --logic FILE`"
                }
                _ => "a model needs at least one, such as `mode ON { x' = 1 - x }`",
            };
            let error = Diagnostic::error("no-modes", format!("`{name}` has no mode")).hint(hint);
            if has("switch") && !has("state") {
                // Every name in a logic file is unknown without its model.
                (self.diagnostics, self.error_count) = (Vec::new(), 0);
            }
            self.emit(error);
        } else if !has("init") {
            let error = Diagnostic::error(
                "missing-start",
                format!("`{name}` does not say where it starts"),
            )
            .hint("add a block such as `init OFF { x = 1; y in 0..2 }`");
            self.emit(error);
        }
    }

    /// For a model with no errors.
    pub fn lint(
        &mut self,
        file: &File,
        pieces: &Pieces,
        switches: &[Switch],
        inits: &[(Init, Span)],
    ) {
        let has_cost =
            file.declarations.iter().any(|d| matches!(d.kind, DeclarationKind::Minimize(..)));
        let read = self.read_before_unrolling();
        for id in 0..self.scope.symbols.len() {
            let symbol = &self.scope.symbols[id];
            let (name, span) = (&symbol.name.text, symbol.name.span);
            let warning = match symbol.kind {
                Kind::Param if !symbol.is_used && span.file == 0 && !read.contains(stem(name)) => {
                    Diagnostic::warning(
                        "unused-param",
                        format!("the param `{}` is never used", stem(name)),
                    )
                    .hint("changing it changes nothing; use it or remove it")
                }
                Kind::Disturbance { .. } if !symbol.is_used => {
                    let message = format!("the disturbance `{name}` is never used");
                    Diagnostic::warning("unused-disturbance", message)
                        .hint(format!("let it act on a state: `flow {{ x' += {name} }}`"))
                }
                Kind::Penalty(_) | Kind::Reward(_) if has_cost && !self.costed.contains(&id) => {
                    Diagnostic::warning("unused-meter", format!("`{name}` is not part of the cost"))
                        .hint("synthesis ignores it; add it to `minimize` if it matters")
                }
                Kind::State(_) if !pieces.flow.mentions(id) => {
                    // With `+=` alone, a rate of zero elsewhere is what is meant.
                    let Some(setter) = pieces.modes.iter().find(|it| it.rates.sets(id)) else {
                        continue;
                    };
                    let part = |block: &ModeBlock| block.place.map(|place| place.0);
                    let silent = pieces
                        .modes
                        .iter()
                        .filter(|it| part(it) == part(setter) && !it.rates.mentions(id));
                    let silent: Vec<&str> = silent.map(|block| &*block.name.text).collect();
                    if silent.is_empty() {
                        continue;
                    }
                    let message = format!(
                        "`{name}` has a rate in some modes, but none in {}",
                        quoted_list(silent)
                    );
                    Diagnostic::warning("missing-rate", message).hint(format!(
                        "it stays constant there; write `{name}' = 0` if that is meant"
                    ))
                }
                _ => continue,
            };
            self.complain(span, warning);
        }
        self.warn_of_shared_ranges(file);
        self.warn_of_unreachable_modes(pieces, switches, inits);
        self.warn_of_bad_starts(pieces, inits);
    }

    /// `state a, b in 1..9` reads as if both had the range, unless their units differ.
    fn warn_of_shared_ranges(&mut self, file: &File) {
        for declaration in &file.declarations {
            let DeclarationKind::States(states) = &declaration.kind else { continue };
            for [bare, ranged] in states.array_windows() {
                let unit = |it: &Variable| it.unit.as_ref().map(|unit| unit.text.clone());
                let is_alike = unit(bare).is_none() || unit(bare) == unit(ranged);
                if bare.range.is_none() && ranged.range.is_some() && is_alike {
                    let [bare_name, ranged_name] = [bare, ranged].map(|it| &it.name.text);
                    let message = format!(
                        "the range belongs to `{ranged_name}` alone, so nothing limits `{bare_name}`"
                    );
                    let hint = format!(
                        "give `{bare_name}` a range of its own, or declare it apart if it needs none"
                    );
                    let warning = Diagnostic::warning("shared-range", message).hint(hint);
                    self.complain(bare.name.span, warning);
                }
            }
        }
    }

    /// The names that are written more than once. Unrolling uses up indices and drops empty loops, so
    /// what is left does not show all that is read.
    fn read_before_unrolling(&self) -> FxHashSet<Arc<str>> {
        let source = Some(&self.scope.modules[0].source).filter(|_| self.scope.is_unrolled);
        let names = source.into_iter().flat_map(|source| written_names(source, 0));
        let mut seen = FxHashSet::default();
        names.filter_map(|name| seen.replace(name.text)).collect()
    }

    /// The mode that a part starts in.
    fn first_mode(&self, init: &Init, part: usize) -> usize {
        if self.has_parts() {
            init.values[self.scope.parts[part].slot].at(0.0) as usize
        } else {
            init.mode
        }
    }

    fn warn_of_unreachable_modes(
        &mut self,
        pieces: &Pieces,
        switches: &[Switch],
        inits: &[(Init, Span)],
    ) {
        let mut edges = vec![Vec::new(); self.scope.parts.len()];
        for ends in switches.iter().filter(|it| it.condition != Node::FALSE).map(Switch::ends) {
            edges[ends.part].push((ends.from, ends.to));
        }
        let reach = |(part, edges): (usize, Vec<_>)| {
            let starts = inits.iter().map(|(init, _)| self.first_mode(init, part));
            reachable(self.scope.parts[part].modes.len(), edges, starts)
        };
        let is_reached: Vec<_> = edges.into_iter().enumerate().map(reach).collect();
        let is_lost =
            |block: &&ModeBlock| block.place.is_some_and(|(part, mode)| !is_reached[part][mode]);
        for ModeBlock { name, .. } in pieces.modes.iter().filter(is_lost) {
            let warning = Diagnostic::warning(
                "unreachable-mode",
                format!("the mode `{}` cannot be reached", name.text),
            )
            .hint("only declared switches are taken; add one that leads to it");
            self.complain(name.span, warning);
        }
    }

    fn warn_of_bad_starts(&mut self, pieces: &Pieces, inits: &[(Init, Span)]) {
        let mut budget = SEARCH_BUDGET;
        for (init, place) in inits {
            let is_first = |block: &&ModeBlock| {
                block.place.is_some_and(|(part, mode)| self.first_mode(init, part) == mode)
            };
            let own = pieces.modes.iter().filter(is_first).flat_map(|block| &block.requirements);
            // A switch at time zero may yet mend one that reads modes.
            let mut pending: Vec<_> =
                pieces.requirements.iter().chain(own).filter(|it| !it.0.reads_modes).collect();
            let nodes =
                self.graph.reachable(pending.iter().map(|(required, _)| required.condition));
            let varies =
                |value: &InitValue| !matches!(value, InitValue::Set(set) if set.len() == 1);
            let varying = init.values.iter().filter(|value| varies(value)).count();
            let longest = init
                .values
                .iter()
                .map(|value| if let InitValue::Set(set) = value { set.len() } else { 0 });
            let corners = (1 << varying.min(4)).max(longest.max().unwrap_or(0)).min(CORNERS);
            for corner in 0..corners {
                let Some(left) = budget.checked_sub(self.graph.node_count()) else { return };
                budget = left;
                if pending.is_empty() {
                    break;
                }
                let start = corner_of(init, corner);
                let verdicts = self.verdicts(&nodes, &start);
                let is_broken = |(required, _): &mut &(Requirement, Span)| {
                    verdicts.get(&required.condition) == Some(&false)
                };
                for (required, span) in pending.extract_if(.., is_broken).collect::<Vec<_>>() {
                    self.warn_of_bad_start(required, *span, *place, &start);
                }
            }
        }
    }

    /// The conditions among `nodes` that are clearly true or false at `start`.
    fn verdicts(&self, nodes: &[Node], start: &[f64]) -> FxHashMap<Node, bool> {
        let values = self.graph.evaluate(start);
        let mut verdicts = FxHashMap::default();
        for &node in nodes {
            let of = |operand| verdicts.get(&operand).copied();
            let truth = values[node.index()] != 0.0;
            let is_clear = match self.graph.op(node) {
                Op::Const(_) => true,
                Op::Binary(op, a, b) if op.is_comparison() => {
                    let (a, b) = (values[a.index()], values[b.index()]);
                    (a - b).abs() > EDGE_TOLERANCE * a.abs().max(b.abs())
                }
                Op::Unary(Unary::Not, a) => of(a).is_some(),
                Op::Binary(op @ (Binary::And | Binary::Or), a, b) => {
                    let decisive = Some(op == Binary::Or);
                    of(a) == decisive || of(b) == decisive || (of(a).is_some() && of(b).is_some())
                }
                _ => false,
            };
            if is_clear {
                verdicts.insert(node, truth);
            }
        }
        verdicts
    }

    fn warn_of_bad_start(
        &mut self,
        required: &Requirement,
        span: Span,
        place: Span,
        start: &[f64],
    ) {
        const SHOWN: usize = 4;
        if self.warning_count > crate::limits::MAX_DIAGNOSTICS {
            return;
        }
        let inputs = self.graph.inputs_of([required.condition]);
        let values = self.scope.symbols.iter().filter_map(|symbol| {
            let index = symbol.kind.variable().filter(|index| inputs.contains(index))?;
            Some(format!("{} = {}", symbol.name.text, start[index]))
        });
        let values: Vec<_> = values.take(SHOWN).collect();
        let example =
            if values.is_empty() { String::new() } else { format!("at {}", values.join(", ")) };
        let warning = Diagnostic::warning(
            "unsafe-start",
            format!("a start already breaks `{}`", required.site.text),
        )
        .hint("no logic is safe from there; narrow `init`, or loosen the requirement");
        self.report_at::<()>([(place, example), (span, "required here".into())], warning);
    }
}

/// The inputs at one extreme start of a block, with `dwell` last.
fn corner_of(init: &Init, corner: usize) -> Vec<f64> {
    let mut varying = 0;
    let values = init.values.iter().map(|value| {
        let bit = corner >> (varying % 4) & 1;
        let (value, varies) = match value {
            InitValue::Set(set) if set.len() == 2 => (set[bit], true),
            InitValue::Set(set) => (set[corner % set.len()], set.len() > 1),
            InitValue::Range(low, high) => ([*low, *high][bit], true),
        };
        varying += usize::from(varies);
        value
    });
    values.chain([0.0]).collect()
}
