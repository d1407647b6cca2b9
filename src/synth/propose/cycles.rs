//! Guards that steer onto the best cycles.
//!
//! Near a cycle, the timing of each switch is a control on its Poincaré map, and a periodic Riccati
//! recursion prices the error that is left at each switch (Bittanti and Colaneri, *Periodic
//! Systems*). That price teaches the rules.

use nalgebra::{DMatrix, DVector};

use super::Proposer;
use crate::portable::Portable;
use crate::sim::Start;
use crate::synth::imitate::{Teacher, imitate};
use crate::synth::orbit::{Leg, Orbit, Shooter};
use crate::synth::policy::Policy;
use crate::synth::problem::Problem;
use crate::synth::settings::MOMENTS_PER_STAY;
use crate::synth::task::Task;

/// The step for differences, in swings.
const NUDGE: f64 = 1e-4;
/// What a lap of waiting costs, so that of two like moments the earlier wins.
const IMPATIENCE: f64 = 0.05;

pub struct Cycles<'c> {
    pub problem: &'c Problem<'c>,
    pub orbits: Vec<Orbit>,
    /// Whether to learn only from the cycles themselves, which is quick.
    pub is_brief: bool,
}

impl Proposer for Cycles<'_> {
    fn name(&self) -> &'static str {
        "cycles"
    }

    fn propose(&self, task: &Task) -> Vec<Policy> {
        let tubes: Vec<Tube> =
            self.orbits.iter().map(|orbit| Tube::new(task, self.problem, orbit)).collect();
        let teachers: Vec<&dyn Teacher> = tubes.iter().map(|tube| tube as _).collect();
        imitate(task, &teachers, self.is_brief, 0)
    }
}

/// A cycle, and what it costs to be near it.
struct Tube<'t> {
    task: &'t Task<'t>,
    problem: &'t Problem<'t>,
    orbit: &'t Orbit,
    /// The moving states and the clocks, as (slot, swing, period if it wraps).
    axes: Vec<(usize, f64, Option<f64>)>,
    /// Per leg: the quadratic form that prices an error at its switch.
    prices: Vec<DMatrix<f64>>,
    /// Per mode off the cycle: the way to it.
    routes: Vec<Option<usize>>,
}

impl<'t> Tube<'t> {
    fn new(task: &'t Task<'t>, problem: &'t Problem<'t>, orbit: &'t Orbit) -> Tube<'t> {
        let (scales, stay) = (&problem.scales, orbit.period() / orbit.legs.len() as f64);
        let states =
            scales.moving.iter().map(|&s| (s, orbit.swings[s].max(1e-3 * scales.spans[s]), None));
        let clocks =
            scales.clocks.iter().map(|&(slot, period, rate)| (slot, rate * stay, Some(period)));
        let timer = scales.moving.is_empty().then_some((problem.model.variables.len(), stay, None));
        let modes: Vec<usize> = orbit.legs.iter().map(|leg| leg.mode).collect();
        let (axes, routes) =
            (states.chain(clocks).chain(timer).collect(), task.graph.routes(&modes));
        let mut tube = Tube { task, problem, orbit, axes, prices: Vec::new(), routes };
        if !orbit.walk().is_empty() {
            tube.prices = tube.riccati();
        }
        tube
    }

    fn error(&self, state: &[f64], from: &[f64]) -> DVector<f64> {
        let offsets = self.axes.iter().map(|&(slot, swing, period)| {
            let offset = state[slot] - from[slot];
            (offset - period.map_or(0.0, |period| period * (offset / period).round())) / swing
        });
        DVector::from_iterator(self.axes.len(), offsets)
    }

    /// The velocity as `leg` ends, and the map from an error there to one at the end of `next`.
    fn linearize(
        &self,
        shooter: &mut Shooter,
        leg: &Leg,
        next: &Leg,
    ) -> (DVector<f64>, DMatrix<f64>) {
        let instant = NUDGE * leg.stay.max(NUDGE * self.orbit.period());
        let before = (leg.stay - instant).max(0.0);
        let ends = shooter.states_at(leg.mode, &leg.start, [before, before + instant]);
        let mut map = DMatrix::zeros(self.axes.len(), self.axes.len());
        for (column, &(slot, swing, period)) in self.axes.iter().enumerate() {
            let [above, below] = [NUDGE, -NUDGE].map(|nudge| {
                let mut state = leg.end.clone();
                state[slot] += nudge * swing;
                state[slot] = period.map_or(state[slot], |period| state[slot].rem_euclid(period));
                shooter.sim.restart(leg.mode, &state);
                shooter.sim.take(leg.switch?).ok()?;
                shooter.leg(next.stay, next.switch).map(|_| shooter.sim.before_switch.clone())
            });
            if let Some((above, below)) = above.zip(below) {
                map.set_column(column, &(self.error(&above, &below) / (2.0 * NUDGE)));
            }
        }
        (self.error(&ends[1], &ends[0]) / instant, map)
    }

    /// Each form is scaled so that missing its switch by a whole stay costs half a lap.
    fn riccati(&self) -> Vec<DMatrix<f64>> {
        let (legs, size) = (&self.orbit.legs, self.axes.len());
        let mut shooter = Shooter::new(self.problem);
        let pairs = legs.iter().zip(legs.iter().cycle().skip(1));
        let linear: Vec<_> =
            pairs.map(|(leg, next)| self.linearize(&mut shooter, leg, next)).collect();
        let (mut to_go, mut prices) =
            (DMatrix::zeros(size, size), vec![DMatrix::zeros(size, size); legs.len()]);
        let shortest = 0.1 * self.orbit.period() / legs.len() as f64;
        for index in (0..legs.len()).rev().cycle().take(12 * legs.len()) {
            let (flow, map) = &linear[index];
            to_go = DMatrix::identity(size, size) + map.transpose() * &to_go * map;
            let (normal, stay) = (&to_go * flow, legs[index].stay.max(shortest));
            let stiffness = normal.dot(flow);
            prices[index] = &to_go * 0.5 / (stiffness * stay * stay).max(0.1);
            let is_free = legs[index]
                .switch
                .is_some_and(|s| self.task.choices(legs[index].mode).contains(&s));
            if is_free && stiffness > 0.0 {
                to_go -= &normal * normal.transpose() / stiffness;
            }
        }
        prices
    }

    fn rests_in(&self, mode: usize) -> bool {
        self.prices.is_empty() && self.orbit.legs[0].mode == mode
    }
}

impl Teacher for Tube<'_> {
    fn problem(&self) -> &Problem<'_> {
        self.problem
    }

    fn starts(&self) -> Vec<Start> {
        self.orbit
            .legs
            .iter()
            .map(|leg| Start { mode: leg.mode, state: leg.start.clone() })
            .collect()
    }

    fn interval(&self, mode: usize) -> f64 {
        let stays = self.orbit.legs.iter().filter(|leg| leg.mode == mode && leg.switch.is_some());
        let longest =
            stays.map(|leg| leg.stay).filter(|&stay| stay > 1e-6 * self.task.lap).reduce(f64::max);
        longest.unwrap_or_else(|| self.task.usual_stay(mode.into())) / MOMENTS_PER_STAY
    }

    fn running_cost(&self, gains: &[f64]) -> f64 {
        IMPATIENCE * gains[gains.len() - 1] / self.orbit.period().max(self.task.lap)
    }

    fn exit_value(&self, switch: usize, state: &[f64]) -> f64 {
        if self.routes[self.problem.model.switches[switch].from] == Some(switch) {
            return 0.0;
        }
        let own =
            self.orbit.legs.iter().zip(&self.prices).filter(|entry| entry.0.switch == Some(switch));
        let value = |(leg, price): (&Leg, &DMatrix<f64>)| {
            let error = self.error(state, &leg.end);
            // The form is only local, so great errors count by their logarithm.
            (price * &error).dot(&error).max(0.0).portable_ln_1p()
        };
        own.map(value).fold(f64::INFINITY, f64::min)
    }

    /// A stay whose every exit has become dear will not be redeemed.
    fn prospect(&self, mode: usize, state: &[f64]) -> f64 {
        let exits = self.problem.free_exits(mode).map(|switch| self.exit_value(switch, state));
        let least = exits.filter(|value| value.is_finite()).reduce(f64::min);
        least.map_or(0.0, |least| (least - 1.0).max(0.0))
    }

    fn idleness(&self, mode: usize) -> f64 {
        if self.rests_in(mode) { 0.0 } else { 2.0 }
    }
}
