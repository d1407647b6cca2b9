//! `hybc tune`, `synth --logic` and `synth --compare`: the user's own logic as a part of the search.

use std::fs;

use serde_json::Value;

use crate::{folder, hybc};

/// A band from a to b lasts 1.5 (b - a), and so costs (a + b) / 2 + 4 / (b - a). The best is 1 to 1 + √8.
const TANK: &str =
    "state V in 1..9  penalty c  flow { V' = -1; c' = V }  mode OFF {}  mode ON { V' += 3 }
    switch OFF -> ON { c += 6 }  switch ON -> OFF  init OFF { V in 4..6 }  minimize c / time";
const BEST: f64 = 1.0 + 2.0 * std::f64::consts::SQRT_2;

fn cost(result: &Value) -> f64 {
    result["closed_loop"]["mean_cost"].as_f64().unwrap()
}

/// The JSON result of a command that succeeds.
fn result(model: &str, logic: &str, line: &str) -> Value {
    let run = hybc(&folder(&[("m.hyb", model), ("l.hyb", logic)]), &format!("{line} --json"));
    assert_eq!(run.code, 0, "{line}\n{}", run.err);
    run.json()
}

fn tuned(model: &str, logic: &str, flags: &str) -> Value {
    result(model, logic, &format!("tune m.hyb --logic l.hyb{flags}"))
}

#[track_caller]
fn assert_near_best(found: &Value, best: f64) {
    assert!(
        (-1e-9..0.005).contains(&(cost(found) / best - 1.0)),
        "{} for {best}\n{}",
        cost(found),
        found["logic"]
    );
}

fn values(found: &Value) -> Vec<f64> {
    found["numbers"].as_array().unwrap().iter().map(|it| it["after"].as_f64().unwrap()).collect()
}

#[test]
fn any_start_reaches_the_best_band_whether_it_is_safe_or_not() {
    let rng = &mut fastrand::Rng::with_seed(1);
    for seed in 0..6 {
        let (low, high) = (4.0 * rng.f64() - 0.5, 6.0 + 4.0 * rng.f64());
        let logic =
            format!("switch OFF -> ON when V <= ~{low}  switch ON -> OFF when V >= ~{high}");
        let found = tuned(TANK, &logic, &format!(" --seed {seed}"));
        assert_near_best(&found, BEST);
        assert_eq!(found["before"]["unsafe"] != 0, low < 1.0 || high > 9.0, "{logic}");
    }
}

#[test]
fn only_the_marked_numbers_change_and_each_keeps_its_range() {
    let logic = "use \"shared.hyb\"  # as on site\nlet low = ~3.0 in 2..4\n\nswitch OFF -> ON   when V <= low\n\
                 switch ON -> OFF when V - low >= -~-5 or V >= ~8.50 or V >= top # a backstop\n";
    let folder = folder(&[
        ("m.hyb", TANK),
        ("l.hyb", &logic.replace('\n', "\r\n")),
        ("shared.hyb", "let top = 8.9"),
    ]);
    let run = hybc(&folder, "tune m.hyb --logic l.hyb -o new.hyb");
    assert!(
        run.code == 0
            && run.out.contains("line 2: 3 -> 2 (the end of its range)\n")
            && run.out.contains("tuning saves"),
        "{}",
        run.out
    );
    let found = hybc(&folder, "tune m.hyb --logic l.hyb --json").json();
    assert_near_best(&found, BEST + 1.0);
    let width = values(&found)[1];
    let expected =
        logic.replace("~3.0", "~2").replace("-~-5", &format!("~{width}")).replace('\n', "\r\n");
    assert_eq!(fs::read_to_string(folder.path().join("new.hyb")).unwrap(), expected);
    assert_eq!(cost(&hybc(&folder, "eval m.hyb --logic new.hyb --json").json()), cost(&found));
    assert!((found["before"]["mean_cost"].as_f64().unwrap() - 6.3).abs() < 1e-9);
}

#[test]
fn with_no_mark_each_threshold_moves_but_no_factor_or_time() {
    let logic = "let low = (3)  switch OFF -> ON when V <= low and dwell >= 0.5  switch ON -> OFF when 2 * V >= 14";
    let found = tuned(TANK, logic, "");
    assert_near_best(&found, BEST);
    let [low, high] = values(&found)[..] else { panic!("{found}") };
    assert_eq!(
        found["logic"],
        logic.replace("(3)", &format!("({low})")).replace("14", &high.to_string())
    );
}

#[test]
fn units_and_a_constant_cost_change_nothing() {
    let model = "state level [m] in 0.01..0.09  penalty c [EUR]  flow { level' = -1 [cm/h] }
        flow { c' = level * 1 [EUR/cm/h] + 500 [EUR/h] }  mode OFF {}  mode ON { level' += 3 [cm/h] }
        switch OFF -> ON { c += 6 [EUR] }  switch ON -> OFF  init OFF { level in 0.04..0.06 }  minimize c / time";
    let found = tuned(
        model,
        "switch OFF -> ON when level <= ~30 [mm]  switch ON -> OFF when level >= ~3 [inch]",
        "",
    );
    assert!((0.0..0.005).contains(&((3600.0 * cost(&found) - 500.0) / BEST - 1.0)), "{found}");
}

/// Each unit of time that the lamp is on costs 1, or earns 1 from 6 to 18.
#[test]
fn breakpoints_move_and_keep_their_order() {
    let model =
        "clock t period 24  penalty c  mode OFF {}  mode ON { c' = steps(t, 0: 1, 6: -1, 18: 1) }
        flow { c' += 1 }  switch OFF <-> ON  init OFF {}  minimize c / time";
    let logic = "let on = steps(t, 0: 0, ~11: 1, ~12: 0) > 0.5  switch OFF -> ON when on  switch ON -> OFF when not on";
    assert_near_best(&tuned(model, logic, ""), 0.5);
}

#[test]
fn one_mark_in_a_for_is_one_number() {
    let model = "penalty c  for i in 1..3 { state V(i) in 1..9  flow { V(i)' = -1; c' += V(i) }
        part p(i) { mode OFF {}  mode ON { V(i)' += 3 }  switch OFF -> ON { c += 6 }  switch ON -> OFF } }
        init { for i in 1..3 { V(i) in 4..6 } }  minimize c / time";
    let logic = "for i in 1..3 { switch p(i).OFF -> ON when V(i) <= ~2  switch p(i).ON -> OFF when V(i) >= ~7 }";
    let found = tuned(model, logic, " --samples 4");
    assert_near_best(&found, 3.0 * BEST);
    assert_eq!(values(&found).len(), 2);
    let filled =
        result(model, &logic.replace("V(i) >= ~7", "?"), "synth m.hyb --logic l.hyb --samples 4");
    assert_near_best(&filled, 3.0 * BEST);
}

/// The level can fall by 0.2 in a tick, and be read 0.1 too high.
#[test]
fn it_keeps_the_room_that_ticks_and_a_sensor_need() {
    let model = format!("{TANK} observe V +/- 0.1  sample every 0.2");
    let found = tuned(
        &model,
        "switch OFF -> ON when V <= ~1.1  switch ON -> OFF when V >= ~7",
        " --verify --samples 8",
    );
    assert!(
        (1.3..1.36).contains(&values(&found)[0]) && found["verification"]["verdict"] == "proved",
        "{}",
        found["logic"]
    );
}

#[test]
fn a_logic_that_no_numbers_make_safe_comes_with_a_run_that_fails() {
    let folder = folder(&[("m.hyb", TANK), ("l.hyb", "switch OFF -> ON when V <= ~2")]);
    let run = hybc(&folder, "tune m.hyb --logic l.hyb -o new.hyb --counterexample run.json");
    assert!(run.code == 3 && run.err.contains("no values that were tried"), "{}", run.err);
    assert!(!folder.path().join("new.hyb").exists());
    assert_eq!(hybc(&folder, "sim m.hyb --replay run.json --json").json()["outcome"], "unsafe");
}

#[test]
fn a_blank_is_filled_and_the_rest_is_kept() {
    let logic =
        "switch OFF -> ON when ? or V <= 2 # mine\nswitch ON -> OFF when ? and dwell >= 0.1\n";
    let found = result(TANK, logic, "synth m.hyb --logic l.hyb");
    assert_near_best(&found, BEST + 1.0);
    let text = found["logic"].as_str().unwrap();
    assert!(
        text.contains(" or V <= 2 # mine\n")
            && text.ends_with(" and dwell >= 0.1\n")
            && !text.contains('?')
    );
    for (logic, line, reason) in [
        (logic, "tune", "has yet to be found"),
        (logic, "eval", "has yet to be found"),
        ("switch OFF <-> ON when ?", "synth", "several switches"),
        ("switch OFF -> ON when not ?", "synth", "joined only by"),
        ("switch OFF -> ON when ? and V < 3 or ?", "synth", "only one"),
    ] {
        let run = hybc(
            &folder(&[("m.hyb", TANK), ("l.hyb", logic)]),
            &format!("{line} m.hyb --logic l.hyb"),
        );
        assert!(run.code == 1 && run.err.contains(reason), "{logic}: {}", run.err);
    }
    result(TANK, logic, "check m.hyb --logic l.hyb");
    assert_near_best(
        &result(
            TANK,
            "switch OFF -> ON when?  switch ON -> OFF when?and V>0",
            "synth m.hyb --logic l.hyb",
        ),
        BEST,
    );
}

/// No rule that synthesis may write can read the level, but the user's does.
#[test]
fn the_result_is_never_worse_than_the_logic_that_it_is_compared_with() {
    let logic = "switch OFF -> ON when V <= 3  switch ON -> OFF when V >= 7";
    let found = result(&format!("{TANK} observe dwell"), logic, "synth m.hyb --compare l.hyb");
    assert_near_best(&found, BEST);
    assert!(found["proposer"] == "compare" && found["compare"]["saving"].as_f64().unwrap() > 2.0);
}

/// The drain is declared as anything up to 2, but is 0.5 all through the record. The best band is then √5 wide.
#[test]
fn a_record_gives_the_cost_to_tune_for() {
    let model = TANK.replace("V' = -1", "V' = -drain") + " disturbance drain in 0..2 every 1";
    let log = String::from_iter((0..1000).map(|time| format!("{time},0.5\n")));
    let logic = "switch OFF -> ON when V <= ~3  switch ON -> OFF when V >= ~7";
    let folder =
        folder(&[("m.hyb", &model), ("l.hyb", logic), ("log.csv", &format!("time,drain\n{log}"))]);
    let found = hybc(&folder, "tune m.hyb --logic l.hyb --data log.csv --samples 8 --json").json();
    let [low, high] = values(&found)[..] else { panic!("{found}") };
    assert!(low < 1.05 && (high - low - 5f64.sqrt()).abs() < 0.25, "{found}");
    assert!(
        found["before"]["mean_cost"].as_f64().unwrap() > 5.0 && found["as_declared"]["unsafe"] == 0
    );
}

#[test]
fn rules_for_actuators_depend_on_no_name_and_on_no_constant_in_the_cost() {
    let found = |names: [&str; 2], constant: f64| {
        let tank = |name: &str| {
            format!(
                "state v_{name} in 1..9  flow {{ v_{name}' = -0.8 }}
                 part {name} {{ mode OFF {{}}  mode ON {{ v_{name}' += 2.5; c' += price }}  switch OFF -> ON {{ c += 0.3 }}  switch ON -> OFF }}"
            )
        };
        let ([first, second], [one, other]) = (names, names.map(tank));
        let model = format!(
            "clock t period 24  penalty c  let price = steps(t, 0: 1, 7: 3, 22: 1)  flow {{ c' = {constant} }}
             {one} {other}  init {{ v_{first} in 4..6; v_{second} in 4..6 }}  minimize c / time"
        );
        cost(&result(&model, "", "synth m.hyb --samples 8")) - constant
    };
    let plain = found(["pump1", "pump2"], 0.0);
    assert_eq!(found(["east", "west"], 0.0), plain);
    assert!((found(["pump1", "pump2"], 300.0) / plain - 1.0).abs() < 0.005);
    // A rule that ignores the tariff pays its mean of 2.25 for 0.32 of the time, on each pump.
    assert!(plain < 0.8 * 2.0 * 2.25 * 0.32, "{plain}");
}

#[test]
fn a_number_that_is_ten_times_off_is_brought_back() {
    for (low, high) in [(2, 70), (20, 70), (-20, 7)] {
        let logic =
            format!("switch OFF -> ON when V <= ~{low}  switch ON -> OFF when V >= ~{high}");
        assert_near_best(&tuned(TANK, &logic, ""), BEST);
    }
}

/// Both upper levels must rise to 3.8, and the higher one then makes no difference however high it is.
#[test]
fn a_backstop_that_is_in_the_way_moves_no_further_than_it_must() {
    let logic = "switch OFF -> ON when V <= ~1.5  switch ON -> OFF when V >= ~2 or V >= ~2.5";
    let found = tuned(TANK, logic, "");
    assert_near_best(&found, BEST);
    let [_, one, other] = values(&found)[..] else { panic!("{found}") };
    assert!((one - other).abs() < 0.25, "{}", found["logic"]);
}

#[test]
fn a_number_that_must_be_constant_is_not_moved() {
    let logic = "let n = 3  switch OFF -> ON when V <= n and any(i in 1..n: V < 9 * i)  switch ON -> OFF when V >= 7";
    assert_eq!(values(&tuned(TANK, logic, "")).len(), 1);
    let marked = logic.replace("= 3", "= ~3");
    let run = hybc(&folder(&[("m.hyb", TANK), ("l.hyb", &marked)]), "tune m.hyb --logic l.hyb");
    assert!(run.code == 1 && run.err.contains("cannot be tuned"), "{}", run.err);
}

#[test]
fn a_logic_to_compare_with_overrides_neither_a_margin_nor_a_sketch() {
    let fixed =
        "let one = 1  switch OFF -> ON when V <= 1.01 * one  switch ON -> OFF when V >= 3.8 * one";
    let folder = folder(&[
        ("m.hyb", TANK),
        ("fixed.hyb", fixed),
        ("l.hyb", "switch OFF -> ON when V <= 2  switch ON -> OFF when V >= ~7"),
    ]);
    for line in ["synth m.hyb --margin 1", "tune m.hyb --logic l.hyb"] {
        assert_near_best(
            &hybc(&folder, &format!("{line} --compare fixed.hyb --json")).json(),
            BEST + 1.0,
        );
    }
}
