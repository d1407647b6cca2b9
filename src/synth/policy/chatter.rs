//! Finds states at which a policy would switch for ever: where every guard around a loop of modes
//! holds at once.
//!
//! Each clause is a union of polytopes in the features, so this is a search over loops with a
//! linear program at each step. It errs towards alarm: features count as independent, and neither
//! priority nor a nonlinear `within` is taken to break a loop. Only resets are trusted to.

use super::{Clause, Frame, Policy};
use crate::ir::{Relation, Test};
use crate::sim::Plant;
use crate::synth::optimize::maximize_in_box;
use crate::synth::settings::{CHATTER_REACH, LEAST_HYSTERESIS, MAX_LOOP_STEPS};

/// A box cut by halfspaces, each `Σ weight · feature + constant >= 0`.
#[derive(Clone)]
struct Polytope {
    bounds: Vec<(f64, f64)>,
    halfspaces: Vec<(Vec<(usize, f64)>, f64)>,
}

/// Clauses that hand the plant around a loop, and where they do.
pub struct Overlap {
    pub clauses: Vec<usize>,
    region: Polytope,
}

/// What the model says about its switches at the instant that a mode is entered.
pub struct Loops {
    modes: usize,
    switches: Vec<Instant>,
}

struct Instant {
    from: usize,
    to: usize,
    is_given: bool,
    /// Where it may be taken; `None` if it needs time to pass.
    allowed: Option<Polytope>,
    /// The features that it resets, each with its new value if that is a constant.
    resets: Vec<(usize, Option<f64>)>,
}

/// A switch in one convex part of where it fires.
struct Edge {
    switch: usize,
    clause: Option<usize>,
    region: Polytope,
}

impl Polytope {
    fn cut(mut self, weights: Vec<(usize, f64)>, constant: f64) -> Option<Polytope> {
        let [(feature, weight)] = weights[..] else {
            self.halfspaces.push((weights, constant));
            return Some(self);
        };
        let ((low, high), level) = (&mut self.bounds[feature], -constant / weight);
        (*low, *high) =
            if weight > 0.0 { (low.max(level), *high) } else { (*low, high.min(level)) };
        (low <= high).then_some(self)
    }

    fn meet(&self, other: &Polytope) -> Option<Polytope> {
        let bounds =
            self.bounds.iter().zip(&other.bounds).map(|(a, b)| (a.0.max(b.0), a.1.min(b.1)));
        bounds.clone().all(|(low, high)| low <= high).then_some(())?;
        let halfspaces = [&self.halfspaces[..], &other.halfspaces].concat();
        let both = Polytope { bounds: bounds.collect(), halfspaces };
        both.greatest(&[]).map(|_| both)
    }

    /// `None` if it is empty.
    fn greatest(&self, weights: &[(usize, f64)]) -> Option<f64> {
        maximize_in_box(weights, &self.bounds, &self.halfspaces)
    }

    /// The parts of it where `clause` holds, all but holds, or can be read to hold.
    fn parts_under(&self, clause: &Clause, frame: &Frame) -> Vec<Polytope> {
        clause.tests.iter().fold(vec![self.clone()], |parts, test| {
            let slack = LEAST_HYSTERESIS * test.form.scale(frame) + test.form.error(frame);
            let axis = test.level.axis;
            let pairs = parts.iter().flat_map(|part| test.pieces().map(move |piece| (part, piece)));
            let cut = |(part, piece): (&Polytope, super::Piece)| {
                let ((from, until), (low, high)) = (piece.window, part.bounds[axis]);
                let mut part = Some(part).filter(|_| from <= high && low < until)?.clone();
                part.bounds[axis] = (low.max(from), high.min(until.next_down()));
                part.cut(piece.weights, piece.constant + slack)
            };
            pairs.filter_map(cut).collect()
        })
    }
}

impl Overlap {
    pub fn meets(&self, clause: &Clause, frame: &Frame) -> bool {
        self.region.parts_under(clause, frame).iter().any(|part| part.greatest(&[]).is_some())
    }

    /// The least and the greatest value there of a weighted sum of features.
    pub fn extent(&self, weights: &[(usize, f64)]) -> (f64, f64) {
        let negated: Vec<_> = weights.iter().map(|&(feature, weight)| (feature, -weight)).collect();
        let greatest = |weights| self.region.greatest(weights).unwrap_or(0.0);
        (-greatest(&negated), greatest(weights))
    }
}

impl Loops {
    pub fn new(plant: &Plant, frame: &Frame) -> Loops {
        let (model, dwell) = (plant.model, plant.model.variables.len());
        let feature = |slot: usize| frame.features.list.iter().position(|f| f.slot == Some(slot));
        let mut entry = Polytope { bounds: frame.on_entry.clone(), halfspaces: Vec::new() };
        for (bounds, _) in
            entry.bounds.iter_mut().zip(&frame.limits).filter(|(_, limits)| limits.0.is_finite())
        {
            let room = CHATTER_REACH * (bounds.1 - bounds.0);
            *bounds = (bounds.0 - room, bounds.1 + room);
        }
        let instant = |(index, switch): (usize, &crate::model::Switch)| {
            let events = &plant.mode(switch.from).system.events;
            let given = events.triggers.iter().find(|trigger| trigger.switch == index);
            let test = given.map(|trigger| trigger.test).or(events.allowed_test(index));
            let mut parts = test.into_iter().flat_map(|test| events.conjuncts(test));
            let allowed = parts.try_fold(entry.clone(), |region, part| {
                let Test::Atom(atom, relation) = events.tests[part] else { return Some(region) };
                let form = &events.atoms[atom].form;
                let terms = form.terms.iter().filter(|term| term.0 != dwell);
                let weights: Option<Vec<_>> = terms.map(|&(c, w)| Some((feature(c)?, w))).collect();
                match (weights, relation) {
                    (None, _) | (_, Relation::NonZero) => Some(region),
                    (Some(none), Relation::Zero) if none.is_empty() => {
                        (form.constant == 0.0).then_some(region)
                    }
                    (Some(none), _) if none.is_empty() => (form.constant >= 0.0).then_some(region),
                    (Some(weights), Relation::Zero) => {
                        let opposite = weights.iter().map(|&(f, weight)| (f, -weight)).collect();
                        region.cut(weights, form.constant)?.cut(opposite, -form.constant)
                    }
                    (Some(weights), _) => region.cut(weights, form.constant),
                }
            });
            let reset = |&(slot, value)| Some((feature(slot)?, model.graph.as_constant(value)));
            let resets = switch.resets.iter().filter_map(reset).collect();
            // Chance takes time.
            let allowed = allowed.filter(|_| switch.hazard.is_none());
            Instant { from: switch.from, to: switch.to, is_given: switch.is_given, allowed, resets }
        };
        Loops {
            modes: model.modes.len(),
            switches: model.switches.iter().enumerate().map(instant).collect(),
        }
    }

    /// One place where `policy` chatters, if there is any. It names no clauses if the loops were
    /// too many to rule out.
    pub fn overlap(&self, policy: &Policy, frame: &Frame) -> Option<Overlap> {
        let mut exits: Vec<Vec<Edge>> = (0..self.modes).map(|_| Vec::new()).collect();
        for (switch, given) in self.switches.iter().enumerate().filter(|entry| entry.1.is_given) {
            let edge = given.allowed.clone().map(|region| Edge { switch, clause: None, region });
            exits[given.from].extend(edge);
        }
        for (index, clause) in policy.clauses.iter().enumerate() {
            let Instant { from, allowed, .. } = &self.switches[clause.switch];
            let parts = allowed.iter().flat_map(|allowed| allowed.parts_under(clause, frame));
            let edge = |region| Edge { switch: clause.switch, clause: Some(index), region };
            exits[*from].extend(parts.map(edge));
        }
        let mut steps = 0;
        let mut firsts = exits.iter().flatten();
        firsts.find_map(|first| self.close(&exits, &mut vec![first], &first.region, &mut steps))
    }

    /// Extends `path`, which holds in `region`, to a loop whose lowest mode is its first.
    fn close<'e>(
        &self,
        exits: &'e [Vec<Edge>],
        path: &mut Vec<&'e Edge>,
        region: &Polytope,
        steps: &mut usize,
    ) -> Option<Overlap> {
        let from = |edge: &&Edge| self.switches[edge.switch].from;
        let (first, here) = (from(&path[0]), self.switches[path[path.len() - 1].switch].to);
        *steps += 1;
        if *steps > MAX_LOOP_STEPS {
            return Some(Overlap { clauses: Vec::new(), region: region.clone() });
        }
        if here == first {
            return self.after_resets(path, region.clone());
        }
        if here < first || path.iter().any(|edge| from(edge) == here) {
            return None;
        }
        exits[here].iter().find_map(|edge| {
            let narrower = region.meet(&edge.region)?;
            path.push(edge);
            let found = self.close(exits, path, &narrower, steps);
            path.pop();
            found
        })
    }

    /// A loop repeats only if it still holds with the values that it resets. One that computes
    /// them may be counting towards an end, and is left to the simulator.
    fn after_resets(&self, path: &[&Edge], mut region: Polytope) -> Option<Overlap> {
        for &(feature, value) in path.iter().flat_map(|edge| &self.switches[edge.switch].resets) {
            region =
                region.cut(vec![(feature, 1.0)], -value?)?.cut(vec![(feature, -1.0)], value?)?;
        }
        region.greatest(&[])?;
        let clauses: Vec<usize> = path.iter().filter_map(|edge| edge.clause).collect();
        (!clauses.is_empty()).then_some(Overlap { clauses, region })
    }
}
