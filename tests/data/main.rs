//! `--data` and `hybc fit`, against closed forms and logs that those make.

mod files;
mod fit;
mod replay;

use assert_cmd::cargo::cargo_bin_cmd;
use serde_json::Value;
use tempfile::TempDir;

struct Folder(TempDir);

impl Folder {
    fn with(files: &[(&str, &str)]) -> Folder {
        let folder = Folder(tempfile::tempdir().unwrap());
        files.iter().for_each(|(name, text)| folder.write(name, text.as_bytes()));
        folder
    }

    fn write(&self, name: &str, bytes: &[u8]) {
        std::fs::write(self.0.path().join(name), bytes).unwrap();
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    /// Standard output, and then standard error. A `~` stands for a space within an argument.
    #[track_caller]
    fn run(&self, line: &str, code: i32) -> (String, String) {
        let arguments = line.split(' ').map(|word| word.replace('~', " "));
        let output = cargo_bin_cmd!("hybc").current_dir(&self.0).args(arguments).output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
        assert_eq!(output.status.code(), Some(code), "{line}\n{out}{err}");
        (out, err)
    }

    #[track_caller]
    fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{line} --json"), 0).0).unwrap()
    }
}

#[track_caller]
fn assert_near(found: &Value, expected: f64, share: f64) {
    let found = found.as_f64().unwrap_or(f64::NAN);
    assert!(
        (found - expected).abs() <= share * expected.abs(),
        "found {found}, expected {expected}"
    );
}

/// Each command of the tutorial's `sh` blocks, in a folder with the examples.
#[test]
fn the_tutorial_runs() {
    let (root, folder) = (env!("CARGO_MANIFEST_DIR"), Folder::with(&[]));
    std::fs::create_dir(folder.0.path().join("examples")).unwrap();
    for name in ["examples/hall.hyb", "examples/hall.csv"] {
        folder.write(name, &std::fs::read(format!("{root}/{name}")).unwrap());
    }
    let page = std::fs::read_to_string(format!("{root}/docs/from-a-log.md")).unwrap();
    let commands: Vec<&str> = page.lines().filter_map(|line| line.strip_prefix("hybc ")).collect();
    assert_eq!(commands.len(), 4);
    commands.iter().for_each(|line| _ = folder.run(line, 0));
    assert!(folder.read("hall.c").contains("Proven"));
}
