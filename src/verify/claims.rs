//! Splits what is to be proven into claims about small parts of the plant.
//!
//! A claim follows some slots, and lets all others take any value in their ranges. Each state's range
//! is a claim in its turn, so none can be the first to fail: circular assume-guarantee reasoning, which
//! is sound because each claim allows the others a little more than their ranges (Frehse, Han and
//! Krogh, CDC 2004).

use std::collections::{BTreeMap, BTreeSet};

use super::automaton::{Automaton, Role};
use crate::sorting::Sort;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Duty {
    /// This limit is kept.
    Limit(usize),
    /// The part whose mode is in this slot never switches endlessly.
    Progress(usize),
}

#[derive(Clone, Debug)]
pub struct Claim {
    pub followed: BTreeSet<usize>,
    pub duties: Vec<Duty>,
}

/// How far a claim looks.
#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    /// At what a duty reads, and the parts that steer by that. Other parts may be in any mode.
    Own,
    /// At what a duty reads, the parts that drive that, and what their guards read.
    Local,
    /// At all that bears on it.
    Whole,
}

pub struct Dependencies<'a> {
    automaton: &'a Automaton,
    /// Per slot: what its rate, its resets and, for a mode, its guards read.
    reads: Vec<BTreeSet<usize>>,
    /// Per slot: what must be followed if it is.
    needs: Vec<BTreeSet<usize>>,
}

impl<'a> Dependencies<'a> {
    pub fn new(automaton: &'a Automaton) -> Dependencies<'a> {
        let inputs = |node| automaton.graph.inputs_of([node]);
        let mut reads: Vec<BTreeSet<usize>> =
            automaton.slots.iter().map(|slot| inputs(slot.rate).into_iter().collect()).collect();
        let mut needs = vec![BTreeSet::new(); reads.len()];
        for exit in &automaton.exits {
            reads[exit.part].extend(inputs(exit.guard));
            for &(slot, value) in exit.updates.iter().flatten() {
                reads[slot].extend(inputs(value));
                needs[slot].insert(exit.part);
            }
        }
        // Only what has a known range can be left out, and time and a part's own ticks are cheap to keep.
        for (slot, read) in reads.iter().enumerate() {
            let is_needed = |&&other: &&usize| match automaton.slots[other].role {
                Role::State { is_required } => !is_required,
                Role::Clock => true,
                Role::Timer { .. } | Role::Discrete => {
                    other != slot
                        && needs[other].contains(&slot)
                        && !automaton.parts.contains(&other)
                }
                Role::Input { .. } => false,
            };
            let needed: Vec<usize> = read.iter().filter(is_needed).copied().collect();
            needs[slot].extend(needed);
        }
        Dependencies { automaton, reads, needs }
    }

    pub fn duties(&self) -> Vec<Duty> {
        let can_chatter = |&&part: &&usize| {
            self.automaton.exits.iter().any(|it| it.part == part && it.can_chatter)
        };
        let parts = self.automaton.parts.iter().filter(can_chatter).map(|&it| Duty::Progress(it));
        (0..self.automaton.limits.len()).map(Duty::Limit).chain(parts).collect()
    }

    /// Duties that follow the same slots share a claim.
    pub fn claims(&self, duties: &[Duty], scope: Scope) -> Vec<Claim> {
        let mut claims: BTreeMap<BTreeSet<usize>, Vec<Duty>> = BTreeMap::new();
        for &duty in duties {
            claims.entry(self.followed(duty, scope)).or_default().push(duty);
        }
        let mut claims: Vec<Claim> =
            claims.into_iter().map(|(followed, duties)| Claim { followed, duties }).collect();
        claims.order_by_key(|claim| std::cmp::Reverse(claim.followed.len()));
        let mut merged: Vec<Claim> = Vec::new();
        for claim in claims {
            // What lies outside a whole claim has no bearing on it, so a wider one is no weaker.
            let wider = merged.iter_mut().find(|it| it.followed.is_superset(&claim.followed));
            match wider.filter(|_| scope == Scope::Whole) {
                Some(wider) => wider.duties.extend(claim.duties),
                None => merged.push(claim),
            }
        }
        merged
    }

    fn followed(&self, duty: Duty, scope: Scope) -> BTreeSet<usize> {
        let (automaton, role) = (self.automaton, |slot: usize| self.automaton.slots[slot].role);
        let is_state = |slot: usize| matches!(role(slot), Role::State { .. });
        let mut followed = BTreeSet::from_iter(match duty {
            Duty::Limit(limit) => automaton.graph.inputs_of([automaton.limits[limit].condition]),
            Duty::Progress(part) => vec![part],
        });
        let read_by = |slots: &BTreeSet<usize>, is_reader: &dyn Fn(usize) -> bool| -> Vec<usize> {
            slots
                .iter()
                .filter(|&&it| is_reader(it))
                .flat_map(|&it| &self.reads[it])
                .copied()
                .collect()
        };
        if matches!(duty, Duty::Progress(_)) || followed.iter().any(|&slot| is_state(slot)) {
            let drivers =
                read_by(&followed, &is_state).into_iter().filter(|&it| role(it) == Role::Discrete);
            let steers = |part: &usize| {
                scope != Scope::Own
                    || self.reads[*part].iter().any(|&it| is_state(it) && followed.contains(&it))
            };
            followed.extend(Vec::from_iter(drivers.filter(steers)));
            let sensed = read_by(&followed, &|it| role(it) == Role::Discrete).into_iter();
            followed.extend(sensed.filter(|&it| is_state(it)));
        }
        let mut pending = Vec::from_iter(followed.iter().copied());
        while let Some(slot) = pending.pop() {
            let further = self.reads[slot].iter().filter(|_| scope == Scope::Whole);
            pending.extend(further.chain(&self.needs[slot]).filter(|&&it| followed.insert(it)));
        }
        followed.retain(|&slot| !matches!(role(slot), Role::Input { .. }));
        followed
    }
}
