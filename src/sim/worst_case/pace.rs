//! How fast a closed loop moves when all is calm.

use crate::parallel::Tasks;
use crate::sim::long_run::clocks::Round;
use crate::sim::scales::Scales;
use crate::sim::{Controller, Event, Plant, Sample, Simulator, Start};

/// A run is watched for this many laps, or steps if they come first.
const LAPS: f64 = 24.0;
const MAX_STEPS: u64 = 6000;
const STARTS: usize = 4;
/// A step is too long to measure a state's travel across.
const POINTS_PER_PIECE: usize = 4;

pub struct Pace {
    /// The mean time between switches.
    pub stay: f64,
    /// The slowest clock's period, or else about a cycle's.
    pub lap: f64,
    /// Per slot: the mean size of its rate in the long run, from the start where that is greatest.
    pub speeds: Vec<f64>,
}

impl Pace {
    pub fn of(plant: &Plant, controller: Option<&Controller>, scales: &Scales) -> Pace {
        let period = scales.clocks.iter().map(|clock| clock.1 / clock.2).reduce(f64::max);
        let lap = period.unwrap_or(0.0).max(scales.time);
        let mut pace = Pace { stay: scales.time, lap, speeds: Vec::new() };
        // A look that finds the lap longer than was thought has not covered enough of them.
        for _ in 0..3 {
            pace.look(plant, controller);
            let lap = period.unwrap_or(3.0 * pace.stay * plant.model.part_count() as f64);
            let assumed = std::mem::replace(&mut pace.lap, lap.max(scales.time));
            if pace.lap <= 1.25 * assumed {
                break;
            }
        }
        pace
    }

    /// What the clocks call for, if a run of so many steps is too short for it.
    pub fn unseen_round(&self, plant: &Plant, relevant: &[bool], steps: u64) -> Option<Round> {
        Round::of(plant, relevant).filter(|round| round.time > steps as f64 * self.stay)
    }

    fn look(&mut self, plant: &Plant, controller: Option<&Controller>) {
        let starts = Sample::draw(plant.model, 0, 0, 0).starts;
        let (slots, mut time, mut switches) = (plant.model.variables.len(), 0.0, 0);
        self.speeds = vec![0.0; slots];
        let run = |start: &Start| {
            let mut sim = Simulator::new(plant, controller, start.mode, &start.state);
            sim.enforces = false;
            // The time and each slot's travel, at the end and at about a third of the run.
            let (mut travel, mut early) = (vec![0.0; slots], (0.0, vec![0.0; slots]));
            while sim.counts.steps < MAX_STEPS {
                match sim.advance(LAPS * self.lap) {
                    Ok(Event::Flowed) => {}
                    Ok(Event::Reached) | Err(_) => break,
                    Ok(_) => continue,
                }
                for (slot, travel) in travel.iter_mut().enumerate() {
                    let at = |k: usize| {
                        sim.series.value(slot, sim.length * k as f64 / POINTS_PER_PIECE as f64)
                    };
                    *travel +=
                        (0..POINTS_PER_PIECE).map(|k| (at(k + 1) - at(k)).abs()).sum::<f64>();
                }
                if 3.0 * sim.time <= LAPS * self.lap && 3 * sim.counts.steps <= MAX_STEPS {
                    early.0 = sim.time;
                    early.1.clone_from(&travel);
                }
            }
            let speed = |slot: usize| {
                let late = (travel[slot] - early.1[slot]) / (sim.time - early.0);
                let whole = travel[slot] / sim.time;
                // A state that comes to rest has only its way there to go by.
                if late > 0.1 * whole { late } else { whole }
            };
            (Vec::from_iter((0..slots).map(speed)), sim.time, sim.counts.switches)
        };
        let starts = starts.iter().rev().step_by(starts.len().div_ceil(STARTS));
        for (speeds, run_time, run_switches) in starts.in_parallel(run) {
            for (speed, own) in self.speeds.iter_mut().zip(speeds) {
                *speed = if own.is_finite() { own.max(*speed) } else { *speed };
            }
            if run_switches > 1 && run_time > 0.0 {
                (time, switches) = (time + run_time, switches + run_switches);
            }
        }
        if switches > 0 {
            self.stay = time / switches as f64;
        }
    }
}
