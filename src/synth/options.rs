//! What a caller can ask of synthesis. The defaults need no tuning.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use super::settings::Settings;
use crate::check::Sketch;
use crate::diagnostic::Diagnostics;
use crate::model::Logic;
use crate::sim::{Margin, Options, require};

/// How to search. The defaults need no tuning.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct SynthOptions {
    /// How the logic is run and validated. With a sample time, it is tuned for that too.
    pub run: Options,
    /// A logic whose structure is kept: its blanks are filled, and its marked numbers are tuned.
    pub sketch: Option<Sketch>,
    /// A logic that is tuned too, and returned if nothing better is found.
    pub rival: Option<Sketch>,
    /// The most switches in one cycle. By default at least 6, and more where the plant needs it.
    pub max_switches: Option<usize>,
    /// The modes of the cycle, by name, in order. The first may be repeated at the end.
    pub sequence: Option<Vec<String>>,
    /// How cycles are found.
    pub method: Method,
    /// How guards are learned.
    pub learner: Learner,
    /// Epsilon and delta: draw the number of starts that the PAC theorem asks for.
    pub pac: Option<(f64, f64)>,
    /// The room to keep from each requirement.
    pub margin: Option<Margin>,
    /// Each level above zero searches again, harder, and keeps the better result.
    pub depth: usize,
    /// Return the shortest logic found that costs at most 2% more than the best.
    pub simple: bool,
    /// After about this long, the best logic so far is validated and returned.
    pub time_limit: Option<Duration>,
    /// Setting this has the effect of reaching the time limit.
    pub interrupt: Arc<AtomicBool>,
    /// Called from any thread.
    pub progress: Option<Arc<dyn Fn(Progress) + Send + Sync>>,
    pub(crate) settings: Settings,
}

/// How cycles are found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Shooting with exact sensitivities.
    #[default]
    Auto,
    /// The optimization of Jha, Seshia and Tiwari.
    NelderMead,
}

/// How guards are learned.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Learner {
    /// Several proposers, refined in closed loop.
    #[default]
    Auto,
    /// One halfspace per switch, as Jha, Seshia and Tiwari learn it.
    Perceptron,
}

/// How far a synthesis has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// What it is doing.
    pub stage: &'static str,
    /// The share of the stage's budget that is spent; most stages end well before 1.
    pub done: f64,
}

impl SynthOptions {
    /// Whether any cycle will do, however it is found.
    pub(super) fn is_search_open(&self) -> bool {
        self.method == Method::Auto && self.sequence.is_none() && self.max_switches.is_none()
    }

    /// The text of a result's logic, with the line ends of any sketch.
    pub(crate) fn as_saved(&self, logic: &Logic) -> String {
        self.sketch.as_ref().map_or(logic.text().into(), |sketch| sketch.as_saved(logic))
    }

    /// The rival, unless a method or the form of the logic has been asked for.
    pub(super) fn open_rival(&self) -> Option<&Sketch> {
        let is_free = self.is_search_open() && self.learner == Learner::Auto && self.pac.is_none();
        self.rival.as_ref().filter(|_| is_free && self.sketch.is_none())
    }

    pub(crate) fn check(&self) -> Result<(), Diagnostics> {
        self.run.check()?;
        let is_chance = |value: f64| 0.0 < value && value < 1.0;
        require(
            self.pac.is_none_or(|(e, d)| is_chance(e) && is_chance(d)),
            "epsilon and delta must lie between 0 and 1",
        )?;
        require(
            self.max_switches.is_none_or(|most| most <= 64),
            "a cycle can have at most 64 switches",
        )?;
        require(self.depth <= 4, "the depth must be 0 to 4")?;
        match self.margin {
            Some(Margin::Absolute(room)) => {
                require(room >= 0.0 && room.is_finite(), "the margin must not be negative")
            }
            Some(Margin::Share(share)) => {
                require((0.0..0.5).contains(&share), "the margin must be 0% to below 50%")
            }
            None => Ok(()),
        }
    }
}
