//! How long guards stay true when they are not acted on, which bounds a controller's sample time.

use crate::ir::{Graph, Node};
use crate::model::{Logic, Model};
use crate::sim::long_run::search::END_OF_TIME;
use crate::sim::{Event, Options, Plant, Sample, Simulator, Start};

const RANDOM_STARTS: usize = 4;
const MAX_STARTS: usize = 12;
const SWITCHES_PER_RUN: usize = 64;
const STEPS_PER_RUN: u64 = 20_000;
/// Firings of each guard that are measured in a run: its last ones, which lie nearest the cycle.
const MEASURED: usize = 4;
/// A guard is probed at delays that grow by this factor, from this share of the longest stay.
const GROWTH: f64 = 1.1;
const FIRST_DELAY: f64 = 1e-9;

/// A stay that a switch of the logic ended.
struct Firing {
    switch: usize,
    entry: Start,
    stay: f64,
    /// With parts, how long its own part had been in its mode.
    dwell: f64,
}

/// Per guard, the shortest time for which its condition in `graph` went on holding after it fired,
/// rounded down by up to a tenth. Infinite if it always outlasted the longest stay, or never fired.
/// Disturbances stay at the centres of their ranges.
pub fn guard_windows(
    model: &Model,
    logic: &Logic,
    (graph, conditions): (&Graph, &[Node]),
    options: &Options,
) -> Vec<f64> {
    let setup =
        crate::sim::Setup { logic: Some(logic), backend: options.backend, ..Default::default() };
    let plant = Plant::new(model, setup);
    let mut windows = vec![f64::INFINITY; logic.guards.len()];
    let starts = Sample::draw(model, RANDOM_STARTS, options.seed, 0).starts;
    for start in starts.iter().step_by(starts.len().div_ceil(MAX_STARTS)) {
        let firings = firings(&plant, start);
        let horizon = firings.iter().map(|firing| firing.dwell).fold(0.0, f64::max);
        for (index, guard) in logic.guards.iter().enumerate() {
            // Several lines for one switch stand in for each other.
            let lines = logic.guards.iter().zip(conditions);
            let alike: Vec<Node> =
                lines.filter(|l| l.0.switch == guard.switch).map(|l| *l.1).collect();
            let holds = |state: &[f64]| {
                let values = graph.evaluate(state);
                alike.iter().any(|condition| values[condition.index()] != 0.0)
            };
            for firing in firings.iter().rev().filter(|f| f.switch == guard.switch).take(MEASURED) {
                windows[index] = windows[index].min(window(&plant, firing, horizon, holds));
            }
        }
    }
    windows
}

fn firings(plant: &Plant, start: &Start) -> Vec<Firing> {
    let mut sim = Simulator::new(plant, None, start.mode, &start.state);
    let (mut firings, mut entry) = (Vec::new(), start.clone());
    while firings.len() < SWITCHES_PER_RUN && sim.counts.steps < STEPS_PER_RUN {
        // Long after a plant has come to rest, any guard is within rounding of its time.
        match sim.advance(END_OF_TIME) {
            Ok(Event::Switched(switch)) => {
                let next = Start { mode: sim.mode, state: sim.state().to_vec() };
                let entry = std::mem::replace(&mut entry, next);
                let stay = sim.before_switch[sim.before_switch.len() - 1];
                // Time zero is a tick, so nothing is missed there.
                // Nor is one that fires with another part's switch, which would be read at its tick too.
                let is_alone = stay > 0.0 || !plant.model.has_parts();
                if sim.time > 0.0 && is_alone && !plant.model.switches[switch].is_given {
                    let dwell = sim.before_switch
                        [plant.model.timer(plant.model.switches[switch].ends().part)];
                    firings.push(Firing { switch, entry, stay, dwell });
                }
            }
            Ok(Event::Flowed | Event::Wrapped(_)) => {}
            _ => break,
        }
    }
    firings
}

/// Replays a stay, and lets it run on.
fn window(plant: &Plant, firing: &Firing, horizon: f64, holds: impl Fn(&[f64]) -> bool) -> f64 {
    let mut sim = Simulator::new(plant, None, firing.entry.mode, &firing.entry.state);
    sim.set_firing(false);
    sim.enforces = false;
    let (mut lasted, mut delay) = (0.0, FIRST_DELAY * horizon);
    while delay < horizon && sim.counts.steps < STEPS_PER_RUN {
        match sim.advance(firing.stay + delay) {
            Ok(Event::Reached) if holds(sim.state()) => (lasted, delay) = (delay, delay * GROWTH),
            // The replay may put the guard's start a little later than the run did.
            Ok(Event::Reached) if lasted == 0.0 && delay < 1e-6 * horizon => delay *= GROWTH,
            Ok(Event::Reached) => return lasted,
            Ok(_) => {}
            Err(_) => break,
        }
    }
    f64::INFINITY
}
