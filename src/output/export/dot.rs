//! The automaton in the language of Graphviz.

use std::fmt::Write;

use crate::deploy::rules;
use crate::model::{Ends, Logic, Mode, Model, Part, Variable, VariableKind};
use crate::number::short;
use crate::output::provenance::Provenance;
use crate::values::with_unit;

/// Labels are broken at the first space after this many characters.
const LINE: usize = 28;

/// Given switches are dashed. Free ones carry their guard, or are dotted if the logic has none.
pub fn write(model: &Model, logic: Option<&Logic>, provenance: &Provenance) -> String {
    let comment = |line: &String| format!("// {}\n", super::names::comment(line));
    let mut out: String = provenance.lines().iter().map(comment).collect();
    let _ = writeln!(out, "digraph {} {{", quoted(&model.name));
    out += "  rankdir=LR\n";
    out += "  node [shape=box, style=rounded, fontname=Helvetica]\n";
    out += "  edge [fontname=Helvetica, fontsize=11]\n";
    let id = |part: usize, mode: usize| {
        if model.has_parts() { format!("{part}_{mode}") } else { mode.to_string() }
    };
    for part in 0..model.part_count() {
        if let Some(Part { name, .. }) = model.parts.get(part) {
            let _ = writeln!(
                out,
                "  subgraph cluster_{part} {{\n  label={}; fontname=Helvetica",
                quoted(name)
            );
        }
        for mode in 0..model.mode_count(part) {
            let label = match model.parts.get(part) {
                Some(part) => part.short_name(mode).into(),
                None => {
                    let Mode { name, requirements, .. } = &model.modes[mode];
                    let required =
                        requirements.iter().map(|r| format!("\nrequire {}", r.site.text));
                    name.clone() + &required.collect::<String>()
                }
            };
            let id = id(part, mode);
            let _ = writeln!(out, "  m{id} [label={}]", quoted(&label));
            if model.inits.iter().any(|init| model.first_mode(init, part) == mode) {
                let _ = writeln!(out, "  start{id} [shape=point]\n  start{id} -> m{id}");
            }
        }
        out += if model.has_parts() { "  }\n" } else { "" };
    }
    let inputs: Vec<String> = model.variables.iter().filter_map(|v| uncertain(model, v)).collect();
    if !inputs.is_empty() {
        let label = quoted(&inputs.join("\n"));
        let _ = writeln!(out, "  disturbances [shape=note, style=solid, label={label}]");
    }
    let texts = logic.map(Logic::guard_texts).unwrap_or_default();
    let guards: Vec<_> = logic.iter().flat_map(|logic| &logic.guards).zip(&texts).collect();
    for (index, switch) in model.switches.iter().enumerate() {
        let own = guards.iter().filter(|(guard, _)| guard.switch == index);
        let mut lines: Vec<String> = own.map(|(_, text)| format!("when {text}")).collect();
        let style = match () {
            _ if switch.is_given => ", style=dashed",
            _ if logic.is_some() && lines.is_empty() => ", style=dotted, color=gray50",
            _ => "",
        };
        let keyword = rules::keyword(switch);
        lines.extend(switch.condition_site.iter().map(|site| format!("{keyword} {}", site.text)));
        let label = lines.iter().map(|line| wrapped(line)).collect::<Vec<_>>().join("\n");
        let Ends { part, from, to } = switch.ends();
        let _ = writeln!(
            out,
            "  m{} -> m{} [label={}{style}]",
            id(part, from),
            id(part, to),
            quoted(&label)
        );
    }
    out + "}\n"
}

fn uncertain(model: &Model, Variable { name, unit, kind }: &Variable) -> Option<String> {
    let range = |low, high| format!("{}..{}", short(low), with_unit(high, &unit.text));
    Some(match *kind {
        VariableKind::Disturbance { low, high, every } => {
            format!("disturbance {name} in {} every {}", range(low, high), model.time_text(every))
        }
        VariableKind::Param { low, high } => format!("param {name} in {}", range(low, high)),
        VariableKind::SensorError { size } => {
            format!("error in reading {name}: {}", range(-size, size))
        }
        _ => return None,
    })
}

fn wrapped(text: &str) -> String {
    let (mut out, mut width) = (String::new(), 0);
    for c in text.chars() {
        let is_break = c == ' ' && width >= LINE;
        width = if is_break { 0 } else { width + 1 };
        out.push(if is_break { '\n' } else { c });
    }
    out
}

fn quoted(text: &str) -> String {
    let text = text.replace('\\', r"\\").replace('"', "\\\"").replace('&', "&amp;");
    format!("\"{}\"", text.replace('\n', r"\n").replace(char::is_control, " "))
}
