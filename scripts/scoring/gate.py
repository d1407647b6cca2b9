"""Compares this build with the last release, over several seeds of each plant."""

import hashlib
import json
import math
import statistics
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from scoring.plants import BOARD, ROOT, Plant
from scoring.synthesis import measured, synthesize

# Costs under chance are good to about this share, so a folder is worse only beyond it.
SAME_COST = 0.001
MOST_SPREAD = 0.01
COLUMNS = "{:<20}{:>12}{:>9}{:>9}{:>9}{:>9}{:>9}{:>9}{:>8}{:>8}"
HEADER = COLUMNS.format(
    *["plant", "median", "change", "worst", "spread", "was", "numbers", "was", "CPU s", "was"]
)


@dataclass(frozen=True)
class Trial:
    """The build to be tried, with its flags; how many seeds; and how many plants at once."""

    binary: Path
    flags: list[str]
    seeds: int
    jobs: int


@dataclass(frozen=True)
class Run:
    # Infinite if there is no logic, or it is not safe.
    cost: float
    numbers: int
    cpu_seconds: float


@dataclass(frozen=True)
class Side:
    """The runs of one build on one plant."""

    runs: list[Run]

    def median(self, field: str = "cost") -> float:
        return float(statistics.median(getattr(run, field) for run in self.runs))

    def worst(self) -> float:
        return max(run.cost for run in self.runs)

    def spread(self) -> float:
        return change(self.worst(), min(run.cost for run in self.runs))


def change(new: float, old: float) -> float:
    if math.isinf(new) or math.isinf(old):
        return 0.0 if new == old else math.copysign(math.inf, new - old)
    return (new - old) / (abs(old) or 1.0)


def run(binary: Path, judge: Path, plant: Plant, flags: list[str]) -> Run:
    """Every logic is costed by one judge on one seed, so that all meet the same luck."""
    made = synthesize(binary, plant, flags)
    loop: dict[str, Any] = {}
    if made.logic is not None and not made.failed_starts:
        with tempfile.NamedTemporaryFile("w", suffix=".hyb") as logic:
            print(made.logic, file=logic, flush=True)
            command = ["eval", str(plant.path), "--logic", logic.name, "--samples=30", "--seed=99"]
            loop = measured(judge, [*command, *plant.flags])[0].get("closed_loop") or {}
    is_safe = loop.get("unsafe") == 0 and loop["mean_cost"] is not None
    return Run(loop["mean_cost"] if is_safe else math.inf, made.numbers() or 0, made.cpu_seconds)


def remembered(release: Path, plant: Plant, flags: list[str]) -> Run:
    """The release does not change, so each of its runs is made once on a machine."""
    key = hashlib.sha256(repr((plant.path.read_text(), plant.flags, flags)).encode()).hexdigest()
    file = ROOT / "target/gate" / digest(release) / f"{key[:16]}.json"
    if not file.exists():
        result = run(release, release, plant, flags)
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(asdict(result)))
    return Run(**json.loads(file.read_text()))


def digest(binary: Path) -> str:
    return hashlib.sha256(binary.read_bytes()).hexdigest()[:16]


def row(plant: Plant, ours: Side, theirs: Side) -> str:
    changes = change(ours.median(), theirs.median()), change(ours.worst(), theirs.worst())
    return COLUMNS.format(
        plant.name,
        f"{ours.median():.6g}",
        *(f"{it:+.2%}" for it in changes),
        *(f"{side.spread():.2%}" for side in (ours, theirs)),
        *(f"{side.median('numbers'):.0f}" for side in (ours, theirs)),
        *(f"{side.median('cpu_seconds'):.2f}" for side in (ours, theirs)),
    )


def verdicts(results: dict[Plant, tuple[Side, Side]]) -> Iterator[tuple[bool, str]]:
    """For each folder, whether it passes, and a line that says why."""
    for folder in dict.fromkeys(plant.path.parent for plant in results):
        own = {plant.name: it for plant, it in results.items() if plant.path.parent == folder}
        changes = [change(ours.median(), theirs.median()) for ours, theirs in own.values()]
        # One plant that gains or loses its logic must not hide all the others.
        mean = statistics.fmean(max(-0.5, min(it, 0.5)) for it in changes)
        ours, theirs = (sum(it[k].median("cpu_seconds") for it in own.values()) for k in (0, 1))
        unsteady = [name for name, it in own.items() if it[0].spread() > MOST_SPREAD]
        name = "." if folder == BOARD else folder.name
        line = f"{name:<12}cost {mean:+.2%}, {ours / theirs:.2f} of the CPU time"
        line += f"; seeds differ by over {MOST_SPREAD:.0%} on {' '.join(unsteady)}" * bool(unsteady)
        yield mean <= SAME_COST and not unsteady, line


def compare(trial: Trial, release: Path, plants: list[Plant]) -> bool:
    flags = [[f"--seed={seed}"] for seed in range(trial.seeds)]

    def both(plant: Plant) -> tuple[Side, Side]:
        theirs = Side([remembered(release, plant, it) for it in flags])
        ours = Side([run(trial.binary, release, plant, it + trial.flags) for it in flags])
        print(row(plant, ours, theirs), flush=True)
        return ours, theirs

    print(HEADER, flush=True)
    with ThreadPoolExecutor(trial.jobs) as pool:
        found = list(verdicts(dict(zip(plants, pool.map(both, plants), strict=True))))
    print("", *(f"{'ok' if passes else 'MISSED':<8}{line}" for passes, line in found), sep="\n")
    return all(passes for passes, _ in found)
