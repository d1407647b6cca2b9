//! Synthesis and the lower bound together: how far a logic can be from the best there is.

use std::time::Instant;

use serde::Serialize;

use crate::bound::{Bound, BoundCase, BoundOptions};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::model::Model;
use crate::number::exact;
use crate::sim::{Cycle, Outcome};
use crate::synth::{SynthOptions, Synthesis};

/// Above this gap, it is worth looking harder for a cheaper logic.
const WIDE_GAP: f64 = 0.02;
/// The depth at which that search gives up.
const DEEPEST: usize = 2;
/// Simulated costs that differ by less than this share are the same.
const SAME_COST: f64 = 1e-6;
/// The share of a time limit that the first synthesis may take.
const SYNTHESIS_SHARE: f64 = 0.5;

/// A synthesized logic, measured against what no logic can beat.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Certification {
    /// What is proven.
    pub bound: Bound,
    /// One for each of [`Bound::cases`]; none if the logic is not safe.
    pub gaps: Vec<Gap>,
    /// The [`SynthOptions::depth`] of the last search.
    pub depth: usize,
}

/// A logic against the bound, for one choice of the constant states.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Gap {
    /// The choice, and its bound.
    #[serde(flatten)]
    pub case: BoundCase,
    /// The highest cost that was simulated from its starts.
    pub cost: f64,
    /// The most that another logic could save, as a share of `cost`. None if there is no bound, or
    /// if it does not apply.
    pub gap: Option<f64>,
}

impl Synthesis {
    /// This logic against the bound, with no further search.
    pub(crate) fn certification(
        &self,
        model: &Model,
        options: &SynthOptions,
    ) -> Result<Certification, Diagnostics> {
        let limits =
            BoundOptions { time_limit: options.time_limit, interrupt: options.interrupt.clone() };
        let bound = crate::bound::bound(model, &self.known_cycles(), &limits)?;
        Ok(Certification {
            gaps: measure(model, self, &bound, options)?,
            bound,
            depth: options.depth,
        })
    }

    /// The cycles that were found or simulated, as [`bound`](crate::bound) takes them.
    pub fn known_cycles(&self) -> Vec<Cycle> {
        let found = self.cycles.iter().filter(|_| !self.clocks_frozen);
        let safe = self.closed_loop.behaviours.iter().filter(|run| run.outcome == Outcome::Ok);
        let all = found.chain(safe.map(|run| &run.limit));
        all.filter(|cycle| cycle.cost.is_finite()).cloned().collect()
    }
}

/// Synthesizes a logic and proves a lower bound. While the gap between them is wide, searches
/// longer cycles from more guesses. The time limit and the interrupt apply to the whole.
pub fn certify(
    model: &Model,
    options: &SynthOptions,
) -> Result<(Synthesis, Certification), Diagnostics> {
    let started = Instant::now();
    let time_left = || options.time_limit.map(|limit| limit.saturating_sub(started.elapsed()));
    let synthesize = |depth: usize| {
        let time_limit = time_left().map(|left| left.mul_f64(SYNTHESIS_SHARE));
        crate::synth::synthesize(model, &SynthOptions { depth, time_limit, ..options.clone() })
    };
    let prove = |synthesis: &Synthesis| {
        if let Some(report) = &options.progress {
            report(crate::synth::Progress { stage: "proving a bound", done: 0.0 });
        }
        let options =
            BoundOptions { time_limit: time_left(), interrupt: options.interrupt.clone() };
        crate::bound::bound(model, &synthesis.known_cycles(), &options)
    };
    let mut depth = options.depth;
    let mut synthesis = synthesize(depth)?;
    let mut bound = prove(&synthesis)?;
    let mut gaps = measure(model, &synthesis, &bound, options)?;
    // A bound that was held back says nothing about the logic.
    while depth < DEEPEST
        && synthesis.complete
        && bound.limited_by.is_none()
        && gaps.iter().any(|case| case.gap.is_some_and(|gap| gap > WIDE_GAP))
    {
        depth += 1;
        let deeper = synthesize(depth)?;
        let cost = synthesis.closed_loop.mean_cost;
        if !(deeper.is_ok() && deeper.closed_loop.mean_cost < cost - SAME_COST * cost.abs()) {
            break;
        }
        synthesis = deeper;
        if bound.region.iter().any(|side| side.is_assumed) {
            // The region must hold the new cycle.
            bound =
                Some(prove(&synthesis)?).filter(|new| new.limited_by.is_none()).unwrap_or(bound);
        }
        gaps = measure(model, &synthesis, &bound, options)?;
    }
    if gaps.iter().any(|gap| gap.case.lower_bound.is_some_and(|bound| is_below(gap.cost, bound))) {
        let message = "the simulated cost is below the bound, so no gap is given";
        let hint = "the run leaves the region, or has not settled; declare a range for each state";
        synthesis.diagnostics.push(Diagnostic::warning("below-bound", message).hint(hint));
    }
    Ok((synthesis, Certification { bound, gaps, depth }))
}

fn is_below(cost: f64, bound: f64) -> bool {
    cost < bound - SAME_COST * bound.abs()
}

fn measure(
    model: &Model,
    synthesis: &Synthesis,
    bound: &Bound,
    options: &SynthOptions,
) -> Result<Vec<Gap>, Diagnostics> {
    let gap = |case: &BoundCase| {
        let mut cost = synthesis.closed_loop.worst_cost;
        if bound.cases.len() > 1 {
            let mut pinned = model.clone();
            case.constants.iter().try_for_each(|(name, value)| pinned.pin(name, &exact(value)))?;
            cost = crate::sim::evaluate(&pinned, Some(&synthesis.logic), &options.run)?.worst_cost;
        }
        let share = |bound: f64| if cost <= bound { 0.0 } else { (cost - bound) / cost.abs() };
        let gap = case.lower_bound.filter(|&bound| !is_below(cost, bound)).map(share);
        Ok(Gap { case: case.clone(), cost, gap: gap.filter(|gap| gap.is_finite()) })
    };
    bound.cases.iter().filter(|_| synthesis.is_ok()).map(gap).collect()
}
