//! Hysteresis bands, as engineers install them: switch to a mode when the state that it corrects has
//! strayed, with set points that may follow the clock (Tsypkin, *Relay Control Systems*).

use fastrand::Rng;

use super::Proposer;
use super::schedule::schedules;
use crate::synth::optimize::log_uniform;
use crate::synth::orbit::Shooter;
use crate::synth::policy::{Clause, Comparison, Kind, Policy};
use crate::synth::settings::*;
use crate::synth::task::Task;
use crate::synth::trace::Trace;

/// An effect below this share of a switch's greatest does not count.
const NEGLIGIBLE: f64 = 0.3;
/// The most jumps of the rates at which a schedule gets a row.
const MAX_ROWS: usize = 6;

pub struct Bands;

impl Proposer for Bands {
    fn name(&self) -> &'static str {
        "bands"
    }

    fn propose(&self, task: &Task) -> Vec<Policy> {
        let (frame, mut rng) = (&task.frame, task.rng(&[4]));
        let drifts = drifts(task);
        let mut policies = schedules(task);
        policies.push(at_limits(task, &drifts));
        for width in
            task.aims.iter().any(Trace::is_rest).then_some(DEAD_BAND).into_iter().chain(BAND_WIDTHS)
        {
            let mut policy = band(task, &drifts, width);
            policies.push(policy.clone());
            let Some(&(clock, _)) =
                frame.axes.iter().find(|axis| matches!(frame.kind(axis.0), Kind::Clock { .. }))
            else {
                continue;
            };
            let jumps = frame.features.list[clock]
                .slot
                .map(|slot| task.problem.jumps(slot))
                .unwrap_or_default();
            // Rows begin a little apart, or they would be merged before tuning could part them.
            for (test, way) in policy.tests_mut().zip([1.0, -1.0].into_iter().cycle()) {
                for &jump in jumps.iter().take(MAX_ROWS) {
                    let Some((level, row)) = test.level.split(clock, jump, frame) else { continue };
                    test.level = level;
                    test.level.rows[row].1 += way * 1e-2 * test.form.scale(frame);
                }
            }
            policies.extend((!jumps.is_empty()).then_some(policy));
        }
        let mut walks = task.graph.closed_walks(task.problem.model.modes.len().max(2), 24);
        walks.retain(|_| task.problem.options.sequence.is_none());
        let is_by_chance = |&switch: &usize| task.problem.model.switches[switch].hazard.is_some();
        walks.retain(|walk| !walk.iter().all(is_by_chance));
        walks.extend(task.aims.iter().map(|aim| aim.orbit.walk()));
        for _ in 0..if walks.is_empty() { 0 } else { RANDOM_BANDS } {
            let walk = &walks[rng.usize(..walks.len())];
            policies.push(random_band(task, &drifts, walk, &mut rng));
        }
        policies
    }
}

/// Per mode and feature: how far a usual stay from the middle of things moves it, in scales.
fn drifts(task: &Task) -> Vec<Vec<f64>> {
    let (frame, mut shooter) = (&task.frame, Shooter::new(task.problem));
    let middle: Vec<f64> = task.hulls.iter().map(|(low, high)| 0.5 * (low + high)).collect();
    let drift = |mode: usize| {
        let mut ends = shooter.states_at(mode, &middle, [0.0, 0.5 * task.usual_stay(None)]);
        let jumps = mean_jumps(task, mode, &ends[0]);
        ends[1]
            .iter_mut()
            .zip(jumps)
            .for_each(|(end, pace)| *end += pace * 0.5 * task.usual_stay(None));
        let [from, to] = [0, 1].map(|end| frame.features.at(&ends[end]));
        let is_moving = |feature: usize| frame.moving().any(|moving| moving == feature);
        (0..from.len())
            .map(|f| if is_moving(f) { (to[f] - from[f]) / frame.scales[f] } else { 0.0 })
            .collect()
    };
    (0..task.problem.model.modes.len()).map(drift).collect()
}

/// Per slot: how fast the switches by chance out of `mode` move it on average, at states around
/// `middle`. That alone may be where nothing happens, as at an empty queue.
fn mean_jumps(task: &Task, mode: usize, middle: &[f64]) -> Vec<f64> {
    let (model, scales, mut paces) =
        (task.problem.model, &task.problem.scales, vec![0.0; middle.len()]);
    for switch in model.switches.iter().filter(|switch| switch.from == mode) {
        for (hazard, shift) in
            switch.hazard.iter().flat_map(|hazard| [-1.0, 0.0, 1.0].map(|shift| (hazard, shift)))
        {
            let mut state = middle.to_vec();
            scales.moving.iter().for_each(|&slot| state[slot] += shift * scales.spans[slot]);
            let values = model.graph.evaluate(&state);
            let rate = -values[model.modes[mode].rates[hazard.slot].index()];
            for &(slot, value) in &switch.resets {
                paces[slot] += rate * (values[value.index()] - state[slot]) / 3.0;
            }
        }
    }
    paces
}

/// Per feature: how much faster it rises once `switch` is taken.
fn effects(task: &Task, drifts: &[Vec<f64>], switch: usize) -> Vec<f64> {
    let switch = &task.problem.model.switches[switch];
    drifts[switch.to]
        .iter()
        .zip(&drifts[switch.from])
        .map(|(after, before)| after - before)
        .collect()
}

/// A threshold for each switch on the state that it affects most, those that affect fewest first.
fn band(task: &Task, drifts: &[Vec<f64>], width: f64) -> Policy {
    let (frame, mut policy) = (&task.frame, task.bare_policy());
    for mode in 0..drifts.len() {
        let clause = |switch: usize| {
            let effects = effects(task, drifts, switch);
            let feature =
                frame.moving().max_by(|&a, &b| effects[a].abs().total_cmp(&effects[b].abs()))?;
            let side = -effects[feature].signum();
            let affected =
                effects.iter().filter(|effect| effect.abs() > NEGLIGIBLE * effects[feature].abs());
            // A mode of rest is entered at the point of rest.
            let to = task.problem.model.switches[switch].to;
            let parks = task.aims.iter().all(|aim| aim.is_rest() && aim.orbit.legs[0].mode == to)
                && !task.aims.is_empty();
            let level = frame.centres[feature]
                + if parks { 0.0 } else { 0.5 * side * width * frame.scales[feature] };
            let clause =
                Clause { switch, tests: vec![Comparison::threshold(feature, side, level)] };
            Some((affected.count(), clause)).filter(|entry| entry.0 > 0)
        };
        let clauses: Vec<(usize, Clause)> =
            task.choices(mode).into_iter().filter_map(clause).collect();
        let fewest = clauses.iter().map(|entry| entry.0).min();
        policy.clauses.extend(
            clauses.into_iter().filter(|entry| Some(entry.0) == fewest).map(|entry| entry.1),
        );
    }
    policy
}

/// Acts only where a state reaches an end of its range, by the mildest switch that turns it back.
fn at_limits(task: &Task, drifts: &[Vec<f64>]) -> Policy {
    let (frame, mut policy) = (&task.frame, task.bare_policy());
    for (mode, feature) in (0..drifts.len()).flat_map(|mode| frame.moving().map(move |f| (mode, f)))
    {
        let (side, (low, high)) = (drifts[mode][feature].signum(), frame.limits[feature]);
        let after = |switch: usize| &drifts[task.problem.model.switches[switch].to];
        let vigour = |switch: usize| after(switch).iter().map(|drift| drift.abs()).sum::<f64>();
        let turning =
            task.choices(mode).into_iter().filter(|&switch| side * after(switch)[feature] <= 0.0);
        let switch = turning.min_by(|&a, &b| vigour(a).total_cmp(&vigour(b)));
        let tests = vec![Comparison::threshold(feature, side, if side > 0.0 { high } else { low })];
        let is_limited = low.is_finite() && drifts[mode][feature] != 0.0;
        policy.clauses.extend(switch.filter(|_| is_limited).map(|switch| Clause { switch, tests }));
    }
    policy
}

/// Thresholds around one loop of modes, each on a state that the stay moves or the switch turns.
fn random_band(task: &Task, drifts: &[Vec<f64>], walk: &[usize], rng: &mut Rng) -> Policy {
    let (frame, mut policy) = (&task.frame, task.bare_policy());
    for &switch in walk {
        let from = task.problem.model.switches[switch].from;
        let turned = effects(task, drifts, switch).into_iter().map(|effect| -effect);
        let pulls: Vec<f64> = turned.zip(&drifts[from]).map(|(turn, drift)| turn + drift).collect();
        let features = frame.moving().map(|feature| (pulls[feature].abs() * rng.f64(), feature));
        let Some((_, feature)) = features.max_by(|a, b| a.0.total_cmp(&b.0)) else { continue };
        let (centre, scale) = (frame.centres[feature], frame.scales[feature]);
        let covered =
            frame.features.list[feature].slot.and_then(|slot| task.hulls.get(slot).copied());
        let (low, high) = covered.unwrap_or((centre - scale, centre + scale));
        // The best threshold often lies at an end: serve a queue until it is empty.
        let (side, inwards) = (pulls[feature].signum(), (1e-3 + rng.f64().powi(2)) * (high - low));
        // Chance calls for reserves and batches that the calm plant's cycles know nothing of.
        let goes_beyond = task.problem.model.has_chance_switches() && rng.bool();
        let inwards =
            if goes_beyond { -scale * log_uniform(rng, 0.3, CHANCE_REACH) } else { inwards };
        let level = if side > 0.0 { high - inwards } else { low + inwards };
        if task.choices(from).contains(&switch)
            && policy.clauses.iter().all(|clause| clause.switch != switch)
        {
            policy
                .clauses
                .push(Clause { switch, tests: vec![Comparison::threshold(feature, side, level)] });
        }
    }
    policy
}
