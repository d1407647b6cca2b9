//! Follows all runs from a box until each has switched, or reached the end of a phase, or gone on for
//! a good while. The proof rests on this, and on nothing that chooses the boxes or the steps.

use super::automaton::Role;
use super::flow::{Flow, Set, moved};
use super::instant::Tests;
use super::system::{Piece, Region, Stage, System};
use crate::ir::Interval;

/// The most steps in a hop that a clock will end, and in any other.
const MOST_STEPS: (usize, usize) = (1500, 160);
/// The detail that a hop keeps, as a share of its box's narrowest side; and its least and most, in spans.
const DETAIL: f64 = 0.3;
const TOLERANCES: (f64, f64) = (1e-11, 0.02);
/// In spans: the most that a step may move a state where rates are not linear, and the least that it
/// need be held to where inputs act or a guard may hold.
const STRIDES: (f64, f64) = (0.08, 0.003);
/// A set is handed back to the cells once it has grown so many times, and to this many spans. A hop that
/// a clock will end gets the last figure: cut short, it could land in its own stretch of time again and again.
const OVERGROWN: (f64, f64, f64) = (2.0, 0.1, 1.0);
/// In the plant's time scale: the shortest step, and the longest.
const STEP_LIMITS: (f64, f64) = (1e-13, 1e3);

/// Why a hop could not show that all is well.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cause {
    /// This limit of the automaton may be broken.
    Limit(usize),
    Chatter,
    /// The slot may leave its bounds.
    Escape(usize),
    /// An expression may not be a number, or a rate has no bound.
    Undefined,
}

#[derive(Clone, Debug)]
pub struct Doubt {
    pub cause: Cause,
    pub region: Region,
}

/// Where the runs from a box go on from, and the work of finding that out. `trace` sees boxes that
/// hold them on their way.
pub fn hop(
    system: &System,
    from: &Region,
    trace: &mut dyn FnMut(&[Interval]),
) -> (Result<Vec<Piece>, Doubt>, usize) {
    let stage = system.stage(from);
    let widths = from.sides.iter().zip(&system.spans).map(|(side, span)| side.width() / span);
    let narrowest = widths.clone().filter(|&width| width > 0.0).reduce(f64::min).unwrap_or(1e-8);
    // The errors that a long side brings are of the second order in it.
    let narrowest = narrowest.max(0.1 * widths.fold(0.0, f64::max).powi(2));
    let mut hop = Hop {
        system,
        stage: &stage,
        flow: Flow::new(&stage.rates, &system.spans),
        tests: Tests::new(system, &stage, from.modes.clone()),
        tolerance: (DETAIL * narrowest).clamp(TOLERANCES.0, TOLERANCES.1),
        landings: Vec::new(),
    };
    let pieces = hop.run(from, trace).and_then(|()| {
        let pieces = hop.landings.iter().map(|landing| hop.tests.pieces(landing));
        Ok(pieces.collect::<Result<Vec<_>, _>>()?.concat())
    });
    let count = pieces.as_ref().map_or(0, Vec::len);
    (pieces, hop.flow.work + hop.tests.work + 200 + 30 * count)
}

struct Hop<'a> {
    system: &'a System<'a>,
    stage: &'a Stage,
    flow: Flow<'a>,
    tests: Tests<'a>,
    /// In spans.
    tolerance: f64,
    landings: Vec<Region>,
}

impl Hop<'_> {
    fn run(&mut self, from: &Region, trace: &mut dyn FnMut(&[Interval])) -> Result<(), Doubt> {
        let (system, axes) = (self.system, from.sides.len());
        let start = [&from.sides[..], &system.input_ranges].concat();
        trace(&from.sides);
        let (landings, rest) = self.tests.at_once(&mut self.flow, &start)?;
        landings.into_iter().for_each(|landing| self.land(landing));
        let Some(rest) = rest else { return Ok(()) };
        let (mut set, mut length) = (Set::new(rest, axes), 0.2 * system.automaton.time);
        let is_clocked = (0..axes).any(|axis| system.slot(axis).role == Role::Clock);
        let least = if is_clocked { OVERGROWN.2 } else { OVERGROWN.1 };
        let largest = least.max(OVERGROWN.0 * self.size(&set.sides));
        for _ in 0..if is_clocked { MOST_STEPS.0 } else { MOST_STEPS.1 } {
            let (mut next, tube, alive) = self.step(&set, &mut length)?;
            trace(&alive[..axes]);
            self.tests.landings(&tube, &alive)?.into_iter().for_each(|it| self.land(it.0));
            let Some(staying) = self.tests.staying(&next.sides) else { return Ok(()) };
            next.shrink(staying);
            set = next;
            if self.size(&set.sides) > largest {
                break;
            }
        }
        self.land(Region { modes: from.modes.clone(), sides: set.sides[..axes].to_vec() });
        Ok(())
    }

    /// Joins a landing to an earlier one if that adds little.
    fn land(&mut self, new: Region) {
        let spans = &self.system.spans;
        let is_close = |old: &&mut Region| {
            let pairs = || old.sides.iter().zip(&new.sides);
            let differs = |((a, b), span): ((&Interval, &Interval), &f64)| {
                let narrower = a.width().min(b.width());
                a.hull(*b).width() > 1.3 * narrower + 0.3 * self.tolerance * span
            };
            old.modes == new.modes
                && pairs().all(|(a, b)| !a.meet(*b).is_empty() && a.is_point() == b.is_point())
                && pairs().zip(spans).filter(|&it| differs(it)).count() <= 1
        };
        match self.landings.iter_mut().rev().take(8).find(is_close) {
            Some(old) => old.sides.iter_mut().zip(new.sides).for_each(|(a, b)| *a = a.hull(b)),
            None => self.landings.push(new),
        }
    }

    /// The largest of these, in spans, along the axes other than timers.
    fn largest(&self, of: impl Fn(usize) -> f64) -> f64 {
        let axes = (0..self.system.axes.len())
            .filter(|&it| !matches!(self.system.slot(it).role, Role::Timer { .. }));
        axes.map(|axis| of(axis) / self.system.spans[axis]).fold(0.0, f64::max)
    }

    fn size(&self, sides: &[Interval]) -> f64 {
        self.largest(|axis| sides[axis].width())
    }

    /// The set after a step of about `length`, a box that holds all of the step, and one that holds as
    /// much of it as comes before a switch. Leaves a length for the next step.
    fn step(
        &mut self,
        set: &Set,
        length: &mut f64,
    ) -> Result<(Set, Vec<Interval>, Vec<Interval>), Doubt> {
        let (time, mut step, mut is_paced) = (self.system.automaton.time, *length, false);
        loop {
            if step < STEP_LIMITS.0 * time {
                return Err(self.tests.doubt(Cause::Undefined, &set.sides));
            }
            let Some(bounds) = self.flow.bounds(set, step) else {
                (step, *length) = (0.5 * step, 0.5 * step);
                continue;
            };
            let fine = self.fine_step(&bounds.rates).max(2.0 * STEP_LIMITS.0 * time);
            if !std::mem::replace(&mut is_paced, true) {
                let paced = self.pace(set, &bounds.rates, step, fine).min(step);
                let is_much_shorter = paced < 0.6 * step;
                step = paced;
                if is_much_shorter {
                    continue;
                }
            }
            let tolerance = if step <= fine { f64::INFINITY } else { self.tolerance };
            let Some(mut next) = self.flow.advance(set, step, &bounds, tolerance) else {
                (step, *length) = (0.5 * step, 0.45 * step);
                continue;
            };
            // A run can be traced from either end of the step.
            let forth = moved(&set.sides, &bounds.rates, Interval::new(0.0, step));
            let back = moved(&next.sides, &bounds.rates, Interval::new(-step, 0.0));
            let mut tube: Vec<Interval> = forth.iter().zip(back).map(|(a, b)| a.meet(b)).collect();
            for (axis, fence) in self.flow.fences(set, &bounds, &self.system.walls) {
                (tube[axis], next.sides[axis]) =
                    (tube[axis].meet(fence), next.sides[axis].meet(fence));
            }
            let alive = match self.tests.staying(&tube) {
                Some(staying) => staying.iter().zip(&set.sides).map(|(a, &b)| a.hull(b)).collect(),
                None => set.sides.clone(),
            };
            match self.tests.check_limits(&alive, true) {
                Err(_) if step > fine => step = (0.25 * step).max(fine),
                Err(doubt) => return Err(doubt),
                Ok(()) => {
                    *length = (1.4 * *length).min(STEP_LIMITS.1 * time);
                    return Ok((next, tube, alive));
                }
            }
        }
    }

    /// The time in which no axis that matters moves by more than the tolerance.
    fn fine_step(&self, rates: &[Interval]) -> f64 {
        let is_over = |axis: usize| self.stage.ends.contains(&(axis, f64::INFINITY));
        let axes = (0..rates.len()).filter(|&axis| !is_over(axis));
        self.tolerance
            / axes.map(|it| rates[it].magnitude() / self.system.spans[it]).fold(0.0, f64::max)
    }

    /// A step of at most `longest` that stops short of the next guard or limit, or else crosses it in
    /// a few pieces.
    fn pace(&mut self, set: &Set, rates: &[Interval], mut longest: f64, fine: f64) -> f64 {
        let (speed, sides) = (self.largest(|axis| rates[axis].magnitude()), &set.sides);
        let careful =
            self.size(sides).min(STRIDES.0).max(0.3 * self.tolerance.sqrt()).max(STRIDES.1) / speed;
        if (rates.len()..sides.len()).any(|input| self.stage.rates.reads(input)) {
            longest = longest.min(2.0 * self.tolerance.sqrt().max(STRIDES.1) / speed);
        } else if !self.stage.rates.is_linear() {
            longest = longest.min(STRIDES.0 / speed);
        }
        for &(axis, end) in &self.stage.ends {
            let left = (end - sides[axis].high) / rates[axis].high;
            longest = if left > fine { longest.min(left - 0.25 * fine) } else { longest };
        }
        if longest <= fine {
            return longest;
        }
        let tube = |step: f64| moved(sides, rates, Interval::new(0.0, step));
        if let Some(step) = last_good(fine, longest, |step| self.tests.is_quiet(&tube(step))) {
            return step;
        }
        let longest = longest.min(careful).max(fine);
        let is_free = |step: f64| self.tests.staying(&tube(step)) == Some(tube(step));
        last_good(fine, longest, is_free).unwrap_or_else(|| {
            let lasts = |step: f64| {
                self.tests.staying(&moved(sides, rates, Interval::point(step))).is_some()
            };
            last_good(fine, 2.0 * longest, lasts).map_or(fine, |step| (0.5 * step).max(fine))
        })
    }
}

/// About the longest step from `short` to `long` that is good. `None` if even `short` is not.
fn last_good(mut short: f64, mut long: f64, mut is_good: impl FnMut(f64) -> bool) -> Option<f64> {
    if is_good(long) {
        return Some(long);
    }
    is_good(short).then_some(())?;
    while long > 1.25 * short {
        let middle = short.sqrt() * long.sqrt();
        *if is_good(middle) { &mut short } else { &mut long } = middle;
    }
    Some(short)
}
