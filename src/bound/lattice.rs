//! The points at which the linear program first imposes the inequalities.

use rustc_hash::FxHashSet;

use super::inequality::{FINE_TRIM, Inequality, Sample, product};
use super::potential::Basis;
use super::problem::Problem;
use super::spline::{AxisKind, ORDER};
use crate::ir::{Enclosure, Interval};

/// A point this share of its cell away from where an inequality applies is sampled too, so that
/// edges and surfaces get their points.
const REACH: f64 = 1e-6;

pub fn samples(problem: &Problem, basis: &Basis, inequality: &Inequality) -> Vec<Sample> {
    let (mut found, mut seen, mut samples) =
        (Enclosure::default(), FxHashSet::default(), Vec::new());
    let axes: Vec<_> = basis.axes_of(inequality.mode).collect();
    // Four points fix a cubic, and five its product with a linear rate.
    let is_multiplied = |input| inequality.target.is_none() && inequality.terms.reads(input);
    let counts: Vec<usize> =
        (0..axes.len()).map(|input| ORDER + usize::from(is_multiplied(input))).collect();
    for mut cell in basis.cells(problem, inequality.mode) {
        let reach: Vec<f64> = cell.iter().map(|side| REACH * side.width()).collect();
        if !inequality.trim(&mut cell, FINE_TRIM, &mut found) {
            continue;
        }
        let places = |(input, &side): (usize, &Interval)| match axes.get(input) {
            _ if !side.is_finite() => vec![side],
            Some(axis) if side.width() > reach[input] => {
                let count = counts[input];
                let is_kink = axis.kind != AxisKind::State
                    && (side.high == axis.range().high || axis.kinks.contains(&side.high));
                // The slope at a kink is that of the next cell.
                let end = if is_kink { side.high.next_down() } else { side.high };
                let at = |k: usize| {
                    if k + 1 < count {
                        side.low + k as f64 / (count - 1) as f64 * side.width()
                    } else {
                        end
                    }
                };
                (0..count).map(at).map(Interval::point).collect()
            }
            _ => vec![Interval::point(side.middle())],
        };
        let places: Vec<Vec<Interval>> = cell.iter().enumerate().map(places).collect();
        let first = samples.len();
        for point in product(&places) {
            let around = |i: usize| (point[i] + Interval::new(-reach[i], reach[i])).meet(cell[i]);
            let near: Vec<Interval> = (0..point.len()).map(around).collect();
            if inequality.applies(&near, &mut found) != Interval::ZERO {
                inequality.terms.enclose(&point, &mut found);
                let point: Vec<f64> = point.iter().map(|side| side.low).collect();
                let is_repeat = !seen.insert(point.iter().map(|x| x.to_bits()).collect::<Vec<_>>());
                samples.extend(
                    inequality
                        .sample(point, 1.0, &[], &found)
                        .map(|sample| Sample { is_repeat, ..sample }),
                );
            }
        }
        let grid: Vec<usize> = places.iter().map(Vec::len).collect();
        inequality.terms.enclose(&cell, &mut found);
        if samples.len() - first == grid.iter().product::<usize>()
            && inequality.terms.differentiate(cell.len(), &mut found)
        {
            samples[first].grid = grid;
        }
    }
    samples
}
