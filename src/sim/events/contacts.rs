//! The motion where several jumps in the rates meet, even if their surfaces depend on each other, as the
//! phases of a bridge do once all currents have stopped.
//!
//! Each contact slides or takes a side, which is a complementarity problem (Stewart, *A high accuracy
//! method for solving ODEs with discontinuous right-hand side*, 1990). If it has a solution, it has one
//! whose sliding surfaces are independent; any others are held by those. The ways that differ least from
//! the last one are tried first.

use super::locks::Departure;
use crate::ir::Role;
use crate::portable::Portable;
use crate::sim::simulator::Simulator;
use crate::sim::step::series::ROUNDING;

/// Rates below this share of a contact's jump count as none.
const FAINT: f64 = 1e-10;
/// The ways that are tried at one instant.
const MOST_WAYS: usize = 2000;
/// A contact's way is this, or else the side that it takes.
const SLIDES: i8 = 0;

struct Contact {
    atom: usize,
    lock: usize,
    /// By how much turning its lock down raises the rate of each contact.
    effects: Vec<f64>,
    /// Its own entry among those.
    jump: f64,
}

/// Whether each of the sliding contacts can still steer once those before it slide.
fn are_independent(contacts: &[Contact], ways: &[i8]) -> bool {
    let sliding = Vec::from_iter((0..ways.len()).filter(|&it| ways[it] == SLIDES));
    let mut rows = Vec::from_iter(sliding.iter().map(|&it| contacts[it].effects.clone()));
    sliding.iter().enumerate().all(|(row, &own)| {
        let (done, rest) = rows.split_at_mut(row + 1);
        for other in rest {
            let factor = other[own] / done[row][own];
            other.iter_mut().zip(&done[row]).for_each(|(it, pivot)| *it -= factor * pivot);
        }
        done[row][own] > 100.0 * FAINT * contacts[own].jump.abs()
    })
}

/// Calls `attempt` on each way with so many `changes` from `first` on, until it returns something.
fn vary<T>(
    ways: &mut [i8],
    first: usize,
    changes: usize,
    attempt: &mut impl FnMut(&[i8]) -> Option<T>,
) -> Option<T> {
    if changes == 0 {
        return attempt(ways);
    }
    (first..ways.len()).find_map(|place| {
        let old = ways[place];
        let found = [SLIDES, 1, -1].into_iter().filter(|&it| it != old).find_map(|way| {
            ways[place] = way;
            vary(ways, place + 1, changes - 1, attempt)
        });
        ways[place] = old;
        found
    })
}

impl Simulator<'_> {
    fn lock_of(&self, atom: usize) -> Option<usize> {
        match self.events.atoms[atom].role {
            Role::Sign(lock) if self.dynamics.system.jumps.contains(&lock) => Some(lock),
            _ => None,
        }
    }

    /// Whether an atom changes with time. One that only jumps, as with a count or a `floor`, is no surface
    /// to slide on or to be held at: its lock is simply its sign, zero included.
    pub(super) fn can_move(&self, atom: usize) -> bool {
        let degrees = &self.plant.mode(self.mode).step().degrees;
        self.events.atoms[atom].form.terms.iter().any(|term| degrees[term.0] > 0)
    }

    /// The jumps whose surfaces the state is on, with their locks. The signs must be fresh.
    pub(super) fn touched(&self) -> impl Iterator<Item = (usize, usize)> {
        let is_touched = |&(atom, _): &(usize, usize)| {
            let form = &self.events.atoms[atom].form;
            let is_near =
                form.value(|it| self.series.start(it)).abs() <= form.spread(|it| self.blur(it));
            match self.sliding.contains(&atom) || self.held.contains(&atom) {
                true => !self.has_jumped(atom, 0.0),
                false => is_near && !self.slides_on(atom) || self.signs[atom].now == 0,
            }
        };
        self.dynamics
            .system
            .locks
            .iter()
            .filter_map(|&atom| Some((atom, self.lock_of(atom)?)))
            .filter(is_touched)
            .filter(|it| self.can_move(it.0))
    }

    fn take_ways(&mut self, contacts: &[Contact], ways: &[i8]) {
        self.sliding.clear();
        for (contact, &way) in contacts.iter().zip(ways) {
            self.inputs[contact.lock] = way.into();
            self.sliding.extend((way == SLIDES).then_some(contact.atom));
        }
        self.follow_surfaces();
        self.forget_push();
        self.disturb();
        self.expand();
    }

    fn contacts(&mut self, touched: &[(usize, usize)]) -> Vec<Contact> {
        let contact =
            |&(atom, lock): &(usize, usize)| Contact { atom, lock, effects: Vec::new(), jump: 0.0 };
        let mut contacts = Vec::from_iter(touched.iter().map(contact));
        let mut rates_with = |down: usize| {
            self.take_ways(
                &contacts,
                &Vec::from_iter((0..touched.len()).map(|it| if it == down { -1 } else { 1 })),
            );
            Vec::from_iter(
                touched.iter().map(|it| self.series.outline(&self.events.atoms[it.0]).slope),
            )
        };
        let rates = Vec::from_iter((0..=touched.len()).map(&mut rates_with));
        for (index, contact) in contacts.iter_mut().enumerate() {
            contact.effects = rates[index]
                .iter()
                .zip(&rates[touched.len()])
                .map(|(down, up)| down - up)
                .collect();
            contact.jump = contact.effects[index];
        }
        contacts
    }

    /// The sign of an atom, or else of its rate, by the term of its series that first exceeds `faint`
    /// within the `horizon`.
    fn first_sign(&self, atom: usize, of_rate: bool, faint: f64, horizon: f64) -> i8 {
        let (mut sum, mut first) = (None, (horizon, 0));
        let curve = self.series.curve(&self.events.atoms[atom], &mut sum);
        let tail =
            curve.tail.iter().zip(1..).map(|(term, power)| {
                curve.scale * term * f64::from(if of_rate { power } else { 1 })
            });
        for (term, power) in [curve.start].into_iter().skip(of_rate.into()).chain(tail).zip(0..) {
            let time = match power {
                0 if term.abs() > faint || term.is_nan() => return if term > 0.0 { 1 } else { -1 },
                0 => continue,
                _ => (faint / term.abs()).portable_powf(1.0 / f64::from(power)),
            };
            first = if time < first.0 { (time, if term > 0.0 { 1 } else { -1 }) } else { first };
        }
        first.1
    }

    /// Takes these ways, and notes what follows from them. Returns whether they agree with their motion.
    fn try_ways(&mut self, contacts: &[Contact], ways: &[i8]) -> bool {
        self.take_ways(contacts, ways);
        self.leaving.clear();
        self.held.clear();
        let horizon = self.accurate_length().ok().flatten().map_or(f64::INFINITY, |it| it.0);
        let depart = |atom, side| Departure { atom, side, is_tangent: true };
        let mut pushes = self.dynamics.system.pushes.iter();
        for (contact, &way) in contacts.iter().zip(ways) {
            let faint = FAINT * contact.jump.abs();
            if way == SLIDES {
                for &push in pushes.next().into_iter().flatten() {
                    let is_spent = self.series.outline(&self.events.atoms[push]).start <= faint;
                    match self.first_sign(push, false, faint, horizon) {
                        -1 => return false,
                        0 => self.held.push(push),
                        _ => self.leaving.extend(is_spent.then(|| depart(push, 1))),
                    }
                }
                continue;
            }
            match self.first_sign(contact.atom, true, faint, horizon) {
                0 => self.held.push(contact.atom),
                side if side == way => self.leaving.push(depart(contact.atom, side)),
                _ => return false,
            }
        }
        true
    }

    /// Finds a way for each contact, and locks for all else. Returns whether it could.
    #[cold]
    pub(super) fn settle_contacts(&mut self) -> bool {
        self.read_signs();
        if self.sliding.iter().any(|&atom| self.lock_of(atom).is_none()) {
            return false;
        }
        let mut touched = Vec::from_iter(self.touched());
        let way = |&(atom, lock): &(usize, usize)| match self.sliding.contains(&atom) {
            true => SLIDES,
            false => {
                if self.inputs[lock] < 0.0 {
                    -1
                } else {
                    1
                }
            }
        };
        let mut ways = Vec::from_iter(touched.iter().map(way));
        for &(atom, _) in &touched {
            if let Some((slot, level)) = self.events.atoms[atom].form.as_threshold(self.slots) {
                self.pin(slot, level);
            }
        }
        for _ in 0..self.dynamics.system.locks.len() + 2 {
            let (contacts, mut tried) = (self.contacts(&touched), 0);
            let mut attempt = |ways: &[i8]| {
                tried += 1;
                let slides = ways.iter().filter(|&&way| way == SLIDES).count();
                let fits = slides <= self.dynamics.system.pushes.len()
                    && are_independent(&contacts, ways)
                    && self.try_ways(&contacts, ways);
                (fits || tried > MOST_WAYS).then(|| fits.then(|| ways.to_vec()))
            };
            let Some(Some(found)) =
                (0..=ways.len()).find_map(|changes| vary(&mut ways, 0, changes, &mut attempt))
            else {
                return false;
            };
            ways = found;
            if !self.relock_beside(&touched) {
                return true;
            }
            // Another lock may have moved a surface away from the state.
            self.disturb();
            self.expand();
            let kept = touched.into_iter().zip(ways).filter(|(it, _)| !self.has_jumped(it.0, 0.0));
            (touched, ways) = kept.unzip();
        }
        false
    }

    /// Corrects the other locks, and returns whether any changed. A kink goes with the jump on its surface.
    fn relock_beside(&mut self, touched: &[(usize, usize)]) -> bool {
        let (atoms, locks) = (&self.events.atoms, &self.dynamics.system.locks);
        let others = || locks.iter().copied().filter(|atom| touched.iter().all(|it| it.0 != *atom));
        for atom in others() {
            let form = &atoms[atom].form;
            let shared =
                self.leaving.iter().find(|it| form.is_multiple_of(&atoms[it.atom].form)).copied();
            self.leaving.extend(shared.map(|it| {
                let is_opposite = form.terms[0].1 * atoms[it.atom].form.terms[0].1 < 0.0;
                Departure { atom, side: if is_opposite { -it.side } else { it.side }, ..it }
            }));
        }
        self.read_signs();
        let changes = Vec::from_iter(
            others().filter(|&it| !self.slides_on(it)).filter_map(|it| self.better_lock(it)),
        );
        changes.iter().for_each(|&(input, lock)| self.inputs[input] = lock);
        !changes.is_empty()
    }

    /// Whether a reset or a new input has taken the state off a surface. `creep` is what rounding may have.
    pub(super) fn has_jumped(&self, atom: usize, creep: f64) -> bool {
        let form = &self.events.atoms[atom].form;
        let distance = form.value(|channel| self.series.start(channel)).abs();
        distance > 1e4 * (form.spread(|channel| self.blur(channel)) + ROUNDING * creep)
    }
}
