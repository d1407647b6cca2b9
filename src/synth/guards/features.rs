//! The quantities that guards are linear in.

use crate::backend::{Backend, Kernel};
use crate::ir::{Binary, Node, Op, Program, Unary};
use crate::model::{Model, Unit, VariableKind};
use crate::number::exact;
use crate::synth::scales::Scales;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// A state that moves, a let, or `dwell`.
    Moving,
    Constant,
    Clock {
        period: f64,
    },
    /// A power of constant states, or a harmonic of a clock. It only shapes a threshold.
    Curve {
        degree: usize,
    },
}

#[derive(Clone, Debug)]
pub struct Feature {
    /// As a guard writes it.
    pub text: String,
    pub unit: Unit,
    pub kind: Kind,
    /// The slot that it is, or for a curve the one that it bends.
    pub slot: Option<usize>,
}

pub struct Features {
    pub list: Vec<Feature>,
    pub nodes: Vec<Node>,
    values: Kernel,
}

/// `value`, with its unit if it has one.
pub fn literal(value: f64, unit: &str) -> String {
    if unit.is_empty() { exact(value) } else { format!("{} [{unit}]", exact(value)) }
}

/// `(name - centre)`.
pub fn centred(name: &str, centre: f64, unit: &Unit) -> String {
    match centre {
        0.0 if unit.text == unit.difference => name.into(),
        // The negative of a Celsius temperature is not its mirror image.
        _ if centre < 0.0 && unit.text == unit.difference => {
            format!("({name} + {})", literal(-centre, &unit.text))
        }
        _ => format!("({name} - {})", literal(centre, &unit.text)),
    }
}

/// `value` to the last decimal place that is no coarser than `resolution`.
pub fn round_to(value: f64, resolution: f64, round: fn(f64) -> f64) -> f64 {
    // The nudge keeps a resolution that is a power of ten from falling on either side by chance.
    let exponent = (resolution.log10() + 1e-6).floor();
    let steps = value / 10f64.powf(exponent);
    // Parsing gives the double nearest to the decimal, which prints short.
    let rounded = format!("{}e{exponent}", round((steps * 1e6).round() / 1e6)).parse();
    rounded.ok().filter(|_| steps.abs() < 1e15).unwrap_or(value)
}

impl Features {
    /// The observed names, and curves in them, whose nodes are added to the model's graph.
    pub fn add_to(model: &mut Model) -> Features {
        let (mut list, mut nodes) = (Vec::new(), Vec::new());
        for observed in &model.observed {
            let slot = match model.graph.op(observed.value) {
                Op::Var(slot) => Some(slot as usize),
                _ => None,
            };
            let is_fixed = |slot: usize| slot < model.variables.len() && !model.can_change(slot);
            let kind =
                match slot.and_then(|slot| model.variables.get(slot)).map(|variable| variable.kind)
                {
                    Some(VariableKind::Clock { period, .. }) => Kind::Clock { period },
                    _ if model.graph.inputs_of([observed.value]).into_iter().all(is_fixed) => {
                        Kind::Constant
                    }
                    _ => Kind::Moving,
                };
            list.push(Feature {
                text: observed.name.clone(),
                unit: observed.unit.clone(),
                kind,
                slot,
            });
            nodes.push(observed.value);
        }
        let curves: Vec<(Feature, Node)> = [powers(model, &list), harmonics(model, &list)].concat();
        for (feature, node) in curves {
            list.push(feature);
            nodes.push(node);
        }
        let values =
            Kernel::new(Program::dense(&model.graph, nodes.iter().copied()), Backend::Interpreter);
        Features { list, nodes, values }
    }

    /// The features at these slots.
    pub fn at(&self, slots: &[f64]) -> Vec<f64> {
        let mut point = vec![0.0; self.list.len()];
        self.values.run(slots, &mut point, &mut Vec::new());
        point
    }

    /// The features that a guard may test by themselves: not curves, nor variables that bear on
    /// nothing, unless there are no others.
    pub fn testable(&self, scales: &Scales) -> Vec<usize> {
        let is_plain = |index: &usize| !matches!(self.list[*index].kind, Kind::Curve { .. });
        let matters = |index: &usize| {
            self.list[*index].slot.is_none_or(|slot| {
                let is_dwell = slot + 1 == scales.spans.len();
                is_dwell
                    || scales.moving.contains(&slot)
                    || scales.constant.contains(&slot)
                    || scales.clocks.iter().any(|c| c.0 == slot)
            })
        };
        let useful: Vec<usize> = (0..self.list.len()).filter(is_plain).filter(matters).collect();
        if useful.is_empty() { (0..self.list.len()).filter(is_plain).collect() } else { useful }
    }
}

fn curve(text: String, unit: String, degree: usize, slot: usize) -> Feature {
    let unit = Unit { text: unit.clone(), difference: unit };
    Feature { text, unit, kind: Kind::Curve { degree }, slot: Some(slot) }
}

/// Squares, products and cubes of the constant states that range over an interval.
fn powers(model: &mut Model, observed: &[Feature]) -> Vec<(Feature, Node)> {
    let mut bases = Vec::new();
    for feature in observed.iter().filter(|feature| feature.kind == Kind::Constant) {
        if let Some(slot) = feature
            .slot
            .filter(|&slot| model.inits.iter().any(|init| init.values[slot].is_continuous()))
        {
            let (low, high) = model.init_hull(slot);
            let centre = round_to(0.5 * (low + high), 0.1 * (high - low), f64::round);
            let (value, middle) = (model.graph.var(slot), model.graph.constant(centre));
            let unit = Some(&feature.unit.difference)
                .filter(|unit| !unit.is_empty())
                .map(|unit| format!("({unit})"));
            bases.push((
                slot,
                centred(&feature.text, centre, &feature.unit),
                unit,
                model.graph.sub(value, middle),
            ));
        }
    }
    let mut curves = Vec::new();
    for (index, (slot, text, unit, node)) in bases.iter().enumerate().filter(|_| bases.len() <= 4) {
        for degree in 2..=3 {
            let exponent = model.graph.constant(degree as f64);
            let unit = unit.as_ref().map_or(String::new(), |unit| format!("{unit}^{degree}"));
            curves.push((
                curve(format!("{text}^{degree}"), unit, degree, *slot),
                model.graph.binary(Binary::Pow, *node, exponent),
            ));
        }
        for (_, other_text, other_unit, other) in &bases[..index] {
            let unit = unit.iter().chain(other_unit).cloned().collect::<Vec<_>>().join("*");
            curves.push((
                curve(format!("{text} * {other_text}"), unit, 2, *slot),
                model.graph.mul(*node, *other),
            ));
        }
    }
    curves
}

/// The first harmonic of each clock that the rates vary smoothly with.
fn harmonics(model: &mut Model, observed: &[Feature]) -> Vec<(Feature, Node)> {
    let mut curves = Vec::new();
    for feature in observed {
        let (Kind::Clock { period }, Some(slot)) = (feature.kind, feature.slot) else { continue };
        let rates: Vec<Node> = model
            .modes
            .iter()
            .flat_map(|mode| mode.rates.iter().chain(&mode.meter_rates))
            .copied()
            .collect();
        if !model
            .graph
            .clone()
            .jacobian(&rates, slot + 1)
            .iter()
            .flatten()
            .any(|entry| entry.0 == slot)
        {
            continue;
        }
        let angle = match period == std::f64::consts::TAU && feature.unit.text.is_empty() {
            true => feature.text.clone(),
            false => format!("2 * pi * {} / {}", feature.text, literal(period, &feature.unit.text)),
        };
        let clock = model.graph.var(slot);
        let phase = model.graph.scale(std::f64::consts::TAU / period, clock);
        for (name, op) in [("cos", Unary::Cos), ("sin", Unary::Sin)] {
            curves.push((
                curve(format!("{name}({angle})"), String::new(), 1, slot),
                model.graph.unary(op, phase),
            ));
        }
    }
    curves
}
