//! The values that chance gives to disturbances, sensor errors and hazards.
//!
//! Each value is a hash of the stream, the input and the number of the draw. Nothing that a run does
//! can change it, so two logics that are given the same stream meet the same luck.

use super::Draws;
use super::script::{Change, Track};
use crate::model::{Model, VariableKind};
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

/// The share of its distance from the errors' reach that a comparison may cover while ticks are skipped.
/// The rest allows for an error that grows with the reading.
const IDLE_SHARE: f64 = 0.9;

/// When an input is drawn, besides at the start.
#[derive(Clone, Copy, PartialEq)]
enum Pace {
    Every(f64),
    /// A sensor's error, at each tick at which it could change what the logic does.
    AtTicks(f64),
    AtEachSwitch,
    /// A hazard, once its switch has happened.
    WhenSpent,
}

impl Pace {
    fn period(self) -> Option<f64> {
        if let Pace::Every(period) | Pace::AtTicks(period) = self { Some(period) } else { None }
    }
}

impl Source {
    fn is_at_ticks(&self) -> bool {
        matches!(self.pace, Pace::AtTicks(_))
    }

    pub fn rewind(&mut self) {
        self.count = 0;
    }

    #[inline]
    fn due(&self) -> f64 {
        match self.pace {
            Pace::Every(every) | Pace::AtTicks(every) => self.count as f64 * every,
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

/// The inputs that chance gives values to. A sensor's error is drawn at each `tick`, or else at each switch.
fn sources(model: &Model, tick: Option<f64>, stream: u64) -> impl Iterator<Item = Source> {
    let drawn =
        model.variables.iter().enumerate().filter_map(move |(slot, variable)| {
            match variable.kind {
                VariableKind::Disturbance { low, high, every } => {
                    Some((slot, low, high, Pace::Every(every)))
                }
                VariableKind::SensorError { size } if size > 0.0 => {
                    Some((slot, -size, size, tick.map_or(Pace::AtEachSwitch, Pace::AtTicks)))
                }
                VariableKind::Hazard => Some((slot, 0.0, f64::INFINITY, Pace::WhenSpent)),
                _ => None,
            }
        });
    drawn.zip(0..).map(move |((slot, low, high, pace), index)| Source {
        slot,
        low,
        high,
        pace,
        key: substream(stream, index),
        count: 0,
    })
}

/// The course up to `until` of each input that is drawn by the clock, as a run on this stream meets it. A
/// sensor's error is taken only at the first tick of each `interval`.
pub(in crate::sim) fn tracks(
    model: &Model,
    tick: Option<f64>,
    stream: u64,
    (interval, until): (f64, f64),
) -> Vec<Track> {
    let track = |mut source: Source| {
        let (period, mut changes) = (source.pace.period()?, Vec::new());
        let skipped = if source.is_at_ticks() {
            ((interval / period).round() as u64).saturating_sub(1)
        } else {
            0
        };
        while source.due() < until {
            changes.push(Change::at(source.due(), source.draw()));
            source.count += skipped;
        }
        Some(Track { slot: source.slot, changes, ..Track::default() })
    };
    sources(model, tick, stream).filter_map(track).collect()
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
        let mut own = std::mem::take(&mut self.draws.sources);
        own.clear();
        for mut source in sources(self.plant.model, self.plant.setup.sample_time, stream) {
            if let Pace::Every(every) = source.pace {
                (source.low, source.high, source.pace) =
                    self.lumped(source.slot, source.low, source.high, every);
            }
            source.count = source.pace.period().map_or(0, |every| (self.time / every) as u64);
            own.push(source);
        }
        let sources = own;
        let is_active = !sources.is_empty();
        let next = if is_active { self.time } else { f64::INFINITY };
        let is_quiet = sources
            .iter()
            .all(|it| it.pace.period().is_none() || self.plant.acts_by_its_mean(it.slot));
        let tick = sources.iter().find(|it| it.is_at_ticks()).and_then(|it| it.pace.period());
        self.draws = Draws { sources, next, is_active, is_quiet, tick, ..Draws::NONE };
        self.draw_if_due();
    }

    /// A fast tick would otherwise end a step thousands of times in each stay, to draw errors that no
    /// condition can feel. Each draw depends only on its tick's number, so skipping some changes no other.
    /// For just after the errors have been drawn. Returns whether it has skipped any.
    pub(super) fn skip_idle_ticks(&mut self, tick: f64) -> bool {
        let skipped = ((self.idle_time(tick) / tick).min(1e12) as u64).saturating_sub(1);
        self.draws.skipped_at = (skipped > 0).then_some((self.time, self.draws.switches));
        let sensors = self.draws.sources.iter_mut().filter(|it| it.is_at_ticks());
        sensors.for_each(|source| source.count += skipped);
        skipped > 0
    }

    /// Returns whether nothing but the sensors' own turn has come. Anything else may change the rates or
    /// the conditions, so the errors are then drawn at each tick again.
    pub(super) fn resume_ticks(&mut self, now: f64, tick: f64) -> bool {
        let mut sources = self.draws.sources.iter();
        let is_their_turn = self.hit.is_none()
            && self.length > 0.0
            && sources.all(|it| (it.due() <= now) == it.is_at_ticks());
        let instant = (self.time, self.draws.switches);
        if !is_their_turn && self.draws.skipped_at.take_if(|it| *it != instant).is_some() {
            let next = ((2.0 * self.time - now) / tick).ceil() as u64;
            for source in self.draws.sources.iter_mut().filter(|it| it.is_at_ticks()) {
                source.count = source.count.min(next);
                self.draws.next = self.draws.next.min(source.due());
            }
        }
        is_their_turn
    }

    /// For how long each comparison that is being watched is sure to stay beyond the reach of the sensors'
    /// errors, by a bound on its Taylor series. Below two ticks, it may be less than is returned.
    fn idle_time(&mut self, tick: f64) -> f64 {
        let events = self.events;
        let atoms = Vec::from_iter(self.watched.iter().map(|&it| &events.atoms[it]));
        let read = |sim: &mut Simulator, error: Option<(usize, f64)>| -> Vec<f64> {
            sim.probe.clone_from(&sim.inputs);
            error.into_iter().for_each(|(slot, value)| sim.probe[slot] = value);
            sim.evaluate_probe();
            atoms.iter().map(|it| it.form.value(|channel| sim.values[2 * channel])).collect()
        };
        let (values, mut reaches) = (read(self, None), vec![0.0; atoms.len()]);
        let sensors = self.draws.sources.iter().filter(|it| it.is_at_ticks());
        for ends in Vec::from_iter(sensors.map(|it| [(it.slot, it.low), (it.slot, it.high)])) {
            let [low, high] = ends.map(|end| read(self, Some(end)));
            for (at, reach) in reaches.iter_mut().enumerate() {
                *reach += (low[at] - values[at]).abs().max((high[at] - values[at]).abs());
            }
        }
        let gaps = (0..atoms.len()).filter(|&at| reaches[at] > 0.0);
        let gaps = Vec::from_iter(
            gaps.map(|at| (atoms[at], IDLE_SHARE * (values[at].abs() - reaches[at]))),
        );
        if gaps.iter().any(|gap| gap.1 <= 0.0) {
            return 0.0;
        }
        self.expand();
        let mut time =
            self.accurate_length().ok().flatten().map_or(0.0, |it| it.0.min(1e12 * tick));
        for (atom, gap) in gaps {
            let mut sum = None;
            let curve = self.series.curve(atom, &mut sum);
            time = time.min(gap / curve.term(1).abs());
            while time >= 2.0 * tick && curve.reach(time) > 1.01 * gap {
                time *= 0.7;
            }
        }
        time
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
