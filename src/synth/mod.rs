//! From a model to validated switching logic. Knows neither files nor terminals.
//!
//! A controller's *structure* is kept apart from its *numbers*, and every search takes the same steps:
//!
//! 1. **Propose** structures. `joint` does so over all modes at once, from the best cycles (`orbit`) and a
//!    value function (`propose`, `imitate`). `actuators` gives each part bands of its own. A `sketch` is the
//!    user's own structure, which is never edited.
//! 2. **Score** each candidate in closed loop, in the same scenarios (`evaluate`). Certain, uncertain and
//!    recorded plants differ only in those.
//! 3. **Tune** its numbers (`search::optimize`), by turns with edits and cuts to its structure.
//! 4. **Falsify** it, and add the counterexamples to the scenarios (`search::falsify`).
//! 5. **Validate** it as printed, on starts that nothing was tuned on, or go back to 3 (`search::validate`).
//! 6. **Choose** from the front of cost against size (`search::front`), and give the `verdict`.
//!
//! `lots` works its numbers out in closed form, and so goes straight to 5. The method of the `paper` stands in
//! for steps 1 to 4 on request. `route` picks the proposers. `docs/synthesis.md` has the methods and their sources.

mod actuators;
mod blame;
mod evaluate;
mod imitate;
mod joint;
mod lots;
mod optimize;
mod options;
mod orbit;
mod paper;
mod policy;
mod problem;
mod propose;
mod reach;
mod reformulate;
mod result;
mod returns;
mod route;
mod search;
mod settings;
mod sketch;
mod survey;
mod task;
mod trace;
mod verdict;

pub use options::{Learner, Method, Progress, SynthOptions};
pub use paper::{Assumption, Guarantee};
pub use result::{Alternative, Stage, Synthesis, Tuned, Tuning, ValueEstimate};
pub(crate) use settings::Settings;
pub(crate) use survey::repeat_cycle_solve;

use crate::diagnostic::Diagnostics;
use crate::limits::MAX_SEARCH;
use crate::model::Model;
use crate::sim::{History, missing_objective, tolerance_unless};
use problem::Watch;

/// Finds the guards that cost least in the long run, and measures them in closed loop.
///
/// Finding no safe logic is not an error: see [`Synthesis::is_ok`].
pub fn synthesize(model: &Model, options: &SynthOptions) -> Result<Synthesis, Diagnostics> {
    model.objective.as_ref().ok_or_else(missing_objective)?;
    options.check()?;
    let watch = Watch::new(options);
    let mut best = match &options.sketch {
        Some(sketch) => sketch::synthesize(model, sketch, None, &watch)?,
        None => route::best_logic(model, &watch)?,
    };
    if let Some(rival) = options.open_rival() {
        best = best.or_rival(sketch::synthesize(model, rival, None, &watch)?);
    }
    let is_late = || watch.is_past(1.0);
    let tolerance =
        best.is_ok().then(|| tolerance_unless(model, Some(&best.logic), &options.run, is_late));
    Ok(Synthesis {
        stages: watch.into_stages(),
        tolerance: tolerance.transpose()?.flatten(),
        ..best
    })
}

/// The logics that cost least on a record, which `driven` has been made to follow: that of the search, and
/// then that of any rival. Each is measured on the model as it is `declared`, where it must be safe too.
pub(crate) fn synthesize_on(
    declared: &Model,
    driven: &Model,
    history: &History,
    options: &SynthOptions,
) -> Result<Vec<Synthesis>, Diagnostics> {
    options.check()?;
    route::check_size(driven, MAX_SEARCH, "synthesis")?;
    let watch = Watch::new(options);
    let tuned = |sketch| sketch::synthesize(declared, sketch, Some((driven, history)), &watch);
    let own = options
        .sketch
        .as_ref()
        .map_or_else(|| actuators::tune_on(declared, driven, history, &watch), tuned);
    [own].into_iter().chain(options.open_rival().map(tuned)).collect()
}
