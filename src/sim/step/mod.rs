//! One step of a run: as long as accuracy allows, and no further than the first event.
//!
//! A step is a Taylor series, with the order and the length of Jorba and Zou, *A software package
//! for the numerical integration of ODEs by means of high-order Taylor methods* (2005). Where a
//! mode is stiff or has no series, Radau IIA collocation takes over (Hairer and Wanner, *Solving
//! Ordinary Differential Equations II*). Where rates are too large for both, `dash` takes straight
//! pieces. Each way the result is one polynomial per channel.
//!
//! It asks `events` where a step must end, and must not know what an event means, what the cost is,
//! or which back end runs its kernels.

mod dash;
pub(super) mod expansion;
pub(super) mod implicit;
pub(super) mod lanes;
mod length;
pub mod poly;
pub(super) mod radau;
pub(super) mod series;

use crate::ir::Role;
use crate::ir::layout::{self, input};
use crate::sim::fault::Fault;
use crate::sim::simulator::{Hit, Simulator};
use expansion::Expansion;
use series::ROUNDING;

/// This many steps in a row that are too short to advance the time mean a blow-up.
const MAX_TINY_STEPS: usize = 400;
/// The floor of all error scales, as a share of the largest span. Without it, a state far down a chain would
/// set the step while it is still 1e-200.
const SCALE_FLOOR: f64 = 1e-20;

/// An exact polynomial would take any step at all; growing gradually keeps it finite.
#[inline(always)]
fn finite_room(room: f64, time: f64) -> f64 {
    let room = if room > 0.0 { room } else { 0.0 };
    if room > 1e9 * (time + 1.0) { 8.0 * time + 1.0 } else { room }
}

/// The longest piece that rounding cannot tell from no time at all.
#[inline(always)]
fn blink(time: f64) -> f64 {
    8.0 * ROUNDING * time + 1e-250
}

impl Simulator<'_> {
    /// The next time at which the run must stop.
    #[inline]
    fn stop(&self) -> f64 {
        let stop = if self.draws.next < self.until { self.draws.next } else { self.until };
        self.next_tick.filter(|&tick| tick < stop).unwrap_or(stop)
    }

    #[inline]
    fn time_to_stop(&self) -> f64 {
        self.stop() - self.time - self.time_error
    }

    /// The time to the next stop or wrap of a clock.
    #[inline]
    pub(in crate::sim) fn room(&self) -> f64 {
        let mut room = self.time_to_stop();
        for &(slot, period, rate) in &self.clocks {
            let to_wrap = (period - self.inputs[slot]) / rate;
            room = if to_wrap < room { to_wrap } else { room };
        }
        finite_room(room, self.time)
    }

    #[inline(always)]
    pub(in crate::sim) fn step(&mut self) -> Result<(), Fault> {
        if self.counts.steps.is_multiple_of(256) {
            crate::parallel::unwind_if_cancelled();
        }
        if !self.stiffness.is_implicit() {
            self.expand();
            if self.is_plain_step() {
                self.length = self.series.measured;
                (self.hit, self.hit_again) = (None, false);
                self.leaving.clear();
                self.counts.steps += 1;
                self.note_progress();
                return if self.flow(self.length) { Ok(()) } else { Err(self.runaway()) };
            }
        }
        self.careful_step()
    }

    /// Whether the kernel's step stands as it is: accuracy alone ends it, and nothing is near.
    #[inline(always)]
    fn is_plain_step(&mut self) -> bool {
        let (length, header) = (self.series.measured, &self.series.data[..layout::CHANGES]);
        header[layout::REGULARITY] > 0.0
            && length == header[layout::LONGEST]
            && length < self.time_to_stop()
            && !self.is_instant(length, None)
            && !self.dynamics.system.has_high_power
            && (self.dynamics.system.hazards.is_empty() || self.is_clear_of_hazards(length))
            && self.is_clear_of_events()
            && self.stiffness.allows_plain_step(self.mode)
    }

    #[inline]
    fn note_progress(&mut self) {
        (self.stalls, self.tiny_steps, self.dashes) = (0, 0, 0);
        self.stalled_switches.clear();
    }

    #[inline(never)]
    fn careful_step(&mut self) -> Result<(), Fault> {
        let (stop, to_stop, room) = (self.stop(), self.time_to_stop(), self.room());
        let dashes = self.dashes;
        let allowed = self.choose_step(room)?;
        self.series.measure(allowed);
        let previous_hit = self.hit;
        let (length, hit) = self.first_event(allowed);
        self.series.measure(length);
        let is_instant = self.is_instant(length, hit);
        let is_finite = self.flow(length);
        self.counts.steps += 1;
        self.length = length;
        self.leaving.clear();
        self.hit_again = hit == previous_hit && self.moved_little(hit);
        self.hit = hit;
        self.is_timed = match hit {
            Some(Hit::Atom(atom)) => self.is_exact(&self.events.atoms[atom].form),
            _ => length < allowed,
        };
        if length == to_stop {
            (self.time, self.time_error) = (stop, 0.0);
        }
        self.is_only_drawing =
            self.is_settled && hit.is_none() && length == to_stop && self.is_quiet_draw();
        if length < allowed || length == room || hit.is_some() {
            self.is_settled = false;
        }
        if let Some(Hit::Atom(atom)) = hit
            && let atom = &self.events.atoms[atom]
            && let Some((slot, level)) = atom.form.as_threshold(self.slots)
            && atom.role != Role::Limit
        {
            self.pin(slot, level);
        }

        if self.dashes > dashes && length == allowed {
            // A dash keeps its own count.
        } else if !is_instant {
            self.note_progress();
        } else if length < allowed {
            self.stall_at_event()?;
        } else {
            self.tiny_steps += 1;
        }
        if self.tiny_steps > MAX_TINY_STEPS || !is_finite {
            return Err(self.runaway());
        }
        Ok(())
    }

    /// Whether a piece is too short to tell from no time at all.
    #[inline]
    fn is_instant(&self, length: f64, hit: Option<Hit>) -> bool {
        length <= blink(self.time) && !self.has_travelled(length, hit)
            || matches!(hit, Some(Hit::Atom(atom)) if {
                let form = &self.events.atoms[atom].form;
                form.spread(|c| self.series.reach(c)) <= 16.0 * ROUNDING * self.series.magnitude(form)
            })
    }

    /// Whether a piece that is brief beside the time so far took the state a real way to its event.
    #[cold]
    fn has_travelled(&self, length: f64, hit: Option<Hit>) -> bool {
        let Some(Hit::Atom(atom)) = hit else { return false };
        let form = &self.events.atoms[atom].form;
        let range =
            |c: usize| if c < self.slots { self.span(c) } else { self.series.start(c).abs() };
        length > 1e-6 * ROUNDING * self.time
            && form.spread(|c| self.series.reach(c)) > 1e-3 * form.spread(range)
    }

    /// Whether the atom that ended the piece barely changed during it.
    fn moved_little(&self, hit: Option<Hit>) -> bool {
        let Some(Hit::Atom(atom)) = hit else { return false };
        let form = &self.events.atoms[atom].form;
        form.spread(|c| self.series.reach(c)) <= 1e3 * form.spread(|c| self.blur(c))
            || self.length < 1e-6 * self.dwell()
    }

    /// Names the slot or meter that moves fastest for its size.
    #[cold]
    pub(in crate::sim) fn runaway(&self) -> Fault {
        let values = self.state().iter().chain(&self.meters);
        let pace = |(channel, value): (usize, &f64)| {
            let pace = self.series.slope(channel).abs() / (value.abs() + f64::MIN_POSITIVE);
            // A meter only follows the state that runs away, so the state gets the blame.
            let weight = if channel < self.slots - 1 { 1.0 } else { 1e-3 };
            (
                channel,
                if value.is_finite() && !pace.is_nan() { weight * pace } else { weight * f64::MAX },
            )
        };
        let fastest = values.enumerate().map(pace).max_by(|a, b| a.1.total_cmp(&b.1));
        let channel = fastest.map_or(0, |entry| entry.0);
        let huge = (0..self.slots).find(|&slot| self.inputs[slot].abs() > 1e100);
        Fault::Diverged(huge.unwrap_or(channel))
    }

    /// Applies the measured changes. Returns whether everything is still finite.
    #[inline(always)]
    pub(in crate::sim) fn flow(&mut self, length: f64) -> bool {
        let slots = self.slots;
        let (state, rest) = self.inputs[..input::lock(slots, 0)].split_at_mut(slots);
        let (changes, gains) = self.series.changes().split_at(slots);
        let (origin, spans) = (&self.origin[..slots], &mut rest[..slots]);
        let greater = |a: f64, b: f64| if a > b { a } else { b };
        // The span of `dwell`, the last slot, never counts towards the largest.
        let (mut largest_span, mut span, mut total) = (0.0, 0.0, 0.0);
        for slot in 0..slots {
            let value = state[slot] + changes[slot];
            largest_span = greater(span, largest_span);
            span = greater((value - origin[slot]).abs(), spans[slot]);
            (state[slot], spans[slot]) = (value, span);
            total += value;
        }
        rest[input::scale_floor(slots) - slots] = SCALE_FLOOR * largest_span;
        for (meter, gain) in self.meters.iter_mut().zip(gains) {
            *meter += gain;
            total += *meter;
        }
        // Kahan's sum: a million short stays must not blur the time.
        let step = length + self.time_error;
        let time = self.time + step;
        (self.time, self.time_error) = (time, step - (time - self.time));
        (self.pinned, self.longest_piece) = (0, greater(length, self.longest_piece));
        (self.expansion, self.is_timed) = (Expansion::Stale, false);
        total.is_finite()
    }
}
