//! A policy as events for the simulator, with nothing to compile.

use super::{Clause, Comparison, Policy};
use crate::ir::{Affine, Events, Lookup};
use crate::sim::{Controller, Plant};

impl Policy {
    pub fn controller(&self, plant: &Plant) -> Controller {
        let model = plant.model;
        let mut modes: Vec<Events> =
            (0..model.modes.len()).map(|mode| plant.mode(mode).system.events.clone()).collect();
        for clauses in self.clauses.chunk_by(|a, b| a.switch == b.switch) {
            let from = model.switches[clauses[0].switch].from;
            let (features, events) = (&plant.mode(from).system.features, &mut modes[from]);
            let conjunction = |clause: &Clause| {
                let mut lookups = Vec::new();
                for test in &clause.tests {
                    let lookup = lookup(events, features, test);
                    // Only the first false part is watched, and no state is at rest before a timer's end.
                    let terms = &events.atoms[lookup.first].form.terms;
                    let is_timed = terms.iter().any(|term| model.is_timer(term.0));
                    lookups.insert(if is_timed { 0 } else { lookups.len() }, lookup);
                }
                lookups
            };
            let rule = clauses.iter().map(conjunction).collect();
            events.add_rule(clauses[0].switch, rule, model.gate(clauses[0].switch));
        }
        let read = self.tests().flat_map(|test| {
            let axis = (!test.level.is_constant()).then_some(test.level.axis);
            test.form.terms.iter().map(|term| term.0).chain([test.form.lead]).chain(axis)
        });
        Controller { modes, relevant: plant.relevant(read), numbers: Vec::new() }
    }
}

fn lookup(events: &mut Events, features: &[Affine], test: &Comparison) -> Lookup {
    let form = |weights: &[(usize, f64)], constant: f64| {
        let mut form = Affine { constant, terms: Vec::new() };
        weights.iter().for_each(|&(feature, weight)| form.add_scaled(weight, &features[feature]));
        form
    };
    let rows = test.pieces().map(|piece| form(&piece.weights, piece.constant));
    let breakpoints =
        test.level.rows[1..].iter().map(|row| form(&[(test.level.axis, 1.0)], -row.0));
    events.add_lookup(rows.chain(breakpoints))
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::super::{Features, Form, Table};
    use super::*;
    use crate::model::Model;
    use crate::sim::{Event, Setup, Simulator};

    /// Of `x`, `y`, the clock or `dwell`, perhaps with a table over `y` or the clock.
    fn random_test(rng: &mut Rng, side: f64) -> Comparison {
        let (lead, axis) = ([0, 0, 0, 1, 3][rng.usize(..5)], 1 + rng.usize(..2));
        let mut place = -1.0;
        let mut row = |rng: &mut Rng| {
            place += 0.1 + rng.f64();
            (place, if lead == 3 { rng.f64() } else { side * (0.1 + rng.f64()) })
        };
        let count = if lead == 0 { rng.usize(1..8) } else { 1 };
        let rows = (0..count).map(|_| row(rng)).collect();
        let terms = Vec::from_iter((lead == 0 && rng.bool()).then(|| (1, 0.1 * rng.f64())));
        let level = Table { axis, is_interpolated: false, rows };
        Comparison { form: Form { lead, terms }, side: if lead == 3 { 1.0 } else { side }, level }
    }

    #[test]
    fn a_controller_switches_when_its_text_does() {
        let model = Model::parse(
            "state x, y  clock t period 5  observe x, y, t, dwell  flow { y' = 2 * cos(1.3 * t) + x - y }
             mode UP { x' = 2 - x }  mode DOWN { x' = -2 - x }
             switch UP <-> DOWN within dwell >= 0.05  init UP { x = 0; y = 0 }",
        )
        .unwrap();
        let mut working = model.clone();
        let features = Features::observed(&mut working);
        let plant = Plant::new(&working, Setup { features: &features.nodes, ..Setup::default() });
        let (mut rng, mut compared) = (Rng::with_seed(1), 0);
        for _ in 0..200 {
            let mut policy = Policy::default();
            for (switch, side) in [(0, 1.0), (0, 1.0), (1, -1.0), (1, -1.0)] {
                let tests = (0..rng.usize(1..4)).map(|_| random_test(&mut rng, side)).collect();
                policy.clauses.push(Clause { switch, tests });
            }
            let (text, controller) = (policy.text(&model, &features), policy.controller(&plant));
            let logic = model.parse_logic(&text).unwrap();
            let written = Plant::new(&model, Setup { logic: Some(&logic), ..Setup::default() });
            let [found, expected] = [(&plant, Some(&controller)), (&written, None)].map(|run| {
                let (mut sim, mut times) = (Simulator::new(run.0, run.1, 0, &[0.0; 3]), Vec::new());
                let fault = sim.run_until(7.0, 10_000, |sim, event| {
                    times.extend(matches!(event, Event::Switched(_)).then_some(sim.time));
                });
                assert_eq!(fault, None, "{text}");
                times
            });
            assert_eq!(found.len(), expected.len(), "{text}");
            assert!(found.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-7), "{text}");
            compared += found.len();
        }
        assert!(compared > 1000, "only {compared} switches");
    }
}
