//! A value function on a grid, for plants with up to three moving states and clocks. It knows the
//! best action at every state, so it finds cycles that a local search misses, and teaches rules
//! that make sense far from them.

use super::Proposer;
use super::layout::{Layout, Push, breach_cost};
use super::moves::Mover;
use crate::grid::{Process, Values};
use crate::sim::{Luck, Simulator, Start};
use crate::synth::ValueEstimate;
use crate::synth::evaluate::{Role, Scenario, Target};
use crate::synth::imitate::{Teacher, Walk, imitate};
use crate::synth::orbit::Orbit;
use crate::synth::policy::Policy;
use crate::synth::problem::Problem;
use crate::synth::returns::{ROLLOUT, close_returns};
use crate::synth::settings::*;
use crate::synth::task::Task;

pub struct ValueFunction<'v> {
    layout: Layout<'v>,
    values: Values,
    /// Per mode and node: how far past a limit the uncertain inputs could force the plant. Empty if not known.
    risks: Vec<Vec<f32>>,
    pushes: Vec<Push>,
}

impl<'v> ValueFunction<'v> {
    pub fn solve(task: &Task<'v>) -> Option<ValueFunction<'v>> {
        let (layout, problem) = (Layout::new(task)?, task.problem);
        // A few moves show what one costs, which is far more in a stiff plant.
        let (model, probe) = (problem.model, layout.lattice(task, 100.0)?);
        let timed = (0..model.modes.len()).filter(|&mode| layout.holds[mode].is_finite());
        let mover = Mover::new(&layout, task, &probe, None);
        let works: Vec<u64> = timed.map(|mode| mover.work(mode)).collect();
        let count = works.len() * probe.node_count();
        let most = MOVES_WORK * count as f64 / works.iter().sum::<u64>().max(1) as f64;
        // Each push takes as many moves again. A grid that this leaves too coarse is better calm.
        let mut pushes = layout.pushes(task);
        let mut lattice = layout.lattice(
            task,
            most.min(problem.options.settings.clocked_moves) / (1 + pushes.len()) as f64,
        )?;
        if pushes.is_empty() || lattice.axes().iter().any(|nodes| nodes.len() < MIN_RISK_NODES) {
            (lattice, pushes) = (layout.lattice(task, most)?, Vec::new());
        }
        lattice.axes().iter().all(|nodes| nodes.len() >= MIN_NODES).then_some(())?;
        problem.watch.report("value function", 0.0);
        let (mut process, mut risks) = (layout.process(task, &lattice, None), Vec::new());
        if !pushes.is_empty() {
            let pushed: Vec<Process> =
                pushes.iter().map(|push| layout.process(task, &lattice, Some(push))).collect();
            risks = process.shun_risks(&pushed, RISK_LAPS, |depth| {
                breach_cost(depth.clamp(0.0, 1.0).into()) as f32
            });
        }
        let values = process.solve(VALUE_LAPS, || problem.watch.is_past(TIME_SHARES.0))?;
        Some(ValueFunction { layout, values, risks, pushes })
    }

    pub fn estimate(&self) -> ValueEstimate {
        let (Target { cost, size, .. }, lattice) = (self.layout.reference, &self.values.lattice);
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

    /// Short runs under one push each, from anywhere that some switching keeps safe. None if a
    /// logic cannot see all that such switching does.
    pub fn hostile_upsets(&self, task: &Task) -> Vec<Scenario> {
        let (scales, mut rng) = (&self.layout.problem.scales, task.rng(&[11]));
        let is_seen =
            |slot: usize| task.frame.features.list.iter().any(|feature| feature.slot == Some(slot));
        let sees_all = scales
            .moving
            .iter()
            .copied()
            .chain(self.layout.clock.map(|clock| clock.0))
            .all(is_seen);
        let upset = |index: usize| {
            let mut start =
                task.scattered(&self.layout.starts[0].state, index.is_multiple_of(4), &mut rng);
            rng.choice(&self.pushes)?.iter().for_each(|&(slot, value)| start.state[slot] = value);
            let risks = Some(&self.risks[start.mode]).filter(|risks| !risks.is_empty())?;
            (self.read(risks, &start.state) < -HOSTILE_UPSET_ROOM).then(|| Scenario {
                dwell: self.layout.holds[start.mode],
                role: Role::Upset,
                weight: HOSTILE_UPSET_WEIGHT,
                ..task.watched(start, Luck::Held, Some(HOSTILE_UPSETS.2 * task.lap))
            })
        };
        (0..(HOSTILE_UPSETS.0 + HOSTILE_UPSETS.1) * usize::from(sees_all))
            .filter_map(upset)
            .collect()
    }

    /// The stretches of its own closed loop that come closest to repeating, closed by shooting.
    pub fn cycles(&self, task: &Task) -> Vec<Orbit> {
        let mut walk = Walk::new(task, self, task.rng(&[3]));
        close_returns(
            task,
            walk.run(&self.layout.starts[0], ROLLOUT, 0.0, 0.0, None),
            CLOSE_RETURNS,
        )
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

    fn risk(&self, mode: usize, state: &[f64]) -> f64 {
        self.risks
            .get(mode)
            .map_or(0.0, |risks| breach_cost(self.read(risks, state).clamp(0.0, 1.0)))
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
        // Under uncertainty tuning is dear, so a second try at imitation is well worth its time.
        let tries = if self.risks.is_empty() { 1 } else { 2 };
        (0..tries).flat_map(|draw| imitate(task, &[self], false, draw)).collect()
    }
}
