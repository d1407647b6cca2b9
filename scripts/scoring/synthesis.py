"""One run of `hybc synth`, and what it says of itself."""

import json
import os
import re
import resource
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scoring.plants import NUMBER, Plant


@dataclass(frozen=True)
class Synthesis:
    logic: str | None
    mean_cost: float | None
    worst_cost: float | None
    failed_starts: int
    proposer: str
    codes: list[str]
    cpu_seconds: float
    # Linux counts the process that started hybc too, so this is never below about 20.
    megabytes: float

    def numbers(self) -> int | None:
        """How many numeric literals the logic holds, leaving out comments, units and indices."""
        if self.logic is None:
            return None
        bare = re.sub(r"#.*|\[.*?\]|(?<=\w)\(\d+\)| in \d+\.\.\d+", "", self.logic)
        return len(re.findall(rf"(?<!\w){NUMBER}", bare))


def measured(binary: Path, arguments: list[str]) -> tuple[Any, resource.struct_rusage]:
    """The JSON result of a command on one thread, and what it used."""
    command = [str(binary), *arguments, "--json", "--jobs", "1"]
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        try:
            result = json.load(output)
        except ValueError:
            result = {"diagnostics": [{"code": f"exit({process.returncode})"}]}
    return result, usage


def verify(binary: Path, plant: Plant, logic: Path) -> str:
    result, usage = measured(
        binary, ["verify", str(plant.path), "--logic", str(logic), *plant.flags]
    )
    seconds = usage.ru_utime + usage.ru_stime
    return f"{result.get('verdict')} in {seconds:.2f} s and {usage.ru_maxrss / 1024:.0f} MB"


def synthesize(binary: Path, plant: Plant, flags: list[str]) -> Synthesis:
    result, usage = measured(binary, ["synth", str(plant.path), *plant.flags, *flags])
    loop = result.get("closed_loop") or {}
    return Synthesis(
        logic=result.get("logic"),
        mean_cost=loop.get("mean_cost"),
        worst_cost=loop.get("worst_cost"),
        failed_starts=loop.get("unsafe", 0),
        proposer=result.get("proposer") or "-",
        codes=sorted({diagnostic["code"] for diagnostic in result["diagnostics"]}),
        cpu_seconds=usage.ru_utime + usage.ru_stime,
        megabytes=usage.ru_maxrss / 1024,
    )
