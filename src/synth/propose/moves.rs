//! Where each node of a grid leads, and what that costs.

use std::ops::Range;

use super::layout::{Layout, Push, breach_cost};
use crate::grid::{Lattice, Move};
use crate::ir::Node;
use crate::parallel::Tasks;
use crate::sim::{Controller, Event, Input, Simulator, Source, Volley};
use crate::synth::evaluate::hostile_inputs;
use crate::synth::settings::{TIME_SHARES, TOLL};
use crate::synth::task::{Breach, Task};

/// A move that takes more steps than this leads nowhere.
const MAX_STEPS: usize = 600;
/// The most nodes of one task.
const BLOCK: usize = 2048;

pub struct Mover<'m> {
    layout: &'m Layout<'m>,
    lattice: &'m Lattice,
    push: Option<&'m Push>,
    controller: Controller,
    breach: Breach,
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
            controller: task.bare_policy().controller(&layout.plant),
            breach: Breach::new(problem, &task.ranges),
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
        let (problem, (mut sim, mut state)) = (self.layout.problem, self.simulator(mode));
        // A volley tells only that no limit is passed, and not by how much.
        let is_plain = switch.is_none() && self.push.is_none() && problem.options.margin.is_none();
        let mut volley = is_plain.then(|| Volley::new(&sim)).flatten();
        let (mut moves, mut leader) = (Vec::with_capacity(nodes.len()), None);
        let mut end = vec![0.0; state.len() + sim.meters.len()];
        for first in nodes.clone().step_by(Volley::SIZE) {
            let lanes = (first..nodes.end).take(Volley::SIZE).enumerate();
            if let Some(volley) = &mut volley {
                for (lane, node) in lanes.clone() {
                    let values = problem.scales.moving.iter().zip(self.lattice.coordinates(node));
                    values.for_each(|(&slot, value)| volley.put(lane, slot, value));
                }
                volley.fire();
            }
            let mut followers = 0;
            for (lane, node) in lanes {
                if let (Some(volley), Some(way)) = (&mut volley, leader)
                    && volley.end(lane, &mut end)
                {
                    let (state, gains) = end.split_at(state.len());
                    moves.push(self.arrive(mode, switch, way, state, gains));
                    followers += 1;
                    continue;
                }
                self.start(&mut sim, &mut state, mode, node);
                // A leader that few could follow gives way.
                let mut seeker =
                    volley.as_mut().filter(|_| lane + 1 == Volley::SIZE && 2 * followers < lane);
                seeker.iter_mut().for_each(|volley| volley.note_start(&sim));
                let (before, way) = (sim.counts, self.run(&mut sim, node, switch));
                let is_brief =
                    (sim.counts.steps, sim.counts.switches) == (before.steps + 1, before.switches);
                if let Some(volley) =
                    seeker.filter(|_| is_brief && way.depth == 0.0 && !way.is_lost)
                    && volley.follow(&sim)
                {
                    leader = Some(way);
                }
                moves.push(self.arrive(mode, switch, way, sim.state(), &sim.meters));
            }
        }
        moves
    }

    /// With the slots that all nodes share.
    fn simulator(&self, mode: usize) -> (Simulator<'_>, Vec<f64>) {
        let (layout, controller) = (self.layout, Some(&self.controller));
        let mut sim = Simulator::new(&layout.plant, controller, mode, &layout.starts[0].state);
        sim.enforces = false;
        let mut state = sim.state().to_vec();
        self.push.into_iter().flatten().for_each(|&(slot, value)| state[slot] = value);
        (sim, state)
    }

    fn start(&self, sim: &mut Simulator, state: &mut [f64], mode: usize, node: usize) {
        let (scales, lattice) = (&self.layout.problem.scales, self.lattice);
        let values = scales.moving.iter().zip(lattice.coordinates(node));
        values.for_each(|(&slot, value)| state[slot] = value);
        let phase = lattice.phases[node / lattice.nodes_per_phase()];
        self.layout.clock.iter().for_each(|&(slot, period, _)| state[slot] = phase * period);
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
                    Some(Ok(Event::Flowed)) => depth = self.breach.deepest(sim, depth),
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
