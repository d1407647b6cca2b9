//! The values that chance gives to disturbances, sensor errors and hazards.
//!
//! Each value is a hash of the stream, the input and the number of the draw. Nothing that a run does
//! can change it, so two logics that are given the same stream meet the same luck.

use super::Draws;
use crate::model::VariableKind;
use crate::portable::Portable;
use crate::sim::simulator::Simulator;

pub(super) struct Source {
    slot: usize,
    low: f64,
    high: f64,
    pace: Pace,
    /// Stands for the stream and the input.
    key: u64,
    /// The number of the next draw.
    count: u64,
}

/// When an input is drawn, besides at the start.
#[derive(Clone, Copy, PartialEq)]
enum Pace {
    Every(f64),
    AtEachSwitch,
    /// A hazard, once its switch has happened.
    WhenSpent,
}

impl Source {
    pub fn rewind(&mut self) {
        self.count = 0;
    }

    #[inline]
    fn due(&self) -> f64 {
        match self.pace {
            Pace::Every(every) => self.count as f64 * every,
            _ if self.count == 0 => 0.0,
            _ => f64::INFINITY,
        }
    }

    #[inline]
    fn draw(&mut self) -> f64 {
        let share = (substream(self.key, self.count) >> 11) as f64 * 2f64.powi(-53);
        self.count += 1;
        match self.pace {
            Pace::WhenSpent => -(-share).portable_ln_1p(),
            _ => (self.low + share * (self.high - self.low)).min(self.high),
        }
    }
}

/// The `index`-th of the independent streams that `stream` splits into.
#[inline]
pub fn substream(stream: u64, index: u64) -> u64 {
    const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
    let mix = |mut bits: u64| {
        bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        bits ^ (bits >> 31)
    };
    let start = mix(stream.wrapping_add(GOLDEN_RATIO));
    mix(start.wrapping_add(index.wrapping_add(1).wrapping_mul(GOLDEN_RATIO)))
}

impl Draws {
    /// Hands `put` the slot and the new value of each input that is due. Scripts are left to the caller.
    #[inline]
    pub fn draw_at_random(&mut self, now: f64, mut put: impl FnMut(usize, f64)) {
        self.next = f64::INFINITY;
        for source in &mut self.sources {
            if source.due() <= now {
                put(source.slot, source.draw());
            }
            self.next = if source.due() < self.next { source.due() } else { self.next };
        }
    }
}

impl Simulator<'_> {
    /// Draws the inputs from this stream, from now on and after each restart.
    pub fn draw_from(&mut self, stream: u64) {
        let mut sources = std::mem::take(&mut self.draws.sources);
        sources.clear();
        for (slot, variable) in self.plant.model.variables.iter().enumerate() {
            let (low, high, pace) = match variable.kind {
                VariableKind::Disturbance { low, high, every } => {
                    self.lumped(slot, low, high, every)
                }
                VariableKind::SensorError { size } if size > 0.0 => {
                    let tick = self.plant.setup.sample_time;
                    (-size, size, tick.map_or(Pace::AtEachSwitch, Pace::Every))
                }
                VariableKind::Hazard => (0.0, f64::INFINITY, Pace::WhenSpent),
                _ => continue,
            };
            let key = substream(stream, sources.len() as u64);
            let count = if let Pace::Every(every) = pace { (self.time / every) as u64 } else { 0 };
            sources.push(Source { slot, low, high, pace, key, count });
        }
        let is_active = !sources.is_empty();
        let next = if is_active { self.time } else { f64::INFINITY };
        let is_quiet = sources
            .iter()
            .all(|it| !matches!(it.pace, Pace::Every(_)) || self.plant.acts_by_its_mean(it.slot));
        self.draws = Draws { sources, next, is_active, is_quiet, ..Draws::NONE };
        self.draw_if_due();
    }

    /// One draw for several periods, with the variance of their mean, as far as `lump` allows.
    fn lumped(&self, slot: usize, low: f64, high: f64, every: f64) -> (f64, f64, Pace) {
        let count = (self.lump / every).floor();
        if count < 2.0 || !self.plant.acts_by_its_mean(slot) {
            return (low, high, Pace::Every(every));
        }
        let (centre, reach) = (low.midpoint(high), 0.5 * (high - low) / count.sqrt());
        (centre - reach, centre + reach, Pace::Every(count * every))
    }

    pub(super) fn redraw_after(&mut self, switch: usize) {
        let spent = self.plant.model.switches[switch].hazard.map(|hazard| hazard.slot);
        for source in &mut self.draws.sources {
            if source.pace == Pace::AtEachSwitch || spent == Some(source.slot) {
                self.inputs[source.slot] = source.draw();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::model::Model;
    use crate::sim::{Event, Plant, Setup, Simulator};

    fn state_at(sim: &mut Simulator, until: f64) -> Vec<f64> {
        while sim.advance(until).unwrap() != Event::Reached {}
        sim.state()[..2].to_vec()
    }

    #[test]
    fn a_simulator_is_calm_until_it_is_given_a_stream_and_then_repeats_it() {
        let text = "state x  disturbance w in 0..1 every 1  mode A { x' = w }  init A { x = 0 }";
        let model = Model::parse(text).unwrap();
        let plant = Plant::new(&model, Setup::default());
        let mut sim = Simulator::new(&plant, None, 0, &[0.0, 0.25]);
        assert_eq!(state_at(&mut sim, 8.5), [2.125, 0.25]);

        sim.draw_from(7);
        let joined_late = state_at(&mut sim, 8.5)[1];
        let [first, second] = [(); 2].map(|()| {
            sim.restart(0, &[0.0, 0.25]);
            state_at(&mut sim, 8.5)
        });
        assert!(first == second && first[1] == joined_late && joined_late != 0.25);
    }
}
