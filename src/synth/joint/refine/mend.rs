//! Parts the guards of a changed policy where they hold together, and changes little else.

use std::sync::LazyLock;

use super::visits::Visit;
use super::{CHECK_WORK, Refiner};
use crate::synth::policy::{Clause, Policy};
use crate::synth::task::Task;

const PROBES: usize = 200;

/// Random modes and features, to show how far two policies differ. Many lie on a limit, since the
/// guards that keep the plant safe hold only there.
pub fn probes(task: &Task) -> Vec<Visit> {
    let mut rng = task.rng(&[9]);
    let middle = crate::sim::Start::middle(task.problem.model).state;
    let probe = |index: usize| {
        let like = rng.choice(&task.aims).map_or(&middle, |aim| &aim.orbit.legs[0].start);
        let mut start = task.scattered(like, index.is_multiple_of(2), &mut rng);
        for &slot in &task.problem.scales.moving {
            let (low, high) = task.ranges[slot];
            start.state[slot] =
                [low, high].get(rng.usize(..6)).copied().unwrap_or(start.state[slot]);
        }
        start.state.push(0.0);
        Visit { mode: start.mode, point: task.frame.features.at(&start.state), switch: None }
    };
    (0..if task.problem.scales.is_scalar() { PROBES / 10 } else { PROBES }).map(probe).collect()
}

impl Refiner<'_> {
    /// `policy` without up to `most` overlaps. Above all it keeps its choices at `vital`.
    pub(super) fn mended(
        &self,
        mut policy: Policy,
        vital: &[Visit],
        most: usize,
    ) -> Option<Policy> {
        let (model, frame) = (self.task.problem.model, &self.task.frame);
        policy.simplify(frame);
        let choices = |policy: &Policy, visits: &[Visit]| -> Vec<Option<usize>> {
            visits.iter().map(|visit| policy.choice(model, visit.mode, &visit.point)).collect()
        };
        let before = LazyLock::new(|| {
            [vital, &self.probes].map(|visits| (visits, choices(&policy, visits)))
        });
        self.task.loops.separated(policy.clone(), frame, most, |mended| {
            self.evaluator.spend(CHECK_WORK);
            let is_changed = |mode: usize| {
                let is_exit = |clause: &&Clause| model.switches[clause.switch].from == mode;
                mended.clauses.iter().filter(is_exit).ne(policy.clauses.iter().filter(is_exit))
            };
            let changed: Vec<bool> = (0..model.modes.len()).map(is_changed).collect();
            let differs = |(Visit { mode, point, .. }, before): &(&Visit, &Option<usize>)| {
                changed[*mode] && mended.choice(model, *mode, point) != **before
            };
            let [vital, others] = before
                .each_ref()
                .map(|(visits, before)| visits.iter().zip(before).filter(differs).count());
            (PROBES * vital + 2 * others + mended.size()) as f64
        })
    }
}
