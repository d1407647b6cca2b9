//! What closed loops settle into, and what that costs.

use hybc::{BehaviourKind, ClosedLoop, Options};

use crate::support::{assert_near, evaluate, example};

fn flow(states: &str, rates: &str, init: &str) -> ClosedLoop {
    evaluate(
        &format!(
            "{states}  penalty p  mode A {{ {rates} }}  init A {{ {init} }}  minimize p / time"
        ),
        "",
    )
}

fn kinds(closed_loop: &ClosedLoop) -> Vec<BehaviourKind> {
    closed_loop.behaviours.iter().map(|behaviour| behaviour.kind).collect()
}

#[test]
fn the_violin_has_its_known_cycle() {
    let closed_loop = hybc::evaluate(&example("violin", &[]), None, &Options::default()).unwrap();
    assert_eq!(kinds(&closed_loop), [BehaviourKind::Cycle]);
    assert_near(closed_loop.behaviours[0].limit.period, 7.678786, 5e-7);
    assert_near(closed_loop.mean_cost, 1.2795676, 5e-8);
}

#[test]
fn rest_and_approach_are_told_apart() {
    let resting = flow("state x", "x' = 0; p' = x", "x = 3");
    assert_eq!((kinds(&resting), resting.mean_cost), (vec![BehaviourKind::Rest], 3.0));
    for rates in ["x' = 2 - x; v' = -v", "x' = v; v' = 2 - x - 0.1 * v", "x' = -(x - 2)^3; v' = 0"]
    {
        let approaching = flow("state x, v", &format!("{rates}; p' = x^2"), "x in 3..5; v = 0");
        assert_eq!(kinds(&approaching), [BehaviourKind::Point], "{rates}");
        assert_near(approaching.worst_cost, 4.0, 1e-7);
    }
}

#[test]
fn starts_that_end_differently_are_reported_apart() {
    let closed_loop = flow("state x", "x' = x - x^3; p' = x^2", "x in -2..3");
    let mut ends: Vec<f64> =
        closed_loop.behaviours.iter().map(|b| b.limit.state.get("x").unwrap().round()).collect();
    ends.sort_by(f64::total_cmp);
    assert_eq!(ends, [-1.0, 1.0]);
    let partly_unsafe = flow("state x in -9..0.5", "x' = x - x^3; p' = x^2", "x in {-2, 0.1}");
    assert_eq!((partly_unsafe.samples, partly_unsafe.failures), (2, 1));
}

#[test]
fn an_oscillator_with_no_switch_is_a_cycle() {
    let van_der_pol =
        flow("state x, v", "x' = v; v' = (1 - x^2) * v - x; p' = x^2", "x in 0.5..1; v = 0");
    assert_eq!(kinds(&van_der_pol), [BehaviourKind::Cycle]);
    assert_near(van_der_pol.behaviours[0].limit.period, 6.6632868593, 1e-8);
    let forced = flow("clock t period 2 * pi  state x", "x' = cos(t) - x; p' = x^2", "x in 0..1");
    assert_eq!(kinds(&forced), [BehaviourKind::Cycle]);
    assert_near(forced.mean_cost, 0.25, 1e-9);
}

#[test]
fn a_cycle_may_span_several_laps_or_clock_periods() {
    let logistic = |gain: f64| {
        let model = format!(
            "state x  penalty p  mode A {{ p' = x }}  init A {{ x in 0.3..0.4 }}  minimize p / time
            switch A -> A when dwell >= 1 {{ x := {gain} * x * (1 - x) }}"
        );
        evaluate(&model, "")
    };
    for (gain, period) in [(2.9, 1.0), (3.2, 2.0), (3.5, 4.0), (3.835, 3.0)] {
        assert_near(logistic(gain).behaviours[0].limit.period, period, 1e-9);
    }
    assert_near(logistic(3.2).mean_cost, 4.2 / 6.4, 1e-9);
    let chaos = logistic(3.9);
    assert!(kinds(&chaos).iter().all(|&kind| kind == BehaviourKind::NoneFound));
    assert!(chaos.behaviours[0].uncertainty.unwrap() < 0.01);

    let model = "clock t period 1  state x  penalty p  flow { p' = x }  mode UP { x' = 1 }  mode DOWN { x' = -1 }
        switch UP <-> DOWN  init UP { x = 0 }  minimize p / time";
    let slow = evaluate(
        model,
        "switch UP -> DOWN when x >= 1.2 and t >= 0.5  switch DOWN -> UP when x <= 0",
    );
    assert_near(slow.behaviours[0].limit.period, 3.0, 1e-9);
    assert_near(slow.mean_cost, 0.75, 1e-9);
}

#[test]
fn a_slow_drift_is_neither_a_cycle_nor_rest() {
    let model = "state x, z  penalty p  flow { z' = 1e-11; p' = x + z }  mode UP { x' = 1 }  mode DOWN { x' = -1 }
        switch UP -> DOWN when x >= 1  switch DOWN -> UP when x <= 0  init UP { x = 0; z = 1 }  minimize p / time";
    assert_eq!(kinds(&evaluate(model, "")), [BehaviourKind::NoneFound]);
    let creeping = flow("state x, z", "x' = -x; z' = 1e-9; p' = z", "x = 1; z = 0");
    assert_eq!(kinds(&creeping), [BehaviourKind::NoneFound]);
    assert!(!creeping.is_ok());
}

#[test]
fn a_distant_timer_is_waited_for() {
    let model = "state x  penalty p  mode A { x' = -x; p' = 1 }  mode B { x' = -x; p' = 5 }  init A { x = 1 }
        switch A -> B when dwell >= 1e9  minimize p / time";
    assert_near(evaluate(model, "").mean_cost, 5.0, 1e-12);
}

#[test]
fn a_reward_that_stops_gives_no_finite_cost() {
    let model = "state v  penalty p  reward d  mode A { v' = -v; p' = 1; d' = v }  init A { v = 1 }  minimize p / d";
    assert!(evaluate(model, "").worst_cost.is_infinite());
}
