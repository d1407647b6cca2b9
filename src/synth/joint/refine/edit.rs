//! Changes to a policy's structure, aimed at where one of its runs went wrong.

use fastrand::Rng;

use super::visits::{Visit, pick};
use super::{Candidate, Refiner};
use crate::parallel::Tasks;
use crate::synth::optimize::{gaussian, log_uniform};
use crate::synth::policy::{Clause, Comparison, Kind, Policy};
use crate::synth::settings::*;
use crate::synth::task::Task;

impl Refiner<'_> {
    /// Adds overrides at the limits that it breaks or runs away from, for as long as that helps.
    pub(super) fn rescue(&self, mut best: Candidate) -> Candidate {
        // Rescues run side by side, so each keeps its own account of the work.
        let mut work = 0;
        for _ in 0..MAX_RESCUES {
            let visits = (work < RESCUE_WORK).then(|| self.way_to_harm(&best));
            let Some(visits) = visits.flatten() else { break };
            let mend = |policy| self.mended(policy, &visits[visits.len() - 1..], MAX_MENDS);
            let overrides =
                overrides(self.task, &best.policy, &visits).into_iter().filter_map(mend);
            let overrides: Vec<Policy> = overrides.collect();
            work +=
                overrides.len() as u64 * best.score.work().max(3 * self.task.effort(1).max_steps);
            let Some(safer) = self.best_of(&best, overrides, 0.0) else { break };
            best = safer;
        }
        best
    }

    /// Tries random edits until a few rounds of them in a row gain nothing.
    pub(super) fn edit(&mut self, mut best: Candidate, until: u64) -> Candidate {
        let mut idle = 0;
        best = self.rescue(best);
        while idle
            < IDLE_ROUNDS
                * if best.score.failures > 0 || best.score.worst_regret > STRAY { 8 } else { 1 }
            && !self.must_stop(until)
        {
            let mut rng = self.rng.fork();
            let Some(visits) = self.bad_run(&best, &mut rng) else { break };
            let edits = (0..4 * EDITS).filter_map(|_| {
                let visit = pick(&visits, &mut rng);
                Some((edited(self.task, &best.policy, visit, &mut rng)?, visit))
            });
            let edits: Vec<(Policy, &Visit)> = edits.take(EDITS).collect();
            let mend =
                |(policy, visit)| self.mended(policy, std::slice::from_ref(visit), MAX_MENDS / 2);
            let edits = edits.into_iter().in_parallel(mend).flatten().collect();
            let better = self.best_of(&best, edits, NOTABLE_GAIN);
            idle = if better.is_some() { 0 } else { idle + 1 };
            best = better.unwrap_or(best);
        }
        best
    }
}

/// For a run that has ended at a limit: `policy` with an override that leaves the mode just before,
/// by each switch and on each feature.
fn overrides(task: &Task, policy: &Policy, visits: &[Visit]) -> Vec<Policy> {
    let ([.., before, end], frame) = (visits, &task.frame) else { return Vec::new() };
    let test = |feature: usize| {
        let (value, (low, high)) = (end.point[feature], frame.limits[feature]);
        let side = if value >= high {
            1.0
        } else if value <= low {
            -1.0
        } else {
            (value - before.point[feature]).signum()
        };
        let room = if (low..high).contains(&value) { ADDED_HYSTERESIS } else { 0.0 };
        Comparison::threshold(feature, side, value - side * room * frame.scales[feature])
    };
    let clauses = task.choices(end.mode).into_iter().flat_map(|switch| {
        frame.moving().map(move |feature| Clause { switch, tests: vec![test(feature)] })
    });
    clauses.map(|clause| Policy { clauses: [&policy.clauses[..], &[clause]].concat() }).collect()
}

/// `policy` changed so that it acts differently at `visit`.
fn edited(task: &Task, policy: &Policy, visit: &Visit, rng: &mut Rng) -> Option<Policy> {
    let Visit { mode, point, switch } = visit;
    let (frame, mut policy) = (&task.frame, policy.clone());
    let threshold = |rng: &mut Rng, room: f64| {
        let (feature, side) = (*rng.choice(&frame.testable)?, if rng.bool() { 1.0 } else { -1.0 });
        let level =
            point[feature] - side * room * log_uniform(rng, 0.02, 1.0) * frame.scales[feature];
        Some(Comparison::threshold(feature, side, level))
    };
    let exit = switch.or(rng.choice(task.choices(*mode)))?;
    let is_own = |&index: &usize| {
        policy.clauses[index].switch == exit
            && (switch.is_none() || policy.clauses[index].holds(point) || rng.bool())
    };
    let own: Vec<usize> = (0..policy.clauses.len()).filter(is_own).collect();
    let Some(index) = rng.choice(own).filter(|_| switch.is_some() || rng.bool()) else {
        // Act here, for a new reason.
        task.choices(*mode).contains(&exit).then_some(())?;
        let tests = (0..rng.usize(1..=2)).filter_map(|_| threshold(rng, 0.3)).collect();
        policy.clauses.insert(
            if rng.bool() { 0 } else { policy.clauses.len() },
            Clause { switch: exit, tests },
        );
        return Some(policy);
    };
    let tests = &mut policy.clauses[index].tests;
    let Some(test) = rng.choice(0..tests.len()).filter(|_| switch.is_none() || rng.usize(..3) > 0)
    else {
        // Wait here, for a new reason.
        tests.push(threshold(rng, -0.5)?);
        return Some(policy);
    };
    let (old, scale) = (tests[test].clone(), tests[test].form.scale(frame));
    let mut new = old.clone();
    match rng.usize(..4) {
        0 => {
            // A time of day less a level is nothing that a person can picture.
            (!matches!(frame.kind(old.form.lead), Kind::Clock { .. })).then_some(())?;
            let feature =
                rng.choice(frame.moving().filter(|&f| f != old.form.lead).collect::<Vec<_>>())?;
            new.form.terms.retain(|term| term.0 != feature);
            new.form.terms.push((feature, 0.5 * gaussian(rng) * scale / frame.scales[feature]));
            // The opposite edge of the band turns with it.
            for other in
                policy.tests_mut().filter(|other| other.form == old.form && rng.usize(..4) > 0)
            {
                *other = other.reformed(new.form.clone(), point);
            }
            return Some(policy);
        }
        1 if !frame.axes.is_empty() => {
            let axis = Some(rng.choice(&frame.axes)?.0).filter(|&axis| axis != old.form.lead)?;
            let place = point[axis] + 0.3 * gaussian(rng) * frame.scales[axis];
            new.level = old.level.split(axis, place, frame)?.0;
        }
        2 => new = threshold(rng, if switch.is_some() { 0.0 } else { 0.1 })?,
        _ => {}
    }
    if new.form == old.form {
        let shift = if switch.is_some() {
            gaussian(rng) * log_uniform(rng, 0.03, 1.0) * scale
        } else {
            0.0
        };
        let row = new.level.locate(point[new.level.axis]).0;
        new.level.rows[row].1 = new.form.value(point) + shift;
    }
    tests[test] = new;
    Some(policy)
}
