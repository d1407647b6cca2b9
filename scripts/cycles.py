"""The best cycle on a fixed sequence of modes, by CasADi and IPOPT.

Run alone, it prints the optima that the synthesis tests expect of the models in tests/models.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

# The rates of the states, the penalty and the reward, from the state, the mode and the leg.
Rates = Callable[[Any, str, int], list[Any]]


@dataclass
class Cycle:
    name: str
    modes: list[str]
    state: list[float]
    stays: list[float]
    rates: Rates
    # What the switch at the end of a leg costs.
    charge: Callable[[Any, str], Any]
    steps: int = 4
    cost_scale: float = 1.0
    # Constraints that must not be negative: at every step, and on the stays.
    along: Callable[[Any], list[Any]] = lambda _: []
    timing: Callable[[Any], list[Any]] = lambda _: []
    # The legs that end where the first state is zero.
    zero_after: tuple[int, ...] = ()


def build(cycle: Cycle) -> Callable[[], float]:
    """Multiple shooting with classical Runge-Kutta steps. Returns a function that solves it."""
    size, legs = len(cycle.state), len(cycle.modes)
    starts, stays = ca.SX.sym("x", size, legs), ca.SX.sym("stay", legs)
    gaps, limits, totals = [], cycle.timing(stays), ca.SX.zeros(2)
    for leg, mode in enumerate(cycle.modes):
        y, h = ca.vertcat(starts[:, leg], 0, 0), stays[leg] / cycle.steps

        def f(point: Any, mode: str = mode, leg: int = leg) -> Any:
            return ca.vertcat(*cycle.rates(point, mode, leg))

        for _ in range(cycle.steps):
            k1 = f(y)
            k2 = f(y + h / 2 * k1)
            k3 = f(y + h / 2 * k2)
            y = y + h / 6 * (k1 + 2 * k2 + 2 * k3 + f(y + h * k3))
            limits += cycle.along(y)
        gaps.append(y[:size] - starts[:, (leg + 1) % legs])
        gaps += [y[0]] * (leg in cycle.zero_after)
        totals += y[size:] + ca.vertcat(cycle.charge(y, mode), 0)
    problem = {
        "x": ca.vertcat(ca.vec(starts), stays),
        "f": totals[0] / totals[1] / cycle.cost_scale,
        "g": ca.vertcat(*gaps, *limits),
    }
    quiet: Any = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-9}}
    solver = ca.nlpsol("cycle", "ipopt", problem, quiet)
    arguments: Any = {
        "x0": cycle.state * legs + cycle.stays,
        "lbx": [-np.inf] * (size * legs) + [1e-3] * legs,
        "lbg": 0,
        "ubg": [0] * (size * legs + len(cycle.zero_after)) + [np.inf] * len(limits),
    }
    return lambda: float(solver(**arguments)["f"]) * cycle.cost_scale


def thermostat(x: Any, mode: str, _: int) -> list[Any]:
    on = mode == "HEAT"
    return [
        -0.1 * (x[0] - 16) + on * 0.05 * (80 - x[0]),
        10 * (x[0] - 20) ** 2 + on * (x[0] - 16) ** 2,
        1,
    ]


def inventory(x: Any, mode: str, leg: int) -> list[Any]:
    # Each mode is split where the stock changes sign, which keeps the problem smooth.
    return [2 if mode == "MAKE" else -3, 2 * x[0] if leg in (0, 3) else -6 * x[0], 1]


def pulse_glide(x: Any, mode: str, _: int) -> list[Any]:
    on = mode == "PULSE"
    return [on * 20 / x[0] - 0.1 - 0.0004 * x[0] ** 2, 1.5 + 2.4 * on, x[0]]


def two_rooms(x: Any, mode: str, _: int) -> list[Any]:
    a, b = x[0], x[1]
    return [
        0.10 * (5 - a) + 0.05 * (b - a) + 4.5 * (mode == "HEAT_A"),
        0.06 * (5 - b) + 0.05 * (a - b) + 4.5 * (mode == "HEAT_B"),
        (a - 21) ** 2 + (b - 19) ** 2,
        1,
    ]


def boost(x: Any, mode: str, _: int) -> list[Any]:
    i, v, share = x[0], x[1], (mode == "OPEN") / 1.005
    current = (1 - (0.05 + share * 0.005) * i - share * v) / 3
    return [current, (share * i - v / 1.005) / 70, (v - 1.15) ** 2, 1]


def braking(x: Any, mode: str, _: int) -> list[Any]:
    return [2 * (mode == "ON") - x[0], x[0] - x[1], (x[1] - 1.2) ** 2, 1]


def swing(x: Any, mode: str, _: int) -> list[Any]:
    on = mode == "PUSH"
    return [x[1], -x[0] - 0.1 * x[1] + 0.3 * on, (x[0] ** 2 + x[1] ** 2 - 1) ** 2 + 0.1 * on, 1]


def balance(x: Any, mode: str, _: int) -> list[Any]:
    return [x[1], x[0] + (1 if mode == "RIGHT" else -1), x[0] ** 2 + 0.1 * x[1] ** 2, 1]


def tariff(x: Any, mode: str, leg: int) -> list[Any]:
    on = mode == "ON"
    return [0.05 * (20 - x[0]) - 2 * on, on * (1 if leg < 3 else 4), 1]


def quick_heater(x: Any, mode: str, _: int) -> list[Any]:
    return [2 * (mode == "ON") - 0.1 * (x[0] - 10), (x[0] - 20) ** 2, 1]


def six_rooms(x: Any, mode: str, _: int) -> list[Any]:
    def rate(i: int) -> Any:
        exchange = sum(x[j] - x[i] for j in (i - 1, i + 1) if 0 <= j < 6)
        heat = 0.3 if mode == "ALL" else 7 * (mode == f"HEAT{i + 1}")
        return (0.045 + 0.005 * i) * (5 - x[i]) + 0.05 * exchange + heat

    return [*map(rate, range(6)), sum((x[i] - 20) ** 2 for i in range(6)), 1]


# Each starts from the middle of its model's `init`, as hybc does in the benchmark.
EXAMPLES = [
    Cycle("thermostat", ["OFF", "HEAT"], [21], [1.5, 0.3], thermostat, lambda *_: 0.5),
    Cycle("inventory", ["IDLE", "IDLE", "MAKE", "MAKE"], [5], [1, 1, 1.5, 1.5], inventory, lambda *_: 10, 1, zero_after=(0, 2)),
    Cycle("pulse_glide", ["GLIDE", "PULSE"], [20], [15, 15], pulse_glide, lambda *_: 0.5, 6, 0.1),
    Cycle("two_rooms", ["OFF", "HEAT_B", "HEAT_A"], [20, 20], [0.5, 0.5, 0.5], two_rooms, lambda *_: 0.3),
    Cycle("boost", ["CLOSED", "OPEN"], [1.35, 1.125], [1, 4], boost, lambda x, _: 1e-4 * x[0], 8, 1e-4),
]  # fmt: skip

TEST_MODELS = [
    Cycle("braking", ["OFF", "ON"], [1, 0.9], [0.7, 0.7], braking, lambda *_: 0.05, 150, along=lambda x: [1 - x[1]]),
    Cycle("swing", ["COAST", "PUSH"], [0, 1], [5, 1], swing, lambda *_: 0.02, 150),
    Cycle("balance", ["LEFT", "RIGHT"], [0, 0], [0.5, 0.5], balance, lambda *_: 0.01, 50),
    Cycle("stiff, without its lag", ["OFF", "ON"], [20], [1, 1], quick_heater, lambda *_: 0.5, 50),
    Cycle(
        "tariff", ["ON", "OFF"] * 3, [5], [2, 5, 4, 8, 2, 3], tariff, lambda *_: 0.5, 20,
        along=lambda x: [x[0] - 2, 8 - x[0]],
        timing=lambda s: [12 - ca.sum1(s[:3]), 24 - ca.sum1(s), ca.sum1(s) - 24],
    ),
    Cycle("six_rooms", [*(f"HEAT{i}" for i in (5, 2, 4, 6, 1, 3)), "ALL"], [20] * 6, [0.25] * 7, six_rooms, lambda *_: 0.3, 10),
]  # fmt: skip

if __name__ == "__main__":
    for each in EXAMPLES + TEST_MODELS:
        print(f"{each.name:24} {build(each)():.7g}")
