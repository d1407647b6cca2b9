//! When switches fire and requirements break.

use std::f64::consts::PI;

use hybc::{Options, Outcome, Simulation};

use crate::support::{assert_near, last, run, run_with};

/// x rises at 1 from 0 until `guard` holds.
fn ramp(guard: &str, until: f64) -> Simulation {
    let model = "state x  mode A { x' = 1 }  mode B { x' = 0 }  init A { x = 0 }";
    run(&format!("{model}  switch A -> B when {guard}"), until)
}

/// x = sin(time).
fn sine(rest: &str, until: f64) -> Simulation {
    let model =
        "state x, v  flow { x' = v; v' = -x }  mode A {}  mode B {}  init A { x = 0; v = 1 }";
    run(&format!("{model}  {rest}"), until)
}

#[test]
fn a_step_never_outgrows_a_guard() {
    let cases = [
        ("(x - 5)^2 <= 1e-6", 4.999),
        ("(x - 5)^2 <= 1e-20", 5.0 - 1e-10),
        ("abs(x - 700) <= 1e-9", 700.0 - 1e-9),
        ("(x - 1) * (x - 2) * (x - 6) >= 0", 1.0),
        ("exp(-1e6 * (x - 500)^2) >= 0.5", 500.0 - (2f64.ln() / 1e6).sqrt()),
        ("1 / (1 + 1e12 * (x - 5)^2) >= 0.5", 5.0 - 1e-6),
        ("tanh(1e4 * (x - 300)) - tanh(1e4 * (x - 300.01)) >= 1", 300.0),
        ("x^20 >= 2", 2f64.powf(0.05)),
        ("sin(x^4) >= 0.999999", 0.999999f64.asin().powf(0.25)),
        ("x > 900 and sin(x) >= 0.99999", 286.0 * PI + 0.99999f64.asin()),
        ("3 <= x <= 3.000000001", 3.0),
        ("mod(x, 7) >= 6.9999 and x > 100", 104.9999),
        ("floor(x) == 12", 12.0),
        ("(x - 900)^6 <= 1e-6", 899.9),
        ("x > 0.7 and abs(x - 0.7)^1.5 > 8", 4.7),
        ("sqrt(abs(x - 3)) >= 2", 7.0),
        ("x * x == 2", 2f64.sqrt()),
        ("x > 2 and ln(x - 2) >= 1", 2.0 + 1f64.exp()),
        ("not (x < 4 or x > 4.001)", 4.0),
    ];
    for (guard, time) in cases {
        let simulation = ramp(guard, 1000.0);
        assert_eq!(simulation.switches.len(), 1, "{guard}: {:?}", simulation.message);
        assert!(
            (simulation.switches[0].time - time).abs() < 1e-10,
            "{guard}: {}",
            simulation.switches[0].time
        );
    }
}

#[test]
fn a_state_may_cross_zero_under_a_root_in_a_guard() {
    for (power, time) in [("1.5", 0.7 + 4f64.cbrt()), ("0.5", 4.7), ("0.25", 16.7)] {
        let model = format!(
            "state x  mode A {{ x' = -1 }}  mode B {{}}  init A {{ x = 0.7 }}  switch A -> B when abs(x)^{power} > 2"
        );
        assert_near(run(&model, 99.0).switches[0].time, time, 1e-9);
    }
}

#[test]
fn random_narrow_windows_are_found() {
    let mut rng = fastrand::Rng::with_seed(3);
    for _ in 0..60 {
        let (centre, width) = (1.0 + 900.0 * rng.f64(), 10f64.powf(-7.0 * rng.f64()));
        let guard = match rng.usize(..3) {
            0 => format!("(x - {centre})^2 <= {}", width * width),
            1 => format!("exp(-((x - {centre}) / {width})^2) >= exp(-1)"),
            _ => format!("1 / cosh((x - {centre}) / {width}) >= 1 / cosh(1)"),
        };
        let simulation = ramp(&guard, 1000.0);
        assert_eq!(simulation.switches.len(), 1, "{guard}: {:?}", simulation.message);
        assert!(
            (simulation.switches[0].time - (centre - width)).abs() < 1e-9,
            "{guard}: {simulation:?}"
        );
    }
}

#[test]
fn the_state_at_a_switch_satisfies_the_condition() {
    let at = |guard| sine(&format!("switch A -> B when {guard}"), 9.0).switches[0].state.clone();
    assert!(at("x > 0.3").get("x").unwrap() > 0.3);
    assert!(at("x >= 0.3").get("x").unwrap() >= 0.3);
    assert_eq!(at("v == 0").get("v").unwrap(), 0.0);
    for level in (1..40).map(|i| f64::from(i) / 100.0) {
        let state =
            sine(&format!("switch A -> B when x * v > {level}"), 9.0).switches[0].state.clone();
        assert!(state.get("x").unwrap() * state.get("v").unwrap() > level);
        let state = sine(&format!("switch A -> B when 0.3 * x - 0.7 * v >= {level}"), 9.0).switches
            [0]
        .state
        .clone();
        assert!(0.3 * state.get("x").unwrap() - 0.7 * state.get("v").unwrap() >= level);
    }
}

#[test]
fn random_compound_conditions_fire_when_they_first_hold() {
    let (mut rng, mut fired) = (fastrand::Rng::with_seed(3), 0);
    for _ in 0..60 {
        // Each comparison holds on an arc of the circle that the state runs round.
        let arcs = [(); 5].map(|()| (6.3 * rng.f64(), 0.8 * rng.f64() - 0.3));
        let [a, b, c, d, e] = arcs
            .map(|(at, edge): (f64, f64)| format!("{} * x + {} * y >= {edge}", at.cos(), at.sin()));
        let holds = |time: f64| {
            let [a, b, c, d, e] = arcs.map(|(at, edge)| (time - at).cos() >= edge);
            a && (b || (c && !d)) && e
        };
        let model = format!(
            "state x, y  mode A {{ x' = -y; y' = x }}  mode B {{}}  init A {{ x = 1; y = 0 }}
             switch A -> B when {a} and ({b} or ({c} and not ({d}))) and {e}"
        );
        let expected = (0..70_000).map(|tick| 1e-4 * f64::from(tick)).find(|&time| holds(time));
        let found = run(&model, 7.0).switches.first().map(|switch| switch.time);
        assert_near(found.unwrap_or(-1.0), expected.unwrap_or(-1.0), 1e-4);
        fired += usize::from(found.is_some());
    }
    assert!(fired > 15, "only {fired} conditions ever held");
}

#[test]
fn a_window_that_closes_as_a_timer_ends_still_counts() {
    // Three stays of 0.1 add up to a little more than 0.3.
    let model =
        "clock t period 9  mode A {}  init A { }  switch A -> A when t <= 0.3 and dwell >= 0.1";
    assert_eq!(run(model, 1.0).switches.len(), 3);
}

#[test]
fn meeting_a_condition_in_full_takes_no_time() {
    let simulation = run(
        "state y  mode A { y' = -1 }  mode B {}  init A { y = 0 }
         switch A -> B when sin(3 * y) < 0 and (y^2 > 0 or y > 5)",
        1.0,
    );
    assert_near(simulation.switches[0].time, 0.0, 1e-12);
    assert!(last(&simulation, "y") < 0.0);
}

#[test]
fn a_huge_threshold_is_located_as_well_as_a_small_one() {
    let model =
        "state x  mode A { x' = x }  mode B {}  init A { x = 1 }  switch A -> B when x >= 1e156";
    assert_near(run(model, 400.0).switches[0].time, 1e156f64.ln(), 1e-9);
}

#[test]
fn conditions_are_levels() {
    assert_eq!(ramp("x >= 0", 1.0).switches[0].time, 0.0);
    assert_eq!(ramp("x > 0", 1.0).switches.len(), 1);
    assert!(ramp("x < 0", 1.0).switches.is_empty());
    assert_eq!(ramp("x >= 0", 0.0).end.mode, "B");
    let chain = "state x  flow { x' = 1 }  mode A {}  mode B {}  mode C {}  init A { x = 0 }
        switch A -> B when x >= 2  switch B -> C when x >= 1";
    let times: Vec<f64> = run(chain, 5.0).switches.iter().map(|switch| switch.time).collect();
    assert_eq!(times, [2.0, 2.0]);
}

#[test]
fn a_root_at_the_very_end_fires() {
    assert_eq!(ramp("x >= 10", 10.0).end.mode, "B");
    assert_eq!(ramp("x * 0.1 >= 0.3", 3.0).end.mode, "B");
    assert_eq!(sine("switch A -> B when v <= 0", PI / 2.0).end.mode, "B");
    assert_eq!(ramp("x >= 10", 9.999999).end.mode, "A");
}

#[test]
fn the_first_written_wins_a_tie() {
    let model = "state x, y  flow { x' = 0.1; y' = 0.3 }  mode A {}  mode B {}  mode C {}  init A { x = 0; y = 0 }";
    let (to_b, to_c) = ("switch A -> B when x >= 0.7", "switch A -> C when y >= 2.1");
    assert_eq!(run(&format!("{model} {to_b} {to_c}"), 9.0).end.mode, "B");
    assert_eq!(run(&format!("{model} {to_c} {to_b}"), 9.0).end.mode, "C");
    let given_before_logic =
        run_with(&format!("{model} switch A -> B {to_c}"), to_b, 9.0, &Options::default());
    assert_eq!(given_before_logic.end.mode, "C");
}

#[test]
fn a_wrap_and_a_guard_may_coincide() {
    let model =
        "clock t period 0.1  state x  mode UP { x' = 1 }  mode DOWN { x' = -1 }  init UP { x = 0 }
        switch UP -> DOWN when x >= 0.3  switch DOWN -> UP when x <= 0";
    let simulation = run(model, 300.05);
    assert_eq!((simulation.outcome, simulation.switches.len()), (Outcome::Ok, 1000));
    assert_near(last(&simulation, "t"), 0.05, 1e-9);
}

#[test]
fn a_peak_just_over_a_guard_fires_and_one_just_under_does_not() {
    assert_near(
        sine("switch A -> B when x >= 0.9999", 100.0).switches[0].time,
        0.9999f64.asin(),
        1e-9,
    );
    assert!(sine("switch A -> B when x >= 1.0001", 100.0).switches.is_empty());
}

#[test]
fn a_requirement_may_be_touched_but_not_broken() {
    let broken = sine("require x <= 0.9999", 100.0);
    assert_eq!(broken.outcome, Outcome::Unsafe);
    assert_near(broken.end.time, 0.9999f64.asin(), 1e-8);
    assert!(broken.message.unwrap().contains("x <= 0.9999"));
    assert_eq!(sine("require -1 <= x <= 1", 1000.0).outcome, Outcome::Ok);
    let bouncing_off_limits =
        "state x in 0..1  mode UP { x' = 2 - x }  mode DOWN { x' = -1 - x }  init UP { x = 0 }
        switch UP -> DOWN when x >= 1  switch DOWN -> UP when x <= 0";
    assert_eq!(run(bouncing_off_limits, 100.0).outcome, Outcome::Ok);
    let after_a_huge_value =
        run("state x  mode A { x' = 1 }  init A { x = -1000 }  require x^4 >= 1", 2000.0);
    assert_near(after_a_huge_value.end.time, 999.0, 1e-6);
    assert_eq!(sine("require x^2 + v^2 <= 1 and x * x * v * v >= 0", 1000.0).outcome, Outcome::Ok);
    let overstay = run("state x  mode A { x' = 1; require dwell <= 2 }  init A { x = 0 }", 9.0);
    assert_eq!(overstay.outcome, Outcome::Unsafe);
    assert_near(overstay.end.time, 2.0, 1e-9);
}

#[test]
fn a_bouncing_ball_is_zeno_and_stays_above_the_floor() {
    for (floor, restitution) in [(0.0, 0.5), (7.0, 0.5), (0.0, 0.9), (0.0, 0.1)] {
        let model = format!(
            "state y, v  mode FLY {{ y' = v; v' = -2 }}  init FLY {{ y = {floor} + 1; v = 0 }}
            switch FLY -> FLY when y <= {floor} and v < 0 {{ v := -{restitution} * v }}"
        );
        let simulation = run(&model, 100.0);
        assert_eq!(simulation.outcome, Outcome::Zeno);
        // A raised floor hides bounces lower than one rounding error, which last about 1e-8.
        assert_near(
            simulation.end.time,
            (1.0 + restitution) / (1.0 - restitution),
            if floor == 0.0 { 1e-9 } else { 1e-7 },
        );
        assert!(last(&simulation, "y") >= floor - 1e-12);
        assert!(simulation.message.unwrap().contains("FLY -> FLY"));
    }
}

#[test]
fn guards_with_no_gap_are_zeno() {
    for (up, down) in
        [("x >= 1", "x <= 1"), ("x > 1", "x < 1"), ("x * x > 1", "x * x < 1"), ("true", "true")]
    {
        let model = format!(
            "state x  mode A {{ x' = 1 }}  mode B {{ x' = -1 }}  init A {{ x = 0 }}
            switch A -> B when {up}  switch B -> A when {down}"
        );
        assert_eq!(run(&model, 5.0).outcome, Outcome::Zeno, "{up}");
    }
}

#[test]
fn a_million_honest_switches_finish() {
    let model = "state x  mode A { x' = 1 }  mode B { x' = -1 }  init A { x = 0 }
        switch A -> B when x >= 1e-6  switch B -> A when x <= 0";
    let model = hybc::Model::parse(model).unwrap();
    let simulation =
        hybc::simulate_with(&model, None, 1.0 + 5e-7, &Options::default(), 0, None, None).unwrap();
    assert_eq!((simulation.outcome, simulation.counts.switches), (Outcome::Ok, 1_000_000));
    assert_near(last(&simulation, "x"), 5e-7, 1e-12);
}

#[test]
fn updates_read_the_values_before_the_switch() {
    let model = "state a, b  penalty p  mode A {}  mode B {}  init A { a = 1; b = 2 }
        switch A -> B when dwell >= 3 { a := b; b := a; p += a + dwell }";
    let simulation = run(model, 5.0);
    assert_eq!(["a", "b", "p"].map(|name| last(&simulation, name)), [2.0, 1.0, 4.0]);
}

#[test]
fn a_sampled_logic_acts_at_ticks_and_given_switches_do_not_wait() {
    let model = "state x  mode UP { x' = 1 }  mode DOWN { x' = -1 }  init UP { x = 0 }
        switch UP -> DOWN  switch DOWN -> UP when x <= 0.05";
    let mut options = Options::default();
    options.sample_time = Some(0.3);
    let simulation = run_with(model, "switch UP -> DOWN when x >= 1", 3.4, &options);
    assert_eq!(simulation.switches.len(), 3);
    for (switch, time) in simulation.switches.iter().zip([1.2, 2.35, 3.3]) {
        assert_near(switch.time, time, 1e-12);
    }
    let missed = run_with(model, "switch UP -> DOWN when 1 <= x <= 1.1", 9.0, &options);
    assert!(missed.switches.is_empty());
}

/// At 51,030 s the first part's timer ends a rounding error before the tick, and the second's on it.
#[test]
fn a_timer_that_ends_on_a_tick_is_seen_there_whatever_comes_just_before() {
    let model = "state T [degF], V [L]  clock t period 24 [h]
        flow { T' = (40 [degF] - T) / 5 [h]; V' = -1 [L/min] }
        part a { mode OFF {} mode ON { T' += 8 [K/h] } switch OFF -> ON within dwell >= 10 [min] switch ON -> OFF }
        part b { mode OFF {} mode ON { V' += 3 [L/min] } switch OFF <-> ON }
        init { T = 65; V = 100; t = 5 }";
    let logic = "
        switch b.OFF -> ON when V <= 50.313 [L] or (a.dwell >= 14 [min] and t >= 7 [h] and dwell >= 3 [min])
        switch a.OFF -> ON when (T <= 18 [degC] and dwell + t >= 20 [h]) or dwell >= 2 [h]
        switch a.ON -> OFF when T >= 70 [degF] or (t >= 6.5 [h] and floor(t / 1 [h]) >= 9 and dwell >= 3 [min])
        switch b.ON -> OFF when (V >= 0.200313 [m^3] and T <= interpolate(t, 0: 17, 12: 22, 24: 17) [degC]) or dwell >= 2 [h]";
    let mut options = hybc::Options::default();
    options.sample_time = Some(90.0);
    let run = run_with(model, logic, 51_100.0, &options);
    let last = run.switches.iter().rfind(|it| &*it.from == "b.OFF").unwrap();
    assert_near(last.time, 51_030.0, 1e-6);
}
