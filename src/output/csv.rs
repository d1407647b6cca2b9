//! Trajectories as CSV.

use std::borrow::Cow;
use std::io::{self, Write};

use crate::model::Model;
use crate::sim::Row;

/// Quotes a cell where needed, and keeps a spreadsheet from taking it for a formula.
pub fn cell(text: &str) -> Cow<'_, str> {
    let guard = if text.starts_with(['=', '+', '-', '@', '\t', '\r']) { "'" } else { "" };
    match text.contains([',', '"', '\n', '\r']) {
        true => format!("\"{guard}{}\"", text.replace('"', "\"\"")).into(),
        false if guard.is_empty() => text.into(),
        false => format!("{guard}{text}").into(),
    }
}

/// A column's name, with its unit in brackets if it has one.
pub fn heading(name: &str, unit: &str) -> String {
    cell(&if unit.is_empty() { name.into() } else { format!("{name} [{unit}]") }).into()
}

/// Time, mode, the variables, then the meters other than `time`.
pub fn trajectory_header(out: &mut impl Write, model: &Model) -> io::Result<()> {
    write!(out, "{},mode", heading("time", if model.has_units() { "s" } else { "" }))?;
    let variables = model.shown_variables().iter().map(|variable| (&variable.name, &variable.unit));
    let meters =
        model.meters[..model.meters.len() - 1].iter().map(|meter| (&meter.name, &meter.unit));
    variables
        .chain(meters)
        .try_for_each(|(name, unit)| write!(out, ",{}", heading(name, &unit.text)))?;
    writeln!(out)
}

pub fn trajectory_row(out: &mut impl Write, model: &Model, row: Row) -> io::Result<()> {
    let name = |(part, &mode): (usize, &usize)| model.mode_name(part, mode);
    match row.parts.iter().enumerate().map(name).collect::<Vec<_>>()[..] {
        [] => write!(out, "{:?},{}", row.time, cell(&model.modes[row.mode].name))?,
        ref modes => write!(out, "{:?},{}", row.time, cell(&modes.join(" ")))?,
    }
    let meters = &row.meters[..row.meters.len() - 1];
    row.state.iter().chain(meters).try_for_each(|value| write!(out, ",{value:?}"))?;
    writeln!(out)
}
