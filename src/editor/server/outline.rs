//! The outline of a file, from its syntax alone.

use serde_json::{Value, json};

use super::protocol::range_of;
use crate::source::Source;
use crate::syntax::{self, Declaration, DeclarationKind as Declared, Name, Rate, Span};

/// The protocol's numbers for kinds of symbol.
const MODULE: u8 = 2;
const CLASS: u8 = 5;
const FIELD: u8 = 8;
const FUNCTION: u8 = 12;
const VARIABLE: u8 = 13;
const CONSTANT: u8 = 14;
const ARRAY: u8 = 18;
const OBJECT: u8 = 19;
const EVENT: u8 = 24;

pub fn outline(source: &Source) -> Vec<Value> {
    let (file, _) = syntax::parse(source, 0);
    file.declarations.iter().flat_map(|declaration| symbols(source, declaration)).collect()
}

fn symbol(source: &Source, name: &str, kind: u8, whole: Span, selection: Span) -> Value {
    let (range, selection) = (range_of(source, whole.range()), range_of(source, selection.range()));
    json!({ "name": name, "kind": kind, "range": range, "selectionRange": selection })
}

fn symbols(source: &Source, declaration: &Declaration) -> Vec<Value> {
    let Declaration { kind, keyword, span } = declaration;
    let named = |name: &Name, kind| symbol(source, &name.text, kind, *span, name.span);
    let listed = |name: &Name| symbol(source, &name.text, VARIABLE, name.span, name.span);
    let with_rates = |mut block: Value, rates: &[Rate]| {
        let rate = |Rate { target, value, .. }: &Rate| {
            symbol(
                source,
                &format!("{}'", target.text),
                FIELD,
                target.span.to(value.span),
                target.span,
            )
        };
        block["children"] = rates.iter().map(rate).collect();
        block
    };
    let holding = |mut block: Value, inside: &[Declaration]| {
        block["children"] = inside.iter().flat_map(|each| symbols(source, each)).collect();
        block
    };
    let mut symbols = match kind {
        Declared::Model(name) => vec![named(name, MODULE)],
        Declared::Param(param) => vec![named(&param.name, CONSTANT)],
        Declared::Let(definition) | Declared::Clock(definition) => {
            vec![named(&definition.name, VARIABLE)]
        }
        Declared::Disturbance(disturbance) => vec![listed(&disturbance.variable.name)],
        Declared::Function(function) => vec![named(&function.name, FUNCTION)],
        Declared::States(list) | Declared::Penalties(list) | Declared::Rewards(list) => {
            list.iter().map(|variable| listed(&variable.name)).collect()
        }
        Declared::Broken(names) => names.iter().map(listed).collect(),
        Declared::Flow(rates) => vec![with_rates(named(keyword, CLASS), rates)],
        Declared::Mode(mode) => vec![with_rates(named(&mode.name, CLASS), &mode.rates)],
        Declared::Switch(switch) => {
            vec![symbol(source, &source.excerpt(switch.ends.range()), EVENT, *span, switch.ends)]
        }
        Declared::Init(init) => {
            vec![symbol(
                source,
                &init_title(source, keyword, &init.modes),
                OBJECT,
                *span,
                keyword.span,
            )]
        }
        Declared::Part(name, inside) => vec![holding(named(name, MODULE), inside)],
        Declared::For(counters, inside) => {
            let head = keyword.span.to(counters[counters.len() - 1].last.span);
            vec![holding(symbol(source, &source.excerpt(head.range()), ARRAY, *span, head), inside)]
        }
        Declared::Minimize(..) | Declared::Sample(_) => vec![named(keyword, OBJECT)],
        Declared::UseFile(_)
        | Declared::UseModule { .. }
        | Declared::Require(_)
        | Declared::Observe(_) => Vec::new(),
    };
    symbols.iter_mut().for_each(|symbol| symbol["detail"] = json!(*keyword.text));
    symbols
}

fn init_title(source: &Source, keyword: &Name, modes: &[Name]) -> String {
    source.excerpt(keyword.span.to(modes.last().unwrap_or(keyword).span).range())
}

/// The same as a plain list, for an editor that cannot show a tree.
pub fn flattened(symbols: &[Value], uri: &str, container: Option<&Value>) -> Vec<Value> {
    let listed = |symbol: &Value| {
        let location = json!({ "uri": uri, "range": symbol["range"] });
        let mut own =
            json!({ "name": symbol["name"], "kind": symbol["kind"], "location": location });
        container.into_iter().for_each(|name| own["containerName"] = name.clone());
        let children = symbol["children"].as_array().map_or(&[][..], Vec::as_slice);
        [vec![own], flattened(children, uri, Some(&symbol["name"]))].concat()
    };
    symbols.iter().flat_map(listed).collect()
}
