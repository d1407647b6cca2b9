//! One attempt at a logic: propose, refine, validate.

use super::finish::{Finding, Finisher};
use super::off_plan::{OffPlan, jolted_model};
use super::refine::{Candidate, Refiner};
use crate::diagnostic::Diagnostics;
use crate::model::Model;
use crate::number::{count, significant};
use crate::portable::Portable;
use crate::sim::{Plant, Setup, Trial};
use crate::synth::policy::{Features, Policy};
use crate::synth::problem::Problem;
use crate::synth::propose::{Bands, Clearing, Cycles, Greedy, Proposer, ValueFunction};
use crate::synth::search::{Entry, Front, Measured};
use crate::synth::settings::*;
use crate::synth::survey::Survey;
use crate::synth::task::Task;
use crate::synth::{Learner, Synthesis, paper, verdict};

pub struct Search<'s> {
    pub survey: Survey<'s>,
    pub features: &'s Features,
    pub greedy: Greedy,
    pub value_function: Option<ValueFunction<'s>>,
    /// The user's own, and how many random starts measure a logic on it.
    pub model: &'s Model,
    pub samples: usize,
}

impl<'s> Search<'s> {
    /// The best logic of one attempt, and then any shorter ones. Each depth has other random numbers,
    /// and if it `seeks_cycles`, first tries longer ones.
    pub fn attempt(
        &mut self,
        depth: usize,
        seeks_cycles: bool,
    ) -> Result<Vec<Entry<Finding>>, Diagnostics> {
        let problem = self.survey.catalog.problem;
        if seeks_cycles {
            self.survey.deepen(depth);
        }
        let task = Task::new(&self.survey, self.features, depth);
        problem.watch.note("cycles", self.best_cycle());
        let mut entries = match problem.options.learner {
            Learner::Perceptron => {
                vec![paper::learn(self.finisher(&mut Refiner::new(&task, &self.survey, None)))?]
            }
            Learner::Auto => match self.plainly(&task)? {
                Some(plain) => vec![plain],
                None => self.thoroughly(task)?,
            },
        };
        for entry in &mut entries {
            entry.candidate.guarantee = paper::guarantee(&self.survey, self.features, entry);
        }
        Ok(entries)
    }

    fn finisher<'f, 'r>(&'f mut self, refiner: &'f mut Refiner<'r>) -> Finisher<'f, 'r, 's> {
        Finisher { refiner, survey: &mut self.survey, model: self.model, samples: self.samples }
    }

    /// Plain thresholds through the best cycles, if the plant is scalar and they serve every start;
    /// or no guard at all, if there is nothing to choose.
    fn plainly(&mut self, task: &Task<'s>) -> Result<Option<Entry<Finding>>, Diagnostics> {
        let mut refiner = Refiner::new(task, &self.survey, None);
        if (0..task.problem.model.modes.len()).all(|mode| task.choices(mode).is_empty()) {
            let bare = refiner.adopt("bands", task.bare_policy());
            return self.finisher(&mut refiner).as_it_is(bare).map(Some);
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
        let entry = self.finisher(&mut refiner).repaired(&mut [best], false)?;
        Ok(Some(entry).filter(|entry| entry.candidate.candidate.score.is_exact()))
    }

    fn thoroughly(&mut self, task: Task<'s>) -> Result<Vec<Entry<Finding>>, Diagnostics> {
        let task = if task.depth == 0 { self.survey_all_states(task) } else { task };
        let (problem, is_uncertain) = (task.problem, task.problem.model.is_uncertain());
        let jolted = jolted_model(&task);
        let plant = jolted.as_ref().map(|(model, features)| {
            Plant::rough(model, Setup { features, ..problem.plant.setup })
        });
        let jolted =
            plant.as_ref().map(|plant| Problem::new(plant, problem.objective, problem.watch));
        let off_plan = jolted.as_ref().map(|jolted| OffPlan::new(jolted, &self.survey, &task));
        let mut refiner = Refiner::new(&task, &self.survey, off_plan);
        let mut upsets =
            self.value_function.as_ref().map(|it| it.hostile_upsets(&task)).unwrap_or_default();
        refiner.spare_upsets = upsets.split_off(HOSTILE_UPSETS.0.min(upsets.len()));
        refiner.add(upsets);

        let mut candidates = self.proposals(&mut refiner);
        if is_uncertain {
            let note = |stage, leader: &Candidate| problem.watch.note(stage, self.describe(leader));
            candidates = vec![refiner.best_under_uncertainty(&self.survey, candidates, note)];
        } else {
            refiner.race(&mut candidates, |refiner, leader| {
                refiner.challenge(&mut self.survey, leader, BRIEF_SCREENING).is_some()
            });
        }
        let stage = if is_uncertain { "polish" } else { "refinement" };
        problem.watch.note(stage, self.describe(&candidates[0]));
        let best = self.finisher(&mut refiner).repaired(&mut candidates, true)?;
        let leader = &best.candidate.candidate;
        problem.watch.note(
            "repair",
            format!("the logic from {} has {}", leader.proposer, self.describe(leader)),
        );
        let shorter = self.finisher(&mut refiner).shorter(&best, candidates)?;
        problem.watch.note("alternatives", count(shorter.len(), "shorter logic", "shorter logics"));
        Ok([best].into_iter().chain(shorter).collect())
    }

    /// Those of the quick proposers, and unless one of them leaves little to gain, those of a teacher.
    fn proposals(&mut self, refiner: &mut Refiner) -> Vec<Candidate> {
        let problem = refiner.task.problem;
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
                candidates.extend(self.propose(refiner, proposer));
            }
        }
        let is_trusted = self.survey.is_trusted() && !problem.model.is_uncertain();
        let plain = candidates.iter().filter(|each| is_trusted && each.is_untroubled());
        let plain = plain.min_by(|a, b| a.score.order(&b.score));
        let found = plain.map(|plain| refiner.challenge(&mut self.survey, plain, BRIEF_SCREENING));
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
            candidates.extend(self.propose(refiner, teacher));
        }
        if candidates.is_empty() {
            candidates.push(refiner.adopt("bands", Policy::default()));
        }
        candidates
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
        let task = refiner.task;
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
    pub fn has_missed(&self, best: &Entry<Finding>) -> bool {
        let (Measured { evidence, closed_loop, .. }, problem) =
            (&best.measured, self.survey.catalog.problem);
        // A wide violation in the worst case is the plant's doing, and a second search would not close it.
        let is_hopeless = problem.model.is_uncertain()
            && best.candidate.candidate.score.violation > HOPELESS_VIOLATION;
        let is_open = problem.options.learner == Learner::Auto && !is_hopeless;
        let regret = |trial: &Trial| {
            let best = self.survey.catalog.best_for(&trial.start)?;
            Some((trial.run.cost - best.cost) / best.size)
        };
        let is_far = !problem.model.is_uncertain()
            && evidence.trials.iter().filter_map(regret).fold(0.0, f64::max) > NOTABLE_GAP;
        is_open && self.survey.has_cycle() && (!closed_loop.is_ok() || is_far || best.is_flawed)
    }

    pub fn conclude(mut self, front: Front<Finding>) -> Synthesis {
        let (best, alternatives) = front.choose(self.survey.catalog.problem.options.simple);
        self.survey.catalog.cover(best.measured.evidence.trials.iter().map(|trial| &trial.start));
        let estimate = self.value_function.as_ref().map(ValueFunction::estimate);
        Synthesis { alternatives, ..verdict::conclude(self.model, &self.survey, best, estimate) }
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
            (&candidate.score, count(candidate.policy.size(), "number", "numbers"));
        if score.failures > 0 {
            return format!(
                "{numbers}, and fails from {}",
                count(score.failures, "start", "starts")
            );
        }
        let breach = if !score.is_safe() { ", passes a limit" } else { "" };
        let jolted = match candidate.jolted().0 {
            0.0 => String::new(),
            regret => {
                format!(
                    ", and jolted {} times the best calm cycle",
                    significant(regret.portable_exp(), 3)
                )
            }
        };
        format!("{numbers}{breach}, costs {}{jolted}", self.model.cost_text(score.cost))
    }
}
