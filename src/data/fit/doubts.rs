//! What should keep a user from trusting a fit.

use super::{Curve, Fit};
use crate::data::record::Record;
use crate::diagnostic::{Diagnostic, quoted_list};
use crate::model::Model;
use crate::number::{percent, significant};

/// A residual that jumps by this many times its usual change is a faulty reading.
const SPIKE: f64 = 10.0;
/// A fit is poor if its residuals keep this share of the variance of the measurements.
const POOR: f64 = 0.5;

impl Curve {
    fn residual(&self, row: usize) -> f64 {
        self.points[row][1] - self.points[row][2]
    }

    /// The size that most changes of the residual from one row to the next stay within.
    fn usual_change(&self) -> f64 {
        let mut changes = Vec::from_iter(
            (1..self.points.len()).map(|row| (self.residual(row) - self.residual(row - 1)).abs()),
        );
        let place = changes.len() * 3 / 4;
        if changes.is_empty() {
            f64::INFINITY
        } else {
            *changes.select_nth_unstable_by(place, f64::total_cmp).1
        }
    }

    /// Whether the run, which begins at the first reading, leaves the others at once.
    pub fn starts_badly(&self) -> bool {
        let least = 0.5 * SPIKE * self.usual_change();
        self.points.len() > 10
            && (1..4).all(|row| self.residual(row).abs() > least)
            && (self.residual(2) - self.residual(1)).abs() < 0.5 * self.residual(1).abs()
    }

    /// The variance of the first `rows` measurements, and the mean square of their residuals.
    fn variances(&self, rows: usize) -> (f64, f64) {
        let mean = |of: &dyn Fn(usize) -> f64| (0..rows).map(of).sum::<f64>() / rows as f64;
        let centre = mean(&|row| self.points[row][1]);
        (
            mean(&|row| (self.points[row][1] - centre).powi(2)),
            mean(&|row| self.residual(row).powi(2)),
        )
    }

    fn worst_spike(&self, rows: usize) -> Option<usize> {
        let height = |&row: &usize| {
            let [before, after] =
                [row - 1, row + 1].map(|it| self.residual(row) - self.residual(it));
            if before * after > 0.0 { before.abs().min(after.abs()) } else { 0.0 }
        };
        let least = (SPIKE * self.usual_change()).max(self.variances(rows).0.sqrt());
        (1..rows.saturating_sub(1))
            .max_by(|a, b| height(a).total_cmp(&height(b)))
            .filter(|it| height(it) > least)
    }
}

pub fn about_curves(model: &Model, record: &Record, fit: &Fit) -> Vec<Diagnostic> {
    let mut warnings = Vec::new();
    for curve in &fit.curves {
        let name = &model.variables[curve.slot].name;
        let rows = curve.points.partition_point(|it| fit.holdout.is_none_or(|from| it[0] < from));
        let (variance, left) = curve.variances(rows);
        if let Some([time, value, _]) = curve.worst_spike(rows).map(|row| curve.points[row]) {
            let message = format!(
                "`{name}` reads {} at {}, far from the readings beside it",
                significant(value, 5),
                record.time_text(model, time)
            );
            warnings.push(
                Diagnostic::warning("outlier", message)
                    .hint("if the sensor failed, empty that cell and fit again"),
            );
        } else if left > POOR * variance && variance > 0.0 {
            let message = format!(
                "the fitted model explains only {} of how `{name}` varies",
                percent((1.0 - left / variance).max(0.0))
            );
            let hint = "check the columns, the modes and the equations with --report, or give a nearer guess with --set";
            warnings.push(Diagnostic::warning("poor-fit", message).hint(hint));
        }
        if let Some(point) = curve.points.iter().find(|it| !it[2].is_finite()) {
            let message = format!(
                "the fitted model cannot be run as far as {}, in the rows held out",
                record.time_text(model, point[0])
            );
            warnings.push(Diagnostic::warning("poor-fit", message));
            break;
        }
    }
    warnings
}

pub fn other_sign(name: &str) -> Diagnostic {
    let message =
        format!("the estimate of `{name}` has the other sign than its value in the model");
    Diagnostic::warning("poor-fit", message)
        .hint("check the signs of the rates, and which mode is which in the log")
}

pub fn no_column(name: &str) -> Diagnostic {
    let message = format!(
        "the disturbance `{name}` has no column, so the fit holds it at the middle of its range"
    );
    Diagnostic::warning("no-column", message)
        .hint(format!("if it was recorded, pass --column {name}=HEADER"))
        .hint("if a controller answered it during the log, the estimates may be off by many times their errors")
}

pub fn confounded(names: &[String]) -> Diagnostic {
    let list = quoted_list(names.iter().map(String::as_str));
    let (message, hint) = match names {
        [_] => (
            format!("the log says nothing of {list}"),
            "leave it out of --estimate, or record a run in which it acts",
        ),
        _ => (
            format!("the log cannot tell {list} apart"),
            "fix one of them, or record a run that varies the inputs more",
        ),
    };
    Diagnostic::warning("not-identifiable", message).hint(hint)
}
