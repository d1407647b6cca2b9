"""The benchmarks of random closed loops, and their side in plain C."""

import subprocess
from dataclasses import dataclass
from pathlib import Path

BINARY = "target/loops"
RUNS = 64
# The time between two draws, as in benches/loops.c.
PERIOD = 0.1
# Of the mean cost, and about what `hybc eval` knows that cost to.
TARGET_ERROR = 1e-3


@dataclass
class Case:
    path: Path
    logic: str
    until: float

    def in_c(self, substeps: int) -> tuple[float, float]:
        """The mean cost, and the time for each run."""
        command = [BINARY, self.path.stem, str(substeps), str(RUNS), str(self.until)]
        cost, seconds = map(float, subprocess.check_output(command).split())
        return cost, seconds

    def longest_step(self) -> tuple[int, float, float]:
        """The fewest substeps that meet the target, their error, and the cost with very many."""
        exact = self.in_c(2048)[0]
        counts = (round(2 ** (power / 2)) for power in range(22))
        rated = ((count, abs(self.in_c(count)[0] / exact - 1)) for count in counts)
        return *next(each for each in rated if each[1] <= TARGET_ERROR), exact


CASES = [
    Case(
        Path("scoreboard/uncertain/tower.hyb"),
        "switch OFF -> ON when level <= steps(t, 0: 6, 6: 3)"
        "  switch ON -> OFF when level >= steps(t, 0: 7.5, 6: 4)",
        480,
    ),
    Case(
        Path("scoreboard/uncertain/noisy_accumulator.hyb"),
        "switch OFF -> ON when v <= 12  switch ON -> OFF when v >= 18",
        400,
    ),
    Case(
        Path("examples/rooms.hyb"),
        "for i in 1..11 { switch heater(i).OFF -> ON when T(i) <= 15.4"
        "  switch heater(i).ON -> OFF when T(i) >= 16.6 }",
        24,
    ),
]


def build() -> None:
    flags = ["-O3", "-march=native", "-Wall", "-Wextra", "-Werror"]
    subprocess.run(["cc", *flags, "benches/loops.c", "-o", BINARY, "-lm"], check=True)
