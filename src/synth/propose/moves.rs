//! Where each node of a grid leads, and what that costs.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use rustc_hash::FxHashMap;

use super::layout::{Layout, Push, breach_cost};
use crate::grid::{Lattice, Move};
use crate::ir::Node;
use crate::parallel::Tasks;
use crate::sim::{Controller, Event, Input, RoughRun, Schedule, Simulator, Source, Start, Stepper};
use crate::synth::joint::hostile_inputs;
use crate::synth::policy::Policy;
use crate::synth::settings::{TIME_SHARES, TOLL};
use crate::synth::task::Task;

/// A move that takes more steps than this leads nowhere.
const MAX_STEPS: usize = 600;
/// The most nodes of one task.
const BLOCK: usize = 2048;
/// The rough stepper's steps in one move, and the share of that move by which it may err.
const ROUGH_STEPS: usize = 2;
const ROUGH_ERROR: f64 = 3e-3;
/// The nodes for which one exact run vouches.
const BATCH: usize = 32;
/// In ranges: a node that ends closer than this to a limit may have passed it on the way.
const CLEARANCE: f64 = 1e-3;

pub struct Mover<'m> {
    layout: &'m Layout<'m>,
    lattice: &'m Lattice,
    push: Option<&'m Push>,
    /// The switches that time themselves, for the rough stepper and for the exact simulator.
    structure: Policy,
    controller: Controller,
    /// By the bits of the length of a move.
    steppers: Mutex<FxHashMap<u64, Option<Arc<Stepper>>>>,
    toll: f64,
    /// A guard that misreads a state needs this much more room, as a share of its range.
    misreading: f64,
}

/// How a run from a node went.
#[derive(Clone, Copy)]
struct Way {
    mode: usize,
    phase: usize,
    time: f64,
    /// How far it went past a limit.
    depth: f64,
    is_lost: bool,
    is_allowed: bool,
}

impl<'m> Mover<'m> {
    pub fn new(
        layout: &'m Layout<'m>,
        task: &Task,
        lattice: &'m Lattice,
        push: Option<&'m Push>,
    ) -> Self {
        let (problem, features) = (layout.problem, task.frame.features);
        let misreading = |input: &Input| {
            let reads = |(_, node): &(_, &Node)| {
                problem.model.graph.inputs_of([**node]).contains(&input.slot)
            };
            let (feature, _) = features.list.iter().zip(&features.nodes).find(reads)?;
            let slot = feature.slot.filter(|slot| problem.scales.moving.contains(slot))?;
            let (low, high) = task.ranges.get(slot)?;
            (input.source == Source::Sensor).then(|| input.reach / (high - low))
        };
        Mover {
            layout,
            lattice,
            push,
            structure: task.bare_policy(),
            steppers: Mutex::default(),
            controller: task.bare_policy().controller(&layout.plant),
            toll: if task.is_switching_free { TOLL } else { 0.0 },
            misreading: hostile_inputs(task).iter().filter_map(misreading).fold(0.0, f64::max),
        }
    }

    /// From each node in `mode`, by way of `switch` if there is one, to the next phase at which there
    /// is a choice again; and whether that is allowed.
    pub fn moves(&self, mode: usize, switch: Option<usize>) -> Vec<(Move, bool)> {
        let (count, width) = (self.lattice.node_count(), self.lattice.nodes_per_phase());
        let blocks = (0..count).step_by(width).flat_map(|phase| {
            let end = phase + width;
            (phase..end).step_by(BLOCK).map(move |first| first..end.min(first + BLOCK))
        });
        let mut moves = Vec::with_capacity(count);
        blocks.in_parallel(|nodes| self.block(mode, switch, nodes)).for_each(|it| moves.extend(it));
        moves
    }

    /// What the stays from all nodes in `mode` take, one at a time.
    pub fn work(&self, mode: usize) -> u64 {
        let (mut sim, mut state) = self.simulator(mode);
        for node in 0..self.lattice.node_count() {
            self.start(&mut sim, &mut state, mode, node);
            self.run(&mut sim, node, None);
        }
        self.layout.problem.work(sim.counts)
    }

    /// For nodes of one phase.
    fn block(&self, mode: usize, switch: Option<usize>, nodes: Range<usize>) -> Vec<(Move, bool)> {
        let (mut sim, mut state) = self.simulator(mode);
        let (mut moves, mut runs) =
            (Vec::with_capacity(nodes.len()), vec![RoughRun::default(); BATCH]);
        let (mut start, schedule) = (Start { mode, state: state.clone() }, Schedule::default());
        let mut exactly = |node: usize, moves: &mut Vec<_>| {
            self.start(&mut sim, &mut state, mode, node);
            let (switches, way) = (sim.counts.switches, self.run(&mut sim, node, switch));
            moves.push(self.arrive(mode, switch, way, sim.state(), &sim.meters));
            let is_plain = switch.is_none() && sim.counts.switches == switches && !way.is_lost;
            is_plain.then(|| (way, sim.state().to_vec(), self.layout.cost(&sim.meters)))
        };
        for first in nodes.clone().step_by(BATCH) {
            // The first node of a batch is run exactly, and shows whether the rough stepper will do for the rest.
            // Under a push the distance from a limit counts at every moment, which it does not see.
            let (leader, rest) =
                (exactly(first, &mut moves), first + 1..nodes.end.min(first + BATCH));
            let rough = leader.and_then(|(way, end, cost)| {
                let stepper = self.stepper(way.time).filter(|_| self.push.is_none())?;
                for (run, node) in runs.iter_mut().zip(first..rest.end) {
                    self.place(&mut start.state, node);
                    stepper.begin(
                        run,
                        (&start, self.layout.problem.scales.long_stay),
                        &[],
                        &schedule,
                    );
                }
                stepper.advance(&mut runs[..=rest.len()], ROUGH_STEPS, |_| 1.0);
                self.place(&mut start.state, first);
                let (scales, own) = (&self.layout.problem.scales, stepper.state(&runs[0]));
                let squares = |a: &[f64], b: &[f64]| {
                    scales
                        .moving
                        .iter()
                        .map(|&it| ((a[it] - b[it]) / scales.spans[it]).powi(2))
                        .sum::<f64>()
                };
                let error = (self.layout.cost(stepper.gains(&runs[0])) - cost).abs();
                let agrees = squares(own, &end)
                    <= ROUGH_ERROR.powi(2) * squares(&start.state, &end)
                    && error <= ROUGH_ERROR * (cost.abs() + way.time / self.layout.lap);
                agrees.then_some((stepper, way))
            });
            for (node, run) in rest.zip(&runs[1..]) {
                match rough.as_ref().and_then(|(stepper, way)| self.roughly(stepper, run, *way)) {
                    Some(plain) => moves.push(plain),
                    None => _ = exactly(node, &mut moves),
                }
            }
        }
        moves
    }

    /// The move of a rough run that went the same `way` as an exact one, unless it switched or came to a limit.
    fn roughly(&self, stepper: &Stepper, run: &RoughRun, way: Way) -> Option<(Move, bool)> {
        let (depth, state) =
            (-stepper.least(run).iter().fold(1.0, |a: f64, &b| a.min(b)), stepper.state(run));
        let is_plain = stepper.switches(run) == 0.0
            && depth < -CLEARANCE
            && state.iter().sum::<f64>().is_finite();
        let way = Way { depth: 0.0, ..way };
        is_plain.then(|| self.arrive(way.mode, None, way, state, stepper.gains(run)))
    }

    /// For a move of this length.
    fn stepper(&self, time: f64) -> Option<Arc<Stepper>> {
        let mut known = self.steppers.lock().unwrap_or_else(PoisonError::into_inner);
        let make = || {
            let mut closed = self.structure.closed(&self.layout.plant);
            closed.watched = self
                .layout
                .problem
                .limits
                .as_nodes(self.layout.problem.plant, &mut closed.model.graph)?;
            Stepper::new(closed, time / ROUGH_STEPS as f64, None, self.layout.plant.setup.backend)
                .map(Arc::new)
        };
        known.entry(time.to_bits()).or_insert_with(make).clone()
    }

    /// The slots that all nodes share, with `dwell`.
    fn common_state(&self) -> Vec<f64> {
        let mut state = self.layout.starts[0].state.clone();
        state.resize(self.layout.problem.model.variables.len() + 1, 0.0);
        self.push.into_iter().flatten().for_each(|&(slot, value)| state[slot] = value);
        state
    }

    fn simulator(&self, mode: usize) -> (Simulator<'_>, Vec<f64>) {
        let state = self.common_state();
        let mut sim = Simulator::new(&self.layout.plant, Some(&self.controller), mode, &state);
        sim.enforces = false;
        (sim, state)
    }

    /// Gives `state` the coordinates and the phase of a node.
    fn place(&self, state: &mut [f64], node: usize) {
        let values = self.layout.problem.scales.moving.iter().zip(self.lattice.coordinates(node));
        values.for_each(|(&slot, value)| state[slot] = value);
        let phase = self.lattice.phases[node / self.lattice.nodes_per_phase()];
        self.layout.clock.iter().for_each(|&(slot, period, _)| state[slot] = phase * period);
    }

    fn start(&self, sim: &mut Simulator, state: &mut [f64], mode: usize, node: usize) {
        let scales = &self.layout.problem.scales;
        self.place(state, node);
        sim.resume(mode, state, scales.long_stay);
        sim.assume_spans(&scales.spans);
    }

    fn run(&self, sim: &mut Simulator, node: usize, switch: Option<usize>) -> Way {
        let (Layout { problem, holds, lap, .. }, lattice) = (self.layout, self.lattice);
        let is_allowed = switch.is_none_or(|switch| {
            problem.is_allowed(switch, sim.state()) && sim.take(switch).is_ok()
        });
        let (mut phase, mut until) = (node / lattice.nodes_per_phase(), 0.0);
        let mut depth = if self.push.is_some() { -1.0 } else { 0.0 };
        let (mut events, mut is_lost) = (0..MAX_STEPS, problem.watch.is_past(TIME_SHARES.0));
        while !is_lost && (until == 0.0 || sim.dwell() < 0.999 * holds[sim.mode]) {
            // A least stay is sat out in one go.
            let end =
                Some(until + 0.999 * holds[sim.mode] - sim.dwell()).filter(|it| it.is_finite());
            for _ in 0..MAX_STEPS {
                until += (lattice.phases[phase + 1] - lattice.phases[phase]) * lap;
                phase = (phase + 1) % lattice.phase_count();
                if end.is_none_or(|end| until >= end) {
                    break;
                }
            }
            // What happens at the last instant is for the next move to find.
            while !is_lost && sim.time < until {
                match events.next().map(|_| sim.advance(until)) {
                    Some(Ok(Event::Flowed)) => depth = problem.limits.deepest(sim, depth),
                    Some(Ok(_)) => {}
                    _ => is_lost = true,
                }
            }
        }
        Way { mode: sim.mode, phase, time: until, depth, is_lost, is_allowed }
    }

    #[inline]
    fn arrive(
        &self,
        from: usize,
        switch: Option<usize>,
        way: Way,
        state: &[f64],
        gains: &[f64],
    ) -> (Move, bool) {
        let (moving, mut depth) = (&self.layout.problem.scales.moving, way.depth);
        for (&slot, nodes) in moving.iter().zip(self.lattice.axes()).filter(|_| self.push.is_none())
        {
            let (value, low, high) = (state[slot], nodes[0], nodes[nodes.len() - 1]);
            if !(low..=high).contains(&value) {
                depth = depth.max((low - value).max(value - high) / (high - low));
            }
        }
        let cell = self.lattice.locate(way.phase, moving.iter().map(|&slot| state[slot]));
        let cost = self.layout.cost(gains) + if switch.is_some() { self.toll } else { 0.0 };
        let cost = Some(cost).filter(|cost| cost.is_finite() && !way.is_lost);
        let mode = if cost.is_some() { way.mode } else { from } as u32;
        let cost =
            cost.map_or(breach_cost(1.0), |cost| cost.min(1e6) + breach_cost(depth.min(1.0)));
        let cost = if self.push.is_some() && !way.is_lost { depth + self.misreading } else { cost };
        let duration = (way.time / self.layout.lap) as f32;
        (Move { mode, cell, cost: cost as f32, duration }, way.is_allowed)
    }
}
