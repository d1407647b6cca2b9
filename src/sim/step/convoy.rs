//! Runs that step together in the lanes of a wide tape, for as long as nothing happens to them.
//!
//! Handing each run its series after each step would cost as much as computing them. So the states stay
//! in the lanes, and the plain step of [`Simulator::step`] is repeated here, operation for operation.
//! A run that needs more lands, with its series, and takes that step alone. Landing too soon costs
//! only time.

use super::expansion::Expansion;
use super::lanes::members;
use super::series::Outline;
use super::{SCALE_FLOOR, blink, finite_room};
use crate::backend::{Bank, Lanes, WIDTH, Wide};
use crate::ir::Atom;
use crate::ir::layout::{self, Rows, input};
use crate::sim::simulator::Simulator;

/// A number for each lane. A macro, since a closure might be compiled without the caller's vectors.
macro_rules! each {
    (|$lane:ident| $value:expr) => {{
        let mut result = [0.0; WIDTH];
        for $lane in 0..WIDTH {
            result[$lane] = $value;
        }
        result
    }};
}

type Numbers = [f64; WIDTH];
const ZEROS: Lanes = Lanes([0.0; WIDTH]);
/// What becomes of a run in one round.
const LANDS: f64 = 0.0;
const STEPS: f64 = 1.0;
const DRAWS: f64 = 2.0;

#[inline(always)]
fn lesser(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

#[inline(always)]
fn greater(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

#[inline(always)]
fn pick(condition: bool, then: f64, otherwise: f64) -> f64 {
    if condition { then } else { otherwise }
}

/// The fields of the same names in a [`Simulator`], and what follows from others.
#[derive(Default)]
#[repr(align(64))]
struct Times {
    time: Numbers,
    time_error: Numbers,
    length: Numbers,
    longest_piece: Numbers,
    scale_floor: Numbers,
    /// The next stop, and the next one that is more than a quiet draw.
    stop: Numbers,
    full_stop: Numbers,
    /// The steps taken aboard, and the most that may be.
    steps: Numbers,
    most_steps: Numbers,
    /// As in [`Stiffness`](super::implicit::Stiffness).
    explicit_steps: Numbers,
    patience: Numbers,
    respite: Numbers,
}

/// For runs in one mode, with the same events and clocks.
pub struct Convoy<'p> {
    wide: &'p Wide,
    bank: Bank,
    rows: Rows,
    atoms: &'p [Atom],
    truncated_slots: &'p [usize],
    clocks: Vec<(usize, f64, f64)>,
    /// A bit for each lane in use, and the simulator in each.
    taken: u32,
    passengers: [usize; WIDTH],
    times: Times,
    origins: Vec<Lanes>,
    meters: Vec<Lanes>,
    /// Per atom: the side that it is on, or not a number if it is ignored.
    sides: Vec<Lanes>,
}

impl Simulator<'_> {
    /// Whether a run that needs an expansion could go on in a convoy.
    #[inline]
    pub(super) fn can_board(&self) -> bool {
        let system = &self.dynamics.system;
        self.counts.steps < self.unwatched_steps
            && self.is_settled
            && self.peaks_of.is_none()
            && system.hazards.is_empty()
            && !system.has_high_power
    }
}

impl<'p> Convoy<'p> {
    pub fn new(wide: &'p Wide, like: &Simulator<'p>) -> Convoy<'p> {
        Convoy {
            wide,
            bank: wide.bank(),
            rows: Rows::new(&like.dynamics.system, like.plant.order),
            atoms: &like.events.atoms,
            truncated_slots: &like.dynamics.step().truncated_slots,
            clocks: like.clocks.clone(),
            taken: 0,
            passengers: [0; WIDTH],
            times: Times::default(),
            origins: vec![ZEROS; like.slots],
            meters: vec![ZEROS; like.meters.len()],
            sides: vec![ZEROS; like.signs.len()],
        }
    }

    pub fn has_room(&self) -> bool {
        self.taken != u32::MAX
    }

    pub fn board(&mut self, index: usize, sim: &Simulator) {
        let (lane, times) = (self.taken.trailing_ones() as usize, &mut self.times);
        assert!(lane < WIDTH);
        (self.taken, self.passengers[lane]) = (self.taken | 1 << lane, index);
        let put = |all: &mut [Lanes], values: &[f64]| {
            all.iter_mut().zip(values).for_each(|(to, value)| to.0[lane] = *value)
        };
        put(self.wide.sides(&mut self.bank).0, &sim.inputs);
        put(&mut self.origins, &sim.origin);
        put(&mut self.meters, &sim.meters);
        for (side, sign) in self.sides.iter_mut().zip(&sim.signs) {
            side.0[lane] = if sign.is_ignored { f64::NAN } else { sign.after.into() };
        }
        (times.time[lane], times.time_error[lane]) = (sim.time, sim.time_error);
        (times.longest_piece[lane], times.scale_floor[lane]) =
            (sim.longest_piece, sim.scale_floor());
        times.stop[lane] = sim.stop();
        times.full_stop[lane] = if sim.are_draws_quiet() { sim.until } else { sim.stop() };
        (times.steps[lane], times.most_steps[lane]) =
            (0.0, (sim.unwatched_steps - sim.counts.steps) as f64);
        let (steps, patience) = sim.stiffness.tally(sim.mode);
        (times.explicit_steps[lane], times.patience[lane]) = (steps as f64, patience as f64);
        times.respite[lane] = (patience / 2) as f64;
    }

    /// Returns a bit for the simulator.
    fn land(&mut self, lane: usize, sims: &mut [Simulator<'p>]) -> u64 {
        assert!(lane < WIDTH);
        let (sim, times) = (&mut sims[self.passengers[lane]], &mut self.times);
        self.taken ^= 1 << lane;
        let take = |values: &mut [f64], all: &[Lanes]| {
            values.iter_mut().zip(all).for_each(|(value, from)| *value = from.0[lane])
        };
        take(&mut sim.inputs, self.wide.sides(&mut self.bank).0);
        if let steps @ 1.. = times.steps[lane] as u64 {
            take(&mut sim.meters, &self.meters);
            (sim.time, sim.time_error) = (times.time[lane], times.time_error[lane]);
            (sim.length, sim.longest_piece) = (times.length[lane], times.longest_piece[lane]);
            sim.inputs[input::scale_floor(sim.slots)] = times.scale_floor[lane];
            (sim.hit, sim.hit_again, sim.pinned, sim.is_timed) = (None, false, 0, false);
            sim.expansion = Expansion::Stale;
            sim.leaving.clear();
            sim.note_progress();
            sim.stiffness.set_tally(times.explicit_steps[lane] as usize);
            sim.counts.steps += steps;
            sim.counts.evaluations += steps;
        }
        // An empty lane stands still.
        times.stop[lane] = f64::NEG_INFINITY;
        1 << self.passengers[lane]
    }

    /// Lands all runs, with no series, and returns them.
    pub fn disband(&mut self, sims: &mut [Simulator<'p>]) -> u64 {
        members(self.taken.into()).fold(0, |all, lane| all | self.land(lane, sims))
    }

    /// Steps until some runs must land, and returns those. Each has been expanded.
    pub fn travel(&mut self, sims: &mut [Simulator<'p>]) -> u64 {
        let wide = self.wide;
        for round in 1u64.. {
            if round.is_multiple_of(256) {
                crate::parallel::unwind_if_cancelled();
            }
            wide.vectorized(
                #[inline(always)]
                || self.measure_room(),
            );
            wide.run(&mut self.bank);
            let (fates, lengths, tallies) = wide.vectorized(
                #[inline(always)]
                || self.judge(),
            );
            let (mut landing, mut drawing, mut landed) = (0u32, 0u32, 0);
            for (lane, &fate) in fates.iter().enumerate() {
                landing |= u32::from(fate == LANDS) << lane;
                drawing |= u32::from(fate == DRAWS) << lane;
            }
            for lane in members((landing & self.taken).into()) {
                landed |= self.land(lane, sims);
                let sim = &mut sims[self.passengers[lane]];
                wide.unload(&self.bank, lane, &mut sim.series.data);
                sim.note_expanded(sim.dynamics.step());
            }
            self.times.explicit_steps = tallies;
            wide.vectorized(
                #[inline(always)]
                || self.flow(&lengths),
            );
            for lane in members((drawing & self.taken).into()) {
                self.draw(lane, &mut sims[self.passengers[lane]]);
            }
            if landed != 0 {
                return landed;
            }
        }
        0
    }

    /// [`Simulator::room`].
    #[inline(always)]
    fn measure_room(&mut self) {
        let (inputs, Times { time, time_error, stop, .. }) =
            (self.wide.sides(&mut self.bank).0, &self.times);
        let mut room = each!(|at| stop[at] - time[at] - time_error[at]);
        for &(slot, period, rate) in &self.clocks {
            let clock = &inputs[slot].0;
            room = each!(|at| lesser((period - clock[at]) / rate, room[at]));
        }
        inputs[input::room(self.origins.len())].0 = each!(|at| finite_room(room[at], time[at]));
    }

    /// For each run: its fate, the length of its step, and its count of explicit steps after it.
    #[inline(always)]
    fn judge(&mut self) -> (Numbers, Numbers, Numbers) {
        let ((inputs, outputs), times, slots) =
            (self.wide.sides(&mut self.bank), &self.times, self.origins.len());
        let Times { time, time_error, stop, full_stop, .. } = times;
        let (longest, regularity, room) = (
            &outputs[layout::LONGEST].0,
            &outputs[layout::REGULARITY].0,
            &inputs[input::room(slots)].0,
        );
        let length = each!(|at| lesser(longest[at], room[at]));
        // Far more than the time within which two events count as one.
        let clearance = each!(|at| 1e-6 * (stop[at] + inputs[slots - 1].0[at]));
        let mut draws = each!(|at| pick(
            (room[at] == stop[at] - time[at] - time_error[at])
                & (stop[at] + clearance[at] < full_stop[at]),
            DRAWS,
            LANDS
        ));
        for &(slot, period, rate) in &self.clocks {
            let clock = &inputs[slot].0;
            draws = each!(|at| pick(
                clock[at] + rate * (length[at] + clearance[at]) < period * (1.0 - 1e-6),
                draws[at],
                LANDS
            ));
        }
        let mut fates = each!(|at| pick(
            longest[at] < room[at],
            STEPS,
            pick(longest[at] > room[at], draws[at], LANDS)
        ));
        fates = each!(|at| {
            let is_plain = (regularity[at] > 0.0) & (length[at] > blink(time[at]));
            let is_short =
                (fates[at] == DRAWS) | (length[at] < stop[at] - time[at] - time_error[at]);
            pick(is_plain & is_short & (times.steps[at] < times.most_steps[at]), fates[at], LANDS)
        });

        // A trial of an implicit step is put off if the state moves well, as in `choose_step`.
        let mut moves = [0.0; WIDTH];
        for &slot in self.truncated_slots {
            let (value, span, change) = (
                &inputs[slot].0,
                &inputs[input::span(slots, slot)].0,
                &outputs[layout::CHANGES + slot].0,
            );
            moves = each!(|at| pick(
                change[at].abs()
                    > 0.021 * (greater(value[at].abs(), span[at]) + times.scale_floor[at]),
                1.0,
                moves[at]
            ));
        }
        let mut tallies = each!(|at| times.explicit_steps[at] + 1.0);
        fates = each!(|at| pick(
            (tallies[at] < times.patience[at]) | (moves[at] > 0.0),
            fates[at],
            LANDS
        ));
        tallies = each!(
            |at| tallies[at] - pick(tallies[at] < times.patience[at], 0.0, times.respite[at])
        );

        let mut total = [0.0; WIDTH];
        for (value, change) in
            inputs[..slots].iter().chain(&self.meters).zip(&outputs[layout::CHANGES..])
        {
            total = each!(|at| total[at] + (value.0[at].abs() + change.0[at].abs()));
        }
        fates = each!(|at| pick(total[at] < 1e300, fates[at], LANDS));

        for (atom, Lanes(side)) in self.atoms.iter().zip(&self.sides) {
            let mut is_ignored = true;
            side.iter().for_each(|side| is_ignored &= side.is_nan());
            if is_ignored {
                continue;
            }
            let (mut start, mut slope, mut speed, mut reach) =
                ([atom.form.constant; WIDTH], [0.0; WIDTH], [0.0; WIDTH], [0.0; WIDTH]);
            for &(channel, weight) in &atom.form.terms {
                let first = self.rows.terms(channel);
                let (values, slopes) = (&outputs[first].0, &outputs[first + 1].0);
                let Lanes(reaches) =
                    outputs.get(self.rows.reach(channel)).unwrap_or(&Lanes([f64::NAN; WIDTH]));
                start = each!(|at| start[at] + weight * values[at]);
                slope = each!(|at| slope[at] + weight * slopes[at]);
                speed = each!(|at| speed[at] + (weight * slopes[at]).abs());
                reach = each!(|at| reach[at] + weight.abs() * reaches[at]);
            }
            fates = each!(|at| {
                let outline = Outline {
                    start: start[at],
                    slope: slope[at],
                    speed: speed[at],
                    reach: reach[at],
                    size: 0.0,
                };
                let stays = outline.stays_on(side[at], length[at], length[at], 1.0);
                pick(stays | side[at].is_nan(), fates[at], LANDS)
            });
        }
        (fates, length, tallies)
    }

    /// [`Simulator::flow`].
    #[inline(always)]
    fn flow(&mut self, length: &Numbers) {
        let ((inputs, outputs), times, slots) =
            (self.wide.sides(&mut self.bank), &mut self.times, self.origins.len());
        let (changes, gains) = outputs[layout::CHANGES..].split_at(slots);
        let (mut largest_span, mut span) = ([0.0; WIDTH], [0.0; WIDTH]);
        for (slot, (Lanes(change), Lanes(origin))) in changes.iter().zip(&self.origins).enumerate()
        {
            let (before, far) = (&inputs[slot].0, &inputs[input::span(slots, slot)].0);
            let value = each!(|at| before[at] + change[at]);
            largest_span = each!(|at| greater(span[at], largest_span[at]));
            span = each!(|at| greater((value[at] - origin[at]).abs(), far[at]));
            (inputs[slot].0, inputs[input::span(slots, slot)].0) = (value, span);
        }
        times.scale_floor = each!(|at| SCALE_FLOOR * largest_span[at]);
        if let Some(floor) = inputs.get_mut(input::scale_floor(slots)) {
            floor.0 = times.scale_floor;
        }
        for (Lanes(meter), Lanes(gain)) in self.meters.iter_mut().zip(gains) {
            *meter = each!(|at| meter[at] + gain[at]);
        }
        let step = each!(|at| length[at] + times.time_error[at]);
        let time = each!(|at| times.time[at] + step[at]);
        times.time_error = each!(|at| step[at] - (time[at] - times.time[at]));
        times.longest_piece = each!(|at| greater(length[at], times.longest_piece[at]));
        times.steps = each!(|at| times.steps[at] + 1.0);
        (times.time, times.length) = (time, *length);
    }

    /// [`Simulator::draw_quietly`], for a run that has just reached its stop.
    #[inline]
    fn draw(&mut self, lane: usize, sim: &mut Simulator) {
        let (inputs, times, dwell) =
            (self.wide.sides(&mut self.bank).0, &mut self.times, sim.slots - 1);
        (sim.time, sim.longest_piece, sim.inputs[dwell]) =
            (times.stop[lane], times.longest_piece[lane], inputs[dwell].0[lane]);
        let now = sim.time + sim.coincidence();
        sim.draws.draw_at_random(now, |slot, value| inputs[slot].0[lane] = value);
        (times.time[lane], times.time_error[lane], times.stop[lane]) = (sim.time, 0.0, sim.stop());
        (times.explicit_steps[lane], sim.trusted_length) = (0.0, 0.0);
    }
}
