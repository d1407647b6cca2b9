//! The logic as a controller sees it that reads its sensors only at ticks.

use super::{Rule, rewrite};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::ir::{Binary, Graph, Node, Op, Unary};
use crate::model::{Logic, Model, Unit, VariableKind};
use crate::sorting::Sort;

/// Inputs of the graph: the variables, `dwell`, the observed values, then the crossings.
pub struct Controller<'m> {
    pub model: &'m Model,
    pub graph: Graph,
    /// What the controller does, in order of priority, with conditions fit for ticks.
    pub rules: Vec<Rule<'m>>,
    /// The given switches that the controller cannot see coming.
    pub unseen: Vec<Rule<'m>>,
    /// For each `==` that is watched for a change of sign, the difference of its sides.
    pub gaps: Vec<Node>,
    /// Per guard, what must hold at a tick apart from any crossing, over the model's own inputs.
    pub levels: Vec<Node>,
    pub warnings: Diagnostics,
    /// What `observe` lists. A real reading brings its own error, so these have none.
    observed: Vec<Node>,
}

/// A value that the controller must be given at each tick.
pub struct Sensor<'m> {
    pub input: usize,
    pub name: &'m str,
    pub unit: &'m Unit,
}

impl<'m> Controller<'m> {
    pub fn new(model: &'m Model, logic: &Logic) -> Result<Controller<'m>, Diagnostics> {
        let (mut graph, all) = super::rules(model, Some(logic));
        let readings: Vec<Node> = model.observed.iter().map(|observed| observed.value).collect();
        let mut controller = Controller {
            model,
            observed: as_read(model, &mut graph, &readings),
            graph,
            rules: Vec::new(),
            unseen: Vec::new(),
            gaps: Vec::new(),
            levels: Vec::new(),
            warnings: Diagnostics::default(),
        };
        for mut rule in all {
            let exact = model.without_sensor_errors(&mut controller.graph, &[rule.condition])[0];
            rule.condition = as_read(model, &mut controller.graph, &[rule.condition])[0];
            if rule.guard.is_some() {
                rule.condition = controller.with_crossings(&rule, exact)?;
            } else if !controller.can_follow(rule.condition) {
                controller.unseen.push(rule);
                continue;
            }
            rule.condition = controller.as_computed(rule.condition);
            controller.rules.push(rule);
        }
        controller.gaps =
            controller.gaps.clone().iter().map(|&g| controller.as_computed(g)).collect();
        controller.warn_of_duties();
        Ok(controller)
    }

    pub fn first_crossing(&self) -> usize {
        self.model.variables.len() + 1 + self.model.observed.len()
    }

    /// The inputs of the graph that the controller reads, in ascending order.
    pub fn inputs(&self) -> Vec<usize> {
        let conditions = self.rules.iter().map(|rule| rule.condition);
        let mut inputs = self.graph.inputs_of(conditions.chain(self.gaps.iter().copied()));
        inputs.sort_unstable();
        inputs
    }

    pub fn sensors(&self) -> Vec<Sensor<'m>> {
        let model = self.model;
        let sensor = |input: usize| match input.checked_sub(model.variables.len() + 1) {
            _ if is_time(model, input) || model.is_mode(input) => None,
            None => {
                let variable = &model.variables[input];
                Some(Sensor { input, name: &variable.name, unit: &variable.unit })
            }
            Some(index) => {
                let observed = model.observed.get(index)?;
                // A let that is a condition is observed as `(if name then 1 else 0)`.
                let name = observed.name.split(' ').nth(1).unwrap_or(&observed.name);
                Some(Sensor { input, name, unit: &observed.unit })
            }
        };
        self.inputs().into_iter().filter_map(sensor).collect()
    }

    /// Single precision may be too coarse for the numbers in a rule.
    pub fn warn_of_single_precision(&self) -> Option<Diagnostic> {
        let constants = |rule: &Rule| {
            self.graph
                .reachable([rule.condition])
                .into_iter()
                .filter_map(|it| self.graph.as_constant(it))
        };
        let mut numbers: Vec<(f64, &Rule)> = (self.rules.iter())
            .flat_map(|rule| constants(rule).map(move |number| (number, rule)))
            .filter(|it| it.0.is_finite())
            .collect();
        numbers.order_by(|a, b| a.0.total_cmp(&b.0));
        let is_lost = |number: f64| number != 0.0 && !(number as f32).is_normal();
        let are_merged =
            |a: f64, b: f64| a as f32 == b as f32 && b - a > rewrite::TIME_ROUNDING * a.abs();
        let message = match numbers.iter().find(|it| is_lost(it.0)) {
            Some((number, rule)) => format!("a `float` cannot hold {number:e}, in `{}`", rule.text),
            None => {
                let pair = numbers.windows(2).find(|pair| are_merged(pair[0].0, pair[1].0))?;
                format!(
                    "a `float` cannot tell {} from {}, in `{}`",
                    pair[0].0, pair[1].0, pair[1].1.text
                )
            }
        };
        Some(
            Diagnostic::warning("float-too-coarse", message)
                .hint("measure from a nearer zero or in another unit, or leave out --float"),
        )
    }

    fn is_measurable(&self, input: usize) -> bool {
        let reads_it = |node| self.graph.op(node) == Op::Var(input as u32);
        input >= self.model.variables.len()
            || is_time(self.model, input)
            || self.model.is_mode(input)
            || self.observed.iter().copied().any(reads_it)
    }

    /// An observed let over states that are not observed is a sensor of its own.
    fn as_measured(&mut self, root: Node) -> Node {
        let mut replacements = Vec::new();
        for (index, observed) in self.observed.clone().into_iter().enumerate() {
            if !self.graph.inputs_of([observed]).into_iter().all(|i| self.is_measurable(i)) {
                let sensor = self.graph.var(self.model.variables.len() + 1 + index);
                replacements.push((observed, sensor));
            }
        }
        self.graph.substitute(&[root], &replacements)[0]
    }

    /// The same, with each uncertain param at its centre.
    fn as_computed(&mut self, root: Node) -> Node {
        let measured = self.as_measured(root);
        self.model.nominal(&mut self.graph, &[measured])[0]
    }

    fn can_follow(&mut self, condition: Node) -> bool {
        let measured = self.as_measured(condition);
        let is_equality = |node| {
            matches!(self.graph.op(node), Op::Binary(Binary::Equal, ..))
                && !self.model.reads_only_modes(&self.graph, node)
        };
        !self.graph.reachable([measured]).into_iter().any(is_equality)
            && self.graph.inputs_of([measured]).into_iter().all(|input| self.is_measurable(input))
    }

    /// No tick lands on an `==` between moving values, so it becomes a change of sign.
    /// `exact` is the condition over the true values.
    fn with_crossings(&mut self, rule: &Rule, exact: Node) -> Result<Node, Diagnostics> {
        let (model, first) = (self.model, self.first_crossing());
        let rates = &model.modes[rule.switch.from].rates;
        let is_crossing = |graph: &Graph, (node, op, ..): rewrite::Comparison, counts_for: bool| {
            let moves = |input: usize| rates.get(input) != Some(&Node::ZERO);
            op == Binary::Equal && counts_for && graph.inputs_of([node]).into_iter().any(moves)
        };
        let level = rewrite::comparisons(&mut self.graph, exact, |graph, it, counts| {
            if is_crossing(graph, it, counts) { Node::TRUE } else { it.0 }
        });
        self.levels.push(level);
        let (gaps, mut has_jumps) = (&mut self.gaps, false);
        let condition =
            rewrite::comparisons(&mut self.graph, rule.condition, |graph, it, counts| {
                if !is_crossing(graph, it, counts) {
                    return it.0;
                }
                let gap = graph.sub(it.2, it.3);
                has_jumps |= can_jump(model, graph, gap);
                gaps.push(gap);
                graph.var(first + gaps.len() - 1)
            });
        if has_jumps {
            let message = format!(
                "a controller that samples would miss the `==` in `{}`: its sides jump, \
                 so a change of sign does not show that they met",
                rule.text
            );
            let hint = "write a range that lasts longer than a tick, such as `5 <= t < 6`";
            return Err(Diagnostic::error("missed-guard", message).hint(hint).into());
        }
        if condition != rule.condition {
            let message =
                format!("in `{}`, `==` is taken to hold once its sides have crossed", rule.text);
            self.warnings.push(Diagnostic::warning("sampled-equality", message).hint(
                "the switch comes up to one tick after the crossing; to see the effect with \
                 --sample-time, which reads `==` only at ticks, write `<=` or `>=` instead",
            ));
        }
        Ok(condition)
    }

    fn warn_of_duties(&mut self) {
        for rule in &self.unseen {
            let message = format!("the controller cannot detect the given switch `{}`", rule.text);
            let hint = "call its `_notify` function whenever the plant takes that switch";
            self.warnings.push(Diagnostic::warning("unseen-switch", message).hint(hint));
        }
        for Sensor { input, name, .. } in self.sensors() {
            if !self.is_measurable(input) {
                let message = format!("the controller reads `{name}`, which `observe` leaves out");
                let hint = "a guard or a `within` needs it, so it must be measured or estimated";
                self.warnings.push(Diagnostic::warning("unobserved-input", message).hint(hint));
            }
        }
    }
}

/// `roots` over real readings. A let with an error of its own is a sensor of its own.
fn as_read(model: &Model, graph: &mut Graph, roots: &[Node]) -> Vec<Node> {
    let is_own_sensor = |name: &str| {
        let mut named = model.variables.iter().filter(|variable| variable.name == name).peekable();
        named.peek().is_some()
            && named.all(|it| matches!(it.kind, VariableKind::SensorError { .. }))
    };
    let own = model.observed.iter().enumerate().filter(|it| is_own_sensor(&it.1.name));
    let sensors: Vec<(Node, Node)> =
        own.map(|(index, it)| (it.value, graph.var(model.variables.len() + 1 + index))).collect();
    let roots = graph.substitute(roots, &sensors);
    model.without_sensor_errors(graph, &roots)
}

fn is_clock(model: &Model, input: usize) -> bool {
    model.variables.get(input).is_some_and(|v| matches!(v.kind, VariableKind::Clock { .. }))
}

fn is_time(model: &Model, input: usize) -> bool {
    model.is_timer(input) || is_clock(model, input)
}

fn can_jump(model: &Model, graph: &Graph, root: Node) -> bool {
    graph.reachable([root]).into_iter().any(|node| match graph.op(node) {
        Op::Var(input) => (model.variables.get(input as usize)).is_some_and(|variable| {
            !matches!(variable.kind, VariableKind::State { .. } | VariableKind::Param { .. })
        }),
        Op::Unary(op, _) => matches!(op, Unary::Floor | Unary::Sign | Unary::Tan),
        Op::Binary(op, ..) => op == Binary::Atan2,
        Op::Select(..) => true,
        Op::Const(_) => false,
    })
}
