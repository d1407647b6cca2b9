//! The starts on which policies are trained, and what each can hope for.

use super::uncertain;
use crate::ir::Node;
use crate::sim::{Controller, Limit, LongRun, Luck, Plant, Sample, Simulator, Start};
use crate::synth::reach::is_doomed;
use crate::synth::settings::{COST_STEPS, DEAD_BAND, EXACT, RARE_WEIGHT};
use crate::synth::survey::Survey;
use crate::synth::task::{Task, median};

/// Beyond this many corners of `init`, a random choice of them stands in.
const MAX_CORNERS: usize = 16;
/// Starts that are run to their limit. The others seldom end elsewhere, and are only watched for
/// safety until one does.
const SETTLING_STARTS: usize = 2;

#[derive(Clone)]
pub struct Case {
    pub start: Start,
    pub luck: Luck,
    /// `None` if only the start-up is run.
    pub target: Option<Target>,
    /// About the share of all starts that it stands for, up to a common factor.
    pub weight: f64,
    /// How many times as long as usual it is run.
    pub stretch: u64,
    /// If set, it is run to this time instead, and any cost is its average up to then.
    pub until: Option<f64>,
    /// The time at which it begins, and how far into a stay.
    pub from: f64,
    pub dwell: f64,
    /// A drill begins off plan, where it could be kept safe. A policy pays for failing it, but is
    /// not unsafe for that.
    pub is_drill: bool,
}

impl Case {
    /// One whose start-up is watched for safety.
    pub fn new(start: Start, luck: Luck) -> Case {
        Case {
            start,
            luck,
            target: None,
            weight: RARE_WEIGHT,
            stretch: 1,
            until: None,
            from: 0.0,
            dwell: 0.0,
            is_drill: false,
        }
    }

    /// A run of it, in which fast disturbances may be drawn for as long as `lump` at once.
    pub fn simulator<'p>(
        &self,
        plant: &'p Plant<'p>,
        controller: &'p Controller,
        lump: f64,
    ) -> Simulator<'p> {
        let mut sim = Simulator::new(plant, Some(controller), self.start.mode, &self.start.state);
        if self.dwell > 0.0 {
            sim.resume(self.start.mode, &self.start.state, self.dwell);
        }
        (sim.time, sim.lump) = (self.from, if self.target.is_some() { lump } else { 0.0 });
        sim.meet(&self.luck);
        sim
    }
}

/// The cost to aim for, and the scale for differences from it.
#[derive(Clone, Copy)]
pub struct Target {
    pub cost: f64,
    pub size: f64,
}

impl Target {
    /// The cost of the start's best cycle, or of a typical one if that is not known.
    pub fn of(survey: &Survey, task: &Task, start: &Start) -> Target {
        let (problem, orbits) = (task.problem, || task.aims.iter().map(|aim| &aim.orbit));
        let size =
            median(orbits().map(|orbit| orbit.size).filter(|&size| size > 0.0)).unwrap_or(1.0);
        let Some(best) = survey.catalog.best_for(start) else {
            return Target { cost: median(orbits().map(|orbit| orbit.cost)).unwrap_or(0.0), size };
        };
        // Where one logic must serve constants that it cannot see, the mean cost is what counts.
        let is_seen = |&slot: &usize| task.frame.features.list.iter().any(|f| f.slot == Some(slot));
        let floor = if problem.scales.constant.iter().all(is_seen) { 1e-6 * size } else { size };
        Target { cost: best.cost, size: best.size.max(floor) }
    }

    pub fn excess(self, cost: f64) -> f64 {
        (cost - self.cost) / self.size
    }

    /// The same for a run. An average can look cheap while a state drains, so its doubt counts.
    pub fn regret(self, run: &LongRun) -> f64 {
        match run.limit {
            Limit::Unsettled(doubt) => self.excess(run.cost) + (doubt / self.size).min(1.0) + EXACT,
            _ => self.excess(run.cost),
        }
    }
}

/// Starts beside a point of rest, in the states that its mode holds still. A run stays wherever the
/// guards leave it there, so their dead band must be narrow, though few starts fall in it.
fn near_rest(task: &Task) -> Vec<Start> {
    let (model, mut starts) = (task.problem.model, Vec::new());
    for leg in task.aims.iter().filter(|aim| aim.is_rest()).map(|aim| &aim.orbit.legs[0]) {
        for &slot in task
            .problem
            .scales
            .moving
            .iter()
            .filter(|&&slot| model.modes[leg.mode].rates[slot] == Node::ZERO)
        {
            let (low, high) = model.init_hull(slot);
            for offset in [-DEAD_BAND, DEAD_BAND].map(|share| share * (high - low)) {
                let mut start =
                    Start { mode: leg.mode, state: leg.start[..task.hulls.len()].to_vec() };
                start.state[slot] += offset;
                starts.extend((low..high).contains(&start.state[slot]).then_some(start));
            }
        }
    }
    starts
}

/// A few starts to settle for each setting of the constant states, then corners and random ones.
pub fn training_cases(survey: &Survey, task: &Task) -> Vec<Case> {
    let (problem, catalog) = (task.problem, &survey.catalog);
    let mut rng = task.rng(&[]);
    let Sample { mut starts, random } = Sample::draw(problem.model, 4, rng.u64(..), 0);
    let drawn = starts.split_off(starts.len() - random);
    rng.shuffle(&mut starts);
    starts.truncate(MAX_CORNERS);
    starts.extend(drawn);
    for scenario in catalog.surveyed().iter().filter(|_| catalog.surveyed().len() > 1) {
        starts.extend(rng.choice(catalog.starts_with(&scenario.constants)));
    }
    starts.retain(|start| !is_doomed(problem, start));
    let mut cases: Vec<Case> = Vec::new();
    for start in starts {
        let scenario = catalog.scenario_of(&start);
        let alike =
            cases.iter().filter(|case| catalog.scenario_of(&case.start) == scenario).count();
        let is_known = scenario.is_some() || catalog.scenarios.is_empty();
        let most = if catalog.continuous.is_empty() { SETTLING_STARTS } else { 1 };
        let settles = is_known && alike < most && !problem.model.is_random();
        let target = settles.then(|| Target::of(survey, task, &start));
        cases.push(Case { target, weight: 1.0, ..Case::new(start, Luck::Drawn(rng.u64(..))) });
    }
    cases.retain(|case| case.target.is_some() || problem.has_limits());
    // Cases take the two shakes in turn, and a cycle that only the clock times drifts under one.
    if let [only] = &cases[..] {
        cases.push(only.clone());
    }
    let settling = cases.iter().filter(|case| case.target.is_some()).count().max(1);
    cases.iter_mut().for_each(|case| case.weight /= settling as f64);
    if problem.model.is_random() {
        cases.splice(..0, uncertain::cost_cases(survey, task, COST_STEPS, &mut rng));
    } else {
        let case = |start| Case {
            target: Some(Target::of(survey, task, &start)),
            ..Case::new(start, Luck::Held)
        };
        cases.extend(near_rest(task).into_iter().map(case));
    }
    if problem.model.is_uncertain() {
        cases.extend(uncertain::stress_cases(task));
    }
    cases
}
