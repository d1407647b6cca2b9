//! The units in which a lap is optimized, taken from a run of it.

use super::periodic::{Leg, Orbit};
use crate::sim::scales::Scales;
use crate::synth::settings::orbit::{MISFIT, SWINGS_PER_STAY_UNIT};

pub struct Units {
    /// Per moving state.
    pub states: Vec<f64>,
    /// The mean stay.
    pub time: f64,
    /// Per leg. A millisecond's burst after a minute's charging needs a unit of its own.
    pub stays: Vec<f64>,
    pub cost: f64,
}

impl Units {
    pub fn of(orbit: &Orbit, scales: &Scales) -> Units {
        let period = orbit.period();
        let state_unit = |&slot: &usize| match orbit.legs[0].switch {
            None => scales.spans[slot],
            Some(_) => {
                orbit.swings[slot].max(0.03 * scales.spans[slot] * (period / scales.time).min(1.0))
            }
        };
        let states: Vec<f64> = scales.moving.iter().map(state_unit).collect();
        let time = period / orbit.legs.len() as f64;
        let stay_unit = |leg: &Leg| {
            let moves = scales.moving.iter().zip(&states);
            let moved = moves
                .map(|(&slot, unit)| (leg.end[slot] - leg.start[slot]).abs() / unit)
                .fold(0.0, f64::max);
            if moved > 1e-9 && leg.stay > 0.0 {
                time.min(SWINGS_PER_STAY_UNIT * leg.stay / moved)
            } else {
                time
            }
        };
        Units {
            stays: orbit.legs.iter().map(stay_unit).collect(),
            cost: if orbit.size > 0.0 && orbit.size.is_finite() { orbit.size } else { 1.0 },
            states,
            time,
        }
    }

    /// Whether these will do for a lap that has the units `later`.
    pub fn fit(&self, later: &Units) -> bool {
        let is_near = |(a, b): (&f64, &f64)| a.max(*b) <= MISFIT * a.min(*b);
        let mut pairs =
            self.states.iter().zip(&later.states).chain(self.stays.iter().zip(&later.stays));
        self.cost <= MISFIT * MISFIT * later.cost && pairs.all(is_near)
    }
}
