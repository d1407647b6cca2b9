"""Prints the tables of docs/performance.md. Run it through scripts/benchmark."""

import json
import os
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import cycles
import trajectories
from trajectories import best_time

HYBC = "target/release/hybc"
OPTIMA = {
    "thermostat": 2.9485026,
    "inventory": 12,
    "pulse_glide": 0.10368719,
    "two_rooms": 0.88063148,
    "boost": 7.8025945e-5,
}


def duration(seconds: float) -> str:
    scale, unit = next(
        u for u in [(1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")] if seconds >= u[0]
    )
    return f"{seconds / scale:.3g} {unit}"


def row(work: str, peer: str, ours: float, theirs: float, target: float, errors: str = "") -> None:
    ratio = theirs / ours
    verdict = "met" if ratio >= target else "**missed**"
    cells = [work, duration(ours), f"{peer}: {duration(theirs)}", errors, f"{ratio:.3g}×"]
    print("| " + " | ".join([*cells, f"{target:.2g}× {verdict}"]) + " |", flush=True)


def paper_on_scipy() -> float:
    """The paper's method on the thermostat, given the sequence and a good guess."""

    def stay(state: Any, heats: bool, span: tuple[float, float]) -> Any:
        def rates(_: float, y: Any) -> list[float]:
            return [float(rate) for rate in cycles.thermostat(y, "HEAT" * heats, 0)[:2]]

        return solve_ivp(rates, span, state, rtol=1e-8, atol=1e-10).y[:, -1]

    def f(times: Any) -> float:
        opens, on, closes = times
        if not 0 <= opens < on < closes:
            return float("inf")
        first = stay([22, 0], False, (0, opens))[0]
        last, penalty = stay(stay([first, 0], False, (opens, on)), True, (on, closes))
        return float((penalty + 1) / (closes - opens) + 1000 * (last - first) ** 2)

    return float(minimize(f, [3.0, 5.0, 5.3], method="Nelder-Mead", tol=1e-6).fun)


def synth(model: str, *flags: str, repeats: int = 1) -> tuple[float, float, Any]:
    """The whole process: its shortest time, its peak memory in MB, and its result."""
    times = []
    for _ in range(repeats):
        with tempfile.TemporaryFile() as output:
            started = time.perf_counter()
            command = [HYBC, "synth", model, "--json", *flags]
            subprocess.run(command, stdout=output, stderr=subprocess.DEVNULL, check=True)
            times.append(time.perf_counter() - started)
            output.seek(0)
            result = json.load(output)
    # A child of this large process would inherit its peak, so a small shell is put in between.
    measured = ["/usr/bin/time", "-f", "%M", *command]
    report = subprocess.run(measured, capture_output=True, text=True, check=True).stderr
    return min(times), float(report.split()[-1]) / 1024, result


def inner_stages() -> Any:
    def cycle_case(cycle: cycles.Cycle) -> dict[str, Any]:
        stays = dict.fromkeys(cycle.modes, 0.0)
        for mode, stay in zip(cycle.modes, cycle.stays, strict=True):
            stays[mode] += stay
        source = Path(f"examples/{cycle.name}.hyb").read_text()
        return {"source": source, "modes": list(stays), "stays": list(stays.values())}

    tolerances = trajectories.TOLERANCES
    cases = {
        "cycles": [cycle_case(cycle) for cycle in cycles.EXAMPLES],
        "trajectories": [
            {"source": c.source, "starts": c.starts(), "until": c.until, "tolerances": tolerances}
            for c in trajectories.CASES
        ],
    }
    with tempfile.NamedTemporaryFile("w") as file:
        json.dump(cases, file)
        file.flush()
        command = ["cargo", "bench", "--quiet", "--bench", "inner"]
        return json.loads(
            subprocess.check_output(command, env={**os.environ, "HYBC_CASES": file.name})
        )


def compare() -> None:
    inner = inner_stages()
    print("| Work | hybc | Against | Error: ours, theirs | Ratio | Target |\n" + "|---" * 6 + "|")
    scipy_time, optimum = best_time(paper_on_scipy, 3), OPTIMA["thermostat"]
    for work, flags, target in [
        ("one start", ["--from", "temp=22,out=16"], 20),
        ("all starts", [], 3),
    ]:
        ours, _, result = synth("examples/thermostat.hyb", *flags, repeats=20)
        cost = result["closed_loop"]["behaviours"][0]["limit"]["cost"]
        errors = f"{abs(cost / optimum - 1):.0e}, {abs(paper_on_scipy() / optimum - 1):.0e}"
        row(f"`synth thermostat`, {work}", "SciPy", ours, scipy_time, target, errors)
    row(
        "`synth buck_boost`",
        "20 SciPy runs",
        synth("examples/buck_boost.hyb")[0],
        20 * scipy_time,
        1,
    )
    for cycle, ours in zip(cycles.EXAMPLES, inner["cycles"], strict=True):
        solve, optimum = cycles.build(cycle), OPTIMA[cycle.name]
        errors = f"{abs(ours['cost'] / optimum - 1):.0e}, {abs(solve() / optimum - 1):.0e}"
        row(f"One cycle, `{cycle.name}`", "IPOPT", ours["time"], best_time(solve), 10, errors)
    for case, ours in zip(trajectories.CASES, inner["trajectories"], strict=True):
        peer = trajectories.measure(case)
        rated = [(trajectories.error_of(run["end"], peer.exact), run) for run in ours["runs"]]
        error, run = next(each for each in rated if each[0] <= trajectories.TARGET_ERROR)
        row(
            f"One trajectory, {case.name}",
            "heyoka",
            run["time"],
            peer.time,
            1,
            f"{error:.0e}, {peer.error:.0e}",
        )
        if peer.many:
            row(f"Many trajectories, {case.name}", "heyoka batch", run["many"], peer.many, 1 / 1.5)
        row(
            f"Text to first result, {case.name}",
            "heyoka",
            ours["first_result"],
            peer.first_result,
            10,
        )
    row("The fused step", "rustc", inner["step"]["jit"], inner["step"]["ahead"], 1 / 1.2)
    two, one = (synth("tests/models/six_rooms.hyb", "--jobs", jobs, repeats=3)[0] for jobs in "21")
    row("`synth six_rooms`, two cores", "one core", two, one, 1.7)
    if all(inner["memory"]):
        before, after = (kilobytes / 1024 for kilobytes in inner["memory"])
        print(
            f"\nMemory after 500 compilations: {before:.0f} MB; after 1,000 more: {after:.0f} MB."
        )


def rooms(count: int, heaters: int) -> str:
    """A row of rooms with every switch allowed; each heater serves an equal share of them."""
    names = [f"r{i}" for i in range(count)]

    def rates(heater: int) -> str:
        def rate(i: int) -> str:
            exchange = "".join(f" + 0.05 * (r{j} - r{i})" for j in (i - 1, i + 1) if 0 <= j < count)
            heat = 1.3 * heaters * (i % heaters == heater)
            return f"r{i}' = {0.04 + 0.03 * i / count} * (5 - r{i}){exchange} + {heat}"

        return "; ".join(map(rate, range(count)))

    modes = " ".join(f"mode M{heater + 1} {{ {rates(heater)} }}" for heater in range(-1, heaters))
    cost = " + ".join(f"({name} - 20)^2" for name in names)
    init = "; ".join(f"{name} in 17..23" for name in names)
    return (
        f"state {', '.join(names)} penalty p flow {{ p' = {cost} }} {modes}"
        f" switch * -> * {{ p += 0.3 }} init M0 {{ {init} }} minimize p / time"
    )


def syntheses() -> None:
    print(
        "\n| Model | Time | Against `thermostat` | Memory | Gap to its best cycle |\n"
        + "|---" * 5
        + "|"
    )
    base = synth("examples/thermostat.hyb", repeats=10)[0]

    def show(name: str, path: str) -> None:
        seconds, megabytes, result = synth(path, repeats=2)
        gap = "" if result["gap"] is None else f"{100 * result['gap']:.3f}%"
        print(
            f"| {name} | {duration(seconds)} | {seconds / base:.3g}× | {megabytes:.0f} MB | {gap} |",
            flush=True,
        )

    for name in [*OPTIMA, "oil_pump", "accumulator", "buck_boost"]:
        show(f"`{name}`", f"examples/{name}.hyb")
    for count, heaters in [(2, 2), (4, 2), (8, 2), (4, 4), (6, 6), (7, 7)]:
        with tempfile.NamedTemporaryFile("w", suffix=".hyb") as file:
            file.write(rooms(count, heaters))
            file.flush()
            show(f"{count} states, {heaters + 1} modes", file.name)


if __name__ == "__main__":
    np.seterr(all="ignore")
    compare()
    syntheses()
