//! Why a run ended early, and how to say so.

use super::Plant;
use crate::ir::{Binary, Node, Op};
use crate::values::abridged;

/// How a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Outcome {
    /// It reached its end.
    Ok,
    /// A requirement was broken.
    Unsafe,
    /// Switching never ended, yet time stood still.
    Zeno,
    /// A value grew without bound or was not a number.
    Diverged,
    /// The run needed more steps than it was allowed.
    Stopped,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Fault {
    /// An index into [`Events::requirements`](crate::ir::Events::requirements).
    Unsafe(usize),
    /// These switches follow one another with no time in between.
    Zeno(Vec<usize>),
    /// Rates push against these conditions from both sides, and no sliding motion is found.
    Stuck(Vec<Node>),
    /// This slot or meter runs away.
    Diverged(usize),
    /// The expression that first gave no number.
    Undefined(Node),
    Exhausted(u64),
}

impl Fault {
    pub fn outcome(&self) -> Outcome {
        match self {
            Fault::Unsafe(_) => Outcome::Unsafe,
            Fault::Zeno(_) | Fault::Stuck(_) => Outcome::Zeno,
            Fault::Diverged(_) | Fault::Undefined(_) => Outcome::Diverged,
            Fault::Exhausted(_) => Outcome::Stopped,
        }
    }

    pub fn describe(&self, plant: &Plant, (mode, state): (usize, &[f64]), time: f64) -> String {
        let model = plant.model;
        let site =
            |node| plant.origins().get(node).map_or("an expression".into(), |s| s.to_string());
        let what = match self {
            Fault::Unsafe(index) => {
                let mut all = model.requirements.iter().chain(&model.modes[mode].requirements);
                let site = all.nth(*index).map(|broken| broken.site.to_string());
                format!("the requirement {} is broken", site.unwrap_or_default())
            }
            Fault::Zeno(switches) => {
                let names: Vec<String> = switches.iter().map(|&s| model.switch_name(s)).collect();
                format!("switching never ends ({})", names.join(", "))
            }
            Fault::Stuck(nodes) => {
                let sites: Vec<String> = nodes.iter().map(site).collect();
                format!("the rates chatter, and cannot slide, along {}", sites.join(" and "))
            }
            Fault::Diverged(channel) => {
                let variables = model.variables.iter().map(|variable| variable.name.as_str());
                let meters = model.meters.iter().map(|meter| meter.name.as_str());
                let name = variables.chain(["dwell"]).chain(meters).nth(*channel);
                format!("`{}` or its rate grows without bound", name.unwrap_or_default())
            }
            Fault::Undefined(node) => format!("{} is not a finite number", site(node)),
            Fault::Exhausted(steps) => format!("the run is stopped after {steps} steps"),
        };
        let mode = abridged(&model.whole_mode(mode, state));
        format!("{what} at time {}, in mode {mode}", model.time_text(time))
    }
}

/// The innermost expression that leaves one of `roots` without a finite value at `slots`.
///
/// A branch that is not taken does not count, nor does one side of an `and` or `or` that the
/// other side decides.
pub(super) fn undefined_node(
    plant: &Plant,
    roots: impl IntoIterator<Item = Node>,
    slots: &[f64],
) -> Option<Node> {
    let graph = plant.graph();
    let values = graph.evaluate(slots);
    let roots: Vec<Node> = roots.into_iter().collect();
    let mut causes: Vec<Option<Node>> = vec![None; values.len()];
    for node in graph.reachable(roots.iter().copied()) {
        let (value, cause) = (|n: Node| values[n.index()], |n: Node| causes[n.index()]);
        causes[node.index()] = match graph.op(node) {
            Op::Select(c, a, b) => cause(c).or(cause(if value(c) != 0.0 { a } else { b })),
            Op::Binary(op @ (Binary::And | Binary::Or), a, b) => {
                let decides =
                    |side| cause(side).is_none() && value(side) == f64::from(op == Binary::Or);
                if decides(a) || decides(b) { None } else { cause(a).or(cause(b)) }
            }
            op if value(node).is_finite() => {
                op.operands().filter(|&a| !value(a).is_infinite()).find_map(cause)
            }
            op => op.operands().find_map(cause).or(Some(node)),
        };
    }
    roots.into_iter().find_map(|root| causes[root.index()])
}
