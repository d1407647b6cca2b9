//! Watches one run for a rest, a cycle or a steady average.

use super::clocks::Round;
use super::limit::{Effort, Lap, Limit, LongRun, Stay};
use super::recurrence::{Anchor, Mark, Readings};
use crate::model::{Objective, VariableKind};
use crate::sim::poly;
use crate::sim::simulator::{Event, Hit, Simulator};
use crate::sim::step::series::ROUNDING;

/// A stay of this many steps may be an oscillation that needs no switch.
const LONG_STAY: u64 = 48;
/// A state has settled once it has kept still this many times as long as it took to arrive.
pub(in crate::sim) const STILL_FACTOR: f64 = 1e4;
/// A run that gets this far with no limit in sight drifts for ever.
pub(in crate::sim) const END_OF_TIME: f64 = 1e30;
/// An average is steady once it is known to this share of the cost's size.
const STEADY: f64 = 2e-4;
/// The same under disturbances, where the precision comes from pooling many runs.
const STEADY_UNDER_DRAWS: f64 = 0.02;

/// A state creeps if doubling the run takes it this many times as far from its start; and under chance.
const CREEP: (f64, f64) = (1.15, 1.7);

/// The steps that the clocks may call for, in units of the patience: for all the rounds that are wanted,
/// and to finish one.
const CLOCK_PATIENCE: (u64, u64) = (300, 2000);

/// A limit, the gains that its cost rests on, and the cost.
pub type Found = (Limit, Vec<f64>, f64);

/// One more lap, run to measure a cycle once the state has repeated.
struct Closing {
    /// How long it took to repeat.
    repeat: f64,
    meters: Vec<f64>,
    stays: Vec<Stay>,
}

impl Closing {
    /// The lap may end at a looser match that divides the repeat, which finds the shortest period
    /// even where the run converges from alternate sides.
    fn ends(&self, period: f64, gap: f64) -> bool {
        let laps = self.repeat / period;
        (laps - laps.round()).abs() < 1e-5 && gap <= if laps > 1.5 { 300.0 } else { 3.0 }
    }
}

pub struct Search<'a> {
    objective: &'a Objective,
    relevant: &'a [bool],
    effort: Effort,
    /// The slowest clock that matters. If there is one, only its wraps are marks.
    pace_clock: Option<usize>,
    /// If the effort calls for it, all of this must be seen.
    round: Option<Round>,
    /// When to stop, once the run is too long to see as many rounds as are wanted.
    deadline: Option<f64>,
    first_step: u64,
    stay_steps: u64,
    /// The state when it last moved noticeably, and the `dwell` then.
    still: Vec<f64>,
    arrival: f64,
    has_moved: bool,
    /// Moved on at growing intervals, as in Brent's cycle detection.
    anchor: Option<Anchor>,
    marks: u64,
    since_anchor: u64,
    window: u64,
    closing: Option<Closing>,
    readings: Readings,
    trend: f64,
    next_review: u64,
    /// The least gap to an anchor before the last review, and since.
    gaps: [f64; 2],
    /// How far each slot had been from its start at the last review.
    reaches: Vec<f64>,
    creeping: Option<usize>,
}

impl<'a> Search<'a> {
    pub fn new(
        sim: &mut Simulator,
        objective: &'a Objective,
        relevant: &'a [bool],
        effort: Effort,
    ) -> Self {
        sim.aim_at(f64::INFINITY);
        sim.clocks.retain(|clock| relevant[clock.0]);
        let slowest = sim.clocks.iter().max_by(|a, b| (a.1 / a.2).total_cmp(&(b.1 / b.2)));
        Search {
            objective,
            relevant,
            effort,
            pace_clock: slowest.map(|clock| clock.0),
            round: (effort.sees_beats && effort.min_wraps > 0)
                .then(|| Round::of(sim.plant, relevant))
                .flatten(),
            deadline: None,
            first_step: sim.counts.steps,
            stay_steps: 0,
            still: sim.state().to_vec(),
            arrival: 0.0,
            has_moved: false,
            anchor: None,
            marks: 0,
            since_anchor: 0,
            window: 1,
            closing: None,
            readings: Readings::default(),
            trend: 0.0,
            next_review: effort.patience / if effort.creep_steps > 0 { 2 } else { 1 },
            gaps: [f64::INFINITY; 2],
            reaches: Vec::new(),
            creeping: None,
        }
    }

    pub fn conclude(self, sim: &mut Simulator, (limit, gains, cost): Found) -> LongRun {
        let mut state = sim.state().to_vec();
        sim.clocks = sim.plant.clocks().collect();
        sim.clocks.iter().for_each(|&(slot, period, _)| state[slot] %= period);
        let is_drifting = |&slot: &usize| {
            let past = self.anchor.as_ref().filter(|_| matches!(limit, Limit::Cycle(_)));
            let past = past.map_or(self.still[slot], |anchor| anchor.state[slot]);
            let is_state =
                matches!(sim.plant.model.variables[slot].kind, VariableKind::State { .. });
            !self.relevant[slot] && is_state && (state[slot] - past).abs() > 1e-7 * sim.span(slot)
        };
        let drifting = (0..sim.slots - 1).filter(is_drifting).collect();
        let (mode, time, trend) = (sim.mode, sim.time, self.trend);
        let creeping = self.creeping.filter(|_| matches!(limit, Limit::Unsettled(_)));
        LongRun { limit, cost, gains, trend, mode, state, time, drifting, creeping }
    }

    #[inline]
    pub fn follow(&mut self, sim: &mut Simulator, event: Event) -> Option<Found> {
        if sim.is_drawing() {
            return self.follow_draws(sim, event);
        }
        let is_clocked = self.pace_clock.is_some();
        let mark = match event {
            Event::Flowed => {
                self.stay_steps += 1;
                if let Some(anchor) = &mut self.anchor {
                    anchor.include(sim.state());
                }
                if !is_clocked && let Some(found) = self.settled(sim) {
                    return Some(found);
                }
                if let Some(found) = self.review(sim) {
                    return Some(found);
                }
                self.mark_in_stay(sim)
            }
            Event::Switched(switch) => {
                (self.stay_steps, self.arrival, self.has_moved, sim.peaks_of) =
                    (0, 0.0, false, None);
                self.still.copy_from_slice(sim.state());
                if let Some(Closing { stays, .. }) = &mut self.closing {
                    let (&dwell, state) = sim.before_switch.split_last()?;
                    stays.push(Stay { switch, dwell, state: state.to_vec() });
                }
                (!is_clocked).then_some(Mark::Switch(switch))
            }
            Event::Wrapped(slot) => (self.pace_clock == Some(slot)).then_some(Mark::Wrap),
            Event::Reached => None,
        };
        // Readings a whole number of laps apart give the steadiest average.
        let is_like_first =
            mark.is_some() && self.anchor.as_ref().is_none_or(|a| Some(a.mark) == mark);
        if is_like_first && self.ends_round(self.marks + 1)
            || (!is_clocked && self.stay_steps > 4 && sim.length > 0.5 * sim.dwell())
        {
            self.readings.note(&sim.meters);
        }
        self.compare(sim, mark?)
    }

    /// Under disturbances a state that repeats says nothing of the future, so only averages count.
    fn follow_draws(&mut self, sim: &Simulator, event: Event) -> Option<Found> {
        // With a clock, readings whole periods apart keep its swing out of the uncertainty.
        if event == self.pace_clock.map_or(Event::Flowed, Event::Wrapped) {
            self.marks += 1;
            if self.ends_round(self.marks) {
                self.readings.note(&sim.meters);
            }
        }
        if event == Event::Flowed { self.review(sim) } else { None }
    }

    #[inline]
    fn ends_round(&self, marks: u64) -> bool {
        self.round.is_none_or(|round| round.wraps == 1 || marks.is_multiple_of(round.wraps))
    }

    /// Whether the clocks call for a longer run. One that grows too long stops as a round ends, so
    /// that its totals weigh all phases alike.
    fn awaits_clocks(&mut self, sim: &Simulator, steps: u64) -> bool {
        let rounds = self.marks / self.round.map_or(1, |round| round.wraps);
        if self.pace_clock.is_none() || rounds >= self.effort.min_wraps {
            return false;
        }
        let (wanted, most) =
            (CLOCK_PATIENCE.0 * self.effort.patience, CLOCK_PATIENCE.1 * self.effort.patience);
        self.next_review = steps + 16;
        let Some(round) = self.round.filter(|_| steps >= wanted) else { return steps < wanted };
        let deadline = *self.deadline.get_or_insert((sim.time / round.time).ceil() * round.time);
        sim.time < deadline && steps as f64 * deadline < most as f64 * sim.time
    }

    #[inline(never)]
    fn awaits_slow_state(&mut self, sim: &Simulator, steps: u64) -> bool {
        if self.effort.creep_steps == 0 || self.deadline.is_some() || sim.time >= END_OF_TIME {
            return false;
        }
        let growth = if sim.is_drawing() { CREEP.1 } else { CREEP.0 };
        let creeps = |&slot: &usize| {
            matches!(sim.plant.model.variables[slot].kind, VariableKind::State { .. })
                && self.relevant[slot]
                && sim.span(slot) > growth * self.reaches[slot]
        };
        self.creeping = (0..self.reaches.len()).find(creeps);
        let is_first = self.reaches.is_empty() && steps < self.effort.patience;
        self.reaches = (0..sim.slots - 1).map(|slot| sim.span(slot)).collect();
        self.next_review = 2 * steps;
        is_first || self.creeping.is_some() && steps < self.effort.creep_steps
    }

    /// Whether a slot's motion counts as the plant's. A timer runs on even at rest.
    #[inline]
    fn follows(&self, sim: &Simulator, slot: usize) -> bool {
        self.relevant[slot] && !sim.plant.model.is_timer(slot)
    }

    fn mark_in_stay(&mut self, sim: &mut Simulator) -> Option<Mark> {
        if self.pace_clock.is_some() || self.stay_steps < LONG_STAY {
            return None;
        }
        if self.stay_steps.is_multiple_of(LONG_STAY)
            && (self.stay_steps / LONG_STAY).is_power_of_two()
        {
            let liveliness = |&slot: &usize| {
                poly::reach(sim.series.row(slot), sim.length) / (sim.span(slot) + f64::MIN_POSITIVE)
            };
            let slots = (0..sim.slots - 1).filter(|&slot| self.follows(sim, slot));
            sim.peaks_of = slots.max_by(|a, b| liveliness(a).total_cmp(&liveliness(b)));
        }
        match sim.hit? {
            Hit::Atom(atom) => Some(Mark::Crossing(atom)),
            Hit::Peak => Some(Mark::Peak),
        }
    }

    fn compare(&mut self, sim: &Simulator, mark: Mark) -> Option<Found> {
        self.marks += 1;
        self.since_anchor += 1;
        if let Some(anchor) = &self.anchor
            && (anchor.mark, anchor.mode) == (mark, sim.mode)
            && sim.time > anchor.time
        {
            let gap = anchor.gap(sim, self.relevant) / self.effort.looseness;
            self.gaps[1] = self.gaps[1].min(gap);
            let has_switched = sim.counts.switches > anchor.switches;
            let swings = |slot: usize| {
                let is_clock = sim.clocks.iter().any(|clock| clock.0 == slot);
                self.follows(sim, slot) && !is_clock && anchor.swing(slot) > 1e-7 * sim.span(slot)
            };
            let is_moving = has_switched || (0..sim.slots - 1).any(swings);
            let may_repeat =
                has_switched || (!is_timer_running(sim) && (is_moving || mark == Mark::Wrap));
            let period = sim.time - anchor.time;
            match self.closing.take() {
                Some(closing) if may_repeat && closing.ends(period, gap) => {
                    let Closing { meters, stays, .. } = closing;
                    let gains: Vec<f64> =
                        sim.meters.iter().zip(meters).map(|(a, b)| a - b).collect();
                    let cost = self.objective.cost(&gains);
                    let lap = Lap { period, stays };
                    return Some((
                        if is_moving { Limit::Cycle(lap) } else { Limit::Rest },
                        gains,
                        cost,
                    ));
                }
                None if may_repeat && gap <= 1.0 => {
                    self.closing = Some(Closing {
                        repeat: period,
                        meters: sim.meters.clone(),
                        stays: Vec::new(),
                    });
                    (self.window, self.since_anchor) = (self.window + 1, 0);
                    Anchor::move_to(&mut self.anchor, sim, mark);
                    return None;
                }
                closing => self.closing = closing,
            }
        }
        if self.since_anchor >= self.window {
            Anchor::move_to(&mut self.anchor, sim, mark);
            (self.window, self.since_anchor) = (self.window + self.window / 4 + 1, 0);
            self.closing = None;
        }
        None
    }

    /// Whether the state has stopped moving for good.
    #[inline]
    fn settled(&mut self, sim: &Simulator) -> Option<Found> {
        let has_moved = |slot: usize| {
            let noise = 1e3 * sim.plant.setup.tolerance * sim.span(slot)
                + 4.0 * ROUNDING * self.still[slot].abs();
            (sim.state()[slot] - self.still[slot]).abs() > noise && self.follows(sim, slot)
        };
        let has_moved = (0..sim.slots - 1).any(has_moved);
        if has_moved || self.stay_steps == 1 || sim.hit.is_some() {
            self.still.copy_from_slice(sim.state());
            self.arrival = sim.dwell();
            self.has_moved |= has_moved;
            return None;
        }
        if sim.dwell() <= STILL_FACTOR * self.arrival || is_timer_running(sim) {
            return None;
        }
        // A meter that has all but stopped, such as the distance of a car at rest, gains nothing.
        let gain = |(meter, total): (usize, &f64)| {
            let moved = sim.series.changes()[sim.slots + meter];
            let has_stopped = moved.abs() * self.arrival <= 1e-9 * sim.length * total.abs();
            if has_stopped && moved.abs() < 0.1 * total.abs() { 0.0 } else { moved }
        };
        let gains: Vec<f64> = sim.meters.iter().enumerate().map(gain).collect();
        let keeps_changing = |(meter, &gain): (usize, &f64)| {
            let steady = sim.series.slope(sim.slots + meter) * sim.length;
            let model = sim.plant.model;
            let reads_timer = (0..model.part_count()).any(|part| self.relevant[model.timer(part)]);
            reads_timer && gain != 0.0 && (gain - steady).abs() > 1e-6 * gain.abs()
        };
        if gains.iter().enumerate().any(keeps_changing) {
            return None;
        }
        let cost = self.objective.cost(&gains);
        Some((if self.has_moved { Limit::Point } else { Limit::Rest }, gains, cost))
    }

    /// Settles for an average when the steps run out, or earlier if no cycle is in sight.
    #[inline]
    fn review(&mut self, sim: &Simulator) -> Option<Found> {
        let steps = sim.counts.steps - self.first_step;
        if steps < self.next_review && sim.time < END_OF_TIME {
            return None;
        }
        if self.awaits_clocks(sim, steps) || self.awaits_slow_state(sim, steps) {
            return None;
        }
        // Under chance, what is left out of an average is paid for in noise.
        let parts = if sim.is_drawing() { 4 } else { 2 };
        let average = self.readings.average(self.objective, &sim.meters, parts);
        let is_closing_in = self.gaps[1] < 0.1 * self.gaps[0] && self.gaps[0].is_finite();
        let is_first_look = self.gaps[0].is_infinite() && self.marks > 4 * self.effort.min_wraps;
        let may_find_cycle = !sim.is_drawing() && (is_closing_in || is_first_look);
        let steady = if sim.is_drawing() { STEADY_UNDER_DRAWS } else { STEADY };
        let is_steady = average.uncertainty <= steady * self.objective.size(&average.gains);
        let is_over =
            steps >= self.effort.max_steps || self.deadline.is_some() || sim.time >= END_OF_TIME;
        self.gaps = [self.gaps[1].min(f64::MAX), f64::INFINITY];
        self.next_review = (2 * steps).min(self.effort.max_steps);
        if !is_over && (may_find_cycle || !is_steady) {
            return None;
        }
        self.trend = average.trend;
        let is_unbounded = average.is_growing && sim.time >= END_OF_TIME;
        let cost = if is_unbounded { f64::INFINITY } else { self.objective.cost(&average.gains) };
        Some((Limit::Unsettled(average.uncertainty), average.gains, cost))
    }
}

/// Whether the mere passing of time will still change a condition.
fn is_timer_running(sim: &Simulator) -> bool {
    sim.next_tick.is_some() || sim.awaits(|slot| sim.plant.model.is_timer(slot))
}
