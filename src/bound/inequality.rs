//! One inequality of a proof: where it must hold, and the model's part of its left side.

use crate::ir::{Enclosure, Interval, Tape};

/// Halvings that trim a whole cell to where an inequality applies.
pub const FINE_TRIM: usize = 30;

pub const PENALTY: usize = 0;
pub const REWARD: usize = 1;
/// The first of the rates of a flow, or of the values after a switch.
pub const MOTION: usize = 2;

pub struct Inequality {
    pub mode: usize,
    /// The mode after a switch; none for a flow.
    pub target: Option<usize>,
    pub domain: Tape,
    /// [`PENALTY`], [`REWARD`], and from [`MOTION`] on, `motions` more.
    pub terms: Tape,
    pub motions: usize,
    /// Whether the terms still have jumps, along which a run may slide.
    pub may_slide: bool,
    /// Whether it is a switch that resets none of the variables.
    pub keeps_state: bool,
}

/// An inequality at one point: a row of the linear program.
#[derive(Clone)]
pub struct Sample {
    pub mode: usize,
    pub target: Option<usize>,
    pub point: Vec<f64>,
    pub penalty: f64,
    pub reward: f64,
    pub motion: Vec<f64>,
    /// If this is the first of a grid of samples that fills a cell, the points along each input.
    pub grid: Vec<usize>,
    /// Whether it only completes a grid, since a neighbouring cell has the same row.
    pub is_repeat: bool,
}

impl Inequality {
    /// Whether it applies in a box, as a truth that may be undecided.
    pub fn applies(&self, sides: &[Interval], found: &mut Enclosure) -> Interval {
        self.domain.enclose(sides, found);
        self.domain.value(0, found)
    }

    /// Cuts off the ends of a box in which it does not apply. False if nothing is left.
    pub fn trim(&self, sides: &mut [Interval], halvings: usize, found: &mut Enclosure) -> bool {
        let truth = self.applies(sides, found);
        if truth.is_point() {
            return truth == Interval::ONE;
        }
        for input in (0..sides.len()).filter(|&input| self.domain.reads(input)) {
            for from_below in [true, false] {
                let side = sides[input];
                if !side.is_finite() {
                    continue;
                }
                let (mut gone, mut kept) =
                    if from_below { (side.low, side.high) } else { (side.high, side.low) };
                let between = |a: f64, b: f64| Interval::new(a.min(b), a.max(b));
                let far = kept;
                sides[input] = Interval::point(gone);
                let is_end_outside = self.applies(sides, found) == Interval::ZERO;
                for _ in 0..if is_end_outside { halvings } else { 0 } {
                    let middle = between(gone, kept).middle();
                    sides[input] = between(gone, middle);
                    match self.applies(sides, found) {
                        Interval::ZERO => gone = middle,
                        _ => kept = middle,
                    }
                }
                sides[input] = between(gone, far);
            }
        }
        self.applies(sides, found) != Interval::ZERO
    }

    pub fn term(&self, index: usize, found: &Enclosure) -> Interval {
        self.terms.value(index, found)
    }

    /// The row for the terms last enclosed, at their least favourable ends given the `level` and
    /// the potential's `slopes`. None if a term is not finite.
    pub fn sample(
        &self,
        point: Vec<f64>,
        level: f64,
        slopes: &[f64],
        found: &Enclosure,
    ) -> Option<Sample> {
        let worst = |index: usize, weight: f64| {
            let term = self.term(index, found);
            if weight >= 0.0 { term.low } else { term.high }
        };
        let motion = |axis: usize| worst(MOTION + axis, slopes.get(axis).copied().unwrap_or(0.0));
        let (penalty, reward) = (worst(PENALTY, 1.0), worst(REWARD, -level));
        let motion: Vec<f64> = (0..self.motions).map(motion).collect();
        let is_finite = motion.iter().chain([&penalty, &reward]).all(|x| x.abs() < f64::MAX.sqrt());
        is_finite.then_some(Sample {
            mode: self.mode,
            target: self.target,
            point,
            penalty,
            reward,
            motion,
            grid: Vec::new(),
            is_repeat: false,
        })
    }
}

/// Every way to pick one item from each list; the first list varies fastest.
pub fn product<T: Copy>(lists: &[Vec<T>]) -> impl Iterator<Item = Vec<T>> {
    (0..lists.iter().map(Vec::len).product()).map(|mut index: usize| {
        let pick = |list: &Vec<T>| {
            let item = list[index % list.len()];
            index /= list.len();
            item
        };
        lists.iter().map(pick).collect()
    })
}
