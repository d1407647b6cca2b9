//! Runs under disturbances, against closed forms and against chains of calm runs.

use std::ops::ControlFlow;

use hybc::{BehaviourKind, BoundLimit, ClosedLoop, Model, Options, Outcome, Row};

use crate::support::{assert_near, evaluate, last, run, run_with};

fn seeded(seed: u64) -> Options {
    let mut options = Options::default();
    (options.seed, options.samples) = (seed, 12);
    options
}

/// The variables at time 0 and at each multiple of `every` up to `until`.
fn sampled(model: &str, logic: &str, every: f64, until: f64, seed: u64) -> Vec<Vec<f64>> {
    let model = Model::parse(model).unwrap();
    let (logic, mut rows) = (model.parse_logic(logic).unwrap(), Vec::new());
    let mut keep = |row: Row| {
        if row.time >= rows.len() as f64 * every - 1e-9 {
            rows.push(row.state.to_vec());
        }
        ControlFlow::Continue(())
    };
    let options = seeded(seed);
    hybc::simulate_with(&model, Some(&logic), until, &options, 0, Some(every), Some(&mut keep))
        .unwrap();
    rows
}

/// `x` lags behind noise of variance 3 that is held for `every`.
fn lag(every: f64) -> String {
    format!(
        "state x  disturbance w in -3..3 every {every}  penalty p
         mode A {{ x' = w - x; p' = x^2 }}  init A {{ x = 0 }}  minimize p / time"
    )
}

/// The integral of the noise's triangular autocorrelation against the lag's.
fn lag_variance(every: f64) -> f64 {
    3.0 * (1.0 - (1.0 - (-every).exp()) / every)
}

#[track_caller]
fn assert_averages(result: &ClosedLoop, expected: f64, share: f64) {
    let uncertainty = result.cost_error.unwrap();
    assert!(uncertainty < share * expected, "± {uncertainty}");
    assert_near(result.mean_cost, expected, 2.0 * uncertainty);
    assert!(result.behaviours.iter().all(|each| each.kind == BehaviourKind::NoneFound));
}

#[test]
fn a_driven_lag_has_the_variance_of_the_closed_form() {
    for every in [0.1, 1.0, 7.0] {
        let result = evaluate(&lag(every), "");
        assert_averages(&result, lag_variance(every), 0.05);
        assert_eq!((result.behaviours.len(), result.worst_cost), (1, result.mean_cost));
        assert_eq!(result.samples, 13);
        assert_eq!(result.worst_case.unwrap().inputs, ["the disturbance `w`"]);
    }
}

#[test]
fn the_uncertainty_covers_the_true_mean_for_most_seeds_and_is_not_idle() {
    let model = Model::parse(&lag(2.0)).unwrap();
    let misses: Vec<f64> = (0..30)
        .map(|seed| hybc::evaluate(&model, None, &seeded(seed)).unwrap())
        .map(|result| (result.mean_cost - lag_variance(2.0)).abs() / result.cost_error.unwrap())
        .collect();
    assert!(misses.iter().filter(|&&miss| miss <= 1.0).count() >= 26, "{misses:?}");
    assert!(misses.iter().any(|&miss| miss > 0.5), "{misses:?}");
}

#[test]
fn a_plant_that_repeats_or_rests_still_gets_an_average() {
    // The mean of w² on 1..3 is 13/3.
    let noise = "disturbance w in 1..3 every 0.5  penalty p  flow { p' = w^2 }  minimize p / time";
    for plant in [
        "mode A {}  init A {}",
        "clock t period 2  mode A { p' += sin(pi * t) }  init A {}",
        "mode A {}  mode B {}  switch A <-> B when dwell >= 0.5  init A {}",
    ] {
        assert_averages(&evaluate(&format!("{noise} {plant}"), ""), 13.0 / 3.0, 0.01);
    }
}

#[test]
fn an_observed_disturbance_fires_a_guard_as_often_as_chance_has_it() {
    let model = "disturbance w in 0..1 every 2  penalty p  observe w  mode LOW {}  mode HIGH {}
        switch LOW -> HIGH { p += 1 }  switch HIGH -> LOW  init LOW {}  minimize p / time";
    let logic = "switch LOW -> HIGH when w > 0.7  switch HIGH -> LOW when w <= 0.7";
    assert_averages(&evaluate(model, logic), 0.7 * 0.3 / 2.0, 0.02);
    let switches = run_with(model, logic, 200.0, &seeded(3)).switches;
    assert!(switches.len() > 20 && switches.iter().all(|switch| switch.time % 2.0 == 0.0));
}

#[test]
fn starts_that_end_apart_are_reported_apart() {
    let model = "state side  disturbance w in -1..1 every 1  penalty p
        mode A { p' = side + w }  init A { side in {2, 5} }  minimize p / time";
    let result = evaluate(model, "");
    assert_eq!(result.behaviours.len(), 2);
    assert_near(result.behaviours[0].limit.cost, 2.0, 0.02);
    assert_near(result.worst_cost, 5.0, 0.02);
}

#[test]
fn a_requirement_that_only_a_disturbance_breaks_fails() {
    let model = lag(1.0) + "  require x <= 2";
    let result = evaluate(&model, "");
    assert_eq!((result.failures, result.cost_error), (result.samples, None));
    let run = run(&model, 1e4);
    assert_eq!(run.outcome, Outcome::Unsafe);
    assert_near(last(&run, "x"), 2.0, 1e-9);
}

#[test]
fn draws_are_uniform_independent_and_held_for_their_period() {
    let model = "disturbance a in 0..1 every 1  disturbance b in 0..1 every 1
        disturbance slow in 2..4 every 3  mode A {}  init A {}";
    let [rows, others] = [0, 1].map(|seed| sampled(model, "", 1.0, 6000.0, seed));
    let mean = |of: &dyn Fn(usize) -> f64| (0..6000).map(of).sum::<f64>() / 6000.0;
    // Each tolerance is four standard errors.
    assert_near(mean(&|k| rows[k][0]), 0.5, 0.015);
    assert_near(mean(&|k| f64::from(rows[k][0] < 0.1)), 0.1, 0.0155);
    let covariance = |of: &dyn Fn(usize) -> f64| mean(&|k| (rows[k][0] - 0.5) * (of(k) - 0.5));
    assert_near(covariance(&|k| rows[k][0]), 1.0 / 12.0, 0.0039);
    assert_near(covariance(&|k| rows[k + 1][0]), 0.0, 0.0043);
    assert_near(covariance(&|k| rows[k][1]), 0.0, 0.0043);
    assert_near(covariance(&|k| others[k][0]), 0.0, 0.0043);
    for (k, pair) in rows.windows(2).enumerate() {
        assert_eq!(pair[0][2] != pair[1][2], (k + 1) % 3 == 0);
        assert!((2.0..=4.0).contains(&pair[0][2]));
    }
}

#[test]
fn the_logic_does_not_change_the_draws() {
    let model = "state x  disturbance w in -1..1 every 0.3  flow { x' += w }
        mode UP { x' = 2 }  mode DOWN { x' = -2 }  switch UP <-> DOWN  init UP { x = 0 }";
    let [narrow, wide] = [0.1, 3.0].map(|level| {
        let logic = format!("switch UP -> DOWN when x >= {level}  switch DOWN -> UP when x <= 0");
        sampled(model, &logic, 0.3, 30.0, 5).iter().map(|row| row[1]).collect::<Vec<_>>()
    });
    assert_eq!((narrow.len(), narrow), (101, wide));
}

#[test]
fn a_run_is_a_chain_of_calm_runs_with_the_drawn_values() {
    // Between them: a branch, a branch on the disturbance, sliding, stiffness and a high power.
    const RATES: [&str; 6] = [
        "w - x^3",
        "abs(x - w) - 2 * x",
        "(if w > 0 then 1 else -1) - x",
        "w - sign(x)",
        "1e4 * (w - x)",
        "w * cos(x)^8 - x",
    ];
    let mut rng = fastrand::Rng::with_seed(13);
    for rate in RATES.into_iter().cycle().take(18) {
        let (every, seed) = (0.1 + rng.f64(), rng.u64(..));
        let plant = |w: &str, x: f64| {
            format!("state x  {w}  mode A {{ x' = {rate} }}  init A {{ x = {x:?} }}")
        };
        let model = plant(&format!("disturbance w in -2..2 every {every:?}"), 0.0);
        let rows = sampled(&model, "", every, 12.0 * every, seed);
        assert_eq!(rows.len(), 13, "{rate}");
        for pair in rows.windows(2) {
            let calm = run(&plant(&format!("param w = {:?}", pair[0][1]), pair[0][0]), every);
            assert_near(pair[1][0], last(&calm, "x"), 1e-9);
        }
    }
}

#[test]
fn units_apply_to_the_range_and_the_period() {
    let model = "state V [L]  disturbance leak [L/min] in 1 [L/min]..0.05 [L/s] every 15 [min]
        mode A { V' -= leak }  init A { V = 0 }";
    let rows = sampled(model, "", 900.0, 9000.0, 0);
    assert!(rows.iter().all(|row| (1.0..=3.0).contains(&row[1])));
    assert_near(rows[10][0], -15.0 * rows[..10].iter().map(|row| row[1]).sum::<f64>(), 1e-9);
}

#[test]
fn the_seed_fixes_the_result_at_any_number_of_threads() {
    let model = Model::parse(&lag(1.0)).unwrap();
    let [one, three, other] = [(1, 4), (3, 4), (1, 5)].map(|(threads, seed)| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let result = pool.install(|| hybc::evaluate(&model, None, &seeded(seed)).unwrap());
        serde_json::to_string(&result).unwrap()
    });
    assert!(one == three && one != other);
}

#[test]
fn a_period_too_short_for_any_run_is_refused() {
    let ramp = "state x  disturbance w in -1..1 every 1e-9  penalty p  flow { x' += w; p' = x^2 }
        init A { x = 1 }  minimize p / time";
    for plant in [
        "mode A { x' = -x }",
        "mode A { x' = 1 - x }",
        "mode A { x' = 1 }  require x <= 5",
        "clock t period 24  mode A { p' += t }",
        "mode A { x' = 1 }  mode B { x' = -1 }  switch A <-> B when dwell >= 1",
    ] {
        let model = Model::parse(&format!("{ramp} {plant}")).unwrap();
        let evaluated = hybc::evaluate(&model, None, &seeded(0)).map(drop);
        let simulated = hybc::simulate(&model, None, 10.0, &seeded(0)).map(drop);
        for errors in [evaluated.unwrap_err(), simulated.unwrap_err()] {
            assert!(
                errors.to_string().contains("[too-many-draws]: `w` (model.hyb:1) changes every")
            );
        }
    }
}

#[test]
fn no_bound_is_claimed_under_a_disturbance() {
    // The calm plant costs 1, and the disturbed one 2/3.
    let model = "disturbance w in -1..1 every 1  penalty p  mode A { p' = 1 - w^2 }  init A {}
        minimize p / time";
    let bound = hybc::bound(&Model::parse(model).unwrap(), &[], &Default::default()).unwrap();
    assert_eq!((bound.lower_bound, bound.limited_by), (None, Some(BoundLimit::Disturbance)));
}
