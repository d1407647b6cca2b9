//! The signs of the event functions at an instant, the tests that follow, and what to watch next.

use crate::ir::{Atom, Gate, Relation, Role, Test};
use crate::sim::simulator::{Hit, Simulator};
use crate::sim::step::expansion::Expansion;
use crate::sim::step::series::{Outline, ROUNDING};

/// The sign of an event function at this instant, and just after it.
#[derive(Clone, Copy, Debug)]
pub struct Sign {
    pub now: i8,
    pub after: i8,
    /// Whether it is zero up to rounding, on either side.
    pub is_near: bool,
    /// Whether its next zero is no event.
    pub is_ignored: bool,
}

impl Sign {
    /// Of a function that is not a number: every comparison fails.
    pub const UNDEFINED: Sign = Sign::new(-2, -1, false);
    pub const IGNORED: Sign = Sign { is_ignored: true, ..Sign::new(1, 1, false) };

    const fn new(now: i8, after: i8, is_near: bool) -> Sign {
        Sign { now, after, is_near, is_ignored: false }
    }
}

/// The two bits of a test's truth.
pub const NOW: u8 = 1;
pub const AFTER: u8 = 2;
/// Marks a test whose change could make a switch fire.
const NEEDED: u8 = 4;

pub fn sign_of(value: f64) -> i8 {
    i8::from(value > 0.0) - i8::from(value < 0.0)
}

impl Simulator<'_> {
    /// Whether the zeros of atoms in this role are events.
    #[inline]
    pub(in crate::sim) fn watches(&self, role: Role) -> bool {
        !(role == Role::Idle
            || (role == Role::Guard && !self.fires)
            || (role == Role::Limit && !self.enforces))
    }

    /// What a requirement may be missed by.
    #[inline]
    pub(in crate::sim) fn slack(&self, atom: usize) -> f64 {
        let atom = &self.events.atoms[atom];
        if atom.role != Role::Limit {
            return 0.0;
        }
        let first_signal = self.dynamics.system.rates.len();
        atom.form.spread(|channel| match channel.checked_sub(first_signal) {
            Some(signal) => self.signal_noise[signal],
            None => self.blur(channel),
        })
    }

    /// Whether this holds for each atom that is watched.
    #[inline]
    pub(in crate::sim) fn all_signs(&self, holds: impl Fn(Sign) -> bool) -> bool {
        self.watched.iter().all(|&atom| holds(self.signs[atom]))
    }

    /// Stops watching all atoms but the first `kept`.
    #[inline]
    pub(in crate::sim) fn unwatch(&mut self, kept: usize) {
        self.watched[kept..].iter().for_each(|&atom| self.signs[atom] = Sign::IGNORED);
        self.watched.truncate(kept);
    }

    /// Reads the standing atoms.
    pub(in crate::sim) fn read_signs(&mut self) {
        if self.may_end_here() {
            self.glance();
        } else {
            self.expand();
        }
        self.unwatch(0);
        let coincidence = self.coincidence();
        self.is_ordinary =
            self.sliding.is_empty() && self.leaving.is_empty() && self.held.is_empty();
        for (index, atom) in self.events.standing_atoms().iter().enumerate() {
            if !self.watches(atom.role) || Gate::is_shut(atom.gate, &self.inputs) {
                continue;
            }
            let Some(sign) = self.sign(index, atom, coincidence) else {
                self.expand();
                return self.read_signs();
            };
            self.signs[index] = sign;
            self.watched.push(index);
        }
    }

    /// `None` if it takes more than a glance to tell.
    #[inline(always)]
    pub(super) fn sign(&self, index: usize, atom: &Atom, coincidence: f64) -> Option<Sign> {
        if self.is_ordinary && self.hit != Some(Hit::Atom(index)) {
            if let Some((channel, weight)) = atom.only_term {
                let [start, slope] = self.series.start_and_slope(channel);
                let value = weight * start + atom.form.constant;
                let window =
                    weight.abs() * (4.0 * ROUNDING * start.abs() + 2.0 * slope.abs() * coincidence);
                if value > window || (value < -window && atom.role != Role::Limit) {
                    let side = if value > 0.0 { 1 } else { -1 };
                    return Some(Sign::new(side, side, false));
                }
            } else if atom.role == Role::Guard {
                let Outline { start, slope, size, .. } = self.series.outline(atom);
                if start.abs() > ROUNDING * size + slope.abs() * coincidence {
                    return Some(Sign::new(sign_of(start), sign_of(start), false));
                }
            }
        }
        self.careful_sign(index, coincidence)
    }

    #[inline(never)]
    fn careful_sign(&self, index: usize, coincidence: f64) -> Option<Sign> {
        let atom = &self.events.atoms[index];
        let Outline { start, slope, size, speed, .. } = self.series.outline(atom);
        let value = start + self.slack(index);
        let was_hit = match (self.hit, atom.role) {
            (Some(Hit::Atom(hit)), Role::Floor(_)) => {
                hit.wrapping_sub(index) < 2 && value.abs() < 0.5
            }
            (Some(Hit::Atom(hit)), Role::Ceiling) => {
                index.wrapping_sub(hit) < 2 && value.abs() < 0.5
            }
            (hit, _) => hit == Some(Hit::Atom(index)),
        };
        // A time that meets its threshold at a tick has met it, whatever rounding says. Any instant that
        // coincides with the tick counts as the tick, so the threshold gets as wide a window.
        let is_read_at_ticks = atom.role == Role::Guard
            && self.plant.setup.sample_time.is_some()
            && self.is_exact(&atom.form);
        let is_timed = self.is_timed && !is_read_at_ticks && self.is_exact(&atom.form);
        let window = ROUNDING * size
            + slope.abs() * if is_timed { self.time_rounding() } else { coincidence };
        let is_close = value == 0.0
            || (value.abs() <= window && window.is_finite())
                && (value.abs() <= ROUNDING * size || !self.is_truly_apart(atom, value, window));
        // States that have come to zero together are left with the rounding of their way there.
        let is_residue = !self.sliding.is_empty()
            && matches!(atom.role, Role::Sign(_))
            && value.abs()
                <= ROUNDING * atom.form.spread(|c| if c < self.slots { self.span(c) } else { 0.0 });
        let is_near = is_close || was_hit || is_residue;
        let is_zero = if matches!(atom.role, Role::Guard | Role::Limit) {
            value == 0.0
                || (is_close && is_read_at_ticks)
                || (value * slope < 0.0 && (is_close || (was_hit && self.hit_again)))
        } else {
            is_near
        };
        Some(match self.leaving.iter().find(|it| it.atom == index) {
            _ if value.is_nan() => Sign::UNDEFINED,
            _ if self.slides_on(index) => Sign::new(0, 0, true),
            Some(departure) => Sign::new(0, departure.side, true),
            _ if !is_zero => Sign::new(sign_of(value), sign_of(value), is_near),
            _ if slope.abs() > ROUNDING * speed => Sign::new(0, sign_of(slope), is_near),
            _ => match self.series.curve(atom, &mut None).lead() {
                Some(lead) => Sign::new(0, sign_of(lead), is_near),
                None if self.expansion == Expansion::Glanced => return None,
                None => Sign::new(0, 0, is_near),
            },
        })
    }

    /// Whether a threshold that is only a blink away is yet a separate event, as the far edge of a
    /// brief pulse is.
    #[cold]
    fn is_truly_apart(&self, atom: &Atom, value: f64, window: f64) -> bool {
        let Some((slot, level)) = atom.form.as_threshold(self.slots) else { return false };
        let in_units = |distance: f64| (distance / atom.form.terms[0].1).abs();
        let is_neighbour = |(other, at): (usize, f64)| {
            let gap = (at - level).abs();
            other == slot && gap > 4.0 * ROUNDING * level.abs() && gap < 4.0 * in_units(window)
        };
        let mut thresholds =
            self.events.atoms.iter().filter_map(|it| it.form.as_threshold(self.slots));
        self.is_pinned(slot)
            || in_units(value) > 1e-3 * self.span(slot)
            || thresholds.any(is_neighbour)
    }

    pub(in crate::sim) fn judge_tests(&mut self) {
        let (signs, truths) = (&self.signs[..], &mut self.truths[..self.events.tests.len()]);
        let bits = |now: bool, after: bool| (u8::from(now) * NOW) | (u8::from(after) * AFTER);
        for (index, &test) in self.events.tests.iter().enumerate() {
            truths[index] = match test {
                Test::Atom(atom, relation @ (Relation::Positive | Relation::NonNegative)) => {
                    let least = i8::from(relation == Relation::Positive);
                    bits(signs[atom].now >= least, signs[atom].after >= least)
                }
                Test::Atom(atom, relation) => {
                    let is_zero = relation == Relation::Zero;
                    bits(signs[atom].is_near == is_zero, (signs[atom].after == 0) == is_zero)
                }
                Test::And(a, b) => truths[a] & truths[b],
                Test::Or(a, b) => truths[a] | truths[b],
                Test::Const(truth) => bits(truth, truth),
            };
        }
    }

    /// A conjunction that is false stays so while one of its false parts does, so it is no event
    /// when another turns true. One that turns false still is, since the two might tie.
    pub(in crate::sim) fn ignore_idle_conjuncts(&mut self) {
        let (events, truths) = (self.events, &mut self.truths[..]);
        events.triggers.iter().for_each(|trigger| truths[trigger.test] |= NEEDED);
        for (index, &test) in events.tests.iter().enumerate().rev() {
            let is_needed = truths[index] & NEEDED != 0;
            match test {
                Test::Atom(atom, _)
                    if truths[index] & (NEEDED | AFTER) == 0
                        && events.atoms[atom].role == Role::Guard =>
                {
                    // A timer's end is an event in any case: a state is not at rest before it.
                    let terms = &events.atoms[atom].form.terms;
                    self.signs[atom].is_ignored |=
                        terms.iter().all(|term| !self.plant.model.is_timer(term.0));
                }
                _ if !is_needed => {}
                Test::And(a, _) if truths[a] & AFTER == 0 => truths[a] |= NEEDED,
                Test::And(_, b) if truths[b] & AFTER == 0 => truths[b] |= NEEDED,
                Test::And(a, b) | Test::Or(a, b) => {
                    truths[a] |= NEEDED;
                    truths[b] |= NEEDED;
                }
                Test::Atom(..) | Test::Const(_) => {}
            }
        }
    }
}
