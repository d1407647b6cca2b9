//! What each actuator could read, and the sizes of those signals.

use std::collections::BTreeMap;

use super::interlock::Interlock;
use super::wiring::{Actuator, Wiring, placed, vantage_points};
use crate::ir::{Node, Op};
use crate::model::{Ends, Model, VariableKind};
use crate::number::significant;
use crate::parallel::Tasks;
use crate::sim::{Simulator, Start};
use crate::sorting::Sort;
use crate::synth::orbit::is_free_switching;
use crate::synth::policy::{Clause, Feature, Features, Kind, Policy, round_to};
use crate::synth::problem::Problem;
use crate::synth::settings::actuators::*;
use crate::synth::task::hull;

/// The values of a state that are tried in looking for the cheapest.
const SCAN: usize = 40;
/// The states that show the range of a signal which is not a state itself.
const SAMPLES: usize = 16;

/// The sizes of one feature.
#[derive(Clone, Debug)]
pub struct Gauge {
    /// Where its levels are first sought.
    pub window: (f64, f64),
    /// What no level may pass.
    pub bounds: (f64, f64),
    /// Its value where the running cost is least.
    pub ideal: f64,
    /// The narrowest band that the sensors' errors cannot cross.
    pub least_gap: f64,
}

impl Gauge {
    pub fn width(&self) -> f64 {
        self.window.1 - self.window.0
    }
}

/// A feature, and whether engaging the actuator raises it (1) or lowers it (-1).
pub type Signal = (usize, f64);

pub struct Reach {
    /// What it acts on, the likeliest to guide it first.
    pub driven: Vec<Signal>,
    /// Other features that bear on the first of those: its loads, and the signals of its rivals.
    pub related: Vec<usize>,
    /// Whether neither a cost nor a timer restrains its switching.
    pub is_free: bool,
}

pub struct Layout<'a> {
    pub problem: &'a Problem<'a>,
    pub features: &'a Features,
    pub actuators: Vec<Actuator>,
    pub reaches: Vec<Reach>,
    /// The actuators that act on nothing that guards may read.
    pub blind: Vec<Actuator>,
    pub routes: Vec<usize>,
    /// Per switch.
    pub interlocks: Vec<Interlock>,
    /// Per feature.
    pub gauges: Vec<Gauge>,
    /// The actuators that play one role, such as the heaters of all rooms.
    pub families: Vec<Vec<usize>>,
    /// The features that the cost reads, and that nothing in the plant moves.
    pub prices: Vec<usize>,
    /// The clock that levels may follow, as (feature, period), and where anything jumps on it.
    pub clock: Option<(usize, f64)>,
    pub jumps: Vec<f64>,
}

impl<'a> Layout<'a> {
    pub fn new(problem: &'a Problem, features: &'a Features, interlocks: Vec<Interlock>) -> Self {
        let Wiring { mut actuators, mut routes } = Wiring::of(problem);
        let is_automatic = |&switch: &usize| interlocks[switch].is_automatic;
        actuators.retain(|it| !it.engaging.iter().any(is_automatic));
        routes.extend((0..interlocks.len()).filter(is_automatic));
        let is_read = |slot: usize| problem.scales.clocks.iter().any(|clock| clock.0 == slot);
        let clock = features.list.iter().enumerate().find_map(|(index, it)| match it.kind {
            Kind::Clock { period } if it.slot.is_some_and(is_read) => Some((index, period)),
            _ => None,
        });
        let jumps = clock.and_then(|(clock, period)| {
            let jumps = problem.jumps(features.list[clock].slot?).into_iter();
            Some(jumps.filter(|&jump| 0.0 < jump && jump < period).collect())
        });
        let mut layout = Layout {
            problem,
            features,
            actuators,
            reaches: Vec::new(),
            blind: Vec::new(),
            routes,
            interlocks,
            gauges: gauges(problem, features),
            families: Vec::new(),
            prices: Vec::new(),
            clock,
            jumps: jumps.unwrap_or_default(),
        };
        layout.find_reaches();
        layout.find_families();
        layout
    }

    /// The slots that each feature reads, for those that a band may compare.
    fn signal_inputs(&self) -> Vec<Vec<usize>> {
        let model = self.problem.model;
        let inputs = |(feature, &node): (&Feature, _)| {
            let inputs = model.graph.inputs_of([node]);
            let is_part = inputs.iter().any(|&slot| model.is_timer(slot) || model.is_mode(slot));
            let is_signal = matches!(feature.kind, Kind::Moving | Kind::Constant { .. });
            if is_signal && !is_part { inputs } else { Vec::new() }
        };
        self.features.list.iter().zip(&self.features.nodes).map(inputs).collect()
    }

    /// How far engaging an actuator moves each feature, in its windows.
    fn effects(&self, actuator: &Actuator) -> Vec<f64> {
        let (problem, ends) = (self.problem, actuator.ends);
        let routes = self.routes.iter().filter(|&&switch| !self.interlocks[switch].is_automatic);
        let routes = routes.map(|&switch| Clause::always(switch)).collect();
        let controller = Policy { clauses: routes }.controller(problem.plant);
        let mut effects = vec![0.0; self.gauges.len()];
        for point in vantage_points(problem) {
            let mut sims = [ends.from, ends.to].map(|mode| {
                let Start { mode, state } = placed(problem.model, &point, ends.part, mode);
                let mut sim = Simulator::new(problem.plant, Some(&controller), mode, &state);
                sim.enforces = false;
                sim
            });
            // A switch that stays in its mode acts by its resets.
            if ends.from == ends.to && sims[1].take(actuator.engaging[0]).is_err() {
                continue;
            }
            for share in [0.03, 0.2, 1.0] {
                let until = share * problem.scales.time;
                if sims.iter_mut().any(|sim| sim.run_until(until, 50, |_, _| {}).is_some()) {
                    break;
                }
                let [without, with] = sims.each_ref().map(|sim| self.features.at(sim.state()));
                for (feature, effect) in effects.iter_mut().enumerate() {
                    let change = (with[feature] - without[feature]) / self.gauges[feature].width();
                    *effect += if change.is_finite() { change.clamp(-1.0, 1.0) } else { 0.0 };
                }
            }
        }
        effects
    }

    fn find_reaches(&mut self) {
        let (model, inputs) = (self.problem.model, self.signal_inputs());
        let effects: Vec<Vec<f64>> =
            self.actuators.iter().in_parallel(|it| self.effects(it)).collect();
        let totals: Vec<f64> =
            (0..inputs.len()).map(|at| effects.iter().map(|row| row[at].abs()).sum()).collect();
        let modes = model.modes.iter();
        let limits = modes.clone().flat_map(|mode| &mode.requirements).chain(&model.requirements);
        let costs = modes.flat_map(|mode| mode.meter_rates.iter().copied());
        let priced = model.graph.inputs_of(costs.clone());
        let is_price = |slot: &usize| priced.contains(slot) && is_outside(model, *slot);
        self.prices = (0..inputs.len())
            .filter(|&it| !inputs[it].is_empty() && inputs[it].iter().all(is_price))
            .collect();
        let watched = model.graph.inputs_of(costs.chain(limits.map(|it| it.condition)));
        for (actuator, effects) in std::mem::take(&mut self.actuators).into_iter().zip(effects) {
            // A signal guides well if the actuator moves it much, has it to itself, and it matters.
            let merit = |feature: usize| {
                let matters = inputs[feature].iter().any(|slot| watched.contains(slot));
                effects[feature].powi(2) / totals[feature] * if matters { 1.0 } else { UNWATCHED }
            };
            let mut driven: Vec<usize> = (0..inputs.len())
                .filter(|&feature| !inputs[feature].is_empty() && effects[feature].abs() > 1e-9)
                .collect();
            driven.order_by(|&a, &b| merit(b).total_cmp(&merit(a)));
            let Some(&first) = driven.first() else {
                self.blind.push(actuator);
                continue;
            };
            driven.truncate(SIGNALS);
            let feeding = inputs[first].iter().filter(|&&slot| slot < model.variables.len());
            let rates = feeding.flat_map(|&slot| model.modes.iter().map(move |it| it.rates[slot]));
            let mut loads = model.graph.inputs_of(rates);
            loads.extend(watched.iter().filter(|&&slot| is_outside(model, slot)));
            let is_load = |feature: &usize| {
                !driven.contains(feature)
                    && inputs[*feature].iter().any(|slot| loads.contains(slot))
            };
            let switches = [actuator.engaging.first(), actuator.releasing.first()];
            let is_free = |switch: Option<&usize>| {
                switch.is_some_and(|&it| is_free_switching(self.problem, &[it]))
            };
            self.reaches.push(Reach {
                related: (0..inputs.len()).filter(is_load).take(SIGNALS).collect(),
                driven: driven.iter().map(|&it| (it, effects[it].signum())).collect(),
                is_free: switches.into_iter().all(is_free),
            });
            self.actuators.push(actuator);
        }
        self.add_rivals();
    }

    /// An actuator that another must wait for may have to make way for it.
    fn add_rivals(&mut self) {
        let model = self.problem.model;
        for (index, waiting) in self.actuators.iter().enumerate() {
            let needs = waiting.engaging.iter().flat_map(|&switch| &self.interlocks[switch].needs);
            let awaited = model.graph.inputs_of(needs.map(|&need| self.features.nodes[need]));
            let signal = self.reaches[index].driven[0].0;
            for (rival, reach) in self.actuators.iter().zip(&mut self.reaches) {
                let part = model.parts.get(rival.ends.part);
                let is_new = reach.driven.iter().all(|it| it.0 != signal)
                    && !reach.related.contains(&signal);
                if part.is_some_and(|it| awaited.contains(&it.slot))
                    && is_new
                    && reach.related.len() < SIGNALS
                {
                    reach.related.push(signal);
                }
            }
        }
    }

    /// Actuators play one role if they make the same switch in parts of the same form, and those parts come
    /// from one `for` or else act on signals with the same range. Renaming anything changes none of that.
    fn find_families(&mut self) {
        let model = self.problem.model;
        let mut forms = vec![Vec::new(); model.part_count()];
        for switch in model.switches.iter().filter(|_| model.has_parts()) {
            let Ends { part, from, to } = switch.ends();
            forms[part].push((from, to, switch.is_given, switch.condition == Node::TRUE));
        }
        let mut families: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for (index, (actuator, reach)) in self.actuators.iter().zip(&self.reaches).enumerate() {
            let (ends, (signal, sense)) = (actuator.ends, reach.driven[0]);
            let part = model.parts.get(ends.part);
            let signals = self.features.list[signal].name.split('(').next();
            let indexed = part.filter(|it| it.family() != it.name).map(|it| (it.family(), signals));
            let (low, high) = self.gauges[signal].bounds;
            let range = indexed.is_none().then(|| [low, high].map(|it| significant(it, 6)));
            let role = part.map(|_| (&forms[ends.part], ends.from, ends.to));
            families.entry((role, indexed, range, sense > 0.0)).or_default().push(index);
        }
        self.families = families.into_values().collect();
        self.families.sort();
    }
}

/// Whether no mode moves a variable, or only a record does.
fn is_outside(model: &Model, slot: usize) -> bool {
    let is_slope = |input: u32| {
        model.variables.get(input as usize).is_some_and(|it| matches!(it.kind, VariableKind::Slope))
    };
    let is_recorded = |rate: Node| {
        rate == Node::ZERO || matches!(model.graph.op(rate), Op::Var(it) if is_slope(it))
    };
    slot < model.variables.len()
        && model.modes.iter().all(|mode| is_recorded(mode.rates[slot]))
        && model.switches.iter().flat_map(|it| &it.resets).all(|it| it.0 != slot)
}

fn gauges(problem: &Problem, features: &Features) -> Vec<Gauge> {
    let (model, mut rng) = (problem.model, problem.rng(&[]));
    let mut middle = Start::middle(model).state;
    middle.push(0.0);
    let slots: Vec<Gauge> =
        (0..model.variables.len()).in_parallel(|slot| gauge(problem, &middle, slot)).collect();
    let at = |value: &mut dyn FnMut(&Gauge) -> f64| {
        features.at(&slots.iter().map(value).chain([0.0]).collect::<Vec<_>>())
    };
    let ideals = at(&mut |slot| slot.ideal);
    let samples: Vec<Vec<f64>> =
        (0..SAMPLES).map(|_| at(&mut |slot| slot.window.0 + rng.f64() * slot.width())).collect();
    let (exact, mut errors) = (features.at(&middle), vec![0.0; features.list.len()]);
    for (slot, variable) in model.variables.iter().enumerate() {
        let VariableKind::SensorError { size } = variable.kind else { continue };
        let mut off = middle.clone();
        off[slot] = size;
        for ((error, off), exact) in errors.iter_mut().zip(features.at(&off)).zip(&exact) {
            *error += (off - exact).abs();
        }
    }
    let of_feature = |(index, error): (usize, f64)| {
        let own = features.list[index].slot.and_then(|slot| slots.get(slot)).cloned();
        let Gauge { window, bounds, ideal, .. } = own.unwrap_or_else(|| {
            let (low, high) = hull(samples.iter().map(|sample| sample[index]));
            let (low, high) = if low < high { (low, high) } else { (0.0, 1.0) };
            let ideal = ideals[index].max(low).min(high);
            Gauge { window: (low, high), bounds: widened((low, high)), ideal, least_gap: 0.0 }
        });
        let (width, resolution) = (window.1 - window.0, LIMIT_ROOM * (window.1 - window.0));
        let room = (error + resolution).min(0.4 * width);
        let bounds = (
            round_to(bounds.0 + room, resolution, f64::ceil),
            round_to(bounds.1 - room, resolution, f64::floor),
        );
        Gauge { window, bounds, ideal, least_gap: 2.1 * error + NARROWEST_BAND * width }
    };
    errors.into_iter().enumerate().map(of_feature).collect()
}

fn widened((low, high): (f64, f64)) -> (f64, f64) {
    (low - 2.0 * (high - low), high + 2.0 * (high - low))
}

fn gauge(problem: &Problem, middle: &[f64], slot: usize) -> Gauge {
    let (model, span) = (problem.model, problem.scales.spans[slot]);
    let (low, high) = model.init_hull(slot);
    let fixed = |window| Gauge { window, bounds: window, ideal: middle[slot], least_gap: 0.0 };
    let (window, bounds) = match model.variables[slot].kind {
        VariableKind::State { range: Some(range) } if range.0 < range.1 => {
            let near = ((low - 5.0 * span).max(range.0), (high + 5.0 * span).min(range.1));
            let window = if near.0 < near.1 { near } else { (low - span, high + span) };
            let far = widened(window);
            let finite = |limit: f64, far: f64| if limit.is_finite() { limit } else { far };
            (window, (finite(range.0, far.0), finite(range.1, far.1)))
        }
        VariableKind::State { .. } if low < high && is_outside(model, slot) => {
            ((low, high), widened((low, high)))
        }
        VariableKind::State { .. } => {
            let (low, high) =
                hull(problem.jumps(slot).into_iter().chain([low - span, high + span]));
            ((low, high), widened((low, high)))
        }
        VariableKind::Disturbance { low, high, .. } if low < high => {
            ((low, high), widened((low, high)))
        }
        VariableKind::Clock { period, .. } => return fixed((0.0, period)),
        _ => return fixed((middle[slot], middle[slot] + f64::EPSILON * span)),
    };
    let mode = &model.modes[model.inits[0].mode];
    let cost_at = |step: usize| {
        let mut state = middle.to_vec();
        state[slot] = window.0 + (window.1 - window.0) * step as f64 / SCAN as f64;
        let values = model.graph.evaluate(&state);
        let gains: Vec<f64> = mode.meter_rates.iter().map(|rate| values[rate.index()]).collect();
        (state[slot], problem.objective.cost(&gains))
    };
    let costs: Vec<(f64, f64)> = (0..=SCAN).map(cost_at).collect();
    let least = costs.iter().map(|it| it.1).fold(f64::INFINITY, f64::min);
    let (low, high) = hull(costs.iter().filter(|it| it.1 <= least).map(|it| it.0));
    Gauge { window, bounds, ideal: low.midpoint(high), least_gap: 0.0 }
}
