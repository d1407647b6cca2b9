"""Looks for states in which a logic switches for ever without time passing."""

import csv
import random
import subprocess
from pathlib import Path
from typing import Any

from scoring.plants import Plant

# Pairs of a state and a mode to try.
TRIALS = 60_000
# How often a coordinate is put on an end of its range, where clamped guards tend to meet.
AT_AN_END = 0.04
# With resets, a run of switches need never repeat a state. This many count as endless.
ENDLESS = 1000


def box(judge: Path, plant: Plant, logic: Path, loop: Any) -> list[tuple[float, float]]:
    """Per variable: its range, its period, or else what it covers in the first steps of a run."""
    names, ranges = list(loop.variables), plant.ranges()
    ranges |= {
        names[slot]: (0.0, period * (1 - 1e-12)) for slot, (period, _) in loop.clocks.items()
    }
    if any(name not in ranges for name in names):
        command = [str(judge), "sim", str(plant.path), "--logic", str(logic), "--csv", "-"]
        command += ["--until", "1e6", "--max-steps", "2000"]
        text = subprocess.run(command, capture_output=True, text=True, check=False).stdout
        columns = list(zip(*list(csv.reader(text.splitlines()))[1:], strict=True))[2:]
        for name, column in zip(names, columns, strict=False):
            ranges.setdefault(name, (min(map(float, column)), max(map(float, column))))
    # A sensor's error bears the name of what it measures.
    return [
        (value, value) if slot in loop.sensors else ranges.get(name, (value, value))
        for slot, (name, value) in enumerate(zip(names, loop.start_state, strict=True))
    ]


def switches_for_ever(loop: Any, name: str, y: list[float], uncrossed: list[bool]) -> bool:
    seen: set[str] = set()
    for _ in range(ENDLESS):
        mode = loop.modes[name]
        guards = mode.guards(y, uncrossed)
        if not any(guards):
            return False
        if name in seen:
            return True
        seen.add(name)
        name, update = next(s for s, holds in zip(mode.switches, guards, strict=True) if holds)
        if update:
            before, y = y, y.copy()
            update(y)
            if y[: len(loop.variables)] != before[: len(loop.variables)]:
                seen.clear()
    return True


def share(loop: Any, sides: list[tuple[float, float]]) -> float:
    """The share of random states in which some mode starts endless switching.

    `dwell` is 0, as it is from the second switch of such a run on.
    """
    rng = random.Random(0)

    def draw(low: float, high: float) -> float:
        return rng.choice([low, high]) if rng.random() < AT_AN_END else rng.uniform(low, high)

    rest = [0.0] * (1 + len(loop.meters))
    surfaces = max(len(mode.surfaces(loop.start_state + rest)) for mode in loop.modes.values())
    uncrossed, states, found = [False] * surfaces, max(TRIALS // len(loop.modes), 3000), 0
    for _ in range(states):
        y = [draw(*side) for side in sides] + rest
        for slot, modes in getattr(loop, "parts", {}).items():
            y[slot] = rng.randrange(len(modes))
        found += any(
            switches_for_ever(loop, name, y, uncrossed) and all(mode.limits(y))
            for name, mode in loop.modes.items()
        )
    return found / states
