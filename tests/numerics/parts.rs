//! Plants with parts: against their product written out, closed forms and published costs.

use hybc::{Model, Options, Outcome, Simulation, Synthesis};

use crate::support::*;

fn switches(run: &Simulation) -> Vec<(f64, &str)> {
    run.switches.iter().map(|switch| (switch.time, &*switch.to)).collect()
}

#[test]
fn parts_move_as_their_product_does() {
    for seed in 0..20 {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let [p, q, link, wear, low, high] =
            [(5.0, 8.0), (6.0, 9.0), (0.0, 1.0), (0.1, 1.0), (7.0, 9.5), (10.0, 11.0)]
                .map(|(low, high)| between(rng, low, high));
        let shared = format!(
            "state a, b  penalty cost
            flow {{ a' = {link} * (b - a) - 0.3 * a; b' = {link} * (a - b) - 0.004 * b^2 - 3; cost' = (a - b)^2 }}"
        );
        let parts = format!(
            "{shared}  init {{ a = 9.7; b = 9.8 }}
            part one {{ mode OFF {{}}  mode ON {{ a' += {p}; cost' += 1 }}  switch OFF <-> ON {{ cost += {wear} }} }}
            part two {{ mode OFF {{}}  mode ON {{ b' += {q} }}  switch OFF <-> ON }}"
        );
        let logic = format!(
            "switch one.OFF -> ON when a <= {low}  switch one.ON -> OFF when a >= {high}
            switch two.OFF -> two.ON when b <= {low}  switch two.ON -> OFF when b >= {high}"
        );
        let product = format!(
            "{shared}  init N {{ a = 9.7; b = 9.8 }}
            mode N {{}}  mode A {{ a' += {p}; cost' += 1 }}  mode B {{ b' += {q} }}
            mode AB {{ a' += {p}; b' += {q}; cost' += 1 }}
            switch N -> A when a <= {low} {{ cost += {wear} }}  switch B -> AB when a <= {low} {{ cost += {wear} }}
            switch A -> N when a >= {high} {{ cost += {wear} }}  switch AB -> B when a >= {high} {{ cost += {wear} }}
            switch N -> B when b <= {low}  switch A -> AB when b <= {low}
            switch B -> N when b >= {high}  switch AB -> A when b >= {high}"
        );
        let (found, expected) =
            (run_with(&parts, &logic, 20.0, &Options::default()), run(&product, 20.0));
        assert!(expected.switches.len() > 10);
        assert_eq!(found.switches.len(), expected.switches.len());
        for (found, expected) in found.switches.iter().zip(&expected.switches) {
            assert_near(found.time, expected.time, 1e-8);
        }
        assert_near(last(&found, "cost"), last(&expected, "cost"), 1e-7);
    }
}

const TWO: &str = "state x  flow { x' = 1 }  init { x = 0 }
    part a { mode OFF {}  mode ON {}  switch OFF <-> ON }
    part b { mode OFF {}  mode ON {}  switch OFF <-> ON }";

#[test]
fn each_part_has_its_own_dwell() {
    let logic = "switch a.OFF <-> ON when dwell >= 2  switch b.OFF -> ON when a.ON and a.dwell >= 1
        switch b.ON -> OFF when dwell >= 2.5";
    let found = run_with(TWO, logic, 5.75, &Options::default());
    assert_eq!(switches(&found), [(2.0, "a.ON"), (3.0, "b.ON"), (4.0, "a.OFF"), (5.5, "b.OFF")]);
    assert_eq!(found.end.mode, "a.OFF b.OFF");
}

#[test]
fn a_switch_sees_those_before_it_and_requirements_see_all() {
    let model = format!("{TWO}  require not (a.ON and b.ON)");
    let run = |logic: &str| run_with(&model, logic, 3.0, &Options::default());
    let race =
        run("switch b.OFF -> ON when x >= 1 and a.OFF  switch a.OFF -> ON when x >= 1 and b.OFF");
    assert_eq!((race.outcome, switches(&race)), (Outcome::Ok, vec![(1.0, "b.ON")]));
    let overlap = "switch a.OFF -> ON when 1 <= x < 2  switch b.OFF -> ON when x >= 2";
    assert_eq!(run(overlap).outcome, Outcome::Unsafe);
    let handover = run(&format!("{overlap}  switch a.ON -> OFF when b.ON"));
    assert_eq!((handover.outcome, handover.switches.len()), (Outcome::Ok, 3));
}

#[test]
fn each_part_switches_once_in_a_tick() {
    let mut options = Options::default();
    options.sample_time = Some(1.0);
    let logic = "switch a.OFF <-> ON when true  switch b.OFF -> ON when true";
    let found = run_with(TWO, logic, 1.5, &options);
    assert_eq!(switches(&found), [(0.0, "a.ON"), (0.0, "b.ON"), (1.0, "a.OFF")]);
}

#[test]
fn parts_break_down_independently() {
    // Each is up for the share `repair / (repair + failure)` of the time.
    let found = evaluate(
        "penalty lost  init {}  minimize lost / time
        for i in 1..3 {
          part machine(i) {
            mode UP {}  mode DOWN { lost' += 1 }
            switch UP -> DOWN rate i  switch DOWN -> UP rate 4
          }
        }",
        "",
    );
    assert_near(found.mean_cost, 1.0 / 5.0 + 2.0 / 6.0 + 3.0 / 7.0, 0.02);
}

#[test]
fn folds_and_indices_give_what_they_say() {
    let found = run(
        "param n = 4  param rate = (1, 2, 4, 8)  penalty p, q
        for i in 1..n { state x(i)  flow { x(i)' = rate(mod(i, n) + 1) } }
        for i in 3..2 { state never }
        flow {
          p' = sum(i in 1..n: max(j in 1..i: rate(j))) + min(i in 2..n: rate(i))
          q' = count(i in 1..n: x(i) > 3) + (if all(i in 1..n: x(i) > 1) or any(i in 1..0: true) then 10 else 0)
        }
        mode M {}  init M { for i in 1..n { x(i) = 0 } }",
        2.0,
    );
    assert_near(last(&found, "x(4)"), 2.0, 1e-12);
    assert_near(last(&found, "p"), 2.0 * 17.0, 1e-9);
    assert_near(last(&found, "q"), 0.5 + 1.25 + 1.625 + 10.0, 1e-9);
}

#[track_caller]
fn assert_costs_at_most(synthesis: &Synthesis, most: f64) {
    let (cost, logic) = (synthesis.closed_loop.mean_cost, synthesis.logic.text());
    assert!(synthesis.is_ok() && cost <= most, "{cost} against {most}\n{logic}");
}

#[test]
fn stores_that_share_nothing_get_their_economic_bands() {
    let rng = &mut fastrand::Rng::with_seed(1);
    let stores: Vec<[f64; 2]> =
        (0..5).map(|_| [between(rng, 0.5, 2.0), between(rng, 0.2, 2.0)]).collect();
    let list = |at: usize| Vec::from_iter(stores.iter().map(|it| it[at].to_string())).join(", ");
    let model = format!(
        "param warming = ({})  param wear = ({})  penalty cost  minimize cost / time
        for i in 1..5 {{
          state T(i) in 0..8
          flow {{ T(i)' = warming(i); cost' += (T(i) - 4)^2 }}
          part c(i) {{ mode OFF {{}}  mode ON {{ T(i)' -= 3 }}  switch OFF -> ON {{ cost += wear(i) }}  switch ON -> OFF }}
        }}
        init {{ for i in 1..5 {{ T(i) in 3..5 }} }}",
        list(0),
        list(1)
    );
    // A band of width `b` costs `b² / 12 + k / b`, which is least at `b³ = 6 k`.
    let best = |&[warming, wear]: &[f64; 2]| {
        (6.0 * wear * warming * (3.0 - warming) / 3.0).powf(2.0 / 3.0) / 4.0
    };
    let synthesis = synthesize(&Model::parse(&model).unwrap());
    let optimum: f64 = stores.iter().map(best).sum();
    assert_costs_at_most(&synthesis, 1.005 * optimum);
    assert!(synthesis.closed_loop.mean_cost > 0.999 * optimum);
}

#[test]
fn each_room_gets_a_thermostat_that_bears_a_warmer_day() {
    let synthesis = synthesize(&example("rooms", &[]));
    assert_costs_at_most(&synthesis, 1.005 * 2.690);
    assert_eq!(synthesis.logic.text().matches(['<', '=']).count(), 33);
    let (warmer, mut options) = (example("rooms", &[("outside", "6")]), Options::default());
    options.samples = 4;
    let logic = warmer.parse_logic(synthesis.logic.text()).unwrap();
    let run = hybc::evaluate(&warmer, Some(&logic), &options).unwrap();
    assert!(run.is_ok() && run.mean_cost < 1.1 * synthesis.closed_loop.mean_cost);
}

#[test]
fn compressors_wait_for_a_free_slot() {
    assert_costs_at_most(&synthesize(&example("shared_supply", &[])), 1.01 * 2.535);
}

#[test]
fn display_cases_and_their_compressors() {
    assert_costs_at_most(&synthesize(&example("supermarket", &[])), 1.01 * 1.095);
}

#[test]
fn a_product_written_out_by_hand_costs_no_more() {
    let model = Model::parse(&read("scoreboard/published/three_rooms.hyb")).unwrap();
    assert_costs_at_most(&synthesize(&model), 1.005 * 0.7023);
}

#[test]
fn one_machine_makes_many_items() {
    let four = Model::parse(&read("scoreboard/published/four_items.hyb")).unwrap();
    assert_costs_at_most(&synthesize(&four), 1.01 * 3.793);
    assert_costs_at_most(&synthesize(&example("bomberger", &[])), 1.01 * 32.08);
}

#[test]
fn a_sequence_of_items_gives_the_common_cycle() {
    let modes = (1..=10).flat_map(|item| ["WAIT".to_string(), format!("MAKE({item})")]);
    let sequence = Some(modes.chain(["WAIT".to_string()]).collect());
    let synthesis = synthesize_with(&example("bomberger", &[]), |it| it.sequence = sequence);
    assert_costs_at_most(&synthesis, 1.01 * 41.17);
}

/// Five stores, with a further line.
fn stores(more: &str) -> String {
    format!(
        "penalty cost  minimize cost / time  init {{ for i in 1..5 {{ T(i) in 3..5 }} }}  {more}
        for i in 1..5 {{
          state T(i) in 0..8
          flow {{ T(i)' = 0.3 + 0.05 * i; cost' += (T(i) - 4)^2 }}
          part c(i) {{ mode OFF {{}}  mode ON {{ T(i)' -= 3 }}  switch OFF <-> ON {{ cost += 0.2 }} }}
        }}"
    )
}

#[test]
fn any_requirement_on_modes_is_kept() {
    for requirement in [
        "require max(i in 0..2: count(j in 1..3: c(i + j).ON)) <= 1",
        "require c(1).OFF or c(2).OFF or T(3) > 7",
        "part fan { mode OFF {}  mode ON { cost' += 0.1 }  switch OFF <-> ON }
        for i in 1..5 { require fan.ON or c(i).OFF }",
    ] {
        // With no requirement, the economic bands cost 1.13.
        assert_costs_at_most(&synthesize(&Model::parse(&stores(requirement)).unwrap()), 1.3);
    }
}

#[test]
fn a_slow_state_among_many_parts_is_waited_for() {
    let logic = "for i in 1..5 {
        switch c(i).OFF -> ON when T(i) >= 4.01  switch c(i).ON -> OFF when T(i) <= 3.99 }";
    let slow = "state silt in 0..1  flow { silt' = 1 / 500 }";
    let model = stores(slow).replace("init {", "init { silt = 0");
    let found = evaluate(&model, logic);
    assert_eq!(found.failures, found.samples);
}

#[test]
fn stocks_with_a_set_point_are_not_planned_as_lots() {
    let model = Model::parse(
        "penalty cost  minimize cost / time  mode IDLE {}  init IDLE { for i in 1..3 { x(i) in 6..8 } }
        for i in 1..3 {
          state x(i) in 0..10
          flow { x(i)' = -0.2 * i; cost' += (x(i) - 7)^2 }
          mode FILL(i) { x(i)' += 4 }
          switch IDLE <-> FILL(i) { cost += 0.2 }
        }",
    );
    assert_costs_at_most(&synthesize(&model.unwrap()), 1.0);
}
