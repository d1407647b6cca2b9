//! Turns the requirements on the parts' modes, such as "at most two at once", into conditions on
//! their switches. Those that also read a state are left to the search.

use std::collections::BTreeMap;

use fastrand::Rng;

use crate::ir::{Binary, Node, Op, Unary};
use crate::model::{Ends, Model, Switch, VariableKind};
use crate::number::exact;
use crate::synth::policy::{Features, literal};

/// The combinations of modes that are tried to see whether a switch can break a requirement.
const SAMPLED_MODES: usize = 200;
/// The limits of an expression that is written out as it stands.
const DEEPEST: usize = 60;
const LONGEST_TEXT: usize = 4000;

/// What the requirements ask of one switch, as features that are conditions.
#[derive(Clone, Debug, Default)]
pub struct Interlock {
    /// It may be taken only while all of these hold.
    pub needs: Vec<usize>,
    /// It must be taken if one of these holds, as when a clock tightens the requirement.
    pub compulsions: Vec<usize>,
    /// Whether it is taken as soon as its needs hold, since its part only serves the requirements.
    pub is_automatic: bool,
}

/// Per switch. The conditions join the `features`.
pub fn interlocks(model: &mut Model, features: &mut Features) -> Vec<Interlock> {
    let servants = servants(model, &conditions(model, &[]));
    let mut interlocks = Vec::new();
    for (switch, (mut needs, mut compulsions)) in
        conditions(model, &servants).into_iter().enumerate()
    {
        let ends = model.switches[switch].ends();
        if servants.contains(&(ends.part, ends.to)) {
            needs = vec![format!("({})", std::mem::take(&mut compulsions).join(" or "))];
        }
        let is_automatic = servants.iter().any(|servant| servant.0 == ends.part);
        let mut add = |texts: Vec<String>| {
            texts.into_iter().filter_map(|text| features.add_condition(model, text)).collect()
        };
        interlocks.push(Interlock {
            needs: add(needs),
            compulsions: add(compulsions),
            is_automatic,
        });
    }
    interlocks
}

/// The needs and the compulsions of a switch.
type Conditions = (Vec<String>, Vec<String>);

/// The parts that move no state but that others need, as a pump is needed by its valves; each with
/// the mode in which it serves. The others need not wait for one, since it follows them at once.
fn servants(model: &Model, conditions: &[Conditions]) -> Vec<(usize, usize)> {
    let moving = model.graph.inputs_of(model.modes[0].rates.iter().copied());
    let serving_mode = |part: usize| {
        let is_own = |(switch, _): &(&Switch, _)| switch.ends().part == part;
        let own: Vec<_> = model.switches.iter().zip(conditions).filter(is_own).collect();
        let is_plain =
            |it: &Switch| !it.is_given && it.condition == Node::TRUE && it.resets.is_empty();
        let [a, b] = own[..] else { return None };
        (model.mode_count(part) == 2 && a.0.ends().from == b.0.ends().to).then_some(())?;
        (is_plain(a.0) && is_plain(b.0) && !moving.contains(&model.parts[part].slot))
            .then_some(())?;
        let (freely, waits) = if a.1.0.is_empty() { (a, b) } else { (b, a) };
        (freely.1.0.is_empty() && !waits.1.0.is_empty()).then(|| (part, freely.0.ends().to))
    };
    (0..model.parts.len()).filter_map(serving_mode).collect()
}

fn conditions(model: &Model, servants: &[(usize, usize)]) -> Vec<Conditions> {
    let mut conditions = vec![(Vec::new(), Vec::new()); model.switches.len()];
    let requirements = model.requirements.iter().chain(&model.modes[0].requirements);
    let mut pending: Vec<Node> =
        requirements.filter(|it| it.reads_modes).map(|it| it.condition).rev().collect();
    let index = model.unused_name("i", &[]);
    while let Some(requirement) = pending.pop() {
        if let Op::Binary(Binary::And, a, b) = model.graph.op(requirement) {
            pending.extend([b, a]);
            continue;
        }
        let inputs = model.graph.inputs_of([requirement]);
        let is_timed = inputs.iter().any(|&input| !model.is_mode(input));
        for (switch, (needs, compulsions)) in model.switches.iter().zip(&mut conditions) {
            let bears_on = |ends: &Ends| inputs.contains(&model.parts[ends.part].slot);
            let Some(ends) = switch.in_part.filter(bears_on) else { continue };
            let serves = servants.iter().any(|servant| servant.0 == ends.part);
            let assumed = if serves { &[] } else { servants };
            let say = |(from, to), truth| {
                let change = Ends { from, to, ..ends };
                Writer { model, index: &index, change, assumed }.say(requirement, truth)
            };
            let can_break = |way| say(way, true).is_some_and(|after| after.can_fail);
            let (forth, back) = ((ends.from, ends.to), (ends.to, ends.from));
            if can_break(forth) {
                needs.extend(say(forth, true).map(|after| after.factor()));
            } else if (is_timed || serves) && can_break(back) {
                compulsions.extend(say((ends.from, ends.from), false).map(|now| now.factor()));
            }
        }
    }
    conditions
}

/// A condition as it will be after a switch, in terms of what holds before it.
struct Phrase {
    text: String,
    is_union: bool,
    /// Whether the switch can make it false.
    can_fail: bool,
}

impl Phrase {
    fn plain(text: String, can_fail: bool) -> Phrase {
        Phrase { text, is_union: false, can_fail }
    }

    /// As a part of a conjunction.
    fn factor(&self) -> String {
        if self.is_union { format!("({})", self.text) } else { self.text.clone() }
    }

    fn join(self, other: Phrase, is_union: bool) -> Phrase {
        let can_fail = self.can_fail || other.can_fail;
        let (neutral, decisive) = if is_union { ("false", "true") } else { ("true", "false") };
        match () {
            _ if self.text == decisive || other.text == decisive => {
                Phrase::plain(decisive.into(), can_fail && !is_union)
            }
            _ if self.text == neutral => Phrase { can_fail, ..other },
            _ if other.text == neutral => Phrase { can_fail, ..self },
            _ if is_union => {
                Phrase { text: format!("{} or {}", self.text, other.text), is_union, can_fail }
            }
            _ => Phrase::plain(format!("{} and {}", self.factor(), other.factor()), can_fail),
        }
    }
}

/// `constant + Σ weight · term`, where a term is a condition or a clock.
#[derive(Default)]
struct Sum {
    constant: f64,
    terms: BTreeMap<Node, f64>,
}

struct Writer<'w> {
    model: &'w Model,
    /// A name that a fold may use.
    index: &'w str,
    change: Ends,
    /// Parts, each with the mode that it is taken to be in.
    assumed: &'w [(usize, usize)],
}

impl Writer<'_> {
    /// The part and the mode, if `node` says that the one is in the other.
    fn as_mode(&self, node: Node) -> Option<(usize, usize)> {
        let graph = &self.model.graph;
        let Op::Binary(Binary::Equal, a, b) = graph.op(node) else { return None };
        [(a, b), (b, a)].into_iter().find_map(|(slot, mode)| {
            let Op::Var(slot) = graph.op(slot) else { return None };
            let part = self.model.parts.iter().position(|part| part.slot == slot as usize)?;
            Some((part, graph.as_constant(mode)? as usize))
        })
    }

    /// That `node` has this truth. `None` if it reads anything but modes and clocks.
    fn say(&self, node: Node, truth: bool) -> Option<Phrase> {
        if let Some((part, mode)) = self.as_mode(node) {
            let Ends { from, to, .. } = self.change;
            let name = |mode| self.model.mode_name(part, mode);
            return Some(match () {
                _ if part == self.change.part => {
                    let (held, holds) = ((from == mode) == truth, (to == mode) == truth);
                    Phrase::plain(holds.to_string(), held && !holds)
                }
                _ if let Some(known) = self.assumed.iter().find(|it| it.0 == part) => {
                    Phrase::plain(((known.1 == mode) == truth).to_string(), false)
                }
                _ if truth => Phrase::plain(name(mode).into(), false),
                _ if self.model.mode_count(part) == 2 => {
                    Phrase::plain(name(1 - mode).into(), false)
                }
                _ => Phrase::plain(format!("not {}", name(mode)), false),
            });
        }
        match self.model.graph.op(node) {
            Op::Unary(Unary::Not, inner) => self.say(inner, !truth),
            Op::Binary(op @ (Binary::And | Binary::Or), a, b) => {
                let is_union = (op == Binary::Or) == truth;
                match (self.say(a, truth), self.say(b, truth)) {
                    (Some(a), Some(b)) => Some(a.join(b, is_union)),
                    // Without the way out that reads a state it is stricter than need be, but safe.
                    (a, b) => a.or(b).filter(|it| is_union && it.text != "false"),
                }
            }
            Op::Binary(op, a, b) if op.is_comparison() => {
                let (mut sum, side) = (Sum::default(), if truth { 1.0 } else { -1.0 });
                let is_linear = op != Binary::Equal
                    && self
                        .add(&mut sum, a, side)
                        .and_then(|()| self.add(&mut sum, b, -side))
                        .is_some();
                let linear =
                    is_linear.then(|| self.is_negative(sum, (op == Binary::Less) == truth));
                linear.flatten().or_else(|| self.spelt_out(node, truth))
            }
            _ => None,
        }
    }

    /// A comparison that is not linear, as it stands.
    fn spelt_out(&self, node: Node, truth: bool) -> Option<Phrase> {
        let Op::Binary(op, a, b) = self.model.graph.op(node) else { return None };
        let sign = match op {
            Binary::Less => "<",
            Binary::LessEq => "<=",
            _ => "==",
        };
        let text = format!("{} {sign} {}", self.number(a, 0)?, self.number(b, 0)?);
        let (mut state, mut rng) = (vec![0.0; self.model.variables.len()], Rng::with_seed(0));
        let mut is_broken_by_it = || {
            for part in &self.model.parts {
                state[part.slot] = rng.usize(..part.modes.len()) as f64;
            }
            let [held, holds] = [self.change.from, self.change.to].map(|mode| {
                state[self.model.parts[self.change.part].slot] = mode as f64;
                (self.model.graph.evaluate(&state)[node.index()] != 0.0) == truth
            });
            held && !holds
        };
        let can_fail = (0..SAMPLED_MODES).any(|_| is_broken_by_it());
        Some(Phrase::plain(if truth { text } else { format!("not ({text})") }, can_fail))
    }

    fn number(&self, node: Node, depth: usize) -> Option<String> {
        let number = |node| (depth < DEEPEST).then(|| self.number(node, depth + 1)).flatten();
        Some(match self.model.graph.op(node) {
            Op::Const(bits) => exact(f64::from_bits(bits)),
            Op::Select(condition, a, b) => match &*self.say(condition, true)?.text {
                "true" => number(a)?,
                "false" => number(b)?,
                text => format!("(if {text} then {} else {})", number(a)?, number(b)?),
            },
            Op::Binary(Binary::Add, a, b) => format!("({} + {})", number(a)?, number(b)?),
            Op::Binary(Binary::Sub, a, b) => format!("({} - {})", number(a)?, number(b)?),
            Op::Binary(Binary::Mul, a, b) => format!("{} * {}", number(a)?, number(b)?),
            Op::Binary(Binary::Min, a, b) => format!("min({}, {})", number(a)?, number(b)?),
            Op::Binary(Binary::Max, a, b) => format!("max({}, {})", number(a)?, number(b)?),
            _ => return None,
        })
        .filter(|text| text.len() < LONGEST_TEXT)
    }

    fn add(&self, sum: &mut Sum, node: Node, weight: f64) -> Option<()> {
        let graph = &self.model.graph;
        // A sum over a thousand parts is as deep, so it is walked without recursion.
        let mut pending = vec![(node, weight)];
        while let Some((node, weight)) = pending.pop() {
            match graph.op(node) {
                Op::Const(_) => sum.constant += weight * graph.as_constant(node)?,
                Op::Unary(Unary::Neg, a) => pending.push((a, -weight)),
                Op::Binary(Binary::Add, a, b) => pending.extend([(a, weight), (b, weight)]),
                Op::Binary(Binary::Sub, a, b) => pending.extend([(a, weight), (b, -weight)]),
                Op::Binary(Binary::Div, a, b) => pending.push((a, weight / graph.as_constant(b)?)),
                Op::Binary(Binary::Mul, a, b) => pending.push(match graph.as_constant(a) {
                    Some(factor) => (b, weight * factor),
                    None => (a, weight * graph.as_constant(b)?),
                }),
                Op::Select(condition, a, b) => {
                    let (yes, no) = (graph.as_constant(a)?, graph.as_constant(b)?);
                    sum.constant += weight * no;
                    *sum.terms.entry(condition).or_default() += weight * (yes - no);
                }
                _ => *sum.terms.entry(node).or_default() += weight,
            }
        }
        Some(())
    }

    /// That `sum` is below zero, or else at most zero.
    fn is_negative(&self, mut sum: Sum, is_strict: bool) -> Option<Phrase> {
        let Ends { part, from, to } = self.change;
        let own = |mode: usize| {
            let terms = sum.terms.iter().filter(|term| self.as_mode(*term.0) == Some((part, mode)));
            terms.map(|term| term.1).sum::<f64>()
        };
        let (before, after) = (own(from), own(to));
        let compare = |left: String, weight: f64, level: f64, unit: &str| {
            let sign =
                [[">=", ">"], ["<=", "<"]][usize::from(weight > 0.0)][usize::from(is_strict)];
            // Scaling leaves noise in the last digits.
            let level = format!("{:.12e}", level / weight + 0.0).parse().unwrap_or(level);
            Phrase::plain(format!("{left} {sign} {}", literal(level, unit)), after > before)
        };
        if let Some((count, weight)) = self.as_count(&sum) {
            return Some(compare(count, weight, before - after - sum.constant, ""));
        }
        sum.terms.retain(|&node, _| self.as_mode(node).is_none_or(|it| it.0 != part));
        let level = -sum.constant - after;
        let Some((&first, &weight)) = sum.terms.first_key_value() else {
            let holds = level > 0.0 || level == 0.0 && !is_strict;
            return Some(Phrase::plain(holds.to_string(), !holds && after > before));
        };
        if let (Op::Var(slot), 1) = (self.model.graph.op(first), sum.terms.len()) {
            let timed = self.model.parts.iter().position(|it| it.timer == slot as usize);
            if let Some(other) = timed.filter(|&it| it != part).map(|it| &self.model.parts[it]) {
                let unit = if self.model.has_units() { "s" } else { "" };
                return Some(compare(format!("{}.dwell", other.name), weight, level, unit));
            }
            let clock = self.model.variables.get(slot as usize)?;
            matches!(clock.kind, VariableKind::Clock { .. }).then_some(())?;
            return Some(compare(clock.name.clone(), weight, level, &clock.unit.text));
        }
        let side = weight.signum();
        let term = |(&node, weight): (&Node, &f64)| {
            Some(format!(
                "(if {} then {} else 0)",
                self.say(node, true)?.text,
                exact(side * weight)
            ))
        };
        let terms: Vec<String> = sum.terms.iter().map(term).collect::<Option<_>>()?;
        Some(compare(terms.join(" + "), side, level, ""))
    }

    /// As a fold and its weight, if the terms are one mode of a run of a family's parts.
    fn as_count(&self, sum: &Sum) -> Option<(String, f64)> {
        let (&first, &weight) = sum.terms.first_key_value()?;
        let (part, mode) = self.as_mode(first)?;
        let (family, name) =
            (self.model.parts[part].family(), self.model.parts[part].short_name(mode));
        let place = |(&node, &own): (&Node, &f64)| {
            let (part, mode) = self.as_mode(node).filter(|_| own == weight)?;
            let part = Some(&self.model.parts[part]).filter(|it| it.short_name(mode) == name)?;
            part.name.strip_prefix(family)?.strip_prefix('(')?.strip_suffix(')')?.parse().ok()
        };
        let places: Vec<i64> = sum.terms.iter().map(place).collect::<Option<_>>()?;
        let (low, high, i) = (places.iter().min()?, places.iter().max()?, self.index);
        (places.len() > 1 && high - low + 1 == places.len() as i64)
            .then(|| (format!("count({i} in {low}..{high}: {family}({i}).{name})"), weight))
    }
}
