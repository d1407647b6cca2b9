//! The lower bound: never above a cost that a logic achieves, and close to the best one.

mod command;
mod examples;
mod plants;
mod random;

use hybc::{Bound, Model};

fn example_path(name: &str) -> String {
    format!("{}/examples/{name}.hyb", env!("CARGO_MANIFEST_DIR"))
}

/// With no cycle to guide it.
fn bound(text: &str) -> Bound {
    hybc::bound(&Model::parse(text).unwrap(), &[], &Default::default()).unwrap()
}

#[track_caller]
fn assert_just_below(found: Option<f64>, optimum: f64, gap: f64) {
    let found = found.expect("a bound is proven");
    assert!(found <= optimum, "{found} is above the optimum, {optimum}");
    assert!(found >= optimum - gap * optimum.abs(), "{found} is too far below {optimum}");
}
