//! Numbers by name, as results give them.

use std::fmt;
use std::sync::Arc;

use serde::{Serialize, Serializer};

use crate::model::{Meter, Model, Unit};
use crate::number::{short, significant};

/// Names with their units.
#[derive(Clone, Debug, Default)]
pub(crate) struct Labels(Arc<[(String, String)]>);

impl Labels {
    fn new<'a>(labels: impl Iterator<Item = (&'a String, &'a Unit)>) -> Labels {
        Labels(labels.map(|(name, unit)| (name.clone(), unit.text.clone())).collect())
    }

    pub fn variables(model: &Model) -> Labels {
        Labels::new(model.shown_variables().iter().map(|variable| (&variable.name, &variable.unit)))
    }

    pub fn some_variables(model: &Model, slots: &[usize]) -> Labels {
        let variables = slots.iter().map(|&slot| &model.variables[slot]);
        Labels::new(variables.map(|variable| (&variable.name, &variable.unit)))
    }

    pub fn meters(model: &Model) -> Labels {
        Labels::new(model.meters.iter().map(|meter| (&meter.name, &meter.unit)))
    }

    /// The meters other than `time`, each per unit of time.
    pub fn meter_rates(model: &Model) -> Labels {
        let per_second = |unit: &str| match unit {
            "" if !model.has_units() => String::new(),
            "" => "1/s".into(),
            _ => unit.strip_suffix("*s").map_or_else(|| format!("{unit}/s"), String::from),
        };
        let meters = &model.meters[..model.meters.len() - 1];
        Labels(meters.iter().map(|m| (m.name.clone(), per_second(&m.unit.text))).collect())
    }

    pub fn iter(&self) -> impl Iterator<Item = &(String, String)> {
        self.0.iter()
    }

    /// Values beyond the last name, such as `dwell` after the variables, are left out.
    pub fn with(&self, values: &[f64]) -> Values {
        Values { labels: self.clone(), values: values.iter().take(self.0.len()).copied().collect() }
    }
}

/// Named numbers, each in its declared unit, in the order declared.
#[derive(Clone, Debug, Default)]
pub struct Values {
    labels: Labels,
    values: Box<[f64]>,
}

impl Values {
    /// The number of this name.
    pub fn get(&self, name: &str) -> Option<f64> {
        self.iter().find(|entry| entry.0 == name).map(|entry| entry.1)
    }

    /// Each name with its number, in the model's order.
    pub fn iter(&self) -> impl Iterator<Item = (&str, f64)> {
        self.labels.0.iter().zip(&self.values).map(|(label, &value)| (label.0.as_str(), value))
    }

    pub(crate) fn as_slice(&self) -> &[f64] {
        &self.values
    }
}

impl Serialize for Values {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.iter())
    }
}

/// `temp = 19.6 degC, out = 16 degC`, cut short after a dozen names.
impl fmt::Display for Values {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        const SHOWN: usize = 12;
        for (index, ((name, unit), &value)) in self.labels.0.iter().zip(&self.values).enumerate() {
            if index == SHOWN {
                return write!(f, " and {} more", self.values.len() - SHOWN);
            }
            write!(f, "{}{name} = {}", if index > 0 { ", " } else { "" }, with_unit(value, unit))?;
        }
        Ok(())
    }
}

pub(crate) fn with_unit(value: f64, unit: &str) -> String {
    if unit.is_empty() { short(value) } else { format!("{} {unit}", short(value)) }
}

/// A whole mode for a person to read, cut short after a few parts.
pub(crate) fn abridged(whole_mode: &str) -> String {
    const SHOWN: usize = 4;
    let modes: Vec<&str> = whole_mode.split(' ').collect();
    match modes.len() > SHOWN + 1 {
        true => format!("{} and {} more", modes[..SHOWN].join(" "), modes.len() - SHOWN),
        false => whole_mode.into(),
    }
}

impl Model {
    pub(crate) fn time_text(&self, seconds: f64) -> String {
        with_unit(seconds, if self.has_units() { "s" } else { "" })
    }

    /// The rate of a variable, given per second, to two digits and in the model's usual unit of time.
    pub(crate) fn rate_text(&self, slot: usize, rate: f64) -> String {
        let time = self.objective.as_ref().filter(|_| self.has_units()).map(|it| &it.shown_time);
        let number = significant(rate * time.map_or(1.0, |it| it.size), 2);
        let amount = format!("{number} {}", self.variables[slot].unit.difference);
        format!("{} per {}", amount.trim_end(), time.map_or("unit of time", |it| &it.text))
    }

    /// A cost in SI units, as a person reads it.
    pub(crate) fn cost_text(&self, cost: f64) -> String {
        with_unit(self.shown_cost(cost), self.shown_cost_unit())
    }

    /// The number in [`Model::cost_text`].
    pub(crate) fn shown_cost(&self, cost: f64) -> f64 {
        cost / self.objective.as_ref().map_or(1.0, |objective| objective.shown.size)
    }

    pub(crate) fn shown_cost_unit(&self) -> &str {
        self.objective.as_ref().map_or("", |objective| &objective.shown.text)
    }

    /// For each meter but `time`: its name, the unit in which a person reads its rate, and what to
    /// multiply a rate per second by for that.
    pub(crate) fn shown_rates(&self) -> Vec<(String, String, f64)> {
        let time = self.objective.as_ref().map(|objective| &objective.shown_time);
        let shown = |((name, unit), meter): (&(String, String), &Meter)| {
            // The rate of a meter in `m/s*s` is a speed, and stays one.
            let amount = unit.strip_suffix("/s").filter(|_| !meter.unit.text.ends_with("*s"));
            match amount.zip(time) {
                Some((amount, time)) => {
                    (name.clone(), format!("{amount}/{}", time.text), time.size)
                }
                None => (name.clone(), unit.clone(), 1.0),
            }
        };
        Labels::meter_rates(self).iter().zip(&self.meters).map(shown).collect()
    }
}
