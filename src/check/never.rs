//! Conditions of switches that can never hold, such as `22 <= t <= 6`.

use super::Checker;
use crate::diagnostic::Diagnostic;
use crate::ir::{Enclosure, Graph, Interval, Node, Tape};
use crate::model::{Variable, VariableKind};
use crate::sorting::Sort;

/// The most conditions that are looked at, and the most parts into which one variable's range is cut.
const MAX_CONDITIONS: usize = 200;
const MAX_PARTS: usize = 300;
const MAX_NODES: usize = 100;

impl Checker {
    pub fn warn_of_impossible_conditions(&mut self, variables: &[Variable]) {
        let range = |variable: &Variable| match variable.kind {
            VariableKind::Clock { period, .. } => Interval::new(0.0, period.next_down()),
            _ => Interval::new(-f64::MAX, f64::MAX),
        };
        let ranges: Vec<_> =
            variables.iter().map(range).chain([Interval::new(0.0, f64::MAX)]).collect();
        let mut conditions = std::mem::take(&mut self.conditions);
        // One that a param has turned off is meant to be.
        conditions.retain(|it| it.0 != Node::FALSE);
        conditions.truncate(if self.error_count == 0 { MAX_CONDITIONS } else { 0 });
        for (condition, span) in conditions {
            let Some(slot) = ruled_out_by(&self.graph, condition, &ranges) else { continue };
            let hint = match variables.get(slot) {
                Some(Variable { name, kind: VariableKind::Clock { .. }, .. }) => format!(
                    "a clock goes back to 0 as it reaches its period: write `{name} == 0` for that moment, \
                     and `during({name}, 22, 6)` from std.signals for a span that runs over it"
                ),
                other => format!(
                    "no value of `{}` meets it; is an `and` meant to be an `or`?",
                    other.map_or("dwell", |variable| &variable.name)
                ),
            };
            self.complain(
                span,
                Diagnostic::warning("never-holds", "this condition can never hold").hint(hint),
            );
        }
    }
}

/// A variable at every value of which `condition` is false, whatever the others are.
fn ruled_out_by(graph: &Graph, condition: Node, ranges: &[Interval]) -> Option<usize> {
    if graph.reachable([condition]).len() > MAX_NODES {
        return None;
    }
    let slots = graph.inputs_of([condition]);
    let (tape, mut enclosure) = (Tape::new(graph, &[condition], &slots), Enclosure::default());
    let whole: Vec<Interval> =
        slots.iter().map(|&slot| ranges.get(slot).copied()).collect::<Option<_>>()?;
    let mut is_ruled_out = |at: usize| {
        let (mut inputs, mut pending) = (whole.clone(), vec![whole[at]]);
        for _ in 0..MAX_PARTS {
            let Some(part) = pending.pop() else { return true };
            inputs[at] = part;
            tape.enclose(&inputs, &mut enclosure);
            match tape.value(0, &enclosure) {
                Interval::ZERO => {}
                Interval::ONE => return false,
                _ => {
                    let cut = middle(part);
                    pending.extend([Interval::new(part.low, cut), Interval::new(cut, part.high)]);
                }
            }
        }
        false
    };
    let mut suspects: Vec<usize> = (0..slots.len()).collect();
    // If the whole box is false, the narrowest range is the likeliest cause.
    suspects.order_by(|&a, &b| whole[a].high.total_cmp(&whole[b].high));
    suspects.into_iter().find(|&at| is_ruled_out(at)).map(|at| slots[at])
}

/// With as many floats on either side, so that a few cuts reach any order of magnitude.
fn middle(Interval { low, high }: Interval) -> f64 {
    let size = f64::from_bits(low.abs().to_bits().midpoint(high.abs().to_bits()));
    if low < 0.0 && high > 0.0 { 0.0 } else { size.copysign(low + high) }
}
