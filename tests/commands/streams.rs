//! Outputs that are streams or links, runs that are killed, and files as other programs save them.

use std::fs::{self, File};
use std::process::{Command, Stdio};

use crate::{RAMP, folder, hybc};

const TUNABLE: &str = "param k = 1  state x  penalty p  mode A { x' = k - x; p' = x }  init A { x = 0 }  minimize p / time";

#[test]
#[cfg(unix)]
fn writing_to_standard_output_by_name_adds_to_the_log() {
    for line in ["sim m.hyb --until 1 --csv", "sweep m.hyb --vary k=1,2 -o", "synth model.hyb -o"] {
        let folder = folder(&[("m.hyb", TUNABLE), ("log", "earlier\n")]);
        let log = folder.path().join("log");
        let mut command = Command::new(env!("CARGO_BIN_EXE_hybc"));
        command.current_dir(&folder).args(line.split(' ')).arg("/dev/stdout").stderr(Stdio::null());
        assert!(
            command
                .stdout(File::options().append(true).open(&log).unwrap())
                .status()
                .unwrap()
                .success()
        );
        let text = fs::read_to_string(log).unwrap();
        assert!(text.starts_with("earlier\n") && text.lines().count() > 2, "{line}: {text}");
    }
}

#[test]
#[cfg(unix)]
fn a_dangling_link_is_followed() {
    let folder = folder(&[("m.hyb", RAMP)]);
    std::os::unix::fs::symlink("real.csv", folder.path().join("link.csv")).unwrap();
    assert_eq!(hybc(&folder, "sim m.hyb --until 1 --csv link.csv").code, 0);
    assert!(
        folder.path().join("link.csv").is_symlink() && folder.path().join("real.csv").is_file()
    );
}

#[test]
#[cfg(target_os = "linux")]
fn a_killed_run_leaves_no_file() {
    let folder = folder(&[("m.hyb", RAMP)]);
    let mut command = Command::new(env!("CARGO_BIN_EXE_hybc"));
    let mut child = command
        .current_dir(&folder)
        .args("sim m.hyb --until 1e12 --csv run.csv".split(' '))
        .spawn()
        .unwrap();
    let place = folder.path().canonicalize().unwrap();
    let is_output = |entry: fs::DirEntry| {
        fs::read_link(entry.path()).is_ok_and(|to| to.starts_with(&place) && !to.ends_with("m.hyb"))
    };
    while !fs::read_dir(format!("/proc/{}/fd", child.id())).unwrap().flatten().any(is_output) {
        assert!(child.try_wait().unwrap().is_none());
    }
    child.kill().and_then(|()| child.wait()).unwrap();
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 2);
}

#[test]
fn one_stray_byte_spoils_nothing_else_and_is_reported() {
    let folder = folder(&[]);
    let path = folder.path().join("m.hyb");
    fs::write(&path, ["# 20 °C\n# caf".as_bytes(), b"\xe9\n", RAMP.as_bytes()].concat()).unwrap();
    let run = hybc(&folder, "fmt m.hyb");
    assert!(run.err.contains("guessed-encoding") && run.err.contains("line 2"), "{}", run.err);
    assert!(fs::read_to_string(path).unwrap().starts_with("# 20 °C\n# café\n"));
}

#[test]
fn a_sweep_resumes_after_a_spreadsheet_but_not_at_another_depth() {
    let folder = folder(&[("m.hyb", TUNABLE)]);
    let path = folder.path().join("s.csv");
    hybc(&folder, "sweep m.hyb --vary k=1,2 -o s.csv");
    fs::write(
        &path,
        format!("\u{feff}{}", fs::read_to_string(&path).unwrap().replace('\n', "\r\n")),
    )
    .unwrap();
    let resumed = |flags: &str| {
        hybc(&folder, &format!("sweep m.hyb --vary k=1,2,3 -o s.csv --resume{flags}")).code
    };
    assert_eq!([resumed(" --depth 1"), resumed("")], [1, 0]);
    assert_eq!(fs::read_to_string(path).unwrap().lines().count(), 4);
}

#[test]
fn a_condition_that_never_holds_is_pointed_out() {
    for (condition, is_impossible) in [
        ("22 [h] <= t <= 6 [h]", true),
        ("t >= 24 [h]", true),
        ("x >= 5 and x <= 3", true),
        ("t == 0", false),
        ("t >= 22 [h] or t <= 6 [h]", false),
        ("x >= 5 and x <= 5", false),
    ] {
        let model = format!(
            "clock t period 24 [h]  state x  mode A {{}}  mode B {{}}  switch A -> B when {condition}  init A {{ x = 0 }}"
        );
        let run = hybc(&folder(&[("m.hyb", &model)]), "check m.hyb");
        assert_eq!(
            (run.code, run.err.contains("never-holds")),
            (0, is_impossible),
            "{condition}: {}",
            run.err
        );
    }
}

#[test]
fn a_chaotic_run_does_not_depend_on_the_processors_features() {
    let model = "state x, v  clock t period 9.42477796  init A { x = 0.2; v = 0 }
        mode A { x' = v; v' = -0.5 * v * (1 + v^2)^0.01 - sin(x) + 1.2 * cos(2 * t / 3) }";
    let folder = folder(&[("m.hyb", model)]);
    let [all, few] = ["", "glibc.cpu.hwcaps=-FMA,-AVX2"].map(|features| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_hybc"));
        command.current_dir(&folder).env("GLIBC_TUNABLES", features);
        command.args("sim m.hyb --until 5000 --json".split(' ')).output().unwrap()
    });
    assert!(all.status.success() && all.stdout == few.stdout);
}
