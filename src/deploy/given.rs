//! Who takes each given switch once the logic is installed, and whether the controller can keep track.
//!
//! A model does not say whether `switch A -> B when ...` is the plant's nature, as a float valve is, or a
//! fixed rule that the controller must carry out, as a purge timer is. Unless the user says which, the
//! controller must be right either way. If the plant switches between two ticks, the controller learns
//! of it only if the condition still holds at the next. Here that is shown for every run, by the signs
//! of the rates (Nagumo's condition for a set that is never left), or else taken to be false.

use super::Installation;
use super::names::{modes_named, targets};
use super::rules::Rule;
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::ir::{Binary, Comparison, Enclosure, Graph, Interval, Node, Op, Tape};
use crate::model::{Ends, Model, Switch, VariableKind, reachable};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Taker {
    /// Nobody has said, so the plant may take it at once, or leave it to the controller's next tick.
    Either,
    Controller,
    /// It is a timer that ends on a tick, so that it makes no difference.
    OnTicks,
    /// The controller sees at its next tick that the plant has.
    Plant,
    /// The same, but the controller must be told.
    PlantWhichTells,
}

impl Taker {
    pub fn may_be_plant(self) -> bool {
        !matches!(self, Taker::Controller | Taker::OnTicks)
    }
}

/// How well a controller can evaluate the condition of a given switch.
#[derive(Clone, Copy, PartialEq)]
pub enum Sight {
    None,
    /// With a sensor's error, or with the centre of an uncertain param.
    Blurred,
    Exact,
}

#[derive(Default)]
pub struct Takers {
    /// Per switch of the model. The free ones are the controller's.
    pub of: Vec<Taker>,
    /// With a longer tick, the controller may miss a switch that the plant takes by the clock.
    pub longest_tick: f64,
}

/// `given` has each given switch, with the controller's sight of it. `reads_dwell` is by part.
pub fn assign(
    model: &Model,
    given: &[(&Rule, Sight)],
    installation: &Installation,
    reads_dwell: impl Fn(usize) -> bool,
) -> Result<Takers, Diagnostics> {
    let mut takers = named(model, given, installation)?;
    mark_timers_on_ticks(model, given, installation.sample_time, &mut takers);
    let mut watch = Watch { model, graph: model.graph.clone(), takers: takers.clone(), given };
    let (mut longest_tick, mut missed) = (f64::INFINITY, Vec::new());
    for &(rule, sight) in given {
        let (taker, ends) = (&mut takers[rule.index], rule.switch.ends());
        // A late output starts the plant's timer later than the controller's.
        let is_shifted = installation.is_delayed
            && *taker == Taker::Plant
            && watch.inputs(rule.switch).into_iter().any(|it| model.is_timer(it));
        let lasts = match sight {
            _ if !taker.may_be_plant() => continue,
            Sight::Exact if !is_shifted => watch.stays_visible(rule),
            _ => 0.0,
        };
        match taker {
            _ if lasts > 0.0 && lasts >= installation.sample_time.unwrap_or(0.0) => {
                longest_tick = longest_tick.min(lasts)
            }
            Taker::Plant
                if installation.is_delayed && ends.from == ends.to && reads_dwell(ends.part) =>
            {
                return Err(untellable(rule).into());
            }
            Taker::Plant => *taker = Taker::PlantWhichTells,
            _ => missed.push((rule, sight)),
        }
    }
    match missed.is_empty() {
        true => Ok(Takers { of: takers, longest_tick }),
        false => Err(refusal(model, &missed).into()),
    }
}

/// What the flags say.
fn named(
    model: &Model,
    given: &[(&Rule, Sight)],
    installation: &Installation,
) -> Result<Vec<Taker>, Diagnostic> {
    let unnamed = |it: &Switch| if it.is_given { Taker::Either } else { Taker::Controller };
    let mut takers: Vec<Taker> = model.switches.iter().map(unnamed).collect();
    let flags = [
        ("--by-plant", &installation.by_plant, Taker::Plant),
        ("--by-controller", &installation.by_controller, Taker::Controller),
    ];
    for (flag, names, taker) in flags {
        for name in names {
            let refuse = |why: String| {
                Diagnostic::error("bad-option", format!("{flag} names `{name}`, {why}"))
            };
            let modes = modes_named(model, flag, name)?;
            let enters = |it: &&(&Rule, Sight)| {
                modes.contains(&(it.0.switch.ends().part, it.0.switch.ends().to))
            };
            let entries: Vec<_> = given.iter().filter(enters).collect();
            if entries.is_empty() {
                return Err(refuse("which no given switch enters".into()));
            }
            let is_plants = |it: &&&(&Rule, Sight)| takers[it.0.index] == Taker::Plant;
            let mut claimed = entries.iter().filter(is_plants).peekable();
            if taker == Taker::Controller
                && claimed.peek().is_some()
                && claimed.all(|it| it.1 != Sight::None)
            {
                return Err(refuse("and so does --by-plant".into()));
            }
            for &&(rule, sight) in &entries {
                match (taker, takers[rule.index]) {
                    // With both flags, the plant keeps just the switches that the controller cannot see.
                    (Taker::Controller, Taker::Plant) if sight == Sight::None => {}
                    (Taker::Controller, _) if sight == Sight::None => {
                        return Err(refuse(format!(
                            "but the controller cannot read `{}`",
                            rule.text
                        ))
                        .hint("it needs observed values or times, and no `==`"));
                    }
                    _ => takers[rule.index] = taker,
                }
            }
        }
    }
    Ok(takers)
}

/// The `d` of a switch that is given `when dwell >= d`.
fn wait(model: &Model, switch: &Switch) -> Option<f64> {
    let Op::Binary(Binary::LessEq, wait, timer) = model.graph.op(switch.condition) else {
        return None;
    };
    let is_own = model.graph.op(timer) == Op::Var(model.timer(switch.ends().part) as u32);
    model.graph.as_constant(wait).filter(|_| is_own && switch.is_given)
}

fn is_whole_number(ticks: f64) -> bool {
    (ticks - ticks.round()).abs() <= 1e-12 * ticks
}

/// For a logic that is made for a sample time, and so may well be exported.
pub fn warn_of_timers_between_ticks(model: &Model, tick: f64) -> Option<Diagnostic> {
    let waits =
        model.switches.iter().enumerate().filter_map(|(index, it)| Some((index, wait(model, it)?)));
    let (switch, wait) = waits.into_iter().find(|it| !is_whole_number(it.1 / tick))?;
    let [wait, late] = [wait, (wait / tick).ceil() * tick].map(|it| model.time_text(it));
    let message = format!(
        "`{}` is taken to come after {wait}, but a controller that times it could end that wait only after {late}",
        model.switch_name(switch)
    );
    let hint = format!(
        "if the controller times it, write {late} in the model; if the plant does, export with `--by-plant {}`",
        targets(model, [switch])
    );
    Some(Diagnostic::warning("timer-between-ticks", message).hint(hint))
}

/// A timer of whole ticks ends on a tick if it begins on one.
fn mark_timers_on_ticks(
    model: &Model,
    given: &[(&Rule, Sight)],
    tick: Option<f64>,
    takers: &mut [Taker],
) {
    let is_whole = |switch: &Switch| {
        let ticks = wait(model, switch).zip(tick).map(|(wait, tick)| wait / tick);
        switch.condition == Node::TRUE || ticks.is_some_and(is_whole_number)
    };
    let mut timers: Vec<&Rule> = given
        .iter()
        .filter(|it| it.1 == Sight::Exact && is_whole(it.0.switch))
        .map(|it| it.0)
        .collect();
    loop {
        let before = timers.len();
        let is_off_ticks = |it: &&Rule| {
            takers[it.index].may_be_plant() && timers.iter().all(|timer| timer.index != it.index)
        };
        let off_ticks: Vec<Ends> =
            given.iter().map(|it| it.0).filter(is_off_ticks).map(|it| it.switch.ends()).collect();
        timers.retain(|timer| !is_entered(timer.switch.ends(), off_ticks.iter().copied()));
        if timers.len() == before {
            return timers.into_iter().for_each(|it| takers[it.index] = Taker::OnTicks);
        }
    }
}

/// Whether one of `entries` leads to the mode that `exit` leaves.
pub fn is_entered(exit: Ends, mut entries: impl Iterator<Item = Ends>) -> bool {
    entries.any(|entry| (entry.part, entry.to) == (exit.part, exit.from))
}

fn untellable(rule: &Rule) -> Diagnostic {
    let message = format!(
        "`{}` starts `dwell` anew in the same mode, which an FMU's input `plant_mode` cannot show",
        rule.text
    );
    Diagnostic::error("missed-switch", message).hint("export C, and call its `_notify` function")
}

fn refusal(model: &Model, missed: &[(&Rule, Sight)]) -> Diagnostic {
    let more = match missed.len() {
        1 => String::new(),
        count => format!(" and {} more", count - 1),
    };
    let message = format!(
        "if the plant takes `{}`{more} between two ticks, the controller can miss that, and then acts in the wrong mode",
        missed[0].0.text
    );
    let by_plant = format!(
        "if the plant switches by itself, add `--by-plant {}`, and tell the controller each time: by its `_notify` function, or an FMU's input `plant_mode`",
        targets(model, missed.iter().map(|it| it.0.index))
    );
    let seen: Vec<usize> =
        missed.iter().filter(|it| it.1 != Sight::None).map(|it| it.0.index).collect();
    let by_controller = (!seen.is_empty()).then(|| {
        format!(
            "if it switches only when the controller says so, add `--by-controller {}`",
            targets(model, seen)
        )
    });
    Diagnostic::error("missed-switch", message).hint(by_plant).hints(by_controller)
}

/// What can happen between a switch of the plant's own and the next tick.
struct Watch<'a> {
    model: &'a Model,
    graph: Graph,
    takers: Vec<Taker>,
    given: &'a [(&'a Rule<'a>, Sight)],
}

impl<'a> Watch<'a> {
    fn inputs(&self, switch: &Switch) -> Vec<usize> {
        self.graph.inputs_of([switch.condition])
    }

    /// The switches that the plant may take by itself.
    fn own(&self) -> impl Iterator<Item = &'a Switch> {
        self.given.iter().filter(|it| self.takers[it.0.index].may_be_plant()).map(|it| it.0.switch)
    }

    /// For how long after the plant has taken a switch the controller is sure to choose the same.
    fn stays_visible(&mut self, rule: &Rule) -> f64 {
        let (model, ends, inputs) = (self.model, rule.switch.ends(), self.inputs(rule.switch));
        let begins_late = is_entered(ends, self.own().map(Switch::ends));
        // The controller starts a timer only at the tick at which it learns of the plant's switch.
        let reads_late_timer = self.own().any(|it| {
            let part = it.ends().part;
            inputs.contains(&model.timer(part)) && (part != ends.part || begins_late)
        });
        let edges = self.own().map(Switch::ends).filter(|it| it.part == ends.part);
        let modes =
            reachable(model.mode_count(ends.part), edges.map(|it| (it.from, it.to)), [ends.to]);
        let earlier = self.given.iter().take_while(|it| it.0.index != rule.index);
        let rivals = earlier
            .filter(|it| it.1 != Sight::None)
            .map(|it| it.0.switch)
            .filter(|it| Ends { to: ends.to, ..it.ends() } == ends && it.ends().to != ends.to);
        let is_first = Vec::from_iter(rivals).into_iter().all(|rival| {
            let is_false = self.graph.not(rival.condition);
            self.keeps_holding(is_false, ends.part, &modes)
        });
        match inputs[..] {
            _ if reads_late_timer || !is_first => 0.0,
            _ if self.keeps_holding(rule.switch.condition, ends.part, &modes) => f64::INFINITY,
            [clock] if !begins_late => {
                self.shortest_phase(rule.switch.condition, clock).unwrap_or(0.0)
            }
            _ => 0.0,
        }
    }

    /// The least time between two changes of a condition that only compares a clock with numbers.
    fn shortest_phase(&self, condition: Node, clock: usize) -> Option<f64> {
        let VariableKind::Clock { period, rate } = self.model.variables.get(clock)?.kind else {
            return None;
        };
        let (mut levels, is_all) = Tape::new(&self.graph, &[condition], &[clock]).thresholds(0);
        levels.retain(|level| 0.0 < level.0 && level.0 < period);
        let edges =
            Vec::from_iter([0.0].into_iter().chain(levels.iter().map(|it| it.0)).chain([period]));
        is_all.then(|| edges.windows(2).map(|it| (it[1] - it[0]) / rate).fold(f64::MAX, f64::min))
    }

    /// Whether a condition that holds goes on holding while `part` is in any of these `modes`.
    fn keeps_holding(&mut self, condition: Node, part: usize, modes: &[bool]) -> bool {
        let model = self.model;
        let can_jump = |input: usize| {
            let sets_it = |switch: &Switch| {
                switch.resets.iter().any(|reset| reset.0 == input)
                    || model.parts.get(switch.ends().part).is_some_and(|it| it.slot == input)
            };
            let kind = model.variables.get(input).map(|it| it.kind);
            matches!(kind, Some(VariableKind::Clock { .. } | VariableKind::Disturbance { .. }))
                || self.own().any(sets_it)
        };
        if self.graph.inputs_of([condition]).into_iter().any(can_jump) {
            return false;
        } else if model.reads_only_modes(&self.graph, condition) {
            return true;
        }
        let mut comparisons = Vec::new();
        self.graph.map_comparisons(condition, |_, it| {
            comparisons.push(it);
            it.node
        });
        comparisons.retain(|it| !model.reads_only_modes(&self.graph, it.node));
        !self.graph.has_jumps(condition)
            && (0..modes.len())
                .filter(|&mode| modes[mode])
                .all(|mode| comparisons.iter().all(|it| self.is_never_left(it, part, mode)))
    }

    /// Whether no rate in one mode of a part, anywhere in the ranges, leads back over a comparison's edge.
    fn is_never_left(&mut self, comparison: &Comparison, part: usize, mode: usize) -> bool {
        let (model, Comparison { left, right, counts_for, .. }) = (self.model, *comparison);
        let range = |kind: VariableKind| match kind {
            VariableKind::State { range: Some((low, high)) }
            | VariableKind::Disturbance { low, high, .. }
            | VariableKind::Param { low, high } => Interval::new(low, high),
            VariableKind::Clock { period, .. } => Interval::new(0.0, period),
            _ => Interval::ENTIRE,
        };
        let mut sides: Vec<Interval> = model.variables.iter().map(|it| range(it.kind)).collect();
        sides.push(Interval::NOT_NEGATIVE);
        model.parts.get(part).inspect(|it| sides[it.slot] = Interval::point(mode as f64));
        for (one, other) in [(left, right), (right, left)] {
            if let (Op::Var(slot), Some(level)) =
                (self.graph.op(one), self.graph.as_constant(other))
            {
                sides[slot as usize] = Interval::point(level);
            }
        }
        let gap =
            if counts_for { self.graph.sub(right, left) } else { self.graph.sub(left, right) };
        let rates = &model.modes[if model.has_parts() { 0 } else { mode }].rates;
        let rate = self.graph.rate_along(gap, &[&rates[..], &[Node::ONE]].concat());
        let tape = Tape::new(&self.graph, &[rate], &Vec::from_iter(0..sides.len()));
        let mut found = Enclosure::default();
        tape.enclose(&sides, &mut found);
        // A state that stops on the edge is read as on it, which a strict comparison does not accept.
        let least = tape.value(0, &found).low;
        comparison.op != Binary::Equal && (least > 0.0 || least == 0.0 && !comparison.is_strict())
    }
}
