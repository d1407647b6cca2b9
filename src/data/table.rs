//! Reads the times and some columns of a table. Where a file is ambiguous, it names the line and the flag.

use super::bad_data;
use super::layout::Layout;
use super::number::{self, Decimal, is_missing};
use super::time::{self, DAY, DateOrder, HOUR, Stamp};
use crate::diagnostic::{Diagnostic, quoted_list};
use crate::number::count;

/// What the user says about the files.
#[derive(Clone, Debug, Default)]
pub struct Reading {
    /// Names of the model, each with the header of its column.
    pub columns: Vec<(String, String)>,
    pub time_column: Option<String>,
    /// The names whose values run in straight lines between rows.
    pub interpolated: Vec<String>,
    /// The unit of a column of plain times, or of the time of a model that has no units.
    pub time_unit: Option<String>,
    pub date_order: Option<DateOrder>,
    pub decimal: Option<Decimal>,
    pub sorts: bool,
}

/// A column to read. If it has labels, a cell may be one of them, and stands for its place.
pub struct Wanted<'a> {
    pub column: usize,
    pub labels: &'a [&'a str],
}

#[derive(Default)]
pub struct Table {
    pub time_column: usize,
    /// Ascending. With dates they are seconds since 1970, and otherwise as written.
    pub times: Vec<f64>,
    /// With dates or times of day: how far the clock on the wall was ahead of those.
    pub zones: Option<Vec<f64>>,
    pub has_dates: bool,
    /// NaN where a value is missing.
    pub columns: Vec<Vec<f64>>,
    pub notes: Vec<String>,
    lines: Vec<usize>,
}

pub struct Reader<'a> {
    pub file: &'a str,
    pub layout: &'a Layout<'a>,
    pub reading: &'a Reading,
}

fn cell<'c>(cells: &[&'c str], column: usize) -> &'c str {
    cells.get(column).copied().unwrap_or_default()
}

/// The median of the steps forward.
pub fn usual_step(times: &[f64]) -> f64 {
    let mut steps: Vec<f64> =
        times.windows(2).map(|it| it[1] - it[0]).filter(|&it| it > 0.0).collect();
    let middle = steps.len() / 2;
    if steps.is_empty() { 0.0 } else { *steps.select_nth_unstable_by(middle, f64::total_cmp).1 }
}

impl Reader<'_> {
    fn error(&self, line: usize, what: impl std::fmt::Display) -> Diagnostic {
        bad_data(format!("{}:{line}: {what}", self.file))
    }

    pub fn column(&self, header: &str) -> Option<usize> {
        let columns = || self.layout.columns.iter();
        columns()
            .position(|it| it.is_called(header))
            .or_else(|| columns().position(|it| it.is_called_roughly(header)))
    }

    pub fn headers(&self) -> String {
        let named =
            self.layout.columns.iter().map(|it| it.text.as_str()).filter(|it| !it.is_empty());
        format!("{} has the columns {}", self.file, quoted_list(named))
    }

    fn holds(&self, column: usize, test: impl Fn(&str) -> bool) -> bool {
        let fits =
            self.layout.sample.iter().filter(|row| row.get(column).is_some_and(|it| test(it)));
        2 * fits.count() > self.layout.sample.len()
    }

    fn time_column(&self) -> Result<usize, Diagnostic> {
        let Some(header) = &self.reading.time_column else {
            let all = || 0..self.layout.columns.len();
            let dated = all()
                .find(|&it| self.holds(it, |cell| Stamp::parse(cell).is_some_and(Stamp::has_date)));
            let timed = || all().find(|&it| self.holds(it, |cell| Stamp::parse(cell).is_some()));
            let named = || all().find(|&it| self.layout.columns[it].is_called_roughly("time"));
            return Ok(dated.or_else(timed).or_else(named).unwrap_or(0));
        };
        self.column(header).ok_or_else(|| {
            bad_data(format!("there is no time column `{header}`")).hint(self.headers())
        })
    }

    /// The mark that the cells of these columns call for.
    fn decimal(&self, columns: &[usize]) -> Result<Decimal, Diagnostic> {
        if let Some(decimal) = self.reading.decimal {
            return Ok(decimal);
        }
        let mut doubtful = None;
        let settled = self.layout.rows(|line, cells| {
            for text in
                columns.iter().map(|&it| cell(cells, it)).filter(|it| it.contains(['.', ',']))
            {
                number::telltale(text).map_or(Ok(()), Err)?;
                if number::is_number(text)
                    && (text.contains(',') || !self.layout.is_parted_by_commas())
                {
                    doubtful.get_or_insert_with(|| (line, text.to_string()));
                }
            }
            Ok(())
        });
        match (settled, doubtful) {
            (Err(decimal), _) => Ok(decimal),
            (_, Some((line, text))) => Err(self
                .error(
                    line,
                    format!(
                        "`{text}` may have decimals or thousands, and no other number tells which"
                    ),
                )
                .hint("pass --decimal point or --decimal comma")),
            _ => Ok(Decimal::Point),
        }
    }

    pub fn read(&self, wanted: &[Wanted]) -> Result<Table, Diagnostic> {
        let at = self.time_column()?;
        let is_stamped = self.holds(at, |cell| Stamp::parse(cell).is_some());
        let lacks_hours =
            self.holds(at, |cell| Stamp::parse(cell).is_some_and(|it| it.seconds.is_none()));
        let hours = (lacks_hours && self.holds(at + 1, |cell| Stamp::default().at(cell).is_some()))
            .then_some(at + 1);
        let numeric = wanted.iter().map(|it| it.column).chain((!is_stamped).then_some(at));
        let decimal = self.decimal(&Vec::from_iter(numeric))?;
        let mut table =
            Table { time_column: at, columns: vec![Vec::new(); wanted.len()], ..Table::default() };
        let (mut stamps, mut stray) = (Vec::new(), None);
        self.layout.rows(|line, cells| {
            let text = cell(cells, at);
            let is_header = wanted
                .iter()
                .all(|it| self.layout.columns[it.column].text == cell(cells, it.column));
            if is_header
                || text.starts_with('#')
                || wanted.iter().all(|it| is_missing(cell(cells, it.column)))
            {
                return Ok(());
            }
            let stamp =
                || hours.map_or(Stamp::parse(text), |it| Stamp::parse(text)?.at(cell(cells, it)));
            let is_timed = match is_stamped {
                true => stamp().map(|it| stamps.push(it)),
                false => number::parse(text, decimal).map(|it| table.times.push(it)),
            };
            if is_timed.is_none() {
                // Totals and remarks may follow the table, but not stand inside it.
                stray.get_or_insert_with(|| (line, text.to_string()));
                return Ok(());
            } else if let Some((line, text)) = &stray {
                return Err(self
                    .error(*line, format!("`{text}` is not a time"))
                    .hint("--time-column names the column of the times"));
            }
            table.lines.push(line);
            for (column, wanted) in table.columns.iter_mut().zip(wanted) {
                column.push(self.value(line, cell(cells, wanted.column), wanted, decimal)?);
            }
            Ok(())
        })?;
        table.notes.extend(
            stray.map(|it| {
                format!("The rows from line {} on have no time, and were left out.", it.0)
            }),
        );
        if is_stamped {
            self.place_stamps(&stamps, &mut table)?;
        }
        self.put_in_order(&mut table)?;
        match table.times.len() {
            0 | 1 => Err(bad_data(format!(
                "{} has fewer than two rows with a time and a value",
                self.file
            ))
            .hint("--time-column names the column of the times")),
            _ => Ok(table),
        }
    }

    fn value(
        &self,
        line: usize,
        text: &str,
        wanted: &Wanted,
        decimal: Decimal,
    ) -> Result<f64, Diagnostic> {
        let place = |labels: &[&str]| {
            labels.iter().position(|it| it.eq_ignore_ascii_case(text)).map(|it| it as f64)
        };
        let is_mode =
            |value: &f64| value.fract() == 0.0 && (0.0..wanted.labels.len() as f64).contains(value);
        let number =
            number::parse(text, decimal).filter(|it| wanted.labels.is_empty() || is_mode(it));
        let value = place(wanted.labels).or(number).or_else(|| place(&["false", "true"]));
        value.or_else(|| is_missing(text).then_some(f64::NAN)).ok_or_else(|| {
            let header = &self.layout.columns[wanted.column].text;
            match wanted.labels {
                [] => self.error(line, format!("`{text}` in the column `{header}` is not a number"))
                    .hint("a missing value may be empty, `-` or `NaN`; --decimal says which mark the file uses"),
                labels => self.error(line, format!("`{text}` in the column `{header}` is not a mode"))
                    .hint(format!("write {}, or their places counted from 0", quoted_list(labels.iter().copied()))),
            }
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

    /// Where no zone is written, a step that is an hour off on a night when clocks change is that change.
    fn place_stamps(&self, stamps: &[Stamp], table: &mut Table) -> Result<(), Diagnostic> {
        let order = self.date_order(stamps, &table.lines)?;
        let mut locals: Vec<f64> = stamps.iter().filter_map(|it| it.local(order)).collect();
        let (usual, mut zone, mut zones) = (usual_step(&locals), 0.0, Vec::new());
        let (mut days, mut changed_on) = (0.0, f64::NAN);
        table.has_dates = stamps.iter().any(|it| it.has_date());
        for (row, stamp) in stamps.iter().enumerate() {
            let mut step = if row == 0 { usual } else { locals[row] + days - locals[row - 1] };
            if !stamp.has_date() && step < -0.5 * DAY {
                (days, step) = (days + DAY, step + DAY);
            }
            locals[row] += days;
            let is_an_hour_off =
                |way: f64| usual <= HOUR && (step - usual - way * HOUR).abs() <= 0.5 * usual;
            let (day, before) = ((locals[row] / DAY).floor(), zone);
            zone = match stamp.zone {
                Some(written) => written,
                None if day != changed_on && (is_an_hour_off(1.0) || is_an_hour_off(-1.0)) => {
                    let way = time::clock_change(locals[row]);
                    zone + if is_an_hour_off(way) { way * HOUR } else { 0.0 }
                }
                None => zone,
            };
            if row > 0 && zone != before && table.notes.len() < 8 {
                let way = if zone > before { "forward" } else { "back" };
                table.notes.push(format!(
                    "Clocks go {way} at {}, in line {}.",
                    time::text(locals[row]),
                    table.lines[row]
                ));
            }
            changed_on = if zone == before { changed_on } else { day };
            zones.push(zone);
        }
        table.times = locals.iter().zip(&zones).map(|(local, zone)| local - zone).collect();
        table.zones = Some(zones);
        Ok(())
    }

    /// Of rows with the same time, each column's last value counts.
    fn put_in_order(&self, table: &mut Table) -> Result<(), Diagnostic> {
        let mut rows = Vec::from_iter(0..table.times.len());
        if let Some(row) = table.times.windows(2).position(|it| it[1] < it[0]) {
            if !self.reading.sorts {
                let message =
                    format!("this time is earlier than that in line {}", table.lines[row]);
                return Err(self
                    .error(table.lines[row + 1], message)
                    .hint("--sort puts the rows in order of time"));
            }
            rows.sort_by(|&a, &b| table.times[a].total_cmp(&table.times[b]));
        }
        let times = std::mem::take(&mut table.times);
        let merged = |values: &[f64]| -> Vec<f64> {
            let last =
                |alike: &[usize]| alike.iter().map(|&row| values[row]).rfind(|it| !it.is_nan());
            rows.chunk_by(|&a, &b| times[a] == times[b])
                .map(|alike| last(alike).unwrap_or(f64::NAN))
                .collect()
        };
        table.times = merged(&times);
        table
            .columns
            .iter_mut()
            .chain(&mut table.zones)
            .for_each(|column| *column = merged(column));
        if let repeats @ 1.. = times.len() - table.times.len() {
            table.notes.push(format!(
                "{} the time before; the later value counts.",
                count(repeats, "row repeats", "rows repeat")
            ));
        }
        Ok(())
    }
}
