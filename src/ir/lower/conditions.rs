//! Lowers the conditions of guards and requirements to tests on the signs of event functions.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::Lowering;
use crate::ir::{Affine, Atom, Binary, Comparison, Node, Op, Relation, Role, Test, Unary};

impl Lowering<'_> {
    /// A boolean node as a test, with its negations pushed down into the comparisons.
    pub(super) fn condition(&mut self, root: Node, role: Role) -> usize {
        if !self.mode_slots.is_empty() {
            self.source
                .reachable([root])
                .into_iter()
                .for_each(|node| _ = self.note_if_discrete(node));
        }
        let mut pending = BTreeSet::from([(root, true)]);
        let mut wanted = Vec::new();
        while let Some((node, truth)) = pending.pop_last() {
            match self.source.op(node) {
                _ if self.discrete.contains(&node) => {}
                Op::Unary(Unary::Not, a) => pending.extend([(a, !truth)]),
                Op::Binary(Binary::And | Binary::Or, a, b) => {
                    pending.extend([(a, truth), (b, truth)]);
                }
                Op::Select(c, a, b) => {
                    pending.extend([(c, true), (c, false), (a, truth), (b, truth)]);
                }
                _ => {}
            }
            wanted.push((node, truth));
        }
        let mut tests: FxHashMap<(Node, bool), usize> = FxHashMap::default();
        for (node, truth) in wanted.into_iter().rev() {
            let events = &mut self.system.events;
            let test = match self.source.op(node) {
                _ if self.discrete.contains(&node) => self.exact_truth(node, truth, role),
                Op::Unary(Unary::Not, a) => tests[&(a, !truth)],
                Op::Binary(op @ (Binary::And | Binary::Or), a, b) => {
                    let join = if (op == Binary::And) == truth { Test::And } else { Test::Or };
                    events.push(join(tests[&(a, truth)], tests[&(b, truth)]))
                }
                Op::Select(c, a, b) => {
                    let then = events.push(Test::And(tests[&(c, true)], tests[&(a, truth)]));
                    let otherwise = events.push(Test::And(tests[&(c, false)], tests[&(b, truth)]));
                    events.push(Test::Or(then, otherwise))
                }
                Op::Binary(op, left, right) => {
                    self.comparison(Comparison { node, op, left, right, counts_for: truth }, role)
                }
                _ => events.push(Test::Const((node != Node::FALSE) == truth)),
            };
            tests.insert((node, truth), test);
        }
        tests[&(root, true)]
    }

    /// For a condition that changes only by jumps. One signal stands for all of it, so that `<` stays
    /// strict in a requirement.
    fn exact_truth(&mut self, node: Node, truth: bool, role: Role) -> usize {
        let (lowered, side) = (self.real(node), if truth { 1.0 } else { -1.0 });
        let form = Affine { constant: -0.5 * side, terms: vec![(self.channel(lowered), side)] };
        self.system.events.compare(Atom::new(form, role, Some(node)), Relation::Positive)
    }

    fn comparison(&mut self, comparison: Comparison, role: Role) -> usize {
        let Comparison { node: origin, op, left, right, counts_for: truth } = comparison;
        if role == Role::Limit
            && comparison.is_strict()
            && !self.source.flows(origin, self.all_rates)
        {
            return self.exact_truth(origin, truth, role);
        }
        let (a, b) = (self.real(left), self.real(right));
        let (low, high) = if truth { (a, b) } else { (b, a) };
        let difference = self.system.graph.sub(high, low);
        let form = self.affine(difference);
        let atom = |form| Atom::new(form, role, Some(origin));
        let relation = match (op, truth) {
            (Binary::Equal, true) => Relation::Zero,
            (Binary::Equal, false) => Relation::NonZero,
            (Binary::Less, true) | (Binary::LessEq, false) => Relation::Positive,
            _ => Relation::NonNegative,
        };
        let events = &mut self.system.events;
        match (role, relation) {
            // Touching the edge of a requirement is allowed.
            (Role::Limit, Relation::Zero) => {
                let below = events.compare(atom(form.divided(-1.0)), Relation::NonNegative);
                let above = events.compare(atom(form), Relation::NonNegative);
                events.push(Test::And(below, above))
            }
            (Role::Limit, Relation::Positive) => events.compare(atom(form), Relation::NonNegative),
            _ => events.compare(atom(form), relation),
        }
    }
}
