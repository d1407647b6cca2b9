//! A scratch folder to run the binary in.

use std::path::PathBuf;
use std::process::Command;

/// The best logic for `inventory` as it is written, by the production-quantity formula.
pub const BATCHES: &str =
    "switch IDLE -> MAKE when stock <= -2\nswitch MAKE -> IDLE when stock >= 6\n";

pub struct Folder(tempfile::TempDir);

pub struct Printed {
    pub out: String,
    pub err: String,
}

impl Folder {
    /// With a copy of each example, and with `batches.hyb`.
    pub fn new() -> Folder {
        let folder = Folder(tempfile::tempdir().unwrap());
        for entry in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/examples")).unwrap() {
            let path = entry.unwrap().path();
            if path.extension().is_some_and(|extension| extension == "hyb") {
                std::fs::copy(&path, folder.0.path().join(path.file_name().unwrap())).unwrap();
            }
        }
        folder.write("batches.hyb", BATCHES);
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, text: &str) {
        std::fs::write(self.path(name), text).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// `line` is split at its spaces.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_hybc"));
        command.args(line.split(' ')).current_dir(self.0.path());
        command
    }

    #[track_caller]
    pub fn run(&self, line: &str, code: i32) -> Printed {
        let output = self.command(line).output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|b| String::from_utf8(b).unwrap());
        assert_eq!(output.status.code(), Some(code), "hybc {line}\n{err}");
        Printed { out, err }
    }

    #[track_caller]
    pub fn json(&self, line: &str, code: i32) -> serde_json::Value {
        serde_json::from_str(&self.run(&format!("{line} --json"), code).out).unwrap()
    }

    #[track_caller]
    pub fn refuses(&self, line: &str, code: i32, reason: &str) {
        let err = self.run(line, code).err;
        assert!(err.contains(reason), "hybc {line}\n{err}");
    }
}

#[track_caller]
pub fn assert_close(found: Option<f64>, expected: f64, share: f64) {
    let is_close = found.is_some_and(|found| (found - expected).abs() <= share * expected.abs());
    assert!(is_close, "found {found:?}, expected {expected}");
}
