//! Checks a certificate over the whole region, by interval branch and bound.
//!
//! Nothing that the linear program says is trusted: a bound is what this module returns.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use super::Deadline;
use super::estimate::{Estimate, Estimator};
use super::inequality::{FINE_TRIM, Inequality, Sample};
use super::potential::{Basis, Potential};
use super::problem::Problem;
use super::spline::ORDER;
use super::ties::Obligations;
use crate::ir::Interval;
use crate::parallel::Tasks;

/// Interval operations allowed to one check, roughly; those that a term of a potential takes; and
/// the boxes allowed to one cell.
const WORK: usize = 2_000_000_000;
const STEPS_PER_TERM: usize = 30;
const BOXES: std::ops::RangeInclusive<usize> = 16..=20_000;
/// How often to look at the clock.
const SPLITS_PER_GLANCE: usize = 64;
/// Halvings that trim each new box.
const QUICK_TRIM: usize = 5;
/// A violation need only be measured to within this factor.
const ROUGHLY: f64 = 1.2;

/// A claim that the inequalities hold.
pub struct Certificate {
    pub level: f64,
    pub coefficients: Vec<f64>,
}

pub struct Verdict {
    /// A level, at most the claimed one, at which every inequality holds.
    pub proven: Option<f64>,
    /// Where the claim fails, or could not be confirmed.
    pub cuts: Vec<Sample>,
}

pub struct Verifier<'a> {
    pub problem: &'a Problem,
    pub basis: &'a Basis,
    pub obligations: &'a Obligations<'a>,
    /// How much of the level may be given up to save work.
    pub tolerance: f64,
    pub deadline: &'a Deadline,
}

impl Verifier<'_> {
    pub fn check(&self, certificate: &Certificate) -> Verdict {
        let Certificate { level, coefficients } = certificate;
        if !coefficients.iter().chain([level]).all(|number| number.is_finite()) {
            return Verdict { proven: None, cuts: Vec::new() };
        }
        let potential = Potential::new(self.basis, coefficients);
        let cells: Vec<_> =
            (0..self.basis.modes.len()).map(|mode| self.basis.cells(self.problem, mode)).collect();
        let tasks: Vec<(&Inequality, &Vec<Interval>)> = (self.obligations.pointwise.iter())
            .flat_map(|&inequality| {
                cells[inequality.mode].iter().map(move |cell| (inequality, cell))
            })
            .collect();
        let search = |&(inequality, cell): &(&Inequality, &Vec<Interval>)| {
            let steps = inequality.terms.step_count() * cell.len()
                + inequality.domain.step_count()
                + STEPS_PER_TERM * ORDER.pow(potential.axis_count(inequality.mode) as u32);
            let boxes = (WORK / tasks.len() / steps).clamp(*BOXES.start(), *BOXES.end());
            self.search(Estimator::new(self.problem, inequality, &potential, *level), cell, boxes)
        };
        let (drops, cuts): (Vec<Interval>, Vec<Option<Sample>>) =
            tasks.iter().in_parallel(search).unzip();
        let drop = drops.into_iter().fold(Interval::NOT_NEGATIVE, Interval::meet).low;
        let holds =
            drop.is_finite() && self.obligations.ties.iter().all(|tie| tie.holds(coefficients));
        let proven = (Interval::point(*level) - Interval::point(drop)).low;
        Verdict {
            proven: (holds && proven.is_finite()).then_some(proven),
            cuts: cuts.into_iter().flatten().collect(),
        }
    }

    /// The amounts by which the level can drop for the inequality to hold throughout `cell`, and
    /// its worst point. The box that looks worst is split first.
    fn search(
        &self,
        mut estimator: Estimator,
        cell: &[Interval],
        budget: usize,
    ) -> (Interval, Option<Sample>) {
        let mut drops = Interval::NOT_NEGATIVE;
        // The least value seen at a point, and the greatest drop that a point calls for.
        let (mut least, mut needed, mut cut) = (0.0, 0.0f64, None);
        let (mut is_stuck, mut splits) = (false, 0usize);
        let mut open: BinaryHeap<Open> =
            estimator.estimate(cell.to_vec(), FINE_TRIM).map(Open).into_iter().collect();
        while let Some(Open(estimate)) = open.pop() {
            if splits.is_multiple_of(SPLITS_PER_GLANCE) && self.deadline.has_passed() {
                return (Interval::EMPTY, None);
            }
            if let Some(seen) = estimate.at_middle.filter(|&seen| seen < 0.0) {
                let drop = if estimate.reward.high > 0.0 {
                    -seen / estimate.reward.high
                } else {
                    f64::INFINITY
                };
                needed = needed.max(drop);
                if seen < least && drop > self.tolerance {
                    (least, cut) = (seen, estimator.sample(&estimate.sides, false));
                }
            }
            let own = allowed_drops(&estimate);
            let is_settled = match needed.is_finite() {
                true => own.contains(self.tolerance + ROUGHLY * needed),
                false => estimate.least >= ROUGHLY * least,
            };
            let halves = if is_settled || splits == budget { None } else { estimate.halves() };
            let Some(halves) = halves else {
                if !is_settled && !std::mem::replace(&mut is_stuck, true) {
                    cut = estimator.sample(&estimate.sides, estimate.is_rough).or(cut);
                }
                drops = drops.meet(own);
                continue;
            };
            splits += 1;
            open.extend(
                halves
                    .into_iter()
                    .filter_map(|half| estimator.estimate(half, QUICK_TRIM))
                    .map(Open),
            );
        }
        (drops, cut)
    }
}

/// The `drop >= 0` for which `least + drop * reward >= 0` throughout a box.
fn allowed_drops(estimate: &Estimate) -> Interval {
    let (least, reward) = (estimate.least, estimate.reward.low);
    let root = || -Interval::point(least) / Interval::point(reward);
    match (least >= 0.0, reward) {
        (true, 0.0..) => Interval::NOT_NEGATIVE,
        (true, _) => Interval::new(0.0, root().low.max(0.0)),
        (false, _) if reward > 0.0 => Interval::new(root().high, f64::INFINITY),
        (false, _) => Interval::EMPTY,
    }
}

/// A box that waits; the one with the lowest bound is the greatest.
struct Open(Estimate);

impl Ord for Open {
    fn cmp(&self, other: &Open) -> Ordering {
        other.0.least.total_cmp(&self.0.least)
    }
}

impl PartialOrd for Open {
    fn partial_cmp(&self, other: &Open) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Open {
    fn eq(&self, other: &Open) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Open {}
