//! `hybc sweep`.

mod grid;
mod inputs;
mod journal;

use std::collections::HashSet;
use std::io::{self, Write};
use std::path::PathBuf;

use indicatif::{ProgressBar, ProgressStyle};

use super::args::ModelArgs;
use super::console::{Console, Failure, Status, check_stdout};
use super::files::is_standard_stream;
use super::invocation::provenance;
use super::synth::SearchArgs;
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::number::count;
use crate::output::report::trade_off;
use crate::output::sweep::{Row, Table};
use grid::{Setting, Shard, Vary};
use inputs::Inputs;
use journal::Journal;

#[derive(clap::Args)]
pub struct Sweep {
    #[command(flatten)]
    model: ModelArgs,
    /// A param and its values: k=1..10:20 for 20 of them, k=1..100:3:log, or k=1,2,5; repeatable
    #[arg(long, value_name = "NAME=VALUES", required = true, value_parser = grid::vary)]
    vary: Vec<Vary>,
    /// Evaluate this logic at each point, instead of synthesizing
    #[arg(long, value_name = "FILE", conflicts_with_all = SEARCH_FLAGS)]
    logic: Option<PathBuf>,
    /// Write the CSV to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Keep the rows that the file already holds, and run only the other points
    #[arg(long, requires = "output")]
    resume: bool,
    /// Run only every Nth point, from the Ith
    #[arg(long, value_name = "I/N", default_value = "1/1", value_parser = grid::shard)]
    shard: Shard,
    /// Write a page that plots the trade-off
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    #[command(flatten)]
    search: SearchArgs,
}

const SEARCH_FLAGS: [&str; 8] =
    ["max_switches", "sequence", "method", "learner", "epsilon", "delta", "margin", "time_limit"];

/// Tells points apart.
fn key(values: impl Iterator<Item = f64>) -> Vec<u64> {
    values.map(|value| (value + 0.0).to_bits()).collect()
}

impl Sweep {
    pub fn run(&self, console: &mut Console) -> Result<Status, Failure> {
        let path = self.output.as_deref().filter(|path| !is_standard_stream(path));
        if self.resume && path.is_none() {
            return Err(Failure::usage("--resume needs the name of a file after -o"));
        }
        let inputs = Inputs::load(self, console)?;
        let (table, points) = (inputs.table(), grid::points(&inputs.axes, self.shard)?);
        let missing = |rows: &[Row]| -> Vec<&Vec<&Setting>> {
            let done: HashSet<_> = rows.iter().map(|row| key(row.params.iter().copied())).collect();
            points
                .iter()
                .filter(|point| !done.contains(&key(point.iter().map(|s| s.value))))
                .collect()
        };
        let report = super::report::create(console, "--report", self.report.as_deref(), &[path])?;
        let is_whole = |rows: &[Row]| missing(rows).is_empty();
        let opened = path.map(|path| Journal::open(path, &table, self.resume, is_whole, console));
        let (mut journal, rows) = opened.transpose()?.unzip();
        let mut rows = rows.unwrap_or_default();

        let pending = missing(&rows);
        let bar = progress_bar(points.len(), pending.len());
        let is_printed = journal.is_none() && !console.is_json;
        let mut is_read = !is_printed || print(&table.header())?;
        for point in pending {
            if !is_read && report.is_none() {
                return Ok(Status::Good);
            }
            let row = inputs.solve(point);
            let line = table.line(&row);
            journal.as_mut().map_or(Ok(()), |journal| journal.append(&line))?;
            is_read = is_read && (!is_printed || bar.suspend(|| print(&line))?);
            rows.push(row);
            bar.inc(1);
        }
        bar.finish_and_clear();

        console.note(about_failures(&rows));
        if let Some(report) = report {
            let provenance = provenance(console, &inputs.model).with_source(inputs.logic.as_ref());
            report.write(&trade_off::page(
                &inputs.model,
                &table,
                &rows,
                &provenance,
                console.notes(),
            ))?;
        }
        let points: Vec<_> = rows.iter().map(|row| table.json(row)).collect();
        console.result(&serde_json::json!({ "points": points }), String::new)?;
        Ok(Status::good_if(rows.is_empty() || rows.iter().any(Row::is_ok)))
    }
}

/// Returns whether anyone still reads standard output.
fn print(line: &str) -> Result<bool, Failure> {
    let mut out = io::stdout().lock();
    let written = out.write_all(line.as_bytes()).and_then(|()| out.flush());
    let is_read = written.is_ok();
    check_stdout(written).map(|()| is_read)
}

/// Draws only on a terminal.
fn progress_bar(points: usize, pending: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{bar:30} {pos}/{len} points, about {eta} to go");
    let bar = ProgressBar::new(points as u64).with_position((points - pending) as u64);
    bar.set_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    bar.tick();
    bar
}

fn about_failures(rows: &[Row]) -> Diagnostics {
    let failed = rows.iter().filter(|row| !row.is_ok()).count();
    let message = format!("{failed} of {} failed", count(rows.len(), "point", "points"));
    let diagnostic = match failed {
        0 => return Diagnostics::default(),
        _ if failed == rows.len() => Diagnostic::error("failed-points", message),
        _ => Diagnostic::warning("failed-points", message),
    };
    diagnostic.hint("the columns `status` and `message` say why").into()
}

impl Inputs<'_> {
    fn table(&self) -> Table {
        let params = self.axes.iter().map(|axis| (axis.name.clone(), axis.unit.clone()));
        Table::new(&self.model, params.collect(), self.fingerprint.clone())
    }
}
