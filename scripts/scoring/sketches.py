"""Tunes the sketch of each plant that has one, and sets the result beside its target."""

import math
import statistics
from concurrent.futures import ThreadPoolExecutor

from scoring.gate import Run, Side, Trial, change
from scoring.plants import Plant
from scoring.synthesis import measured

MOST_EXCESS = 0.005
COLUMNS = "{:<16}{:>12}{:>9}{:>9}{:>9}{:>8}"


def tune(trial: Trial, plant: Plant, seed: int) -> Run:
    sketch = plant.path.parent / "sketches" / plant.path.name
    command = ["tune", str(plant.path), "--logic", str(sketch), f"--seed={seed}"]
    result, usage = measured(trial.binary, [*command, *plant.flags, *trial.flags])
    loop = result.get("closed_loop", {})
    cost = loop["mean_cost"] if loop.get("unsafe") == 0 else math.inf
    return Run(cost, len(result.get("numbers", [])), usage.ru_utime + usage.ru_stime)


def tune_all(trial: Trial, plants: list[Plant]) -> bool:
    """Whether each is safe at every seed, and close to `tuned` or better in the median."""

    def excess(plant: Plant) -> tuple[float, float]:
        side = Side([tune(trial, plant, seed) for seed in range(trial.seeds)])
        median, worst = (
            change(it, plant.tuned or math.nan) for it in (side.median(), side.worst())
        )
        cells = f"{side.median():.6g}", f"{median:+.2%}", f"{worst:+.2%}", f"{side.spread():.2%}"
        print(COLUMNS.format(plant.name, *cells, f"{side.median('cpu_seconds'):.2f}"), flush=True)
        return math.inf if math.isinf(worst) else median, side.median("cpu_seconds")

    print(COLUMNS.format("plant", "median", "excess", "worst", "spread", "CPU s"), flush=True)
    with ThreadPoolExecutor(trial.jobs) as pool:
        excesses, seconds = zip(*pool.map(excess, [it for it in plants if it.tuned]), strict=True)
    count = sum(it <= MOST_EXCESS for it in excesses)
    print(f"\n{count} of {len(excesses)} are safe and within {MOST_EXCESS:.1%} of their targets")
    print(f"The median plant takes {statistics.median(seconds):.2f} s of CPU")
    return count == len(excesses)
