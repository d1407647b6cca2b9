//! A lower bound on the left side of an inequality over one box.
//!
//! It is the better of the plain enclosure and the mean value form, whose error falls with the
//! square of the box's width. An unbounded side, which only `dwell` has, is never split.

use super::inequality::{Inequality, MOTION, PENALTY, REWARD, Sample};
use super::potential::{Local, Potential};
use super::problem::{MAX_AXES, Problem};
use crate::ir::{Enclosure, Interval};

/// A side that is a smaller share of its range than this is not split.
const NARROWEST: f64 = 1e-10;
/// How far around a box to look for the other side of a jump, as a share of the range.
const NEIGHBOURHOOD: f64 = 1e-13;

pub struct Estimate {
    pub sides: Vec<Interval>,
    pub least: f64,
    pub reward: Interval,
    /// The value in the middle of the box, if the inequality applies there.
    pub at_middle: Option<f64>,
    /// Whether a term may jump in the box.
    pub is_rough: bool,
    split: Option<usize>,
}

pub struct Estimator<'a> {
    problem: &'a Problem,
    inequality: &'a Inequality,
    potential: &'a Potential<'a>,
    level: Interval,
    found: Enclosure,
}

/// The left side over a box, with the potentials before and after that went into it.
struct LeftSide {
    value: Interval,
    before: Local,
    after: Option<Local>,
}

impl Estimate {
    pub fn halves(&self) -> Option<[Vec<Interval>; 2]> {
        let input = self.split?;
        let (mut lower, mut upper) = (self.sides.clone(), self.sides.clone());
        lower[input].high = self.sides[input].middle();
        upper[input].low = lower[input].high;
        Some([lower, upper])
    }
}

fn middle(sides: &[Interval]) -> Vec<Interval> {
    sides
        .iter()
        .map(|&side| if side.is_finite() { Interval::point(side.middle()) } else { side })
        .collect()
}

impl<'a> Estimator<'a> {
    pub fn new(
        problem: &'a Problem,
        inequality: &'a Inequality,
        potential: &'a Potential,
        level: f64,
    ) -> Self {
        let (level, found) = (Interval::point(level), Enclosure::default());
        Estimator { problem, inequality, potential, level, found }
    }

    /// None if no run can be in the box: the inequality does not apply, or a term is undefined.
    pub fn estimate(&mut self, mut sides: Vec<Interval>, halvings: usize) -> Option<Estimate> {
        if !self.inequality.trim(&mut sides, halvings, &mut self.found) {
            return None;
        }
        let whole = self.left_side(&sides)?;
        let reward = self.term(REWARD);
        let is_continuous = self.inequality.terms.differentiate(sides.len(), &mut self.found);
        let centre = middle(&sides);
        let change = |input: usize| match sides[input].is_finite() {
            true => self.slope(input, &whole) * (sides[input] - centre[input]),
            false => Interval::ZERO,
        };
        let changes: Option<Vec<Interval>> =
            is_continuous.then(|| (0..sides.len()).map(change).collect());
        let at_centre = self.left_side(&centre).map(|left| left.value);
        let mut least = whole.value.low;
        if let (Some(changes), Some(at_centre)) = (&changes, at_centre) {
            least = least.max(changes.iter().fold(at_centre, |sum, &change| sum + change).low);
        }
        let applies = self.inequality.applies(&centre, &mut self.found) != Interval::ZERO;
        let changes = changes.filter(|changes| applies && changes.iter().all(|c| c.is_finite()));
        Some(Estimate {
            split: self.side_to_split(&sides, changes.as_deref()),
            sides,
            is_rough: !is_continuous,
            least: if least.is_nan() { f64::NEG_INFINITY } else { least },
            reward,
            at_middle: at_centre
                .filter(|value| applies && value.is_finite())
                .map(|value| value.low),
        })
    }

    /// The row of the linear program that rules out what was found in a small box.
    pub fn sample(&mut self, sides: &[Interval], is_whole: bool) -> Option<Sample> {
        let centre = middle(sides);
        let left = self.left_side(if is_whole { sides } else { &centre })?;
        let slopes = left.after.unwrap_or(left.before).slopes.map(Interval::middle);
        let point = centre.iter().map(|side| side.low).collect();
        let mut sample = self.inequality.sample(point, self.level.low, &slopes, &self.found)?;
        if self.inequality.keeps_state {
            let kept = sample.motion.len().saturating_sub(1);
            sample.motion[..kept].copy_from_slice(&sample.point[..kept]);
        }
        Some(sample)
    }

    fn term(&self, index: usize) -> Interval {
        self.inequality.term(index, &self.found)
    }

    fn axis_count(&self) -> usize {
        self.inequality.motions.min(MAX_AXES)
    }

    fn left_side(&mut self, sides: &[Interval]) -> Option<LeftSide> {
        let Inequality { mode, target, terms, motions, may_slide, keeps_state, .. } =
            self.inequality;
        if *may_slide {
            terms.enclose(&self.neighbourhood(sides), &mut self.found);
        } else {
            terms.enclose(sides, &mut self.found);
        }
        if (0..MOTION + motions).any(|index| self.term(index).is_empty()) {
            return None;
        }
        let mut motion = [Interval::ZERO; MAX_AXES];
        (0..self.axis_count()).for_each(|axis| motion[axis] = self.term(MOTION + axis));
        // The difference of two potentials varies far less than either.
        let alike =
            target.filter(|&target| *keeps_state && self.potential.is_comparable(*mode, target));
        let before = self.potential.enclose(*mode, alike, sides);
        let after = match alike {
            Some(_) => Some(Local::ZERO),
            None => target.map(|target| self.potential.enclose(target, None, &motion)),
        };
        let gain = match &after {
            Some(after) => after.value - before.value,
            None => (0..MAX_AXES).fold(Interval::ZERO, |sum, i| sum + before.slopes[i] * motion[i]),
        };
        let value = self.term(PENALTY) - self.level * self.term(REWARD) + gain;
        Some(LeftSide { value, before, after })
    }

    /// A run that slides along the edge of a box feels the rates on both sides of it.
    fn neighbourhood(&self, sides: &[Interval]) -> Vec<Interval> {
        let mut wider = sides.to_vec();
        for (side, input) in wider.iter_mut().zip(&self.problem.inputs) {
            if !input.is_clock && input.range.is_finite() {
                let margin = NEIGHBOURHOOD * input.range.magnitude();
                *side = *side + Interval::new(-margin, margin);
            }
        }
        wider
    }

    /// The derivative of the left side in one input, by the chain rule.
    fn slope(&self, input: usize, left: &LeftSide) -> Interval {
        let slope = |term: usize| self.inequality.terms.slopes(term, &self.found)[input];
        let mut sum = slope(PENALTY) - self.level * slope(REWARD);
        for axis in 0..self.axis_count() {
            sum = sum
                + left.after.as_ref().unwrap_or(&left.before).slopes[axis] * slope(MOTION + axis);
        }
        match left.after {
            _ if input >= MAX_AXES => sum,
            Some(_) => sum - left.before.slopes[input],
            None => (0..self.axis_count()).fold(sum, |sum, axis| {
                sum + left.before.curvatures[axis][input] * self.term(MOTION + axis)
            }),
        }
    }

    /// The side across which the left side changes most, or failing that, the widest that matters.
    fn side_to_split(&self, sides: &[Interval], changes: Option<&[Interval]>) -> Option<usize> {
        let Inequality { mode, terms, domain, .. } = self.inequality;
        let share = |input: usize| {
            let range = self.problem.inputs[input].range;
            sides[input].width() / if range.is_finite() { range.width() } else { sides[input].high }
        };
        let can_split =
            |&input: &usize| share(input) > NARROWEST && sides[input].middle() > sides[input].low;
        let candidates = || (0..sides.len()).filter(can_split);
        let steepest = changes.and_then(|changes| {
            let change = |input: &usize| changes[*input].magnitude();
            candidates()
                .filter(|input| change(input) > 0.0)
                .max_by(|a, b| change(a).total_cmp(&change(b)))
        });
        let matters = |&input: &usize| {
            input < self.potential.axis_count(*mode) || terms.reads(input) || domain.reads(input)
        };
        steepest
            .or_else(|| candidates().filter(matters).max_by(|&a, &b| share(a).total_cmp(&share(b))))
    }
}
