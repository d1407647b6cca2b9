//! `hybc verify` and `hybc synth --verify`: their output, files and exit codes.

use std::fs;

use assert_cmd::cargo::cargo_bin_cmd;
use serde_json::Value;
use tempfile::TempDir;

use crate::{TANK, band, example};

fn folder() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let files = [
        ("tank", TANK.to_string()),
        ("safe", band(1.0, 9.0)),
        ("cold_room", example("examples/cold_room")),
        (
            "undamped",
            "state x in -2..2, v  mode M { x' = v; v' = -x }  init M { x = 1; v = 0 }".into(),
        ),
    ];
    files.iter().for_each(|(name, text)| {
        fs::write(folder.path().join(format!("{name}.hyb")), text).unwrap()
    });
    folder
}

#[track_caller]
fn hybc(folder: &TempDir, line: &str, code: i32) -> String {
    let output = cargo_bin_cmd!("hybc").current_dir(folder).args(line.split(' ')).output().unwrap();
    assert_eq!(output.status.code(), Some(code), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn json(folder: &TempDir, line: &str, code: i32) -> Value {
    serde_json::from_str(&hybc(folder, &format!("{line} --json"), code)).unwrap()
}

#[test]
fn a_proof_is_stated_drawn_and_recorded() {
    let folder = folder();
    let printed = hybc(&folder, "verify tank.hyb --logic safe.hyb --report page.html", 0);
    let claim = "Proven: from every start, no requirement is ever broken.";
    assert!(printed.starts_with(claim), "{printed}");
    assert!(
        fs::read_to_string(folder.path().join("page.html")).unwrap().contains("The proven set")
    );
    let code = hybc(&folder, "export c tank.hyb --logic safe.hyb --sample-time 0.1", 0);
    assert!(code.contains("Proven: ") && code.contains("That covers `x in 0..10`"), "{code}");
    assert!(
        hybc(&folder, "export c tank.hyb --logic safe.hyb --sample-time 0.8", 3).contains("UNSAFE")
    );
}

#[test]
fn a_violation_is_replayed() {
    let folder = folder();
    let line = "verify tank.hyb --logic safe.hyb --sample-time 0.8 --counterexample run.json --report page.html";
    let found = json(&folder, line, 3);
    assert!(
        found["verdict"] == "violated" && found["counterexample"]["requirement"] == "x in 0..10"
    );
    fs::write(folder.path().join("result.json"), found.to_string()).unwrap();
    for file in ["run.json", "result.json"] {
        let replay = json(&folder, &format!("sim tank.hyb --replay {file}"), 3);
        assert!(
            replay["outcome"] == "unsafe"
                && replay["final"]["time"] == found["counterexample"]["time"]
        );
    }
}

#[test]
fn what_runs_out_of_time_is_unknown() {
    let found = json(&folder(), "verify undamped.hyb --time-limit 0", 3);
    assert!(found["verdict"] == "unknown" && found["hint"].is_string(), "{found}");
}

#[test]
fn synthesis_adds_its_verification() {
    assert_eq!(
        json(&folder(), "synth cold_room.hyb --verify", 0)["verification"]["verdict"],
        "proved"
    );
}
