//! The search over all modes at once, for a model with no parts: survey the best cycles, propose
//! policies, and refine them in closed loop.

mod attempt;
mod challenge;
mod dead_end;
mod finish;
mod off_plan;
mod refine;
mod scenarios;
mod uncertain;

pub use finish::{Finding, Finisher};
pub use uncertain::hostile_inputs;

use super::policy::Features;
use super::problem::{Problem, Watch};
use super::propose::Greedy;
use super::result::is_better;
use super::search::Front;
use super::survey::{self, Survey};
use super::{Method, Synthesis, paper, reformulate, settings};
use crate::diagnostic::Diagnostics;
use crate::model::Model;
use crate::parallel::Tasks;
use crate::sim::{Plant, Setup, Start, check_for_long_run, fence_cliffs, missing_objective};
use attempt::Search;

pub fn synthesize(model: &Model, watch: &Watch) -> Result<Synthesis, Diagnostics> {
    // With errors on its rates, a model is fenced in any case.
    let is_exact = watch.options.run.robust.is_none_or(|share| share == 0.0);
    let fenced = fence_cliffs(model).filter(|_| is_exact);
    let fenced = fenced.map(|fenced| run(model, fenced, watch)).transpose()?;
    let is_settled = |result: &Synthesis| {
        result.is_ok() && (model.is_random() || result.gap.is_some_and(|gap| gap < 10.0))
    };
    Ok(match fenced {
        Some(fenced) if is_settled(&fenced) || watch.is_past(0.5) => fenced,
        Some(fenced) => fenced.or_better(run(model, model.clone(), watch)?),
        None => run(model, model.clone(), watch)?,
    })
}

/// Searches `working`, which is `model` or a reformulation of it, and validates on `model`.
fn run(model: &Model, working: Model, watch: &Watch) -> Result<Synthesis, Diagnostics> {
    let mut working = watch.options.run.judged(&working, None).0.into_owned();
    let (options, greedy) = (watch.options, Greedy::new(&working));
    let products = greedy.products(&working);
    let features = Features::add_to(&mut working, &products);
    let objective = working.objective.as_ref().ok_or_else(missing_objective)?;
    let setup = Setup { features: &features.nodes, ..options.run.setup(model, None)? };
    let plant = Plant::new(&working, setup);
    (0..model.modes.len()).in_parallel(|mode| plant.mode(mode).step_kernel().compile());
    check_for_long_run(&plant, objective, &Start::middle(&working))?;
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
    let mut search =
        Search { survey, features: &features, greedy, value_function: None, model, samples };
    let mut front = Front::of(search.attempt(0, false)?);
    let mut is_settled = false;
    // A plant with parts has rules of its own to fall back on.
    let retries = if model.product.is_some() { 1 } else { settings::MOST_RETRIES };
    for depth in 1..=options.depth.max(retries) {
        let is_wanted = depth <= options.depth || !is_settled && search.has_missed(front.best());
        if !is_wanted || watch.is_past(settings::TIME_SHARES.0) {
            break;
        }
        let entries = search.attempt(depth, depth <= options.depth.max(1))?;
        // That attempt may have found failures that the earlier logics share.
        let mut earlier = front.into_entries();
        for entry in &mut earlier {
            entry.measured.confront(model, watch, &search.survey.suspects)?;
        }
        front = Front::of(earlier);
        // Two attempts that end alike, or are both unsafe, show that luck is not what is lacking.
        let [old, new] = [front.best(), &entries[0]].map(|it| &it.measured.closed_loop);
        is_settled = !old.is_ok() && !new.is_ok()
            || !is_better(old, new, settings::ROUND_GAIN)
                && !is_better(new, old, settings::ROUND_GAIN);
        entries.into_iter().for_each(|entry| front.offer(entry));
    }
    Ok(search.conclude(front))
}
