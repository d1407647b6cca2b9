"""Simulates nonlinear hybrid models with hybc and with SciPy, and compares every switch.

Usage: crosscheck.py PATH_TO_HYBC
"""

import json
import subprocess
import sys
from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import solve_ivp

# Both sides integrate to about 1e-12; the rest is the growth of that error over a run.
AGREEMENT = 1e-7
FUNCTIONS = {name: getattr(np, name) for name in ["sin", "cos", "exp", "sqrt", "tanh", "abs"]}


@dataclass
class Switch:
    """Fires when `rises` becomes non-negative, if `provided` holds."""

    source: str
    target: str
    rises: str
    provided: str = "1 > 0"
    resets: dict[str, str] = field(default_factory=dict)


@dataclass
class Case:
    """Expressions are written so that both languages read them."""

    name: str
    start: dict[str, float]
    modes: dict[str, list[str]]
    switches: list[Switch]
    until: float
    method: str = "DOP853"


def relay(name: str, start: dict[str, float], rates: list[str], to_b: str, to_a: str) -> Case:
    """Two modes that differ in `u`, which is 1 in A and 0 in B."""
    modes = {mode: [r.replace("u", u) for r in rates] for mode, u in [("A", "1"), ("B", "0")]}
    return Case(name, start, modes, [Switch("A", "B", to_b), Switch("B", "A", to_a)], 30)


def impact(name: str, rates: list[str], start: dict[str, float], hit: Switch, until: float) -> Case:
    return Case(name, start, {"A": rates}, [hit], until)


CASES = [
    relay("harvested prey", {"x": 1, "y": 1}, ["1.5*x - x*y", "x*y - 3*y - (1 - u)*y"], "y - 3", "1 - y"),
    relay("pumped pendulum", {"x": 0.5, "v": 0}, ["v", "-sin(x) - 0.1*v + 0.3*(1 - u)"], "v - 0.1", "-v - 0.1"),
    relay("two tanks", {"g": 1, "h": 0.4}, ["1.5*u + 0.3 - sqrt(g)", "sqrt(g) - sqrt(h)"], "h - 1.2", "0.6 - h"),
    relay("van der Pol", {"x": 0.1, "v": 0}, ["v", "(1 - x^2)*v - x - (1 - u)*2*v"], "x^2 + v^2 - 4", "1 - x^2 - v^2"),
    relay("reactor", {"c": 0.5, "w": 0}, ["1 - c - 0.3*c*exp(w)", "2.4*c*exp(w) - (4 - 3*u)*w - 6*(1 - u)"], "w - 1.5", "0.5 - w"),
    relay("radiating oven", {"w": 1}, ["12*u - 0.2*w^4"], "w - 2.5", "1.5 - w"),
    relay("chemostat", {"s": 1, "b": 0.2}, ["0.9*(1 - u)*(2 - s) - b*s/(0.5 + s)", "b*s/(0.5 + s) - 0.9*(1 - u)*b"], "0.3 - s", "s - 1.2"),
    relay("saturated drive", {"x": 0, "v": 0}, ["v", "tanh(4*u - 2 - v) - 0.2*v*abs(v)"], "x + 0.5*v - 1", "-1 - x - 0.5*v"),
    impact("ball with drag", ["v", "-9.8 - 0.1*v*abs(v)"], {"x": 5, "v": 0}, Switch("A", "A", "-x", "v < 0", {"v": "-0.9*v"}), 8),
    impact("Duffing at a wall", ["v", "-x - x^3 - 0.2*v + cos(p)", "1.3"], {"x": 0, "v": 0, "p": 0}, Switch("A", "A", "x - 0.5", "v > 0", {"v": "-0.5*v"}), 25),
    impact("spiking neuron", ["0.04*v^2 + 5*v + 150 - w", "0.02*(0.2*v - w)"], {"v": -65, "w": -13}, Switch("A", "A", "v - 30", resets={"v": "-50", "w": "w + 2"}), 200),
    Case(
        "stiff actuator",
        {"x": 0, "p": 0},
        {"A": ["p - x^3", "1e6*(2 - p - 0.1*p^3)"], "B": ["p - x^3", "-1e6*(p + 0.1*p^3)"]},
        [Switch("A", "B", "x - 1"), Switch("B", "A", "0.6 - x")],
        6,
        "Radau",
    ),
]  # fmt: skip


def model_text(case: Case) -> str:
    lines = ["state " + ", ".join(case.start)]
    for mode, rates in case.modes.items():
        equations = "; ".join(f"{n}' = {r}" for n, r in zip(case.start, rates, strict=True))
        lines.append(f"mode {mode} {{ {equations} }}")
    for s in case.switches:
        resets = "; ".join(f"{name} := {value}" for name, value in s.resets.items())
        condition = f"{s.rises} >= 0 and {s.provided}"
        lines.append(f"switch {s.source} -> {s.target} when {condition} {{ {resets} }}")
    lines.append("init A { " + "; ".join(f"{n} = {v}" for n, v in case.start.items()) + " }")
    return "\n".join(lines)


def with_scipy(case: Case) -> tuple[list[float], list[float]]:
    """The switching times and the final state."""

    def function(expression: str) -> object:
        code = f"lambda {', '.join(case.start)}: {expression.replace('^', '**')}"
        return eval(code, dict(FUNCTIONS))

    def at(compiled: object, state: np.ndarray) -> float:
        assert callable(compiled)
        return float(compiled(*state))

    time, mode, state = 0.0, "A", np.array(list(case.start.values()), dtype=float)
    times: list[float] = []
    while True:
        rates = [function(rate) for rate in case.modes[mode]]
        switch = next(s for s in case.switches if s.source == mode)

        def event(_: float, y: np.ndarray, rises: object = function(switch.rises)) -> float:
            return at(rises, y)

        event.__dict__.update(terminal=True, direction=1)
        run = solve_ivp(
            lambda _, y, rates=rates: [at(rate, y) for rate in rates],
            (time, case.until),
            state,
            method=case.method,
            events=event,
            rtol=1e-12,
            atol=1e-13,
            max_step=case.until / 1000,
        )
        time, state = run.t[-1], run.y[:, -1]
        if run.status == 0:
            return times, list(state)
        times.append(time)
        mode = switch.target
        state = np.array([at(function(switch.resets.get(n, n)), state) for n in case.start])


def main() -> int:
    failures = 0
    for case in CASES:
        command = [sys.argv[1], "sim", "-", "--json", "--until", str(case.until)]
        output = subprocess.run(
            command, input=model_text(case), capture_output=True, text=True, check=True
        )
        result = json.loads(output.stdout)
        ours = [s["time"] for s in result["switches"]] + list(result["final"]["state"].values())
        times, final = with_scipy(case)
        theirs = times + final
        same_count = len(ours) == len(theirs) and len(times) > 1
        error = np.max(np.abs(np.subtract(ours, theirs))) if same_count else np.inf
        failures += int(not error < AGREEMENT)
        print(f"{case.name:20} {len(times):4} switches, largest difference {error:.1e}")
    print(f"crosscheck: {len(CASES) - failures} passed, {failures} failed")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
