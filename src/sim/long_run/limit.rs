//! Runs a closed loop until its limit behaviour is known, and measures that behaviour's cost.

use std::ops::ControlFlow;

use super::search::{Found, Search};
use crate::model::{Model, Objective};
use crate::sim::fault::Fault;
use crate::sim::simulator::{Event, Simulator};
use crate::sim::step::lanes::run_together;

/// How long to look for a limit.
#[derive(Clone, Copy, Debug)]
pub struct Effort {
    /// After this many steps, a steady average will do unless the run is closing in on a cycle.
    pub patience: u64,
    pub max_steps: u64,
    /// How many times the integration error a lap may miss its start by.
    pub looseness: f64,
    /// With a clock, the run goes on for at least this many of its periods, within reason.
    pub min_wraps: u64,
    /// Whether those are beats of the clocks, and one is finished even if it takes very long.
    pub sees_beats: bool,
    /// While a state keeps moving further from its start, the run goes on for up to this many steps.
    pub creep_steps: u64,
}

impl Effort {
    pub const THOROUGH: Effort = Effort {
        patience: 12_000,
        max_steps: 400_000,
        looseness: 1.0,
        min_wraps: 8,
        sees_beats: true,
        creep_steps: 0,
    };

    /// At most so many steps, whatever the clocks or a slow state would call for.
    pub const fn of_steps(steps: u64) -> Effort {
        Effort {
            patience: steps,
            max_steps: steps,
            min_wraps: 0,
            sees_beats: false,
            ..Effort::THOROUGH
        }
    }

    /// Many parts seldom fall into one cycle, and their sum averages out sooner than one part does.
    /// Their steps pass little time, though, so a slow state must be waited for.
    pub fn thorough_for(model: &Model) -> Effort {
        const STEPS_PER_PART: u64 = 30;
        let (full, parts) = (Effort::THOROUGH, model.part_count().max(2) as u64);
        let patience = (2 * full.patience / parts).max(STEPS_PER_PART * parts);
        Effort {
            patience,
            max_steps: (4 * full.max_steps / (parts * parts)).max(4 * patience),
            creep_steps: if model.has_parts() { full.max_steps } else { 0 },
            ..full
        }
    }
}

#[derive(Clone, Debug)]
pub struct Stay {
    /// The switch that ends it.
    pub switch: usize,
    pub dwell: f64,
    /// The variables as it ends.
    pub state: Vec<f64>,
}

#[derive(Clone, Debug)]
pub struct Lap {
    pub period: f64,
    pub stays: Vec<Stay>,
}

#[derive(Clone, Debug)]
pub enum Limit {
    Rest,
    Point,
    Cycle(Lap),
    /// None was found, or disturbances rule one out; the cost is a running average with this uncertainty.
    Unsettled(f64),
    Failed(Fault),
}

#[derive(Clone, Debug)]
pub struct LongRun {
    pub limit: Limit,
    /// Infinite after a failure, if a reward does not grow, or if the cost grows without bound.
    pub cost: f64,
    /// What the meters gained over the stretch that the cost was measured on.
    pub gains: Vec<f64>,
    /// By how much a running average rose between the halves of that stretch. Zero for a limit.
    pub trend: f64,
    /// Where the run ended.
    pub mode: usize,
    pub state: Vec<f64>,
    pub time: f64,
    /// States that never repeat, and that were ignored because nothing reads them.
    pub drifting: Vec<usize>,
    /// A state that matters, and that was still moving further from its start.
    pub creeping: Option<usize>,
}

/// `observe` sees each event.
pub fn long_run(
    sim: &mut Simulator,
    objective: &Objective,
    relevant: &[bool],
    effort: Effort,
    mut observe: impl FnMut(&Simulator, Event),
) -> LongRun {
    let sims = std::slice::from_mut(sim);
    long_runs(sims, objective, relevant, effort, |_, sim, event| observe(sim, event)).remove(0)
}

/// Several runs at once, in SIMD lanes. `observe` is told which run it is called for.
pub fn long_runs(
    sims: &mut [Simulator],
    objective: &Objective,
    relevant: &[bool],
    effort: Effort,
    mut observe: impl FnMut(usize, &Simulator, Event),
) -> Vec<LongRun> {
    let begin = |sim| (Search::new(sim, objective, relevant, effort), None);
    let mut searches: Vec<(Search, Option<Found>)> = sims.iter_mut().map(begin).collect();
    run_together(sims, |index, sim, event| {
        let (search, outcome) = &mut searches[index];
        let found = match event {
            Ok(event) => {
                observe(index, sim, event);
                search.follow(sim, event)
            }
            Err(fault) => Some((Limit::Failed(fault), sim.meters.clone(), f64::INFINITY)),
        };
        let Some(found) = found else { return ControlFlow::Continue(()) };
        *outcome = Some(found);
        ControlFlow::Break(())
    });
    let conclude =
        |((search, found), sim): ((Search, Option<Found>), _)| Some(search.conclude(sim, found?));
    searches.into_iter().zip(sims).filter_map(conclude).collect()
}
