//! A policy as a logic file.

use super::features::{centred, literal, ratio_unit};
use super::{Clause, Comparison, Features, Form, Kind, Policy, Table};
use crate::model::Model;
use crate::number::exact;
use crate::sorting::Sort;

/// A guard longer than this puts each clause on a line of its own.
const LINE_WIDTH: usize = 60;

impl Policy {
    pub fn text(&self, model: &Model, features: &Features) -> String {
        if self.clauses.is_empty() {
            return "# No free switch is ever taken.\n".into();
        }
        let mut text = String::new();
        for (index, feature) in features.list.iter().enumerate() {
            let reads = |test: &Comparison| test.form.weights(1.0).iter().any(|w| w.0 == index);
            if let Some(definition) =
                feature.definition.as_ref().filter(|_| self.tests().any(reads))
            {
                text += &format!("let {} = {definition}\n", feature.name);
            }
        }
        text += if text.is_empty() { "" } else { "\n" };
        let mut guards: Vec<&[Clause]> =
            self.clauses.chunk_by(|a, b| a.switch == b.switch).collect();
        // The order matters only among the switches out of one mode, and the sort keeps that.
        guards.order_by_key(|clauses| model.switches[clauses[0].switch].from);
        let mut lines: Vec<(usize, String)> = Vec::new();
        for clauses in guards {
            let part = |clause| match conjunction(clause, features) {
                text if clauses.len() > 1 && text.contains(" and ") => format!("({text})"),
                text => text,
            };
            let parts: Vec<String> = clauses.iter().map(part).collect();
            let is_long = parts.iter().map(String::len).sum::<usize>() > LINE_WIDTH;
            let guard = parts.join(if is_long { "\n  or " } else { " or " });
            lines.push((clauses[0].switch, guard));
        }
        for (switch, guard) in in_context(model, lines) {
            text += &format!("switch {} when {guard}\n", model.switch_name(switch));
        }
        text
    }
}

/// Where the modes are combinations of parts, a guard names the other parts' modes, unless it is
/// the same in all of them.
fn in_context(model: &Model, lines: Vec<(usize, String)>) -> Vec<(usize, String)> {
    let Some(product) = &model.product else { return lines };
    let alike = |switch: usize| {
        let free = (0..model.switches.len()).filter(|&other| !model.switches[other].is_given);
        free.filter(move |&other| product.origin(other) == product.origin(switch))
    };
    let line = |(switch, guard): &(usize, String)| {
        if alike(*switch).all(|other| lines.contains(&(other, guard.clone()))) {
            return (alike(*switch).next() == Some(*switch)).then(|| (*switch, guard.clone()));
        }
        let context = product.context(model, *switch).join(" and ");
        Some(match &guard[..] {
            _ if context.is_empty() => (*switch, guard.clone()),
            "true" => (*switch, context),
            _ if guard.contains("or ") => (*switch, format!("{context} and ({guard})")),
            _ => (*switch, format!("{context} and {guard}")),
        })
    };
    lines.iter().filter_map(line).collect()
}

fn conjunction(clause: &Clause, features: &Features) -> String {
    let is_window = |lower: &Comparison, upper: &Comparison| {
        lower.form == upper.form && lower.side > upper.side
    };
    let part = |tests: &[Comparison]| {
        let (form, level) = (form(&tests[0].form, features), |test| level(test, features));
        match tests {
            [test] if features.list[test.form.lead].kind == Kind::Condition => form,
            [lower, upper] => format!("{} <= {form} <= {}", level(lower), level(upper)),
            _ => format!(
                "{form} {} {}",
                if tests[0].side > 0.0 { ">=" } else { "<=" },
                level(&tests[0])
            ),
        }
    };
    let parts: Vec<String> = clause.tests.chunk_by(is_window).map(part).collect();
    if parts.is_empty() { "true".into() } else { parts.join(" and ") }
}

fn form(form: &Form, features: &Features) -> String {
    let lead = &features.list[form.lead];
    let mut text = lead.name.clone();
    for &(feature, slope) in &form.terms {
        let feature = &features.list[feature];
        let unit = ratio_unit(&lead.unit, &feature.unit);
        text += if slope < 0.0 { " - " } else { " + " };
        if slope.abs() != 1.0 || !unit.is_empty() {
            text += &format!("{} * ", literal(slope.abs(), &unit));
        }
        text += &centred(&feature.name, 0.0, &feature.unit);
    }
    text
}

fn level(test: &Comparison, features: &Features) -> String {
    let Table { axis, is_interpolated, rows } = &test.level;
    let unit = &features.list[test.form.lead].unit.text;
    if let [(_, level)] = rows[..] {
        return literal(level, unit);
    }
    let rows: String =
        rows.iter().map(|row| format!(", {}: {}", exact(row.0), exact(row.1))).collect();
    let function = if *is_interpolated { "interpolate" } else { "steps" };
    let unit = if unit.is_empty() { String::new() } else { format!(" [{unit}]") };
    format!("{function}({}{rows}){unit}", features.list[*axis].name)
}
