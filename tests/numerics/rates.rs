//! Rates that jump, slide, blow up or are stiff.

use hybc::{Options, Outcome, Simulation};

use crate::support::{assert_near, last, run, run_with};

fn flow(states: &str, rates: &str, init: &str, until: f64) -> Simulation {
    run(&format!("{states}  mode A {{ {rates} }}  init A {{ {init} }}"), until)
}

#[test]
fn a_brief_pulse_is_located_not_ground_through() {
    let pulse = |until| {
        flow(
            "clock t period 200  state x",
            "x' = if 50 <= t <= 50.01 then 100 else 0",
            "x = 0",
            until,
        )
    };
    assert_near(last(&pulse(100.0), "x"), 1.0, 1e-11);
    assert_eq!(pulse(100.0).counts.steps, 3);
    assert_near(last(&pulse(1000.0), "x"), 5.0, 1e-10);
}

#[test]
fn integrals_of_rough_functions_match_closed_forms() {
    let root_pi = std::f64::consts::PI.sqrt();
    let cases = [
        ("abs(t - 3)", 29.0),
        ("max(t, 4) + min(t, 1)", 67.5),
        ("floor(t)", 45.0),
        ("mod(t, 3)", 14.0),
        ("sign(t - 2)", 6.0),
        ("sqrt(t)", 2.0 / 3.0 * 10f64.powf(1.5)),
        ("sqrt(abs(t - 1))", 56.0 / 3.0),
        ("max(t - 6, 0)^1.5", 12.8),
        ("if t > 1 then ln(t) else 0", 10.0 * 10f64.ln() - 9.0),
        ("1000 * exp(-1e6 * (t - 7)^2)", root_pi),
        ("(t / 10)^20", 10.0 / 21.0),
        ("2^t / 1023", 1.0 / 2f64.ln()),
        ("atan2(sin(t), cos(t))", 0.5 * (10.0 - 4.0 * root_pi * root_pi).powi(2)),
    ];
    for (rate, integral) in cases {
        let simulation = flow("clock t period 99  state x", &format!("x' = {rate}"), "x = 0", 10.0);
        assert_eq!(simulation.outcome, Outcome::Ok, "{rate}: {:?}", simulation.message);
        assert!(
            (last(&simulation, "x") - integral).abs() < 1e-9,
            "{rate}: {}",
            last(&simulation, "x")
        );
    }
}

#[test]
fn every_function_has_the_right_series() {
    type Function = fn(f64) -> f64;
    let antiderivatives: [(&str, Function); 10] = [
        ("tan(t)", |t| -t.cos().ln()),
        ("asin(t)", |t| t * t.asin() + (1.0 - t * t).sqrt()),
        ("acos(t)", |t| t * t.acos() - (1.0 - t * t).sqrt()),
        ("atan(t)", |t| t * t.atan() - 0.5 * (1.0 + t * t).ln()),
        ("sinh(t) + 2 * cosh(t)", |t| t.cosh() + 2.0 * t.sinh()),
        ("tanh(t)", |t| t.cosh().ln()),
        ("sin(t) * cos(t)", |t| 0.5 * t.sin().powi(2)),
        ("(1 + t)^-2.5", |t| (1.0 + t).powf(-1.5) / -1.5),
        ("t / (1 + t)", |t| t - (1.0 + t).ln()),
        ("log10(1 + t)", |t| ((1.0 + t) * (1.0 + t).ln() - t) / 10f64.ln()),
    ];
    for (rate, antiderivative) in antiderivatives {
        let simulation = flow("clock t period 9  state x", &format!("x' = {rate}"), "x = 0", 0.9);
        assert_near(last(&simulation, "x"), antiderivative(0.9) - antiderivative(0.0), 1e-11);
    }
}

#[test]
fn a_tank_empties_and_fills_through_its_square_root() {
    for root in [
        "sqrt(h)",
        "sqrt(4 * h) / 2",
        "sign(h) * sqrt(abs(h))",
        "sqrt(max(h, 0))",
        "(if h > 0 then sqrt(h) else 0)",
    ] {
        assert_near(
            last(&flow("state h", &format!("h' = -{root}"), "h = 1", 1.0), "h"),
            0.25,
            1e-10,
        );
        let emptied = flow("state h", &format!("h' = -{root}"), "h = 1", 50.0);
        assert_eq!(emptied.outcome, Outcome::Ok, "{root}: {:?}", emptied.message);
        assert_near(last(&emptied, "h"), 0.0, 1e-8);
        let until = 2.0 * (2f64.ln() - 0.5);
        assert_near(
            last(&flow("state h", &format!("h' = 1 - {root}"), "h = 0", until), "h"),
            0.25,
            1e-9,
        );
    }
}

#[test]
fn friction_sticks() {
    let after = |until| last(&flow("state v", "v' = 1 - 3 * sign(v)", "v = 4", until), "v");
    assert_near(after(1.5), 1.0, 1e-12);
    assert_eq!([after(2.0), after(1000.0)], [0.0, 0.0]);
}

#[test]
fn two_states_slide_together() {
    let rates = "x' = if x > y then -1 else 1; y' = if x > y then 2 else -4";
    for (until, both) in [(1.0, 2.0), (9.0, 0.0), (101.0, -23.0)] {
        let simulation = flow("state x, y", rates, "x = 3; y = 0", until);
        assert_near(last(&simulation, "x"), both, 1e-11);
        assert_near(last(&simulation, "y"), both, 1e-11);
    }
}

#[test]
fn sliding_ends_when_one_side_stops_pushing() {
    // Stuck from time 2 - √2 until the force t reaches 2, then v = (t - 2)² / 2.
    for friction in
        ["2 * sign(v)", "((if 3 * v > 0 then 1 else -1) + sign(v))", "2 * sign(v + v^3)"]
    {
        let simulation =
            flow("clock t period 99  state v", &format!("v' = t - {friction}"), "v = 1", 5.0);
        assert_near(last(&simulation, "v"), 4.5, 1e-9);
    }
    let downwards = flow("clock t period 99  state v", "v' = -t - 2 * sign(v)", "v = 0", 5.0);
    assert_near(last(&downwards, "v"), -4.5, 1e-9);
}

#[test]
fn sliding_follows_curves_and_steps_and_mixes_the_meters() {
    let circle = "x' = -y - x * sign(x^2 + y^2 - 1); y' = x - y * sign(x^2 + y^2 - 1)";
    let simulation = flow("state x, y", circle, "x = 2; y = 0", 50.0);
    assert_near(last(&simulation, "x"), 50f64.cos(), 1e-9);
    let quantized = flow("state x", "x' = 2.5 - floor(x)", "x = 0", 50.0);
    assert_near(last(&quantized, "x"), 3.0, 1e-12);
    let duty = flow(
        "state x  penalty on",
        "x' = if x < 0 then 3 else -1; on' = if x < 0 then 1 else 0",
        "x = 0",
        8.0,
    );
    assert_near(last(&duty, "on"), 2.0, 1e-12);
}

#[test]
fn like_terms_cancel_exactly() {
    for difference in [
        "0.3 * (a - b)",
        "0.3 * a - 0.3 * b",
        "a / 7 - b / 7",
        "a * sin(a) - b * sin(b)",
        "a + b - 2 * a",
        "abs(-a) - a",
        "0.7 * a - min(0.7 * a, 5)",
        "0.7 * a - 0.7 * min(a, 5) - 0.1 * gap",
        "exp(a) - exp(min(a, 5))",
        "1 - 0.1 * ten",
    ] {
        for rate in ["sin", "1 - 0.7 *", "0.01 - "] {
            let rates = format!("a' = {rate}(a); b' = {rate}(b); gap' = {difference}");
            let simulation =
                flow("state a, b, gap, ten", &rates, "a = 0.1; b = 0.1; gap = 0; ten = 10", 5.0);
            assert_eq!(last(&simulation, "gap"), 0.0, "{rates}");
            assert!(simulation.counts.steps < 100, "{rates}");
        }
    }
}

#[test]
fn a_blow_up_names_its_state() {
    for (rate, start, time) in [
        ("x^2", 1, 1.0),
        ("1 + x^2", 0, std::f64::consts::FRAC_PI_2),
        ("exp(x)", 0, 1.0),
        ("-1 / x", 1, 0.5),
    ] {
        let simulation = flow(
            "state w, x",
            &format!("w' = -w; x' = {rate}"),
            &format!("w = 1; x = {start}"),
            5.0,
        );
        assert_eq!(simulation.outcome, Outcome::Diverged, "{rate}");
        assert_near(simulation.end.time, time, 1e-8);
        let message = simulation.message.unwrap();
        assert!(message.contains("`x`") || message.contains(rate), "{rate}: {message}");
    }
    let overflow = flow("state x", "x' = x", "x = 1", 1000.0);
    assert!(overflow.outcome == Outcome::Diverged && overflow.end.time > 690.0);
}

#[test]
fn a_nan_names_its_expression() {
    for culprit in ["sqrt(x)", "ln(x)", "asin(1 - x)", "x^0.3"] {
        let simulation =
            flow("state x, y", &format!("x' = -1; y' = 1 + {culprit}"), "x = 1; y = 0", 5.0);
        assert_eq!(simulation.outcome, Outcome::Diverged, "{culprit}");
        assert_near(simulation.end.time, 1.0, 1e-6);
        assert!(simulation.message.as_ref().unwrap().contains(culprit), "{:?}", simulation.message);
    }
    for culprit in ["sqrt(x)", "ln(x)"] {
        let model = format!(
            "state x  mode A {{ x' = -1 }}  mode B {{}}  init A {{ x = 2 }}  switch A -> B when {culprit} > 3"
        );
        let simulation = run(&model, 5.0);
        assert_near(simulation.end.time, 2.0, 1e-6);
        assert!(simulation.message.unwrap().contains(culprit));
    }
    let in_a_guard =
        run("state x  mode A {}  mode B {}  init A { x = -1 }  switch A -> B when ln(x) >= 0", 1.0);
    assert!(in_a_guard.message.unwrap().contains("ln(x)"));
}

#[test]
fn stiff_modes_take_few_steps() {
    let linear = flow("state x, y", "x' = -x; y' = 1e8 * (x - y)", "x = 1; y = 0", 10.0);
    assert_near(last(&linear, "y"), (-10f64).exp() / (1.0 - 1e-8), 1e-12);
    let forced =
        flow("clock t period 99  state y", "y' = -1e8 * (y - cos(t)) - sin(t)", "y = 2", 20.0);
    assert_near(last(&forced, "y"), 20f64.cos(), 1e-9);
    let exchange = flow(
        "state a, b",
        "a' = -1e8 * a + 1e8 * b; b' = 1e8 * a - 1e8 * b - b",
        "a = 2; b = 0",
        4.0,
    );
    assert_near(last(&exchange, "a"), (-2f64).exp(), 1e-7);
    // Robertson's reaction at time 40, from SciPy's Radau at a tolerance of 1e-12.
    let rates =
        "a' = -0.04 * a + 1e4 * b * c; b' = 0.04 * a - 1e4 * b * c - 3e7 * b^2; c' = 3e7 * b^2";
    let robertson = flow("state a, b, c", rates, "a = 1; b = 0; c = 0", 40.0);
    assert_near(last(&robertson, "a"), 0.7158270687, 1e-9);
    for simulation in [linear, forced, exchange, robertson] {
        assert!(
            simulation.counts.steps < 400 && simulation.counts.implicit_steps > 0,
            "{:?}",
            simulation.counts
        );
    }
}

#[test]
fn events_are_located_in_stiff_modes() {
    let model = "state x, y  mode A { x' = -x; y' = 1e8 * (x - y) }  mode B { x' = 1 - x; y' = 1e8 * (x - y) }
        switch A -> B when y^2 <= 0.0625  switch B -> A when y >= 0.75  init A { x = 0.75; y = 0.75 }";
    let simulation = run(model, 5.0);
    assert_eq!(simulation.switches.len(), 4);
    assert_near(simulation.switches[3].time, 4.0 * 3f64.ln(), 1e-6);
    assert!(simulation.counts.steps < 600, "{:?}", simulation.counts);
}

const PREDATORS: &str =
    "state x, y  mode A { x' = 1.5 * x - x * y; y' = x * y - 3 * y }  init A { x = 1; y = 1 }";

#[test]
fn the_tolerance_sets_the_accuracy_and_the_work() {
    let mut work = Vec::new();
    for tolerance in [1e-6, 1e-9, 1e-12] {
        let mut options = Options::default();
        options.tolerance = tolerance;
        let simulation = run_with(PREDATORS, "", 10.0, &options);
        let (x, y) = (last(&simulation, "x"), last(&simulation, "y"));
        assert_near(x - 3.0 * x.ln() + y - 1.5 * y.ln(), 2.0, 10.0 * tolerance);
        work.push((simulation.counts.steps, simulation.counts.evaluations));
    }
    // Pinned, to catch a slowdown without a clock.
    assert_eq!(work, [(35, 36), (57, 58), (93, 94)]);
}

#[test]
fn the_answer_does_not_depend_on_scale() {
    for (gain, offset, pace) in [(1e-6, 0.0, 1e6), (1e6, 0.0, 1e-6), (1.0, 1e6, 1.0)] {
        let rates = format!("x' = {pace} * v; v' = -{pace} * (x - {offset})");
        let simulation =
            flow("state x, v", &rates, &format!("x = {offset}; v = {gain}"), 20.0 / pace);
        assert_near(last(&simulation, "v") / gain, 20f64.cos(), 1e-8);
    }
}

#[test]
fn nested_powers_that_start_from_zero_are_not_stepped_over() {
    for rate in ["(t^4)^4", "t^4 * t^4 * t^4 * t^4", "(t^2 * t^2)^4"] {
        // The decay of `y` keeps the last terms of `x` from being zero.
        let rates = format!("x' = y + {rate}; y' = -0.01 * y");
        let simulation = flow("clock t period 99  state x, y", &rates, "x = 0; y = 1", 1.5);
        let exact = 100.0 * (1.0 - (-0.015f64).exp()) + 1.5f64.powi(17) / 17.0;
        assert!((last(&simulation, "x") / exact - 1.0).abs() < 1e-9, "{rate}");
    }
}
