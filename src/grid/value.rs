//! Relative value iteration. Costs and durations are in laps: the caller's unit of time, about one
//! cycle long, and what that costs.

use super::{Cell, Lattice};
use crate::parallel::Tasks;

/// Iteration ends when a lap changes the values that matter by less than this. That bounds the
/// error of the gain too (Odoni, *Operations Research* 17, 1969).
const TOLERANCE: f32 = 2e-3;
/// The share of the last lap's values that is kept. Without it, the values swing for as long as
/// the plant remembers its phase on a cycle.
const DAMPING: f32 = 0.25;
/// Values this far above the least belong to states that a good run never visits.
const RELEVANT_EXCESS: f32 = 2.0;

/// The nodes of one task in a sweep: some ten microseconds of work.
const BLOCK: usize = 8192;

/// Where a node leads, some time later.
#[derive(Clone, Copy, Debug, Default)]
pub struct Move {
    pub mode: u32,
    pub cell: Cell,
    pub cost: f32,
    pub duration: f32,
}

/// A choice to leave a mode.
pub enum Jump {
    /// At once, to the same state in another mode.
    Plain { from: usize, to: usize, cost: f32 },
    /// Per node: where it leads, and whether it is allowed.
    Moves { from: usize, moves: Vec<(Move, bool)> },
}

pub struct Process {
    pub lattice: Lattice,
    /// Per mode and node: the move to the next phase. Empty for a mode in which no move ends.
    pub stays: Vec<Vec<Move>>,
    pub jumps: Vec<Jump>,
}

pub struct Values {
    pub lattice: Lattice,
    /// The least cost per lap in the long run.
    pub gain: f64,
    /// Per mode and node: how much more than that the future costs from there.
    pub of_modes: Vec<Vec<f32>>,
    /// The same for each jump, if it is taken now.
    pub of_jumps: Vec<Vec<f32>>,
    pub is_converged: bool,
}

impl Process {
    /// Sweeps backwards through time for at most `max_laps`. `None` if `must_stop` says so first.
    pub fn solve(self, max_laps: usize, must_stop: impl Fn() -> bool) -> Option<Values> {
        let (lattice, width) = (&self.lattice, self.lattice.nodes_per_phase());
        let mut values: Vec<Vec<f32>> =
            self.stays.iter().map(|stays| vec![0.0; stays.len()]).collect();
        let mut slices: Vec<Vec<f32>> =
            values.iter().map(|all| vec![0.0; width.min(all.len())]).collect();
        let period = lattice.phases[lattice.phase_count()];
        let periods = (1.0 / period).round().max(1.0) as usize;
        let (mut gain, mut is_converged) = (0.0, false);
        for _ in 0..max_laps {
            let before = slices.concat();
            for phase in (0..periods).flat_map(|_| (0..lattice.phase_count()).rev()) {
                self.back_up(phase * width, &values, gain, &mut slices);
                for (all, slice) in values.iter_mut().zip(&slices).filter(|pair| !pair.1.is_empty())
                {
                    all[phase * width..][..width].copy_from_slice(slice);
                }
            }
            let mut old = before.iter();
            for (all, slice) in values.iter_mut().zip(&mut slices) {
                for ((stored, value), old) in all.iter_mut().zip(slice).zip(&mut old) {
                    *value += DAMPING * (old - *value);
                    *stored = *value;
                }
            }
            let after = slices.concat();
            let least = after.iter().copied().fold(f32::INFINITY, f32::min);
            let relevant =
                after.iter().zip(&before).filter(|pair| *pair.0 <= least + RELEVANT_EXCESS);
            let changes: Vec<f32> =
                relevant.map(|(after, before)| (after - before) / (1.0 - DAMPING)).collect();
            let drift = changes.iter().sum::<f32>() / changes.len() as f32;
            // Half a correction at a time, since a cycle of several laps makes the drift swing.
            gain += 0.5 * drift / (periods as f64 * period) as f32;
            values.iter_mut().chain(&mut slices).flatten().for_each(|value| *value -= least);
            is_converged = changes.iter().all(|change| change.abs() < TOLERANCE);
            if must_stop() || !gain.is_finite() {
                return None;
            }
            if is_converged {
                break;
            }
        }
        let of_jump = |jump: &Jump| match jump {
            Jump::Plain { to, cost, .. } => values[*to].iter().map(|value| value + cost).collect(),
            Jump::Moves { moves, .. } => {
                moves.iter().map(|m| self.worth(&m.0, &values, gain)).collect()
            }
        };
        let of_jumps = self.jumps.iter().map(of_jump).collect();
        Some(Values {
            lattice: self.lattice,
            gain: gain.into(),
            of_modes: values,
            of_jumps,
            is_converged,
        })
    }

    #[inline(always)]
    fn worth(&self, step: &Move, values: &[Vec<f32>], gain: f32) -> f32 {
        let onward = self.lattice.interpolate(&values[step.mode as usize], step.cell);
        step.cost - gain * step.duration + onward
    }

    #[inline(never)]
    fn stay<const AXES: usize>(
        &self,
        slice: &mut [f32],
        stays: &[Move],
        values: &[Vec<f32>],
        gain: f32,
    ) {
        for (value, step) in slice.iter_mut().zip(stays) {
            let onward =
                self.lattice.interpolate_in::<AXES>(&values[step.mode as usize], step.cell);
            *value = step.cost - gain * step.duration + onward;
        }
    }

    /// Bellman's equation for the nodes of one phase, from `first` on.
    fn back_up(&self, first: usize, values: &[Vec<f32>], gain: f32, slices: &mut [Vec<f32>]) {
        let tables = slices.iter_mut().zip(&self.stays).filter(|pair| !pair.1.is_empty());
        let blocks = tables
            .flat_map(|(slice, stays)| slice.chunks_mut(BLOCK).zip(stays[first..].chunks(BLOCK)));
        let stay = |(slice, stays)| match self.lattice.axes().len() {
            0 => self.stay::<0>(slice, stays, values, gain),
            1 => self.stay::<1>(slice, stays, values, gain),
            2 => self.stay::<2>(slice, stays, values, gain),
            _ => self.stay::<3>(slice, stays, values, gain),
        };
        match self.lattice.nodes_per_phase() < BLOCK / 2 {
            true => blocks.for_each(stay),
            false => _ = blocks.in_parallel(stay),
        }
        for jump in &self.jumps {
            let Jump::Moves { from, moves } = jump else { continue };
            for (value, step) in
                slices[*from].iter_mut().zip(&moves[first..]).filter(|pair| pair.1.1)
            {
                *value = value.min(self.worth(&step.0, values, gain));
            }
        }
        // Twice, so that a switch may pass straight through a mode.
        for jump in self.jumps.iter().chain(&self.jumps) {
            let &Jump::Plain { from, to, cost } = jump else { continue };
            let Ok([here, there]) = slices.get_disjoint_mut([from, to]) else { continue };
            for (value, onward) in here.iter_mut().zip(there.iter()) {
                *value = if onward + cost < *value { onward + cost } else { *value };
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grid::graded_axis;

    #[test]
    fn a_swing_at_unit_speed_has_its_closed_form() {
        // Between -a and a, x² averages a² / 3, and two switches at 4/3 cost 2 / (3 a): 1 at a = 1.
        let step = 0.02;
        let lattice =
            Lattice::new(vec![graded_axis((-3.0, 3.0), (-1.5, 1.5), 0.5, 801)], vec![0.0, step]);
        let stays = |mode: u32| {
            let stay = |&x: &f64| {
                let end = x + if mode == 0 { step } else { -step };
                let cost = (step * (x * x + x * end + end * end) / 3.0) as f32;
                Move {
                    mode,
                    cell: lattice.locate(0, [end].into_iter()),
                    cost,
                    duration: step as f32,
                }
            };
            lattice.axes()[0].iter().map(stay).collect()
        };
        let jumps = [0, 1].map(|from| Jump::Plain { from, to: 1 - from, cost: 4.0 / 3.0 }).into();
        let process = Process { stays: vec![stays(0), stays(1)], jumps, lattice };
        let values = process.solve(400, || false).unwrap();
        assert!((values.gain - 1.0).abs() < 5e-3, "{}", values.gain);
    }
}
