//! Fits to logs that closed forms make.

use fastrand::Rng;
use serde_json::Value;

use crate::{Folder, assert_near};

fn room(capacity: f64, resistance: f64) -> String {
    format!(
        "# A room.\nparam C = {capacity} [kWh/K]  # with its walls\nparam R [K/kW] = {resistance} +/- 10%\n\
        param outside = 5 [degC]\nparam heat = 0 [kW]\nstate T [degC]\n\
        mode M {{ T' = ((outside - T) / R + heat) / C }}\ninit M {{ T = 20 }}\n"
    )
}

/// With C = 8 and R = 2, and noise of this size and correlation.
fn room_log(rng: &mut Rng, noise: f64, correlation: f64) -> String {
    mixed_log(rng, (noise, correlation), 0.0)
}

/// The same with white noise of this size on top.
fn mixed_log(rng: &mut Rng, (noise, correlation): (f64, f64), white: f64) -> String {
    let mut normal = || (0..12).map(|_| rng.f64()).sum::<f64>() - 6.0;
    let (mut log, mut temperature, mut error) =
        ("time (h),outside,heat,T\n".to_string(), 18.0, noise * normal());
    for hour in 0..600 {
        let (outside, heat) =
            (5.0 + 4.0 * (f64::from(hour) / 4.0).sin(), f64::from(hour / 17 % 3) * 7.0);
        log += &format!("{hour},{outside},{heat},{}\n", temperature + error + white * normal());
        let settled = outside + 2.0 * heat;
        temperature = settled + (temperature - settled) * (-1.0 / 16.0f64).exp();
        error = correlation * error + noise * (1.0 - correlation * correlation).sqrt() * normal();
    }
    log
}

fn codes(result: &Value) -> Vec<&str> {
    result["diagnostics"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it["code"].as_str().unwrap())
        .collect()
}

#[test]
fn a_guess_may_be_a_hundred_times_off() {
    let log = room_log(&mut Rng::with_seed(0), 0.0, 0.0);
    for (capacity, resistance) in [(0.08, 200.0), (800.0, 0.02), (800.0, 200.0), (0.8, 0.2)] {
        let folder = Folder::with(&[("room.hyb", &room(capacity, resistance)), ("log.csv", &log)]);
        let found = folder.json("fit room.hyb --data log.csv --estimate C,R --holdout 25%");
        assert_near(&found["params"]["C"]["value"], 8.0, 1e-6);
        assert_near(&found["params"]["R"]["value"], 2.0, 1e-6);
        assert!(found["rows"] == 450 && found["validation"]["T"].as_f64().unwrap() < 1e-6);
    }
}

#[test]
fn two_errors_hold_the_true_value_nineteen_times_in_twenty() {
    for (correlation, white) in [(0.0, 0.0), (0.9, 0.0), (0.95, 0.6)] {
        let (folder, rng) =
            (Folder::with(&[("room.hyb", &room(5.0, 3.0))]), &mut Rng::with_seed(1));
        let mut hits = 0;
        for _ in 0..100 {
            folder.write("log.csv", mixed_log(rng, (0.3, correlation), white).as_bytes());
            let found = folder.json("fit room.hyb --data log.csv --estimate C,R");
            for (name, truth) in [("C", 8.0), ("R", 2.0)] {
                let [value, error] =
                    ["value", "error"].map(|it| found["params"][name][it].as_f64().unwrap());
                hits += usize::from((value - truth).abs() <= 2.0 * error);
            }
        }
        // Three standard deviations of a binomial count round 190.
        assert!((181..=199).contains(&hits), "{hits} of 200 at a correlation of {correlation}");
    }
}

#[test]
fn the_new_model_keeps_its_layout() {
    let log = room_log(&mut Rng::with_seed(0), 0.1, 0.0);
    let folder = Folder::with(&[("room.hyb", &room(5.0, 3.0)), ("log.csv", &log)]);
    folder.run("fit room.hyb --data log.csv --estimate C,R -o new.hyb --report page.html", 0);
    let without_numbers =
        |text: String| text.replace(|c: char| c.is_ascii_digit() || ".%".contains(c), "");
    let expected = without_numbers(room(5.0, 3.0)).replace("[kWh/K]", "[kWh/K] +/- ");
    assert_eq!(without_numbers(folder.read("new.hyb")), expected);
    assert_near(&folder.json("sim new.hyb --until 1")["start"]["state"]["C"], 8.0, 0.01);
    assert!(folder.read("page.html").contains("T, measured and fitted"));
    assert!(
        folder
            .run("fit room.hyb --data log.csv --estimate C -o room.hyb", 1)
            .1
            .contains("not overwritten")
    );
}

#[test]
fn params_that_act_only_together_are_named() {
    let model = "param a = 1  param b = 2  param c = 3  state x, y  mode M { x' = -a * b * x; y' = c }  init M { x = 1; y = 0 }";
    let log = (0..30).fold("t,x\n".to_string(), |log, t| {
        log + &format!("{t},{:.4}\n", (-0.1 * f64::from(t)).exp())
    });
    let folder = Folder::with(&[("model.hyb", model), ("log.csv", &log)]);
    let found = folder.json("fit model.hyb --data log.csv --estimate a,b,c");
    assert_eq!(codes(&found), ["not-identifiable"; 2]);
    assert_eq!(found["diagnostics"][0]["message"], "the log cannot tell `a` and `b` apart");
    folder.run("fit model.hyb --data log.csv --estimate a,b -o new.hyb", 3);
    assert!(!folder.0.path().join("new.hyb").exists());
    folder.run("fit model.hyb --data log.csv --estimate a --set b=4 -o new.hyb", 0);
    assert_near(
        &folder.json("sim new.hyb --until 10 --from x=1")["final"]["state"]["x"],
        (-1.0f64).exp(),
        1e-3,
    );
    assert!(found["params"]["a"]["error"].is_null() && found["rmse"]["x"].as_f64().unwrap() < 1e-4);
}

#[test]
fn a_state_that_is_not_measured_is_estimated() {
    let model = "param k = 3  state x, v  mode M { x' = v; v' = -k * x }  init M { x = 0; v = 0 }";
    let position = |t: f64| (0.7 * t).cos() + 0.5 / 0.7 * (0.7 * t).sin();
    let log = (0..400).fold("t,x\n".to_string(), |log, i| {
        log + &format!("{},{}\n", f64::from(i) / 8.0, position(f64::from(i) / 8.0))
    });
    let found = Folder::with(&[("model.hyb", model), ("log.csv", &log)])
        .json("fit model.hyb --data log.csv --estimate k");
    assert_near(&found["params"]["k"]["value"], 0.49, 1e-6);
    assert_near(&found["start"]["v"]["value"], 0.5, 1e-6);
}

#[test]
fn the_mode_comes_from_a_column_or_from_the_logic() {
    let model =
        "param up = 5  param down = 0.2  state x  mode OFF { x' = -down }  mode ON { x' = up }
        switch OFF <-> ON  init OFF { x = 0 }";
    let logic = "switch OFF -> ON when x <= 1  switch ON -> OFF when x >= 4";
    // It falls from 4 to 1 in 6, and rises in 2.
    let log = (0..200).fold("t,x,pump\n".to_string(), |log, row| {
        let (time, phase) = (f64::from(row) / 4.0, f64::from(row % 32) / 4.0);
        let (x, mode) = if phase < 6.0 {
            (4.0 - 0.5 * phase, "off")
        } else {
            (1.0 + 1.5 * (phase - 6.0), "on")
        };
        log + &format!("{time},{x},{mode}\n")
    });
    let folder = Folder::with(&[("model.hyb", model), ("logic.hyb", logic), ("log.csv", &log)]);
    let from_on = Vec::from_iter(log.lines().take(1).chain(log.lines().skip(28))).join("\n");
    folder.write("on.csv", from_on.as_bytes());
    folder.write("wrong.hyb", logic.replace('4', "2").as_bytes());
    for flags in [
        "log.csv --column mode=pump",
        "log.csv --logic logic.hyb",
        "on.csv --logic logic.hyb --set down=0.05",
        "log.csv --column mode=pump --logic wrong.hyb",
    ] {
        let found = folder.json(&format!("fit model.hyb --estimate up,down --data {flags}"));
        assert_near(&found["params"]["up"]["value"], 1.5, 1e-5);
        assert_near(&found["params"]["down"]["value"], 0.5, 1e-5);
    }
}

#[test]
fn a_gap_or_a_bad_first_reading_does_no_harm_and_a_spike_is_named() {
    let log = room_log(&mut Rng::with_seed(0), 0.02, 0.0);
    let lines = || Vec::from_iter(log.lines().map(String::from));
    let misread = |row: usize, value: &str| {
        let mut lines = lines();
        lines[row] = format!("{},{value}", lines[row].rsplit_once(',').unwrap().0);
        lines
    };
    let fit = |lines: Vec<String>| {
        Folder::with(&[("room.hyb", &room(5.0, 3.0)), ("log.csv", &lines.join("\n"))])
            .json("fit room.hyb --data log.csv --estimate C,R")
    };
    for found in [[&lines()[..200], &lines()[260..]].concat(), misread(1, "19")].map(fit) {
        assert_near(&found["params"]["C"]["value"], 8.0, 0.005);
        assert!(found["rmse"]["T"].as_f64().unwrap() < 0.05 && codes(&found).is_empty(), "{found}");
    }
    let spiked = fit(misread(301, "-9999"));
    assert_eq!(
        spiked["diagnostics"][0]["message"],
        "`T` reads -9999 at 1080000 s, far from the readings beside it"
    );
}

#[test]
fn a_model_that_cannot_follow_the_log_says_so() {
    let model =
        room(5.0, 3.0).replace("param heat = 0 [kW]", "disturbance heat [kW] in 0..14 every 1 [h]");
    let log = room_log(&mut Rng::with_seed(0), 0.0, 0.0).replace("heat", "Q");
    let folder = Folder::with(&[("room.hyb", &model), ("log.csv", &log)]);
    let found = folder.json("fit room.hyb --data log.csv --estimate C,R");
    assert_eq!(codes(&found)[..2], ["no-column", "poor-fit"]);
    assert_eq!(found["data"]["notes"][0], "Not used: `Q`.");
}
