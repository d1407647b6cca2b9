//! What happens at one instant: which branches hold, whether the state slides, which switch fires.

use super::fault::Fault;
use super::poly;
use super::series::ROUNDING;
use super::simulator::{Hit, Simulator};
use crate::ir::{Relation, Role, Test, Trigger};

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
    const UNDEFINED: Sign = Sign { now: -2, after: -1, is_near: false };
}

/// The two bits of a test's truth.
const NOW: u8 = 1;
const AFTER: u8 = 2;

/// A lock that changes this often at one instant is pushed from both sides.
const FLIPS_TO_SLIDE: usize = 3;

fn sign_of(value: f64) -> i8 {
    i8::from(value > 0.0) - i8::from(value < 0.0)
}

impl Simulator<'_> {
    /// Returns the switch that fires now, with the state put on the true side of its condition.
    pub(super) fn resolve_instant(&mut self) -> Result<Option<usize>, Fault> {
        self.settle_locks()?;
        if self.signs.iter().any(|sign| sign.now == Sign::UNDEFINED.now)
            && let Some(fault) = self.undefined_at(self.state())
        {
            return Err(fault);
        }
        self.judge_tests();
        let events = self.events;
        let broken = |truths: &[u8], when| {
            events.requirements.iter().position(|&t| truths[t] & when != when)
        };
        if self.enforces
            && let Some(requirement) = broken(&self.truths, NOW | AFTER)
        {
            // Before blaming the logic, allow for what integration error does to nonlinear terms.
            let atoms = events.atoms_under(events.requirements[requirement]);
            let terms = atoms.into_iter().flat_map(|atom| &events.atoms[atom].form.terms);
            if terms.fold(false, |widened, term| self.measure_noise(term.0) | widened) {
                self.hit = None;
                return self.resolve_instant();
            }
        }
        if self.enforces
            && let Some(requirement) = broken(&self.truths, NOW)
        {
            return Err(Fault::Unsafe(requirement));
        }
        self.next_tick = None;
        for trigger in &events.triggers {
            let truth = self.truths[trigger.test];
            if !self.fires || truth == 0 {
                continue;
            }
            match self.plant.setup.sample_time {
                Some(interval) if !trigger.is_given => {
                    if !self.is_read_now(interval, truth) {
                        continue;
                    }
                }
                _ => self.move_to_true_side(trigger, truth),
            }
            return Ok(Some(trigger.switch));
        }
        match broken(&self.truths, AFTER) {
            Some(requirement) if self.enforces => Err(Fault::Unsafe(requirement)),
            _ => Ok(None),
        }
    }

    /// Whether a sampled controller acts on a guard now. If not, the run stops at its next tick.
    fn is_read_now(&mut self, interval: f64, truth: u8) -> bool {
        if self.is_always_late {
            let is_stale = |&tick: &f64| tick < self.time - self.coincidence();
            let tick =
                self.late_tick.filter(|tick| !is_stale(tick)).unwrap_or(self.time + interval);
            (self.late_tick, self.next_tick) = (Some(tick), Some(tick));
            return self.time >= tick - self.coincidence();
        }
        let nearest = (self.time / interval).round();
        let is_tick = (self.time - nearest * interval).abs() <= self.coincidence();
        if is_tick && nearest > self.last_tick && truth & NOW != 0 {
            self.last_tick = nearest;
            return true;
        }
        let next = if is_tick { nearest + 1.0 } else { (self.time / interval).ceil() };
        self.next_tick = Some(next * interval);
        false
    }

    /// Whether atoms of this role can end a stay or a run.
    #[inline]
    pub(super) fn decides(&self, role: Role) -> bool {
        (role == Role::Guard && self.fires) || (role == Role::Limit && self.enforces)
    }

    #[inline]
    pub(super) fn watches(&self, role: Role) -> bool {
        self.decides(role) || !matches!(role, Role::Guard | Role::Limit | Role::Idle)
    }

    /// Finds locks that agree with the motion that they cause.
    fn settle_locks(&mut self) -> Result<(), Fault> {
        if self.dynamics.system.locks.is_empty() {
            self.read_signs();
            return Ok(());
        }
        if self.sliding.is_none() {
            self.guess_locks();
        }
        let mut flipped = Vec::new();
        for _ in 0..8 * (self.events.atoms.len() + 4) {
            self.read_signs();
            if self.relock_off_surface() || self.stop_sliding() {
                self.disturb();
                continue;
            }
            let misfit = self
                .dynamics
                .system
                .locks
                .iter()
                .find_map(|&atom| Some((atom, self.better_lock(atom)?)));
            let Some((atom, (input, lock))) = misfit else { return Ok(()) };
            let previous = std::mem::replace(&mut self.inputs[input], lock);
            self.disturb();
            flipped.push(atom);
            if flipped.iter().filter(|&&other| other == atom).count() >= FLIPS_TO_SLIDE {
                if self.sliding.is_some() {
                    return Err(self.stuck_at(atom));
                }
                let is_floor = matches!(self.events.atoms[atom].role, Role::Floor(_));
                self.inputs[input] = if is_floor { lock.max(previous) } else { 0.0 };
                self.sliding = Some(atom);
                self.dynamics = self.plant.mode(self.mode).sliding(atom);
                flipped.clear();
            }
        }
        let undefined = self.undefined_at(self.state());
        Err(undefined.unwrap_or_else(|| self.stuck_at(flipped.last().copied().unwrap_or(0))))
    }

    /// Sets the locks on thresholds without running a kernel, which usually saves an expansion.
    fn guess_locks(&mut self) {
        for &index in &self.dynamics.system.locks {
            let atom = &self.events.atoms[index];
            if let Role::Sign(lock) = atom.role
                && let Some((slot, level)) = atom.form.as_threshold(self.slots)
            {
                let lock = self.slots + lock;
                let guess = match sign_of(self.inputs[slot] - level) {
                    0 if self.hit == Some(Hit::Atom(index)) => -self.inputs[lock],
                    0 => continue,
                    side => f64::from(side),
                };
                if self.inputs[lock] != guess {
                    self.inputs[lock] = guess;
                    self.disturb();
                }
            }
        }
    }

    /// The input and value that would bring an atom's lock in line with its sign.
    #[inline]
    fn better_lock(&self, atom: usize) -> Option<(usize, f64)> {
        let sign = self.signs[atom];
        match self.events.atoms[atom].role {
            _ if self.sliding == Some(atom) => None,
            Role::Sign(lock) => {
                let (input, side) = (self.slots + lock, f64::from(sign.after));
                (self.inputs[input] != side).then_some((input, side))
            }
            Role::Floor(lock) => {
                let (input, ceiling) = (self.slots + lock, self.signs[atom + 1]);
                let fraction = self.events.atoms[atom].form.value(|c| self.series.start(c));
                let shift = match () {
                    _ if !fraction.is_finite() => return None,
                    _ if sign.after < 0 => fraction.floor().min(-1.0),
                    _ if ceiling.after <= 0 => fraction.floor().max(1.0),
                    _ => return None,
                };
                Some((input, self.inputs[input] + shift))
            }
            _ => None,
        }
    }

    /// Corrects the locks that the state's position alone decides.
    fn relock_off_surface(&mut self) -> bool {
        let mut changed = false;
        for &atom in &self.dynamics.system.locks {
            let is_floor = matches!(self.events.atoms[atom].role, Role::Floor(_));
            let on_surface =
                self.signs[atom].now == 0 || (is_floor && self.signs[atom + 1].now == 0);
            if !on_surface && let Some((input, lock)) = self.better_lock(atom) {
                changed |= self.inputs[input] != lock;
                self.inputs[input] = lock;
            }
        }
        changed
    }

    fn stop_sliding(&mut self) -> bool {
        let (Some(atom), Some(pushes)) = (self.sliding, self.dynamics.system.pushes) else {
            return false;
        };
        let surface = &self.events.atoms[atom];
        let distance = surface.form.value(|channel| self.series.start(channel)).abs();
        let has_jumped = distance > 1e4 * surface.form.spread(|channel| self.blur(channel));
        let [rises, falls] = pushes.map(|push| self.signs[push].after < 0);
        if !(rises || falls || has_jumped) {
            return false;
        }
        self.sliding = None;
        self.dynamics = self.plant.mode(self.mode);
        self.leaving = match surface.role {
            _ if has_jumped => None,
            Role::Floor(lock) if !rises => {
                self.inputs[self.slots + lock] -= 1.0;
                Some((atom + 1, 1))
            }
            _ => Some((atom, if rises { 1 } else { -1 })),
        };
        true
    }

    /// Whether the state slides along this atom's surface.
    #[inline]
    pub(super) fn slides_on(&self, atom: usize) -> bool {
        self.sliding.is_some_and(|surface| {
            let atoms = &self.events.atoms;
            let is_on = atom == surface || atoms[atom].form.is_multiple_of(&atoms[surface].form);
            is_on && atoms[atom].role != Role::Limit
        })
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

    fn read_signs(&mut self) {
        self.expand();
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
            let form = &atom.form;
            let value = form.value(|channel| self.series.start(channel)) + self.slack(index);
            let slope: f64 = form.terms.iter().map(|&(c, w)| w * self.series.slope(c)).sum();
            let was_hit = match (self.hit, atom.role) {
                (Some(Hit::Atom(hit)), Role::Floor(_)) => {
                    hit.wrapping_sub(index) < 2 && value.abs() < 0.5
                }
                (Some(Hit::Atom(hit)), Role::Ceiling) => {
                    index.wrapping_sub(hit) < 2 && value.abs() < 0.5
                }
                (hit, _) => hit == Some(Hit::Atom(index)),
            };
            let window = ROUNDING * self.series.magnitude(form) + slope.abs() * coincidence;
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
                    let motion = self.series.combine(form);
                    let lead = motion[1..].iter().find(|&&c| c != 0.0);
                    Sign { now: 0, after: lead.map_or(0, |&c| sign_of(c)), is_near }
                }
                _ => Sign { now: sign_of(value), after: sign_of(value), is_near },
            };
        }
    }

    fn judge_tests(&mut self) {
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

    /// Removes the rounding that may leave a located event just short of its condition.
    fn move_to_true_side(&mut self, trigger: &Trigger, truth: u8) {
        let atoms = &self.events.atoms;
        for &atom in &trigger.atoms {
            let is_curved = atoms[atom].form.as_threshold(self.slots).is_none();
            if is_curved && truth & AFTER != 0 && self.signs[atom].is_near {
                self.creep_past(atom);
            }
        }
        for &atom in &trigger.atoms {
            let form = &atoms[atom].form;
            if let (0, Some((slot, level))) = (self.signs[atom].now, form.as_threshold(self.slots))
            {
                let heading = f64::from(self.signs[atom].after) * form.terms[0].1;
                self.inputs[slot] = match heading {
                    _ if truth & NOW != 0 || heading == 0.0 => level,
                    1.0 => level.next_up(),
                    _ => level.next_down(),
                };
            }
        }
    }

    /// Follows the flow for the least time that puts an atom firmly on its new side.
    fn creep_past(&mut self, atom: usize) {
        let form = &self.events.atoms[atom].form;
        let side = f64::from(self.signs[atom].after);
        let firm = 0.25 * ROUNDING * self.series.magnitude(form);
        let motion = self.series.combine(form);
        let Some(order) = (1..motion.len).find(|&k| motion[k] != 0.0) else { return };
        if side * motion[0] > firm || side * motion[order] <= 0.0 {
            return;
        }
        let shortfall = 2.0 * firm - side * motion[0] + 1e-280;
        let mut offset = (shortfall / motion[order].abs()).powf(1.0 / order as f64);
        let reads_signals = form.terms.iter().any(|term| term.0 >= self.slots);
        // No more than a rounding error's worth of time may pass.
        let longest = (1e3 * offset).max(1e3 * self.coincidence());
        while offset <= longest {
            let value = if reads_signals {
                self.evaluate_at(offset);
                form.value(|channel| self.values[2 * channel])
            } else {
                form.value(|slot| poly::value(self.series.row(slot), offset))
            };
            if side * value > firm {
                self.measure_moves(offset);
                self.flow(offset);
                self.expand();
                return;
            }
            offset = (2.0 * offset).max(0.125 * f64::EPSILON * self.dwell());
        }
    }
}
