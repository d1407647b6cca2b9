//! Reads cycles off a long run, by the method of close returns (Auerbach and others, *Physical Review
//! Letters* 58, 1987): a stretch that almost repeats is closed and optimized by shooting.

use super::orbit::{Aim, Guess, Orbit, Shooter, bypass, close};
use super::settings::TIME_SHARES;
use super::task::Task;
use crate::parallel::Tasks;
use crate::sorting::Sort;

/// The stays of a run that cycles are read off, and the most in one cycle.
pub const ROLLOUT: usize = 160;
const LONGEST_CYCLE: usize = 64;

/// A stretch in one mode. With no switch, the next one continues it.
pub struct Stay {
    pub mode: usize,
    pub start: Vec<f64>,
    pub length: f64,
    pub switch: Option<usize>,
}

/// The safe cycles on the `most` walks that come closest to repeating, best first.
pub fn close_returns(task: &Task, mut stays: Vec<Stay>, most: usize) -> Vec<Orbit> {
    let problem = task.problem;
    stays.dedup_by(|next, stay| {
        let continues = stay.switch.is_none();
        if continues {
            (stay.length, stay.switch) = (stay.length + next.length, next.switch);
        }
        continues
    });
    let mut returns: Vec<(f64, &[Stay])> = Vec::new();
    for first in stays.len() / 6..stays.len() {
        let ends = (first + 1..stays.len()).take(LONGEST_CYCLE);
        for end in ends.filter(|&end| stays[end].mode == stays[first].mode) {
            let laps = stays[first..end].iter().map(|stay| stay.length).sum::<f64>() / task.lap;
            let slip = (laps - laps.round().max(1.0)).abs();
            let slip = if problem.scales.clocks.is_empty() { 0.0 } else { 4.0 * slip };
            let offsets = problem.scales.moving.iter().map(|&slot| {
                let (low, high) = task.hulls[slot];
                (stays[end].start[slot] - stays[first].start[slot]).abs() / (high - low)
            });
            // A longer stretch has more chances to come close, and takes longer to optimize.
            returns.push((offsets.fold(slip, f64::max) + 0.1 * laps, &stays[first..end]));
        }
    }
    returns.order_by(|a, b| a.0.total_cmp(&b.0));
    let (mut kinds, mut guesses) = (Vec::new(), Vec::new());
    for (_, stays) in returns.into_iter().take_while(|entry| entry.0 < 1.0) {
        let (walk, lengths): (Vec<usize>, _) =
            stays.iter().filter_map(|stay| Some((stay.switch?, stay.length))).unzip();
        let mut kind = walk.clone();
        kind.sort_unstable();
        let repeats = |known: &Vec<usize>| {
            let times = kind.len() / known.len();
            kind.iter().eq(known.iter().flat_map(|switch| std::iter::repeat_n(switch, times)))
        };
        if guesses.len() < most && !kinds.iter().any(repeats) {
            let Stay { mode, start, .. } = &stays[0];
            guesses.push(Guess { mode: *mode, walk, stays: lengths, state: start.clone() });
            kinds.push(kind);
        }
    }
    let optimize = |guess| {
        let mut shooter = Shooter::new(problem);
        let is_late = problem.watch.is_past(TIME_SHARES.1);
        let mut orbit = if is_late { None } else { close(&mut shooter, guess, Aim::Search) };
        while let Some(old) = &orbit
            && let Some(guess) = bypass(&task.graph, old, &mut task.rng(&[10]))
            && let Some(new) =
                close(&mut shooter, guess, Aim::Search).filter(|new| new.gains_on(old))
        {
            orbit = Some(new);
        }
        orbit.filter(Orbit::is_feasible)
    };
    let mut orbits = Vec::from_iter(guesses.into_iter().in_parallel(optimize).flatten());
    orbits.order_by(Orbit::order);
    orbits
}
