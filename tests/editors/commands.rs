//! `fmt`, `vscode`, `completions` and `grammar --format pest` as commands.

use std::fs;

use super::*;

#[test]
fn fmt_rewrites_what_parses_and_leaves_the_rest() {
    let folder = tempfile::tempdir().unwrap();
    let (untidy, broken) =
        (folder.path().join("inner/untidy.hyb"), folder.path().join("broken.hyb"));
    fs::create_dir(folder.path().join("inner")).unwrap();
    fs::write(&untidy, "let a=1\r\n").unwrap();
    fs::write(&broken, "let a=(1\r\n").unwrap();

    let checked = hybc().args(["fmt", "--check"]).arg(&untidy).output().unwrap();
    assert_eq!(checked.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&checked.stderr).contains("untidy.hyb"));
    assert_eq!(fs::read(&untidy).unwrap(), b"let a=1\r\n");

    let run = hybc().arg("fmt").arg(folder.path()).output().unwrap();
    assert_eq!(run.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&run.stderr).contains("never closed"));
    assert_eq!(fs::read(&untidy).unwrap(), b"let a = 1\n");
    assert_eq!(fs::read(&broken).unwrap(), b"let a=(1\r\n");
    output_of(hybc().args(["fmt", "--check"]).arg(&untidy));
}

#[test]
fn fmt_filters_standard_input() {
    let mut command = assert_cmd::Command::from_std(hybc());
    command.args(["fmt", "-"]).write_stdin("let a=1").assert().success().stdout("let a = 1\n");
}

#[test]
fn the_extension_holds_every_file_that_its_manifest_names() {
    let folder = tempfile::tempdir().unwrap();
    let extension = folder.path().join("new/extension");
    output_of(hybc().arg("vscode").arg(&extension));
    output_of(hybc().arg("vscode").arg(&extension));
    let manifest: serde_json::Value =
        serde_json::from_slice(&fs::read(extension.join("package.json")).unwrap()).unwrap();
    for field in ["/main", "/contributes/grammars/0/path", "/contributes/languages/0/configuration"]
    {
        assert!(
            extension.join(manifest.pointer(field).unwrap().as_str().unwrap()).is_file(),
            "{field}"
        );
    }
}

#[test]
fn the_extension_is_not_written_over_another_project() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("README.md"), "mine").unwrap();
    assert_eq!(hybc().arg("vscode").arg(folder.path()).output().unwrap().status.code(), Some(1));
    assert_eq!(fs::read(folder.path().join("README.md")).unwrap(), b"mine");
}

#[test]
fn completions_know_the_commands_and_flags() {
    for shell in ["bash", "zsh", "fish", "elvish", "powershell"] {
        let script = output_of(hybc().args(["completions", shell]));
        assert!(script.contains("grammar") && script.contains("until"), "{shell}");
    }
}

#[test]
fn the_pest_export_is_a_valid_grammar() {
    let grammar = output_of(hybc().args(["grammar", "--format", "pest"]));
    let (_, rules) = pest_meta::parse_and_optimize(&grammar).unwrap();
    assert!(rules.iter().any(|rule| rule.name == "file"));
}
