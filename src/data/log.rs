//! One file: which of its columns stand for which names, and in which units.

use super::layout::{Heading, Layout};
use super::record::{Role, Series, Use};
use super::table::{Reader, Reading, Table, Wanted, usual_step};
use super::timing::{Form, Timing};
use super::{bad_data, time, units};
use crate::check::Kind;
use crate::diagnostic::{Diagnostic, Diagnostics, join_words, quoted_list};
use crate::model::{Model, VariableKind};
use crate::number::{count, short};

pub struct Log {
    pub name: String,
    pub table: Table,
    /// The model's time in one of the table's.
    pub scale: f64,
    pub series: Vec<Series>,
    /// How each column was taken, in words.
    pub columns: Vec<String>,
    /// All of its columns, as a hint.
    pub headers: String,
    pub warnings: Diagnostics,
}

pub fn role(model: &Model, name: &str, purpose: Use) -> Option<Role> {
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

/// The name that a column bears, in its own case or else in lower case.
fn own_name(model: &Model, heading: &Heading, reading: &Reading, purpose: Use) -> Option<String> {
    // `T` and `t` are seldom the same thing.
    let lower = Some(heading.name.to_lowercase()).filter(|it| it.len() > 2);
    let mut names = [heading.name.clone(), heading.text.clone()].into_iter().chain(lower);
    names.find(|name| {
        reading.columns.iter().all(|it| it.0 != *name) && role(model, name, purpose).is_some()
    })
}

/// Columns with the names that they stand for.
fn used_columns(
    model: &Model,
    reader: &Reader,
    purpose: Use,
) -> Result<Vec<(usize, String)>, Diagnostic> {
    let (headings, reading) = (&reader.layout.columns, reader.reading);
    let told = reading
        .columns
        .iter()
        .filter_map(|(name, header)| Some((reader.column(header)?, name.clone())));
    let mut used: Vec<(usize, String)> = told.collect();
    for (column, heading) in headings.iter().enumerate() {
        let is_best = |name: &String| {
            heading.is_called(name) || !headings.iter().any(|it| it.is_called(name))
        };
        let name = own_name(model, heading, reading, purpose).filter(is_best);
        used.extend(
            name.filter(|_| used.iter().all(|it| it.0 != column)).map(|name| (column, name)),
        );
    }
    let lists_parts = |&column: &usize| {
        reader
            .layout
            .sample
            .first()
            .and_then(|row| row.get(column))
            .is_some_and(|it| it.contains('.'))
    };
    if let Some(column) = reader.column("mode").filter(lists_parts).filter(|_| purpose == Use::Fit)
    {
        let rest = model
            .parts
            .iter()
            .filter(|part| !part.name.is_empty() && used.iter().all(|it| it.1 != part.name));
        used.extend(Vec::from_iter(rest.map(|part| (column, part.name.clone()))));
    }
    if used.is_empty() {
        let mut names =
            model.variables.iter().map(|it| &it.name).chain(model.params.iter().map(|it| &it.name));
        let name =
            names.find(|it| role(model, it, purpose).is_some()).map_or("NAME", String::as_str);
        let error = bad_data(format!("no column of {} bears a name of the model", reader.file));
        return Err(error
            .hint(reader.headers())
            .hint(format!("say which is which, as in --column {name}=HEADER")));
    }
    Ok(used)
}

impl Log {
    pub fn read(
        model: &Model,
        (file, bytes): &(String, Vec<u8>),
        reading: &Reading,
        purpose: Use,
    ) -> Result<Log, Diagnostics> {
        let text = crate::decode::text(file, bytes)?;
        let text = if text.contains('\n') { text } else { text.replace('\r', "\n").into() };
        let is_wanted = |it: &Heading| {
            own_name(model, it, reading, purpose).is_some()
                || reading.columns.iter().any(|told| it.is_called_roughly(&told.1))
        };
        let layout = Layout::find(&text, &is_wanted, &|unit| {
            unit == "-" || units::spelling(model, unit, "").is_some()
        });
        let layout = layout.ok_or_else(|| {
            bad_data(format!("{file} has no row of names with rows of values below it"))
                .hint("it needs a header, a column of times and at least one more")
        })?;
        let reader = Reader { file, layout: &layout, reading };
        let used = used_columns(model, &reader, purpose)?;
        let roles: Vec<Role> = used.iter().filter_map(|it| role(model, &it.1, purpose)).collect();
        let labels = |role: &Role| match *role {
            Role::Mode(part) => (0..model.mode_count(part))
                .filter_map(|it| model.mode_name(part, it).rsplit('.').next())
                .collect(),
            _ => Vec::new(),
        };
        let labels: Vec<Vec<&str>> = roles.iter().map(labels).collect();
        let wanted = used.iter().zip(&labels).map(|(it, labels)| Wanted {
            column: it.0,
            labels,
            part: &it.1,
        });
        let mut read = Vec::from_iter(used.iter().map(|it| it.0));
        let timing = reader.timing(&read)?;
        let mut table = reader.read(timing, &Vec::from_iter(wanted))?;
        let (scale, remark) =
            time_scale(model, &table, timing, &layout.columns[timing.column], reading)?;
        let header = |&column: &usize| layout.columns[column].text.as_str();
        let title = |it: &usize| {
            Some(header(it))
                .filter(|it| !it.is_empty())
                .map_or(format!("column {}", it + 1), |it| format!("`{it}`"))
        };
        let columns = vec![format!(
            "time from {}{remark}",
            join_words(&Vec::from_iter(timing.columns().iter().map(title)), "and")
        )];

        read.extend(timing.columns());
        let unused =
            (0..layout.columns.len()).filter(|it| !read.contains(it) && !header(it).is_empty());
        let unused: Vec<&str> = unused.map(|it| header(&it)).collect();
        if !unused.is_empty() {
            table.notes.insert(0, format!("Not used: {}.", quoted_list(unused)));
        }
        let values = std::mem::take(&mut table.columns);
        let (name, headers, warnings) = (file.clone(), reader.headers(), Diagnostics::default());
        let mut log = Log { name, table, scale, series: Vec::new(), columns, headers, warnings };
        for ((used, role), values) in used.into_iter().zip(roles).zip(values) {
            log.add(model, &reader, used, role, values)?;
        }
        Ok(log)
    }

    fn add(
        &mut self,
        model: &Model,
        reader: &Reader,
        (column, name): (usize, String),
        role: Role,
        values: Vec<f64>,
    ) -> Result<(), Diagnostic> {
        let heading = &reader.layout.columns[column];
        let ((factor, offset), mut remarks) = match role {
            Role::Mode(_) => ((1.0, 0.0), String::new()),
            _ => self.conversion(model, reader, &name, heading)?,
        };
        let known = self.table.times.iter().zip(values).filter(|it| !it.1.is_nan());
        let (times, values): (Vec<f64>, Vec<f64>) =
            known.map(|(&time, value)| (time, factor * value + offset)).unzip();
        if times.is_empty() {
            return Err(bad_data(format!(
                "the column `{}` of {} is empty",
                heading.text, self.name
            )));
        }
        let is_interpolated = reader.reading.interpolated.contains(&name);
        if is_interpolated && role != Role::Input {
            return Err(Diagnostic::error(
                "bad-option",
                format!("--interpolate is for inputs, and `{name}` is none"),
            ));
        }
        remarks += if is_interpolated { ", interpolated" } else { "" };
        if let missing @ 1.. = self.table.times.len() - times.len() {
            remarks += &format!(", with {} missing", count(missing, "value", "values"));
        }
        self.columns.push(format!("{name} from `{}`{remarks}", heading.text));
        self.series.push(Series { name, role, times, values, is_interpolated });
        Ok(())
    }

    /// As a factor and an offset, and in words.
    fn conversion(
        &mut self,
        model: &Model,
        reader: &Reader,
        name: &str,
        heading: &Heading,
    ) -> Result<((f64, f64), String), Diagnostic> {
        let own = model.unit_of(name);
        let told = reader.reading.units.iter().find(|it| it.0 == name).map(|it| it.1.as_str());
        let fits = |unit: &&str| {
            units::spelling(model, unit, &own)
                .is_some_and(|it| model.conversion(name, &it).is_some())
        };
        let in_title = || {
            reader
                .layout
                .title_units
                .iter()
                .map(String::as_str)
                .filter(|_| !own.is_empty())
                .find(fits)
        };
        let written = told.or(heading.unit.as_deref().filter(|it| *it != "-")).or_else(in_title);
        let as_it_is = (
            (1.0, 0.0),
            if own.is_empty() { String::new() } else { format!(", taken to be in {own}") },
        );
        let Some(written) = written.filter(|_| model.has_units()) else { return Ok(as_it_is) };
        let wanted = if own.is_empty() { "a plain number".into() } else { format!("in {own}") };
        let hint = format!("check --column, or give the column's unit with --unit {name}=UNIT");
        let Some(unit) = units::spelling(model, written, &own) else {
            let message =
                format!("`{written}`, for the column `{}`, is no known unit", heading.text);
            // A word in round brackets may be only a remark.
            if !heading.text.ends_with(')') || written.contains('/') || told.is_some() {
                return Err(Diagnostic::error("unknown-unit", message).hint(hint));
            }
            let message = format!("{message}, so the column is taken to be {wanted}");
            self.warnings.push(Diagnostic::warning("unknown-unit", message).hint(hint));
            return Ok(as_it_is);
        };
        let conversion = model.conversion(name, &unit).ok_or_else(|| {
            let message =
                format!("the column `{}` is in {written}, but `{name}` is {wanted}", heading.text);
            Diagnostic::error("unit-mismatch", message).hint(hint)
        })?;
        let remark = match conversion {
            (1.0, 0.0) => String::new(),
            (_, 0.0) => format!(", converted from {written}"),
            _ => format!(", converted from {written} as a temperature, not a difference"),
        };
        Ok((conversion, remark))
    }
}

/// How much of the model's time one unit of a table's is, and how its times were taken, in words.
fn time_scale(
    model: &Model,
    table: &Table,
    timing: Timing,
    heading: &Heading,
    reading: &Reading,
) -> Result<(f64, String), Diagnostic> {
    let told = reading.time_unit.as_deref().map(|unit| {
        let message =
            format!("--time-unit takes a unit such as ms, s, min, h or day, not `{unit}`");
        units::time_unit(unit).ok_or_else(|| Diagnostic::error("bad-option", message))
    });
    let told = told.transpose()?;
    let (written, remark) = match timing.form {
        Form::Plain(None) if model.has_units() => {
            if let Some(unit) = heading.unit.as_ref().filter(|_| told.is_none()) {
                let message = format!(
                    "`{unit}`, for the column `{}`, is no known unit of time",
                    heading.text
                );
                return Err(bad_data(message)
                    .hint("pass --time-unit, or name another column with --time-column"));
            }
            let (name, seconds) = told.unwrap_or(("s", 1.0));
            (Some(seconds), format!(", taken to be in {name}"))
        }
        Form::Plain(unit) => {
            (unit.map(|it| it.1), unit.map_or(String::new(), |it| format!(", in {}", it.0)))
        }
        Form::WithHours { first_hour: 1.0, .. } => {
            (Some(1.0), ", whose hour 1 begins at midnight".into())
        }
        Form::Unix(_) => (Some(1.0), ", as Unix time".into()),
        Form::Spreadsheet => (Some(1.0), ", as a spreadsheet's days".into()),
        _ => (Some(1.0), String::new()),
    };
    let by_clock = model.variables.iter().find_map(|variable| match variable.kind {
        VariableKind::Clock { period: 24.0 | 168.0, .. } => Some(time::HOUR),
        VariableKind::Clock { period: 1440.0, .. } => Some(60.0),
        VariableKind::Clock { period: time::DAY, .. } => Some(1.0),
        _ => None,
    });
    let own = if model.has_units() { Some(1.0) } else { told.map(|it| it.1).or(by_clock) };
    match (written, own) {
        (Some(written), Some(own)) => Ok((written / own, remark)),
        (_, None) if table.zones.is_some() => {
            let step = short(usual_step(&table.times));
            Err(bad_data(format!("the log has a row every {step} s, but the model has no units, so its unit of time is unknown"))
                .hint("say what it is, as in --time-unit h"))
        }
        _ => Ok((1.0, String::new())),
    }
}
