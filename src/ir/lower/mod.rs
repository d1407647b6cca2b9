//! Turns the equations of one mode into a [`System`]: branches become locks, conditions become tests.

mod conditions;

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::{FxHashMap, FxHashSet};

use super::{
    Affine, Atom, Binary, Events, Gate, Graph, Hazard, Node, Op, Role, System, Unary, layout,
};
use crate::sorting::Sort;

/// Whole powers up to this are multiplied out, which keeps them smooth at zero.
const MAX_WHOLE_POWER: f64 = 1e6;
/// From this power on, the leading terms of a series say little about the later ones.
const HIGH_POWER: f64 = 5.0;
/// The same for the degree that products and nested powers add up to.
const HIGH_DEGREE: u32 = 8;
/// The most surfaces to slide on at once.
const MAX_SURFACES: usize = 32;
/// How far a comparison is searched for a branch in which its sides agree.
const MAX_BRANCH_DEPTH: usize = 3;
const MAX_BRANCHED_NODES: usize = 200;

/// One mode, as nodes of a graph whose inputs are the variables and then `dwell`.
pub struct Equations<'a> {
    pub graph: &'a Graph,
    /// One per variable.
    pub rates: &'a [Node],
    pub meter_rates: &'a [Node],
    /// The same as `rates` for each mode of the model.
    pub all_rates: Vec<&'a [Node]>,
    /// Each with whether it may be broken between the switches of one instant.
    pub requirements: Vec<(Node, bool)>,
    /// The switches that leave the mode.
    pub exits: Vec<Exit>,
    /// The conditions on which free exits are taken, each with its switch, in order of priority.
    pub guards: Vec<(usize, Node)>,
    /// Values that guards added later may read.
    pub features: &'a [Node],
    /// The variables that hold the modes of parts, ascending. They change only at switches.
    pub mode_slots: Vec<usize>,
}

pub struct Exit {
    pub switch: usize,
    /// Whether it is taken as soon as `condition` holds, rather than only allowed there.
    pub is_given: bool,
    pub condition: Node,
    pub gate: Option<Gate>,
}

pub fn lower(equations: &Equations) -> System {
    let slots = equations.rates.len() + 1;
    let mut lowering = Lowering {
        source: equations.graph,
        all_rates: &equations.all_rates,
        mode_slots: &equations.mode_slots,
        discrete: FxHashSet::default(),
        image: FxHashMap::default(),
        signal_index: FxHashMap::default(),
        lock_of_surface: FxHashMap::default(),
        system: System {
            graph: Graph::default(),
            slots,
            locks: Vec::new(),
            rates: vec![Node::ZERO; slots + equations.meter_rates.len()],
            signals: Vec::new(),
            events: Events::default(),
            hazards: Vec::new(),
            has_high_power: false,
            features: Vec::new(),
            pushes: Vec::new(),
            jumps: BTreeSet::new(),
            ties: Vec::new(),
        },
    };
    let rates = equations.rates.iter().chain([&Node::ONE]).chain(equations.meter_rates);
    lowering.system.rates = rates.map(|&rate| lowering.real(rate)).collect();
    for &feature in equations.features {
        let value = lowering.real(feature);
        let form = lowering.affine(value);
        lowering.system.features.push(form);
    }
    for &(requirement, is_deferred) in &equations.requirements {
        let test = lowering.condition(requirement, Role::Limit);
        lowering.system.events.deferred.extend(is_deferred.then_some(test));
        lowering.system.events.requirements.push(test);
    }
    for &Exit { switch, is_given, condition, gate } in &equations.exits {
        let test = lowering.condition(condition, Role::Idle);
        if is_given {
            lowering.system.events.add_trigger(switch, test, gate);
        } else {
            lowering.system.events.allowed.push((switch, test));
        }
    }
    let exits = &equations.exits;
    let gate = |switch| exits[exits.partition_point(|exit| exit.switch < switch)].gate;
    for &(switch, condition) in &equations.guards {
        let test = lowering.condition(condition, Role::Idle);
        lowering.system.events.add_trigger(switch, test, gate(switch));
    }
    lowering.finish()
}

/// The test of the outermost branch in a small expression, and what that is on either side.
fn branches(graph: &mut Graph, root: Node) -> Option<(Node, [Node; 2])> {
    let nodes = Some(graph.reachable([root])).filter(|nodes| nodes.len() <= MAX_BRANCHED_NODES)?;
    let (node, test, both) = nodes.into_iter().rev().find_map(|node| match graph.op(node) {
        Op::Select(test, then, otherwise) => Some((node, test, [then, otherwise])),
        _ => None,
    })?;
    Some((test, both.map(|branch| graph.substitute(&[root], &[(node, branch)])[0])))
}

struct Lowering<'a> {
    source: &'a Graph,
    all_rates: &'a [&'a [Node]],
    mode_slots: &'a [usize],
    /// The source nodes so far that read modes and nothing else. They need no lock.
    discrete: FxHashSet<Node>,
    /// The smooth form of each source node lowered so far.
    image: FxHashMap<Node, Node>,
    signal_index: FxHashMap<Node, usize>,
    lock_of_surface: FxHashMap<Vec<(usize, u64)>, Node>,

    system: System,
}

impl Lowering<'_> {
    fn finish(mut self) -> System {
        for _ in 0..self.most_surfaces() {
            let pushes = [(); 2].map(|()| {
                self.system.signals.push(Node::ONE);
                self.watch(Affine::channel(self.system.channels() - 1), Role::Push, None)
            });
            self.system.pushes.push(pushes);
        }
        self.system.hazards.sort_unstable();
        self.system.hazards.dedup();
        self.system.has_high_power |= self.degree() >= HIGH_DEGREE;
        self.system
    }

    /// The most leading terms that a rate or a signal can lack, where all that moves passes through zero.
    fn degree(&self) -> u32 {
        let System { graph, slots, rates, signals, .. } = &self.system;
        let mut degrees = vec![0u32; graph.size()];
        for node in graph.reachable(rates.iter().chain(signals).copied()) {
            let of = |operand: Node| degrees[operand.index()];
            degrees[node.index()] = match graph.op(node) {
                Op::Var(slot) => {
                    u32::from((slot as usize) < *slots && rates[slot as usize] != Node::ZERO)
                }
                Op::Binary(Binary::Mul, a, b) => of(a).saturating_add(of(b)),
                Op::Unary(Unary::Cos | Unary::Cosh, a) => of(a).saturating_mul(2),
                op => op.operands().map(of).max().unwrap_or(0),
            };
        }
        degrees.into_iter().max().unwrap_or(0)
    }

    /// How many surfaces can be slid on at once. Each takes a lock at which rates jump, and a slot whose
    /// rate does; so a table over a clock adds none.
    fn most_surfaces(&self) -> usize {
        let System { graph, slots, locks, rates, events, jumps, .. } = &self.system;
        let is_jumpy = |&rate: &Node| graph.inputs_of([rate]).iter().any(|it| jumps.contains(it));
        if jumps.len() < 2 {
            return locks.len().min(1);
        }
        let jumpy: Vec<bool> = rates[..*slots].iter().map(is_jumpy).collect();
        let can_slide = |&&atom: &&usize| {
            let Atom { form, role, .. } = &events.atoms[atom];
            matches!(role, Role::Sign(lock) | Role::Floor(lock) if jumps.contains(lock))
                && form.terms.iter().any(|term| jumpy.get(term.0) != Some(&false))
        };
        let slots = jumpy.iter().filter(|&&is_jumpy| is_jumpy).count();
        locks.iter().filter(can_slide).count().min(slots).clamp(1, MAX_SURFACES)
    }

    fn jumping(&mut self, node: Node) -> Node {
        self.system.jumps.extend(self.system.graph.inputs_of([node]));
        node
    }

    fn real(&mut self, root: Node) -> Node {
        let mut pending = vec![root];
        while let Some(&node) = pending.last() {
            let op = self.source.op(node);
            if self.image.contains_key(&node) {
                pending.pop();
            } else if let Some(operand) = op.operands().find(|a| !self.image.contains_key(a)) {
                pending.push(operand);
            } else {
                let lowered = op.map(|operand| self.image[&operand]);
                let smooth = match self.note_if_discrete(node) {
                    true => self.system.graph.insert(lowered),
                    false => self.smooth(lowered, node),
                };
                self.image.insert(node, smooth);
            }
        }
        self.image[&root]
    }

    /// For a node whose operands have been asked about.
    fn note_if_discrete(&mut self, node: Node) -> bool {
        let is_fixed =
            |node: Node| self.discrete.contains(&node) || self.source.as_constant(node).is_some();
        let is_discrete = !self.mode_slots.is_empty()
            && match self.source.op(node) {
                Op::Const(_) => false,
                Op::Var(slot) => self.mode_slots.binary_search(&(slot as usize)).is_ok(),
                op => op.operands().all(is_fixed),
            };
        self.discrete.extend(is_discrete.then_some(node));
        is_discrete
    }

    /// One operation, whose operands are lowered already.
    fn smooth(&mut self, op: Op, origin: Node) -> Node {
        match op {
            Op::Unary(Unary::Sign, a) => {
                let sign = self.sign(a, origin);
                return self.jumping(sign);
            }
            Op::Unary(Unary::Abs, a) => {
                let sign = self.sign(a, origin);
                return self.system.graph.mul(sign, a);
            }
            Op::Unary(Unary::Floor, a) => {
                let floor = self.floor(a, origin);
                return self.jumping(floor);
            }
            Op::Binary(op, a, b) if op.is_comparison() => {
                let difference = self.system.graph.sub(a, b);
                let truth = self.compare_by_branch(op, difference, origin);
                return self.jumping(truth);
            }
            Op::Binary(op @ (Binary::Min | Binary::Max), a, b) => {
                let a_is_less = self.compare(Binary::Less, a, b, origin);
                let (then, otherwise) = if op == Binary::Min { (a, b) } else { (b, a) };
                return self.system.graph.select(a_is_less, then, otherwise);
            }
            Op::Binary(Binary::Pow, base, exponent) => return self.power(base, exponent, origin),
            Op::Binary(Binary::Atan2, y, x) => {
                // The lock on y puts an event at the branch cut.
                let below = self.compare(Binary::Less, y, Node::ZERO, origin);
                let below = self.jumping(below);
                let graph = &mut self.system.graph;
                let minus_one = graph.constant(-1.0);
                let side = graph.select(below, minus_one, Node::ONE);
                let height = graph.mul(side, y);
                let angle = graph.binary(Binary::Atan2, height, x);
                return graph.mul(side, angle);
            }
            Op::Binary(Binary::Div, _, a) | Op::Unary(Unary::Ln, a) => self.hazard(a, Hazard::Pole),
            Op::Unary(Unary::Sqrt, a) => self.hazard(a, Hazard::Root),
            Op::Unary(Unary::Asin | Unary::Acos, a) => {
                let square = self.system.graph.mul(a, a);
                let radicand = self.system.graph.sub(Node::ONE, square);
                self.hazard(radicand, Hazard::Pole);
            }
            Op::Unary(Unary::Exp | Unary::Sinh | Unary::Cosh | Unary::Tanh | Unary::Atan, a) => {
                self.hazard(a, Hazard::Plateau)
            }
            _ => {}
        }
        self.system.graph.insert(op)
    }

    fn power(&mut self, base: Node, exponent: Node, origin: Node) -> Node {
        let Some(n) = self.system.graph.as_constant(exponent) else {
            let log = self.smooth(Op::Unary(Unary::Ln, base), origin);
            let product = self.system.graph.mul(exponent, log);
            return self.smooth(Op::Unary(Unary::Exp, product), origin);
        };
        self.system.has_high_power |= n.abs() >= HIGH_POWER;
        if n == 0.5 {
            return self.smooth(Op::Unary(Unary::Sqrt, base), origin);
        }
        if n.fract() != 0.0 || n.abs() > MAX_WHOLE_POWER {
            self.hazard(base, Hazard::Root);
            return self.system.graph.binary(Binary::Pow, base, exponent);
        }
        let (mut result, mut square, mut rest) = (Node::ONE, base, n.abs() as u32);
        while rest > 0 {
            if rest % 2 == 1 {
                result = self.system.graph.mul(result, square);
            }
            square = self.system.graph.mul(square, square);
            rest /= 2;
        }
        if n < 0.0 {
            self.smooth(Op::Binary(Binary::Div, Node::ONE, result), origin)
        } else {
            result
        }
    }

    fn hazard(&mut self, argument: Node, hazard: Hazard) {
        if self.system.graph.as_constant(argument).is_none() {
            let channel = self.channel(argument);
            self.system.hazards.push((channel, hazard));
        }
    }

    /// In `min(a, 1) == a` the sides agree over a whole region, whose edge is that of the branch. A
    /// surface of its own there could not be slid on.
    fn compare_by_branch(&mut self, op: Binary, difference: Node, origin: Node) -> Node {
        let split = branches(&mut self.system.graph, difference);
        match split.filter(|_| self.can_vanish(difference, MAX_BRANCH_DEPTH)) {
            Some((test, both)) => {
                let [then, otherwise] =
                    both.map(|branch| self.compare_by_branch(op, branch, origin));
                self.system.graph.select(test, then, otherwise)
            }
            None => self.compare(op, difference, Node::ZERO, origin),
        }
    }

    /// Whether `root` is zero all over one of its branches.
    fn can_vanish(&mut self, root: Node, depth: usize) -> bool {
        // Asking for its form must leave no signals behind.
        let (signals, form) = (self.system.signals.len(), self.affine(root));
        self.system.signals.drain(signals..).for_each(|node| _ = self.signal_index.remove(&node));
        let split = branches(&mut self.system.graph, root).filter(|_| depth > 0);
        form.terms.is_empty() && form.constant == 0.0
            || split.is_some_and(|it| it.1.into_iter().any(|it| self.can_vanish(it, depth - 1)))
    }

    fn compare(&mut self, op: Binary, a: Node, b: Node, origin: Node) -> Node {
        let difference = self.system.graph.sub(a, b);
        let sign = self.sign(difference, origin);
        self.system.graph.binary(op, sign, Node::ZERO)
    }

    /// The sign of `value` as a lock, shared by all expressions that vanish on the same surface.
    fn sign(&mut self, value: Node, origin: Node) -> Node {
        let form = self.affine(value);
        let Some(&(_, lead)) = form.terms.first() else {
            return self.system.graph.constant(Unary::Sign.apply(form.constant));
        };
        let form = form.divided(lead);
        let constant = (usize::MAX, form.constant + 0.0);
        let key = form.terms.iter().chain([&constant]).map(|&(c, w)| (c, w.to_bits())).collect();
        let lock = match self.lock_of_surface.get(&key) {
            Some(&lock) => lock,
            None => {
                let (input, lock) = self.new_lock();
                self.watch(form, Role::Sign(input), Some(origin));
                self.lock_of_surface.insert(key, lock);
                lock
            }
        };
        self.system.graph.scale(lead.signum(), lock)
    }

    fn floor(&mut self, value: Node, origin: Node) -> Node {
        let (input, lock) = self.new_lock();
        let fraction = self.system.graph.sub(value, lock);
        let fraction = self.affine(fraction);
        let mut remainder = fraction.divided(-1.0);
        remainder.constant += 1.0;
        self.watch(fraction, Role::Floor(input), Some(origin));
        self.watch(remainder, Role::Ceiling, Some(origin));
        lock
    }

    /// Its input and its node. The atom that sets it must be the next one watched.
    fn new_lock(&mut self) -> (usize, Node) {
        let input = layout::input::lock(self.system.slots, self.system.locks.len());
        self.system.locks.push(self.system.events.atoms.len());
        (input, self.system.graph.var(input))
    }

    fn watch(&mut self, form: Affine, role: Role, origin: Option<Node>) -> usize {
        self.system.events.atoms.push(Atom::new(form, role, origin));
        self.system.events.atoms.len() - 1
    }

    fn channel(&mut self, node: Node) -> usize {
        match self.system.graph.op(node) {
            Op::Var(slot) if (slot as usize) < self.system.slots => slot as usize,
            _ => *self.signal_index.entry(node).or_insert_with(|| {
                self.system.signals.push(node);
                self.system.channels() - 1
            }),
        }
    }

    /// Splits a lowered node into its linear part and the signals that remain.
    fn affine(&mut self, root: Node) -> Affine {
        let mut form = Affine::default();
        let mut weights = BTreeMap::from([(root, 1.0)]);
        while let Some((node, weight)) = weights.pop_last() {
            let graph = &self.system.graph;
            let constant = |node| graph.as_constant(node);
            let parts = match graph.op(node) {
                _ if weight == 0.0 => continue,
                Op::Const(bits) => {
                    form.constant += weight * f64::from_bits(bits);
                    continue;
                }
                Op::Unary(Unary::Neg, a) => vec![(a, -weight)],
                Op::Binary(Binary::Add, a, b) => vec![(a, weight), (b, weight)],
                Op::Binary(Binary::Sub, a, b) => vec![(a, weight), (b, -weight)],
                Op::Binary(Binary::Mul, a, b) if let Some(k) = constant(a) => vec![(b, weight * k)],
                Op::Binary(Binary::Mul, a, b) if let Some(k) = constant(b) => vec![(a, weight * k)],
                Op::Binary(Binary::Div, a, b) if let Some(k) = constant(b) => vec![(a, weight / k)],
                _ => {
                    form.terms.push((self.channel(node), weight));
                    continue;
                }
            };
            for (part, weight) in parts {
                *weights.entry(part).or_insert(0.0) += weight;
            }
        }
        form.terms.order_by_key(|term| term.0);
        form
    }
}
