//! One small plant for each feature of the language, with its optimum in closed form.

use hybc::{BoundLimit, BoundOptions, Model};

use super::{assert_just_below, bound};

/// Turning at ±a costs a/2 + charge/2a, so the optimum is the root of the charge.
fn shuttle(declarations: &str, switches: &str) -> String {
    format!(
        "state x in -3..3; penalty p; {declarations}
         mode UP {{ x' = 1; p' = abs(x) }} mode DOWN {{ x' = -1; p' = abs(x) }}
         {switches} init UP {{ x = 0 }} minimize p / time"
    )
}

#[track_caller]
fn assert_shuttle(declarations: &str, switches: &str, optimum: f64, gap: f64) {
    assert_just_below(bound(&shuttle(declarations, switches)).lower_bound, optimum, gap);
}

#[test]
fn the_scale_of_state_time_and_cost_makes_no_difference() {
    for (length, offset, time, cost) in
        [(1e-6, 0.0, 1e5, 1e9), (1e7, 0.0, 1e-6, 1e-12), (1.0, 1e5, 1.0, 1.0)]
    {
        let text = format!(
            "state x in {offset} - 3 * {length:e}..{offset} + 3 * {length:e}; penalty p
             flow {{ p' = {cost:e} * abs(x - {offset}) / {length:e} }}
             mode UP {{ x' = {length:e} / {time:e} }} mode DOWN {{ x' = -{length:e} / {time:e} }}
             switch UP <-> DOWN {{ p += {cost:e} * {time:e} }}
             init UP {{ x = {offset} }} minimize p / time"
        );
        assert_just_below(bound(&text).lower_bound, cost, 1e-3);
    }
}

#[test]
fn given_switches_at_no_charge() {
    assert_shuttle("", "switch UP -> DOWN when x >= 2; switch DOWN -> UP when x <= -2", 1.0, 1e-3);
}

#[test]
fn over_approximations() {
    let switches =
        "switch UP -> DOWN within x >= 2 { p += 1 } switch DOWN -> UP within x == -2 { p += 1 }";
    assert_shuttle("", switches, 1.25, 1e-3);
}

#[test]
fn requirements() {
    assert_shuttle("require abs(x) < 0.5", "switch UP <-> DOWN { p += 1 }", 1.25, 1e-3);
}

#[test]
fn a_charge_that_depends_on_the_state() {
    // a/2 + (1 + a²)/2a is least at a = 1/√2.
    assert_shuttle("", "switch UP <-> DOWN { p += 1 + x^2 }", 2f64.sqrt(), 1e-3);
}

#[test]
fn a_least_stay() {
    assert_shuttle("", "switch UP <-> DOWN within dwell >= 2", 0.5, 0.05);
}

#[test]
fn free_switching_is_bounded_by_its_infimum() {
    assert_eq!(bound(&shuttle("", "switch UP <-> DOWN")).lower_bound, Some(0.0));
}

#[test]
fn resets() {
    // Servicing at wear w costs w/2 + 2/w.
    let text = "state wear in 0..5; penalty p; mode RUN { wear' = 1; p' = wear }
        switch RUN -> RUN { wear := 0; p += 2 } init RUN { wear = 0 } minimize p / time";
    assert_just_below(bound(text).lower_bound, 2.0, 1e-3);
}

#[test]
fn a_reward_that_only_one_mode_earns() {
    let text = "state x in -3..3; penalty p; reward made; flow { p' = abs(x) }
        mode UP { x' = 1; made' = 4 } mode DOWN { x' = -1 }
        switch UP <-> DOWN { p += 1 } init UP { x = 0 } minimize p / made";
    assert_just_below(bound(text).lower_bound, 0.5, 1e-3);
}

#[test]
fn a_reward_earned_at_a_switch_and_a_sum_of_ratios() {
    // Each term is least when every job is as short as it may be.
    let text = "state x in 0..3; penalty p, q; reward jobs; mode RUN { x' = 1; p' = x; q' = 3 }
        switch RUN -> RUN within x >= 1 { x := 0; jobs += 1 }
        init RUN { x = 0 } minimize p / time + q / jobs";
    assert_just_below(bound(text).lower_bound, 3.5, 1e-3);
}

#[test]
fn a_clock_in_hours() {
    // The cheaper source costs 1 for 8 hours and 2 for 16, and two changes a day cost 1 hour each.
    let text = "clock t [h] period 24 [h]; penalty p [s]
        mode GRID { p' = if t < 8 [h] then 1 else 3 } mode OWN { p' = 2 }
        switch GRID <-> OWN { p += 1 [h] } init GRID {} minimize p / time";
    assert_just_below(bound(text).lower_bound, 42.0 / 24.0, 1e-3);
}

#[test]
fn sliding_along_the_edge_of_the_region_mixes_both_sides() {
    // At x = 0 the run spends half its time on the side that lies outside the range.
    for below in ["x < 0", "floor(x) < 0"] {
        let text = format!(
            "state x in 0..0.5; penalty p
             mode A {{ x' = if {below} then 1 else -1; p' = if {below} then 0 else 2 }}
             init A {{ x = 0.3 }} minimize p / time"
        );
        let proven = bound(&text).lower_bound.unwrap();
        assert!((0.0..=1.0).contains(&proven), "{proven} with {below}");
    }
}

#[test]
fn a_rate_that_is_undefined_in_part_of_the_region() {
    // The level settles at 1.
    let text = "state h in -1..4; penalty p; mode A { h' = 1 - sqrt(h); p' = exp(h) }
        init A { h = 2 } minimize p / time";
    assert_just_below(bound(text).lower_bound, 1f64.exp(), 1e-3);
}

#[test]
fn a_constant_state_with_a_range_gets_the_least_bound() {
    let text = "state x in -3..3; state k; penalty p; flow { p' = k * abs(x) }
        mode UP { x' = 1 } mode DOWN { x' = -1 } switch UP <-> DOWN { p += 1 }
        init UP { x = 0; k in 4..9 } minimize p / time";
    assert_just_below(bound(text).lower_bound, 2.0, 0.02);
}

#[test]
fn four_states_get_the_least_rate_and_a_reason() {
    let found = bound(
        "state a in 0..2, b in 0..2, c in 0..2, d in 0..2; penalty p
         mode M { a' = 1 - a; b' = a - b; c' = b - c; d' = c - d; p' = 3 + (a - 1)^2 + b + c * d }
         init M { a = 0; b = 0; c = 0; d = 0 } minimize p / time",
    );
    assert_just_below(found.lower_bound, 3.0, 0.05);
    assert_eq!(found.limited_by, Some(BoundLimit::Size));
}

#[test]
fn a_loop_of_switches_that_pays_has_no_bound() {
    let found = bound(&shuttle("", "switch UP <-> DOWN { p += -1 }"));
    assert_eq!((found.lower_bound, found.verified), (None, false));
    assert_eq!(found.limited_by, Some(BoundLimit::NoProof));
}

#[test]
fn a_region_that_every_run_leaves_is_reported() {
    assert_eq!(bound(&shuttle("", "")).limited_by, Some(BoundLimit::NoRun));
}

#[test]
fn with_no_time_nothing_is_claimed() {
    let model = Model::parse(&shuttle("", "switch UP <-> DOWN { p += 1 }")).unwrap();
    let mut options = BoundOptions::default();
    options.time_limit = Some(std::time::Duration::ZERO);
    let found = hybc::bound(&model, &[], &options).unwrap();
    assert_eq!((found.lower_bound, found.limited_by), (None, Some(BoundLimit::Time)));
}
