//! The controller as one C99 file.

use minijinja::{Value, context};

use super::Rule;
use super::expression::Language;
use super::names::{C_RESERVED, Names, comment};
use super::rewrite::TIME_ROUNDING;
use super::sampled::Controller;
use crate::model::VariableKind;
use crate::output::provenance::Provenance;
use crate::output::template;
use crate::sim::Start;

const TEMPLATE: (&str, &str) =
    ("controller.c", include_str!("../../../templates/controller.c.jinja"));

/// What is known about how often the controller must run.
#[derive(Default)]
pub struct Timing {
    pub sample_time: Option<f64>,
    /// The shortest time for which a guard was seen to hold.
    pub longest_tick: Option<f64>,
    /// Sentences for the header.
    pub findings: Vec<String>,
}

pub fn write(controller: &Controller, timing: &Timing, provenance: &Provenance) -> String {
    let model = controller.model;
    let prefix = Names::avoiding(&[]).assign(&[&model.name]).remove(0);
    let mode_names: Vec<String> = model.modes.iter().map(|m| format!("mode_{}", m.name)).collect();
    let modes = Names::avoiding(&[]).assign(&mode_names.iter().map(|m| &**m).collect::<Vec<_>>());
    let modes: Vec<String> = modes.iter().map(|mode| format!("{prefix}_{mode}")).collect();

    let mut inputs = vec![String::new(); controller.first_crossing()];
    inputs[model.variables.len()] = "state->dwell".into();
    inputs.extend(
        (0..controller.gaps.len()).map(|k| format!("{prefix}_met(before[{k}], state->gap[{k}])")),
    );
    let sensors = sensors(controller, &mut inputs);
    let clocks = clocks(controller, &mut inputs);

    let rule = |rule: &Rule| {
        let code = Language::C.write(&controller.graph, &[rule.condition], &inputs);
        context! {
            code,
            text => comment(&rule.text),
            to => modes[rule.switch.to],
            is_given => rule.switch.is_given,
            has_resets => !rule.switch.resets.is_empty(),
        }
    };
    let cases = |is_given: bool| -> Vec<Value> {
        let case = |(index, mode): (usize, &String)| {
            let leaves = |r: &&Rule| r.switch.from == index && r.switch.is_given == is_given;
            let rules: Vec<Value> = controller.rules.iter().filter(leaves).map(rule).collect();
            (!rules.is_empty()).then(|| context! { mode, rules })
        };
        modes.iter().enumerate().filter_map(case).collect()
    };
    let texts = |rules: &mut dyn Iterator<Item = &Rule>| -> Vec<String> {
        rules.map(|rule| comment(&rule.text)).collect()
    };
    let comments = |lines: &[String]| lines.iter().map(|l| comment(l)).collect::<Vec<_>>();
    let context = context! {
        p => prefix,
        P => prefix.to_uppercase(),
        name => comment(&model.name),
        provenance => comments(&provenance.lines()),
        findings => comments(&timing.findings),
        time_unit => if model.has_units() { "seconds" } else { "the model's unit of time" },
        sample_time => timing.sample_time.map(|dt| Language::C.number(dt)),
        longest_tick => timing.longest_tick.map(|dt| Language::C.number(dt)),
        rounding => Language::C.number(TIME_ROUNDING),
        first_mode => modes[model.inits[0].mode],
        guards => texts(&mut controller.rules.iter().filter(|rule| !rule.switch.is_given)),
        followed => texts(&mut controller.rules.iter().filter(|rule| rule.switch.is_given)),
        unseen => texts(&mut controller.unseen.iter()),
        updates => updates(controller),
        gaps => Language::C.write(&controller.graph, &controller.gaps, &inputs),
        given_cases => cases(true),
        free_cases => cases(false),
        modes,
        sensors,
        clocks,
    };
    template::fill(&[TEMPLATE], context)
}

fn described(name: &str, unit: &str) -> String {
    comment(&format!("{name}, {}{unit}", if unit.is_empty() { "a plain number" } else { "in " }))
}

/// The fields of the struct of inputs. Notes in `inputs` how to read each.
fn sensors(controller: &Controller, inputs: &mut [String]) -> Vec<Value> {
    let sensors = controller.sensors();
    let names: Vec<&str> = sensors.iter().map(|sensor| sensor.name).collect();
    let fields = Names::avoiding(&[C_RESERVED]).assign(&names);
    let field = |(sensor, field): (&super::sampled::Sensor, String)| {
        inputs[sensor.input] = format!("inputs->{field}");
        context! { field, about => described(sensor.name, &sensor.unit.text) }
    };
    sensors.iter().zip(fields).map(field).collect()
}

/// Likewise for the clocks that the controller reads.
fn clocks(controller: &Controller, inputs: &mut [String]) -> Vec<Value> {
    let model = controller.model;
    let mut names = Names::avoiding(&[C_RESERVED, "mode dwell gap lost too_slow"]);
    let start = Start::middle(model).state;
    let clock = |input: usize| {
        let variable = model.variables.get(input)?;
        let VariableKind::Clock { period, rate } = variable.kind else { return None };
        let field = names.assign(&[&variable.name]).remove(0);
        inputs[input] = format!("state->{field}");
        let [period, rate, start] = [period, rate, start[input]].map(|x| Language::C.number(x));
        let about = described(&variable.name, &variable.unit.text);
        Some(context! { field, period, rate, start, about })
    };
    controller.inputs().into_iter().filter_map(clock).collect()
}

/// The states that the logic's switches assign, which is left to the plant or the application.
fn updates(controller: &Controller) -> Vec<String> {
    let model = controller.model;
    let update = |Rule { switch, .. }: &Rule| {
        let names: Vec<&str> = switch.resets.iter().map(|r| &*model.variables[r.0].name).collect();
        let (from, to) = (&model.modes[switch.from].name, &model.modes[switch.to].name);
        (!names.is_empty()).then(|| comment(&format!("{from} -> {to}: {}", names.join(", "))))
    };
    controller.rules.iter().filter(|rule| !rule.switch.is_given).filter_map(update).collect()
}
