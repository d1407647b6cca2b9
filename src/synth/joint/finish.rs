//! Takes the winner of a race to the front: repaired until no counterexample is left, and measured as it is
//! printed. Shorter logics that are sound as they stand go there too.

use super::challenge::{Flaw, tolerated};
use super::refine::{Candidate, Refiner};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::model::Model;
use crate::sim::{Limit, Trial};
use crate::sorting::Sort;
use crate::synth::evaluate::{Evaluator, Horizon, Role, Scenario, Score};
use crate::synth::search::{Entry, Measured, Repair, validate};
use crate::synth::settings::*;
use crate::synth::survey::Survey;
use crate::synth::task::Task;
use crate::synth::{Guarantee, verdict};

/// After this many repairs, only a failure or a stray start calls for another.
const MAX_FUSSY_REPAIRS: usize = 2;

/// What is kept of a logic besides its measurement.
pub struct Finding {
    pub candidate: Candidate,
    pub warnings: Vec<Diagnostic>,
    pub guarantee: Option<Guarantee>,
}

pub struct Finisher<'f, 'r, 's> {
    pub refiner: &'f mut Refiner<'r>,
    pub survey: &'f mut Survey<'s>,
    /// The user's own, and how many random starts measure a logic on it.
    pub model: &'f Model,
    pub samples: usize,
}

/// The repairs of one leader, whose place a rival may take if the counterexamples favour that.
struct Repairs<'f, 'r, 's> {
    refiner: &'f mut Refiner<'r>,
    survey: &'f mut Survey<'s>,
    candidates: &'f mut [Candidate],
    is_thorough: bool,
    is_leader_new: bool,
    /// How many more repairs a start that only costs more may call for.
    fussy_repairs: usize,
    has_redrawn: bool,
    /// The point in the work after which only a failure calls for one.
    until: u64,
}

impl Finisher<'_, '_, '_> {
    /// Repairs the first of `candidates`. Unless it `is_thorough`, that is not pruned, and gets usual digits.
    pub fn repaired(
        &mut self,
        candidates: &mut [Candidate],
        is_thorough: bool,
    ) -> Result<Entry<Finding>, Diagnostics> {
        // Runs that were lengthened can make one repair dearer than the whole race.
        let until = self.refiner.evaluator.spent()
            + 2 * self.refiner.budget.max(self.refiner.evaluator.settings().refinement_work as u64);
        let mut repairs = Repairs {
            refiner: self.refiner,
            survey: self.survey,
            candidates,
            is_thorough,
            is_leader_new: true,
            fussy_repairs: MAX_FUSSY_REPAIRS,
            has_redrawn: false,
            until,
        };
        let (candidate, measured) = validate(self.model, &mut repairs, self.samples)?;
        self.entry(candidate, measured)
    }

    /// For one that gets no repair.
    pub fn as_it_is(&mut self, candidate: Candidate) -> Result<Entry<Finding>, Diagnostics> {
        self.refiner.evaluator.suspect(&candidate.score);
        let measured = self.refiner.evaluator.measure(&candidate, self.model, self.samples)?;
        self.entry(candidate, measured)
    }

    fn entry(
        &mut self,
        mut candidate: Candidate,
        mut measured: Measured,
    ) -> Result<Entry<Finding>, Diagnostics> {
        let (refiner, problem) = (&mut *self.refiner, self.survey.catalog.problem);
        if let Some(culprit) =
            candidate.score.culprit().filter(|_| candidate.strays() && self.survey.has_exact_aims())
        {
            measured.add_outlier(
                self.model,
                problem.watch,
                &refiner.evaluator.scenarios[culprit].start,
            )?;
        }
        self.survey.suspects.clone_from(&refiner.evaluator.suspects);
        let dead_end = measured.closed_loop.is_ok().then(|| refiner.dead_end(&candidate)).flatten();
        let warnings =
            Vec::from_iter(dead_end.map(|it| verdict::dead_end(self.model, &it.0.start, it.1)));
        candidate.score = refiner.held_out(&candidate);
        let (score, settings) = (&candidate.score, refiner.evaluator.settings());
        let dead_end = settings.off_plan_violation_price * settings.dead_end_price * UPSET_WEIGHT
            / UPSETS as f64;
        // Jolts count half, since a cost that falls short counts twice.
        let hidden_loss = 0.5 * score.total(Role::Jolt, |run| run.off_plan_loss(settings))
            + RARE_WEIGHT * f64::from(candidate.strays()) * score.worst_regret.min(1.0)
            + dead_end * warnings.len() as f64
            + candidate.price_of_size();
        Ok(Entry {
            size: candidate.policy.size() as f64,
            hidden_loss,
            is_flawed: !warnings.is_empty()
                || score.dead_ends(Role::Jolt) > 0.0
                || measured.evidence.outlier.is_some(),
            measured,
            candidate: Finding { candidate, warnings, guarantee: None },
        })
    }

    /// Those of `others` that are much shorter than `best`, safe, and not much dearer. With `--simple`, the
    /// shortest cut of `best` that costs little more comes first.
    pub fn shorter(
        &mut self,
        best: &Entry<Finding>,
        mut others: Vec<Candidate>,
    ) -> Result<Vec<Entry<Finding>>, Diagnostics> {
        let (mut found, own) = (Vec::new(), &best.candidate.candidate);
        if !best.measured.closed_loop.is_ok() {
            return Ok(found);
        }
        let (mut size, mut simple) = (own.policy.size(), 0);
        if self.survey.catalog.problem.options.simple {
            let until = self.refiner.after(2.0);
            for cut in self.cuts(own, &others) {
                found.extend(self.if_sound(cut, best, SIMPLE_EXCESS, until)?);
                if let Some(entry) = found.first() {
                    (size, simple) = (entry.size as usize, 1);
                    break;
                }
            }
        }
        let is_quick = best.measured.was_quick();
        others.retain(|Candidate { score, .. }| {
            is_quick
                && score.work() <= SLOWEST_ALTERNATIVE * own.score.work()
                && score.failures == 0
                && score.regret < own.score.regret + ALTERNATIVE_EXCESS
        });
        others.order_by_key(|other| std::cmp::Reverse(other.policy.size()));
        let until = self.refiner.after(0.5 * REPAIR_SHARE);
        for other in others {
            if (other.policy.size() as f64) < ALTERNATIVES.1 * size as f64
                && found.len() < simple + ALTERNATIVES.0
                && let Some(entry) = self.if_sound(other, best, ALTERNATIVE_EXCESS, until)?
            {
                size = entry.size as usize;
                found.push(entry);
            }
        }
        Ok(found)
    }

    /// `best` cut down a part at a time, and those of `others` that are shorter, as far as they cost little
    /// more. The shortest comes first.
    fn cuts(&self, best: &Candidate, others: &[Candidate]) -> Vec<Candidate> {
        let refiner = &*self.refiner;
        let is_close = |other: &Candidate| {
            other.score.is_safe()
                && other.score.regret < best.score.regret + 1.2 * SIMPLE_EXCESS
                && other.policy.size() < best.policy.size()
        };
        let until = refiner.after(1.0);
        let next = |parent: &Candidate| {
            let cut = || refiner.shorter(parent, refiner.after(REPAIR_SHARE));
            (!refiner.must_stop(until)).then(cut).flatten().filter(is_close)
        };
        let mut cuts = Vec::from_iter(others.iter().filter(|it| is_close(it)).cloned());
        cuts.extend(std::iter::successors(next(best), next));
        cuts.order_by_key(|cut| cut.policy.size());
        cuts
    }

    /// `None` if `other` needs a repair, runs away under jolts more often than `best`, or costs over `share`
    /// more; or if the work has reached `until`.
    fn if_sound(
        &mut self,
        other: Candidate,
        best: &Entry<Finding>,
        share: f64,
        until: u64,
    ) -> Result<Option<Entry<Finding>>, Diagnostics> {
        let allowed = best.candidate.candidate.score.dead_ends(Role::Jolt);
        if self.refiner.must_stop(until)
            || self.refiner.held_out(&other).dead_ends(Role::Jolt) > allowed
        {
            return Ok(None);
        }
        let printed = self.refiner.round(&self.refiner.evaluator.scored(other.candidate), false);
        if self.refiner.counterexamples(self.survey, &printed, 1.0).1 == Some(Flaw::Fails) {
            return Ok(None);
        }
        let (entry, own) = (self.as_it_is(printed)?, &best.measured.closed_loop);
        let run = &entry.measured.closed_loop;
        Ok((run.is_ok() && run.mean_cost <= own.mean_cost + share * own.cost_scale)
            .then_some(entry))
    }
}

impl Repairs<'_, '_, '_> {
    fn is_spent(&self) -> bool {
        self.refiner.evaluator.spent() > self.until
    }

    /// The scenario of a measured run that failed, or has over `bar` of regret. A run can drift for hundreds
    /// of laps before it shows its fault, so it is made as long as that takes.
    fn scenario_of(&self, finalist: &Candidate, trial: &Trial, bar: f64) -> Option<Scenario> {
        let (task, Trial { start, luck, run, .. }) = (self.refiner.task, trial);
        // Under uncertainty one run's cost says little, so it is only watched for safety.
        if task.problem.model.is_uncertain() {
            return trial
                .has_failed()
                .then(|| task.watched(start.clone(), luck.clone(), Some(run.time + task.lap)));
        }
        let target = task.target(self.survey, start);
        let doubt = if let Limit::Unsettled(doubt) = run.limit { doubt } else { 0.0 };
        let is_dear = (run.cost + doubt - target.cost) / target.size > bar
            && self.survey.catalog.scenario_of(start).is_some()
            && !self.is_spent();
        (is_dear || trial.has_failed()).then_some(())?;
        let scenario = task.settled(self.survey, start.clone(), luck.clone(), RARE_WEIGHT);
        let runner = self.refiner.evaluator.runner(finalist);
        let longer = STRETCHES
            .map(|it| Scenario { horizon: Horizon::Limit(task.effort(it)), ..scenario.clone() });
        let shows_fault =
            |it: &Scenario| matches!(runner.run(it).0, run if run.has_failed || run.regret > bar);
        Some(longer.into_iter().find(shows_fault).unwrap_or(scenario))
    }
}

impl<'r> Repair<'r, Task<'r>> for Repairs<'_, 'r, '_> {
    fn evaluator(&mut self) -> &mut Evaluator<'r, Task<'r>> {
        &mut self.refiner.evaluator
    }

    fn finalist(&mut self) -> Candidate {
        let (refiner, leader) = (&mut *self.refiner, &mut self.candidates[0]);
        if self.is_thorough && self.is_leader_new && !refiner.task.problem.model.is_uncertain() {
            *leader = refiner.prune_warily(leader.clone());
        }
        refiner.round(leader, self.is_thorough && self.fussy_repairs > 0)
    }

    fn falsify(&mut self, finalist: &Candidate) -> bool {
        match self.refiner.challenge(self.survey, finalist, 1.0) {
            None => false,
            Some(Flaw::Costs) => self.fussy_repairs > 0 && !self.is_spent(),
            Some(Flaw::Strays) => !self.is_spent(),
            Some(Flaw::Fails) => true,
        }
    }

    fn learn(&mut self, finalist: &Candidate, trials: &[Trial]) -> bool {
        if !finalist.score.is_safe() {
            return false;
        }
        // A cost that only measuring shows has had no repair yet, however late it is.
        let is_fussy = self.fussy_repairs > 0 || !self.has_redrawn;
        let bar = tolerated(self.survey, finalist) + if is_fussy { NOTABLE_GAP } else { STRAY };
        let unseen = trials.iter().filter_map(|trial| self.scenario_of(finalist, trial, bar));
        let unseen = Vec::from_iter(unseen.take(COUNTEREXAMPLES));
        self.evaluator()
            .suspects
            .extend(unseen.iter().map(|it| (it.start.clone(), it.luck.clone())));
        self.has_redrawn = true;
        self.refiner.add(unseen)
    }

    fn repair(&mut self, _: bool) {
        let (refiner, count) = (&mut *self.refiner, RACERS.min(self.candidates.len()));
        let Some((leader, rivals)) = self.candidates[..count].split_first_mut() else { return };
        let old_loss = leader.score.loss;
        leader.score = refiner.evaluator.score(leader);
        let before = leader.score.clone();
        refiner.repair(leader);
        refiner.rescore(rivals, RACERS);
        refiner.defend(leader, old_loss, rivals.first());
        let has_gained = leader.score.beats(&before, 4.0 * EXACT);
        self.fussy_repairs = if has_gained { self.fussy_repairs.saturating_sub(1) } else { 0 };
        // The upsets were picked for the leader's flaws and spare a rival, so only dead ends count among them.
        let settings = refiner.evaluator.settings();
        let fair_loss = |candidate: &Candidate| {
            let score: Score = refiner.held_out(candidate);
            let dead_ends = settings.off_plan_violation_price
                * settings.dead_end_price
                * score.dead_ends(Role::Upset);
            score.loss - score.upset_loss + dead_ends
        };
        self.is_leader_new =
            rivals.first().is_some_and(|rival| fair_loss(rival) < fair_loss(leader));
        if self.is_leader_new {
            self.candidates.swap(0, 1);
        }
    }
}
