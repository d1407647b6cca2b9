//! How well a run knows its time and its state, and so which events and values it cannot tell apart.

use super::simulator::Simulator;
use super::step::series::ROUNDING;
use crate::ir::Affine;

impl Simulator<'_> {
    /// Events closer in time than this are simultaneous: only integration error separates them.
    /// The pieces of a stay show the pace of the plant, which a very long stay does not.
    #[inline]
    pub(super) fn coincidence(&self) -> f64 {
        ROUNDING * self.time + self.drift_in_time() + self.leeway
    }

    #[inline]
    pub(super) fn drift_in_time(&self) -> f64 {
        let (dwell, pace) = (self.dwell(), 64.0 * self.longest_piece);
        4e-12 * if dwell < pace { dwell } else { pace }
    }

    /// The same between events that only rounding separates, which grows with the pieces of a stay.
    pub(super) fn time_rounding(&self) -> f64 {
        let pieces = self.dwell() / (self.longest_piece + f64::MIN_POSITIVE);
        (ROUNDING * self.time * (1.0 + pieces / 16.0) + 0.01 * self.leeway).min(self.coincidence())
    }

    /// Puts a slot on the value at which an event happens. No error then separates it from other
    /// values of that slot, however close.
    #[inline]
    pub(super) fn pin(&mut self, slot: usize, value: f64) {
        self.inputs[slot] = value;
        self.pinned |= 1 << (slot % 64);
    }

    /// Whether it moves in a straight line, as clocks and what is made of them do.
    pub(super) fn is_exact(&self, form: &Affine) -> bool {
        form.terms.iter().all(|term| self.dynamics.step().degrees[term.0] <= 1)
    }

    #[inline]
    pub(super) fn is_pinned(&self, slot: usize) -> bool {
        self.pinned >> (slot % 64) & 1 == 1
    }

    /// How far a slot or signal may be from its true value.
    #[inline]
    pub(super) fn blur(&self, channel: usize) -> f64 {
        let size = self.series.start(channel).abs();
        let tolerance = 10.0 * self.plant.setup.tolerance;
        match channel.checked_sub(self.dynamics.system.rates.len()) {
            Some(signal) => {
                let is_timed = self.is_timed && self.dynamics.step().degrees[channel] <= 1;
                let doubt = if is_timed { self.time_rounding() } else { self.coincidence() };
                let lag = self.series.slope(channel).abs() * doubt;
                (tolerance + 2.0 * ROUNDING) * size + lag + self.signal_noise[signal]
            }
            None => tolerance * self.span(channel) + 2.0 * ROUNDING * size,
        }
    }

    /// Widens a signal's blur by the effect of each slot's. Returns whether that matters.
    pub(super) fn measure_noise(&mut self, channel: usize) -> bool {
        let Some(signal) = channel.checked_sub(self.dynamics.system.rates.len()) else {
            return false;
        };
        let mut noise = 0.0;
        for slot in (0..self.slots).filter(|&slot| !self.plant.model.is_mode(slot)) {
            self.probe.clone_from(&self.inputs);
            self.probe[slot] += self.blur(slot);
            self.evaluate_probe();
            noise += (self.values[2 * channel] - self.series.start(channel)).abs();
        }
        let matters = noise.is_finite() && noise > 2.0 * self.signal_noise[signal];
        if matters {
            self.signal_noise[signal] = noise;
        }
        matters
    }
}
