//! Recognizes one machine that makes several stocks in turn, and reads off its figures.

use crate::ir::Node;
use crate::model::{Model, VariableKind};
use crate::sim::Start;
use crate::synth::problem::Problem;

/// With fewer, the joint search finds the best cycle.
const LEAST_ITEMS: usize = 3;
const LINEARITY_TESTS: usize = 16;

/// One product. Its stock falls at a steady rate, except in one mode.
#[derive(Clone, Debug)]
pub struct Item {
    pub slot: usize,
    /// The switch that leaves the idle mode for it, the one that ends its run, and any others on the way.
    pub begin: usize,
    pub end: usize,
    pub routes: Vec<usize>,
    pub demand: f64,
    /// The share of all time that making it takes.
    pub load: f64,
    /// The range of its stock.
    pub range: (f64, f64),
    /// The time from `begin` until the stock rises, and all the time that a lot takes besides its run.
    pub lead: f64,
    pub setup: f64,
    /// The time that the machine must have been idle before `begin`.
    pub wait: f64,
    /// In the cost's unit times time: for one lot, and for holding what lasts a unit of time.
    pub setup_cost: f64,
    pub holding_cost: f64,
}

impl Item {
    /// Per unit of time, with a lot each `cycle`.
    pub fn cost(&self, cycle: f64) -> f64 {
        self.setup_cost / cycle + 0.5 * self.holding_cost * (1.0 - self.load) * cycle
    }

    /// The longest cycle whose lot fits into its range.
    pub fn longest_cycle(&self) -> f64 {
        (self.range.1 - self.range.0) / (self.demand * (1.0 - self.load))
    }
}

/// `None` unless every free switch of some idle mode begins the lot of another observed stock.
pub fn items(problem: &Problem) -> Option<Vec<Item>> {
    let model = problem.model;
    let idle = (0..model.modes.len()).max_by_key(|&mode| problem.free_exits(mode).count())?;
    let shop = Shop { problem, model, idle, state: Start::middle(model).state };
    let mut items: Vec<Item> =
        problem.free_exits(idle).map(|it| shop.item(it)).collect::<Option<_>>()?;
    let is_own = |item: &Item| items.iter().filter(|other| other.slot == item.slot).count() == 1;
    let load: f64 = items.iter().map(|item| item.load).sum();
    (items.len() >= LEAST_ITEMS && items.iter().all(is_own) && load < 1.0).then_some(())?;
    // Another state, or a cost that does not rise steadily with stock, calls for more than a plan.
    (items.len() == problem.scales.moving.len() && shop.is_linear(&items)).then_some(())?;
    shop.price(&mut items, load);
    let is_priced =
        |it: &Item| it.setup_cost.is_finite() && (0.0..f64::MAX).contains(&it.holding_cost);
    items.iter().all(is_priced).then_some(items)
}

struct Shop<'a> {
    problem: &'a Problem<'a>,
    model: &'a Model,
    idle: usize,
    state: Vec<f64>,
}

impl Shop<'_> {
    fn values(&self, nodes: &[Node], state: &[f64], dwell: f64) -> Vec<f64> {
        let values = self.model.graph.evaluate(&[state, &[dwell]].concat());
        nodes.iter().map(|node| values[node.index()]).collect()
    }

    /// The rate of a slot, if only uncertain inputs change it.
    fn rate(&self, mode: usize, slot: usize) -> Option<f64> {
        let node = self.model.modes[mode].rates[slot];
        let is_input = |&input: &usize| {
            let kind = self.model.variables.get(input).map(|it| it.kind);
            kind.is_some_and(|it| !matches!(it, VariableKind::Clock { .. }))
                && !self.model.can_change(input)
        };
        let is_steady = self.model.graph.inputs_of([node]).iter().all(is_input);
        is_steady.then(|| self.values(&[node], &self.state, 0.0)[0])
    }

    /// The `dwell` from which a switch's condition holds, if it reads nothing else.
    fn delay(&self, switch: usize) -> Option<f64> {
        let condition = self.model.switches[switch].condition;
        let holds = |dwell: f64| self.values(&[condition], &self.state, dwell)[0] != 0.0;
        let inputs = self.model.graph.inputs_of([condition]);
        inputs.iter().all(|&input| input == self.state.len()).then_some(())?;
        let mut times = self.problem.jumps(self.state.len()).into_iter().filter(|&it| it > 0.0);
        if holds(0.0) { Some(0.0) } else { times.find(|time| holds(time * (1.0 + 1e-12))) }
    }

    /// The switches from `begin` back to the idle mode.
    fn tour(&self, begin: usize) -> Option<Vec<usize>> {
        let (switches, mut tour) = (&self.model.switches, vec![begin]);
        while let mode = switches[tour[tour.len() - 1]].to
            && mode != self.idle
        {
            let exits = (0..switches.len()).filter(|&it| switches[it].from == mode);
            tour.push(
                exits.min_by_key(|&it| (switches[it].to != self.idle, switches[it].is_given))?,
            );
            (tour.len() <= self.model.modes.len()).then_some(())?;
        }
        Some(tour)
    }

    fn item(&self, begin: usize) -> Option<Item> {
        let (model, tour) = (self.model, self.tour(begin)?);
        let stocks = || self.problem.scales.moving.iter().copied();
        let rises = |(place, &switch): (usize, &usize)| {
            let mode = model.switches[switch].from;
            stocks()
                .find_map(|slot| Some((place, slot, self.rate(mode, slot).filter(|&it| it > 0.0)?)))
        };
        let (place, slot, rise) = tour.iter().enumerate().skip(1).find_map(rises)?;
        let demand = -self.rate(self.idle, slot).filter(|&rate| rate < 0.0)?;
        let VariableKind::State { range: Some(range) } = model.variables[slot].kind else {
            return None;
        };
        let is_seen = model.observed.iter().any(|it| it.name == model.variables[slot].name);
        (is_seen && range.0.is_finite() && !model.switches[tour[place]].is_given).then_some(())?;
        let delays: Vec<f64> = tour.iter().map(|&it| self.delay(it)).collect::<Option<_>>()?;
        let is_route = |&&it: &&usize| it != tour[place] && !model.switches[it].is_given;
        Some(Item {
            slot,
            begin,
            end: tour[place],
            routes: tour[1..].iter().filter(is_route).copied().collect(),
            demand,
            load: demand / (rise + demand),
            range,
            wait: delays[0],
            lead: delays[1..place].iter().sum(),
            setup: delays.iter().sum::<f64>() - delays[place],
            setup_cost: 0.0,
            holding_cost: 0.0,
        })
    }

    /// Whether each meter's rate is a linear function of the stocks, as far as a few states show.
    fn is_linear(&self, items: &[Item]) -> bool {
        let (rates, mut rng) = (&self.model.modes[self.idle].meter_rates, self.problem.rng(&[]));
        (0..LINEARITY_TESTS).all(|test| {
            let mut states = [(); 3].map(|()| self.state.clone());
            for Item { slot, range, .. } in items {
                let top = range.1.min(self.state[*slot] + 10.0 * (self.state[*slot] - range.0));
                let [a, b] = [if test == 0 { 0.0 } else { rng.f64() }, rng.f64()];
                for (state, share) in states.iter_mut().zip([a, b, a.midpoint(b)]) {
                    state[*slot] = range.0 + share * (top - range.0);
                }
            }
            let [a, b, middle] = states.map(|state| self.values(rates, &state, 0.0));
            (0..rates.len())
                .all(|m| (a[m] + b[m] - 2.0 * middle[m]).abs() <= 1e-9 * (a[m].abs() + b[m].abs()))
        })
    }

    fn price(&self, items: &mut [Item], load: f64) {
        let (model, objective) = (self.model, self.problem.objective);
        let rates =
            |mode: usize, state: &[f64]| self.values(&model.modes[mode].meter_rates, state, 0.0);
        let idle = rates(self.idle, &self.state);
        let mut usual: Vec<f64> = idle.iter().map(|rate| rate * (1.0 - load)).collect();
        for item in items.iter() {
            let making = rates(model.switches[item.end].from, &self.state);
            usual.iter_mut().zip(making).for_each(|(usual, rate)| *usual += item.load * rate);
        }
        let weights: Vec<f64> =
            (0..usual.len()).map(|meter| objective.slope(&usual, meter)).collect();
        let excess = |rates: Vec<f64>| {
            (0..rates.len()).map(|m| weights[m] * (rates[m] - idle[m])).sum::<f64>()
        };
        for item in items {
            let mut fuller = self.state.clone();
            let step = 1e-3 * self.problem.scales.spans[item.slot];
            fuller[item.slot] += step;
            item.holding_cost = excess(rates(self.idle, &fuller)) / step * item.demand;
            for index in self.tour(item.begin).into_iter().flatten() {
                let switch = &model.switches[index];
                for &(meter, charge) in &switch.charges {
                    item.setup_cost += weights[meter] * self.values(&[charge], &self.state, 0.0)[0];
                }
                if index != item.end {
                    item.setup_cost +=
                        self.delay(index).unwrap_or(0.0) * excess(rates(switch.from, &self.state));
                }
            }
        }
    }
}
