//! A stretch of a trajectory, thinned to what a plot can show, in bounded memory.

use std::collections::{BTreeMap, VecDeque};

use crate::sim::{Event, Luck, Plant, Simulator, Start, poly};
use crate::sorting::Sort;

/// About one per pixel.
pub const COLUMNS: usize = 720;
/// Later variables get no curve.
const MAX_CURVES: usize = 64;
/// Later parts get no lane.
const MAX_LANES: usize = 24;
/// More stays than this cannot be told apart on a page.
const MAX_STAYS: usize = 160;
const MAX_PATH: usize = 4000;
/// A Taylor step is too long to draw as one line.
const POINTS_PER_PIECE: usize = 12;
const KEPT_SWITCH_TIMES: usize = 17;

pub struct Trace {
    pub from: f64,
    pub to: f64,
    /// Per variable, (time, value). Each column keeps its first, last, lowest and highest point,
    /// so no peak is lost: M4 aggregation (Jugel et al., 2014).
    pub curves: Vec<Vec<(f64, f64)>>,
    /// The modes of each of the first parts; or of the model, if it has none.
    pub lanes: Vec<Lane>,
    /// The beginning of the stretch, unthinned.
    pub path: Vec<Point>,
    pub switches: u64,
    /// By switch, the slots when it last fired.
    pub firings: BTreeMap<usize, Vec<f64>>,
    pub last_switch_times: VecDeque<f64>,
}

#[derive(Clone)]
pub struct Lane {
    /// (mode, from, to), unless there are too many.
    pub stays: Option<Vec<(usize, f64, f64)>>,
    /// By mode, the time spent in it within each column.
    pub occupancy: BTreeMap<usize, Vec<f64>>,
}

pub struct Point {
    pub mode: usize,
    pub slots: Vec<f64>,
    /// False after a jump: a switch, or a clock's return to zero.
    pub is_joined: bool,
}

struct Recorder {
    trace: Trace,
    column: usize,
    /// Per curve, the four points of the current column.
    pending: Vec<[(f64, f64); 4]>,
    is_joined: bool,
}

/// Runs from time zero, and records from `from` up to `to` or an earlier failure.
pub fn record(plant: &Plant, start: &Start, luck: &Luck, from: f64, to: f64) -> Trace {
    let trace = Trace {
        from,
        to,
        curves: vec![Vec::new(); plant.model.shown_variables().len().min(MAX_CURVES)],
        lanes: vec![
            Lane { stays: Some(Vec::new()), occupancy: BTreeMap::new() };
            plant.model.part_count().min(MAX_LANES)
        ],
        path: Vec::new(),
        switches: 0,
        firings: BTreeMap::new(),
        last_switch_times: VecDeque::new(),
    };
    let mut recorder = Recorder { trace, column: 0, pending: Vec::new(), is_joined: false };
    let mut sim = start.simulator(plant, luck);
    if from == 0.0 {
        recorder.point(0.0, sim.mode, sim.state());
    }
    while let Ok(event) = sim.advance(to) {
        match event {
            Event::Reached => break,
            _ if sim.time < from => {}
            Event::Flowed => recorder.piece(&sim),
            Event::Switched(switch) => recorder.switch(&sim, switch),
            Event::Wrapped(_) => recorder.is_joined = false,
        }
    }
    recorder.close_column();
    recorder.trace
}

impl Recorder {
    fn column_width(&self) -> f64 {
        (self.trace.to - self.trace.from) / COLUMNS as f64
    }

    fn column_of(&self, time: f64) -> usize {
        (((time - self.trace.from) / self.column_width()) as usize).min(COLUMNS - 1)
    }

    fn switch(&mut self, sim: &Simulator, switch: usize) {
        self.is_joined = false;
        self.trace.switches += 1;
        self.trace.firings.entry(switch).or_default().clone_from(&sim.before_switch);
        self.trace.last_switch_times.push_back(sim.time);
        if self.trace.last_switch_times.len() > KEPT_SWITCH_TIMES * sim.plant.model.part_count() {
            self.trace.last_switch_times.pop_front();
        }
    }

    fn piece(&mut self, sim: &Simulator) {
        let origin = sim.time - sim.length;
        let (begin, end) = (origin.max(self.trace.from), sim.time);
        for part in 0..self.trace.lanes.len() {
            self.stay(part, sim.plant.model.mode_of(part, sim.mode, sim.state()), begin, end);
        }
        let columns = self.column_of(end) - self.column_of(begin);
        let count = (columns / 2).max(POINTS_PER_PIECE);
        let mut slots = sim.state().to_vec();
        for index in 0..=count {
            let time = begin + (end - begin) * index as f64 / count as f64;
            for (slot, value) in slots.iter_mut().enumerate() {
                *value = poly::value(sim.series.row(slot), time - origin);
            }
            self.point(time, sim.mode, &slots);
        }
    }

    fn stay(&mut self, part: usize, mode: usize, begin: f64, end: f64) {
        let (width, columns) = (self.column_width(), self.column_of(begin)..=self.column_of(end));
        let lane = &mut self.trace.lanes[part];
        if let Some(stays) = &mut lane.stays {
            match stays.last_mut() {
                Some(last) if last.0 == mode => last.2 = end,
                _ => stays.push((mode, begin, end)),
            }
        }
        lane.stays.take_if(|stays| stays.len() > MAX_STAYS);
        let occupancy = lane.occupancy.entry(mode).or_insert_with(|| vec![0.0; COLUMNS]);
        for column in columns {
            let left = self.trace.from + column as f64 * width;
            occupancy[column] += (end.min(left + width) - begin.max(left)).max(0.0);
        }
    }

    fn point(&mut self, time: f64, mode: usize, slots: &[f64]) {
        if !slots.iter().all(|value| value.is_finite()) {
            return;
        }
        let is_joined = std::mem::replace(&mut self.is_joined, true);
        if self.trace.path.len() < MAX_PATH {
            self.trace.path.push(Point { mode, slots: slots.to_vec(), is_joined });
        }
        if self.column_of(time) > self.column || self.pending.is_empty() {
            self.close_column();
            self.column = self.column_of(time);
            let values = slots.iter().take(self.trace.curves.len());
            self.pending.extend(values.map(|&value| [(time, value); 4]));
        }
        for ([_, lowest, highest, last], &value) in self.pending.iter_mut().zip(slots) {
            *last = (time, value);
            if value < lowest.1 {
                *lowest = *last;
            } else if value > highest.1 {
                *highest = *last;
            }
        }
    }

    fn close_column(&mut self) {
        for (curve, mut points) in self.trace.curves.iter_mut().zip(self.pending.drain(..)) {
            points.order_by(|a, b| a.0.total_cmp(&b.0));
            for point in points {
                if curve.last() != Some(&point) {
                    curve.push(point);
                }
            }
        }
    }
}
