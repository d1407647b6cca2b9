//! A value function on a grid, for plants with up to three moving states and clocks. It knows the
//! best action at every state, so it finds cycles that a local search misses, and teaches rules
//! that make sense far from them.

use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;

use super::Proposer;
use crate::grid::{Jump, Lattice, MAX_AXES, Move, Process, Values, graded_axis};
use crate::ir::{Atom, Node};
use crate::model::VariableKind;
use crate::sim::{Event, Simulator, Start};
use crate::synth::ValueEstimate;
use crate::synth::evaluate::Target;
use crate::synth::imitate::{Teacher, Walk, imitate};
use crate::synth::orbit::Orbit;
use crate::synth::policy::Policy;
use crate::synth::problem::Problem;
use crate::synth::rollout::{ROLLOUT, close_returns};
use crate::synth::settings::*;
use crate::synth::task::{Breach, Task, hull};

/// A move that takes more steps than this leads nowhere.
const MAX_STEPS: usize = 600;

/// What passing a limit by this share of its range is taken to cost, in laps' worth.
fn breach_cost(depth: f64) -> f64 {
    BREACH_PRICE.0 * depth * (1.0 + (depth / BREACH_PRICE.1).powi(2)).min(100.0)
}

pub struct ValueFunction<'v> {
    layout: Layout<'v>,
    values: Values,
}

/// How a plant is laid on a grid.
struct Layout<'l> {
    problem: &'l Problem<'l>,
    lap: f64,
    /// The clock, as (slot, period, rate).
    clock: Option<(usize, f64, f64)>,
    /// Starts on the best cycle known. They give the constant states too.
    starts: Vec<Start>,
    /// That cycle's cost, and what each meter adds to it in laps' worth, to first order.
    reference: Target,
    weights: Vec<f64>,
    /// Per mode: the least stay before a choice; infinite if a timer ends it.
    holds: Vec<f64>,
    /// The switches that can be chosen.
    choices: Vec<usize>,
    work: AtomicU64,
}

impl<'l> Layout<'l> {
    /// `None` if the future depends on more than a grid can hold.
    fn new(task: &Task<'l>) -> Option<Layout<'l>> {
        let problem = task.problem;
        let (model, scales, dwell) =
            (problem.model, &problem.scales, problem.model.variables.len());
        let reads_dwell = |node: Node| model.graph.inputs_of([node]).contains(&dwell);
        let required =
            model.modes.iter().flat_map(|mode| &mode.requirements).chain(&model.requirements);
        let rates = model.modes.iter().flat_map(|mode| mode.rates.iter().chain(&mode.meter_rates));
        let is_timed =
            required.map(|required| required.condition).chain(rates.copied()).any(reads_dwell);
        let is_small =
            scales.clocks.len() <= 1 && scales.clocks.len() + scales.moving.len() <= MAX_AXES;
        (is_small && !is_timed && task.aims.len() <= 1 && std::ptr::eq(problem, task.aims_problem))
            .then_some(())?;

        // A grid has no `dwell`. It can skip a least stay, but not see a longest one.
        let is_least_stay = |atom: &Atom| {
            let dwell = atom.form.terms.iter().find(|term| term.0 == dwell);
            dwell.is_none_or(|term| term.1 > 0.0 && atom.form.terms.len() == 1)
        };
        let mut atoms =
            (0..model.modes.len()).flat_map(|mode| &problem.plant.mode(mode).system.events.atoms);
        atoms.all(is_least_stay).then_some(())?;
        let hold = |mode: usize| {
            let timed = model
                .switches
                .iter()
                .any(|s| s.from == mode && s.is_given && reads_dwell(s.condition));
            let events = &problem.plant.mode(mode).system.events;
            let wait = |switch: usize| {
                let atoms = events
                    .allowed_test(switch)
                    .into_iter()
                    .flat_map(|test| events.atoms_under(test));
                let timers =
                    atoms.filter_map(|atom| events.atoms[atom].form.as_threshold(dwell + 1));
                timers
                    .filter(|timer| timer.0 == dwell)
                    .map(|timer| timer.1)
                    .reduce(f64::min)
                    .unwrap_or(0.0)
            };
            match task.choices(mode).into_iter().map(wait).reduce(f64::min) {
                Some(wait) => (!timed).then_some(wait),
                None => Some(if timed { f64::INFINITY } else { 0.0 }),
            }
        };
        let holds = (0..model.modes.len()).map(hold).collect::<Option<_>>()?;
        let middle = Start::middle(model);
        let (starts, rates) = match task.aims.first() {
            Some(aim) => {
                let starts = aim
                    .orbit
                    .legs
                    .iter()
                    .map(|leg| Start { mode: leg.mode, state: leg.start.clone() });
                (starts.collect(), aim.meter_rates.clone())
            }
            None => {
                let values = model.graph.evaluate(&middle.state);
                let rate = |meter: usize| {
                    model.modes.iter().map(|m| values[m.meter_rates[meter].index()]).sum::<f64>()
                };
                (
                    vec![middle],
                    (0..model.meters.len())
                        .map(|meter| rate(meter) / model.modes.len() as f64)
                        .collect(),
                )
            }
        };
        let reference =
            Target { cost: problem.objective.cost(&rates), size: problem.objective.size(&rates) };
        let weight = |meter| problem.objective.slope(&rates, meter) / (reference.size * task.lap);
        let weights: Vec<f64> = (0..rates.len()).map(weight).collect();
        let choices: Vec<usize> =
            (0..model.modes.len()).flat_map(|mode| task.choices(mode)).collect();
        (weights.iter().all(|weight| weight.is_finite()) && !choices.is_empty()).then_some(())?;
        let clock = scales.clocks.first().copied();
        Some(Layout {
            problem,
            lap: task.lap,
            clock,
            starts,
            reference,
            weights,
            holds,
            choices,
            work: AtomicU64::new(0),
        })
    }

    /// Whether a switch changes nothing but the mode, at a fixed price.
    fn is_plain(&self, switch: usize) -> bool {
        let (model, switch) = (self.problem.model, &self.problem.model.switches[switch]);
        let is_fixed =
            switch.charges.iter().all(|charge| model.graph.as_constant(charge.1).is_some());
        let is_open = model
            .graph
            .inputs_of([switch.condition])
            .iter()
            .all(|&slot| slot == model.variables.len());
        is_fixed && is_open && switch.resets.is_empty() && self.holds[switch.to] == 0.0
    }

    /// With at most `most` moves in all.
    fn lattice(&self, task: &Task, most: f64) -> Option<Lattice> {
        let moving = &self.problem.scales.moving;
        let (phases, steps, budget) = match self.clock {
            Some((slot, period, _)) => {
                let count = PHASES[usize::from(moving.len() > 1)];
                let mut phases: Vec<f64> =
                    (0..=count).map(|phase| phase as f64 / count as f64).collect();
                // A step that straddled a jump of a tariff could not switch right at it.
                for jump in self.problem.jumps(slot).into_iter().map(|jump| jump / period) {
                    let nearest = (jump * count as f64).round() as usize;
                    if (1..count).contains(&nearest) {
                        phases[nearest] = jump;
                    }
                }
                (phases, count, CLOCKED_MOVES)
            }
            None => {
                let stays = (task.lap / task.usual_stay(None)).round() as usize;
                let steps = STEPS_PER_STAY * stays.clamp(3, 12);
                (vec![0.0, 1.0 / steps as f64], steps, UNCLOCKED_MOVES)
            }
        };
        let tables = self.holds.iter().filter(|hold| hold.is_finite()).count()
            + self.choices.iter().filter(|&&switch| !self.is_plain(switch)).count();
        let nodes = (budget / steps as f64).min(most / (phases.len() - 1) as f64) / tables as f64;
        let nodes = nodes.powf(1.0 / moving.len() as f64).clamp(2.0, MAX_NODES as f64);
        let axis = |&slot: &usize| {
            let ((mut low, mut high), span) = (task.ranges[slot], self.problem.scales.spans[slot]);
            if matches!(
                self.problem.model.variables[slot].kind,
                VariableKind::State { range: None }
            ) {
                let room = 0.5 * (high - low).max(span);
                (low, high) = (low - room, high + room);
            }

            let states = task.aims.iter().flat_map(|aim| &aim.stays).flat_map(|stay| &stay.states);
            let (from, to) = hull(states.map(|state| state[slot]));
            let room = (0.5 * (to - from)).max(0.01 * (high - low));
            let focus = Some(((from - room).max(low), (to + room).min(high)))
                .filter(|focus| focus.0 < focus.1);
            (low < high).then(|| {
                graded_axis(
                    (low, high),
                    focus.unwrap_or((low, high)),
                    FOCUSED_NODES,
                    nodes as usize,
                )
            })
        };
        let axes = moving.iter().map(axis).collect::<Option<_>>()?;
        Some(Lattice::new(axes, phases))
    }

    fn cost(&self, gains: &[f64]) -> f64 {
        self.weights.iter().zip(gains).map(|(weight, gain)| weight * gain).sum()
    }

    /// From each node in `mode`, by way of `switch` if there is one, to the next phase at which there
    /// is a choice again; and whether that is allowed.
    fn moves(
        &self,
        task: &Task,
        lattice: &Lattice,
        mode: usize,
        switch: Option<usize>,
    ) -> Vec<(Move, bool)> {
        let (problem, breach) = (self.problem, Breach::new(self.problem, &task.ranges));
        let (moving, controller) =
            (&problem.scales.moving, task.bare_policy().controller(problem.plant));
        let toll = if task.is_switching_free && switch.is_some() { TOLL } else { 0.0 };

        let tools = || {
            let mut sim =
                Simulator::new(problem.plant, Some(&controller), mode, &self.starts[0].state);
            sim.enforces = false;
            (sim.state().to_vec(), sim)
        };
        let step = |(state, sim): &mut (Vec<f64>, Simulator), node: usize| {
            let (mut phase, dwell) = (node / lattice.nodes_per_phase(), state.len() - 1);
            moving
                .iter()
                .zip(lattice.coordinates(node))
                .for_each(|(&slot, value)| state[slot] = value);
            self.clock
                .iter()
                .for_each(|&(slot, period, _)| state[slot] = lattice.phases[phase] * period);
            state[dwell] = problem.scales.long_stay;
            sim.resume(mode, state, state[dwell]);
            sim.assume_spans(&problem.scales.spans);
            let is_allowed = switch
                .is_none_or(|switch| problem.is_allowed(switch, state) && sim.take(switch).is_ok());
            let (mut until, mut depth, mut is_lost) =
                (0.0, 0.0f64, problem.watch.is_past(TIME_SHARES.0));
            let mut events = 0..MAX_STEPS;
            while !is_lost && (until == 0.0 || sim.dwell() < 0.999 * self.holds[sim.mode]) {
                until += (lattice.phases[phase + 1] - lattice.phases[phase]) * self.lap;
                phase = (phase + 1) % lattice.phase_count();
                is_lost = loop {
                    match events.next().map(|_| sim.advance(until)) {
                        Some(Ok(Event::Reached)) => break false,
                        Some(Ok(Event::Flowed)) => depth = depth.max(breach.depth(sim)),
                        Some(Ok(_)) => {}
                        _ => break true,
                    }
                };
            }
            for (&slot, nodes) in moving.iter().zip(lattice.axes()) {
                let (value, low, high) = (sim.state()[slot], nodes[0], nodes[nodes.len() - 1]);
                depth = depth.max((low - value).max(value - high) / (high - low));
            }
            self.work.fetch_add(problem.work(std::mem::take(&mut sim.counts)), Ordering::Relaxed);
            let cell = lattice.locate(phase, moving.iter().map(|&slot| sim.state()[slot]));
            let cost =
                Some(self.cost(&sim.meters) + toll).filter(|cost| cost.is_finite() && !is_lost);
            let mode = if cost.is_some() { sim.mode } else { mode } as u32;
            let cost = cost
                .map_or(breach_cost(1.0), |cost| cost.min(1e6) + breach_cost(depth.min(1.0)))
                as f32;
            (Move { mode, cell, cost, duration: (until / self.lap) as f32 }, is_allowed)
        };
        (0..lattice.node_count()).into_par_iter().with_min_len(256).map_init(tools, step).collect()
    }
}

impl<'v> ValueFunction<'v> {
    pub fn solve(task: &Task<'v>) -> Option<ValueFunction<'v>> {
        let (layout, problem) = (Layout::new(task)?, task.problem);
        // A few moves show what one costs, which is far more in a stiff plant.
        let (model, probe) = (problem.model, layout.lattice(task, 100.0)?);
        let timed = (0..model.modes.len()).filter(|&mode| layout.holds[mode].is_finite());
        let count: usize = timed.map(|mode| layout.moves(task, &probe, mode, None).len()).sum();
        let lattice = layout.lattice(
            task,
            MOVES_WORK * count as f64 / layout.work.load(Ordering::Relaxed).max(1) as f64,
        )?;
        lattice.axes().iter().all(|nodes| nodes.len() >= MIN_NODES).then_some(())?;
        problem.watch.report("value function", 0.0);
        let stays = |mode: usize| match layout.holds[mode].is_finite() {
            true => {
                layout.moves(task, &lattice, mode, None).into_iter().map(|step| step.0).collect()
            }
            false => Vec::new(),
        };
        let jump = |&index: &usize| {
            let switch = &model.switches[index];
            if !layout.is_plain(index) {
                return Jump::Moves {
                    from: switch.from,
                    moves: layout.moves(task, &lattice, switch.from, Some(index)),
                };
            }
            let charge = |&(meter, node): &(usize, Node)| {
                layout.weights[meter] * model.graph.as_constant(node).unwrap_or(0.0)
            };
            let cost = switch.charges.iter().map(charge).sum::<f64>()
                + if task.is_switching_free { TOLL } else { 0.0 };
            Jump::Plain { from: switch.from, to: switch.to, cost: cost as f32 }
        };

        let jumps = layout.choices.iter().map(jump).collect();
        let stays = (0..model.modes.len()).map(stays).collect();
        let values = Process { lattice, stays, jumps }
            .solve(VALUE_LAPS, || problem.watch.is_past(TIME_SHARES.0))?;
        Some(ValueFunction { layout, values })
    }

    pub fn estimate(&self) -> ValueEstimate {
        let (Target { cost, size }, lattice) = (self.layout.reference, &self.values.lattice);
        let phases = self.layout.clock.map(|_| lattice.phase_count());
        ValueEstimate {
            cost: self.values.is_converged.then_some(cost + self.values.gain * size),
            grid: lattice.axes().iter().map(Vec::len).chain(phases).collect(),
        }
    }

    fn read(&self, values: &[f32], state: &[f64]) -> f64 {
        let time = self.layout.clock.map_or(0.0, |(slot, period, _)| state[slot] / period);
        let point = self.layout.problem.scales.moving.iter().map(|&slot| state[slot]);
        if values.is_empty() { 0.0 } else { self.values.lattice.at(values, time, point) }
    }

    /// The stretches of its own closed loop that come closest to repeating, closed by shooting.
    pub fn cycles(&self, task: &Task) -> Vec<Orbit> {
        let mut walk = Walk::new(task, self, task.rng(&[3]));
        close_returns(
            task,
            walk.run(&self.layout.starts[0], ROLLOUT, 0.0, 0.0, None),
            CLOSE_RETURNS,
        )
        .0
    }
}

impl Teacher for ValueFunction<'_> {
    fn problem(&self) -> &Problem<'_> {
        self.layout.problem
    }

    fn starts(&self) -> Vec<Start> {
        self.layout.starts.clone()
    }

    fn interval(&self, _: usize) -> f64 {
        let steps = if self.layout.clock.is_some() {
            PHASES[1] as f64
        } else {
            1.5 / self.values.lattice.phases[1]
        };
        self.layout.lap / steps
    }

    fn running_cost(&self, gains: &[f64]) -> f64 {
        self.layout.cost(gains) - self.values.gain * gains[gains.len() - 1] / self.layout.lap
    }

    fn exit_value(&self, switch: usize, state: &[f64]) -> f64 {
        let Some(choice) = self.layout.choices.iter().position(|&choice| choice == switch) else {
            let problem = self.layout.problem;
            let mut sim =
                Simulator::new(problem.plant, None, problem.model.switches[switch].from, state);
            let after = sim
                .take(switch)
                .map(|()| self.layout.cost(&sim.meters) + self.prospect(sim.mode, sim.state()));
            return after.unwrap_or(f64::INFINITY);
        };
        self.read(&self.values.of_jumps[choice], state)
    }

    fn prospect(&self, mode: usize, state: &[f64]) -> f64 {
        self.read(&self.values.of_modes[mode], state)
    }

    fn idleness(&self, _: usize) -> f64 {
        0.0
    }
}

impl Proposer for ValueFunction<'_> {
    fn name(&self) -> &'static str {
        "value function"
    }

    fn propose(&self, task: &Task) -> Vec<Policy> {
        imitate(task, &[self], false)
    }
}
