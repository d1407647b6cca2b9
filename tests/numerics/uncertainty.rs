//! Tolerances, sensor errors and switches by chance, against closed forms.

use hybc::{ClosedLoop, Model, Options, Synthesis};

use crate::support::{assert_near, read, run_with, synthesize, synthesize_with, threshold};

fn plant(name: &str) -> Model {
    Model::parse(&read(&format!("scoreboard/uncertain/{name}.hyb"))).unwrap()
}

fn evaluated(model: &Model, logic: &str, choose: impl FnOnce(&mut Options)) -> ClosedLoop {
    let mut options = Options::default();
    options.samples = 12;
    choose(&mut options);
    hybc::evaluate(model, Some(&model.parse_logic(logic).unwrap()), &options).unwrap()
}

#[track_caller]
fn assert_costs(synthesis: &Synthesis, best: f64, share: f64) {
    assert!(synthesis.is_ok(), "{}", synthesis.logic.text());
    assert_near(synthesis.closed_loop.mean_cost, best, share * best);
}

#[test]
fn the_interval_covers_the_closed_form_for_most_seeds_and_is_not_idle() {
    // Two states that swap at rates 1 and 3 spend a quarter of the time in the second.
    let model = Model::parse(
        "penalty p  mode A {}  mode B { p' = 1 }  switch A -> B rate 0.4  switch A -> B rate 0.6
         switch B -> A rate 3  init A {}  minimize p / time",
    )
    .unwrap();
    let miss = |seed| {
        let result = evaluated(&model, "", |options| (options.seed, options.samples) = (seed, 30));
        (result.mean_cost - 0.25).abs() / result.cost_error.unwrap()
    };
    let misses: Vec<f64> = (0..20).map(miss).collect();
    assert!(misses.iter().filter(|&&miss| miss > 1.0).count() <= 3, "{misses:?}");
    assert!(misses.iter().any(|&miss| miss > 0.5), "{misses:?}");
}

#[test]
fn a_hazard_may_read_a_state_or_dwell_in_any_unit() {
    // A hazard of 2 t gives lives with the mean Γ(3/2).
    let per_life = 2.0 / std::f64::consts::PI.sqrt();
    for (model, expected) in [
        (
            "state age  penalty p  mode A { age' = 1 }  switch A -> A rate 2 * age { p += 1; age := 0 }  init A { age = 0 }",
            per_life,
        ),
        (
            "penalty p [EUR]  mode A {}  switch A -> A rate 2 [1/h^2] * dwell { p += 1 [EUR] }  init A {}",
            per_life / 3600.0,
        ),
    ] {
        let result =
            evaluated(&Model::parse(&format!("{model}  minimize p / time")).unwrap(), "", |_| {});
        assert_near(result.mean_cost, expected, 2.0 * result.cost_error.unwrap());
        assert!(result.cost_error.unwrap() < 0.01 * expected);
    }
}

#[test]
fn a_param_is_drawn_once_a_run_and_a_guard_sees_its_centre() {
    let text = "param k = 2 +/- 50%  param twice = 2 * k  state x  penalty p
        mode UP { x' = k; p' = twice^2 }  mode HOLD { p' = twice^2 }  switch UP -> HOLD
        init UP { x = 0 }  minimize p / time";
    let logic = "switch UP -> HOLD when x >= twice";
    let result = evaluated(&Model::parse(text).unwrap(), logic, |options| options.samples = 100);
    assert_near(result.mean_cost, 4.0 * 13.0 / 3.0, 0.02);
    assert_eq!(result.calm_cost, Some(16.0));
    for seed in 1..5 {
        let mut options = Options::default();
        options.seed = seed;
        let run = run_with(text, logic, 9.0, &options);
        let k = run.end.state.get("k").unwrap();
        assert!((1.0..=3.0).contains(&k) && k != 2.0 && run.end.state.get("x") == Some(4.0));
        assert_near(run.switches[0].time, 4.0 / k, 1e-12);
    }
}

#[test]
fn only_guards_see_a_sensors_error() {
    let text =
        "state x  let double = 2 * x  observe x +/- 0.25  mode UP { x' = 1 }  mode DOWN { x' = -1 }
        switch UP -> DOWN  switch DOWN -> UP when x <= 0  init UP { x = 0 }";
    let run = run_with(text, "switch UP -> DOWN when double >= 2", 2000.0, &Options::default());
    let turns = |first: usize| {
        run.switches.iter().skip(first).step_by(2).map(|it| it.state.get("x").unwrap())
    };
    assert!(turns(1).all(|x| x == 0.0) && turns(0).all(|x| (0.75..=1.25).contains(&x)));
    let variance = turns(0).map(|x| (x - 1.0).powi(2)).sum::<f64>() / turns(0).count() as f64;
    assert_near(variance, 0.25 * 0.25 / 3.0, 0.003);
}

#[test]
fn the_search_finds_the_exact_edge_of_safety_for_random_figures() {
    let mut rng = fastrand::Rng::with_seed(14);
    for _ in 0..6 {
        let [spread, error, gust, lag] =
            [0.5, 0.3, 0.5, 0.4].map(|most| most * (0.2 + 0.8 * rng.f64()));
        let model = Model::parse(&format!(
            "param inflow = 2 +/- {spread}  disturbance w in -{gust}..{gust} every 0.05  state v in 0..20
             observe v +/- {error}  penalty p  flow {{ v' += inflow + w; p' = v }}
             mode FILL {{}}  mode PUMP {{ v' -= 5 }}  mode STOP {{ v' -= 5 }}
             switch FILL -> PUMP  switch PUMP -> STOP  switch STOP -> FILL when dwell >= {lag}
             init FILL {{ v in 4..8 }}  minimize p / time"
        ))
        .unwrap();
        let edge = error + lag * (3.0 + spread + gust);
        for (stop, is_safe) in [(edge + 1e-4, true), (edge - 1e-4, false)] {
            let logic =
                format!("switch FILL -> PUMP when v >= 9  switch PUMP -> STOP when v <= {stop}");
            let result = evaluated(&model, &logic, |options| options.samples = 1);
            assert_eq!(
                (result.failures, result.counterexample.is_none()),
                (usize::from(!is_safe), is_safe)
            );
            assert_near(result.worst_case.unwrap().room.unwrap(), stop - edge, 1e-8);
        }
    }
}

#[test]
fn the_search_finds_a_failure_that_needs_a_flip() {
    // Held at either end, the spring swings to 2. Pushed in step, it goes on growing.
    let model = Model::parse(
        "state x in -4..4, v  disturbance w in -1..1 every 0.05  penalty p
         mode A { x' = v; v' = w - x - 0.2 * v; p' = x^2 }  init A { x = 0; v = 0 }  minimize p / time",
    )
    .unwrap();
    assert_eq!(evaluated(&model, "", |options| options.samples = 1).failures, 1);
}

#[test]
fn hedging_and_replacement_match_their_closed_forms() {
    let hedging = synthesize(&plant("hedging"));
    assert_costs(&hedging, 4.914874, 0.01);
    assert_near(threshold(&hedging, "FULL -> HOLD when stock >="), 3.248207, 0.05 * 3.248207);
    let replacement = synthesize(&plant("replacement"));
    assert_costs(&replacement, 4.085242, 0.01);
    assert_near(
        threshold(&replacement, "RUNNING -> RUNNING when age >="),
        0.510655,
        0.05 * 0.510655,
    );
}

#[test]
fn a_server_that_pays_to_wake_waits_for_a_batch() {
    // Waking at N jobs costs 1 + (N - 1) / 2 + 10 + 20 / N, which is least at 6 and 0.14% more at 7.
    let server = synthesize(&plant("server"));
    assert_costs(&server, 16.833333, 0.01);
    assert!([6.0, 7.0].contains(&threshold(&server, "ASLEEP -> AWAKE when jobs >=").ceil()));
}

#[test]
fn the_sump_keeps_just_the_room_that_it_needs() {
    let sump = synthesize(&plant("sump"));
    assert_costs(&sump, 1.106, 0.01);
    assert!((1.9..1.905).contains(&threshold(&sump, "PUMPING -> STOPPING when volume <=")));
}

#[test]
fn the_tower_and_the_accumulator_are_safe_with_the_disturbance_held_at_either_end() {
    for (name, best, range, ends) in [
        ("tower", 0.7077, "-0.5..0.5", [-0.5, 0.5]),
        ("noisy_accumulator", 5.842, "-0.1..0.1", [-0.1, 0.1]),
    ] {
        let found = synthesize(&plant(name));
        assert_costs(&found, best, 0.03);
        for end in ends {
            let text = read(&format!("scoreboard/uncertain/{name}.hyb"));
            let held = Model::parse(&text.replace(range, &format!("{end}..{end}"))).unwrap();
            assert_eq!(
                evaluated(&held, found.logic.text(), |options| options.seed = 5).failures,
                0
            );
        }
    }
}

#[test]
fn robust_logic_bears_another_load() {
    let text = read("examples/oil_pump_range.hyb");
    let robust =
        synthesize_with(&Model::parse(&text).unwrap(), |options| options.run.robust = Some(0.02));
    assert!(robust.is_ok() && robust.tolerance.unwrap().share >= 0.02);
    // The rate's mean size is about 1.7 in either mode.
    for error in [-0.03, 0.03] {
        let loaded = Model::parse(&format!("{text}\nflow {{ V' += {error} }}")).unwrap();
        assert_eq!(evaluated(&loaded, robust.logic.text(), |_| {}).failures, 0);
    }
}

#[test]
fn bad_uncertainty_is_refused_at_its_place() {
    for (line, code) in [
        ("param k = 1 +/- -1", "bad-range"),
        ("param k = 1 +/- x", "not-constant"),
        ("param k = true +/- 1", "type-mismatch"),
        ("param k = 1 +/- 1  clock t period k", "not-constant"),
        ("param k = 1 +/- 1  disturbance w in 0..k every 1", "not-constant"),
        ("param k = 20 [degC] +/- 5%", "celsius"),
        ("param k = 2 [m] +/- 1 [s]", "unit-mismatch"),
        ("observe dwell +/- 1", "wrong-kind"),
        ("observe x +/- 1, x +/- 2", "duplicate"),
        ("switch A -> A rate -1", "bad-range"),
        ("switch A -> A rate -x", "bad-range"),
        ("param k = 1 +/- 2  switch A -> A rate k", "bad-range"),
        ("switch A -> A rate x > 1", "type-mismatch"),
    ] {
        let errors =
            Model::parse(&format!("state x in 0..1  mode A {{}}  init A {{ x = 0 }}\n{line}"))
                .unwrap_err();
        let text = errors.to_string();
        assert!(
            errors.iter().any(|error| error.code == code) && text.contains("model.hyb:2"),
            "{line}: {text}"
        );
    }
}

#[test]
fn a_drift_too_slow_for_any_run_is_followed_to_the_limit() {
    // Open-loop timing has no say over a steady error, however small.
    let text = "state x in 0..100  penalty p  mode UP { x' = 1 - leak * (x - 50); p' = 1 }
        mode DOWN { x' = -1 - leak * (x - 50) }  switch UP <-> DOWN  init UP { x = 50 }  minimize p / time";
    let timed = "switch UP -> DOWN when dwell >= 0.01  switch DOWN -> UP when dwell >= 0.01";
    // A leak holds x within error / leak of 50.
    for (leak, is_safe) in [(0.0, false), (0.0003, false), (0.0005, true)] {
        let model = Model::parse(&format!("param leak = {leak} {text}")).unwrap();
        let result = evaluated(&model, timed, |options| options.robust = Some(0.02));
        assert_eq!(result.is_ok(), is_safe, "{leak}");
    }
}

#[test]
fn a_switch_too_rare_to_have_happened_leaves_the_cost_in_doubt() {
    for (rate, is_rare) in [(1e-9, true), (0.1, false)] {
        let model = Model::parse(&format!(
            "penalty p  mode A {{}}  mode B {{}}  mode DEAD {{ p' = 100 }}  switch A <-> B when dwell >= 1
             switch A -> DEAD rate {rate}  switch DEAD -> A when dwell >= 1  init A {{}}  minimize p / time"
        ))
        .unwrap();
        let result = evaluated(&model, "", |_| {});
        assert_eq!(result.cost_error.unwrap().is_infinite(), is_rare);
        assert_eq!(result.caveats.iter().any(|it| it.code == "rare-chance"), is_rare);
    }
}

#[test]
fn the_search_pumps_a_resonance() {
    // Pushed along its velocity, it swings up to coth(pi zeta / (2 sqrt(1 - zeta^2))) = 7.94.
    for (limit, is_safe) in [(7.7, false), (8.0, true)] {
        let model = Model::parse(&format!(
            "state z in -{limit}..{limit}, q  disturbance w in -1..1 every 0.25  penalty c
             mode A {{ z' = q; q' = -z - 0.16 * q + w; c' = z^2 }}  init A {{ z = 0; q = 0 }}  minimize c / time"
        ))
        .unwrap();
        assert_eq!(evaluated(&model, "", |_| {}).is_ok(), is_safe, "{limit}");
    }
}
