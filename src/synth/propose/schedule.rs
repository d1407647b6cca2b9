//! Gain scheduling, where a constant state such as the weather ranges over an interval: each switch
//! gets one threshold, interpolated between the best cycles for a few values of that state (Rugh and
//! Shamma, *Research on gain scheduling*, Automatica 36, 2000).

use nalgebra::{DMatrix, DVector};

use crate::sorting::Sort;
use crate::synth::policy::{Clause, Comparison, Form, Kind, Policy, Table};
use crate::synth::settings::{SCHEDULE_ERRORS, SCHEDULE_ROOM};
use crate::synth::task::Task;
use crate::synth::trace::Trace;

/// Schedules of rising accuracy; none if no constant state is continuous.
pub fn schedules(task: &Task) -> Vec<Policy> {
    let is_continuous =
        |&axis: &usize| task.frame.kind(axis) == Kind::Constant { is_continuous: true };
    let axes = task.frame.axes.iter().map(|axis| axis.0).filter(is_continuous);
    let policy = |(axis, error): (usize, f64)| {
        let (mut policy, modes) = (task.bare_policy(), 0..task.problem.model.modes.len());
        let switches = modes.flat_map(|mode| task.choices(mode));
        policy.clauses.extend(switches.filter_map(|switch| {
            Some(Clause { switch, tests: vec![scheduled(task, switch, axis, error)?] })
        }));
        policy
    };
    axes.flat_map(|axis| SCHEDULE_ERRORS.map(|error| (axis, error))).map(policy).collect()
}

/// Levels that keep the switch from firing on the cycles that do not take it, beyond the ends of `known`.
fn clear_of_others(
    task: &Task,
    switch: usize,
    form: &Form,
    side: f64,
    axis: usize,
    known: &[(f64, f64)],
) -> Vec<(f64, f64)> {
    let (first, last) = (known[0], known[known.len() - 1]);
    let level = |aim: &Trace| {
        let place =
            Some(aim.stays[0].exit()[axis]).filter(|place| !(first.0..=last.0).contains(place))?;
        let values = aim
            .stays
            .iter()
            .flat_map(|stay| stay.negatives_of(switch))
            .map(|point| side * form.value(point));
        let beyond = values.fold(f64::MIN, f64::max) + SCHEDULE_ROOM * form.scale(&task.frame);
        Some((place, side * beyond.max(side * if place < first.0 { first.1 } else { last.1 })))
    };
    let mut levels: Vec<_> = task.aims.iter().filter_map(level).collect();
    levels.order_by(|a, b| a.0.total_cmp(&b.0).then((side * b.1).total_cmp(&(side * a.1))));
    levels.dedup_by_key(|level| level.0);
    levels
}

/// A threshold on the feature that moves most before `switch`, within `error` scales of the cycles'.
/// It follows a table on `axis`, and is linear in the other constants.
fn scheduled(task: &Task, switch: usize, axis: usize, error: f64) -> Option<Comparison> {
    let (frame, legs) = (&task.frame, task.aims.iter().flat_map(Trace::legs));
    let stays: Vec<_> =
        legs.filter(|(leg, _)| leg.switch == Some(switch)).map(|leg| leg.1).collect();
    let moved = |f: usize| {
        stays.iter().map(|stay| stay.exit()[f] - stay.points[0][f]).sum::<f64>() / frame.scales[f]
    };
    let lead = frame.moving().max_by(|&a, &b| moved(a).abs().total_cmp(&moved(b).abs()))?;
    let exit = stays.first()?.exit();
    let varies = |&f: &usize| {
        f != axis
            && matches!(frame.kind(f), Kind::Constant { .. })
            && stays.iter().any(|stay| stay.exit()[f] != exit[f])
    };
    let others: Vec<usize> = frame.testable.iter().copied().filter(varies).collect();
    let inputs = [&others[..], &[axis]].concat();
    let entry = |row: usize, column: usize| {
        inputs.get(column).map_or(1.0, |&f| (stays[row].exit()[f] - exit[f]) / frame.scales[f])
    };
    let levels = DVector::from_iterator(stays.len(), stays.iter().map(|stay| stay.exit()[lead]));
    let slopes = DMatrix::from_fn(stays.len(), inputs.len() + 1, entry)
        .svd(true, true)
        .solve(&levels, 1e-9)
        .ok()?;
    let terms = others.iter().zip(&slopes).map(|(&f, slope)| (f, -slope / frame.scales[f]));
    let (form, side) = (Form { lead, terms: terms.collect() }, moved(lead).signum());

    let mut points: Vec<(f64, f64)> =
        stays.iter().map(|stay| (stay.exit()[axis], form.value(stay.exit()))).collect();
    points.order_by(|a, b| a.0.total_cmp(&b.0));
    let mean = |alike: &[(f64, f64)]| {
        (alike[0].0, alike.iter().map(|point| point.1).sum::<f64>() / alike.len() as f64)
    };
    let mut points: Vec<_> = points.chunk_by(|a, b| a.0 == b.0).map(mean).collect();
    points.extend(clear_of_others(task, switch, &form, side, axis, &points));
    points.order_by(|a, b| a.0.total_cmp(&b.0));
    // Rows are added where the table is furthest off (Douglas and Peucker, 1973).
    let mut level = Table { axis, is_interpolated: true, rows: vec![points[0]] };
    level.rows.extend(points[1..].last());
    loop {
        let miss = |point: &(f64, f64)| (level.at(point.0) - point.1).abs();
        let worst = *points.iter().max_by(|a, b| miss(a).total_cmp(&miss(b)))?;
        if miss(&worst).partial_cmp(&(error * frame.scales[lead]))
            != Some(std::cmp::Ordering::Greater)
        {
            return Some(Comparison { form, side, level });
        }
        level.rows.insert(level.rows.partition_point(|row| row.0 < worst.0), worst);
    }
}
