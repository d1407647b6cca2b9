//! Measures how far a run is from each limit, as a share of the range of the states concerned.

use crate::ir::{Graph, Node};
use crate::model::VariableKind;
use crate::sim::margins::Margins;
use crate::sim::scales::Scales;
use crate::sim::{Margin, Plant, Simulator};

pub struct Limits {
    modes: Vec<Margins>,
    has_margin: bool,
}

impl Limits {
    /// Each limit is moved inwards by the `margin`.
    pub fn new(plant: &Plant, scales: &Scales, margin: Option<Margin>) -> Limits {
        let mut scales = scales.clone();
        for (span, variable) in scales.spans.iter_mut().zip(&plant.model.variables) {
            if let VariableKind::State { range: Some((low, high)) } = variable.kind {
                *span = span.max(high - low);
            }
        }
        let modes = 0..plant.model.modes.len();
        let modes = modes.map(|mode| Margins::new(plant, mode, &scales, margin)).collect();
        Limits { modes, has_margin: margin.is_some() }
    }

    /// The most that any one mode has.
    pub fn count(&self) -> usize {
        self.modes.iter().map(|it| it.requirements.len()).max().unwrap_or(0)
    }

    /// Per mode, the margins as expressions. `None` if one cannot be written so.
    pub fn as_nodes(&self, plant: &Plant, graph: &mut Graph) -> Option<Vec<Vec<Node>>> {
        let of_mode = |(mode, margins): (usize, &Margins)| {
            let system = &plant.mode(mode).system;
            margins.requirements.iter().map(|part| margins.as_node(system, part, graph)).collect()
        };
        self.modes.iter().enumerate().map(of_mode).collect()
    }

    /// The margins that a run must keep, given the `rooms` and its `first` margins. One that begins inside a room
    /// or the user's margin may stay there, but go no deeper.
    pub fn kept(&self, rooms: &[f64], first: impl Iterator<Item = f64>) -> Vec<f64> {
        let (mut kept, floor) = (rooms.to_vec(), if self.has_margin { f64::MIN } else { 0.0 });
        kept.iter_mut().zip(first).for_each(|(kept, first)| *kept = kept.min(first.max(floor)));
        kept
    }

    /// The margin of each at this offset into the last piece.
    pub fn margins<'s>(&'s self, sim: &'s Simulator, offset: f64) -> impl Iterator<Item = f64> {
        let margins = &self.modes[sim.mode];
        margins.requirements.iter().map(move |part| margins.margin(sim, part, offset))
    }

    /// Lowers each of the `least` margins to what it was anywhere in the last piece. Returns whether any fell.
    #[inline]
    pub fn lower(&self, sim: &Simulator, least: &mut [f64]) -> bool {
        let (margins, mut has_fallen) = (&self.modes[sim.mode], false);
        for (part, least) in margins.requirements.iter().zip(least) {
            if !margins.stays_above(sim, part, *least) {
                let lowest = margins.lowest(sim, part, 1.0, sim.length, *least);
                has_fallen |= lowest < std::mem::replace(least, lowest);
            }
        }
        has_fallen
    }

    /// How far any limit was passed in the last piece, or `known` if that is more.
    #[inline]
    pub fn deepest(&self, sim: &Simulator, known: f64) -> f64 {
        let margins = &self.modes[sim.mode];
        let near =
            margins.requirements.iter().filter(|part| !margins.stays_above(sim, part, -known));
        -near.fold(-known, |low, part| margins.lowest(sim, part, 1.0, sim.length, low))
    }

    /// The same at this offset into that piece; zero inside the limits.
    pub fn depth(&self, sim: &Simulator, offset: f64) -> f64 {
        -self.margins(sim, offset).fold(0.0, f64::min)
    }
}
