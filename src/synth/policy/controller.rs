//! A policy as events for the simulator, with nothing to compile.

use super::{Comparison, Policy};
use crate::ir::{Affine, Atom, Events, Relation, Role, Test};
use crate::sim::{Controller, Plant};

impl Policy {
    pub fn controller(&self, plant: &Plant) -> Controller {
        let model = plant.model;
        let mut modes: Vec<Events> =
            (0..model.modes.len()).map(|mode| plant.mode(mode).system.events.clone()).collect();
        for clauses in self.clauses.chunk_by(|a, b| a.switch == b.switch) {
            let from = model.switches[clauses[0].switch].from;
            let (features, events) = (&plant.mode(from).system.features, &mut modes[from]);
            let mut any = Vec::new();
            for clause in clauses {
                let all =
                    clause.tests.iter().map(|test| comparison(events, features, test)).collect();
                any.push(join(events, all, Test::And));
            }
            let guard = join(events, any, Test::Or);
            events.add_trigger(clauses[0].switch, guard, model.gate(clauses[0].switch));
        }
        let read = self.tests().flat_map(|test| {
            let axis = (!test.level.is_constant()).then_some(test.level.axis);
            test.form.terms.iter().map(|term| term.0).chain([test.form.lead]).chain(axis)
        });
        Controller { modes, relevant: plant.relevant(read) }
    }
}

/// A test that always holds if there are no parts.
fn join(events: &mut Events, parts: Vec<usize>, by: fn(usize, usize) -> Test) -> usize {
    let joined = parts.into_iter().reduce(|a, b| events.push(by(a, b)));
    joined.unwrap_or_else(|| events.push(Test::Const(true)))
}

fn comparison(events: &mut Events, features: &[Affine], test: &Comparison) -> usize {
    let mut rows = Vec::new();
    for piece in test.pieces() {
        let mut atom = |weights: &[(usize, f64)], constant: f64, relation| {
            let mut form = Affine { constant, terms: Vec::new() };
            weights
                .iter()
                .for_each(|&(feature, weight)| form.add_scaled(weight, &features[feature]));
            constant
                .is_finite()
                .then(|| events.compare(Atom::new(form, Role::Guard, None), relation))
        };
        // The simulator watches only the first false part of a conjunction, so the window leads.
        let parts = [
            atom(&[(test.level.axis, -1.0)], piece.window.1, Relation::Positive),
            atom(&[(test.level.axis, 1.0)], -piece.window.0, Relation::NonNegative),
            atom(&piece.weights, piece.constant, Relation::NonNegative),
        ];
        rows.push(join(events, parts.into_iter().flatten().collect(), Test::And));
    }
    join(events, rows, Test::Or)
}
