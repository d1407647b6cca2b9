//! What must not change an answer: scale, order, seed, back end and threads.

use hybc::{Backend, Model};

use crate::support::*;

const OPTIMUM: f64 = 2.9485026;

/// The thermostat on a cold day, with x = gain · temp + offset, and time and cost rescaled.
fn declarations(gain: f64, offset: f64, pace: f64, price: f64) -> Vec<String> {
    let at = |temp: f64| format!("{:e}", gain * temp + offset);
    vec![
        "state x".into(),
        "penalty spend".into(),
        format!("let temp = (x - {offset:e}) / {gain:e}"),
        format!(
            "mode OFF {{ x' = {:e} * (16 - temp) * 0.1; spend' = {pace:e} * 10 * (temp - 20)^2 }}",
            gain * pace
        ),
        format!(
            "mode HEAT {{ x' = {:e} * (5.6 - 0.15 * temp); spend' = {pace:e} * (10 * (temp - 20)^2 + (temp - 16)^2) }}",
            gain * pace
        ),
        "switch OFF -> HEAT { spend += 0.5 }".into(),
        "switch HEAT -> OFF { spend += 0.5 }".into(),
        format!("init OFF {{ x in {}..{} }}", at(16.5), at(26.0)),
        format!("minimize {price:e} * spend / time"),
    ]
}

#[test]
fn scale_order_and_seed_do_not_matter() {
    let mut rng = fastrand::Rng::with_seed(5);
    for case in 0..24 {
        let mut factor = || {
            if case < 8 { [1e-6, 1e6][rng.usize(..2)] } else { 10f64.powf(12.0 * rng.f64() - 6.0) }
        };
        let (gain, pace, price, shift) = (factor(), factor(), factor(), factor());
        let offset = gain * shift * if case % 2 == 0 { 1.0 } else { -1.0 };
        let mut lines = declarations(gain, offset, pace, price);
        rng.shuffle(&mut lines);
        let model = Model::parse(&lines.join("\n")).unwrap();
        let synthesis = synthesize_with(&model, |options| options.run.seed = case);
        assert_optimal(&model, &synthesis, &[OPTIMUM * pace * price], 1e-5);
        assert_near(
            (threshold(&synthesis, "OFF -> HEAT when x <=") - offset) / gain,
            19.63085,
            2e-3,
        );
        assert_near(
            (threshold(&synthesis, "HEAT -> OFF when x >=") - offset) / gain,
            20.21190,
            2e-3,
        );
    }
}

#[test]
fn integrators_need_no_hint_of_their_scale() {
    for (size, pace) in [(1e6, 1e-6), (1e-6, 1e6), (1e6, 1e6), (1e-6, 1e-6)] {
        let source = format!(
            "state s  penalty p  flow {{ p' = {pace:e} * (2 * max(s, 0) + 6 * max(-s, 0)) / {size:e} }}
            mode IDLE {{ s' = -3 * {0:e} }}  mode MAKE {{ s' = 2 * {0:e} }}
            switch IDLE -> MAKE {{ p += 40 }}  switch MAKE -> IDLE  init IDLE {{ s = 0 }}  minimize p / time",
            size * pace
        );
        let model = Model::parse(&source).unwrap();
        assert_optimal(&model, &synthesize(&model), &[12.0 * pace], 1e-5);
    }
}

#[test]
fn two_states_may_differ_in_scale() {
    let source = read("examples/two_rooms.hyb")
        .replace("state a in 10..30", "state x in 10e-6..30e-6  let a = 1e6 * x")
        .replace("state b in 10..30", "state y in 10e6..30e6  let b = 1e-6 * y")
        .replace("a' = loss_a + 4.5", "x' = 1e-6 * (loss_a + 4.5)")
        .replace("b' = loss_b + 4.5", "y' = 1e6 * (loss_b + 4.5)")
        .replace("a' = loss_a", "x' = 1e-6 * loss_a")
        .replace("b' = loss_b", "y' = 1e6 * loss_b")
        .replace("a in 15..25; b in 15..25", "x in 15e-6..25e-6; y in 15e6..25e6");
    let model = Model::parse(&source).unwrap();
    assert_optimal(&model, &synthesize(&model), &[0.88063148], 1e-4);
}

#[test]
fn threads_and_back_ends_give_the_same_result() {
    // The second is scored on the rough stepper.
    for model in [test_model("swing"), example("shared_supply", &[])] {
        let results = [(1, Backend::Jit), (3, Backend::Jit), (2, Backend::Interpreter)].map(
            |(threads, backend)| {
                let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
                serde_json::to_string(
                    &pool.install(|| {
                        synthesize_with(&model, |options| options.run.backend = backend)
                    }),
                )
                .unwrap()
            },
        );
        assert!(results[0] == results[1] && results[1] == results[2]);
    }
}
