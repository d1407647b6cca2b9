//! Finds how a table tells the time, and puts its rows on one line of time.

use super::bad_data;
use super::number::{self, Decimal};
use super::table::{Reader, Table, cell, usual_step};
use super::time::{self, DAY, DateOrder, HOUR, Stamp};
use super::units::time_unit;
use crate::diagnostic::Diagnostic;
use crate::sorting::Sort;

/// Spreadsheets count days from 30 December 1899.
const SPREADSHEET_EPOCH: f64 = -25_569.0 * DAY;

/// What the column of the times holds.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// Numbers, in this unit with its seconds if the header names one.
    Plain(Option<(&'static str, f64)>),
    Written,
    /// A date, with the time of day in this other column. Whole hours there may count from 1.
    WithHours {
        column: usize,
        first_hour: f64,
    },
    /// The year, with the month, the day, the hour and the minute in these other columns.
    Fields([Option<usize>; 4]),
    /// Such as 2024011500.
    Digits,
    /// So many of its units make a second since 1970, in UTC.
    Unix(f64),
    Spreadsheet,
}

#[derive(Clone, Copy)]
pub struct Timing {
    pub column: usize,
    pub form: Form,
}

impl Timing {
    pub fn stamp(self, cells: &[&str], decimal: Decimal) -> Option<Stamp> {
        let (text, number) =
            (cell(cells, self.column), |at| number::parse(cell(cells, at), decimal));
        match self.form {
            Form::Plain(_) => None,
            Form::Written => Stamp::parse(text),
            Form::WithHours { column, first_hour } => {
                let date = Stamp::parse(text)?;
                let hour = number(column).filter(|it| (first_hour..=25.0).contains(it));
                date.at(cell(cells, column)).or(hour.map(|it| date.after(HOUR * (it - first_hour))))
            }
            Form::Fields(columns) => {
                let [month, day, hour, minute] = columns.map(|it| it.map_or(Some(0.0), number));
                let days = time::days_since_1970(
                    number(self.column).filter(|it| it.abs() < 1e4)? as i32,
                    month? as i32,
                    day? as i32,
                )?;
                Stamp::since_1970(f64::from(days) * DAY + hour? * HOUR + minute? * 60.0, None)
            }
            Form::Digits => Stamp::from_digits(text),
            Form::Unix(rate) => Stamp::since_1970(number(self.column)? / rate, Some(0.0)),
            Form::Spreadsheet => {
                // A day's fraction is seldom written to the last digit.
                Stamp::since_1970((number(self.column)? * DAY).round() + SPREADSHEET_EPOCH, None)
            }
        }
    }

    pub fn columns(self) -> Vec<usize> {
        let others = match self.form {
            Form::WithHours { column, .. } => vec![column],
            Form::Fields(columns) => columns.into_iter().flatten().collect(),
            _ => Vec::new(),
        };
        [vec![self.column], others].concat()
    }
}

impl Reader<'_> {
    fn holds(&self, column: usize, test: impl Fn(&str) -> bool) -> bool {
        let fits =
            self.layout.sample.iter().filter(|row| row.get(column).is_some_and(|it| test(it)));
        2 * fits.count() > self.layout.sample.len()
    }

    fn holds_numbers(&self, column: usize, range: std::ops::Range<f64>) -> bool {
        let number =
            |it: &str| number::parse(it, Decimal::Point).or(number::parse(it, Decimal::Comma));
        self.holds(column, |it| number(it).is_some_and(|it| range.contains(&it)))
    }

    /// Seconds seldom step by a fraction that never ends, as a spreadsheet's days do for an hour.
    fn holds_days(&self, column: usize) -> bool {
        let number = |row: usize| {
            self.layout.sample.get(row)?.get(column)?.replace(',', ".").parse::<f64>().ok()
        };
        let is_whole = |it: f64| (it - it.round()).abs() < 0.02;
        let step = number(1).zip(number(0)).map_or(0.0, |(later, earlier)| later - earlier);
        let is_minutes = step > 5e-4
            && is_whole(1440.0 * step)
            && !is_whole(1000.0 * step)
            && self.reading.time_unit.is_none();
        self.holds_numbers(column, 2e4..8e4) && (is_minutes || self.is_named(column, &["dat"]))
    }

    fn is_named(&self, column: usize, stems: &[&str]) -> bool {
        let name = self.layout.columns[column].name.to_lowercase();
        name.split(|c: char| !c.is_alphabetic())
            .any(|word| stems.iter().any(|it| word.starts_with(it)))
    }

    /// From `t (h)`, `time_h` or `hours`.
    fn unit_of_times(&self, column: usize) -> Option<(&'static str, f64)> {
        let heading = &self.layout.columns[column];
        let last_word = heading
            .name
            .rsplit([' ', '_', '/'])
            .next()
            .filter(|it| it.len() > 1 || *it != heading.name);
        time_unit(heading.unit.as_deref().or(last_word)?)
    }

    /// `inputs` are the columns that stand for names of the model.
    pub fn timing(&self, inputs: &[usize]) -> Result<Timing, Diagnostic> {
        let all = || (0..self.layout.columns.len()).filter(|it| !inputs.contains(it));
        let fields = ["month", "day", "hour", "minute"].map(|it| self.column(it));
        let year = self.column("year").filter(|_| fields[..2].iter().all(Option::is_some));
        let is_dated =
            |&it: &usize| self.holds(it, |cell| Stamp::parse(cell).is_some_and(Stamp::has_date));
        let is_written = |&it: &usize| self.holds(it, |cell| Stamp::parse(cell).is_some());
        let is_count = |it: usize| {
            self.layout.columns[it].text.is_empty() || self.is_named(it, &["unnamed", "index"])
        };
        let column = match &self.reading.time_column {
            Some(header) => self.column(header).ok_or_else(|| {
                bad_data(format!("there is no time column `{header}`")).hint(self.headers())
            })?,
            None => (all().find(is_dated).or(year).or_else(|| all().find(is_written)))
                .or_else(|| all().find(|&it| self.is_named(it, &["time", "date", "elapsed"])))
                .or_else(|| all().take(2).find(|&it| !is_count(it)).filter(|_| is_count(0)))
                .unwrap_or(0),
        };
        if inputs.contains(&column)
            && self.reading.time_column.is_none()
            && self.layout.columns[column].name != "t"
        {
            let error = bad_data(format!("{} has no column of times", self.file));
            return Err(error.hint(self.headers()).hint("--time-column names it"));
        }
        let unit = self.unit_of_times(column);
        let may_be_date = self.layout.columns[column].unit.is_none() && unit.is_none();
        let rate = [1.0, 1e3, 1e6, 1e9]
            .into_iter()
            .find(|rate| self.holds_numbers(column, 1e9 * rate..4e9 * rate));
        let form = match rate {
            _ if Some(column) == year => Form::Fields(fields),
            _ if self.holds(column, |cell| {
                Stamp::parse(cell).is_some_and(|it| it.seconds.is_none())
            }) =>
            {
                self.with_hours(all())
            }
            _ if is_written(&column) => Form::Written,
            _ if may_be_date && self.holds(column, |cell| Stamp::from_digits(cell).is_some()) => {
                Form::Digits
            }
            Some(rate) if may_be_date && self.reading.time_unit.is_none() => Form::Unix(rate),
            _ if may_be_date && self.holds_days(column) => Form::Spreadsheet,
            _ => Form::Plain(unit),
        };
        Ok(Timing { column, form })
    }

    fn with_hours(&self, columns: impl Iterator<Item = usize>) -> Form {
        let is_whole = |it: usize| {
            self.is_named(it, &["hour", "hr", "stunde", "heure", "hora"])
                || self.layout.columns[it].name == "HE"
        };
        let mut hours = columns.filter(|&it| {
            self.holds(it, |cell| Stamp::default().at(cell).is_some())
                || is_whole(it) && self.holds_numbers(it, 0.0..26.0)
        });
        hours.next().map_or(Form::Written, |column| {
            let has = |hour: &str| {
                self.layout.sample.iter().any(|row| row.get(column).is_some_and(|it| it == hour))
            };
            let counts_from_one =
                !has("0") && !has("00") && (has("24") || self.is_named(column, &["end"]));
            Form::WithHours { column, first_hour: f64::from(counts_from_one) }
        })
    }

    fn date_order(&self, stamps: &[Stamp], lines: &[usize]) -> Result<DateOrder, Diagnostic> {
        let read = |order| stamps.iter().map(|it| it.local(order)).collect::<Option<Vec<f64>>>();
        let first = |test: &dyn Fn(&Stamp) -> bool| {
            stamps.iter().position(test).map_or(0, |row| lines[row])
        };
        // Rows that come many times a day run on from one day to the next under just one order.
        let is_unbroken =
            |times: &[f64]| times.windows(2).all(|it| (it[1] - it[0]).abs() < 3.0 * DAY);
        match (self.reading.date_order, read(DateOrder::Dmy), read(DateOrder::Mdy)) {
            (Some(DateOrder::Dmy) | None, Some(_), None) | (Some(DateOrder::Dmy), Some(_), _) => {
                Ok(DateOrder::Dmy)
            }
            (Some(DateOrder::Mdy) | None, None, Some(_)) | (Some(DateOrder::Mdy), _, Some(_)) => {
                Ok(DateOrder::Mdy)
            }
            (_, Some(dmy), Some(mdy)) => match (is_unbroken(&dmy), is_unbroken(&mdy)) {
                _ if dmy == mdy => Ok(DateOrder::Dmy),
                (true, false) if usual_step(&dmy) < DAY => Ok(DateOrder::Dmy),
                (false, true) if usual_step(&mdy) < DAY => Ok(DateOrder::Mdy),
                _ => Err(self
                    .error(
                        first(&|it| it.local(DateOrder::Dmy) != it.local(DateOrder::Mdy)),
                        "it is unclear whether the day or the month comes first",
                    )
                    .hint("pass --date-order dmy or --date-order mdy")),
            },
            (order, ..) => Err(self
                .error(
                    first(&|it| it.local(order.unwrap_or(DateOrder::Dmy)).is_none()),
                    "this date has its day and month the other way round",
                )
                .hint("all dates must be in one order, which --date-order names")),
        }
    }

    /// Gives the table its times.
    pub fn place_stamps(&self, stamps: &[Stamp], table: &mut Table) -> Result<(), Diagnostic> {
        let order = self.date_order(stamps, &table.lines)?;
        table.times = stamps.iter().filter_map(|it| it.local(order)).collect();
        table.zones = Some(stamps.iter().map(|it| it.zone.unwrap_or(f64::NAN)).collect());
        table.has_dates = stamps.iter().any(|it| it.has_date());
        table.states_zone = stamps.iter().any(|it| it.zone.is_some());
        if !table.has_dates {
            let mut days = 0.0;
            for row in 1..table.times.len() {
                days += if table.times[row] + days - table.times[row - 1] < -0.5 * DAY {
                    DAY
                } else {
                    0.0
                };
                table.times[row] += days;
            }
        } else if !table.states_zone {
            // Some files keep a blank row for the hour that is skipped.
            let is_kept =
                |&row: &usize| !table.is_blank(row) || time::clock_change(table.times[row]) <= 0.0;
            table.keep(&Vec::from_iter((0..table.times.len()).filter(is_kept)));
            if self.reading.sorts {
                sort_by_the_wall(table);
            }
        }
        let leaps = || {
            (1..table.times.len())
                .filter(|&row| table.times[row] - table.times[row - 1] > 300.0 * DAY)
        };
        let new_days =
            table.times.windows(2).filter(|it| (it[0] / DAY).floor() != (it[1] / DAY).floor());
        if let Some(row) = leaps()
            .next()
            .filter(|_| 2 * leaps().count() > new_days.count() && usual_step(&table.times) < DAY)
        {
            return Err(self
                .error(table.lines[row], "this date is read as a year after the one before")
                .hint("if the year comes first, write it with four digits"));
        }
        infer_zones(table);
        Ok(())
    }
}

/// Disturbs the order as little as will do, since only that tells the two copies of a repeated hour apart.
fn sort_by_the_wall(table: &mut Table) {
    let (times, mut rows) = (&table.times, Vec::from_iter(0..table.times.len()));
    if 2 * times.windows(2).filter(|it| it[1] < it[0]).count() > times.len() {
        rows.reverse();
    }
    rows.order_by_key(|&row| (times[row] / DAY).floor() as i64);
    let is_out_of_order =
        |it: &[usize]| times[it[1]] < times[it[0]] && time::clock_change(times[it[1]]) >= 0.0;
    if rows.windows(2).any(is_out_of_order) {
        rows.order_by(|&a, &b| times[a].total_cmp(&times[b]));
    }
    table.keep(&rows);
}

/// Where no zone is written, a step that is an hour off on a night when clocks change is that change.
fn infer_zones(table: &mut Table) {
    let (locals, mut zones) =
        (std::mem::take(&mut table.times), table.zones.take().unwrap_or_default());
    let (usual, mut zone, mut changed_on) = (usual_step(&locals), 0.0, f64::NAN);
    for (row, &local) in locals.iter().enumerate() {
        let step = if row == 0 { usual } else { local - locals[row - 1] };
        let is_an_hour_off =
            |way: f64| usual <= HOUR && (step - usual - way * HOUR).abs() <= 0.5 * usual;
        let (day, before) = ((local / DAY).floor(), zone);
        if !zones[row].is_nan() {
            zone = zones[row];
        } else if day != changed_on && (is_an_hour_off(1.0) || is_an_hour_off(-1.0)) {
            // What matters is the hour that was skipped, or that is being repeated.
            let way = time::clock_change(if step > usual { local - HOUR } else { local });
            zone += if is_an_hour_off(way) { way * HOUR } else { 0.0 };
        }
        if row > 0 && zone != before && table.notes.len() < 8 {
            let way = if zone > before { "forward" } else { "back" };
            table.notes.push(format!(
                "Clocks go {way} at {}, in line {}.",
                time::text(local),
                table.lines[row]
            ));
        }
        changed_on = if zone == before { changed_on } else { day };
        zones[row] = zone;
    }
    table.times = locals.iter().zip(&zones).map(|(local, zone)| local - zone).collect();
    table.zones = Some(zones);
}
