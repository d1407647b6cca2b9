//! Models with units and tables, run to the end.

use serde_json::Value;

use super::*;

fn run(model: &str, logic: &str, until: &str) -> Value {
    let model = Model::parse(model).unwrap();
    let (logic, until) = (model.parse_logic(logic).unwrap(), model.duration(until).unwrap());
    let run = hybc::simulate(&model, Some(&logic), until, &hybc::Options::default()).unwrap();
    serde_json::to_value(run).unwrap()
}

#[track_caller]
fn assert_close(found: &Value, expected: f64) {
    assert!((found.as_f64().unwrap() / expected - 1.0).abs() < 1e-8, "{found} is not {expected}");
}

#[test]
fn the_converter_runs_the_same_with_units() {
    let logic = "switch CHARGE -> TRANSFER when iL >= 0.2 [A]
        switch TRANSFER -> IDLE when true
        switch IDLE -> CHARGE when uC <= 4.996 [V]";
    let plain_logic = logic.replace("[A]", "").replace("[V]", "");
    let plain = run(include_str!("../../examples/buck_boost.hyb"), &plain_logic, "1.5e-3");
    let with_units = run(include_str!("../../examples/buck_boost_units.hyb"), logic, "1.5 [ms]");
    let count = |run: &Value| run["switches"].as_array().unwrap().len();
    assert!(count(&plain) > 100);
    assert_eq!(count(&with_units), count(&plain));
    assert_close(
        &with_units["final"]["meters"]["ripple"],
        plain["final"]["meters"]["ripple"].as_f64().unwrap(),
    );
    assert_close(&with_units["final"]["state"]["t"], 0.3);
}

#[test]
fn a_narrow_row_of_a_table_is_not_stepped_over() {
    let model = "clock t period 1 [day]  state a [L], b [L]
        mode M {
            a' = steps(t, 0: 0, 0.5: 1000, 0.500001: 0) [L/day]
            b' = interpolate(t, 6 [h]: 0, 361 [min]: 2, 362 [min]: 0) [L/min]
        }
        init M { a = 0; b = 0 }";
    let end = &run(model, "", "3 [day]")["final"]["state"];
    assert_close(&end["a"], 3e-3);
    assert_close(&end["b"], 6.0);
}

#[test]
fn a_thousand_states_check_and_simulate() {
    let each =
        |line: &str| (1..=1000).map(|i| line.replace('@', &i.to_string())).collect::<String>();
    let (states, rates, starts) =
        (each("state x@ [m]\n"), each("x@' = -x@ / @ [s]\n"), each("x@ = 1\n"));
    let end = &run(&format!("{states} mode M {{ {rates} }} init M {{ {starts} }}"), "", "2")["final"]
        ["state"];
    assert_close(&end["x1"], (-2.0_f64).exp());
    assert_close(&end["x1000"], (-0.002_f64).exp());
}
