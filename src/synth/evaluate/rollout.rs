//! Runs controllers in scenarios, and notes what each run costs and how far it passes each limit. A run
//! goes on past a limit, since how far it goes tells a near miss from a disaster.

use std::ops::ControlFlow;

use super::scenario::{Horizon, Scenario};
use super::window::{PARTS, Window, horizons, window_after};
use crate::sim::{
    Controller, Effort, Event, Fault, Limit, Simulator, Start, long_run, run_together,
};
use crate::synth::problem::Problem;
use crate::synth::settings::{EXACT, TIME_SHARES};

/// A run that passes a limit by this share of its range is given up.
pub const RUNAWAY: f64 = 0.5;
/// Margins that differ by less than this differ by rounding.
const ROUNDING: f64 = 1e-9;
/// The violation of a run that breaks a requirement only for an instant.
const LEAST_VIOLATION: f64 = 1e-6;
/// The share of its steps that a run may take before any time has passed. The rest are granted as it
/// goes on, so a controller that flutters is soon cut short.
const ADVANCE: f64 = 0.1;
/// How many times its steps a run may take to reach a horizon that the clock or a slow state sets.
pub const PATIENCE: u64 = 20;
/// A failed run whose cost is not needed gets this many times fewer steps. That leaves about two laps.
const IMPATIENCE: u64 = 30;

/// What the runs are to show.
#[derive(Clone, Copy)]
pub struct Watching<'a> {
    /// Per limit: the margin below which a run counts as violating it.
    pub rooms: &'a [f64],
    pub needs_cost_of_failures: bool,
}

/// What one run showed.
#[derive(Clone, Debug, Default)]
pub struct Outcome {
    /// Per limit: the least margin, or the one that it should have kept if that is less. Empty if the run had no
    /// room to keep, and passed no limit.
    pub margins: Vec<f64>,
    /// The sum over the limits of how far it came inside their rooms.
    pub violation: f64,
    /// The limit that adds most to that.
    pub worst_limit: Option<usize>,
    /// When it first passed a limit or entered the user's margin, or was lost.
    pub failed_at: Option<f64>,
    /// Whether it broke a requirement itself.
    pub is_unsafe: bool,
    /// Whether it chattered, diverged or ran away.
    pub is_lost: bool,
    /// The share of its horizon that it did not get through.
    pub left: f64,
    pub cost: f64,
    /// The scale of that cost, and its uncertainty if the run was meant to find a limit and did not.
    pub size: f64,
    pub doubt: f64,
    /// The switches in a unit of time.
    pub pace: f64,
    /// The time that it was meant to end at.
    pub horizon: f64,
    /// Where it ended, with `dwell` last, and when.
    pub end: Start,
    pub time: f64,
    pub steps: u64,
    pub work: u64,
}

impl Outcome {
    pub fn dwell(&self) -> f64 {
        self.end.state[self.end.state.len() - 1]
    }

    pub fn has_run_away(&self) -> bool {
        self.margins.iter().any(|&margin| margin < -RUNAWAY)
    }
}

/// Follows one run.
struct Observer<'a> {
    problem: &'a Problem<'a>,
    rooms: &'a [f64],
    /// Per limit: the margin that the run should keep. Empty until margins are first measured.
    kept: Vec<f64>,
    /// Until a limit is passed, the simulator's own watch is enough, unless there is room to keep.
    measures_margins: bool,
    window: Option<Window>,
    outcome: Outcome,
}

/// The outcome of each scenario under its controller. All must be of the `problem`'s variant.
pub fn rollout(
    problem: &Problem,
    runs: &[(&Scenario, &Controller)],
    watching: Watching,
) -> Vec<Outcome> {
    let begin = |&(scenario, controller): &(&Scenario, _)| {
        (scenario.simulator(problem.plant, controller), Observer::new(problem, watching.rooms))
    };
    let (mut sims, mut observers): (Vec<Simulator>, Vec<Observer>) = runs.iter().map(begin).unzip();
    let mut first = 0;
    for alike in runs.chunk_by(|a, b| a.0.until().is_some() && b.0.until().is_some()) {
        let (sims, observers) = (&mut sims[first..][..alike.len()], &mut observers[first..]);
        first += alike.len();
        if let [(Scenario { horizon: Horizon::Limit(effort), .. }, controller)] = alike {
            observers[0].settle(&mut sims[0], &controller.relevant, *effort, watching);
            continue;
        }
        for ((sim, observer), run) in sims.iter_mut().zip(&mut *observers).zip(alike) {
            observer.aim(sim, run.0);
        }
        run_together(sims, |at, sim, event| observers[at].follow(sim, event, alike[at].0));
    }
    observers.into_iter().zip(&sims).map(|(observer, sim)| observer.conclude(sim)).collect()
}

impl<'a> Observer<'a> {
    fn new(problem: &'a Problem, rooms: &'a [f64]) -> Observer<'a> {
        let keeps_room = problem.options.margin.is_some() || rooms.iter().any(|&it| it > 0.0);
        Observer {
            problem,
            rooms,
            kept: Vec::new(),
            measures_margins: keeps_room,
            window: None,
            outcome: Outcome::default(),
        }
    }

    #[inline]
    fn note(&mut self, sim: &Simulator, event: Event) {
        if self.measures_margins && event == Event::Flowed && sim.length > 0.0 {
            self.note_margins(sim);
        }
    }

    fn note_margins(&mut self, sim: &Simulator) {
        let (limits, outcome) = (&self.problem.limits, &mut self.outcome);
        if self.kept.is_empty() {
            self.kept = limits.kept(self.rooms, limits.margins(sim, 0.0));
            outcome.margins.clone_from(&self.kept);
        }
        if limits.lower(sim, &mut outcome.margins) {
            let mut pairs = outcome.margins.iter().zip(&self.kept);
            if pairs.any(|(least, kept)| *least < kept.min(0.0) - ROUNDING) {
                outcome.failed_at.get_or_insert(sim.time);
            }
            outcome.is_lost |= outcome.has_run_away();
        }
    }

    fn note_fault(&mut self, sim: &mut Simulator, fault: &Fault) {
        self.outcome.failed_at.get_or_insert(sim.time);
        if matches!(fault, Fault::Unsafe(_)) {
            (self.outcome.is_unsafe, self.measures_margins, sim.enforces) = (true, true, false);
        } else {
            self.outcome.is_lost = true;
        }
    }

    /// Runs to the limit behaviour.
    fn settle(
        &mut self,
        sim: &mut Simulator,
        relevant: &[bool],
        effort: Effort,
        watching: Watching,
    ) {
        let objective = self.problem.objective;
        let run = long_run(sim, objective, relevant, effort, |sim, event| self.note(sim, event));
        let outcome = &mut self.outcome;
        (outcome.cost, outcome.size) = (run.cost, objective.size(&run.gains));
        outcome.pace = sim.counts.switches as f64 / sim.time.max(self.problem.scales.time);
        match run.limit {
            Limit::Cycle(lap) => outcome.pace = lap.stays.len() as f64 / lap.period,
            // An average can look cheap while a state drains, so it never counts as exact.
            Limit::Unsettled(doubt) => outcome.doubt = doubt + EXACT * outcome.size,
            Limit::Failed(fault) => {
                self.note_fault(sim, &fault);
                let brief = Effort::of_steps(effort.patience / IMPATIENCE + 1);
                if !self.outcome.is_lost {
                    let effort = if watching.needs_cost_of_failures { effort } else { brief };
                    self.settle(sim, relevant, effort, watching);
                }
            }
            Limit::Rest | Limit::Point => {}
        }
        let time = self.problem.scales.time;
        self.outcome.left = self
            .outcome
            .failed_at
            .filter(|_| self.outcome.is_lost)
            .map_or(0.0, |it| time / (time + it));
    }

    fn aim(&mut self, sim: &mut Simulator, scenario: &Scenario) {
        self.outcome.horizon = match scenario.horizon {
            Horizon::Window { from, until, .. } => {
                self.window = scenario.target.map(|_| Window::new(sim, (from, until)));
                until
            }
            _ => window_after(self.problem, horizons(self.problem).1 / PARTS).0,
        };
        sim.aim_at(self.outcome.horizon);
    }

    #[inline]
    fn follow(
        &mut self,
        sim: &mut Simulator,
        event: Result<Event, Fault>,
        scenario: &Scenario,
    ) -> ControlFlow<()> {
        let (steps, mut has_ended) = (sim.counts.steps, event == Ok(Event::Reached));
        match event {
            Ok(event) => {
                self.note(sim, event);
                self.window.iter_mut().for_each(|window| window.note(sim, event));
            }
            Err(fault) => self.note_fault(sim, &fault),
        }
        let done = (sim.time - scenario.from) / (self.outcome.horizon - scenario.from);
        let allowed = match scenario.horizon {
            Horizon::Steps(wanted) => {
                if self.window.is_none() && (has_ended || self.has_started_up(sim, wanted)) {
                    let span = window_after(self.problem, sim.time);
                    (self.window, self.outcome.horizon) = (Some(Window::new(sim, span)), span.1);
                    sim.aim_at(span.1);
                    // With no cost to measure, it has shown what horizon suits the controller.
                    has_ended = scenario.target.is_none();
                }
                (PATIENCE * wanted) as f64
            }
            Horizon::Window { steps, .. } => steps as f64 * (ADVANCE + done).min(1.0),
            Horizon::Limit(_) => 0.0,
        };
        let is_late = steps % 512 == 511 && self.problem.watch.is_past(TIME_SHARES.1);
        if !has_ended && !self.outcome.is_lost && steps as f64 <= allowed && !is_late {
            return ControlFlow::Continue(());
        }
        self.outcome.left = if has_ended { 0.0 } else { (1.0 - done).max(0.0) };
        let (gains, switches) = match self.window.as_ref().filter(|it| it.is_open()) {
            Some(window) => (window.gains(), window.switches),
            // One piece may span the whole window, as at rest, or the run may have ended before it.
            None => (&sim.meters[..], sim.counts.switches as f64),
        };
        let objective = self.problem.objective;
        (self.outcome.cost, self.outcome.size) = (objective.cost(gains), objective.size(gains));
        self.outcome.pace = switches / gains[gains.len() - 1];
        ControlFlow::Break(())
    }

    fn has_started_up(&self, sim: &Simulator, wanted: u64) -> bool {
        PARTS * sim.counts.steps as f64 >= wanted as f64
            && PARTS * sim.time >= horizons(self.problem).0
    }

    fn conclude(self, sim: &Simulator) -> Outcome {
        let depths = self.kept.iter().zip(&self.outcome.margins).map(|(kept, least)| kept - least);
        let depths = depths.enumerate().filter(|it| it.1 > ROUNDING);
        let worst_limit = depths.clone().max_by(|a, b| a.1.total_cmp(&b.1)).map(|it| it.0);
        let violation: f64 = depths.clone().map(|it| it.1).sum();
        Outcome {
            violation: violation.max(if self.outcome.is_unsafe { LEAST_VIOLATION } else { 0.0 }),
            worst_limit,
            end: Start { mode: sim.mode, state: sim.state().to_vec() },
            time: sim.time,
            steps: sim.counts.steps,
            work: self.problem.work(sim.counts),
            ..self.outcome
        }
    }
}
