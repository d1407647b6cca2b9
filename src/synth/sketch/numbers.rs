//! The marked numbers of a sketch: how far each is worth moving, and which values it may take.

use fastrand::Rng;

use crate::check::{Opened, Sketch};
use crate::diagnostic::Diagnostics;
use crate::ir::{Node, Op};
use crate::model::{Logic, Model, VariableKind};
use crate::portable::Portable;
use crate::sim::{Controller, Plant, Start};
use crate::synth::policy::round_to;
use crate::synth::problem::Problem;
use crate::synth::tuning::Template;

/// The states at which the guards' comparisons are looked at.
const SAMPLES: usize = 64;
/// The penalty of a table whose breakpoints are out of order, which is beyond that of any run.
const DISORDER: f64 = 1e6;

pub struct Numbers<'a> {
    sketch: &'a Sketch,
    opened: &'a Opened,
    /// Per number: the change that shifts some comparison by as much as the plant's motion does. It is zero
    /// if no guard depends on the number.
    pub strides: Vec<f64>,
    pull: f64,
}

impl<'a> Numbers<'a> {
    pub fn new(sketch: &'a Sketch, opened: &'a Opened, problem: &Problem) -> Numbers<'a> {
        let strides = strides(problem, opened.numbers.len()).into_iter().zip(&opened.numbers);
        let strides =
            strides.map(|(stride, it)| stride.min(0.5 * it.range.1 - 0.5 * it.range.0)).collect();
        Numbers { sketch, opened, strides, pull: problem.options.settings.sketch_pull }
    }

    pub fn as_written(&self) -> Vec<f64> {
        self.opened.numbers.iter().map(|it| it.value).collect()
    }

    pub fn logic(&self, model: &Model, values: &[f64]) -> Result<Logic, Diagnostics> {
        self.sketch.logic(model, &self.opened.numbers, values)
    }

    /// `values` with those at these `places` moved by so many strides.
    pub fn moved(&self, values: &[f64], places: &[usize], strides: &[f64]) -> Vec<f64> {
        let mut values = values.to_vec();
        for (&at, count) in places.iter().zip(strides) {
            let (low, high) = self.opened.numbers[at].range;
            values[at] = (values[at] + count * self.strides[at]).clamp(low, high);
        }
        values
    }

    /// What might stand for one value, the plainest first: the user's own, and then ever more digits.
    pub fn roundings(&self, at: usize, value: f64) -> Vec<f64> {
        let number = &self.opened.numbers[at];
        let neighbours = |share: f64| {
            let [below, above] =
                [f64::floor, f64::ceil].map(|way| round_to(value, share * self.strides[at], way));
            if value - below <= above - value { [below, above] } else { [above, below] }
        };
        let mut all = vec![number.value];
        for rounded in [0.5, 0.05, 5e-3, 5e-4, 5e-5].into_iter().flat_map(neighbours) {
            let is_new =
                !all.contains(&rounded) && (number.range.0..=number.range.1).contains(&rounded);
            all.extend(is_new.then_some(rounded));
        }
        all
    }

    pub fn is_in_order(&self, values: &[f64]) -> bool {
        if self.opened.widths.is_empty() {
            return true;
        }
        let mut graph = self.opened.logic.graph.clone();
        let constant = |(at, &value)| (graph.var(Logic::FIRST_NUMBER + at), graph.constant(value));
        let constants = Vec::from_iter(values.iter().enumerate().map(constant));
        let widths = graph.substitute(&self.opened.widths, &constants);
        // The checker converts units in its own way, so a width must be more than rounding.
        widths.iter().all(|&it| graph.as_constant(it).is_some_and(|width| width > 1e-9))
    }
}

impl Template for Numbers<'_> {
    type Candidate = Vec<f64>;

    fn controller(&self, values: &Vec<f64>, plant: &Plant) -> Controller {
        plant.controller(values.clone())
    }

    fn penalty(&self, values: &Vec<f64>) -> f64 {
        let distance = |at: usize| match values[at] - self.opened.numbers[at].value {
            0.0 => 0.0,
            change => (change / self.strides[at]).abs().portable_ln_1p(),
        };
        self.pull * (0..values.len()).map(distance).sum::<f64>()
            + if self.is_in_order(values) { 0.0 } else { DISORDER }
    }
}

/// For the last `count` variables. Units, offsets and names play no part, since only the ratio of two
/// changes in one comparison does: its spread over the states, and its slope in the number.
fn strides(problem: &Problem, count: usize) -> Vec<f64> {
    let (model, mut graph) = (problem.model, problem.plant.graph().clone());
    let guards = problem.plant.setup.logic.iter().flat_map(|it| &it.guards).map(|it| it.condition);
    let gap = |node: Node| match graph.op(node) {
        Op::Binary(op, left, right) if op.is_comparison() => Some(graph.sub(left, right)),
        _ => None,
    };
    let gaps: Vec<Node> =
        problem.plant.graph().reachable(guards).into_iter().filter_map(gap).collect();
    let (first, rng) = (model.variables.len() - count, &mut Rng::with_seed(0));
    let slopes = graph.jacobian(&gaps, model.variables.len());
    let samples: Vec<Vec<f64>> =
        (0..SAMPLES).map(|it| graph.evaluate(&typical_state(problem, it, rng))).collect();
    let values =
        |node: Node| samples.iter().map(move |it| it[node.index()]).filter(|it| it.is_finite());
    let mut strides = vec![f64::INFINITY; count];
    for (&gap, slopes) in gaps.iter().zip(slopes) {
        let centre = mean(values(gap));
        let spread = mean(values(gap).map(|it| (it - centre).powi(2))).sqrt();
        for (slot, slope) in slopes.into_iter().filter(|it| it.0 >= first) {
            // A row of a table has a slope only while it is in force.
            let stride =
                spread / mean(values(slope).filter(|&it| it != 0.0).map(|it| it * it)).sqrt();
            if stride > 0.0 {
                strides[slot - first] = stride.min(strides[slot - first]);
            }
        }
    }
    strides.into_iter().map(|it| if it.is_finite() { it } else { 0.0 }).collect()
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

/// The variables and `dwell`. Each clock goes evenly through its period with the `index`.
fn typical_state(problem: &Problem, index: usize, rng: &mut Rng) -> Vec<f64> {
    let (model, scales) = (problem.model, &problem.scales);
    let mut state = Start::random(model, rng).state;
    for (slot, value) in state.iter_mut().enumerate() {
        *value = match model.variables[slot].kind {
            VariableKind::State { .. } if model.can_change(slot) => {
                *value + scales.spans[slot] * (rng.f64() - 0.5)
            }
            VariableKind::Clock { period, .. } => period * (index as f64 + 0.5) / SAMPLES as f64,
            VariableKind::Disturbance { low, high, .. } => low + (high - low) * rng.f64(),
            VariableKind::Dwell => 2.0 * scales.time * rng.f64(),
            _ => *value,
        };
    }
    model.parts.iter().for_each(|part| state[part.slot] = rng.usize(..part.modes.len()) as f64);
    state.push(2.0 * scales.time * rng.f64());
    state
}
