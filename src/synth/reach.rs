//! What a start can get to by any switching at all: a random tree of safe open-loop runs.
//! Finding nothing is evidence that nothing is there, not proof.

use super::optimize::log_uniform;
use super::orbit::{Catalog, Orbit, Scenario, polish_best};
use super::problem::Problem;
use crate::ir::Node;
use crate::sim::{Event, Simulator, Start};

const BRANCHES: usize = 600;

struct Branch {
    mode: usize,
    /// The slots, `dwell` included.
    state: Vec<f64>,
    time: f64,
}

struct Tree<'a> {
    problem: &'a Problem<'a>,
    branches: Vec<Branch>,
    horizon: f64,
}

impl<'a> Tree<'a> {
    /// Grows mostly forwards in time, and towards each of `goals` in turn.
    fn grow(problem: &'a Problem<'a>, start: &Start, goals: &[Orbit]) -> Tree<'a> {
        let model = problem.model;
        let horizon = goals
            .iter()
            .filter(|goal| !goal.walk().is_empty())
            .map(Orbit::period)
            .fold(problem.scales.time, f64::max);
        let root =
            Branch { mode: start.mode, state: [&start.state[..], &[0.0]].concat(), time: 0.0 };
        let mut tree = Tree { problem, branches: vec![root], horizon };
        let mut rng = problem.rng(&[]);
        let mut sim = Simulator::new(problem.plant, None, start.mode, &start.state);
        // Per goal, the branches in order of distance from it.
        let mut nearest: Vec<Vec<(f64, usize)>> =
            goals.iter().map(|goal| vec![(tree.distance(0, goal), 0)]).collect();
        let mut latest = vec![(0.0, 0)];
        for _ in 0..BRANCHES {
            let ranking = nearest.get(rng.usize(..=nearest.len())).unwrap_or(&latest);
            let rank = log_uniform(&mut rng, 1.0, ranking.len() as f64 + 1.0) as usize - 1;
            let from = &tree.branches[ranking[rank.min(ranking.len() - 1)].1];
            sim.resume(from.mode, &from.state, from.state[from.state.len() - 1]);
            let values = model.graph.evaluate(&from.state);
            let exits = problem
                .free_exits(from.mode)
                .filter(|&s| values[model.switches[s].condition.index()] != 0.0);
            let exits: Vec<usize> = exits.collect();
            if exits.get(rng.usize(..=exits.len())).is_some_and(|&switch| sim.take(switch).is_err())
            {
                continue;
            }
            let until = horizon * log_uniform(&mut rng, 0.01, 1.5);
            let ending = (0..300)
                .map(|_| sim.advance(until))
                .find(|event| matches!(event, Ok(Event::Reached) | Err(_)));
            if let Some(Err(_)) = ending {
                continue;
            }
            let (index, time) = (tree.branches.len(), from.time + sim.time);
            tree.branches.push(Branch { mode: sim.mode, state: sim.state().to_vec(), time });
            let keys = goals.iter().map(|goal| tree.distance(index, goal)).chain([-time]);
            for (ranking, key) in nearest.iter_mut().chain([&mut latest]).zip(keys) {
                ranking.insert(ranking.partition_point(|entry| entry.0 < key), (key, index));
            }
        }
        tree
    }

    /// From a branch to the box around an orbit's switching points, in spans.
    fn distance(&self, branch: usize, orbit: &Orbit) -> f64 {
        self.distance_in(&self.problem.scales.moving, branch, orbit)
    }

    fn distance_in(&self, slots: &[usize], branch: usize, orbit: &Orbit) -> f64 {
        let (state, scales) = (&self.branches[branch].state, &self.problem.scales);
        let outside = |&slot: &usize| {
            let ends = || orbit.legs.iter().map(|leg| leg.end[slot]);
            let (low, high) = (ends().fold(f64::MAX, f64::min), ends().fold(f64::MIN, f64::max));
            (low - state[slot]).max(state[slot] - high).max(0.0) / scales.spans[slot]
        };
        slots.iter().map(outside).fold(0.0, f64::max)
    }

    fn reaches(&self, orbit: &Orbit) -> bool {
        (0..self.branches.len()).any(|branch| self.distance(branch, orbit) < 0.02)
    }

    /// Whether some run is in the mode of `rest` with these slots near its values.
    fn enters(&self, rest: &Orbit, slots: &[usize]) -> bool {
        let is_there = |branch: usize| {
            self.branches[branch].mode == rest.legs[0].mode
                && self.distance_in(slots, branch, rest) < 0.01
        };
        (0..self.branches.len()).any(is_there)
    }

    /// Whether some run stays safe for many laps.
    fn survives(&self) -> bool {
        self.branches.iter().any(|branch| branch.time > 10.0 * self.horizon)
    }
}

/// Whether a start breaks a requirement before any logic can act.
pub fn is_doomed(problem: &Problem, start: &Start) -> bool {
    let model = problem.model;
    let values = model.graph.evaluate(&[&start.state[..], &[0.0]].concat());
    let mut requirements = model.requirements.iter().chain(&model.modes[start.mode].requirements);
    requirements.any(|requirement| values[requirement.condition.index()] == 0.0)
}

/// Whether some switching was found that keeps a start safe for many laps.
pub fn can_survive(catalog: &Catalog, start: &Start) -> bool {
    let goal = catalog.best_for(start).cloned();
    !is_doomed(catalog.problem, start)
        && Tree::grow(catalog.problem, start, goal.as_slice()).survives()
}

/// Drops rest that needs a state held at a value with which its mode is never entered, such as a
/// current in the mode where a diode blocks.
pub fn drop_unenterable_rest(catalog: &mut Catalog) {
    let (problem, model) = (catalog.problem, catalog.problem.model);
    let is_enterable = |scenario: &Scenario, orbit: &Orbit| {
        let mode = orbit.legs[0].mode;
        let held: Vec<usize> = problem
            .scales
            .moving
            .iter()
            .copied()
            .filter(|&slot| model.modes[mode].rates[slot] == Node::ZERO)
            .collect();
        let is_open = model.switches.iter().any(|switch| {
            switch.to == mode && switch.condition == Node::TRUE && switch.resets.is_empty()
        });
        let enters = |start: &Start| {
            Tree::grow(problem, start, std::slice::from_ref(orbit)).enters(orbit, &held)
        };
        !orbit.walk().is_empty()
            || !orbit.is_feasible()
            || held.is_empty()
            || is_open
            || catalog.starts_with(&scenario.constants).iter().take(3).any(enters)
    };
    let first_kept = |scenario: &Scenario| {
        scenario.orbits.iter().position(|orbit| is_enterable(scenario, orbit)).unwrap_or(0)
    };
    let firsts: Vec<usize> = catalog.scenarios.iter().map(first_kept).collect();
    for (scenario, first) in catalog.scenarios.iter_mut().zip(firsts).filter(|entry| entry.1 > 0) {
        scenario.orbits = polish_best(problem, scenario.orbits.split_off(first));
    }
}

/// The best cycle that a start seems able to reach, if that is not the best of all. Random trees are
/// too sparse to tell in more than two dimensions.
pub fn second_choice(catalog: &Catalog, start: &Start) -> Option<Orbit> {
    let scenario = &catalog.scenarios[catalog.scenario_of(start)?];
    let orbits: Vec<Orbit> =
        scenario.orbits.iter().filter(|orbit| orbit.is_feasible()).cloned().collect();
    if orbits.len() < 2 || catalog.problem.scales.moving.len() > 2 {
        return None;
    }
    let tree = Tree::grow(catalog.problem, start, &orbits);
    let rank = orbits.iter().position(|orbit| tree.reaches(orbit)).filter(|&rank| rank > 0)?;
    Some(orbits[rank].clone())
}
