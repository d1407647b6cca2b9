//! A closed loop in the one form that the proof knows: modes are variables, and every switch is an exit.

use rustc_hash::FxHashSet;

use crate::ir::{Binary, Enclosure, Graph, Interval, Node, Op, Tape};
use crate::model::{Ends, Logic, Mode, Model, Requirement, Site, Timing, VariableKind};
use crate::sim::Input;
use crate::sim::scales::Scales;

/// How many spans beyond its starts a state with no range may go.
const FARTHEST: f64 = 1e4;
/// In the plant's time scale: a minimum stay that is shorter counts as none.
const SHORTEST_STAY: f64 = 1e-9;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// A state or an uncertain param, and whether a requirement keeps it within its range.
    State {
        is_required: bool,
    },
    Clock,
    /// The time since this discrete slot was last set.
    Timer {
        owner: usize,
    },
    Discrete,
    /// It may take any value in its range at any time; or, if held, only now and then.
    Input {
        is_held: bool,
    },
}

#[derive(Clone, Debug)]
pub struct Slot {
    pub name: String,
    pub role: Role,
    pub range: Interval,
    /// A width that counts as large for it.
    pub span: f64,
    pub rate: Node,
}

#[derive(Clone, Debug)]
pub struct Exit {
    /// The slot that holds the mode of its part.
    pub part: usize,
    pub guard: Node,
    /// Whether it is taken as soon as the guard holds. If not, it may be at any such time.
    pub is_urgent: bool,
    /// Whether it could be taken endlessly at one instant. Chance, ticks and minimum stays rule that out.
    pub can_chatter: bool,
    /// `None` if the run ends there, since it stands for none that can happen.
    pub updates: Option<Vec<(usize, Node)>>,
}

#[derive(Clone, Debug)]
pub struct Limit {
    pub condition: Node,
    pub site: Site,
    /// Whether it may be broken between the switches of one instant.
    pub is_deferred: bool,
}

/// The first slots are the model's variables.
pub struct Automaton {
    pub graph: Graph,
    pub slots: Vec<Slot>,
    /// In order of priority.
    pub exits: Vec<Exit>,
    pub limits: Vec<Limit>,
    /// Per part, the slot of its mode.
    pub parts: Vec<usize>,
    /// Per `init` block and slot, the values that it may start with.
    pub starts: Vec<Vec<Vec<Interval>>>,
    /// How long a state takes to move noticeably.
    pub time: f64,
}

impl Automaton {
    /// `inputs` has the ranges of the errors on rates.
    pub fn new(
        model: &Model,
        logic: Option<&Logic>,
        sample_time: Option<f64>,
        scales: &Scales,
        inputs: &[Input],
    ) -> Automaton {
        let mut automaton = Automaton {
            graph: logic.map_or(&model.graph, |logic| &logic.graph).clone(),
            slots: (0..model.variables.len()).map(|it| slot(model, it, scales, inputs)).collect(),
            exits: Vec::new(),
            limits: Vec::new(),
            parts: model.parts.iter().map(|part| part.slot).collect(),
            starts: Vec::new(),
            time: scales.time,
        };
        // `dwell` is the input after the variables.
        automaton.add_timer(model.variables.len() + 1, scales.time);
        let mode = automaton.add_discrete(model.modes.len());
        if !model.has_parts() {
            automaton.parts.push(mode);
        }
        automaton.add_modes(model, mode);
        automaton.add_switches(model, logic, sample_time);
        for init in &model.inits {
            let values = |(index, slot): (usize, &Slot)| match model
                .variables
                .get(index)
                .map(|it| it.kind)
            {
                Some(VariableKind::Param { .. }) => vec![slot.range],
                Some(_) if init.values[index].is_continuous() => {
                    vec![Interval::new(
                        init.values[index].at(0.0),
                        init.values[index].extremes()[1],
                    )]
                }
                Some(_) => init.values[index].extremes().into_iter().map(Interval::point).collect(),
                None => vec![Interval::point(if index == mode { init.mode as f64 } else { 0.0 })],
            };
            automaton.starts.push(automaton.slots.iter().enumerate().map(values).collect());
        }
        automaton
    }

    fn add_timer(&mut self, owner: usize, span: f64) -> usize {
        let (role, range) = (Role::Timer { owner }, Interval::NOT_NEGATIVE);
        self.slots.push(Slot { name: "dwell".into(), role, range, span, rate: Node::ONE });
        self.slots.len() - 1
    }

    fn add_discrete(&mut self, values: usize) -> usize {
        let (role, range) = (Role::Discrete, Interval::new(0.0, (values - 1) as f64));
        self.slots.push(Slot { name: String::new(), role, range, span: 1.0, rate: Node::ZERO });
        self.slots.len() - 1
    }

    fn is(&mut self, slot: usize, value: usize) -> Node {
        let (slot, value) = (self.graph.var(slot), self.graph.constant(value as f64));
        self.graph.binary(Binary::Equal, slot, value)
    }

    fn add_modes(&mut self, model: &Model, slot: usize) {
        let is_in = |index| if model.has_parts() { Node::TRUE } else { self.is(slot, index) };
        let modes: Vec<(Node, &Mode)> =
            (0..model.modes.len()).map(is_in).zip(&model.modes).collect();
        for (index, (is_in, mode)) in modes.iter().enumerate() {
            for (own, &rate) in self.slots.iter_mut().zip(&mode.rates) {
                own.rate =
                    if index == 0 { rate } else { self.graph.select(*is_in, rate, own.rate) };
            }
        }
        let rates = model.all_rates();
        for requirement in &model.requirements {
            self.add_limits(requirement, &rates, Node::FALSE);
        }
        for &(is_in, mode) in &modes {
            let elsewhere = self.graph.not(is_in);
            mode.requirements.iter().for_each(|it| self.add_limits(it, &rates, elsewhere));
        }
    }

    /// A limit for each side of a requirement's `and`s, which does not apply `elsewhere`.
    fn add_limits(&mut self, requirement: &Requirement, rates: &[&[Node]], elsewhere: Node) {
        let mut pending = vec![requirement.condition];
        while let Some(part) = pending.pop() {
            if let Op::Binary(Binary::And, a, b) = self.graph.op(part) {
                pending.extend([b, a]);
                continue;
            }
            let condition = self.lenient(part, rates);
            self.limits.push(Limit {
                condition: self.graph.or(elsewhere, condition),
                site: requirement.site.clone(),
                is_deferred: requirement.reads_modes,
            });
        }
    }

    /// A requirement whose edge may be touched, as in the simulator.
    fn lenient(&mut self, requirement: Node, rates: &[&[Node]]) -> Node {
        self.graph.map_comparisons(requirement, |graph, it| {
            let may_touch = it.is_strict()
                && it.op != Binary::Equal
                && graph.flows(it.node, rates)
                && !graph.has_jumps(it.node);
            let op = if it.counts_for { Binary::LessEq } else { Binary::Less };
            if may_touch { graph.binary(op, it.left, it.right) } else { it.node }
        })
    }

    fn add_switches(&mut self, model: &Model, logic: Option<&Logic>, sample_time: Option<f64>) {
        let given = (0..model.switches.len()).filter(|&it| model.switches[it].is_given);
        let guards = logic.iter().flat_map(|logic| &logic.guards);
        let all =
            given.map(|it| (it, Node::TRUE)).chain(guards.map(|it| (it.switch, it.condition)));
        let (mut sampled, mut quick) = (vec![Vec::new(); self.parts.len()], Vec::new());
        for (index, guard) in all {
            let (switch, ends) = (&model.switches[index], model.switches[index].ends());
            let part = self.parts[ends.part];
            let condition = match switch.hazard {
                Some(hazard) => self.graph.binary(Binary::Less, Node::ZERO, hazard.rate),
                None => self.graph.and(guard, switch.condition),
            };
            let mut updates = switch.resets.clone();
            updates.retain(|reset| switch.hazard.is_none_or(|it| it.slot != reset.0));
            updates.push((part, self.graph.constant(ends.to as f64)));
            updates.push((model.timer(ends.part), Node::ZERO));
            let is_in = self.is(part, ends.from);
            let is_urgent = switch.hazard.is_none() && switch.timing != Timing::Optional;
            let guard = self.graph.and(is_in, condition);
            let exit = Exit { part, guard, is_urgent, can_chatter: false, updates: Some(updates) };
            match sample_time.is_some() && (!switch.is_given || switch.timing == Timing::AtTicks) {
                true => {
                    // Once a state has been assigned, the readings of this tick are stale.
                    let assigns =
                        |it: &(usize, Node)| !model.is_mode(it.0) && !model.is_timer(it.0);
                    let ends_tick = !switch.is_given || switch.resets.iter().any(assigns);
                    sampled[ends.part].push((exit, ends_tick))
                }
                false => {
                    if is_urgent && self.may_hold_at_once(condition, model.timer(ends.part)) {
                        quick.push((self.exits.len(), ends));
                    }
                    self.exits.push(exit)
                }
            }
        }
        self.mark_chatter(quick);
        if let Some(interval) = sample_time {
            let deadlines: Vec<Exit> =
                sampled.into_iter().filter_map(|exits| self.add_sampled(exits, interval)).collect();
            self.exits.extend(deadlines);
        }
    }

    fn may_hold_at_once(&self, condition: Node, timer: usize) -> bool {
        let (tape, mut found) =
            (Tape::new(&self.graph, &[condition], &[timer]), Enclosure::default());
        tape.enclose(&[Interval::new(0.0, SHORTEST_STAY * self.time)], &mut found);
        tape.value(0, &found) != Interval::ZERO
    }

    /// Of the exits that may follow a switch at once, only those can chatter that lead on to a loop.
    fn mark_chatter(&mut self, mut quick: Vec<(usize, Ends)>) {
        loop {
            let left: FxHashSet<_> = quick.iter().map(|it| (it.1.part, it.1.from)).collect();
            let before = quick.len();
            quick.retain(|it| left.contains(&(it.1.part, it.1.to)));
            if quick.len() == before {
                return quick.into_iter().for_each(|it| self.exits[it.0].can_chatter = true);
            }
        }
    }

    /// One part's logic, read at ticks of any phase. Once a guard holds, a tick comes within
    /// `interval`. It takes the first guard that then holds, or finds none. Each exit comes with
    /// whether it ends that tick. Returns the exit that ends a run in which no tick came.
    fn add_sampled(&mut self, exits: Vec<(Exit, bool)>, interval: f64) -> Option<Exit> {
        let (part, flag) = (exits.first()?.0.part, self.add_discrete(2));
        let timer = self.add_timer(flag, interval);
        let set = |to: Node| vec![(flag, to), (timer, Node::ZERO)];
        let exit = |guard, is_urgent, updates| Exit {
            part,
            guard,
            is_urgent,
            can_chatter: false,
            updates,
        };
        let (is_idle, mut is_waiting) = (self.is(flag, 0), self.is(flag, 1));
        let (waited, interval) = (self.graph.var(timer), self.graph.constant(interval));
        let is_late = self.graph.binary(Binary::LessEq, interval, waited);
        let (is_overdue, mut is_wanted) = (self.graph.and(is_waiting, is_late), Node::FALSE);
        for (Exit { guard, updates, .. }, ends_tick) in exits {
            let (fires, is_passed_over) =
                (self.graph.and(is_waiting, guard), self.graph.not(guard));
            let rest = if ends_tick { set(Node::ZERO) } else { Vec::new() };
            self.exits.push(exit(fires, false, updates.map(|own| [own, rest].concat())));
            is_waiting = self.graph.and(is_waiting, is_passed_over);
            is_wanted = self.graph.or(is_wanted, guard);
        }
        self.exits.push(exit(is_waiting, false, Some(set(Node::ZERO))));
        let begins_to_wait = self.graph.and(is_idle, is_wanted);
        self.exits.push(exit(begins_to_wait, true, Some(set(Node::ONE))));
        Some(exit(is_overdue, true, None))
    }
}

fn slot(model: &Model, index: usize, scales: &Scales, inputs: &[Input]) -> Slot {
    let (variable, span) = (&model.variables[index], scales.spans[index]);
    let (low, high) = model.init_hull(index);
    let (input, state) =
        (|is_held| Role::Input { is_held }, |is_required| Role::State { is_required });
    let (role, (low, high)) = match variable.kind {
        VariableKind::State { range: Some(range) } if (range.1 - range.0).is_finite() => {
            (state(true), range)
        }
        VariableKind::State { .. } => {
            (state(false), (low - FARTHEST * span, high + FARTHEST * span))
        }
        VariableKind::Param { low, high } => (state(true), (low, high)),
        VariableKind::Clock { period, .. } => (Role::Clock, (0.0, period)),
        VariableKind::Disturbance { low, high, .. } => (input(true), (low, high)),
        VariableKind::SensorError { size } => (input(false), (-size, size)),
        VariableKind::RateError { .. } => {
            let reach = inputs.iter().find(|it| it.slot == index).map_or(0.0, |it| it.reach);
            (input(false), (-reach, reach))
        }
        VariableKind::Hazard | VariableKind::Slope => {
            (input(false), (f64::NEG_INFINITY, f64::INFINITY))
        }
        VariableKind::Mode => {
            let part = model.parts.iter().find(|part| part.slot == index);
            (Role::Discrete, (0.0, part.map_or(0.0, |part| (part.modes.len() - 1) as f64)))
        }
        VariableKind::Dwell => {
            let owner =
                model.parts.iter().find(|part| part.timer == index).map_or(index, |it| it.slot);
            (Role::Timer { owner }, (0.0, f64::INFINITY))
        }
    };
    let span = match role {
        Role::State { is_required: false } => 4.0 * span,
        Role::State { .. } => (high - low).min(20.0 * span).max(1e-3 * (high - low)),
        Role::Timer { .. } => scales.time,
        _ => high - low,
    };
    let span = if span > 0.0 { span } else { 1.0 };
    Slot {
        name: variable.name.clone(),
        role,
        range: Interval::new(low, high),
        span,
        rate: Node::ZERO,
    }
}
