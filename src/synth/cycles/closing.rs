//! The best cycle on one walk: the start state and the stays that cost least and close the lap.

use super::orbit::Orbit;
use super::shooter::{Record, Shooter};
use crate::ir::Node;
use crate::synth::optimize::{self, Evaluation, Nlp, Settings};
use crate::synth::problem::Problem;
use crate::synth::scales::Scales;

/// Where switching is free, faster is always better; laps are kept to this share of the plant's
/// time scale. Elsewhere the floor only keeps the search finite.
const FREE_PERIOD_FLOOR: f64 = 0.03;
const PERIOD_FLOOR: f64 = 1e-9;
/// The share of the cost that a switch must save. Where switching is free, every further switch
/// saves a little, so it must save more unless the user has said how many to allow.
const SWITCH_PRICE: f64 = 2e-5;
const FREE_SWITCH_PRICE: f64 = 7.5e-3;
/// How often the problem is scaled afresh as the cycle grows or shrinks.
const MAX_RESCALINGS: usize = 16;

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
        let first = &orbit.legs[0];
        let stays = orbit.legs.iter().map(|leg| leg.stay).collect();
        Guess { mode: first.mode, walk: orbit.walk(), stays, state: first.start.clone() }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Aim {
    /// Well enough to rank it.
    Search,
    /// As well as rounding allows.
    Polish,
    /// Only close the lap, moving as little as possible.
    Close,
}

/// Whether nothing discourages running through `walk` faster.
pub fn is_free_switching(problem: &Problem, walk: &[usize]) -> bool {
    let (model, dwell) = (problem.model, problem.model.variables.len());
    let is_penalty =
        |meter: usize| problem.objective.ratios.iter().any(|ratio| ratio.numerator[meter] != 0.0);
    !walk.is_empty()
        && walk.iter().all(|&index| {
            let switch = &model.switches[index];
            let allowed = &problem.gauges[switch.from].allowed;
            !switch.is_given
                && switch.resets.is_empty()
                && !switch
                    .charges
                    .iter()
                    .any(|&(meter, charge)| charge != Node::ZERO && is_penalty(meter))
                && !allowed.iter().any(|part| part.owner == index && part.is_equality)
                && !model.graph.inputs_of([switch.condition]).contains(&dwell)
        })
}

/// `None` if the guess cannot even be run.
pub fn close(shooter: &mut Shooter, mut guess: Guess, aim: Aim) -> Option<Orbit> {
    let problem = shooter.problem;
    let is_free = is_free_switching(problem, &guess.walk);
    let floor = if is_free { FREE_PERIOD_FLOOR } else { PERIOD_FLOOR };
    let floor = floor * problem.scales.time;
    let mut orbit = trace(shooter, &guess)?;
    let target = problem
        .scales
        .common_period()
        .map(|period| period * (orbit.period() / period).round().max(1.0));
    let mut budget = if aim == Aim::Polish { 100 } else { 40 + 6 * guess.stays.len() };
    for _ in 0..MAX_RESCALINGS {
        let mut lap = Lap::new(shooter, &guess, &orbit, floor, target, aim);
        let mut point = lap.start();
        let noise = lap.noise();
        let settings = Settings {
            iterations: budget,
            tolerance: if aim == Aim::Polish { 1e-15 } else { 1e-8 },
            feasibility: (30.0 * noise).max(if aim == Aim::Search { 1e-8 } else { 1e-10 }),
            difference: if aim == Aim::Polish {
                noise.cbrt().min(300.0 * noise.sqrt())
            } else {
                3.0 * noise.sqrt()
            },
            is_central: aim == Aim::Polish,
        };
        let (violation, iterations) = optimize::solve(&mut lap, &mut point, settings)?;
        let is_off_scale = lap.is_off_scale(&point);
        lap.place(&point);
        guess = lap.current;
        let size = orbit.size;
        orbit = trace(shooter, &guess)?;
        orbit.violation = if violation <= (100.0 * noise).max(1e-6) { 0.0 } else { violation };
        budget = budget.saturating_sub(iterations).max(8);
        let has_shrunk = orbit.size < 0.03 * size && iterations > 1;
        if !is_off_scale && !has_shrunk {
            break;
        }
    }
    if is_free && target.is_some() && problem.options.max_switches.is_none() && guess.walk.len() > 2
    {
        orbit.switch_price = FREE_SWITCH_PRICE * (1.0 - 2.0 / guess.walk.len() as f64);
    }
    orbit.is_at_floor =
        !guess.walk.is_empty() && target.is_none() && orbit.period() < 1.001 * floor;
    if guess.walk.is_empty() && target.is_none() {
        // A lap that merely ends where it began is not rest.
        let moves = |&slot: &usize| orbit.swings[slot] > 1e-6 * problem.scales.spans[slot];
        orbit.violation =
            orbit.violation.max(1e3 * f64::from(problem.scales.moving.iter().any(moves)));
        orbit.swings.fill(0.0);
    }
    if guess.walk.is_empty() && orbit.is_feasible() && repels(shooter, &guess) {
        orbit.violation = 1e3;
    }
    orbit.rotate_to_first(problem.scales.clocks.first().map(|clock| clock.0));
    Some(orbit)
}

/// Whether a small error grows while the plant rests. With no switch to correct it, no logic can
/// stay there.
fn repels(shooter: &mut Shooter, rest: &Guess) -> bool {
    const NUDGE: f64 = 1e-5;
    let Scales { moving, spans, .. } = &shooter.problem.scales;
    let mut growth = nalgebra::DMatrix::zeros(moving.len(), moving.len());
    for (column, &nudged) in moving.iter().enumerate() {
        let [above, below] = [NUDGE, -NUDGE].map(|nudge| {
            let mut state = rest.state.clone();
            state[nudged] += nudge * spans[nudged];
            shooter.states_at(rest.mode, &state, [rest.stays[0]]).remove(0)
        });
        for (row, &slot) in moving.iter().enumerate() {
            growth[(row, column)] = (above[slot] - below[slot]) / (2.0 * NUDGE * spans[slot]);
        }
    }
    optimize::spectral_radius(growth) > 1.001
}

/// Runs a guess once, as it is.
pub fn trace(shooter: &mut Shooter, guess: &Guess) -> Option<Orbit> {
    shooter.record = Some(Record::default());
    let steps = shooter.sim.counts.steps;
    let period = run(shooter, guess, &mut Evaluation::default());
    let record = shooter.record.take()?;
    period.filter(|&period| period > 0.0)?;
    let (objective, gains) = (shooter.problem.objective, &shooter.sim.meters);
    Some(Orbit {
        legs: record.legs,
        cost: objective.cost(gains),
        size: objective.size(gains),
        violation: 0.0,
        tightest: record.tightest,
        swings: record.extremes.iter().map(|(low, high)| high - low).collect(),
        steps: shooter.sim.counts.steps - steps,
        is_at_floor: false,
        switch_price: SWITCH_PRICE,
    })
}

fn run(shooter: &mut Shooter, guess: &Guess, result: &mut Evaluation) -> Option<f64> {
    let long_stay = shooter.problem.scales.long_stay;
    shooter.sim.resume(
        guess.mode,
        &guess.state,
        if guess.walk.is_empty() { long_stay } else { 0.0 },
    );
    for (index, &stay) in guess.stays.iter().enumerate() {
        shooter.leg(stay, guess.walk.get(index).copied(), result)?;
    }
    Some(shooter.sim.time)
}

/// The variables are the moving states, the clocks' phase if there are clocks, and the stays that
/// free switches end; each in units taken from the guess.
struct Lap<'a, 'p> {
    shooter: &'a mut Shooter<'p>,
    base: Vec<f64>,
    current: Guess,
    state_units: Vec<f64>,
    stay_unit: f64,
    cost_unit: f64,
    free_legs: Vec<usize>,
    base_period: f64,
    floor: f64,
    /// The period that the clocks call for.
    target: Option<f64>,
    aim: Aim,
}

impl<'a, 'p> Lap<'a, 'p> {
    fn new(
        shooter: &'a mut Shooter<'p>,
        guess: &Guess,
        orbit: &Orbit,
        floor: f64,
        target: Option<f64>,
        aim: Aim,
    ) -> Self {
        let Problem { model, scales, .. } = shooter.problem;
        let base_period = orbit.period();
        let unit = |&slot: &usize| match guess.walk.is_empty() {
            true => scales.spans[slot],
            false => orbit.swings[slot]
                .max(0.03 * scales.spans[slot] * (base_period / scales.time).min(1.0)),
        };
        Lap {
            base: guess.state.clone(),
            current: guess.clone(),
            state_units: scales.moving.iter().map(unit).collect(),
            stay_unit: base_period / guess.stays.len() as f64,
            cost_unit: if orbit.size > 0.0 && orbit.size.is_finite() { orbit.size } else { 1.0 },
            free_legs: (0..guess.walk.len())
                .filter(|&leg| !model.switches[guess.walk[leg]].is_given)
                .collect(),
            base_period,
            floor,
            target,
            aim,
            shooter,
        }
    }

    fn first_stay(&self) -> usize {
        self.state_units.len() + usize::from(self.target.is_some() && !self.current.walk.is_empty())
    }

    fn start(&self) -> Vec<f64> {
        let stays = self.free_legs.iter().map(|&leg| self.current.stays[leg] / self.stay_unit);
        std::iter::repeat_n(0.0, self.first_stay()).chain(stays).collect()
    }

    /// The rounding error of an evaluation, in the variables' units.
    fn noise(&self) -> f64 {
        let slots = self.shooter.problem.scales.moving.iter().zip(&self.state_units);
        slots
            .map(|(&slot, unit)| f64::EPSILON * self.base[slot].abs() / unit)
            .fold(1e-14, f64::max)
            .min(1e-6)
    }

    fn place(&mut self, point: &[f64]) {
        let scales = &self.shooter.problem.scales;
        for ((&slot, unit), offset) in scales.moving.iter().zip(&self.state_units).zip(point) {
            self.current.state[slot] = self.base[slot] + unit * offset;
        }
        let (first_stay, states) = (self.first_stay(), self.state_units.len());
        for &(slot, period, rate) in scales.clocks.iter().filter(|_| first_stay > states) {
            self.current.state[slot] =
                (self.base[slot] + rate * self.stay_unit * point[states]).rem_euclid(period);
        }
        for (&leg, stay) in self.free_legs.iter().zip(&point[first_stay..]) {
            self.current.stays[leg] = stay * self.stay_unit;
        }
    }
}

impl Nlp for Lap<'_, '_> {
    fn evaluate(&mut self, point: &[f64], result: &mut Evaluation) -> bool {
        self.place(point);
        let Some(period) = run(self.shooter, &self.current, result) else { return false };
        let (problem, sim) = (self.shooter.problem, &self.shooter.sim);
        // The gap is per unit of time, or a vanishing lap would close trivially.
        for (&slot, unit) in problem.scales.moving.iter().zip(&self.state_units) {
            result.push(
                (sim.state()[slot] - self.current.state[slot]) / unit * (self.base_period / period),
                true,
            );
        }
        result.push(
            (period - self.target.unwrap_or(self.floor)) / self.stay_unit,
            self.target.is_some(),
        );
        result.cost = if self.aim == Aim::Close {
            0.0
        } else {
            problem.objective.cost(&sim.meters) / self.cost_unit
        };
        true
    }

    fn lower_bound(&self, variable: usize) -> f64 {
        if variable < self.first_stay() { f64::NEG_INFINITY } else { 0.0 }
    }

    fn max_step(&self, variable: usize) -> f64 {
        let scales = &self.shooter.problem.scales;
        match self.state_units.get(variable) {
            Some(_) if self.current.walk.is_empty() => 1e3,
            Some(unit) => (scales.spans[scales.moving[variable]] / unit).max(3.0),
            None => 1.5,
        }
    }

    fn is_off_scale(&self, point: &[f64]) -> bool {
        let free_time: f64 = point[self.first_stay()..].iter().sum::<f64>() * self.stay_unit;
        let is_all_free = self.free_legs.len() == self.current.stays.len();
        free_time > 4.0 * self.base_period || (is_all_free && free_time < 0.25 * self.base_period)
    }
}
