//! Switches whose inequality is imposed on the coefficients of the potentials.
//!
//! Around a loop of switches that takes no time and costs nothing, the potentials must agree
//! exactly, which no interval can confirm. But B-splines are not negative and add up to one, so it
//! is enough that each coefficient drops by no more than the least charge where its spline lives.

use super::inequality::{FINE_TRIM, Inequality, PENALTY, product};
use super::potential::Basis;
use super::problem::Problem;
use crate::ir::{Enclosure, Interval};
use crate::model::reachable;

/// Beyond this many free switches, looking at each pair of them takes too long.
const MAX_COMPARED: usize = 2_000;
/// Passes over the ties, per mode, in which their repair must end.
const REPAIR_PASSES: usize = 4;

/// `coefficients[before] <= coefficients[after] + charge`.
pub struct Tie {
    pub before: usize,
    pub after: usize,
    pub charge: f64,
}

/// The inequalities of a problem, sorted by how they are checked.
pub struct Obligations<'p> {
    pub pointwise: Vec<&'p Inequality>,
    pub ties: Vec<Tie>,
}

impl Tie {
    fn limit(&self, coefficients: &[f64]) -> f64 {
        (Interval::point(coefficients[self.after]) + Interval::point(self.charge)).low
    }

    pub fn holds(&self, coefficients: &[f64]) -> bool {
        coefficients[self.before] <= self.limit(coefficients)
    }
}

impl<'p> Obligations<'p> {
    /// Ties the switches that need it, or with `ties_all`, every one that can be tied.
    pub fn new(problem: &'p Problem, basis: &Basis, ties_all: bool) -> Obligations<'p> {
        let is_tied = match ties_all {
            true => problem.jumps.iter().map(|jump| jump.is_plain).collect(),
            false => in_free_loop(problem, basis),
        };
        let mut obligations =
            Obligations { pointwise: problem.flows.iter().collect(), ties: Vec::new() };
        for (jump, is_tied) in problem.jumps.iter().zip(is_tied) {
            match is_tied {
                true => obligations.ties.extend(ties(problem, basis, &jump.whole)),
                false => obligations.pointwise.extend(&jump.cases),
            }
        }
        obligations
    }

    /// Lowers coefficients until the ties hold exactly, as far as that ends (Bellman and Ford).
    pub fn repair(&self, basis: &Basis, coefficients: &mut [f64]) {
        for _ in 0..REPAIR_PASSES * basis.modes.len() {
            if self.ties.iter().all(|tie| tie.holds(coefficients)) {
                return;
            }
            for tie in &self.ties {
                coefficients[tie.before] = coefficients[tie.before].min(tie.limit(coefficients));
            }
        }
    }
}

/// The least that a switch can cost in a box, which is trimmed to where it can be taken.
fn least_charge(jump: &Inequality, sides: &mut [Interval], found: &mut Enclosure) -> Option<f64> {
    if !jump.trim(sides, FINE_TRIM, found) {
        return None;
    }
    jump.terms.enclose(sides, found);
    Some(jump.term(PENALTY, found)).filter(|charge| !charge.is_empty()).map(|charge| charge.low)
}

/// Per jump: whether it may be part of a loop that takes no time and costs nothing.
fn in_free_loop(problem: &Problem, basis: &Basis) -> Vec<bool> {
    let (mut found, dwell) = (Enclosure::default(), problem.variable_count());
    let mut free: Vec<(usize, &Inequality, Vec<Interval>)> = Vec::new();
    for (index, jump) in problem.jumps.iter().enumerate().filter(|entry| entry.1.is_plain) {
        let mut sides: Vec<Interval> = problem.inputs.iter().map(|input| input.range).collect();
        if basis.modes[jump.whole.mode].len() > dwell {
            sides[dwell] = Interval::ZERO;
        }
        if least_charge(&jump.whole, &mut sides, &mut found).is_some_and(|charge| charge <= 0.0) {
            free.push((index, &jump.whole, sides));
        }
    }
    let mut is_tied = vec![false; problem.jumps.len()];
    for (index, jump, here) in &free {
        let leads_back = || {
            let meets =
                |there: &[Interval]| here.iter().zip(there).all(|(a, &b)| !a.meet(b).is_empty());
            let overlapping = free.iter().filter(|(_, _, there)| meets(there));
            let edges = overlapping.filter_map(|(_, other, _)| Some((other.mode, other.target?)));
            reachable(basis.modes.len(), edges, jump.target)[jump.mode]
        };
        is_tied[*index] = free.len() > MAX_COMPARED || leads_back();
    }
    is_tied
}

fn ties(problem: &Problem, basis: &Basis, jump: &Inequality) -> Vec<Tie> {
    let mut found = Enclosure::default();
    let splines: Vec<Vec<usize>> =
        basis.axes_of(jump.mode).map(|axis| (0..axis.spline_count()).collect()).collect();
    let tie = |splines: Vec<usize>| {
        let mut sides: Vec<Interval> = problem.inputs.iter().map(|input| input.range).collect();
        for (index, axis) in basis.axes_of(jump.mode).enumerate() {
            sides[index] = axis.support(splines[index]);
        }
        let charge = least_charge(jump, &mut sides, &mut found)?;
        // After the switch `dwell` is zero, where only its first B-spline counts.
        let kept = splines.iter().copied().take(problem.variable_count());
        let after = basis.coefficient(jump.target?, kept);
        Some(Tie { before: basis.coefficient(jump.mode, splines), after, charge })
    };
    product(&splines).filter_map(tie).collect()
}
