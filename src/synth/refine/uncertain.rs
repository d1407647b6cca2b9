//! Refinement for an uncertain plant. No cycle gives its digits, and each score takes many runs.

use super::{Candidate, Refiner};
use crate::parallel::Tasks;
use crate::sorting::Sort;
use crate::synth::settings::*;
use crate::synth::survey::Survey;

impl Refiner<'_> {
    /// `note` is told of each stage that ends.
    pub fn best_under_uncertainty(
        &mut self,
        survey: &Survey,
        mut candidates: Vec<Candidate>,
        note: impl Fn(&'static str, &Candidate),
    ) -> Candidate {
        // Small breaches are mended for little, while nothing safe beats the calm plant's best by much.
        let promise = |Candidate { score, .. }: &Candidate| {
            score.failures as f64
                + if score.harm() > 0.0 { score.regret.max(0.0) } else { score.regret }
                + HARM_IN_PROMISE * score.harm()
                + 0.5 * score.off_plan_loss()
        };
        candidates.order_by(|a, b| promise(a).total_cmp(&promise(b)));
        // Without a teacher that knows the risks, the safest so far runs too.
        let mut rest = candidates.split_off(FINALISTS.min(candidates.len()));
        rest.retain(|_| self.evaluator.spare_drills.is_empty());
        candidates.extend(rest.into_iter().min_by(|a, b| a.score.order(&b.score)));

        for &price in &PRICES_OF_BREACH[1..3] {
            self.evaluator.price_of_breach = Some(price);
            self.evaluator.learn(survey, &candidates[0].policy, COST_STEPS, &mut self.rng);
            self.rescore(&mut candidates, usize::MAX);
            let share = HEAT_SHARES.1 / candidates.len() as f64;
            for candidate in &mut candidates {
                let safer = self.step_back(candidate.clone(), self.after(HEAT_SHARES.0));
                *candidate =
                    self.improve(Candidate { rested_at: None, ..safer }, self.after(share));
            }
            candidates.order_by(|a, b| a.score.order(&b.score));
            candidates.truncate(1);
        }
        note("refinement", &candidates[0]);
        let safe = self.harden(candidates.swap_remove(0));
        note("worst case", &safe);
        if self.must_stop(u64::MAX) {
            return safe;
        }
        let polished = self.polish(survey, safe);
        self.harden(polished)
    }

    /// Tunes against the attacks that are known by now. Where the cost is a mean over chance, it does
    /// so on fresh runs, as many as the count of numbers leaves work for.
    fn polish(&mut self, survey: &Survey, mut best: Candidate) -> Candidate {
        let steps =
            (POLISH_WORK as f64 / (30 * best.policy.size() + 10) as f64).max(2.0 * COST_STEPS);
        self.evaluator.learn(survey, &best.policy, steps, &mut self.rng);
        best.score = self.evaluator.score(&best.policy, None);
        best = self.step_back(best, self.after(REPAIR_SHARE));
        let after = |share: f64| self.evaluator.spent() + (share * POLISH_WORK as f64) as u64;
        best = self.prune(best, after(0.25));
        best = self.poll(best, after(0.5));
        if self.task.problem.model.is_random() { self.centre(best, after(0.3)) } else { best }
    }

    /// Near its best value a number changes the cost by less than a sample's luck does. So each is
    /// put at the bottom of a parabola through values that are far enough apart to tell (Box and
    /// Wilson, 1951), unless a limit is at stake there.
    fn centre(&self, mut best: Candidate, until: u64) -> Candidate {
        let frame = &self.task.frame;
        for index in 0..best.policy.numbers(frame).len() {
            let moved = |shift: f64| {
                let policy = best.policy.nudged(frame, index, shift);
                self.try_out(Candidate { policy, ..best.clone() }, None).filter(|it| {
                    it.score.size == best.score.size
                        && it.score.failures == 0
                        && it.score.harm() <= best.score.harm()
                })
            };
            let rises = |step: f64| -> Option<Vec<f64>> {
                [-step, step]
                    .into_iter()
                    .in_parallel(|shift| Some(moved(shift)?.score.regret - best.score.regret))
                    .collect()
            };
            let steps = (0..4)
                .map(|k| 2.0 * FIRST_STEP * 2f64.powi(k))
                .take_while(|_| !self.must_stop(until));
            let mut tried = steps.map_while(|step| Some((step, rises(step)?)));
            let Some((step, rises)) =
                tried.find(|(_, rises)| rises[0] + rises[1] > 2.0 * CLEAR_RISE)
            else {
                continue;
            };
            let shift =
                0.5 * step * ((rises[0] - rises[1]) / (rises[0] + rises[1])).clamp(-1.0, 1.0);
            best = moved(shift)
                .filter(|it| it.score.beats(&best.score, -0.3 * CLEAR_RISE))
                .unwrap_or(best);
        }
        best
    }
}
