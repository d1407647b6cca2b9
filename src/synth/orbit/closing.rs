//! The best cycle on one walk: the start state and the stays that cost least and close the lap.

use super::periodic::{Guess, Orbit};
use super::shooting::Shooting;
use super::shot::{Shooter, Shot};
use super::units::Units;
use crate::ir::Node;
use crate::sim::Simulator;
use crate::sim::scales::Scales;
use crate::synth::optimize::{self, Settings};
use crate::synth::problem::Problem;
use crate::synth::settings::orbit::*;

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
    let model = problem.model;
    let is_penalty = |&(meter, charge): &(usize, Node)| {
        charge != Node::ZERO && problem.objective.ratios.iter().any(|r| r.numerator[meter] != 0.0)
    };
    !walk.is_empty()
        && walk.iter().all(|&index| {
            let switch = &model.switches[index];
            let allowed = &problem.margins[switch.from].allowed;
            !switch.is_given
                && switch.resets.is_empty()
                && !switch.charges.iter().any(is_penalty)
                && !allowed.iter().any(|part| part.owner == index && part.is_equality)
                && !model
                    .graph
                    .inputs_of([switch.condition])
                    .contains(&model.timer(switch.ends().part))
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
    let mut budget = if aim == Aim::Polish {
        POLISH_ITERATIONS
    } else {
        SEARCH_ITERATIONS.0 + SEARCH_ITERATIONS.1 * guess.stays.len()
    };
    for _ in 0..MAX_RESCALINGS {
        let mut lap = Shooting::new(shooter, &guess, &orbit, floor, target, aim);
        let mut point = lap.start();
        let noise = lap.noise();
        let settings = Settings {
            iterations: budget,
            tolerance: if aim == Aim::Polish { 1e-15 } else { 1e-8 },
            feasibility: (30.0 * noise).max(if aim == Aim::Search { 1e-8 } else { 1e-10 }),
        };
        let (violation, iterations) = optimize::solve(&mut lap, &mut point, settings)?;
        lap.place(&point);
        let units = lap.units;
        guess = lap.current;
        orbit = trace(shooter, &guess)?;
        // The optimizer weighs each constraint by its slope, which can hide a limit that is passed by far.
        let violation = violation.max(orbit.breach());
        // A lap that hardly moves could lie wholly within the tolerance, on the wrong side of a limit.
        let swing = |&slot: &usize| orbit.swings[slot] / problem.scales.spans[slot];
        let swing = problem.scales.moving.iter().map(swing).fold(0.0, f64::max);
        let is_outside = !guess.walk.is_empty() && orbit.breach() > 100.0 * noise + 1e-3 * swing;
        let is_closed = violation <= (100.0 * noise).max(1e-6) && !is_outside;
        orbit.violation = if is_closed { 0.0 } else { violation };
        budget = budget.saturating_sub(iterations).max(8);
        if iterations <= 1 || units.fit(&Units::of(&orbit, &problem.scales)) {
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

/// Whether a Floquet multiplier of rest exceeds one. With no switch to correct a growing error, no
/// logic can stay there.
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
    let (problem, steps) = (shooter.problem, shooter.sim.counts.steps);
    shooter.sim.resume(guess.mode, &guess.state, guess.first_dwell(&problem.scales));
    let mut extremes = vec![(f64::MAX, f64::MIN); problem.scales.spans.len()];
    let mut widen = |sim: &Simulator| {
        for (slot, (low, high)) in extremes.iter_mut().enumerate() {
            for value in [0.0, 0.5, 1.0].map(|share| sim.series.value(slot, share * sim.length)) {
                (*low, *high) = (low.min(value), high.max(value));
            }
        }
    };
    let (mut legs, mut margins, mut shot) = (Vec::new(), Vec::new(), Shot::default());
    for (leg, &stay) in guess.stays.iter().enumerate() {
        let (mode, back_off) = (shooter.sim.mode, shooter.back_off);
        (shot.leg.mode, shot.leg.switch) = (mode, guess.walk.get(leg).copied());
        shot.follow(shooter, stay, &mut widen)?;
        let required = problem.margins[mode].requirements.iter().zip(&shot.margins);
        margins.extend(required.map(|(part, margin)| (mode, part.owner, margin + back_off)));
        legs.push(std::mem::take(&mut shot.leg));
    }
    let tightest = margins.into_iter().min_by(|a, b| a.2.total_cmp(&b.2));
    (shooter.sim.time > 0.0).then(|| Orbit {
        legs,
        cost: problem.objective.cost(&shooter.sim.meters),
        size: problem.objective.size(&shooter.sim.meters),
        violation: 0.0,
        tightest,
        swings: extremes.iter().map(|(low, high)| high - low).collect(),
        steps: shooter.sim.counts.steps - steps,
        is_at_floor: false,
        switch_price: SWITCH_PRICE,
    })
}
