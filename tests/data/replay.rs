//! Logic against a record.

use crate::{Folder, assert_near};

#[test]
fn an_input_is_held_or_drawn_straight_and_gaps_are_named() {
    let model = "param u = 0  let v = 0  penalty p, q  mode M { p' = u; q' = v }  init M {}  minimize (p + q) / time";
    let log = "t,u,v\n0,2,1\n1,4,-\n2,,3\n3,0,3\n13,1,5\n";
    let folder = Folder::with(&[("model.hyb", model), ("log.csv", log)]);
    let held = folder.json("eval model.hyb --data log.csv");
    assert_near(&held["closed_loop"]["meters"]["p"], 2.0 + 4.0 * 2.0, 1e-12);
    assert_near(&held["closed_loop"]["mean_cost"], (10.0 + 2.0 + 33.0) / 13.0, 1e-12);
    assert!(held["data"]["notes"][0].as_str().unwrap().contains("1 gap, the longest from 3 to 13"));
    let straight = folder.json("sim model.hyb --data log.csv --interpolate u,v");
    assert_near(&straight["final"]["meters"]["p"], 3.0 + 4.0 + 5.0, 1e-12);
    assert_near(&straight["cost"], (12.0 + 4.0 + 3.0 + 40.0) / 13.0, 1e-12);
}

#[test]
fn logic_that_is_tuned_on_prices_pumps_when_they_are_low() {
    let model = "state level in 0..10  disturbance price in 0..1 every 1  observe level, price  penalty bill
        flow { level' = -0.5 }  mode OFF {}  mode ON { level' += 2; bill' = price }
        switch OFF <-> ON { bill += 0.005 }  init OFF { level = 5 }  minimize bill / time";
    let rng = &mut fastrand::Rng::with_seed(1);
    let log = (0..3000)
        .fold("hour,price\n".to_string(), |log, hour| log + &format!("{hour},{:.3}\n", rng.f64()));
    let mine = "switch OFF -> ON when level <= 1  switch ON -> OFF when level >= 9";
    let folder = Folder::with(&[("model.hyb", model), ("log.csv", &log), ("mine.hyb", mine)]);
    let found = folder.json("synth model.hyb --data log.csv --compare mine.hyb -o logic.hyb");
    // A quarter of all hours at the mean price costs 0.125, and the cheapest quarter 0.031.
    assert_near(&found["compare"]["closed_loop"]["mean_cost"], 0.125, 0.08);
    assert!(found["compare"]["relative_saving"].as_f64().unwrap() > 0.5, "{found}");
    assert!(folder.read("logic.hyb").contains("price"));
    assert_eq!(found["closed_loop"]["from"], found["training"]["to"]);
}

/// With an endless store, buying below the median and selling above it would earn 1/4, and nothing more.
#[test]
fn a_store_trades_on_its_price_and_learns_nothing_from_the_later_part() {
    let model = "state charge in 0..10  disturbance price in 0..1 every 1  observe charge, price  penalty bill
        flow { bill' = 1 }  mode IDLE { charge' = 0 }
        mode BUY { charge' = 1; bill' += price }  mode SELL { charge' = -1; bill' -= price }
        switch IDLE <-> BUY { bill += 0.001 }  switch IDLE <-> SELL { bill += 0.001 }
        init IDLE { charge = 5 }  minimize bill / time";
    let rng = &mut fastrand::Rng::with_seed(1);
    let log = (0..3000)
        .fold("t,price\n".to_string(), |log, hour| log + &format!("{hour},{:.3}\n", rng.f64()));
    let spiked = log.replace("\n2900,0", "\n2900,90");
    let folder = Folder::with(&[("model.hyb", model), ("log.csv", &log), ("spiked.csv", &spiked)]);
    let [plain, spiked, drawn] = ["--data log.csv", "--data spiked.csv", "--samples 10"]
        .map(|flags| folder.json(&format!("synth model.hyb {flags}")));
    assert_eq!(plain["logic"], spiked["logic"]);
    for found in [plain, drawn] {
        let earned = 1.0 - found["closed_loop"]["mean_cost"].as_f64().unwrap();
        assert!((0.2..0.26).contains(&earned), "{found}");
    }
}

/// The start takes a time of 1, in which the greatest demand draws 2.5, so it must begin at 3.5.
#[test]
fn logic_from_a_calm_record_bears_the_declared_range() {
    let model = "state V in 1..9  disturbance demand in 0..2.5 every 1  penalty c  flow { V' = -demand; c' = V }
        mode OFF {}  mode START {}  mode ON { V' += 3 }  switch OFF -> START { c += 1 }
        switch START -> ON when dwell >= 1  switch ON -> OFF  init OFF { V in 4..6 }  minimize c / time";
    let rng = &mut fastrand::Rng::with_seed(1);
    let log = (0..200).fold("time,demand\n".to_string(), |log, time| {
        log + &format!("{time},{:.2}\n", 0.5 + 0.5 * rng.f64())
    });
    let folder = Folder::with(&[("model.hyb", model), ("log.csv", &log)]);
    let found = folder.json("synth model.hyb --data log.csv -o logic.hyb");
    assert_eq!(found["as_declared"]["unsafe"], 0);
    let logic = folder.read("logic.hyb");
    let level =
        logic.split("V <= ").nth(1).unwrap().lines().next().unwrap().parse::<f64>().unwrap();
    assert!((3.5..3.7).contains(&level), "{logic}");
    assert_eq!(folder.json("verify model.hyb --logic logic.hyb")["verdict"], "proved");
}
