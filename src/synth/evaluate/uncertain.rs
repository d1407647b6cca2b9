//! The cases that train a policy for an uncertain plant: random runs for its mean cost, which all
//! policies share (sample average approximation: Kleywegt, Shapiro and Homem-de-Mello, 2002), and
//! hostile ones for its safety.

use fastrand::Rng;

use super::{Case, Evaluator, Target};
use crate::model::VariableKind;
use crate::sim::{Adversary, Luck, Pace, Probe, Sample, Source, draw_params};
use crate::synth::policy::Policy;
use crate::synth::reach::is_doomed;
use crate::synth::settings::*;
use crate::synth::survey::Survey;
use crate::synth::task::Task;

/// How long a stretch of a fast disturbance training draws at once.
pub fn lump(task: &Task) -> f64 {
    (task.lap / DRAWS_PER_LAP).min(task.usual_stay(None) / 3.0)
}

/// Random runs of about `steps` steps in all. Each `round` has draws of its own.
pub fn cost_cases(survey: &Survey, task: &Task, steps: f64, round: usize) -> Vec<Case> {
    let (model, mut rng) = (task.problem.model, task.rng(&[9, round]));
    let draws = |kind| match kind {
        VariableKind::Disturbance { every, .. } => task.lap / every.max(0.5 * lump(task)),
        VariableKind::SensorError { .. } => {
            task.problem.options.run.sample_time.map_or(0.0, |tick| task.lap / tick)
        }
        _ => 0.0,
    };
    let draws = model.variables.iter().map(|variable| draws(variable.kind)).fold(0.0, f64::max);
    let laps = steps / (super::steps_per_lap(task) as f64 + draws);
    // Each run has one value of each param and each constant state, so those call for many runs.
    let is_varied = model.uncertain_params().count() + task.problem.scales.constant.len() > 0;
    let count = if is_varied {
        ((laps / 30.0) as usize).clamp(2 * COST_RUNS, 16 * COST_RUNS)
    } else {
        COST_RUNS
    };
    let mut starts = Sample::draw(model, 4 * count, rng.u64(..), 0).starts;
    starts.retain(|start| !is_doomed(task.problem, start));
    starts.drain(..starts.len().saturating_sub(count));
    draw_params(model, &mut starts, &mut rng);
    let until = start_up(task) + task.lap * (laps / count as f64).max(LEAST_COST_LAPS);
    let case = |start| Case {
        target: Some(Target::of(survey, task, &start)),
        until: model.is_noisy().then_some(until),
        weight: 1.0 / count as f64,
        ..Case::new(start, Luck::Drawn(rng.u64(..)))
    };
    starts.into_iter().map(case).collect()
}

/// How long a run goes before its cost counts.
pub fn start_up(task: &Task) -> f64 {
    task.lap.max(task.problem.scales.time)
}

/// With a little more than the inputs that change in a run can do. A search never quite finds their
/// worst case, and so what it misses is still borne.
fn hostile<'a>(mut adversary: Adversary<'a>) -> Adversary<'a> {
    for input in &mut adversary.inputs {
        if matches!(input.source, Source::Disturbance | Source::Rate) {
            *input = input.scaled(OVERSTATEMENT);
        }
    }
    adversary
}

fn case_of(probe: Probe, until: f64) -> Case {
    Case { until: Some(until), ..Case::new(probe.start, probe.luck) }
}

/// Runs with the inputs held at their ends, or flipped between them, whatever the policy.
pub fn stress_cases(task: &Task) -> Vec<Case> {
    let (problem, mut rng) = (task.problem, task.rng(&[10]));
    let speeds = (0..task.hulls.len()).map(|slot| task.usual_speed(slot).unwrap_or(0.0)).collect();
    let pace = Pace { stay: task.usual_stay(None), lap: start_up(task), speeds };
    let share = problem.options.run.robust.unwrap_or(0.0);
    let adversary =
        hostile(Adversary::at_pace(problem.plant, None, problem.objective, share, pace));
    let steps = super::steps_per_lap(task) as f64 * start_up(task) / task.lap;
    let count =
        ((STRESS_STEPS / (6.0 * steps)) as usize).clamp(8, 48) * usize::from(problem.has_limits());
    let case = |index: usize| match index % 4 {
        0 => case_of(adversary.held(index / 4, &mut rng), 8.0 * start_up(task)),
        _ => {
            let probe = adversary.scripted(&mut rng);
            case_of(probe.clone(), probe.until)
        }
    };
    (0..count).map(case).filter(|case| !is_doomed(problem, &case.start)).collect()
}

impl Evaluator<'_> {
    /// The runs in which an adversary makes `policy` fail, the worst first.
    pub fn attacks(&self, policy: &Policy, rng: &mut Rng) -> Vec<Case> {
        let (problem, controller) = (self.task.problem, policy.controller(self.task.problem.plant));
        let share = problem.options.run.robust.unwrap_or(0.0);
        let adversary =
            hostile(Adversary::new(problem.plant, Some(&controller), problem.objective, share));
        let steps = ATTACK_STEPS * 10 / (6 + problem.model.variables.len() as u64);
        let findings = adversary.search(steps, rng, || problem.watch.is_past(1.0));
        let failures = findings.failures().filter(|it| !is_doomed(problem, &it.probe.start));
        let case = |it: &crate::sim::Trouble| case_of(it.probe.clone(), it.time + adversary.lap());
        let mut cases: Vec<Case> = failures.map(case).collect();
        cases.dedup_by(|a, b| a.start == b.start && a.luck == b.luck);
        cases.truncate(2 * COUNTEREXAMPLES);
        cases
    }

    /// Measures regret from `policy` from now on, case by case, since no best cost is known. Earlier
    /// scores no longer compare.
    pub fn rebase(&mut self, policy: &Policy) {
        let (controller, objective) =
            (policy.controller(self.task.problem.plant), self.task.problem.objective);
        let run = |case: &Case| {
            let run = case.target.and_then(|_| self.run(policy, &controller, case).run);
            run.filter(|run| run.cost.is_finite()).map(|run| (run.cost, objective.size(&run.gains)))
        };
        let runs: Vec<Option<(f64, f64)>> = self.cases.iter().map(run).collect();
        let size = runs.iter().flatten().map(|run| run.1).sum::<f64>()
            / runs.iter().flatten().count() as f64;
        for (case, run) in self.cases.iter_mut().zip(runs).filter(|_| size > 0.0) {
            case.target =
                case.target.map(|old| Target { cost: run.map_or(old.cost, |run| run.0), size });
        }
    }
}
