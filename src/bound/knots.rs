//! Where the splines' cells lie: first near a known cycle, then where the relaxation is cheapest.

use super::inequality::Sample;
use super::potential::Basis;
use super::problem::{Input, MAX_AXES, Problem};
use super::region::Hint;
use super::spline::{Axis, AxisKind, ORDER};
use crate::ir::Interval;
use crate::sorting::Sort;

/// By the number of axes: the cells across the region, across a cycle, and at most at thresholds.
const COARSE_CELLS: [f64; MAX_AXES + 1] = [1.0, 8.0, 4.0, 2.0];
const CYCLE_CELLS: [f64; MAX_AXES + 1] = [1.0, 8.0, 3.0, 1.0];
const THRESHOLD_CELLS: [usize; MAX_AXES + 1] = [0, 200, 24, 12];
/// A cell may be wider by this much for each unit of distance from the cycle.
const GROWTH: f64 = 1.5;
/// No cell is a smaller share of its axis than this.
const NARROWEST: f64 = 1e-7;
/// A cell is split if it is this many times as wide as the next.
const STEEPEST_GRADE: f64 = 4.5;
/// The cells that score this share of the best on their axis are split.
const WORTH_SPLITTING: f64 = 0.1;
/// Limits on the operations in one factorization of the linear program, and on its unknowns.
const MAX_WORK: [f64; MAX_AXES + 1] = [1.5e8, 1.5e8, 1.5e8, 4e8];
const MAX_COEFFICIENTS: usize = 6_000;
const MAX_CELLS_PER_AXIS: usize = 400;

/// The first basis; with `is_timed`, modes that read `dwell` get an axis for it. None if there are
/// too many axes, or too many modes for them.
pub fn first(problem: &Problem, hint: Option<&Hint>, is_timed: bool) -> Option<Basis> {
    let shared = problem.variable_count();
    let dimensions = shared + usize::from(is_timed);
    if dimensions > MAX_AXES || problem.inputs.iter().any(|input| input.range.is_point()) {
        return None;
    }
    let build = |coarseness: f64, hint: Option<&Hint>| {
        let spacing = Spacing { dimensions, coarseness };
        let of_input = |input: &Input| match input.is_clock {
            true => spacing.axis(AxisKind::Clock, input.range, &input.thresholds, None),
            false => spacing.axis(
                AxisKind::State,
                input.range,
                &input.thresholds,
                hint.map(|h| h.extent[input.slot]),
            ),
        };
        let mut axes: Vec<Axis> = problem.inputs[..shared].iter().map(of_input).collect();
        let mut modes = vec![(0..shared).collect::<Vec<_>>(); problem.timers.len()];
        for (own, timers) in modes.iter_mut().zip(&problem.timers) {
            let Some(timers) = timers.as_ref().filter(|_| is_timed) else { continue };
            let stay = hint.map(|hint| 2.0 * hint.extent[problem.inputs[shared].slot].high);
            if let Some(end) =
                timers.iter().copied().reduce(f64::max).or(stay).filter(|&end| end > 0.0)
            {
                own.push(axes.len());
                axes.push(spacing.axis(AxisKind::Dwell, Interval::new(0.0, end), timers, None));
            }
        }
        Basis::new(axes, modes)
    };
    let choices = [(1.0, hint), (2.0, hint), (1.0, None), (2.0, None), (8.0, None)].into_iter();
    choices
        .map(|(coarseness, hint)| build(coarseness, hint))
        .find(|basis| is_affordable(problem, basis))
}

struct Spacing {
    dimensions: usize,
    coarseness: f64,
}

impl Spacing {
    fn axis(
        &self,
        kind: AxisKind,
        range: Interval,
        thresholds: &[f64],
        cycle: Option<Interval>,
    ) -> Axis {
        let has_room =
            thresholds.len() as f64 * self.coarseness <= THRESHOLD_CELLS[self.dimensions] as f64;
        let mut fixed = if has_room { thresholds.to_vec() } else { Vec::new() };
        let least = NARROWEST * range.width();
        fixed.retain(|&level| level - range.low > least && range.high - level > least);
        fixed.order_by(f64::total_cmp);
        fixed.dedup_by(|next, kept| *next - *kept < least);

        let widest = self.coarseness * range.width() / COARSE_CELLS[self.dimensions];
        let widest = if kind == AxisKind::Dwell { 2.0 * widest } else { widest };
        let allowed = |cell: Interval| match cycle.filter(|cycle| cycle.width() > 1e3 * least) {
            Some(cycle) => {
                let distance = (cycle.low - cell.high).max(cell.low - cycle.high).max(0.0);
                let finest = self.coarseness * cycle.width() / CYCLE_CELLS[self.dimensions];
                widest.min(finest + GROWTH * distance)
            }
            None => widest,
        };
        let mut edges = [&[range.low], &fixed[..], &[range.high]].concat();
        // A little over, so that rounding does not decide whether a cell is split.
        while split(&mut edges, |_, cell| cell.width() > 1.01 * allowed(cell)) {}
        Axis::new(kind, edges, fixed)
    }
}

/// Halves the cells that `chosen` picks. False if there were none.
fn split(edges: &mut Vec<f64>, chosen: impl Fn(usize, Interval) -> bool) -> bool {
    let least = NARROWEST * (edges[edges.len() - 1] - edges[0]);
    let cells = edges.windows(2).map(|pair| Interval::new(pair[0], pair[1])).enumerate();
    let can_split = |cell: Interval| cell.width() > least && cell.middle() > cell.low;
    let middles: Vec<f64> = cells
        .filter(|&(index, cell)| can_split(cell) && chosen(index, cell))
        .map(|(_, cell)| cell.middle())
        .collect();
    edges.extend(&middles);
    edges.order_by(f64::total_cmp);
    !middles.is_empty()
}

/// A finer basis, if one is affordable. The dual solution shows where the relaxed run goes, and
/// only there does the coarseness of the splines hold the level down.
pub fn refine(
    problem: &Problem,
    basis: &Basis,
    samples: &[Sample],
    visits: &[f64],
) -> Option<Basis> {
    let mut scores: Vec<Vec<f64>> =
        basis.axes.iter().map(|axis| vec![0.0; axis.cell_count()]).collect();
    for is_flow in [true, false] {
        let alike =
            || samples.iter().zip(visits).filter(|(sample, _)| sample.target.is_none() == is_flow);
        let total: f64 = alike().map(|(_, visit)| visit).sum();
        for (sample, visit) in alike().filter(|_| total > 0.0) {
            for (&index, &x) in basis.modes[sample.mode].iter().zip(&sample.point) {
                let axis = &basis.axes[index];
                // A point on an edge counts for the cells on both sides.
                for cell in [axis.locate(x), axis.locate(x.next_down())] {
                    scores[index][cell] += visit / total * axis.cell(cell).width().powi(2);
                }
            }
        }
    }
    let finer = |threshold: f64| {
        let refine_axis = |(axis, scores): (&Axis, &Vec<f64>)| {
            let best = scores.iter().copied().fold(0.0, f64::max);
            let mut edges = axis.edges.clone();
            split(&mut edges, |cell, _| scores[cell] >= threshold * best && best > 0.0);
            let widths: Vec<f64> = edges.windows(2).map(|pair| pair[1] - pair[0]).collect();
            let beside = |cell: usize| {
                widths[cell.saturating_sub(1)].min(widths[(cell + 1).min(widths.len() - 1)])
            };
            split(&mut edges, |cell, _| widths[cell] > STEEPEST_GRADE * beside(cell));
            Axis::new(axis.kind, edges, axis.kinks.clone())
        };
        Basis::new(basis.axes.iter().zip(&scores).map(refine_axis).collect(), basis.modes.clone())
    };
    let found =
        [WORTH_SPLITTING, 0.5].into_iter().map(finer).find(|finer| is_affordable(problem, finer));
    found.filter(|finer| finer.coefficient_count() > basis.coefficient_count())
}

/// Estimates the work of a banded factorization, and of forming the matrix from the samples.
fn is_affordable(problem: &Problem, basis: &Basis) -> bool {
    let (count, modes) = (basis.coefficient_count() as f64, basis.modes.len());
    let longest = basis.axes.iter().map(Axis::coefficient_count).max().unwrap_or(1) as f64;
    let band = count.min((ORDER - 1) as f64 * count / longest);
    let per_mode = |mode: usize| {
        basis
            .axes_of(mode)
            .map(|axis| (3 * axis.cell_count() * ORDER * ORDER) as f64)
            .product::<f64>()
    };
    let per_mode: Vec<f64> = (0..modes).map(per_mode).collect();
    let forming: f64 = per_mode.iter().sum::<f64>()
        + problem.jumps.iter().map(|jump| 4.0 * per_mode[jump.whole.mode]).sum::<f64>();
    basis.coefficient_count() <= MAX_COEFFICIENTS
        && basis.axes.iter().all(|axis| axis.cell_count() <= MAX_CELLS_PER_AXIS)
        && count * band * band + forming <= MAX_WORK[basis.dimensions()]
}
