//! What follows `every`: the period of a disturbance, or of the controller's ticks.

use super::Checker;
use crate::diagnostic::Diagnostic;
use crate::syntax::{DeclarationKind, Expr, File};

/// Below this many seconds, a simulator cannot tell a step from no time at all.
const SHORTEST_PERIOD: f64 = 1e-200;

impl Checker {
    /// What `sample every` says, in seconds.
    pub fn sample_time(&mut self, file: &File) -> Option<f64> {
        let mut all = file.declarations.iter().filter_map(|declaration| match &declaration.kind {
            DeclarationKind::Sample(every) => Some((declaration.keyword.span, every)),
            _ => None,
        });
        let (first, every) = all.next()?;
        for (again, _) in all {
            let error = Diagnostic::error("duplicate", "the sample time is given twice")
                .hint("all parts are read at the same ticks, so keep one");
            self.complain_of_repeat(again, first, error);
        }
        self.period(every, "the controller's")
    }

    /// In seconds. `whose` is for the messages.
    pub fn period(&mut self, every: &Expr, whose: &str) -> Option<f64> {
        let term = self.number(every)?;
        let seconds = term.rescaled(&mut self.graph, 1.0, 0.0);
        let seconds = self.constant(seconds, every.span, "a period")?;
        if seconds < SHORTEST_PERIOD {
            let message = format!("the period is {}", self.text(every.span));
            let hint = match seconds > 0.0 {
                true => "that is too short to compute with".into(),
                false => format!("the time between {whose} values must be greater than zero"),
            };
            return self.report(every.span, Diagnostic::error("bad-range", message).hint(hint));
        }
        if term.dimension != self.second().dimension {
            let error =
                Diagnostic::error("unit-mismatch", format!("{whose} period must be a time"))
                    .hint("in a model with units, write `every 15 [min]`");
            return self.report_at([(every.span, term.describe())], error);
        }
        Some(seconds)
    }
}
