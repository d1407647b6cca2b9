//! The one judge of candidates. It runs each in the same `scenario`s, so that all meet the same luck (common
//! random numbers: Glasserman and Yao, *Management Science* 38, 1992), and sums the `rollout`s up as a `score`.
//!
//! It must not know where a candidate came from, nor what its numbers mean.

mod fidelity;
mod limits;
mod racing;
mod rollout;
mod rough;
mod scenario;
mod score;
mod training;
mod window;

pub use limits::Limits;
pub use rollout::Outcome;
pub use scenario::{Horizon, Role, Scenario, Shake, Target, Variant};
pub use score::{FAILURE, Run, Score, Standard};
pub use training::Record;

use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use fastrand::Rng;

use super::problem::Problem;
use super::settings::{Settings, TIME_SHARES};
use crate::diagnostic::Diagnostics;
use crate::model::{Logic, Model};
use crate::parallel::Tasks;
use crate::sim::{ABREAST, ClosedModel, Controller, Luck, Plant, Probe, Start};
use rollout::{Watching, rollout};
use rough::Rough;
use training::Training;

/// The work of making a controller, and of setting up one run.
const SETUP_WORK: (u64, u64) = (100, 10);

/// A family of controllers for one plant.
pub trait Template: Sync {
    type Candidate: Clone + PartialEq + Send + Sync;
    /// What candidates share if they differ only in their numbers.
    type Structure: PartialEq + Send;

    fn taken_apart(&self, candidate: &Self::Candidate) -> (Self::Structure, Vec<f64>);

    /// The plant under a structure, for the rough stepper.
    fn closed(&self, structure: &Self::Structure, plant: &Plant) -> ClosedModel;

    /// The candidate for the exact simulator.
    fn controller(&self, candidate: &Self::Candidate, plant: &Plant, shake: Shake) -> Controller;

    /// What is held against a candidate besides its cost, such as its length, as a share of the cost.
    fn penalty(&self, candidate: &Self::Candidate) -> f64;

    /// The candidate as it is printed, for the user's own `model`.
    fn logic(&self, candidate: &Self::Candidate, model: &Model) -> Result<Logic, Diagnostics>;
}

#[derive(Clone)]
pub struct Scored<C> {
    pub candidate: C,
    pub score: Score,
}

/// Each use of chance has a stream of its own, so that a change in one leaves the others as they were.
#[derive(Clone, Copy)]
pub enum Stream {
    Scenarios,
    Optimizer,
    Falsifier,
}

pub struct Evaluator<'a, T: Template> {
    pub template: &'a T,
    /// The plant as it is declared, and its other variants.
    pub problem: &'a Problem<'a>,
    pub jolted: Option<&'a Problem<'a>>,
    pub record: Option<Record<'a>>,
    pub scenarios: Vec<Scenario>,
    pub standard: Standard,
    /// Per limit: the margin to keep, since longer runs than these come closer.
    pub rooms: Vec<f64>,
    /// Runs in which some candidate has failed. Every logic must face them before it is called safe.
    pub suspects: Vec<(Start, Luck)>,
    /// The runs in which the search for the worst case last came closest to a failure.
    pub close_calls: Vec<Probe>,
    /// The share of a time limit after which tuning stops.
    pub deadline: f64,
    /// Sets its random numbers apart from those of an earlier attempt.
    pub attempt: usize,
    training: Training,
    /// Present while the nominal scenarios are run on the rough stepper.
    rough: Option<Arc<Rough<T>>>,
    /// Per stream: how many generators it has given.
    draws: [AtomicUsize; 3],
    spent: AtomicU64,
}

/// A candidate with its controllers, each made when it is first needed: per variant, and per shake.
pub struct Runner<'r, 'a, T: Template> {
    evaluator: &'r Evaluator<'a, T>,
    candidate: &'r T::Candidate,
    controllers: [[OnceLock<Controller>; 3]; 3],
}

impl<'a, T: Template> Evaluator<'a, T> {
    /// With no scenarios yet.
    pub fn new(template: &'a T, problem: &'a Problem<'a>, standard: Standard) -> Self {
        Evaluator {
            template,
            problem,
            jolted: None,
            record: None,
            scenarios: Vec::new(),
            standard,
            rooms: vec![0.0; problem.limits.count()],
            suspects: Vec::new(),
            close_calls: Vec::new(),
            deadline: TIME_SHARES.0,
            attempt: 0,
            training: Training::default(),
            rough: None,
            draws: Default::default(),
            spent: AtomicU64::new(0),
        }
    }

    pub fn settings(&self) -> &'a Settings {
        &self.problem.options.settings
    }

    pub fn problem_of(&self, variant: Variant) -> &'a Problem<'a> {
        let other = match variant {
            Variant::Declared => None,
            Variant::Jolted => self.jolted,
            Variant::Recorded => self.record.map(|it| it.problem),
        };
        other.unwrap_or(self.problem)
    }

    /// The work done so far.
    pub fn spent(&self) -> u64 {
        self.spent.load(Ordering::Relaxed)
    }

    pub fn spend(&self, work: u64) {
        self.spent.fetch_add(work, Ordering::Relaxed);
    }

    /// Whether the work has reached `until`, or the time is up.
    pub fn must_stop(&self, until: u64) -> bool {
        self.spent() >= until || self.problem.watch.is_past(self.deadline)
    }

    /// The next generator of a stream. It must not be asked for by tasks that run side by side.
    pub fn rng(&self, stream: Stream) -> Rng {
        let count = self.draws[stream as usize].fetch_add(1, Ordering::Relaxed);
        self.problem.rng(&[1 + stream as usize, 1 + count, self.attempt])
    }

    pub fn runner<'r>(&'r self, candidate: &'r T::Candidate) -> Runner<'r, 'a, T> {
        Runner { evaluator: self, candidate, controllers: Default::default() }
    }

    fn nominal_outcomes(&self, candidate: &T::Candidate) -> Vec<Outcome> {
        let rough = self.rough.as_ref().and_then(|rough| self.rough_outcomes(rough, candidate));
        rough.unwrap_or_else(|| self.runner(candidate).outcomes(self.nominal()))
    }

    fn nominal_runs(&self, outcomes: &[Outcome]) -> Vec<Run> {
        self.nominal()
            .zip(outcomes)
            .map(|(scenario, it)| Run::new(scenario, it, self.standard))
            .collect()
    }

    /// The score of a candidate whose nominal scenarios have these outcomes.
    fn completed(&self, candidate: &T::Candidate, outcomes: &[Outcome]) -> Score {
        let others = self
            .runner(candidate)
            .runs(self.scenarios.iter().filter(|it| it.role != Role::Nominal));
        let mut runs = [others.into_iter(), self.nominal_runs(outcomes).into_iter()];
        let next = |it: &Scenario| runs[usize::from(it.role == Role::Nominal)].next();
        self.sum_up(candidate, self.scenarios.iter().filter_map(next).collect())
    }

    pub fn score(&self, candidate: &T::Candidate) -> Score {
        self.completed(candidate, &self.nominal_outcomes(candidate))
    }

    pub fn sum_up(&self, candidate: &T::Candidate, runs: Vec<Run>) -> Score {
        Score::new(runs.into(), self.standard, self.template.penalty(candidate), self.settings())
    }

    pub fn scored(&self, candidate: T::Candidate) -> Scored<T::Candidate> {
        Scored { score: self.score(&candidate), candidate }
    }

    pub fn scores_of(
        &self,
        all: Vec<T::Candidate>,
    ) -> impl Iterator<Item = Scored<T::Candidate>> + use<T> {
        all.into_iter().in_parallel(|candidate| self.scored(candidate))
    }

    /// The first of those with the least loss.
    pub fn best(&self, all: Vec<T::Candidate>) -> Option<Scored<T::Candidate>> {
        let (place, score) = self.leaders(&all, 1).pop()?;
        all.into_iter().nth(place).map(|candidate| Scored { candidate, score })
    }

    /// Makes the cost of `candidate` the target of each nominal scenario, for when no best cost is known.
    /// Returns its score. Earlier scores no longer compare.
    pub fn refer_to(&mut self, candidate: &T::Candidate) -> Score {
        let outcomes = self.nominal_outcomes(candidate);
        self.refer_to_outcomes(candidate, &outcomes)
    }

    fn refer_to_outcomes(&mut self, candidate: &T::Candidate, outcomes: &[Outcome]) -> Score {
        let is_sound = |it: &Outcome| it.cost.is_finite() && it.size.is_finite() && !it.is_lost;
        let nominal = self.scenarios.iter_mut().filter(|it| it.role == Role::Nominal).zip(outcomes);
        let nominal = Vec::from_iter(nominal);
        let sound = Vec::from_iter(nominal.iter().map(|it| it.1).filter(|it| is_sound(it)));
        let mean = |of: fn(&Outcome) -> f64| {
            sound.iter().map(|it| of(it)).sum::<f64>() / sound.len() as f64
        };
        let (cost, size) = (mean(|it| it.cost), mean(|it| it.size));
        for (scenario, own) in nominal.into_iter().filter(|_| size > 0.0) {
            let cost = if is_sound(own) { own.cost } else { cost };
            scenario.target = scenario.target.map(|old| Target { cost, size, ..old });
        }
        self.completed(candidate, outcomes)
    }
}

impl<T: Template> Runner<'_, '_, T> {
    pub fn controller(&self, scenario: &Scenario) -> &Controller {
        let (evaluator, &Scenario { variant, shake, .. }) = (self.evaluator, scenario);
        self.controllers[variant as usize][shake as usize].get_or_init(|| {
            evaluator.spend(SETUP_WORK.0);
            evaluator.template.controller(
                self.candidate,
                evaluator.problem_of(variant).plant,
                shake,
            )
        })
    }

    pub fn outcomes<'s>(&self, scenarios: impl IntoIterator<Item = &'s Scenario>) -> Vec<Outcome> {
        self.outcomes_within(scenarios, &self.evaluator.rooms)
    }

    /// The same with other `rooms` to keep from the limits.
    pub fn outcomes_within<'s>(
        &self,
        scenarios: impl IntoIterator<Item = &'s Scenario>,
        rooms: &[f64],
    ) -> Vec<Outcome> {
        let evaluator = self.evaluator;
        let watching =
            Watching { rooms, needs_cost_of_failures: evaluator.standard != Standard::Exact };
        let runs = Vec::from_iter(scenarios.into_iter().map(|it| (it, self.controller(it))));
        let batches =
            runs.chunk_by(|a, b| a.0.variant == b.0.variant).flat_map(|it| it.chunks(ABREAST));
        let outcomes = Vec::from_iter(
            batches.flat_map(|it| rollout(evaluator.problem_of(it[0].0.variant), it, watching)),
        );
        evaluator.spend(outcomes.iter().map(|it| it.work + SETUP_WORK.1).sum());
        outcomes
    }

    pub fn runs<'s>(&self, scenarios: impl IntoIterator<Item = &'s Scenario> + Clone) -> Vec<Run> {
        let outcomes = self.outcomes(scenarios.clone());
        let run = |(scenario, outcome)| Run::new(scenario, outcome, self.evaluator.standard);
        scenarios.into_iter().zip(&outcomes).map(run).collect()
    }

    pub fn run(&self, scenario: &Scenario) -> (Run, Outcome) {
        let outcome = self.outcomes([scenario]).swap_remove(0);
        (Run::new(scenario, &outcome, self.evaluator.standard), outcome)
    }
}

impl<C> Deref for Scored<C> {
    type Target = C;

    fn deref(&self) -> &C {
        &self.candidate
    }
}

impl<C> DerefMut for Scored<C> {
    fn deref_mut(&mut self) -> &mut C {
        &mut self.candidate
    }
}
