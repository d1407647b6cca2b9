//! A proven lower bound on the long-run cost of any logic. Does not know the search's internals.
//!
//! `problem` states inequalities that imply a bound. `search` has `program` solve them at samples,
//! over the splines of `potential`, and `verify` check the answer everywhere. A mistake in how
//! a candidate is found can loosen a bound, but cannot make it false.

mod bernstein;
mod conditions;
mod estimate;
mod inequality;
mod knots;
mod lattice;
mod potential;
mod problem;
mod program;
mod region;
mod rows;
mod search;
mod spline;
#[cfg(test)]
mod tests;
mod ties;
mod units;
mod verify;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use serde::{Serialize, Serializer};

use crate::diagnostic::Diagnostics;
use crate::ir::Interval;
use crate::limits::MAX_COMBINATIONS;
use crate::model::{Model, Objective, VariableKind};
use crate::parallel::Tasks;
use crate::sim::{Cycle, missing_objective};
use crate::sorting::Sort;
use crate::values::{Labels, Values};
use problem::Problem;
use region::{Hint, Member, Region};

/// With more states and clocks than this, no box can be split finely enough to learn anything.
const MAX_VARIABLES: usize = 64;
/// Each case holds a linear program, so this limits the memory.
const CASES_AT_ONCE: usize = 4;

/// How [`bound`] works.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct BoundOptions {
    /// When it is up, the result is the best bound proven so far.
    pub time_limit: Option<Duration>,
    /// Setting this has the effect of reaching the time limit.
    pub interrupt: Arc<AtomicBool>,
}

/// What no logic can beat while its runs stay in a region.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Bound {
    /// The least over `cases`, in the unit of the cost. None unless each of them has a proof.
    pub lower_bound: Option<f64>,
    /// Whether there is a `lower_bound`. One that was not verified is never given.
    pub verified: bool,
    /// The range of each variable that bears on the cost. The others may have any value.
    #[serde(serialize_with = "by_name")]
    pub region: Vec<BoundRange>,
    /// One for each choice of the constant states that have a finite set of values.
    pub cases: Vec<BoundCase>,
    /// Why the bound is missing, or looser than it could be.
    pub limited_by: Option<BoundLimit>,
}

/// One side of the region, in the variable's declared unit.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BoundRange {
    /// Of a state or a clock.
    pub name: String,
    /// The lower end, which is inside.
    pub low: f64,
    /// The upper end, likewise.
    pub high: f64,
    /// Whether the model lets a safe run leave it, so that it is an assumption of the proof.
    pub is_assumed: bool,
}

/// The bound for one choice of the constant states.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct BoundCase {
    /// Empty if the model has no such states.
    pub constants: Values,
    /// None if nothing was proven.
    pub lower_bound: Option<f64>,
}

/// What kept [`bound`] from doing its best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum BoundLimit {
    /// No certificate passed the check.
    NoProof,
    /// There are too many states, clocks or modes to take the dynamics into account.
    Size,
    /// It seems that no run can stay in the region and earn a reward.
    NoRun,
    /// The time was up.
    Time,
    /// The model is uncertain, by a disturbance or otherwise, and the proof takes no such input into account.
    Disturbance,
}

fn by_name<S: Serializer>(region: &[BoundRange], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(region.iter().map(|side| (&side.name, [side.low, side.high])))
}

struct Deadline {
    end: Option<Instant>,
    interrupt: Arc<AtomicBool>,
}

impl Deadline {
    fn seconds_left(&self) -> f64 {
        self.end.map_or(f64::INFINITY, |end| {
            end.saturating_duration_since(Instant::now()).as_secs_f64()
        })
    }

    fn has_passed(&self) -> bool {
        self.seconds_left() == 0.0 || self.interrupt.load(Ordering::Relaxed)
    }
}

/// Proves a lower bound on the long-run cost of every safe run that stays in a region.
///
/// `cycles` may be empty. Good ones, such as those of a synthesis, show where a state with no
/// declared range must be allowed to go and where precision pays. The proof does not rely on them.
///
/// ```
/// let model = hybc::Model::parse(
///     "state x in -2..2; penalty p
///      flow { p' = abs(x) }
///      mode UP { x' = 1 } mode DOWN { x' = -1 }
///      switch UP <-> DOWN { p += 1 }
///      init UP { x = 0 } minimize p / time",
/// )?;
/// // The best logic turns at x = ±1, and costs 1.
/// let proven = hybc::bound(&model, &[], &Default::default())?.lower_bound.unwrap();
/// assert!(0.999 < proven && proven <= 1.0);
/// # Ok::<(), hybc::Diagnostics>(())
/// ```
pub fn bound(
    model: &Model,
    cycles: &[Cycle],
    options: &BoundOptions,
) -> Result<Bound, Diagnostics> {
    let end = options.time_limit.and_then(|limit| Instant::now().checked_add(limit));
    let deadline = &Deadline { end, interrupt: options.interrupt.clone() };
    let objective = model.objective.as_ref().ok_or_else(missing_objective)?;
    let none = |limit| Bound {
        lower_bound: None,
        verified: false,
        region: Vec::new(),
        cases: vec![BoundCase { constants: Values::default(), lower_bound: None }],
        limited_by: Some(limit),
    };
    if model.is_random() {
        return Ok(none(BoundLimit::Disturbance));
    } else if model.has_parts() {
        let has_timers =
            model.parts.len() > 1 && (0..model.parts.len()).any(|it| model.reads_timer(it));
        if has_timers || model.combination_count() > MAX_COMBINATIONS {
            return Ok(none(BoundLimit::Size));
        }
        // A run may pass through a forbidden combination in no time, so the proof allows them all.
        let mut flat = model.flattened();
        flat.modes.iter_mut().for_each(|mode| mode.requirements.retain(|it| !it.reads_modes));
        return bound(&flat, cycles, options);
    }
    let hints = Hint::trace(model, cycles);
    let region = Region::new(model, &hints);
    let labels = Labels::some_variables(model, &region.constants);
    let case = |member: &Member| {
        let hint = region.best_hint(member, &hints);
        let (lower_bound, limit) = prove(model, objective, &region, member, hint, deadline);
        (BoundCase { constants: labels.with(&member.values), lower_bound }, limit)
    };
    let (cases, limits): (Vec<BoundCase>, Vec<Option<BoundLimit>>) = region
        .members
        .chunks(CASES_AT_ONCE)
        .flat_map(|some| some.iter().in_parallel(case).collect::<Vec<_>>())
        .unzip();
    let lower_bound =
        cases.iter().try_fold(f64::INFINITY, |least, case| Some(least.min(case.lower_bound?)));
    Ok(Bound {
        lower_bound,
        verified: lower_bound.is_some(),
        region: ranges(model, &region),
        cases,
        limited_by: limits.into_iter().max().flatten(),
    })
}

/// Each ratio is bounded on its own, as if a different run could be the best for each.
fn prove(
    model: &Model,
    objective: &Objective,
    region: &Region,
    member: &Member,
    hint: Option<&Hint>,
    deadline: &Deadline,
) -> (Option<f64>, Option<BoundLimit>) {
    if region.sides.len() > MAX_VARIABLES {
        return (None, Some(BoundLimit::Size));
    }
    let goal = hint.filter(|_| objective.ratios.len() == 1).map(|hint| hint.cost);
    let (mut sum, mut limit) = (Some(Interval::ZERO), None);
    for ratio in &objective.ratios {
        let found =
            search::search(&Problem::new(model, region, member, ratio), hint, goal, deadline);
        sum = sum.zip(found.proven).map(|(sum, proven)| sum + Interval::point(proven));
        limit = limit.max(match () {
            _ if found.is_vacuous => Some(BoundLimit::NoRun),
            _ if deadline.has_passed() => Some(BoundLimit::Time),
            _ if found.is_too_large => Some(BoundLimit::Size),
            _ => found.proven.is_none().then_some(BoundLimit::NoProof),
        });
    }
    (sum.map(|sum| sum.low + 0.0), limit)
}

fn ranges(model: &Model, region: &Region) -> Vec<BoundRange> {
    let mut sides = region.sides.clone();
    sides.extend(region.constants.iter().map(|&slot| (slot, region::starts(model, slot))));
    sides.order_by_key(|side| side.0);
    let range = |(slot, Interval { low, high }): (usize, Interval)| {
        let variable = &model.variables[slot];
        let is_free =
            matches!(variable.kind, VariableKind::State { range } if range != Some((low, high)));
        let is_assumed = is_free && model.can_change(slot);
        BoundRange { name: variable.name.clone(), low, high, is_assumed }
    };
    sides.into_iter().map(range).collect()
}
