//! How much steady error in one rate a logic bears, for a model that declares no uncertainty.

use super::drift::Follower;
use super::inputs::Input;
use super::pace::Pace;
use crate::diagnostic::Diagnostics;
use crate::model::{Logic, Model, VariableKind};
use crate::number::rounded_down;
use crate::parallel::Tasks;
use crate::sim::scales::Scales;
use crate::sim::{Effort, Options, Plant, Sample, Simulator, Start, missing_objective};

/// The errors that are tried in turn, as shares of a rate's mean size. Safety need not fall
/// steadily as the error grows, so the greatest alone would not do.
const LADDER: [f64; 5] = [0.01, 0.02, 0.05, 0.1, 0.2];
/// Anything less counts as none.
const LEAST: f64 = 1e-4;
/// The starts that are followed to their limit. The others are watched for this many laps.
const SETTLED_STARTS: usize = 2;
const START_UP_LAPS: f64 = 3.0;
/// The steps that all runs together may take, on a plant with few variables.
const STEPS: u64 = 1_500_000;

/// The steady error that a logic was seen to bear.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tolerance {
    /// In any one state's rate, as a share of that rate's mean size. At most 0.2.
    pub share: f64,
    /// The state whose rate matters most, unless 0.2 is borne; and whether too high a rate fails.
    pub weakest: Option<(String, bool)>,
    /// Per state that was varied: its slot, and the error in its rate that a share of one stands for.
    /// That is `None` where the plant itself stops the state, so that the error scales with its rate.
    pub(crate) sizes: Vec<(usize, Option<f64>)>,
    /// Without any, a run can fail only by diverging or by switching endlessly.
    pub(crate) has_limits: bool,
}

impl Tolerance {
    /// Whether hardly any real plant is that close to its model.
    pub fn is_fragile(&self) -> bool {
        self.share < LADDER[0]
    }
}

/// For a logic that is safe in the model as written. `None` if the model declares uncertainty of its own,
/// or if its clocks are too slow for so many runs.
pub fn tolerance(
    model: &Model,
    logic: Option<&Logic>,
    options: &Options,
) -> Result<Option<Tolerance>, Diagnostics> {
    tolerance_unless(model, logic, options, || false)
}

/// `None` also if it is told to stop.
pub fn tolerance_unless(
    model: &Model,
    logic: Option<&Logic>,
    options: &Options,
    must_stop: impl Fn() -> bool + Sync,
) -> Result<Option<Tolerance>, Diagnostics> {
    let objective = model.objective.as_ref().ok_or_else(missing_objective)?;
    if model.is_random() || must_stop() {
        return Ok(None);
    }
    let (model, logic) = crate::sim::with_rate_errors(model, logic);
    let plant = Plant::new(&model, options.setup(&model, logic.as_ref())?);
    let scales = Scales::new(&plant);
    let (pace, relevant) = (Pace::of(&plant, None, &scales), plant.relevant([]));
    let mut inputs = Input::all(&model, 1.0, &pace.speeds);
    inputs.retain(|input| relevant[input.slot]);
    let mut starts = Sample::draw(&model, options.samples, options.seed, 0).starts;
    let last = starts.len() - 1;
    starts.swap(1.min(last), last);
    let has_limits = model.all_requirements().next().is_some();
    if !has_limits {
        starts.truncate(SETTLED_STARTS);
    }

    let allowed = STEPS * 8 / (6 + model.variables.len() as u64) / (2 * inputs.len().max(1)) as u64;
    let patience = (allowed / (4 * SETTLED_STARTS * LADDER.len()) as u64).clamp(300, 4000);
    let effort = Effort { looseness: 100.0, ..Effort::of_steps(patience) };
    if pace.unseen_round(&plant, &relevant, patience).is_some() {
        return Ok(None);
    }
    let follower = Follower { objective, relevant: &relevant, effort, spans: &scales.spans };
    let borne = |mut found: Tolerance, input: &Input, side: f64| {
        let mut sim = Simulator::new(&plant, None, starts[0].mode, &starts[0].state);
        for (index, Start { mode, state }) in starts.iter().enumerate() {
            let (is_settled, mut state) = (index < SETTLED_STARTS, state.clone());
            if must_stop() {
                return None;
            }
            if found.share == 0.0 || !is_settled && sim.counts.steps > allowed {
                break;
            }
            let mut fails = |share: f64| {
                state[input.slot] = input.at(side * share);
                sim.restart(*mode, &state);
                match is_settled {
                    true => follower.failure(&mut sim, |_, _| {}).is_some(),
                    false => sim.run_until(START_UP_LAPS * pace.lap, patience, |_, _| {}).is_some(),
                }
            };
            let rungs = LADDER
                .into_iter()
                .filter(|&rung| (index == 0 || is_settled && has_limits) && rung < found.share);
            if let Some(failing) = rungs.chain([found.share]).find(|&share| fails(share)) {
                let weakest = Some((model.variables[input.slot].name.clone(), side > 0.0));
                found = Tolerance { share: greatest_below(failing, fails), weakest, ..found };
            }
        }
        Some(found)
    };
    let size = |input: &Input| match model.variables[input.slot].kind {
        VariableKind::RateError { of, is_relative } => {
            Some((of, (!is_relative).then_some(input.full)))
        }
        _ => None,
    };
    let sizes = inputs.iter().filter_map(size).collect();
    let mut found = Tolerance { share: LADDER[LADDER.len() - 1], weakest: None, sizes, has_limits };
    for input in &inputs {
        for side in [-1.0, 1.0].into_iter().in_parallel(|side| borne(found.clone(), input, side)) {
            let Some(side) = side else { return Ok(None) };
            found = if side.share < found.share { side } else { found };
        }
    }
    Ok(Some(found))
}

/// The greatest share under `failing` that does not fail, rounded down to two digits.
fn greatest_below(mut failing: f64, mut fails: impl FnMut(f64) -> bool) -> f64 {
    let mut safe = failing / 2.0;
    while fails(safe) {
        (failing, safe) = (safe, safe / 4.0);
        if safe < LEAST {
            return 0.0;
        }
    }
    for _ in 0..7 {
        let middle = safe.midpoint(failing);
        *if fails(middle) { &mut failing } else { &mut safe } = middle;
    }
    rounded_down(safe, 2)
}
