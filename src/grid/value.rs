//! Relative value iteration. Costs and durations are in laps: the caller's unit of time, about one
//! cycle long, and what that costs.

use super::{Cell, Lattice, Table};
use crate::parallel::Tasks;
use crate::vectors::vectorized;

/// Iteration ends when a lap changes the values that matter by less than this. That bounds the
/// error of the gain too (Odoni, *Operations Research* 17, 1969).
const TOLERANCE: f32 = 2e-3;
/// The share of the last lap's values that is kept. Without it, the values swing for as long as
/// the plant remembers its phase on a cycle.
const DAMPING: f32 = 0.25;
/// Values this far above the least belong to states that a good run never visits.
const RELEVANT_EXCESS: f32 = 2.0;

/// The nodes that are backed up together in all modes, so that their values stay in the first cache.
const BLOCK: usize = 1024;
/// Fewer moves than this, which take some ten microseconds, are not worth a task.
const TASK: usize = 8192;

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

/// A process laid out for sweeps. The values of all modes in which moves end share one array.
struct Sweep {
    /// Per such mode.
    stays: Vec<Table>,
    /// Per mode: its place among those.
    places: Vec<Option<usize>>,
    jumps: Vec<Jump>,
    /// Per jump that has moves.
    leaps: Vec<Option<Table>>,
}

impl Process {
    /// Sweeps backwards through time for at most `max_laps`. `None` if `must_stop` says so first.
    pub fn solve(self, max_laps: usize, must_stop: impl Fn() -> bool) -> Option<Values> {
        let (lattice, sweep) = (self.lattice.clone(), Sweep::of(self));
        sweep.stays.first()?;
        let (nodes, width, modes) =
            (lattice.node_count(), lattice.nodes_per_phase(), sweep.stays.len());
        let (mut values, mut blocks) = (vec![0.0; modes * nodes], vec![0.0; modes * width]);
        let at_first_phase =
            |values: &[f32]| Vec::from_iter(values.chunks(nodes).map(|it| &it[..width])).concat();
        let period = lattice.phases[lattice.phase_count()];
        let periods = (1.0 / period).round().max(1.0) as usize;
        let (mut gain, mut is_converged) = (0.0, false);
        for _ in 0..max_laps {
            let before = at_first_phase(&values);
            for phase in (0..periods).flat_map(|_| (0..lattice.phase_count()).rev()) {
                sweep.back_up(phase * width, &mut values, gain, &mut blocks);
            }
            for (all, before) in values.chunks_mut(nodes).zip(before.chunks(width)) {
                all.iter_mut()
                    .zip(before)
                    .for_each(|(value, old)| *value += DAMPING * (old - *value));
            }
            let after = at_first_phase(&values);
            let least = after.iter().copied().fold(f32::INFINITY, f32::min);
            let relevant =
                after.iter().zip(&before).filter(|pair| *pair.0 <= least + RELEVANT_EXCESS);
            let changes: Vec<f32> =
                relevant.map(|(after, before)| (after - before) / (1.0 - DAMPING)).collect();
            let drift = changes.iter().sum::<f32>() / changes.len() as f32;
            // Half a correction at a time, since a cycle of several laps makes the drift swing.
            gain += 0.5 * drift / (periods as f64 * period) as f32;
            values.iter_mut().for_each(|value| *value -= least);
            is_converged = changes.iter().all(|change| change.abs() < TOLERANCE);
            if must_stop() || !gain.is_finite() {
                return None;
            }
            if is_converged {
                break;
            }
        }
        let of_mode =
            |place: &Option<usize>| place.map_or(&[][..], |it| &values[it * nodes..][..nodes]);
        let of_jump = |(jump, leap): (&Jump, &Option<Table>)| match jump {
            Jump::Plain { to, cost, .. } => {
                of_mode(&sweep.places[*to]).iter().map(|value| value + cost).collect()
            }
            Jump::Moves { .. } => {
                let mut worths = vec![0.0; nodes];
                leap.iter().for_each(|leap| leap.evaluate(0, &values, gain, &mut worths));
                worths
            }
        };
        Some(Values {
            lattice,
            gain: gain.into(),
            of_modes: sweep.places.iter().map(|place| of_mode(place).to_vec()).collect(),
            of_jumps: sweep.jumps.iter().zip(&sweep.leaps).map(of_jump).collect(),
            is_converged,
        })
    }
}

impl Sweep {
    fn of(Process { lattice, stays, jumps }: Process) -> Sweep {
        let mut count = 0..;
        let places = Vec::from_iter(stays.iter().map(|it| it.first().and_then(|_| count.next())));
        let offsets =
            Vec::from_iter(places.iter().map(|it| it.unwrap_or(0) * lattice.node_count()));
        let leap = |jump: &Jump| match jump {
            Jump::Moves { moves, .. } => {
                Some(Table::new(&Vec::from_iter(moves.iter().map(|it| it.0)), &lattice, &offsets))
            }
            Jump::Plain { .. } => None,
        };
        let leaps = jumps.iter().map(leap).collect();
        let stays = stays.into_iter().filter(|moves| !moves.is_empty());
        let stays = stays.in_parallel(|moves| Table::new(&moves, &lattice, &offsets)).collect();
        Sweep { stays, places, jumps, leaps }
    }

    /// Bellman's equation for the nodes of one phase, from `first` on. `blocks` has room for its values.
    fn back_up(&self, first: usize, values: &mut [f32], gain: f32, blocks: &mut [f32]) {
        let modes = self.stays.len();
        let nodes = BLOCK * TASK.div_ceil(modes * BLOCK);
        let task = |(blocks, first): (&mut [f32], usize)| {
            for (block, first) in blocks.chunks_mut(modes * BLOCK).zip((first..).step_by(BLOCK)) {
                self.back_up_block(first, values, gain, block);
            }
        };
        let is_shared = blocks.len() >= 2 * TASK;
        let tasks = blocks.chunks_mut(modes * nodes).zip((first..).step_by(nodes));
        match is_shared {
            true => _ = tasks.in_parallel(task),
            false => tasks.for_each(task),
        }
        let nodes = values.len() / modes;
        for (block, first) in blocks.chunks(modes * BLOCK).zip((first..).step_by(BLOCK)) {
            for (all, new) in values.chunks_mut(nodes).zip(block.chunks(block.len() / modes)) {
                all[first..][..new.len()].copy_from_slice(new);
            }
        }
    }

    /// `block` takes the values of a run of nodes in each mode.
    fn back_up_block(&self, first: usize, values: &[f32], gain: f32, block: &mut [f32]) {
        let count = block.len() / self.stays.len();
        let own = |mode: usize| self.places[mode].map(|place| place * count..(place + 1) * count);
        for (stays, worths) in self.stays.iter().zip(block.chunks_mut(count)) {
            stays.evaluate(first, values, gain, worths);
        }
        for (jump, leap) in self.jumps.iter().zip(&self.leaps) {
            let (Jump::Moves { from, moves }, Some(leap)) = (jump, leap) else { continue };
            let (Some(here), mut worths) = (own(*from), [0.0; BLOCK]) else { continue };
            leap.evaluate(first, values, gain, &mut worths[..count]);
            for ((value, worth), step) in block[here].iter_mut().zip(worths).zip(&moves[first..]) {
                *value = if step.1 && worth < *value { worth } else { *value };
            }
        }
        // Twice, so that a switch may pass straight through a mode.
        for jump in self.jumps.iter().chain(&self.jumps) {
            let &Jump::Plain { from, to, cost } = jump else { continue };
            let (Some(here), Some(there)) = (own(from), own(to)) else { continue };
            let Ok([here, there]) = block.get_disjoint_mut([here, there]) else { continue };
            vectorized(
                #[inline(always)]
                || {
                    for (value, onward) in here.iter_mut().zip(there.iter()) {
                        *value = if onward + cost < *value { onward + cost } else { *value };
                    }
                },
            );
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
