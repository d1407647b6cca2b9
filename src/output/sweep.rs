//! The rows of a sweep, as CSV that can be read back, and as JSON.

use serde_json::{Map, Value, json};

use super::csv::{cell, heading};
use crate::diagnostic::Diagnostics;
use crate::model::{Logic, Model};
use crate::number::exact;
use crate::sim::ClosedLoop;
use crate::values::Labels;

/// The columns that have the same name in every sweep.
const FIXED: [&str; 7] = ["cost", "worst_cost", "unsafe", "guards", "status", "message", "study"];

/// A number that is not finite is an empty cell.
pub struct Row {
    pub params: Vec<f64>,
    pub cost: f64,
    pub worst_cost: f64,
    pub averages: Vec<f64>,
    pub failures: Option<usize>,
    pub guards: String,
    pub status: String,
    pub message: String,
}

impl Row {
    /// A failed point gets no cost: the mean over the starts that survived would flatter it.
    pub fn of_result(
        params: Vec<f64>,
        logic: &Logic,
        result: &ClosedLoop,
        is_complete: bool,
        diagnostics: &Diagnostics,
    ) -> Row {
        let status = match () {
            _ if result.failures > 0 => "unsafe",
            _ if !result.is_ok() => "no-finite-cost",
            _ if !is_complete => "time-limit",
            _ => "ok",
        };
        let mut row = Row {
            failures: Some(result.failures),
            guards: logic.on_one_line(),
            status: status.into(),
            ..Row::of_error(params, diagnostics)
        };
        if result.is_ok() {
            (row.cost, row.worst_cost) = (result.mean_cost, result.worst_cost);
            row.averages = result.averages.as_slice().to_vec();
        }
        row
    }

    pub fn of_error(params: Vec<f64>, diagnostics: &Diagnostics) -> Row {
        let first = diagnostics
            .iter()
            .min_by_key(|each| each.severity != crate::diagnostic::Severity::Error);
        let message = first.map_or(String::new(), |first| match first.location() {
            Some((file, line, _)) => format!("{} ({file}:{line})", first.message),
            None => first.message.clone(),
        });
        Row {
            params,
            cost: f64::NAN,
            worst_cost: f64::NAN,
            averages: Vec::new(),
            failures: None,
            guards: String::new(),
            status: "error".into(),
            message: message.replace(char::is_control, " "),
        }
    }

    /// Whether it has a safe logic with a finite cost.
    pub fn is_ok(&self) -> bool {
        self.cost.is_finite()
    }

    pub fn average(&self, meter: usize) -> f64 {
        self.averages.get(meter).copied().unwrap_or(f64::NAN)
    }
}

/// The columns of one sweep. Params and meters are names with units.
pub struct Table {
    pub params: Vec<(String, String)>,
    pub meters: Vec<(String, String)>,
    cost_unit: String,
    /// Ends each row, so that rows of different studies are never mixed.
    /// The fingerprint that is written, and an older one that is accepted too.
    study: [String; 2],
}

impl Table {
    pub fn new(model: &Model, params: Vec<(String, String)>, study: [String; 2]) -> Table {
        Table {
            params,
            meters: Labels::meter_rates(model).iter().cloned().collect(),
            cost_unit: model.objective.iter().map(|cost| cost.unit.text.as_str()).collect(),
            study,
        }
    }

    pub fn header(&self) -> String {
        let param = |(name, unit): &(String, String)| {
            let is_taken = FIXED.contains(&name.as_str()) || name.starts_with("avg_");
            heading(&format!("{}{name}", if is_taken { "param." } else { "" }), unit)
        };
        let mut cells: Vec<String> = self.params.iter().map(param).collect();
        cells.extend(FIXED[..2].iter().map(|name| heading(name, &self.cost_unit)));
        cells.extend(self.meters.iter().map(|(name, unit)| heading(&format!("avg_{name}"), unit)));
        cells.extend(FIXED[2..].iter().map(|name| name.to_string()));
        cells.join(",") + "\n"
    }

    /// Always one line.
    pub fn line(&self, row: &Row) -> String {
        let averages = (0..self.meters.len()).map(|meter| row.average(meter));
        let numbers = row.params.iter().copied().chain([row.cost, row.worst_cost]).chain(averages);
        let mut cells: Vec<String> =
            numbers.map(|x| if x.is_finite() { exact(x) } else { String::new() }).collect();
        cells.push(row.failures.map_or(String::new(), |failures| failures.to_string()));
        cells.extend(
            [&row.guards, &row.status, &row.message, &self.study[0]]
                .map(|text| cell(text).into_owned()),
        );
        cells.join(",") + "\n"
    }

    /// The error completes "line 3 ...".
    pub fn parse(&self, line: &str) -> Result<Row, &'static str> {
        const DAMAGED: &str = "is not a row of a sweep";
        let (cells, params) = (split(line), self.params.len());
        let (numbers, rest) =
            cells.split_at_checked(params + 2 + self.meters.len()).ok_or(DAMAGED)?;
        let [failures, guards, status, message, study] = rest else { return Err(DAMAGED) };
        if !self.study.contains(study) {
            return Err("comes from another model, logic, version or flags");
        }
        let number = |cell: &String| if cell.is_empty() { Ok(f64::NAN) } else { cell.parse() };
        let numbers: Vec<f64> =
            numbers.iter().map(number).collect::<Result<_, _>>().or(Err(DAMAGED))?;
        Ok(Row {
            params: numbers[..params].to_vec(),
            cost: numbers[params],
            worst_cost: numbers[params + 1],
            averages: numbers[params + 2..].to_vec(),
            failures: failures.parse().ok(),
            guards: guards.clone(),
            status: status.clone(),
            message: message.clone(),
        })
    }

    pub fn json(&self, row: &Row) -> Value {
        let named = |names: &[(String, String)], value: &dyn Fn(usize) -> f64| -> Map<_, _> {
            names.iter().enumerate().map(|(at, name)| (name.0.clone(), value(at).into())).collect()
        };
        json!({
            "params": named(&self.params, &|param| row.params[param]),
            "cost": row.cost,
            "worst_cost": row.worst_cost,
            "averages": named(&self.meters, &|meter| row.average(meter)),
            "unsafe": row.failures,
            "guards": row.guards,
            "status": row.status,
            "message": row.message,
        })
    }
}

/// The cells of one line of CSV.
fn split(line: &str) -> Vec<String> {
    let mut is_quoted = false;
    let cells = line.split(|c| {
        is_quoted ^= c == '"';
        c == ',' && !is_quoted
    });
    let unquoted = |cell: &str| match cell.strip_prefix('"').and_then(|c| c.strip_suffix('"')) {
        Some(inner) => inner.replace("\"\"", "\""),
        None => cell.into(),
    };
    cells.map(unquoted).collect()
}
