//! The released commands, flags, JSON fields and CSV files.

use std::process::Command;

use serde_json::Value;

use crate::{FILES, as_released, stored};

/// The exit code and the output of a command that is run among the stored files.
fn hybc<'a>(arguments: impl IntoIterator<Item = &'a str>) -> (i32, String) {
    let (folder, mut command) =
        (tempfile::tempdir().unwrap(), Command::new(env!("CARGO_BIN_EXE_hybc")));
    for name in std::fs::read_dir(FILES).unwrap().map(|entry| entry.unwrap().file_name()) {
        std::fs::write(folder.path().join(&name), stored(name.to_str().unwrap())).unwrap();
    }
    let output = command.args(arguments).current_dir(&folder).output().unwrap();
    (output.status.code().unwrap(), String::from_utf8(output.stdout).unwrap())
}

/// Every field of `old` must be in `new` with its type, and if `is_exact`, with its value.
fn assert_kept(old: &Value, new: &Value, is_exact: bool, place: &str) {
    match (old, new) {
        (Value::Object(old), Value::Object(new)) => {
            for (key, old) in old {
                let place = format!("{place}.{key}");
                let new = new.get(key).unwrap_or_else(|| panic!("{place} is gone"));
                // Wording may improve, and the same result may take less work.
                let is_free = matches!(&**key, "message" | "hints" | "text" | "counts" | "horizon");
                assert_kept(old, new, is_exact && !is_free, &place);
            }
        }
        (Value::Array(old), Value::Array(new)) => {
            assert!(old.is_empty() || !new.is_empty(), "{place} is empty");
            assert!(!is_exact || old.len() == new.len(), "{place} has {} entries", new.len());
            old.iter().zip(new).for_each(|(old, new)| assert_kept(old, new, is_exact, place));
        }
        (Value::Number(old), Value::Number(new)) if is_exact => {
            let [old, new] = [old, new].map(|number| number.as_f64().unwrap());
            assert!((old - new).abs() <= 1e-9 * old.abs(), "{place} was {old}, and is {new}");
        }
        _ if is_exact => assert_eq!(old, new, "{place}"),
        (Value::Null, _) => {}
        _ => assert_eq!(std::mem::discriminant(old), std::mem::discriminant(new), "{place}"),
    }
}

#[test]
fn stored_commands_give_the_fields_and_the_numbers_that_they_gave() {
    for line in stored("results.jsonl").lines() {
        let old: Value = serde_json::from_str(line).unwrap();
        let command = old["command"].as_str().unwrap();
        let (code, out) = hybc(command.split(' ').chain(["--json"]));
        assert_eq!(old["code"], code, "{command}");
        // A search may come to find something better.
        let is_search = command.starts_with("synth") || command.starts_with("bound");
        assert_kept(&old["result"], &serde_json::from_str(&out).unwrap(), !is_search, command);
    }
}

#[test]
fn every_command_still_has_its_flags() {
    for line in stored("flags.txt").lines() {
        let (command, flags) = line.split_once(' ').unwrap();
        let (code, help) = hybc([command, "--help"]);
        let offered: Vec<&str> = help.split([' ', ',', '\n']).collect();
        assert_eq!(code, 0, "{command}");
        flags.split(' ').for_each(|flag| assert!(offered.contains(&flag), "{command} {flag}"));
    }
}

#[test]
fn a_trajectory_has_the_rows_that_it_had() {
    let command = "sim inventory.hyb --logic inventory.logic.hyb --until 4 --every 1 --csv -";
    let (new, old) = (hybc(command.split(' ')).1, stored("run.csv"));
    let cells = |csv: &str| -> Value {
        let cell = |text: &str| text.parse::<f64>().map_or(text.into(), Value::from);
        csv.lines().map(|line| line.split(',').map(cell).collect::<Value>()).collect()
    };
    assert_kept(&cells(&old), &cells(&new), true, "run.csv");
}

#[test]
fn an_unfinished_sweep_resumes() {
    let folder = tempfile::tempdir().unwrap();
    for (name, flags, points) in [
        ("part.csv", "--logic inventory.logic.hyb --samples 1 --vary setup=10,20,40", 3),
        ("synthesized_part.csv", "--vary setup=10,40 --samples 4", 2),
        ("deep_part.csv", "--vary setup=10,40 --samples 4 --depth 1", 2),
    ] {
        let (path, old) = (folder.path().join(name), stored(name));
        std::fs::write(&path, &old).unwrap();
        let resume = ["sweep", "inventory.hyb", "--resume", "-o", path.to_str().unwrap()];
        assert_eq!(hybc(resume.into_iter().chain(flags.split(' '))).0, 0, "{name}");
        let new = std::fs::read_to_string(&path).unwrap();
        assert!(new.starts_with(&old) && new.lines().count() == 1 + points, "{new}");
    }
}

#[test]
fn a_stored_counterexample_fails_as_it_did() {
    let old: Value = serde_json::from_str(&stored("counterexample.json")).unwrap();
    let (code, out) = hybc("sim draught.hyb --replay counterexample.json --json".split(' '));
    let new: Value = serde_json::from_str(&out).unwrap();
    assert_eq!((code, &new["outcome"]), (3, &"unsafe".into()));
    assert_kept(&old["time"], &new["final"]["time"], true, "time");
}

#[test]
fn a_model_that_needs_the_upgrade_step_says_so() {
    let errors = hybc::Model::parse(&as_released("everything.hyb")).unwrap_err();
    assert!(errors.iter().any(|it| it.code == "plus-minus"), "{errors}");
}
