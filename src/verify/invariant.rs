//! A set of states that no run leaves, and the check that it is one. Only this check can say that a
//! claim is proven, and it knows nothing of how the set was found.

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::hop::hop;
use super::system::{Piece, Region, System};
use crate::ir::Interval;

/// The cells of one face, as a binary partition.
#[derive(Clone, Debug)]
pub enum Cells {
    Inside,
    Outside,
    Split { axis: usize, at: f64, halves: Box<[Cells; 2]> },
}

#[derive(Clone, Debug, Default)]
pub struct Invariant {
    pub faces: FxHashMap<Region, Cells>,
}

/// Which halves it takes to hold `side`. Each has the dividing value itself.
pub fn halves_needed(side: Interval, at: f64) -> [bool; 2] {
    [side.low < at, side.high > at || side.low >= at]
}

impl Cells {
    fn hold(&self, sides: &[Interval]) -> bool {
        match self {
            Cells::Inside => true,
            Cells::Outside => false,
            Cells::Split { axis, at, halves } => {
                let needed = halves_needed(sides[*axis], *at);
                halves.iter().zip(needed).all(|(half, is_needed)| !is_needed || half.hold(sides))
            }
        }
    }

    /// False if a split does not lie within its cell.
    fn list(&self, region: Region, inside: &mut Vec<Region>) -> bool {
        match self {
            Cells::Inside => inside.push(region),
            Cells::Outside => {}
            Cells::Split { axis, at, halves } => {
                return region
                    .sides
                    .get(*axis)
                    .is_some_and(|side| side.low < *at && *at < side.high)
                    && halves
                        .iter()
                        .zip(region.halves(*axis, *at))
                        .all(|(half, own)| half.list(own, inside));
            }
        }
        true
    }
}

impl Invariant {
    fn holds(&self, piece: &Piece) -> bool {
        self.faces.get(&piece.face).is_some_and(|cells| cells.hold(&piece.sides))
    }

    /// How many cells it has, if it holds every start, and every run from a cell keeps the limits until
    /// it is in a cell again. `trace` sees boxes that hold those runs.
    pub fn check(
        &self,
        system: &System,
        trace: &(dyn Fn(&Region, &[Interval]) + Sync),
        must_stop: &(dyn Fn() -> bool + Sync),
    ) -> Option<usize> {
        let mut cells = Vec::new();
        self.faces.iter().all(|(face, own)| own.list(face.clone(), &mut cells)).then_some(())?;
        let are_held = |pieces: Vec<Piece>| pieces.iter().all(|piece| self.holds(piece));
        let has_starts =
            system.starts().iter().all(|start| system.pieces(&start.1).is_ok_and(are_held));
        let is_closed = |cell: &Region| {
            !must_stop() && hop(system, cell, &mut |sides| trace(cell, sides)).0.is_ok_and(are_held)
        };
        (has_starts && cells.par_iter().all(is_closed)).then_some(cells.len())
    }
}
