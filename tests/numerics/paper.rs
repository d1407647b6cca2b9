//! The figures of docs/paper.md.

use hybc::{Learner, Method, Model, Options, SynthOptions};

use crate::support::*;

fn their_costs(model: &Model, logic: &str) -> Vec<f64> {
    let logic = model.parse_logic(&read(&format!("examples/paper/{logic}.hyb"))).unwrap();
    let mut options = Options::default();
    options.samples = 4;
    hybc::evaluate(model, Some(&logic), &options)
        .unwrap()
        .behaviours
        .iter()
        .map(|b| b.limit.cost)
        .collect()
}

fn as_published(options: &mut SynthOptions) {
    (options.method, options.learner) = (Method::NelderMead, Learner::Perceptron);
}

#[test]
fn the_papers_guards_cost_what_another_simulator_finds() {
    let cases = [
        (example("thermostat", &[]), "thermostat.logic", vec![2.954455, 8.501099], 1e-6),
        (
            example("thermostat", &[("comfort", "1")]),
            "thermostat.comfort1",
            vec![2.071090, 7.329355],
            1e-6,
        ),
        (example("oil_pump", &[]), "oil_pump.logic", vec![3.224011], 1e-6),
        (example("buck_boost", &[]), "buck_boost.logic", vec![2.473], 5e-3),
    ];
    for (model, logic, expected, tolerance) in cases {
        let costs = their_costs(&model, logic);
        assert_near(costs[0], expected[0], tolerance);
        assert_near(costs[costs.len() - 1], expected[expected.len() - 1], tolerance);
    }
    let range = example("oil_pump_range", &[("avoid_high", "1")]);
    assert_eq!(their_costs(&range, "oil_pump.avoid_high"), [f64::INFINITY]);
}

#[test]
fn the_oil_pump_beats_them_and_warns_of_free_switching() {
    for (name, avoid_high) in [("oil_pump", "0"), ("oil_pump", "1"), ("oil_pump_range", "0")] {
        let model = example(name, &[("avoid_high", avoid_high)]);
        let synthesis = synthesize(&model);
        // The logic may give up 1% of the best cycle's cost to react better off plan.
        assert_optimal(&model, &synthesis, &[2.205662], 1e-2);
        assert_eq!(codes(&synthesis), ["free-switching"]);
    }
    let four = synthesize_with(&example("oil_pump", &[]), |options| options.max_switches = Some(4));
    assert_near(four.cycles[0].cost, 2.180432, 1e-5);
    let blind = synthesize(&example("oil_pump_level", &[]));
    assert!(
        blind.is_ok() && blind.closed_loop.worst_cost <= 3.06,
        "{}",
        blind.closed_loop.worst_cost
    );
    assert!(codes(&blind).contains(&"falls-short"));
}

#[test]
fn the_converter_beats_them_with_a_few_numbers() {
    let synthesis = synthesize(&example("buck_boost", &[]));
    assert!(synthesis.is_ok() && synthesis.closed_loop.worst_cost <= 1.5e-4);
    // The best pair of plain thresholds costs 9.19e-5.
    assert!(synthesis.closed_loop.worst_cost <= 9.2e-5);
    assert!(numbers_in(synthesis.logic.text()) <= 12, "{}", synthesis.logic.text());
}

#[test]
fn the_published_algorithm_finds_the_published_guards() {
    let mut model = example("thermostat", &[]);
    assert_optimal(&model, &synthesize_with(&model, as_published), &[2.9485026, 7.9375076], 0.02);
    model.pin("temp", "22").unwrap();
    model.pin("out", "16").unwrap();
    for sequence in [None, Some(["OFF", "HEAT", "OFF"].map(String::from).to_vec())] {
        let synthesis = synthesize_with(&model, |options| {
            as_published(options);
            options.sequence = sequence;
        });
        assert_near(threshold(&synthesis, "OFF -> HEAT when temp <="), 19.6, 0.05);
        assert_near(threshold(&synthesis, "HEAT -> OFF when temp >="), 20.2, 0.05);
    }
}

#[test]
fn either_half_of_it_works_with_the_default_other_half() {
    let model = example("inventory", &[]);
    assert_optimal(
        &model,
        &synthesize_with(&model, |options| options.method = Method::NelderMead),
        &[12.0],
        0.01,
    );
    assert_optimal(
        &model,
        &synthesize_with(&model, |options| options.learner = Learner::Perceptron),
        &[12.0],
        0.01,
    );
}

#[test]
fn the_guarantee_reports_its_assumptions() {
    let guarantee_of = |model: &Model| {
        let synthesis = synthesize_with(model, |options| {
            (options.learner, options.pac) = (Learner::Perceptron, Some((0.2, 0.1)))
        });
        (synthesis.guarantee.clone().unwrap(), codes(&synthesis))
    };
    let (held, _) = guarantee_of(&example("inventory", &[]));
    // 8 · 2 / 0.2 · log2(65) = 481.8
    assert_eq!((held.samples, held.guards, held.error_bound), (482, 2, 0.4));
    assert_eq!(
        held.assumptions.iter().map(|a| a.held).collect::<Vec<_>>(),
        [Some(true), Some(true), None]
    );
    let (broken, codes) = guarantee_of(&test_model("tariff"));
    assert!(broken.assumptions[1].held == Some(false) && codes.contains(&"not-separable"));
}
