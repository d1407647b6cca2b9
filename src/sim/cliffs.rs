//! Limits that a model states as a prohibitive cost.

use crate::ir::{Node, Op, Unary};
use crate::model::{Logic, Model, Requirement};
use crate::sim::Sample;

/// A penalty's branch that is this many times its other branch is meant never to be taken.
const CLIFF_RATIO: f64 = 1e3;

/// The model with each prohibitive penalty, such as `if safe then cost else 1e6`, turned into a
/// requirement; `None` if it has none. An optimizer cannot see a cliff until it has fallen off.
pub fn fence_cliffs(model: &Model) -> Option<Model> {
    let objective = model.objective.as_ref()?;
    let is_penalty =
        |meter: &usize| objective.ratios.iter().any(|ratio| ratio.numerator[*meter] > 0.0);
    let penalties: Vec<usize> = (0..model.meters.len()).filter(is_penalty).collect();
    let rates =
        |mode: usize| penalties.iter().map(move |&meter| model.modes[mode].meter_rates[meter]);
    let is_big_branch = |node: &Node| match model.graph.op(*node) {
        Op::Select(test, a, b) => {
            [a, b].iter().any(|&n| model.graph.as_constant(n).is_some())
                && !model.reads_only_modes(&model.graph, test)
        }
        _ => false,
    };
    let branches: Vec<Node> = model
        .graph
        .reachable((0..model.modes.len()).flat_map(rates))
        .into_iter()
        .filter(is_big_branch)
        .collect();
    if branches.is_empty() {
        return None;
    }
    let starts = Sample::draw(model, 8, 0, 0).starts;
    let states: Vec<Vec<f64>> =
        starts.into_iter().take(24).map(|start| [start.state, vec![0.0]].concat()).collect();
    let mut fenced = model.clone();
    // The largest weighted penalty rate over the starts and modes, with one branch forced.
    let level = |graph: &mut crate::ir::Graph, branch: Node, taken: Node| {
        let all: Vec<Node> = (0..model.modes.len()).flat_map(rates).collect();
        let forced = graph.substitute(&all, &[(branch, taken)]);
        let weight = |index: usize| {
            objective
                .ratios
                .iter()
                .map(|r| r.numerator[penalties[index % penalties.len()]])
                .sum::<f64>()
        };
        let largest = |state: &Vec<f64>| {
            let values = graph.evaluate(state);
            forced
                .iter()
                .enumerate()
                .map(|(i, rate)| (weight(i) * values[rate.index()]).abs())
                .fold(0.0, f64::max)
        };
        states.iter().map(largest).fold(0.0, f64::max)
    };
    let mut has_cliff = false;
    for branch in branches.into_iter().take(32) {
        let Op::Select(condition, then, otherwise) = model.graph.op(branch) else { continue };
        let (if_true, if_false) =
            (level(&mut fenced.graph, branch, then), level(&mut fenced.graph, branch, otherwise));
        let (safe, kept) = match () {
            _ if if_true > 0.0 && if_false > CLIFF_RATIO * if_true => (condition, then),
            _ if if_false > 0.0 && if_true > CLIFF_RATIO * if_false => {
                (fenced.graph.unary(Unary::Not, condition), otherwise)
            }
            _ => continue,
        };
        let site = model
            .graph
            .reachable([condition])
            .iter()
            .rev()
            .find_map(|node| model.origins.get(node))
            .cloned();
        for mode in &mut fenced.modes {
            let rates = fenced.graph.substitute(&mode.meter_rates, &[(branch, kept)]);
            if std::mem::replace(&mut mode.meter_rates, rates) != mode.meter_rates {
                let site = site.clone().unwrap_or_default();
                mode.requirements.push(Requirement { condition: safe, site, reads_modes: false });
                has_cliff = true;
            }
        }
    }
    has_cliff.then_some(fenced)
}

/// The model with errors on its rates, which must not push it over a cliff either, and `logic` for it.
pub fn with_rate_errors(model: &Model, logic: Option<&Logic>) -> (Model, Option<Logic>) {
    let (model, logic) = model.with_rate_errors(logic);
    let model = fence_cliffs(&model).unwrap_or(model);
    let logic = logic.map(|logic| Logic { graph: model.graph.clone(), ..logic });
    (model, logic)
}
