//! One trajectory over a given time.

use std::ops::ControlFlow;
use std::sync::Arc;

use serde::Serialize;

use crate::diagnostic::Diagnostics;
use crate::model::{Logic, Model};
use crate::sim::long_run::horizon;
use crate::sim::{
    Counts, Event, Fault, Luck, Options, Outcome, Plant, Simulator, Start, draw_params,
    is_positive, poly, require, substream,
};
use crate::values::{Labels, Values};

/// One run, from [`simulate`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Simulation {
    /// Whether it failed, and how.
    pub outcome: Outcome,
    /// What went wrong, where and when.
    pub message: Option<String>,
    /// Where it began.
    pub start: Moment,
    /// In the order in which they were taken.
    pub switches: Vec<SwitchEvent>,
    /// Where it ended or failed.
    #[serde(rename = "final")]
    pub end: Moment,
    /// The work that it took.
    pub counts: Counts,
    /// What the inputs did.
    #[serde(skip)]
    pub(crate) luck: Luck,
}

/// A run at one time.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Moment {
    /// In seconds, if the model has units.
    pub time: f64,
    /// With parts, the mode of each, joined by spaces.
    pub mode: String,
    /// The variables, in their declared units.
    pub state: Values,
    /// What each meter has gained since the start.
    pub meters: Values,
}

/// One switch of a run.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SwitchEvent {
    /// When it was taken.
    pub time: f64,
    /// The mode that it left.
    #[serde(serialize_with = "as_text")]
    pub from: Arc<str>,
    /// The mode that it entered.
    #[serde(serialize_with = "as_text")]
    pub to: Arc<str>,
    /// Before the switch's updates.
    pub state: Values,
}

fn as_text<S: serde::Serializer>(text: &str, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(text)
}

/// A point of a trajectory. A switch gives two rows with the same time: before it and after it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Row<'a> {
    /// In seconds, if the model has units.
    pub time: f64,
    /// An index into the modes, in the order declared. Zero in a model with parts.
    pub mode: usize,
    /// The same for each part, in the order declared. Empty in a model with none.
    pub parts: &'a [usize],
    /// In the order of [`Moment::state`].
    pub state: &'a [f64],
    /// In the order of [`Moment::meters`].
    pub meters: &'a [f64],
}

/// Receives a trajectory row by row.
pub type OnRow<'a> = &'a mut dyn FnMut(Row) -> ControlFlow<()>;

/// Runs one trajectory until the given time, in seconds, and lists every switch.
pub fn simulate(
    model: &Model,
    logic: Option<&Logic>,
    until: f64,
    options: &Options,
) -> Result<Simulation, Diagnostics> {
    simulate_with(model, logic, until, options, usize::MAX, None, None)
}

/// Like [`simulate`], but streams the trajectory and lists only the first `listed` switches, so
/// that memory stays constant. Rows come at each switch, and at multiples of `every` if it is set,
/// or else often enough to draw the curve. The run stops if `on_row` breaks.
pub fn simulate_with(
    model: &Model,
    logic: Option<&Logic>,
    until: f64,
    options: &Options,
    listed: usize,
    every: Option<f64>,
    on_row: Option<OnRow>,
) -> Result<Simulation, Diagnostics> {
    simulate_run(
        model,
        logic,
        &seeded_run(model, options.seed),
        until,
        options,
        listed,
        (every, on_row),
    )
}

/// The start and the draws that a seed stands for. With 0, params are at their centres.
pub fn seeded_run(model: &Model, seed: u64) -> (Start, Luck) {
    let mut start = [Start::middle(model)];
    if seed != 0 {
        let mut rng = fastrand::Rng::with_seed(seed).fork();
        start = [Start::random(model, &mut rng)];
        draw_params(model, &mut start, &mut rng);
    }
    let [start] = start;
    (start, Luck::Drawn(substream(seed, 0)))
}

/// [`simulate_with`] from a given start, under given inputs.
pub fn simulate_run(
    model: &Model,
    logic: Option<&Logic>,
    (start, luck): &(Start, Luck),
    until: f64,
    options: &Options,
    listed: usize,
    (every, on_row): (Option<f64>, Option<OnRow>),
) -> Result<Simulation, Diagnostics> {
    require(every.is_none_or(is_positive), "the time between rows must be positive")?;
    let rows = every.map_or(0.0, |every| until / every);
    require(
        rows <= options.max_steps as f64,
        "the time between rows is too short for so long a run",
    )?;
    let mut rows = on_row.map(|on_row| Rows {
        on_row,
        model,
        parts: Vec::new(),
        every,
        next: 1,
        last_time: None,
        buffer: Vec::new(),
        is_closed: false,
    });
    require(until == 0.0 || is_positive(until), "the end time must be finite and not negative")?;
    horizon::check_for_run(model, until, options.max_steps)?;
    let plant = Plant::new(model, options.setup(model, logic)?);
    let (variables, meters) = (Labels::variables(model), Labels::meters(model));
    let names_in =
        |part| (0..model.mode_count(part)).map(|mode| model.mode_name(part, mode).into()).collect();
    let names: Vec<Vec<Arc<str>>> = (0..model.part_count()).map(names_in).collect();
    let moment = |sim: &Simulator| {
        let mut readings = sim.meters.clone();
        readings[sim.meters.len() - 1] = sim.time;
        let mode = model.whole_mode(sim.mode, sim.state());
        Moment {
            time: sim.time,
            mode,
            state: variables.with(sim.state()),
            meters: meters.with(&readings),
        }
    };

    let mut sim = start.simulator(&plant, luck);
    let start = moment(&sim);
    let mut switches = Vec::new();
    rows.iter_mut().for_each(|rows| rows.current(&sim));
    let mut meters_before = sim.meters.clone();
    let fault = loop {
        if sim.counts.steps >= options.max_steps || rows.as_ref().is_some_and(|rows| rows.is_closed)
        {
            break Some(Fault::Exhausted(sim.counts.steps));
        }
        match sim.advance(until) {
            Ok(Event::Reached) => break None,
            Err(fault) => break Some(fault),
            Ok(Event::Flowed) => {
                if let Some(rows) = &mut rows {
                    rows.piece(&sim, &meters_before, until);
                    meters_before.copy_from_slice(&sim.meters);
                }
            }
            Ok(Event::Switched(index)) => {
                let switch = &model.switches[index];
                if switches.len() < listed {
                    let ends = switch.ends();
                    let [from, to] =
                        [ends.from, ends.to].map(|mode| names[ends.part][mode].clone());
                    let state = variables.with(&sim.before_switch);
                    switches.push(SwitchEvent { time: sim.time, from, to, state });
                }
                if let Some(rows) = &mut rows {
                    rows.switch(&sim, switch.from, &meters_before);
                    meters_before.copy_from_slice(&sim.meters);
                }
            }
            Ok(Event::Wrapped(_)) => {}
        }
    };
    rows.iter_mut()
        .filter(|rows| rows.last_time != Some(sim.time))
        .for_each(|rows| rows.current(&sim));
    Ok(Simulation {
        outcome: fault.as_ref().map_or(Outcome::Ok, Fault::outcome),
        message: fault.map(|fault| fault.describe(&plant, (sim.mode, sim.state()), sim.time)),
        start,
        switches,
        end: moment(&sim),
        counts: sim.counts,
        luck: luck.clone(),
    })
}

/// Rows per curved piece when no grid is asked for: a Taylor step is too long to draw as a line.
const ROWS_PER_PIECE: usize = 8;

struct Rows<'a, 'm> {
    on_row: OnRow<'a>,
    model: &'m Model,
    parts: Vec<usize>,
    every: Option<f64>,
    /// The next grid point.
    next: u64,
    last_time: Option<f64>,
    buffer: Vec<f64>,
    is_closed: bool,
}

impl Rows<'_, '_> {
    fn emit(&mut self, time: f64, mode: usize, slots: &[f64], meters: &[f64]) {
        self.parts.clear();
        self.parts.extend(self.model.parts.iter().map(|part| slots[part.slot] as usize));
        let (parts, state) = (&self.parts[..], &slots[..self.model.shown_variables().len()]);
        self.is_closed =
            self.is_closed || (self.on_row)(Row { time, mode, parts, state, meters }).is_break();
        self.last_time = Some(time);
    }

    fn current(&mut self, sim: &Simulator) {
        self.emit(sim.time, sim.mode, sim.state(), &sim.meters);
    }

    fn switch(&mut self, sim: &Simulator, from: usize, meters_before: &[f64]) {
        if self.last_time != Some(sim.time) {
            self.emit(sim.time, from, &sim.before_switch, meters_before);
        }
        self.current(sim);
        // The pair of rows stands for a grid point at the same time.
        if self.every.is_some_and(|every| self.next as f64 * every <= sim.time + sim.coincidence())
        {
            self.next += 1;
        }
    }

    /// The rows inside the last piece. Its end is left to what follows, which may be a switch.
    fn piece(&mut self, sim: &Simulator, meters_before: &[f64], until: f64) {
        let start = sim.time - sim.length;
        let Some(every) = self.every else {
            let is_curved =
                sim.series.degrees[..sim.slots + sim.meters.len()].iter().any(|&d| d > 1);
            let count = if is_curved { ROWS_PER_PIECE } else { 1 };
            let has_start = self.last_time.is_some_and(|last| last >= start - sim.coincidence());
            for row in usize::from(has_start)..count {
                let offset = sim.length * row as f64 / count as f64;
                self.inside(sim, start + offset, offset, meters_before);
            }
            return;
        };
        let end = sim.time.min(until) - sim.coincidence();
        while let time = self.next as f64 * every
            && time < end
            && !self.is_closed
        {
            self.inside(sim, time, (time - start).max(0.0), meters_before);
            self.next += 1;
        }
    }

    fn inside(&mut self, sim: &Simulator, time: f64, offset: f64, meters_before: &[f64]) {
        let mut buffer = std::mem::take(&mut self.buffer);
        buffer.clear();
        buffer.extend(
            (0..sim.slots + sim.meters.len()).map(|c| poly::value(sim.series.row(c), offset)),
        );
        let (slots, meters) = buffer.split_at_mut(sim.slots);
        meters.iter_mut().zip(meters_before).for_each(|(gain, before)| *gain += before);
        self.emit(time, sim.mode, slots, meters);
        self.buffer = buffer;
    }
}
