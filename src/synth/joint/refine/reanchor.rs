//! Chooses the cycle that a policy's guards are moved through: the best known, or one near its own.

use std::sync::Arc;

use super::visits::Visit;
use super::{Candidate, Design, Refiner, anchor, graft};
use crate::parallel::Tasks;
use crate::sim::{Event, Simulator};
use crate::sorting::Sort;
use crate::synth::evaluate::{Score, Variant};
use crate::synth::orbit::{Leg, Orbit};
use crate::synth::policy::Policy;
use crate::synth::rollout::{ROLLOUT, Stay, close_returns};
use crate::synth::settings::*;
use crate::synth::trace::{StayTrace, Trace};

/// How long a policy is followed for the cycles that it nearly runs in.
const FOLLOWED_LAPS: f64 = 30.0;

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

    /// The candidate anchored to the best cycles or to its own, polished, if either is better. One
    /// that misses its anchor is set free.
    pub(super) fn reanchor(&mut self, mut best: Candidate, until: u64) -> Candidate {
        let is_settled = best.score.is_exact() && best.score.regret > -NOTABLE_GAIN;
        // One that is far off tries again, since other jolts may show it other cycles.
        let is_unchanged = best.score.failures == 0
            && best.score.regret < STRAY
            && best.reanchored_at.is_some_and(|it| (it - best.score.regret).abs() < ROUND_GAIN);
        if self.aims.is_none()
            || is_unchanged
            || self.task.problem.model.is_uncertain()
            || best.anchor.is_some()
                && (is_settled || best.score.failures > 0 && best.score.least_regret.is_finite())
        {
            return best;
        }
        best.anchor = None;
        let mut own = self.own_cycles(&best.policy);
        own.retain(|orbit| best.score.failures > 0 || orbit.cost < best.score.cost);
        own.truncate(OWN_CYCLES);
        let trace =
            |orbit| Arc::from([Trace::new(self.task.problem, self.task.frame.features, orbit)]);
        let mut anchors: Vec<Arc<[Trace]>> = own.iter().map(trace).collect();
        let is_lost = best.score.failures > 0 || best.score.worst_regret > 0.0;
        anchors.extend(self.aims.clone().filter(|_| is_lost));
        self.cycles.extend(own);
        let tried =
            anchors.iter().in_parallel(|cycles| self.anchored(&best, cycles, None)).flatten();
        let mut tried: Vec<Candidate> = tried.collect();
        tried.order_by(|a, b| a.promise().total_cmp(&b.promise()));
        // One that reaches a better cycle from some starts may be mended for the others.
        let bar = best.score.regret - 0.5 * NOTABLE_GAP;
        // Where no start gets that far, the jolted runs, which begin on the cycle, stand in.
        let is_promising = |it: &Candidate| match it.score.least_regret {
            f64::INFINITY => bar > 0.0 && it.jolted().0 < best.jolted().0 + STRAY,
            regret => regret < bar,
        };
        if let Some(first) = tried
            .first_mut()
            .filter(|first| is_promising(first) && !first.score.beats(&best.score, 0.0))
        {
            *first = self.edit(first.clone(), until);
        }
        let new = tried.into_iter().min_by(|a, b| a.score.order(&b.score));
        if let Some(new) = new.filter(|new| new.score.beats(&best.score, -0.1 * NOTABLE_GAIN)) {
            best = new;
            best.anchor = best.anchor.clone().filter(|_| best.meets_anchor());
        }
        best.reanchored_at = Some(best.score.regret);
        best
    }

    /// The cycles that the policy runs in, or nearly does when jolted, each optimized; best first.
    fn own_cycles(&mut self, policy: &Policy) -> Vec<Orbit> {
        let (task, mut orbits) = (self.task, Vec::new());
        let first = self.evaluator.scenarios.iter().find(|it| it.variant == Variant::Declared);
        let Some(start) = first.map(|it| &it.start).filter(|_| task.aims.len() == 1) else {
            return orbits;
        };
        let jolted = self.evaluator.jolted.map(|it| it.plant);
        for plant in [task.problem.plant].into_iter().chain(jolted) {
            let (controller, mut state) = (policy.controller(plant), start.state.clone());
            state.resize(plant.model.variables.len(), 0.0);
            let mut sim = Simulator::new(plant, Some(&controller), start.mode, &state);
            sim.draw_from(self.rng.u64(..));
            sim.enforces = false;
            let mut entries = Vec::new();
            sim.run_until(FOLLOWED_LAPS * task.lap, task.effort(1).patience, |sim, event| {
                if let Event::Switched(switch) = event
                    && entries.len() <= ROLLOUT
                {
                    entries.push((
                        sim.mode,
                        sim.state()[..task.hulls.len()].to_vec(),
                        sim.time,
                        switch,
                    ));
                }
            });
            let stays = entries.iter().zip(entries.iter().skip(1)).map(
                |((mode, state, from, _), (.., until, switch))| Stay {
                    mode: *mode,
                    start: [&state[..], &[0.0]].concat(),
                    length: until - from,
                    switch: Some(*switch),
                },
            );
            let (found, work) = close_returns(task, stays.collect(), OWN_CYCLES);
            self.evaluator.spend(work + task.problem.work(sim.counts));
            orbits.extend(found);
        }
        orbits.order_by(Orbit::order);
        orbits.dedup_by(|a, b| a.walk() == b.walk());
        orbits
    }
}
