//! Soundness on random plants and logics: where the limit is just short of what a run reaches, nothing
//! may be proven, however little the simulations of `verify` itself get to see.

use std::ops::ControlFlow;
use std::time::Duration;

use fastrand::Rng;
use hybc::{Model, Options, Row, Verdict};

use crate::verify_with;

fn between(rng: &mut Rng, low: f64, high: f64) -> String {
    format!("{:.3}", low + (high - low) * rng.f64())
}

/// A heater with a lag, with one or two of: a clock, a disturbance, a sensor's error, a minimum stay, a
/// kink and a reset. `TOP` stands for its upper limit.
fn plant(rng: &mut Rng) -> (String, String) {
    let [lag, loss, low, gap, tilt] = [(0.5, 3.0), (0.2, 0.6), (0.5, 1.2), (0.1, 0.6), (-0.1, 0.3)]
        .map(|it| between(rng, it.0, it.1));
    let mut extras = [
        "clock t period 5  flow { x' += steps(t, 0: 0.2, 2: -0.2) + 0.1 * sin(2 * pi * t / 5) }",
        "disturbance w in -0.15..0.15 every 0.5  flow { x' += w }",
        "observe x +/- 0.03, y",
        "mode WAIT { y' = -0.3 }  switch ON -> WAIT when y >= 1.7 { y := 0.9 * y }  switch WAIT -> OFF when dwell >= 0.4",
        "flow { x' -= 0.3 * max(x - 1, 0) + 0.05 * x * y }",
    ];
    rng.shuffle(&mut extras);
    let model = format!(
        "state x in -3..TOP, y in -3..3  penalty p  minimize p / time
        flow {{ x' = y - {loss} * x }}  mode OFF {{ y' = -{lag} * y }}  mode ON {{ y' = {lag} * (2 - y) }}
        switch OFF <-> ON within dwell >= {}  init OFF {{ x in 0..0.5; y in 0..0.5 }}  {}",
        ["0", "0.3"][rng.usize(..2)],
        extras[..rng.usize(1..=2)].join("\n"),
    );
    let logic = format!(
        "switch OFF -> ON when x + {tilt} * y <= {low}  switch ON -> OFF when x + {tilt} * y >= {low} + {gap}"
    );
    (model, logic)
}

fn highest(model: &str, logic: &str) -> f64 {
    let model = Model::parse(&model.replace("TOP", "9")).unwrap();
    let (logic, mut options, mut top) =
        (model.parse_logic(logic).unwrap(), Options::default(), 0.0f64);
    for seed in 1..30 {
        options.seed = seed;
        let mut note = |row: Row| {
            top = top.max(row.state[0]);
            ControlFlow::Continue(())
        };
        hybc::simulate_with(&model, Some(&logic), 40.0, &options, 0, Some(0.01), Some(&mut note))
            .unwrap();
    }
    top
}

#[test]
fn nothing_that_is_proven_ever_fails() {
    let mut proven = 0;
    for seed in 0..16 {
        let (model, logic) = plant(&mut Rng::with_seed(seed));
        let top = highest(&model, &logic);
        for room in [-1e-4, 0.05, 0.6] {
            let text = model.replace("TOP", &(top + room).to_string());
            let found =
                verify_with(&text, &logic, |it| it.time_limit = Some(Duration::from_secs(2)));
            if found.verdict == Verdict::Proved {
                let model = Model::parse(&text).unwrap();
                let run = hybc::evaluate(
                    &model,
                    Some(&model.parse_logic(&logic).unwrap()),
                    &Options::default(),
                );
                assert!(room > 0.0 && run.unwrap().failures == 0, "{text}\n{logic}");
                proven += 1;
                break;
            }
        }
    }
    assert!(proven >= 8, "only {proven} were proven");
}
