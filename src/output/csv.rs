//! Trajectories as CSV.

use std::io::{self, Write};

use crate::model::Model;
use crate::sim::Row;

/// Quotes a cell where needed, and keeps a spreadsheet from taking it for a formula.
pub fn cell(text: &str) -> String {
    let guard = if text.starts_with(['=', '+', '-', '@', '\t', '\r']) { "'" } else { "" };
    match text.contains([',', '"', '\n', '\r']) {
        true => format!("\"{guard}{}\"", text.replace('"', "\"\"")),
        false => format!("{guard}{text}"),
    }
}

/// A column's name, with its unit in brackets if it has one.
pub fn heading(name: &str, unit: &str) -> String {
    cell(&if unit.is_empty() { name.into() } else { format!("{name} [{unit}]") })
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
    write!(out, "{:?},{}", row.time, model.modes[row.mode].name)?;
    let meters = &row.meters[..row.meters.len() - 1];
    row.state.iter().chain(meters).try_for_each(|value| write!(out, ",{value:?}"))?;
    writeln!(out)
}
