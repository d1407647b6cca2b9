//! `hybc new`.

use crate::support::Folder;

#[test]
fn the_starter_synthesizes_without_a_warning() {
    let folder = Folder::new();
    folder.run("new boiler", 0);
    let result = folder.json("synth boiler.hyb", 0);
    assert_eq!(result["diagnostics"], serde_json::json!([]));
    assert_eq!(result["cycles"][0]["switches"].as_array().unwrap().len(), 2);
}

#[test]
fn any_file_name_gives_a_valid_model() {
    let folder = Folder::new();
    for (name, file) in
        [("my-tank.hyb", "my-tank"), ("2nd", "2nd"), ("mode", "mode"), ("v1.2", "v1.2"), ("θ", "θ")]
    {
        folder.run(&format!("new {name}"), 0);
        assert_eq!(folder.run(&format!("check {file}.hyb"), 0).err, "");
    }
}

#[test]
fn nothing_is_overwritten() {
    let folder = Folder::new();
    folder.write("draft.hyb", "state x # unfinished");
    folder.refuses("new draft", 1, "draft.hyb exists");
    assert_eq!(folder.read("draft.hyb"), "state x # unfinished");
    folder.refuses("new nowhere/tank", 1, "cannot write nowhere/tank.hyb");
}
