//! The best cycles for one setting of the constant states, over all walks.
//!
//! The short walks and some tours of the modes are solved from random guesses. The best orbits are
//! then changed at random and solved again, for as long as that helps: basin hopping with a
//! population that is kept diverse, here in length (after Grosso, Locatelli and Schoen, *A
//! population-based approach for hard global optimization problems based on dissimilarity
//! measures*, Math. Programming 110, 2007).

use std::collections::BTreeSet;

use fastrand::Rng;

use super::closing::{Aim, close, is_free_switching, trace};
use super::guesses::{bypass, draw_guess, perturb};
use super::passive::passive_orbits;
use super::periodic::{Guess, Orbit};
use super::shot::Shooter;
use super::walks::{SwitchGraph, is_rotation};
use crate::parallel::Tasks;
use crate::sim::Start;
use crate::sorting::Sort;
use crate::synth::problem::Problem;
use crate::synth::settings::TIME_SHARES;
use crate::synth::settings::orbit::*;

pub struct Search<'a, 'p> {
    pub problem: &'p Problem<'p>,
    pub graph: &'a SwitchGraph<'p>,
    /// Starts with this scenario's constant states. The first few lie far apart.
    pub starts: &'a [Start],
    /// The one walk to try, if the user fixed it.
    pub sequence: Option<&'a Guess>,
    /// 0 at first; each level more tries more guesses and longer cycles.
    pub depth: usize,
    /// The work after which no further batch of guesses begins, and the work so far.
    pub budget: u64,
    pub work: u64,
}

impl Search<'_, '_> {
    /// The distinct best orbits, best first, among `orbits` and what is found.
    pub fn run(&mut self, mut orbits: Vec<Orbit>) -> Vec<Orbit> {
        let (problem, starts) = (self.problem, self.starts);
        if problem.model.switches.iter().all(|switch| switch.is_given) {
            // With nothing to choose, only what the starts run into counts.
            let runs = starts.iter().take(KEPT).map(|start| (start.mode, start)).collect();
            return distinct(problem, passive_orbits(problem, runs));
        }
        self.solve_first_walks(&mut orbits);
        let best = orbits.iter().min_by(|a, b| a.order(b)).filter(|best| best.is_feasible());
        // With one state and no clock, longer walks seldom gain on a short cycle.
        let is_settled =
            problem.scales.is_scalar() && best.is_some_and(|best| best.legs.len() <= 3);
        let has_given = problem.model.switches.iter().any(|switch| switch.is_given);
        if self.sequence.is_none()
            && (problem.scales.moving.len() > 1 || has_given || best.is_none())
        {
            let runs = self.graph.reachable_modes().map(|mode| (mode, &starts[0])).collect();
            orbits.extend(passive_orbits(problem, runs));
        }
        if !is_settled || self.depth > 0 {
            self.hop(&mut orbits);
        }
        polish_best(problem, distinct(problem, orbits))
    }

    /// The walks to start from, each with its first mode: rest in each mode, the short walks, and
    /// some longer tours of the modes.
    fn first_walks(&self) -> Vec<(usize, Vec<usize>)> {
        if let Some(sequence) = self.sequence {
            return vec![(sequence.mode, sequence.walk.clone())];
        }
        let (problem, graph) = (self.problem, self.graph);
        let (longest, mut rng) = (longest(problem, self.depth), problem.rng(&[self.depth]));
        let mut walks = graph.closed_walks(longest, LISTED_WALKS << self.depth);
        let listed = walks.last().map_or(0, Vec::len);
        let tours = (0..TOURS << self.depth)
            .filter_map(|_| graph.tour(longest.min(LONGEST_TOUR), &mut rng));
        walks.extend(tours.filter(|tour| tour.len() > listed).collect::<BTreeSet<_>>());
        if problem.scales.is_scalar() && self.depth == 0 {
            let shortest = walks.first().map_or(0, Vec::len);
            walks.retain(|walk| walk.len() <= shortest + 2);
        }
        let rests = graph.reachable_modes().map(|mode| (mode, Vec::new()));
        rests
            .chain(walks.into_iter().map(|walk| (problem.model.switches[walk[0]].from, walk)))
            .collect()
    }

    /// Solves each of the first walks from a guess, and the shortest from a few more, with up to half
    /// the budget.
    fn solve_first_walks(&mut self, orbits: &mut Vec<Orbit>) {
        let (problem, starts, depth) = (self.problem, self.starts, self.depth);
        let mut walks = self.first_walks();
        let shortest =
            walks.iter().map(|(_, walk)| walk.len()).find(|&length| length > 0).unwrap_or(0);
        let guesses = if problem.scales.is_scalar() { SCALAR_GUESSES } else { GUESSES };
        for attempt in (guesses * depth..).take(guesses * (1 + 2 * depth)) {
            self.solve_all(&walks, orbits, |shooter, (mode, walk), rng| {
                let draw = |retry| draw_guess(problem, starts, (*mode, walk), attempt + retry, rng);
                (0..REDRAWS)
                    .map(draw)
                    .find(|guess| trace(shooter, guess).is_some_and(|orbit| orbit.cost.is_finite()))
            });
            walks.retain(|(_, walk)| {
                walk.len() <= shortest + 1 && (walk.len() >= shortest || attempt == 0)
            });
            if 2 * self.work > self.budget {
                break;
            }
        }
    }

    /// Rounds of random changes to the best orbit of each length, until many in a row gain nothing.
    fn hop(&mut self, orbits: &mut Vec<Orbit>) {
        let Search { problem, graph, starts, sequence, .. } = *self;
        let longest = longest(problem, self.depth);
        let is_wanted = |guess: &Guess| match sequence {
            Some(sequence) => is_rotation(&guess.walk, &sequence.walk),
            None => guess.walk.len() <= longest,
        };
        let (mut leader, mut idle) = (None::<Orbit>, 0);
        while self.work < self.budget && !problem.watch.is_past(TIME_SHARES.0) {
            let mut parents: Vec<&Orbit> =
                orbits.iter().filter(|orbit| !orbit.walk().is_empty()).collect();
            parents.order_by(|a, b| a.legs.len().cmp(&b.legs.len()).then(a.order(b)));
            parents.dedup_by_key(|orbit| orbit.legs.len());
            let parents = distinct(problem, parents.into_iter().cloned().collect());
            let Some(best) = parents.first() else { break };
            idle = if leader.is_none_or(|leader| best.gains_on(&leader)) { 0 } else { idle + 1 };
            let rounds = best.legs.len() + CLOCKED_PATIENCE * problem.scales.clocks.len().min(1);
            if idle
                >= rounds * (1 + self.depth) * if best.is_feasible() { 1 } else { UNSAFE_PATIENCE }
            {
                break;
            }
            let shortest =
                Guess::of(parents.iter().min_by_key(|parent| parent.legs.len()).unwrap_or(best));
            let restarts: [bool; HOPS_PER_ROUND] =
                std::array::from_fn(|hop| hop < RESTARTS_PER_ROUND);
            self.solve_all(&restarts, orbits, |_, &is_restart, rng| {
                if is_restart {
                    let attempt = rng.usize(1..2 * UNSCATTERED_GUESSES);
                    return Some(draw_guess(
                        problem,
                        starts,
                        (shortest.mode, &shortest.walk),
                        attempt,
                        rng,
                    ));
                }
                (0..REDRAWS).find_map(|_| perturb(problem, graph, &parents, rng).filter(is_wanted))
            });
            leader = parents.into_iter().next();
        }
    }

    /// Adds to `orbits` those that the guess of each task leads to.
    fn solve_all<T: Sync>(
        &mut self,
        tasks: &[T],
        orbits: &mut Vec<Orbit>,
        guess: impl Fn(&mut Shooter, &T, &mut Rng) -> Option<Guess> + Sync,
    ) {
        let (problem, may_stop) = (self.problem, orbits.iter().any(Orbit::is_feasible));
        let solve = |(index, task): (usize, &T)| {
            if problem.watch.is_past(if may_stop { TIME_SHARE } else { TIME_SHARES.0 }) {
                return (None, 0);
            }
            let mut rng = problem.rng(&[self.depth, self.work as usize, index]);
            let mut shooter = Shooter::new(problem);
            let guess = guess(&mut shooter, task, &mut rng);
            (guess.and_then(|guess| self.descend(&mut shooter, guess, &mut rng)), shooter.work())
        };
        let results: Vec<_> = tasks.iter().enumerate().in_parallel(solve).collect();
        self.work += results.iter().map(|result| result.1).sum::<u64>();
        problem.watch.report("searching cycles", self.work as f64 / self.budget as f64);
        orbits.extend(results.into_iter().filter_map(|result| result.0));
    }

    /// Closes a guess, and goes on to a neighbouring walk wherever a stay has shrunk to nothing.
    fn descend(&self, shooter: &mut Shooter, guess: Guess, rng: &mut Rng) -> Option<Orbit> {
        let mut orbit = close(shooter, guess, Aim::Search)?;
        while self.sequence.is_none()
            && let Some(guess) = bypass(self.graph, &orbit, rng)
            && let Some(next) =
                close(shooter, guess, Aim::Search).filter(|next| next.gains_on(&orbit))
        {
            orbit = next;
        }
        Some(orbit)
    }
}

/// Whether the search, and not the user, kept this orbit from growing any further.
pub fn is_at_limit(problem: &Problem, orbit: &Orbit) -> bool {
    problem.options.max_switches.is_none()
        && problem.scales.clocks.is_empty()
        && !is_free_switching(problem, &orbit.walk())
        && orbit.legs.len() + 2 >= longest(problem, 0).max(3 * LISTED_LENGTH)
}

/// The most switches in a cycle.
fn longest(problem: &Problem, depth: usize) -> usize {
    let all: Vec<usize> = (0..problem.model.switches.len()).collect();
    let modes = problem.model.modes.len();
    problem.options.max_switches.unwrap_or(match problem.scales.clocks.is_empty() {
        _ if is_free_switching(problem, &all) => LISTED_LENGTH.max(modes),
        true => (2 * modes).max(LONGEST_CYCLE),
        false => (2 * modes).max(LONGEST_CLOCKED_CYCLE) + 2 * depth,
    })
}

/// The best few orbits, best first, no two alike.
pub fn distinct(problem: &Problem, mut orbits: Vec<Orbit>) -> Vec<Orbit> {
    let scales = &problem.scales;
    let slots: Vec<usize> =
        scales.moving.iter().copied().chain(scales.clocks.iter().map(|clock| clock.0)).collect();
    orbits.order_by(Orbit::order);
    let mut kept: Vec<Orbit> = Vec::new();
    for orbit in orbits {
        let is_covered = |better: &Orbit| {
            // Repeats of a cycle would crowd out the others, and so would points of rest that differ
            // only in a state that their mode holds.
            let is_copy = match better.walk().len() {
                0 => orbit.family() == better.family(),
                length => length < orbit.legs.len(),
            };
            (is_copy && (orbit.cost - better.cost).abs() < SAME_COST * orbit.size)
                || orbit.is_like(better, &slots, &scales.spans)
        };
        if kept.len() < KEPT && !kept.iter().any(is_covered) {
            kept.push(orbit);
        }
    }
    kept
}

/// Solves the first orbit as exactly as possible.
pub fn polish_best(problem: &Problem, mut orbits: Vec<Orbit>) -> Vec<Orbit> {
    if let Some(best) = orbits.first_mut().filter(|best| best.is_feasible()) {
        let polished = close(&mut Shooter::new(problem), Guess::of(best), Aim::Polish);
        if let Some(polished) = polished
            .filter(|new| new.is_feasible() && new.cost <= best.cost + SAME_COST * best.size)
        {
            *best = polished;
        }
    }
    orbits
}
