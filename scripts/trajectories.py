"""The trajectory benchmarks, and heyoka's side of them."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import heyoka as hy
import numpy as np

TOLERANCES = [10.0 ** (-exponent / 2) for exponent in range(14, 29)]
TARGET_ERROR = 1e-9
BATCH = 64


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


def best_time(work: Callable[[], object], repeats: int = 30) -> float:
    def once() -> float:
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    return min(once() for _ in range(repeats))


def scalar(case: Case, tolerance: float) -> Callable[[float], list[float]]:
    """Compiles an integrator; returns a function from the end time to the end state."""
    # A terminal event with no callback is heyoka's cheapest way to reset a state from Python.
    wall = hy.t_event(x + 0.2, direction=hy.event_direction.negative)
    events = {"t_events": [wall]} if case.bounces else {}
    start = np.array(case.start[:2], dtype=float)
    solver = hy.taylor_adaptive(case.system(), start, tol=tolerance, fast_math=True, **events)
    state = solver.state

    def run(until: float) -> list[float]:
        solver.time, state[:] = 0.0, start
        while solver.propagate_until(until)[0] != hy.taylor_outcome.time_limit:
            state[1] *= -0.98
        return list(state)

    return run


def batch_time(case: Case, tolerance: float) -> float:
    """Per trajectory, without events."""
    lanes = 2 * hy.recommended_simd_size()
    starts = np.array(case.starts()[:lanes], dtype=float).T[:2].copy()
    solver = hy.taylor_adaptive_batch(case.system(), starts, tol=tolerance, fast_math=True)

    def run() -> None:
        solver.set_time(0.0)
        solver.state[:] = starts
        solver.propagate_until(case.until)

    return best_time(run) / int(lanes)


@dataclass
class Peer:
    exact: list[float]
    error: float
    time: float
    many: float | None
    first_result: float


def error_of(end: list[float], exact: list[float]) -> float:
    return float(np.max(np.abs(np.subtract(end[:2], exact))))


def measure(case: Case) -> Peer:
    """At the loosest tolerance that meets the target. Python's call overhead is subtracted."""
    if hasattr(hy.llvm_state, "set_diskcache_enabled"):
        hy.llvm_state.set_diskcache_enabled(False)
    started = time.perf_counter()
    scalar(case, 1e-12)(case.until)
    first_result = time.perf_counter() - started
    exact = scalar(case, 1e-18)(case.until)
    for tolerance in TOLERANCES:
        run = scalar(case, tolerance)
        error = error_of(run(case.until), exact)
        if error <= TARGET_ERROR:
            break
    overhead = best_time(lambda: run(0.0), 300)
    single = best_time(lambda: run(case.until), 300) - overhead
    many = None if case.bounces else batch_time(case, tolerance)
    return Peer(exact, error, single, many, first_result)
