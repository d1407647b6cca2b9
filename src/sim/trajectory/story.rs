//! Picks the stretches of a run that are worth plotting: its lead-in, its cycle and a close-up.

use super::trace::{Trace, record};
use crate::sim::{Behaviour, BehaviourKind, Event, Luck, Plant, Simulation, Start};
use crate::values::{Labels, Values};

/// A run has arrived once it is within this share of each state's span of its limit.
const NEAR: f64 = 0.01;
/// A stretch with more switches than this gets a close-up.
const CROWDED: u64 = 60;
/// A cycle with more switches than this is shown once, not several times.
const LONG_CYCLE: usize = 12;
/// With no limit to wait for, a run is shown for this many switches, or else steps.
const ENOUGH_SWITCHES: usize = 40;
const ENOUGH_STEPS: usize = 300;
const MAX_STEPS: u64 = 500_000;

pub struct Story {
    pub start_mode: String,
    pub start: Values,
    /// From time zero.
    pub opening: Trace,
    /// When the lead-in ends, if the run reaches a cycle.
    pub arrival: Option<f64>,
    /// The cycle; or, if none was found, a stretch after the opening.
    pub later: Option<Trace>,
    pub repeats: bool,
    /// The last few switches, if the other stretches are too crowded to show them.
    pub close_up: Option<Trace>,
}

/// The state at the end of a step, or just before a switch.
struct Sighting {
    time: f64,
    switch: Option<usize>,
    state: Vec<f64>,
}

impl Story {
    pub fn of_simulation(plant: &Plant, simulation: &Simulation) -> Story {
        let start = &simulation.start;
        Story::new(
            plant,
            &start_in(plant, &start.mode, &start.state),
            &simulation.luck,
            simulation.end.time,
            None,
        )
    }

    pub fn of_behaviour(plant: &Plant, behaviour: &Behaviour) -> Story {
        let Behaviour { start, start_mode, horizon, limit, luck, .. } = behaviour;
        let start = &start_in(plant, start_mode, start);
        let seen = || sightings(plant, start, luck, *horizon);
        let (until, later, arrival) = match behaviour.kind {
            BehaviourKind::Failed => (*horizon, None, None),
            BehaviourKind::NoneFound => {
                let until = long_enough(plant, &seen()).min(*horizon);
                (until, Some((until, horizon.min(1.5 * until))), None)
            }
            BehaviourKind::Rest | BehaviourKind::Point => {
                (1.5 * settling_time(plant, &seen(), behaviour), None, None)
            }
            BehaviourKind::Cycle => {
                let arrival = arrival(plant, &seen(), behaviour);
                let laps = if limit.switches.len() > LONG_CYCLE { 1.0 } else { 2.0 };
                let until = arrival
                    .map_or(*horizon, |at| (at + (2.0 * laps - 1.0) * limit.period).max(1.3 * at));
                (until, Some((*horizon, horizon + laps * limit.period)), arrival)
            }
        };
        let repeats = behaviour.kind == BehaviourKind::Cycle;
        Story { arrival, repeats, ..Story::new(plant, start, luck, until, later) }
    }

    /// Up to a little after the moment at which it comes closest to a limit.
    pub fn of_worst_run(plant: &Plant, (start, luck, moment): &(Start, Luck, f64)) -> Story {
        let periods = plant.clocks().map(|(_, period, rate)| period / rate);
        let until = periods.fold(1.2 * moment, f64::max);
        Story::new(plant, start, luck, if until > 0.0 { until } else { 1.0 }, None)
    }

    fn new(
        plant: &Plant,
        start: &Start,
        luck: &Luck,
        until: f64,
        later: Option<(f64, f64)>,
    ) -> Story {
        let stretch =
            |from: f64, to: f64| (to > from).then(|| record(plant, start, luck, from, to));
        let opening = record(plant, start, luck, 0.0, until);
        let later = later.and_then(|(from, to)| stretch(from, to));
        let last = later.as_ref().unwrap_or(&opening);
        let close_up = (last
            .last_switch_times
            .front()
            .filter(|_| last.switches > CROWDED * plant.model.part_count() as u64))
        .zip(last.last_switch_times.back())
        .and_then(|(&from, &to)| stretch(from, to));
        Story {
            start_mode: plant.model.whole_mode(start.mode, &start.state),
            start: Labels::variables(plant.model).with(&start.state),
            opening,
            arrival: None,
            later,
            repeats: false,
            close_up,
        }
    }

    /// The stretch that best shows where the run ends up.
    pub fn ending(&self) -> &Trace {
        self.close_up.as_ref().or(self.later.as_ref()).unwrap_or(&self.opening)
    }
}

fn start_in(plant: &Plant, mode: &str, state: &Values) -> Start {
    let mut start = Start::with(plant.model, 0, state.as_slice());
    start.mode = plant.model.enter_whole_mode(mode, &mut start.state).unwrap_or(0);
    start
}

fn sightings(plant: &Plant, start: &Start, luck: &Luck, until: f64) -> Vec<Sighting> {
    let mut sim = start.simulator(plant, luck);
    let mut seen = vec![Sighting { time: 0.0, switch: None, state: start.state.clone() }];
    let limit = MAX_STEPS / (1 + start.state.len() as u64 / 16);
    while sim.counts.steps < limit {
        let (switch, state) = match sim.advance(until) {
            Ok(Event::Flowed) if sim.time.is_finite() => (None, sim.state()),
            Ok(Event::Switched(switch)) => (Some(switch), &sim.before_switch[..]),
            Ok(Event::Wrapped(_)) => continue,
            _ => break,
        };
        seen.push(Sighting { time: sim.time, switch, state: state.to_vec() });
    }
    seen
}

/// A test for being near the behaviour's limit, which ignores clocks and what drifts.
fn nearness(plant: &Plant, seen: &[Sighting], behaviour: &Behaviour) -> impl Fn(&Sighting) -> bool {
    let target = behaviour.limit.state.as_slice();
    let allowance = |(slot, variable): (usize, &crate::model::Variable)| {
        let is_ignored =
            behaviour.drifting.contains(&variable.name) || plant.clocks().any(|c| c.0 == slot);
        let farthest =
            seen.iter().map(|s| (s.state[slot] - target[slot]).abs()).fold(0.0, f64::max);
        if is_ignored { f64::INFINITY } else { NEAR * farthest }
    };
    let allowed: Vec<f64> =
        plant.model.shown_variables().iter().enumerate().map(allowance).collect();
    move |sighting| (0..target.len()).all(|i| (sighting.state[i] - target[i]).abs() <= allowed[i])
}

/// The first switch from which the run stays near its cycle.
fn arrival(plant: &Plant, seen: &[Sighting], behaviour: &Behaviour) -> Option<f64> {
    let first = behaviour.limit.switches.first()?;
    let wanted = (&*first.from, &*first.to);
    let is_wanted: Vec<bool> =
        (0..plant.model.switches.len()).map(|s| plant.model.end_names(s) == wanted).collect();
    let is_near = nearness(plant, seen, behaviour);
    let mut laps = seen.iter().filter(|s| s.switch.is_some_and(|s| is_wanted[s]) && is_near(s));
    let mut arrival = laps.next()?.time;
    let mut previous = arrival;
    // A pass that the next lap does not repeat was only by chance.
    for lap in laps {
        if lap.time - previous > 1.1 * behaviour.limit.period {
            arrival = lap.time;
        }
        previous = lap.time;
    }
    Some(arrival)
}

fn settling_time(plant: &Plant, seen: &[Sighting], behaviour: &Behaviour) -> f64 {
    let is_near = nearness(plant, seen, behaviour);
    let last = seen.iter().rposition(|sighting| sighting.switch.is_some() || !is_near(sighting));
    let time = last.map_or(0.0, |last| match seen[last].switch {
        Some(_) => seen[last].time,
        None => seen[(last + 1).min(seen.len() - 1)].time,
    });
    if time > 0.0 { time } else { 1.0 }
}

/// Long enough to show the pattern of switching, and two periods of the slowest clock.
fn long_enough(plant: &Plant, seen: &[Sighting]) -> f64 {
    let end = &seen[seen.len() - 1];
    let by_switches = seen
        .iter()
        .filter(|sighting| sighting.switch.is_some())
        .nth(ENOUGH_SWITCHES.max(ENOUGH_SWITCHES / 2 * plant.model.part_count()));
    let pattern = by_switches.or(seen.get(ENOUGH_STEPS)).unwrap_or(end).time;
    let periods = plant.clocks().map(|(_, period, rate)| 2.0 * period / rate);
    periods.fold(pattern, f64::max).min(end.time)
}
