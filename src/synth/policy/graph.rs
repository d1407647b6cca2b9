//! A policy as expressions whose numbers are inputs, so that policies of one structure share a rough stepper.

use super::{Comparison, Policy};
use crate::ir::{Binary, Graph, Node};
use crate::model::Logic;
use crate::sim::{ClosedModel, Plant};

impl Policy {
    /// Its structure, as a policy whose numbers count up from zero; and the numbers that it had.
    pub fn taken_apart(mut self) -> (Policy, Vec<f64>) {
        let mut numbers = Vec::new();
        for Comparison { form, level, .. } in self.tests_mut() {
            let rows = level.rows.iter_mut().flat_map(|(place, level)| [place, level]);
            for number in form.terms.iter_mut().map(|term| &mut term.1).chain(rows) {
                numbers.push(std::mem::replace(number, numbers.len() as f64));
            }
        }
        (self, numbers)
    }

    /// The `plant` under such a structure.
    pub fn closed(&self, plant: &Plant) -> ClosedModel {
        let (mut closed, features) = (ClosedModel::of(plant), plant.setup.features);
        let graph = &mut closed.model.graph;
        for clauses in self.clauses.chunk_by(|a, b| a.switch == b.switch) {
            let mut guard = Node::FALSE;
            for clause in clauses {
                let tests =
                    Vec::from_iter(clause.tests.iter().map(|test| test.as_node(features, graph)));
                let all = tests.into_iter().fold(Node::TRUE, |all, test| graph.and(all, test));
                guard = graph.or(guard, all);
            }
            closed.guards.push((clauses[0].switch, guard));
        }
        let count: usize =
            self.tests().map(|it| it.form.terms.len() + 2 * it.level.rows.len()).sum();
        ClosedModel {
            numbers: (Logic::FIRST_NUMBER..Logic::FIRST_NUMBER + count).collect(),
            ..closed
        }
    }
}

impl Comparison {
    fn as_node(&self, features: &[Node], graph: &mut Graph) -> Node {
        let number =
            |graph: &mut Graph, index: f64| graph.var(Logic::FIRST_NUMBER + index as usize);
        let mut value = features[self.form.lead];
        for &(feature, slope) in &self.form.terms {
            let slope = number(graph, slope);
            let term = graph.mul(slope, features[feature]);
            value = graph.add(value, term);
        }
        let rows = Vec::from_iter(
            self.level.rows.iter().map(|row| [row.0, row.1].map(|it| number(graph, it))),
        );
        let mut level = rows[0][1];
        for pair in rows.windows(2) {
            let ([from, old], [place, new], axis) = (pair[0], pair[1], features[self.level.axis]);
            if self.level.is_interpolated {
                let (along, width, rise) =
                    (graph.sub(axis, from), graph.sub(place, from), graph.sub(new, old));
                let (along, slope) =
                    (graph.binary(Binary::Max, along, Node::ZERO), graph.div(rise, width));
                let change = graph.mul(along, slope);
                level = graph.add(level, change);
            }
            let is_past = graph.binary(Binary::LessEq, place, axis);
            level = graph.select(is_past, new, level);
        }
        let (low, high) = if self.side > 0.0 { (level, value) } else { (value, level) };
        graph.binary(Binary::LessEq, low, high)
    }
}
