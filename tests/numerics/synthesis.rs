//! Synthesis with no options, against optima from closed forms and from `scripts/cycles.py`.

use hybc::{BehaviourKind, Model, Options};

use crate::support::*;

#[test]
fn the_thermostat_gets_four_thresholds() {
    let cases = [
        ("10", [2.9485026, 7.9375076], [19.63085, 20.21190, 20.50395, 19.86414]),
        ("1", [2.0676164, 5.4441371], [18.85811, 19.95830, 21.76634, 20.60631]),
    ];
    for (comfort, optima, levels) in cases {
        let model = example("thermostat", &[("comfort", comfort)]);
        let synthesis = synthesize(&model);
        assert_optimal(&model, &synthesis, &optima, 1e-5);
        let guards = [
            "OFF -> HEAT when temp <=",
            "HEAT -> OFF when temp >=",
            "OFF -> COOL when temp >=",
            "COOL -> OFF when temp <=",
        ];
        guards
            .iter()
            .zip(levels)
            .for_each(|(guard, level)| assert_near(threshold(&synthesis, guard), level, 1e-3));
        synthesis
            .cycles
            .iter()
            .zip(optima)
            .for_each(|(cycle, optimum)| assert_near(cycle.cost, optimum, 1e-7));
        assert_eq!((synthesis.cycles.len(), codes(&synthesis)), (2, vec![]));
    }
}

#[test]
fn the_examples_reach_their_optima() {
    for (name, optimum) in [
        ("inventory", 12.0),
        ("pulse_glide", 0.10368719),
        ("two_rooms", 0.88063148),
        ("boost", 7.8025945e-5),
    ] {
        let model = example(name, &[]);
        assert_optimal(&model, &synthesize(&model), &[optimum], 1e-4);
    }
}

#[test]
fn the_accumulator_reaches_its_six_switch_cycle() {
    let model = example("accumulator", &[]);
    for seed in 0..4 {
        let synthesis = synthesize_with(&model, |options| options.run.seed = seed);
        assert_optimal(&model, &synthesis, &[5.621364], 0.01);
    }
}

#[test]
fn a_limit_in_mid_stay_an_oscillator_an_unstable_and_a_stiff_plant() {
    for (name, optimum) in [
        ("braking", 0.1397604),
        ("swing", 0.04284017),
        ("balance", 0.01980914),
        ("stiff", 0.5196602),
    ] {
        let model = test_model(name);
        assert_optimal(&model, &synthesize(&model), &[optimum], 1e-3);
    }
}

#[test]
fn a_tariff_moves_the_thresholds() {
    let model = test_model("tariff");
    assert_optimal(&model, &synthesize(&model), &[0.6355591], 0.01);
}

#[test]
fn three_products_follow_the_common_cycle() {
    // √(2 · setup costs · Σ holding · demand · (1 − demand / capacity))
    let optimum = (2.0 * 105.0 * 0.8 * (1.0 + 1.2 + 1.5 * 0.8f64)).sqrt();
    let model = test_model("three_products");
    let synthesis = synthesize(&model);
    assert_near(synthesis.cycles[0].cost, optimum, 1e-6);
    assert_optimal(&model, &synthesis, &[optimum], 0.01);
}

#[test]
fn stays_may_differ_a_thousandfold() {
    let cost = |full: f64| {
        let (charging, sending) = (200.0 * (1.8 / (3.6 - full)).ln(), (full - 0.05 - 1.8) / 20.0);
        (charging + 0.005 + sending) / (1000.0 * sending)
    };
    let optimum =
        (1..1400).map(|step| cost(1.85 + 1e-3 * f64::from(step))).fold(f64::MAX, f64::min);
    let model = test_model("sensor_node");
    for seed in 0..4 {
        let synthesis = synthesize_with(&model, |options| options.run.seed = seed);
        assert_optimal(&model, &synthesis, &[optimum], 2e-4);
    }
}

#[test]
fn a_reset_and_a_timer() {
    // (12 + w² / 2) / (w + 1) is least at w = 4.
    let model = test_model("overhaul");
    let synthesis = synthesize(&model);
    assert_optimal(&model, &synthesis, &[4.0], 1e-6);
    assert_near(threshold(&synthesis, "RUN -> OVERHAUL when wear >="), 4.0, 1e-2);
}

#[test]
fn starts_that_cannot_reach_the_best_cycle_get_the_next() {
    // A swing of ±a costs a² / 3 + 0.05 / a.
    let swing = 0.075f64.cbrt();
    let optimum = swing * swing / 3.0 + 0.05 / swing;
    let model = test_model("two_valleys");
    let synthesis = synthesize(&model);
    assert_optimal(&model, &synthesis, &[optimum, 1.0 + optimum], 1e-3);
    assert_eq!((synthesis.cycles.len(), codes(&synthesis)), (2, vec!["unreachable-cycle"]));
}

#[test]
fn six_states_and_eight_modes() {
    let model = test_model("six_rooms");
    let synthesis = synthesize(&model);
    assert!(
        synthesis.is_ok() && synthesis.closed_loop.worst_cost < 1.856484 * 1.01,
        "{:?}",
        synthesis.closed_loop.worst_cost
    );
}

#[test]
fn one_logic_serves_a_range_of_weather() {
    let source = read("examples/thermostat.hyb").replace("out in {16, 26}", "out in 12..26");
    let model = Model::parse(&source).unwrap();
    let synthesis = synthesize(&model);
    for out in [12.3, 14.9, 17.7, 19.3, 19.8, 19.97, 20.03, 20.2, 20.9, 23.1, 25.9] {
        let mut pinned = model.clone();
        pinned.pin("out", &out.to_string()).unwrap();
        let mut options = Options::default();
        options.samples = 4;
        let cost = hybc::evaluate(&pinned, Some(&synthesis.logic), &options).unwrap().worst_cost;
        let optimum = thermostat_optimum(out);
        assert!(
            cost <= 1.01 * optimum,
            "out = {out}: {cost} against {optimum}\n{}",
            synthesis.logic.text()
        );
    }
}

/// The cheaper of resting and the best band, from the closed-form solution of each stay.
fn thermostat_optimum(out: f64) -> f64 {
    let (rate, goal) =
        if out < 20.0 { (0.15, (0.1 * out + 4.0) / 0.15) } else { (0.25, 0.4 * out) };
    // The time, and the integral of (temp - centre)², as temp relaxes towards `goal`.
    let stay = |from: f64, to: f64, rate: f64, goal: f64, centre: f64| {
        let (time, offset) = (((from - goal) / (to - goal)).ln() / rate, goal - centre);
        let decay =
            2.0 * offset * (from - to) + 0.5 * ((from - goal).powi(2) - (to - goal).powi(2));
        (time, offset * offset * time + decay / rate)
    };
    let cost = |on: f64, off: f64| {
        let (idle, working) = (stay(off, on, 0.1, out, 20.0), stay(on, off, rate, goal, 20.0));
        let cost = (10.0 * (idle.1 + working.1) + stay(on, off, rate, goal, out).1 + 1.0)
            / (idle.0 + working.0);
        if idle.0 > 0.0 && working.0 > 0.0 { cost } else { f64::INFINITY }
    };
    let levels = || (0..1500).map(|i| 19.0 + f64::from(i) / 750.0);
    levels()
        .flat_map(|on| levels().map(move |off| cost(on, off)))
        .fold(10.0 * (out - 20.0).powi(2), f64::min)
}

#[test]
fn resting_wins_when_it_is_cheapest() {
    let source = "state x  penalty p  flow { p' = (x - 3)^2 + 1 }  mode LOW { x' = -x }  mode MID { x' = 3 - x }  mode HIGH { x' = 9 - x }
        switch * -> * { p += 1 }  init LOW { x in 0..9 }  minimize p / time";
    let model = Model::parse(source).unwrap();
    let synthesis = synthesize(&model);
    assert_optimal(&model, &synthesis, &[1.0], 1e-9);
    assert!(synthesis.cycles[0].switches.is_empty() && synthesis.cycles[0].mode == "MID");
    assert_eq!(synthesis.closed_loop.behaviours[0].kind, BehaviourKind::Point);
}

#[test]
fn an_integrator_is_parked_at_its_best_point() {
    let source = "state x  penalty p  flow { p' = (x - 3)^2 + 1 }  mode HOLD { x' = 0 }  mode UP { x' = 1 }  mode DOWN { x' = -2 }
        switch HOLD <-> UP { p += 1 }  switch HOLD <-> DOWN { p += 1 }  init HOLD { x in 0..9 }  minimize p / time";
    let model = Model::parse(source).unwrap();
    assert_optimal(&model, &synthesize(&model), &[1.0], 1e-4);
}

#[test]
fn a_binding_minimum_dwell_is_met_exactly() {
    // Both stays last 2, so x swings by ±1 and costs 1/3.
    let source = "state x  penalty p  flow { p' = x^2 }  mode UP { x' = 1 }  mode DOWN { x' = -1 }
        switch UP <-> DOWN within dwell >= 2  init UP { x in -5..5 }  minimize p / time";
    let model = Model::parse(source).unwrap();
    let synthesis = synthesize(&model);
    assert_optimal(&model, &synthesis, &[1.0 / 3.0], 1e-3);
    synthesis.cycles[0].switches.iter().for_each(|switch| assert_near(switch.dwell, 2.0, 1e-8));
    let stays =
        synthesis.closed_loop.behaviours.iter().flat_map(|behaviour| &behaviour.limit.switches);
    stays.for_each(|switch| assert_near(switch.dwell, 2.0, 1e-8));
}

#[test]
fn ratios_with_different_rewards_add_up() {
    // A swing of ±a costs a² / 3 per time and 2 per 6 a of work, least at a³ = 1/2.
    let source = "state x  penalty p, wear  reward work  flow { p' = x^2 }  mode UP { x' = 1; work' = 3 }  mode DOWN { x' = -1 }
        switch UP <-> DOWN { wear += 1 }  init UP { x in -5..5 }  minimize p / time + wear / work";
    let model = Model::parse(source).unwrap();
    assert_optimal(&model, &synthesize(&model), &[0.25f64.cbrt()], 1e-6);
}

#[test]
fn a_mode_with_a_longest_stay_is_no_place_to_rest() {
    // The cheap mode must be left every 3, at a price of 2.
    for limit in [
        "mode CHEAP { p' = 1; require dwell <= 3 }  switch CHEAP -> DEAR { p += 2 }",
        "mode CHEAP { p' = 1 }  switch CHEAP -> DEAR when dwell >= 3 { p += 2 }",
    ] {
        let source = format!(
            "penalty p  {limit}  mode DEAR {{ p' = 4 }}  switch DEAR -> CHEAP  observe dwell  init CHEAP {{}}  minimize p / time"
        );
        let model = Model::parse(&source).unwrap();
        let synthesis = synthesize(&model);
        assert_optimal(&model, &synthesis, &[5.0 / 3.0], 1e-3);
        assert_near(synthesis.cycles[0].cost, 5.0 / 3.0, 1e-6);
    }
}

#[test]
fn a_battery_uses_both_peaks_of_a_tariff() {
    // Each fill buys 4 / 0.9 and sells 3.6, and the day has eight switches.
    let optimum = (4.0 / 0.9 * (0.10 + 0.12) - 3.6 * (0.4 + 0.45) + 0.08) / 24.0;
    let model = test_model("battery");
    for seed in 0..3 {
        assert_optimal(
            &model,
            &synthesize_with(&model, |options| options.run.seed = seed),
            &[optimum],
            1e-3,
        );
    }
}

#[test]
fn a_cycle_may_last_many_days() {
    // The longest cycle that the tank allows pumps for 8.4 cheap hours once a week.
    let model = test_model("weekly");
    for seed in 0..3 {
        assert_optimal(
            &model,
            &synthesize_with(&model, |options| options.run.seed = seed),
            &[10.4 / 168.0],
            1e-3,
        );
    }
}

#[test]
fn an_inner_loop_runs_as_often_as_pays() {
    let model = test_model("defrost");
    let by_hand = "switch OFF -> DEF when ice >= 0.4 and T >= -16.81  switch OFF -> ON when T >= -15.01  switch ON -> OFF when T <= -24.99";
    let by_hand =
        hybc::evaluate(&model, Some(&model.parse_logic(by_hand).unwrap()), &Options::default())
            .unwrap();
    let synthesis = synthesize(&model);
    assert!(synthesis.is_ok() && synthesis.closed_loop.worst_cost <= 1.001 * by_hand.worst_cost);
}

#[test]
fn a_cycle_too_long_to_search_is_tuned_and_named() {
    // With `count` runs of `run` hours between overhauls.
    let cost = |count: f64, run: f64| {
        let wear_per_run = (run + run * run / 1000.0) / 50000.0;
        let wear_in_run = (run * run / 2.0 + run.powi(3) / 3000.0) / 50000.0;
        let wear = count * wear_in_run + wear_per_run * run * count * (count - 1.0) / 2.0;
        let running = count * run * run / 500.0 + 5.0 * wear;
        (running + 125.0 * (count - 1.0) + 22400.0) / (count * run + 0.5 * (count - 1.0) + 48.0)
    };
    let grid = (1..200).flat_map(|count| (50..500).map(move |run| (count.into(), run.into())));
    let optimum = grid.map(|(count, run)| cost(count, run)).fold(f64::MAX, f64::min);
    let synthesis = synthesize(&test_model("lubrication"));
    assert_near(synthesis.closed_loop.worst_cost, optimum, 2e-3 * optimum);
    assert_eq!((codes(&synthesis), synthesis.gap), (vec!["long-cycle"], None));
}

#[test]
fn a_short_cheap_window_is_found_from_any_seed() {
    // One start and 0.24 h of cheap pumping every 192 h.
    let (model, optimum) = (test_model("cistern"), (5.0 + 0.24 * 200.0 * 0.05) / 192.0);
    for seed in 0..6 {
        let synthesis = synthesize_with(&model, |options| options.run.seed = seed);
        assert_optimal(&model, &synthesis, &[optimum], 1e-4);
    }
}

#[test]
fn rest_behind_a_blocking_diode_does_not_count() {
    // Holding 0.5 A in DCM would cost nothing, but DCM is only ever entered with no current.
    let synthesis = synthesize(&test_model("diode"));
    assert!(synthesis.is_ok() && !synthesis.cycles[0].switches.is_empty());
    assert!(
        synthesis.closed_loop.worst_cost < 1.01 * synthesis.cycles[0].cost,
        "{}",
        synthesis.logic.text()
    );
}
