//! `--data` and the flags that say how to read it.

use std::path::PathBuf;

use super::args::{Assignments, ModelArgs, assignments, split_at_commas};
use super::console::{Console, Failure};
use crate::check::CompileOptions;
use crate::data::record::{Record, Use};
use crate::data::{DateOrder, Decimal, Reading};
use crate::diagnostic::Diagnostic;
use crate::limits::MAX_DATA_BYTES;
use crate::model::Model;
use crate::sim::History;

#[derive(clap::Args)]
pub struct DataArgs {
    /// A time series; a column stands in for the param, let or disturbance of its name
    #[arg(long, value_name = "FILE.csv")]
    pub data: Vec<PathBuf>,
    /// Say which column is which name, as in --column outside=Ta,T=Ti
    #[arg(long, value_name = "NAME=HEADER,...", value_parser = assignments, requires = "data")]
    column: Vec<Assignments>,
    /// Say which unit a name's column is in, as in --unit price=EUR/MWh
    #[arg(long, value_name = "NAME=UNIT,...", value_parser = assignments, requires = "data")]
    unit: Vec<Assignments>,
    /// The column of the times [default: the first that holds dates or times or is named so, or else the first]
    #[arg(long, value_name = "HEADER", requires = "data")]
    time_column: Option<String>,
    /// Draw straight lines between the rows of these inputs, instead of holding each value
    #[arg(long, value_name = "NAMES", requires = "data")]
    interpolate: Vec<String>,
    /// The unit of a column of plain times, or of the time of a model that has no units
    #[arg(long, value_name = "ms|s|min|h|day", requires = "data")]
    time_unit: Option<String>,
    /// Whether the day or the month comes first, where the file does not show it
    #[arg(long, value_enum, requires = "data")]
    date_order: Option<DateOrder>,
    /// The mark before the decimals, where the file does not show it
    #[arg(long, value_enum, requires = "data")]
    decimal: Option<Decimal>,
    /// Put the rows in order of time
    #[arg(long, requires = "data")]
    sort: bool,
}

/// A model whose inputs follow a record.
pub struct Driven {
    pub model: Model,
    pub record: Record,
    pub history: History,
}

/// The names in the values of a flag such as `--estimate a,b`.
pub fn names(lists: &[String]) -> Vec<String> {
    lists
        .iter()
        .flat_map(|it| split_at_commas(it))
        .map(|it| it.split_whitespace().collect())
        .collect()
}

impl DataArgs {
    /// `None` if there is no `--data`. `estimated` are further params to leave open.
    pub fn load(
        &self,
        args: &ModelArgs,
        model: &Model,
        (purpose, estimated): (Use, &[String]),
        console: &mut Console,
    ) -> Result<Option<Driven>, Failure> {
        if self.data.is_empty() {
            return Ok(None);
        }
        let files: Vec<_> = self
            .data
            .iter()
            .map(|path| console.files.log(path, MAX_DATA_BYTES))
            .collect::<Result<_, _>>()?;
        let reading = Reading {
            columns: self.column.iter().flat_map(|list| list.0.clone()).collect(),
            units: self.unit.iter().flat_map(|list| list.0.clone()).collect(),
            time_column: self.time_column.clone(),
            interpolated: names(&self.interpolate),
            time_unit: self.time_unit.clone(),
            date_order: self.date_order,
            decimal: self.decimal,
            sorts: self.sort,
        };
        let mut record = Record::read(model, &files, &reading, purpose)?;
        console.note(std::mem::take(&mut record.warnings));
        if let Some(both) = record.inputs().iter().find(|it| estimated.contains(it)) {
            let error = Diagnostic::error(
                "bad-data",
                format!("`{both}` is a column of the log, so it cannot be estimated"),
            );
            return Err(error.into());
        }
        if let Some((name, _)) =
            args.compile_options().set.iter().find(|it| record.inputs().contains(&it.0))
        {
            return Err(Failure::usage(format!(
                "`{name}` is a column of the log, so --set cannot change it"
            )));
        }
        let options = CompileOptions {
            live: [&record.inputs(), estimated].concat(),
            ..args.compile_options()
        };
        let source =
            model.sources().next().ok_or_else(|| Failure::usage("the model has no text"))?;
        let (mut model, _) = crate::check::compile(source, &options, &console.files)?;
        args.apply_pins(&mut model)?;
        let history = record.drive(&mut model);
        Ok(Some(Driven { model, record, history }))
    }
}
