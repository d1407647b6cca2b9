//! Modes, switches, starts, costs and logic.

use super::*;
use crate::model::InitValue;

fn switches(text: &str) -> Vec<String> {
    let model =
        Model::parse(&format!("mode A {{}} mode B {{}} mode C {{}} init A {{}} {text}")).unwrap();
    let name = |mode: usize| &model.modes[mode].name;
    let kind = |is_given| if is_given { "!" } else { "" };
    model
        .switches
        .iter()
        .map(|s| format!("{}{}{}", name(s.from), name(s.to), kind(s.is_given)))
        .collect()
}

#[test]
fn wildcards_expand_in_order_and_yield_to_named_pairs() {
    assert_eq!(switches("switch * <-> *"), ["AB", "AC", "BA", "BC", "CA", "CB"]);
    assert_eq!(switches("switch B <-> * switch A <-> A"), ["BA", "AB", "BC", "CB", "AA"]);
    assert_eq!(switches("switch * -> C switch A -> C when true"), ["BC", "AC!"]);
    assert_eq!(switches("switch * -> C when true switch * -> C"), ["AC!", "BC!", "AC", "BC"]);
    assert_eq!(switches("switch * -> * switch A -> *"), ["BA", "BC", "CA", "CB", "AB", "AC"]);
}

#[test]
fn a_mode_overrides_the_flow() {
    let model = Model::parse(
        "mode A { x' = 2 } mode B {} flow { x' = dwell } state x, y init A { x = 0 y = 0 }",
    )
    .unwrap();
    let rates = model.modes.iter().flat_map(|mode| &mode.rates);
    let rates: Vec<_> = rates.map(|&rate| at(&model, rate, &[0.0, 0.0, 5.0])).collect();
    assert_eq!(rates, [2.0, 0.0, 5.0, 0.0]);
}

#[test]
fn the_cost_merges_equal_denominators_and_drops_zero_weights() {
    let ratios = |cost: &str| -> Vec<_> {
        let text = format!("param off = 0 penalty p, q reward r {SKELETON} minimize {cost}");
        let ratios = Model::parse(&text).unwrap().objective.unwrap().ratios;
        ratios.into_iter().map(|ratio| (ratio.numerator, ratio.denominator)).collect()
    };
    let (per_time, per_r) = (vec![0.0, 0.0, 0.0, 1.0], vec![0.0, 0.0, 1.0, 0.0]);
    assert_eq!(
        ratios("p / time + 2 * q / r - (q - 4 * r) / (2 * time)"),
        [(vec![1.0, -0.5, 2.0, 0.0], per_time.clone()), (vec![0.0, 2.0, 0.0, 0.0], per_r)]
    );
    assert_eq!(ratios("-p / time / 4 + off * q / r"), [(vec![-0.25, 0.0, 0.0, 0.0], per_time)]);
    assert_eq!(ratios("off * p / time"), []);
}

#[test]
fn pinning_keeps_the_blocks_that_hold_the_value() {
    let text = "state x mode A {} mode B {} init A { x in 0..1 } init B { x in {2, 3} }";
    for (value, modes) in [(0.5, &[0][..]), (3.0, &[1]), (9.0, &[0, 1])] {
        let mut model = Model::parse(text).unwrap();
        model.pin("x", &value.to_string()).unwrap();
        assert_eq!(model.inits.iter().map(|init| init.mode).collect::<Vec<_>>(), modes);
        assert!(model.inits.iter().all(|init| init.values == [InitValue::Set(vec![value])]));
    }
}

#[test]
fn logic_sees_the_model_and_keeps_its_order() {
    let model = example("thermostat");
    assert!(model.parse_logic("").unwrap().guards.is_empty());
    let text =
        "switch * -> OFF when true\nswitch OFF -> HEAT when cold\nlet cold = temp < target + loss";
    let logic = model.parse_logic(text).unwrap();
    let ends =
        logic.guards.iter().map(|guard| &model.switches[guard.switch]).map(|s| (s.from, s.to));
    assert_eq!(ends.collect::<Vec<_>>(), [(1, 0), (2, 0), (0, 1)]);
    let holds = |temp| logic.graph.evaluate(&[temp, 9.0])[logic.guards[2].condition.index()];
    assert_eq!((holds(18.9), holds(19.1)), (1.0, 0.0));
    assert_eq!(
        logic.origins[&logic.guards[2].condition].to_string(),
        "`temp < target + loss` (logic.hyb:3)"
    );
}

#[test]
fn what_std_computes_is_blamed_on_the_call() {
    let model =
        Model::parse("use std.costs state x\nmode M { x' = excess(x, 1) } init M { x = 0 }")
            .unwrap();
    assert_eq!(model.origins[&model.modes[0].rates[0]].to_string(), "`excess(x, 1)` (model.hyb:2)");
}
