//! A cycle as guards see it: the features along each stay.

use super::orbit::{Aim, Guess, Leg, Orbit, Shooter, close};
use super::policy::Features;
use super::problem::Problem;
use super::settings::BACK_OFF;

/// Where along a stay it is sampled.
const SHARES: [f64; 16] =
    [0.0, 0.02, 0.06, 0.12, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.88, 0.94, 0.98, 0.997, 1.0];

#[derive(Clone)]
pub struct Trace {
    pub orbit: Orbit,
    pub stays: Vec<StayTrace>,
    /// What each meter gains per unit of time.
    pub meter_rates: Vec<f64>,
}

#[derive(Clone)]
pub struct StayTrace {
    /// The slots, and the features there. The last is where the stay's guard must first hold.
    pub states: Vec<Vec<f64>>,
    pub points: Vec<Vec<f64>>,
    /// Per free switch out of the mode: the points at which its guard must not hold.
    pub negatives: Vec<(usize, Vec<usize>)>,
}

impl StayTrace {
    pub fn exit(&self) -> &[f64] {
        &self.points[self.points.len() - 1]
    }

    pub fn negatives_of(&self, switch: usize) -> impl Iterator<Item = &[f64]> + Clone {
        let listed = self.negatives.iter().filter(move |entry| entry.0 == switch);
        listed.flat_map(|entry| &entry.1).map(|&index| &self.points[index][..])
    }
}

impl Trace {
    /// Traces `orbit`, moved slightly away from any limit that it touches.
    pub fn new(problem: &Problem, features: &Features, orbit: &Orbit) -> Trace {
        // A sampled controller acts half a tick late on average, and a whole one at worst.
        let tick = problem.plant.setup.sample_time.unwrap_or(0.0);
        let lateness = if orbit.touches_a_limit() { tick } else { 0.5 * tick };
        let (orbit, mut shooter) = (backed_off(problem, orbit), Shooter::new(problem));
        let mut stay = |leg: &Leg| {
            let length = (leg.stay - lateness).max(0.0);
            let states =
                shooter.states_at(leg.mode, &leg.start, SHARES.map(|share| share * length));
            let negatives = |switch: usize| {
                let is_brief = length < 1e-4 * orbit.period();
                let count = match leg.switch == Some(switch) {
                    true if is_brief => 0,
                    true => SHARES.len() - 1,
                    false => SHARES.len(),
                };
                (switch, (0..count).filter(|&at| problem.is_allowed(switch, &states[at])).collect())
            };
            StayTrace {
                negatives: problem.free_exits(leg.mode).map(negatives).collect(),
                points: states.iter().map(|state| features.at(state)).collect(),
                states,
            }
        };
        let stays = orbit.legs.iter().map(&mut stay).collect();
        shooter.sim.restart(orbit.legs[0].mode, &orbit.legs[0].start);
        let _ = orbit.legs.iter().all(|leg| shooter.leg(leg.stay, leg.switch).is_some());
        let meter_rates = shooter.sim.meters.iter().map(|gain| gain / shooter.sim.time).collect();
        Trace { orbit, stays, meter_rates }
    }

    pub fn legs(&self) -> impl Iterator<Item = (&Leg, &StayTrace)> + Clone {
        self.orbit.legs.iter().zip(&self.stays)
    }

    pub fn is_rest(&self) -> bool {
        self.orbit.legs[0].switch.is_none()
    }

    /// How far a feature moves in a sampled controller's tick, where a stay ends at this limit of it.
    pub fn overshoot(&self, feature: usize, limit: f64, problem: &Problem) -> f64 {
        let tick = problem.plant.setup.sample_time.unwrap_or(0.0);
        let overshoot = |(leg, stay): (&Leg, &StayTrace)| {
            let [.., before, exit] = &stay.points[..] else { return None };
            let time = (1.0 - SHARES[SHARES.len() - 2]) * (leg.stay - tick);
            let step = tick * (exit[feature] - before[feature]) / time;
            (time > 0.0 && (0.5..2.0).contains(&((limit - exit[feature]) / step)))
                .then_some(step.abs())
        };
        self.legs().filter_map(overshoot).fold(0.0, f64::max)
    }

    /// How fast a slot moves, on average and whichever way.
    pub fn speed(&self, slot: usize) -> f64 {
        let steps = self.stays.iter().flat_map(|stay| stay.states.windows(2));
        steps.map(|pair| (pair[1][slot] - pair[0][slot]).abs()).sum::<f64>() / self.orbit.period()
    }
}

fn backed_off(problem: &Problem, orbit: &Orbit) -> Orbit {
    if !orbit.touches_a_limit() || !orbit.is_feasible() {
        return orbit.clone();
    }
    let swings = problem.scales.moving.iter().map(|&s| orbit.swings[s] / problem.scales.spans[s]);
    let mut shooter = Shooter::new(problem);
    shooter.back_off = BACK_OFF * swings.fold(0.1, f64::max);
    let safer = close(&mut shooter, Guess::of(orbit), Aim::Close);
    let is_harmless = |safer: &Orbit| safer.cost <= orbit.cost + 20.0 * BACK_OFF * orbit.size;
    safer.filter(Orbit::is_feasible).filter(is_harmless).unwrap_or_else(|| orbit.clone())
}
