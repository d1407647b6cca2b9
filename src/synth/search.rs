//! One attempt at a logic: propose, refine, validate.

use super::alternatives::Shortener;
use super::challenge::{Rigour, challenge};
use super::evaluate::{Evaluator, OffPlan, Run, jolted_model, training_cases};
use super::policy::{Features, Policy};
use super::problem::Problem;
use super::propose::{Bands, Clearing, Cycles, Greedy, Proposer, ValueFunction};
use super::refine::{Candidate, Refiner};
use super::result::is_better;
use super::settings::*;
use super::survey::Survey;
use super::task::Task;
use super::validate::{Validated, Validator};
use super::{Alternative, Guarantee, Learner, Synthesis, paper, verdict};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::number::{count, significant};
use crate::portable::Portable;
use crate::sim::{Plant, Setup, Trial};

pub struct Search<'s> {
    survey: Survey<'s>,
    features: &'s Features,
    greedy: Greedy,
    value_function: Option<ValueFunction<'s>>,
    validator: Validator<'s>,
}

pub struct Attempt {
    pub best: Validated,
    pub alternatives: Vec<Alternative>,
    pub guarantee: Option<Guarantee>,
    pub warnings: Vec<Diagnostic>,
}

impl Attempt {
    fn of(best: Validated) -> Attempt {
        Attempt { best, alternatives: Vec::new(), guarantee: None, warnings: Vec::new() }
    }

    fn has_dead_end(&self) -> bool {
        self.warnings.iter().any(|warning| warning.code == "dead-end")
    }

    /// Whether some run goes badly wrong, although no start of the sample may.
    fn is_flawed(&self) -> bool {
        let score = self.best.candidate.score;
        self.has_dead_end() || score.jolted.dead_ends > 0.0 || self.best.evidence.outlier.is_some()
    }

    fn hidden_loss(&self) -> f64 {
        let price = UPSET_WEIGHT * BREACH_WEIGHT * DEAD_END / UPSETS as f64;
        self.best.candidate.score.hidden_loss() + if self.has_dead_end() { price } else { 0.0 }
    }
}

impl<'s> Search<'s> {
    pub fn new(
        survey: Survey<'s>,
        features: &'s Features,
        greedy: Greedy,
        validator: Validator<'s>,
    ) -> Self {
        Search { survey, features, greedy, value_function: None, validator }
    }

    /// Each depth searches longer cycles, with other random numbers.
    pub fn attempt(&mut self, depth: usize) -> Result<Attempt, Diagnostics> {
        let problem = self.survey.catalog.problem;
        if depth > 0 {
            self.survey.deepen(depth);
        }
        let task = Task::new(&self.survey, self.features, depth);
        problem.watch.note("cycles", self.best_cycle());
        let mut attempt = match problem.options.learner {
            Learner::Perceptron => self.as_published(&task)?,
            Learner::Auto => match self.plainly(&task)? {
                Some(plain) => Attempt::of(plain),
                None => self.thoroughly(task)?,
            },
        };
        attempt.guarantee = paper::guarantee(&self.survey, self.features, &attempt);
        problem.watch.note("validation", self.describe_validated(&attempt.best));
        Ok(attempt)
    }

    fn refiner<'r>(&self, task: &'r Task<'r>, off_plan: Option<OffPlan<'r>>) -> Refiner<'r> {
        let evaluator = Evaluator::new(task, training_cases(&self.survey, task), off_plan);
        Refiner::new(evaluator, self.survey.has_exact_aims())
    }

    fn as_published(&mut self, task: &Task<'s>) -> Result<Attempt, Diagnostics> {
        let (refiner, (policy, warnings)) =
            (self.refiner(task, None), paper::learn_halfspaces(task));
        let rounded = refiner.round(&refiner.adopt("perceptron", policy), false);
        Ok(Attempt {
            warnings,
            ..Attempt::of(self.validator.measure(&refiner, &mut self.survey, rounded)?)
        })
    }

    /// Plain thresholds through the best cycles, if the plant is scalar and they serve every start;
    /// or no guard at all, if there is nothing to choose.
    fn plainly(&mut self, task: &Task<'s>) -> Result<Option<Validated>, Diagnostics> {
        let mut refiner = self.refiner(task, None);
        if (0..task.problem.model.modes.len()).all(|mode| task.choices(mode).is_empty()) {
            let bare = refiner.adopt("bands", task.bare_policy());
            return self.validator.measure(&refiner, &mut self.survey, bare).map(Some);
        }
        if !task.problem.scales.is_scalar()
            || task.problem.model.is_uncertain()
            || !self.survey.has_exact_aims()
        {
            return Ok(None);
        }
        let (problem, orbits) = self.survey.aims();
        let ranked = self.propose(&refiner, &Cycles { problem, orbits, is_brief: true });
        let is_plain = |best: &Candidate| {
            best.score.is_exact() && best.policy.clauses.iter().all(|c| c.size() <= 2)
        };
        let Some(best) = ranked.into_iter().next().filter(is_plain) else { return Ok(None) };
        let is_terse = best.policy.clauses.iter().all(|clause| clause.size() <= 1);
        let best = if is_terse { best } else { refiner.prune(best, refiner.after(REPAIR_SHARE)) };
        let validated = self.validator.repair_and_measure(
            &mut refiner,
            &mut self.survey,
            &mut [best],
            false,
        )?;
        Ok(Some(validated).filter(|validated| validated.candidate.score.is_exact()))
    }

    fn thoroughly(&mut self, task: Task<'s>) -> Result<Attempt, Diagnostics> {
        let task = if task.depth == 0 { self.survey_all_states(task) } else { task };
        let problem = task.problem;
        let jolted = jolted_model(&task);
        let plant = jolted.as_ref().map(|(model, features)| {
            Plant::rough(model, Setup { features, ..problem.plant.setup })
        });
        let jolted =
            plant.as_ref().map(|plant| Problem::new(plant, problem.objective, problem.watch));
        let off_plan = jolted.as_ref().map(|jolted| OffPlan::new(jolted, &self.survey, &task));
        let (mut refiner, is_uncertain) =
            (self.refiner(&task, off_plan), problem.model.is_uncertain());
        refiner.evaluator.price_of_breach = is_uncertain.then_some(PRICES_OF_BREACH[0]);
        let mut drills =
            self.value_function.as_ref().map(|value| value.drills(&task)).unwrap_or_default();
        refiner.evaluator.spare_drills = drills.split_off(DRILLS.0.min(drills.len()));
        refiner.evaluator.cases.splice(..0, drills);

        let (aimed, orbits) = self.survey.aims();
        let cycles = |is_brief| Cycles { problem: aimed, orbits: orbits.clone(), is_brief };
        let (brief, thorough) = (cycles(true), cycles(false));
        let frozen = self.survey.frozen.clone().filter(|_| !self.survey.leans_on_frozen());
        let frozen = frozen.map(|(problem, orbits)| Cycles { problem, orbits, is_brief: true });
        let mut proposers: Vec<&dyn Proposer> = vec![&Bands, &Clearing, &self.greedy, &brief];
        proposers.extend(frozen.iter().map(|frozen| frozen as &dyn Proposer));
        let mut candidates = Vec::new();
        for proposer in proposers {
            if candidates.is_empty() || !problem.watch.is_past(TIME_SHARES.0) {
                candidates.extend(self.propose(&refiner, proposer));
            }
        }
        let is_trusted = self.survey.is_trusted() && !is_uncertain;
        let plain = candidates.iter().filter(|each| is_trusted && each.score.is_untroubled());
        let plain = plain.min_by(|a, b| a.score.order(&b.score));
        let found =
            plain.map(|plain| challenge(&mut refiner, &mut self.survey, plain, Rigour::Brief));
        if found.flatten().is_some() {
            refiner.rescore(&mut candidates, usize::MAX);
        }
        if found == Some(None) {
            refiner.budget = (UNTROUBLED.1 * refiner.budget as f64) as u64;
        } else if candidates.is_empty()
            || !problem.watch.is_past(TIME_SHARES.0) && self.survey.catalog.continuous.is_empty()
        {
            // Only one teacher is heard at length, and a value function knows more than a cycle.
            let teacher =
                self.value_function.as_ref().map_or(&thorough as &dyn Proposer, |value| value);
            candidates.extend(self.propose(&refiner, teacher));
        }
        if candidates.is_empty() {
            candidates.push(refiner.adopt("bands", Policy::default()));
        }
        if is_uncertain {
            let note = |stage, leader: &Candidate| problem.watch.note(stage, self.describe(leader));
            candidates = vec![refiner.best_under_uncertainty(&self.survey, candidates, note)];
        } else {
            refiner.race(&mut candidates, |refiner, leader| {
                challenge(refiner, &mut self.survey, leader, Rigour::Brief).is_some()
            });
        }
        problem.watch.note(
            if is_uncertain { "polish" } else { "refinement" },
            self.describe(&candidates[0]),
        );
        let best = self.validator.repair_and_measure(
            &mut refiner,
            &mut self.survey,
            &mut candidates,
            true,
        )?;
        problem.watch.note("repair", self.describe(&best.candidate));
        let mut shortener = Shortener {
            refiner: &mut refiner,
            survey: &mut self.survey,
            validator: self.validator,
        };
        let mut best =
            if problem.options.simple { shortener.simplest(best, &candidates)? } else { best };
        let alternatives = shortener.alternatives(&mut best, candidates)?;
        problem
            .watch
            .note("alternatives", count(alternatives.len(), "shorter logic", "shorter logics"));
        let off_plan = refiner.evaluator.off_plan.as_ref().filter(|_| best.closed_loop.is_ok());
        let dead_end = off_plan
            .and_then(|it| it.dead_end(&task, &best.candidate.policy, &mut task.rng(&[13])));
        let warn =
            |(run, mode): (Run, usize)| verdict::dead_end(self.validator.model, &run.start, mode);
        let warnings = Vec::from_iter(dead_end.map(warn));
        best.candidate.score = refiner.audited(&best.candidate);
        self.survey.offer(refiner.cycles);
        Ok(Attempt { alternatives, warnings, ..Attempt::of(best) })
    }

    /// Solves for a value function if the plant is small, and aims at its cycles if they are better.
    fn survey_all_states(&mut self, task: Task<'s>) -> Task<'s> {
        let (problem, catalog) = (task.problem, &self.survey.catalog);
        if problem.options.is_search_open()
            && catalog.scenarios.len() == 1
            && !problem.model.has_chance_switches()
            && !catalog.is_cut_off()
        {
            self.value_function = ValueFunction::solve(&task);
        }
        if let Some(value_function) = &self.value_function {
            let estimate = value_function.estimate().cost.map(|cost| problem.model.cost_text(cost));
            problem.watch.note(
                "value function",
                format!("estimates {}", estimate.unwrap_or("nothing firm".into())),
            );
            self.survey.offer(value_function.cycles(&task));
            problem.watch.note("cycles", self.best_cycle());
        }
        Task::new(&self.survey, self.features, task.depth)
    }

    fn propose(&self, refiner: &Refiner, proposer: &dyn Proposer) -> Vec<Candidate> {
        let task = refiner.evaluator.task;
        task.problem.watch.report(proposer.name(), 0.0);
        let policies = proposer.propose(task);
        if policies.is_empty() {
            return Vec::new();
        }
        let proposed = count(policies.len(), "policy", "policies");
        let is_taught = self.value_function.is_some() && !task.problem.model.is_uncertain();
        let ranked = refiner.rank(proposer.name(), policies, RANKING_WORK[usize::from(!is_taught)]);
        let best = ranked.first().map(|best| format!("; the best has {}", self.describe(best)));
        task.problem
            .watch
            .note(proposer.name(), format!("proposes {proposed}{}", best.unwrap_or_default()));
        ranked
    }

    /// Whether a safe cycle is known that the logic is far from, fails to reach safely, or can lose.
    pub fn has_missed(&self, attempt: &Attempt) -> bool {
        let (Validated { evidence, closed_loop, .. }, problem) =
            (&attempt.best, self.survey.catalog.problem);
        // A wide breach in the worst case is the plant's doing, and a second search would not close it.
        let is_hopeless =
            problem.model.is_uncertain() && attempt.best.candidate.score.severity > 1.0;
        let is_open = problem.options.learner == Learner::Auto && !is_hopeless;
        let regret = |trial: &Trial| {
            let best = self.survey.catalog.best_for(&trial.start)?;
            Some((trial.run.cost - best.cost) / best.size)
        };
        let is_far = !problem.model.is_uncertain()
            && evidence.trials.iter().filter_map(regret).fold(0.0, f64::max)
                > NOTABLE_GAP + if problem.options.simple { SIMPLE_EXCESS } else { 0.0 };
        is_open
            && self.survey.has_cycle()
            && (!closed_loop.is_ok() || is_far || attempt.is_flawed())
    }

    /// The better of two attempts. A cheaper logic must make up for what validation does not show.
    pub fn better(&self, mut old: Attempt, new: Attempt) -> Result<Attempt, Diagnostics> {
        old.best = self.validator.confront(&self.survey, old.best)?;
        let [was, is] = [&old, &new].map(|attempt| attempt.best.candidate.score);
        let [old_loss, new_loss] = [&old, &new].map(Attempt::hidden_loss);
        let handicap = match self.survey.catalog.problem.options.simple && is.size > was.size {
            true => SIMPLE_EXCESS,
            false => (new_loss - old_loss).max(if old.is_flawed() { -NOTABLE_GAP } else { 0.0 }),
        };
        Ok(if is_better(&new.best.closed_loop, &old.best.closed_loop, handicap) {
            new
        } else {
            old
        })
    }

    pub fn conclude(mut self, attempt: Attempt) -> Synthesis {
        self.survey.catalog.cover(attempt.best.evidence.trials.iter().map(|trial| &trial.start));
        let estimate = self.value_function.as_ref().map(ValueFunction::estimate);
        verdict::conclude(self.validator.model, &self.survey, attempt, estimate)
    }

    fn best_cycle(&self) -> String {
        let ((problem, orbits), is_frozen) = (self.survey.aims(), self.survey.leans_on_frozen());
        let best = orbits.iter().filter(|orbit| orbit.is_feasible()).min_by(|a, b| a.order(b));
        let Some(best) = best else { return "none found that is safe".into() };
        let switches = count(best.walk().len(), "switch", "switches");
        let clocks = if is_frozen { ", with the clocks held still" } else { "" };
        format!("the best has {switches} and costs {}{clocks}", problem.model.cost_text(best.cost))
    }

    fn describe(&self, candidate: &Candidate) -> String {
        let (score, numbers) =
            (candidate.score, count(candidate.policy.size(), "number", "numbers"));
        if score.failures > 0 {
            return format!(
                "{numbers}, and fails from {}",
                count(score.failures, "start", "starts")
            );
        }
        let breach = if score.harm() > 0.0 { ", passes a limit" } else { "" };
        let jolted = match score.jolted.regret {
            0.0 => String::new(),
            regret => {
                format!(
                    ", and jolted {} times the best calm cycle",
                    significant(regret.portable_exp(), 3)
                )
            }
        };
        format!("{numbers}{breach}, costs {}{jolted}", self.validator.model.cost_text(score.cost))
    }

    fn describe_validated(&self, validated: &Validated) -> String {
        let (run, proposer) = (&validated.closed_loop, validated.candidate.proposer);
        format!(
            "the logic from {proposer} fails from {} of {}, and costs {}",
            run.failures,
            count(run.samples, "start", "starts"),
            self.validator.model.cost_text(run.mean_cost)
        )
    }
}
