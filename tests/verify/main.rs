//! `verify`: proofs of what is safe by a closed form, runs for what is not, and never a false proof.

mod command;
mod random;

use hybc::{Model, Verdict, Verification, VerifyOptions};

fn example(name: &str) -> String {
    std::fs::read_to_string(format!("{}/{name}.hyb", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn verify_with(model: &str, logic: &str, choose: impl FnOnce(&mut VerifyOptions)) -> Verification {
    let (model, mut options) = (Model::parse(model).unwrap(), VerifyOptions::default());
    choose(&mut options);
    hybc::verify(&model, Some(&model.parse_logic(logic).unwrap()), &options).unwrap()
}

#[track_caller]
fn assert_verdict(model: &str, logic: &str, expected: Verdict) -> Verification {
    let found = verify_with(model, logic, |_| {});
    assert_eq!(found.verdict, expected, "{}\n{logic}", found.reason);
    found
}

const TANK: &str = "state x in 0..10  mode UP { x' = 2 }  mode DOWN { x' = -1 }
    switch UP <-> DOWN  init UP { x in 4..6 }";

fn band(low: f64, high: f64) -> String {
    format!("switch DOWN -> UP when x <= {low}  switch UP -> DOWN when x >= {high}")
}

#[test]
fn a_guard_may_stand_on_a_limit_and_no_further() {
    assert_verdict(TANK, &band(0.0, 10.0), Verdict::Proved);
    assert_verdict(TANK, &band(0.0, 10.000001), Verdict::Violated);
    let in_celsius = "switch OFF -> ON when T >= 6 [degC]  switch ON -> OFF when T <= 2 [degC]";
    assert_verdict(&example("examples/cold_room"), in_celsius, Verdict::Proved);
}

#[test]
fn endless_switching_is_a_failure() {
    let found = assert_verdict(TANK, &band(5.0, 5.0), Verdict::Violated);
    assert!(found.reason.contains("switching never ends"), "{}", found.reason);
    let ball = "state h in -1..2, v  mode FALL { h' = v; v' = -9.81 }  init FALL { h = 1; v = 0 }
        switch FALL -> FALL when h <= 0 and v < 0 { v := -0.5 * v }";
    assert_verdict(ball, "", Verdict::Violated);
}

#[test]
fn a_tick_needs_room_for_its_worst_phase() {
    // The level rises by up to twice the sample time past its guard.
    let sampled =
        |dt| verify_with(TANK, &band(1.0, 9.0), |it| it.run.sample_time = Some(dt)).verdict;
    assert_eq!(
        [0.001, 0.499, 0.52].map(sampled),
        [Verdict::Proved, Verdict::Proved, Verdict::Violated]
    );
}

#[test]
fn each_kind_of_uncertainty_gets_just_its_room() {
    // The gauge may read 0.2 high, and the pump then takes off (5 - 1.5) * 0.2 as it stops.
    let stop_at = |level: f64| {
        format!(
            "switch FILLING -> PUMPING when volume >= 5  switch PUMPING -> STOPPING when volume <= {level}"
        )
    };
    let sump = example("scoreboard/uncertain/sump");
    assert_verdict(&sump, &stop_at(1.901), Verdict::Proved);
    assert_verdict(&sump, &stop_at(1.899), Verdict::Violated);

    let sticking = |wait: f64| {
        format!(
            "{TANK}  mode STUCK {{ x' = 2 }}  switch UP -> STUCK rate 1e-6  switch STUCK -> DOWN when dwell >= {wait}"
        )
    };
    assert_verdict(&sticking(0.49), &band(1.0, 9.0), Verdict::Proved);
    assert_ne!(verify_with(&sticking(0.51), &band(1.0, 9.0), |_| {}).verdict, Verdict::Proved);

    // Over a stay of 1 the level falls by 1, and by a share of its mean speed of 4 / 3.
    let timed = "switch UP -> DOWN when x >= 1.1  switch DOWN -> UP when dwell >= 1";
    let model = TANK.replace("x in 4..6", "x = 0.5");
    let robust = |share| verify_with(&model, timed, |it| it.run.robust = Some(share)).verdict;
    assert_eq!([0.07, 0.08].map(robust), [Verdict::Proved, Verdict::Violated]);
}

#[test]
fn a_lightly_damped_oscillator_stays_inside_its_limits() {
    // Its energy never grows, and the corners start at a radius of 1.131.
    let inside = |limit: f64| {
        format!(
            "state x in -{limit}..{limit}, v in -{limit}..{limit}
            mode M {{ x' = v; v' = -x - 0.01 * v }}  init M {{ x in -0.8..0.8; v in -0.8..0.8 }}"
        )
    };
    assert_verdict(&inside(1.2), "", Verdict::Proved);
    assert_verdict(&inside(1.1), "", Verdict::Violated);
}

#[test]
fn a_boost_converter_is_kept_in_a_box() {
    let model = example("examples/boost")
        .replace("i in 0..4", "i in 1.05..1.65")
        .replace("v in 0..2", "v in 1..1.25");
    let logic = "switch CLOSED -> OPEN when i >= 1.55  switch OPEN -> CLOSED when i <= 1.25";
    assert_verdict(&model, logic, Verdict::Proved);
}

#[test]
fn one_start_in_ten_million_is_found() {
    let model = format!("{}  state y in 0..1", TANK.replace("x in 4..6", "x = 5; y in 0..1"));
    let logic = "switch UP -> DOWN when x >= 9 and abs(y - 0.6180339) > 5e-8  switch DOWN -> UP when x <= 1";
    let run = assert_verdict(&model, logic, Verdict::Violated).counterexample.unwrap();
    assert!((run.state["y"] - 0.6180339).abs() <= 5.1e-8 && (run.time - 2.5).abs() < 1e-6);
}

#[test]
fn a_disturbance_may_stay_at_one_end_for_thousands_of_periods() {
    let model = format!(
        "{}  state silt in -1..1  disturbance w in -1..1 every 1  flow {{ silt' = w / 2000 }}",
        TANK.replace("x in 4..6", "x = 5; silt = 0")
    );
    let run = assert_verdict(&model, &band(4.0, 6.0), Verdict::Violated).counterexample.unwrap();
    assert!((run.time - 2000.0).abs() < 1e-3);
}

#[test]
fn the_papers_second_oil_pump_controller_runs_dry() {
    let model = example("examples/oil_pump").replace("state V", "state V in 1..8");
    assert_verdict(&model, &example("examples/paper/oil_pump.logic"), Verdict::Proved);
    assert_verdict(&model, &example("examples/paper/oil_pump.avoid_high"), Verdict::Violated);
}

#[test]
fn many_parts_are_proven_one_by_one() {
    let thermostats = "for i in 1..n {
        switch heater(i).OFF -> ON when T(i) <= 15.5  switch heater(i).ON -> OFF when T(i) >= 16.5 }";
    let rooms = example("examples/rooms");
    assert_eq!(assert_verdict(&rooms, thermostats, Verdict::Proved).claims, 11);
    // No room gets this warm, but that takes all of them to show.
    let coupled = format!("{rooms}  require sum(i in 1..n: T(i)) <= 200");
    let found = assert_verdict(&coupled, thermostats, Verdict::Unknown);
    assert!(found.reason.contains("11 states,"), "{}", found.reason);
}

#[test]
fn an_interlock_is_proven_or_broken() {
    let logic = |others: usize| {
        format!(
            "for i in 1..n {{
              switch compressor(i).OFF -> ON when T(i) >= 4.8 and count(j in 1..n: compressor(j).ON) <= {others}
              switch compressor(i).ON -> OFF when T(i) <= 3.2 }}"
        )
    };
    let model = example("examples/shared_supply").replace("n = 4", "n = 3");
    assert_verdict(&model, &logic(1), Verdict::Proved);
    assert_verdict(&model, &logic(2), Verdict::Violated);
}

#[test]
fn synthesized_logics_are_proven() {
    for name in ["examples/cold_room", "scoreboard/uncertain/sump", "scoreboard/reservoir_2"] {
        let model = Model::parse(&example(name)).unwrap();
        let (synthesis, verification) =
            hybc::synthesize_verified(&model, &Default::default()).unwrap();
        assert!(
            synthesis.is_ok() && verification.verdict == Verdict::Proved,
            "{name}: {}",
            verification.reason
        );
    }
}

#[test]
fn a_state_may_decay_towards_its_limit() {
    let decay = "state x in 0..10  mode M { x' = -0.7 * x }  init M { x in 1..2 }";
    assert_verdict(decay, "", Verdict::Proved);
    let fed = format!("{decay}  disturbance w in 0..1 every 1  flow {{ x' += w }}");
    assert_verdict(&fed, "", Verdict::Proved);
}

/// Each fails only from starts that sampling misses, and only by what happens on an edge.
#[test]
fn the_edge_of_a_guard_is_read_as_the_simulator_reads_it() {
    let rare = "abs(s - 0.6180339) < 1e-7";
    for switches in [
        format!("switch A -> B when x > 1 and {rare}  switch B -> STOP when x <= 1"),
        format!("switch A -> B when t > 1 and {rare}  switch B -> STOP when t <= 1"),
        format!("switch A -> STOP when x > 1 and {rare} {{ x := if x > 1 then 100 else 0 }}"),
        format!("switch A -> B when x >= 1 and 3 * n <= 1 and {rare}"),
        format!(
            "switch A -> STOP when x >= 1 and {rare} {{ x := 0 * n / (n - 1 / 3) + (n - 1 / 3) / (n - 1 / 3) }}"
        ),
    ] {
        let model = format!(
            "state x in 0..5, s, n  clock t period 50  init A {{ x = 0; s in 0..1; n = 1 / 3 }}
            mode A {{ x' = 1 }}  mode B {{ x' = 1 }}  mode STOP {{}}  {switches}  switch A -> STOP when x >= 2"
        );
        assert_ne!(verify_with(&model, "", |_| {}).verdict, Verdict::Proved, "{switches}");
    }
}

/// `x` rises by 0.15 in a tick while both parts are on.
#[test]
fn a_sampled_part_may_move_the_state_of_another() {
    let model =
        "state x in 0..10, y in 0..10  flow { x' = -1; y' = -0.7 }  init { x in 4..6; y in 4..6 }
        part a { mode OFF {}  mode ON { x' += 2 }  switch OFF <-> ON }
        part b { mode OFF {}  mode ON { y' += 2; x' += 0.5 }  switch OFF <-> ON }";
    for (high, expected) in [(9.8, Verdict::Proved), (9.88, Verdict::Violated)] {
        let logic = format!(
            "switch a.OFF -> ON when x <= 3  switch a.ON -> OFF when x >= {high}
             switch b.OFF -> ON when y <= 3  switch b.ON -> OFF when y >= 7"
        );
        assert_eq!(
            verify_with(model, &logic, |it| it.run.sample_time = Some(0.1)).verdict,
            expected
        );
    }
}

/// With the pump on, the worst evening takes 2.78 from the level.
#[test]
fn a_tower_outlasts_its_worst_evening() {
    let logic = |low: f64| {
        format!("switch OFF -> ON when level <= {low}  switch ON -> OFF when level >= 7.9")
    };
    assert_verdict(&example("scoreboard/uncertain/tower"), &logic(3.9), Verdict::Proved);
    assert_verdict(&example("scoreboard/uncertain/tower"), &logic(3.6), Verdict::Violated);
}

#[test]
fn a_strict_limit_may_be_touched_only_by_a_state_that_flows() {
    let ramp = |then: &str, required: &str| {
        format!(
            "state trips  state x in -1..2  mode A {{ x' = 1 }}  mode B {{ x' = {then} }}  require {required}
             switch A -> B when x >= 1 {{ trips := trips + 1 }}  init A {{ x = 0; trips = 0 }}"
        )
    };
    for required in ["trips < 1", "not (trips >= 1)", "not (trips == 1)", "floor(2 * x) < 1"] {
        assert_verdict(&ramp("-x", required), "", Verdict::Violated);
    }
    assert_verdict(&ramp("-x", "trips <= 1"), "", Verdict::Proved);
    assert_verdict(&ramp("-x", "x < 1"), "", Verdict::Proved);
    assert_verdict(&ramp("0", "x < 1"), "", Verdict::Proved);
}

/// By 60-digit arithmetic, the power is 5.066908096007617e-255.
#[test]
fn a_huge_power_is_enclosed() {
    let model = |limit| {
        format!(
            "state x  mode A {{}}  init A {{ x = 0.9999998308788827 }}  require x^3462231255.602168 <= {limit}"
        )
    };
    assert_ne!(verify_with(&model("5.066908096007456e-255"), "", |_| {}).verdict, Verdict::Proved);
    assert_verdict(&model("5.0669081e-255"), "", Verdict::Proved);
}

#[test]
fn a_proof_lists_what_it_covers() {
    let model = TANK.replace("state x", "state a, x").replace("{ x in", "{ a = 0; x in")
        + " require x + 1 >= 0.5";
    let found = assert_verdict(&model, &band(1.0, 9.0), Verdict::Proved);
    assert_eq!(found.requirements, ["x in 0..10", "x + 1 >= 0.5"]);
}
