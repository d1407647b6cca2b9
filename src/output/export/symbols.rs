//! What a controller's parts, modes, readings and clocks are called in C.

use super::names::{C_RESERVED, Names};
use crate::deploy::controller::{Controller, Sensor};
use crate::model::{Part, Variable, VariableKind};
use crate::sim::Start;

pub struct Symbols<'m> {
    pub prefix: String,
    pub parts: Vec<String>,
    /// Per part. A model with no parts counts as one.
    pub modes: Vec<Vec<String>>,
    /// With their fields in the struct of inputs.
    pub sensors: Vec<(Sensor<'m>, String)>,
    /// Those that the controller reads.
    pub clocks: Vec<Clock<'m>>,
    /// Fields of the state that give way to a clock of the same name.
    pub fault: String,
    pub blind: String,
    pub count: String,
    pub shown: String,
}

pub struct Clock<'m> {
    pub input: usize,
    pub variable: &'m Variable,
    pub field: String,
    pub period: f64,
    pub rate: f64,
    pub start: f64,
}

impl<'m> Symbols<'m> {
    pub fn new(controller: &Controller<'m>) -> Symbols<'m> {
        let model = controller.model;
        let prefix = Names::avoiding(&[]).assign(&[&model.name]).remove(0);
        let mut constants = Names::avoiding(&["part_of"]);
        let mut assign = |wanted: Vec<String>| -> Vec<String> {
            let names = constants.assign(&wanted.iter().map(String::as_str).collect::<Vec<_>>());
            names.iter().map(|name| format!("{prefix}_{name}")).collect()
        };
        let title = |part: &Part| {
            format!("part_{}", if part.name.is_empty() { "main" } else { &part.name })
        };
        let parts = assign(model.parts.iter().map(title).collect());
        let titles = |part| {
            (0..model.mode_count(part)).map(move |it| format!("mode_{}", model.mode_name(part, it)))
        };
        let modes = (0..model.part_count()).map(|part| assign(titles(part).collect())).collect();

        let sensors = controller.sensors();
        let names: Vec<&str> = sensors.iter().map(|sensor| sensor.name).collect();
        let sensors =
            sensors.into_iter().zip(Names::avoiding(&[C_RESERVED]).assign(&names)).collect();

        let mut fields = Names::avoiding(&[C_RESERVED, "mode dwell gap lost too_slow hybc"]);
        let mut field = |name: &str| fields.assign(&[name]).remove(0);
        let start = Start::middle(model).state;
        let clock = |input: usize| {
            let variable = model.variables.get(input)?;
            let VariableKind::Clock { period, rate } = variable.kind else { return None };
            Some(Clock {
                input,
                variable,
                field: field(&variable.name),
                period,
                rate,
                start: start[input],
            })
        };
        let clocks = controller.inputs().into_iter().filter_map(clock).collect();
        let [fault, blind, count, shown] = ["fault", "is_blind", "count", "shown"].map(field);
        Symbols { prefix, parts, modes, sensors, clocks, fault, blind, count, shown }
    }
}
