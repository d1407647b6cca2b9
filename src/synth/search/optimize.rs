//! Lowers a candidate's loss by moving its numbers. The caller says how: `moved` takes a candidate and a
//! step in each of some directions, which should be of one scale. It gives `None` if no such candidate may be.

use std::collections::VecDeque;

use crate::parallel::Tasks;
use crate::sorting::Sort;
use crate::synth::evaluate::{Evaluator, Scored, Stream, Template};
use crate::synth::optimize::Cmaes;
use crate::synth::settings::POLLED;

/// The most directions that are evolved at once, since learning their covariance takes their square.
pub const MOST_DIRECTIONS: usize = 40;
/// How far each direction is moved to measure the slope, and the most that it then moves.
const PROBE: (f64, f64) = (0.15, 0.6);
/// The factors on its step after a success and after a failure, and the step at which it gives up.
const POLL_FACTORS: (f64, f64) = (1.6, 0.25);
const SHORTEST_POLL: f64 = 2e-3;

type Moved<'m, C> = &'m (dyn Fn(&C, &[f64]) -> Option<C> + Sync);

/// A step in some of the directions, from the `first` on.
fn padded(directions: usize, first: usize, steps: &[f64]) -> Vec<f64> {
    let mut all = vec![0.0; directions];
    all[first..][..steps.len()].copy_from_slice(steps);
    all
}

impl<T: Template> Evaluator<'_, T> {
    /// Evolution finds what takes several numbers at once, and compass search what is near. Returns the
    /// finalists of the two, which are yet to be told apart on fresh runs.
    pub fn tune(
        &self,
        start: T::Candidate,
        directions: usize,
        moved: Moved<T::Candidate>,
        step: f64,
        work: u64,
    ) -> Vec<T::Candidate> {
        let groups = directions.div_ceil(MOST_DIRECTIONS).max(1);
        let (size, mut best) = (directions.div_ceil(groups).max(1), self.scored(start));
        let mut mean = best.candidate.clone();
        for first in (0..directions).step_by(size) {
            let moved = |from: &_, steps: &[f64]| moved(from, &padded(directions, first, steps));
            let (from, until) = (
                if first == 0 { best } else { self.scored(mean) },
                self.spent() + work / groups as u64,
            );
            (mean, best) = self.evolve(from, size.min(directions - first), &moved, step, until);
        }
        let until = self.spent() + (self.settings().polling * work as f64) as u64;
        let polled = self.poll(best.clone(), directions, moved, step, until);
        vec![mean, best.candidate, polled.candidate]
    }

    /// Compass search on a fresh training set of this `effort`. Returns the better of its result and `start`,
    /// as a hold-out set tells them apart.
    pub fn polish(
        &mut self,
        start: T::Candidate,
        (directions, moved): (usize, Moved<T::Candidate>),
        step: f64,
        (effort, work): (f64, u64),
    ) -> Scored<T::Candidate> {
        let score = self.renew(&start, effort);
        let until = self.spent() + work;
        let polled =
            self.poll(Scored { candidate: start.clone(), score }, directions, moved, step, until);
        if polled.candidate == start {
            polled
        } else {
            self.confirm(&start, [polled.candidate], 1.0, 0.0)
        }
    }

    /// What CMA-ES finds before the work reaches `until`: its last mean, and the best candidate that it saw,
    /// which owes more to the luck of the scenarios. It follows the ridges along a limit, where one number at
    /// a time gets stuck.
    pub fn evolve(
        &self,
        mut best: Scored<T::Candidate>,
        directions: usize,
        moved: Moved<T::Candidate>,
        step: f64,
        until: u64,
    ) -> (T::Candidate, Scored<T::Candidate>) {
        let (settings, start, mut idle) = (self.settings(), best.candidate.clone(), 0);
        let (mut search, mut rng) =
            (Cmaes::new(directions.max(1), step), self.rng(Stream::Optimizer));
        let patience =
            if directions > 0 { settings.idle_generations as usize + directions / 2 } else { 0 };
        while idle < patience && !self.must_stop(until) {
            let samples =
                search.ask(&mut rng).into_iter().in_parallel(|steps| moved(&start, &steps));
            let (places, samples): (Vec<usize>, Vec<_>) =
                samples.enumerate().filter_map(|it| Some((it.0, it.1?))).unzip();
            let mut leaders = self.leaders(&samples, search.parents());
            // Samples that may not be come last.
            let barred = (0..2 * search.parents()).filter(|it| !places.contains(it));
            search.tell(&Vec::from_iter(leaders.iter().map(|it| places[it.0]).chain(barred)));
            idle += 1;
            if let Some((place, score)) =
                leaders.drain(..).next().filter(|it| it.1.beats(&best.score, 0.0))
            {
                idle = if score.beats(&best.score, settings.notable_gain) { 0 } else { idle };
                best = Scored { candidate: samples[place].clone(), score };
            }
        }
        (moved(&start, &search.mean()[..directions]).unwrap_or(start), best)
    }

    /// Compass search (Kolda, Lewis and Torczon, *SIAM Review* 45, 2003): each direction takes a step that
    /// helps, and then lengthens it, or else shortens it. It never leaves the best candidate, so it does well
    /// beside a limit, where most samples of the evolution strategy fail.
    pub fn poll(
        &self,
        mut best: Scored<T::Candidate>,
        directions: usize,
        moved: Moved<T::Candidate>,
        step: f64,
        until: u64,
    ) -> Scored<T::Candidate> {
        const BOTH_WAYS: &[f64] = &[1.0, -1.0];
        let mut queue = VecDeque::from_iter((0..directions).map(|it| (it, step, BOTH_WAYS)));
        while !queue.is_empty() && !self.must_stop(until) {
            let polled = Vec::from_iter(queue.drain(..queue.len().min(POLLED)));
            let tries = polled
                .iter()
                .flat_map(|&(at, step, ways)| ways.iter().map(move |way| (at, way * step)));
            let tries = Vec::from_iter(tries);
            let nudged = tries
                .iter()
                .in_parallel(|&(at, step)| moved(&best, &padded(directions, at, &[step])));
            let tried = self.gainers(nudged.collect(), &best, 0.1 * self.settings().notable_gain);
            let mut gainers =
                Vec::from_iter(tries.into_iter().zip(tried).filter_map(|it| Some((it.0, it.1?))));
            gainers.order_by(|a, b| a.1.score.order(&b.1.score));
            for (at, step, _) in polled {
                match gainers.iter().position(|gainer| gainer.0.0 == at) {
                    Some(0) => queue.push_back((at, POLL_FACTORS.0 * step, BOTH_WAYS)),
                    // It may well gain on top of the winner.
                    Some(place) => queue.push_front((at, gainers[place].0.1, &[1.0])),
                    None if POLL_FACTORS.1 * step.abs() < SHORTEST_POLL => {}
                    None => queue.push_back((at, POLL_FACTORS.1 * step, BOTH_WAYS)),
                }
            }
            best = gainers.into_iter().next().map_or(best, |winner| winner.1);
        }
        best
    }

    /// Steps of several lengths down the slope of the loss. A two-level orthogonal design moves all directions
    /// in each run, so each run tells of all (Box and Wilson, *J. R. Stat. Soc. B* 13, 1951).
    pub fn descend(
        &self,
        directions: usize,
        moved: &dyn Fn(&[f64]) -> T::Candidate,
    ) -> Vec<T::Candidate> {
        let mut rng = self.rng(Stream::Optimizer);
        let flips: Vec<bool> = (0..directions).map(|_| rng.bool()).collect();
        let columns = (directions + 1).next_power_of_two();
        // With each run's mirror image too, the effect of a pair is not taken for that of a third direction.
        let runs = if directions <= MOST_DIRECTIONS { 2 * columns } else { columns };
        let side = |run: usize, direction: usize| {
            let is_odd = (run & (columns + direction + 1)).count_ones() % 2 == 1;
            if is_odd == flips[direction] { 1.0 } else { -1.0 }
        };
        let probe = |&run: &usize| {
            moved(&Vec::from_iter((0..directions).map(|it| PROBE.0 * side(run, it))))
        };
        let mut losses = Vec::new();
        for some in Vec::from_iter(0..runs).chunks(MOST_DIRECTIONS) {
            if self.must_stop(u64::MAX) {
                return Vec::new();
            }
            losses.extend(self.scores_of(some.iter().map(probe).collect()).map(|it| it.score.loss));
        }
        let slope =
            |direction| (0..runs).map(|run| side(run, direction) * losses[run]).sum::<f64>();
        let slopes: Vec<f64> = (0..directions).map(slope).collect();
        let steepest = slopes.iter().fold(f64::MIN_POSITIVE, |most, slope| slope.abs().max(most));
        let step = |share: f64| {
            moved(&Vec::from_iter(slopes.iter().map(|it| -share * PROBE.1 * it / steepest)))
        };
        [1.0, 0.5, 0.25, 0.12, 0.06].map(step).into()
    }
}
