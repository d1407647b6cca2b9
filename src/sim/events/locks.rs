//! Which branch of each `if`, `abs` or `floor` holds at an instant, and whether the state slides.

use super::signs::sign_of;
use crate::ir::Role;
use crate::sim::fault::Fault;
use crate::sim::plant::Threshold;
use crate::sim::simulator::{Hit, Simulator};

/// A lock that changes this often at one instant is pushed from both sides.
const FLIPS_TO_SLIDE: usize = 3;
/// Where surfaces act on each other, each one more can double the size of the equations.
const MAX_SLIDING_NODES: usize = 20_000;

/// The state leaves the surface of `atom` to this side.
#[derive(Clone, Copy)]
pub struct Departure {
    pub atom: usize,
    pub side: i8,
    /// Whether its push has only just ended, rather than been turned by another lock.
    pub is_tangent: bool,
}

impl Simulator<'_> {
    /// Finds locks that agree with the motion that they cause.
    pub(in crate::sim) fn settle_locks(&mut self) -> Result<(), Fault> {
        if self.dynamics.system.locks.is_empty() {
            self.read_signs();
            return Ok(());
        }
        self.guess_locks();
        let is_tangled = !self.held.is_empty() || self.stalls > 0 && !self.sliding.is_empty();
        if is_tangled && self.settle_contacts() {
            return Ok(());
        }
        let flipped = self.flip_locks();
        let is_doubtful = flipped.is_err()
            || !self.sliding.is_empty() && self.touched().count() > self.sliding.len();
        match is_doubtful && !self.settle_contacts() {
            true => flipped.and_then(|()| self.flip_locks()),
            false => Ok(()),
        }
    }

    /// Turns one lock at a time, and slides where one turns back and forth.
    #[inline]
    fn flip_locks(&mut self) -> Result<(), Fault> {
        self.held.clear();
        self.flipped.clear();
        for _ in 0..32 * (self.events.atoms.len() + 4) {
            self.read_signs();
            let fits = |&atom: &usize| self.better_lock(atom).is_none();
            if self.sliding.is_empty() && self.dynamics.system.locks.iter().all(fits) {
                return Ok(());
            }
            if self.relock_off_surface() || self.stop_sliding() {
                self.disturb();
                continue;
            }
            let misfit = self
                .dynamics
                .system
                .locks
                .iter()
                .filter(|&&atom| !self.is_bystander(atom))
                .find_map(|&atom| Some((atom, self.better_lock(atom)?)));
            let Some((atom, (input, lock))) = misfit else { return self.check_independence() };
            let previous = std::mem::replace(&mut self.inputs[input], lock);
            self.disturb();
            if self.leaving.iter().all(|it| it.atom != atom) {
                self.leaving.retain(|it| it.is_tangent);
            }
            self.flipped.push(atom);
            let is_departing = self.leaving.iter().any(|it| it.atom == atom);
            if self.chatters(atom)
                && !self.is_bystander(atom)
                && (!is_departing || self.sliding.is_empty())
            {
                let system = &self.dynamics.system;
                if self.sliding.len() == system.pushes.len()
                    || system.graph.size()
                        > MAX_SLIDING_NODES + 8 * self.plant.mode(self.mode).system.graph.size()
                {
                    return Err(self.stuck_at(atom));
                }
                let is_floor = matches!(self.events.atoms[atom].role, Role::Floor(_));
                self.inputs[input] = if is_floor { lock.max(previous) } else { 0.0 };
                self.sliding.insert(self.sliding.partition_point(|&other| other < atom), atom);
                self.leaving.retain(|it| it.atom != atom);
                self.follow_surfaces();
                // The others keep their count, or two that undo each other would take turns for ever.
                self.flipped.retain(|&other| other != atom);
            }
        }
        let undefined = self.undefined_at(self.state());
        Err(undefined.unwrap_or_else(|| self.stuck_at(self.flipped.last().copied().unwrap_or(0))))
    }

    /// A surface that the other slides already keep has no pushes of its own to say when to leave it.
    fn check_independence(&self) -> Result<(), Fault> {
        let push = |&push: &usize| self.series.outline(&self.events.atoms[push]).start;
        let pushes = &self.dynamics.system.pushes[..self.sliding.len()];
        let gaps = || pushes.iter().map(|pair| pair.iter().map(push).sum::<f64>());
        match gaps().position(|gap| gap <= 1e-13 * gaps().fold(0.0, f64::max)) {
            Some(depth) if self.sliding.len() > 1 => Err(self.stuck_at(self.sliding[depth])),
            _ => Ok(()),
        }
    }

    fn chatters(&self, atom: usize) -> bool {
        self.flipped.iter().filter(|&&other| other == atom).count() >= FLIPS_TO_SLIDE
    }

    /// Whether it is a mere kink that shares the surface of a jump, so that either side will do.
    fn is_bystander(&self, atom: usize) -> bool {
        let jumps = |&atom: &usize| match self.events.atoms[atom].role {
            Role::Sign(input) => self.dynamics.system.jumps.contains(&input),
            _ => true,
        };
        self.chatters(atom) && !jumps(&atom) && self.flipped.iter().chain(&self.sliding).any(jumps)
    }

    /// Sets the locks on thresholds without running a kernel, which usually saves an expansion.
    pub(in crate::sim) fn guess_locks(&mut self) {
        if std::mem::replace(&mut self.has_guessed, true) || !self.sliding.is_empty() {
            return;
        }
        for &Threshold { atom, slot, level, lock } in &self.dynamics.thresholds {
            let guess = match sign_of(self.inputs[slot] - level) {
                0 if self.hit == Some(Hit::Atom(atom)) => -self.inputs[lock],
                0 => continue,
                side => f64::from(side),
            };
            if self.inputs[lock] != guess {
                self.inputs[lock] = guess;
                self.disturb();
            }
        }
    }

    /// The input and value that would bring an atom's lock in line with its sign.
    #[inline(always)]
    pub(super) fn better_lock(&self, atom: usize) -> Option<(usize, f64)> {
        let sign = self.signs[atom];
        match self.events.atoms[atom].role {
            _ if self.sliding.contains(&atom) => None,
            // It may be held by the others, which is for `settle_contacts` to find out.
            Role::Sign(_)
                if !self.sliding.is_empty()
                    && sign.after == 0
                    && !self.slides_on(atom)
                    && self.can_move(atom) =>
            {
                None
            }
            Role::Sign(input) => {
                let side = f64::from(sign.after);
                (self.inputs[input] != side).then_some((input, side))
            }
            Role::Floor(input) => {
                let ceiling = self.signs[atom + 1];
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

    pub(super) fn follow_surfaces(&mut self) {
        let nested = self.sliding.iter().enumerate();
        self.dynamics =
            nested.fold(self.plant.mode(self.mode), |it, (depth, &atom)| it.sliding(atom, depth));
    }

    /// For when the pushes have new places, so that one which ended the last piece is no longer there.
    pub(super) fn forget_push(&mut self) {
        self.hit.take_if(
            |hit| matches!(*hit, Hit::Atom(it) if self.events.atoms[it].role == Role::Push),
        );
    }

    fn stop_sliding(&mut self) -> bool {
        (0..self.sliding.len()).any(|depth| self.leave_surface(depth))
    }

    fn leave_surface(&mut self, depth: usize) -> bool {
        let (atom, pushes) = (self.sliding[depth], self.dynamics.system.pushes[depth]);
        let surface = &self.events.atoms[atom];
        // The two sides' rates cancel only up to rounding.
        let push = |push: usize| self.series.outline(&self.events.atoms[push]).size;
        let has_jumped = self.has_jumped(atom, (push(pushes[0]) + push(pushes[1])) * self.dwell());
        let [rises, falls] = pushes.map(|push| self.signs[push].after < 0);
        if !(rises || falls || has_jumped) {
            return false;
        }
        let is_tangent = self.signs[pushes[usize::from(!rises)]].is_near;
        self.sliding.remove(depth);
        self.follow_surfaces();
        self.forget_push();
        let way = match surface.role {
            _ if has_jumped => None,
            Role::Floor(lock) if !rises => {
                self.inputs[lock] -= 1.0;
                Some((atom + 1, 1))
            }
            Role::Sign(lock) => {
                self.inputs[lock] = if rises { 1.0 } else { -1.0 };
                Some((atom, if rises { 1 } else { -1 }))
            }
            _ => Some((atom, 1)),
        };
        self.leaving.extend(way.map(|(atom, side)| Departure { atom, side, is_tangent }));
        true
    }

    /// Whether the state slides along this atom's surface, or is held on it.
    #[inline]
    pub(in crate::sim) fn slides_on(&self, atom: usize) -> bool {
        self.sliding.iter().chain(&self.held).any(|&surface| {
            let atoms = &self.events.atoms;
            let is_on = atom == surface || atoms[atom].form.is_multiple_of(&atoms[surface].form);
            is_on && atoms[atom].role != Role::Limit
        })
    }
}
