//! The checked model and logic: the border between the language and the numerics.
//!
//! Params with no tolerance are folded into constants and units are erased. Each variable and meter is a number in
//! its declared unit, time is in seconds, and the cost is in SI units.
//!
//! It holds data, as nodes of an `ir` graph, and must not know any stage that makes or reads it.

mod assembly;
mod cost;
mod parts;
mod product;
mod recorded;
mod uncertainty;

use std::any::Any;
use std::fmt;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::ir::{Equations, Exit, Graph, Node};

pub(crate) use parts::{Ends, HARMLESS, Part, only_when};

/// A plant that has passed every check.
#[derive(Clone, Debug)]
pub struct Model {
    pub(crate) name: String,
    /// Input `i` is `variables[i]`; the input after the last variable is `dwell`.
    pub(crate) graph: Graph,
    pub(crate) variables: Vec<Variable>,
    /// The built-in `time` is the last one.
    pub(crate) meters: Vec<Meter>,
    /// With parts there is just one, whose equations read the parts' modes from the variables.
    pub(crate) modes: Vec<Mode>,
    /// Empty unless the model declares one.
    pub(crate) parts: Vec<Part>,
    /// Present if its modes are the combinations of another model's parts.
    pub(crate) product: Option<Arc<product::Product>>,
    /// With wildcards and `<->` expanded, in the order written. A pair of modes has at most one
    /// free switch.
    pub(crate) switches: Vec<Switch>,
    /// What must hold in every mode, the states' ranges included.
    pub(crate) requirements: Vec<Requirement>,
    /// What synthesized guards may read.
    pub(crate) observed: Vec<Observed>,
    /// The `init` blocks; there is at least one.
    pub(crate) inits: Vec<Init>,
    pub(crate) objective: Option<Objective>,
    /// What `sample every` says, in seconds.
    pub(crate) sample_time: Option<f64>,
    /// The model's own params and those of the files it imports, after overrides.
    pub(crate) params: Vec<Param>,
    pub(crate) origins: Origins,
    pub(crate) has_units: bool,
    pub(crate) scope: Arc<dyn OpaqueScope>,
}

/// The names and units that the checker keeps for logic files and flags. Only it knows their type.
pub(crate) trait OpaqueScope: Any + fmt::Debug + Send + Sync + RefUnwindSafe {}

impl Model {
    /// Whether the model uses units. If not, its numbers and its time are plain.
    pub fn has_units(&self) -> bool {
        self.has_units
    }

    /// Whether a rate or a reset changes a variable. Neither changes a disturbance.
    pub(crate) fn can_change(&self, slot: usize) -> bool {
        self.modes.iter().any(|mode| mode.rates[slot] != Node::ZERO)
            || self.switches.iter().any(|switch| switch.resets.iter().any(|reset| reset.0 == slot))
    }

    /// Those of each mode.
    pub(crate) fn all_rates(&self) -> Vec<&[Node]> {
        self.modes.iter().map(|mode| &mode.rates[..]).collect()
    }

    /// What holds in one mode, under a logic if there is one.
    pub(crate) fn equations<'a>(
        &'a self,
        mode: usize,
        logic: Option<&'a Logic>,
        features: &'a [Node],
    ) -> Equations<'a> {
        let Mode { rates, meter_rates, requirements, .. } = &self.modes[mode];
        let leaves = |switch: usize| {
            self.switches[switch].from == mode && self.switches[switch].timing != Timing::Optional
        };
        let exit = |switch: usize| {
            let Switch { is_given, condition, .. } = self.switches[switch];
            Exit { switch, is_given, condition, gate: self.gate(switch) }
        };
        let guards = logic.iter().flat_map(|logic| &logic.guards).filter(|g| leaves(g.switch));
        Equations {
            graph: logic.map_or(&self.graph, |logic| &logic.graph),
            rates,
            meter_rates,
            all_rates: self.all_rates(),
            requirements: self
                .requirements
                .iter()
                .chain(requirements)
                .map(|r| (r.condition, r.reads_modes))
                .collect(),
            exits: (0..self.switches.len()).filter(|&switch| leaves(switch)).map(exit).collect(),
            guards: guards.map(|guard| (guard.switch, guard.condition)).collect(),
            features,
            mode_slots: self.parts.iter().map(|part| part.slot).collect(),
        }
    }

    /// Those of the whole model, and then those of each mode.
    pub(crate) fn all_requirements(&self) -> impl Iterator<Item = &Requirement> {
        self.requirements.iter().chain(self.modes.iter().flat_map(|mode| &mode.requirements))
    }

    /// Every expression that a run may evaluate.
    pub(crate) fn expressions(&self) -> impl Iterator<Item = Node> {
        let rates =
            self.modes.iter().flat_map(|mode| mode.rates.iter().chain(&mode.meter_rates).copied());
        let switching = self.switches.iter().flat_map(|switch| {
            let updates = switch.resets.iter().chain(&switch.charges);
            updates.map(|&(_, node)| node).chain([switch.condition])
        });
        let observed = self.observed.iter().map(|observed| observed.value);
        rates
            .chain(self.all_requirements().map(|requirement| requirement.condition))
            .chain(switching)
            .chain(observed)
    }

    /// The lowest and highest initial value of a variable.
    pub(crate) fn init_hull(&self, slot: usize) -> (f64, f64) {
        let values = self.inits.iter().flat_map(|init| init.values[slot].extremes());
        values.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)))
    }
}

/// Guards for a model's free switches.
#[derive(Clone, Debug)]
pub struct Logic {
    /// The model's graph, extended: the model's nodes keep their meaning in it.
    pub(crate) graph: Graph,
    /// In the order written, which breaks ties.
    pub(crate) guards: Vec<Guard>,
    /// The model's origins, extended likewise.
    pub(crate) origins: Origins,
    /// The name of its file, which imports are relative to.
    pub(crate) file: Arc<str>,
    pub(crate) text: String,
}

impl Logic {
    /// The input that stands for the first number which a sketch leaves open. It lies far beyond `dwell`,
    /// so that variables can still be added to the model.
    pub(crate) const FIRST_NUMBER: usize = 1 << 30;
}

#[derive(Clone, Debug)]
pub(crate) struct Guard {
    /// Index of a free switch in [`Model::switches`].
    pub switch: usize,
    pub condition: Node,
    /// The condition as written.
    pub site: Site,
}

/// Where each comparison, division, power and function call was first written, and where each
/// disturbance was declared.
pub(crate) type Origins = FxHashMap<Node, Site>;

/// A piece of source text, for messages at run time.
#[derive(Clone, Debug, Default)]
pub(crate) struct Site {
    pub file: Arc<str>,
    pub line: usize,
    /// On one line, and shortened if long.
    pub text: String,
}

impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "`{}` ({}:{})", self.text, self.file, self.line)
    }
}

/// How to print a number.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Unit {
    /// What goes between the brackets; empty for a plain number.
    pub text: String,
    /// The unit of a difference of two such values: `K` for `degC`, otherwise `text`.
    /// A `degC` value cannot be multiplied as it is: print `(y - 20 [degC])`.
    pub difference: String,
    /// `None` for a plain number, and for money.
    pub si: Option<SiUnit>,
}

/// A number `x` in the unit is `x * factor + offset` in SI.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
pub(crate) struct SiUnit {
    /// Of kg, m, s, A, K, mol and cd.
    pub powers: [i32; 7],
    pub factor: f64,
    pub offset: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct Variable {
    pub name: String,
    pub unit: Unit,
    pub kind: VariableKind,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum VariableKind {
    State {
        range: Option<(f64, f64)>,
    },
    /// Runs from 0 to `period`, in its own unit, gaining `rate` each second.
    Clock {
        period: f64,
        rate: f64,
    },
    /// An input that takes a new value from `low` to `high` at each multiple of `every` seconds.
    /// Its rate is zero, and it starts at the centre of its range.
    Disturbance {
        low: f64,
        high: f64,
        every: f64,
    },
    /// A param with a tolerance. It starts at its centre, unless a run draws it.
    Param {
        low: f64,
        high: f64,
    },
    /// What guards read too much of the quantity of this name, up to `size` either way.
    SensorError {
        size: f64,
    },
    /// What is added to the rate of the state in slot `of`: per second, or as a share of that rate.
    RateError {
        of: usize,
        is_relative: bool,
    },
    /// The rate of the recorded input of this name, between two rows.
    Slope,
    /// The hazard that is left until a switch happens by chance. In the calm plant it starts at its mean.
    Hazard,
    /// The place of a part's mode among its modes.
    Mode,
    /// The time since a part's last switch.
    Dwell,
}

impl Variable {
    /// What a sound sensor may show of a state that has a range. That includes a plant which has stood
    /// idle, and so is at zero or as warm as its surroundings, but seldom the codes of broken
    /// sensors, such as -127 or 65535.
    pub fn plausible_range(&self) -> Option<(f64, f64)> {
        /// In kelvins: -40 to 60 degC.
        const SURROUNDINGS: (f64, f64) = (233.15, 333.15);
        let VariableKind::State { range: Some((low, high)) } = self.kind else { return None };
        Some(match self.unit.si.filter(|unit| unit.powers == [0, 0, 0, 0, 1, 0, 0]) {
            Some(SiUnit { factor, offset, .. })
                if offset != 0.0 || low * factor > SURROUNDINGS.0 =>
            {
                let [cold, hot] = [SURROUNDINGS.0, SURROUNDINGS.1].map(|it| (it - offset) / factor);
                ((2.0 * low - high).min(cold), (2.0 * high - low).max(hot))
            }
            _ => {
                let (low, high) = (low.min(0.0), high.max(0.0));
                // A quantity whose range keeps to one side of zero can seldom go far on the other.
                let reach = |end: f64| (high - low) * if end == 0.0 { 1.0 } else { 3.0 };
                (low - reach(low), high + reach(high))
            }
        })
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Meter {
    pub name: String,
    pub unit: Unit,
}

#[derive(Clone, Debug)]
pub(crate) struct Mode {
    pub name: String,
    /// One per variable, clocks included, with `flow` and each `+=` merged in; zero where none is written.
    pub rates: Vec<Node>,
    /// One per meter; that of `time` is one.
    pub meter_rates: Vec<Node>,
    pub requirements: Vec<Requirement>,
}

#[derive(Clone, Debug)]
pub(crate) struct Requirement {
    pub condition: Node,
    /// For a range, the text reads `x in 0..4`.
    pub site: Site,
    /// Whether it names a part's mode. It may then be broken between the switches of one instant.
    pub reads_modes: bool,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Switch {
    pub from: usize,
    pub to: usize,
    /// With parts, `from` and `to` are zero, and this says what it does.
    pub in_part: Option<Ends>,
    /// A given switch is taken as soon as `condition` holds; a free one may be taken only there.
    pub is_given: bool,
    /// Only the closed loop of an exported controller has any but the default.
    pub timing: Timing,
    pub condition: Node,
    /// The condition as written, if there is one.
    pub condition_site: Option<Site>,
    /// New values by index of variable. All read the values before the switch.
    pub resets: Vec<(usize, Node)>,
    /// Increments by index of meter.
    pub charges: Vec<(usize, Node)>,
    /// Present if it happens by chance. It is then given, and its site is that of its rate.
    pub hazard: Option<Hazard>,
}

/// When a given switch whose condition holds is taken.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Timing {
    #[default]
    AtOnce,
    /// At the next tick, before the logic is read, and without using up its part's switch in that tick.
    AtTicks,
    /// At any moment, or never. A proof allows for it, and a simulation never takes it.
    Optional,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Hazard {
    /// The variable that counts down to the switch.
    pub slot: usize,
    /// Per second, as the checker built it.
    pub rate: Node,
}

#[derive(Clone, Debug)]
pub(crate) struct Observed {
    /// As a guard writes it: a let that is a condition reads `(if name then 1 else 0)`.
    pub name: String,
    /// Its reading in `unit`: for `dwell`, or a variable with no sensor error, the input itself.
    pub value: Node,
    pub unit: Unit,
}

#[derive(Clone, Debug)]
pub(crate) struct Init {
    pub mode: usize,
    /// One per variable. A clock's values lie within its period.
    pub values: Vec<InitValue>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum InitValue {
    /// One of these, of which there is at least one.
    Set(Vec<f64>),
    /// Anywhere between two finite ends, the lower first.
    Range(f64, f64),
}

impl InitValue {
    pub(crate) fn extremes(&self) -> Vec<f64> {
        match *self {
            InitValue::Set(ref values) => values.clone(),
            InitValue::Range(low, high) if low < high => vec![low, high],
            InitValue::Range(value, _) => vec![value],
        }
    }

    pub(crate) fn is_continuous(&self) -> bool {
        matches!(*self, InitValue::Range(low, high) if low < high)
    }

    /// The value at `share` of the way through, for `share` in [0, 1).
    pub(crate) fn at(&self, share: f64) -> f64 {
        match *self {
            InitValue::Set(ref values) => {
                values[(share * values.len() as f64) as usize % values.len()]
            }
            InitValue::Range(low, high) => low + share * (high - low),
        }
    }
}

/// The long-run cost: the sum of the ratios, of which none has a zero numerator.
#[derive(Clone, Debug)]
pub(crate) struct Objective {
    /// Terms with the same denominator are merged.
    pub ratios: Vec<Ratio>,
    /// Per meter: the constant part of its rate in every mode, which no logic can change.
    pub fixed_rates: Vec<f64>,
    /// The SI unit that costs are computed in, and that JSON and CSV give.
    pub unit: Unit,
    /// The unit that a person reads them in.
    pub shown: ShownUnit,
    /// The unit of time that a person reads the meters' rates in.
    pub shown_time: ShownUnit,
}

#[derive(Clone, Debug)]
pub(crate) struct ShownUnit {
    pub text: String,
    /// One of it, in the unit that the number is computed in.
    pub size: f64,
}

/// Two linear combinations, each with one weight per meter. Only rewards weigh in the denominator.
#[derive(Clone, Debug)]
pub(crate) struct Ratio {
    pub numerator: Vec<f64>,
    pub denominator: Vec<f64>,
}

#[derive(Clone, Debug)]
pub(crate) struct Param {
    pub name: String,
    /// In `unit`.
    pub value: f64,
    pub unit: Unit,
}

/// Per mode: whether a path of `edges`, each as (from, to), leads to it from one of `starts`.
pub(crate) fn reachable(
    modes: usize,
    edges: impl IntoIterator<Item = (usize, usize)>,
    starts: impl IntoIterator<Item = usize>,
) -> Vec<bool> {
    let mut exits = vec![Vec::new(); modes];
    edges.into_iter().for_each(|(from, to)| exits[from].push(to));
    let (mut is_reached, mut pending) = (vec![false; modes], Vec::from_iter(starts));
    while let Some(mode) = pending.pop() {
        is_reached[mode] = true;
        pending.append(&mut exits[mode]);
    }
    is_reached
}
