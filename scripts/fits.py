"""Two fits, for hybc and for SciPy's `least_squares` over `solve_ivp`, on made-up logs."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares


@dataclass(frozen=True)
class Case:
    name: str
    truth: dict[str, float]
    equations: dict[str, str]
    # Takes the params, the states and the inputs.
    rates: Callable[[Any, Any, Any], list[float]]
    inputs: dict[str, Any]

    def guesses(self) -> list[float]:
        """Each is ten times off, in turn too high and too low."""
        return [value * 10.0 ** (-1) ** k for k, value in enumerate(self.truth.values())]

    def run(self, params: Any, start: Any) -> Any:
        held = np.array(list(self.inputs.values())).T
        times = np.arange(len(held))

        def rates(time: float, state: Any) -> list[float]:
            return self.rates(params, state, held[min(int(time), len(held) - 1)])

        return solve_ivp(rates, (0, times[-1]), start, t_eval=times, max_step=1, rtol=1e-6).y

    def log(self) -> Any:
        exact = self.run(list(self.truth.values()), [20.0] * len(self.equations))
        return exact + np.random.default_rng(0).normal(0, 0.3, exact.shape)

    def on_scipy(self, log: Any) -> Any:
        def residuals(logarithms: Any) -> Any:
            return (self.run(np.exp(logarithms), log[:, 0]) - log).ravel()

        return np.exp(least_squares(residuals, np.log(self.guesses()), diff_step=1e-4).x)

    def arguments(self, log: Any, folder: Path) -> list[str]:
        """Writes the model and the log, and returns what `hybc` needs to fit them."""
        values = {
            **dict(zip(self.truth, self.guesses(), strict=True)),
            **dict.fromkeys(self.inputs, 0),
        }
        model, data = folder / "model.hyb", folder / "log.csv"
        model.write_text(
            "".join(f"param {name} = {value}\n" for name, value in values.items())
            + "".join(f"state {name}\n" for name in self.equations)
            + "mode M {\n"
            + "".join(f"{name}' = {rate}\n" for name, rate in self.equations.items())
            + "}\ninit M {\n"
            + "".join(f"{name} = 20\n" for name in self.equations)
            + "}\n"
        )
        columns = np.array([np.arange(log.shape[1]), *self.inputs.values(), *log]).T
        header = ",".join(["time", *self.inputs, *self.equations])
        np.savetxt(data, columns, "%.8g", ",", header=header, comments="")
        return ["fit", str(model), "--data", str(data), "--estimate", ",".join(self.truth)]


HOURS, SECONDS = np.arange(792), np.arange(599)
CASES = [
    Case(
        "a house",
        {"C": 435, "R": 0.63},
        {"Ti": "((Ta - Ti) / R + Ph) / C"},
        lambda p, x, u: [((u[0] - x[0]) / p[1] + u[1]) / p[0]],
        {"Ta": 4 + 4 * np.sin(HOURS / 50), "Ph": 70.0 * (HOURS % 24 < 10) * (HOURS % 168 < 120)},
    ),
    Case(
        "two heaters",
        {"a1": 0.0029, "a2": 0.0017, "g": 0.0042, "h": 0.00092},
        {
            "T1": "a1 * Q1 - g * (T1 - 20) - h * (T1 - T2)",
            "T2": "a2 * Q2 - g * (T2 - 20) - h * (T2 - T1)",
        },
        lambda p, x, u: [
            p[k] * u[k] - p[2] * (x[k] - 20) - p[3] * (x[k] - x[1 - k]) for k in (0, 1)
        ],
        {"Q1": 100.0 * (SECONDS % 400 < 200), "Q2": 80.0 * (SECONDS % 300 > 100)},
    ),
]
