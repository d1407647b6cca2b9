"""A plant and its switching logic, for SciPy's solve_ivp. The model is at the end.

    run = PLANT.simulate(100.0)     # also: start={"x": 1.0}, mode="OFF", seed=1
    run.outcome, run.switches, run.t, run["x"]
    PLANT.long_run_cost(run)

Values are in their declared units, and time is in seconds if the model has units.
PLANT.modes[name].rates is a right-hand side that solve_ivp takes as it is. Its vector
holds the variables, then the time since the last switch, then the meters. A model
with parts has the one mode "", and each part's mode and dwell are among its variables.
"""

from __future__ import annotations

import argparse
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

Vector = NDArray[np.float64]

# This many events within this share of the run mean that time stands still.
STALL_EVENTS, STALL_SHARE = 1000, 1e-6
# solve_ivp compares signs only at the ends of a step, so steps are kept short.
STEPS_PER_RUN, STEPS_PER_PERIOD = 500, 50


@dataclass(frozen=True)
class Mode:
    rates: Callable[[float, Vector], list[float]]
    # Each changes sign where a condition may change or a rate may jump.
    surfaces: Callable[[Vector], list[float]]
    # One per switch, in order of priority.
    guards: Callable[[Vector, Sequence[bool]], list[Any]]
    switches: list[tuple[str, Callable[[Vector], None] | None]]
    limits: Callable[[Vector], list[Any]]
    limit_texts: list[str]
    # With parts: the limits that may be broken between the switches of one instant,
    deferred: list[int] = field(default_factory=list)
    # and for each switch, the modes that it leaves and enters.
    ends: list[tuple[str, str]] = field(default_factory=list)
    # With a sample time: the switches that are taken only at ticks, each with its part.
    sampled: dict[int, int] = field(default_factory=dict)


class Switch(NamedTuple):
    time: float
    source: str
    target: str
    y: Vector  # before the switch's updates


class Piece(NamedTuple):
    start: float
    mode: str
    sol: Callable[[float], Vector]


@dataclass(frozen=True)
class Run:
    outcome: str  # "ok", "unsafe", "zeno" or "diverged"
    message: str
    t: Vector
    y: Vector  # one row per name, one column per time
    names: list[str]
    modes: list[str]  # one per time
    switches: list[Switch]
    sol: Callable[[Any], Vector] | None = None  # with dense_output: y at any time, or times

    def __getitem__(self, name: str) -> Vector:
        return np.asarray(self.y[self.names.index(name)])


@dataclass(frozen=True)
class Plant:
    variables: dict[str, str]  # name: unit
    meters: dict[str, str]
    clocks: dict[int, tuple[float, float]]  # index: (period, rate)
    disturbances: dict[int, tuple[float, float, float]]  # index: (low, high, every)
    ratios: list[tuple[list[float], list[float]]]  # the cost's weights on the meters
    start_mode: str
    start_state: list[float]
    modes: dict[str, Mode]
    sensors: dict[int, float] = field(default_factory=dict)  # index of an error: its size
    hazards: list[int] = field(default_factory=list)  # each counts down to a switch by chance
    parts: dict[int, list[str]] = field(default_factory=dict)  # index of a mode: its names
    sample_time: float | None = None  # if set, the logic is read only at its multiples

    def simulate(
        self,
        until: float,
        start: dict[str, float] | None = None,
        mode: str | None = None,
        seed: int = 0,
        **options: Any,
    ) -> Run:
        """Runs the closed loop. `t_eval` and `dense_output` act as in solve_ivp,
        and further options go to it.

        Disturbances, sensor errors and chance switches get the draws of `hybc sim --seed`.
        A param with a tolerance is at its centre, unless `start` gives it a value.
        """
        names = [*self.variables, "dwell", *self.meters]
        y = np.array(self.start_state + [0.0] * (1 + len(self.meters)))
        for name, value in (start or {}).items():
            y[names.index(name)] = value
        if self.parts and mode:
            places = {
                name: (index, place)
                for index, modes in self.parts.items()
                for place, name in enumerate(modes)
            }
            for name in mode.split():
                y[places[name][0]] = places[name][1]
            mode = None
        periods = [period / rate / STEPS_PER_PERIOD for period, rate in self.clocks.values()]
        longest = min([until / STEPS_PER_RUN, *periods])
        options = {"method": "DOP853", "rtol": 1e-10, "atol": 1e-14, "max_step": longest, **options}
        t_eval, is_dense = options.pop("t_eval", None), options.pop("dense_output", False)
        pieces: list[Piece] | None = [] if is_dense or t_eval is not None else None
        points = [(0.0, mode or self.start_mode, y)]
        switches: list[Switch] = []
        with np.errstate(all="ignore"):
            outcome, message = self._run(points, switches, pieces, until, seed, options)
        last, starts = points[-1], [piece.start for piece in pieces or []]

        def point_at(time: float) -> tuple[float, str, Vector]:
            if not 0 <= time <= last[0]:
                raise ValueError(f"the run lasts from 0 to {last[0]}, not to {time}")
            if not pieces or time == last[0]:
                return time, last[1], last[2]
            piece = pieces[max(bisect_right(starts, time) - 1, 0)]
            return time, piece.mode, piece.sol(time)

        def sol(t: Any) -> Vector:
            return np.array([point_at(time)[2] for time in t]).T if np.ndim(t) else point_at(t)[2]

        if t_eval is not None:
            points = [point_at(time) for time in t_eval if 0 <= time <= last[0]]
        times = np.array([point[0] for point in points])
        modes = [self._whole_mode(*point[1:]) for point in points]
        rows = np.array([point[2] for point in points]).reshape(-1, len(names)).T
        return Run(outcome, message, times, rows, names, modes, switches, sol if is_dense else None)

    def _whole_mode(self, mode: str, y: Vector) -> str:
        return mode or " ".join(modes[round(y[index])] for index, modes in self.parts.items())

    def cost(self, gains: Vector) -> float:
        """The cost of a stretch in which the meters gained this much, in SI units."""
        if not self.ratios:
            raise ValueError("the model has no cost")
        return float(
            sum(np.dot(above, gains) / np.dot(below, gains) for above, below in self.ratios)
        )

    def long_run_cost(self, run: Run) -> float:
        """The cost over the second half of a run, cut to whole laps if it repeats."""
        if run.outcome != "ok":
            return float("inf")
        count = len(self.variables)
        half = int(np.searchsorted(run.t, run.t[-1] / 2))
        first, last = run.y[:, min(half, len(run.t) - 2)], run.y[:, -1]
        late = [switch for switch in run.switches if switch.time >= run.t[-1] / 2]
        alike = [s.y for s in late[:-1] if s[1:3] == late[-1][1:3] and s.time < late[-1].time]
        if alike and not (self.disturbances or self.sensors or self.hazards):
            last = late[-1].y
            spans = np.ptp(run.y[: count + 1, half:], axis=1) + 1e-300
            if self.parts:
                # Parts seldom repeat together, and a dwell need not, so a long stretch counts most.
                alike = alike[: len(alike) // 2 + 1]
                spans[[index + 1 for index in self.parts]] = np.inf
            misses = [np.max(np.abs(y - last)[: count + 1] / spans) for y in alike]
            # The earliest that closes a lap about as well as any, to average over the most laps.
            first = next(y for y, miss in zip(alike, misses) if miss <= 2 * min(misses) + 1e-9)
        return self.cost((last - first)[count + 1 :])

    def _draw(self, y: Vector, t: float, seed: int) -> float:
        """Gives the inputs that change by the clock their values. Returns when one next does."""
        changes = [np.inf]
        for which, (index, (low, high, every)) in enumerate(self.disturbances.items()):
            count = int(t / every * (1 + 1e-14))
            y[index] = low + _share(seed, which, count) * (high - low)
            changes.append((count + 1) * every)
        if self.sample_time:
            count = int(t / self.sample_time * (1 + 1e-14))
            for which, (index, size) in enumerate(self.sensors.items(), len(self.disturbances)):
                y[index] = size * (2 * _share(seed, which, count) - 1)
            changes.append((count + 1) * self.sample_time)
        return min(changes)

    def _tick(self, t: float) -> int | None:
        """The number of the tick at time t, if there is one."""
        ticks = t / self.sample_time if self.sample_time else 0.5
        return round(ticks) if abs(ticks - round(ticks)) <= 1e-13 * ticks else None

    def _redraw(self, y: Vector, spent: Sequence[int], counts: dict[int, int], seed: int) -> None:
        """Gives each sensor its next error, and each hazard that is spent its next amount."""
        for which, index in enumerate([*self.sensors, *self.hazards], len(self.disturbances)):
            if (index in self.sensors and not self.sample_time) or index in spent:
                counts[index] = counts.get(index, -1) + 1
                share = _share(seed, which, counts[index])
                size = self.sensors.get(index)
                y[index] = -np.log1p(-share) if size is None else size * (2 * share - 1)

    def _run(
        self,
        points: list[tuple[float, str, Vector]],
        switches: list[Switch],
        pieces: list[Piece] | None,
        until: float,
        seed: int,
        options: dict[str, Any],
    ) -> tuple[str, str]:
        crossed: list[bool] | None = None
        events, last_check = 0, 0.0
        counts: dict[int, int] = {}
        last_ticks: dict[int, int | None] = {}  # per part: the tick at which the logic switched it
        self._redraw(points[0][2], self.hazards, counts, seed)
        while True:
            t, name, y = points[-1]
            mode, y, shown = self.modes[name], y.copy(), self._whole_mode(name, y)
            events += 1
            if events % STALL_EVENTS == 0:
                if t - last_check <= STALL_SHARE * until:
                    return "zeno", f"events pile up at time {t}, in mode {shown}"
                last_check = t
            for index, (period, _) in self.clocks.items():
                y[index] = 0.0 if y[index] >= period * (1 - 1e-12) else y[index]
            next_draw = self._draw(y, t, seed)
            if any(y[index] != points[-1][2][index] for index in self.disturbances):
                if t == 0:
                    points.pop()
                points.append((t, name, y.copy()))
                crossed = None
            guards = mode.guards(y, crossed or [False] * len(mode.surfaces(y)))
            tick = self._tick(t)
            for index, part in mode.sampled.items():
                guards[index] = guards[index] and tick not in (None, last_ticks.get(part))
            due = next((index for index, holds in enumerate(guards) if holds), None)
            for index, (holds, text) in enumerate(zip(mode.limits(y), mode.limit_texts)):
                if not holds and (due is None or index not in mode.deferred):
                    return "unsafe", f"`{text}` is broken at time {t}, in mode {shown}"
            if due is not None:
                target, update = mode.switches[due]
                if due in mode.sampled:
                    last_ticks[mode.sampled[due]] = tick
                ends = mode.ends[due] if self.parts else (name, target)
                switches.append(Switch(t, *ends, y.copy()))
                if update:
                    update(y)
                # A switch by chance resets its hazard, and nothing else does.
                spent = [index for index in self.hazards if y[index] != switches[-1].y[index]]
                self._redraw(y, spent, counts, seed)
                y[len(self.variables)], crossed = 0.0, None
                points.append((t, target, y))
            elif t >= until:
                return "ok", ""
            else:
                wraps = [t + (period - y[i]) / rate for i, (period, rate) in self.clocks.items()]
                end = max(min([until, next_draw, *wraps]), float(np.nextafter(t, np.inf)))
                flow = _flow(mode, t, y, end, options)
                if flow is None:
                    return "diverged", f"the solver fails after time {t}, in mode {shown}"
                path, crossed, sol = flow
                if pieces is not None:
                    pieces.append(Piece(t, name, sol))
                points.extend((time, name, state) for time, state in path)


def _share(seed: int, which: int, count: int) -> float:
    """The draw of this number for one input, from 0 to 1."""
    return (_substream(_substream(_substream(seed, 0), which), count) >> 11) / 2**53


def _substream(stream: int, index: int) -> int:
    """Random bits as hybc makes them, by the mixing function of SplitMix64."""
    golden, mask = 0x9E3779B97F4A7C15, 2**64 - 1

    def mix(bits: int) -> int:
        bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 & mask
        bits = (bits ^ bits >> 27) * 0x94D049BB133111EB & mask
        return bits ^ bits >> 31

    return mix((mix((stream + golden) & mask) + (index + 1) * golden) & mask)


def _sides(mode: Mode, y: Vector) -> list[bool]:
    return [bool(value >= 0) for value in mode.surfaces(y)]


def _event(mode: Mode, index: int, is_bisecting: bool) -> Callable[[float, Vector], float]:
    def distance(_t: float, y: Vector) -> float:
        # Never zero, or a state that rests on a surface would be an event at every step.
        value = mode.surfaces(y)[index]
        if is_bisecting:
            return 1.0 if value >= 0 else -1.0
        return max(value, 1e-100) if value >= 0 else value if value < 0 else -1.0

    distance.terminal = True  # type: ignore[attr-defined]
    return distance


def _flow(
    mode: Mode, t: float, y: Vector, end: float, options: dict[str, Any]
) -> tuple[list[tuple[float, Vector]], list[bool], Callable[[float], Vector]] | None:
    """Integrates to `end`, or to just past the first surface. Says which were crossed."""
    if not np.all(np.isfinite(mode.rates(t, y))):
        return None
    before = _sides(mode, y)
    if options.get("first_step"):
        options = {**options, "first_step": min(options["first_step"], end - t)}

    def solve(is_bisecting: bool) -> Any:
        events = [_event(mode, index, is_bisecting) for index in range(len(before))]
        return solve_ivp(mode.rates, (t, end), y, events=events, dense_output=True, **options)

    try:
        solution = solve(False)
    except RuntimeError:
        # Brent's method gives up on a root that is too flat, but not on its sign alone.
        solution = solve(True)
    if not solution.success:
        return None
    path = [(float(time), state) for time, state in zip(solution.t[1:], solution.y.T[1:])]
    if solution.status == 1:
        # The root may fall a rounding error short, and a condition must hold as written.
        root, last_step = float(solution.t[-1]), solution.sol.interpolants[-1]
        time, nudge = root, float(np.spacing(last_step.t))
        while _sides(mode, last_step(time)) == before and time < last_step.t:
            time, nudge = min(root + nudge, float(last_step.t)), 2 * nudge
        path[-1] = (time, last_step(time))
    return path, [a != b for a, b in zip(before, _sides(mode, path[-1][1]))], solution.sol


def main(plant: Plant) -> None:
    parser = argparse.ArgumentParser(description="Simulate the closed loop, and print its cost.")
    parser.add_argument("until", type=float, help="when to stop")
    until = parser.parse_args().until
    if not 0 < until < np.inf:
        parser.error("the time must be positive")
    run = plant.simulate(until)
    print(f"outcome: {run.outcome}, after {len(run.switches)} switches. {run.message}".strip())
    if run.outcome != "ok":
        raise SystemExit(3)
    if plant.ratios:
        print(f"long-run cost: {plant.long_run_cost(run):.9g}")
