//! The states from which a limit can be kept whatever an adversary does: the discriminating kernel,
//! as the zero level of a value function (Mitchell, Bayen and Tomlin, *IEEE TAC* 50, 2005).

use super::{Jump, Move, Process};

/// Anything further inside a limit counts as this far, in the unit of the moves' depths.
const DEEP_INSIDE: f32 = -0.5;

impl Process {
    /// Each of `pushed` is this process under one choice of the adversary, with how far each move goes
    /// past a limit in place of its cost. Adds `price` of the depth that the adversary could force to
    /// the cost of each move, looking `laps` ahead. Returns that depth by mode and node, under the best choice.
    pub fn shun_risks(
        &mut self,
        pushed: &[Process],
        laps: usize,
        price: impl Fn(f32) -> f32,
    ) -> Vec<Vec<f32>> {
        let (lattice, width) = (&self.lattice, self.lattice.nodes_per_phase());
        let mut risks: Vec<Vec<f32>> =
            self.stays.iter().map(|stays| vec![DEEP_INSIDE; stays.len()]).collect();
        let worst = |risks: &[Vec<f32>], pick: &dyn Fn(&Process) -> Move| {
            let risk = |step: Move| {
                step.cost.max(lattice.interpolate(&risks[step.mode as usize], step.cell))
            };
            pushed.iter().map(pick).map(risk).fold(DEEP_INSIDE, f32::max)
        };
        let jump_move = |process: &Process, jump: usize, node: usize| match &process.jumps[jump] {
            Jump::Moves { moves, .. } => moves[node].0,
            Jump::Plain { .. } => Move::default(),
        };
        let periods =
            laps * (1.0 / lattice.phases[lattice.phase_count()]).round().max(1.0) as usize;
        let mut here = vec![vec![0.0; width]; risks.len()];
        for first in
            (0..periods).flat_map(|_| (0..lattice.phase_count()).rev()).map(|phase| phase * width)
        {
            for (mode, here) in here.iter_mut().enumerate() {
                for (node, risk) in (first..).zip(here) {
                    *risk = if risks[mode].is_empty() {
                        f32::MAX
                    } else {
                        worst(&risks, &|it| it.stays[mode][node])
                    };
                }
            }
            // Twice, so that a switch may pass straight through a mode.
            for (index, jump) in self.jumps.iter().enumerate().cycle().take(2 * self.jumps.len()) {
                for offset in 0..width {
                    let (from, risk) = match *jump {
                        Jump::Plain { from, to, .. } => (from, here[to][offset]),
                        Jump::Moves { from, ref moves } if moves[first + offset].1 => {
                            (from, worst(&risks, &|it| jump_move(it, index, first + offset)))
                        }
                        Jump::Moves { .. } => continue,
                    };
                    here[from][offset] = here[from][offset].min(risk);
                }
            }
            for (all, here) in risks.iter_mut().zip(&here).filter(|pair| !pair.0.is_empty()) {
                all[first..][..width].copy_from_slice(here);
            }
        }

        for (mode, stays) in self.stays.iter_mut().enumerate() {
            for (node, step) in stays.iter_mut().enumerate() {
                step.cost += price(worst(&risks, &|it| it.stays[mode][node]));
            }
        }
        for (index, jump) in self.jumps.iter_mut().enumerate() {
            let Jump::Moves { moves, .. } = jump else { continue };
            for (node, (step, _)) in moves.iter_mut().enumerate() {
                step.cost += price(worst(&risks, &|it| jump_move(it, index, node)));
            }
        }
        risks
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grid::Lattice;

    #[test]
    fn a_pump_that_falls_behind_needs_a_reserve_of_what_it_will_lose() {
        // The level may fall at 1 in the first 0.3 of each period, and then rises at 1 or more.
        let lattice = Lattice::new(
            vec![(0..=100).map(|node| f64::from(node) / 100.0).collect()],
            (0..=10).map(|phase| f64::from(phase) / 10.0).collect(),
        );
        let process = |fall: f64| {
            let stay = |node: usize| {
                let (phase, level) = (node / 101, lattice.coordinates(node).sum::<f64>());
                let end = level + if phase < 3 { -0.1 * fall } else { 0.1 };
                let cell = lattice.locate((phase + 1) % 10, [end].into_iter());
                Move { mode: 0, cell, cost: -end as f32, duration: 0.1 }
            };
            let stays = vec![(0..lattice.node_count()).map(stay).collect()];
            Process { lattice: lattice.clone(), stays, jumps: Vec::new() }
        };
        let risks = process(0.0).shun_risks(&[process(1.0), process(0.5)], 3, |_| 0.0);
        for (node, expected) in [(20, 0.1), (30, 0.0), (45, -0.15)] {
            assert!((risks[0][node] - expected).abs() < 1e-5, "{}", risks[0][node]);
        }
    }
}
