//! The starts on which policies are trained, and what each can hope for.

use super::uncertain;
use crate::ir::Node;
use crate::sim::{Effort, Luck, Sample, Start};
use crate::synth::evaluate::{Horizon, Role, Scenario, Target};
use crate::synth::reach::is_doomed;
use crate::synth::settings::*;
use crate::synth::survey::Survey;
use crate::synth::task::{Task, median};

/// Beyond this many corners of `init`, a random choice of them stands in.
const MAX_CORNERS: usize = 16;
/// Starts that are run to their limit. The others seldom end elsewhere, and are only watched for
/// safety until one does.
const SETTLING_STARTS: usize = 2;

impl Task<'_> {
    /// About how many steps of the simulator a lap takes.
    pub fn steps_per_lap(&self) -> u64 {
        let steps = self.aims.iter().filter(|aim| !aim.is_rest()).map(|aim| {
            let share = (self.lap / aim.orbit.period()).min(1.0);
            (aim.orbit.steps + aim.stays.len() as u64) as f64 * share
        });
        steps.fold(8.0, f64::max) as u64
    }

    /// How long a run goes before its cost counts.
    pub fn start_up(&self) -> f64 {
        self.lap.max(self.problem.scales.time)
    }

    /// How long a run may look for its limit, with this many times the usual patience.
    pub fn effort(&self, stretch: u64) -> Effort {
        let longest = self.aims.iter().map(|aim| aim.orbit.period() / self.lap).fold(1.0, f64::max);
        let laps = SETTLING_LAPS.max(12 * longest.min(100.0) as u64);
        let patience = stretch * laps * self.steps_per_lap();
        Effort {
            patience,
            max_steps: 2 * patience,
            // A slow drift passes for a cycle unless laps must close more tightly too.
            looseness: 1e4 / stretch.pow(2) as f64,
            min_wraps: 4,
            sees_beats: false,
            creep_steps: 0,
        }
    }

    /// The cost of the start's best cycle, or of a typical one if that is not known.
    pub fn target(&self, survey: &Survey, start: &Start) -> Target {
        let (problem, orbits) = (self.problem, || self.aims.iter().map(|aim| &aim.orbit));
        let usual = median(orbits().map(|orbit| orbit.size).filter(|&it| it > 0.0)).unwrap_or(1.0);
        // Where one logic must serve constants that it cannot see, the mean cost is what counts.
        let is_seen = |&slot: &usize| self.frame.features.list.iter().any(|f| f.slot == Some(slot));
        let least = if problem.scales.constant.iter().all(is_seen) { 1e-6 * usual } else { usual };
        let (cost, size) = match survey.catalog.best_for(start) {
            Some(best) => (best.cost, best.size.max(least)),
            None => (median(orbits().map(|orbit| orbit.cost)).unwrap_or(0.0), usual),
        };
        let toll = if self.is_switching_free { TOLL * self.lap } else { 0.0 };
        let options = problem.options;
        let is_bound = toll > 0.0 || options.sequence.is_some() || options.max_switches.is_some();
        Target {
            cost,
            size,
            toll: (toll, 1.0 / self.usual_stay(None)),
            is_floor: is_bound && !problem.model.is_uncertain(),
        }
    }

    /// A run that is watched for safety, to this time or else through its start-up.
    pub fn watched(&self, start: Start, luck: Luck, until: Option<f64>) -> Scenario {
        match until {
            Some(until) => Scenario::safety(start, luck, until, SAFETY_STEPS),
            None => {
                let steps = self.effort(1).max_steps;
                Scenario::safety(start, luck, START_UP_LAPS * self.start_up(), steps)
            }
        }
    }

    /// A run to its limit, which stands for this share of all starts.
    pub fn settled(&self, survey: &Survey, start: Start, luck: Luck, weight: f64) -> Scenario {
        Scenario {
            role: Role::Nominal,
            horizon: Horizon::Limit(self.effort(1)),
            target: Some(self.target(survey, &start)),
            weight,
            ..Scenario::safety(start, luck, 0.0, 0)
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
pub fn training_set(survey: &Survey, task: &Task) -> Vec<Scenario> {
    let (problem, catalog, mut rng) = (task.problem, &survey.catalog, task.rng(&[]));
    let Sample { mut starts, random } = Sample::draw(problem.model, 4, rng.u64(..), 0);
    let drawn = starts.split_off(starts.len() - random);
    rng.shuffle(&mut starts);
    starts.truncate(MAX_CORNERS);
    starts.extend(drawn);
    for family in catalog.surveyed().iter().filter(|_| catalog.surveyed().len() > 1) {
        starts.extend(rng.choice(catalog.starts_with(&family.constants)));
    }
    starts.retain(|start| !is_doomed(problem, start));
    let mut scenarios: Vec<Scenario> = Vec::new();
    for start in starts {
        let (family, luck) = (catalog.scenario_of(&start), Luck::Drawn(rng.u64(..)));
        let alike = scenarios.iter().filter(|it| catalog.scenario_of(&it.start) == family).count();
        let is_known = family.is_some() || catalog.scenarios.is_empty();
        let most = if catalog.continuous.is_empty() { SETTLING_STARTS } else { 1 };
        if is_known && alike < most && !problem.model.is_random() {
            scenarios.push(task.settled(survey, start, luck, 1.0));
        } else if problem.has_limits() {
            scenarios.push(task.watched(start, luck, None));
        }
    }
    // Scenarios take the two shakes in turn, and a cycle that only the clock times drifts under one.
    if let [only] = &scenarios[..] {
        scenarios.push(only.clone());
    }
    let settling = scenarios.iter().filter(|it| it.role == Role::Nominal).count().max(1);
    scenarios.iter_mut().for_each(|it| it.weight /= settling as f64);
    if problem.model.is_random() {
        scenarios.splice(..0, uncertain::random_runs(survey, task, COST_STEPS, &mut rng));
    } else {
        let settled = |start| task.settled(survey, start, Luck::Held, RARE_WEIGHT);
        scenarios.extend(near_rest(task).into_iter().map(settled));
    }
    if problem.model.is_uncertain() {
        scenarios.extend(uncertain::stress_tests(task));
    }
    scenarios
}
