"""Builds the last release beside this checkout, for the benchmarks and the gate to compare with."""

import os
import subprocess
import tempfile
from pathlib import Path

COMMIT = "f53dfb0"
ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / f"target/release-{COMMIT}"


def sources() -> Path:
    if not (FOLDER / "Cargo.toml").exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "archive", COMMIT], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", FOLDER], input=archive, check=True)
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
