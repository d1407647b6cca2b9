//! The controller as one C99 file.

use minijinja::{Value, context};

use super::Rule;
use super::expression::Language;
use super::names::{C_RESERVED, Names, comment};
use super::rewrite::TIME_ROUNDING;
use super::sampled::Controller;
use crate::ir::Node;
use crate::model::{Model, Part, VariableKind};
use crate::output::provenance::Provenance;
use crate::output::template;
use crate::sim::Start;

const TEMPLATE: (&str, &str) =
    ("controller.c", include_str!("../../../templates/controller.c.jinja"));

const WITH_PARTS: (&str, &str) = ("parts.c", include_str!("../../../templates/parts.c.jinja"));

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
    let (parts, modes) = constants(model, &prefix);

    let mut inputs = vec![String::new(); controller.first_crossing()];
    inputs[model.variables.len()] = "state->dwell".into();
    inputs.extend(
        (0..controller.gaps.len()).map(|k| format!("{prefix}_met(before[{k}], state->gap[{k}])")),
    );
    let sensors = sensors(controller, &mut inputs);
    let clocks = clocks(controller, &mut inputs);
    // Each test of a part's mode becomes an input of its own, so that it reads as a name.
    let (mut graph, mut tests) = (controller.graph.clone(), Vec::new());
    for ((part, name), modes) in model.parts.iter().zip(&parts).zip(&modes) {
        inputs[part.timer] = format!("state->dwell[{name}]");
        for (index, mode) in modes.iter().enumerate() {
            tests.push((part.is_in(index, &mut graph), graph.var(inputs.len())));
            inputs.push(format!("(state->mode[{name}] == {mode})"));
        }
    }
    let conditions = controller.rules.iter().map(|rule| rule.condition);
    let mut conditions =
        graph.substitute(&conditions.chain(controller.gaps.clone()).collect::<Vec<_>>(), &tests);
    let gaps = conditions.split_off(controller.rules.len());
    let rules = || controller.rules.iter().zip(&conditions);

    let resets = || controller.rules.iter().flat_map(|rule| &rule.switch.resets);
    let may_be_reset = |&input: &usize| {
        input > model.variables.len() && input < controller.first_crossing()
            || resets().any(|reset| reset.0 == input)
    };
    let rule = |(rule, &condition): (&Rule, &Node)| {
        let (code, ends) = (Language::C.write(&graph, &[condition], &inputs), rule.switch.ends());
        context! {
            code,
            text => comment(&rule.text),
            part => parts.get(ends.part),
            source => modes[ends.part][ends.from],
            to => modes[ends.part][ends.to],
            is_given => rule.switch.is_given,
            has_resets => !rule.switch.resets.is_empty(),
            reads_reset => graph.inputs_of([condition]).iter().any(may_be_reset),
        }
    };
    let cases = |is_given: bool| -> Vec<Value> {
        let case = |(index, mode): (usize, &String)| {
            let leaves =
                |(r, _): &(&Rule, _)| r.switch.from == index && r.switch.is_given == is_given;
            let rules: Vec<Value> = rules().filter(leaves).map(rule).collect();
            (!rules.is_empty()).then(|| context! { mode, rules })
        };
        modes[0].iter().enumerate().filter_map(case).collect()
    };
    let texts = |rules: &mut dyn Iterator<Item = &Rule>| -> Vec<String> {
        rules.map(|rule| comment(&rule.text)).collect()
    };
    let part = |(index, name): (usize, &String)| {
        let first = &modes[index][model.first_mode(&model.inits[0], index)];
        context! { name, first, last => modes[index].last() }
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
        first_mode => modes[0][model.inits[0].mode],
        guards => texts(&mut controller.rules.iter().filter(|rule| !rule.switch.is_given)),
        followed => texts(&mut controller.rules.iter().filter(|rule| rule.switch.is_given)),
        unseen => texts(&mut controller.unseen.iter()),
        updates => updates(controller),
        gaps => Language::C.write(&graph, &gaps, &inputs),
        given_cases => cases(true),
        free_cases => cases(false),
        rules => rules().map(rule).collect::<Vec<_>>(),
        parts => parts.iter().enumerate().map(part).collect::<Vec<_>>(),
        timers => model.part_count(),
        modes => modes.concat(),
        sensors,
        clocks,
    };
    template::fill(if model.has_parts() { &[WITH_PARTS, TEMPLATE] } else { &[TEMPLATE] }, context)
}

/// The names of the parts, and for each the names of its modes.
fn constants(model: &Model, prefix: &str) -> (Vec<String>, Vec<Vec<String>>) {
    let mut names = Names::avoiding(&["part_of"]);
    let mut assign = |wanted: Vec<String>| -> Vec<String> {
        let assigned = names.assign(&wanted.iter().map(String::as_str).collect::<Vec<_>>());
        assigned.iter().map(|name| format!("{prefix}_{name}")).collect()
    };
    let title =
        |part: &Part| format!("part_{}", if part.name.is_empty() { "main" } else { &part.name });
    let parts = assign(model.parts.iter().map(title).collect());
    let modes = |part| {
        (0..model.mode_count(part))
            .map(|it| format!("mode_{}", model.mode_name(part, it)))
            .collect()
    };
    (parts, (0..model.part_count()).map(|part| assign(modes(part))).collect())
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
    let update = |Rule { switch, index, .. }: &Rule| {
        let names: Vec<&str> = switch.resets.iter().map(|r| &*model.variables[r.0].name).collect();
        (!names.is_empty())
            .then(|| comment(&format!("{}: {}", model.switch_name(*index), names.join(", "))))
    };
    controller.rules.iter().filter(|rule| !rule.switch.is_given).filter_map(update).collect()
}
