//! The plant and its logic as a Python module that runs on SciPy's `solve_ivp`.

use std::f64::consts::PI;

use minijinja::{Value, context};

use super::expression::Language::Python;
use super::names::{Names, PYTHON_RESERVED, comment};
use super::rewrite::{self, Input, TIME_ROUNDING};
use crate::deploy::rules::{Rule, rules};
use crate::ir::{Binary, Comparison, Graph, Node, Op, Unary};
use crate::model::{Ends, Logic, Model, Part, Unit, Variable, VariableKind};
use crate::output::provenance::Provenance;
use crate::output::template;
use crate::sim::Start;

const TEMPLATE: (&str, &str) = ("plant.py", include_str!("../../../templates/plant.py.jinja"));
const RUNTIME: &str = include_str!("../../../templates/runtime.py");

/// What a requirement may be missed by: a hundred times the module's default tolerance.
const SLACK: f64 = 1e-8;

pub fn write(
    model: &Model,
    logic: Option<&Logic>,
    sample_time: Option<f64>,
    provenance: &Provenance,
) -> String {
    let (mut graph, mut rules) = rules(model, logic);
    let rounding = graph.constant(TIME_ROUNDING);
    for rule in rules.iter_mut().filter(|rule| sample_time.is_some() && rule.guard.is_some()) {
        let kind = |input| if model.is_time(input) { Input::Time } else { Input::Reading };
        rule.condition = rewrite::exact_on_ticks(&mut graph, rule.condition, kind, rounding);
    }
    let name = |variable: &Variable| match variable.kind {
        VariableKind::SensorError { .. } => format!("{} error", variable.name),
        _ => variable.name.clone(),
    };
    let labels: Vec<String> = model.variables.iter().map(name).collect();
    let names: Vec<&str> = labels.iter().map(String::as_str).collect();
    let mut inputs = Names::avoiding(&[PYTHON_RESERVED, "dwell"]).assign(&names);
    inputs.push("dwell".into());
    let modes: Vec<Value> = (0..model.modes.len())
        .map(|index| mode(model, &mut graph, index, &rules, &inputs))
        .collect();

    let labelled = |name: &str, unit: &Unit| format!("{}: {}", text(name), text(&unit.text));
    let clock = |(slot, variable): (usize, &Variable)| match variable.kind {
        VariableKind::Clock { period, rate } => Some(format!("{slot}: ({period:?}, {rate:?})")),
        _ => None,
    };
    let disturbance = |(slot, variable): (usize, &Variable)| match variable.kind {
        VariableKind::Disturbance { low, high, every } => {
            Some(format!("{slot}: ({low:?}, {high:?}, {every:?})"))
        }
        _ => None,
    };
    let sensor = |(slot, variable): (usize, &Variable)| match variable.kind {
        VariableKind::SensorError { size } if size > 0.0 => Some(format!("{slot}: {size:?}")),
        _ => None,
    };
    let is_hazard = |&slot: &usize| matches!(model.variables[slot].kind, VariableKind::Hazard);
    let list = |values: &[f64]| {
        format!("[{}]", values.iter().map(|&x| Python.number(x)).collect::<Vec<_>>().join(", "))
    };
    let part = |part: &Part| {
        let modes: Vec<String> = part.modes.iter().map(|mode| text(mode)).collect();
        format!("{}: [{}]", part.slot, modes.join(", "))
    };
    let ratios = model.objective.iter().flat_map(|objective| &objective.ratios);
    let start = Start::middle(model);
    let context = context! {
        runtime => RUNTIME,
        sample_time => sample_time.map(|it| Python.number(it)),
        modes,
        provenance => provenance.lines().iter().map(|line| comment(line)).collect::<Vec<_>>(),
        unpacked => inputs.join(", "),
        variables => model.variables.iter().zip(&labels).map(|(v, name)| labelled(name, &v.unit)).collect::<Vec<_>>(),
        meters => model.meters.iter().map(|m| labelled(&m.name, &m.unit)).collect::<Vec<_>>(),
        clocks => model.variables.iter().enumerate().filter_map(clock).collect::<Vec<_>>(),
        disturbances => model.variables.iter().enumerate().filter_map(disturbance).collect::<Vec<_>>(),
        sensors => model.variables.iter().enumerate().filter_map(sensor).collect::<Vec<_>>(),
        hazards => (0..model.variables.len()).filter(is_hazard).collect::<Vec<_>>(),
        ratios => ratios.map(|r| [list(&r.numerator), list(&r.denominator)]).collect::<Vec<_>>(),
        parts => model.parts.iter().map(part).collect::<Vec<_>>(),
        start_mode => text(&model.modes[start.mode].name),
        start_state => list(&start.state),
    };
    template::fill(&[TEMPLATE], context)
}

/// A string literal: what JSON writes, Python reads.
fn text(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

fn mode(
    model: &Model,
    graph: &mut Graph,
    index: usize,
    rules: &[Rule],
    inputs: &[String],
) -> Value {
    let mode = &model.modes[index];
    let rules: Vec<&Rule> = rules.iter().filter(|rule| rule.switch.from == index).collect();
    let rates: Vec<Node> =
        mode.rates.iter().chain([&Node::ONE]).chain(&mode.meter_rates).copied().collect();
    let required = || model.requirements.iter().chain(&mode.requirements);
    let limits: Vec<Node> = required()
        .map(|r| rewrite::lenient(graph, r.condition, &model.all_rates(), SLACK))
        .collect();
    let conditions = rules.iter().map(|rule| rule.condition);
    let roots: Vec<Node> = rates.iter().chain(&limits).copied().chain(conditions).collect();
    let mut surfaces = surfaces(graph, &roots);
    surfaces.retain(|&(origin, _)| !model.reads_only_modes(graph, origin));
    let (origins, surfaces): (Vec<Node>, Vec<Node>) = surfaces.into_iter().unzip();

    // The solver never lands on an `==`, so it also holds where its surface has just been crossed.
    let mut inputs = inputs.to_vec();
    let first_crossing = inputs.len();
    inputs.extend((0..surfaces.len()).map(|surface| format!("_crossed[{surface}]")));
    let or_crossed = |graph: &mut Graph, Comparison { node, op, counts_for, .. }| match origins
        .iter()
        .position(|&origin| origin == node)
    {
        Some(surface) if op == Binary::Equal && counts_for => {
            let crossed = graph.var(first_crossing + surface);
            graph.binary(Binary::Or, node, crossed)
        }
        _ => node,
    };
    let guard = |rule: &&Rule| {
        let condition = graph.map_comparisons(rule.condition, or_crossed);
        let gate =
            rule.switch.in_part.map_or(Node::TRUE, |it| model.parts[it.part].is_in(it.from, graph));
        graph.binary(Binary::And, gate, condition)
    };
    let guards: Vec<Node> = rules.iter().map(guard).collect();

    let switch = |Rule { switch, text: written, index, .. }: &&Rule| {
        let mut resets = switch.resets.clone();
        if let Some(Ends { part, to, .. }) = switch.in_part {
            let Part { slot, timer, .. } = model.parts[part];
            resets.extend([(slot, graph.constant(to as f64)), (timer, Node::ZERO)]);
        }
        let values: Vec<Node> =
            resets.iter().chain(&switch.charges).map(|update| update.1).collect();
        let resets = resets.iter().map(|reset| (reset.0, false));
        let charges = switch.charges.iter().map(|charge| (first_crossing + charge.0, true));
        context! {
            to => text(&model.modes[switch.to].name),
            ends => <[&str; 2]>::from(model.end_names(*index)).map(text),
            text => comment(written),
            part => (!switch.is_given).then(|| switch.ends().part),
            updates => Python.write(graph, &values, &inputs),
            targets => resets.chain(charges).collect::<Vec<_>>(),
        }
    };
    let switches: Vec<Value> = rules.iter().map(switch).collect();
    context! {
        index,
        name => text(&mode.name),
        title => comment(if model.has_parts() { "of all parts at once" } else { &mode.name }),
        rates => Python.write(graph, &rates, &inputs),
        surfaces => Python.write(graph, &surfaces, &inputs),
        guards => Python.write(graph, &guards, &inputs),
        limits => Python.write(graph, &limits, &inputs),
        limit_texts => required().map(|r| text(&r.site.text)).collect::<Vec<_>>(),
        deferred => (0..).zip(required()).filter(|it| it.1.reads_modes).map(|it| it.0).collect::<Vec<usize>>(),
        switches,
    }
}

/// For each node under `roots` that can jump, a function that is negative on one side of the jump.
/// The runtime counts zero as positive, so a strict comparison is watched through its opposite.
fn surfaces(graph: &mut Graph, roots: &[Node]) -> Vec<(Node, Node)> {
    let nodes = graph.reachable(roots.iter().copied());
    let surface = |node| {
        let surface = match graph.op(node) {
            Op::Binary(Binary::LessEq | Binary::Equal, a, b) => graph.sub(b, a),
            Op::Binary(Binary::Less, a, b) => graph.sub(a, b),
            Op::Unary(Unary::Sign, a) => a,
            Op::Unary(Unary::Floor, a) => {
                let angle = graph.scale(PI, a);
                graph.unary(Unary::Sin, angle)
            }
            _ => return None,
        };
        Some((node, surface))
    };
    nodes.into_iter().filter_map(surface).collect()
}
