//! Shorter logics than the best: those to list beside it, or with `--simple` to return in its place.

use super::Alternative;
use super::refine::{Candidate, Refiner};
use super::result::is_better;
use super::settings::*;
use super::survey::Survey;
use super::validate::{Validated, Validator};
use crate::diagnostic::Diagnostics;
use crate::sorting::Sort;

pub struct Shortener<'a, 'r, 's> {
    pub refiner: &'a mut Refiner<'r>,
    pub survey: &'a mut Survey<'s>,
    pub validator: Validator<'a>,
}

impl Shortener<'_, '_, '_> {
    /// Cuts `best` down a part at a time, and returns the shortest of the cuts and of `others` that
    /// costs little more.
    pub fn simplest(
        &mut self,
        best: Validated,
        others: &[Candidate],
    ) -> Result<Validated, Diagnostics> {
        let (refiner, size) = (&*self.refiner, best.candidate.policy.size());
        let is_close = |other: &Candidate| {
            other.score.is_safe()
                && other.score.regret < best.candidate.score.regret + 1.2 * SIMPLE_EXCESS
        };
        let mut shorter: Vec<Candidate> = others
            .iter()
            .filter(|other| is_close(other) && other.policy.size() < size)
            .cloned()
            .collect();
        let (mut parent, until) = (best.candidate.clone(), refiner.after(1.0));
        while !refiner.must_stop(until)
            && let Some(cut) =
                refiner.shorter(&parent, refiner.after(REPAIR_SHARE)).filter(is_close)
        {
            shorter.push(cut.clone());
            parent = cut;
        }
        shorter.order_by_key(|other| other.policy.size());
        let until = self.refiner.after(1.0);
        for other in shorter {
            if let Some(simple) = self.measure(other, &best, SIMPLE_EXCESS, until)? {
                return Ok(simple);
            }
        }
        Ok(best)
    }

    /// Those of `others` that are much shorter than `best`, safe, and not much dearer. One that
    /// proves notably cheaper, and better all told, takes its place.
    pub fn alternatives(
        &mut self,
        best: &mut Validated,
        mut others: Vec<Candidate>,
    ) -> Result<Vec<Alternative>, Diagnostics> {
        let bar = best.candidate.score.regret + ALTERNATIVE_EXCESS;
        // Each must be validated, which can take as long as the whole search.
        let is_quick =
            best.evidence.trials.iter().map(|trial| trial.steps).sum::<u64>() < SLOW_VALIDATION;
        let most_work = SLOWEST_ALTERNATIVE * best.candidate.score.work;
        others.retain(|other| other.score.work <= most_work);
        others.retain(|other| is_quick && other.score.failures == 0 && other.score.regret < bar);
        others.order_by_key(|other| std::cmp::Reverse(other.policy.size()));
        let (mut listed, mut size) = (Vec::<Alternative>::new(), best.candidate.policy.size());
        let until = self.refiner.after(0.5 * REPAIR_SHARE);
        for other in others {
            let is_shorter = (other.policy.size() as f64) < ALTERNATIVES.1 * size as f64;
            if is_shorter
                && listed.len() < ALTERNATIVES.0
                && let Some(shorter) = self.measure(other, best, ALTERNATIVE_EXCESS, until)?
            {
                let cost = shorter.closed_loop.mean_cost;
                size = shorter.candidate.policy.size();
                let [new, old] = [&shorter, &*best].map(|it| self.refiner.audited(&it.candidate));
                if is_better(&shorter.closed_loop, &best.closed_loop, NOTABLE_GAP)
                    && new.beats(&old, 0.0)
                {
                    (*best, listed) = (shorter, Vec::new());
                    continue;
                }
                listed.retain(|longer| longer.cost < cost);
                listed.push(Alternative { logic: shorter.logic, cost });
            }
        }
        Ok(listed)
    }

    /// `None` if it is not safe as it stands, runs away under jolts more often than `best`, or costs over
    /// `share` more; or if the work has reached `until`.
    fn measure(
        &mut self,
        other: Candidate,
        best: &Validated,
        share: f64,
        until: u64,
    ) -> Result<Option<Validated>, Diagnostics> {
        if !best.closed_loop.is_ok() || self.refiner.must_stop(until) {
            return Ok(None);
        }
        let [new, old] = [&other, &best.candidate].map(|it| self.refiner.audited(it).jolted);
        if new.dead_ends > old.dead_ends {
            return Ok(None);
        }
        let most = best.closed_loop.mean_cost + share * best.closed_loop.mean_cost.abs();
        let measured = self.validator.measure_if_sound(self.refiner, self.survey, other)?;
        Ok(measured.filter(|other| other.closed_loop.mean_cost <= most))
    }
}
