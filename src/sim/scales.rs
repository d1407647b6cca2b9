//! The natural sizes of a plant's states and of its time, found from the model alone.
//!
//! No size depends on where a state's zero is, so shifting or rescaling a model changes nothing.

use fastrand::Rng;

use crate::ir::Role;
use crate::model::VariableKind;
use crate::sim::{Event, Plant, Simulator, Start};
use crate::sorting::Sort;

/// How long each mode is watched, in steps.
const PROBE_STEPS: usize = 90;

#[derive(Clone, Debug)]
pub struct Scales {
    /// The states that some mode or switch changes, and that something reads.
    pub moving: Vec<usize>,
    /// The states that nothing changes, and that something reads.
    pub constant: Vec<usize>,
    /// The clocks that something reads, as (slot, period, rate).
    pub clocks: Vec<(usize, f64, f64)>,
    /// Per slot, `dwell` included: a width over which it matters.
    pub spans: Vec<f64>,
    /// How long it takes a state to move noticeably.
    pub time: f64,
    /// A `dwell` by which every timer has run out.
    pub long_stay: f64,
}

impl Scales {
    pub fn new(plant: &Plant) -> Scales {
        let (model, relevant) = (plant.model, plant.relevant([]));
        let is_state = |&slot: &usize| {
            matches!(model.variables[slot].kind, VariableKind::State { .. } | VariableKind::Hazard)
        };
        let (moving, constant): (Vec<usize>, Vec<usize>) = (0..model.variables.len())
            .filter(|slot| relevant[*slot] && is_state(slot))
            .partition(|&slot| model.can_change(slot));
        let clocks: Vec<_> = plant.clocks().filter(|clock| relevant[clock.0]).collect();
        let mut spans: Vec<f64> =
            (0..model.variables.len()).map(|slot| declared_span(plant, slot)).collect();

        let mut rng = Rng::with_seed(0);
        let mut starts = vec![Start::middle(model), Start::random(model, &mut rng)];
        starts.dedup();
        // Each of a part's modes is watched with the like modes of the others.
        for mode in 1..model.parts.iter().map(|part| part.modes.len()).max().unwrap_or(0).min(4) {
            let mut start = starts[0].clone();
            model.parts.iter().for_each(|it| start.state[it.slot] = (mode % it.modes.len()) as f64);
            starts.push(start);
        }
        let probes: Vec<Probe> = (0..model.modes.len())
            .flat_map(|mode| starts.iter().map(move |start| (mode, start)))
            .map(|(mode, start)| Probe::run(plant, mode, &start.state, &moving, &spans))
            .collect();
        let mut times: Vec<f64> =
            probes.iter().filter_map(|probe| probe.slowest(&moving, &spans)).collect();
        times.order_by(f64::total_cmp);
        let shortest_clock = clocks.iter().map(|clock| 0.25 * clock.1 / clock.2).reduce(f64::min);
        let time =
            times.get(times.len() / 2).copied().or(shortest_clock).or_else(|| longest_timer(plant));
        let time = time.unwrap_or(1.0);

        for (slot, span) in spans.iter_mut().enumerate().filter(|entry| *entry.1 == 0.0) {
            let reach =
                probes.iter().map(|probe| probe.distance_by(slot, time)).fold(0.0, f64::max);
            let size = starts[0].state[slot].abs();
            *span = [3.0 * reach, size, 1.0]
                .into_iter()
                .find(|&span| span > 0.0 && span.is_finite())
                .unwrap_or(1.0);
        }
        spans.push(time);
        let long_stay = if relevant[model.variables.len()] {
            1e3 * longest_timer(plant).unwrap_or(time).max(time)
        } else {
            0.0
        };
        Scales { moving, constant, clocks, spans, time, long_stay }
    }

    /// Whether at most one state moves, and no clock is read.
    pub fn is_scalar(&self) -> bool {
        self.moving.len() <= 1 && self.clocks.is_empty()
    }

    /// The square of the distance between two sets of slots, in spans.
    pub fn distance(&self, one: &[f64], other: &[f64]) -> f64 {
        one.iter().zip(other).zip(&self.spans).map(|((a, b), span)| ((a - b) / span).powi(2)).sum()
    }

    /// Moves the clocks among `slots` on by `time`.
    pub fn advance_clocks(&self, slots: &mut [f64], time: f64) {
        for &(slot, period, rate) in &self.clocks {
            slots[slot] = (slots[slot] + rate * time).rem_euclid(period);
        }
    }

    /// The shortest time after which all clocks repeat together, if there is a modest one.
    pub fn common_period(&self) -> Option<f64> {
        let periods = || self.clocks.iter().map(|clock| clock.1 / clock.2);
        let longest = periods().reduce(f64::max)?;
        let fits = |total: &f64| {
            periods().all(|period| (total / period - (total / period).round()).abs() < 1e-9)
        };
        (1..=24).map(|multiple| f64::from(multiple) * longest).find(fits)
    }
}

/// Zero if the model gives no hint.
fn declared_span(plant: &Plant, slot: usize) -> f64 {
    let model = plant.model;
    if let VariableKind::Clock { period, .. } = model.variables[slot].kind {
        return period;
    }
    let atoms = (0..model.modes.len()).flat_map(|mode| &plant.mode(mode).system.events.atoms);
    let limits = atoms
        .filter(|atom| atom.role == Role::Limit)
        .filter_map(|atom| atom.form.as_threshold(slot + 1));
    let levels = limits.filter(|limit| limit.0 == slot && limit.1.is_finite()).map(|limit| limit.1);
    let (least, most) =
        levels.fold((f64::MAX, f64::MIN), |(low, high), level| (low.min(level), high.max(level)));
    let (low, high) = model.init_hull(slot);
    let (spread, room) = (high - low, (most - least).max(0.0));
    // The starts' spread is the better hint, since a limit may be loose.
    if spread > 0.0 { spread.max((0.1 * room).min(10.0 * spread)) } else { room }
}

fn longest_timer(plant: &Plant) -> Option<f64> {
    let dwell = plant.model.variables.len();
    let atoms = (0..plant.model.modes.len()).flat_map(|mode| &plant.mode(mode).system.events.atoms);
    let timers = atoms.filter_map(|atom| atom.form.as_threshold(dwell + 1));
    timers
        .filter(|timer| plant.model.is_timer(timer.0) && timer.1 > 0.0)
        .map(|timer| timer.1)
        .reduce(f64::max)
}

/// One mode left to itself: after each step, the time and each slot's farthest distance so far.
struct Probe {
    path: Vec<(f64, Vec<f64>)>,
}

impl Probe {
    fn run(plant: &Plant, mode: usize, state: &[f64], moving: &[usize], spans: &[f64]) -> Probe {
        let mut sim = Simulator::new(plant, None, mode, state);
        sim.enforces = false;
        sim.set_firing(false);
        let mut path = vec![(0.0, vec![0.0; state.len()])];
        let mut last_gain = 0.0;
        while path.len() < PROBE_STEPS {
            match sim.advance(1e15) {
                Ok(Event::Flowed) => {}
                Ok(Event::Wrapped(_)) => continue,
                _ => break,
            }
            let before = &path[path.len() - 1].1;
            let farthest = (0..state.len())
                .map(|slot| (sim.state()[slot] - state[slot]).abs().max(before[slot]));
            let farthest: Vec<f64> = farthest.collect();
            let is_open = |&slot: &usize| spans[slot] == 0.0 || farthest[slot] < 0.3 * spans[slot];
            let mut open = moving.iter().copied().filter(is_open).peekable();
            let is_done = open.peek().is_none();
            if open.any(|slot| farthest[slot] > 1.01 * before[slot]) {
                last_gain = sim.time;
            }
            path.push((sim.time, farthest));
            if is_done || (sim.time > 3.0 * last_gain && path.len() > 3) {
                break;
            }
        }
        Probe { path }
    }

    /// When the slowest state has covered a good part of its span, or of the way to where it stops.
    fn slowest(&self, moving: &[usize], spans: &[f64]) -> Option<f64> {
        let (end_time, end) = &self.path[self.path.len() - 1];
        let time_of = |&slot: &usize| {
            let has_stopped = self.distance_by(slot, 0.5 * end_time) > 0.9 * end[slot];
            let goal = match (spans[slot], has_stopped) {
                (0.0, false) => return None,
                (0.0, true) => 0.3 * end[slot],
                (span, _) => 0.3 * span.min(end[slot] / if has_stopped { 1.0 } else { 0.3 }),
            };
            let pair = self.path.windows(2).find(|pair| pair[1].1[slot] >= goal && goal > 0.0)?;
            let share = (goal - pair[0].1[slot]) / (pair[1].1[slot] - pair[0].1[slot]);
            Some(pair[0].0 + share * (pair[1].0 - pair[0].0))
                .filter(|time| *time > 0.0 && time.is_finite())
        };
        moving.iter().filter_map(time_of).reduce(f64::max)
    }

    fn distance_by(&self, slot: usize, time: f64) -> f64 {
        match self.path.windows(2).find(|pair| pair[1].0 >= time && pair[1].0 > pair[0].0) {
            Some([(t0, before), (t1, after)]) => {
                before[slot] + (after[slot] - before[slot]) * (time - t0) / (t1 - t0)
            }
            _ => self.path[self.path.len() - 1].1[slot],
        }
    }
}
