//! Moves guards through the exact switching points of a cycle, which fixes the calm cost. What is
//! left free, such as a tilt or a level that the cycle never meets, then serves the jolted plant.

use crate::synth::policy::{Clause, Comparison, Frame, Policy};
use crate::synth::settings::*;
use crate::synth::trace::{StayTrace, Trace};

/// Legs that share a row pull it different ways, so the second pass meets what the first has moved.
const PASSES: usize = 2;

pub fn anchor(policy: &mut Policy, cycles: &[Trace], frame: &Frame) {
    for (leg, stay) in (0..PASSES).flat_map(|_| cycles).flat_map(Trace::legs) {
        let depth = |index: &usize| policy.clauses[*index].depth(stay.exit(), frame);
        let own = (0..policy.clauses.len())
            .filter(|&index| Some(policy.clauses[index].switch) == leg.switch);
        let firing = own.max_by(|a, b| depth(a).total_cmp(&depth(b)));
        for (index, clause) in policy.clauses.iter_mut().enumerate() {
            if firing == Some(index) {
                clause.tests.iter_mut().for_each(|test| admit(test, stay.exit(), frame));
            }
            exclude(clause, stay, firing == Some(index), frame);
        }
    }
}

/// The size of the change from one test to another, in scales.
fn distance(old: &Comparison, new: &Comparison, frame: &Frame) -> f64 {
    let (scale, pace) = (old.form.scale(frame), frame.scales[old.level.axis]);
    let rows = old.level.rows.iter().zip(&new.level.rows);
    rows.map(|(old, new)| (old.0 - new.0).abs() / pace + (old.1 - new.1).abs() / scale).sum()
}

/// With its level at `point` set to `level`.
fn leveled(test: &Comparison, point: &[f64], level: f64) -> Comparison {
    let (mut test, place) = (test.clone(), point[test.level.axis]);
    let ((row, share), shift) = (test.level.locate(place), level - test.level.at(place));
    match &mut test.level.rows[row..=row + usize::from(share > 0.0)] {
        [only] => only.1 = level,
        both => both.iter_mut().for_each(|row| row.1 += shift),
    }
    test
}

/// The test with its boundary at `point`, by its level or by the step of its table at `row`. It
/// acts a hair early, so that it still acts in time when shaken.
fn through(
    test: &Comparison,
    point: &[f64],
    row: usize,
    frame: &Frame,
) -> impl Iterator<Item = Comparison> {
    let (axis, hair) = (test.level.axis, 2.0 * SHAKE);
    let stepped =
        (!test.level.is_interpolated && (1..test.level.rows.len()).contains(&row)).then(|| {
            let mut test = test.clone();
            test.level.rows[row].0 = point[axis] - hair * frame.scales[axis];
            test
        });
    let level = test.form.value(point) - test.side * hair * test.form.scale(frame);
    let stepped = stepped
        .filter(|test| test.level.rows.is_sorted_by(|a, b| a.0 < b.0) && test.margin(point) >= 0.0);
    std::iter::once(leveled(test, point, level)).chain(stepped)
}

/// Makes a test hold at `exit`, with the least change.
fn admit(test: &mut Comparison, exit: &[f64], frame: &Frame) {
    if test.margin(exit) < 0.0 {
        let options = through(test, exit, test.level.locate(exit[test.level.axis]).0 + 1, frame);
        let nearest =
            options.min_by(|a, b| distance(test, a, frame).total_cmp(&distance(test, b, frame)));
        *test = nearest.expect("the level can always be moved");
    }
}

/// Keeps a clause from holding before the stay's end, with the least change to one of its tests.
fn exclude(clause: &mut Clause, stay: &StayTrace, is_firing: bool, frame: &Frame) {
    let early: Vec<&[f64]> =
        stay.negatives_of(clause.switch).filter(|point| clause.holds(point)).collect();
    let is_held = stay
        .negatives_of(clause.switch)
        .last()
        .is_none_or(|last| last != stay.points[stay.points.len() - 2]);
    if early.is_empty() && (!is_firing || is_held) {
        return;
    }
    let (exit, before) = (stay.exit(), &stay.points[stay.points.len() - 2][..]);
    let mut options: Vec<(f64, usize, Comparison)> = Vec::new();
    for (index, test) in clause.tests.iter().enumerate() {
        let starts: Vec<Comparison> = match is_firing && !is_held {
            true => {
                through(test, exit, test.level.locate(exit[test.level.axis]).0, frame).collect()
            }
            false => vec![test.clone()],
        };
        for mut new in starts {
            for point in &early {
                if new.margin(point) >= 0.0 {
                    let room = new.side * ADDED_HYSTERESIS * new.form.scale(frame);
                    new = leveled(&new, point, new.form.value(point) + room);
                }
            }
            if !is_firing || (new.margin(exit) >= 0.0 && (is_held || new.margin(before) < 0.0)) {
                options.push((distance(test, &new, frame), index, new));
            }
        }
    }
    if let Some((_, index, test)) = options.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)) {
        clause.tests[index] = test;
    }
}
