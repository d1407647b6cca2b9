//! The one refinement that every proposal gets, in closed loop: first for safety, then for cost, then
//! for brevity. Knows nothing of how a policy was proposed.

mod anchor;
mod design;
mod edit;
mod graft;
mod harden;
mod mend;
mod race;
mod reanchor;
mod shorten;
mod uncertain;
mod visits;

pub use design::{Candidate, Design};

use std::sync::{Arc, Mutex};

use fastrand::Rng;

use super::off_plan::OffPlan;
use super::scenarios::training_set;
use crate::parallel::Tasks;
use crate::synth::evaluate::{Evaluator, Role, Run, Scenario, Score, Scored, Shake, Standard};
use crate::synth::policy::Policy;
use crate::synth::settings::*;
use crate::synth::survey::Survey;
use crate::synth::task::Task;
use crate::synth::trace::Trace;
use visits::Visit;

/// The work of simplifying one policy, and checking it for chatter.
const CHECK_WORK: u64 = 150;

pub struct Refiner<'r> {
    pub task: &'r Task<'r>,
    pub evaluator: Evaluator<'r, Task<'r>>,
    pub off_plan: Option<OffPlan<'r>>,
    /// Short hostile runs from off plan that are not yet among the scenarios.
    pub spare_upsets: Vec<Scenario>,
    /// The work that refining may take.
    pub budget: u64,
    is_hard: bool,
    rng: Rng,
    probes: Vec<Visit>,
    /// The task's cycles, unless they are too many or too rough to anchor to.
    aims: Option<Arc<[Trace]>>,
    /// The runs of some policies under the jolts that are held out.
    held_out: Mutex<Vec<(Policy, Vec<Run>)>>,
}

impl<'r> Refiner<'r> {
    pub fn new(task: &'r Task<'r>, survey: &Survey, off_plan: Option<OffPlan<'r>>) -> Refiner<'r> {
        let (is_uncertain, settings) =
            (task.problem.model.is_uncertain(), &task.problem.options.settings);
        let standard =
            if is_uncertain { Standard::Priced(PRICES_OF_VIOLATION[0]) } else { Standard::Exact };
        let mut evaluator = Evaluator::new(task, task.problem, standard);
        (evaluator.deadline, evaluator.attempt) = (TIME_SHARES.1, task.depth);
        evaluator.suspects.clone_from(&survey.suspects);
        evaluator.jolted = off_plan.as_ref().map(|it| it.problem);
        evaluator
            .scenarios
            .extend(off_plan.iter().flat_map(|it| it.jolts.iter().chain(&it.upsets).cloned()));
        let mut refiner = Refiner {
            task,
            budget: if is_uncertain { settings.uncertain_work } else { settings.refinement_work }
                as u64,
            is_hard: is_uncertain,
            evaluator,
            off_plan,
            spare_upsets: Vec::new(),
            rng: task.rng(&[6]),
            probes: mend::probes(task),
            aims: survey.has_exact_aims().then(|| task.aims.iter().cloned().collect()),
            held_out: Mutex::default(),
        };
        refiner.add(training_set(survey, task));
        refiner
    }

    /// Adds scenarios of the declared plant, and returns whether there are any. They take the two shakes in
    /// turn, and a sampled controller must also get through each at the worst phase of its ticks.
    pub fn add(&mut self, scenarios: Vec<Scenario>) -> bool {
        let (task, all) = (self.task, &mut self.evaluator.scenarios);
        let (count, is_sampled) = (all.len(), task.problem.plant.setup.sample_time.is_some());
        let mut late = Vec::new();
        for mut scenario in scenarios {
            if scenario.shake == Shake::None {
                scenario.shake = Shake::in_turn(all.len());
            }
            if is_sampled
                && task.problem.has_limits()
                && scenario.role.is_hard()
                && !scenario.is_late
            {
                let until = scenario.until().filter(|_| scenario.role == Role::Safety);
                let twin = task.watched(scenario.start.clone(), scenario.luck.clone(), until);
                late.push(Scenario { is_late: true, shake: scenario.shake, ..twin });
            }
            all.push(scenario);
        }
        all.extend(late);
        all.len() > count
    }

    /// The point in the work at which this share of the budget will have gone.
    pub fn after(&self, share: f64) -> u64 {
        self.evaluator.spent() + (share * self.budget as f64) as u64
    }

    /// Treats the plant as hard from now on.
    pub fn persevere(&mut self) {
        (self.budget, self.is_hard) =
            (self.budget.max(self.evaluator.settings().hard_work as u64), true);
    }

    pub fn must_stop(&self, until: u64) -> bool {
        let done = self.evaluator.spent() as f64 / self.budget as f64;
        self.task.problem.watch.report("tuning guards", done);
        self.evaluator.must_stop(until)
    }

    /// `parent` with another policy, anchored and simplified; `None` if that chatters.
    fn varied(&self, parent: &Design, mut policy: Policy) -> Option<Design> {
        let frame = &self.task.frame;
        policy.simplify(frame);
        if let Some(cycles) = &parent.anchor {
            anchor::anchor(&mut policy, cycles, frame);
            policy.simplify(frame);
        }
        self.task.add_routes(&mut policy);
        self.evaluator.spend(CHECK_WORK);
        self.task.loops.overlap(&policy, frame).is_none().then(|| parent.with(policy))
    }

    /// The same with its score; `None` too if it trails a `rival`.
    fn try_out(&self, parent: &Design, policy: Policy, rival: Option<&Score>) -> Option<Candidate> {
        let candidate = self.varied(parent, policy)?;
        let score = match rival {
            Some(rival) => self.evaluator.race(&candidate, rival, 0.0)?,
            None => self.evaluator.score(&candidate),
        };
        Some(Scored { candidate, score })
    }

    /// Each of these variations, if it beats its parent by `gain`.
    fn gainers(
        &self,
        parent: &Candidate,
        policies: Vec<Policy>,
        gain: f64,
    ) -> Vec<Option<Candidate>> {
        let varied = policies.into_iter().in_parallel(|policy| self.varied(parent, policy));
        self.evaluator.gainers(varied.collect(), parent, gain)
    }

    fn best_of(&self, parent: &Candidate, policies: Vec<Policy>, gain: f64) -> Option<Candidate> {
        best_among(self.gainers(parent, policies, gain))
    }

    /// `policy` as it is, for when nothing may be changed or nothing better is to be had.
    pub fn adopt(&self, proposer: &'static str, policy: Policy) -> Candidate {
        self.evaluator.scored(Design::new(proposer, policy))
    }

    /// With each number moved by so many of its scales.
    fn moved(&self, design: &Design, steps: &[f64]) -> Option<Design> {
        let step = |index: usize| steps.get(index).copied().unwrap_or(0.0);
        self.varied(
            design,
            design.policy.map_numbers(&self.task.frame, |n| n.value + step(n.index) * n.scale),
        )
    }

    fn poll(&self, best: Candidate, until: u64) -> Candidate {
        // A state that chance moves in jumps, such as a queue's length, ignores any shorter step.
        let step = if self.task.problem.model.has_chance_switches() { 1.0 } else { FIRST_STEP };
        let count = best.policy.numbers(&self.task.frame).len();
        self.evaluator.poll(best, count, &|from, steps| self.moved(from, steps), step, until)
    }

    fn evolve(&self, best: Candidate, until: u64) -> Candidate {
        let is_far_off = best.score.failures > 0 || best.score.regret > HARD_REGRETS[0];
        let step = FIRST_STEP * if is_far_off { 3.0 } else { 0.4 };
        let count = best.policy.numbers(&self.task.frame).len();
        self.evaluator.evolve(best, count, &|from, steps| self.moved(from, steps), step, until).1
    }

    /// Takes turns at tuning, anchoring, pruning and editing until none of them gains.
    pub fn improve(&mut self, mut best: Candidate, until: u64) -> Candidate {
        let is_at_rest = |best: &Candidate| {
            best.rested_at.is_some_and(|loss| best.score.loss < loss + ROUND_GAIN)
                && best.score.failures == 0
        };
        while !self.must_stop(until) && !is_at_rest(&best) {
            let before = best.score.clone();
            let part = |refiner: &Self, share: u64| {
                let spent = refiner.evaluator.spent();
                spent + until.saturating_sub(spent) / share
            };
            if best.score.failures > 0 || best.strays() {
                best = self.edit(best, part(self, 2));
            } else {
                best = self.rescue(best);
            }
            // A long policy gains most by cuts, and each makes all that follows cheaper.
            if best.policy.size() > READABLE_SIZE {
                best = self.prune(best, part(self, 2));
            }
            best = self.reanchor(best, part(self, 4));
            best = self.poll(best, part(self, 2));
            best = self.prune(best, part(self, 2));
            if best.score.beats(&before, NOTABLE_GAIN) && !self.must_stop(until) {
                best = self.reanchor(best, part(self, 3));
            }
            best = self.edit(best, part(self, 3));
            best = self.evolve(best, until);
            if !best.score.beats(&before, ROUND_GAIN) {
                best.rested_at = (!self.must_stop(until)).then_some(best.score.loss);
                break;
            }
        }
        best
    }

    /// Improves a leader that a new scenario has found wanting, on its cycle if that can be done. So late,
    /// only safety may be bought with the model's own cost, and any other gain must hold under fresh jolts.
    pub fn repair(&mut self, leader: &mut Candidate) {
        let mut candidate = leader.clone();
        candidate.rested_at = None;
        if !leader.score.is_safe() {
            self.persevere();
        }
        let (halfway, until) = (self.after(0.5 * REPAIR_SHARE), self.after(REPAIR_SHARE));
        let repaired = if self.task.problem.model.is_uncertain() {
            self.harden(candidate)
        } else {
            let anchored = self.improve(candidate.clone(), halfway);
            candidate.anchor = None;
            let free = (!anchored.score.is_exact()).then(|| self.improve(candidate, until));
            free.filter(|it| it.score.beats(&anchored.score, 0.0)).unwrap_or(anchored)
        };
        let (old, new) = (&leader.score, &repaired.score);
        if !old.is_safe()
            || new.dead_ends(Role::Upset) < old.dead_ends(Role::Upset)
            || new.regret < old.regret + EXACT
                && self.held_out(&repaired).loss < self.held_out(leader).loss
        {
            *leader = repaired;
        }
    }

    /// Repairs a leader at length before it must yield to a `rival` that was far behind its `old_loss`.
    pub fn defend(&mut self, leader: &mut Candidate, old_loss: f64, rival: Option<&Candidate>) {
        let Some(rival) = rival.filter(|it| it.score.loss > old_loss + FAR_BEHIND) else { return };
        for _ in 0..FURTHER_REPAIRS {
            if !leader.score.is_safe() || leader.score.loss > rival.score.loss {
                self.repair(leader);
            }
        }
    }
}

/// The first of the best.
fn best_among(tried: Vec<Option<Candidate>>) -> Option<Candidate> {
    tried.into_iter().flatten().min_by(|a, b| a.score.order(&b.score))
}
