//! Finds the table in a file: its separator, its header and its units, below any titles.

use std::borrow::Cow;

use super::number::{is_missing, is_number};
use super::time::Stamp;

/// The lines in which the header is sought.
const SAMPLE_LINES: usize = 200;
/// The likelier first. A space stands for any run of them.
const SEPARATORS: [u8; 5] = [b'\t', b';', b',', b'|', b' '];

pub struct Layout<'t> {
    text: Cow<'t, str>,
    separator: u8,
    pub columns: Vec<Heading>,
    /// How many records come before the data.
    skipped: usize,
    /// The first rows of data.
    pub sample: Vec<Vec<String>>,
    /// Each word that follows `in` above the header, as in "Prices in EUR/MWh".
    pub title_units: Vec<String>,
}

#[derive(Clone, Debug)]
pub struct Heading {
    /// As written, and without its unit.
    pub text: String,
    pub name: String,
    pub unit: Option<String>,
}

impl Heading {
    fn new(text: &str) -> Heading {
        let text = text.trim_start_matches('#').trim();
        let split = [('[', ']'), ('(', ')')].into_iter().find_map(|(open, close)| {
            let inner = text.strip_suffix(close)?;
            let (name, unit) = inner.rsplit_once(&format!(" {open}")).or(inner.rsplit_once(open))?;
            // `T(2)` is a member of a family.
            (!unit.chars().all(|c| c.is_ascii_digit() || c == ','))
                .then_some((name.trim(), unit.trim()))
        });
        let within = || {
            let (name, rest) = text.split_once('[')?;
            Some((name.trim(), rest.split_once(']')?.0.trim()))
                .filter(|it| it.1.parse::<u32>().is_err())
        };
        let (name, unit) = split.or_else(within).unzip();
        Heading {
            text: text.into(),
            name: name.unwrap_or(text).into(),
            unit: unit.map(String::from),
        }
    }

    pub fn is_called(&self, wanted: &str) -> bool {
        self.name == wanted || self.text == wanted
    }

    pub fn is_called_roughly(&self, wanted: &str) -> bool {
        [&self.name, &self.text].iter().any(|it| it.to_lowercase() == wanted.to_lowercase())
    }
}

fn reader(text: &str, separator: u8) -> csv::Reader<&[u8]> {
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(separator).has_headers(false).flexible(true).from_reader(text.as_bytes())
}

/// A record's cells, without the spaces round them.
fn cells(record: &csv::StringRecord, separator: u8) -> impl Iterator<Item = &str> {
    let cells = record.iter().map(|cell| cell.trim().trim_matches('"').trim());
    cells.filter(move |cell| separator != b' ' || !cell.is_empty())
}

fn sample(text: &str, separator: u8) -> Vec<Vec<String>> {
    let records = reader(text, separator).into_records().take(SAMPLE_LINES).map_while(Result::ok);
    records.map(|record| cells(&record, separator).map(String::from).collect()).collect()
}

fn is_value(cell: &str) -> bool {
    is_number(cell) || Stamp::parse(cell).is_some()
}

fn is_data(row: &[String]) -> bool {
    let values = row.iter().filter(|cell| is_value(cell)).count();
    values >= 2
        || values == 1
            && row.len() > 1
            && row.iter().all(|it| is_value(it) || is_missing(it) || it.len() < 9)
}

/// A spreadsheet that did not know the separator saves each row as one quoted field.
fn unwrapped(text: &str) -> Cow<'_, str> {
    let rows = sample(text, b',');
    let is_wrapped = |row: &&Vec<String>| row.len() == 1 && row[0].contains([',', ';', '\t']);
    let quoted = text.lines().take(SAMPLE_LINES).filter(|line| line.starts_with('"')).count();
    if 2 * rows.iter().filter(is_wrapped).count().min(quoted) <= rows.len() {
        return text.into();
    }
    let unwrap =
        |line: &str| match line.trim_end().strip_prefix('"').and_then(|it| it.strip_suffix('"')) {
            Some(inner) => inner.replace("\"\"", "\"") + "\n",
            None => format!("{line}\n"),
        };
    text.lines().map(unwrap).collect::<String>().into()
}

impl<'t> Layout<'t> {
    /// `None` if no row of names stands above rows of values. `is_wanted` tells a column that is sought,
    /// and `is_unit` a unit.
    pub fn find(
        text: &'t str,
        is_wanted: &dyn Fn(&Heading) -> bool,
        is_unit: &dyn Fn(&str) -> bool,
    ) -> Option<Layout<'t>> {
        let text = unwrapped(text);
        // A wrong separator leaves cells that are no values, or else rows of uneven length.
        let merit = |&(separator, ref rows): &(u8, Vec<Vec<String>>)| {
            let late = &rows[rows.len() / 2..];
            let values = late
                .iter()
                .filter(|row| row.len() > 1)
                .flatten()
                .filter(|cell| is_value(cell))
                .count();
            let share = values as f64
                / late.iter().flatten().filter(|it| !is_missing(it)).count().max(1) as f64;
            let has_names = rows.iter().any(|row| row.len() > 1 && !is_data(row));
            (has_names && values > 0, separator != b' ', (8.0 * share).ceil() as usize)
        };
        let (separator, rows) =
            SEPARATORS.map(|it| (it, sample(&text, it))).into_iter().rev().max_by_key(merit)?;
        let headings = |row: &[String]| Vec::from_iter(row.iter().map(|it| Heading::new(it)));
        let is_units = |row: &[String]| {
            let filled = || {
                row.iter()
                    .skip(1)
                    .map(|it| it.trim_matches(['[', ']', '(', ')']))
                    .filter(|it| !it.is_empty())
            };
            !is_data(row)
                && filled().count() > 0
                && 2 * filled().filter(|it| is_unit(it)).count() >= filled().count()
        };
        let merit = |&index: &usize| {
            let wanted = headings(&rows[index]).iter().filter(|it| is_wanted(it)).count();
            let data = rows[index + 1..]
                .iter()
                .skip_while(|row| !is_data(row))
                .take_while(|row| is_data(row));
            (
                wanted,
                data.count(),
                !is_units(&rows[index]),
                rows[index].iter().filter(|it| !it.is_empty()).count(),
            )
        };
        let last = rows.iter().rposition(|row| is_data(row))?;
        let header =
            (0..last).filter(|&it| rows[it].len() > 1 && !is_data(&rows[it])).max_by_key(merit)?;
        let header = rows.iter().position(|row| *row == rows[header])?;
        let mut columns = headings(&rows[header]);
        let beside = [header + 1, header.wrapping_sub(1)].into_iter().filter_map(|it| rows.get(it));
        for (column, unit) in
            columns.iter_mut().zip(beside.filter(|row| is_units(row)).take(1).flatten())
        {
            let unit = unit.trim_matches(['[', ']', '(', ')']);
            column.unit = column.unit.take().or((!is_missing(unit)).then(|| unit.into()));
        }
        let begins = |row: &Vec<String>| {
            is_data(row) || row.len() > 1 && is_value(&row[0]) && !is_units(row)
        };
        let skipped = header + 1 + rows[header + 1..].iter().position(begins)?;
        let titles = rows[..header].iter().map(|row| row.join(" "));
        let after_in = |title: String| {
            Vec::from_iter(
                title.split(" in ").skip(1).filter_map(|it| it.split(' ').next()).map(String::from),
            )
        };
        let title_units = titles.flat_map(after_in).collect();
        let sample = rows[skipped..].iter().filter(|row| is_data(row)).cloned().collect();
        Some(Layout { text, separator, columns, skipped, sample, title_units })
    }

    /// Between spaces, an empty cell leaves no trace but a shorter row.
    pub fn lacks_cells(&self, count: usize) -> bool {
        self.separator == b' '
            && count > 1
            && count < self.columns.len()
            && self.sample.iter().any(|row| row.len() > count)
    }

    pub fn is_parted_by_commas(&self) -> bool {
        self.separator == b','
    }

    /// Calls `visit` with each row below the header, and its line.
    pub fn rows<E>(&self, mut visit: impl FnMut(usize, &[&str]) -> Result<(), E>) -> Result<(), E> {
        let (mut reader, mut record) =
            (reader(&self.text, self.separator), csv::StringRecord::new());
        let (mut count, bytes) = (0, self.text.as_bytes());
        while reader.read_record(&mut record).unwrap_or(false) {
            count += 1;
            if let Some(position) = record.position().filter(|_| count > self.skipped) {
                // The position is that of the end of the record before.
                let gap = bytes[position.byte() as usize..]
                    .iter()
                    .take_while(|byte| b"\r\n".contains(byte));
                let line = position.line() as usize + gap.filter(|&&byte| byte == b'\n').count();
                visit(line, &Vec::from_iter(cells(&record, self.separator)))?;
            }
        }
        Ok(())
    }
}
