//! Fills each `?` of a sketch. What the sketch does say becomes part of the plant: a guard that holds whatever
//! its blank is becomes a given switch, and where a blank can matter becomes the `within` of a free one.
//! The usual search then finds guards for that plant.

use crate::check::{Blank, Opened, Sketch};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::ir::Node;
use crate::model::{Logic, Model, Switch, Timing};
use crate::synth::problem::Watch;
use crate::synth::route;

pub fn fill(model: &Model, sketch: &Sketch, watch: &Watch) -> Result<Sketch, Diagnostics> {
    let opened = sketch.open(model)?;
    let owners = owners(sketch, &opened)?;
    let (found, preamble) =
        route::best_logic(&as_plant(model, &opened, &owners), watch)?.logic.taken_apart();
    let condition = |owner: &Option<usize>| {
        let name = owner.map(|guard| model.switch_name(opened.logic.guards[guard].switch));
        name.and_then(|name| found.get(&name).cloned()).unwrap_or("false".into())
    };
    sketch.filled(model, &opened.blanks, &Vec::from_iter(owners.iter().map(condition)), &preamble)
}

/// Per blank: the one guard that reads it, if any does.
fn owners(sketch: &Sketch, opened: &Opened) -> Result<Vec<Option<usize>>, Diagnostics> {
    let (graph, mut owners) = (&opened.logic.graph, vec![None; opened.blanks.len()]);
    for (index, guard) in opened.logic.guards.iter().enumerate() {
        let nodes = graph.reachable([guard.condition]);
        let mut own = (0..owners.len()).filter(|&it| nodes.contains(&opened.blanks[it].input));
        let Some(first) = own.next() else { continue };
        let refuse = |at: usize, message: &str, hint: &str| {
            Err(sketch.refuse(&opened.blanks[at], Diagnostic::error("blank", message).hint(hint)))
        };
        if let Some(second) = own.next() {
            return refuse(
                second,
                "a guard can have only one `?`",
                "one can stand for any condition",
            );
        } else if owners[first].replace(index).is_some() {
            return refuse(
                first,
                "this `?` stands for several switches",
                "write each switch with a `?` of its own",
            );
        } else if !graph.only_helps(opened.blanks[first].input, guard.condition) {
            return refuse(
                first,
                "a `?` can be joined only by `and` and `or`",
                "it can stand for a negation too",
            );
        }
    }
    Ok(owners)
}

/// With each marked number as it is written.
fn as_plant(
    model: &Model,
    Opened { logic, numbers, blanks, .. }: &Opened,
    owners: &[Option<usize>],
) -> Model {
    let mut plant =
        Model { graph: logic.graph.clone(), origins: logic.origins.clone(), ..model.clone() };
    let graph = &mut plant.graph;
    let constant =
        |at: usize| (graph.var(Logic::FIRST_NUMBER + at), graph.constant(numbers[at].value));
    let constants = Vec::from_iter((0..numbers.len()).map(constant));
    plant.switches.retain(|switch| switch.is_given);
    for (index, guard) in logic.guards.iter().enumerate() {
        let free = &model.switches[guard.switch];
        let blank: Option<&Blank> =
            owners.iter().position(|&it| it == Some(index)).map(|it| &blanks[it]);
        let [must, may] = [Node::FALSE, Node::TRUE].map(|truth| {
            let values =
                Vec::from_iter(constants.iter().copied().chain(blank.map(|it| (it.input, truth))));
            let condition = graph.substitute(&[guard.condition], &values)[0];
            graph.and(condition, free.condition)
        });
        if must != Node::FALSE {
            plant.switches.push(Switch {
                is_given: true,
                timing: Timing::AtTicks,
                condition: must,
                ..free.clone()
            });
        }
        plant.switches.extend(blank.map(|_| Switch { condition: may, ..free.clone() }));
    }
    plant
}
