//! Proves that a logic is safe for ever, from every start and under all uncertainty; or finds a run
//! in which it is not. Knows nothing of synthesis. `docs/verify.md` says what is claimed.
//!
//! `automaton` puts the closed loop in one form, `claims` cuts it into small parts, and `system`
//! compiles one of those. `search` proposes a set of states, and `invariant` checks it by `hop`, which
//! rests on `flow` and `instant`. A mistake in the search can lose a proof, but cannot make one false.
//! `refute` simulates.

mod automaton;
mod axes;
mod claims;
mod flow;
mod hop;
mod instant;
mod invariant;
pub(crate) mod outline;
mod reason;
mod refute;
mod search;
mod system;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use serde::Serialize;

use crate::diagnostic::Diagnostics;
use crate::model::{Logic, Model, Objective, Variable, VariableKind};
use crate::sim::scales::Scales;
use crate::sim::{Counterexample, Options, Plant};
use automaton::{Automaton, Role};
use claims::{Claim, Dependencies, Scope};
use outline::{Outline, Sketch};
use reason::Reason;
use refute::{Failure, Refuter};
use search::{Outcome, Search};
use system::System;

/// The operations on intervals that a search may take, and the share of them for all local claims.
const WORK: f64 = 8e8;
const LOCAL_SHARE: f64 = 0.25;
/// The most states and clocks in one claim.
const MOST_AXES: usize = 6;
/// The random starts and the steps of the simulations before a proof is tried, and after it has failed.
const FIRST_SWEEP: (usize, u64) = (8, 30_000);
const LAST_SWEEP: (usize, u64) = (100, 1_000_000);
/// The steps from a start that the search suspects.
const SUSPECT_STEPS: u64 = 40_000;

/// How [`verify`] works.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct VerifyOptions {
    /// The claim covers its sample time, and the errors on rates that it asks to be robust to.
    pub run: Options,
    /// If set, the proof goes on for up to this long, however much work that is.
    pub time_limit: Option<Duration>,
    /// Setting this has the effect of reaching the time limit.
    pub interrupt: Arc<AtomicBool>,
    /// Told the share of the work or the time that is spent.
    pub progress: Option<Arc<dyn Fn(f64) + Send + Sync>>,
    /// Whether to give up after a tenth of the usual work.
    pub(crate) is_brief: bool,
}

/// The answer of [`verify`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// No run ever breaks a requirement, or switches endlessly at one instant.
    Proved,
    /// A run fails, and the simulator repeats it.
    Violated,
    /// Neither was shown.
    Unknown,
}

/// A verdict, and what it rests on.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Verification {
    /// Whether the logic is proven safe.
    pub verdict: Verdict,
    /// What was proven, what goes wrong, or where the proof got stuck.
    pub reason: String,
    /// What might help, if it is unknown.
    pub hint: Option<String>,
    /// Present if it is violated.
    pub counterexample: Option<Counterexample>,
    /// The ranges and requirements that a proof covers, as written. Empty unless it is proven.
    pub requirements: Vec<String>,
    /// The states that none of those reads, and of which nothing is therefore claimed.
    #[serde(skip)]
    pub(crate) unlimited: Vec<String>,
    /// The boxes of states that a proof consists of.
    pub boxes: usize,
    /// The separate claims that they belong to.
    pub claims: usize,
    #[serde(skip)]
    pub(crate) outline: Option<Outline>,
    #[serde(skip)]
    pub(crate) lacks_room: bool,
}

impl Verification {
    fn new(verdict: Verdict, reason: String) -> Verification {
        let (hint, counterexample, outline) = (None, None, None);
        Verification {
            verdict,
            reason,
            hint,
            counterexample,
            requirements: Vec::new(),
            unlimited: Vec::new(),
            boxes: 0,
            claims: 0,
            outline,
            lacks_room: false,
        }
    }

    /// What there is to prove, before any box of the proof is counted.
    fn proved(model: &Model, reason: String) -> Verification {
        let read = model.graph.inputs_of(model.all_requirements().map(|it| it.condition));
        let is_unlimited = |(slot, variable): &(usize, &Variable)| {
            matches!(variable.kind, VariableKind::State { .. }) && !read.contains(slot)
        };
        let unlimited = model.variables.iter().enumerate().filter(is_unlimited);
        Verification {
            requirements: model.all_requirements().map(|it| it.site.text.clone()).collect(),
            unlimited: unlimited.map(|it| it.1.name.clone()).collect(),
            ..Verification::new(Verdict::Proved, reason)
        }
    }

    fn violated(Failure { record, message }: Failure) -> Verification {
        let lacks_room = record.requirement.is_some();
        Verification {
            counterexample: Some(record),
            lacks_room,
            ..Verification::new(Verdict::Violated, message)
        }
    }

    fn unknown(Reason { text, hint, is_about_room }: Reason) -> Verification {
        Verification {
            hint: Some(hint),
            lacks_room: is_about_room,
            ..Verification::new(Verdict::Unknown, text)
        }
    }
}

/// Proves that under `logic` no requirement is ever broken, or finds a run that breaks one. With no
/// logic, free switches are never taken.
///
/// ```
/// let model = hybc::Model::parse(
///     "state x in 0..10  disturbance w in -0.5..0.5 every 1
///      mode UP { x' = 1 + w }  mode DOWN { x' = -1 + w }
///      switch UP <-> DOWN within dwell >= 2  init UP { x in 4..6 }",
/// )?;
/// let logic = model.parse_logic("switch UP -> DOWN when x >= 6  switch DOWN -> UP when x <= 4")?;
/// let verification = hybc::verify(&model, Some(&logic), &Default::default())?;
/// assert_eq!(verification.verdict, hybc::Verdict::Proved);
/// # Ok::<(), hybc::Diagnostics>(())
/// ```
pub fn verify(
    model: &Model,
    logic: Option<&Logic>,
    options: &VerifyOptions,
) -> Result<Verification, Diagnostics> {
    let (started, (model, logic)) = (Instant::now(), options.run.judged(model, logic));
    let plant = Plant::new(&model, options.run.setup(&model, logic.as_deref())?);
    let is_late = || {
        options.interrupt.load(Ordering::Relaxed)
            || options.time_limit.is_some_and(|it| started.elapsed() > it)
    };
    let (objective, draws) =
        (Objective::none(), (options.run.robust.unwrap_or(0.0), options.run.seed));
    let refuter = Refuter::new(&plant, &objective, draws, &is_late);
    if let Some(failure) = refuter.sweep(FIRST_SWEEP.0, FIRST_SWEEP.1) {
        return Ok(Verification::violated(failure));
    }
    let scales = Scales::new(&plant);
    let automaton = Automaton::new(
        &model,
        logic.as_deref(),
        plant.setup.sample_time,
        &scales,
        refuter.inputs(),
    );
    let mut prover = Prover {
        model: &model,
        automaton: &automaton,
        refuter: &refuter,
        options,
        started,
        is_late: &is_late,
        proven: Verification::proved(&model, claim_in_words(&model, &options.run)),
        has_swept: options.is_brief,
    };
    Ok(prover.prove().map_or_else(|other| *other, |()| prover.proven))
}

/// Whether a few quick simulations find a run that fails. `false` proves nothing.
pub(crate) fn is_soon_refuted(
    model: &Model,
    logic: &Logic,
    options: &Options,
) -> Result<bool, Diagnostics> {
    let (plant, objective) =
        (Plant::new(model, options.setup(model, Some(logic))?), Objective::none());
    let refuter = Refuter::new(&plant, &objective, (0.0, options.seed), &|| false);
    Ok(refuter.sweep(options.samples, 2 * FIRST_SWEEP.1).is_some())
}

fn claim_in_words(model: &Model, options: &Options) -> String {
    let uncertainty = match (model.has_disturbances(), model.is_uncertain()) {
        (true, _) if model.uncertain_params().next().is_none() && options.robust.is_none() => {
            ", under every disturbance"
        }
        (_, true) => ", under all the uncertainty",
        _ => "",
    };
    let ticks = options
        .sample_time_of(model)
        .map(|it| format!(", with the logic read every {}", model.time_text(it)));
    format!(
        "from every start{uncertainty}{}, no requirement is ever broken",
        ticks.unwrap_or_default()
    )
}

struct Prover<'a> {
    model: &'a Model,
    automaton: &'a Automaton,
    refuter: &'a Refuter<'a>,
    options: &'a VerifyOptions,
    started: Instant,
    is_late: &'a (dyn Fn() -> bool + Sync),
    proven: Verification,
    has_swept: bool,
}

impl Prover<'_> {
    fn prove(&mut self) -> Result<(), Box<Verification>> {
        let dependencies = Dependencies::new(self.automaton);
        let mut duties = dependencies.duties();
        let mut work = WORK * if self.options.is_brief { 0.1 } else { 1.0 };
        let whole = dependencies.claims(&duties, Scope::Whole);
        let is_worth_parting =
            self.automaton.parts.len() > 1 || whole.iter().any(|claim| self.size(claim) > 3);
        let mut tried = Vec::from_iter(whole.into_iter().map(|claim| claim.followed));
        for scope in [Scope::Own, Scope::Local].into_iter().filter(|_| is_worth_parting) {
            let mut local = dependencies.claims(&duties, scope);
            local.retain(|claim| !tried.contains(&claim.followed) && self.size(claim) <= MOST_AXES);
            let share = LOCAL_SHARE * work / local.len().max(4) as f64;
            for claim in local {
                match self.attempt(&claim, share.max(WORK / 1000.0)) {
                    Ok(()) => duties.retain(|duty| !claim.duties.contains(duty)),
                    Err(other) if other.verdict == Verdict::Violated => return Err(other),
                    Err(_) if (self.is_late)() || self.is_hopeless(&dependencies, &claim) => break,
                    Err(_) => tried.push(claim.followed),
                }
            }
        }
        let claims = dependencies.claims(&duties, Scope::Whole);
        if let Some(large) = claims.iter().find(|claim| self.size(claim) > MOST_AXES) {
            self.sweep()?;
            let reason = Reason::too_large(&System::new(self.automaton, large), MOST_AXES);
            return Err(Verification::unknown(if (self.is_late)() {
                Reason::stopped()
            } else {
                reason
            })
            .into());
        }
        if self.options.time_limit.is_some() && !self.options.is_brief {
            work = f64::INFINITY;
        }
        for claim in &claims {
            if let Err(other) = self.attempt(claim, work) {
                if other.verdict == Verdict::Unknown {
                    self.sweep()?;
                }
                return Err(other);
            }
        }
        Ok(())
    }

    /// The states and clocks that a claim follows, or its timers if they are more.
    fn size(&self, claim: &Claim) -> usize {
        let flows = |&&slot: &&usize| {
            matches!(self.automaton.slots[slot].role, Role::State { .. } | Role::Clock)
        };
        let is_timer =
            |&&slot: &&usize| matches!(self.automaton.slots[slot].role, Role::Timer { .. });
        claim
            .followed
            .iter()
            .filter(flows)
            .count()
            .max(claim.followed.iter().filter(is_timer).count())
    }

    fn is_hopeless(&self, dependencies: &Dependencies, claim: &Claim) -> bool {
        dependencies.claims(&claim.duties, Scope::Whole).iter().any(|it| self.size(it) > MOST_AXES)
    }

    /// The thorough simulations, unless they have been done.
    fn sweep(&mut self) -> Result<(), Box<Verification>> {
        let found = (!std::mem::replace(&mut self.has_swept, true))
            .then(|| self.refuter.sweep(LAST_SWEEP.0, LAST_SWEEP.1));
        found.flatten().map_or(Ok(()), |failure| Err(Verification::violated(failure).into()))
    }

    fn attempt(&mut self, claim: &Claim, work: f64) -> Result<(), Box<Verification>> {
        let (system, refuter) = (System::new(self.automaton, claim), self.refuter);
        let (options, started, is_late) = (self.options, self.started, self.is_late);
        // A proof that is slow to come is the likelier not to exist.
        let (is_sweep_due, swept) =
            (!self.has_swept && work > 0.5 * WORK, std::sync::OnceLock::new());
        let must_stop = |spent: usize| {
            let by_time =
                options.time_limit.map_or(0.0, |it| started.elapsed().div_duration_f64(it));
            options.progress.iter().for_each(|report| report((spent as f64 / work).max(by_time)));
            let is_refuted = is_sweep_due
                && spent as f64 > 0.1 * WORK
                && swept.get_or_init(|| refuter.sweep(LAST_SWEEP.0, LAST_SWEEP.1)).is_some();
            is_refuted || spent as f64 > work || is_late()
        };
        let mut failure = None;
        let outcome = Search::new(&system, &must_stop).run(&mut |block, sides| {
            failure = refuter.search_box(block, &system.axes, sides, SUSPECT_STEPS);
            failure.is_some()
        });
        self.has_swept |= swept.get().is_some();
        if let Outcome::Stuck(Some(doubt), _) = &outcome {
            // What never changes was at the start as it is where the doubt arose.
            let is_fixed =
                |it: &(usize, _)| it.0 < self.model.variables.len() && !self.model.can_change(it.0);
            let (slots, sides): (Vec<_>, Vec<_>) = system
                .axes
                .iter()
                .copied()
                .zip(doubt.region.sides.clone())
                .filter(is_fixed)
                .unzip();
            failure = refuter.search_box(0, &slots, &sides, SUSPECT_STEPS);
        }
        if let Some(failure) = failure.or(swept.into_inner().flatten()) {
            return Err(Verification::violated(failure).into());
        }
        let (sketch, is_drawn) = (Sketch::new(&system), self.proven.outline.is_none());
        let trace = |cell: &_, sides: &[_]| _ = is_drawn.then(|| sketch.note(cell, sides));
        let (doubt, is_spent) = match outcome {
            Outcome::Found(invariant)
                if let Some(boxes) = invariant.check(&system, &trace, is_late) =>
            {
                (self.proven.boxes, self.proven.claims) =
                    (self.proven.boxes + boxes, self.proven.claims + 1);
                self.proven.outline = self.proven.outline.take().or_else(|| sketch.finish(&system));
                return Ok(());
            }
            Outcome::Stuck(doubt, is_spent) => (doubt, is_spent),
            _ => (None, true),
        };
        let stuck = Reason::stuck(self.model, &system, doubt.as_ref(), is_spent);
        Err(Verification::unknown(if is_late() && doubt.is_none() {
            Reason::stopped()
        } else {
            stuck
        })
        .into())
    }
}
