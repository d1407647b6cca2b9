//! The signs of the event functions at an instant, the tests that follow, and what to watch next.

use super::expansion::Expansion;
use super::series::{Outline, ROUNDING};
use super::simulator::{Hit, Simulator};
use crate::ir::{Atom, Relation, Role, Test};

/// The sign of an event function at this instant, and just after it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sign {
    pub now: i8,
    pub after: i8,
    /// Whether it is zero up to rounding, on either side.
    pub is_near: bool,
}

impl Sign {
    /// Of a function that is not a number: every comparison fails.
    pub const UNDEFINED: Sign = Sign { now: -2, after: -1, is_near: false };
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
    /// Whether atoms of this role can end a stay or a run.
    #[inline]
    fn decides(&self, role: Role) -> bool {
        (role == Role::Guard && self.fires) || (role == Role::Limit && self.enforces)
    }

    #[inline]
    pub(super) fn watches(&self, role: Role) -> bool {
        self.decides(role) || !matches!(role, Role::Guard | Role::Limit | Role::Idle)
    }

    /// What a requirement may be missed by.
    #[inline]
    pub(super) fn slack(&self, atom: usize) -> f64 {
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

    pub(super) fn read_signs(&mut self) {
        if self.may_end_here() {
            self.glance();
        } else {
            self.expand();
        }
        let coincidence = self.coincidence();
        let is_ordinary = self.sliding.is_none() && self.leaving.is_none();
        for (index, atom) in self.events.atoms.iter().enumerate() {
            if let Some((channel, weight)) = atom.only_term
                && is_ordinary
                && self.hit != Some(Hit::Atom(index))
            {
                let term = weight * self.series.start(channel);
                let value = term + atom.form.constant;
                let window = 2.0 * ROUNDING * term.abs()
                    + (weight * self.series.slope(channel)).abs() * coincidence;
                if value > 2.0 * window || (value < -2.0 * window && atom.role != Role::Limit) {
                    let side = if value > 0.0 { 1 } else { -1 };
                    self.signs[index] = Sign { now: side, after: side, is_near: false };
                    continue;
                }
            }
            if !self.watches(atom.role) {
                continue;
            }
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
            let window = ROUNDING * size + slope.abs() * coincidence;
            let is_close = value == 0.0 || (value.abs() <= window && window.is_finite());
            let is_near = is_close || was_hit;
            let is_zero = if self.decides(atom.role) {
                value == 0.0 || (value * slope < 0.0 && (is_close || (was_hit && self.hit_again)))
            } else {
                is_near
            };
            self.signs[index] = match self.leaving {
                _ if value.is_nan() => Sign::UNDEFINED,
                _ if self.slides_on(index) => Sign { now: 0, after: 0, is_near: true },
                Some((atom, side)) if atom == index => Sign { now: 0, after: side, is_near: true },
                _ if is_zero => {
                    let lead = match slope.abs() > ROUNDING * speed {
                        true => Some(slope),
                        false => self.series.curve(atom, &mut None).lead().map(|lead| lead.1),
                    };
                    if lead.is_none() && self.expansion == Expansion::Glanced {
                        self.expand();
                        return self.read_signs();
                    }
                    Sign { now: 0, after: lead.map_or(0, sign_of), is_near }
                }
                _ => Sign { now: sign_of(value), after: sign_of(value), is_near },
            };
        }
    }

    pub(super) fn judge_tests(&mut self) {
        self.truths.clear();
        for &test in &self.events.tests {
            let bits = |now: bool, after: bool| (u8::from(now) * NOW) | (u8::from(after) * AFTER);
            self.truths.push(match test {
                Test::Const(truth) => bits(truth, truth),
                Test::And(a, b) => self.truths[a] & self.truths[b],
                Test::Or(a, b) => self.truths[a] | self.truths[b],
                Test::Atom(atom, relation) => {
                    let Sign { now, after, is_near } = self.signs[atom];
                    match relation {
                        Relation::Positive => bits(now > 0, after > 0),
                        Relation::NonNegative => bits(now >= 0, after >= 0),
                        Relation::Zero => bits(is_near, after == 0),
                        Relation::NonZero => bits(!is_near, after != 0),
                    }
                }
            });
        }
    }

    /// Lists the atoms whose zeros matter until the next instant. A conjunction that is false stays
    /// so while one of its false parts does, so its other parts need no watching.
    pub(super) fn choose_watched(&mut self) {
        let (events, mut watched) = (self.events, std::mem::take(&mut self.watched));
        let is_watched = |role: Role| role != Role::Guard && self.watches(role);
        watched.clear();
        watched.extend((0..events.atoms.len()).filter(|&atom| is_watched(events.atoms[atom].role)));
        self.watched = watched;
        if !self.fires {
            return;
        }
        // A timer's end is an event in any case: a state is not at rest before it.
        let is_timer = |atom: &Atom| {
            atom.role == Role::Guard && atom.form.terms.iter().any(|term| term.0 == self.slots - 1)
        };
        events.triggers.iter().for_each(|trigger| self.truths[trigger.test] |= NEEDED);
        for (index, &test) in events.tests.iter().enumerate().rev() {
            let is_needed = self.truths[index] & NEEDED != 0;
            let is_false = |test: usize| self.truths[test] & (NOW | AFTER) == 0;
            match test {
                Test::Atom(atom, _) if is_needed || is_timer(&events.atoms[atom]) => {
                    self.watched.push(atom)
                }
                Test::And(a, _) if is_needed && is_false(a) => self.truths[a] |= NEEDED,
                Test::And(_, b) if is_needed && is_false(b) => self.truths[b] |= NEEDED,
                Test::And(a, b) | Test::Or(a, b) if is_needed => {
                    self.truths[a] |= NEEDED;
                    self.truths[b] |= NEEDED;
                }
                _ => {}
            }
        }
    }
}
