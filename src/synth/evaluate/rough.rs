//! Runs the nominal scenarios of a training set on the rough stepper.

use std::sync::{Arc, Mutex, PoisonError};

use super::rollout::Outcome;
use super::window::weight;
use super::{Evaluator, Horizon, Role, Scenario, Template};
use crate::model::VariableKind;
use crate::sim::{RoughRun, Schedule, Stepper};
use crate::synth::problem::Problem;

/// This many operations of one run take as long as a unit of work.
const OPERATIONS_PER_WORK: usize = 1200;
/// The structures whose steppers are kept.
const KEPT_STEPPERS: usize = 8;
/// The steps between two looks at the time limit.
const STRETCH: usize = 4096;

/// One training set on a grid of steps.
pub struct Rough<T: Template> {
    pub step: f64,
    /// When the cost begins and ends to count.
    window: (f64, f64),
    schedules: Vec<Schedule>,
    /// How many times as fast it is as the exact simulator.
    pub speedup: f64,
    /// A candidate that switches faster than this would need shorter steps.
    pub most_pace: f64,
    steppers: Mutex<Vec<(T::Structure, Arc<Stepper>)>>,
}

/// At most about the `wanted` length of a step, such that inputs, ticks and the hours of a clock change between
/// steps. An input may change within one only if nothing but its mean matters. A record has a `row`'s length.
fn aligned(problem: &Problem, wanted: f64, row: Option<f64>) -> f64 {
    let periods =
        problem.model.variables.iter().enumerate().filter_map(|(slot, it)| match it.kind {
            VariableKind::Disturbance { every, .. } => {
                Some((every, problem.plant.acts_by_its_mean(slot)))
            }
            _ => None,
        });
    // Each change of any other input may call for a switch, so its period counts as a stay.
    let steps_per_stay = problem.options.settings.steps_per_stay;
    let periods = periods.chain(row.map(|row| (row, false)));
    let wanted =
        periods.clone().filter(|it| !it.1).map(|it| it.0 / steps_per_stay).fold(wanted, f64::min);
    let hours = problem.scales.clocks.iter().map(|clock| clock.1 / clock.2 / 24.0);
    let tick = problem.plant.setup.sample_time.filter(|&it| it >= wanted);
    let period =
        tick.or(periods.map(|it| it.0).chain(hours).filter(|&it| it >= wanted).reduce(f64::min));
    period.map_or(wanted, |period| period / (period / wanted - 1e-9).ceil())
}

impl<T: Template> Evaluator<'_, T> {
    pub(super) fn nominal(&self) -> impl Iterator<Item = &Scenario> + Clone {
        self.scenarios.iter().filter(|it| it.role == Role::Nominal)
    }

    /// The present training set with steps of about this length. `None` if the stepper cannot run it, or if
    /// it would hardly save any of the `exact_work` for a candidate like this one.
    pub(super) fn roughened(
        &self,
        candidate: &T::Candidate,
        step: f64,
        exact_work: f64,
    ) -> Option<Rough<T>> {
        let first = self.nominal().next()?;
        let Horizon::Window { from, until, .. } = first.horizon else { return None };
        let (problem, runs) = (self.problem_of(first.variant), self.nominal().count());
        let is_even = self.nominal().all(|it| it.until() == Some(until));
        let row = self.record.map(|it| it.history.span / (it.history.rows.max(2) - 1) as f64);
        let (step, steppers) = (aligned(problem, step, row), Mutex::default());
        let mut rough = Rough {
            step,
            window: (from, until),
            schedules: Vec::new(),
            speedup: 1.0,
            most_pace: f64::INFINITY,
            steppers,
        };
        let size = self.stepper(&rough, self.template.taken_apart(candidate).0)?.size;
        let work = size as f64 * (until / step) * runs as f64 / OPERATIONS_PER_WORK as f64;
        rough.speedup = exact_work / work;
        (is_even && rough.speedup >= self.settings().least_speedup).then_some(())?;
        let (tick, count) = (problem.plant.setup.sample_time, (until / step).ceil() as usize);
        let schedule = |it: &Scenario| Schedule::new(problem.model, &it.luck, tick, step, count);
        rough.schedules = self.nominal().map(schedule).collect::<Option<_>>()?;
        Some(rough)
    }

    fn stepper(&self, rough: &Rough<T>, structure: T::Structure) -> Option<Arc<Stepper>> {
        let mut kept = rough.steppers.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = kept.iter().find(|it| it.0 == structure) {
            return Some(known.1.clone());
        }
        let problem = self.problem_of(self.nominal().next()?.variant);
        let mut closed = self.template.closed(&structure, problem.plant);
        closed.watched = problem.limits.as_nodes(problem.plant, &mut closed.model.graph)?;
        let stepper = Stepper::new(
            closed,
            rough.step,
            problem.plant.setup.sample_time,
            problem.plant.setup.backend,
        )
        .map(Arc::new)?;
        kept.insert(0, (structure, stepper.clone()));
        kept.truncate(KEPT_STEPPERS);
        Some(stepper)
    }

    /// The outcome of each nominal scenario.
    pub(super) fn rough_outcomes(
        &self,
        rough: &Rough<T>,
        candidate: &T::Candidate,
    ) -> Option<Vec<Outcome>> {
        let (structure, numbers) = self.template.taken_apart(candidate);
        let (stepper, mut runs) =
            (self.stepper(rough, structure)?, vec![RoughRun::default(); rough.schedules.len()]);
        for ((run, scenario), schedule) in runs.iter_mut().zip(self.nominal()).zip(&rough.schedules)
        {
            stepper.begin(run, (&scenario.start, scenario.dwell), &numbers, schedule);
        }
        stepper.advance(&mut runs, 1, |_| 0.0);
        let kept = |run| self.problem.limits.kept(&self.rooms, stepper.least(run).iter().copied());
        let (kept, count) =
            (Vec::from_iter(runs.iter().map(kept)), (rough.window.1 / rough.step).ceil() as usize);
        let in_time = |&first: &usize| first == 1 || !self.problem.watch.is_past(1.0);
        for first in (1..count).step_by(STRETCH).take_while(in_time) {
            stepper
                .advance(&mut runs, STRETCH.min(count - first), |time| weight(rough.window, time));
        }
        self.spend((stepper.size * count * runs.len() / OPERATIONS_PER_WORK) as u64);
        let outcome = |(run, kept): (&RoughRun, Vec<f64>)| {
            let (gains, objective) = (stepper.gains(run), self.problem.objective);
            let (cost, pace) =
                (objective.cost(gains), stepper.switches(run) / gains[gains.len() - 1]);
            Outcome {
                violation: kept
                    .iter()
                    .zip(stepper.least(run))
                    .map(|(kept, least)| (kept - least).max(0.0))
                    .sum(),
                is_lost: !(cost + stepper.state(run).iter().sum::<f64>()).is_finite(),
                left: (1.0 - rough.most_pace / pace).max(0.0),
                cost,
                size: objective.size(gains),
                pace,
                ..Outcome::default()
            }
        };
        Some(runs.iter().zip(kept).map(outcome).collect())
    }
}
