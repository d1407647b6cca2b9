//! One stay in open loop: where it ends, how well it meets its conditions, and the derivatives of
//! both by its start and its length.

use super::kinks::Fence;
use super::periodic::Leg;
use crate::sim::margins::Part;
use crate::sim::variation::{Ending, Reading, Recording, Variations};
use crate::sim::{Event, Simulator};
use crate::synth::problem::Problem;
use crate::synth::settings::orbit::*;

/// A simulator that takes free switches only when it is told to, and may break requirements.
pub struct Shooter<'p> {
    pub problem: &'p Problem<'p>,
    pub sim: Simulator<'p>,
    /// The margin that requirements must keep, beyond the user's.
    pub back_off: f64,
    variations: Variations,
    /// Serves the runs that differences need.
    spare: Shot,
    /// The optimizer's own work, in the units of [`Problem::work`].
    pub(super) algebra: u64,
}

impl<'p> Shooter<'p> {
    pub fn new(problem: &'p Problem<'p>) -> Shooter<'p> {
        let mut sim = Simulator::new(problem.plant, None, 0, &problem.scales.spans);
        sim.enforces = false;
        let (variations, spare) = Default::default();
        Shooter { problem, sim, back_off: 0.0, variations, spare, algebra: 0 }
    }

    pub fn work(&self) -> u64 {
        let mut counts = self.sim.counts;
        counts.evaluations += self.variations.evaluations;
        self.problem.work(counts) + self.algebra
    }

    /// Stays in the current mode for `stay`, or until `switch` fires if that is a given one, then
    /// takes the switch. Returns the length of the stay.
    pub fn leg(&mut self, stay: f64, switch: Option<usize>) -> Option<f64> {
        let mut shot = Shot::new(self.sim.mode, switch);
        shot.follow(self, stay, |_| {}).map(|()| shot.leg.stay)
    }

    /// The slots at each of `times`, which ascend, when `mode` runs alone from `state`.
    pub fn states_at(
        &mut self,
        mode: usize,
        state: &[f64],
        times: impl IntoIterator<Item = f64>,
    ) -> Vec<Vec<f64>> {
        self.sim.restart(mode, state);
        self.sim.set_firing(false);
        let last_step = self.sim.counts.steps + 2 * MAX_STEPS_PER_STAY;
        let reach = |time: f64| {
            while self.sim.counts.steps < last_step
                && matches!(self.sim.advance(time), Ok(Event::Flowed | Event::Wrapped(_)))
            {
            }
            self.sim.state().to_vec()
        };
        times.into_iter().map(reach).collect()
    }
}

/// What a stay can be differentiated by.
#[derive(Clone, Copy)]
pub enum Direction {
    Slot(usize),
    /// All the clocks, as if the stay began later.
    Phase,
    Stay,
}

/// The last run of one leg. Its buffers serve the next.
#[derive(Default)]
pub struct Shot {
    pub leg: Leg,
    pub fence: Option<Fence>,
    pub recording: Recording,
    /// The slots after the switch's updates, the meters' gains, and the length of the stay.
    pub outcome: Vec<f64>,
    /// The least along the way of each requirement and of each given switch's absence; then, at the
    /// end, each requirement and each part of the switch's `within`; then the room to the fence.
    pub margins: Vec<f64>,
    pub is_equality: Vec<bool>,
    /// Where each margin was read.
    readings: Vec<Reading>,
    /// For each least margin, the sign that it must keep.
    sides: Vec<f64>,
}

impl Shot {
    pub fn new(mode: usize, switch: Option<usize>) -> Shot {
        Shot { leg: Leg { mode, switch, ..Leg::default() }, ..Shot::default() }
    }

    /// Runs the leg from the slots `start`. How far each `swings` in a lap sets the errors' scale.
    pub fn fire(
        &mut self,
        shooter: &mut Shooter,
        start: &[f64],
        stay: f64,
        swings: &[f64],
    ) -> Option<()> {
        shooter.sim.resume(self.leg.mode, start, start[start.len() - 1]);
        shooter.sim.assume_spans(swings);
        self.follow(shooter, stay, |_| {})?;
        shooter.sim.state().clone_into(&mut self.outcome);
        self.outcome.extend(shooter.sim.meters.iter().chain([&self.leg.stay]));
        let room = self.fence.map(|fence| fence.room(&self.recording, &self.leg.end));
        let (room, reading) = room.unwrap_or((1.0, Reading::CONSTANT));
        self.push(room - FENCE_GAP, false, reading);
        Some(())
    }

    /// Runs the leg from where the simulator is, and shows each step to `watch`. `None` if it does
    /// not end as it should.
    pub fn follow(
        &mut self,
        shooter: &mut Shooter,
        stay: f64,
        mut watch: impl FnMut(&Simulator),
    ) -> Option<()> {
        let (problem, switch) = (shooter.problem, self.leg.switch);
        let is_given = switch.is_some_and(|switch| problem.model.switches[switch].is_given);
        let (began, last_step) = (shooter.sim.time, shooter.sim.counts.steps + MAX_STEPS_PER_STAY);
        let until = began + if is_given { LONGEST_WAIT * problem.scales.time } else { stay };
        shooter.sim.state().clone_into(&mut self.leg.start);
        self.recording.begin(&shooter.sim);
        if is_given || until <= began {
            shooter.sim.look().ok()?;
            self.note_piece(shooter, 0.0, is_given, true);
        }
        shooter.sim.set_firing(is_given);
        loop {
            match shooter.sim.advance(until).ok()? {
                Event::Flowed if shooter.sim.counts.steps <= last_step => {
                    let may_be_last = is_given || shooter.sim.time >= until;
                    self.note_piece(shooter, shooter.sim.length, is_given, may_be_last);
                    watch(&shooter.sim);
                }
                Event::Wrapped(_) => {}
                Event::Switched(fired) if Some(fired) == switch => break,
                Event::Reached if !is_given => break,
                _ => return None,
            }
        }
        let sim = &mut shooter.sim;
        if let (Some(switch), false) = (switch, is_given) {
            sim.take(switch).ok()?;
        }
        if switch.is_some() { &sim.before_switch } else { sim.state() }
            .clone_into(&mut self.leg.end);
        self.leg.stay = sim.time - began;
        Some(())
    }

    fn push(&mut self, margin: f64, is_equality: bool, reading: Reading) {
        self.margins.push(margin);
        self.is_equality.push(is_equality);
        self.readings.push(reading);
    }

    fn truncate(&mut self, count: usize) {
        self.margins.truncate(count);
        self.is_equality.truncate(count);
        self.readings.truncate(count);
    }

    /// Records the piece that has just flowed, and reads the margins off it.
    fn note_piece(&mut self, shooter: &Shooter, length: f64, is_given: bool, may_be_last: bool) {
        let (sim, back_off, piece) = (&shooter.sim, shooter.back_off, self.recording.pieces.len());
        let margins = &shooter.problem.margins[self.leg.mode];
        let (required, avoided) =
            (&margins.requirements, if is_given { &[][..] } else { &margins.given });
        let reading = |part: &Part, side: f64, offset: f64| {
            let (quantity, slope) = margins.cause(sim, part, offset);
            Reading { quantity, factor: side * slope, piece, offset }
        };
        self.recording.note(sim, length);
        if piece == 0 {
            // An `==` is avoided by keeping to the side on which the stay begins.
            let is_above = |part: &Part| part.is_equality && margins.margin(sim, part, 0.0) > 0.0;
            self.sides.clear();
            self.sides.resize(required.len(), 1.0);
            self.sides.extend(avoided.iter().map(|part| if is_above(part) { 1.0 } else { -1.0 }));
            self.truncate(0);
            (0..self.sides.len()).for_each(|_| self.push(f64::INFINITY, false, Reading::CONSTANT));
        }
        for (row, part) in required.iter().chain(avoided).enumerate() {
            let (side, known) = (self.sides[row], self.margins[row] + back_off);
            let (lowest, offset) = margins.lowest_at(sim, part, side, length, known);
            if lowest < known {
                (self.margins[row], self.readings[row]) =
                    (lowest - back_off, reading(part, side, offset));
            }
        }
        if may_be_last {
            self.truncate(self.sides.len());
            for part in required {
                self.push(
                    margins.margin(sim, part, length) - back_off,
                    false,
                    reading(part, 1.0, length),
                );
            }
            let switch = self.leg.switch;
            for part in margins.allowed.iter().filter(|part| Some(part.owner) == switch) {
                self.push(
                    margins.margin(sim, part, length),
                    part.is_equality,
                    reading(part, 1.0, length),
                );
            }
        }
    }

    /// Writes the derivatives of the outcome and then of the margins to `column`, unless the leg
    /// slid or was stiff.
    pub fn exact_slopes(
        &self,
        shooter: &mut Shooter,
        by: Direction,
        column: &mut Vec<f64>,
    ) -> Option<()> {
        let problem = shooter.problem;
        column.clear();
        column.resize(self.outcome.len() + self.margins.len(), 0.0);
        match by {
            Direction::Slot(slot) => column[slot] = 1.0,
            Direction::Phase => problem.scales.clocks.iter().for_each(|c| column[c.0] = c.2),
            Direction::Stay => column[self.outcome.len() - 1] = 1.0,
        }
        let ending = Ending { state: &self.leg.end, switch: self.leg.switch };
        shooter.variations.carry(problem.plant, &self.recording, ending, &self.readings, column)
    }

    /// The same by differences over `step`: central ones if asked, else forward where possible.
    pub fn difference_slopes(
        &self,
        shooter: &mut Shooter,
        (by, step): (Direction, f64),
        is_central: bool,
        swings: &[f64],
    ) -> Vec<f64> {
        let mut shot = std::mem::take(&mut shooter.spare);
        (shot.leg.mode, shot.leg.switch, shot.fence) = (self.leg.mode, self.leg.switch, self.fence);
        let values = |shot: &Shot| [&shot.outcome[..], &shot.margins].concat();
        let mut nudged = |step: f64| {
            let (mut start, mut stay) = (self.leg.start.clone(), self.leg.stay);
            match by {
                Direction::Slot(slot) => start[slot] += step,
                Direction::Phase => shooter.problem.scales.advance_clocks(&mut start, step),
                Direction::Stay => stay = Some(stay + step).filter(|&stay| stay > 0.0)?,
            }
            shot.fire(shooter, &start, stay, swings).map(|()| values(&shot))
        };
        let above = nudged(step);
        let below = if is_central || above.is_none() { nudged(-step) } else { None };
        let width = if above.is_some() && below.is_some() { 2.0 * step } else { step };
        let [above, below] = [above, below].map(|side| side.unwrap_or_else(|| values(self)));
        shooter.spare = shot;
        above.into_iter().zip(below).map(|(above, below)| (above - below) / width).collect()
    }
}
