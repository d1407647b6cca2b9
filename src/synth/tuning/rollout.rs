//! Runs a controller in some scenarios, and notes its cost and how close it comes to each limit. A plant
//! with many actuators or with noise never repeats, so the cost is a mean over a stretch of time.

use std::ops::ControlFlow;

use super::scenario::Scenario;
use super::window::Window;
use crate::model::VariableKind;
use crate::sim::{Controller, Event, Simulator, run_together};
use crate::synth::problem::Problem;
use crate::synth::settings::TIME_SHARES;

/// The cost counts after the first of so many equal parts of a run.
const PARTS: f64 = 5.0;
/// How many times its steps a run may take to reach a horizon that the clock or a slow state sets.
pub const PATIENCE: u64 = 5;

/// A disturbance that is this many times slower than the plant acts as a constant, and is not waited for.
const MOST_WAIT: f64 = 100.0;

/// What a run is for.
#[derive(Clone, Copy)]
pub enum Purpose {
    /// Its cost counts, and it should take about so many steps.
    Cost(u64),
    /// It is watched only for safety, for at most so many steps.
    Safety(u64),
}

/// What one run showed.
pub struct Outcome {
    /// Per requirement: the least margin, and the margin at the start, which is not the controller's doing.
    pub margins: Vec<f64>,
    first_margins: Vec<f64>,
    /// When it first passed a limit, or ended in a fault.
    pub failed_at: Option<f64>,
    /// Whether it chattered or diverged.
    pub has_fault: bool,
    pub window: Option<Window>,
    pub horizon: f64,
    /// The share of that which it got through.
    pub done: f64,
    pub steps: u64,
    pub evaluations: u64,
}

impl Outcome {
    /// Per requirement: how far it came inside the `rooms` that are to be kept from the limits.
    pub fn violations<'a>(&'a self, rooms: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        let depth =
            |((least, first), room): ((&f64, &f64), &f64)| (room.min(*first) - least).max(0.0);
        self.margins.iter().zip(&self.first_margins).zip(rooms).map(depth)
    }

    #[inline]
    fn note_margins(&mut self, problem: &Problem, sim: &Simulator) {
        let margins = &problem.margins[sim.mode];
        if self.first_margins.is_empty() {
            // Only a --margin can be broken from the outset. A requirement on a mode is the logic's to keep.
            let floor = if problem.options.margin.is_some() { f64::MIN } else { 0.0 };
            let first =
                margins.requirements.iter().map(|it| margins.margin(sim, it, 0.0).max(floor));
            self.first_margins = first.collect();
            self.first_margins.resize(self.margins.len(), f64::MAX);
        }
        for ((part, least), first) in
            margins.requirements.iter().zip(&mut self.margins).zip(&self.first_margins)
        {
            if !margins.stays_above(sim, part, *least) {
                *least = margins.lowest(sim, part, 1.0, sim.length, *least);
                if *least < first.min(0.0) - 1e-9 {
                    self.failed_at.get_or_insert(sim.time);
                }
            }
        }
    }
}

/// When the cost begins and ends to count, in a run whose start-up has lasted this long. With a clock,
/// the window fades in and out over whole periods.
fn window_after(problem: &Problem, start_up: f64) -> (f64, f64) {
    let periods = problem.scales.clocks.iter().map(|clock| clock.1 / clock.2);
    let start_up = match problem.scales.common_period().or(periods.reduce(f64::max)) {
        Some(period) => period * (start_up / period - 1e-9).ceil().max(1.0),
        None => start_up,
    };
    (start_up, PARTS * start_up)
}

/// The plant must have time to move, and each disturbance to change in each part of the run.
pub fn least_horizon(problem: &Problem) -> f64 {
    let period =
        |kind| if let VariableKind::Disturbance { every, .. } = kind { every } else { 0.0 };
    let slowest = problem.model.variables.iter().map(|it| period(it.kind)).fold(0.0, f64::max);
    let own = problem.options.settings.least_horizon * problem.scales.time;
    (PARTS * slowest).clamp(own, MOST_WAIT * own)
}

/// A run goes on past a limit, since how far it goes tells a near miss from a disaster.
pub fn rollout(
    problem: &Problem,
    controller: &Controller,
    scenarios: &[Scenario],
    purpose: Purpose,
) -> Vec<Outcome> {
    let least = least_horizon(problem);
    let most = least.max(problem.options.settings.most_horizon * problem.scales.time);
    let (is_costed, wanted_steps, max_steps) = match purpose {
        Purpose::Cost(steps) => (true, steps, 4 * steps),
        Purpose::Safety(steps) => (false, steps, steps),
    };
    let begin = |Scenario { start, luck, horizon }: &Scenario| {
        let mut sim = Simulator::new(problem.plant, Some(controller), start.mode, &start.state);
        sim.meet(luck);
        // No sample of starts shows the worst phase of the ticks, so it is tried on purpose.
        (sim.enforces, sim.is_always_late) =
            (false, !is_costed && problem.plant.setup.sample_time.is_some());
        let span = window_after(problem, horizon.unwrap_or(most) / PARTS);
        let outcome = Outcome {
            margins: vec![f64::MAX; problem.limit_count()],
            first_margins: Vec::new(),
            failed_at: None,
            has_fault: false,
            window: horizon.filter(|_| is_costed).map(|_| Window::new(&sim, span)),
            horizon: horizon.unwrap_or(span.0),
            done: 0.0,
            steps: 0,
            evaluations: 0,
        };
        sim.aim_at(outcome.horizon);
        (sim, outcome)
    };
    let (mut sims, mut outcomes): (Vec<Simulator>, Vec<Outcome>) =
        scenarios.iter().map(begin).unzip();
    run_together(&mut sims, |index, sim, event| {
        let (outcome, steps) = (&mut outcomes[index], sim.counts.steps);
        let Ok(event) = event else {
            (outcome.has_fault, outcome.failed_at) = (true, outcome.failed_at.or(Some(sim.time)));
            return ControlFlow::Break(());
        };
        if event == Event::Flowed && sim.length > 0.0 {
            outcome.note_margins(problem, sim);
        }
        let has_started_up =
            || PARTS * steps as f64 >= wanted_steps as f64 && PARTS * sim.time >= least;
        if let Some(window) = &mut outcome.window {
            window.note(sim, event);
        } else if is_costed && (event == Event::Reached || has_started_up()) {
            let span = window_after(problem, sim.time);
            (outcome.window, outcome.horizon) = (Some(Window::new(sim, span)), span.1);
            sim.aim_at(span.1);
            return ControlFlow::Continue(());
        }
        let allowed =
            if scenarios[index].horizon.is_none() { PATIENCE * max_steps } else { max_steps };
        let is_late = steps % 512 == 511 && problem.watch.is_past(TIME_SHARES.1);
        match event == Event::Reached || steps >= allowed || is_late {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        }
    });
    for (sim, outcome) in sims.iter().zip(&mut outcomes) {
        (outcome.done, outcome.steps) = ((sim.time / outcome.horizon).min(1.0), sim.counts.steps);
        outcome.evaluations = sim.counts.evaluations + 10 * sim.counts.implicit_steps;
    }
    outcomes
}
