//! The linear program: the highest level at which the inequalities hold at some samples.
//!
//! Its answer is only a candidate. An interior-point method leaves slack wherever slack is free,
//! which makes that candidate quick to check.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, NonnegativeConeT, SolverStatus};
use rustc_hash::FxHashSet;

use super::Deadline;
use super::inequality::Sample;
use super::potential::Basis;
use super::problem::Problem;
use super::rows::{HIGHEST_PENALTY, Rows};
use super::ties::Tie;
use super::units::Units;
use super::verify::Certificate;

/// A limit on the level, in its unit, which keeps the program bounded.
pub const HIGHEST_LEVEL: f64 = 1e3;
/// Of the level, in its unit: well below any gap that is worth closing.
const ACCURACY: f64 = 1e-7;
const MAX_ITERATIONS: u32 = 100;

/// The slack demanded of the inequalities that lowering the level cannot mend.
#[derive(Clone, Copy, Debug)]
pub struct Margins {
    /// A share of the penalty's unit.
    pub flow: f64,
    pub jump: f64,
}

pub struct Solution {
    pub certificate: Certificate,
    /// Per sample: the time spent, or the switches made, per reward by the cheapest relaxed run.
    pub visits: Vec<f64>,
    /// What that run costs if no penalty cancels another.
    pub size: f64,
    /// What the level gains, at first, per relative increase of [`Program::reach`].
    pub gain_from_reach: f64,
    /// Whether only its limit holds the level down.
    pub is_unbounded: bool,
}

pub struct Program<'a> {
    pub problem: &'a Problem,
    pub basis: &'a Basis,
    pub samples: &'a [Sample],
    pub ties: &'a [Tie],
    pub units: Units,
    pub margins: Margins,
    /// The limit on the coefficients, in units of penalty times time. The lower it is, the less a
    /// potential swings between the samples.
    pub reach: f64,
}

impl Program<'_> {
    /// None if the solver finds it infeasible or breaks down.
    pub fn solve(&self, deadline: &Deadline) -> Option<Solution> {
        let (units, columns_of) = (self.units, self.columns());
        let count = columns_of[self.basis.coefficient_count()];
        let potential_unit = units.penalty * units.time;
        let mut rows = Rows::default();
        let scales = self.push_samples(&mut rows, &columns_of);
        for tie in self
            .ties
            .iter()
            .filter(|tie| columns_of[tie.before] != columns_of[tie.after] || tie.charge < 0.0)
        {
            let limit = (tie.charge / potential_unit).min(HIGHEST_PENALTY);
            rows.push(&[(columns_of[tie.before], 1.0), (columns_of[tie.after], -1.0)], limit);
        }
        let inequalities = rows.limits.len();
        for (column, sign) in (0..count).flat_map(|column| [(column, 1.0), (column, -1.0)]) {
            rows.push(&[(column, sign)], self.reach);
        }
        rows.push(&[(count, 1.0)], HIGHEST_LEVEL);
        if !rows.entries.iter().chain(&rows.limits).all(|number| number.is_finite()) {
            return None;
        }

        let Rows { rows, columns, entries, limits } = rows;
        let matrix = CscMatrix::new_from_triplets(limits.len(), count + 1, rows, columns, entries);
        let mut objective = vec![0.0; count + 1];
        objective[count] = -1.0;
        let settings = DefaultSettings {
            verbose: false,
            max_iter: MAX_ITERATIONS,
            time_limit: deadline.seconds_left(),
            tol_gap_abs: ACCURACY,
            tol_gap_rel: ACCURACY,
            tol_feas: ACCURACY,
            // The check forgives small errors, and this would take a quarter of the time.
            iterative_refinement_enable: false,
            ..DefaultSettings::default()
        };
        let (quadratic, cones) =
            (CscMatrix::zeros((count + 1, count + 1)), [NonnegativeConeT(limits.len())]);
        let mut solver =
            DefaultSolver::new(&quadratic, &objective, &matrix, &limits, &cones, settings).ok()?;
        solver.solve();
        let found = &solver.solution;
        use SolverStatus::*;
        let is_usable = matches!(
            found.status,
            Solved | AlmostSolved | MaxIterations | InsufficientProgress | NumericalError
        );
        if !is_usable || !found.x.iter().chain(&found.z).all(|number| number.is_finite()) {
            return None;
        }

        let mut duals = found.z.iter();
        let visit = |scale: &Option<f64>| {
            scale.and_then(|scale| Some(duals.next()? / (scale * units.reward)))
        };
        let visits = scales.iter().map(visit).map(|visit| visit.unwrap_or(0.0)).collect();
        let paid = found
            .z
            .iter()
            .zip(&limits)
            .take(inequalities)
            .map(|(dual, limit)| (dual * limit).abs());
        let size = paid.sum::<f64>() * units.level();
        let held = found.z.iter().zip(&limits).skip(inequalities).take(2 * count);
        let gain_from_reach = held.map(|(dual, limit)| dual * limit).sum::<f64>() * units.level();
        let coefficients = columns_of
            .iter()
            .filter(|&&column| column < count)
            .map(|&column| found.x[column] * potential_unit)
            .collect();
        Some(Solution {
            certificate: Certificate { level: found.x[count] * units.level(), coefficients },
            visits,
            size,
            gain_from_reach,
            is_unbounded: found.x[count] > 0.99 * HIGHEST_LEVEL,
        })
    }

    /// The unknown of each coefficient, and then of the level. Two coefficients that are tied both
    /// ways at no charge share one, as an interior-point method needs room between its limits.
    fn columns(&self) -> Vec<usize> {
        let free =
            || self.ties.iter().filter(|tie| tie.charge == 0.0).map(|tie| (tie.before, tie.after));
        let pairs: FxHashSet<(usize, usize)> = free().collect();
        let mut columns: Vec<usize> = (0..=self.basis.coefficient_count()).collect();
        for (later, earlier) in free().filter(|&(a, b)| b < a && pairs.contains(&(b, a))) {
            columns[later] = columns[later].min(earlier);
        }
        let mut count = 0;
        for index in 0..columns.len() {
            let is_first = columns[index] == index;
            columns[index] = if is_first { count } else { columns[columns[index]] };
            count += usize::from(is_first);
        }
        columns
    }
}
