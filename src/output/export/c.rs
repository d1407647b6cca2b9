//! The controller as one C99 file.

use minijinja::{Value, context};
use rustc_hash::FxHashMap;

use super::expression::Language;
use super::findings;
use super::names::comment;
use super::rewrite::{self, Input, TIME_ROUNDING};
use super::symbols::{Clock, Symbols};
use super::ticks::{self, Counter, MOST_COUNTS};
use crate::deploy::controller::{Controller, Sensor};
use crate::deploy::fail_safe::{FailSafe, Hold};
use crate::deploy::given::Taker;
use crate::deploy::rules::Rule;
use crate::deploy::trial::Findings;
use crate::diagnostic::Diagnostic;
use crate::ir::{Graph, Node};
use crate::number::{short, significant};
use crate::output::provenance::Provenance;
use crate::output::template;
use crate::sorting::Sort;

const WHOLE: (&str, &str) = ("controller.c", include_str!("../../../templates/controller.c.jinja"));
const WITH_PARTS: (&str, &str) = ("parts.c", include_str!("../../../templates/parts.c.jinja"));
const TIMES: (&str, &str) = ("times.c", include_str!("../../../templates/times.c.jinja"));
const READINGS: (&str, &str) = ("readings.c", include_str!("../../../templates/readings.c.jinja"));

/// What [`TIME_ROUNDING`] is with 32 bits: three units in the last place.
const SINGLE_ROUNDING: f64 = 4e-7;

/// What the user asked of the file, and what was found out about it.
pub struct Settings<'a> {
    pub is_single: bool,
    pub fail_safe: &'a FailSafe,
    pub findings: &'a Findings,
}

/// The controller's conditions, over inputs that are spelled in C.
struct Spelling<'a> {
    controller: &'a Controller<'a>,
    symbols: &'a Symbols<'a>,
    language: Language,
    graph: Graph,
    inputs: Vec<String>,
    /// Per input that is a time: its place in the state's arrays.
    slots: FxHashMap<usize, usize>,
    /// Empty unless the sample time is known.
    counters: FxHashMap<usize, Counter>,
}

impl<'a> Spelling<'a> {
    fn new(controller: &'a Controller, symbols: &'a Symbols, settings: &Settings) -> Spelling<'a> {
        let (model, prefix) = (controller.model, &symbols.prefix);
        let mut inputs = vec![String::new(); controller.first_crossing()];
        let met = |k| format!("{prefix}_met(before[{k}], state->gap[{k}])");
        inputs.extend((0..controller.gaps.len()).map(met));
        for (sensor, field) in &symbols.sensors {
            inputs[sensor.input] = format!("inputs->{field}");
        }
        let mut times: Vec<(usize, String)> = (model.parts.iter().zip(&symbols.parts))
            .map(|(part, name)| (part.timer, format!("dwell[{name}]")))
            .collect();
        if times.is_empty() {
            times.push((model.variables.len(), "dwell".into()));
        }
        times.extend(symbols.clocks.iter().map(|clock| (clock.input, clock.field.clone())));
        times.iter().for_each(|(input, field)| inputs[*input] = format!("state->{field}"));
        let counter = |&(input, _): &(usize, String)| {
            let (tick, clock) =
                (controller.sample_time?, symbols.clocks.iter().find(|it| it.input == input));
            let (rate, period, start) =
                clock.map_or((1.0, 0.0, 0.0), |it| (it.rate, it.period, it.start));
            Some((input, Counter::new(rate * tick, period, start)?))
        };
        Spelling {
            controller,
            symbols,
            language: if settings.is_single { Language::SingleC } else { Language::C },
            graph: controller.graph.clone(),
            inputs,
            slots: times.iter().enumerate().map(|(slot, time)| (time.0, slot)).collect(),
            counters: times.iter().map(counter).collect::<Option<_>>().unwrap_or_default(),
        }
    }

    fn input(&mut self, text: String) -> Node {
        self.inputs.push(text);
        self.graph.var(self.inputs.len() - 1)
    }

    fn count_test(&self, test: &ticks::Test) -> String {
        let (ticks::Test { op, level, fraction, .. }, slot) = (*test, self.slots[&test.input]);
        let count = format!("state->{}[{slot}]", self.symbols.count);
        let count = match test.wrap {
            None => count,
            Some((0, modulus)) => format!("{count} % {modulus}"),
            Some((shift, modulus)) => format!("({count} + {shift}) % {modulus}"),
        };
        if fraction == 0.0 && matches!(op, "<" | ">=") {
            return format!("({count} {op} {level})");
        }
        let (real, fraction) = (self.language.real(), self.language.number(fraction));
        format!("(({real})({count} - {level}) + state->lost[{slot}] {op} {fraction})")
    }

    /// The rules' conditions and the gaps. Each test of a part's mode or of a count becomes an
    /// input of its own.
    fn conditions(&mut self) -> (Vec<Node>, Vec<Node>) {
        let (controller, symbols, first_test) = (self.controller, self.symbols, self.inputs.len());
        let conditions: Vec<Node> = controller.rules.iter().map(|rule| rule.condition).collect();
        let mut tests = Vec::new();
        for ((part, name), modes) in
            controller.model.parts.iter().zip(&symbols.parts).zip(&symbols.modes)
        {
            for (index, mode) in modes.iter().enumerate() {
                let test = self.input(format!("(state->mode[{name}] == {mode})"));
                tests.push((part.is_in(index, &mut self.graph), test));
            }
        }
        for (node, test) in ticks::tests(&self.graph, &conditions, &self.counters) {
            tests.push((node, self.input(self.count_test(&test))));
        }
        for &gap in &controller.gaps {
            let zero = ticks::zero_of(&self.graph, gap, &self.counters);
            tests.extend(
                zero.map(|zero| {
                    (gap, self.input(self.count_test(&ticks::Test { op: "-", ..zero })))
                }),
            );
        }
        let rounding = self.input(format!("{}_ROUNDING", symbols.prefix.to_uppercase()));
        let kind = |input| match self.slots.contains_key(&input) {
            true => Input::Time,
            false if input >= first_test => Input::Exact,
            false => Input::Reading,
        };
        let graph = &mut self.graph;
        let gaps = graph.substitute(&controller.gaps, &tests);
        let conditions = graph.substitute(&conditions, &tests);
        (
            conditions
                .iter()
                .map(|&it| rewrite::exact_on_ticks(graph, it, kind, rounding))
                .collect(),
            gaps,
        )
    }

    fn rule(&self, rule: &Rule, condition: Node, settings: &Settings) -> Value {
        let ends = rule.switch.ends();
        context! {
            code => self.language.write(&self.graph, &[condition], &self.inputs),
            text => comment(&rule.text),
            part => self.symbols.parts.get(ends.part),
            source => self.symbols.modes[ends.part][ends.from],
            to => self.symbols.modes[ends.part][ends.to],
            is_given => rule.switch.is_given,
            may_be_held => settings.fail_safe.holds.iter().any(|hold| hold.part == ends.part),
            has_resets => self.controller.outdates_readings(rule),
            reads_reset => self.controller.waits_for_readings(rule),
        }
    }

    fn clock(&self, clock: &Clock) -> Value {
        let number = |value| self.language.number(value);
        let factor = |value| if value == 1.0 { String::new() } else { number(value) + " * " };
        let counter = self.counters.get(&clock.input).map(|it| {
            context! { factor => factor(it.division), size => number(it.size), period => it.period, start => it.start }
        });
        context! {
            counter,
            field => clock.field,
            slot => self.slots[&clock.input],
            period => number(clock.period),
            factor => factor(clock.rate),
            start => number(clock.start),
            about => described(&clock.variable.name, &clock.variable.unit.text),
        }
    }
}

pub fn write(controller: &Controller, settings: &Settings, provenance: &Provenance) -> String {
    let (model, symbols) = (controller.model, &Symbols::new(controller));
    let Symbols { prefix, parts, modes, .. } = symbols;
    let mut spelling = Spelling::new(controller, symbols, settings);
    let (conditions, gaps) = spelling.conditions();
    let (spelling, language) = (&spelling, spelling.language);

    let rules = || controller.rules.iter().zip(&conditions);
    let rule = |(rule, &condition): (&Rule, &Node)| spelling.rule(rule, condition, settings);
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
    let hold = |hold: &Hold| {
        let dead = hold.sensors.iter().map(|it| format!("state->hybc.is_dead[{it}]"));
        let is_any = hold.sensors.len() == symbols.sensors.len();
        let names = hold.sensors.iter().map(|&it| &*symbols.sensors[it].1);
        context! {
            part => parts.get(hold.part),
            mode => modes[hold.part][hold.mode],
            when => if is_any { format!("state->{}", symbols.blind) } else { Vec::from_iter(dead).join(" || ") },
            sensors => (!is_any).then(|| Vec::from_iter(names).join(" or ")),
            is_default => hold.is_default,
        }
    };
    let sensor = |(sensor, field): &(Sensor, String)| {
        // The ends are a rule of thumb, and need no more digits than tell them apart.
        let ends = sensor
            .plausible
            .map(|(low, high)| [low, high].map(|it| significant(it, 6).parse().unwrap_or(it)));
        let ends = ends.filter(|it| it.iter().all(|&end| (end as f32).is_finite()));
        context! {
            field,
            about => described(sensor.name, &sensor.unit.text),
            range => ends.map(|it| it.map(|end| language.number(end))),
            range_text => ends.map(|[low, high]| format!("{} to {}", short(low), short(high))),
        }
    };
    let taken_by = |takers: &[Taker]| {
        let given = controller.rules.iter().filter(|rule| rule.switch.is_given);
        texts(&mut given.filter(|rule| takers.contains(&controller.takers.of[rule.index])))
    };
    let comments = |lines: &[String]| lines.iter().map(|l| comment(l)).collect::<Vec<_>>();
    let division = spelling.counters.values().map(|it| it.division).reduce(f64::max);
    let longest_dt =
        controller.sample_time.zip(division).map(|(tick, division)| tick * MOST_COUNTS / division);
    let context = context! {
        p => prefix,
        P => prefix.to_uppercase(),
        name => comment(&model.name),
        real => language.real(),
        f => if settings.is_single { "f" } else { "" },
        fault => symbols.fault,
        blind => symbols.blind,
        grace => language.number(settings.fail_safe.grace),
        count => symbols.count,
        shown => symbols.shown,
        provenance => comments(&provenance.lines()),
        findings => comments(&findings::sentences(controller, settings.findings, settings.is_single)),
        time_unit => if model.has_units() { "seconds" } else { "the model's unit of time" },
        sample_time => controller.sample_time.map(|dt| language.number(dt)),
        longest_tick => settings.findings.longest_tick.map(|dt| language.number(dt)),
        counted => division.is_some(),
        most_counts => language.number(MOST_COUNTS),
        longest_dt => language.number(longest_dt.unwrap_or(f64::INFINITY).min(1e30)),
        rounding => [TIME_ROUNDING, SINGLE_ROUNDING].map(|it| language.number(it)),
        first_mode => modes[0][model.inits[0].mode],
        guards => texts(&mut controller.rules.iter().filter(|rule| !rule.switch.is_given)),
        either => taken_by(&[Taker::Either]),
        taken => taken_by(&[Taker::Controller, Taker::OnTicks]),
        followed => taken_by(&[Taker::Plant]),
        told => texts(&mut controller.told.iter()),
        updates => updates(controller),
        gaps => language.write(&spelling.graph, &gaps, &spelling.inputs),
        given_cases => cases(true),
        free_cases => cases(false),
        rules => rules().map(rule).collect::<Vec<_>>(),
        fail_safe => settings.fail_safe.holds.iter().map(hold).collect::<Vec<_>>(),
        parts => parts.iter().enumerate().map(part).collect::<Vec<_>>(),
        times => spelling.slots.len(),
        modes => modes.concat(),
        sensors => symbols.sensors.iter().map(sensor).collect::<Vec<_>>(),
        clocks => symbols.clocks.iter().map(|clock| spelling.clock(clock)).collect::<Vec<_>>(),
    };
    template::fill(
        &[WITH_PARTS, WHOLE, TIMES, READINGS][usize::from(!model.has_parts())..],
        context,
    )
}

fn described(name: &str, unit: &str) -> String {
    comment(&format!("{name}, {}{unit}", if unit.is_empty() { "a plain number" } else { "in " }))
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

/// Single precision may be too coarse for the numbers in a rule.
pub fn warn_of_single_precision(controller: &Controller) -> Option<Diagnostic> {
    let constants = |rule: &Rule| {
        controller
            .graph
            .reachable([rule.condition])
            .into_iter()
            .filter_map(|it| controller.graph.as_constant(it))
    };
    let mut numbers: Vec<(f64, &Rule)> = (controller.rules.iter())
        .flat_map(|rule| constants(rule).map(move |number| (number, rule)))
        .filter(|it| it.0.is_finite())
        .collect();
    numbers.order_by(|a, b| a.0.total_cmp(&b.0));
    let is_lost = |number: f64| number != 0.0 && !(number as f32).is_normal();
    let are_merged = |a: f64, b: f64| a as f32 == b as f32 && b - a > TIME_ROUNDING * a.abs();
    let message = match numbers.iter().find(|it| is_lost(it.0)) {
        Some((number, rule)) => format!("a `float` cannot hold {number:e}, in `{}`", rule.text),
        None => {
            let pair = numbers.windows(2).find(|pair| are_merged(pair[0].0, pair[1].0))?;
            format!(
                "a `float` cannot tell {} from {}, in `{}`",
                pair[0].0, pair[1].0, pair[1].1.text
            )
        }
    };
    Some(
        Diagnostic::warning("float-too-coarse", message)
            .hint("measure from a nearer zero or in another unit, or leave out --float"),
    )
}
