//! One trajectory, advanced an event at a time.

use super::draws::Draws;
use super::events::locks::Departure;
use super::events::signs::Sign;
use super::fault::{Fault, undefined_node};
use super::plant::{Controller, Dynamics, Plant};
use super::step::expansion::Expansion;
use super::step::implicit::Stiffness;
use super::step::series::{ROUNDING, Series};
use crate::ir::layout::{Rows, input};
use crate::ir::{Events, Gate, Node, Trigger};

/// How many switches in a row may take no time. Those that reset a state may be counting towards
/// an end, so they weigh less.
const STALL_LIMIT: usize = 100_000;
const STALL_WEIGHT: usize = 500;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// Time passed; [`Simulator::series`] and [`Simulator::length`] describe the piece.
    Flowed,
    Switched(usize),
    /// The clock in this slot went back to zero.
    Wrapped(usize),
    Reached,
}

/// The work done in a run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Counts {
    /// Integration steps.
    pub steps: u64,
    /// Those of the steps that were implicit.
    pub implicit_steps: u64,
    /// Calls of a kernel: a Taylor expansion, the rates, or their Jacobian.
    pub evaluations: u64,
    /// Switches taken.
    pub switches: u64,
}

/// Why the last piece ended where it did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hit {
    Atom(usize),
    Peak,
}

pub struct Simulator<'p> {
    pub plant: &'p Plant<'p>,
    controller: Option<&'p Controller>,
    /// Whether a broken requirement ends the run.
    pub enforces: bool,
    /// Whether switches fire by themselves, rather than only through [`Simulator::take`].
    pub(super) fires: bool,
    /// If set, pieces also end where this slot peaks.
    pub(super) peaks_of: Option<usize>,
    /// The clocks that wrap, as (slot, period, rate).
    pub(super) clocks: Vec<(usize, f64, f64)>,
    pub(super) draws: Draws,
    /// For a search that needs few digits: how long a stretch of a fast disturbance may be drawn at once.
    pub lump: f64,

    pub mode: usize,
    pub time: f64,
    /// What rounding has dropped from `time`.
    pub(super) time_error: f64,
    /// The time that the caller last asked for.
    pub(super) until: f64,
    /// What the kernels read, beginning with the slots.
    pub(super) inputs: Vec<f64>,
    pub(super) slots: usize,
    pub meters: Vec<f64>,
    /// The slots just before the last switch.
    pub before_switch: Vec<f64>,
    pub counts: Counts,

    pub(super) dynamics: &'p Dynamics,
    pub events: &'p Events,
    pub series: Series<'p>,
    /// The duration of the last piece.
    pub length: f64,
    pub(super) expansion: Expansion,
    /// Whether the signs and locks are known, and nothing fires now.
    pub(super) is_settled: bool,
    /// Whether they would be, but for a draw that no condition reads.
    pub(super) is_only_drawing: bool,
    /// Whether the locks have been guessed ahead of resolving this instant.
    pub(super) has_guessed: bool,
    /// The atoms whose locks have changed at this instant, once per change.
    pub(super) flipped: Vec<usize>,
    pub(super) signs: Vec<Sign>,
    /// The atoms whose signs have been read. All others are ignored.
    pub(super) watched: Vec<usize>,
    /// Whether the state neither slid on a surface nor left one when the signs were read.
    pub(super) is_ordinary: bool,
    pub(super) truths: Vec<u8>,
    pub(super) hit: Option<Hit>,
    /// Whether the piece before the last ended at the same atom, with no crossing in between.
    pub(super) hit_again: bool,
    /// The atoms along whose surfaces the state slides, in ascending order.
    pub(super) sliding: Vec<usize>,
    /// The surfaces that it has stopped sliding on at this instant.
    pub(super) leaving: Vec<Departure>,
    /// Atoms that stay at zero without a slide of their own.
    pub(super) held: Vec<usize>,
    /// A bit for each slot, modulo 64, that an event at this instant has put on an exact value.
    pub(super) pinned: u64,
    /// Whether the last piece ended at a graze, or an event whose time has no integration error.
    pub(super) is_timed: bool,
    /// With parts, how uncertain in time the last switch left the events of the others.
    pub(super) leeway: f64,
    /// The longest piece of this stay.
    pub(super) longest_piece: f64,
    pub(super) next_tick: Option<f64>,
    /// Per part: the number of the tick at which the logic last switched it.
    pub(super) last_ticks: Vec<f64>,
    /// Whether a sampled logic always acts a whole sample time late, as at its ticks' worst phase.
    pub is_always_late: bool,
    /// When it will act, then.
    pub(super) late_tick: Option<f64>,

    pub(super) origin: Vec<f64>,
    /// Per signal: how much the slots' errors move it. Measured only where a verdict hangs on it.
    pub(super) signal_noise: Vec<f64>,
    pub(super) stalls: usize,
    pub(super) stalled_switches: Vec<usize>,
    pub(super) tiny_steps: usize,
    /// The pieces of a dash since time last passed.
    pub(super) dashes: usize,
    /// The longest step that was checked against the true rates.
    pub(super) trusted_length: f64,
    pub(super) stiffness: Stiffness,

    pub(super) probe: Vec<f64>,
    pub(super) values: Vec<f64>,
    pub(super) scratch: Vec<f64>,
}

impl<'p> Simulator<'p> {
    /// A simulator at time zero in `mode`, with a value for each variable.
    pub fn new(
        plant: &'p Plant<'p>,
        controller: Option<&'p Controller>,
        mode: usize,
        state: &[f64],
    ) -> Simulator<'p> {
        let dynamics = plant.mode(mode);
        let slots = dynamics.system.slots;
        let mut simulator = Simulator {
            plant,
            controller,
            enforces: true,
            fires: true,
            peaks_of: None,
            clocks: plant.clocks().collect(),
            draws: Draws::NONE,
            lump: 0.0,
            mode,
            time: 0.0,
            time_error: 0.0,
            until: 0.0,
            inputs: vec![0.0; input::lock(slots, 0)],
            slots,
            meters: vec![0.0; plant.model.meters.len()],
            before_switch: vec![0.0; slots],
            counts: Counts::default(),
            dynamics,
            events: &dynamics.system.events,
            series: Series::new(Rows::new(&dynamics.system, plant.order)),
            length: 0.0,
            expansion: Expansion::Stale,
            is_settled: false,
            is_only_drawing: false,
            has_guessed: false,
            flipped: Vec::new(),
            signs: Vec::new(),
            watched: Vec::new(),
            is_ordinary: true,
            truths: Vec::new(),
            hit: None,
            hit_again: false,
            sliding: Vec::new(),
            leaving: Vec::new(),
            held: Vec::new(),
            pinned: 0,
            is_timed: false,
            leeway: 0.0,
            longest_piece: 0.0,
            next_tick: None,
            last_ticks: vec![-1.0; plant.model.part_count()],
            is_always_late: false,
            late_tick: None,
            origin: vec![0.0; slots],
            signal_noise: Vec::new(),
            stalls: 0,
            stalled_switches: Vec::new(),
            tiny_steps: 0,
            dashes: 0,
            trusted_length: 0.0,
            stiffness: Stiffness::new(plant.model.modes.len(), slots),
            probe: Vec::new(),
            values: Vec::new(),
            scratch: Vec::new(),
        };
        simulator.restart(mode, state);
        simulator
    }

    /// Starts over at time zero. The counts go on.
    pub fn restart(&mut self, mode: usize, state: &[f64]) {
        let variables = self.slots - 1;
        let numbers = self.controller.map_or(&[][..], |it| &it.numbers);
        let (own, open) = self.inputs[..variables].split_at_mut(variables - numbers.len());
        own.copy_from_slice(&state[..own.len()]);
        open.copy_from_slice(numbers);
        (self.time, self.time_error, self.leeway, self.length) = (0.0, 0.0, 0.0, 0.0);
        self.last_ticks.fill(-1.0);
        (self.stalls, self.tiny_steps, self.peaks_of) = (0, 0, None);
        (self.dashes, self.pinned, self.is_timed) = (0, 0, false);
        self.stalled_switches.clear();
        self.meters.fill(0.0);
        self.inputs[self.slots..].fill(0.0);
        self.enter(mode);
        self.draws.rewind();
        self.draw_if_due();
        self.origin.copy_from_slice(&self.inputs[..self.slots]);
    }

    /// Starts over at time zero, in the middle of a stay.
    pub fn resume(&mut self, mode: usize, state: &[f64], dwell: f64) {
        self.restart(mode, state);
        (self.inputs[self.slots - 1], self.origin[self.slots - 1]) = (dwell, dwell);
        self.longest_piece = dwell;
    }

    /// Judges errors as if each variable had already moved this far.
    pub fn assume_spans(&mut self, spans: &[f64]) {
        let first = input::span(self.slots, 0);
        self.inputs[first..first + self.slots - 1].copy_from_slice(&spans[..self.slots - 1]);
    }

    /// The variables, then `dwell`.
    #[inline]
    pub fn state(&self) -> &[f64] {
        &self.inputs[..self.slots]
    }

    #[inline]
    pub fn dwell(&self) -> f64 {
        self.inputs[self.slots - 1]
    }

    /// How far a slot has been from its start.
    #[inline]
    pub(super) fn span(&self, slot: usize) -> f64 {
        self.inputs[input::span(self.slots, slot)]
    }

    /// Errors below this count for nothing in any slot.
    pub(super) fn scale_floor(&self) -> f64 {
        self.inputs[input::scale_floor(self.slots)]
    }

    /// Does the next thing that happens up to time `until`.
    #[inline(always)]
    pub fn advance(&mut self, until: f64) -> Result<Event, Fault> {
        self.until = until;
        if !self.is_settled
            && let Some(event) = self.settle()?
        {
            return Ok(event);
        }
        if self.time >= until {
            return Ok(Event::Reached);
        }
        self.step()?;
        Ok(Event::Flowed)
    }

    /// Runs on until this time, or for at most this many steps. Returns what stopped it short.
    pub fn run_until(
        &mut self,
        until: f64,
        steps: u64,
        mut watch: impl FnMut(&Simulator, Event),
    ) -> Option<Fault> {
        let last_step = self.counts.steps + steps;
        while self.counts.steps < last_step {
            match self.advance(until) {
                Ok(Event::Reached) => break,
                Ok(event) => watch(self, event),
                Err(fault) => return Some(fault),
            }
        }
        None
    }

    /// The next thing that happens at this instant, if anything does.
    #[inline(never)]
    fn settle(&mut self) -> Result<Option<Event>, Fault> {
        if self.draw_quietly() {
            return Ok(None);
        }
        if let Some(clock) = self.wrap_clock() {
            return Ok(Some(Event::Wrapped(clock)));
        }
        self.draw_if_due();
        if !self.fires && !self.enforces {
            if self.time >= self.until {
                return Ok(None);
            }
            if self.dynamics.system.locks.is_empty() {
                self.unwatch(0);
                self.is_settled = true;
                return Ok(None);
            }
        }
        if let Some(switch) = self.resolve_instant()? {
            self.take(switch)?;
            return Ok(Some(Event::Switched(switch)));
        }
        // No event shows when an atom ceases to be held, so that is asked before each step.
        self.is_settled = self.held.is_empty();
        Ok(None)
    }

    /// Sets whether switches fire by themselves.
    pub fn set_firing(&mut self, fires: bool) {
        self.is_settled &= self.fires == fires;
        self.is_only_drawing = false;
        self.fires = fires;
    }

    /// Makes [`Simulator::series`] start at the current state, without moving or switching.
    pub fn look(&mut self) -> Result<(), Fault> {
        (self.fires, self.until) = (false, self.time);
        self.resolve_instant()?;
        self.is_settled = true;
        Ok(())
    }

    /// Takes a switch now, whatever its condition.
    pub fn take(&mut self, index: usize) -> Result<(), Fault> {
        let switch = &self.plant.model.switches[index];
        self.before_switch.copy_from_slice(&self.inputs[..self.slots]);
        let mut changed_state = false;
        if let count @ 1.. = switch.resets.len() + switch.charges.len() {
            self.values.resize(self.values.len().max(count), 0.0);
            self.plant.jump(index).run(&self.inputs, &mut self.values, &mut self.scratch);
            if let Some(bad) = self.values[..count].iter().position(|value| !value.is_finite()) {
                let root = [&switch.resets[..], &switch.charges].concat()[bad].1;
                return Err(Fault::Undefined(
                    undefined_node(self.plant, [root], self.state()).unwrap_or(root),
                ));
            }
            let (resets, charges) = self.values.split_at(switch.resets.len());
            for (&(slot, _), &new) in switch.resets.iter().zip(resets) {
                changed_state |= std::mem::replace(&mut self.inputs[slot], new) != new;
            }
            switch
                .charges
                .iter()
                .zip(charges)
                .for_each(|(charge, add)| self.meters[charge.0] += add);
        }
        self.counts.switches += 1;
        if self.stalls > STALL_LIMIT / 2 && !self.stalled_switches.contains(&index) {
            self.stalled_switches.push(index);
        }
        if let Some(ends) = switch.in_part {
            let part = &self.plant.model.parts[ends.part];
            (self.inputs[part.slot], self.inputs[part.timer]) = (ends.to as f64, 0.0);
            self.leeway = if self.dwell() > 0.0 { self.drift_in_time() } else { self.leeway };
        }
        self.enter(switch.to);
        if self.is_drawing() {
            self.draw_at_switch(index);
        }
        self.stall(if changed_state { 1 } else { STALL_WEIGHT })
    }

    /// Gives a variable a new value from outside.
    pub fn put(&mut self, slot: usize, value: f64) {
        (self.inputs[slot], self.hit, self.trusted_length) = (value, None, 0.0);
        self.sliding.clear();
        self.held.clear();
        self.leaving.clear();
        self.disturb();
    }

    /// Likewise a part its mode, without any switch.
    pub fn put_mode(&mut self, part: usize, mode: usize) {
        let own = self.plant.model.parts.get(part);
        own.inspect(|it| (self.inputs[it.slot], self.inputs[it.timer]) = (mode as f64, 0.0));
        self.enter(if own.is_some() { 0 } else { mode });
    }

    /// Counts an event that took no time.
    pub(super) fn stall_at_event(&mut self) -> Result<(), Fault> {
        self.stall(STALL_WEIGHT)
    }

    fn stall(&mut self, weight: usize) -> Result<(), Fault> {
        self.stalls += weight;
        // Each mode and each atom may have its turn once in an honest cascade.
        let turns = self.plant.model.modes.len() + self.events.atoms.len();
        if self.stalls <= STALL_LIMIT + STALL_WEIGHT * turns {
            return Ok(());
        }
        let mut switches = self.stalled_switches.clone();
        switches.sort_unstable();
        Err(match self.hit {
            Some(Hit::Atom(atom)) if switches.is_empty() => self.stuck_at(atom),
            _ => Fault::Zeno(switches),
        })
    }

    pub(super) fn stuck_at(&self, atom: usize) -> Fault {
        let atoms = self.sliding.iter().copied().chain([atom]);
        let mut origins: Vec<Node> = atoms.filter_map(|a| self.events.atoms[a].origin).collect();
        origins.dedup();
        Fault::Stuck(origins)
    }

    fn enter(&mut self, mode: usize) {
        self.mode = mode;
        self.dynamics = self.plant.mode(mode);
        let system = &self.dynamics.system;
        self.events = self.controller.map_or(&system.events, |controller| &controller.modes[mode]);
        self.inputs[self.slots - 1] = 0.0;
        self.inputs.truncate(input::lock(self.slots, 0));
        self.inputs.resize(input::lock(self.slots, system.locks.len()), 0.0);
        self.series.make_room(system.channels());
        self.signal_noise.clear();
        self.signal_noise.resize(system.signals.len(), 0.0);
        self.truths.resize(self.events.tests.len(), 0);
        self.unwatch(0);
        self.signs.resize(self.events.atoms.len(), Sign::IGNORED);
        (self.hit, self.next_tick, self.longest_piece) = (None, None, 0.0);
        self.sliding.clear();
        self.held.clear();
        self.leaving.clear();
        (self.trusted_length, self.late_tick, self.has_guessed) = (0.0, None, false);
        self.disturb();
    }

    /// Notes that the equations or the state have jumped.
    pub(super) fn disturb(&mut self) {
        (self.is_settled, self.is_only_drawing, self.expansion) = (false, false, Expansion::Stale);
        self.stiffness.forget_step();
    }

    #[inline]
    pub(super) fn due_clock(&self) -> Option<usize> {
        let is_due = |&&(slot, period, rate): &&(usize, f64, f64)| {
            let early = if self.is_pinned(slot) { 0.0 } else { rate * self.coincidence() };
            period - self.inputs[slot] <= ROUNDING * period + early
        };
        self.clocks.iter().find(is_due).map(|clock| clock.0)
    }

    #[inline]
    fn wrap_clock(&mut self) -> Option<usize> {
        let slot = self.due_clock()?;
        self.pin(slot, 0.0);
        self.hit = None;
        self.disturb();
        Some(slot)
    }

    /// The expression of the current mode that is not a number at `state`, if any.
    pub(super) fn undefined_at(&self, state: &[f64]) -> Option<Fault> {
        let (model, mode) = (self.plant.model, &self.plant.model.modes[self.mode]);
        let mut roots: Vec<Node> = mode.rates.iter().chain(&mode.meter_rates).copied().collect();
        if self.enforces {
            roots.extend(model.requirements.iter().chain(&mode.requirements).map(|r| r.condition));
        }
        let is_open = |it: &&Trigger| self.fires && !Gate::is_shut(it.gate, state);
        for trigger in self.events.triggers.iter().filter(is_open) {
            roots.push(model.switches[trigger.switch].condition);
            let guards = self.plant.setup.logic.iter().flat_map(|logic| &logic.guards);
            roots
                .extend(guards.filter(|guard| guard.switch == trigger.switch).map(|g| g.condition));
        }
        undefined_node(self.plant, roots, &state[..self.slots]).map(Fault::Undefined)
    }
}
