//! The stages of the search for each actuator's rule.

use super::knobs::{Gene, genes, turned};
use super::layout::Layout;
use super::rule::Rules;
use crate::number::{count, significant};
use crate::portable::Portable;
use crate::sorting::Sort;
use crate::synth::evaluate::{Evaluator, Record, Score, Scored};
use crate::synth::problem::Problem;
use crate::synth::search::{MOST_DIRECTIONS, Repair};
use crate::synth::settings::TIME_SHARES;
use crate::synth::settings::actuators::*;

pub struct Search<'a> {
    pub evaluator: Evaluator<'a, Layout<'a>>,
    pub rules: Rules,
    layout: &'a Layout<'a>,
    /// The work that is shared out among the stages.
    budget: f64,
    /// Whether the cost differs much from one training set to the next.
    is_scattered: bool,
}

impl<'a> Search<'a> {
    pub fn new(
        layout: &'a Layout<'a>,
        problem: &'a Problem<'a>,
        record: Option<Record<'a>>,
    ) -> Search<'a> {
        let all = Vec::from_iter(0..layout.actuators.len());
        let rules = layout.plain(&Rules(vec![Vec::new(); all.len()]), &all, 0, None, RADII[1]);
        // Both the events and the cost of each grow with the plant, but so does the number of
        // actuators that one run averages over.
        let growth = (all.len() as f64 / SMALL_PLANT).max(1.0).portable_powf(GROWTH);
        let budget = problem.options.settings.actuator_work
            * growth
            * (1 << layout.problem.options.depth) as f64;
        let evaluator = Evaluator::with_training(layout, problem, record, all.len());
        Search { evaluator, rules, layout, budget, is_scattered: false }
    }

    /// Goes through the stages, and returns the rules as they were while each had just one band.
    pub fn shape(&mut self) -> Rules {
        if self.layout.actuators.is_empty() {
            return self.rules.clone();
        }
        self.survey();
        self.tune();
        self.polish();
        let plain = self.rules.clone();
        self.evaluator.be_lenient();
        self.trade();
        self.schedule();
        self.extend();
        if self.rules != plain {
            self.polish();
            self.shorten();
        }
        self.settle();
        plain
    }

    /// A last polish on the exact simulator, which alone tells how close to a limit a level may go. If the cost
    /// scatters with no chance at play, the phases of the actuators lock in several ways, so it has many starts.
    fn settle(&mut self) {
        let (layout, was_rough) = (self.layout, self.evaluator.be_strict());
        let has_many_starts =
            self.is_scattered && !self.is_large() && self.evaluator.use_more_starts();
        let (effort, share) = match (has_many_starts, was_rough && !self.is_large()) {
            (true, _) => (self.evaluator.settings().hold_out_effort, SETTLING_SHARE),
            (false, true) => (2.0, 0.5 * SETTLING_SHARE),
            (false, false) => return,
        };
        let (genes, work) =
            (genes(layout, &self.rules, &layout.families), (share * self.budget) as u64);
        let moved = |from: &Rules, turns: &[f64]| Some(turned(layout, from, &genes, turns));
        let settled = self.evaluator.polish(
            self.rules.clone(),
            (genes.len(), &moved),
            FIRST_STEPS.1,
            (effort, work),
        );
        self.rules = settled.candidate;
        self.note("settling", &settled.score);
    }

    fn is_late(&self) -> bool {
        self.layout.problem.watch.is_past(TIME_SHARES.0)
    }

    /// Whether the actuators' levels are too many to evolve one by one.
    fn is_large(&self) -> bool {
        2 * self.rules.0.len() > MOST_DIRECTIONS
    }

    fn work(&self, share: f64) -> u64 {
        self.evaluator.allowance(share * self.budget)
    }

    /// Among very many actuators, a short run already averages over many switches.
    fn effort(&self) -> f64 {
        if self.is_large() { LARGE_PLANT_EFFORT } else { 1.0 }
    }

    fn evolve(&self, rules: &Rules, genes: &[Gene], step: f64, share: f64) -> [Rules; 2] {
        let moved = |from: &Rules, turns: &[f64]| Some(turned(self.layout, from, genes, turns));
        let (start, until) =
            (self.evaluator.scored(rules.clone()), self.evaluator.spent() + self.work(share));
        let (mean, best) = self.evaluator.evolve(start, genes.len(), &moved, step, until);
        [mean, best.candidate]
    }

    fn singly(&self) -> Vec<Vec<usize>> {
        (0..self.rules.0.len()).map(|actuator| vec![actuator]).collect()
    }

    fn begin(&self, stage: &'static str) {
        self.layout
            .problem
            .watch
            .report(stage, self.evaluator.spent() as f64 / (3.0 * self.budget));
    }

    fn note(&self, stage: &'static str, score: &Score) {
        let (size, actuators) =
            (significant(self.rules.size(), 2), count(self.rules.0.len(), "actuator", "actuators"));
        self.evaluator.note(stage, format!("{size} numbers for each of {actuators}"), score);
    }

    /// Takes the best of the present rules and their rivals.
    fn choose(&mut self, rivals: impl IntoIterator<Item = Rules>) -> Score {
        let all = [self.rules.clone()].into_iter().chain(rivals).collect();
        let Scored { candidate: rules, score } =
            self.evaluator.best(all).expect("the present rules are among them");
        self.rules = rules;
        score
    }

    /// The same on fresh and longer runs, which none of them was fitted to.
    fn confirm(&mut self, rivals: impl IntoIterator<Item = Rules>) -> Score {
        let Scored { candidate: rules, score } =
            self.evaluator.confirm(&self.rules, rivals, self.effort(), 0.0);
        self.rules = rules;
        score
    }

    /// One band for each actuator: which signal, where, and how wide.
    pub fn survey(&mut self) {
        self.begin("bands");
        let (layout, until) = (self.layout, self.evaluator.spent() + self.work(SURVEY_SHARE));
        let all = Vec::from_iter(0..self.rules.0.len());
        self.evaluator.refer_to(&self.rules);
        let mut score =
            self.choose(RADII.map(|radius| layout.plain(&self.rules, &all, 0, None, radius)));
        self.evaluator.falsify(&self.rules, 0.25);
        let signals =
            |family: &[usize]| layout.reaches[family[0]].driven.len().min(SURVEYED_SIGNALS);
        for rank in [0, 0].into_iter().chain(1..SURVEYED_SIGNALS) {
            for family in layout.families.iter().filter(|family| rank < signals(family)) {
                if self.is_late()
                    || self.evaluator.spent() > until && (rank > 0 || score.violation == 0.0)
                {
                    break;
                }
                self.evaluator.refer_to(&self.rules);
                let places =
                    |radius: f64| PLACES.into_iter().filter(move |it| it.is_none() || radius < 0.4);
                let bands = RADII
                    .into_iter()
                    .flat_map(|radius| places(radius).map(move |place| (place, radius)));
                let rivals = bands
                    .map(|(place, radius)| layout.plain(&self.rules, family, rank, place, radius));
                let Some(Scored { candidate: rules, score: own }) =
                    self.evaluator.best(rivals.collect())
                else {
                    continue;
                };
                score = self.evaluator.score(&self.rules);
                // The likeliest signal is also the easiest to explain.
                if own.loss + if rank > 0 { SIGNAL_HANDICAP } else { 0.0 } < score.loss {
                    (self.rules, score) = (rules, own);
                }
            }
        }
        self.note("bands", &score);
    }

    fn tune_groups(&mut self, groups: &[Vec<usize>], step: f64, share: f64) -> Score {
        self.evaluator.renew(&self.rules, 1.0);
        let genes = genes(self.layout, &self.rules, groups);
        let moved = |from: &Rules, turns: &[f64]| Some(turned(self.layout, from, &genes, turns));
        let rivals =
            self.evaluator.tune(self.rules.clone(), genes.len(), &moved, step, self.work(share));
        self.confirm(rivals)
    }

    /// Follows the slope of the loss, which takes far fewer runs than evolution where it is smooth.
    fn descend_groups(&mut self, groups: &[Vec<usize>], share: f64) -> Score {
        let (genes, until) =
            (genes(self.layout, &self.rules, groups), self.evaluator.spent() + self.work(share));
        let effort = self.effort();
        for round in 1.. {
            self.evaluator.renew(&self.rules, effort);
            let before = self.rules.clone();
            let steps = self
                .evaluator
                .descend(genes.len(), &|turns| turned(self.layout, &before, &genes, turns));
            self.evaluator.renew(&self.rules, 2.0 * effort);
            let score = self.confirm(self.evaluator.best(steps).map(|best| best.candidate));
            if self.rules == before || self.evaluator.spent() > until || round == MOST_DESCENTS {
                return score;
            }
        }
        unreachable!("the last round returns")
    }

    /// Each family as one.
    pub fn tune(&mut self) {
        self.begin("tuning");
        self.evaluator.roughen(&self.rules);
        let effort = self.evaluator.calibrate(&self.rules);
        self.budget *= effort.sqrt();
        self.is_scattered = effort > 1.0;
        let families = &self.layout.families;
        let smooth = self.is_large().then(|| self.descend_groups(families, 2.0 * FAMILY_SHARE));
        let mut score = match smooth.filter(|score| score.violation == 0.0) {
            Some(score) => score,
            None => self.tune_groups(families, FIRST_STEPS.0, FAMILY_SHARE),
        };
        if self.evaluator.falsify(&self.rules, 0.5) {
            score = self.tune_groups(families, FIRST_STEPS.1, FAMILY_SHARE);
        }
        self.note("tuning", &score);
    }

    /// Each actuator alone.
    pub fn polish(&mut self) {
        self.begin("polish");
        let mut score = self.descend_groups(&self.singly(), POLISH_SHARE);
        // A slope says little beside a limit, or where phases lock.
        if !self.is_large() {
            score = self.tune_groups(&self.singly(), FIRST_STEPS.1, POLISH_SHARE);
        }
        self.note("polish", &score);
    }

    /// Lets a price decide when each store is filled and drained, if that pays.
    pub fn trade(&mut self) {
        let layout = self.layout;
        for &price in layout.prices.iter().take(SIGNALS) {
            self.begin("trades");
            self.evaluator.renew(&self.rules, 1.0);
            let Some(trade) =
                self.evaluator.best(layout.trades(&self.rules, price)).filter(|_| !self.is_late())
            else {
                return;
            };
            let before = std::mem::replace(&mut self.rules, trade.candidate);
            self.tune_groups(&layout.families, FIRST_STEPS.1, FAMILY_SHARE);
            let score = self.confirm([before]);
            self.note("trades", &score);
        }
    }

    /// Lets the levels follow the clock, if that pays.
    pub fn schedule(&mut self) {
        let layout = self.layout;
        let Some(scheduled) = layout.scheduled(&self.rules) else { return };
        self.begin("schedule");
        let plain = std::mem::replace(&mut self.rules, scheduled);
        self.evaluator.renew(&self.rules, 1.0);
        let (all, until) =
            (Vec::from_iter(0..plain.0.len()), self.evaluator.spent() + self.work(SCHEDULE_SHARE));
        for group in
            [&all].into_iter().chain(layout.families.iter().filter(|&family| *family != all))
        {
            if self.evaluator.spent() < until && !self.is_late() {
                self.choose(layout.timetables(&self.rules, group));
            }
        }
        self.evaluator.falsify(&self.rules, 0.25);
        self.tune_groups(&layout.families, FIRST_STEPS.0, SCHEDULE_SHARE);
        self.cut(&layout.families);
        let score = self.confirm([plain]);
        self.note("schedule", &score);
    }

    /// Adds what pays for its numbers, for as long as something does.
    pub fn extend(&mut self) {
        self.begin("additions");
        let (layout, mut until) =
            (self.layout, self.evaluator.spent() + self.work(ADDITION_SHARES.0));
        let last = self.evaluator.spent() + self.work(ADDITION_SHARES.1);
        let mut score = self.evaluator.renew(&self.rules, 1.0);
        let (mut idle, passes) = (0, self.evaluator.settings().addition_passes as usize);
        for family in layout.families.iter().cycle() {
            let until_now = if score.violation > 0.0 { last } else { until.min(last) };
            if idle == passes * layout.families.len()
                || self.evaluator.spent() > until_now
                || self.is_late()
            {
                break;
            }
            self.evaluator.renew(&self.rules, 1.0);
            let ideas = layout.additions(&self.rules, family).into_iter();
            let in_time = ideas.take_while(|_| self.evaluator.spent() < last && !self.is_late());
            let mut ideas: Vec<_> = in_time.filter_map(|idea| self.evaluator.best(idea)).collect();
            // An addition that changes nothing has the least to lose, and nothing to tune.
            let present = self.evaluator.score(&self.rules);
            ideas.retain(|idea| {
                (idea.score.cost, idea.score.violation) != (present.cost, present.violation)
            });
            ideas.order_by(|a, b| a.score.order(&b.score));
            // Each pass that finds nothing goes on to ideas that looked less promising.
            let tried = idle / layout.families.len() * TUNED_IDEAS;
            let tuned = ideas.iter().skip(tried).take(TUNED_IDEAS).flat_map(|rules| {
                let genes = genes(layout, rules, std::slice::from_ref(family));
                self.evolve(rules, &genes, FIRST_STEPS.1, IDEA_SHARE)
            });
            let (tuned, before): (Vec<Rules>, _) = (tuned.collect(), self.rules.clone());
            score = self.confirm(tuned);
            idle += 1;
            if self.rules != before {
                self.evaluator.falsify(&self.rules, 0.25);
                score = self.tune_groups(&layout.families, FIRST_STEPS.1, 2.0 * IDEA_SHARE);
                (idle, until) = (0, self.evaluator.spent() + self.work(ADDITION_SHARES.0));
            }
        }
        self.note("additions", &score);
    }

    fn cut(&mut self, groups: &[Vec<usize>]) {
        self.evaluator.renew(&self.rules, 2.0);
        for group in groups {
            while !self.layout.problem.watch.is_past(TIME_SHARES.1) {
                let before = self.rules.clone();
                self.choose(self.layout.cuts(&self.rules, group));
                if self.rules == before {
                    break;
                }
            }
        }
    }

    /// Drops whatever does not pay for its numbers, even once the others have made up for it.
    pub fn shorten(&mut self) {
        let (layout, until) = (self.layout, self.evaluator.spent() + self.work(SHORTENING_SHARE));
        self.cut(&layout.families);
        for family in &layout.families {
            while self.evaluator.spent() < until && !self.is_late() {
                self.evaluator.renew(&self.rules, 1.0);
                let (mut cuts, size) = (layout.cuts(&self.rules, family), self.rules.size());
                cuts.retain(|cut| cut.size() < size);
                let Some(cut) = self.evaluator.best(cuts) else { break };
                let genes = genes(layout, &cut, std::slice::from_ref(family));
                self.confirm(self.evolve(&cut, &genes, FIRST_STEPS.1, IDEA_SHARE));
                if self.rules.size() == size {
                    break;
                }
            }
        }
        if !self.is_large() {
            self.cut(&self.singly());
        }
    }
}

impl<'a> Repair<'a, Layout<'a>> for Search<'a> {
    fn evaluator(&mut self) -> &mut Evaluator<'a, Layout<'a>> {
        &mut self.evaluator
    }

    fn repair(&mut self, is_stuck: bool) {
        if self.layout.actuators.is_empty() {
            return;
        }
        self.begin("repair");
        let groups = if self.is_large() { self.layout.families.clone() } else { self.singly() };
        let score = self.tune_groups(&groups, FIRST_STEPS.1, REPAIR_SHARE);
        self.note("repair", &score);
        if is_stuck {
            self.extend();
        }
    }

    /// The rules with the fewest digits that cost next to nothing.
    fn finalist(&mut self) -> Scored<Rules> {
        let settings = self.evaluator.settings();
        let exact = self.evaluator.renew(&self.rules, self.effort() * settings.hold_out_effort);
        let mut rules = Scored { candidate: self.rules.clone(), score: exact.clone() };
        let whole = [Vec::from_iter(0..rules.0.len())];
        let groups =
            if self.layout.families.len() <= SIGNALS { &self.layout.families[..] } else { &whole };
        for group in groups {
            // A tie would start two actuators together where the first would have done alone.
            let roundings = ROUNDINGS.map(|share| self.layout.rounded(&rules, group, share));
            let mut untied = Vec::from(roundings);
            untied.retain(|rounded| rounded.ties() <= rules.ties());
            let finest = untied.pop();
            let fits = untied.into_iter().find_map(|candidate| {
                let score = self.evaluator.race(&candidate, &exact, settings.rounding_loss)?;
                (score.violation <= exact.violation).then_some(Scored { candidate, score })
            });
            rules = fits.or_else(|| finest.map(|it| self.evaluator.scored(it))).unwrap_or(rules);
        }
        rules
    }
}
