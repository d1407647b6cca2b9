//! A periodic orbit in open loop, and a first guess at one.

use crate::model::Model;
use crate::sim::scales::Scales;
use crate::sim::{Cycle, Lap, Stay};
use crate::synth::settings::orbit::NOTABLE_GAIN;

/// One stay in a mode.
#[derive(Clone, Debug, Default)]
pub struct Leg {
    pub mode: usize,
    /// The slots as it begins, and as it ends, before the switch's updates.
    pub start: Vec<f64>,
    pub end: Vec<f64>,
    pub stay: f64,
    /// What ends it; nothing for rest in a mode.
    pub switch: Option<usize>,
}

#[derive(Clone, Debug)]
pub struct Orbit {
    pub legs: Vec<Leg>,
    pub cost: f64,
    /// The scale of the cost: the sum of the sizes of its terms.
    pub size: f64,
    /// How far it is from closing and from meeting every condition; zero if it is a true cycle.
    pub violation: f64,
    /// The requirement with the least room, as (mode, index, margin).
    pub tightest: Option<(usize, usize, f64)>,
    /// Per slot, how far it moves in a lap.
    pub swings: Vec<f64>,
    /// The integration steps in a lap.
    pub steps: u64,
    /// Whether it would be cheaper still if it were allowed to switch faster.
    pub is_at_floor: bool,
    /// Each switch must lower the cost by this share to be worth having.
    pub switch_price: f64,
}

impl Orbit {
    pub fn is_feasible(&self) -> bool {
        self.violation == 0.0 && self.cost.is_finite()
    }

    pub fn period(&self) -> f64 {
        self.legs.iter().map(|leg| leg.stay).sum()
    }

    pub fn walk(&self) -> Vec<usize> {
        self.legs.iter().filter_map(|leg| leg.switch).collect()
    }

    /// The same for orbits that take the same switches, or rest in the same mode.
    pub fn family(&self) -> (usize, Vec<usize>) {
        (self.legs[0].mode, self.walk())
    }

    /// How far it passes its tightest limit, in spans.
    pub fn breach(&self) -> f64 {
        self.tightest.map_or(0.0, |tightest| (-tightest.2).max(0.0))
    }

    pub fn touches_a_limit(&self) -> bool {
        self.tightest.is_some_and(|tightest| tightest.2 < 1e-5)
    }

    /// Better orbits come first.
    pub fn order(&self, other: &Orbit) -> std::cmp::Ordering {
        let price = |orbit: &Orbit| {
            orbit.cost + orbit.switch_price * orbit.size.min(1e300) * orbit.walk().len() as f64
        };
        (other.is_feasible().cmp(&self.is_feasible()))
            .then(self.violation.total_cmp(&other.violation))
            .then(price(self).total_cmp(&price(other)))
    }

    /// Whether it is notably cheaper than `other`, or notably nearer to being a true cycle.
    pub fn gains_on(&self, other: &Orbit) -> bool {
        let is_cheaper = self.cost < other.cost - NOTABLE_GAIN * other.size;
        self.order(other).is_lt() && (is_cheaper || self.violation < 0.9 * other.violation)
    }

    /// Starts the lap where its walk reads lowest, so that equal orbits line up.
    pub fn rotate_to_first(&mut self, clock: Option<usize>) {
        let legs = &self.legs;
        let switches =
            |first: usize| legs.iter().cycle().skip(first).take(legs.len()).map(|leg| leg.switch);
        let tie = |leg: &Leg| clock.map_or(-leg.stay, |clock| leg.end[clock]);
        let order = |&a: &usize, &b: &usize| {
            switches(a).cmp(switches(b)).then(tie(&legs[a]).total_cmp(&tie(&legs[b])))
        };
        let first = (0..legs.len()).min_by(order).unwrap_or(0);
        self.legs.rotate_left(first);
    }

    /// Whether the two run through the same states, to within a twentieth of `spans`.
    pub fn is_like(&self, other: &Orbit, slots: &[usize], spans: &[f64]) -> bool {
        let is_close = |(a, b): (&Leg, &Leg)| {
            slots.iter().all(|&s| (a.end[s] - b.end[s]).abs() <= 0.05 * spans[s])
        };
        self.family() == other.family() && self.legs.iter().zip(&other.legs).all(is_close)
    }

    pub fn to_cycle(&self, model: &Model, is_clocked: bool) -> Cycle {
        let stay =
            |leg: &Leg| Some(Stay { switch: leg.switch?, dwell: leg.stay, state: leg.end.clone() });
        let stays: Vec<Stay> = self.legs.iter().filter_map(stay).collect();
        let is_still = stays.is_empty()
            && !is_clocked
            && self.swings.iter().rev().skip(1).all(|&swing| swing == 0.0);
        let lap = Lap { period: if is_still { 0.0 } else { self.period() }, stays };
        Cycle::new(model, self.cost, &lap, self.legs[0].mode, &self.legs[0].start)
    }
}

/// A first guess at a cycle.
#[derive(Clone, Debug)]
pub struct Guess {
    pub mode: usize,
    /// Empty for rest in `mode`.
    pub walk: Vec<usize>,
    /// One per switch, or one for rest. A given switch's is ignored.
    pub stays: Vec<f64>,
    pub state: Vec<f64>,
}

impl Guess {
    pub fn of(orbit: &Orbit) -> Guess {
        Guess::from_leg(orbit, 0)
    }

    /// The lap of `orbit` that begins with this leg.
    pub(super) fn from_leg(orbit: &Orbit, first: usize) -> Guess {
        let legs = || orbit.legs[first..].iter().chain(&orbit.legs[..first]);
        Guess {
            mode: orbit.legs[first].mode,
            walk: legs().filter_map(|leg| leg.switch).collect(),
            stays: legs().map(|leg| leg.stay).collect(),
            state: orbit.legs[first].start.clone(),
        }
    }

    pub(super) fn period(&self) -> f64 {
        self.stays.iter().sum()
    }

    pub(super) fn with_period(mut self, period: f64) -> Guess {
        let stretch = period / self.period();
        self.stays.iter_mut().for_each(|stay| *stay *= stretch);
        self
    }

    /// With `path` in place of its first `cut` switches. `stays` includes the one after the path.
    pub(super) fn spliced(mut self, cut: usize, path: &[usize], stays: &[f64]) -> Guess {
        self.walk.splice(..cut, path.iter().copied());
        self.stays.splice(..=cut, stays.iter().copied());
        self
    }

    /// Rest is judged once every timer has run out.
    pub(super) fn first_dwell(&self, scales: &Scales) -> f64 {
        if self.walk.is_empty() { scales.long_stay } else { 0.0 }
    }
}
