//! Tests of what a model means, read from the graph that it compiles to.

mod expressions;
mod library;
mod structure;
mod units;

use crate::ir::Node;
use crate::model::Model;

const SKELETON: &str = "mode M {} init M {}";

/// The value of the param `answer` among `declarations`, in its own unit.
fn answer(declarations: &str) -> f64 {
    let model = Model::parse(&format!("{declarations}\n{SKELETON}")).unwrap();
    model.params.iter().find(|param| param.name == "answer").unwrap().value
}

fn at(model: &Model, node: Node, inputs: &[f64]) -> f64 {
    model.graph.evaluate(inputs)[node.index()]
}

fn example(name: &str) -> Model {
    let path = format!("{}/examples/{name}.hyb", env!("CARGO_MANIFEST_DIR"));
    Model::parse(&std::fs::read_to_string(path).unwrap()).unwrap()
}

#[track_caller]
fn assert_close(found: f64, expected: f64, what: &str) {
    assert!(
        (found - expected).abs() <= 1e-12 * expected.abs(),
        "{what}: {found} is not {expected}"
    );
}
