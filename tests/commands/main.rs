//! The `check`, `sim`, `eval`, `synth` and `tune` commands: their output, files and exit codes.

mod claims;
mod random;
mod streams;
mod tune;
mod uncertainty;

use std::fs;

use assert_cmd::cargo::cargo_bin_cmd;
use serde_json::Value;
use tempfile::TempDir;

struct Run {
    code: i32,
    out: String,
    err: String,
}

impl Run {
    fn json(&self) -> Value {
        let value: Value = serde_json::from_str(&self.out).unwrap();
        assert!(value["format"] == 1 && value["diagnostics"].is_array(), "{value}");
        value
    }
}

/// A folder with the thermostat as `model.hyb`, and these other files.
fn folder(files: &[(&str, &str)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let thermostat = ("model.hyb", include_str!("../../examples/thermostat.hyb"));
    files
        .iter()
        .chain([&thermostat])
        .for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
    folder
}

fn hybc(folder: &TempDir, line: &str) -> Run {
    let output = cargo_bin_cmd!("hybc").current_dir(folder).args(line.split(' ')).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Run { code: output.status.code().unwrap(), out: text(output.stdout), err: text(output.stderr) }
}

const RAMP: &str =
    "state x in 0..9  penalty p  mode UP { x' = 1 }  mode DOWN { x' = -1 }  init UP { x = 0 }
    switch UP -> DOWN when x >= 1.25 { p += 2 }  switch DOWN -> UP when x <= 0  minimize p / time";

#[test]
fn a_written_logic_evaluates_to_the_reported_cost() {
    let folder = folder(&[]);
    let synthesized = hybc(&folder, "synth model.hyb -o logic.hyb --json").json();
    let evaluated = hybc(&folder, "eval model.hyb --logic logic.hyb --json").json();
    assert_eq!(synthesized["closed_loop"], evaluated["closed_loop"]);
    assert_eq!(synthesized["closed_loop"]["unsafe"], 0);
    assert_eq!(synthesized["logic"], fs::read_to_string(folder.path().join("logic.hyb")).unwrap());
    let switch = &synthesized["cycles"][0]["switches"][0];
    assert!(switch["from"] == "OFF" && switch["to"] == "HEAT" && switch["dwell"].is_f64());
    assert!((switch["state"]["temp"].as_f64().unwrap() - 19.63085).abs() < 1e-5);
}

#[test]
fn the_readme_shows_what_synth_prints() {
    let printed = hybc(&folder(&[]), "synth model.hyb").out;
    assert!(include_str!("../../README.md").contains(&printed), "{printed}");
}

#[test]
fn explain_names_each_stage_on_standard_error_alone() {
    let folder = folder(&[]);
    let [plain, explained] =
        ["", " --explain"].map(|flag| hybc(&folder, &format!("synth model.hyb --json{flag}")));
    assert_eq!((plain.err.as_str(), &plain.out), ("", &explained.out));
    let stages: Vec<&str> =
        explained.err.lines().filter_map(|line| line.split("  ").next()).collect();
    assert_eq!(stages, ["cycles", "cycles", "validation"]);
    assert!(explained.err.contains(" s  the best has 2 switches and costs 2.948503"));
    assert_eq!(
        (&plain.json()["proposer"], &plain.json()["alternatives"]),
        (&"cycles".into(), &Value::Array(vec![]))
    );
}

#[test]
fn the_number_of_jobs_changes_nothing() {
    // The second plant's guards are tuned and simplified in closed loop.
    let folder = folder(&[("tuned.hyb", include_str!("../../examples/accumulator.hyb"))]);
    for name in ["model.hyb", "tuned.hyb"] {
        let [one, four] = [1, 4]
            .map(|jobs| hybc(&folder, &format!("synth {name} --json --seed 7 --jobs {jobs}")));
        assert_eq!((one.code, one.out), (0, four.out));
    }
}

#[test]
fn a_csv_has_exact_rows_at_switches_and_a_regular_grid() {
    let folder = folder(&[("ramp.hyb", RAMP)]);
    let rows = hybc(&folder, "sim ramp.hyb --until 3 --csv - --every 0.5").out;
    let expected = "time,mode,x,p 0.0,UP,0.0,0.0 0.5,UP,0.5,0.0 1.0,UP,1.0,0.0 1.25,UP,1.25,0.0 1.25,DOWN,1.25,2.0 \
        1.5,DOWN,1.0,2.0 2.0,DOWN,0.5,2.0 2.5,DOWN,0.0,2.0 2.5,UP,0.0,2.0 3.0,UP,0.5,2.0";
    assert_eq!(rows.lines().collect::<Vec<_>>().join(" "), expected);
    let result = hybc(&folder, "sim ramp.hyb --until 3 --csv run.csv --every 0.5 --json").json();
    assert_eq!(fs::read_to_string(folder.path().join("run.csv")).unwrap(), rows);
    assert!(
        result["outcome"] == "ok"
            && result["switches"][1]["time"] == 2.5
            && result["final"]["meters"]["p"] == 2.0
    );
}

#[test]
fn exit_codes_tell_whose_problem_it_is() {
    let (unsafe_ramp, aimless) =
        (RAMP.replace("0..9", "0..1"), RAMP.replace("minimize p / time", ""));
    let folder = folder(&[
        ("typo.hyb", "state x\nmode A { x' = y }"),
        ("unsafe.hyb", &unsafe_ramp),
        ("aimless.hyb", &aimless),
    ]);
    let cases = [
        ("check model.hyb", 0, ""),
        ("sim aimless.hyb --until 1", 0, ""),
        ("check typo.hyb", 1, "typo.hyb:2"),
        ("synth missing.hyb", 1, "missing.hyb"),
        ("synth aimless.hyb", 1, "minimize"),
        ("synth model.hyb --set comfrot=1", 1, "comfort"),
        ("synth model.hyb -o nowhere/logic.hyb", 1, "nowhere"),
        ("sim model.hyb", 2, "--until"),
        ("sim model.hyb --until -1", 2, "negative"),
        ("synth model.hyb --set comfort", 2, "NAME=VALUE"),
        ("synth model.hyb --epsilon 2", 2, "epsilon"),
        ("eval model.hyb --sample-time 0", 2, "--sample-time"),
        ("sim unsafe.hyb --until 5", 3, "x in 0..1"),
        ("eval unsafe.hyb", 3, "x in 0..1"),
        ("synth unsafe.hyb -o logic.hyb", 3, "no safe behaviour"),
        ("sim aimless.hyb --until 1e300 --max-steps 1000", 3, "1000 steps"),
    ];
    for (line, code, mention) in cases {
        let run = hybc(&folder, &format!("{line} --json"));
        assert!(run.code == code && run.err.contains(mention), "{line}: {} {}", run.code, run.err);
        if code != 2 {
            let has_error = run.json()["diagnostics"]
                .as_array()
                .unwrap()
                .iter()
                .any(|d| d["severity"] == "error");
            assert_eq!(has_error, code != 0, "{line}");
        }
    }
    assert!(!folder.path().join("logic.hyb").exists());
}

#[test]
fn no_model_is_ever_overwritten() {
    let folder = folder(&[("other.hyb", RAMP)]);
    for line in [
        "synth model.hyb -o ./model.hyb",
        "synth model.hyb -o other.hyb",
        "sim model.hyb --until 1 --csv model.hyb",
    ] {
        let run = hybc(&folder, line);
        assert!(run.code == 1 && run.err.contains("not overwritten"), "{line}: {}", run.err);
    }
    assert_eq!(fs::read_to_string(folder.path().join("other.hyb")).unwrap(), RAMP);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
}

/// A plant whose meter `p`, in `unit`, gains `rate`.
fn steady(more: &str, unit: &str, rate: &str, shown: &str) -> String {
    format!(
        "{more}  penalty p [{unit}]  mode A {{ p' = {rate} }}  init A {{}}  minimize p / time {shown}"
    )
}

#[test]
fn text_gives_the_cost_in_a_unit_that_suits_and_json_in_si() {
    let daily = "clock t period 86400 [s]";
    let cases = [
        (steady("", "EUR", "3 [EUR/h]", "in [EUR/day]"), "72 EUR/day", 3.0 / 3600.0),
        (steady("", "kWh", "1500 [W]", "in [kW]"), "1.5 kW", 1500.0),
        (steady("", "s", "0.25", "in [%]"), "25 %", 0.25),
        (steady("", "EUR", "2 [kW] * 0.3 [EUR/kWh]", ""), "0.6 EUR/h", 0.6 / 3600.0),
        (steady(daily, "EUR", "0.001 [EUR/s]", ""), "86.4 EUR/day", 0.001),
        (steady("", "EUR", "1.9e-5 [EUR/s]", ""), "1.6416 EUR/day", 1.9e-5),
        (steady(daily, "kg", "50 [kg/s]", ""), "3000 kg/min", 50.0),
        (steady("", "kg", "2 [kg/s]", ""), "2 kg/s", 2.0),
        (steady("", "km", "36 [km/h]", ""), "10 m/s", 10.0),
        (steady(daily, "kWh", "2 [kW]", ""), "2000 W", 2000.0),
    ];
    for (model, shown, si) in cases {
        let folder = folder(&[("steady.hyb", &model)]);
        let text = hybc(&folder, "eval steady.hyb").out;
        assert!(text.starts_with(&format!("Long-run cost: {shown}\n")), "{model}\n{text}");
        let cost =
            hybc(&folder, "eval steady.hyb --json").json()["closed_loop"]["mean_cost"].take();
        assert!((cost.as_f64().unwrap() / si - 1.0).abs() < 1e-12, "{model}: {cost}");
    }
}

#[test]
fn bounds_and_reports_use_the_unit_of_the_cost_and_csv_does_not() {
    let model = steady("param k = 3 [EUR/h]", "EUR", "k", "in [EUR/day]");
    let folder = folder(&[("steady.hyb", &model), ("none.hyb", "")]);
    let bound = hybc(&folder, "bound steady.hyb").out;
    let figure = bound.split(' ').nth(2).unwrap().parse::<f64>().unwrap();
    assert!(bound.contains("EUR/day") && (71.9..=72.0).contains(&figure), "{bound}");

    hybc(&folder, "eval steady.hyb --report eval.html");
    let sweep = "sweep steady.hyb --logic none.hyb --vary k=1,3600 --report sweep.html";
    let csv = hybc(&folder, sweep).out;
    assert!(csv.contains("cost [EUR/s]") && csv.contains("\n3600,1,1,1,"), "{csv}");
    for (name, shown) in [("eval.html", "72 EUR/day"), ("sweep.html", "24 to 86400 EUR/day")] {
        let page = fs::read_to_string(folder.path().join(name)).unwrap().replace("&#x2f;", "/");
        assert!(page.contains(shown) && !page.contains("EUR/s"), "{page}");
    }
}

const GUSTY: &str = "state x  disturbance gust in -0.5..0.5 every 1  penalty p  param k = 1
    mode A { x' = -x; x' += k * gust; p' = x^2 }  init A { x = 0 }  minimize p / time";

#[test]
fn every_output_says_how_a_disturbance_was_tried() {
    let folder = folder(&[("gusty.hyb", GUSTY), ("none.hyb", "")]);
    let caveat = "A search for the worst case varied the disturbance `gust` in";
    let text = hybc(&folder, "eval gusty.hyb --samples 8 --report r.html").out;
    assert!(text.contains(caveat) && text.lines().next().unwrap().contains(" ± "), "{text}");
    let page = fs::read_to_string(folder.path().join("r.html")).unwrap();
    assert!(
        page.matches(caveat).count() == 3
            && page.contains("the middle 80%")
            && page.contains(">gust<"),
        "{page}"
    );
    assert!(hybc(&folder, "export c gusty.hyb --logic none.hyb").out.contains(caveat));
    hybc(&folder, "sweep gusty.hyb --logic none.hyb --samples 1 --vary k=1,2 --report s.html");
    assert!(
        fs::read_to_string(folder.path().join("s.html"))
            .unwrap()
            .contains("a mean over random runs")
    );
    let graph = hybc(&folder, "export dot gusty.hyb").out;
    assert!(graph.contains("disturbance gust in -0.5..0.5 every 1"), "{graph}");
    let bound = hybc(&folder, "bound gusty.hyb --json");
    assert!(bound.code == 3 && bound.json()["limited_by"] == "disturbance", "{}", bound.out);
}

#[test]
fn a_csv_has_a_row_for_each_draw() {
    let folder = folder(&[("gusty.hyb", &GUSTY.replace("x' = -x;", "").replace("x^2", "1"))]);
    let csv = hybc(&folder, "sim gusty.hyb --until 2.5 --csv -").out;
    let rows: Vec<Vec<&str>> = csv.lines().map(|line| line.split(',').collect()).collect();
    let column = |index: usize| rows.iter().map(|row| row[index]).collect::<Vec<_>>();
    assert_eq!(column(0), ["time", "0.0", "1.0", "2.0", "2.5"]);
    assert!(column(3)[0] == "gust" && column(3)[1] == column(2)[2], "{csv}");
}
