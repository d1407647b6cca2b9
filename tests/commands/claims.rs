//! No command gives false comfort, and none destroys its user's work.

use std::fs;

use crate::{folder, hybc};

const TANK: &str =
    "state V in 1..9  penalty c  flow { V' = -1; c' = V }  mode OFF {}  mode ON { V' += 3 }
    switch OFF <-> ON { c += 1 }  minimize c / time";
const BAND: &str = "switch OFF -> ON when V <= 2  switch ON -> OFF when V >= 8";

/// The pump runs for a third of the time, so the silt reaches 1 at three times the inverse of its rate.
#[test]
fn a_state_that_creeps_to_its_limit_fails_from_every_start() {
    for (rate, time) in [("1e-6", "3000000"), ("1e-10", "3e10")] {
        let model = TANK.replace("V' += 3", &format!("V' += 3; silt' += {rate}"))
            + " state silt in 0..1  init OFF { V in 4..6; silt = 0 }";
        let folder = folder(&[("m.hyb", &model), ("l.hyb", BAND)]);
        let run =
            hybc(&folder, "eval m.hyb --logic l.hyb --samples 10 --json --counterexample run.json");
        assert_eq!(
            (run.code, &run.json()["closed_loop"]["unsafe"]),
            (3, &12.into()),
            "{}",
            run.err
        );
        assert!(
            run.err.contains("`silt` creeps") && run.err.contains(&format!("about time {time}\n")),
            "{}",
            run.err
        );
        assert!(hybc(&folder, "sim m.hyb --replay run.json").err.contains("`silt in 0..1`"));
    }
}

/// Each lap of 3 gains a millionth, so the top of the swing passes 9 after 2 million laps.
#[test]
fn a_creep_is_seen_under_a_swing_of_the_same_state() {
    let logic = "switch OFF -> ON when dwell >= 2  switch ON -> OFF when dwell >= 1.0000005";
    let folder = folder(&[("m.hyb", &format!("{TANK} init OFF {{ V = 7 }}")), ("l.hyb", logic)]);
    let run = hybc(&folder, "eval m.hyb --logic l.hyb");
    assert!(run.code == 3 && run.err.contains("about time 6000000\n"), "{}", run.err);
}

#[test]
fn a_creep_that_settles_short_of_its_limit_is_safe() {
    let model = format!(
        "{TANK} state silt in 0..1  flow {{ silt' = 1e-6 * (0.9 - silt) }}  init OFF {{ V = 5; silt = 0 }}"
    );
    let folder = folder(&[("m.hyb", &model), ("l.hyb", BAND)]);
    assert_eq!(hybc(&folder, "eval m.hyb --logic l.hyb").code, 0);
}

#[test]
fn the_error_that_is_borne_is_given_as_a_drift_and_only_where_there_is_a_limit() {
    let model = format!("{TANK} init OFF {{ V = 5 }}");
    let folder =
        folder(&[("m.hyb", &model), ("free.hyb", &model.replace(" in 1..9", "")), ("l.hyb", BAND)]);
    // V moves at 1 for two thirds of the time and at 2 for the rest, and a fifth of that is 0.27.
    let out = hybc(&folder, "eval m.hyb --logic l.hyb").out;
    assert!(
        out.contains("0.27 per unit of time on `V`")
            && out.contains("Loads and params were not varied"),
        "{out}"
    );
    let out = hybc(&folder, "eval free.hyb --logic l.hyb").out;
    assert!(!out.contains("20%") && !out.contains("safe"), "{out}");
}

#[test]
fn a_cost_near_zero_is_no_base_for_a_percentage() {
    let model =
        "state x  disturbance w in -1..1 every 1  penalty p  mode A { x' = w - x; p' = x^2 + 1e-9 }
        init A { x = 0 }  minimize p / time";
    let out = hybc(&folder(&[("m.hyb", model)]), "synth m.hyb --samples 10").out;
    assert!(!out.contains("00%"), "{out}");
}

#[test]
fn a_result_replaces_no_file_in_the_language_but_a_logic_by_a_logic() {
    let kept = [
        ("library.hyb", "param gain = 2\n"),
        ("lets.hyb", "let two = 2\n"),
        ("broken.hyb", "state x in\nmode A { x' = }\nswitch A -> A\n"),
        ("guards.hyb", "switch OFF -> HEAT when temp <= 19\n"),
        ("guards.txt", "switch OFF -> HEAT when temp <= 19\n"),
    ];
    let folder = folder(&kept);
    for (name, text) in kept {
        let is_logic = name.starts_with("guards");
        let others =
            ["export dot model.hyb -o", "sim model.hyb --until 1 --csv", "eval model.hyb --report"];
        for command in others.into_iter().chain((!is_logic).then_some("synth model.hyb -o")) {
            let run = hybc(&folder, &format!("{command} {name}"));
            assert!(run.code == 1 && run.err.contains("would-overwrite"), "{command} {name}");
            assert_eq!(fs::read_to_string(folder.path().join(name)).unwrap(), text);
        }
    }
    assert_eq!(hybc(&folder, "synth model.hyb -o guards.hyb").code, 0);
    assert!(fs::read_to_string(folder.path().join("guards.hyb")).unwrap().contains("COOL"));
}

#[test]
fn a_time_limit_cuts_a_large_sample_short_and_says_how_large_it_was() {
    let result =
        hybc(&folder(&[]), "synth model.hyb --samples 1000000 --time-limit 0.2 --json").json();
    let random = result["closed_loop"]["random_samples"].as_u64().unwrap();
    assert!(result["complete"] == false && (1..1_000_000).contains(&random), "{random}");
    assert_eq!(result["closed_loop"]["samples"], random + 4);
}

#[test]
fn the_sample_time_of_a_model_is_the_default_of_every_command() {
    let model = format!("{TANK} init OFF {{ V in 4..6 }}");
    let sampled = format!("{model} param tick = 0.4  sample every 2 * tick");
    let folder = folder(&[("m.hyb", &model), ("l.hyb", BAND)]);
    let commands = [
        "sim m.hyb --logic l.hyb --until 30",
        "eval m.hyb --logic l.hyb",
        "verify m.hyb --logic l.hyb",
        "synth m.hyb",
    ];
    let results = |flag: &str| commands.map(|it| hybc(&folder, &format!("{it} --json{flag}")).out);
    let [coarse, fine] = [" --sample-time 0.8", " --sample-time 0.125"].map(results);
    coarse.iter().zip(&fine).for_each(|(coarse, fine)| assert_ne!(coarse, fine));
    fs::write(folder.path().join("m.hyb"), sampled).unwrap();
    assert_eq!([results(""), results(" --sample-time 0.125")], [coarse, fine]);
    assert!(
        hybc(&folder, "export c m.hyb --logic l.hyb").out.contains("#define M_SAMPLE_TIME 0.8\n")
    );
}

/// Among so many readings one soon errs by nearly 0.02, so the band is 5.96 wide, and a cycle lasts 8.94.
#[test]
fn a_fast_tick_with_a_noisy_sensor_gives_the_cost_of_whole_cycles() {
    let model = format!("{TANK} observe V +/- 0.02  sample every 1e-5  init OFF {{ V in 4..6 }}");
    let folder = folder(&[("m.hyb", &model), ("l.hyb", BAND)]);
    let result = hybc(&folder, "eval m.hyb --logic l.hyb --samples 12 --json").json();
    let cost = result["closed_loop"]["mean_cost"].as_f64().unwrap();
    assert!((cost / (5.0 + 2.0 / 8.94) - 1.0).abs() < 0.005, "{cost}");
}

#[test]
fn ticks_are_skipped_only_where_no_error_of_a_sensor_could_matter() {
    for (rates, start, level) in [("x' = x; v' = 0", 1e-6, 1), ("x' = v; v' = -x", -1.0, 0)] {
        let model = format!(
            "state x, v  observe x +/- 0.2  sample every 0.001  mode A {{ {rates} }}  mode B {{ x' = 0; v' = 0 }}
             switch A -> B  init A {{ x = {start}; v = 0 }}"
        );
        let logic = format!("switch A -> B when x >= {level}");
        let folder = folder(&[("m.hyb", &model), ("l.hyb", &logic)]);
        for seed in 1..6 {
            let run =
                hybc(&folder, &format!("sim m.hyb --logic l.hyb --until 15 --seed {seed} --json"))
                    .json();
            // The chance that no reading errs enough by then is below 1e-6.
            let early = f64::from(level) - run["final"]["state"]["x"].as_f64().unwrap();
            assert!((0.07..=0.2).contains(&early), "{early} with {rates}");
            assert!(run["counts"]["steps"].as_u64().unwrap() < 400, "{}", run["counts"]);
        }
    }
}
