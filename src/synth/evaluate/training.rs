//! Training sets for a plant whose runs need not repeat: random starts under random inputs, or stretches
//! of a record. A candidate is fitted to one set, and then has to win on a fresh and longer one too.

use std::sync::Arc;

use super::rollout::{Outcome, PATIENCE};
use super::window::{PARTS, horizons, window_after};
use super::{
    Evaluator, Horizon, Role, Scenario, Score, Scored, Standard, Stream, Target, Template, Variant,
};
use crate::number::significant;
use crate::sim::{History, Luck, Start, draw_params, substream};
use crate::synth::problem::Problem;
use crate::synth::settings::SAFETY_STEPS;
use crate::synth::task::hull;

/// The training sets whose scatter is measured.
const CALIBRATIONS: usize = 4;
/// A candidate that takes this many times the steps of the incumbent is cut short.
pub(super) const MOST_STEPS: u64 = 4;
/// The factor by which the price of violations rises.
const PRICE_RISE: f64 = 3.0;

/// A record of inputs to take the cost from. A candidate must be safe on the declared plant too.
#[derive(Clone, Copy)]
pub struct Record<'a> {
    pub history: &'a History,
    /// The plant that follows it.
    pub problem: &'a Problem<'a>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Training {
    /// The steps of a set of the usual effort.
    usual_steps: f64,
    /// How many times the usual starts a set has.
    starts: usize,
    /// How long each run of the present set lasts, and about how many steps it takes.
    pub horizon: f64,
    pub steps: u64,
    /// The longest step that the rough stepper may take. `None` while the exact simulator is used.
    pub rough_step: Option<f64>,
}

impl<'a, T: Template> Evaluator<'a, T> {
    /// With a first training set, in which each candidate gets the horizon that suits it.
    pub fn with_training(
        template: &'a T,
        problem: &'a Problem<'a>,
        record: Option<Record<'a>>,
        actuators: usize,
    ) -> Self {
        let settings = &problem.options.settings;
        let mut evaluator =
            Evaluator::new(template, problem, Standard::Priced(settings.violation_price));
        let usual_steps =
            settings.training_steps + settings.training_steps_per_actuator * actuators as f64;
        evaluator.record = record;
        evaluator.training = Training { usual_steps, starts: 1, ..Training::default() };
        evaluator.draw_training_set(0.5);
        evaluator
    }

    /// How long a run of the training set lasts.
    pub fn horizon(&self) -> f64 {
        self.training.horizon
    }

    /// A run that is watched for safety, with steps to match those of the training set.
    pub fn watched(&self, start: Start, luck: Luck, until: f64) -> Scenario {
        Scenario::safety(start, luck, until, MOST_STEPS * self.training.steps + SAFETY_STEPS)
    }

    /// The same over a stretch of the record, which is moved back so that the clocks read what they did at
    /// its start.
    pub fn stretch(
        &self,
        record: Record,
        start: Start,
        (from, length): (f64, f64),
        stream: u64,
    ) -> Scenario {
        let Record { history, problem } = record;
        let from = problem.scales.common_period().map_or(from, |it| it * (from / it).floor());
        let until = length.min(history.span - from);
        let (start, luck) = history.stretch(problem.model, start, (from, from + until), stream);
        Scenario { variant: Variant::Recorded, ..self.watched(start, luck, until) }
    }

    pub(super) fn draw_training_set(&mut self, effort: f64) {
        let (problem, rng) = (self.problem_of(Variant::Recorded), &mut self.rng(Stream::Scenarios));
        // Parts that start apart may lock into one of many patterns, so several starts tell more than
        // one long run does.
        let count =
            self.training.starts * if effort > 2.0 || problem.model.is_random() { 4 } else { 2 };
        let mut starts = Vec::from_iter((0..count).map(|_| Start::random(problem.model, rng)));
        draw_params(problem.model, &mut starts, rng);
        let (steps, seed) = (effort * self.training.usual_steps / count as f64, rng.u64(..));
        self.training.steps = steps as u64;
        self.training.horizon =
            self.record.map_or(horizons(problem).0, |Record { history, .. }| {
                history.span * (steps / history.rows as f64).min(1.0)
            });
        let (length, target) =
            (self.training.horizon, self.scenarios.first().and_then(|it| it.target));
        let scenario = |(start, index)| {
            let stream = substream(seed, index);
            let scenario = match self.record {
                Some(record) => {
                    let from = rng.f64() * (record.history.span - length);
                    let stretch = self.stretch(record, start, (from, length), stream);
                    let until = stretch.until().unwrap_or(length);
                    let from = window_after(problem, until / PARTS).0.min(0.5 * until);
                    let steps = PATIENCE * self.training.steps;
                    Scenario { horizon: Horizon::Window { from, until, steps }, ..stretch }
                }
                None => Scenario {
                    horizon: Horizon::Steps(self.training.steps),
                    ..self.watched(start, Luck::Drawn(stream), length)
                },
            };
            let target = target.or(Some(Target::new(0.0, 1.0)));
            Scenario { role: Role::Nominal, weight: 1.0, target, ..scenario }
        };
        let fresh = Vec::from_iter(starts.into_iter().zip(0..).map(scenario));
        self.scenarios.retain(|it| it.role != Role::Nominal);
        self.scenarios.splice(..0, fresh);
        self.rough = None;
    }

    /// Draws a fresh training set of a length that suits `candidate`, and measures losses from its cost.
    pub fn renew(&mut self, candidate: &T::Candidate, effort: f64) -> Score {
        self.draw_training_set(effort);
        let pilot = self.fix_horizon(candidate);
        self.rough = self
            .training
            .rough_step
            .and_then(|it| self.rough_for(candidate, &pilot, it))
            .map(Arc::new);
        let outcomes = self.nominal_outcomes(candidate);
        let steps_per_stay = self.settings().steps_per_stay;
        if let Some(rough) = self.rough.as_mut().and_then(Arc::get_mut) {
            // A candidate that rests must not rule out those that switch as often as the steps allow.
            let resolved = 1.0 / (steps_per_stay * rough.step);
            let pace = outcomes.iter().map(|it| it.pace).fold(resolved, f64::max);
            rough.most_pace = MOST_STEPS as f64 * pace;
        }
        let steps = outcomes.iter().map(|it| it.steps).chain([pilot.steps * PARTS as u64]);
        self.training.steps = steps.fold(self.training.steps, u64::max);
        for scenario in self.scenarios.iter_mut().filter(|it| it.role == Role::Nominal) {
            if let Horizon::Window { steps, .. } = &mut scenario.horizon {
                *steps = MOST_STEPS * self.training.steps;
            }
        }
        self.refer_to_outcomes(candidate, &outcomes)
    }

    /// Gives all nominal scenarios the horizon that suits `candidate`. Returns the start-up that has shown it.
    pub(super) fn fix_horizon(&mut self, candidate: &T::Candidate) -> Outcome {
        let mut pilot = Scenario { target: None, ..self.scenarios[0].clone() };
        pilot.end_at(self.training.horizon / PARTS);
        let outcome = self.runner(candidate).run(&pilot).1;
        if self.record.is_none() {
            let (from, until) = window_after(self.problem, outcome.horizon / PARTS);
            let horizon =
                Horizon::Window { from, until, steps: MOST_STEPS * PATIENCE * self.training.steps };
            let nominal = self.scenarios.iter_mut().filter(|it| it.role == Role::Nominal);
            nominal.for_each(|it| it.horizon = horizon);
            self.training.horizon = until;
        }
        outcome
    }

    /// From the next training set on, scores on the exact simulator, and with violations at their full price.
    /// Returns whether the rough stepper was in use.
    pub fn be_strict(&mut self) -> bool {
        if let Standard::Priced(price) = &mut self.standard {
            *price = price.max(self.problem.options.settings.violation_price);
        }
        self.training.rough_step.take().is_some()
    }

    /// Lowers that price, so that a large gain is not given up for a violation that a repair would mend.
    pub fn be_lenient(&mut self) {
        self.standard = Standard::Priced(self.settings().lenient_violation_price);
    }

    /// Spreads the steps of later training sets over more starts, unless chance or a record varies the runs.
    /// Returns whether it does.
    pub fn use_more_starts(&mut self) -> bool {
        let is_certain = self.record.is_none() && !self.problem.model.is_random();
        self.training.starts =
            if is_certain { self.settings().more_starts as usize } else { 1 }.max(1);
        is_certain
    }

    /// Lengthens the training sets if the cost differs much from one to the next. Returns by what factor.
    pub fn calibrate(&mut self, candidate: &T::Candidate) -> f64 {
        let costs = Vec::from_iter((0..CALIBRATIONS).map(|_| self.renew(candidate, 1.0).cost));
        let ((low, high), size) =
            (hull(costs.into_iter()), self.scenarios[0].target.map_or(1.0, |it| it.size));
        let scatter = (high - low) / size / self.settings().tolerable_scatter;
        let effort = if scatter.is_finite() {
            scatter.min(self.settings().most_effort).max(1.0)
        } else {
            1.0
        };
        self.training.usual_steps *= effort;
        effort
    }

    /// The best of an `incumbent` and its `rivals` on a hold-out set, which none of them was fitted to.
    /// A rival must win by a loss of `lead`.
    pub fn confirm(
        &mut self,
        incumbent: &T::Candidate,
        rivals: impl IntoIterator<Item = T::Candidate>,
        effort: f64,
        lead: f64,
    ) -> Scored<T::Candidate> {
        let kept = (self.scenarios.clone(), self.training, self.rough.clone());
        let mut rivals = Vec::from_iter(rivals.into_iter().filter(|it| it != incumbent));
        rivals.dedup();
        let best = loop {
            let score = self.renew(incumbent, effort * self.settings().hold_out_effort);
            match self.best(rivals.clone()).filter(|it| it.score.loss + lead < score.loss) {
                Some(rival) if !self.is_fair(&rival, incumbent) => {}
                rival => {
                    break rival.unwrap_or_else(|| Scored { candidate: incumbent.clone(), score });
                }
            }
        };
        let rough_step = self.training.rough_step;
        (self.scenarios, self.training, self.rough) = kept;
        self.training.rough_step = rough_step;
        // The penalty method: a price that does not keep the best candidate near its limits is raised.
        if let Standard::Priced(price) = &mut self.standard
            && best.score.violation > self.problem.options.settings.mendable_violation
        {
            *price = (PRICE_RISE * *price).min(self.problem.options.settings.violation_price);
        }
        best
    }

    /// Notes that a stage has ended with a candidate of this `score`, which has such `numbers`.
    pub fn note(&self, stage: &'static str, numbers: String, score: &Score) {
        let cost =
            self.problem.model.cost_text(significant(score.cost, 4).parse().unwrap_or(score.cost));
        let violation = if score.is_safe() { "" } else { ", passes a limit" };
        self.problem.watch.note(stage, format!("{numbers}{violation}, costs about {cost}"));
    }

    /// Whether a candidate passes a limit itself, whatever room was added to allow for longer runs.
    pub fn passes_a_limit(&mut self, candidate: &T::Candidate) -> bool {
        self.rooms.fill(0.0);
        !self.score(candidate).is_safe()
    }
}
