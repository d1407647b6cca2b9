//! Joins some logs on one line of time, and makes a model's inputs follow them.

use std::sync::Arc;

use serde::Serialize;

use super::log::{Log, role};
use super::table::{Reading, usual_step};
use super::{bad_data, time};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::model::{InitValue, Model, VariableKind};
use crate::number::count;
use crate::sim::{Change, History, Track};
use crate::sorting::Sort;

/// The share of a record that a logic is tuned on.
pub const EARLIER_SHARE: f64 = 0.7;
/// The share of an input's values, at either end, that its usual range leaves out.
const RARE: f64 = 0.01;
/// A step this many times the usual one is a gap.
const GAP: f64 = 3.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// It stands in for a param, a let or a disturbance.
    Input,
    /// It was measured of a state.
    Measurement,
    /// It is the mode of this part.
    Mode(usize),
}

pub struct Series {
    pub name: String,
    pub role: Role,
    /// In the model's time since the record's start, ascending. Some may lie outside its span.
    pub times: Vec<f64>,
    /// In the name's unit.
    pub values: Vec<f64>,
    pub is_interpolated: bool,
}

/// What was read, for the user to check.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Summary {
    pub rows: usize,
    pub from: String,
    pub to: String,
    /// In the model's time.
    pub span: f64,
    /// Each name with its column, in words.
    pub columns: Vec<String>,
    pub notes: Vec<String>,
}

#[derive(Default)]
pub struct Record {
    pub series: Vec<Series>,
    pub summary: Summary,
    pub warnings: Diagnostics,
    /// The times at which a log of inputs or modes resumes after a rare gap.
    pub resumptions: Vec<f64>,
    /// From each of these times on, the clock on the wall is so far ahead of the model's time.
    leads: Vec<(f64, f64)>,
    /// With dates: the seconds in the model's unit of time.
    date_unit: Option<f64>,
}

/// The columns that a command can use, besides inputs.
#[derive(Clone, Copy, PartialEq)]
pub enum Use {
    Replay,
    Fit,
}

impl Record {
    /// `files` are names with their bytes. Only the span that all of their inputs cover is used.
    pub fn read(
        model: &Model,
        files: &[(String, Vec<u8>)],
        reading: &Reading,
        purpose: Use,
    ) -> Result<Record, Diagnostics> {
        if let Some((name, _)) =
            reading.columns.iter().find(|it| role(model, &it.0, purpose).is_none())
        {
            let what = if purpose == Use::Fit {
                "param, let, disturbance, state or part"
            } else {
                "param, let or disturbance"
            };
            let error = Diagnostic::error(
                "unknown-name",
                format!("`--column` names `{name}`, which is no {what} of the model"),
            );
            return Err(error
                .hint("the model's name comes first, as in --column outside=Ta")
                .into());
        }
        let logs = files.iter().map(|file| Log::read(model, file, reading, purpose));
        let logs: Vec<Log> = logs.collect::<Result<_, _>>()?;
        let all = || logs.iter().flat_map(|log| &log.series);
        for name in reading
            .columns
            .iter()
            .chain(&reading.units)
            .map(|it| &it.0)
            .chain(&reading.interpolated)
        {
            if all().all(|series| series.name != *name) {
                let header =
                    reading.columns.iter().find(|it| it.0 == *name).map_or(name, |it| &it.1);
                let error = bad_data(format!("no file has a column `{header}`"));
                return Err(error.hints(logs.iter().map(|it| it.headers.clone())).into());
            }
        }
        if let Some(twice) = all().find(|a| all().filter(|b| a.name == b.name).count() > 1) {
            return Err(bad_data(format!("two columns stand for `{}`", twice.name))
                .hint("--column picks one")
                .into());
        }
        let mut record = Record::default();
        record.join(model, logs)?;
        Ok(record)
    }

    /// Puts first the log whose clock counts. One that states no zone is taken to show the same time.
    fn align_zones(&mut self, logs: &mut [Log]) {
        let is_local = |log: &Log| log.table.zones.iter().flatten().any(|&zone| zone != 0.0);
        logs.order_by_key(|log| (!(is_local(log) && log.table.states_zone), !is_local(log)));
        let local = |log: &Log, row: usize| {
            log.table.times[row] + log.table.zones.as_ref().map_or(0.0, |it| it[row])
        };
        let start = logs.iter().map(|log| local(log, 0)).fold(f64::MIN, f64::max);
        let zone_at_start = |log: &Log| {
            let row = (1..log.table.times.len())
                .take_while(|&row| local(log, row) <= start)
                .last()
                .unwrap_or(0);
            local(log, row) - log.table.times[row]
        };
        let Some((first, others)) = logs.split_first_mut().filter(|it| it.0.table.has_dates) else {
            return;
        };
        if others.iter().any(|log| log.table.states_zone || is_local(log))
            || is_local(first) && !others.is_empty()
        {
            self.summary.notes.push(format!("Times and clocks are those of {}.", first.name));
        }
        for log in others {
            let by =
                if log.table.states_zone { 0.0 } else { zone_at_start(first) - zone_at_start(log) };
            log.series
                .iter_mut()
                .flat_map(|it| &mut it.times)
                .chain(&mut log.table.times)
                .for_each(|time| *time -= by);
            if log.table.states_zone != first.table.states_zone {
                let [with, without] =
                    if log.table.states_zone { [&*log, first] } else { [first, &*log] }
                        .map(|it| &it.name);
                let message = format!(
                    "{with} states its zone and {without} does not, so they are taken to share one"
                );
                self.warnings.push(
                    Diagnostic::warning("assumed-zone", message)
                        .hint("if they do not, add the offset to its times, as in +01:00"),
                );
            }
        }
    }

    /// Says where `times` has steps that are much longer than `usual`, and returns their ends.
    fn note_gaps(&mut self, model: &Model, owner: &str, times: &[f64], usual: f64) -> Vec<f64> {
        let gaps = || {
            times.windows(2).filter(|it| {
                it[1] - it[0] > GAP * usual && it[1] > 0.0 && it[0] < self.summary.span
            })
        };
        let ends = gaps().map(|it| it[1]).collect();
        if let Some(longest) = gaps().max_by(|a, b| (a[1] - a[0]).total_cmp(&(b[1] - b[0]))) {
            let [from, to] = [longest[0], longest[1]].map(|time| self.time_text(model, time));
            let gaps = count(gaps().count(), "gap", "gaps");
            self.summary.notes.push(format!(
                "{owner} has {gaps}, the longest from {from} to {to}. Inputs are carried across."
            ));
        }
        ends
    }

    fn join(&mut self, model: &Model, mut logs: Vec<Log>) -> Result<(), Diagnostic> {
        logs.iter_mut().for_each(|log| self.summary.columns.append(&mut log.columns));
        self.align_zones(&mut logs);
        let first = &logs[0];
        if let Some(other) = logs.iter().find(|it| it.table.has_dates != first.table.has_dates) {
            return Err(bad_data(format!(
                "of {} and {}, only one has dates",
                first.name, other.name
            )));
        }
        let starts = logs.iter().flat_map(|log| {
            let inputs =
                log.series.iter().filter(|it| it.role != Role::Measurement).map(|it| it.times[0]);
            inputs.chain([log.table.times[0]]).map(|time| time * log.scale / first.scale)
        });
        let ends =
            logs.iter().filter_map(|log| Some(log.table.times.last()? * log.scale / first.scale));
        // Differences are taken before scaling, since seconds since 1970 have few digits to spare.
        let (start, end) = (starts.fold(f64::MIN, f64::max), ends.fold(f64::MAX, f64::min));
        if start >= end || !((end - start) * first.scale).is_finite() {
            return Err(bad_data("the columns have no stretch of time in common"));
        }
        let scale = first.scale;
        self.date_unit = first.table.has_dates.then_some(1.0 / scale);
        let zones = first.table.zones.iter().flatten().chain(std::iter::repeat(&0.0));
        self.leads = first
            .table
            .times
            .iter()
            .zip(zones)
            .map(|(time, zone)| ((time - start) * scale, (start + zone) * scale))
            .collect();
        self.leads.dedup_by_key(|lead| lead.1);
        self.summary.span = (end - start) * scale;
        (self.summary.from, self.summary.to) =
            (self.time_text(model, 0.0), self.time_text(model, self.summary.span));
        for mut log in logs {
            let shift = |time: &mut f64| *time = (*time - start * scale / log.scale) * log.scale;
            log.series
                .iter_mut()
                .flat_map(|it| &mut it.times)
                .chain(&mut log.table.times)
                .for_each(shift);
            log.table.times.retain(|time| (0.0..=self.summary.span).contains(time));
            self.summary.rows = self.summary.rows.max(log.table.times.len());
            self.summary.notes.append(&mut log.table.notes);
            self.warnings.extend(log.warnings);
            let (usual, rows) = (usual_step(&log.table.times), log.table.times.len());
            let mut ends = self.note_gaps(model, &log.name, &log.table.times, usual);
            let inputs = || log.series.iter().filter(|it| it.role != Role::Measurement);
            for series in inputs().filter(|it| it.times.len() < rows) {
                let times = [&series.times[..], &[self.summary.span]].concat();
                ends.extend(self.note_gaps(model, &format!("`{}`", series.name), &times, usual));
            }
            // Many gaps are just uneven sampling.
            if inputs().next().is_some() && 20 * ends.len() < rows {
                self.resumptions.append(&mut ends);
            }
            self.series.append(&mut log.series);
        }
        Ok(())
    }

    fn lead(&self, time: f64) -> f64 {
        self.leads[self.leads.partition_point(|it| it.0 <= time).max(1) - 1].1
    }

    /// A time of the record as its files would give it.
    pub fn time_text(&self, model: &Model, time: f64) -> String {
        let local = time + self.lead(time);
        self.date_unit
            .map_or_else(|| model.time_text(local), |unit| time::text((local * unit).round()))
    }

    /// The params and lets that the model must be compiled to leave open.
    pub fn inputs(&self) -> Vec<String> {
        self.series.iter().filter(|it| it.role == Role::Input).map(|it| it.name.clone()).collect()
    }

    /// Makes the inputs of `model`, which was compiled with them left open, follow the record.
    pub fn drive(&self, model: &mut Model) -> History {
        let mut tracks = Vec::new();
        let track = |slot, changes| Track { slot, changes, ..Track::default() };
        for series in self.series.iter().filter(|it| it.role == Role::Input) {
            let Some(slot) = model.variables.iter().position(|it| it.name == series.name) else {
                continue;
            };
            let rows = || series.times.iter().copied().zip(series.values.iter().copied());
            // A logic is judged on the later part, so its search must learn nothing from that.
            let earlier =
                series.times.partition_point(|&it| it <= EARLIER_SHARE * self.summary.span);
            let mut values = series.values[..earlier.max(1)].to_vec();
            values.order_by(f64::total_cmp);
            let rare = Some((RARE * values.len() as f64) as usize)
                .filter(|&it| values[it] < values[values.len() - 1 - it])
                .unwrap_or(0);
            let (low, high) = (values[rare], values[values.len() - 1 - rare]);
            let slope_slot =
                model.record_input(slot, InitValue::Range(low, high), series.is_interpolated);
            let mut changes: Vec<Change> =
                rows().map(|(time, value)| Change::at(time, value)).collect();
            let slopes =
                rows().zip(rows().skip(1)).map(|(a, b)| Change::at(a.0, (b.1 - a.1) / (b.0 - a.0)));
            match slope_slot {
                Some(own) => tracks.push(track(
                    own,
                    slopes.chain(rows().next_back().map(|it| Change::at(it.0, 0.0))).collect(),
                )),
                None => changes.dedup_by_key(|change| change.value),
            }
            tracks.push(track(slot, changes));
        }
        for (slot, variable) in model.variables.iter().enumerate() {
            let VariableKind::Clock { period, rate } = variable.kind else { continue };
            let reads = |&(time, lead): &(f64, f64)| {
                (rate * (time.max(0.0) + lead - self.midnight(period / rate))).rem_euclid(period)
            };
            // Only a sum of whole seconds is exact, and a tariff must change on its hour.
            let tidy =
                |value: f64| format!("{value:.9}").parse::<f64>().map_or(value, |it| it % period);
            let value = |it: &(f64, f64)| {
                if self.date_unit.is_some() { tidy(reads(it)) } else { reads(it) }
            };
            tracks.push(track(
                slot,
                self.leads.iter().map(|it| Change::at(it.0.max(0.0), value(it))).collect(),
            ));
        }
        History { tracks: Arc::from(tracks), span: self.summary.span, rows: self.summary.rows }
    }

    /// When a clock of this period read zero: on a Monday, or if it is slower than a week, on New Year's Day.
    fn midnight(&self, period: f64) -> f64 {
        let Some(unit) = self.date_unit else { return 0.0 };
        let year = time::calendar(self.lead(0.0) * unit).0;
        let days = if period * unit > 7.5 * time::DAY {
            time::days_since_1970(year, 1, 1).unwrap_or(0)
        } else {
            4
        };
        f64::from(days) * time::DAY / unit
    }
}
