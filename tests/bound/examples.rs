//! The example plants, against optima that were computed without hybc.

use hybc::{Bound, Model};

use super::{assert_just_below, example_path};

fn guided(name: &str) -> Bound {
    let model = Model::parse(&std::fs::read_to_string(example_path(name)).unwrap()).unwrap();
    let cycles = hybc::synthesize(&model, &Default::default()).unwrap().known_cycles();
    hybc::bound(&model, &cycles, &Default::default()).unwrap()
}

#[test]
fn thermostat_has_a_bound_for_each_outside_temperature() {
    let bound = guided("thermostat");
    let outside: Vec<_> = bound.cases.iter().map(|case| case.constants.get("out")).collect();
    assert_eq!(outside, [Some(16.0), Some(26.0)]);
    assert_just_below(bound.cases[0].lower_bound, 2.9485026, 1e-3);
    assert_just_below(bound.cases[1].lower_bound, 7.9375076, 1e-3);
    assert_eq!(bound.lower_bound, bound.cases[0].lower_bound);
    let temp = &bound.region[0];
    assert!(temp.is_assumed && temp.low < 16.0 && temp.high > 26.0, "{temp:?}");
}

#[test]
fn inventory() {
    assert_just_below(guided("inventory").lower_bound, 12.0, 1e-3);
}

#[test]
fn pulse_glide() {
    let bound = guided("pulse_glide");
    assert_just_below(bound.lower_bound, 0.10368719, 1e-3);
    let speed = &bound.region[0];
    assert_eq!((speed.low, speed.high, speed.is_assumed), (5.0, 40.0, false));
}

#[test]
fn two_rooms() {
    assert_just_below(guided("two_rooms").lower_bound, 0.88063148, 0.02);
}

#[test]
fn oil_pump_is_bounded_below_what_chattering_achieves() {
    assert_just_below(guided("oil_pump").lower_bound, 2.131393, 0.05);
}
