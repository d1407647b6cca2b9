//! The inputs that safety must hold for, each with its range.

use crate::diagnostic::quoted_list;
use crate::model::{Model, VariableKind};
use crate::number::significant;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Param,
    Disturbance,
    Sensor,
    Rate,
    Chance,
}

#[derive(Clone, Copy, Debug)]
pub struct Input {
    pub slot: usize,
    pub source: Source,
    pub centre: f64,
    /// How far it may be from the centre. A switch by chance has 1 if it can happen, and else 0.
    pub reach: f64,
    /// What a reach of 100% would be, for an error on a rate.
    pub full: f64,
}

impl Input {
    /// Errors on rates reach this `share` of `speeds`, which has the mean size of each slot's rate.
    pub fn all(model: &Model, share: f64, speeds: &[f64]) -> Vec<Input> {
        let input = |slot: usize| {
            let between =
                |source, low: f64, high: f64| (source, low.midpoint(high), 0.5 * (high - low), 0.0);
            let (source, centre, reach, full) = match model.variables[slot].kind {
                VariableKind::Param { low, high } => between(Source::Param, low, high),
                VariableKind::Disturbance { low, high, .. } => {
                    between(Source::Disturbance, low, high)
                }
                VariableKind::SensorError { size } => between(Source::Sensor, -size, size),
                VariableKind::RateError { of, is_relative } => {
                    let full = if is_relative { 1.0 } else { speeds[of] };
                    (Source::Rate, 0.0, share * full, full)
                }
                VariableKind::Hazard => (Source::Chance, 1.0, 1.0, 0.0),
                VariableKind::State { .. }
                | VariableKind::Clock { .. }
                | VariableKind::Slope
                | VariableKind::Mode
                | VariableKind::Dwell => return None,
            };
            (reach > 0.0).then_some(Input { slot, source, centre, reach, full })
        };
        (0..model.variables.len()).filter_map(input).collect()
    }

    /// The value at `level`, from -1 to 1.
    pub fn at(&self, level: f64) -> f64 {
        self.centre + level * self.reach
    }

    pub fn scaled(self, factor: f64) -> Input {
        Input { reach: factor * self.reach, ..self }
    }

    pub fn name(&self, model: &Model) -> String {
        let name = &model.variables[self.slot].name;
        match self.source {
            Source::Param => format!("the param `{name}`"),
            Source::Disturbance => format!("the disturbance `{name}`"),
            Source::Sensor => format!("the error in reading `{name}`"),
            Source::Rate => format!("the error in the rate of `{name}`"),
            Source::Chance => {
                let is_own = |&switch: &usize| {
                    model.switches[switch].hazard.is_some_and(|hazard| hazard.slot == self.slot)
                };
                let own = (0..model.switches.len()).filter(is_own).map(|it| model.switch_name(it));
                let mut names: Vec<String> = own.collect();
                names.dedup();
                format!("the timing of {}", quoted_list(names.iter().map(String::as_str)))
            }
        }
    }

    /// Its range as the user would give it. Three digits tell apart the shares that `blame` tries.
    pub fn range_text(&self, model: &Model) -> String {
        let unit = &model.variables[self.slot].unit;
        let unit = if unit.difference.is_empty() { &unit.text } else { &unit.difference };
        let unit = if unit.is_empty() { String::new() } else { format!(" [{unit}]") };
        match self.source {
            Source::Rate => format!("--robust {}%", significant(100.0 * self.reach / self.full, 3)),
            _ => format!("+/- {}{unit}", significant(self.reach, 3)),
        }
    }
}
