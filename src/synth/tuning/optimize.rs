//! Lowers the loss over some directions from a candidate. `moved` gives the candidate at a point, whose
//! coordinates should be of one scale, and which is the origin for the candidate itself.

use super::evaluator::Stream;
use super::{Evaluator, Score, Template};
use crate::sorting::Sort;
use crate::synth::optimize::Cmaes;
use crate::synth::settings::TIME_SHARES;

/// How far each coordinate is moved to measure the slope, and the most that it then moves.
const PROBE: (f64, f64) = (0.15, 0.6);

/// Compass search gives up a direction at this step.
const SHORTEST_POLL: f64 = 1e-3;

impl<T: Template> Evaluator<'_, T> {
    /// The most directions that are evolved at once, since learning their covariance takes their square.
    pub const MOST_DIRECTIONS: usize = 40;

    /// What CMA-ES finds within this much work: its last mean, and the best candidate that it saw, which
    /// owes more to the luck of the training set.
    pub fn evolve(
        &self,
        directions: usize,
        moved: &dyn Fn(&[f64]) -> T::Candidate,
        step: f64,
        work: u64,
    ) -> [T::Candidate; 2] {
        let (settings, until, mut rng) =
            (self.settings(), self.spent() + work, self.rng(Stream::Optimizer));
        let mut search = Cmaes::new(directions, step);
        let first = moved(search.mean());
        let (mut best, mut idle): ((Score, T::Candidate), usize) = ((self.score(&first), first), 0);
        while idle < settings.idle_generations as usize + directions / 2
            && self.spent() < until
            && !self.problem.watch.is_past(TIME_SHARES.0)
        {
            let all: Vec<T::Candidate> =
                search.ask(&mut rng).iter().map(|point| moved(point)).collect();
            let scores = self.scores(&all);
            let mut order: Vec<usize> = (0..all.len()).collect();
            order.order_by(|&a, &b| scores[a].loss.total_cmp(&scores[b].loss));
            search.tell(&order);
            let gain = best.0.loss - scores[order[0]].loss;
            idle = if gain > settings.notable_gain { 0 } else { idle + 1 };
            if gain > 0.0 {
                best = (scores[order[0]].clone(), all[order[0]].clone());
            }
        }
        [moved(search.mean()), best.1]
    }

    /// Compass search (Kolda, Lewis and Torczon, *SIAM Review* 45, 2003): each direction in turn takes a step
    /// that helps, and then doubles it, or else shortens it. It never leaves the best candidate, so it does
    /// well beside a limit, where most samples of the evolution strategy fail.
    pub fn poll(
        &self,
        directions: usize,
        moved: &dyn Fn(&[f64]) -> T::Candidate,
        step: f64,
        work: u64,
    ) -> T::Candidate {
        let (mut point, mut steps, until) =
            (vec![0.0; directions], vec![step; directions], self.spent() + work);
        let mut loss = self.score(&moved(&point)).loss;
        let is_open = |step: &f64| *step > SHORTEST_POLL;
        for at in (0..directions).cycle() {
            if !steps.iter().any(is_open)
                || self.spent() > until
                || self.problem.watch.is_past(TIME_SHARES.0)
            {
                break;
            } else if !is_open(&steps[at]) {
                continue;
            }
            let sides = [steps[at], -steps[at]].map(|step| {
                let mut side = point.clone();
                side[at] += step;
                side
            });
            let scores = self.scores(&sides.each_ref().map(|side| moved(side)));
            let better = usize::from(scores[1].loss < scores[0].loss);
            // Where neither step makes a notable difference, no shorter one will.
            let is_flat =
                scores.iter().all(|it| (it.loss - loss).abs() < self.settings().notable_gain);
            steps[at] *= if is_flat {
                0.0
            } else if scores[better].loss < loss {
                2.0
            } else {
                0.3
            };
            if scores[better].loss < loss {
                (point, loss) = (sides[better].clone(), scores[better].loss);
            }
        }
        moved(&point)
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
        let runs = if directions <= Self::MOST_DIRECTIONS { 2 * columns } else { columns };
        let side = |run: usize, direction: usize| {
            let is_odd = (run & (columns + direction + 1)).count_ones() % 2 == 1;
            if is_odd == flips[direction] { 1.0 } else { -1.0 }
        };
        let probe = |&run: &usize| {
            moved(&Vec::from_iter((0..directions).map(|it| PROBE.0 * side(run, it))))
        };
        let mut losses = Vec::new();
        for some in Vec::from_iter(0..runs).chunks(Self::MOST_DIRECTIONS) {
            if self.problem.watch.is_past(TIME_SHARES.0) {
                return Vec::new();
            }
            losses.extend(
                self.scores(&Vec::from_iter(some.iter().map(probe))).iter().map(|it| it.loss),
            );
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
