"""The trajectory benchmarks, and heyoka's side of them."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import heyoka as hy
import numpy as np

TOLERANCES = [10.0 ** (-exponent / 2) for exponent in range(12, 29)]
TARGET_ERROR = 1e-9
BATCH = 64
TIME_LIMIT = hy.taylor_outcome.time_limit


@dataclass
class Case:
    name: str
    source: str
    start: list[float]
    until: float
    system: Callable[[], list[Any]]
    bounces: bool = False

    def starts(self) -> list[list[float]]:
        return [[self.start[0] * (1 + 0.1 * i / BATCH), *self.start[1:]] for i in range(BATCH)]


x, v = hy.make_vars("x", "v")
CASES = [
    Case(
        "Lotka-Volterra",
        "state x, v  mode A { x' = 1.5*x - x*v; v' = x*v - 3*v }  init A { x = 1; v = 1 }",
        [1, 1],
        10,
        lambda: [(x, 1.5 * x - x * v), (v, x * v - 3 * v)],
    ),
    Case(
        "forced Duffing",
        "state x, v  clock t period 1000  init A { x = 1; v = 0 }"
        "  mode A { x' = v; v' = -0.2*v - x - x^3 + cos(1.2*t) }",
        [1, 0, 0],
        30,
        lambda: [(x, v), (v, -0.2 * v - x - x**3 + hy.cos(1.2 * hy.time))],
    ),
    Case(
        "pendulum at a wall",
        "state x, v  mode A { x' = v; v' = -sin(x) }  init A { x = 1; v = 0 }"
        "  switch A -> A when x <= -0.2 and v < 0 { v := -0.98*v }",
        [1, 0],
        40,
        lambda: [(x, v), (v, -hy.sin(x))],
        bounces=True,
    ),
]


class Peer:
    """heyoka on one case, with `lanes` trajectories at a time. Only its own calls are timed."""

    def __init__(self, case: Case, tolerance: float, lanes: int) -> None:
        self.case, self.lanes = case, lanes
        self.starts = np.array(case.starts(), dtype=float).T[:2]
        # A terminal event with no callback is heyoka's cheapest way to reset a state from Python.
        event = hy.t_event if lanes == 1 else hy.t_event_batch
        wall = event(x + 0.2, direction=hy.event_direction.negative)
        options = {"tol": tolerance, "fast_math": True, "t_events": [wall] * case.bounces}
        started = time.perf_counter()
        if lanes == 1:
            self.solver = hy.taylor_adaptive(case.system(), np.zeros(2), **options)
        else:
            self.solver = hy.taylor_adaptive_batch(case.system(), np.zeros((2, lanes)), **options)
        self.compile_time = time.perf_counter() - started
        self.state = self.solver.state.reshape(2, lanes)

    def run(self, first: int, until: float) -> list[float]:
        """Carries the starts from `first` on to `until`. Returns the time of each call."""
        solver, calls = self.solver, []
        self.state[:] = self.starts[:, first : first + self.lanes]
        if self.lanes == 1:
            solver.time = 0.0
        else:
            solver.set_time(0.0)
        if self.case.bounces:
            solver.reset_cooldowns()
        propagate, clock = solver.propagate_until, time.perf_counter
        while True:
            started = clock()
            result = propagate(until)
            calls.append(clock() - started)
            outcomes = [each[0] for each in ([result] if self.lanes == 1 else solver.propagate_res)]
            if all(outcome == TIME_LIMIT for outcome in outcomes):
                return calls
            self.state[1] *= [-0.98 if int(outcome) == -1 else 1 for outcome in outcomes]

    def ends(self, count: int) -> list[list[float]]:
        found = []
        for first in range(0, count, self.lanes):
            self.run(first, self.case.until)
            found += self.state.T.tolist()
        return found

    def time_each(self) -> float:
        """Per trajectory, less what as many calls that go nowhere would take."""
        overhead = min(self.run(0, 0.0)[0] for _ in range(200))
        calls = np.min([self.run(0, self.case.until) for _ in range(100)], axis=0)
        return float(np.sum(calls - overhead)) / self.lanes


def worst_error(ends: Sequence[list[float]], exact: Sequence[list[float]]) -> float:
    pairs = zip(ends, exact, strict=False)
    return max(float(np.max(np.abs(np.subtract(end[:2], truth)))) for end, truth in pairs)


def loosest(error_at: Callable[[float], float]) -> tuple[float, float]:
    """The loosest tolerance that meets the target, with its error."""
    rated = ((tolerance, error_at(tolerance)) for tolerance in TOLERANCES)
    return next(each for each in rated if each[1] <= TARGET_ERROR)


def lane_counts() -> list[int]:
    """The batch sizes to try; the fastest counts."""
    return [factor * hy.recommended_simd_size() for factor in (1, 2, 4)]


def forget_code() -> None:
    if hasattr(hy.llvm_state, "set_diskcache_enabled"):
        hy.llvm_state.set_diskcache_enabled(False)
    hy.llvm_state.clear_memcache()


def first_result(case: Case) -> float:
    """Seconds from the equations to a trajectory."""
    forget_code()
    peer = Peer(case, 1e-12, 1)
    return peer.compile_time + sum(peer.run(0, case.until))
