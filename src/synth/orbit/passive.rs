//! What a plant settles into when no free switch is taken: a point, an oscillation of its own, or
//! a cycle of given switches.

use super::closing::trace;
use super::periodic::{Guess, Orbit};
use super::shot::Shooter;
use crate::parallel::Tasks;
use crate::sim::{Effort, Limit, Simulator, Start, long_run};
use crate::synth::problem::Problem;

const EFFORT: Effort = Effort::of_steps(1500);

/// Each run is from a start's state, in the mode paired with it.
pub fn passive_orbits(problem: &Problem, runs: Vec<(usize, &Start)>) -> Vec<Orbit> {
    let relevant = problem.plant.relevant([]);
    let settle = |(mode, start): (usize, &Start)| {
        let mut sim = Simulator::new(problem.plant, None, mode, &start.state);
        sim.enforces = false;
        let run = long_run(&mut sim, problem.objective, &relevant, EFFORT, |_, _| {});
        let rest = |stay| Guess {
            mode: run.mode,
            walk: Vec::new(),
            stays: vec![stay],
            state: run.state.clone(),
        };
        let guess = match &run.limit {
            Limit::Rest | Limit::Point => {
                rest(problem.scales.common_period().unwrap_or(problem.scales.time))
            }
            Limit::Cycle(lap) if lap.stays.is_empty() => rest(lap.period),
            Limit::Cycle(lap) => {
                // A lap must begin as a mode is entered.
                let last = lap.stays.last()?;
                sim.restart(problem.model.switches[last.switch].from, &last.state);
                sim.take(last.switch).ok()?;
                let (walk, stays) = lap.stays.iter().map(|stay| (stay.switch, stay.dwell)).unzip();
                Guess { mode: sim.mode, walk, stays, state: sim.state().to_vec() }
            }
            Limit::Unsettled(_) | Limit::Failed(_) => return None,
        };
        let mut orbit = trace(&mut Shooter::new(problem), &guess)?;
        orbit.violation = if orbit.breach() > 1e-8 { orbit.breach() } else { 0.0 };
        if !matches!(run.limit, Limit::Cycle(_)) {
            orbit.swings.fill(0.0);
            orbit.cost = run.cost;
        }
        orbit.rotate_to_first(None);
        Some(orbit)
    };
    runs.into_iter().in_parallel(settle).flatten().collect()
}
