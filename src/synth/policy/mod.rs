//! Guards as data: what every proposer returns, and what refinement edits.
//!
//! A guard is a union of clauses, a clause is a conjunction of comparisons, and a comparison holds
//! a weighted sum of features against a level that may follow a table. Knows nothing of costs.

mod chatter;
mod controller;
mod features;
mod graph;
mod numbers;
mod separate;
mod simplify;
mod text;

pub use chatter::Loops;
pub use features::{Feature, Features, Frame, Kind, literal, ratio_unit};
pub use numbers::{Number, NumberKind, round_to};

use super::orbit::SwitchGraph;
use crate::model::Model;

/// Where two switches could fire at once, the one whose first clause comes first does.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Policy {
    pub clauses: Vec<Clause>,
}

/// One reason to take a switch. With no tests, it always holds.
#[derive(Clone, Debug, PartialEq)]
pub struct Clause {
    pub switch: usize,
    pub tests: Vec<Comparison>,
}

/// `form >= level` if `side` is 1, and `form <= level` if it is -1.
#[derive(Clone, Debug, PartialEq)]
pub struct Comparison {
    pub form: Form,
    pub side: f64,
    pub level: Table,
}

/// `lead + Σ slope · feature`.
#[derive(Clone, Debug, PartialEq)]
pub struct Form {
    pub lead: usize,
    /// As (feature, slope).
    pub terms: Vec<(usize, f64)>,
}

/// A level that follows a feature, as `steps` or `interpolate` does. One row is a plain number.
#[derive(Clone, Debug, PartialEq)]
pub struct Table {
    pub axis: usize,
    pub is_interpolated: bool,
    /// As (breakpoint, level), ascending.
    pub rows: Vec<(f64, f64)>,
}

/// Where a comparison is one halfspace: `Σ weight · feature + constant >= 0` while its table's axis
/// lies in `window`.
pub struct Piece {
    pub window: (f64, f64),
    pub weights: Vec<(usize, f64)>,
    pub constant: f64,
}

impl Form {
    pub fn plain(lead: usize) -> Form {
        Form { lead, terms: Vec::new() }
    }

    #[inline]
    pub fn value(&self, point: &[f64]) -> f64 {
        self.terms.iter().fold(point[self.lead], |sum, &(f, slope)| sum + slope * point[f])
    }

    /// About how far it moves in a stay.
    pub fn scale(&self, frame: &Frame) -> f64 {
        let terms = self.terms.iter().map(|&(f, slope)| slope.abs() * frame.scales[f]);
        terms.fold(frame.scales[self.lead], f64::max)
    }

    /// How far the sensors can put it off.
    pub fn error(&self, frame: &Frame) -> f64 {
        let terms = self.terms.iter().map(|&(f, slope)| slope.abs() * frame.errors[f]);
        frame.errors[self.lead] + terms.sum::<f64>()
    }

    pub fn weights(&self, factor: f64) -> Vec<(usize, f64)> {
        let terms = self.terms.iter().map(|&(feature, slope)| (feature, factor * slope));
        std::iter::once((self.lead, factor)).chain(terms).collect()
    }
}

impl Table {
    pub fn constant(level: f64) -> Table {
        Table { axis: 0, is_interpolated: false, rows: vec![(0.0, level)] }
    }

    pub fn is_constant(&self) -> bool {
        self.rows.len() == 1
    }

    /// The row in force at `place` on the axis, and the share that the next row has there.
    #[inline]
    pub fn locate(&self, place: f64) -> (usize, f64) {
        let row = self.rows[1..].iter().take_while(|row| row.0 <= place).count();
        match self.rows.get(row + 1).filter(|_| self.is_interpolated) {
            Some(next) => {
                (row, ((place - self.rows[row].0) / (next.0 - self.rows[row].0)).max(0.0))
            }
            None => (row, 0.0),
        }
    }

    #[inline]
    pub fn at(&self, place: f64) -> f64 {
        match self.locate(place) {
            (row, 0.0) => self.rows[row].1,
            (row, share) => (1.0 - share) * self.rows[row].1 + share * self.rows[row + 1].1,
        }
    }

    /// The same levels with a further row at `place` on `axis`, and that row's index. `None` if
    /// the table follows another axis or has the row already.
    pub fn split(&self, axis: usize, place: f64, frame: &Frame) -> Option<(Table, usize)> {
        let mut table = self.clone();
        if self.is_constant() {
            let ((low, high), level) = (frame.bounds[axis], self.rows[0].1);
            let is_interpolated = frame.kind(axis) == Kind::Constant { is_continuous: true };
            table = Table { axis, is_interpolated, rows: vec![(low, level)] };
            table.rows.extend(is_interpolated.then_some((high, level)));
        }
        let row = table.rows.partition_point(|row| row.0 <= place);
        if table.axis != axis || row == 0 || table.rows[row - 1].0 == place {
            return None;
        }
        table.rows.insert(row, (place, table.at(place)));
        Some((table, row))
    }
}

impl Comparison {
    pub fn threshold(feature: usize, side: f64, level: f64) -> Comparison {
        Comparison { form: Form::plain(feature), side, level: Table::constant(level) }
    }

    /// By how much it holds.
    #[inline(always)]
    pub fn margin(&self, point: &[f64]) -> f64 {
        let level = match self.level.rows[..] {
            [(_, level)] => level,
            _ => self.level.at(point[self.level.axis]),
        };
        self.side * (self.form.value(point) - level)
    }

    /// Makes every row harder to meet by `amount`.
    pub fn tighten(&mut self, amount: f64) {
        self.level.rows.iter_mut().for_each(|row| row.1 += self.side * amount);
    }

    /// With another form, and the levels moved so that nothing changes at `pivot`.
    pub fn reformed(&self, form: Form, pivot: &[f64]) -> Comparison {
        let shift = form.value(pivot) - self.form.value(pivot);
        let mut test = Comparison { form, ..self.clone() };
        test.level.rows.iter_mut().for_each(|row| row.1 += shift);
        test
    }

    pub fn pieces(&self) -> impl Iterator<Item = Piece> {
        let Table { axis, is_interpolated, rows } = &self.level;
        rows.iter().enumerate().map(move |(index, &(from, level))| {
            let (next, mut weights) = (rows.get(index + 1), self.form.weights(self.side));
            let slope = next.filter(|_| *is_interpolated).map(|n| (n.1 - level) / (n.0 - from));
            weights.extend(slope.map(|slope| (*axis, -self.side * slope)));
            Piece {
                window: (
                    if index == 0 { f64::NEG_INFINITY } else { from },
                    next.map_or(f64::INFINITY, |next| next.0),
                ),
                weights,
                constant: -self.side * (level - slope.unwrap_or(0.0) * from),
            }
        })
    }

    /// How many numbers a reader has to take in.
    pub fn size(&self) -> usize {
        self.form.terms.len() + if self.level.is_constant() { 1 } else { 2 * self.level.rows.len() }
    }
}

impl Clause {
    pub fn always(switch: usize) -> Clause {
        Clause { switch, tests: Vec::new() }
    }

    #[inline]
    pub fn holds(&self, point: &[f64]) -> bool {
        self.tests.iter().all(|test| test.margin(point) >= 0.0)
    }

    /// The least margin of its tests, in stays' worth of movement.
    pub fn depth(&self, point: &[f64], frame: &Frame) -> f64 {
        let margins = self.tests.iter().map(|test| test.margin(point) / test.form.scale(frame));
        margins.fold(f64::INFINITY, f64::min)
    }

    pub fn size(&self) -> usize {
        self.tests.iter().map(Comparison::size).sum()
    }
}

impl Policy {
    /// How many numbers a reader has to take in.
    pub fn size(&self) -> usize {
        self.clauses.iter().map(Clause::size).sum()
    }

    pub fn tests(&self) -> impl Iterator<Item = &Comparison> {
        self.clauses.iter().flat_map(|clause| &clause.tests)
    }

    pub fn tests_mut(&mut self) -> impl Iterator<Item = &mut Comparison> {
        self.clauses.iter_mut().flat_map(|clause| &mut clause.tests)
    }

    /// The switch that its guards call for in `mode`, at these features.
    pub fn choice(&self, model: &Model, mode: usize, point: &[f64]) -> Option<usize> {
        let fires =
            |clause: &&Clause| model.switches[clause.switch].from == mode && clause.holds(point);
        self.clauses.iter().find(fires).map(|clause| clause.switch)
    }

    /// Gives each mode that has no way out one towards `goals`, to be taken at once.
    pub fn add_routes(&mut self, model: &Model, graph: &SwitchGraph, goals: &[usize]) {
        for switch in graph.routes(goals).into_iter().flatten() {
            let from = model.switches[switch].from;
            let has_exit = self.clauses.iter().any(|c| model.switches[c.switch].from == from);
            if !model.switches[switch].is_given && !has_exit && graph.reachable[from] {
                self.clauses.push(Clause::always(switch));
            }
        }
    }
}
