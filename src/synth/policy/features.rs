//! The quantities that guards compare, and their sizes.

use crate::backend::{Backend, Kernel};
use crate::ir::{Node, Op, Program};
use crate::model::{Model, Observed, Unit, VariableKind};
use crate::number::exact;
use crate::synth::settings::MAX_DERIVED_FEATURES;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// A state that moves, a let, `dwell`, or an error that the cost squares.
    Moving,
    Clock {
        period: f64,
    },
    /// It never changes in a run. If it ranges over an interval, tables over it are interpolated.
    Constant {
        is_continuous: bool,
    },
    /// A state's error times another state. Only greedy descent reads these.
    Product,
    /// One where it holds, and else zero. A guard writes it as it is.
    Condition,
}

#[derive(Clone, Debug)]
pub struct Feature {
    /// As a guard writes it.
    pub name: String,
    /// What the logic file must define the name as, unless the model does.
    pub definition: Option<String>,
    pub unit: Unit,
    pub kind: Kind,
    /// The slot that it is, if it is one.
    pub slot: Option<usize>,
}

pub struct Features {
    pub list: Vec<Feature>,
    pub nodes: Vec<Node>,
    values: Kernel,
}

/// The features with their sizes on one plant.
pub struct Frame<'a> {
    pub features: &'a Features,
    /// Per feature: about how far it moves in one stay of the best cycle.
    pub scales: Vec<f64>,
    /// Per feature: the middle of the best cycle.
    pub centres: Vec<f64>,
    /// Per feature: all the values that it can have.
    pub bounds: Vec<(f64, f64)>,
    /// The same as a mode is entered, when `dwell` is zero.
    pub on_entry: Vec<(f64, f64)>,
    /// Per feature: how far it may go before a guard must have acted; infinite without a range.
    pub limits: Vec<(f64, f64)>,
    /// Per feature: how far the sensors can put it off.
    pub errors: Vec<f64>,
    /// The features that a guard may test.
    pub testable: Vec<usize>,
    /// The features that a table may follow, each with the breakpoints worth trying.
    pub axes: Vec<(usize, Vec<f64>)>,
}

/// `value`, with its unit if it has one.
pub fn literal(value: f64, unit: &str) -> String {
    if unit.is_empty() { exact(value) } else { format!("{} [{unit}]", exact(value)) }
}

/// The unit of a factor that turns differences in `below` into differences in `above`.
pub fn ratio_unit(above: &Unit, below: &Unit) -> String {
    match (above.difference.as_str(), below.difference.as_str()) {
        (above, below) if above == below => String::new(),
        (above, "") => above.into(),
        (above, below) => {
            let is_word = below.chars().all(char::is_alphabetic);
            let below = if is_word { below.into() } else { format!("({below})") };
            format!("{}/{below}", if above.is_empty() { "1" } else { above })
        }
    }
}

/// `name - centre` as a factor. A Celsius temperature needs that even where `centre` is zero.
pub fn centred(name: &str, centre: f64, unit: &Unit) -> String {
    let is_celsius = unit.text != unit.difference;
    match centre {
        0.0 if !is_celsius => name.into(),
        ..0.0 if !is_celsius => format!("({name} + {})", literal(-centre, &unit.text)),
        _ => format!("({name} - {})", literal(centre, &unit.text)),
    }
}

impl Features {
    /// The observed names, the errors that the cost squares if they mix observed states, and the
    /// `products`, each as (slot, its centre, other slot). Their nodes join the model's graph.
    pub fn add_to(model: &mut Model, products: &[(usize, f64, usize)]) -> Features {
        let Features { mut list, mut nodes, .. } = Features::observed(model);
        let seen: Vec<usize> = list.iter().filter_map(|feature| feature.slot).collect();
        let factor = |slot: usize, centre| {
            centred(&model.variables[slot].name, centre, &model.variables[slot].unit)
        };
        let products = products.iter().map(|&(slot, centre, other)| {
            (format!("{} * {}", factor(slot, centre), factor(other, 0.0)), Kind::Product)
        });
        let errors = model.squared_errors().into_iter().map(|text| (text, Kind::Moving));
        let mut room = MAX_DERIVED_FEATURES;
        let changing = |model: &Model, slots: &[usize]| {
            slots
                .iter()
                .filter(|&&slot| slot < model.variables.len() && model.can_change(slot))
                .count()
        };
        for (text, kind) in errors.chain(products).collect::<Vec<_>>() {
            // With one state, an error says nothing new, and is not worth a run of the checker.
            if kind == Kind::Moving && (room == 0 || changing(model, &seen) < 2) {
                continue;
            }
            let Some(Observed { value, unit, .. }) = model.add_quantity(&text) else { continue };
            let exact = exactly(model, value);
            let inputs = model.graph.inputs_of([exact]);
            if changing(model, &inputs) < 2
                || nodes.contains(&value)
                || inputs.iter().any(|s| !seen.contains(s))
            {
                continue;
            }
            let (name, definition) = if text.chars().all(|c| c.is_alphanumeric() || c == '_') {
                (text, None)
            } else {
                let taken: Vec<&str> = list.iter().map(|feature| feature.name.as_str()).collect();
                let wanted = if kind == Kind::Product { "drift" } else { "error" };
                (model.unused_name(wanted, &taken), Some(text))
            };
            room -= usize::from(kind == Kind::Moving);
            list.push(Feature { name, definition, unit, kind, slot: None });
            nodes.push(value);
        }
        Features { values: kernel(model, &nodes), list, nodes }
    }

    /// The observed names alone.
    pub fn observed(model: &mut Model) -> Features {
        let nodes: Vec<Node> = model.observed.iter().map(|seen| seen.value).collect();
        let list = (0..nodes.len()).map(|index| observed(model, index)).collect();
        Features { values: kernel(model, &nodes), list, nodes }
    }

    /// The index of a condition, which is added unless it is there. `None` if it is not valid.
    pub fn add_condition(&mut self, model: &mut Model, name: String) -> Option<usize> {
        if let Some(known) = self.list.iter().position(|feature| feature.name == name) {
            return Some(known);
        }
        self.nodes.push(model.add_quantity(&format!("if {name} then 1 else 0"))?.value);
        let (unit, kind) = (Unit::default(), Kind::Condition);
        self.list.push(Feature { name, definition: None, unit, kind, slot: None });
        self.values = kernel(model, &self.nodes);
        Some(self.list.len() - 1)
    }

    /// The same observed names and conditions, for another compilation of the same text.
    pub fn restated(&self, model: &mut Model) -> Features {
        let mut features = Features::observed(model);
        for condition in &self.list[features.list.len()..] {
            features.add_condition(model, condition.name.clone());
        }
        features
    }

    /// The features at these slots.
    pub fn at(&self, slots: &[f64]) -> Vec<f64> {
        let mut point = vec![0.0; self.list.len()];
        self.values.run(slots, &mut point, &mut Vec::new());
        point
    }
}

fn kernel(model: &Model, nodes: &[Node]) -> Kernel {
    Kernel::new(Program::dense(&model.graph, nodes.iter().copied()), Backend::Interpreter)
}

/// What a reading would be if no sensor erred.
fn exactly(model: &mut Model, reading: Node) -> Node {
    let mut graph = std::mem::take(&mut model.graph);
    let exact = model.without_sensor_errors(&mut graph, &[reading])[0];
    model.graph = graph;
    exact
}

fn observed(model: &mut Model, index: usize) -> Feature {
    let exact = exactly(model, model.observed[index].value);
    let observed = &model.observed[index];
    let slot = match model.graph.op(exact) {
        Op::Var(slot) => Some(slot as usize),
        _ => None,
    };
    let inputs = model.graph.inputs_of([exact]);
    let is_fixed = |&slot: &usize| {
        let kind = model.variables.get(slot).map(|variable| variable.kind);
        matches!(kind, Some(VariableKind::State { .. })) && !model.can_change(slot)
    };
    let is_continuous = |&slot: &usize| model.inits.iter().any(|i| i.values[slot].is_continuous());
    let kind = match slot.and_then(|slot| model.variables.get(slot)).map(|variable| variable.kind) {
        Some(VariableKind::Clock { period, .. }) => Kind::Clock { period },
        _ if inputs.iter().all(is_fixed) => {
            Kind::Constant { is_continuous: inputs.iter().any(is_continuous) }
        }
        _ => Kind::Moving,
    };
    let (name, unit) = (observed.name.clone(), observed.unit.clone());
    Feature { name, definition: None, unit, kind, slot }
}

impl Frame<'_> {
    pub fn kind(&self, feature: usize) -> Kind {
        self.features.list[feature].kind
    }

    /// The testable features that move, clocks apart.
    pub fn moving(&self) -> impl Iterator<Item = usize> + Clone {
        self.testable.iter().copied().filter(|&feature| self.kind(feature) == Kind::Moving)
    }
}
