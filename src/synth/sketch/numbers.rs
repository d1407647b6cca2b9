//! The marked numbers of a sketch: how far each is worth moving, and which values it may take.

use fastrand::Rng;

use crate::backend::{Backend, Kernel};
use crate::check::{Number, Opened, Sketch};
use crate::diagnostic::Diagnostics;
use crate::ir::{Node, Op, Program};
use crate::model::{Logic, Model, VariableKind};
use crate::portable::Portable;
use crate::sim::{ClosedModel, Controller, Plant, Start};
use crate::synth::evaluate::{Shake, Template};
use crate::synth::optimize::gaussian;
use crate::synth::policy::round_to;
use crate::synth::problem::Problem;

/// The states at which the guards' comparisons are looked at.
const SAMPLES: usize = 64;
/// In strides: how far from its pivot a number makes its comparison always or never hold.
const FAR: f64 = 6.0;
/// The penalty of a table whose breakpoints are out of order, which is beyond that of any run.
const DISORDER: f64 = 1e6;

pub struct Numbers<'a> {
    sketch: &'a Sketch,
    opened: &'a Opened,
    /// Per number: the change that shifts some comparison by as much as the plant's motion does. It is zero
    /// if no guard depends on the number.
    pub strides: Vec<f64>,
    /// Per number: the value at which that comparison holds about as often as not.
    pivots: Vec<f64>,
    /// From the numbers to the widths of the rows of their tables.
    widths: Kernel,
    pull: f64,
}

impl<'a> Numbers<'a> {
    pub fn new(sketch: &'a Sketch, opened: &'a Opened, problem: &Problem) -> Numbers<'a> {
        let sizes = sizes(problem, opened.numbers.len()).into_iter().zip(&opened.numbers);
        let confined = |((stride, shift), it): ((f64, f64), &Number)| {
            (
                stride.min(0.5 * it.range.1 - 0.5 * it.range.0),
                (it.value + shift).clamp(it.range.0, it.range.1),
            )
        };
        let (strides, pivots) = sizes.map(confined).unzip();
        let mut graph = opened.logic.graph.clone();
        let inputs = Vec::from_iter(
            (0..opened.numbers.len())
                .map(|at| (graph.var(Logic::FIRST_NUMBER + at), graph.var(at))),
        );
        let widths = graph.substitute(&opened.widths, &inputs);
        let widths = Kernel::new(Program::dense(&graph, widths), Backend::Interpreter);
        Numbers {
            sketch,
            opened,
            strides,
            pivots,
            widths,
            pull: problem.options.settings.sketch_pull,
        }
    }

    /// A start for a search elsewhere. Each number that is far from its pivot, as after a slip of the pen, is
    /// drawn near that. So are some of the others.
    pub fn scattered(&self, rng: &mut Rng) -> Vec<f64> {
        let (mut values, share) = (self.as_written(), rng.f64());
        for (at, value) in values.iter_mut().enumerate() {
            let (pivot, stride, range) =
                (self.pivots[at], self.strides[at], self.opened.numbers[at].range);
            if stride > 0.0 && ((*value - pivot).abs() > FAR * stride || rng.f64() < share) {
                *value = (pivot + stride * gaussian(rng)).clamp(range.0, range.1);
            }
        }
        values
    }

    pub fn as_written(&self) -> Vec<f64> {
        self.opened.numbers.iter().map(|it| it.value).collect()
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

    /// What might stand for one value, the plainest first: the user's own, and then ever more digits. Of two
    /// as plain, the one on the side of the user's comes first.
    pub fn roundings(&self, at: usize, value: f64) -> Vec<f64> {
        let number = &self.opened.numbers[at];
        let ways =
            if number.value < value { [f64::floor, f64::ceil] } else { [f64::ceil, f64::floor] };
        let neighbours =
            |share: f64| ways.map(|way| round_to(value, share * self.strides[at], way));
        let mut all = vec![number.value];
        for rounded in [0.5, 0.05, 5e-3, 5e-4, 5e-5].into_iter().flat_map(neighbours) {
            let is_new =
                !all.contains(&rounded) && (number.range.0..=number.range.1).contains(&rounded);
            all.extend(is_new.then_some(rounded));
        }
        all
    }

    fn is_in_order(&self, values: &[f64]) -> bool {
        let mut widths = vec![0.0; self.opened.widths.len()];
        self.widths.run(values, &mut widths, &mut Vec::new());
        // The checker converts units in its own way, so a width must be more than rounding.
        widths.iter().all(|&width| width > 1e-9)
    }
}

impl Template for Numbers<'_> {
    type Candidate = Vec<f64>;
    type Structure = ();

    fn taken_apart(&self, values: &Vec<f64>) -> ((), Vec<f64>) {
        ((), values.clone())
    }

    fn closed(&self, (): &(), plant: &Plant) -> ClosedModel {
        let count = plant.model.variables.len();
        ClosedModel {
            numbers: (count - self.strides.len()..count).collect(),
            ..ClosedModel::of(plant)
        }
    }

    fn controller(&self, values: &Vec<f64>, plant: &Plant, _: Shake) -> Controller {
        plant.controller(values.clone())
    }

    fn logic(&self, values: &Vec<f64>, model: &Model) -> Result<Logic, Diagnostics> {
        self.sketch.logic(model, &self.opened.numbers, values)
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

/// For each of the last `count` variables: its stride, and the way to its pivot. Units, offsets and names play
/// no part, since both are ratios of two changes in one comparison: over the states, and with the number.
fn sizes(problem: &Problem, count: usize) -> Vec<(f64, f64)> {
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
    let mut sizes = vec![(f64::INFINITY, 0.0); count];
    for (&gap, slopes) in gaps.iter().zip(slopes) {
        for (slot, slope) in slopes.into_iter().filter(|it| it.0 >= first) {
            let pairs = samples.iter().map(|it| (it[gap.index()], it[slope.index()]));
            // A row of a table has a slope only while it is in force.
            let pairs = Vec::from_iter(pairs.filter(|it| it.1 != 0.0 && (it.0 + it.1).is_finite()));
            let steepness = mean(pairs.iter().map(|it| it.1 * it.1));
            let shift = -mean(pairs.iter().map(|it| it.0 * it.1)) / steepness;
            let stride =
                (mean(pairs.iter().map(|it| (it.0 + shift * it.1).powi(2))) / steepness).sqrt();
            if stride > 0.0 && stride < sizes[slot - first].0 {
                sizes[slot - first] = (stride, shift);
            }
        }
    }
    sizes.into_iter().map(|it| if it.0.is_finite() { it } else { (0.0, 0.0) }).collect()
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
