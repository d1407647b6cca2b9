//! Minimizes the paper's F from each sampled start, by Nelder–Mead with restarts.

use fastrand::Rng;

use super::schedule::{INFINITE, Schedule};
use crate::parallel::Tasks;
use crate::sim::{Sample, Start};
use crate::synth::optimize::{log_uniform, nelder_mead};
use crate::synth::orbit::{Aim, Catalog, Guess, Orbit, Scenario, Shooter, close, distinct};
use crate::synth::problem::Problem;
use crate::synth::reach::is_doomed;

/// Without a sample size from the theorem: random starts besides the corners, and the most of both.
const DRAWN_STARTS: usize = 4;
const MAX_STARTS: usize = 20;
/// Restarts for the first starts of all, and for later ones, which also begin from a known cycle.
const COLD_RESTARTS: usize = 24;
const WARM_RESTARTS: usize = 2;
const COLD_STARTS: usize = 8;
/// The penalty's weight, in units of the cost, for each fresh simplex. It rises, because any one
/// weight leaves the window slightly open.
const PENALTY_WEIGHTS: [f64; 7] = [5.0, 5.0, 5.0, 10.0, 30.0, 300.0, 3e3];
/// A dropped mode's stay begins this far below zero, so that the first simplex keeps it dropped.
const DROPPED: f64 = -0.5;

pub fn search<'p>(
    problem: &'p Problem<'p>,
    sequence: Option<&'p Guess>,
    sample: Option<&[Start]>,
) -> Catalog<'p> {
    let mut catalog = Catalog::empty(problem, sequence);
    let mut starts =
        Sample::draw(problem.model, DRAWN_STARTS, problem.options.run.seed, u64::MAX - 3).starts;
    starts.retain(|start| !is_doomed(problem, start));
    problem.rng(&[]).shuffle(&mut starts);
    starts.truncate(MAX_STARTS);
    let cold = starts.len().min(COLD_STARTS);
    starts.extend(sample.into_iter().flatten().cloned());
    for (first, batch) in [(0, &starts[..cold]), (cold, &starts[cold..])] {
        let solve = |(index, start): (usize, &Start)| {
            let known = catalog.nearest_best(start);
            let restarts = if known.is_some() { WARM_RESTARTS } else { COLD_RESTARTS };
            problem.watch.report("minimizing F", (first + index) as f64 / starts.len() as f64);
            let attempt = |restart: usize| {
                let is_late = (first + index > 0 || restart > 1) && problem.watch.is_past(0.7);
                (!is_late).then(|| {
                    minimize(
                        &catalog,
                        start,
                        sequence,
                        known,
                        &mut problem.rng(&[first + index, restart]),
                    )
                })?
            };
            distinct(problem, (0..restarts).in_parallel(attempt).flatten().collect())
        };
        let found: Vec<Vec<Orbit>> = batch.iter().enumerate().in_parallel(solve).collect();
        // Starts that share their constants share their best cycle, which keeps the labels consistent.
        for (start, orbits) in batch.iter().zip(found) {
            let index = catalog.scenario_of(start).unwrap_or(catalog.scenarios.len());
            if index == catalog.scenarios.len() {
                catalog
                    .scenarios
                    .push(Scenario { constants: catalog.constants_of(start), orbits: Vec::new() });
            }
            let known = std::mem::take(&mut catalog.scenarios[index].orbits);
            catalog.scenarios[index].orbits = distinct(problem, [known, orbits].concat());
        }
    }
    catalog.seal();
    catalog
}

/// One restart. The cycle is closed exactly before its cost is believed.
fn minimize(
    catalog: &Catalog,
    start: &Start,
    sequence: Option<&Guess>,
    known: Option<&Orbit>,
    rng: &mut Rng,
) -> Option<Orbit> {
    let problem = catalog.problem;
    let modes = supersequence(catalog, start.mode, sequence);
    let mut schedule = Schedule::new(problem, start, &modes);
    let guesses = (0..40).filter_map(|_| guess(catalog, &modes, sequence, known, rng));
    let rated = guesses.filter_map(|point| {
        schedule.run(&point).ok().map(|window| (window.cost + window.size * window.gap, point))
    });
    let (_, mut point) =
        rated.take(if known.is_some() { 20 } else { 4 }).min_by(|a, b| a.0.total_cmp(&b.0))?;
    for (stage, weight) in PENALTY_WEIGHTS.into_iter().enumerate() {
        let size = schedule.run(&point).ok()?.size.max(f64::MIN_POSITIVE);
        let f = |point: &[f64]| {
            Some(schedule.run(point).map_or_else(
                |miss| INFINITE * (1.0 + miss),
                |window| window.cost / size + weight * window.gap,
            ))
        };
        let length = point[point.len() - 1] - point[point.len() - 2];
        let steps: Vec<f64> =
            point.iter().map(|_| length.min(1.0) * 0.2 / (1 + stage) as f64).collect();
        point = nelder_mead(f, &point, &steps, 40 * point.len() as u64, 1e-11).0;
    }
    close(&mut Shooter::new(problem), schedule.run(&point).ok()?.cycle, Aim::Close)
}

/// 1 (2 … N 1)^k, with the start's mode as 1; or the way to a fixed sequence and two laps of it.
fn supersequence(catalog: &Catalog, first: usize, sequence: Option<&Guess>) -> Vec<usize> {
    let model = catalog.problem.model;
    let mut modes = vec![first];
    let Some(sequence) = sequence else {
        let lap: Vec<usize> =
            (0..model.modes.len()).filter(|&mode| mode != first).chain([first]).collect();
        modes.extend(
            lap.repeat(catalog.problem.options.max_switches.unwrap_or(6).div_ceil(2).max(2)),
        );
        return modes;
    };
    let routes = catalog.graph.routes(&[sequence.mode]);
    while let Some(switch) = routes[modes[modes.len() - 1]] {
        modes.push(model.switches[switch].to);
    }
    modes.extend(sequence.walk.repeat(2).into_iter().map(|switch| model.switches[switch].to));
    // F needs a stay to vary, even for rest.
    modes.extend(sequence.walk.is_empty().then_some(sequence.mode));
    modes
}

/// A random schedule whose switches are declared and whose window begins and ends in one mode.
/// With a known cycle, the window is that cycle and only the lead-in is random.
fn guess(
    catalog: &Catalog,
    modes: &[usize],
    sequence: Option<&Guess>,
    known: Option<&Orbit>,
    rng: &mut Rng,
) -> Option<Vec<f64>> {
    let (model, unit) = (catalog.problem.model, catalog.problem.scales.time);
    let is_declared = |from: usize, to: usize| {
        model.switches.iter().any(|switch| (switch.from, switch.to) == (from, to))
    };
    let mut kept = vec![0];
    for index in 1..modes.len() {
        if is_declared(modes[kept[kept.len() - 1]], modes[index]) && rng.usize(..4) > 0 {
            kept.push(index);
        }
    }
    let pace = log_uniform(rng, 0.1, 2.0);
    let mut stays: Vec<f64> = kept.iter().map(|_| pace * log_uniform(rng, 0.2, 2.0)).collect();
    stays[0] = log_uniform(rng, 0.02, 5.0);
    let first = rng.usize(..kept.len());
    let laps = (first..kept.len()).filter(|&last| modes[kept[last]] == modes[kept[first]]);
    let length =
        known.map(|orbit| orbit.walk().len()).or(sequence.map(|sequence| sequence.walk.len()));
    let last = rng.choice(
        laps.filter(|last| length.is_none_or(|length| last - first == length)).collect::<Vec<_>>(),
    )?;
    let (mut head, mut tail) = (0.5 * stays[first], 0.5 * stays[last]);
    if let Some(orbit) = known.filter(|_| last > first) {
        let phase = orbit.legs.iter().position(|leg| leg.mode == modes[kept[first]])?;
        let legs = orbit.legs.iter().cycle().skip(phase);
        stays[first + 1..=last]
            .iter_mut()
            .zip(legs.skip(1))
            .for_each(|(stay, leg)| *stay = leg.stay / unit);
        (head, tail) = (
            stays[first].min(0.5 * stays[last]),
            stays[last] - stays[first].min(0.5 * stays[last]),
        );
    }
    let opens = stays[..=first].iter().sum::<f64>() - head;
    let closes =
        if last > first { stays[..last].iter().sum::<f64>() + tail } else { opens + 0.8 * head };
    let mut point = vec![DROPPED; modes.len() - 1];
    kept.iter()
        .zip(&stays)
        .take(last + 1)
        .filter(|entry| *entry.0 < modes.len() - 1)
        .for_each(|(&index, &stay)| point[index] = stay);
    if let Some(stay) = point.get_mut(kept[last]) {
        *stay += 1e3;
    }
    point.extend([opens, closes]);
    Some(point)
}
