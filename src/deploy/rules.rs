//! The switches of a closed loop in the order of their priority, each with its whole condition.

use crate::ir::{Graph, Node};
use crate::model::{Logic, Model, Site, Switch};

/// A switch that can fire.
pub struct Rule<'m> {
    /// Of `switch` in the model.
    pub index: usize,
    pub switch: &'m Switch,
    /// For a free switch, its guard and its `within` together.
    pub condition: Node,
    /// As written, such as `OFF -> ON when x < 1 within dwell >= 2`.
    pub text: String,
    /// The index of its guard in the logic, unless it is a given switch.
    pub guard: Option<usize>,
}

/// The word that comes before a switch's condition, or its hazard rate.
pub fn keyword(switch: &Switch) -> &'static str {
    match switch.hazard {
        Some(_) => "rate",
        None if switch.is_given => "when",
        None => "within",
    }
}

/// The rules in order of priority, and a graph that holds their conditions.
pub fn rules<'m>(model: &'m Model, logic: Option<&Logic>) -> (Graph, Vec<Rule<'m>>) {
    let mut graph = logic.map_or(&model.graph, |logic| &logic.graph).clone();
    let clause = |keyword: &str, site: &Option<Site>| {
        site.as_ref().map_or(String::new(), |site| format!(" {keyword} {}", site.text))
    };
    let mut rules = Vec::new();
    for (index, switch) in model.switches.iter().enumerate().filter(|entry| entry.1.is_given) {
        let text = model.switch_name(index) + &clause(keyword(switch), &switch.condition_site);
        rules.push(Rule { index, switch, condition: switch.condition, text, guard: None });
    }
    let guards = logic.into_iter().flat_map(|logic| logic.guards.iter().zip(logic.guard_texts()));
    for (index, (guard, written)) in guards.enumerate() {
        let switch = &model.switches[guard.switch];
        let within = clause("within", &switch.condition_site);
        rules.push(Rule {
            index: guard.switch,
            switch,
            condition: graph.and(guard.condition, switch.condition),
            text: format!("{} when {written}{within}", model.switch_name(guard.switch)),
            guard: Some(index),
        });
    }
    (graph, rules)
}
