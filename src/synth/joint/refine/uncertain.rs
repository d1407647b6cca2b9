//! Refinement for an uncertain plant. The guards cannot be anchored to a cycle, and each score takes many runs.

use super::{Candidate, Design, Refiner};
use crate::sorting::Sort;
use crate::synth::evaluate::{Role, Score, Standard};
use crate::synth::joint::uncertain::random_runs;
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
        let settings = self.evaluator.settings();
        let promise = |Candidate { score, .. }: &Candidate| {
            let harm = PRICES_OF_VIOLATION[0] * score.violation + score.upset_loss;
            score.failures as f64
                + if harm > 0.0 { score.regret.max(0.0) } else { score.regret }
                + HARM_IN_PROMISE * harm
                + 0.5 * score.total(Role::Jolt, |run| run.off_plan_loss(settings))
        };
        candidates.order_by(|a, b| promise(a).total_cmp(&promise(b)));
        // Without a teacher that knows the risks, the safest so far runs too.
        let mut rest = candidates.split_off(FINALISTS.min(candidates.len()));
        rest.retain(|_| self.spare_upsets.is_empty());
        candidates.extend(rest.into_iter().min_by(|a, b| a.score.order(&b.score)));

        for &price in &PRICES_OF_VIOLATION[1..3] {
            self.evaluator.standard = Standard::Priced(price);
            self.renew(survey, &candidates[0], COST_STEPS);
            self.rescore(&mut candidates, usize::MAX);
            let share = HEAT_SHARES.1 / candidates.len() as f64;
            for candidate in &mut candidates {
                let mut safer = self.step_back(candidate.clone(), self.after(HEAT_SHARES.0));
                safer.rested_at = None;
                *candidate = self.improve(safer, self.after(share));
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

    /// Takes fresh random runs of about `steps` steps, adds the upsets and attacks in which `design` does
    /// worst, and measures regret from it. Returns its score. Earlier scores no longer compare.
    fn renew(&mut self, survey: &Survey, design: &Design, steps: f64) -> Score {
        if self.task.problem.model.is_random() {
            self.evaluator.scenarios.retain(|it| it.role != Role::Nominal);
            let runs = random_runs(survey, self.task, steps, &mut self.rng);
            self.add(runs);
        }
        let runs = self.evaluator.runner(design).runs(&self.spare_upsets);
        let mut failed =
            Vec::from_iter(runs.iter().zip(&self.spare_upsets).filter(|it| it.0.violation > 0.0));
        failed.order_by(|a, b| b.0.violation.total_cmp(&a.0.violation));
        // The worst tend to share one cause, so the picks are spread.
        let picks = failed.iter().step_by(failed.len().div_ceil(2 * COUNTEREXAMPLES).max(1));
        self.add(picks.map(|it| it.1.clone()).collect());
        self.learn_attacks(design, ATTACK_STEPS / 3, OVERSTATEMENTS.0);
        self.evaluator.refer_to(design)
    }

    /// Tunes against the attacks that are known by now. Where the cost is a mean over chance, it does
    /// so on fresh runs, as many as the count of numbers leaves work for.
    fn polish(&mut self, survey: &Survey, mut best: Candidate) -> Candidate {
        let work = self.evaluator.settings().polish_work;
        let steps = (work / (30 * best.policy.size() + 10) as f64).max(2.0 * COST_STEPS);
        best.score = self.renew(survey, &best, steps);
        best = self.step_back(best, self.after(REPAIR_SHARE));
        let after = |share: f64| self.evaluator.spent() + (share * work) as u64;
        best = self.prune(best, after(0.25));
        self.poll(best, after(0.5))
    }
}
