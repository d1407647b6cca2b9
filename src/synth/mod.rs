//! From a model to validated switching logic: survey the best cycles, propose policies, refine them
//! in closed loop, and validate the winner as printed. `docs/synthesis.md` has the method and its
//! sources. Knows neither files nor terminals.

mod alternatives;
mod blame;
mod challenge;
mod evaluate;
mod imitate;
mod optimize;
mod options;
mod orbit;
mod paper;
mod policy;
mod problem;
mod propose;
mod reach;
mod refine;
mod reformulate;
mod result;
mod rollout;
mod search;
mod settings;
mod survey;
mod task;
mod trace;
mod validate;
mod verdict;

pub use options::{Learner, Method, Progress, SynthOptions};
pub use paper::{Assumption, Guarantee};
pub use result::{Alternative, Stage, Synthesis, ValueEstimate};
pub(crate) use survey::repeat_cycle_solve;

use rayon::prelude::*;

use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::model::Model;
use crate::parallel::Tasks;
use crate::sim::{
    Plant, Setup, Start, check_for_long_run, fence_cliffs, missing_objective, tolerance_unless,
};
use policy::Features;
use problem::{Problem, Watch};
use propose::Greedy;
use search::Search;
use survey::Survey;
use validate::Validator;

/// Finds the guards that cost least in the long run, and measures them in closed loop.
///
/// Finding no safe logic is not an error: see [`Synthesis::is_ok`].
pub fn synthesize(model: &Model, options: &SynthOptions) -> Result<Synthesis, Diagnostics> {
    model.objective.as_ref().ok_or_else(missing_objective)?;
    options.check()?;
    check_size(model)?;
    let watch = Watch::new(options);
    // With errors on its rates, a model is fenced in any case.
    let fenced =
        fence_cliffs(model).filter(|_| options.run.robust.is_none_or(|share| share == 0.0));
    let fenced = fenced.map(|fenced| run(model, fenced, &watch)).transpose()?;
    let is_settled = |result: &Synthesis| {
        result.is_ok() && (model.is_random() || result.gap.is_some_and(|gap| gap < 10.0))
    };
    let best = match fenced {
        Some(fenced) if is_settled(&fenced) || watch.is_past(0.5) => fenced,
        Some(fenced) => fenced.or_better(run(model, model.clone(), &watch)?),
        None => run(model, model.clone(), &watch)?,
    };
    let is_late = || watch.is_past(1.0);
    let tolerance =
        best.is_ok().then(|| tolerance_unless(model, Some(&best.logic), &options.run, is_late));
    Ok(Synthesis {
        stages: watch.into_stages(),
        tolerance: tolerance.transpose()?.flatten(),
        ..best
    })
}

/// Searches `working`, which is `model` or a reformulation of it, and validates on `model`.
fn run(model: &Model, working: Model, watch: &Watch) -> Result<Synthesis, Diagnostics> {
    let mut working = watch.options.run.judged(&working, None).0.into_owned();
    let (options, greedy) = (watch.options, Greedy::new(&working));
    let products = greedy.products(&working);
    let features = Features::add_to(&mut working, &products);
    let objective = working.objective.as_ref().ok_or_else(missing_objective)?;
    let setup = Setup { features: &features.nodes, ..options.run.setup(None)? };
    let plant = Plant::new(&working, setup);
    (0..model.modes.len())
        .into_par_iter()
        .one_by_one()
        .for_each(|mode| plant.mode(mode).step_kernel().compile());
    check_for_long_run(&plant, objective, &Start::middle(model))?;
    let problem = Problem::new(&plant, objective, watch);

    let is_clocked = !problem.scales.clocks.is_empty() && options.method == Method::Auto;
    let frozen_model = is_clocked.then(|| reformulate::freeze_clocks(&working));
    let frozen_plant = frozen_model.as_ref().map(|frozen| Plant::new(frozen, setup));
    let frozen = frozen_plant.as_ref().map(|plant| Problem::new(plant, objective, watch));
    let sequence =
        options.sequence.as_deref().map(|names| survey::walk_through(model, names)).transpose()?;
    let pac_starts = paper::pac_starts(&problem, &features)?;
    let survey =
        Survey::search(&problem, frozen.as_ref(), sequence.as_ref(), pac_starts.as_deref());

    let samples = options.run.samples.max(pac_starts.map_or(0, |starts| starts.len()));
    let mut search = Search::new(survey, &features, greedy, Validator { model, samples });
    let mut best = search.attempt(0)?;
    for depth in 1..=options.depth.max(1) {
        if (depth <= options.depth || search.has_missed(&best))
            && !watch.is_past(settings::TIME_SHARES.0)
        {
            let next = search.attempt(depth)?;
            best = search.better(best, next)?;
        }
    }
    Ok(search.conclude(best))
}

/// The search works with dense matrices and tries every pair of modes.
fn check_size(model: &Model) -> Result<(), Diagnostics> {
    const MOST_STATES: usize = 64;
    const MOST_SWITCHES: usize = 1000;
    let (states, switches) = (model.variables.len(), model.switches.len());
    if states <= MOST_STATES && switches <= MOST_SWITCHES {
        return Ok(());
    }
    let message = format!(
        "synthesis handles up to {MOST_STATES} variables and {MOST_SWITCHES} switches, and this model has {states} and {switches}"
    );
    Err(Diagnostic::error("too-large-to-search", message)
        .hint("`hybc sim` and `hybc eval` take far larger models")
        .into())
}
