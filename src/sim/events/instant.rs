//! What happens at one instant: whether a requirement is broken, and which switch fires.

use super::signs::{AFTER, NOW, Sign};
use crate::ir::{Gate, Relation, Test};
use crate::model::Timing;
use crate::portable::Portable;
use crate::sim::fault::Fault;
use crate::sim::poly;
use crate::sim::simulator::Simulator;
use crate::sim::step::series::{Outline, ROUNDING};

impl Simulator<'_> {
    /// Returns the switch that fires now, with the state put on the true side of its condition.
    pub(in crate::sim) fn resolve_instant(&mut self) -> Result<Option<usize>, Fault> {
        let settled = self.settle_locks();
        self.has_guessed = false;
        settled?;
        if !self.all_signs(|sign| sign.now != Sign::UNDEFINED.now)
            && let Some(fault) = self.undefined_at(self.state())
        {
            return Err(fault);
        }
        self.judge_tests();
        let events = self.events;
        let holding =
            events.requirements.iter().fold(NOW | AFTER, |all, &test| all & self.truths[test]);
        let broken = match self.enforces && holding != NOW | AFTER {
            true if self.widens_slack() => return self.resolve_instant(),
            true if let Some(broken) = self.broken_beyond_mending() => {
                return Err(Fault::Unsafe(broken));
            }
            true => Some(self.first_broken(NOW | AFTER)),
            false => None,
        };
        self.next_tick = None;
        let coincidence = self.coincidence();
        for trigger in &events.triggers {
            let (mut truth, earlier) = (self.truths[trigger.test], self.watched.len());
            if !self.fires || truth == 0 || Gate::is_shut(trigger.gate, &self.inputs) {
                continue;
            }
            truth &= trigger.rule.as_ref().map_or(truth, |rule| self.judge_rule(rule, coincidence));
            if truth == 0 {
                continue;
            }
            let switch = &self.plant.model.switches[trigger.switch];
            match self.plant.setup.sample_time {
                Some(interval) if !trigger.is_given || switch.timing == Timing::AtTicks => {
                    let part = (!trigger.is_given).then(|| switch.ends().part);
                    if !self.is_read_now(part, interval, truth) {
                        continue;
                    }
                }
                _ => {
                    let mut watched = std::mem::take(&mut self.watched);
                    watched.extend(&trigger.atoms);
                    self.move_to_true_side(&watched[earlier..], truth);
                    watched.truncate(watched.len() - trigger.atoms.len());
                    self.watched = watched;
                }
            }
            return Ok(Some(trigger.switch));
        }
        if self.fires && events.has_conjunction {
            self.ignore_idle_conjuncts();
        }
        broken.map_or(Ok(None), |requirement| Err(Fault::Unsafe(requirement)))
    }

    /// The first requirement that is broken now, and that no switch at this instant can make good.
    fn broken_beyond_mending(&self) -> Option<usize> {
        let is_broken =
            |test: &usize| self.truths[*test] & NOW == 0 && !self.events.deferred.contains(test);
        self.events.requirements.iter().position(is_broken)
    }

    /// The first requirement that does not hold at all of `when`. There must be one.
    fn first_broken(&self, when: u8) -> usize {
        self.events
            .requirements
            .iter()
            .take_while(|&&test| self.truths[test] & when == when)
            .count()
    }

    /// Before the logic is blamed, allows for what integration error does to the nonlinear terms of
    /// a broken requirement. Returns whether the signs must be read again.
    #[cold]
    fn widens_slack(&mut self) -> bool {
        let events = self.events;
        let test = events.requirements[self.first_broken(NOW | AFTER)];
        if events.deferred.contains(&test)
            && matches!(events.tests[test], Test::Atom(_, Relation::Positive))
        {
            // It reads only modes, which have no error.
            return false;
        }
        let atoms = events.atoms_under(test);
        let terms = atoms.into_iter().flat_map(|atom| &events.atoms[atom].form.terms);
        let has_widened = terms.fold(false, |widened, term| self.measure_noise(term.0) | widened);
        self.hit = self.hit.filter(|_| !has_widened);
        has_widened
    }

    /// Whether a sampled controller acts on a condition now. If not, the run stops at its next tick.
    /// A guard comes with its `part`, which the logic switches at most once in a tick.
    fn is_read_now(&mut self, part: Option<usize>, interval: f64, truth: u8) -> bool {
        if self.is_always_late {
            let is_stale = |&tick: &f64| tick < self.time - self.coincidence();
            let tick =
                self.late_tick.filter(|tick| !is_stale(tick)).unwrap_or(self.time + interval);
            (self.late_tick, self.next_tick) = (Some(tick), Some(tick));
            return self.time >= tick - self.coincidence();
        }
        let nearest = (self.time / interval).round();
        let is_tick = (self.time - nearest * interval).abs() <= self.coincidence();
        if is_tick && part.is_none_or(|it| nearest > self.last_ticks[it]) && truth & NOW != 0 {
            part.into_iter().for_each(|it| self.last_ticks[it] = nearest);
            return true;
        }
        let next = if is_tick { nearest + 1.0 } else { (self.time / interval).ceil() };
        self.next_tick = Some(next * interval);
        false
    }

    /// Removes the rounding that may leave a located event just short of its condition.
    fn move_to_true_side(&mut self, under_test: &[usize], truth: u8) {
        let atoms = &self.events.atoms;
        for &atom in under_test {
            let is_curved = || atoms[atom].form.as_threshold(self.slots).is_none();
            if self.signs[atom].is_near && truth & AFTER != 0 && is_curved() {
                self.creep_past(atom);
            }
        }
        for &atom in under_test {
            let form = &atoms[atom].form;
            if let (0, Some((slot, level))) = (self.signs[atom].now, form.as_threshold(self.slots))
            {
                let heading = f64::from(self.signs[atom].after) * form.terms[0].1;
                let value = match heading {
                    _ if truth & NOW != 0 || heading == 0.0 => level,
                    1.0 => level.next_up(),
                    _ => level.next_down(),
                };
                self.pin(slot, value);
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
        self.expand();
        let (shortfall, mut sum) = (2.0 * firm - side * start + 1e-280, None);
        let curve = self.series.curve(atom, &mut sum);
        if curve.lead().is_none_or(|lead| side * lead <= 0.0) {
            return;
        }
        let time_for =
            |power: usize| (shortfall / curve.term(power).abs()).portable_powf(1.0 / power as f64);
        let mut offset = time_for(1);
        // The slope may be all but zero, and a later term do the work.
        if offset > 1e3 * self.coincidence() {
            offset = (2..=curve.tail.len()).map(time_for).fold(offset, f64::min);
        }
        let reads_signals = form.terms.iter().any(|term| term.0 >= self.slots);
        // No more than a rounding error's worth of time may pass.
        let accurate = self.accurate_length().ok().flatten().map_or(f64::MAX, |found| found.0);
        let longest = (1e3 * offset).max(1e3 * self.coincidence()).min(1e-4 * accurate);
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
