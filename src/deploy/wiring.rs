//! The closed loop of a plant and an installed controller, as one more model.
//!
//! As long as the controller takes every switch, its mode is the plant's, and the model serves as it is.
//! Where the plant switches by itself or gets its commands late, the two can differ. Such a part gets
//! a *shadow*: a further part that holds the controller's idea of its mode, and the controller's `dwell`.
//! The rules then switch the shadow, and the plant obeys.

use super::controller::Controller;
use super::given::Taker;
use super::rules::{Rule, rules};
use crate::ir::{Binary, Node};
use crate::model::{
    Ends, Guard, InitValue, Logic, Model, Part, Site, Switch, Timing, VariableKind, reachable,
};

/// The two ways in which a loop can run where the user has left a choice. Real ones lie in between.
#[derive(Clone, Copy, PartialEq)]
pub enum Extreme {
    /// The plant takes each given switch that it may, and gets each command at once.
    Early,
    /// The controller takes each that it may, and a command that can be late is. A proof of this loop
    /// covers the early one too, since it allows for the switches that are [`Timing::Optional`].
    Late,
}

/// The two modes of the parts that hold one bit: a command is on its way, or two sides have met.
const CLEAR: usize = 0;
const SET: usize = 1;

/// A share of a tick that is too short to matter, and too long to be taken for no time at all.
const MOMENT: f64 = 1e-3;

#[derive(Clone, Copy)]
struct Shadow {
    /// Its modes are the plant's, and then one for when the plant has moved on unseen.
    part: usize,
    /// The part that is set while a command is on its way, if they are late.
    command: Option<usize>,
}

struct Wiring<'a> {
    controller: &'a Controller<'a>,
    extreme: Extreme,
    model: Model,
    guards: Vec<Guard>,
    /// Per part of the plant.
    shadows: Vec<Option<Shadow>>,
    /// Each part that watches an `==`, with the part whose rule reads it.
    crossings: Vec<(usize, usize)>,
    /// The part whose `dwell` is the time since the controller last assigned a state, if a rule waits for that.
    assignments: Option<usize>,
    tick: f64,
}

/// The model is to be run with a sample time of `tick`.
pub fn closed_loop(controller: &Controller, tick: f64, extreme: Extreme) -> (Model, Logic) {
    let (plant, logic) = (controller.model, controller.logic);
    let (graph, rules) = rules(plant, Some(logic));
    let origins = logic.origins.clone();
    let model = Model { graph, origins, switches: Vec::new(), ..plant.clone() };
    let (guards, shadows, crossings, assignments) = Default::default();
    let mut wiring =
        Wiring { controller, extreme, model, guards, shadows, crossings, assignments, tick };
    wiring.shadows = (0..plant.part_count()).map(|part| wiring.add_shadow(part)).collect();
    let waits = controller.rules.iter().any(|rule| controller.waits_for_readings(rule));
    wiring.assignments = waits.then(|| wiring.add_assignment_timer());
    let conditions: Vec<Node> = rules.iter().map(|rule| wiring.as_sensed(rule)).collect();
    for part in 0..plant.part_count() {
        wiring.add_commands(part);
    }
    // Of two switches that are due at one tick, the plant's has come first.
    rules.iter().for_each(|rule| wiring.add_own_switch(rule));
    (0..plant.part_count()).for_each(|part| wiring.add_catching_up(part));
    rules.iter().zip(conditions).for_each(|(rule, condition)| wiring.add_rule(rule, condition));
    for (crossing, _) in wiring.crossings.clone() {
        let ends = Ends { part: crossing, from: SET, to: CLEAR };
        wiring.add_guarded(ends, Switch::default(), Node::TRUE, Site::default());
    }
    let Wiring { model, guards, .. } = wiring;
    let (graph, origins) = (model.graph.clone(), model.origins.clone());
    (model, Logic { graph, guards, origins, file: logic.file.clone(), text: logic.text.clone() })
}

impl Wiring<'_> {
    fn taker(&self, switch: usize) -> Taker {
        self.controller.takers.of[switch]
    }

    /// The switches of a part that the plant may take by itself.
    fn own_switches(&self, part: usize) -> impl Iterator<Item = Ends> {
        self.controller.own_switches().filter(move |ends| ends.part == part)
    }

    fn is_in(&mut self, part: usize, mode: usize) -> Node {
        self.model.parts[part].is_in(mode, &mut self.model.graph)
    }

    /// The updates that put a part into a mode, and start its `dwell` anew.
    fn entering(&mut self, part: usize, mode: usize) -> [(usize, Node); 2] {
        let Part { slot, timer, .. } = self.model.parts[part];
        [(slot, self.model.graph.constant(mode as f64)), (timer, Node::ZERO)]
    }

    /// Its modes have no names, so that a message does not list them.
    fn add_part(&mut self, modes: usize, firsts: &[usize]) -> usize {
        self.model.gather_into_part();
        self.model.add_part("controller", vec![String::new(); modes], firsts)
    }

    fn add_bit(&mut self) -> usize {
        self.add_part(2, &vec![CLEAR; self.model.inits.len()])
    }

    fn add_assignment_timer(&mut self) -> usize {
        let part = self.add_part(1, &vec![0; self.model.inits.len()]);
        let (timer, long_ago) = (self.model.parts[part].timer, InitValue::Set(vec![self.tick]));
        self.model.inits.iter_mut().for_each(|init| init.values[timer] = long_ago.clone());
        part
    }

    /// The update that makes rules wait for the next tick, if the controller takes any such `rules`.
    fn outdating(&self, is_taken: impl Fn(&Rule) -> bool) -> Option<(usize, Node)> {
        let mut taken = self.controller.rules.iter().filter(|rule| is_taken(rule));
        let part =
            self.assignments.filter(|_| taken.any(|it| self.controller.outdates_readings(it)));
        Some((self.model.parts[part?].timer, Node::ZERO))
    }

    fn add_shadow(&mut self, part: usize) -> Option<Shadow> {
        let plant = self.controller.model;
        let is_delayed = self.controller.is_delayed && self.extreme == Extreme::Late;
        (is_delayed || self.own_switches(part).next().is_some()).then(|| {
            let firsts = Vec::from_iter(plant.inits.iter().map(|it| plant.first_mode(it, part)));
            let part = self.add_part(plant.mode_count(part) + 1, &firsts);
            Shadow { part, command: is_delayed.then(|| self.add_bit()) }
        })
    }

    fn add(&mut self, ends: Ends, like: Switch) {
        let switch = match self.model.has_parts() {
            true => Switch { from: 0, to: 0, in_part: Some(ends), ..like },
            false => Switch { from: ends.from, to: ends.to, ..like },
        };
        self.model.switches.push(switch);
    }

    fn add_given(&mut self, ends: Ends, like: Switch, condition: Node, timing: Timing) {
        self.add(ends, Switch { is_given: true, condition, timing, ..like });
    }

    fn add_guarded(&mut self, ends: Ends, like: Switch, condition: Node, site: Site) {
        self.guards.push(Guard { switch: self.model.switches.len(), condition, site });
        self.add(ends, Switch { is_given: false, condition: Node::TRUE, ..like });
    }

    /// A rule's condition as the controller evaluates it: on its readings, with each param at its centre,
    /// and with its own idea of each mode and `dwell`. A guard reads the first two already.
    fn as_sensed(&mut self, rule: &Rule) -> Node {
        let (plant, graph) = (self.controller.model, &mut self.model.graph);
        let readings = Vec::from_iter(plant.observed.iter().map(|it| it.value));
        let mut seen: Vec<(Node, Node)> =
            plant.without_sensor_errors(graph, &readings).into_iter().zip(readings).collect();
        for (slot, variable) in plant.variables.iter().enumerate() {
            if let VariableKind::Param { .. } = variable.kind {
                seen.push((graph.var(slot), graph.constant(plant.inits[0].values[slot].at(0.0))));
            }
        }
        let within = graph.substitute(&[rule.switch.condition], &seen)[0];
        let guard = rule.guard.map_or(Node::TRUE, |it| self.controller.logic.guards[it].condition);
        let mut condition = graph.and(guard, within);
        if rule.guard.is_some() {
            condition = self.with_crossings(rule, condition);
        }
        let Model { graph, parts, .. } = &mut self.model;
        let mut own = self.controller.rules.iter().filter(|it| it.index == rule.index);
        if let Some(part) = self.assignments
            && own.any(|it| self.controller.waits_for_readings(it))
        {
            let (moment, since) =
                (graph.constant(MOMENT * self.tick), graph.var(parts[part].timer));
            let is_fresh = graph.binary(Binary::LessEq, moment, since);
            condition = graph.and(condition, is_fresh);
        }
        let shadowed =
            self.shadows.iter().zip(&*parts).filter_map(|it| Some((it.1, &parts[(*it.0)?.part])));
        let own = shadowed
            .flat_map(|(part, shadow)| [(part.slot, shadow.slot), (part.timer, shadow.timer)]);
        let own = Vec::from_iter(own.map(|(old, new)| (graph.var(old), graph.var(new))));
        graph.substitute(&[condition], &own)[0]
    }

    /// With each `==` between moving values read as whether they have met since the last tick.
    fn with_crossings(&mut self, rule: &Rule, condition: Node) -> Node {
        let (plant, mut equalities) = (self.controller.model, Vec::new());
        self.model.graph.map_comparisons(condition, |graph, it| {
            equalities.extend(Controller::is_crossing(plant, graph, rule, it).then_some(it.node));
            it.node
        });
        let have_met = |equality: Node| {
            let part = self.add_bit();
            self.crossings.push((part, rule.switch.ends().part));
            self.add_given(
                Ends { part, from: CLEAR, to: SET },
                Switch::default(),
                equality,
                Timing::AtOnce,
            );
            (equality, self.is_in(part, SET))
        };
        let replacements: Vec<(Node, Node)> = equalities.into_iter().map(have_met).collect();
        self.model.graph.substitute(&[condition], &replacements)[0]
    }

    /// A rule that the controller carries out, if this is one.
    fn add_rule(&mut self, rule: &Rule, condition: Node) {
        let timing = match (self.taker(rule.index), self.extreme) {
            (Taker::OnTicks, _) => Timing::AtOnce,
            (Taker::Controller, _) | (Taker::Either, Extreme::Late) => Timing::AtTicks,
            _ => return,
        };
        let (mut ends, mut switch) = (rule.switch.ends(), rule.switch.clone());
        let mut updates = Vec::from_iter(self.outdating(|it| it.index == rule.index));
        for (crossing, _) in self.crossings.clone().into_iter().filter(|it| it.1 == ends.part) {
            updates.extend(self.entering(crossing, CLEAR));
        }
        if let Some(Shadow { part, command }) = self.shadows[ends.part] {
            match command.filter(|_| ends.from != ends.to) {
                Some(command) => {
                    switch = Switch::default();
                    updates.extend(self.entering(command, SET));
                }
                None => updates.extend(self.entering(ends.part, ends.to)),
            }
            ends.part = part;
        }
        switch.resets.extend(updates);
        match rule.guard {
            Some(guard) => self.add_guarded(
                ends,
                switch,
                condition,
                self.controller.logic.guards[guard].site.clone(),
            ),
            None => self.add_given(ends, switch, condition, timing),
        }
    }

    /// A switch that the plant takes by itself, if this is one. It leaves the controller behind, unless
    /// that has a command on its way, and so is in another mode already.
    fn add_own_switch(&mut self, rule: &Rule) {
        let (ends, mut switch) = (rule.switch.ends(), rule.switch.clone());
        let shadow = self.shadows[ends.part].filter(|_| self.taker(rule.index).may_be_plant());
        let Some(Shadow { part, command }) = shadow else { return };
        let is_ahead = command.map_or(Node::FALSE, |it| self.is_in(it, SET));
        for (slot, behind) in self.entering(part, self.controller.model.mode_count(ends.part)) {
            let kept = self.model.graph.var(slot);
            switch.resets.push((slot, self.model.graph.select(is_ahead, kept, behind)));
        }
        let is_optional = (self.taker(rule.index), self.extreme) == (Taker::Either, Extreme::Late);
        let timing = if is_optional { Timing::Optional } else { Timing::AtOnce };
        self.add_given(ends, switch, rule.switch.condition, timing);
    }

    /// At its next tick the controller sees, or is told, where the plant has gone.
    fn add_catching_up(&mut self, part: usize) {
        let Some(shadow) = self.shadows[part] else { return };
        let behind = self.controller.model.mode_count(part);
        for to in 0..behind {
            if self.own_switches(part).any(|ends| ends.to == to) {
                let (ends, is_there) =
                    (Ends { part: shadow.part, from: behind, to }, self.is_in(part, to));
                let enters = |it: &Rule| {
                    let entry = it.switch.ends();
                    self.taker(it.index).may_be_plant() && (entry.part, entry.to) == (part, to)
                };
                let like =
                    Switch { resets: Vec::from_iter(self.outdating(enters)), ..Switch::default() };
                self.add_given(ends, like, is_there, Timing::AtTicks);
            }
        }
    }

    /// The plant enters the controller's mode within a tick of a command, wherever it is by then.
    fn add_commands(&mut self, part: usize) {
        let Some(Shadow { part: shadow, command: Some(command) }) = self.shadows[part] else {
            return;
        };
        let (plant, is_sent) = (self.controller.model, self.is_in(command, SET));
        let graph = &mut self.model.graph;
        let (delay, waited) =
            (graph.constant(self.tick), graph.var(self.model.parts[shadow].timer));
        let has_arrived = graph.binary(Binary::LessEq, delay, waited);
        let own = || plant.switches.iter().filter(|it| it.ends().part == part);
        for from in 0..plant.mode_count(part) {
            let edges = own().map(|it| (it.ends().from, it.ends().to));
            let is_reached = reachable(plant.mode_count(part), edges, [from]);
            for to in (0..is_reached.len()).filter(|&to| is_reached[to]) {
                let (mut ends, [is_here, is_wanted]) = (
                    Ends { part, from, to },
                    [(part, from), (shadow, to)].map(|it| self.is_in(it.0, it.1)),
                );
                let declared =
                    own().find(|it| it.ends() == ends && it.hazard.is_none() && from != to);
                let mut switch = declared.cloned().unwrap_or_default();
                let mut may_obey = self.model.graph.and(is_sent, is_wanted);
                if from == to {
                    ends = Ends { part: command, from: SET, to: CLEAR };
                    may_obey = self.model.graph.and(is_here, is_wanted);
                } else {
                    switch.resets.extend(self.entering(command, CLEAR));
                }
                let must_obey = self.model.graph.and(may_obey, has_arrived);
                self.add_given(ends, switch.clone(), must_obey, Timing::AtOnce);
                self.add_given(ends, switch, may_obey, Timing::Optional);
            }
        }
    }
}
