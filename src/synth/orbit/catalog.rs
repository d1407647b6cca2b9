//! The best cycles for each setting of the constant states: a few by a full search, and the rest by
//! continuation from their neighbours.

use super::closing::{Aim, close};
use super::periodic::{Guess, Orbit};
use super::search::{Search, distinct, is_at_limit, polish_best};
use super::shot::Shooter;
use super::walks::SwitchGraph;
use crate::parallel::Tasks;
use crate::sim::{Sample, Start};
use crate::sorting::Sort;
use crate::synth::problem::Problem;
use crate::synth::settings::orbit::*;

#[derive(Clone)]
pub struct Scenario {
    /// The value of each constant state.
    pub constants: Vec<f64>,
    /// Best first. Only the first is polished, and it may be infeasible.
    pub orbits: Vec<Orbit>,
}

impl Scenario {
    pub fn best(&self) -> Option<&Orbit> {
        self.orbits.first().filter(|orbit| orbit.is_feasible())
    }
}

pub struct Catalog<'p> {
    pub problem: &'p Problem<'p>,
    pub graph: SwitchGraph<'p>,
    pub scenarios: Vec<Scenario>,
    /// The constant states that range over an interval.
    pub continuous: Vec<usize>,
    sequence: Option<&'p Guess>,
    /// How many of the scenarios were chosen to cover `init`; the rest came with later starts.
    surveyed: usize,
    /// How many of them get a search over all walks. They share its budget.
    searched: usize,
}

impl<'p> Catalog<'p> {
    pub fn empty(problem: &'p Problem<'p>, sequence: Option<&'p Guess>) -> Catalog<'p> {
        let is_continuous = |slot: &usize| {
            problem.model.inits.iter().any(|init| init.values[*slot].is_continuous())
        };
        let continuous = problem.scales.constant.iter().copied().filter(is_continuous).collect();
        Catalog {
            problem,
            graph: SwitchGraph::new(problem.model),
            scenarios: Vec::new(),
            continuous,
            sequence,
            surveyed: 0,
            searched: 1,
        }
    }

    /// Whether some best cycle is as long as the search goes, so that a longer one may be better.
    pub fn is_cut_off(&self) -> bool {
        let mut best = self.surveyed().iter().filter_map(Scenario::best);
        self.sequence.is_none() && best.any(|orbit| is_at_limit(self.problem, orbit))
    }

    pub fn search(problem: &'p Problem<'p>, sequence: Option<&'p Guess>) -> Catalog<'p> {
        let mut catalog = Catalog::empty(problem, sequence);
        let settings = catalog.settings();
        let stride = (settings.len().max(2) - 1).div_ceil(SEARCHED - 1);
        let searched: Vec<&Vec<f64>> = settings.iter().step_by(stride).collect();
        catalog.searched = searched.len().max(1);
        let search = |constants: &&Vec<f64>| {
            let orbits = catalog.search_at(constants, 0, Vec::new());
            Scenario { constants: constants.to_vec(), orbits }
        };
        catalog.scenarios = searched.iter().in_parallel(search).collect();
        catalog.add(settings);
        for _ in 0..if catalog.continuous.len() == 1 { HALVINGS } else { 0 } {
            if catalog.scenarios.len() < 5 * GRID {
                catalog.add(catalog.borders());
            }
        }
        catalog.seal();
        catalog
    }

    /// Marks the scenarios so far as the survey.
    pub fn seal(&mut self) {
        self.surveyed = self.scenarios.len();
    }

    pub fn surveyed(&self) -> &[Scenario] {
        &self.scenarios[..self.surveyed]
    }

    pub fn has_cycle(&self) -> bool {
        self.scenarios.iter().any(|scenario| scenario.best().is_some())
    }

    /// Makes sure that each start has its scenario, unless no cycle is known at all.
    pub fn cover<'s>(&mut self, starts: impl Iterator<Item = &'s Start>) {
        if self.has_cycle() {
            self.add(starts.map(|start| self.constants_of(start)).collect());
        }
    }

    /// Searches harder in a spread of the scenarios.
    pub fn deepen_all(&mut self, depth: usize) {
        for index in (0..self.surveyed).step_by(self.surveyed.div_ceil(SEARCHED).max(1)) {
            let Scenario { constants, orbits } = self.scenarios[index].clone();
            self.scenarios[index].orbits = self.search_at(&constants, depth, orbits);
        }
    }

    /// The best cycle of the known scenario that is most like this start's.
    pub fn nearest_best(&self, start: &Start) -> Option<&Orbit> {
        self.by_distance(&self.constants_of(start)).into_iter().find_map(Scenario::best)
    }

    fn by_distance(&self, constants: &[f64]) -> Vec<&Scenario> {
        let scales = &self.problem.scales;
        let distance = |scenario: &Scenario| -> f64 {
            let offsets = scenario.constants.iter().zip(constants).zip(&scales.constant);
            offsets.map(|((a, b), &slot)| ((a - b) / scales.spans[slot]).powi(2)).sum()
        };
        let mut scenarios: Vec<&Scenario> = self.scenarios.iter().collect();
        scenarios.order_by(|a, b| distance(a).total_cmp(&distance(b)));
        scenarios
    }

    /// Searches all walks in one scenario. The `known` orbits stay unless better ones are found.
    fn search_at(&self, constants: &[f64], depth: usize, known: Vec<Orbit>) -> Vec<Orbit> {
        let Catalog { problem, graph, sequence, .. } = self;
        let is_large = problem.scales.moving.len() > 2;
        let settings = &problem.options.settings;
        let budget = if is_large { settings.large_cycle_work } else { settings.cycle_work } as u64
            * (1 + depth as u64)
            / self.searched as u64;
        let mut starts = self.starts_with(constants);
        for placed in 1..UNSCATTERED_GUESSES {
            let (before, after) = starts.split_at_mut(placed);
            let room = |start: &Start| {
                let distances =
                    before.iter().map(|other| problem.scales.distance(&start.state, &other.state));
                distances.fold(f64::MAX, f64::min)
            };
            after.order_by(|a, b| room(b).total_cmp(&room(a)));
        }
        let starts = &starts;
        Search { problem, graph, starts, sequence: *sequence, depth, budget, work: 0 }.run(known)
    }

    pub fn constants_of(&self, start: &Start) -> Vec<f64> {
        self.problem.scales.constant.iter().map(|&slot| start.state[slot]).collect()
    }

    pub fn scenario_of(&self, start: &Start) -> Option<usize> {
        let constants = self.constants_of(start);
        self.scenarios.iter().position(|scenario| scenario.constants == constants)
    }

    /// The best cycle for a start whose scenario has been added.
    pub fn best_for(&self, start: &Start) -> Option<&Orbit> {
        self.scenarios[self.scenario_of(start)?].best()
    }

    fn settings(&self) -> Vec<Vec<f64>> {
        let model = self.problem.model;
        let count = if self.continuous.len() > 1 { SCATTERED } else { 0 };
        let mut starts =
            Sample::draw(model, count, self.problem.options.run.seed, u64::MAX - 1).starts;
        if let [slot] = self.continuous[..] {
            for mut start in starts.clone() {
                for init in model.inits.iter().filter(|init| init.values[slot].is_continuous()) {
                    for point in 1..GRID - 1 {
                        start.state[slot] = init.values[slot].at(point as f64 / (GRID - 1) as f64);
                        starts.push(start.clone());
                    }
                }
            }
        }
        let mut settings: Vec<Vec<f64>> =
            starts.iter().map(|start| self.constants_of(start)).collect();
        sort_and_dedup(&mut settings);
        settings
    }

    /// The middle between each two neighbours along the continuous range whose best cycles differ much.
    fn borders(&self) -> Vec<Vec<f64>> {
        let constant = &self.problem.scales.constant;
        let axis = constant.iter().position(|slot| self.continuous.contains(slot)).unwrap_or(0);
        let bests = self.scenarios.iter().filter_map(Scenario::best);
        let typical_size = bests.map(|best| best.size).fold(0.0, f64::max);
        let border = |scenario: &Scenario| {
            let is_beyond = |other: &&Scenario| {
                let pairs = other.constants.iter().zip(&scenario.constants);
                pairs.enumerate().all(|(index, (a, b))| if index == axis { a > b } else { a == b })
            };
            let beyond = self.scenarios.iter().filter(is_beyond);
            let next = beyond.min_by(|a, b| a.constants[axis].total_cmp(&b.constants[axis]))?;
            let middle = scenario.constants.iter().zip(&next.constants).map(|(a, b)| 0.5 * (a + b));
            let differ = |a: f64, b: f64| a.max(b) > STEEP * a.min(b);
            let is_steep = scenario.best().zip(next.best()).is_some_and(|(a, b)| {
                let is_near_zero = a.size.max(b.size) < 1e-3 * typical_size;
                !a.walk().is_empty()
                    && !is_near_zero
                    && (differ(a.period(), b.period()) || differ(a.size.sqrt(), b.size.sqrt()))
            });
            (is_steep || scenario.best().map(Orbit::family) != next.best().map(Orbit::family))
                .then(|| middle.collect())
        };
        self.scenarios.iter().filter_map(border).collect()
    }

    /// Some starts, the most central first, moved to these constants.
    pub fn starts_with(&self, constants: &[f64]) -> Vec<Start> {
        let model = self.problem.model;
        let mut starts = vec![Start::middle(model)];
        starts.extend(Sample::draw(model, 12, self.problem.options.run.seed, u64::MAX - 2).starts);
        starts.iter_mut().for_each(|start| self.set_constants(&mut start.state, constants));
        starts
    }

    fn set_constants(&self, state: &mut [f64], constants: &[f64]) {
        for (&slot, &value) in self.problem.scales.constant.iter().zip(constants) {
            state[slot] = value;
        }
    }

    /// Adds scenarios by carrying over the cycles of the nearest ones.
    pub fn add(&mut self, mut settings: Vec<Vec<f64>>) {
        sort_and_dedup(&mut settings);
        settings
            .retain(|constants| self.scenarios.iter().all(|known| known.constants != *constants));
        let added: Vec<Scenario> =
            settings.into_iter().in_parallel(|setting| self.carry_over(setting)).collect();
        self.scenarios.extend(added);
    }

    fn carry_over(&self, constants: Vec<f64>) -> Scenario {
        let (problem, neighbours) = (self.problem, self.by_distance(&constants));
        // Each walk that is best somewhere, from the nearest scenario that has it.
        let mut donors: Vec<&Orbit> =
            neighbours.iter().take(1).flat_map(|near| near.orbits.iter().take(2)).collect();
        for orbit in neighbours.iter().filter_map(|scenario| scenario.best()) {
            if donors.iter().all(|donor| donor.family() != orbit.family()) {
                donors.push(orbit);
            }
        }
        let mut shooter = Shooter::new(problem);
        let solve = |donor: &&Orbit| {
            let mut guess = Guess::of(donor);
            self.set_constants(&mut guess.state, &constants);
            close(&mut shooter, guess, Aim::Search)
        };
        let solved = donors.iter().take(KEPT).filter_map(solve).collect();
        let mut orbits = polish_best(problem, distinct(problem, solved));
        if !orbits.iter().any(Orbit::is_feasible) && self.scenarios.len() < 4 * GRID {
            orbits = self.search_at(&constants, 0, orbits);
        }
        Scenario { constants, orbits }
    }
}

fn sort_and_dedup(settings: &mut Vec<Vec<f64>>) {
    settings.order_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
    settings.dedup();
}
