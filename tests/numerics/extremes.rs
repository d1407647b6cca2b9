//! Times, rates and periods that differ by many orders of magnitude, for random figures.

use fastrand::Rng;
use hybc::{Model, Options, Outcome};

use crate::support::{assert_near, between, evaluate, last, run};

#[track_caller]
fn ends_at(model: &str, until: f64, name: &str, expected: f64, share: f64) {
    let simulation = run(model, until);
    assert_eq!(simulation.outcome, Outcome::Ok, "{:?} in {model}", simulation.message);
    assert_near(last(&simulation, name), expected, share * expected.abs());
}

#[test]
fn brief_pulses_count_however_long_the_stay() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..12 {
        let width = 10f64.powf(between(&mut rng, -10.0, -8.0));
        for pulse in [
            format!("t < {width}"),
            format!("0.5 <= t < 0.5 + {width}"),
            format!("t > 1 - {width}"),
        ] {
            let model = format!(
                "clock t period 1  state q  mode A {{ q' = if {pulse} then 1 else 0 }}  init A {{ q = 0 }}"
            );
            ends_at(
                &model,
                4000.25,
                "q",
                4000.0 * width + if pulse.starts_with("t <") { width } else { 0.0 },
                1e-5,
            );
        }
        let late = format!(
            "clock t period 1  state x  mode A {{ x' = 1 }}  require x < 3000 or not (0.5 < t < 0.5 + {width})  init A {{ x = 0 }}"
        );
        assert_near(run(&late, 4000.0).end.time, 3000.5, 1e-6);
    }
}

#[test]
fn quick_switches_after_a_long_wait_are_not_zeno() {
    let mut rng = Rng::with_seed(2);
    for _ in 0..20 {
        let (wait, speed) =
            (10f64.powf(between(&mut rng, 7.0, 10.0)), 10f64.powf(between(&mut rng, 5.0, 7.0)));
        let model = format!(
            "state x, k  penalty busy  mode W {{}}  mode UP {{ x' = {speed}; busy' = 1 }}  mode DOWN {{ x' = -{speed}; busy' = 1 }}  mode E {{}}
             switch W -> UP when dwell >= {wait}  switch UP -> E when k >= 1000
             switch UP -> DOWN when x >= 1 {{ k := k + 1 }}  switch DOWN -> UP when x <= 0  init W {{ x = 0; k = 0 }}"
        );
        ends_at(&model, 2.0 * wait, "busy", 2000.0 / speed, 1e-9);
    }
}

#[test]
fn a_huge_rate_moves_the_state() {
    let mut rng = Rng::with_seed(3);
    for supply in [12.0, 3.3, between(&mut rng, 1.0, 18.0), between(&mut rng, 1.0, 18.0)] {
        // Where the diode's current is the load's.
        let rest = (0..60).fold(supply, |v: f64, _| supply - 0.026 * (v / 100.0 / 1e-14).ln_1p());
        for source in [supply.to_string(), format!("(if t > 1 then {supply} else 0)")] {
            let model = format!(
                "state t, v  mode A {{ t' = 1; v' = (1e-14 * (exp(({source} - v) / 0.026) - 1) - v / 100) / 1e-3 }}  init A {{ t = 0; v = 0 }}"
            );
            ends_at(&model, 2.0, "v", rest, 1e-8);
        }
    }
    for power in (0..20).map(|_| rng.i32(20..300)) {
        ends_at(
            &format!("state v  mode A {{ v' = 1e{power} * (1 - v) }}  init A {{ v = 0 }}"),
            1.0,
            "v",
            1.0,
            1e-9,
        );
    }
}

#[test]
fn a_tank_that_narrows_to_a_point_empties_on_time() {
    let mut rng = Rng::with_seed(4);
    for _ in 0..30 {
        let (h, k) = (between(&mut rng, 0.2, 1.9), between(&mut rng, 0.1, 5.0));
        let (cone, sphere) = (0.4 * h.powf(2.5), 4.0 / 3.0 * h.powf(1.5) - 0.4 * h.powf(2.5));
        for (area, time) in [("h^2", cone / k), ("(2 * h - h^2)", sphere / k)] {
            let model = format!(
                "state h  penalty took  mode A {{ h' = -{k} * sqrt(h) / {area}; took' = 1 }}  mode E {{}}
                 switch A -> E when h <= 0  init A {{ h = {h} }}"
            );
            ends_at(&model, 2.0 * time, "took", time, 1e-8);
        }
    }
}

#[test]
fn a_weir_opens_into_an_empty_tank() {
    let mut rng = Rng::with_seed(5);
    for _ in 0..60 {
        let (crest, k) = (between(&mut rng, 0.5, 9.0), between(&mut rng, 0.8, 3.0));
        let model = format!(
            "state a, b  let q = {k} * sqrt(max(b - {crest}, 0))  mode A {{ a' = q; b' = 1 - q }}  init A {{ a = 0; b = 0 }}"
        );
        ends_at(&model, 100.0, "a", 100.0 - crest - 1.0 / (k * k), 1e-9);
    }
}

#[test]
fn the_beat_of_two_clocks_is_seen_or_said_not_to_be() {
    let plant = |period: f64, more: &str| {
        format!(
            "clock a period 10  clock b period {period}  penalty p  let both = a < 2 and 5 <= b < 7
             mode A {{ p' = if both then 1 else 0 }}  {more}  init A {{}}  minimize p / time"
        )
    };
    let mut rng = Rng::with_seed(6);
    for period in
        [10.001, 10.0 + between(&mut rng, 0.001, 0.01), 10.0 + between(&mut rng, 0.001, 0.01)]
    {
        assert_near(evaluate(&plant(period, ""), "").mean_cost, 0.04, 1e-4);
        assert!(!evaluate(&plant(period, "require not both"), "").is_ok());
    }
    assert!(
        evaluate(&plant(10.0000001, ""), "")
            .caveats
            .iter()
            .any(|it| it.code == "clock-not-covered")
    );
}

#[test]
fn a_failure_late_in_a_slow_clocks_period_is_found() {
    let model = Model::parse(
        "clock y period 500000  state T in 50..70  penalty E
         mode OFF { T' = -1 }  mode ON { T' = if y < 450000 then 1 else -0.1; E' = 2 }
         switch OFF -> ON when T <= 59.9  switch ON -> OFF when T >= 60  init OFF { T in 59..60 }  minimize E / time",
    )
    .unwrap();
    let result = hybc::evaluate(&model, None, &Options::default()).unwrap();
    assert_near(result.counterexample.unwrap().time, 450_100.0, 1.1);
}

#[test]
fn the_units_of_water_engineers_have_their_published_sizes() {
    // NIST Special Publication 811, appendix B.
    for (unit, si, size) in [
        ("gal", "m^3", 3.785412e-3),
        ("gpm", "m^3/s", 6.309020e-5),
        ("mmHg", "Pa", 133.3224),
        ("inH2O", "Pa", 249.0889),
        ("hp", "W", 745.6999),
        ("acre", "m^2", 4046.856),
        ("gpm^1.852", "(m^3/s)^1.852", 6.309020e-5f64.powf(1.852)),
    ] {
        ends_at(
            &format!("state x [{si}]  mode A {{}}  init A {{ x = 1 [{unit}] }}"),
            1.0,
            "x",
            size,
            1e-6,
        );
    }
}
