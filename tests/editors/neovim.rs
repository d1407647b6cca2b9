//! The server in a real Neovim, set up exactly as `docs/editors.md` says.

use std::fs;

use super::*;

#[test]
#[ignore = "needs Neovim; run by .ci/editors"]
fn neovim_shows_diagnostics_and_renames() {
    let page = fs::read_to_string(root().join("docs/editors.md")).unwrap();
    let setup = page.split("```lua\n").nth(1).unwrap().split("```").next().unwrap();
    let folder = tempfile::tempdir().unwrap();
    let text = "state θ\nmode A { θ' = θ + oops }\ninit A { θ = 0 }\n";
    fs::write(folder.path().join("init.lua"), setup).unwrap();
    fs::write(folder.path().join("plant.hyb"), text).unwrap();

    let steps = [
        "set filetype=hyb",
        "lua vim.wait(20000, function() return #vim.diagnostic.get(0) > 0 end)",
        "lua local d = vim.diagnostic.get(0)[1]; io.write(d.code, ' ', d.lnum, ' ', d.col)",
        "call cursor(1, 7)",
        "lua vim.lsp.buf.rename('angle'); vim.wait(20000, function() return vim.bo.modified end)",
        "wqall",
    ];
    let binaries = Path::new(env!("CARGO_BIN_EXE_hybc")).parent().unwrap().to_owned();
    let search = std::env::join_paths(
        [binaries].into_iter().chain(std::env::split_paths(&std::env::var_os("PATH").unwrap())),
    );
    let mut command = Command::new("nvim");
    command.current_dir(folder.path()).env("PATH", search.unwrap());
    command.env("XDG_CACHE_HOME", folder.path()).env("XDG_STATE_HOME", folder.path());
    command.args(["--headless", "-n", "-i", "NONE", "-u", "init.lua", "plant.hyb"]);
    let shown = output_of(command.args(steps.iter().flat_map(|step| ["-c", step])));

    // Neovim counts bytes, and each `θ` takes two.
    assert_eq!(shown, "unknown-name 1 20");
    assert_eq!(
        fs::read_to_string(folder.path().join("plant.hyb")).unwrap(),
        text.replace('θ', "angle")
    );
}
