//! Moves a candidate's guards through the best cycles, where that does better than leaving them free.

use std::sync::Arc;

use super::visits::Visit;
use super::{Candidate, Design, Refiner, anchor, graft};
use crate::synth::evaluate::Score;
use crate::synth::orbit::Leg;
use crate::synth::settings::*;
use crate::synth::trace::{StayTrace, Trace};

impl Refiner<'_> {
    /// The candidate with its guards moved through `cycles`, or added to if that does better.
    pub(super) fn anchored(
        &self,
        parent: &Design,
        cycles: &Arc<[Trace]>,
        rival: Option<&Score>,
    ) -> Option<Candidate> {
        let legs = cycles.iter().flat_map(Trace::legs);
        let exit = |(leg, stay): (&Leg, &StayTrace)| Visit {
            mode: leg.mode,
            point: stay.exit().into(),
            switch: leg.switch,
        };
        let exits: Vec<Visit> = legs.map(exit).collect();
        let with = |mut policy| {
            anchor::anchor(&mut policy, cycles, &self.task.frame);
            let policy = self.mended(policy, &exits, MAX_MENDS + exits.len())?;
            let anchored = self.try_out(
                &Design { anchor: Some(cycles.clone()), ..parent.clone() },
                policy,
                rival,
            )?;
            Some(if rival.is_none() { self.rescue(anchored) } else { anchored })
        };
        let moved = with(parent.policy.clone());
        let ([cycle], None, false) =
            (&cycles[..], rival, moved.as_ref().is_some_and(Candidate::meets_anchor))
        else {
            return moved;
        };
        let grafted = graft::graft(self.task, &parent.policy, cycle).and_then(with);
        moved.into_iter().chain(grafted).min_by(|a, b| a.promise().total_cmp(&b.promise()))
    }

    /// The candidate anchored to the best cycles, if that is better. One that misses them is set free.
    pub(super) fn reanchor(&mut self, mut best: Candidate, until: u64) -> Candidate {
        let Some(aims) = self.aims.clone().filter(|_| !self.task.problem.model.is_uncertain())
        else {
            return best;
        };
        let is_settled = best.score.is_exact() && best.score.regret > -NOTABLE_GAIN;
        let is_unchanged = best.score.failures == 0
            && best.score.regret < STRAY
            && best.reanchored_at.is_some_and(|it| (it - best.score.regret).abs() < ROUND_GAIN);
        // One that fails from only some starts is better mended than moved.
        let is_mendable = best.score.failures > 0 && best.score.least_regret.is_finite();
        if is_unchanged || best.anchor.is_some() && (is_settled || is_mendable) {
            return best;
        }
        best.anchor = None;
        let is_short = best.score.failures > 0 || best.score.worst_regret > 0.0;
        if let Some(mut new) = is_short.then(|| self.anchored(&best, &aims, None)).flatten() {
            // One that reaches a better cycle from some starts may be mended for the others.
            let bar = best.score.regret - 0.5 * NOTABLE_GAP;
            let is_promising = match new.score.least_regret {
                // Where no start gets that far, the jolted runs, which begin on the cycle, stand in.
                f64::INFINITY => bar > 0.0 && new.jolted().0 < best.jolted().0 + STRAY,
                regret => regret < bar,
            };
            if is_promising && !new.score.beats(&best.score, 0.0) {
                new = self.edit(new, until);
            }
            if new.score.beats(&best.score, -0.1 * NOTABLE_GAIN) {
                best = new;
                best.anchor = best.anchor.clone().filter(|_| best.meets_anchor());
            }
        }
        best.reanchored_at = Some(best.score.regret);
        best
    }
}
