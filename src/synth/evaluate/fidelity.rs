//! Chooses between the rough stepper and the exact simulator, and the length of a rough step. Nothing tells
//! beforehand how stiff a plant is under some logic, so the two are compared on the same scenarios.

use super::rollout::{Outcome, PATIENCE};
use super::rough::Rough;
use super::training::MOST_STEPS;
use super::{Evaluator, Template};
use crate::synth::task::hull;

/// The fewest rough steps in a clock's period, and in a run.
const LEAST_ROUGH_STEPS: f64 = 96.0;
/// A candidate also takes time to set up, so no more of a speedup than this is counted on.
const MOST_SPEEDUP: f64 = 16.0;
/// The most lengths of a rough step that are tried, each half of the one before.
const REFINEMENTS: usize = 6;

impl<T: Template> Evaluator<'_, T> {
    /// The training set for the rough stepper, unless that would save little beside the exact simulator.
    pub(super) fn rough_for(
        &self,
        candidate: &T::Candidate,
        pilot: &Outcome,
        longest: f64,
    ) -> Option<Rough<T>> {
        let (problem, runs) = (self.problem, self.nominal().count() as f64);
        // Some parts switch more often than others, so the shortest stays lie between two bounds.
        let stay = (problem.model.part_count() as f64).sqrt() / pilot.pace;
        let periods = problem.scales.clocks.iter().map(|clock| clock.1 / clock.2);
        let period = periods.fold(self.training.horizon, f64::min);
        let step =
            longest.min(stay / self.settings().steps_per_stay).min(period / LEAST_ROUGH_STEPS);
        let exact_work = runs * pilot.work as f64 * self.training.horizon / pilot.time;
        // A controller that flutters is cut short by the exact simulator, and must not be followed to the end here.
        let most_steps =
            (MOST_STEPS * PATIENCE * self.training.steps) as f64 * self.settings().steps_per_stay;
        (pilot.left == 0.0 && !pilot.is_lost && self.training.horizon / step <= most_steps)
            .then_some(())?;
        self.roughened(candidate, step, exact_work)
    }

    /// Scores on the rough stepper from now on, if some length of step makes that both quicker than the exact
    /// simulator and close to it for `candidate`.
    pub fn roughen(&mut self, candidate: &T::Candidate) {
        self.training.rough_step = Some(f64::INFINITY);
        self.check_rough_step(candidate);
    }

    /// The work for a search that would get `work` on the exact simulator. The gain of the rough stepper is
    /// shared evenly between more candidates and less time.
    pub fn allowance(&self, work: f64) -> u64 {
        (work / self.rough.as_ref().map_or(1.0, |it| it.speedup.min(MOST_SPEEDUP).sqrt())) as u64
    }

    /// Whether the rough step was short enough for the `winner` to have beaten the `loser`. If not, it is shortened.
    /// A search seeks out the errors of the stepper, and another structure may need other steps.
    pub(super) fn is_fair(&mut self, winner: &T::Candidate, loser: &T::Candidate) -> bool {
        let [won, lost] = [winner, loser].map(|it| self.template.taken_apart(it).0);
        self.rough.is_none()
            || self.check_rough_step(winner) && (won == lost || self.check_rough_step(loser))
    }

    /// Shortens the rough step as far as `candidate` needs, or gives it up. Returns whether it was short enough.
    fn check_rough_step(&mut self, candidate: &T::Candidate) -> bool {
        let (settings, Some(longest)) = (self.settings(), self.training.rough_step) else {
            return true;
        };
        self.draw_training_set(settings.rough_check_effort);
        let pilot = self.fix_horizon(candidate);
        let outcomes = self.nominal_outcomes(candidate);
        let finer = |rough: &Rough<T>| self.rough_for(candidate, &pilot, 0.5 * rough.step);
        let roughs = std::iter::successors(self.rough_for(candidate, &pilot, longest), finer);
        let is_close = |rough: &Rough<T>| {
            let pairs = self.rough_outcomes(rough, candidate).into_iter().flatten().zip(&outcomes);
            let errors =
                Vec::from_iter(pairs.map(|(rough, exact)| (rough.cost - exact.cost) / exact.size));
            // Runs that fall out of step with each other differ by chance too, which their spread shows.
            let (mean, (low, high)) =
                (errors.iter().sum::<f64>() / errors.len() as f64, hull(errors.into_iter()));
            mean.abs()
                <= settings.rough_error + (0.5 * (high - low)).min(3.0 * settings.rough_error)
        };
        let found = roughs.take(REFINEMENTS).enumerate().find(|it| is_close(&it.1));
        let is_kept = found.as_ref().is_some_and(|it| it.0 == 0 && longest.is_finite());
        self.training.rough_step = if is_kept { Some(longest) } else { found.map(|it| it.1.step) };
        is_kept
    }
}
