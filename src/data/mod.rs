//! Recorded time series: reading them as people have them, running a logic against them, and fitting
//! a model to them. Knows no files, only their bytes.
//!
//! `layout` finds the table in a file, `time` and `number` read its cells, `timing` finds its times, and
//! `table` gives its columns. `log` ties those to a model's names and `units`, and `record` joins the logs
//! and turns them into the inputs of a run.

pub mod fit;
mod layout;
mod log;
mod number;
pub mod record;
pub mod replay;
mod table;
mod time;
mod timing;
mod units;

pub use number::Decimal;
pub use table::Reading;
pub use time::DateOrder;

use crate::diagnostic::Diagnostic;

fn bad_data(message: impl Into<String>) -> Diagnostic {
    Diagnostic::error("bad-data", message)
}
