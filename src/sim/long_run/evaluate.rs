//! The long-run cost and safety of a logic over the initial states.

use serde::Serialize;

use super::behaviour::{self, Behaviour, BehaviourKind};
use super::clocks::Round;
use super::creep;
use super::horizon;
use super::pooled;
use super::rare::{self, Exits, Tally};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::model::{Logic, Model, Objective};
use crate::parallel::Tasks;
use crate::portable::Portable;
use crate::sim::worst_case::Adversary;
use crate::sim::{
    ABREAST, Counterexample, Effort, Limit, LongRun, Luck, Options, Plant, Sample, Simulator,
    Start, WorstCase, long_run, long_runs, substream,
};
use crate::values::{Labels, Values};

/// The chance that [`ClosedLoop::failure_bound`] is too low.
const BOUND_RISK: f64 = 0.05;
/// The first starts, which are always followed with full effort.
const SCOUTS: usize = 4;
/// The starts that are run between two looks at the time limit. A usual sample is one such block.
const BLOCK: usize = 256;
/// The steps that all starts together may take where a slow clock makes each run very long.
const CLOCK_STEPS: u64 = 10_000_000;
/// The steps that the search for the worst case may take, on a plant with few variables.
const WORST_CASE_STEPS: u64 = 1_000_000;

/// What a logic does from a sample of the initial states. Sampling is evidence, not proof.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ClosedLoop {
    /// The runs tried: from the corners of `init`, from random starts, and any failure that a search found.
    pub samples: usize,
    /// Over the starts that did not fail. NaN if all did, and infinite if one has no finite cost.
    pub mean_cost: f64,
    /// Where chance acts within a run, the highest mean of any behaviour, and not the unluckiest run.
    pub worst_cost: f64,
    /// Where anything is random, half the 95% confidence interval of `mean_cost`. Infinite if unknown.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cost_error: Option<f64>,
    /// Where anything is random, the cost with each input at its centre, from the middle of `init`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub calm_cost: Option<f64>,
    /// Present if anything is uncertain.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub worst_case: Option<WorstCase>,
    /// One of the runs that failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub counterexample: Option<Counterexample>,
    /// The part of `mean_cost` that a logic can change, by which shares of it are taken.
    #[serde(skip)]
    pub(crate) cost_scale: f64,
    /// How many of the samples a search found to fail.
    #[serde(skip)]
    pub(crate) sought: usize,
    /// How many starts broke a requirement, chattered or diverged.
    #[serde(rename = "unsafe")]
    pub failures: usize,
    /// How many of the starts were random; none if `init` has so few that all were tried.
    pub random_samples: usize,
    /// With 95% confidence, at most this share of all starts fails (Clopper and Pearson's bound).
    pub failure_bound: f64,
    /// Each meter's long-run rate, averaged over the starts that did not fail.
    pub averages: Values,
    /// Cheapest first.
    pub behaviours: Vec<Behaviour>,
    /// Warnings of what the runs were too short to show.
    #[serde(skip)]
    pub caveats: Diagnostics,
}

impl ClosedLoop {
    /// Whether every start was safe and has a finite cost.
    pub fn is_ok(&self) -> bool {
        self.failures == 0 && self.worst_cost.is_finite()
    }
}

/// Measures `logic` in closed loop. With none, free switches are never taken.
pub fn evaluate(
    model: &Model,
    logic: Option<&Logic>,
    options: &Options,
) -> Result<ClosedLoop, Diagnostics> {
    let objective = model.objective.as_ref().ok_or_else(missing_objective)?;
    let (model, logic) = options.judged(model, logic);
    let plant = Plant::new(&model, options.setup(&model, logic.as_deref())?);
    let sample = Sample::with_params(&model, options.samples, options.seed, 0);
    horizon::check_for_long_run(&plant, objective, &sample.starts[0])?;
    let effort = Effort::thorough_for(&model);
    let mut evidence =
        Evidence::gather(&plant, objective, &sample, effort, options.seed, &|| false);
    evidence.seek_worst_case(&plant, objective, options.robust, options.seed, || false);
    Ok(evidence.summary(&plant))
}

/// The runs that a [`ClosedLoop`] sums up.
pub struct Evidence {
    /// The failures that a search found, the corners, and then the random starts.
    pub trials: Vec<Trial>,
    /// A run that a search found to be dear. It is no part of the sample.
    pub outlier: Option<Trial>,
    sought: usize,
    random: usize,
    calm_cost: Option<f64>,
    worst_case: Option<WorstCase>,
    caveats: Vec<Diagnostic>,
}

impl Evidence {
    /// Once it `must_stop`, the rest of a large sample is left out.
    pub fn gather(
        plant: &Plant,
        objective: &Objective,
        sample: &Sample,
        effort: Effort,
        seed: u64,
        must_stop: &dyn Fn() -> bool,
    ) -> Evidence {
        let Runs { mut trials, followed, tried } =
            try_starts(plant, objective, &sample.starts, effort, seed, must_stop);
        let mut random = sample.random.saturating_sub(sample.starts.len() - tried);
        let mut caveats = Vec::from_iter(creep::follow(plant, objective, &mut trials));
        let round = Round::of(plant, &plant.relevant([]));
        if let Some(round) = round {
            let is_short = |it: &Trial| {
                matches!(it.run.limit, Limit::Unsettled(_)) && it.run.time < round.time
            };
            caveats
                .extend(trials.iter().any(is_short).then(|| round.unseen(plant.model, "the runs")));
        }
        if followed < tried {
            random = 0;
            let message = format!(
                "only {followed} of {tried} starts were followed through {}; the others were watched briefly, and count only if they failed",
                round.map_or("the slowest state's motion".into(), |it| it.text(plant.model)),
            );
            caveats.push(
                Diagnostic::warning("few-starts", message)
                    .hint("--from follows a start of your choice"),
            );
        }
        if let Some((slot, time)) =
            trials.iter().find_map(|it| Some((it.run.creeping?, it.run.time)))
        {
            let message = format!(
                "`{}` was still moving away from its start at time {}, so the cost and the safety hold only until then",
                plant.model.variables[slot].name,
                plant.model.time_text(time),
            );
            caveats.push(
                Diagnostic::warning("still-drifting", message)
                    .hint("start it nearer to where it settles, with --from or in `init`"),
            );
        }
        let calm =
            || Trial::brief(plant, objective, &Start::middle(plant.model), &Luck::Held).run.cost;
        let calm_cost = plant.model.is_random().then(calm).filter(|cost| cost.is_finite());
        Evidence { trials, outlier: None, sought: 0, random, calm_cost, worst_case: None, caveats }
    }

    /// If the model is uncertain. `robust` is the share by which its rates may err.
    pub fn seek_worst_case(
        &mut self,
        plant: &Plant,
        objective: &Objective,
        robust: Option<f64>,
        seed: u64,
        must_stop: impl Fn() -> bool,
    ) {
        if !plant.model.is_uncertain() {
            return;
        }
        let adversary = Adversary::new(plant, None, objective, robust.unwrap_or(0.0));
        let steps = WORST_CASE_STEPS * 10 / (6 + plant.model.variables.len() as u64);
        let findings =
            adversary.search(&[], steps, &mut fastrand::Rng::with_seed(seed).fork(), must_stop);
        self.worst_case = Some(adversary.summary(&findings));
        let unseen =
            adversary.unseen_round().filter(|_| findings.runs > 0 && adversary.has_limits());
        self.caveats.extend(
            unseen.map(|it| it.unseen(plant.model, "the runs of the search for the worst case")),
        );
        findings
            .failures()
            .any(|it| self.confront(plant, objective, &it.probe.start, &it.probe.luck));
    }

    /// Adds this run if it fails, and says whether it does.
    pub fn confront(
        &mut self,
        plant: &Plant,
        objective: &Objective,
        start: &Start,
        luck: &Luck,
    ) -> bool {
        let trial = Trial::brief(plant, objective, start, luck);
        let has_failed = trial.has_failed();
        if has_failed {
            self.trials.insert(0, trial);
            self.sought += 1;
        }
        has_failed
    }

    pub fn with_outlier(&self) -> impl Iterator<Item = &Trial> {
        self.trials.iter().chain(&self.outlier)
    }

    pub fn summary(&self, plant: &Plant) -> ClosedLoop {
        let failures = self.trials.iter().filter(|trial| trial.has_failed());
        // One that was sought is the easiest to read, and after that the shortest.
        let shown = self.trials[..self.sought].first().or(failures.min_by_key(|trial| trial.steps));
        let mut summary = summarize(plant, &self.trials, self.random);
        summary.caveats.extend(self.caveats.iter().cloned());
        ClosedLoop {
            calm_cost: self.calm_cost,
            worst_case: self.worst_case.clone(),
            counterexample: shown
                .map(|it| Counterexample::record(plant, &it.start, &it.luck, it.run.time)),
            sought: self.sought,
            ..summary
        }
    }
}

pub fn missing_objective() -> Diagnostics {
    Diagnostic::error("no-cost", "the model does not say what to minimize")
        .hint("add a line such as `minimize energy / time`; only `hybc sim` can do without one")
        .into()
}

pub struct Trial {
    pub start: Start,
    pub luck: Luck,
    pub run: LongRun,
    pub steps: u64,
    tally: Tally,
}

impl Trial {
    pub fn brief(plant: &Plant, objective: &Objective, start: &Start, luck: &Luck) -> Trial {
        let effort = Effort { max_steps: Effort::THOROUGH.patience, ..Effort::THOROUGH };
        Trial::run(plant, objective, start, luck, effort)
    }

    pub fn run(
        plant: &Plant,
        objective: &Objective,
        start: &Start,
        luck: &Luck,
        effort: Effort,
    ) -> Trial {
        let mut sim = start.simulator(plant, luck);
        let run = long_run(&mut sim, objective, &plant.relevant([]), effort, |_, _| {});
        Trial {
            start: start.clone(),
            luck: luck.clone(),
            run,
            steps: sim.counts.steps,
            tally: Tally::new(plant.model),
        }
    }

    pub fn has_failed(&self) -> bool {
        matches!(self.run.limit, Limit::Failed(_))
    }
}

/// What became of a sample.
struct Runs {
    trials: Vec<Trial>,
    /// How many starts were followed to their limit. Slow clocks can make that too long for most.
    followed: usize,
    /// How many were run at all, before the time was up.
    tried: usize,
}

/// The seed and its index fix the draws that a start meets.
fn try_starts(
    plant: &Plant,
    objective: &Objective,
    starts: &[Start],
    effort: Effort,
    seed: u64,
    must_stop: &dyn Fn() -> bool,
) -> Runs {
    let (relevant, exits) = (plant.relevant([]), Exits::of(plant.model));
    let run_chunk = |chunk: &[(&Start, u64)], effort: Effort| {
        let simulator =
            |&(start, stream): &(&Start, u64)| start.simulator(plant, &Luck::Drawn(stream));
        let mut sims: Vec<Simulator> = chunk.iter().map(simulator).collect();
        let mut tallies = vec![Tally::new(plant.model); sims.len()];
        let note = |index: usize, sim: &Simulator, event| tallies[index].note(&exits, sim, event);
        let runs = long_runs(&mut sims, objective, &relevant, effort, note);
        let trial = |(index, (run, tally)): (usize, (LongRun, Tally))| Trial {
            start: chunk[index].0.clone(),
            luck: Luck::Drawn(chunk[index].1),
            run,
            steps: sims[index].counts.steps,
            tally,
        };
        runs.into_iter().zip(tallies).enumerate().map(trial).collect::<Vec<_>>()
    };
    let starts: Vec<_> = starts.iter().zip((0..).map(|index| substream(seed, index))).collect();
    let scout = |starts: &[(&Start, u64)]| -> Vec<Trial> {
        starts.chunks(1).in_parallel(|chunk| run_chunk(chunk, effort)).flatten().collect()
    };
    let mut trials = scout(&starts[..starts.len().min(SCOUTS / 2)]);
    let longest = trials.iter().map(|trial| trial.steps).max().unwrap_or(0);
    let usual = if effort.creep_steps > 0 { effort } else { Effort::THOROUGH };
    let is_long = longest > 2 * usual.max_steps;
    let weight = longest * (plant.model.part_count() as u64).div_ceil(4);
    let affordable = if is_long { CLOCK_STEPS / weight } else { u64::MAX };
    let (followed, others) =
        starts.split_at((affordable as usize).clamp(trials.len(), starts.len()));
    let (scouts, rest) = followed.split_at(followed.len().min(SCOUTS));
    trials.extend(scout(&scouts[trials.len()..]));
    let effort = effort_after(&trials, effort, plant.model.is_noisy());
    let run_all = |starts: &[(&Start, u64)], effort: Effort| -> Vec<Trial> {
        let mut trials = Vec::new();
        for block in starts.chunks(BLOCK) {
            if !trials.is_empty() && must_stop() {
                break;
            }
            let batches = block.chunks(ABREAST);
            trials.extend(batches.in_parallel(|chunk| run_chunk(chunk, effort)).flatten());
        }
        trials
    };
    trials.extend(run_all(rest, effort));
    let (followed, brief) = (
        trials.len(),
        Effort { max_steps: effort.patience, min_wraps: 0, creep_steps: 0, ..effort },
    );
    let watched = run_all(others, brief);
    let tried = followed + watched.len();
    trials.extend(watched.into_iter().filter(Trial::has_failed));
    Runs { trials, followed, tried }
}

/// The effort for the starts that follow the scouts.
fn effort_after(scouts: &[Trial], effort: Effort, is_noisy: bool) -> Effort {
    let unsettled = scouts.iter().filter(|trial| matches!(trial.run.limit, Limit::Unsettled(_)));
    match unsettled.map(|trial| trial.steps).max() {
        // One length for all, since a run that stopped when its average looked steady would be biased.
        longest if is_noisy => {
            let needed = longest.unwrap_or(0).min(effort.max_steps);
            let steps = (needed / 6).max(effort.patience);
            Effort { patience: steps, max_steps: steps, ..effort }
        }
        // Where the longest runs find no limit, equally long ones from every start would only cost time.
        Some(_) => Effort { max_steps: effort.patience, ..effort },
        None => effort,
    }
}

/// The last `random` trials are the random ones.
fn summarize(plant: &Plant, trials: &[Trial], random: usize) -> ClosedLoop {
    let has_failed = |trial: &&Trial| trial.has_failed();
    let safe: Vec<&LongRun> = trials.iter().filter(|t| !has_failed(t)).map(|t| &t.run).collect();
    let mean = |of: &dyn Fn(&LongRun) -> f64| {
        safe.iter().map(|run| of(run)).sum::<f64>() / safe.len() as f64
    };
    let meters = plant.model.meters.len();
    let averages: Vec<f64> =
        (0..meters).map(|m| mean(&|run| run.gains[m] / run.gains[meters - 1])).collect();
    let failures = trials.len() - safe.len();
    let behaviours = behaviour::group(plant, trials);
    let limits = behaviours.iter().filter(|each| each.kind != BehaviourKind::Failed);
    let worst_cost = limits.map(|each| each.limit.cost).fold(f64::NAN, f64::max);
    // Sums in another order must not part the two by rounding.
    let mean_cost = mean(&|run| run.cost).min(worst_cost);
    let is_pooled = plant.model.is_random() && !safe.is_empty();
    let tallies = trials.iter().filter(|it| !has_failed(it)).map(|it| (&it.tally, it.run.time));
    let rare = rare::caveat(plant.model, &Vec::from_iter(tallies));
    let error = || match rare {
        Some((_, true)) => f64::INFINITY,
        _ => pooled::uncertainty(plant.model, &safe),
    };
    ClosedLoop {
        samples: trials.len(),
        mean_cost: if (mean_cost / worst_cost - 1.0).abs() < 1e-14 {
            worst_cost
        } else {
            mean_cost
        },
        worst_cost,
        cost_scale: plant
            .model
            .objective
            .as_ref()
            .map_or(0.0, |it| it.size(&averages).min(mean_cost.abs())),
        cost_error: is_pooled.then(error),
        calm_cost: None,
        worst_case: None,
        counterexample: None,
        sought: 0,
        failures,
        random_samples: random,
        failure_bound: match random {
            0 => failures as f64 / trials.len() as f64,
            _ => binomial_bound(
                trials[trials.len() - random..].iter().filter(has_failed).count(),
                random,
            ),
        },
        averages: Labels::meter_rates(plant.model).with(&averages),
        behaviours,
        caveats: rare.map(|it| it.0.into()).unwrap_or_default(),
    }
}

/// The highest chance of failure under which so few failures are still plausible.
fn binomial_bound(failures: usize, draws: usize) -> f64 {
    let chance_of_so_few = |p: f64| {
        let mut log_term = draws as f64 * (1.0 - p).portable_ln();
        let mut total = log_term.portable_exp();
        for k in 1..=failures {
            log_term += ((draws - k + 1) as f64 / k as f64 * p / (1.0 - p)).portable_ln();
            total += log_term.portable_exp();
        }
        total
    };
    let halve = |(low, high): (f64, f64), _| {
        let middle = 0.5 * (low + high);
        if chance_of_so_few(middle) > BOUND_RISK { (middle, high) } else { (low, middle) }
    };
    (0..40).fold((0.0, 1.0), halve).1
}

#[cfg(test)]
mod tests {
    use super::binomial_bound;

    #[test]
    fn the_bound_matches_the_beta_quantile() {
        assert!((binomial_bound(0, 100) - (1.0 - 0.05f64.powf(0.01))).abs() < 1e-9);
        // scipy.stats.beta.ppf(0.95, 4, 97)
        assert!((binomial_bound(3, 100) - 0.07571079).abs() < 1e-7);
        assert_eq!(binomial_bound(5, 5), 1.0);
    }
}
