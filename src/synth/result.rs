//! What synthesis returns.

use std::time::Duration;

use serde::Serialize;

use super::Guarantee;
use super::settings::EXACT;
use crate::diagnostic::Diagnostics;
use crate::model::Logic;
use crate::sim::{ClosedLoop, Cycle, Tolerance};

/// The best logic found, and the evidence for it.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Synthesis {
    /// The best logic found. It is safe only if [`Synthesis::is_ok`].
    #[serde(serialize_with = "as_text")]
    pub logic: Logic,
    /// Each distinct best limit behaviour found, also when no safe logic was.
    pub cycles: Vec<Cycle>,
    /// Whether `cycles` were found with the clocks held still, because the plant switches too
    /// often within one of their periods.
    pub clocks_frozen: bool,
    /// Measured by simulating the logic exactly as printed.
    pub closed_loop: ClosedLoop,
    /// The largest share by which a start's cost exceeds that of its best known cycle.
    pub gap: Option<f64>,
    /// The steady error in a rate that a safe logic bears, unless the model declares its uncertainty.
    #[serde(rename = "tolerates", serialize_with = "as_share")]
    pub tolerance: Option<Tolerance>,
    /// False if the time limit or an interrupt ended the search early.
    pub complete: bool,
    /// Present if [`SynthOptions::pac`](super::SynthOptions::pac) asked for it.
    pub guarantee: Option<Guarantee>,
    /// The method that the logic came from, before it was refined.
    pub proposer: &'static str,
    /// Present if the plant is small enough for a value function, and one was needed.
    pub value_function: Option<ValueEstimate>,
    /// Shorter logics that were safe too, the shortest last.
    pub alternatives: Vec<Alternative>,
    /// Present if the numbers of a [`Sketch`](crate::Sketch) were tuned.
    #[serde(flatten)]
    pub tuning: Option<Tuning>,
    /// What ran, in order.
    #[serde(skip)]
    pub stages: Vec<Stage>,
    /// What falls short, and what might help.
    #[serde(skip)]
    pub diagnostics: Diagnostics,
}

/// What tuning has changed.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Tuning {
    /// The logic as it was written, measured as the tuned one is.
    pub before: ClosedLoop,
    /// In the order written.
    pub numbers: Vec<Tuned>,
}

/// One number of a sketch, in the unit that it is written in.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Tuned {
    /// Of the logic file, counted from 1.
    pub line: usize,
    /// As it was written.
    pub before: f64,
    /// As it is written now.
    pub after: f64,
    /// Whether it is at an end of its range.
    #[serde(skip)]
    pub(crate) is_at_end: bool,
}

/// What dynamic programming over all states makes of the best cost. It is no bound.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ValueEstimate {
    /// `None` if the iteration did not settle.
    pub cost: Option<f64>,
    /// The nodes along each state, then the phases of the clock.
    pub grid: Vec<usize>,
}

/// A logic that is simpler than the best, and dearer.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Alternative {
    /// The shorter logic.
    #[serde(serialize_with = "as_text")]
    pub logic: Logic,
    /// The mean over the starts, measured as that of the best is.
    pub cost: f64,
}

/// One step of a search, as `--explain` shows it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stage {
    /// What it did.
    pub name: &'static str,
    /// What it found, in words.
    pub finding: String,
    /// How long it took.
    pub duration: Duration,
}

fn as_text<S: serde::Serializer>(logic: &Logic, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(logic.text())
}

fn as_share<S: serde::Serializer>(
    tolerance: &Option<Tolerance>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    tolerance.as_ref().map(|tolerance| tolerance.share).serialize(serializer)
}

impl Synthesis {
    /// Whether the logic was safe, at a finite cost, from every start tried.
    pub fn is_ok(&self) -> bool {
        self.closed_loop.is_ok()
    }

    /// With what a joint search found out about the best cycles.
    pub(super) fn compared_with(mut self, joint: Synthesis) -> Synthesis {
        let costs = joint.cycles.iter().filter(|_| !joint.clocks_frozen).map(|cycle| cycle.cost);
        if let (Some(_), [best]) = (joint.gap, &costs.collect::<Vec<_>>()[..]) {
            let gap = (self.closed_loop.worst_cost - best) / best.abs();
            if gap.is_finite() && gap > -EXACT {
                (self.gap, self.cycles) = (Some(gap.max(0.0)), joint.cycles);
                self.value_function = joint.value_function;
            }
        }
        self.complete &= joint.complete;
        self
    }

    /// Whether it is unsafe, and whether it enters the margin. Either counts for more than any cost.
    pub(crate) fn faults(&self) -> (bool, bool) {
        (!self.is_ok(), self.diagnostics.iter().any(|it| it.code == "margin-not-kept"))
    }

    /// The user's own logic, once tuned, unless this one beats it.
    pub(super) fn or_rival(self, rival: Synthesis) -> Synthesis {
        let is_cheaper = is_better(&rival.closed_loop, &self.closed_loop, 0.0);
        if !rival.is_ok() || (rival.faults(), !is_cheaper) >= (self.faults(), true) {
            return self;
        }
        let kept = rival.diagnostics.into_iter().filter(|it| it.code != "nothing-to-tune");
        Synthesis {
            proposer: "compare",
            tuning: None,
            diagnostics: Diagnostics(kept.collect()),
            ..rival
        }
        .compared_with(self)
    }

    pub(super) fn or_better(self, other: Synthesis) -> Synthesis {
        if is_better(&other.closed_loop, &self.closed_loop, 0.0) { other } else { self }
    }
}

/// Whether fewer starts fail, or as few at a cost that is lower by more than rounding and this share.
pub fn is_better(new: &ClosedLoop, old: &ClosedLoop, share: f64) -> bool {
    let rank = |run: &ClosedLoop, handicap: f64| {
        let cost = run.mean_cost + handicap * run.cost_scale;
        (run.failures as f64 / run.samples as f64, cost.min(f64::INFINITY))
    };
    rank(new, EXACT + share) < rank(old, 0.0)
}
