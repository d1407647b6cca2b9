//! Runs a model through a log, and gives its residuals with their derivatives.

use super::Curve;
use crate::data::record::{Record, Role};
use crate::model::{Model, VariableKind};
use crate::sim::variation::{Ending, Recording, Variations};
use crate::sim::{Event, History, Luck, Plant, Simulator, Start};
use crate::sorting::Sort;

/// The steps that a run may take: in any case, and for each row.
const STEPS: (u64, u64) = (20_000, 60);
/// The relative step of the differences that stand in where a run slides or is stiff.
const DIFFERENCE: f64 = 1e-6;

/// What was measured, on one grid of times.
pub struct Course {
    pub times: Vec<f64>,
    pub measured: Vec<usize>,
    /// Per measured slot and row. NaN where nothing was.
    values: Vec<Vec<f64>>,
    /// Per measured slot. States in different units count by their spreads.
    pub weights: Vec<f64>,
    /// Per part whose mode was logged, likewise.
    pub modes: Vec<(usize, Vec<f64>)>,
    /// Per row: whether what drove the plant before it is unknown, so that the run begins anew.
    resumes: Vec<bool>,
}

impl Course {
    pub fn new(model: &Model, record: &Record) -> Course {
        let logged = || record.series.iter().filter(|it| it.role != Role::Input);
        let mut times: Vec<f64> =
            logged().flat_map(|it| it.times.iter().copied()).chain([0.0]).collect();
        times.retain(|time| (0.0..=record.summary.span).contains(time));
        times.order_by(f64::total_cmp);
        times.dedup();
        let mut resumes = vec![false; times.len()];
        let rows = record.resumptions.iter().map(|time| times.partition_point(|it| it < time));
        rows.filter(|&row| row < times.len()).for_each(|row| resumes[row] = true);
        let mut course = Course {
            resumes,
            times,
            measured: Vec::new(),
            values: Vec::new(),
            weights: Vec::new(),
            modes: Vec::new(),
        };
        for series in logged() {
            let at = |time: &f64| {
                let row = series.times.partition_point(|it| it <= time).checked_sub(1);
                let counts =
                    |&row: &usize| series.times[row] == *time || series.role != Role::Measurement;
                row.filter(counts).map_or(f64::NAN, |row| series.values[row])
            };
            let values: Vec<f64> = course.times.iter().map(at).collect();
            if let Role::Mode(part) = series.role {
                course.modes.push((part, values));
            } else if values.iter().any(|it| !it.is_nan()) {
                let mean = series.values.iter().sum::<f64>() / series.values.len() as f64;
                let variance = series.values.iter().map(|it| (it - mean).powi(2)).sum::<f64>()
                    / series.values.len() as f64;
                course.weights.push(if variance > 0.0 { variance.sqrt().recip() } else { 1.0 });
                course
                    .measured
                    .extend(model.variables.iter().position(|it| it.name == series.name));
                course.values.push(values);
            }
        }
        if course
            .measured
            .windows(2)
            .all(|it| model.variables[it[0]].unit == model.variables[it[1]].unit)
        {
            course.weights.fill(1.0);
        }
        course
    }

    /// How many measurements the first rows hold.
    pub fn count(&self, rows: usize) -> usize {
        self.values.iter().flat_map(|values| &values[..rows]).filter(|it| !it.is_nan()).count()
    }

    /// How many of those rows hold any.
    pub fn measured_rows(&self, rows: usize) -> usize {
        (0..rows).filter(|&row| self.values.iter().any(|it| !it[row].is_nan())).count()
    }

    /// The cost of explaining them by each state's mean.
    pub fn variation(&self, rows: usize) -> f64 {
        let of_state = |(values, weight): (&Vec<f64>, &f64)| {
            let known = || values[..rows].iter().filter(|it| !it.is_nan());
            let mean = known().sum::<f64>() / known().count() as f64;
            known().map(|it| (weight * (it - mean)).powi(2)).sum::<f64>()
        };
        self.values.iter().zip(&self.weights).map(of_state).sum()
    }

    /// Puts the first row into `start`, and returns the states that it gives. No switch happens by chance.
    pub fn begin(&self, model: &Model, start: &mut Start) -> Vec<usize> {
        for (value, variable) in start.state.iter_mut().zip(&model.variables) {
            *value = if matches!(variable.kind, VariableKind::Hazard) { f64::MAX } else { *value };
        }
        for (part, modes) in &self.modes {
            match model.parts.get(*part) {
                Some(part) => start.state[part.slot] = modes[0],
                None => start.mode = modes[0] as usize,
            }
        }
        for (&slot, values) in self.measured.iter().zip(&self.values) {
            start.state[slot] =
                values.iter().copied().find(|it| !it.is_nan()).unwrap_or(start.state[slot]);
        }
        self.measured
            .iter()
            .zip(&self.values)
            .filter(|it| !it.1[0].is_nan())
            .map(|it| *it.0)
            .collect()
    }
}

#[derive(Clone)]
pub struct Experiment<'a> {
    pub plant: &'a Plant<'a>,
    pub history: &'a History,
    pub course: &'a Course,
    pub start: Start,
    /// The slots whose values at the start are sought.
    pub unknowns: Vec<usize>,
}

/// One measurement.
pub struct Residual<'r> {
    pub row: usize,
    /// Its place among the measured slots.
    pub state: usize,
    /// The model less the measurement, weighted.
    pub value: f64,
    pub slopes: &'r [f64],
}

/// How many rows are run, and after how many the measured states are put back on their measurements.
pub type Stretch = (usize, usize);

impl Experiment<'_> {
    fn start(&self, values: &[f64]) -> Start {
        let mut start = self.start.clone();
        self.unknowns.iter().zip(values).for_each(|(&slot, &value)| start.state[slot] = value);
        start
    }

    /// Gives `visit` each residual, with its slopes in the start of each of `varied`. It is called with
    /// `None` if it must forget all so far. The error says how the run failed.
    pub fn residuals(
        &self,
        values: &[f64],
        varied: &[usize],
        stretch: Stretch,
        visit: &mut dyn FnMut(Option<Residual>),
    ) -> Result<(), String> {
        let start = self.start(values);
        if self.follow(&start, varied, stretch, &mut |it| visit(Some(it)))? {
            return Ok(());
        }
        visit(None);
        let mut slopes = Vec::new();
        for &slot in varied {
            let step =
                DIFFERENCE * if start.state[slot] == 0.0 { 1.0 } else { start.state[slot].abs() };
            let mut ends = [Vec::new(), Vec::new()];
            for (end, side) in ends.iter_mut().zip([-1.0, 1.0]) {
                let mut moved = start.clone();
                moved.state[slot] += side * step;
                self.follow(&moved, &[], stretch, &mut |it| end.push(it.value))?;
            }
            slopes.push(Vec::from_iter(
                ends[1].iter().zip(&ends[0]).map(|(a, b)| (a - b) / (2.0 * step)),
            ));
        }
        let mut index = 0;
        let mut with_slopes = |it: Residual| {
            visit(Some(Residual {
                slopes: &Vec::from_iter(slopes.iter().map(|own| own[index])),
                ..it
            }));
            index += 1;
        };
        self.follow(&start, &[], stretch, &mut with_slopes).map(|_| ())
    }

    /// False if the slopes are not to be had from the variational equations.
    fn follow(
        &self,
        start: &Start,
        varied: &[usize],
        (rows, piece): Stretch,
        visit: &mut dyn FnMut(Residual),
    ) -> Result<bool, String> {
        let (model, course) = (self.plant.model, self.course);
        let mut sim = start.simulator(self.plant, &Luck::Scripted(self.history.tracks.clone()));
        sim.enforces = false;
        // Each holds the slots, the meters, and how much later the last stay ended.
        let width = model.variables.len() + model.meters.len() + 2;
        let unit = |&slot: &usize| Vec::from_iter((0..width).map(|it| f64::from(it == slot)));
        let mut carrier =
            Carrier { columns: varied.iter().map(unit).collect(), ..Carrier::default() };
        let (mut slopes, most_steps) =
            (vec![0.0; varied.len()], STEPS.0 + STEPS.1 * (rows + self.history.rows) as u64);
        for (row, &time) in course.times[..rows].iter().enumerate() {
            match carrier.advance(&mut sim, time, most_steps) {
                Ok(true) => {}
                Ok(false) => return Ok(false),
                Err(fault) => {
                    return Err(fault.describe(self.plant, (sim.mode, sim.state()), sim.time));
                }
            }
            for (state, &slot) in
                course.measured.iter().enumerate().filter(|it| !course.values[it.0][row].is_nan())
            {
                let (measured, weight) = (course.values[state][row], course.weights[state]);
                if course.resumes[row] {
                    carrier.put(&mut sim, slot, measured);
                }
                slopes
                    .iter_mut()
                    .zip(&carrier.columns)
                    .for_each(|(slope, column)| *slope = weight * column[slot]);
                visit(Residual {
                    row,
                    state,
                    value: weight * (sim.state()[slot] - measured),
                    slopes: &slopes,
                });
                if row > 0 && row % piece == 0 {
                    carrier.put(&mut sim, slot, measured);
                }
            }
            for (part, modes) in
                course.modes.iter().filter(|it| row > 0 && it.1[row] != it.1[row - 1])
            {
                let taken = carrier.enter(&mut sim, *part, modes[row] as usize);
                if !taken.map_err(|fault| {
                    fault.describe(self.plant, (sim.mode, sim.state()), sim.time)
                })? {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    /// Over all rows, or as many as the run gets through.
    pub fn curves(&self, values: &[f64]) -> Vec<Curve> {
        let course = self.course;
        let unfitted = |(&slot, values): (&usize, &Vec<f64>)| Curve {
            slot,
            points: course
                .times
                .iter()
                .zip(values)
                .map(|(&time, &value)| [time, value, f64::NAN])
                .collect(),
        };
        let mut curves: Vec<Curve> =
            course.measured.iter().zip(&course.values).map(unfitted).collect();
        // A run that fails leaves the rest of its curve unknown.
        let _ =
            self.follow(&self.start(values), &[], (course.times.len(), usize::MAX), &mut |it| {
                let point = &mut curves[it.state].points[it.row];
                point[2] = point[1] + it.value / course.weights[it.state];
            });
        curves.iter_mut().for_each(|curve| curve.points.retain(|it| !it[1].is_nan()));
        curves
    }
}

/// Carries variations of the start along a run.
#[derive(Default)]
struct Carrier {
    columns: Vec<Vec<f64>>,
    /// Per column: how much later the present stay began.
    delays: Vec<f64>,
    stay: Recording,
    variations: Variations,
}

impl Carrier {
    fn put(&mut self, sim: &mut Simulator, slot: usize, value: f64) {
        sim.put(slot, value);
        self.columns.iter_mut().for_each(|column| column[slot] = 0.0);
    }

    fn advance(
        &mut self,
        sim: &mut Simulator,
        until: f64,
        most_steps: u64,
    ) -> Result<bool, crate::sim::Fault> {
        self.delays.clear();
        self.delays.resize(self.columns.len(), 0.0);
        self.stay.begin(sim);
        loop {
            match sim.advance(until)? {
                _ if sim.counts.steps > most_steps => {
                    return Err(crate::sim::Fault::Exhausted(most_steps));
                }
                Event::Reached => return Ok(self.end_stay(sim, None)),
                Event::Flowed if !self.columns.is_empty() => self.stay.note(sim, sim.length),
                Event::Switched(switch) if !self.end_stay(sim, Some(switch)) => return Ok(false),
                _ => {}
            }
        }
    }

    /// A stay that no switch ends must make up for all delays, since it ends at the time of a row.
    fn end_stay(&mut self, sim: &Simulator, switch: Option<usize>) -> bool {
        let model = sim.plant.model;
        let ending = Ending {
            state: if switch.is_some() { &sim.before_switch } else { sim.state() },
            switch,
        };
        for (column, delay) in self.columns.iter_mut().zip(&mut self.delays) {
            let last = column.len() - 1;
            column[last] = -*delay;
            let dwell = column[model.variables.len()];
            if self.variations.carry(sim.plant, &self.stay, ending, &[], column).is_none() {
                return false;
            }
            *delay += column[last];
            match switch.map(|it| model.switches[it].ends().part) {
                Some(part) => column[model.timer(part)] = 0.0,
                None if self.stay.pieces.is_empty() => column[model.variables.len()] = dwell,
                None => {}
            }
        }
        self.stay.begin(sim);
        true
    }

    /// By the model's own switch if it has one, so that its resets apply.
    fn enter(
        &mut self,
        sim: &mut Simulator,
        part: usize,
        to: usize,
    ) -> Result<bool, crate::sim::Fault> {
        let model = sim.plant.model;
        let ends =
            crate::model::Ends { part, from: model.mode_of(part, sim.mode, sim.state()), to };
        match model.switches.iter().position(|it| it.ends() == ends) {
            _ if ends.from == to => Ok(true),
            Some(switch) => sim.take(switch).map(|()| self.end_stay(sim, Some(switch))),
            None => {
                sim.put_mode(part, to);
                Ok(true)
            }
        }
    }
}
