//! Trajectories, events and long-run cost. Does not know which back end runs.
//!
//! A [`Plant`] is a model made ready to run, and a [`Simulator`] is one run of it, which advances
//! an event at a time. `step` moves it, `events` stops it, and `draws` disturbs it. `long_run`,
//! `trajectory` and `worst_case` watch it from outside: for its cost, its path and its safety.
//! `rough` stands apart: it runs many candidates side by side, less exactly, for a search.

mod cliffs;
mod draws;
mod events;
mod fault;
mod long_run;
pub(crate) mod margins;
mod plant;
mod precision;
mod rough;
pub(crate) mod scales;
mod simulator;
mod step;
mod trajectory;
pub(crate) mod variation;
mod worst_case;

pub use fault::Outcome;
pub use long_run::behaviour::{Behaviour, BehaviourKind, Cycle, CycleSwitch};
pub use long_run::evaluate::{ClosedLoop, evaluate};
pub use margins::Margin;
pub use simulator::Counts;
pub use trajectory::simulate::{
    Moment, OnRow, Row, Simulation, SwitchEvent, simulate, simulate_with,
};
pub(crate) use worst_case::tolerance_unless;
pub use worst_case::{Counterexample, Tolerance, WorstCase, tolerance};

pub(crate) use cliffs::{fence_cliffs, with_rate_errors};
pub(crate) use draws::Luck;
pub(crate) use draws::history::History;
pub(crate) use draws::random::substream;
pub(crate) use draws::script::{Change, Track};
pub(crate) use draws::starts::{Sample, Start, draw_params};
pub(crate) use events::roots;
pub(crate) use fault::Fault;
pub(crate) use long_run::evaluate::{Evidence, Trial, missing_objective};
pub(crate) use long_run::horizon::check_for_long_run;
pub(crate) use long_run::limit::{Effort, Lap, Limit, LongRun, Stay, long_run, long_runs};
pub(crate) use plant::{Controller, Plant, Setup};
pub(crate) use rough::{ClosedModel, RoughRun, Schedule, Stepper};
pub(crate) use simulator::{Event, Simulator};
pub(crate) use step::lanes::{ABREAST, run_together};
pub(crate) use step::poly;
pub(crate) use trajectory::simulate::{seeded_run, simulate_run};
pub(crate) use trajectory::spread::Spread;
pub(crate) use trajectory::story::Story;
pub(crate) use trajectory::trace::{COLUMNS, Lane, Point, Trace};
pub(crate) use trajectory::windows::guard_windows;
pub(crate) use worst_case::{Adversary, Input, Pace, Probe, Source, Trouble};

use std::borrow::Cow;

use crate::backend::Backend;
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::model::{Logic, Model};

/// How trajectories are run, in simulation, evaluation and synthesis alike.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Picks the random starts and all other draws. With 0, a single trajectory starts in the middle of `init`.
    pub seed: u64,
    /// How the equations are run. Results do not depend on it.
    pub backend: Backend,
    /// The error allowed per step, relative to how far each state moves: 1e-15 to 1e-3.
    pub tolerance: f64,
    /// If set, the logic is read only at multiples of this many seconds. It overrides the model's
    /// `sample every`.
    pub sample_time: Option<f64>,
    /// How many random starts an evaluation draws, besides the corners of `init`.
    pub samples: usize,
    /// A simulation ends as [`Outcome::Stopped`] after this many steps.
    pub max_steps: u64,
    /// If set, a logic must stay safe although each state's rate is off by up to this share of its
    /// mean size, steadily or not. The cost remains that of the model as written.
    pub robust: Option<f64>,
}

impl Default for Options {
    fn default() -> Self {
        Options {
            seed: 0,
            backend: Backend::default(),
            tolerance: plant::DEFAULT_TOLERANCE,
            sample_time: None,
            samples: 100,
            max_steps: 100_000_000,
            robust: None,
        }
    }
}

impl Options {
    /// The model and the logic as they are judged: with errors on the rates, if those must be borne.
    pub(crate) fn judged<'m>(
        &self,
        model: &'m Model,
        logic: Option<&'m Logic>,
    ) -> (Cow<'m, Model>, Option<Cow<'m, Logic>>) {
        if self.robust.is_none_or(|share| share == 0.0) {
            return (Cow::Borrowed(model), logic.map(Cow::Borrowed));
        }
        let (model, logic) = with_rate_errors(model, logic);
        (Cow::Owned(model), logic.map(Cow::Owned))
    }

    pub(crate) fn sample_time_of(&self, model: &Model) -> Option<f64> {
        self.sample_time.or(model.sample_time)
    }

    pub(crate) fn setup<'m>(
        &self,
        model: &Model,
        logic: Option<&'m Logic>,
    ) -> Result<Setup<'m>, Diagnostics> {
        self.check()?;
        let Options { backend, tolerance, .. } = *self;
        let sample_time = self.sample_time_of(model);
        Ok(Setup { logic, features: &[], backend, tolerance, sample_time })
    }

    pub(crate) fn check(&self) -> Result<(), Diagnostics> {
        require((1e-15..=1e-3).contains(&self.tolerance), "the tolerance must be 1e-15 to 1e-3")?;
        require(self.sample_time.is_none_or(is_positive), "the sample time must be positive")?;
        require((1..=1_000_000).contains(&self.samples), "the samples must number 1 to 1000000")?;
        let is_share = |share: f64| (0.0..=1.0).contains(&share);
        require(self.robust.is_none_or(is_share), "the error to be robust to must be 0% to 100%")
    }
}

pub(crate) fn is_positive(value: f64) -> bool {
    value > 0.0 && value.is_finite()
}

/// An error about an option unless `holds`.
pub(crate) fn require(holds: bool, message: &str) -> Result<(), Diagnostics> {
    if holds { Ok(()) } else { Err(Diagnostic::error("bad-option", message).into()) }
}
