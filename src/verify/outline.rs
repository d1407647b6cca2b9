//! The proven set, seen along two of its axes, for a report to draw.

use std::collections::BTreeMap;
use std::sync::Mutex;

use super::automaton::Role;
use super::system::{Region, System};
use crate::ir::Interval;

pub const COLUMNS: usize = 128;
pub const ROWS: usize = 96;
/// The most boxes that are kept to be drawn.
const MOST_BOXES: usize = 2_000_000;

/// For each mode of one part, the cells of a grid that its runs may pass through.
#[derive(Clone, Debug)]
pub struct Outline {
    /// Across and up, as a variable of the model and the values that the grid spans. With no second
    /// variable, every row is alike.
    pub axes: Vec<(usize, Interval)>,
    pub part: usize,
    /// Per mode: the rows from the lowest up, with a bit for each column.
    pub modes: BTreeMap<usize, [u128; ROWS]>,
}

pub struct Sketch {
    /// As places among the system's axes.
    axes: Vec<usize>,
    /// A part, and the place of its mode among the system's.
    part: Option<(usize, usize)>,
    boxes: Mutex<Vec<(usize, [Interval; 2])>>,
}

impl Sketch {
    /// Along two states, or else a clock and a state.
    pub fn new(system: &System) -> Sketch {
        let with = |is_wanted: fn(Role) -> bool| {
            (0..system.axes.len()).filter(move |&it| is_wanted(system.slot(it).role))
        };
        let mut axes: Vec<usize> =
            with(|role| matches!(role, Role::State { .. })).take(2).collect();
        if axes.len() == 1 {
            axes.splice(0..0, with(|role| role == Role::Clock).take(1));
        }
        let place = |(part, slot)| Some((part, system.discrete.iter().position(|it| it == slot)?));
        Sketch {
            axes,
            part: system.automaton.parts.iter().enumerate().find_map(place),
            boxes: Mutex::default(),
        }
    }

    pub fn note(&self, cell: &Region, sides: &[Interval]) {
        if let Ok(mut boxes) = self.boxes.lock()
            && boxes.len() <= MOST_BOXES
        {
            let side = |place: usize| {
                self.axes.get(place).map_or(Interval::new(0.0, 1.0), |&it| sides[it])
            };
            boxes.push((self.part.map_or(0, |it| cell.modes[it.1]), [side(0), side(1)]));
        }
    }

    pub fn finish(self, system: &System) -> Option<Outline> {
        let boxes = self
            .boxes
            .into_inner()
            .ok()
            .filter(|it| it.len() <= MOST_BOXES && !self.axes.is_empty())?;
        let hull = |place: usize| boxes.iter().map(|it| it.1[place]).reduce(Interval::hull);
        let (hulls, mut modes) = ([hull(0)?, hull(1)?], BTreeMap::new());
        for (mode, sides) in &boxes {
            let cells = |place: usize, count: usize| {
                let cell =
                    |value: f64| (value - hulls[place].low) / hulls[place].width() * count as f64;
                [sides[place].low, sides[place].high].map(|end| (cell(end) as usize).min(count - 1))
            };
            let ([left, right], [bottom, top]) = (cells(0, COLUMNS), cells(1, ROWS));
            let bits = u128::MAX >> (COLUMNS - 1 - right + left) << left;
            modes.entry(*mode).or_insert([0; ROWS])[bottom..=top]
                .iter_mut()
                .for_each(|row| *row |= bits);
        }
        let axes =
            self.axes.iter().zip(hulls).map(|(&axis, hull)| (system.axes[axis], hull)).collect();
        Some(Outline { axes, part: self.part.map_or(0, |it| it.0), modes })
    }
}
