//! `hybc bound` and `hybc synth --certify`.

use serde_json::Value;

use super::{assert_just_below, example_path};

/// The exit code and standard output.
fn run(arguments: &[&str], input: &str) -> (i32, String) {
    let mut command = assert_cmd::Command::new(env!("CARGO_BIN_EXE_hybc"));
    let output = command.args(arguments).write_stdin(input).output().unwrap();
    (output.status.code().unwrap(), String::from_utf8(output.stdout).unwrap())
}

fn json(arguments: &[&str], input: &str) -> (i32, Value) {
    let (code, text) = run(&[arguments, &["--json"]].concat(), input);
    (code, serde_json::from_str(&text).unwrap())
}

#[test]
fn from_picks_one_case_and_jobs_change_nothing() {
    let path = example_path("thermostat");
    let [one, three] =
        ["1", "3"].map(|jobs| json(&["bound", &path, "--from", "out=26", "--jobs", jobs], ""));
    assert_eq!(one, three);
    let (code, result) = one;
    assert_eq!((code, &result["verified"]), (0, &Value::Bool(true)));
    assert_just_below(result["lower_bound"].as_f64(), 7.9375076, 1e-3);
    assert_eq!(result["region"]["out"], serde_json::json!([26.0, 26.0]));
}

#[test]
fn the_text_gives_the_region_and_no_more_than_was_proven() {
    let path = example_path("pulse_glide");
    let (text, result) = (run(&["bound", &path], "").1, json(&["bound", &path], "").1);
    let printed = text.lines().next().unwrap().strip_prefix("Lower bound: ").unwrap();
    assert_just_below(printed.parse().ok(), result["lower_bound"].as_f64().unwrap(), 1e-6);
    assert!(text.contains("Region: v in 5..40"), "{text}");
}

#[test]
fn no_proof_is_bad_news_and_no_number() {
    let model = "state x in -1..1; penalty p; mode A { x' = -x } mode B { x' = 1 - x }
        switch A <-> B { p += -1 } init A { x = 1 } minimize p / time";
    let (code, result) = json(&["bound", "-"], model);
    assert_eq!(
        (code, &result["lower_bound"], &result["verified"]),
        (3, &Value::Null, &Value::Bool(false))
    );
    assert_eq!(result["diagnostics"].as_array().unwrap().last().unwrap()["code"], "no-bound");
}

#[test]
fn a_model_with_no_cost_is_an_error() {
    let (code, result) = json(&["bound", "-"], "state x; mode A { x' = -x } init A { x = 1 }");
    assert_eq!((code, &result["diagnostics"][0]["code"]), (1, &Value::from("no-cost")));
}

#[test]
fn certify_gives_cost_bound_and_gap_for_each_case() {
    let path = example_path("thermostat");
    let (code, result) = json(&["synth", &path, "--certify"], "");
    assert_eq!((code, &result["depth"]), (0, &Value::from(0)));
    for (case, optimum) in [2.9485026, 7.9375076].into_iter().enumerate() {
        let field = |name: &str| result["gaps"][case][name].as_f64().unwrap();
        assert!((field("cost") / optimum - 1.0).abs() < 1e-4);
        assert_just_below(Some(field("lower_bound")), optimum, 1e-3);
        assert!((field("gap") - (1.0 - field("lower_bound") / field("cost"))).abs() < 1e-12);
    }
    assert!(run(&["synth", &path, "--certify"], "").1.contains("With out = 26: cost 7.937"));
}

#[test]
fn a_wide_gap_makes_certify_search_deeper() {
    // The two terms want different cycles, so their separate bounds leave a gap.
    let model = "state x in -3..3; penalty p, q; reward r; flow { p' = abs(x); r' = 1 }
        mode UP { x' = 1 } mode DOWN { x' = -1 } switch UP <-> DOWN { q += 1 }
        init UP { x = 0 } minimize p / time + q / r";
    let (code, result) = json(&["synth", "-", "--certify"], model);
    assert_eq!(code, 0);
    assert_just_below(result["bound"]["lower_bound"].as_f64(), 1.0 / 6.0, 1e-2);
    assert!(result["depth"].as_u64().unwrap() > 0);
}

#[test]
fn the_report_shows_cost_bound_and_gap() {
    let folder = tempfile::tempdir().unwrap();
    let page = folder.path().join("report.html");
    let path = example_path("pulse_glide");
    let (_, text) = run(&["synth", &path, "--certify", "--report", page.to_str().unwrap()], "");
    let line = text.lines().find(|line| line.contains("lower bound")).unwrap();
    assert!(line.starts_with("Cost 0.1036") && line.contains("gap at most"), "{line}");
    assert!(std::fs::read_to_string(page).unwrap().contains(line));
}
