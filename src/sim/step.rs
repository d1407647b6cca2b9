//! One step: as long as accuracy allows, and no further than the first event.

use super::fault::Fault;
use super::poly::{self, Poly, Zero};
use super::series::ROUNDING;
use super::simulator::{Hit, Simulator};
use crate::ir::{Hazard, Role};

/// This many steps in a row that are too short to advance the time mean a blow-up.
const MAX_TINY_STEPS: usize = 400;

/// An error this small is none, and chasing it would run into underflow.
const NEGLIGIBLE: f64 = 1e-200;

/// `log2` to within 0.09, and exact enough for a step size once divided by the order.
#[inline]
fn rough_log2(x: f64) -> f64 {
    (x.to_bits() >> 20) as i64 as f64 * 2f64.powi(-32) - 1023.0
}

/// At most `2^x`, and within 6% of it.
#[inline]
fn rough_exp2(x: f64) -> f64 {
    0.94 * f64::from_bits(
        (((x.clamp(-1000.0, 1000.0) + 1023.0) * 2f64.powi(32)) as i64 as u64) << 20,
    )
}

impl Simulator<'_> {
    pub(super) fn step(&mut self, until: f64) -> Result<(), Fault> {
        let stop = self.next_tick.map_or(until, |tick| tick.min(until));
        let to_stop = stop - self.time - self.time_error;
        let to_wraps =
            self.clocks.iter().map(|&(slot, period, rate)| (period - self.inputs[slot]) / rate);
        let mut room = to_wraps.fold(to_stop, f64::min).max(0.0);
        // An exact polynomial would take any step at all; growing gradually keeps it finite.
        if room > 1e9 * (self.time + 1.0) {
            room = 8.0 * self.time + 1.0;
        }

        let allowed = self.choose_step(room)?;
        self.measure_moves(allowed);
        let previous_hit = self.hit;
        let (length, hit) = self.first_event(allowed);
        if length < allowed {
            self.measure_moves(length);
        }
        let is_instant = self.is_instant(length, hit);
        self.flow(length);
        self.counts.steps += 1;
        self.length = length;
        self.leaving = None;
        self.hit_again = hit == previous_hit && self.moved_little(hit);
        self.hit = hit;
        if length == to_stop {
            (self.time, self.time_error) = (stop, 0.0);
        }
        if length < allowed || length == room || hit.is_some() {
            self.is_settled = false;
        }
        if let Some(Hit::Atom(atom)) = hit
            && let atom = &self.events.atoms[atom]
            && let Some((slot, level)) = atom.form.as_threshold(self.slots)
            && atom.role != Role::Limit
        {
            self.inputs[slot] = level;
        }

        if !is_instant {
            (self.stalls, self.tiny_steps) = (0, 0);
            self.stalled_switches.clear();
        } else if length < allowed {
            self.stall_at_event()?;
        } else {
            self.tiny_steps += 1;
        }
        let total: f64 = self.state().iter().chain(&self.meters).map(|value| value * 0.0).sum();
        if self.tiny_steps > MAX_TINY_STEPS || total.is_nan() {
            return Err(self.runaway());
        }
        Ok(())
    }

    /// Whether a piece is too short to tell from no time at all.
    #[inline]
    fn is_instant(&self, length: f64, hit: Option<Hit>) -> bool {
        length <= 8.0 * ROUNDING * self.time + 1e-250
            || matches!(hit, Some(Hit::Atom(atom)) if {
                let form = &self.events.atoms[atom].form;
                form.spread(|c| self.moves[c].1) <= 16.0 * ROUNDING * self.series.magnitude(form)
            })
    }

    /// Whether the atom that ended the piece barely changed during it.
    fn moved_little(&self, hit: Option<Hit>) -> bool {
        let Some(Hit::Atom(atom)) = hit else { return false };
        let form = &self.events.atoms[atom].form;
        form.spread(|c| self.moves[c].1) <= 1e3 * form.spread(|c| self.blur(c))
            || self.length < 1e-6 * self.dwell()
    }

    /// Names the slot or meter that moves fastest for its size.
    pub(super) fn runaway(&self) -> Fault {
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

    /// The scale against which a slot's error is judged: its size, but no more than it has moved,
    /// so that an offset changes nothing, and no less than rounding or a zero crossing warrants.
    #[inline]
    pub(super) fn error_scale(&self, slot: usize) -> f64 {
        let (size, span) = (self.inputs[slot].abs(), self.spans[slot]);
        let (small, large) = if size < span { (size, span) } else { (span, size) };
        if small > 1e-4 * large { small } else { 1e-4 * large }
    }

    /// The longest Taylor step within `room`, or `None` where the series cannot be used.
    #[inline]
    pub(super) fn explicit_length(&mut self, room: f64) -> Result<Option<f64>, Fault> {
        self.expand();
        let step = self.dynamics.step();
        let order = self.plant.order;
        let budget = rough_log2(self.plant.setup.tolerance);
        let top_terms = |channel: usize| {
            let row = self.series.row(channel);
            [row[order - 1].abs(), row.get(order).map_or(0.0, |c| c.abs())]
        };
        let (mut worst, mut sum, mut has_gap) = ([0.0f64; 2], 0.0, false);
        let mut log_length = f64::MAX;
        for &slot in &step.truncated_slots {
            let (top, scale) = (top_terms(slot), self.error_scale(slot));
            sum += top[0] + top[1];
            has_gap |= top == [0.0; 2];
            if scale > 0.0 {
                let weight = 1.0 / (scale + self.stiffness.scale_floor);
                worst = [worst[0].max(top[0] * weight), worst[1].max(top[1] * weight)];
            } else {
                log_length = log_length.min(relative_log_length(self.series.row(slot), budget));
            }
        }
        for (worst, power) in worst.into_iter().zip([order - 1, order]) {
            if worst > 0.0 {
                log_length = log_length.min((budget - rough_log2(worst)) / power as f64);
            }
        }
        for &channel in &step.truncated_others {
            let top = top_terms(channel);
            if top[0].is_finite() && top[1].is_finite() && !self.series.start(channel).is_nan() {
                has_gap |= top == [0.0; 2];
                log_length = log_length.min(relative_log_length(self.series.row(channel), budget));
            } else if channel < self.dynamics.system.rates.len() {
                sum = f64::NAN;
            } else if let Some(fault) = self.undefined_at(self.state()) {
                return Err(fault);
            }
        }
        if !sum.is_finite() {
            return self.undefined_at(self.state()).map_or(Ok(None), Err);
        }
        let mut length = rough_exp2(log_length).min(room);
        if !self.dynamics.system.hazards.is_empty() {
            self.check_roots()?;
            if self.is_at_singularity() {
                return Ok(None);
            }
            length = self.hazard_limit(length);
        }
        if (has_gap || self.dynamics.system.has_high_power) && length > self.trusted_length {
            length = self.confirmed_length(length);
        }
        Ok(Some(length))
    }

    /// Reports a root of a negative number, which the kernels clamp.
    pub(super) fn check_roots(&mut self) -> Result<(), Fault> {
        for &(channel, hazard) in &self.dynamics.system.hazards {
            let is_negative = |sim: &Self| sim.series.start(channel) < -1e3 * sim.blur(channel);
            if hazard == Hazard::Root
                && is_negative(self)
                && let Some(fault) = self.undefined_at(self.state())
            {
                self.measure_noise(channel);
                if is_negative(self) {
                    return Err(fault);
                }
            }
        }
        Ok(())
    }

    fn is_at_singularity(&self) -> bool {
        self.dynamics.system.hazards.iter().any(|&(channel, hazard)| {
            let row = self.series.row(channel);
            hazard != Hazard::Plateau
                && row[0].abs() <= self.blur(channel)
                && row[1..].iter().any(|&c| c != 0.0)
        })
    }

    /// Shortens a step until no function's argument crosses a region that its series cannot see.
    pub(super) fn hazard_limit(&self, mut length: f64) -> f64 {
        for &(channel, hazard) in &self.dynamics.system.hazards {
            let row = self.series.row(channel);
            let allowed = match hazard {
                Hazard::Plateau => (0.25 * row[0].abs()).max(2.0),
                _ if row[0].abs() <= self.blur(channel) => continue,
                _ => 0.8 * row[0].abs(),
            };
            while let reach = poly::reach(row, length)
                && reach > allowed
                && row.iter().all(|c| c.is_finite())
            {
                length *= (0.9 * allowed / reach).max(0.25);
            }
        }
        length
    }

    /// Halves a step until its end agrees with the equations. A series that starts with a run of
    /// zeros, such as that of `x^20` at 0, gives no other sign of its error.
    fn confirmed_length(&mut self, mut length: f64) -> f64 {
        let (system, step) = (&self.dynamics.system, self.dynamics.step());
        let tolerance = 1e3 * self.plant.setup.tolerance;
        for _ in 0..400 {
            self.evaluate_at(length);
            let agrees = |&channel: &usize| {
                let row = self.series.row(channel);
                let (value, slope) = poly::value_and_slope(row, length);
                let defect = match channel < system.rates.len() {
                    true => (self.values[2 * channel + 1] - slope) * length,
                    false => self.values[2 * channel] - value,
                };
                defect.abs() <= tolerance * (poly::reach(row, length) + row[0].abs()) + NEGLIGIBLE
                    || value.is_nan()
            };
            if step.truncated_slots.iter().chain(&step.truncated_others).all(agrees) {
                break;
            }
            length *= 0.5;
        }
        self.trusted_length = if system.has_high_power { 0.0 } else { length };
        length
    }

    #[inline]
    pub(super) fn measure_moves(&mut self, length: f64) {
        for channel in 0..self.series.degrees.len() {
            self.moves[channel] = poly::change_and_reach(self.series.row(channel), length);
        }
    }

    /// Applies the measured moves.
    #[inline]
    pub(super) fn flow(&mut self, length: f64) {
        let (slot_moves, rest) = self.moves.split_at(self.slots);
        let mut largest_span = 0.0;
        for (slot, &(change, _)) in slot_moves.iter().enumerate() {
            self.inputs[slot] += change;
            let distance = (self.inputs[slot] - self.origin[slot]).abs();
            if distance > self.spans[slot] {
                self.spans[slot] = distance;
            }
            if slot + 1 < self.slots && self.spans[slot] > largest_span {
                largest_span = self.spans[slot];
            }
        }
        // Without a floor, a state far down a chain would set the step while it is still 1e-200.
        self.stiffness.scale_floor = 1e-20 * largest_span;
        self.meters.iter_mut().zip(rest).for_each(|(meter, moved)| *meter += moved.0);
        // Kahan's sum: a million short stays must not blur the time.
        let step = length + self.time_error;
        let time = self.time + step;
        (self.time, self.time_error) = (time, step - (time - self.time));
        self.is_expanded = false;
    }

    /// The time to the first zero of any event function, and which it is.
    #[inline]
    fn first_event(&mut self, mut length: f64) -> (f64, Option<Hit>) {
        let mut hit = None;
        for (index, atom) in self.events.atoms.iter().enumerate() {
            let (form, side) = (&atom.form, f64::from(self.signs[index].after));
            if let Some((channel, weight)) = atom.only_term {
                let distance = side * (weight * self.series.start(channel) + form.constant);
                let is_out_of_reach = match self.series.degrees[channel] {
                    0 => true,
                    1 => {
                        distance > 0.0
                            && distance > -side * weight * self.series.slope(channel) * length
                    }
                    _ => distance > weight.abs() * self.moves[channel].1,
                };
                if is_out_of_reach {
                    continue;
                }
            }
            if !self.watches(atom.role) {
                continue;
            }
            let slack = self.slack(index);
            let start = form.value(|channel| self.series.start(channel)) + slack;
            let reach = form.spread(|channel| self.moves[channel].1);
            if side * start > reach
                || reach == 0.0
                || !(start + reach).is_finite()
                || self.slides_on(index)
            {
                continue;
            }
            let mut motion = self.series.combine(form);
            let blur = form.spread(|channel| self.blur(channel));
            let is_fine_threshold = form.constant != 0.0 && form.constant.abs() < 1e3 * blur;
            let is_faint = start.abs() <= blur && poly::reach(&motion, length) <= blur;
            if is_faint && !is_fine_threshold && atom.role != Role::Limit {
                // Too small a motion to trust; the signs are read afresh after the step.
                self.is_settled &= side == 0.0
                    || side * (start + poly::value(&motion[..], length) - motion[0]) > -blur;
                continue;
            }
            if side == 0.0 {
                // It is zero with no direction yet: stop once it has picked a side.
                self.is_settled = false;
                motion.scale(-poly::value(&motion, length).signum());
                motion.terms[0] = 2.0 * blur + 1e-250;
                if let Some(Zero::Crossing(at) | Zero::Graze(at)) =
                    poly::first_zero(&motion, length)
                {
                    (length, hit) = (at, None);
                }
                continue;
            }
            motion.scale(side);
            let is_leaving = self.leaving.is_some_and(|leaving| leaving.0 == index);
            motion.terms[0] = (side * start).max(if is_leaving { blur + 1e-250 } else { 0.0 });
            // A signal that falls by many orders of magnitude takes its error along, so stop short
            // and expand again.
            let reads_signal = form.terms.last().is_some_and(|term| term.0 >= self.slots);
            let stops_short =
                reads_signal && form.constant != 0.0 && side * start > 1e3 * form.constant.abs();
            if stops_short {
                motion.terms[0] *= 1.0 - 1e-3;
            }
            match poly::first_zero(&motion, length) {
                Some(Zero::Crossing(at)) if stops_short => (length, hit) = (at, None),
                Some(Zero::Crossing(at)) if at < length || hit.is_none() => {
                    (length, hit) = (at, Some(Hit::Atom(index)));
                }
                Some(Zero::Graze(at)) => (length, hit) = (at, None),
                _ => {}
            }
        }
        if let Some(slot) = self.peaks_of
            && self.hit != Some(Hit::Peak)
            && self.moves[slot].1 > 1e3 * self.blur(slot)
            && let slope = Poly::derivative_of(self.series.row(slot))
            && slope[0] > 0.0
            && let Some(Zero::Crossing(at)) = poly::first_zero(&slope, length)
            && at < length
        {
            return (at, Some(Hit::Peak));
        }
        (length, hit)
    }
}

/// `log2` of the longest step over which the last two terms are small beside the channel's own
/// change. Its value is left out, so that a faint sign of a sharp feature ahead still counts.
#[inline]
fn relative_log_length(row: &[f64], budget: f64) -> f64 {
    let last = row.len() - 1;
    let Some(lead) = (1..last - 1).find(|&k| row[k] != 0.0) else { return f64::MAX };
    let longest = |top: usize| {
        if row[top] == 0.0 {
            return f64::MAX;
        }
        let excess = budget - rough_log2(row[top].abs());
        (lead..(lead + 3).min(last - 1))
            .map(|k| (excess + rough_log2(row[k].abs())) / (top - k) as f64)
            .fold((NEGLIGIBLE.log2() - rough_log2(row[top].abs())) / top as f64, f64::max)
    };
    longest(last).min(longest(last - 1))
}
