//! Tunes a policy's numbers in closed loop.

use std::collections::VecDeque;

use super::{Candidate, Refiner, best_among};
use crate::parallel::Tasks;
use crate::sorting::Sort;
use crate::synth::optimize::Cmaes;
use crate::synth::settings::{FIRST_STEP, LAST_STEP, NOTABLE_GAIN, POLLED};

const BOTH_WAYS: &[f64] = &[1.0, -1.0];

impl Refiner<'_> {
    /// Compass search (Kolda, Lewis and Torczon, *SIAM Review* 45, 2003), with a step for each number.
    /// It gains from its first tries, since the rows of a table barely interact.
    pub(super) fn poll(&self, mut best: Candidate, until: u64) -> Candidate {
        let frame = &self.task.frame;
        // A state that chance moves in jumps, such as a queue's length, ignores any shorter step.
        let first = if self.task.problem.model.has_chance_switches() { 1.0 } else { FIRST_STEP };
        let count = best.policy.numbers(frame).len();
        let mut moves: VecDeque<(usize, f64, &[f64])> =
            (0..count).map(|it| (it, first, BOTH_WAYS)).collect();
        while !moves.is_empty() && !self.must_stop(until) {
            let polled = Vec::from_iter(moves.drain(..moves.len().min(POLLED)));
            let tries = polled
                .iter()
                .flat_map(|&(index, step, ways)| ways.iter().map(move |way| (index, way * step)));
            let tries = Vec::from_iter(tries);
            let nudged = tries.iter().map(|&(index, step)| best.policy.nudged(frame, index, step));
            let tried = self.gainers(&best, nudged.collect(), 0.1 * NOTABLE_GAIN);
            let gainers = Vec::from_iter(
                tries.iter().zip(&tried).filter(|it| it.1.is_some()).map(|it| *it.0),
            );
            let winner = best_among(tried).map(|(place, better)| {
                best = better;
                tries[place].0
            });
            for (index, step, _) in polled {
                match gainers.iter().find(|gainer| gainer.0 == index) {
                    _ if winner == Some(index) => moves.push_back((index, 1.6 * step, BOTH_WAYS)),
                    // It may well gain on top of the winner.
                    Some(&(_, step)) => moves.push_front((index, step, &[1.0])),
                    None if step.abs() >= 4.0 * LAST_STEP => {
                        moves.push_back((index, 0.25 * step, BOTH_WAYS))
                    }
                    None => {}
                }
            }
        }
        best
    }

    /// CMA-ES, which follows the ridges along a limit where one number at a time gets stuck.
    pub(super) fn evolve(&mut self, start: Candidate, until: u64) -> Candidate {
        let frame = &self.task.frame;
        let size = start.policy.numbers(frame).len();
        let is_far_off = start.score.failures > 0 || start.score.regret > 0.03;
        let mut search = Cmaes::new(size.max(1), FIRST_STEP * if is_far_off { 3.0 } else { 0.4 });
        let (mut best, mut idle, mut rng) = (start.clone(), 0, self.rng.fork());
        while size > 0 && idle < 10 + size / 2 && !self.must_stop(until) {
            let vary = |shifts: Vec<f64>| {
                let policy =
                    start.policy.map_numbers(frame, |n| n.value + shifts[n.index] * n.scale);
                self.try_out(Candidate { policy, ..start.clone() }, Some(&best.score))
            };
            let shifts = search.ask(&mut rng);
            let tried: Vec<Option<Candidate>> = shifts.into_iter().in_parallel(vary).collect();
            let mut order: Vec<usize> = (0..tried.len()).collect();
            order.order_by(|&a, &b| match (&tried[a], &tried[b]) {
                (Some(a), Some(b)) => a.score.order(&b.score),
                (a, b) => b.is_some().cmp(&a.is_some()),
            });
            search.tell(&order);
            idle += 1;
            if let Some(winner) =
                tried[order[0]].clone().filter(|winner| winner.score.beats(&best.score, 0.0))
            {
                idle = if winner.score.beats(&best.score, NOTABLE_GAIN) { 0 } else { idle };
                best = winner;
            }
        }
        best
    }
}
