//! Scores rules by their mean cost over a stretch of time, and by how far they pass each limit. Many
//! actuators seldom fall into one cycle, so no limit behaviour is awaited.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicU64, Ordering};

use super::layout::Layout;
use super::rule::Rules;
use crate::parallel::Tasks;
use crate::portable::Portable;
use crate::sim::{
    ABREAST, Event, History, Luck, Simulator, Start, draw_params, run_together, substream,
};
use crate::synth::evaluate::Window;
use crate::synth::policy::Policy;
use crate::synth::problem::Problem;
use crate::synth::settings::TIME_SHARES;
use crate::synth::settings::actuators::*;
use crate::synth::task::hull;

/// A run that is only watched for safety.
#[derive(Clone, Debug)]
pub struct Ordeal {
    pub start: Start,
    pub luck: Luck,
    pub until: f64,
}

/// The runs whose cost counts.
#[derive(Clone)]
pub struct Exam {
    runs: Vec<(Start, Luck)>,
    /// About how many steps each should take.
    steps: u64,
    /// How long each is. If not set, as long as those steps last.
    horizon: Option<f64>,
}

#[derive(Clone, Debug)]
pub struct Score {
    pub cost: f64,
    /// The cost as a share above the reference, with the prices of harm and of numbers.
    pub loss: f64,
    /// How far it comes within the room that is kept from the limits, in spans.
    pub harm: f64,
    /// Per requirement: the least margin in the runs whose cost counts.
    pub margins: Vec<f64>,
    size: f64,
    horizon: f64,
    steps: u64,
}

/// What one run showed.
pub struct Watched {
    /// Per requirement: the least margin, and how much of that the start itself is to blame for.
    lows: Vec<f64>,
    excuses: Vec<f64>,
    /// When it first passed a limit, or ended in a fault.
    pub failed_at: Option<f64>,
    has_fault: bool,
    window: Option<Window>,
    until: f64,
    /// The share of its time that it got through.
    done: f64,
    steps: u64,
}

impl Watched {
    /// Per requirement: how far it came inside `rooms`.
    pub fn depths<'a>(&'a self, rooms: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        let depth =
            |((low, excuse), room): ((&f64, &f64), &f64)| (room.min(*excuse) - low).max(0.0);
        self.lows.iter().zip(&self.excuses).zip(rooms).map(depth)
    }
}

/// A record to tune on.
#[derive(Clone, Copy)]
pub struct Record<'a> {
    pub history: &'a History,
    /// The plant with its inputs as they are declared, on which the rules must be safe too.
    pub declared: &'a Problem<'a>,
}

pub struct Judge<'a> {
    pub layout: &'a Layout<'a>,
    /// If present, each run whose cost counts is a stretch of it.
    pub record: Option<Record<'a>>,
    pub exam: Exam,
    pub ordeals: Vec<Ordeal>,
    /// Per requirement: the margin to keep, since longer runs than these come closer.
    pub rooms: Vec<f64>,
    /// The cost that losses are measured from, and its size.
    reference: (f64, f64),
    /// How many times the usual steps each exam gets, on a plant whose runs scatter.
    pub diligence: f64,
    exams: usize,
    spent: AtomicU64,
}

impl<'a> Judge<'a> {
    pub fn new(layout: &'a Layout<'a>, record: Option<Record<'a>>) -> Judge<'a> {
        let limits = layout.problem.margins.iter().map(|it| it.requirements.len()).max();
        let mut judge = Judge {
            layout,
            record,
            exam: Exam { runs: Vec::new(), steps: 0, horizon: None },
            ordeals: Vec::new(),
            rooms: vec![0.0; limits.unwrap_or(0)],
            reference: (0.0, 1.0),
            diligence: 1.0,
            exams: 0,
            spent: AtomicU64::new(0),
        };
        judge.set_exam(0.5);
        judge
    }

    /// The work done so far.
    pub fn spent(&self) -> u64 {
        self.spent.load(Ordering::Relaxed)
    }

    pub fn spend(&self, steps: u64) {
        let work = steps * (6 + self.layout.problem.model.variables.len() as u64);
        self.spent.fetch_add(work, Ordering::Relaxed);
    }

    /// Draws fresh runs, with `effort` times the usual steps.
    fn set_exam(&mut self, effort: f64) {
        let (problem, actuators) = (self.layout.problem, self.layout.actuators.len() as f64);
        self.exams += 1;
        let mut rng = problem.rng(&[1, self.exams]);
        // Parts that start apart may lock into one of many patterns, so several starts tell more than
        // one long run does.
        let count = if effort > 2.0 || problem.model.is_random() { 4 } else { 2 };
        let mut starts: Vec<Start> =
            (0..count).map(|_| Start::random(problem.model, &mut rng)).collect();
        draw_params(problem.model, &mut starts, &mut rng);
        let seed = rng.u64(..);
        let runs = starts
            .into_iter()
            .zip(0..)
            .map(|(start, at)| (start, Luck::Drawn(substream(seed, at))));
        let steps =
            self.diligence * effort * (EXAM_STEPS.0 + EXAM_STEPS.1 * actuators) / count as f64;
        self.exam = Exam { runs: runs.collect(), steps: steps as u64, horizon: None };
        if let Some(Record { history, .. }) = self.record {
            let rows = steps.min(history.rows as f64);
            let length = history.span * rows / history.rows as f64;
            for (start, luck) in &mut self.exam.runs {
                let from = whole_periods(problem, rng.f64() * (history.span - length));
                (*start, *luck) = history.stretch(
                    problem.model,
                    start.clone(),
                    (from, from + length),
                    rng.u64(..),
                );
            }
            (self.exam.steps, self.exam.horizon) = (PATIENCE * steps as u64, Some(length));
        }
    }

    /// Draws fresh runs of a length that suits `rules`, and measures losses from their cost.
    pub fn renew(&mut self, rules: &Rules, effort: f64) -> Score {
        self.set_exam(effort);
        let first = self.refer_to(rules);
        self.exam.horizon = Some(first.horizon);
        self.exam.steps = self.exam.steps.max(first.steps);
        self.score(rules)
    }

    /// Lengthens the exams if the cost of `rules` differs much from one to the next.
    pub fn calibrate(&mut self, rules: &Rules) {
        let scores: Vec<Score> = (0..CALIBRATIONS).map(|_| self.renew(rules, 1.0)).collect();
        let (low, high) = hull(scores.iter().map(|score| score.cost / self.reference.1));
        let scatter = (high - low) / TOLERABLE_SCATTER;
        if scatter.is_finite() {
            self.diligence = scatter.clamp(1.0, MOST_DILIGENCE);
        }
    }

    pub fn refer_to(&mut self, rules: &Rules) -> Score {
        let score = self.score(rules);
        if score.cost.is_finite() && score.size > 0.0 {
            self.reference = (score.cost, score.size);
        }
        score
    }

    pub fn scores(&self, all: &[Rules]) -> Vec<Score> {
        all.iter().in_parallel(|rules| self.score(rules)).collect()
    }

    /// The first of those with the least loss.
    pub fn best(&self, all: Vec<Rules>) -> Option<(Rules, Score)> {
        let scores = self.scores(&all);
        all.into_iter().zip(scores).min_by(|a, b| a.1.loss.total_cmp(&b.1.loss))
    }

    /// The plant that the model describes, with no input taken from a record.
    pub fn declared(&self) -> &'a Problem<'a> {
        self.record.map_or(self.layout.problem, |record| record.declared)
    }

    /// The plant on which a run with this luck takes place.
    pub fn problem_of(&self, luck: &Luck) -> &'a Problem<'a> {
        if matches!(luck, Luck::Recorded(..)) { self.layout.problem } else { self.declared() }
    }

    pub fn score(&self, rules: &Rules) -> Score {
        let (objective, policy) = (self.layout.problem.objective, rules.policy(self.layout));
        let horizon = self.exam.horizon;
        let runs: Vec<_> =
            self.exam.runs.iter().map(|(start, luck)| (start, luck, horizon)).collect();
        let costed = self.run(&policy, &runs, true, 4 * self.exam.steps);
        let mean =
            |of: &dyn Fn(&Watched) -> f64| costed.iter().map(of).sum::<f64>() / runs.len() as f64;
        let by_gains = |of: &dyn Fn(&[f64]) -> f64| {
            mean(&|run| run.window.as_ref().map_or(f64::INFINITY, |window| of(window.gains())))
        };
        let cost = by_gains(&|gains| objective.cost(gains));
        let ordeals = self.watch(&policy, &self.ordeals);
        let mut depths = vec![0.0f64; self.rooms.len()];
        let mut faults = 0.0;
        for run in costed.iter().chain(&ordeals) {
            depths
                .iter_mut()
                .zip(run.depths(&self.rooms))
                .for_each(|(all, own)| *all = own.max(*all));
            faults += if run.has_fault { 2.0 - run.done } else { 0.0 };
        }
        let harm = depths.iter().sum::<f64>() + faults;
        let regret = ((cost - self.reference.0) / self.reference.1).portable_asinh();
        let loss = if regret.is_finite() { regret } else { HOPELESS_LOSS }
            + PRICE_OF_HARM.0 * PRICE_OF_HARM.1 * (harm / PRICE_OF_HARM.1).portable_ln_1p()
            // A run that is cut short has had less chance to go wrong.
            + mean(&|run| 1.0 - run.done)
            + PRICE_OF_A_LEVEL * rules.size()
 + PRICE_OF_NARROWNESS * rules.narrowness(self.layout);
        let least =
            |limit: usize| costed.iter().map(|run| run.lows[limit]).fold(f64::MAX, f64::min);
        Score {
            cost,
            loss,
            harm,
            margins: (0..self.rooms.len()).map(least).collect(),
            size: by_gains(&|gains| objective.size(gains)),
            horizon: costed.iter().map(|run| run.until).fold(f64::INFINITY, f64::min),
            steps: costed.iter().map(|run| run.steps).max().unwrap_or(0),
        }
    }

    pub fn horizon(&self) -> f64 {
        self.exam.horizon.unwrap_or(LEAST_HORIZON * self.layout.problem.scales.time)
    }

    pub fn watch(&self, policy: &Policy, ordeals: &[Ordeal]) -> Vec<Watched> {
        let runs: Vec<_> = ordeals.iter().map(|it| (&it.start, &it.luck, Some(it.until))).collect();
        let steps = 4 * self.exam.steps + ORDEAL_STEPS;
        let alike = runs.chunk_by(|a, b| std::ptr::eq(self.problem_of(a.1), self.problem_of(b.1)));
        let batches = alike.flat_map(|runs| runs.chunks(ABREAST));
        batches.flat_map(|runs| self.run(policy, runs, false, steps)).collect()
    }

    /// When the cost begins and ends to count, in a run whose start-up has lasted this long. With a
    /// clock, the window fades in and out over whole periods.
    fn span_after(&self, start_up: f64) -> (f64, f64) {
        let scales = &self.layout.problem.scales;
        let periods = scales.clocks.iter().map(|clock| clock.1 / clock.2);
        let start_up = match scales.common_period().or(periods.reduce(f64::max)) {
            Some(period) => period * (start_up / period - 1e-9).ceil().max(1.0),
            None => start_up,
        };
        (start_up, 5.0 * start_up)
    }

    /// The `runs`, of which there is at least one, are all on one plant.
    fn run(
        &self,
        policy: &Policy,
        runs: &[(&Start, &Luck, Option<f64>)],
        is_costed: bool,
        max_steps: u64,
    ) -> Vec<Watched> {
        let problem = self.problem_of(runs[0].1);
        let controller = &policy.controller(problem.plant);
        let (least, most) =
            (LEAST_HORIZON * problem.scales.time, MOST_HORIZON * problem.scales.time);
        let begin = |&(start, luck, until): &(&Start, &Luck, Option<f64>)| {
            let mut sim = Simulator::new(problem.plant, Some(controller), start.mode, &start.state);
            sim.meet(luck);
            // No sample of starts shows the worst phase of the ticks, so it is tried on purpose.
            (sim.enforces, sim.is_always_late) =
                (false, !is_costed && problem.plant.setup.sample_time.is_some());
            let span = self.span_after(0.2 * until.unwrap_or(most));
            let end = until.unwrap_or(span.0);
            sim.aim_at(end);
            let watched = Watched {
                lows: vec![f64::MAX; self.rooms.len()],
                excuses: Vec::new(),
                failed_at: None,
                has_fault: false,
                window: until.filter(|_| is_costed).map(|_| Window::new(&sim, span)),
                until: end,
                done: 0.0,
                steps: 0,
            };
            (sim, watched)
        };
        let (mut sims, mut all): (Vec<Simulator>, Vec<Watched>) = runs.iter().map(begin).unzip();
        run_together(&mut sims, |index, sim, event| {
            let run = &mut all[index];
            let Ok(event) = event else {
                (run.has_fault, run.failed_at) = (true, run.failed_at.or(Some(sim.time)));
                return ControlFlow::Break(());
            };
            if event == Event::Flowed && sim.length > 0.0 {
                self.note_margins(problem, sim, run);
            }
            let steps = sim.counts.steps;
            if let Some(window) = &mut run.window {
                window.note(sim, event);
            } else if is_costed
                && (event == Event::Reached
                    || 5 * steps >= self.exam.steps && 5.0 * sim.time >= least)
            {
                let span = self.span_after(sim.time);
                (run.window, run.until) = (Some(Window::new(sim, span)), span.1);
                sim.aim_at(span.1);
                return ControlFlow::Continue(());
            }
            // A horizon that the clock or a slow state sets is seen through, within reason.
            let allowed = if runs[index].2.is_none() { PATIENCE * max_steps } else { max_steps };
            let is_late = steps % 512 == 511 && problem.watch.is_past(TIME_SHARES.1);
            match event == Event::Reached || steps >= allowed || is_late {
                true => ControlFlow::Break(()),
                false => ControlFlow::Continue(()),
            }
        });
        for (sim, run) in sims.iter().zip(&mut all) {
            (run.done, run.steps) = ((sim.time / run.until).min(1.0), sim.counts.steps);
            self.spend(sim.counts.evaluations + 10 * sim.counts.implicit_steps);
        }
        all
    }

    #[inline]
    fn note_margins(&self, problem: &Problem, sim: &Simulator, run: &mut Watched) {
        let margins = &problem.margins[sim.mode];
        if run.excuses.is_empty() {
            run.excuses =
                margins.requirements.iter().map(|it| margins.margin(sim, it, 0.0)).collect();
            // A requirement on a mode is not the start's doing.
            run.excuses.iter_mut().for_each(|it| {
                *it = if problem.options.margin.is_some() { *it } else { it.max(0.0) }
            });
            run.excuses.resize(self.rooms.len(), f64::MAX);
        }
        for ((part, low), excuse) in
            margins.requirements.iter().zip(&mut run.lows).zip(&run.excuses)
        {
            if !margins.stays_above(sim, part, *low) {
                *low = margins.lowest(sim, part, 1.0, sim.length, *low);
                if *low < excuse.min(0.0) - 1e-9 {
                    run.failed_at.get_or_insert(sim.time);
                }
            }
        }
    }
}

/// A time of a record, rounded down so that the clocks read what they did at its start.
pub fn whole_periods(problem: &Problem, time: f64) -> f64 {
    problem.scales.common_period().map_or(time, |period| period * (time / period).floor())
}
