//! Finds a plant's actuators in its switches, whether it has parts or spells out their product.

use std::collections::BTreeMap;

use crate::model::{Ends, Model};
use crate::sim::Start;
use crate::sorting::Sort;
use crate::synth::problem::Problem;

/// Effects that differ by less than this share are those of one actuator.
const SAME_EFFECT: f64 = 1e-6;

/// One thing that is engaged and released: a heater, the second speed of a fan, a bank's third pump.
#[derive(Clone, Debug)]
pub struct Actuator {
    /// A switch from a mode in which it is released to one in which it is engaged.
    pub ends: Ends,
    /// The free switches that engage it, and those that release it. The model may do one of the two.
    pub engaging: Vec<usize>,
    pub releasing: Vec<usize>,
}

pub struct Wiring {
    pub actuators: Vec<Actuator>,
    /// The free switches out of modes that are only passed through. Each is taken as soon as it may be.
    pub routes: Vec<usize>,
}

/// `start` with one part put in `mode`.
pub fn placed(model: &Model, start: &Start, part: usize, mode: usize) -> Start {
    let mut start = start.clone();
    match model.parts.get(part) {
        Some(part) => start.state[part.slot] = mode as f64,
        None => start.mode = mode,
    }
    start
}

/// The middle of `init`; then a random start with all parts in their last modes, since one part may
/// act only through another.
pub fn vantage_points(problem: &Problem) -> [Start; 2] {
    let mut other = Start::random(problem.model, &mut problem.rng(&[]));
    for part in &problem.model.parts {
        other.state[part.slot] = (part.modes.len() - 1) as f64;
    }
    [Start::middle(problem.model), other]
}

impl Wiring {
    pub fn of(problem: &Problem) -> Wiring {
        let (model, points) = (problem.model, vantage_points(problem));
        let mut exits: Vec<Vec<Vec<usize>>> =
            (0..model.part_count()).map(|part| vec![Vec::new(); model.mode_count(part)]).collect();
        for (index, switch) in model.switches.iter().enumerate() {
            exits[switch.ends().part][switch.ends().from].push(index);
        }
        let mut wiring = Wiring { actuators: Vec::new(), routes: Vec::new() };
        for (part, exits) in exits.into_iter().enumerate() {
            let rates = |mode| points.iter().flat_map(move |it| rates(problem, it, part, mode));
            let rates = (0..exits.len()).map(|mode| rates(mode).collect()).collect();
            let modes = Modes { model, part, exits, rates };
            let actuators = modes.actuators();
            wiring.routes.extend(modes.routes(&actuators));
            wiring.actuators.extend(actuators);
        }
        wiring
    }
}

/// The rates of the moving states, in spans.
fn rates(problem: &Problem, start: &Start, part: usize, mode: usize) -> Vec<f64> {
    let (model, scales) = (problem.model, &problem.scales);
    let Start { mode, mut state } = placed(model, start, part, mode);
    state.push(0.0);
    let values = model.graph.evaluate(&state);
    let rate = |&slot: &usize| values[model.modes[mode].rates[slot].index()] / scales.spans[slot];
    scales.moving.iter().map(rate).map(|rate| if rate.is_finite() { rate } else { 0.0 }).collect()
}

/// The modes of one part.
struct Modes<'m> {
    model: &'m Model,
    part: usize,
    exits: Vec<Vec<usize>>,
    rates: Vec<Vec<f64>>,
}

impl Modes<'_> {
    fn is_free(&self, switch: usize) -> bool {
        !self.model.switches[switch].is_given
    }

    fn target(&self, switch: usize) -> usize {
        self.model.switches[switch].ends().to
    }

    fn effect(&self, (from, to): (usize, usize)) -> Vec<f64> {
        self.rates[to].iter().zip(&self.rates[from]).map(|(new, old)| new - old).collect()
    }

    fn distance(&self, pair: (usize, usize)) -> f64 {
        self.effect(pair).iter().map(|change| change * change).sum()
    }

    /// The one way on from a mode that ends by its timer, as warming up does.
    fn timed_exit(&self, mode: usize) -> Option<usize> {
        let is_timed = |&switch: &usize| {
            let inputs = self.model.graph.inputs_of([self.model.switches[switch].condition]);
            inputs == [self.model.timer(self.part)]
        };
        let exits = &self.exits[mode];
        let has_choice = exits.iter().any(|&switch| self.is_free(switch));
        exits.iter().copied().find(is_timed).filter(|_| !has_choice)
    }

    /// Where a switch leads once timers have run out. If that is back again, where it leads first.
    fn destination(&self, switch: usize) -> usize {
        let (from, first) = (self.model.switches[switch].ends().from, self.target(switch));
        let onward = |&mode: &usize| self.timed_exit(mode).map(|exit| self.target(exit));
        let last = std::iter::successors(Some(first), onward).take(self.exits.len()).last();
        last.filter(|&last| last != from).unwrap_or(first)
    }

    fn actuators(&self) -> Vec<Actuator> {
        // Per ordered pair of modes that a switch joins: the free one, if there is one.
        let mut ways: BTreeMap<(usize, usize), Option<usize>> = BTreeMap::new();
        for (from, exits) in self.exits.iter().enumerate() {
            for &switch in exits {
                let way = ways.entry((from, self.destination(switch))).or_default();
                *way = way.or(self.is_free(switch).then_some(switch));
            }
        }
        let actuator = |pairs: &[(usize, usize)]| Actuator {
            ends: Ends { part: self.part, from: pairs[0].0, to: pairs[0].1 },
            engaging: pairs.iter().filter_map(|pair| *ways.get(pair)?).collect(),
            releasing: (pairs.iter().filter(|pair| pair.0 != pair.1))
                .filter_map(|&(a, b)| *ways.get(&(b, a))?)
                .collect(),
        };
        let is_two_way = |a, b| ways.contains_key(&(a, b)) && ways.contains_key(&(b, a));
        // A switch that does the work of two lesser ones is left out: the relative neighbourhood graph
        // of Toussaint (*Pattern Recognition* 12, 1980).
        let is_leap = |(a, b): (usize, usize)| {
            let is_shorter =
                |pair| self.distance(pair) < (1.0 - SAME_EFFECT) * self.distance((a, b));
            let mut between = ways.range((a, 0)..(a + 1, 0)).map(|way| way.0.1);
            between.any(|c| {
                is_two_way(a, c) && is_two_way(c, b) && is_shorter((a, c)) && is_shorter((c, b))
            })
        };
        let pairs: Vec<(usize, usize)> = (ways.keys().copied())
            .filter(|&(a, b)| a <= b && is_two_way(a, b) && !is_leap((a, b)))
            .filter(|&(a, b)| ways[&(a, b)].or(ways[&(b, a)]).is_some())
            .collect();
        let mut actuators: Vec<Actuator> =
            self.sort_into_actuators(&pairs).iter().map(|pairs| actuator(pairs)).collect();
        if actuators.is_empty() {
            actuators.extend(self.round_trip());
        }
        actuators
    }

    /// Pairs of modes belong to one actuator if they have the same effect, and as many others of that
    /// effect lead up to them.
    fn sort_into_actuators(&self, pairs: &[(usize, usize)]) -> Vec<Vec<(usize, usize)>> {
        let is_same = |one: &[f64], other: &[f64]| {
            let size = one.iter().fold(0.0, |size, change| change.abs().max(size));
            size > 0.0 && one.iter().zip(other).all(|(a, b)| (a - b).abs() <= SAME_EFFECT * size)
        };
        let mut classes: Vec<(Vec<f64>, Vec<_>)> = Vec::new();
        for &(a, b) in pairs {
            let known = [(a, b), (b, a)].into_iter().find_map(|pair| {
                let effect = self.effect(pair);
                Some((classes.iter().position(|class| is_same(&class.0, &effect))?, pair))
            });
            match known {
                Some((class, pair)) => classes[class].1.push(pair),
                None => classes.push((self.effect((a, b)), vec![(a, b)])),
            }
        }
        let by_place_in_bank = |(_, pairs): (Vec<f64>, Vec<(usize, usize)>)| {
            let before =
                |&mode: &usize| pairs.iter().find(|pair| pair.1 == mode).map(|pair| pair.0);
            let mut places: BTreeMap<usize, Vec<(usize, usize)>> = BTreeMap::new();
            for &pair in &pairs {
                let place = std::iter::successors(Some(pair.0), before).take(pairs.len()).count();
                places.entry(place).or_default().push(pair);
            }
            places.into_values()
        };
        classes.into_iter().flat_map(by_place_in_bank).collect()
    }

    /// Modes that follow each other in a ring are one actuator, between the two that differ most.
    fn round_trip(&self) -> Option<Actuator> {
        let modes = || (0..self.exits.len()).filter(|&mode| self.timed_exit(mode).is_none());
        let mut pairs: Vec<(usize, usize)> =
            modes().flat_map(|a| modes().filter(move |&b| a < b).map(move |b| (a, b))).collect();
        pairs.order_by(|&a, &b| self.distance(b).total_cmp(&self.distance(a)));
        pairs.into_iter().take(self.exits.len()).find_map(|(from, to)| {
            let free = |switch: usize| Vec::from_iter(self.is_free(switch).then_some(switch));
            let (engaging, releasing) =
                (free(self.ways_to(&[to])[from]?), free(self.ways_to(&[from])[to]?));
            let ends = Ends { part: self.part, from, to };
            (engaging.len() + releasing.len() > 0).then_some(Actuator { ends, engaging, releasing })
        })
    }

    /// Per mode: the first switch of a shortest way to one of `goals`.
    fn ways_to(&self, goals: &[usize]) -> Vec<Option<usize>> {
        let (mut ways, mut reached) = (vec![None; self.exits.len()], goals.to_vec());
        loop {
            let known = reached.len();
            for (mode, exits) in self.exits.iter().enumerate() {
                if !reached.contains(&mode) {
                    let leads_on =
                        |&switch: &usize| reached[..known].contains(&self.target(switch));
                    ways[mode] = exits.iter().copied().find(leads_on);
                    reached.extend(ways[mode].map(|_| mode));
                }
            }
            if reached.len() == known {
                return ways;
            }
        }
    }

    fn routes(&self, actuators: &[Actuator]) -> Vec<usize> {
        let switches = actuators.iter().flat_map(|it| it.engaging.iter().chain(&it.releasing));
        let mut held: Vec<usize> =
            switches.map(|&it| self.model.switches[it].ends().from).collect();
        held.extend(actuators.iter().flat_map(|it| [it.ends.from, it.ends.to]));
        held.sort_unstable();
        held.dedup();
        self.ways_to(&held).into_iter().flatten().filter(|&switch| self.is_free(switch)).collect()
    }
}
