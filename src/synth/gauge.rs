//! Conditions as numbers: by how much each holds, so that an optimizer can see it coming.

use fastrand::Rng;

use super::Margin;
use super::scales::Scales;
use crate::ir::{Events, Relation, Role, Test};
use crate::sim::poly::{self, Poly};
use crate::sim::{Plant, Simulator, Start};

/// One part of a condition.
pub struct Part {
    /// The tests that it is built from; the last is the part itself.
    tests: Vec<usize>,
    atoms: Vec<usize>,
    /// Whether it is a single `==`.
    pub is_equality: bool,
    /// The requirement or the switch that it belongs to.
    pub owner: usize,
}

/// The conditions of one mode. A margin is positive where its condition holds, and is about one
/// when a state is a whole span inside.
pub struct Gauge {
    /// Per atom: the reciprocal of its size, and the room to keep from its zero.
    weights: Vec<(f64, f64)>,
    pub requirements: Vec<Part>,
    /// The conditions of the given switches, whole.
    pub given: Vec<Part>,
    /// The parts of each free switch's `within`.
    pub allowed: Vec<Part>,
}

impl Gauge {
    pub fn new(plant: &Plant, mode: usize, scales: &Scales, margin: Option<Margin>) -> Gauge {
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
                atom.form.terms.iter().any(|t| t.0 >= system.slots || scales.moving.contains(&t.0));
            let room = match margin.filter(|_| atom.role == Role::Limit && reads_state) {
                Some(Margin::Absolute(room)) => room,
                Some(Margin::Share(share)) => {
                    share * range_width(plant, &atom.form).unwrap_or(size)
                }
                None => 0.0,
            };
            (if atom.form.terms.is_empty() { 1.0 } else { 1.0 / size }, room)
        });
        let part = |owner: usize, test: usize| Part {
            tests: events.parts(test),
            atoms: events.atoms_under(test),
            is_equality: matches!(events.tests[test], Test::Atom(_, Relation::Zero)),
            owner,
        };
        let split =
            |(owner, test)| events.conjuncts(test).into_iter().map(move |test| part(owner, test));
        Gauge {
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

    fn atom_poly(&self, sim: &Simulator, atom: usize) -> Poly {
        let (weight, room) = self.weights[atom];
        let mut poly = sim.series.combine(&sim.events.atoms[atom].form);
        poly.terms[0] -= room;
        poly.scale(weight);
        poly
    }

    /// The margin at `offset` into the last piece. For an equality, the signed difference.
    pub fn margin(&self, sim: &Simulator, part: &Part, offset: f64) -> f64 {
        let atom_value = |atom: usize| {
            let (weight, room) = self.weights[atom];
            let form = &sim.events.atoms[atom].form;
            weight * (form.value(|channel| poly::value(sim.series.row(channel), offset)) - room)
        };
        match part.atoms[..] {
            [atom] if part.is_equality => atom_value(atom),
            _ => combine(sim.events, &part.tests, atom_value),
        }
    }

    /// The least of `side` times the margin over the last piece, if that is below `known`.
    pub fn lowest(&self, sim: &Simulator, part: &Part, side: f64, known: f64) -> f64 {
        let length = sim.length;
        if let ([atom], [test]) = (&part.atoms[..], &part.tests[..])
            && !matches!(sim.events.tests[*test], Test::Atom(_, Relation::NonZero))
        {
            let mut poly = self.atom_poly(sim, *atom);
            poly.scale(side);
            let (change, reach) = poly::change_and_reach(&poly, length);
            let mut lowest = known.min(poly[0]).min(poly[0] + change);
            if poly[0] - reach < lowest {
                poly::minima(&poly, length, |at| lowest = lowest.min(poly::value(&poly, at)));
            }
            return lowest;
        }
        const SAMPLES: usize = 8;
        let at = |offset: f64| side * self.margin(sim, part, offset);
        let samples = (0..=SAMPLES)
            .map(|i| length * i as f64 / SAMPLES as f64)
            .map(|offset| (offset, at(offset)));
        let (best, value) = samples.min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((0.0, known));
        let (mut low, mut high) = (
            (best - length / SAMPLES as f64).max(0.0),
            (best + length / SAMPLES as f64).min(length),
        );
        for _ in 0..if value < 0.5 { 45 } else { 0 } {
            let (left, right) = (low + 0.4 * (high - low), low + 0.6 * (high - low));
            if at(left) < at(right) { high = right } else { low = left }
        }
        known.min(value).min(at(low))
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
    let mut values: Vec<f64> = Vec::with_capacity(tests.len());
    for &test in tests {
        let of = |part: usize| values[tests.partition_point(|&other| other < part)];
        values.push(match events.tests[test] {
            Test::And(a, b) => of(a).min(of(b)),
            Test::Or(a, b) => of(a).max(of(b)),
            _ => leaf(test),
        });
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
