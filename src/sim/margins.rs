//! Conditions as numbers: by how much each holds, so that an optimizer can see it coming.

use fastrand::Rng;

use super::scales::Scales;
use crate::ir::{Atom, Binary, Events, Graph, Node, Relation, Role, System, Test, Unary, layout};
use crate::sim::poly::Curve;
use crate::sim::variation::Quantity;
use crate::sim::{Plant, Simulator, Start, roots};

/// The samples of a compound margin in each step, and the narrowings that leave 1e-10 of their gap.
const SAMPLES: usize = 8;
const NARROWINGS: usize = 48;
const GOLDEN: f64 = 0.381_966_011_250_105;

/// Room to keep from each requirement on the states.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Margin {
    /// In the units in which the requirement compares.
    Absolute(f64),
    /// A share of the state's declared range, or else of its spread over the starts.
    Share(f64),
}

/// One part of a condition.
pub struct Part {
    /// The tests that it is built from; the last is the part itself.
    tests: Vec<usize>,
    atoms: Vec<usize>,
    /// Whether its margin is just the value of its one atom.
    is_signed: bool,
    /// If that atom has only one term, as most limits do: the channel, its weight and the constant.
    line: Option<(usize, f64, f64)>,
    /// Whether it is a single `==`.
    pub is_equality: bool,
    /// The requirement or the switch that it belongs to.
    pub owner: usize,
}

/// The conditions of one mode. A margin is positive where its condition holds, and is about one
/// when a state is a whole span inside.
pub struct Margins {
    /// Per atom: the reciprocal of its size, and the room to keep from its zero.
    weights: Vec<(f64, f64)>,
    pub requirements: Vec<Part>,
    /// The conditions of the given switches, whole.
    pub given: Vec<Part>,
    /// The parts of each free switch's `within`.
    pub allowed: Vec<Part>,
}

impl Margins {
    pub fn new(plant: &Plant, mode: usize, scales: &Scales, margin: Option<Margin>) -> Margins {
        let system = &plant.mode(mode).system;
        let events = &system.events;
        let signal_spans = signal_spans(plant, mode, scales);
        let span = |channel: usize| match channel.checked_sub(system.rates.len()) {
            Some(signal) => signal_spans[signal],
            None => scales.spans[channel],
        };
        let weights = events.atoms.iter().map(|atom| {
            let size = atom.form.spread(span).max(f64::MIN_POSITIVE);
            let reads_state =
                atom.form.terms.iter().any(|t| t.0 >= system.slots || scales.moving.contains(&t.0))
                    && !atom
                        .origin
                        .is_some_and(|it| plant.model.reads_only_modes(plant.graph(), it));
            let room = match margin.filter(|_| atom.role == Role::Limit && reads_state) {
                Some(Margin::Absolute(room)) => room,
                Some(Margin::Share(share)) => {
                    share * range_width(plant, &atom.form).unwrap_or(size)
                }
                None => 0.0,
            };
            (if atom.form.terms.is_empty() { 1.0 } else { 1.0 / size }, room)
        });
        let signed = |test: usize| match events.tests[test] {
            Test::Atom(atom, relation) if relation != Relation::NonZero => {
                Some(&events.atoms[atom])
            }
            _ => None,
        };
        let line = |atom: &Atom| atom.only_term.map(|term| (term.0, term.1, atom.form.constant));
        let part = |owner: usize, test: usize| Part {
            tests: events.parts(test),
            atoms: events.atoms_under(test),
            is_signed: signed(test).is_some(),
            line: signed(test).and_then(line),
            is_equality: matches!(events.tests[test], Test::Atom(_, Relation::Zero)),
            owner,
        };
        let split =
            |(owner, test)| events.conjuncts(test).into_iter().map(move |test| part(owner, test));
        Margins {
            weights: weights.collect(),
            requirements: events.requirements.iter().copied().enumerate().flat_map(split).collect(),
            given: events
                .triggers
                .iter()
                .map(|trigger| part(trigger.switch, trigger.test))
                .collect(),
            allowed: events.allowed.iter().copied().flat_map(split).collect(),
        }
    }

    #[inline]
    fn atom_value(&self, sim: &Simulator, atom: usize, offset: f64) -> f64 {
        let ((weight, room), form) = (self.weights[atom], &sim.events.atoms[atom].form);
        weight * (form.value(|channel| sim.series.value(channel, offset)) - room)
    }

    /// The margin at `offset` into the last piece. For an equality, the signed difference.
    #[inline(always)]
    pub fn margin(&self, sim: &Simulator, part: &Part, offset: f64) -> f64 {
        let Some((channel, factor, constant)) = part.line else {
            return self.compound_margin(sim, part, offset);
        };
        let (weight, room) = self.weights[part.atoms[0]];
        weight * (constant + factor * sim.series.value(channel, offset) - room)
    }

    #[inline(never)]
    fn compound_margin(&self, sim: &Simulator, part: &Part, offset: f64) -> f64 {
        let atom_value = |atom: usize| self.atom_value(sim, atom, offset);
        match part.atoms[..] {
            [atom] if part.is_signed => atom_value(atom),
            _ => combine(sim.events, &part.tests, atom_value),
        }
    }

    /// The margin as an expression in `graph`, whose inputs are the slots of the mode's `system`. `None` if it
    /// has a branch within a comparison.
    pub fn as_node(&self, system: &System, part: &Part, graph: &mut Graph) -> Option<Node> {
        let mut nodes: Vec<Node> = Vec::new();
        for &test in &part.tests {
            let of = |other: usize| nodes[part.tests.partition_point(|&it| it < other)];
            nodes.push(match system.events.tests[test] {
                Test::Const(truth) => graph.constant(2.0 * f64::from(truth) - 1.0),
                Test::And(a, b) => graph.binary(Binary::Min, of(a), of(b)),
                Test::Or(a, b) => graph.binary(Binary::Max, of(a), of(b)),
                Test::Atom(atom, relation) => {
                    let ((weight, room), form) =
                        (self.weights[atom], &system.events.atoms[atom].form);
                    let mut sum = graph.constant(weight * (form.constant - room));
                    for &(channel, factor) in &form.terms {
                        let value = match channel.checked_sub(system.rates.len()) {
                            Some(signal) => graph.import(&system.graph, system.signals[signal]),
                            None => graph.var(channel),
                        };
                        let term = graph.scale(weight * factor, value);
                        sum = graph.add(sum, term);
                    }
                    if relation == Relation::NonZero { graph.unary(Unary::Abs, sum) } else { sum }
                }
            });
        }
        nodes.pop().filter(|&it| graph.inputs_of([it]).iter().all(|&input| input < system.slots))
    }

    /// What sets the margin at `offset` into the last piece, and the margin's slope in it.
    pub fn cause(&self, sim: &Simulator, part: &Part, offset: f64) -> (Quantity, f64) {
        if part.is_signed {
            return (Quantity::Atom(part.atoms[0]), self.weights[part.atoms[0]].0);
        }
        let margin = self.margin(sim, part, offset);
        let cause = |&atom: &usize| {
            let value = self.atom_value(sim, atom, offset);
            let slope = self.weights[atom].0 * if value == margin { 1.0 } else { -1.0 };
            (value.abs() == margin.abs()).then_some((Quantity::Atom(atom), slope))
        };
        part.atoms.iter().find_map(cause).unwrap_or((Quantity::Constant, 0.0))
    }

    /// A quick test that the margin kept above `level` all through the piece that has just flowed.
    #[inline]
    pub fn stays_above(&self, sim: &Simulator, part: &Part, level: f64) -> bool {
        part.is_signed && {
            let ((weight, room), atom) =
                (self.weights[part.atoms[0]], &sim.events.atoms[part.atoms[0]]);
            let outline = sim.series.outline(atom);
            weight * (outline.start - outline.reach - room) > level
        }
    }

    /// The least of `side` times the margin up to `length` into the last piece, or `known` if less.
    pub fn lowest(&self, sim: &Simulator, part: &Part, side: f64, length: f64, known: f64) -> f64 {
        self.lowest_at(sim, part, side, length, known).0
    }

    /// The same, and its offset into the piece if it is below `known`.
    pub fn lowest_at(
        &self,
        sim: &Simulator,
        part: &Part,
        side: f64,
        length: f64,
        known: f64,
    ) -> (f64, f64) {
        let at = |offset: f64| (side * self.margin(sim, part, offset), offset);
        let lesser = |a: (f64, f64), b: (f64, f64)| if b.0 < a.0 { b } else { a };
        if length == 0.0 {
            return lesser((known, 0.0), at(0.0));
        }
        if part.is_signed {
            let ((weight, room), mut sum) = (self.weights[part.atoms[0]], None);
            let curve = sim.series.curve(&sim.events.atoms[part.atoms[0]], &mut sum);
            let curve = Curve { start: curve.start - room, ..curve }.times(side * weight);
            let at_ends = lesser((known.min(curve.start), 0.0), at(length));
            return roots::least_inside(curve, length, at_ends);
        }
        // A compound condition is sampled, and then narrowed by golden sections if it is near.
        let gap = length / SAMPLES as f64;
        let mut best = (0..SAMPLES).map(|sample| at(gap * sample as f64)).fold(at(length), lesser);
        let (mut near, mut far) = ((best.1 - gap).max(0.0), (best.1 + gap).min(length));
        if best.0 < 0.5 && self.floor(sim, part, side, (near, far)) < best.0.min(known) {
            let mut inner = at(near + GOLDEN * (far - near));
            for _ in 0..NARROWINGS {
                let other = at(inner.1 + GOLDEN * (far - inner.1));
                match other.0 < inner.0 {
                    true => (near, inner) = (inner.1, other),
                    false => (near, far) = (other.1, near),
                }
            }
            best = lesser(best, inner);
        }
        lesser((known, 0.0), best)
    }

    /// What `side` times a compound margin cannot fall below between two offsets into the last piece.
    fn floor(&self, sim: &Simulator, part: &Part, side: f64, (from, to): (f64, f64)) -> f64 {
        let is_equality = |&test: &usize| {
            matches!(sim.events.tests[test], Test::Atom(_, Relation::Zero | Relation::NonZero))
        };
        if part.tests.iter().any(is_equality)
            || sim.series.measured < to
            || sim.series.measured.is_nan()
        {
            return f64::NEG_INFINITY;
        }
        let worst = |atom: usize| {
            let outline = sim.series.outline(&sim.events.atoms[atom]);
            let curved = self.weights[atom].0
                * (outline.reach - outline.speed * sim.series.measured).max(0.0);
            let [from, to] = [from, to].map(|offset| side * self.atom_value(sim, atom, offset));
            side * (from.min(to) - curved)
        };
        side * combine(sim.events, &part.tests, worst)
    }
}

/// Boolean logic on margins: `and` is the least, `or` the greatest.
fn combine(events: &Events, tests: &[usize], atom_value: impl Fn(usize) -> f64) -> f64 {
    let leaf = |test: usize| match events.tests[test] {
        Test::Const(truth) => 2.0 * f64::from(truth) - 1.0,
        Test::Atom(atom, Relation::Zero) => -atom_value(atom).abs(),
        Test::Atom(atom, Relation::NonZero) => atom_value(atom).abs(),
        Test::Atom(atom, _) => atom_value(atom),
        Test::And(..) | Test::Or(..) => f64::NAN,
    };
    if let [test] = *tests {
        return leaf(test);
    }
    let (mut few, mut many) = ([0.0f64; 16], Vec::new());
    let values = few.get_mut(..tests.len()).unwrap_or_else(|| {
        many.resize(tests.len(), 0.0);
        &mut many
    });
    for (position, &test) in tests.iter().enumerate() {
        let of = |part: usize| values[tests.partition_point(|&other| other < part)];
        values[position] = match events.tests[test] {
            Test::And(a, b) => of(a).min(of(b)),
            Test::Or(a, b) => of(a).max(of(b)),
            _ => leaf(test),
        };
    }
    values[values.len() - 1]
}

/// The width of the declared range of the one state that `form` reads.
fn range_width(plant: &Plant, form: &crate::ir::Affine) -> Option<f64> {
    let [(slot, weight)] = form.terms[..] else { return None };
    match plant.model.variables.get(slot)?.kind {
        crate::model::VariableKind::State { range: Some((low, high)) } => {
            Some(weight.abs() * (high - low))
        }
        _ => None,
    }
}

/// How much each signal varies around the starts.
fn signal_spans(plant: &Plant, mode: usize, scales: &Scales) -> Vec<f64> {
    let system = &plant.mode(mode).system;
    let mut extremes = vec![(f64::MAX, f64::MIN); system.signals.len()];
    let mut rng = Rng::with_seed(0);
    for _ in 0..if extremes.is_empty() { 0 } else { 8 } {
        let mut inputs = Start::random(plant.model, &mut rng).state;
        inputs.push(0.5 * scales.time);
        inputs.iter_mut().zip(&scales.spans).for_each(|(x, span)| *x += span * (rng.f64() - 0.5));
        plant
            .model
            .parts
            .iter()
            .for_each(|it| inputs[it.slot] = rng.usize(..it.modes.len()) as f64);
        inputs.resize(layout::input::lock(system.slots, 0), 0.0);
        inputs.extend(system.locks.iter().map(|_| if rng.bool() { 1.0 } else { -1.0 }));
        let values = system.graph.evaluate(&inputs);
        for ((low, high), signal) in extremes.iter_mut().zip(&system.signals) {
            let value = values[signal.index()];
            if value.is_finite() {
                (*low, *high) = (low.min(value), high.max(value));
            }
        }
    }
    extremes.into_iter().map(|(low, high)| if high > low { high - low } else { 1.0 }).collect()
}
