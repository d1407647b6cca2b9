//! The logic as a controller sees it that reads its sensors only at ticks.

use super::Installation;
use super::given::{self, Sight, Taker, Takers};
use super::rules::{Rule, rules};
use crate::diagnostic::{Diagnostic, Diagnostics, quoted_list};
use crate::ir::{Binary, Comparison, Graph, Node, Op};
use crate::model::{Ends, Logic, Model, Unit, VariableKind};

/// Inputs of the graph: the variables, `dwell`, the observed values, then the crossings.
pub struct Controller<'m> {
    pub model: &'m Model,
    pub logic: &'m Logic,
    pub sample_time: Option<f64>,
    pub is_delayed: bool,
    pub takers: Takers,
    pub graph: Graph,
    /// What the controller does, in order of priority, with conditions fit for ticks.
    pub rules: Vec<Rule<'m>>,
    /// The given switches that the controller must be told of.
    pub told: Vec<Rule<'m>>,
    /// For each `==` that is watched for a change of sign, the difference of its sides.
    pub gaps: Vec<Node>,
    /// Per guard, what must hold at a tick apart from any crossing, over the model's own inputs.
    pub levels: Vec<Node>,
    pub warnings: Diagnostics,
    /// What `observe` lists. A real reading brings its own error, so these have none.
    observed: Vec<Node>,
    /// The user's own ranges for sound readings, by the name of the sensor.
    valid: Vec<(String, (f64, f64))>,
}

/// A value that the controller must be given at each tick.
pub struct Sensor<'m> {
    pub input: usize,
    pub name: &'m str,
    pub unit: &'m Unit,
    /// A reading outside this range has failed.
    pub plausible: Option<(f64, f64)>,
}

impl<'m> Controller<'m> {
    pub fn new(
        model: &'m Model,
        logic: &'m Logic,
        installation: &Installation,
    ) -> Result<Controller<'m>, Diagnostics> {
        let (mut graph, all) = rules(model, Some(logic));
        let readings: Vec<Node> = model.observed.iter().map(|observed| observed.value).collect();
        let mut controller = Controller {
            model,
            logic,
            sample_time: installation.sample_time,
            is_delayed: installation.is_delayed,
            takers: Takers::default(),
            observed: as_read(model, &mut graph, &readings),
            graph,
            rules: Vec::new(),
            told: Vec::new(),
            gaps: Vec::new(),
            levels: Vec::new(),
            valid: installation.valid.clone(),
            warnings: Diagnostics::default(),
        };
        let given = all.iter().filter(|rule| rule.guard.is_none());
        let sights: Vec<_> = given.map(|rule| (rule, controller.sight(rule.condition))).collect();
        let read = controller
            .graph
            .inputs_of(all.iter().filter(|it| it.guard.is_some()).map(|it| it.condition));
        let reads_dwell = |part: usize| read.contains(&model.timer(part));
        controller.takers = given::assign(model, &sights, installation, reads_dwell)?;
        for mut rule in all {
            let exact = model.without_sensor_errors(&mut controller.graph, &[rule.condition])[0];
            rule.condition = as_read(model, &mut controller.graph, &[rule.condition])[0];
            if rule.guard.is_some() {
                rule.condition = controller.with_crossings(&rule, exact)?;
            } else if controller.takers.of[rule.index] == Taker::PlantWhichTells {
                controller.told.push(rule);
                continue;
            }
            rule.condition = controller.as_computed(rule.condition);
            controller.rules.push(rule);
        }
        controller.gaps =
            controller.gaps.clone().iter().map(|&g| controller.as_computed(g)).collect();
        controller.warn_of_unobserved_inputs();
        controller.check_valid_ranges()?;
        Ok(controller)
    }

    pub fn first_crossing(&self) -> usize {
        self.model.variables.len() + 1 + self.model.observed.len()
    }

    /// The switches that the plant may take by itself.
    pub fn own_switches(&self) -> impl Iterator<Item = Ends> {
        let all = self.model.switches.iter().zip(&self.takers.of);
        all.filter(|it| it.1.may_be_plant()).map(|it| it.0.ends())
    }

    /// The lengths of time that its rules compare a `dwell` with.
    pub fn waits(&self) -> Vec<f64> {
        let wait = |node: Node| {
            let Op::Binary(op, a, b) = self.graph.op(node) else { return None };
            let is_timer = |side| matches!(self.graph.op(side), Op::Var(it) if self.model.is_timer(it as usize));
            let level = if is_timer(a) { b } else { is_timer(b).then_some(a)? };
            self.graph.as_constant(level).filter(|&it| op.is_comparison() && it > 0.0)
        };
        let nodes = self.graph.reachable(self.rules.iter().map(|rule| rule.condition));
        let mut waits: Vec<f64> = nodes.into_iter().filter_map(wait).collect();
        waits.dedup();
        waits
    }

    /// The inputs of the graph that the controller reads, in ascending order.
    pub fn inputs(&self) -> Vec<usize> {
        self.inputs_of(&self.rules)
    }

    /// The same for some of its rules. A crossing reads what its gap does.
    pub fn inputs_of<'r>(&self, rules: impl IntoIterator<Item = &'r Rule<'r>>) -> Vec<usize> {
        let mut roots: Vec<Node> = rules.into_iter().map(|rule| rule.condition).collect();
        let crossings = self.graph.inputs_of(roots.iter().copied());
        let gap = |input: usize| self.gaps.get(input.checked_sub(self.first_crossing())?);
        roots.extend(crossings.into_iter().filter_map(gap));
        let mut inputs = self.graph.inputs_of(roots);
        inputs.sort_unstable();
        inputs
    }

    /// Whether a rule may assign a state after the readings of its tick were taken.
    pub fn outdates_readings(&self, rule: &Rule) -> bool {
        !rule.switch.resets.is_empty() && self.takers.of[rule.index] != Taker::Plant
    }

    /// Whether a rule may read such a state. After an assignment it waits for the next tick.
    pub fn waits_for_readings(&self, rule: &Rule) -> bool {
        let assigning = self.rules.iter().filter(|it| self.outdates_readings(it));
        let mut assigned = assigning.flat_map(|it| &it.switch.resets).map(|it| it.0).peekable();
        let inputs = assigned.peek().map_or(Vec::new(), |_| self.inputs_of([rule]));
        let observed = self.model.variables.len() + 1..self.first_crossing();
        inputs.iter().any(|it| observed.contains(it)) || assigned.any(|it| inputs.contains(&it))
    }

    pub fn sensors(&self) -> Vec<Sensor<'m>> {
        let model = self.model;
        let valid = |name: &str| self.valid.iter().rfind(|it| it.0 == name).map(|it| it.1);
        let sensor = |input: usize| match input.checked_sub(model.variables.len() + 1) {
            _ if model.is_time(input) || model.is_mode(input) => None,
            None => {
                let variable = &model.variables[input];
                let plausible = valid(&variable.name).or(variable.plausible_range());
                Some(Sensor { input, name: &variable.name, unit: &variable.unit, plausible })
            }
            Some(index) => {
                let observed = model.observed.get(index)?;
                // A let that is a condition is observed as `(if name then 1 else 0)`.
                let name = observed.name.split(' ').nth(1).unwrap_or(&observed.name);
                Some(Sensor { input, name, unit: &observed.unit, plausible: valid(name) })
            }
        };
        self.inputs().into_iter().filter_map(sensor).collect()
    }

    /// A reading that the plant may have in normal running must not count as failed.
    fn check_valid_ranges(&self) -> Result<(), Diagnostic> {
        let sensors = self.sensors();
        for (name, (low, high)) in &self.valid {
            let refuse =
                |why| Diagnostic::error("bad-option", format!("--valid names `{name}`, {why}"));
            let Some(sensor) = sensors.iter().find(|it| it.name == name) else {
                let known = quoted_list(sensors.iter().map(|it| it.name));
                let hint = (!sensors.is_empty()).then(|| format!("it reads {known}"));
                return Err(refuse("which the controller does not read").hints(hint));
            };
            let kind = self.model.variables.get(sensor.input).map(|it| it.kind);
            if let Some(VariableKind::State { range: Some(range) }) = kind
                && (*low > range.0 || *high < range.1)
            {
                return Err(refuse("but leaves out a part of its range in the model"));
            }
        }
        Ok(())
    }

    fn is_measurable(&self, input: usize) -> bool {
        let reads_it = |node| self.graph.op(node) == Op::Var(input as u32);
        input >= self.model.variables.len()
            || self.model.is_time(input)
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

    fn sight(&mut self, condition: Node) -> Sight {
        let (model, read) = (self.model, as_read(self.model, &mut self.graph, &[condition])[0]);
        let measured = self.as_measured(read);
        let readings = Vec::from_iter(model.observed.iter().map(|it| it.value));
        let truths = model.without_sensor_errors(&mut self.graph, &readings);
        let nodes = self.graph.reachable([condition]);
        let errs = truths
            .iter()
            .zip(&readings)
            .any(|(truth, reading)| truth != reading && nodes.contains(truth));
        let is_equality = |node| {
            matches!(self.graph.op(node), Op::Binary(Binary::Equal, ..))
                && !model.reads_only_modes(&self.graph, node)
        };
        let has_equality = self.graph.reachable([measured]).into_iter().any(is_equality);
        let computed = self.as_computed(read);
        match self.graph.inputs_of([computed]).into_iter().all(|input| self.is_measurable(input)) {
            true if !has_equality && (errs || computed != measured) => Sight::Blurred,
            true if !has_equality => Sight::Exact,
            _ => Sight::None,
        }
    }

    /// Whether a comparison in a rule is an `==` between moving values, which no tick lands on.
    pub fn is_crossing(model: &Model, graph: &Graph, rule: &Rule, comparison: Comparison) -> bool {
        let rates = &model.modes[rule.switch.from].rates;
        let moves = |input: usize| rates.get(input) != Some(&Node::ZERO);
        comparison.op == Binary::Equal
            && comparison.counts_for
            && graph.inputs_of([comparison.node]).into_iter().any(moves)
    }

    /// With each such `==` as a change of sign. `exact` is the condition over the true values.
    fn with_crossings(&mut self, rule: &Rule, exact: Node) -> Result<Node, Diagnostics> {
        let (model, first) = (self.model, self.first_crossing());
        let level = self.graph.map_comparisons(exact, |graph, it| {
            if Controller::is_crossing(model, graph, rule, it) { Node::TRUE } else { it.node }
        });
        self.levels.push(level);
        let (gaps, mut has_jumps) = (&mut self.gaps, false);
        let condition = self.graph.map_comparisons(rule.condition, |graph, it| {
            if !Controller::is_crossing(model, graph, rule, it) {
                return it.node;
            }
            let gap = graph.sub(it.left, it.right);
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

    fn warn_of_unobserved_inputs(&mut self) {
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

fn can_jump(model: &Model, graph: &Graph, root: Node) -> bool {
    let is_stepped = |input: usize| {
        model.variables.get(input).is_some_and(|variable| {
            !matches!(variable.kind, VariableKind::State { .. } | VariableKind::Param { .. })
        })
    };
    graph.has_jumps(root) || graph.inputs_of([root]).into_iter().any(is_stepped)
}
