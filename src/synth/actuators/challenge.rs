//! Looks for runs in which rules fail, and makes the judge mind them.

use super::judge::{Judge, Ordeal, whole_periods};
use super::rule::Rules;
use crate::parallel::Tasks;
use crate::sim::{ABREAST, Adversary, History, Luck, Sample, Start, Trouble};
use crate::sorting::Sort;
use crate::synth::evaluate::hostile;
use crate::synth::settings::actuators::*;
use crate::synth::settings::{ATTACK_STEPS, COUNTEREXAMPLES, OVERSTATEMENTS};

impl Judge<'_> {
    /// Tries fresh starts, and the worst that the uncertain inputs can do. Returns whether any failed.
    pub fn challenge(&mut self, rules: &Rules, effort: f64) -> bool {
        let (problem, stream) = (self.declared(), self.spent());
        if !problem.has_limits() {
            return false;
        }
        let count = (effort * CHALLENGERS as f64) as usize;
        let mut starts =
            Sample::draw(problem.model, count, problem.options.run.seed, stream).starts;
        problem.rng(&[3, stream as usize]).shuffle(&mut starts);
        // Most faults show in the start-up, and the others in any long run.
        let ordeal = |(index, start)| {
            let share = if index < count / ABREAST { 2.0 } else { 0.2 };
            Ordeal {
                start,
                luck: Luck::Drawn(stream + index as u64),
                until: share * self.horizon(),
            }
        };
        let mut ordeals: Vec<Ordeal> =
            starts.into_iter().take(2 * count).enumerate().map(ordeal).collect();
        ordeals.extend(self.attacks(rules, effort));
        ordeals.extend(self.record.iter().flat_map(|it| self.stretches(it.history, stream)));
        self.learn(rules, ordeals)
    }

    /// They overlap by half, so that each part of the record is also met after a start-up.
    fn stretches(&self, history: &History, stream: u64) -> Vec<Ordeal> {
        let (problem, length) = (self.layout.problem, self.horizon());
        let ordeal = |index: usize| {
            let from = whole_periods(problem, 0.5 * length * index as f64);
            let (until, start) = (length.min(history.span - from), Start::middle(problem.model));
            let (start, luck) = history.stretch(problem.model, start, (from, from + until), stream);
            Ordeal { start, luck, until }
        };
        let count = (2.0 * history.span / length).ceil() as usize;
        (0..count.max(2) - 1).map(ordeal).collect()
    }

    fn attacks(&self, rules: &Rules, effort: f64) -> Vec<Ordeal> {
        let problem = self.declared();
        if !problem.model.is_uncertain() {
            return Vec::new();
        }
        let controller = rules.policy(self.layout).controller(problem.plant);
        let share = problem.options.run.robust.unwrap_or(0.0);
        let adversary = Adversary::new(problem.plant, Some(&controller), problem.objective, share);
        let adversary = hostile(adversary, OVERSTATEMENTS.1);
        let steps =
            (effort * ATTACK_STEPS as f64) as u64 * 10 / (6 + problem.model.variables.len() as u64);
        let mut rng = problem.rng(&[4, self.spent() as usize]);
        let findings = adversary.search(&[], steps, &mut rng, || problem.watch.is_past(1.0));
        self.spend(findings.steps);
        let lap = adversary.lap();
        let ordeal = |it: &Trouble| Ordeal {
            start: it.probe.start.clone(),
            luck: it.probe.luck.clone(),
            until: it.time + 0.5 * lap,
        };
        findings.failures().map(ordeal).collect()
    }

    /// Keeps the worst of the `ordeals` that `rules` fail. Returns whether there are any.
    pub fn learn(&mut self, rules: &Rules, ordeals: Vec<Ordeal>) -> bool {
        let (policy, none) = (rules.policy(self.layout), vec![0.0; self.rooms.len()]);
        let watch = |some: &[Ordeal]| self.watch(&policy, some);
        let runs: Vec<_> = ordeals.chunks(ABREAST).in_parallel(watch).flatten().collect();
        let mut failed: Vec<_> = (ordeals.into_iter().zip(runs))
            .filter_map(|(ordeal, run)| {
                Some((ordeal, run.failed_at?, Vec::from_iter(run.depths(&none))))
            })
            .collect();
        failed.order_by(|a, b| b.2.iter().sum::<f64>().total_cmp(&a.2.iter().sum()));
        let (score, horizon, mut kept) = (self.score(rules), self.horizon(), Vec::new());
        for (ordeal, time, depths) in &failed {
            let is_uncertain = self.problem_of(&ordeal.luck).model.is_uncertain();
            let deepest = (0..depths.len()).max_by(|&a, &b| depths[a].total_cmp(&depths[b]));
            if kept.contains(&deepest) || kept.len() == COUNTEREXAMPLES {
                continue;
            }
            kept.push(deepest);
            if *time <= horizon || is_uncertain {
                let until = if is_uncertain {
                    ordeal.until
                } else {
                    ordeal.until.min(time + 0.1 * horizon)
                };
                self.ordeals.push(Ordeal { until, ..ordeal.clone() });
            }
            // A late failure hangs on how the actuators' phases happen to meet, and would not recur in
            // that run with other levels. Only room guards against its like.
            if let Some(limit) = deepest.filter(|_| score.harm == 0.0) {
                let is_late = *time > 0.2 * horizon && !is_uncertain;
                let kept = if is_late { score.margins[limit] } else { self.rooms[limit] };
                self.rooms[limit] = kept
                    + depths[limit].min(MOST_ADDED_ROOM) * if is_late { 1.5 } else { 0.3 }
                    + 1e-3;
            }
        }
        self.ordeals.drain(..self.ordeals.len().saturating_sub(MOST_ORDEALS));
        !failed.is_empty()
    }
}
