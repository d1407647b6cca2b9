//! The cases that train a policy for an uncertain plant: random runs for its mean cost, which all
//! policies share (sample average approximation: Kleywegt, Shapiro and Homem-de-Mello, 2002), and
//! hostile ones for its safety.

use fastrand::Rng;

use super::run::Outcome;
use super::{Case, Evaluator, Score, Target};
use crate::model::VariableKind;
use crate::parallel::Tasks;
use crate::portable::Portable;
use crate::sim::{
    Adversary, Effort, Event, Input, Luck, Pace, Probe, Sample, Source, Start, draw_params,
};
use crate::sorting::Sort;
use crate::synth::policy::Policy;
use crate::synth::reach::is_doomed;
use crate::synth::settings::*;
use crate::synth::survey::Survey;
use crate::synth::task::Task;

/// How long a stretch of a fast disturbance training draws at once.
pub fn lump(task: &Task) -> f64 {
    (task.lap / DRAWS_PER_LAP).min(task.usual_stay(None) / 3.0)
}

/// Random runs of about `steps` steps in all.
pub fn cost_cases(survey: &Survey, task: &Task, steps: f64, rng: &mut Rng) -> Vec<Case> {
    let model = task.problem.model;
    let draws = |kind| match kind {
        VariableKind::Disturbance { every, .. } => task.lap / every.max(0.5 * lump(task)),
        VariableKind::SensorError { .. } => {
            task.problem.plant.setup.sample_time.map_or(0.0, |tick| task.lap / tick)
        }
        _ => 0.0,
    };
    let draws = model.variables.iter().map(|variable| draws(variable.kind)).fold(0.0, f64::max);
    let laps = steps / (super::steps_per_lap(task) as f64 + draws);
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
    let until = start_up(task) + task.lap * (laps / count as f64).max(LEAST_COST_LAPS).round();
    let case = |start| Case {
        target: Some(Target::of(survey, task, &start)),
        until: model.is_noisy().then_some(until),
        weight: 1.0 / count as f64,
        ..Case::new(start, Luck::Drawn(rng.u64(..)))
    };
    starts.into_iter().map(case).collect()
}

/// `count` of these runs, each given with its cost, the likelier the further that is from the mean.
fn in_proportion(mut pool: Vec<(f64, Case)>, count: usize, rng: &mut Rng) -> Vec<Case> {
    pool.order_by(|a, b| a.0.total_cmp(&b.0));
    let mean = pool.iter().map(|run| run.0).sum::<f64>() / pool.len() as f64;
    let usual = pool.iter().map(|run| (run.0 - mean).abs()).sum::<f64>() / pool.len() as f64
        + f64::MIN_POSITIVE;
    let size = |cost: f64| 1.0 + (cost - mean).abs() / usual;
    let gap = pool.iter().map(|run| size(run.0)).sum::<f64>() / count as f64;
    let mut covered = rng.f64();
    let pick = |(cost, case): (f64, Case)| {
        let before = covered.floor();
        covered += size(cost) / gap;
        (covered.floor() > before)
            .then(|| Case { weight: (covered.floor() - before) / size(cost), ..case })
    };
    pool.into_iter().filter_map(pick).collect()
}

/// How long a run goes before its cost counts.
pub fn start_up(task: &Task) -> f64 {
    task.lap.max(task.problem.scales.time)
}

/// With a little more than the inputs that change in a run can do. A search never quite finds their
/// worst case, and so what it misses is still borne.
fn overstated(input: Input, factor: f64) -> Input {
    input.scaled(if matches!(input.source, Source::Disturbance | Source::Rate) {
        factor
    } else {
        1.0
    })
}

pub fn hostile<'a>(mut adversary: Adversary<'a>, factor: f64) -> Adversary<'a> {
    adversary.inputs.iter_mut().for_each(|input| *input = overstated(*input, factor));
    adversary
}

fn speeds(task: &Task) -> Vec<f64> {
    (0..task.hulls.len()).map(|slot| task.usual_speed(slot).unwrap_or(0.0)).collect()
}

/// The uncertain inputs, as large as training takes them to be.
pub fn hostile_inputs(task: &Task) -> Vec<Input> {
    let share = task.problem.options.run.robust.unwrap_or(0.0);
    Input::all(task.problem.model, share, &speeds(task))
        .into_iter()
        .map(|input| overstated(input, OVERSTATEMENTS.0))
        .collect()
}

fn case_of(probe: Probe, until: f64) -> Case {
    Case { until: Some(until), ..Case::new(probe.start, probe.luck) }
}

/// Runs with the inputs held at their ends, or flipped between them, whatever the policy.
pub fn stress_cases(task: &Task) -> Vec<Case> {
    let (problem, mut rng) = (task.problem, task.rng(&[10]));
    let pace = Pace { stay: task.usual_stay(None), lap: start_up(task), speeds: speeds(task) };
    let share = problem.options.run.robust.unwrap_or(0.0);
    let adversary = hostile(
        Adversary::at_pace(problem.plant, None, problem.objective, share, pace),
        OVERSTATEMENTS.0,
    );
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
    /// Each case has luck of its own, so only their mean cost tells.
    pub(super) fn score_by_mean(&self, policy: &Policy, rival: Option<&Score>) -> Score {
        let (controllers, first) = (self.controllers(policy), rival.map(|rival| rival.culprit));
        let mut score = Score { size: policy.size(), ..Score::default() };
        rival.iter().for_each(|rival| (score.jolted, score.upset) = (rival.jolted, rival.upset));
        // Most tries cost too much, which spares them the many hostile runs. Of those, the latest bite most.
        let mut order: Vec<usize> = (0..self.cases.len()).rev().collect();
        order.order_by_key(|&index| (self.cases[index].target.is_none(), Some(index) != first));
        let costed = self.cases.iter().filter(|case| case.target.is_some());
        let (count, weight) = (costed.clone().count(), costed.map(|case| case.weight).sum::<f64>());
        let mut worst = 0.0;
        for (done, &index) in order.iter().enumerate() {
            let outcome = self.run(policy, &controllers[index % 2], &self.cases[index]);
            let (harm, is_drill) =
                (self.harm_of(&outcome, &self.cases[index]), self.cases[index].is_drill);
            if harm > worst {
                (worst, score.culprit) = (harm, index);
            }
            score.work += outcome.work;
            if is_drill {
                score.exposure += harm;
            } else {
                score.failures += usize::from(outcome.failure.is_some());
                score.severity += harm;
                score.intrusion = score.intrusion.max(outcome.intrusion);
            }
            if let (Some(run), None) = (&outcome.run, outcome.failure) {
                score.cost += self.cases[index].weight / weight * run.cost;
                score.regret += self.cases[index].weight / weight * outcome.regret;
            }
            if done + 1 == count {
                score.regret = score.regret.portable_asinh();
                (score.least_regret, score.worst_regret) = (score.regret, score.regret);
            }
            let is_beaten = |rival: &Score| {
                let bar = rival.loss() + HOPES[1][0] * rival.off_plan_loss().abs();
                score.failures > rival.failures
                    || done + 1 >= count && score.failures == rival.failures && score.loss() > bar
            };
            if rival.is_some_and(is_beaten) {
                return score;
            }
        }
        self.with_strains(score, policy, rival)
    }

    /// What a case adds to the loss by failing, or by passing a limit, in its `turn` of the shakes.
    pub fn harm(&self, policy: &Policy, case: &Case, turn: usize) -> f64 {
        self.harm_of(&self.run(policy, &self.shaken(policy, turn), case), case)
    }

    /// The end of a case that passes a limit: from the start of the last stay that the policy ended.
    pub fn ending(&self, policy: &Policy, case: &Case, turn: usize) -> Option<Case> {
        let (plant, controller) = (self.task.problem.plant, self.shaken(policy, turn));
        let (mut sim, mut entries) = (case.simulator(plant, &controller, 0.0), [None, None]);
        let fault = sim.run_until(case.until?, Effort::THOROUGH.patience, |sim, event| {
            if let Event::Switched(switch) = event
                && !plant.model.switches[switch].is_given
            {
                entries.swap(0, 1);
                entries[1] = Some((
                    sim.time,
                    Start { mode: sim.mode, state: sim.state()[..case.start.state.len()].to_vec() },
                ));
            }
        });
        let (from, start) =
            entries[0].take().filter(|_| fault.is_some() && !plant.model.has_chance_switches())?;
        let until = Some(sim.time + 0.25 * self.task.lap);
        Some(Case { start, from, until, dwell: 0.0, target: None, ..case.clone() })
    }

    /// Replaces the random runs by fresh ones of about `steps` steps in all. Where those are few, they
    /// are picked from many more, so that stretches which cost `policy` unusually much are among them,
    /// at their true weight (systematic sampling in proportion to size: Madow, 1949).
    fn resample(&mut self, survey: &Survey, policy: &Policy, steps: f64, rng: &mut Rng) {
        let (task, controller) = (self.task, policy.controller(self.task.problem.plant));
        let links =
            if task.problem.model.is_noisy() { (SCREENED_COST_STEPS / steps) as usize } else { 1 };
        let mut cases = cost_cases(survey, task, steps, rng);
        if links > 1 && cases.len() >= COST_RUNS {
            // Each run goes on where the last ended, since a dear habit can take long to set in.
            let chain = |(first, mut rng): (&Case, Rng)| {
                let (mut case, mut pool) = (first.clone(), Vec::new());
                for _ in 0..links {
                    let Some(run) =
                        self.run(policy, &controller, &case).run.filter(|run| run.cost.is_finite())
                    else {
                        break;
                    };
                    let (dwell, state) =
                        run.state.split_last().map(|it| (*it.0, it.1.to_vec())).unwrap_or_default();
                    let next = Case {
                        start: Start { mode: run.mode, state },
                        dwell,
                        luck: Luck::Drawn(rng.u64(..)),
                        ..first.clone()
                    };
                    pool.push((run.cost, std::mem::replace(&mut case, next)));
                }
                pool
            };
            let chains: Vec<_> = cases.iter().map(|case| (case, rng.fork())).collect();
            let pool: Vec<(f64, Case)> = chains.into_iter().in_parallel(chain).flatten().collect();
            if pool.len() == links * cases.len() {
                cases = in_proportion(pool, cases.len(), rng);
            }
        }
        self.cases.retain(|case| case.target.is_none());
        self.cases.extend(cases);
    }

    /// What each wanted case adds to the price of breaches, with its index, if it adds anything.
    pub fn harms(&self, policy: &Policy, is_wanted: impl Fn(&Case) -> bool) -> Vec<(f64, usize)> {
        let (controllers, wanted) =
            (self.controllers(policy), self.cases.iter().enumerate().filter(|it| is_wanted(it.1)));
        let harm = |(index, case)| {
            (self.harm_of(&self.run(policy, &controllers[index % 2], case), case), index)
        };
        wanted.map(harm).filter(|harm| harm.0 > 0.0).collect()
    }

    /// From one run and the count of numbers alone.
    pub fn rough_loss(&self, policy: &Policy) -> f64 {
        let case = self.cases.iter().find(|case| case.target.is_some());
        let regret =
            case.map_or(0.0, |case| self.run(policy, &self.shaken(policy, 0), case).regret);
        regret + PRICE_OF_A_NUMBER * policy.size() as f64
    }

    fn harm_of(&self, outcome: &Outcome, case: &Case) -> f64 {
        match (case.is_drill, outcome.failure) {
            (true, failure) => {
                let depth = failure.map_or(outcome.breach, |_| 1.0).min(1.0);
                FAILED_DRILL.0 * depth / (depth + FAILED_DRILL.1)
            }
            (false, failure) => {
                failure.unwrap_or(0.0)
                    + self.price_of_breach.unwrap_or(0.0) * outcome.breach.min(1.0)
            }
        }
    }

    /// Takes fresh random runs of about `steps` steps, adds the drills, attacks and off-plan runs in
    /// which `policy` does worst, and measures regret from it. Earlier scores no longer compare.
    pub fn learn(&mut self, survey: &Survey, policy: &Policy, steps: f64, rng: &mut Rng) {
        if self.task.problem.model.is_random() {
            self.resample(survey, policy, steps, rng);
        }
        self.learn_drills(policy);
        self.learn_attacks(policy, ATTACK_STEPS / 3, OVERSTATEMENTS.0, rng);
        let screened =
            self.off_plan.as_mut().map(|off_plan| off_plan.screen(survey, self.task, policy, rng));
        screened.iter().for_each(|found| self.spend(found.1, policy));
        self.rebase(policy);
    }

    /// Makes cases of the spare drills in which `policy` does worst.
    fn learn_drills(&mut self, policy: &Policy) {
        let controller = policy.controller(self.task.problem.plant);
        let harm = |(index, drill): (usize, &Case)| {
            (self.harm_of(&self.run(policy, &controller, drill), drill), index)
        };
        let mut failed: Vec<(f64, usize)> =
            self.spare_drills.iter().enumerate().map(harm).filter(|it| it.0 > 0.0).collect();
        failed.order_by(|a, b| b.0.total_cmp(&a.0));
        // The worst tend to share one cause, so the picks are spread.
        let picks = failed.iter().step_by(failed.len().div_ceil(2 * COUNTEREXAMPLES).max(1));
        self.cases.extend(picks.map(|pick| self.spare_drills[pick.1].clone()));
    }

    /// Has an adversary spend about `steps` on `policy`, from where it left off and with inputs
    /// overstated by `factor`. The runs in which it makes the policy fail become cases. Returns whether there are any.
    pub fn learn_attacks(
        &mut self,
        policy: &Policy,
        steps: u64,
        factor: f64,
        rng: &mut Rng,
    ) -> bool {
        let (problem, controller) = (self.task.problem, policy.controller(self.task.problem.plant));
        let share = problem.options.run.robust.unwrap_or(0.0);
        let adversary = hostile(
            Adversary::new(problem.plant, Some(&controller), problem.objective, share),
            factor,
        );
        let steps = steps * 10 / (6 + problem.model.variables.len() as u64);
        let leads: Vec<Probe> =
            self.close_calls.iter().map(|probe| adversary.fitted(probe)).collect();
        let findings = adversary.search(&leads, steps, rng, || problem.watch.is_past(1.0));
        self.spend(findings.steps, policy);
        self.close_calls = findings.troubles.iter().map(|trouble| trouble.probe.clone()).collect();
        let failures = findings.failures().filter(|it| !is_doomed(problem, &it.probe.start));
        let mut cases: Vec<Case> =
            failures.map(|it| case_of(it.probe.clone(), it.time + 0.5 * adversary.lap())).collect();
        cases.dedup_by(|a, b| a.start == b.start && a.luck == b.luck);
        let count = self.cases.len();
        self.cases.extend(cases.into_iter().take(COUNTEREXAMPLES));
        self.cases.len() > count
    }

    /// Measures regret from `policy` from now on, case by case, since no best cost is known.
    fn rebase(&mut self, policy: &Policy) {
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
