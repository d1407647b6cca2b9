//! The scenarios that train a policy for an uncertain plant: random runs for its mean cost, which all
//! policies share (sample average approximation: Kleywegt, Shapiro and Homem-de-Mello, 2002), and
//! hostile ones for its safety.

use fastrand::Rng;

use crate::model::VariableKind;
use crate::sim::{Adversary, Input, Luck, Pace, Sample, draw_params};
use crate::synth::evaluate::{Horizon, Scenario};
use crate::synth::reach::is_doomed;
use crate::synth::search::{hostile, overstated};
use crate::synth::settings::*;
use crate::synth::survey::Survey;
use crate::synth::task::Task;

/// Random runs of about `steps` steps in all.
pub fn random_runs(survey: &Survey, task: &Task, steps: f64, rng: &mut Rng) -> Vec<Scenario> {
    let model = task.problem.model;
    let lump = (task.lap / DRAWS_PER_LAP).min(task.usual_stay(None) / 3.0);
    let draws = |kind| match kind {
        VariableKind::Disturbance { every, .. } => task.lap / every.max(0.5 * lump),
        VariableKind::SensorError { .. } => {
            task.problem.plant.setup.sample_time.map_or(0.0, |tick| task.lap / tick)
        }
        _ => 0.0,
    };
    let draws = model.variables.iter().map(|variable| draws(variable.kind)).fold(0.0, f64::max);
    let laps = steps / (task.steps_per_lap() as f64 + draws);
    // Each run has one value of each param and each constant state, so those call for many runs.
    let is_varied = model.uncertain_params().count() + task.problem.scales.constant.len() > 0;
    let count =
        ((laps / 20.0) as usize).clamp(COST_RUNS, if is_varied { 8 } else { 2 } * COST_RUNS);
    // What switches by chance pile up, such as a queue, may take hundreds of laps to show its cost.
    let count = if model.has_chance_switches() && !is_varied { 2 } else { count };
    let mut starts = Sample::draw(model, 4 * count, rng.u64(..), 0).starts;
    starts.retain(|start| !is_doomed(task.problem, start));
    starts.drain(..starts.len().saturating_sub(count));
    draw_params(model, &mut starts, rng);
    let from = task.start_up();
    let until = from + task.lap * (laps / count as f64).max(LEAST_COST_LAPS).round();
    let steps = 20.0 * until / task.lap * (task.steps_per_lap() as f64 + DRAWS_PER_LAP.max(draws));
    let window = Horizon::Window { from, until, steps: steps as u64 };
    let scenario = |start| {
        let settled = task.settled(survey, start, Luck::Drawn(rng.u64(..)), 1.0 / count as f64);
        Scenario {
            horizon: if model.is_noisy() { window } else { settled.horizon },
            lump,
            ..settled
        }
    };
    starts.into_iter().map(scenario).collect()
}

fn speeds(task: &Task) -> Vec<f64> {
    (0..task.hulls.len()).map(|slot| task.usual_speed(slot).unwrap_or(0.0)).collect()
}

/// The uncertain inputs, as large as training takes them to be.
pub fn hostile_inputs(task: &Task) -> Vec<Input> {
    let share = task.problem.options.run.robust.unwrap_or(0.0);
    let inputs = Input::all(task.problem.model, share, &speeds(task));
    inputs.into_iter().map(|input| overstated(input, OVERSTATEMENTS.0)).collect()
}

/// Runs with the inputs held at their ends, or flipped between them, whatever the policy.
pub fn stress_tests(task: &Task) -> Vec<Scenario> {
    let (problem, mut rng) = (task.problem, task.rng(&[10]));
    let pace = Pace { stay: task.usual_stay(None), lap: task.start_up(), speeds: speeds(task) };
    let share = problem.options.run.robust.unwrap_or(0.0);
    let adversary = hostile(
        Adversary::at_pace(problem.plant, None, problem.objective, share, pace),
        OVERSTATEMENTS.0,
    );
    let steps = task.steps_per_lap() as f64 * task.start_up() / task.lap;
    let count =
        ((STRESS_STEPS / (6.0 * steps)) as usize).clamp(8, 48) * usize::from(problem.has_limits());
    let scenario = |index: usize| {
        let is_held = index.is_multiple_of(4);
        let probe = if is_held {
            adversary.held(index / 4, &mut rng)
        } else {
            adversary.scripted(&mut rng)
        };
        let until = if is_held { 8.0 * task.start_up() } else { probe.until };
        task.watched(probe.start, probe.luck, Some(until))
    };
    (0..count).map(scenario).filter(|it| !is_doomed(problem, &it.start)).collect()
}
