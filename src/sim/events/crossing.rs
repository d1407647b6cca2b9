//! The first event within a step.

use super::roots::{self, Zero};
use super::signs::Sign;
use crate::ir::{Atom, Role};
use crate::sim::poly::{self, Curve, Poly};
use crate::sim::simulator::{Hit, Simulator};
use crate::sim::step::series::ROUNDING;

impl Simulator<'_> {
    /// Whether no event function can reach zero within the measured length.
    #[inline(always)]
    pub(in crate::sim) fn is_clear_of_events(&self) -> bool {
        // Guards come last, and are the likeliest to be near.
        for &index in self.watched.iter().rev() {
            if !self.is_out_of_reach(
                &self.events.atoms[index],
                self.signs[index],
                self.series.measured,
            ) {
                return false;
            }
        }
        self.peaks_of.is_none()
    }

    #[inline(always)]
    fn is_out_of_reach(&self, atom: &Atom, sign: Sign, length: f64) -> bool {
        let side = f64::from(sign.after);
        let is_far = |(channel, weight): (usize, f64)| {
            side * (weight * self.series.start(channel) + atom.form.constant)
                > weight.abs() * self.series.reach(channel)
        };
        sign.is_ignored
            || matches!(atom.only_term, Some(term) if is_far(term))
            || self.stays_on_its_side(atom, side, length)
    }

    #[inline(never)]
    fn stays_on_its_side(&self, atom: &Atom, side: f64, length: f64) -> bool {
        let measured = self.series.measured;
        self.series.outline(atom).stays_on(side, length, measured, length / measured)
    }

    /// The time to the first zero of any event function, and which it is.
    #[inline]
    pub(in crate::sim) fn first_event(&mut self, mut length: f64) -> (f64, Option<Hit>) {
        let mut hit = None;
        for place in (0..self.watched.len()).rev() {
            let index = self.watched[place];
            if self.is_out_of_reach(&self.events.atoms[index], self.signs[index], length) {
                continue;
            }
            match self.first_zero_of(index, length) {
                Some(Zero::Crossing(at)) => (length, hit) = (at, Some(Hit::Atom(index))),
                Some(Zero::Graze(at)) => (length, hit) = (at, None),
                _ => {}
            }
        }
        match self.peaks_of.and_then(|slot| self.first_peak(slot, length)) {
            Some(at) => (at, Some(Hit::Peak)),
            None => (length, hit),
        }
    }

    /// A graze stands for any point at which the signs must be read afresh.
    fn first_zero_of(&mut self, index: usize, length: f64) -> Option<Zero> {
        let atom = &self.events.atoms[index];
        let (form, side) = (&atom.form, f64::from(self.signs[index].after));
        let outline = self.series.outline(atom);
        let start = outline.start + self.slack(index);
        if side * start > outline.reach
            || !(start + outline.reach).is_finite()
            || self.slides_on(index)
        {
            return None;
        }
        let mut sum = None;
        let motion = self.series.curve(atom, &mut sum);
        let blur = form.spread(|channel| self.blur(channel));
        let is_fine_threshold = form.constant != 0.0 && form.constant.abs() < 1e3 * blur;
        let is_faint = start.abs() <= blur && motion.reach(length) <= blur;
        let is_timer =
            || form.as_threshold(self.slots).is_some() && side != 0.0 && self.is_exact(form);
        if is_faint && !is_fine_threshold && !is_timer() && atom.role != Role::Limit {
            // Too small a motion to trust; the signs are read afresh after the step.
            self.is_settled &= side == 0.0 || side * (start + motion.change(length)) > -blur;
            return None;
        }
        let as_graze = |(Zero::Crossing(at) | Zero::Graze(at))| Zero::Graze(at);
        if side == 0.0 {
            // It is zero with no direction yet: stop once it has picked a side.
            self.is_settled = false;
            let heading = (motion.start + motion.change(length)).signum();
            let motion = Curve { start: 2.0 * blur + 1e-250, ..motion.times(-heading) };
            return roots::first_zero(motion, length).map(as_graze);
        }
        // At a tangent, rounding can leave a slope that points back into the surface.
        let head_start = match self.leaving.iter().any(|it| it.atom == index) {
            true => blur + 1e-250 + 1e-6 * length * (-side * outline.slope).max(0.0),
            false => 0.0,
        };
        let distance = (side * start).max(head_start);
        let from = |start: f64| roots::first_zero(Curve { start, ..motion.times(side) }, length);
        // A signal that falls by many orders of magnitude takes its error along, so stop short
        // and expand again.
        let reads_signal = form.terms.last().is_some_and(|term| term.0 >= self.slots);
        if reads_signal && form.constant != 0.0 && distance > 1e3 * form.constant.abs() {
            return from(distance * (1.0 - 1e-3)).map(as_graze);
        }
        // A guard must hold where it fires. Aiming just past its zero usually saves creeping there.
        let aims_past =
            atom.role == Role::Guard && distance > 0.0 && form.as_threshold(self.slots).is_none();
        from(distance + if aims_past { 0.5 * ROUNDING * outline.size } else { 0.0 })
    }

    #[inline(never)]
    fn first_peak(&self, slot: usize, length: f64) -> Option<f64> {
        let row = self.series.row(slot);
        let slope = Poly::derivative_of(row);
        let moves = poly::reach(row, self.series.measured) > 1e3 * self.blur(slot);
        let is_rising = self.hit != Some(Hit::Peak) && moves && slope[0] > 0.0;
        match is_rising.then(|| roots::first_zero(Curve::of(&slope), length))?? {
            Zero::Crossing(at) if at < length => Some(at),
            _ => None,
        }
    }
}
