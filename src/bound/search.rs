//! Looks for a certificate: solve, verify, add the points that failed, refine, and again.

use super::inequality::Sample;
use super::potential::Basis;
use super::problem::Problem;
use super::program::{HIGHEST_LEVEL, Margins, Program, Solution};
use super::region::Hint;
use super::ties::Obligations;
use super::units::Units;
use super::verify::{Certificate, Verifier};
use super::{Deadline, knots, lattice};
use crate::parallel::Tasks;

/// By the number of axes: the gap, as a share of the cost, that is not worth closing further.
const CLOSE_ENOUGH: [f64; 4] = [1e-5, 1e-4, 5e-3, 1e-2];
/// The share of the present gap that tolerances and margins may each cost.
const SLACK_SHARE: f64 = 0.1;
/// A loss of this share of the gap is worth another solution.
const NOTICEABLE: f64 = 0.3;
/// See [`Program::reach`]; it grows when it holds the level down.
const FIRST_REACH: f64 = 10.0;
const REACH_STEP: f64 = 3.0;
const CAUTION_STEP: f64 = 1.5;
/// Margins that make the program infeasible are cut to this share.
const RETREAT: f64 = 0.01;
/// A wider gap than this earns no more slack.
const WIDEST_GAP: f64 = 0.1;
/// Solutions on one basis, while a finer one is still to come and on the last.
const ROUNDS_ON_THE_WAY: usize = 3;
const ROUNDS_AT_THE_END: usize = 8;
const MAX_REFINEMENTS: usize = 14;
/// The search ends when this many refinements in a row gain next to nothing.
const PATIENCE: usize = 2;
/// A cost below this share of a typical penalty is taken for zero, and sets no scale.
const NEGLIGIBLE: f64 = 1e-6;

#[derive(Default)]
pub struct Findings {
    /// The highest level that was verified.
    pub proven: Option<f64>,
    /// Whether it seems that no run can stay in the region and earn a reward.
    pub is_vacuous: bool,
    /// Whether there were too many inputs or modes for any splines.
    pub is_too_large: bool,
}

struct Search<'a> {
    problem: &'a Problem,
    /// What a known run costs.
    goal: Option<f64>,
    deadline: &'a Deadline,
    findings: Findings,
}

/// What is carried from one linear program to the next.
struct Progress {
    units: Units,
    /// The scale of the level, and the least that it is taken to be.
    size: f64,
    least_size: f64,
    /// How far the level may still be from the best, as a share of `size`.
    gap: f64,
    /// Switches per reward in the last solution.
    switch_rate: f64,
    /// Grows while switches fail their check.
    caution: f64,
    /// See [`Program::reach`].
    reach: f64,
    ties_all: bool,
    cuts: Vec<Sample>,
}

/// `goal` is what the hint costs in this ratio, if that is known.
pub fn search(
    problem: &Problem,
    hint: Option<&Hint>,
    goal: Option<f64>,
    deadline: &Deadline,
) -> Findings {
    let mut search = Search { problem, goal, deadline, findings: Findings::default() };
    search.try_zero();
    let plain = knots::first(problem, hint, false);
    search.findings.is_too_large = plain.is_none();
    search.climb(plain.unwrap_or_else(|| Basis::constant(problem)));
    // Leaving `dwell` out drops what the model says about it, which often costs nothing.
    // As a third axis, it would take minutes and be too coarse to help.
    if problem.timers.iter().any(Option::is_some)
        && problem.variable_count() < 2
        && !search.is_done(problem.variable_count() + 1)
        && let Some(timed) = knots::first(problem, hint, true)
    {
        search.climb(timed);
    }
    search.findings
}

impl Search<'_> {
    fn record(&mut self, proven: Option<f64>) {
        self.findings.proven = self.findings.proven.into_iter().chain(proven).reduce(f64::max);
    }

    fn is_done(&self, axes: usize) -> bool {
        let close = CLOSE_ENOUGH[axes.min(CLOSE_ENOUGH.len() - 1)];
        let is_close = self
            .goal
            .zip(self.findings.proven)
            .is_some_and(|(goal, proven)| goal - proven <= close * goal.abs());
        is_close || self.findings.is_vacuous || self.deadline.has_passed()
    }

    /// With no potential at all, penalties that are never negative prove a bound of exactly zero.
    fn try_zero(&mut self) {
        let (problem, basis) = (self.problem, Basis::constant(self.problem));
        let obligations = Obligations::new(problem, &basis, true);
        let verifier = Verifier {
            problem,
            basis: &basis,
            obligations: &obligations,
            tolerance: 0.0,
            deadline: self.deadline,
        };
        let coefficients = vec![0.0; basis.coefficient_count()];
        self.record(verifier.check(&Certificate { level: 0.0, coefficients }).proven);
    }

    fn lattice(&self, basis: &Basis, obligations: &Obligations) -> Vec<Sample> {
        obligations
            .pointwise
            .iter()
            .in_parallel(|each| lattice::samples(self.problem, basis, each))
            .flatten()
            .collect()
    }

    /// Refines `basis` for as long as that pays.
    fn climb(&mut self, mut basis: Basis) {
        let axes = basis.dimensions();
        let close = CLOSE_ENOUGH[axes];
        let units = Units::typical(
            self.problem,
            &self.lattice(&basis, &Obligations::new(self.problem, &basis, false)),
        );
        let mut progress = Progress::new(units, self.goal);
        let (mut last_level, mut stalls) = (f64::NEG_INFINITY, 0);
        for refinement in 0..=MAX_REFINEMENTS {
            let Some((samples, solution)) =
                self.settle(&basis, &mut progress, ROUNDS_ON_THE_WAY, close)
            else {
                return;
            };
            let level = solution.certificate.level;
            let gain = (level - last_level) / progress.size;
            let to_goal =
                self.goal.map_or(f64::INFINITY, |goal| (goal - level).abs() / progress.size);
            progress.gap = to_goal.min(gain.abs()).clamp(close, WIDEST_GAP);
            stalls = if gain < close { stalls + 1 } else { 0 };
            last_level = last_level.max(level);
            let goes_on = stalls < PATIENCE && refinement < MAX_REFINEMENTS;
            match goes_on
                .then(|| knots::refine(self.problem, &basis, &samples, &solution.visits))
                .flatten()
            {
                Some(finer) => basis = finer,
                None => break,
            }
        }
        if self.findings.proven.is_none_or(|proven| {
            last_level - proven > close.max(SLACK_SHARE * progress.gap) * progress.size
        }) {
            progress.gap *= 0.25;
            self.settle(&basis, &mut progress, ROUNDS_AT_THE_END, close);
        }
    }

    /// Solves on one basis until most of the level is verified. None if the search is over.
    fn settle(
        &mut self,
        basis: &Basis,
        progress: &mut Progress,
        rounds: usize,
        close: f64,
    ) -> Option<(Vec<Sample>, Solution)> {
        let (problem, deadline) = (self.problem, self.deadline);
        let axes = basis.dimensions();
        let obligations = Obligations::new(problem, basis, progress.ties_all);
        let mut samples = self.lattice(basis, &obligations);
        samples.extend(progress.cuts.iter().cloned());
        let mut last = None;
        for _ in 0..rounds {
            if self.is_done(axes) {
                return None;
            }
            let Some(mut solution) = self.solve(basis, &obligations, &samples, progress) else {
                if std::mem::replace(&mut progress.ties_all, true) || self.is_done(axes) {
                    return None;
                }
                return self.settle(basis, progress, rounds, close);
            };
            progress.learn(&samples, &solution);
            let level = solution.certificate.level;
            if let Some(goal) = self.goal {
                progress.gap = progress.gap.min((goal - level).abs() / progress.size).max(close);
            }
            obligations.repair(basis, &mut solution.certificate.coefficients);
            let tolerance = SLACK_SHARE * progress.gap * progress.size;
            let verdict =
                Verifier { problem, basis, obligations: &obligations, tolerance, deadline }
                    .check(&solution.certificate);
            self.record(verdict.proven);
            progress.caution = if verdict.proven.is_none() {
                CAUTION_STEP * progress.caution
            } else {
                (progress.caution / CAUTION_STEP).max(1.0)
            };
            let is_cramped = solution.gain_from_reach > NOTICEABLE * progress.gap * progress.size;
            if is_cramped {
                progress.reach *= REACH_STEP;
            }
            let is_settled = verdict.cuts.is_empty()
                || verdict.proven.is_some_and(|proven| {
                    level - proven <= NOTICEABLE * progress.gap * progress.size
                });
            samples.extend(verdict.cuts.iter().cloned());
            progress.cuts.extend(verdict.cuts);
            last = Some(solution);
            if is_settled && !is_cramped {
                break;
            }
        }
        last.filter(|_| !self.is_done(axes)).map(|solution| (samples, solution))
    }

    /// Tries a larger unit if the level is at its limit, and smaller margins if there is no level.
    fn solve(
        &mut self,
        basis: &Basis,
        obligations: &Obligations,
        samples: &[Sample],
        progress: &mut Progress,
    ) -> Option<Solution> {
        let mut margins = progress.margins();
        for attempt in 0..3 {
            let (problem, ties, units) = (self.problem, &obligations.ties[..], progress.units);
            match (Program { problem, basis, samples, ties, units, margins, reach: progress.reach })
                .solve(self.deadline)
            {
                Some(solution) if !solution.is_unbounded => return Some(solution),
                Some(_) if attempt == 2 => self.findings.is_vacuous = true,
                Some(_) => progress.units.penalty *= HIGHEST_LEVEL,
                None if attempt == 0 => {
                    margins = Margins { flow: margins.flow * RETREAT, jump: margins.jump * RETREAT }
                }
                None => break,
            }
        }
        None
    }
}

impl Progress {
    fn new(mut units: Units, goal: Option<f64>) -> Progress {
        let least_size = goal.map_or(0.0, f64::abs).max(NEGLIGIBLE * units.level());
        if goal.is_some_and(|goal| goal.abs() == least_size) {
            units.penalty = least_size * units.reward;
        }
        // A high first guess keeps the first margins small.
        let switch_rate = 100.0 / (units.time * units.reward);
        let (size, cuts) = (units.level(), Vec::new());
        Progress {
            units,
            size,
            least_size,
            gap: WIDEST_GAP,
            reach: FIRST_REACH,
            switch_rate,
            caution: 1.0,
            ties_all: false,
            cuts,
        }
    }

    /// Takes the scales from the cheapest relaxed run.
    fn learn(&mut self, samples: &[Sample], solution: &Solution) {
        self.size = solution.size.max(self.least_size);
        if solution.size > self.least_size {
            self.units.penalty = self.size * self.units.reward;
        }
        let switches =
            samples.iter().zip(&solution.visits).filter(|(sample, _)| sample.target.is_some());
        let slowest = 1.0 / (self.units.time * self.units.reward);
        self.switch_rate = switches.map(|(_, visit)| visit).sum::<f64>().max(slowest);
    }

    fn margins(&self) -> Margins {
        let share = self.caution * SLACK_SHARE * self.gap;
        Margins { flow: 2.0 * share, jump: share * self.size / self.switch_rate }
    }
}
