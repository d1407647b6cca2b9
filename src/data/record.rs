//! Ties the columns of some logs to a model's names, units and time.

use std::sync::Arc;

use serde::Serialize;

use super::layout::{Heading, Layout};
use super::table::{Reader, Reading, Table, Wanted, usual_step};
use super::{bad_data, time};
use crate::check::Kind;
use crate::diagnostic::{Diagnostic, Diagnostics, did_you_mean};
use crate::model::{InitValue, Model, VariableKind};
use crate::number::{count, short};
use crate::sim::{Change, History, Track};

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
    is_interpolated: bool,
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

fn role(model: &Model, name: &str, purpose: Use) -> Option<Role> {
    let part = (0..model.part_count()).find(|&part| {
        match model.parts.get(part).map(|it| it.name.as_str()) {
            None | Some("") => name == "mode",
            Some(own) => own == name,
        }
    });
    match (model.kind_of(name), part, purpose) {
        (Some(Kind::Param | Kind::Let | Kind::Disturbance { .. }), ..) => Some(Role::Input),
        (Some(Kind::State(_)), _, Use::Fit) => Some(Role::Measurement),
        (_, Some(part), Use::Fit) => Some(Role::Mode(part)),
        _ => None,
    }
}

/// A unit in a header, as a model would write it.
fn spelling(unit: &str) -> String {
    let spelt = match unit.to_lowercase().as_str() {
        "sec" | "secs" | "second" | "seconds" => "s",
        "minute" | "minutes" | "mins" => "min",
        "hr" | "hrs" | "hour" | "hours" => "h",
        "d" | "days" => "day",
        "deg c" | "° c" | "ºc" | "celsius" => "degC",
        "deg f" | "° f" | "ºf" | "fahrenheit" => "degF",
        "-" => "1",
        _ => unit,
    };
    spelt.replace("m3", "m^3").replace("m2", "m^2")
}

fn seconds_in(unit: &str) -> Option<f64> {
    let units = [("ms", 1e-3), ("s", 1.0), ("min", 60.0), ("h", time::HOUR), ("day", time::DAY)];
    units.into_iter().find(|it| it.0 == spelling(unit)).map(|it| it.1)
}

/// A file that has been read, with its times in the model's unit.
struct Log {
    name: String,
    table: Table,
    /// The model's time in one of the table's.
    scale: f64,
    series: Vec<Series>,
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
        let mut record = Record::default();
        let logs =
            files.iter().map(|(name, bytes)| record.log(model, name, bytes, reading, purpose));
        let logs: Vec<Log> = logs.collect::<Result<_, _>>()?;
        let all = || logs.iter().flat_map(|log| &log.series);
        for name in reading.columns.iter().map(|it| &it.0).chain(&reading.interpolated) {
            if all().all(|series| series.name != *name) {
                let header =
                    reading.columns.iter().find(|it| it.0 == *name).map_or(name, |it| &it.1);
                let hint = did_you_mean(header, record.summary.notes.iter().map(String::as_str));
                return Err(bad_data(format!("no file has a column `{header}`"))
                    .hints(hint)
                    .into());
            }
        }
        if let Some(twice) = all().find(|a| all().filter(|b| a.name == b.name).count() > 1) {
            return Err(bad_data(format!("two columns stand for `{}`", twice.name))
                .hint("--column picks one")
                .into());
        }
        record.summary.notes.clear();
        record.join(model, logs)?;
        Ok(record)
    }

    fn log(
        &mut self,
        model: &Model,
        file: &str,
        bytes: &[u8],
        reading: &Reading,
        purpose: Use,
    ) -> Result<Log, Diagnostics> {
        let text = crate::decode::text(file, bytes)?;
        let text = if text.contains('\n') { text } else { text.replace('\r', "\n").into() };
        let name_for = |heading: &Heading| {
            let told = reading.columns.iter().find(|it| heading.is_called(&it.1));
            let is_told = |name: &&String| reading.columns.iter().any(|it| it.0 == **name);
            let own = [&heading.name, &heading.text]
                .into_iter()
                .find(|it| !is_told(it) && role(model, it, purpose).is_some());
            told.map(|it| &it.0).or(own).cloned()
        };
        let is_wanted = |it: &Heading| {
            name_for(it).is_some()
                || reading.columns.iter().any(|told| it.is_called_roughly(&told.1))
        };
        let layout = Layout::find(&text, &is_wanted, &|unit| model.knows_unit(&spelling(unit)));
        let layout = layout.ok_or_else(|| {
            bad_data(format!("{file} has no row of names with rows of values below it"))
                .hint("it needs a header, a column of times and at least one more")
        })?;
        let reader = Reader { file, layout: &layout, reading };
        // Kept for now, to suggest one.
        self.summary.notes.extend(layout.columns.iter().map(|it| it.name.clone()));
        let told = reading
            .columns
            .iter()
            .filter_map(|(name, header)| Some((reader.column(header)?, name.clone())));
        let mut used: Vec<(usize, String)> = told.collect();
        let own = layout
            .columns
            .iter()
            .enumerate()
            .filter_map(|(column, it)| Some((column, name_for(it)?)));
        used.extend(Vec::from_iter(own.filter(|own| used.iter().all(|it| it.0 != own.0))));
        if used.is_empty() {
            let error = bad_data(format!("no column of {file} bears a name of the model"))
                .hint(reader.headers());
            return Err(error.hint("say which is which, as in --column outside=Ta").into());
        }
        let roles: Vec<Role> = used.iter().filter_map(|it| role(model, &it.1, purpose)).collect();
        let labels = |role: &Role| match *role {
            Role::Mode(part) => (0..model.mode_count(part))
                .filter_map(|it| model.mode_name(part, it).rsplit('.').next())
                .collect(),
            _ => Vec::new(),
        };
        let labels: Vec<Vec<&str>> = roles.iter().map(labels).collect();
        let wanted = used.iter().zip(&labels).map(|(it, labels)| Wanted { column: it.0, labels });
        let mut table = reader.read(&Vec::from_iter(wanted))?;
        let scale =
            time_scale(model, &table, layout.columns[table.time_column].unit.as_deref(), reading)?;
        let mut series = Vec::new();
        for (((column, name), role), values) in
            used.into_iter().zip(roles).zip(std::mem::take(&mut table.columns))
        {
            let heading = &layout.columns[column];
            let (factor, offset) = if matches!(role, Role::Mode(_)) {
                (1.0, 0.0)
            } else {
                self.conversion(model, &name, heading)?
            };
            let known = table.times.iter().zip(values).filter(|it| !it.1.is_nan());
            let (times, values): (Vec<f64>, Vec<f64>) =
                known.map(|(&time, value)| (time, factor * value + offset)).unzip();
            if times.is_empty() {
                return Err(
                    bad_data(format!("the column `{}` of {file} is empty", heading.text)).into()
                );
            }
            let is_interpolated = reading.interpolated.contains(&name);
            let remarks = [
                ((factor, offset) != (1.0, 0.0)).then(|| ", converted".into()),
                is_interpolated.then(|| ", interpolated".into()),
                (times.len() < table.times.len()).then(|| {
                    format!(
                        ", with {} missing",
                        count(table.times.len() - times.len(), "value", "values")
                    )
                }),
            ];
            self.summary.columns.push(format!(
                "{name} from `{}`{}",
                heading.text,
                String::from_iter(remarks.into_iter().flatten())
            ));
            series.push(Series { name, role, times, values, is_interpolated });
        }
        Ok(Log { name: file.into(), table, scale, series })
    }

    /// As a factor and an offset.
    fn conversion(
        &mut self,
        model: &Model,
        name: &str,
        heading: &Heading,
    ) -> Result<(f64, f64), Diagnostic> {
        let Some(unit) = heading.unit.as_deref().filter(|_| model.has_units()).map(spelling) else {
            return Ok((1.0, 0.0));
        };
        let own = model.unit_of(name);
        let own = if own.is_empty() { "a plain number".into() } else { format!("in {own}") };
        if !model.knows_unit(&unit) {
            let message = format!(
                "`{unit}` in the header `{}` is no known unit, so the column is taken to be {own}",
                heading.text
            );
            self.warnings.push(Diagnostic::warning("unknown-unit", message));
            return Ok((1.0, 0.0));
        }
        model.conversion(name, &unit).ok_or_else(|| {
            Diagnostic::error(
                "unit-mismatch",
                format!("the column `{}` is in {unit}, but `{name}` is {own}", heading.text),
            )
            .hint("check --column, or correct the unit in the header")
        })
    }

    fn join(&mut self, model: &Model, logs: Vec<Log>) -> Result<(), Diagnostic> {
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
            let usual = usual_step(&log.table.times);
            let gaps = || log.table.times.windows(2).filter(|it| it[1] - it[0] > GAP * usual);
            if let Some(longest) = gaps().max_by(|a, b| (a[1] - a[0]).total_cmp(&(b[1] - b[0]))) {
                let [from, to] = [longest[0], longest[1]].map(|time| self.time_text(model, time));
                let gaps = count(gaps().count(), "gap", "gaps");
                self.summary.notes.push(format!(
                    "{} has {gaps}, the longest from {from} to {to}. Inputs are carried across.",
                    log.name
                ));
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
            let (low, high) = rows()
                .fold((f64::MAX, f64::MIN), |(low, high), it| (low.min(it.1), high.max(it.1)));
            let slope_slot =
                model.record_input(slot, InitValue::Range(low, high), series.is_interpolated);
            let mut changes: Vec<Change> =
                rows().map(|(time, value)| Change::at(time, value)).collect();
            let slopes =
                rows().zip(rows().skip(1)).map(|(a, b)| Change::at(a.0, (b.1 - a.1) / (b.0 - a.0)));
            match slope_slot {
                Some(own) => tracks.push(track(
                    own,
                    slopes.chain(rows().last().map(|it| Change::at(it.0, 0.0))).collect(),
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

/// How much of the model's time one unit of a table's is.
fn time_scale(
    model: &Model,
    table: &Table,
    header_unit: Option<&str>,
    reading: &Reading,
) -> Result<f64, Diagnostic> {
    let told = reading.time_unit.as_deref().map(|unit| {
        seconds_in(unit).ok_or_else(|| {
            Diagnostic::error(
                "bad-option",
                format!("--time-unit takes ms, s, min, h or day, not `{unit}`"),
            )
        })
    });
    let (told, written) = (
        told.transpose()?,
        table.zones.as_ref().map_or(header_unit.and_then(seconds_in), |_| Some(1.0)),
    );
    if model.has_units() {
        return Ok(written.or(told).unwrap_or(1.0));
    }
    let by_clock = model.variables.iter().find_map(|variable| match variable.kind {
        VariableKind::Clock { period: 24.0 | 168.0, .. } => Some(time::HOUR),
        VariableKind::Clock { period: 1440.0, .. } => Some(60.0),
        VariableKind::Clock { period: time::DAY, .. } => Some(1.0),
        _ => None,
    });
    match (written, told.or(by_clock)) {
        (Some(written), Some(own)) => Ok(written / own),
        (_, None) if table.zones.is_some() => {
            let step = short(usual_step(&table.times));
            Err(bad_data(format!("the log has a row every {step} s, but the model has no units, so its unit of time is unknown"))
                .hint("say what it is, as in --time-unit h"))
        }
        _ => Ok(1.0),
    }
}
