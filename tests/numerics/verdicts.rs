//! What synthesis says when it cannot do all that was asked, and the options that limit it.

use std::sync::atomic::Ordering;

use hybc::{Margin, Model, Options, SynthOptions};

use crate::support::*;

fn tank(range: &str, rates: [&str; 2], init: &str) -> Model {
    let source = format!(
        "state x in {range}  penalty p  flow {{ p' = x }}  mode DRAIN {{ x' = {} }}  mode FILL {{ x' = {} }}
        switch DRAIN <-> FILL {{ p += 1 }}  init DRAIN {{ x in {init} }}  minimize p / time",
        rates[0], rates[1]
    );
    Model::parse(&source).unwrap()
}

#[test]
fn a_plant_with_no_safe_behaviour_is_told_so() {
    let synthesis = synthesize(&tank("1..9", ["-2", "-1"], "4..5"));
    assert!(!synthesis.is_ok() && synthesis.cycles.is_empty());
    assert_eq!(codes(&synthesis), ["no-safe-behaviour", "no-safe-logic"]);
    let sinking = synthesize(&tank("1..9", ["-x", "0.5 - x"], "4..5"));
    assert!(sinking.diagnostics.to_string().contains("x in 1..9"), "{}", sinking.diagnostics);
}

#[test]
fn a_reward_that_never_grows_is_named() {
    let source = read("examples/pulse_glide.hyb").replace("distance' = v", "distance' = 0");
    let synthesis = synthesize(&Model::parse(&source).unwrap());
    assert!(!synthesis.is_ok() && codes(&synthesis).contains(&"no-reward"));
    assert!(synthesis.diagnostics.to_string().contains("`distance`"));
}

#[test]
fn starts_that_cannot_be_saved_are_counted_and_the_rest_are_served() {
    // Below 2, even filling loses level.
    let synthesis = synthesize(&tank("0..9", ["-1", "if x < 2 then -0.1 else 1"], "1..5"));
    let share = synthesis.closed_loop.failures as f64 / synthesis.closed_loop.samples as f64;
    assert!((0.12..0.38).contains(&share), "{share}");
    assert!(synthesis.diagnostics.to_string().contains("no switching that was tried"));
    assert_near(synthesis.closed_loop.worst_cost, synthesis.cycles[0].cost, 1e-2);
}

#[test]
fn a_limit_binds_at_a_switch_and_a_margin_moves_it() {
    // The band from `low` of width w costs low + w / 2 + 1 / w, least at w = √2.
    let model = tank("1..9", ["-1", "1"], "3..5");
    for (margin, low) in
        [(None, 1.0), (Some(Margin::Absolute(0.25)), 1.25), (Some(Margin::Share(0.1)), 1.8)]
    {
        let synthesis = synthesize_with(&model, |options| options.margin = margin);
        assert_optimal(&model, &synthesis, &[low + 2f64.sqrt()], 2e-4);
        assert!((low..low + 1e-3).contains(&threshold(&synthesis, "DRAIN -> FILL when x <=")));
    }
}

#[test]
fn a_sampled_controller_stays_safe_whatever_the_phase_of_its_ticks() {
    let model = tank("1..9", ["-1", "1.3"], "3..5");
    let synthesis = synthesize_with(&model, |options| options.run.sample_time = Some(0.1));
    assert!(threshold(&synthesis, "DRAIN -> FILL when x <=") >= 1.1);
    let mut options = Options::default();
    (options.sample_time, options.seed) = (Some(0.1), 3);
    assert!(hybc::evaluate(&model, Some(&synthesis.logic), &options).unwrap().is_ok());
    assert!(!hybc::evaluate(&model, Some(&synthesize(&model).logic), &options).unwrap().is_ok());
}

#[test]
fn free_switching_gets_a_warning_and_a_finite_pace() {
    let source = read("examples/thermostat.hyb").replace("{ wear += 0.5 }", "");
    let synthesis = synthesize(&Model::parse(&source).unwrap());
    assert!(synthesis.is_ok() && codes(&synthesis).contains(&"free-switching"));
    // Chattering at a fixed temp costs 10 (temp - 20)² + duty · (temp - 16)², least at 2.0688.
    assert_near(synthesis.closed_loop.behaviours[0].best_cost, 2.0688, 0.02);
}

#[test]
fn a_fixed_sequence_is_followed_or_refused() {
    let model = example("two_rooms", &[]);
    let sequence = |names: &str| Some(names.split(',').map(String::from).collect());
    let synthesis =
        synthesize_with(&model, |options| options.sequence = sequence("OFF,HEAT_A,OFF,HEAT_B"));
    assert!(synthesis.is_ok() && !synthesis.logic.text().contains("HEAT_A -> HEAT_B"));
    assert_eq!(synthesis.cycles[0].switches.len(), 4);
    let mut options = SynthOptions::default();
    options.sequence = sequence("OFF,BOIL");
    assert!(hybc::synthesize(&model, &options).unwrap_err().to_string().contains("BOIL"));
}

#[test]
fn an_interrupt_returns_a_validated_logic_marked_as_such() {
    let synthesis = synthesize_with(&example("two_rooms", &[]), |options| {
        options.interrupt.store(true, Ordering::Relaxed)
    });
    assert!(
        !synthesis.complete
            && codes(&synthesis).contains(&"cut-short")
            && synthesis.closed_loop.samples > 0
    );
}

#[test]
fn a_rare_failure_that_the_search_has_seen_is_reported() {
    // One start in 500 is pushed out of range in either mode, and the sample of 100 has none.
    let source =
        "state x in 0..10  state k  penalty p  let push = if abs(k - 0.4) < 0.001 then 5 else 0
        flow { p' = (x - 5)^2 }  mode A { x' = push - 1 }  mode B { x' = push + 1 }
        switch A <-> B { p += 1 }  init A { x in 4..6; k in 0..1 }  minimize p / time";
    let model = Model::parse(source).unwrap();
    let synthesis = synthesize(&model);
    assert!(hybc::evaluate(&model, Some(&synthesis.logic), &Options::default()).unwrap().is_ok());
    assert!(!synthesis.is_ok() && codes(&synthesis).contains(&"no-safe-logic"));
}

#[test]
fn a_timer_alone_does_as_well_as_the_state() {
    let plant = "state x in 0..10  penalty p  flow { p' = (x - 5)^2 }  mode A { x' = -0.3 * x }  mode B { x' = 3 - 0.3 * x }
        switch A <-> B { p += 1 }  init A { x in 4..6 }  minimize p / time";
    // From 5 + a to 5 - a, where x - 5 = (5 + a) exp(-0.3 t) - 5.
    let cost = |a: f64| {
        let stay = ((5.0 + a) / (5.0 - a)).ln() / 0.3;
        (1.0 + 25.0 * stay - 10.0 * a / 0.3) / stay
    };
    let optimum = (1..4000).map(|step| cost(1e-3 * f64::from(step))).fold(f64::MAX, f64::min);
    for observed in ["observe dwell", "observe x, dwell", "let d = 1.5 * dwell  observe d"] {
        let model = Model::parse(&format!("{plant}  {observed}")).unwrap();
        let synthesis = synthesize(&model);
        assert_optimal(&model, &synthesis, &[optimum], 1e-4);
        assert_eq!(numbers_in(synthesis.logic.text()), 2);
    }
}

#[test]
fn a_sampled_controller_still_uses_a_battery() {
    // Stopping a tick before each limit leaves at least 7.5 of the 9 to buy at 0.12 and sell at 0.45.
    let source = "state e in 1..10  clock t period 24  penalty bill  let price = steps(t, 0: 0.12, 7: 0.25, 17: 0.45, 21: 0.25)
        mode IDLE { e' = 0 }  mode CHARGE { e' = 3; bill' = 3 * price }  mode SELL { e' = -3; bill' = -3 * price }
        switch IDLE <-> CHARGE { bill += 0.01 }  switch IDLE <-> SELL { bill += 0.01 }  init IDLE { e in 2..9 }  minimize bill / time";
    let model = Model::parse(source).unwrap();
    let synthesis = synthesize_with(&model, |options| options.run.sample_time = Some(0.25));
    let least_gain = (7.5 * (0.45 - 0.12) - 0.04) / 24.0;
    assert!(
        synthesis.is_ok() && synthesis.closed_loop.worst_cost <= -0.999 * least_gain,
        "{}",
        synthesis.logic.text()
    );
}

#[test]
fn a_dead_end_is_closed_if_guards_can_see_it_and_named_if_not() {
    // Beyond 1, `y` blows up unless it is cooled. No start gets there.
    let plant = |observed: &str, within: &str| {
        let source = format!(
            "state x in -2..2, y in -2..2, k  penalty p  observe {observed}
             mode IDLE {{ x' = -x; y' = y^3 / 2 - y / 2; p' = 1 + x^2 }}
             mode COOL {{ x' = -x; y' = -40 * y; p' = 3 + x^2 }}  switch IDLE <-> COOL {within} {{ p += 0.1 }}
             init IDLE {{ k = 1; x in 0..1; y in -0.5..0.5 }}  minimize p / time"
        );
        Model::parse(&source).unwrap()
    };
    let blind = synthesize(&plant("k", ""));
    assert!(blind.is_ok() && codes(&blind) == ["dead-end"], "{}", blind.diagnostics);
    assert!(blind.diagnostics.to_string().contains("stays in IDLE"), "{}", blind.diagnostics);
    let seeing = synthesize(&plant("y", ""));
    assert!(codes(&seeing).is_empty(), "{}", seeing.diagnostics);
    let logic = seeing.logic.text();
    assert!(logic.contains("IDLE -> COOL when y"), "{logic}");
    let forbidden = synthesize(&plant("y", "within -0.9 <= y <= 0.9"));
    assert!(codes(&forbidden).is_empty(), "{}", forbidden.diagnostics);
}

#[test]
fn a_spike_that_no_mode_could_stop_is_no_dead_end() {
    // From a rich, hot start the reactor ignites, and burns out under full cooling.
    let synthesis = synthesize(&Model::parse(&read("scoreboard/reactor_1.hyb")).unwrap());
    assert!(synthesis.is_ok() && codes(&synthesis).is_empty(), "{}", synthesis.diagnostics);
}
