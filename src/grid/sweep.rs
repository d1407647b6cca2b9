//! Moves laid out for vectors: each of their numbers in an array of its own.

use super::{Lattice, MAX_AXES, Move};
use crate::vectors::vectorized;

/// The moves whose corners are fetched before any is interpolated. Only the fetching is scalar.
const RUN: usize = 64;

pub struct Table {
    /// Where the lowest corner of each cell stands among the values of all modes.
    corners: Vec<u32>,
    /// Per axis.
    shares: Vec<Vec<f32>>,
    costs: Vec<f32>,
    durations: Vec<f32>,
    strides: [usize; MAX_AXES],
}

impl Table {
    /// `offsets` says where each mode's values begin.
    pub fn new(moves: &[Move], lattice: &Lattice, offsets: &[usize]) -> Table {
        let column = |of: &dyn Fn(&Move) -> f32| moves.iter().map(of).collect();
        let corner = |step: &Move| offsets[step.mode as usize] as u32 + step.cell.corner;
        let axes = 0..lattice.axes().len();
        Table {
            corners: moves.iter().map(corner).collect(),
            shares: axes.map(|axis| column(&|step| step.cell.shares[axis])).collect(),
            costs: column(&|step| step.cost),
            durations: column(&|step| step.duration),
            strides: std::array::from_fn(|axis| lattice.strides[axis]),
        }
    }

    pub const fn bytes_per_move(axes: usize) -> usize {
        4 * (3 + axes)
    }

    /// Fills `worths` with what each move from the `first` on costs beyond `gain`, and what follows it.
    pub fn evaluate(&self, first: usize, values: &[f32], gain: f32, worths: &mut [f32]) {
        vectorized(
            #[inline(always)]
            || match self.shares.len() {
                0 => self.evaluate_in::<0, 1>(first, values, gain, worths),
                1 => self.evaluate_in::<1, 1>(first, values, gain, worths),
                2 => self.evaluate_in::<2, 2>(first, values, gain, worths),
                _ => self.evaluate_in::<3, 4>(first, values, gain, worths),
            },
        );
    }

    /// A cell has `EDGES` along the first axis, and the two ends of each lie side by side.
    #[inline(always)]
    fn evaluate_in<const AXES: usize, const EDGES: usize>(
        &self,
        first: usize,
        values: &[f32],
        gain: f32,
        worths: &mut [f32],
    ) {
        let [_, across, up] = self.strides;
        let starts: [&[f32]; EDGES] =
            std::array::from_fn(|edge| &values[edge % 2 * across + edge / 2 * up..]);
        let mut edges = [[[0.0f32; 2]; RUN]; EDGES];
        for (worths, first) in worths.chunks_mut(RUN).zip((first..).step_by(RUN)) {
            let count = worths.len();
            for (at, &corner) in self.corners[first..][..count].iter().enumerate() {
                for (edge, values) in edges.iter_mut().zip(starts) {
                    let ends = &values[corner as usize..][..1 + AXES.min(1)];
                    edge[at] = [ends[0], ends[AXES.min(1)]];
                }
            }
            let shares: [&[f32]; AXES] =
                std::array::from_fn(|it| &self.shares[it][first..][..count]);
            let (costs, durations) =
                (&self.costs[first..][..count], &self.durations[first..][..count]);
            for at in 0..count {
                let mix = |axis: usize, low: f32, high: f32| match shares.get(axis) {
                    Some(shares) => low + shares[at] * (high - low),
                    None => low,
                };
                let corner = |edge: usize, end: usize| edges[edge % EDGES][at][end];
                let face =
                    |edge: usize, end: usize| mix(1, corner(edge, end), corner(edge + 1, end));
                let side = |end: usize| mix(2, face(0, end), face(2, end));
                worths[at] = costs[at] - gain * durations[at] + mix(0, side(0), side(1));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plane_is_interpolated_exactly_along_any_number_of_axes() {
        let mut rng = fastrand::Rng::with_seed(1);
        let plane =
            |point: &[f64]| point.iter().zip([1.0, -2.0, 0.5]).map(|(x, k)| x * k).sum::<f64>();
        for axes in 0..=MAX_AXES {
            let lattice = Lattice::new(vec![vec![0.0, 0.3, 0.5, 1.0]; axes], vec![0.0, 1.0]);
            let nodes = lattice.node_count();
            let height = |node| plane(&Vec::from_iter(lattice.coordinates(node % nodes)));
            let values =
                Vec::from_iter((0..2 * nodes).map(|it| (height(it) + (it / nodes) as f64) as f32));
            let (mut moves, mut expected) = (Vec::new(), Vec::new());
            for _ in 0..150 {
                let (point, mode) = (Vec::from_iter((0..axes).map(|_| rng.f64())), rng.u32(..2));
                let cell = lattice.locate(0, point.iter().copied());
                moves.push(Move { mode, cell, cost: 3.0, duration: 0.5 });
                expected.push(2.0 + f64::from(mode) + plane(&point));
            }
            let mut worths = [0.0; 143];
            Table::new(&moves, &lattice, &[0, nodes]).evaluate(7, &values, 2.0, &mut worths);
            assert!(
                worths.iter().zip(&expected[7..]).all(|(&a, b)| (f64::from(a) - b).abs() < 1e-5)
            );
        }
    }
}
