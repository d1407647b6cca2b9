//! Scores candidates on one training set, so that all meet the same luck: common random numbers.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use fastrand::Rng;

use super::rollout::{Outcome, PATIENCE, Purpose, least_horizon, rollout};
use super::scenario::{Record, Scenario};
use super::{Settings, Template};
use crate::parallel::Tasks;
use crate::portable::Portable;
use crate::sim::ABREAST;
use crate::synth::problem::Problem;
use crate::synth::task::hull;

/// The training sets whose scatter is measured.
const CALIBRATIONS: usize = 4;
/// The further steps that a run may take if it is watched for safety.
const SAFETY_STEPS: u64 = 20_000;
/// The loss of a cost that is not finite.
const HOPELESS_LOSS: f64 = 30.0;

/// Each use of chance has a stream of its own, so that a change in one leaves the others as they were.
#[derive(Clone, Copy)]
pub(super) enum Stream {
    Scenarios,
    Optimizer,
    Falsifier,
}

/// The scenarios whose cost counts.
#[derive(Clone, Default)]
struct TrainingSet {
    scenarios: Vec<Scenario>,
    /// About how many steps each should take.
    steps: u64,
}

#[derive(Clone, Debug)]
pub struct Score {
    /// The one number that candidates are ranked by: the cost as a share above the reference, with the
    /// price of the violation and the template's penalty.
    pub loss: f64,
    pub cost: f64,
    /// The first of those terms alone.
    pub regret: f64,
    /// How far it comes within the room that is kept from the limits, in spans.
    pub violation: f64,
    /// Per requirement: the least margin in the runs whose cost counts.
    pub(super) margins: Vec<f64>,
    size: f64,
    horizon: f64,
    steps: u64,
}

pub struct Evaluator<'a, T> {
    pub template: &'a T,
    pub problem: &'a Problem<'a>,
    pub(super) record: Option<Record<'a>>,
    training: TrainingSet,
    /// Scenarios in which some candidate has failed. Only safety counts in them.
    pub(super) counterexamples: Vec<Scenario>,
    /// Per requirement: the margin to keep, since longer runs than these come closer.
    pub(super) rooms: Vec<f64>,
    /// The cost that losses are measured from, and its size.
    reference: (f64, f64),
    /// How many times the usual starts a training set has.
    starts: usize,
    /// The steps of a training set of the usual effort.
    usual_steps: f64,
    /// Per stream: how many generators it has given.
    draws: [AtomicUsize; 3],
    spent: AtomicU64,
}

impl<'a, T: Template> Evaluator<'a, T> {
    /// With a `record`, the `problem` is that of the plant which follows it.
    pub fn new(
        template: &'a T,
        problem: &'a Problem<'a>,
        record: Option<Record<'a>>,
        actuators: usize,
    ) -> Self {
        let settings = &problem.options.settings;
        let mut evaluator = Evaluator {
            template,
            problem,
            record,
            training: TrainingSet::default(),
            counterexamples: Vec::new(),
            rooms: vec![0.0; problem.limit_count()],
            reference: (0.0, 1.0),
            starts: 1,
            usual_steps: settings.training_steps
                + settings.training_steps_per_actuator * actuators as f64,
            draws: Default::default(),
            spent: AtomicU64::new(0),
        };
        evaluator.draw_training_set(0.5);
        evaluator
    }

    pub fn settings(&self) -> &'a Settings {
        &self.problem.options.settings
    }

    /// The work done so far.
    pub fn spent(&self) -> u64 {
        self.spent.load(Ordering::Relaxed)
    }

    pub(super) fn spend(&self, steps: u64) {
        let work = steps * (6 + self.problem.model.variables.len() as u64);
        self.spent.fetch_add(work, Ordering::Relaxed);
    }

    pub(super) fn rng(&self, stream: Stream) -> Rng {
        let count = self.draws[stream as usize].fetch_add(1, Ordering::Relaxed);
        self.problem.rng(&[1 + stream as usize, 1 + count])
    }

    /// The plant that the model describes, with no input taken from a record.
    pub(super) fn declared(&self) -> &'a Problem<'a> {
        self.record.map_or(self.problem, |record| record.declared)
    }

    pub(super) fn problem_of(&self, scenario: &Scenario) -> &'a Problem<'a> {
        if scenario.is_recorded() { self.problem } else { self.declared() }
    }

    /// How long a run of the training set lasts.
    pub(super) fn horizon(&self) -> f64 {
        self.training.scenarios[0].horizon.unwrap_or_else(|| least_horizon(self.problem))
    }

    fn draw_training_set(&mut self, effort: f64) {
        let (problem, mut rng) = (self.problem, self.rng(Stream::Scenarios));
        // Parts that start apart may lock into one of many patterns, so several starts tell more than
        // one long run does.
        let count = self.starts * if effort > 2.0 || problem.model.is_random() { 4 } else { 2 };
        let (mut scenarios, mut steps) =
            (Scenario::drawn(problem, count, &mut rng), effort * self.usual_steps / count as f64);
        if let Some(Record { history, .. }) = self.record {
            let length = history.span * (steps / history.rows as f64).min(1.0);
            for scenario in &mut scenarios {
                let stretch = (rng.f64() * (history.span - length), length);
                *scenario = Scenario::recorded(
                    problem,
                    history,
                    scenario.start.clone(),
                    stretch,
                    rng.u64(..),
                );
            }
            steps *= PATIENCE as f64;
        }
        self.training = TrainingSet { scenarios, steps: steps as u64 };
    }

    /// Draws a fresh training set of a length that suits `candidate`, and measures losses from its cost.
    pub fn renew(&mut self, candidate: &T::Candidate, effort: f64) -> Score {
        self.draw_training_set(effort);
        let first = self.refer_to(candidate);
        self.training.scenarios.iter_mut().for_each(|it| it.horizon = Some(first.horizon));
        self.training.steps = self.training.steps.max(first.steps);
        self.score(candidate)
    }

    /// Spreads the steps of later training sets over more starts, unless chance or a record varies the runs.
    /// Returns whether it does.
    pub fn use_more_starts(&mut self) -> bool {
        let is_certain = self.record.is_none() && !self.problem.model.is_random();
        self.starts = if is_certain { (self.settings().more_starts as usize).max(1) } else { 1 };
        is_certain
    }

    /// Lengthens the training sets if the cost differs much from one to the next. Returns by what factor.
    pub fn calibrate(&mut self, candidate: &T::Candidate) -> f64 {
        let scores: Vec<Score> = (0..CALIBRATIONS).map(|_| self.renew(candidate, 1.0)).collect();
        let (low, high) = hull(scores.iter().map(|score| score.cost / self.reference.1));
        let scatter = (high - low) / self.settings().tolerable_scatter;
        let effort = if scatter.is_finite() {
            scatter.min(self.settings().most_effort).max(1.0)
        } else {
            1.0
        };
        self.usual_steps *= effort;
        effort
    }

    /// Measures losses from the cost of `candidate` from now on.
    pub fn refer_to(&mut self, candidate: &T::Candidate) -> Score {
        let score = self.score(candidate);
        if score.cost.is_finite() && score.size > 0.0 {
            self.reference = (score.cost, score.size);
        }
        score
    }

    pub fn scores(&self, all: &[T::Candidate]) -> Vec<Score> {
        all.iter().in_parallel(|candidate| self.score(candidate)).collect()
    }

    /// The first of those with the least loss.
    pub fn best(&self, all: Vec<T::Candidate>) -> Option<(T::Candidate, Score)> {
        let scores = self.scores(&all);
        all.into_iter().zip(scores).min_by(|a, b| a.1.loss.total_cmp(&b.1.loss))
    }

    /// The best of an `incumbent` and its `rivals` on a hold-out set, which none of them was fitted to.
    /// A rival must win by the `lead` that the incumbent's score gives.
    pub fn confirm(
        &mut self,
        incumbent: &T::Candidate,
        rivals: impl IntoIterator<Item = T::Candidate>,
        effort: f64,
        lead: impl Fn(&Score) -> f64,
    ) -> (T::Candidate, Score) {
        let training = self.training.clone();
        let own = self.renew(incumbent, effort * self.settings().hold_out_effort);
        let rival = self.best(rivals.into_iter().filter(|it| it != incumbent).collect());
        self.training = training;
        rival
            .filter(|it| it.1.loss + lead(&own) < own.loss)
            .unwrap_or_else(|| (incumbent.clone(), own))
    }

    /// Whether a candidate passes a limit itself, whatever room was added to allow for longer runs.
    pub fn passes_a_limit(&mut self, candidate: &T::Candidate) -> bool {
        self.rooms.fill(0.0);
        self.score(candidate).violation > 0.0
    }

    pub fn score(&self, candidate: &T::Candidate) -> Score {
        let (objective, settings) = (self.problem.objective, self.settings());
        let costed =
            self.run(candidate, &self.training.scenarios, Purpose::Cost(self.training.steps));
        let mean =
            |of: &dyn Fn(&Outcome) -> f64| costed.iter().map(of).sum::<f64>() / costed.len() as f64;
        let by_gains = |of: &dyn Fn(&[f64]) -> f64| {
            mean(&|run| run.window.as_ref().map_or(f64::INFINITY, |window| of(window.gains())))
        };
        let (mut depths, mut faults) = (vec![0.0f64; self.rooms.len()], 0.0);
        for run in costed.iter().chain(&self.watch(candidate, &self.counterexamples)) {
            depths
                .iter_mut()
                .zip(run.violations(&self.rooms))
                .for_each(|(all, own)| *all = own.max(*all));
            faults += if run.has_fault { 2.0 - run.done } else { 0.0 };
        }
        let (cost, violation) =
            (by_gains(&|gains| objective.cost(gains)), depths.iter().sum::<f64>() + faults);
        let regret = ((cost - self.reference.0) / self.reference.1).portable_asinh();
        let loss = if regret.is_finite() { regret } else { HOPELESS_LOSS }
            + settings.violation_price * settings.violation_knee * (violation / settings.violation_knee).portable_ln_1p()
            // A run that is cut short has had less chance to go wrong.
            + mean(&|run| 1.0 - run.done)
            + self.template.penalty(candidate);
        let least =
            |limit: usize| costed.iter().map(|run| run.margins[limit]).fold(f64::MAX, f64::min);
        Score {
            loss,
            cost,
            regret,
            violation,
            margins: (0..self.rooms.len()).map(least).collect(),
            size: by_gains(&|gains| objective.size(gains)),
            horizon: costed.iter().map(|run| run.horizon).fold(f64::INFINITY, f64::min),
            steps: costed.iter().map(|run| run.steps).max().unwrap_or(0),
        }
    }

    /// Runs scenarios in which only safety counts.
    pub(super) fn watch(&self, candidate: &T::Candidate, scenarios: &[Scenario]) -> Vec<Outcome> {
        self.run(candidate, scenarios, Purpose::Safety(4 * self.training.steps + SAFETY_STEPS))
    }

    fn run(
        &self,
        candidate: &T::Candidate,
        scenarios: &[Scenario],
        purpose: Purpose,
    ) -> Vec<Outcome> {
        let mut outcomes = Vec::new();
        for alike in scenarios.chunk_by(|a, b| a.is_recorded() == b.is_recorded()) {
            let problem = self.problem_of(&alike[0]);
            let controller = self.template.controller(candidate, problem.plant);
            outcomes.extend(
                alike.chunks(ABREAST).flat_map(|some| rollout(problem, &controller, some, purpose)),
            );
        }
        self.spend(outcomes.iter().map(|it| it.evaluations).sum());
        outcomes
    }
}
