//! Calls of functions. A body is evaluated anew for each distinct list of arguments, which makes
//! it generic in its units; equal calls share one result, so that reuse cannot blow up.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::dimension::Dimension;
use super::quantity::Value;
use super::scope::{Kind, SymbolId};
use super::{Checker, all, builtins, over_limit};
use crate::diagnostic::Diagnostic;
use crate::ir::Node;
use crate::limits::{MAX_CALL_DEPTH, MAX_EXPANSION};
use crate::syntax::{Argument, Definition, Name, Span};

#[derive(Default)]
pub struct Calls {
    frames: Vec<Frame>,
    results: FxHashMap<(SymbolId, Vec<Fingerprint>), Option<Value>>,
    steps: usize,
}

struct Frame {
    function: Arc<Definition>,
    /// Empty while the body is checked by itself.
    arguments: Vec<Value>,
    call: Option<Span>,
}

/// All that can make two arguments give different results.
type Fingerprint = (Node, Option<(Dimension, u64, u64, Option<u64>, bool)>);

fn fingerprint(value: &Value) -> Fingerprint {
    let Value::Number(q) = value else { return (value.node(), None) };
    let readings = q.readings.map(f64::to_bits);
    (q.node, Some((q.dimension, q.factor.to_bits(), q.offset.to_bits(), readings, q.fits_any_unit)))
}

impl Calls {
    pub fn is_in_call(&self) -> bool {
        self.frames.last().is_some_and(|frame| frame.call.is_some())
    }

    pub fn parameters(&self) -> &[Name] {
        self.frames.last().map_or(&[], |frame| &frame.function.parameters)
    }

    /// Where the current function declares this name, and its value.
    pub fn argument(&self, name: &str) -> Option<(Span, Option<Value>)> {
        let index = self.parameters().iter().position(|parameter| *parameter.text == *name)?;
        Some((self.parameters()[index].span, self.frames.last()?.arguments.get(index).cloned()))
    }

    fn outermost(&self) -> Option<Span> {
        self.frames.iter().find_map(|frame| frame.call)
    }
}

impl Checker {
    /// Finds the mistakes that do not depend on the arguments, even if there is no call.
    pub fn check_body(&mut self, function: &Arc<Definition>) {
        if !self.scope.is_std(function.name.span) {
            self.calls.frames.push(Frame {
                function: function.clone(),
                arguments: Vec::new(),
                call: None,
            });
            self.value(&function.body);
            self.calls.frames.pop();
        }
    }

    pub fn call(&mut self, name: &Name, arguments: &[Argument], span: Span) -> Option<Value> {
        let builtin = builtins::find(&name.text);
        let symbol = self.scope.find(name.span.file, &name.text);
        let own = symbol.filter(|&id| self.scope.symbols[id].kind == Kind::Function);
        let key = arguments.iter().find_map(|argument| argument.key.as_ref());
        if let Some(table) =
            builtin.filter(|builtin| builtin.is_table() && (own.is_none() || key.is_some()))
        {
            return self.table(table, arguments, span).map(Value::Number);
        }
        let values = all(arguments.iter().map(|argument| self.value(&argument.value)));
        if let Some(key) = key.filter(|_| builtin.is_some() || own.is_some()) {
            let error =
                Diagnostic::error("bad-table", format!("`{}` does not take rows", name.text))
                    .hint("only `steps` and `interpolate` do");
            return self.report(key.span, error);
        }
        match (own, builtin, symbol) {
            (Some(id), ..) => {
                self.refer(name, id);
                let function = self.scope.symbols[id].definition.clone()?;
                if function.parameters.len() != arguments.len() {
                    let names: Vec<_> =
                        function.parameters.iter().map(|name| &*name.text).collect();
                    return self
                        .report(span, wrong_count(name, &names.join(", "), arguments.len()));
                }
                self.expand(id, function, values?, span)
            }
            (_, Some(builtin), _) => {
                if !builtin.takes(arguments.len()) {
                    return self
                        .report(span, wrong_count(name, builtin.parameters, arguments.len()));
                }
                let pairs = values?.into_iter().zip(arguments);
                let terms =
                    all(pairs.map(|(value, argument)| self.as_number(value, argument.value.span)))?;
                self.apply(builtin, terms, span).map(Value::Number)
            }
            (.., Some(id)) => {
                self.refer(name, id)?;
                let error =
                    Diagnostic::error("wrong-kind", format!("`{}` is not a function", name.text))
                        .hint(format!(
                            "to multiply, write `{0} * (...)`; for its value, just `{0}`",
                            name.text
                        ));
                self.misuse(name, id, error)
            }
            _ => self.unknown_name(name, "function"),
        }
    }

    fn expand(
        &mut self,
        id: SymbolId,
        function: Arc<Definition>,
        arguments: Vec<Value>,
        call: Span,
    ) -> Option<Value> {
        let key = (id, arguments.iter().map(fingerprint).collect());
        if let Some(result) = self.calls.results.get(&key) {
            return result.clone();
        }
        if self.calls.frames.len() >= MAX_CALL_DEPTH {
            return self.stop_expanding(over_limit("calls inside one another", MAX_CALL_DEPTH));
        }
        self.calls.frames.push(Frame { function: function.clone(), arguments, call: Some(call) });
        let result = self.value(&function.body);
        self.calls.frames.pop();
        self.calls.results.insert(key, result.clone());
        result
    }

    /// Fails once the functions have expanded to more than the limit.
    pub fn count_step(&mut self) -> Option<()> {
        if !self.calls.is_in_call() {
            return Some(());
        }
        self.calls.steps += 1;
        match self.calls.steps.cmp(&MAX_EXPANSION) {
            std::cmp::Ordering::Less => Some(()),
            std::cmp::Ordering::Equal => {
                self.stop_expanding(over_limit("operations in expanded functions", MAX_EXPANSION))
            }
            std::cmp::Ordering::Greater => None,
        }
    }

    fn stop_expanding<T>(&mut self, error: Diagnostic) -> Option<T> {
        self.calls.steps = MAX_EXPANSION;
        let call = self.calls.outermost()?;
        self.emit(error.label(self.source(call), call.range(), "while expanding this call"));
        None
    }

    /// The place to show for `span`: the user's call, if it lies in the standard library.
    pub fn blamed(&self, span: Span) -> Span {
        let calls = self.calls.frames.iter().rev().filter_map(|frame| frame.call);
        std::iter::once(span).chain(calls).find(|&span| !self.scope.is_std(span)).unwrap_or(span)
    }

    /// Puts the call first among the places of a mistake that its arguments cause.
    pub fn add_call_site(&self, places: &mut Vec<(Span, String)>) {
        if let Some(call) = self.calls.outermost() {
            places.insert(0, (call, "in this call".into()));
        }
    }
}

pub fn wrong_count(name: &Name, parameters: &str, found: usize) -> Diagnostic {
    let noun = if found == 1 { "argument" } else { "arguments" };
    Diagnostic::error("argument-count", format!("`{}` does not take {found} {noun}", name.text))
        .hint(format!("call it as `{}({parameters})`", name.text))
}
