//! Looks for an invariant: covers what is reached with cells, and splits only those on a way to a doubt.
//!
//! Each such way is walked back from its end. A cell is halved until neither half leads on, which
//! removes the way, or until it is so small that the blame passes to the cell before it. That is
//! counterexample-guided refinement (Clarke et al., *J. ACM* 50, 2003). A way that holds all the way back
//! to a start is a run worth simulating.

use rustc_hash::FxHashMap;

use super::automaton::Role;
use super::axes::Axes;
use super::hop::{Cause, Doubt, hop};
use super::invariant::{Cells, Invariant, halves_needed};
use super::system::{Piece, Region, System};
use crate::ir::Interval;
use crate::parallel::Tasks;

/// In spans: the size below which a cell is not split at first, how that shrinks, and its least.
const FIRST_GRAIN: f64 = 1.0 / 64.0;
const REFINEMENT: f64 = 8.0;
const FINEST_GRAIN: f64 = 1e-10;
/// Blame that has passed through this many cells of the least size calls for a finer grain.
const LONGEST_BLAME: usize = 10;
/// A pass costs in line with the cells that it reaches, so it goes on for one more doubt per so many.
const CELLS_PER_DOUBT: usize = 400;
/// In spans: no cell is larger than this.
const LARGEST_CELL: f64 = 1.01;
/// Memory is at stake beyond this many cells and edges.
const MOST_ITEMS: usize = 3_000_000;

pub enum Outcome {
    Found(Invariant),
    /// The caller has found a run that fails.
    Refuted,
    /// With the last doubt that splitting did not remove, and whether the work or the time ran out.
    Stuck(Option<Doubt>, bool),
}

/// A box that runs land in, and a cell that holds it.
#[derive(Clone)]
struct Edge {
    cell: usize,
    sides: Vec<Interval>,
}

struct Cell {
    region: Region,
    /// The cell that is all of its face.
    face: usize,
    /// The axis, and the first of its two halves.
    split: Option<(usize, usize)>,
    edges: Option<Result<Vec<Edge>, Box<Doubt>>>,
    /// The grain at which it was found to lead to a doubt, and through how many cells.
    blame: (f64, usize),
    /// The last pass that reached it, and from where, as a cell and its edge or else as a start.
    pass: usize,
    source: (Option<usize>, usize),
}

pub struct Search<'a> {
    system: &'a System<'a>,
    cells: Vec<Cell>,
    faces: FxHashMap<Region, usize>,
    /// Each with its `init` block.
    starts: Vec<(usize, Edge)>,
    grain: f64,
    pass: usize,
    doubt: Option<Doubt>,
    edges: usize,
    /// Per face.
    axes: FxHashMap<usize, Axes>,
    pub work: usize,
    must_stop: &'a (dyn Fn(usize) -> bool + Sync),
}

impl<'a> Search<'a> {
    /// `must_stop` is told the work so far.
    pub fn new(system: &'a System, must_stop: &'a (dyn Fn(usize) -> bool + Sync)) -> Search<'a> {
        Search {
            system,
            cells: Vec::new(),
            faces: FxHashMap::default(),
            starts: Vec::new(),
            grain: FIRST_GRAIN,
            pass: 0,
            doubt: None,
            edges: 0,
            axes: FxHashMap::default(),
            work: 0,
            must_stop,
        }
    }

    /// `fails` is asked about boxes of an `init` block from which a run seems to fail.
    pub fn run(&mut self, fails: &mut dyn FnMut(usize, &[Interval]) -> bool) -> Outcome {
        for (block, region) in self.system.starts() {
            match self.system.pieces(&region) {
                Ok(pieces) => {
                    let edges = self.connect(pieces);
                    self.starts.extend(edges.into_iter().map(|edge| (block, edge)));
                }
                Err(axis) => {
                    let cause = Cause::Escape(self.system.axes[axis]);
                    return Outcome::Stuck(Some(Doubt { cause, region }), false);
                }
            }
        }
        while let Some(doubtful) = self.explore() {
            if doubtful.is_empty() {
                return Outcome::Found(self.invariant());
            }
            let mut needs_finer = false;
            for end in doubtful {
                let Some(first) = self.walk_back(end) else { continue };
                let (block, start) = &self.starts[first.1];
                if let Some(cell) = first.0 {
                    let sides = self.cells[cell].region.sides.iter().zip(&start.sides);
                    if fails(*block, &Vec::from_iter(sides.map(|(a, &b)| a.meet(b)))) {
                        return Outcome::Refuted;
                    } else if self.grain < FINEST_GRAIN {
                        return Outcome::Stuck(self.doubt.take(), false);
                    }
                }
                needs_finer = true;
                break;
            }
            self.grain /= if needs_finer { REFINEMENT } else { 1.0 };
        }
        Outcome::Stuck(self.doubt.take(), true)
    }

    fn is_spent(&self) -> bool {
        self.cells.len() + self.edges > MOST_ITEMS || (self.must_stop)(self.work)
    }

    fn add(&mut self, region: Region, face: usize) -> usize {
        self.cells.push(Cell {
            region,
            face,
            split: None,
            edges: None,
            blame: (0.0, 0),
            pass: 0,
            source: (None, 0),
        });
        self.cells.len() - 1
    }

    fn connect(&mut self, pieces: Vec<Piece>) -> Vec<Edge> {
        self.edges += pieces.len();
        let edge = |Piece { face, sides }| {
            let mut cell = self
                .faces
                .get(&face)
                .copied()
                .unwrap_or_else(|| self.add(face.clone(), self.cells.len()));
            self.faces.insert(face, cell);
            while let [Some(only), None] | [None, Some(only)] = self.needed_halves(cell, &sides) {
                cell = only;
            }
            Edge { cell, sides }
        };
        pieces.into_iter().map(edge).collect()
    }

    fn needed_halves(&self, cell: usize, sides: &[Interval]) -> [Option<usize>; 2] {
        let Some((axis, first)) = self.cells[cell].split else { return [None, None] };
        let needed = halves_needed(sides[axis], self.cells[first].region.sides[axis].high);
        [needed[0].then_some(first), needed[1].then_some(first + 1)]
    }

    /// In spans. Zero if it cannot be halved.
    fn width(&self, cell: usize, axis: usize) -> f64 {
        let side = self.cells[cell].region.sides[axis];
        if side.middle() > side.low { side.width() / self.system.spans[axis] } else { 0.0 }
    }

    /// Far from where a state starts, cells may be the larger.
    fn oversized_axis(&self, cell: usize) -> Option<usize> {
        (0..self.system.axes.len()).find(|&axis| {
            let (slot, side) = (self.system.slot(axis), self.cells[cell].region.sides[axis]);
            let home = slot.range.middle();
            let distance = (side.low - home).max(home - side.high) / slot.span;
            matches!(slot.role, Role::State { .. })
                && self.width(cell, axis) > LARGEST_CELL.max(distance)
        })
    }

    fn split(&mut self, cell: usize, axis: usize) {
        let Cell { ref region, face, .. } = self.cells[cell];
        let [first, _] =
            region.halves(axis, region.sides[axis].middle()).map(|half| self.add(half, face));
        let dropped = self.cells[cell].edges.take().and_then(Result::ok).map_or(0, |it| it.len());
        (self.cells[cell].split, self.edges) = (Some((axis, first)), self.edges - dropped);
    }

    /// The cells that an edge leads to.
    fn targets(&mut self, edge: &Edge, found: &mut Vec<usize>) {
        let mut pending = vec![edge.cell];
        while let Some(cell) = pending.pop() {
            self.work += 2;
            if self.cells[cell].split.is_none()
                && self.cells[cell].edges.is_none()
                && let Some(axis) = self.oversized_axis(cell)
                && !self.is_spent()
            {
                self.split(cell, axis);
            }
            match self.cells[cell].split {
                Some(_) => {
                    pending.extend(self.needed_halves(cell, &edge.sides).into_iter().flatten())
                }
                None => found.push(cell),
            }
        }
    }

    /// Finds the edges of those cells that have none yet.
    fn expand(&mut self, cells: &[usize]) {
        let new: Vec<usize> =
            cells.iter().copied().filter(|&it| self.cells[it].edges.is_none()).collect();
        let one = |&cell: &usize| hop(self.system, &self.cells[cell].region, &mut |_| {});
        let hops: Vec<_> = if new.len() < 4 {
            new.iter().map(one).collect()
        } else {
            new.iter().in_parallel(one).collect()
        };
        for (cell, (pieces, work)) in new.into_iter().zip(hops) {
            self.work += work;
            self.cells[cell].edges = Some(pieces.map(|it| self.connect(it)).map_err(Box::new));
        }
    }

    fn is_doubtful(&self, cell: usize) -> bool {
        matches!(self.cells[cell].edges, Some(Err(_))) || self.cells[cell].blame.0 == self.grain
    }

    /// The doubtful cells that are fewest hops from a start. None if the work has run out.
    fn explore(&mut self) -> Option<Vec<usize>> {
        self.pass += 1;
        let (mut layer, mut doubtful, mut reached) = (Vec::new(), Vec::new(), 0);
        for (index, (_, edge)) in self.starts.clone().iter().enumerate() {
            self.follow(edge, (None, index), &mut layer);
        }
        while !layer.is_empty() && doubtful.len() <= reached / CELLS_PER_DOUBT {
            reached += layer.len();
            for some in std::mem::take(&mut layer).chunks(64) {
                (!self.is_spent()).then_some(())?;
                self.expand(some);
                for &cell in some {
                    if self.is_doubtful(cell) {
                        doubtful.push(cell);
                    } else if let Some(Ok(edges)) = self.cells[cell].edges.clone() {
                        for (index, edge) in edges.iter().enumerate() {
                            self.follow(edge, (Some(cell), index), &mut layer);
                        }
                    }
                }
            }
        }
        Some(doubtful)
    }

    fn follow(&mut self, edge: &Edge, source: (Option<usize>, usize), layer: &mut Vec<usize>) {
        let mut targets = Vec::new();
        self.work += 10;
        self.targets(edge, &mut targets);
        for cell in targets {
            if std::mem::replace(&mut self.cells[cell].pass, self.pass) != self.pass {
                self.cells[cell].source = source;
                layer.push(cell);
            }
        }
    }

    /// Returns something only if the way was not removed: the cell and the start that it holds back to,
    /// or no cell if it was given up for its length.
    fn walk_back(&mut self, end: usize) -> Option<(Option<usize>, usize)> {
        let way: Vec<usize> =
            std::iter::successors(Some(end), |&it| self.cells[it].source.0).collect();
        self.work += way.len();
        way.iter().all(|&cell| self.cells[cell].split.is_none()).then_some(())?;
        let mut target = None;
        for &cell in &way {
            let (before, index) = self.cells[cell].source;
            let arrival = match before.and_then(|it| self.cells[it].edges.as_ref()) {
                Some(edges) => edges.as_ref().ok()?[index].sides.clone(),
                None => self.starts[index].1.sides.clone(),
            };
            let piece = self.corner(cell, &arrival, target)?;
            if before.is_none() {
                return Some((Some(piece), index));
            } else if self.cells[piece].blame.1 > LONGEST_BLAME && self.grain >= FINEST_GRAIN {
                return Some((None, 0));
            }
            target = Some(piece);
        }
        None
    }

    /// Halves a cell down to a least one that `arrival` meets, and that is doubtful or leads to `target`.
    fn corner(
        &mut self,
        mut cell: usize,
        arrival: &[Interval],
        target: Option<usize>,
    ) -> Option<usize> {
        let mut trimmed = self.axis_to_trim(cell, arrival, target);
        loop {
            trimmed = trimmed.filter(|&axis| self.width(cell, axis) > 0.0);
            let Some(axis) = trimmed.or_else(|| self.axis_to_halve(cell)) else { break };
            (!self.is_spent()).then_some(())?;
            self.split(cell, axis);
            let mut halves =
                Vec::from_iter(self.needed_halves(cell, arrival).into_iter().flatten());
            // A half that is not reached is tried too, since it shows whether the axis matters.
            let (side, both) =
                (self.cells[cell].region.sides[axis], [self.cells.len() - 2, self.cells.len() - 1]);
            let tried = if trimmed.is_none() { &both } else { &halves[..] };
            self.expand(tried);
            let is_guilty = |&half: &usize| {
                let edges = self.cells[half].edges.as_ref().and_then(|it| it.as_ref().ok());
                self.is_doubtful(half) || edges.is_some_and(|edges| self.lead_to(edges, target))
            };
            let has_helped = !tried.iter().all(is_guilty);
            halves.retain(is_guilty);
            if trimmed.is_none() {
                self.axes_of(cell).note_split(axis, has_helped);
            }
            // The middle of the arrival is likelier than its edge to be truly reached.
            let is_upper = side.meet(arrival[axis]).middle() > side.middle();
            cell = *if is_upper { halves.last() } else { halves.first() }?;
            let side = self.cells[cell].region.sides[axis];
            trimmed = trimmed.filter(|_| side.meet(arrival[axis]) != side);
        }
        if let Some(Err(doubt)) = &self.cells[cell].edges {
            (self.doubt, self.cells[cell].blame) = (Some(Doubt::clone(doubt)), (self.grain, 0));
        } else if let Some(target) = target {
            self.cells[cell].blame = (self.grain, self.cells[target].blame.1 + 1);
        }
        Some(cell)
    }

    /// Whether the cell would be clear if it had this side.
    fn is_clear_with(
        &mut self,
        cell: usize,
        axis: usize,
        side: Interval,
        target: Option<usize>,
    ) -> bool {
        let mut region = self.cells[cell].region.clone();
        region.sides[axis] = side;
        let (pieces, work) = hop(self.system, &region, &mut |_| {});
        self.work += work;
        pieces.is_ok_and(|pieces| {
            let edges = self.connect(pieces);
            self.edges -= edges.len();
            !self.lead_to(&edges, target)
        })
    }

    fn axes_of(&mut self, cell: usize) -> &mut Axes {
        self.axes.entry(self.cells[cell].face).or_insert_with(|| Axes::new(self.system.axes.len()))
    }

    /// One along which the trouble lies beyond `arrival`, as between a guard and the limit behind it.
    fn axis_to_trim(
        &mut self,
        cell: usize,
        arrival: &[Interval],
        target: Option<usize>,
    ) -> Option<usize> {
        (0..arrival.len()).find(|&axis| {
            let side = self.cells[cell].region.sides[axis];
            let reached = side.meet(arrival[axis]);
            let can_trim = reached != side
                && reached.low < side.high
                && self.cells[cell].blame.0 != self.grain;
            can_trim && self.axes_of(cell).is_worth_a_trial(axis) && {
                let is_clear = self.is_clear_with(cell, axis, reached, target);
                self.axes_of(cell).note_trial(axis, is_clear);
                is_clear
            }
        })
    }

    /// None if the cell is down to the grain.
    fn axis_to_halve(&mut self, cell: usize) -> Option<usize> {
        let widths = Vec::from_iter((0..self.system.axes.len()).map(|axis| self.width(cell, axis)));
        let grain = self.grain;
        self.axes_of(cell).widest(&widths).filter(|it| it.1 > grain).map(|it| it.0)
    }

    fn lead_to(&self, edges: &[Edge], target: Option<usize>) -> bool {
        let Some(target) = target else { return false };
        let (goal, face) = (&self.cells[target].region, self.cells[target].face);
        edges.iter().filter(|edge| self.cells[edge.cell].face == face).any(|edge| {
            let mut at = edge.cell;
            while let Some((axis, first)) = self.cells[at].split {
                let is_upper = goal.sides[axis].low >= self.cells[first].region.sides[axis].high;
                let Some(next) = self.needed_halves(at, &edge.sides)[usize::from(is_upper)] else {
                    return false;
                };
                at = next;
            }
            at == target
        })
    }

    fn invariant(&self) -> Invariant {
        Invariant {
            faces: self
                .faces
                .iter()
                .map(|(face, &cell)| (face.clone(), self.cells_of(cell)))
                .collect(),
        }
    }

    fn cells_of(&self, cell: usize) -> Cells {
        match self.cells[cell].split {
            Some((axis, first)) => Cells::Split {
                axis,
                at: self.cells[first].region.sides[axis].high,
                halves: Box::new([first, first + 1].map(|half| self.cells_of(half))),
            },
            None if self.cells[cell].pass == self.pass => Cells::Inside,
            None => Cells::Outside,
        }
    }
}
