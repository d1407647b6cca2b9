"""Builds the first release beside this checkout, for the benchmarks to compare with."""

import os
import subprocess
import tempfile
from pathlib import Path

COMMIT = "29917fc"
FOLDER = Path("target/first-release")


def sources() -> Path:
    if not (FOLDER / "Cargo.toml").exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "archive", COMMIT])
        subprocess.run(["tar", "-x", "-C", FOLDER], input=archive, check=True)
        # Or cargo would take it for a stray member of this checkout's workspace.
        with (FOLDER / "Cargo.toml").open("a") as manifest:
            manifest.write("\n[workspace]\n")
    return FOLDER


def binary() -> str:
    path = FOLDER / "target/release/hybc"
    if not path.exists():
        command = ["cargo", "build", "--release", "--quiet", "--target-dir", "target"]
        subprocess.run(command, cwd=sources(), check=True)
    return str(path)


def cpu_seconds(command: list[str], folder: Path = Path()) -> float:
    """Of a command and all that it starts."""
    before = os.times()
    subprocess.run(command, cwd=folder, capture_output=True, check=True)
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4])


def clean_build(folder: Path, arguments: list[str]) -> float:
    """The CPU time of a cargo command with nothing built yet."""
    with tempfile.TemporaryDirectory() as target:
        return cpu_seconds(["cargo", *arguments, "--target-dir", target], folder)
