//! The best cycles that the open-loop search finds: what guards aim at, and are compared with.

use super::orbit::{
    Aim, Catalog, Guess, Orbit, Scenario, Shooter, close, distinct, is_free_switching, polish_best,
};
use super::problem::{Problem, Watch};
use super::settings::{MANY_SWITCHES, TOO_MANY_SWITCHES};
use super::{Method, paper, reach};
use crate::diagnostic::{Diagnostic, Diagnostics, quoted_list};
use crate::model::Model;
use crate::sim::{Luck, Plant, Setup, Start, missing_objective};

pub struct Survey<'p> {
    pub catalog: Catalog<'p>,
    /// The plant with its clocks held still and its best cycles, if it switches often in a period.
    pub frozen: Option<(&'p Problem<'p>, Vec<Orbit>)>,
    /// Starts from which some policy has failed, each with its draws. Every logic must face them.
    pub suspects: Vec<(Start, Luck)>,
}

impl<'p> Survey<'p> {
    pub fn search(
        problem: &'p Problem<'p>,
        frozen: Option<&'p Problem<'p>>,
        sequence: Option<&'p Guess>,
        pac_starts: Option<&[Start]>,
    ) -> Survey<'p> {
        let frozen = frozen.map(|frozen| (frozen, best_orbits(&Catalog::search(frozen, sequence))));
        let pace = frozen.as_ref().map_or(0.0, |(_, orbits)| switches_per_period(problem, orbits));
        let has_period =
            problem.scales.clocks.is_empty() || problem.scales.common_period().is_some();
        let mut catalog = match problem.options.method {
            Method::NelderMead => paper::search(problem, sequence, pac_starts),
            Method::Auto if pace > TOO_MANY_SWITCHES || !has_period => {
                Catalog::empty(problem, sequence)
            }
            Method::Auto => Catalog::search(problem, sequence),
        };
        catalog.cover(pac_starts.into_iter().flatten());
        reach::drop_unenterable_rest(&mut catalog);
        let is_needed = pace > MANY_SWITCHES || catalog.scenarios.is_empty();
        let frozen = frozen.filter(|frozen| is_needed && !frozen.1.is_empty());
        Survey { catalog, frozen, suspects: Vec::new() }
    }

    pub fn deepen(&mut self, depth: usize) {
        if self.catalog.problem.options.method == Method::Auto {
            self.catalog.deepen_all(depth);
            reach::drop_unenterable_rest(&mut self.catalog);
        }
    }

    pub fn has_cycle(&self) -> bool {
        self.catalog.has_cycle()
    }

    /// Whether the cycles with the clocks held still are all that there is to aim at.
    pub fn leans_on_frozen(&self) -> bool {
        self.frozen.is_some() && !self.has_cycle()
    }

    /// Whether the catalog's cycles are as good as any logic can be expected to be.
    pub fn is_trusted(&self) -> bool {
        self.has_cycle() && !self.catalog.is_cut_off()
    }

    /// Whether those cycles are also few enough for guards to pass through each.
    pub fn has_exact_aims(&self) -> bool {
        self.is_trusted() && self.catalog.continuous.is_empty()
    }

    /// The cycles to aim at, and the problem that they belong to. If none is safe, the closest.
    pub fn aims(&self) -> (&'p Problem<'p>, Vec<Orbit>) {
        let closest = self.catalog.scenarios.iter().filter_map(|scenario| scenario.orbits.first());
        match &self.frozen {
            _ if self.has_cycle() => (self.catalog.problem, best_orbits(&self.catalog)),
            Some(frozen) => frozen.clone(),
            None => (self.catalog.problem, closest.cloned().collect()),
        }
    }

    /// Adds cycles that were found some other way, unless the user has said which to search.
    pub fn offer(&mut self, orbits: Vec<Orbit>) {
        let problem = self.catalog.problem;
        for orbit in orbits.into_iter().filter(|_| problem.options.is_search_open()) {
            let start = Start { mode: orbit.legs[0].mode, state: orbit.legs[0].start.clone() };
            let Some(index) = self.catalog.scenario_of(&start) else { continue };
            let scenario = &mut self.catalog.scenarios[index];
            let is_best = scenario.orbits.first().is_none_or(|best| orbit.order(best).is_lt());
            let orbits = distinct(problem, [&scenario.orbits[..], &[orbit]].concat());
            scenario.orbits = if is_best { polish_best(problem, orbits) } else { orbits };
        }
    }
}

fn best_orbits(catalog: &Catalog) -> Vec<Orbit> {
    catalog.surveyed().iter().filter_map(Scenario::best).cloned().collect()
}

/// How many switches the frozen cycles add up to in the slowest clock's period; zero if unknown.
fn switches_per_period(problem: &Problem, frozen: &[Orbit]) -> f64 {
    let period = problem.scales.clocks.iter().map(|clock| clock.1 / clock.2).fold(0.0, f64::max);
    let paced = frozen.iter().filter(|orbit| !is_free_switching(problem, &orbit.walk()));
    let paces = paced.map(|orbit| orbit.walk().len() as f64 * period / orbit.period());
    paces.sum::<f64>() / frozen.len().max(1) as f64
}

/// The closed walk through the modes with these names.
pub fn walk_through(model: &Model, names: &[String]) -> Result<Guess, Diagnostics> {
    let error = |message: String| Diagnostics::from(Diagnostic::error("bad-sequence", message));
    let mode = |name: &String| {
        let known = || quoted_list(model.modes.iter().map(|mode| mode.name.as_str()));
        let unknown =
            || error(format!("the sequence names `{name}`, but the modes are {}", known()));
        model.modes.iter().position(|mode| mode.name == *name).ok_or_else(unknown)
    };
    let mut modes: Vec<usize> = names.iter().map(mode).collect::<Result<_, _>>()?;
    let &first = modes
        .first()
        .filter(|_| modes.len() <= 65)
        .ok_or_else(|| error("a sequence has 1 to 64 modes".into()))?;
    if modes.last() != Some(&first) {
        modes.push(first);
    }
    let switch = |pair: &[usize]| {
        let joining = model.switches.iter().enumerate();
        let joining = joining.filter(|(_, switch)| [switch.from, switch.to] == *pair);
        let missing = || {
            error(format!(
                "the sequence needs a switch {} -> {}, which the model does not declare",
                model.modes[pair[0]].name, model.modes[pair[1]].name
            ))
        };
        joining.min_by_key(|entry| entry.1.is_given).map(|entry| entry.0).ok_or_else(missing)
    };
    let walk = modes.windows(2).map(switch).collect::<Result<_, _>>()?;
    Ok(Guess { mode: first, walk, stays: Vec::new(), state: Vec::new() })
}

/// For benchmarks: sets up the cycle through `names`, then hands `measure` a function that solves
/// it from the first start and these stays, and returns its cost.
pub fn repeat_cycle_solve<R>(
    model: &Model,
    names: &[String],
    stays: &[f64],
    measure: impl FnOnce(&mut dyn FnMut() -> f64) -> R,
) -> Result<R, Diagnostics> {
    let options = super::SynthOptions::default();
    let (plant, watch) = (Plant::new(model, Setup::default()), Watch::new(&options));
    let problem =
        Problem::new(&plant, model.objective.as_ref().ok_or_else(missing_objective)?, &watch);
    let guess = Guess {
        stays: stays.to_vec(),
        state: Start::middle(model).state,
        ..walk_through(model, names)?
    };
    let mut shooter = Shooter::new(&problem);
    Ok(measure(&mut || {
        close(&mut shooter, guess.clone(), Aim::Search)
            .filter(Orbit::is_feasible)
            .map_or(f64::NAN, |orbit| orbit.cost)
    }))
}
