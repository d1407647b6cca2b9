//! What happens at one instant: whether a requirement is broken, and which switch fires.

use super::fault::Fault;
use super::poly;
use super::series::{Outline, ROUNDING};
use super::signs::{AFTER, NOW, Sign};
use super::simulator::Simulator;
use crate::ir::Trigger;

impl Simulator<'_> {
    /// Returns the switch that fires now, with the state put on the true side of its condition.
    pub(super) fn resolve_instant(&mut self) -> Result<Option<usize>, Fault> {
        let settled = self.settle_locks();
        self.has_guessed = false;
        settled?;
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
            _ => {
                self.choose_watched();
                Ok(None)
            }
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
        let (side, atom) = (f64::from(self.signs[atom].after), &self.events.atoms[atom]);
        let (form, Outline { start, size, .. }) = (&atom.form, self.series.outline(atom));
        let firm = 0.25 * ROUNDING * size;
        if side * start > firm {
            return;
        }
        if self.series.curve(atom, &mut None).lead().is_none() {
            self.expand();
        }
        let lead = self.series.curve(atom, &mut None).lead();
        let Some((order, lead)) = lead.filter(|lead| side * lead.1 > 0.0) else { return };
        let shortfall = 2.0 * firm - side * start + 1e-280;
        let mut offset = (shortfall / lead.abs()).powf(1.0 / order as f64);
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
                self.series.measure(offset);
                self.flow(offset);
                self.glance();
                return;
            }
            offset = (2.0 * offset).max(0.125 * f64::EPSILON * self.dwell());
        }
    }
}
