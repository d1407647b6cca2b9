//! Counterexamples and their replay, `--robust`, and what a result says that it tolerates.

use std::fs;

use super::{folder, hybc};

const SUMP: &str = include_str!("../../scoreboard/uncertain/sump.hyb");
const LOW_STOP: &str =
    "switch FILLING -> PUMPING when volume >= 5.3  switch PUMPING -> STOPPING when volume <= 1.89";
/// A timed stroke down from 1 ends at 0.005, so it bears 0.5% more speed.
const STROKE: &str = "state x in 0..2  penalty p  mode UP { x' = 1; p' = x }  mode DOWN { x' = -1; p' = x }
    switch UP -> DOWN { p += 0.1 }  switch DOWN -> UP when dwell >= 0.995  init UP { x = 0.5 }  minimize p / time";
const BREAKDOWN: &str =
    "state stock in -3..9  penalty p  disturbance w in -0.1..0.1 every 0.7  observe stock +/- 0.1
    mode UP { stock' = 1 + w }  mode IDLE { stock' = -1 }  mode DOWN { stock' = -1; p' = 1 }
    switch UP <-> IDLE  switch * -> DOWN rate 0.2  switch DOWN -> UP rate 2
    init UP { stock in 0..1 }  minimize p / time";

#[test]
fn a_counterexample_is_repeated_with_each_kind_of_input() {
    let band = "switch UP -> IDLE when stock >= 3  switch IDLE -> UP when stock <= 2";
    let narrow = "switch UP -> IDLE when stock >= 2.1  switch IDLE -> UP when stock <= 2";
    let steady = BREAKDOWN.replace("rate 0.2", "rate 0");
    for (model, logic, flags, outcome, listed) in [
        (SUMP, LOW_STOP, "", "unsafe", "sensor_errors"),
        (BREAKDOWN, band, "", "unsafe", "chance_switches"),
        (&steady, narrow, "", "zeno", "sensor_errors"),
        (STROKE, "switch UP -> DOWN when x >= 1", " --robust 2%", "unsafe", "rate_errors"),
    ] {
        let folder = folder(&[("m.hyb", model), ("l.hyb", logic)]);
        let line =
            format!("eval m.hyb --logic l.hyb --samples 4 --counterexample run.json --json{flags}");
        let found = hybc(&folder, &line);
        let run = found.json()["closed_loop"]["counterexample"].clone();
        assert!(found.code == 3 && !run[listed].is_null(), "{}", found.out);
        fs::write(folder.path().join("result.json"), &found.out).unwrap();
        for file in ["run.json", "result.json"] {
            let again = hybc(&folder, &format!("sim m.hyb --json --replay {file}"));
            let (result, time) = (again.json(), run["time"].as_f64().unwrap());
            assert!(again.code == 3 && result["outcome"] == outcome, "{}", again.out);
            assert!((result["final"]["time"].as_f64().unwrap() - time).abs() < 1e-8, "{run}");
        }
    }
}

#[test]
fn a_replay_tries_another_logic_and_refuses_what_does_not_fit() {
    let folder = folder(&[
        ("m.hyb", SUMP),
        ("l.hyb", LOW_STOP),
        ("safe.hyb", &LOW_STOP.replace("1.89", "2")),
        ("cut.json", "{\"mode\": "),
    ]);
    hybc(&folder, "eval m.hyb --logic l.hyb --samples 2 --counterexample run.json");
    let mended = hybc(&folder, "sim m.hyb --logic safe.hyb --replay run.json");
    assert!(mended.code == 0 && mended.err.contains("not-repeated"), "{}", mended.err);
    for line in [
        "sim m.hyb --replay cut.json",
        "sim m.hyb --replay absent.json",
        "sim m.hyb --replay run.json --set inflow=2+/-0",
    ] {
        let run = hybc(&folder, line);
        assert!(run.code == 1 && run.err.contains("bad-replay"), "{}", run.err);
    }
    assert_eq!(
        hybc(&folder, "eval m.hyb --logic safe.hyb --samples 2 --counterexample none.json").code,
        0
    );
    assert!(!folder.path().join("none.json").exists());
}

#[test]
fn a_fragile_logic_says_so_and_robust_mends_it() {
    let folder = folder(&[("m.hyb", STROKE), ("l.hyb", "switch UP -> DOWN when x >= 1")]);
    let own = hybc(&folder, "eval m.hyb --logic l.hyb --json");
    assert!(own.code == 0 && own.err.contains("warning[fragile]") && own.err.contains("--robust"));
    assert_eq!(own.json()["tolerates"], 0.005);
    let robust = hybc(&folder, "synth m.hyb --robust 2% --json");
    let result = robust.json();
    assert!(robust.code == 0 && !robust.err.contains("fragile"), "{}", robust.err);
    assert!((0.02..0.03).contains(&result["tolerates"].as_f64().unwrap()), "{result}");
    for share in ["2", "-1%", "nan", "100%"] {
        assert_eq!(hybc(&folder, &format!("eval m.hyb --robust {share}")).code, 2);
    }
}

#[test]
fn too_much_uncertainty_names_its_source_and_what_could_be_borne() {
    // The pump keeps up with an inflow of up to 5.
    let run = hybc(&folder(&[("m.hyb", SUMP)]), "synth m.hyb --set inflow=3+/-2.5 --samples 8");
    assert!(run.code == 3 && run.err.contains("the param `inflow` is to blame"), "{}", run.err);
    let hint = run.err.split(" instead of +/- 2.5").next().unwrap();
    let borne: f64 = hint.rsplit(' ').next().unwrap().parse().expect(&run.err);
    assert!((1.95..=2.0).contains(&borne), "{}", run.err);
}

#[test]
fn exports_hide_what_the_controller_cannot_know() {
    let folder = folder(&[
        ("m.hyb", SUMP),
        (
            "l.hyb",
            "switch FILLING -> PUMPING when volume >= 2.5 * inflow  switch PUMPING -> STOPPING when volume <= 2",
        ),
    ]);
    let code = hybc(&folder, "export c m.hyb --logic l.hyb");
    assert!(
        code.code == 0
            && code.out.contains("inputs->volume")
            && !code.out.contains("inputs->inflow"),
        "{}",
        code.out
    );
    let csv = hybc(&folder, "sim m.hyb --logic l.hyb --until 1 --csv -").out;
    assert!(csv.starts_with("time,mode,volume,inflow,spend\n0.0,FILLING,5.0,2.0,0.0\n"), "{csv}");
}

#[test]
fn a_let_with_an_error_of_its_own_is_exported_as_a_sensor() {
    let model = "state x in 0..10  let fine = 2 * x  observe x +/- 1, fine +/- 0.02  penalty p
        mode UP { x' = 1; p' = x }  mode DOWN { x' = -1 }  switch UP <-> DOWN  init UP { x = 3 }  minimize p / time";
    let logic = "switch UP -> DOWN when fine >= 8  switch DOWN -> UP when fine <= 2";
    let run = hybc(&folder(&[("m.hyb", model), ("l.hyb", logic)]), "export c m.hyb --logic l.hyb");
    assert!(run.code == 0 && run.out.contains("double fine"), "{}{}", run.out, run.err);
    assert!(!run.out.contains("double x"), "{}", run.out);
}

/// Training here resumes a run in the middle, with an input that pumps the swing of a state.
#[test]
fn two_states_a_clock_and_uncertainty_get_a_logic() {
    let model =
        "param k = 1 +/- 15%  state x in -1.15..1.37  state y  disturbance w in -0.2..0.2 every 1
        clock t period 3  penalty c
        flow { x' = -0.2*k*x - 0.8 + w + 0.2*t/3 + y; c' = 0.03*(x + 3); y' = -6*y }
        mode OFF {}  mode ON { y' += 10 }  switch OFF <-> ON { c += 0.1 }
        init OFF { x in -0.2..0.1; y = 0 }  minimize c / time";
    let run = hybc(&folder(&[("m.hyb", model)]), "synth m.hyb --samples 10");
    assert_eq!(run.code, 0, "{}", run.err);
}
