//! One mode as a smooth system of equations with its events.

use std::collections::BTreeSet;

use super::{Affine, Binary, Events, Graph, Node, Role};

/// A mode in which every branch (`if`, `abs`, `floor`, ...) is picked by a *lock*: an input that
/// stays fixed during a step. See [`layout::input`](super::layout::input).
#[derive(Clone, Debug)]
pub struct System {
    pub graph: Graph,
    /// How many variables there are, `dwell` included.
    pub slots: usize,
    /// Per lock, the atom that sets it.
    pub locks: Vec<usize>,
    /// The rates of the first channels: the slots, then the meters.
    pub rates: Vec<Node>,
    /// The values of the remaining channels.
    pub signals: Vec<Node>,
    pub events: Events,
    /// Channels that feed a function whose series can mislead.
    pub hazards: Vec<(usize, Hazard)>,
    /// Whether a power is so high that a truncated series can miss it altogether.
    pub has_high_power: bool,
    /// The quantities that guards added later may read.
    pub features: Vec<Affine>,
    /// For each surface that can be slid on at once, two atoms that stay positive until then. Each is
    /// then the push towards the surface from one side, first from above.
    pub pushes: Vec<[usize; 2]>,
    /// The inputs of the locks at which a value can jump, unlike those of `abs`, `min` and `max`.
    pub jumps: BTreeSet<usize>,
    /// What its slides on flat surfaces demand of the rates.
    pub(super) ties: Vec<Tie>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Hazard {
    /// A divisor or the argument of `ln`: singular at zero.
    Pole,
    /// The base of a fractional power: singular at zero, and clamped there from below.
    Root,
    /// The argument of a function that is flat far from zero, such as `exp` or `tanh`.
    Plateau,
}

/// A weighted sum of the slots' rates that is zero. It settles the rate of `slot`, whose weight is 1
/// here and 0 in all other ties.
#[derive(Clone, Debug)]
pub struct Tie {
    slot: usize,
    weights: Vec<f64>,
}

impl Tie {
    fn eliminate_from(&self, weights: &mut [f64]) {
        let factor = weights[self.slot];
        weights.iter_mut().zip(&self.weights).for_each(|(weight, own)| *weight -= factor * own);
    }
}

impl Hazard {
    /// How far the argument may move from `start` in one step.
    #[inline]
    pub fn allowed_reach(self, start: f64) -> f64 {
        match self {
            Hazard::Plateau => (0.25 * start.abs()).max(2.0),
            Hazard::Pole | Hazard::Root => 0.8 * start.abs(),
        }
    }
}

impl System {
    pub fn channels(&self) -> usize {
        self.rates.len() + self.signals.len()
    }

    /// The motion along the surface where `atom` vanishes: the mix of the two sides' rates that
    /// stays on it (Filippov, *Differential Equations with Discontinuous Righthand Sides*, 1988).
    /// A floor's lock must hold its value on the upper side.
    /// This system slides on `depth` surfaces already, and the new one stays on those too.
    pub fn sliding(&self, atom: usize, depth: usize) -> System {
        let mut system = self.clone();
        let atoms = &self.events.atoms;
        let (Role::Sign(lock) | Role::Floor(lock)) = atoms[atom].role else {
            return system;
        };
        let graph = &mut system.graph;
        let lock = graph.var(lock);
        let sides = match atoms[atom].role {
            Role::Floor(_) => [lock, graph.sub(lock, Node::ONE)],
            _ => [Node::ONE, graph.constant(-1.0)],
        };
        let surface = atoms[atom].form.terms.iter().fold(Node::ZERO, |sum, &(channel, weight)| {
            let value = match channel.checked_sub(self.rates.len()) {
                Some(signal) => self.signals[signal],
                None => graph.var(channel),
            };
            let term = graph.scale(weight, value);
            graph.add(sum, term)
        });
        let signal = |push: usize| atoms[push].form.terms[0].0 - self.rates.len();
        let earlier: Vec<usize> =
            self.pushes[..depth].iter().flatten().map(|&push| signal(push)).collect();
        // The pushes towards the other surfaces are mixed like the rates.
        let mut mixed = self.rates.clone();
        mixed.extend(earlier.iter().map(|&signal| self.signals[signal]));
        let [above, below] = sides.map(|side| graph.substitute(&mixed, &[(lock, side)]));
        let rise_above = graph.rate_along(surface, &above[..self.slots]);
        let rise_below = graph.rate_along(surface, &below[..self.slots]);
        let gap = graph.sub(rise_below, rise_above);
        let no_gap = graph.binary(Binary::Equal, gap, Node::ZERO);
        let (half, ratio) = (graph.constant(0.5), graph.div(rise_below, gap));
        let share_above = graph.select(no_gap, half, ratio);
        for (rate, (&above, &below)) in mixed.iter_mut().zip(above.iter().zip(&below)) {
            if above != below {
                let difference = graph.sub(above, below);
                let part = graph.mul(share_above, difference);
                *rate = graph.add(below, part);
            }
        }
        let pushes = mixed.split_off(self.rates.len());
        earlier.into_iter().zip(pushes).for_each(|(signal, push)| system.signals[signal] = push);
        system.rates = mixed;

        for (push, value) in self.pushes[depth].into_iter().zip([graph.neg(rise_above), rise_below])
        {
            system.signals[signal(push)] = value;
        }
        system.tie(&atoms[atom].form, |slot| above[slot] != below[slot]);
        system
    }

    /// Keeps the state exactly on `surface` if that is flat, where the mix would leave rounding.
    fn tie(&mut self, surface: &Affine, is_mixed: impl Fn(usize) -> bool) {
        if surface.terms.iter().all(|term| term.0 < self.slots) {
            let mut weights = vec![0.0; self.slots];
            surface.terms.iter().for_each(|&(slot, weight)| weights[slot] = weight);
            self.ties.iter().for_each(|tie| tie.eliminate_from(&mut weights));
            let free = (0..self.slots).filter(|&slot| weights[slot] != 0.0 && is_mixed(slot));
            if let Some(slot) = free.max_by(|&a, &b| weights[a].abs().total_cmp(&weights[b].abs()))
            {
                let new =
                    Tie { slot, weights: weights.iter().map(|it| it / weights[slot]).collect() };
                self.ties.iter_mut().for_each(|tie| new.eliminate_from(&mut tie.weights));
                self.ties.push(new);
            }
        }
        for Tie { slot, weights } in &self.ties {
            let others = weights.iter().enumerate().filter(|it| it.0 != *slot && *it.1 != 0.0);
            self.rates[*slot] = others.fold(Node::ZERO, |sum, (other, weight)| {
                let term = self.graph.scale(-weight, self.rates[other]);
                self.graph.add(sum, term)
            });
        }
    }
}
