//! The step of last resort, where rates are so large that no polynomial in time can be held in
//! floating point: a straight piece by the midpoint rule, over which the rates hardly change. Next
//! to no time passes, so what counts is only where the state goes.

use super::expansion::Expansion;
use crate::ir::Hazard;
use crate::sim::simulator::Simulator;

/// The share by which a rate may change within a piece.
const RATE_CHANGE: f64 = 0.02;
/// The longest piece, as a share of the time so far and the room ahead.
const LONGEST: f64 = 1e-12;
/// A dash that needs more pieces, or takes a state further, does not end.
const MAX_PIECES: usize = 50_000;
pub const HUGE: f64 = 1e30;

impl Simulator<'_> {
    /// Fills `series` with one piece and returns its length, unless the state is running away.
    #[cold]
    pub(super) fn dash(&mut self, room: f64) -> Option<f64> {
        // One piece lets a guard on the pole be read.
        if self.is_at_pole() && self.dashes > 0 {
            return None;
        }
        let integrals = self.dynamics.system.rates.len();
        let is_finite = (0..integrals).all(|channel| self.series.slope(channel).is_finite());
        if !is_finite || self.dashes > MAX_PIECES || self.state().iter().any(|x| x.abs() > HUGE) {
            return None;
        }
        let longest = (LONGEST * (self.time + room)).min(room);
        let mut length = if self.dashes > 0 { longest.min(1.5 * self.length) } else { longest };
        // A move within the state's own error may cross anything, such as the pole of a rate.
        let is_slight = |sim: &Self, length: f64| {
            (0..sim.slots).all(|slot| sim.series.slope(slot).abs() * length <= 0.1 * sim.blur(slot))
        };
        let is_straight = loop {
            match self.keeps_rates(length) && self.keeps_rates(0.5 * length) {
                false if !is_slight(self, length) => length *= 0.5,
                is_straight => break is_straight,
            }
        };
        for channel in 0..self.dynamics.system.channels() {
            let (middle, slope) =
                (self.values[2 * channel + 1], &mut self.series.row_mut(channel)[1]);
            *slope = Some(if is_straight { middle } else { *slope })
                .filter(|it| it.is_finite())
                .unwrap_or(0.0);
        }
        (self.dashes, self.is_settled) = (self.dashes + 1, false);
        Some(length).filter(|&length| length > 0.0)
    }

    /// Whether a divisor is zero for all that can be told. Leaves the values and rates in `series`.
    pub(super) fn is_at_pole(&mut self) -> bool {
        self.expansion = Expansion::Stale;
        self.glance();
        self.dynamics.system.hazards.iter().any(|&(channel, hazard)| {
            let [start, slope] = self.series.start_and_slope(channel);
            hazard == Hazard::Pole
                && start.abs() <= self.blur(channel) + slope.abs() * self.coincidence()
        })
    }

    /// Whether the rates that matter are much the same this far along the tangent.
    fn keeps_rates(&mut self, offset: f64) -> bool {
        self.evaluate_at(offset);
        (0..self.slots).all(|slot| {
            let (before, after) = (self.series.slope(slot), self.values[2 * slot + 1]);
            let negligible = 0.01 * (self.blur(slot) + self.scale_floor());
            (after - before).abs() * offset <= RATE_CHANGE * before.abs() * offset + negligible
        })
    }
}
