//! The paper's sample size, and the guarantee that follows from it.

use serde::Serialize;

use crate::diagnostic::Diagnostics;
use crate::portable::Portable;
use crate::sim::{Sample, Start, require};
use crate::synth::Learner;
use crate::synth::joint::Finding;
use crate::synth::policy::{Comparison, Features};
use crate::synth::problem::Problem;
use crate::synth::search::Entry;
use crate::synth::settings::NOTABLE_GAP;
use crate::synth::survey::Survey;

const MAX_SAMPLES: f64 = 200_000.0;

/// With confidence `1 - delta`, a trajectory departs from the optimal one with a chance of at most
/// `error_bound`, provided that the assumptions hold.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Guarantee {
    /// The error allowed for each guard.
    pub epsilon: f64,
    /// The chance that the guarantee fails.
    pub delta: f64,
    /// The starts that the theorem asks for.
    pub samples: usize,
    /// How many guards were learned.
    pub guards: usize,
    /// The number of guards times `epsilon`.
    pub error_bound: f64,
    /// What the guarantee rests on.
    pub assumptions: Vec<Assumption>,
}

/// One condition of a [`Guarantee`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Assumption {
    /// The condition, in words.
    pub statement: &'static str,
    /// `None` if it cannot be checked.
    pub held: Option<bool>,
}

/// Blumer, Ehrenfeucht, Haussler and Warmuth's bound, for halfspaces in `dimensions`.
fn sample_size(epsilon: f64, delta: f64, dimensions: usize) -> f64 {
    let for_confidence = 4.0 / epsilon * (2.0 / delta).portable_log2();
    let for_dimensions = 8.0 * (dimensions + 1) as f64 / epsilon * (13.0 / epsilon).portable_log2();
    for_confidence.max(for_dimensions).ceil()
}

fn requested(problem: &Problem, features: &Features) -> Option<f64> {
    let (epsilon, delta) = problem.options.pac?;
    let (scales, dwell) = (&problem.scales, problem.model.variables.len());
    let matters = |slot: usize| {
        let is_clock = scales.clocks.iter().any(|clock| clock.0 == slot);
        slot == dwell
            || is_clock
            || scales.moving.contains(&slot)
            || scales.constant.contains(&slot)
    };
    let observed = features.list.iter().take(problem.model.observed.len());
    Some(sample_size(epsilon, delta, observed.filter(|f| f.slot.is_none_or(matters)).count()))
}

/// The sample that the theorem asks for, if the caller wants its guarantee.
pub fn pac_starts(
    problem: &Problem,
    features: &Features,
) -> Result<Option<Vec<Start>>, Diagnostics> {
    let Some(size) = requested(problem, features) else { return Ok(None) };
    require(
        size <= MAX_SAMPLES,
        &format!("that epsilon needs {size} starts, and at most {MAX_SAMPLES} are drawn"),
    )?;
    Ok(Some(
        Sample::draw(problem.model, size as usize, problem.options.run.seed, u64::MAX - 4).starts,
    ))
}

/// The theorem's promise for a logic, if the caller wants it.
pub fn guarantee(
    survey: &Survey,
    features: &Features,
    entry: &Entry<Finding>,
) -> Option<Guarantee> {
    let (problem, best, measured) = (survey.catalog.problem, &entry.candidate, &entry.measured);
    let (epsilon, delta) = problem.options.pac?;
    let (clauses, guards) = (&best.candidate.policy.clauses, measured.logic.guards.len());
    let is_linear = |test: &Comparison| {
        let is_observed = |term: &(usize, f64)| term.0 < problem.model.observed.len();
        test.level.is_constant() && test.form.weights(1.0).iter().all(is_observed)
    };
    let is_halfspace = clauses.len() == guards
        && clauses
            .iter()
            .all(|clause| clause.tests.len() <= 1 && clause.tests.iter().all(is_linear));
    let is_separated = match problem.options.learner {
        Learner::Perceptron => best.warnings.is_empty(),
        Learner::Auto => {
            measured.closed_loop.is_ok() && best.candidate.score.worst_regret < NOTABLE_GAP
        }
    };
    let assumption = |statement, held| Assumption { statement, held };
    Some(Guarantee {
        epsilon,
        delta,
        samples: requested(problem, features)? as usize,
        guards,
        error_bound: guards as f64 * epsilon,
        assumptions: vec![
            assumption(
                "the whole sample was drawn uniformly from `init` and labelled",
                Some(!problem.watch.was_cut_short()),
            ),
            assumption(
                "each guard is one halfspace that fits all its examples",
                Some(is_halfspace && is_separated),
            ),
            assumption("the optimizer found each start's global optimum", None),
        ],
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_sample_size_is_the_larger_term() {
        // 240 · log2(130) = 1685.4, and 8 · log2(2e30) = 805.3.
        assert_eq!(super::sample_size(0.1, 0.05, 2), 1686.0);
        assert_eq!(super::sample_size(0.5, 1e-30, 1), 806.0);
    }
}
