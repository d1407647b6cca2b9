//! Refinement for an uncertain plant. No cycle gives its digits, and each score takes many runs.

use rayon::prelude::*;

use super::{Candidate, Refiner};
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
        let k = |n: &str, d: f64| std::env::var(n).map_or(d, |v| v.parse().unwrap());
        // Small breaches are mended for little, while nothing safe beats the calm plant's best by much.
        let promise = |it: &Candidate| {
            (
                it.score.failures,
                it.score.regret.max(0.0)
                    + k("HP", 0.05) * it.score.harm()
                    + 0.5 * it.score.off_plan_loss(),
            )
        };
        candidates.sort_by(|a, b| {
            promise(a).0.cmp(&promise(b).0).then(promise(a).1.total_cmp(&promise(b).1))
        });
        let safest = (0..candidates.len())
            .min_by(|&a, &b| candidates[a].score.order(&candidates[b].score))
            .unwrap_or(0);
        let finalists = k("FIN", 2.0) as usize;
        if safest > finalists {
            candidates.swap(finalists, safest);
        }
        candidates.truncate(finalists + 1);

        for (heat, &price) in PRICES_OF_BREACH[1..3].iter().enumerate() {
            self.evaluator.price_of_breach = Some(price);
            self.evaluator.learn(survey, &candidates[0].policy, COST_STEPS, &mut self.rng);
            self.rescore(&mut candidates, usize::MAX);
            let share = k("SH", 0.4) / candidates.len() as f64;
            for candidate in &mut candidates {
                let safer = self.step_back(candidate.clone(), self.after(k("SB", 0.2)));
                *candidate =
                    self.improve(Candidate { rested_at: None, ..safer }, self.after(share));
                if k("V", 0.0) > 0.0 {
                    eprintln!(
                        "{heat} {} {} cost {} harm {} loss {} spent {}",
                        candidate.proposer,
                        candidate.policy.size(),
                        candidate.score.cost,
                        candidate.score.harm(),
                        candidate.score.loss(),
                        self.evaluator.spent()
                    );
                }
            }
            candidates.sort_by(|a, b| a.score.order(&b.score));
            candidates.truncate(1);
        }
        note("refinement", &candidates[0]);
        let safe = self.harden(candidates.swap_remove(0));
        note("worst case", &safe);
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
                    .into_par_iter()
                    .map(|shift| Some(moved(shift)?.score.regret - best.score.regret))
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
