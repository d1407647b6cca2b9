//! Reads the times and some columns of a table. Where a file is ambiguous, it names the line and the flag.

use super::bad_data;
use super::layout::Layout;
use super::number::{self, Decimal, is_missing};
use super::time::DateOrder;
use super::timing::{Form, Timing};
use crate::diagnostic::{Diagnostic, quoted_list};
use crate::number::count;
use crate::sorting::Sort;

/// What the user says about the files.
#[derive(Clone, Debug, Default)]
pub struct Reading {
    /// Names of the model, each with the header of its column.
    pub columns: Vec<(String, String)>,
    /// Names of the model, each with the unit of its column.
    pub units: Vec<(String, String)>,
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
    /// A cell may also list the modes of all parts, as `sim --csv` does. This is the part to pick.
    pub part: &'a str,
}

#[derive(Default)]
pub struct Table {
    /// Ascending. With dates they are seconds since 1970, and otherwise as written.
    pub times: Vec<f64>,
    /// With dates or times of day: how far the clock on the wall was ahead of those.
    pub zones: Option<Vec<f64>>,
    pub has_dates: bool,
    pub states_zone: bool,
    /// NaN where a value is missing.
    pub columns: Vec<Vec<f64>>,
    pub notes: Vec<String>,
    pub lines: Vec<usize>,
}

impl Table {
    pub fn is_blank(&self, row: usize) -> bool {
        self.columns.iter().all(|column| column[row].is_nan())
    }

    /// Leaves just these rows, in this order.
    pub fn keep(&mut self, rows: &[usize]) {
        self.lines = rows.iter().map(|&row| self.lines[row]).collect();
        for column in self.columns.iter_mut().chain(&mut self.zones).chain([&mut self.times]) {
            *column = rows.iter().map(|&row| column[row]).collect();
        }
    }

    /// Blank rows at either end would stretch a value over a time of which nothing is known.
    fn trim(&mut self) {
        let filled = || (0..self.times.len()).filter(|&row| !self.is_blank(row));
        let kept = filled().next().unwrap_or(0)..filled().next_back().map_or(0, |row| row + 1);
        if let blank @ 1.. = self.times.len() - kept.len() {
            self.notes.push(format!(
                "Left out at the ends, for want of values: {}.",
                count(blank, "row", "rows")
            ));
            self.keep(&Vec::from_iter(kept));
        }
    }
}

pub struct Reader<'a> {
    pub file: &'a str,
    pub layout: &'a Layout<'a>,
    pub reading: &'a Reading,
}

pub fn cell<'c>(cells: &[&'c str], column: usize) -> &'c str {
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
    pub fn error(&self, line: usize, what: impl std::fmt::Display) -> Diagnostic {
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

    /// A number with a separator in it, or an empty cell among spaces, would shift the columns.
    fn check_width(&self, line: usize, cells: &[&str]) -> Result<(), Diagnostic> {
        let width = self.layout.columns.len();
        match cells.iter().skip(width).any(|it| number::is_number(it))
            || self.layout.lacks_cells(cells.len())
        {
            false => Ok(()),
            true => Err(self
                .error(
                    line,
                    format!("this row has {} cells, and the header has {width}", cells.len()),
                )
                .hint("quote numbers that hold the separator, or save the file with another one")),
        }
    }

    pub fn read(&self, timing: Timing, wanted: &[Wanted]) -> Result<Table, Diagnostic> {
        let (at, is_stamped) = (timing.column, !matches!(timing.form, Form::Plain(_)));
        let is_numeric = matches!(timing.form, Form::Plain(_) | Form::Unix(_) | Form::Spreadsheet);
        let numeric = wanted.iter().map(|it| it.column).chain(is_numeric.then_some(at));
        let decimal = self.decimal(&Vec::from_iter(numeric))?;
        let mut table = Table { columns: vec![Vec::new(); wanted.len()], ..Table::default() };
        let (mut stamps, mut stray) = (Vec::new(), None);
        self.layout.rows(|line, cells| {
            let text = cell(cells, at);
            let is_header = wanted
                .iter()
                .all(|it| self.layout.columns[it.column].text == cell(cells, it.column));
            if is_header || text.starts_with('#') {
                return Ok(());
            }
            let is_timed = match is_stamped {
                true => timing.stamp(cells, decimal).map(|it| stamps.push(it)),
                false => number::parse(text, decimal).map(|it| table.times.push(it)),
            };
            if is_timed.is_none() && wanted.iter().all(|it| is_missing(cell(cells, it.column))) {
                return Ok(());
            } else if is_timed.is_none() {
                // Totals and remarks may follow the table, but not stand inside it.
                stray.get_or_insert_with(|| (line, text.to_string()));
                return Ok(());
            } else if let Some((line, text)) = &stray {
                return Err(self
                    .error(*line, format!("`{text}` is not a time"))
                    .hint("--time-column names the column of the times"));
            }
            self.check_width(line, cells)?;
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
        self.put_in_order(&mut table, wanted)?;
        table.trim();
        match table.times.len() {
            0 | 1 => Err(bad_data(format!(
                "{} has fewer than two rows with a time and a value",
                self.file
            ))
            .hint("--time-column names the column of the times")),
            _ => Ok(table),
        }
    }

    fn value<'t>(
        &self,
        line: usize,
        text: &'t str,
        wanted: &Wanted,
        decimal: Decimal,
    ) -> Result<f64, Diagnostic> {
        let own = |word: &'t str| word.strip_prefix(wanted.part)?.strip_prefix('.');
        let text = if wanted.labels.is_empty() {
            text
        } else {
            text.split(' ').find_map(own).unwrap_or(text)
        };
        let place = |labels: &[&str]| {
            labels.iter().position(|it| it.eq_ignore_ascii_case(text)).map(|it| it as f64)
        };
        let is_mode =
            |value: &f64| value.fract() == 0.0 && (0.0..wanted.labels.len() as f64).contains(value);
        let number =
            number::parse(text, decimal).filter(|it| wanted.labels.is_empty() || is_mode(it));
        let truth = || match (place(&["false", "true"])?, wanted.labels) {
            (truth, []) => Some(truth),
            (truth, labels) => {
                let name = if truth == 0.0 { "off" } else { "on" };
                labels.iter().position(|it| it.eq_ignore_ascii_case(name)).map(|it| it as f64)
            }
        };
        let value = place(wanted.labels).or(number).or_else(truth);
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

    /// Of rows with the same time, each column's last value counts.
    fn put_in_order(&self, table: &mut Table, wanted: &[Wanted]) -> Result<(), Diagnostic> {
        let mut rows = Vec::from_iter(0..table.times.len());
        if let Some(row) = table.times.windows(2).position(|it| it[1] < it[0]) {
            if !self.reading.sorts {
                let message =
                    format!("this time is earlier than that in line {}", table.lines[row]);
                return Err(self
                    .error(table.lines[row + 1], message)
                    .hint("--sort puts the rows in order of time"));
            }
            rows.order_by(|&a, &b| table.times[a].total_cmp(&table.times[b]));
        }
        let times = std::mem::take(&mut table.times);
        // A step that is logged with its values before and after loses nothing.
        let is_lost = |it: &&[usize]| {
            let mut numbers = table.columns.iter().zip(wanted).filter(|it| it.1.labels.is_empty());
            let differ = |a: f64, b: f64| a != b && !a.is_nan() && !b.is_nan();
            times[it[1]] == times[it[2]]
                && numbers.any(|(values, _)| {
                    differ(values[it[1]], values[it[2]]) && values[it[0]] != values[it[1]]
                })
        };
        let lost = || rows.windows(3).filter(is_lost);
        if let Some(first) = lost().next().filter(|_| lost().count() > (rows.len() / 4).max(2)) {
            let message = format!(
                "this row has the time of line {} but other values, as many do",
                table.lines[first[1]]
            );
            return Err(self.error(table.lines[first[2]], message)
                .hint("the times may lack their seconds or hours, or the file may hold several series; see --time-column"));
        }
        let merged = |values: &[f64]| -> Vec<f64> {
            let last =
                |alike: &[usize]| alike.iter().map(|&row| values[row]).rfind(|it| !it.is_nan());
            rows.chunk_by(|&a, &b| times[a] == times[b])
                .map(|alike| last(alike).unwrap_or(f64::NAN))
                .collect()
        };
        table.times = merged(&times);
        table.lines =
            rows.chunk_by(|&a, &b| times[a] == times[b]).map(|it| table.lines[it[0]]).collect();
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
