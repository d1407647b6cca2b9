"""Prints the tables of docs/performance.md. Run it through scripts/benchmark."""

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import cycles
import fits
import trajectories
from trajectories import Peer, loosest, worst_error

HYBC = "target/release/hybc"
# The two sides of a row take turns this often, and the round with the median ratio counts.
ROUNDS = 11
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


def timed(work: Callable[[], object], repeats: int = 1) -> float:
    def once() -> float:
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    return min(once() for _ in range(repeats))


def row(
    work: str,
    ours: Callable[[], float],
    peer: str,
    theirs: Callable[[], float],
    errors: tuple[float, ...] = (),
    compiles: tuple[float, ...] = (),
) -> None:
    rounds = sorted(((ours(), theirs()) for _ in range(ROUNDS)), key=lambda pair: pair[1] / pair[0])
    mine, other = rounds[ROUNDS // 2]
    cells = [
        work,
        duration(mine),
        f"{peer}: {duration(other)}",
        ", ".join(f"{error:.0e}" for error in errors),
        ", ".join(map(duration, compiles)),
        f"{other / mine:.3g}×",
    ]
    print("| " + " | ".join(cells) + " |", flush=True)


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


def synth_time(model: str, *flags: str, repeats: int = 1) -> float:
    """The whole process."""
    command = [HYBC, "synth", model, "--json", *flags]
    quiet: Any = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    return timed(partial(subprocess.run, command, check=True, **quiet), repeats)


def synth_result(model: str, *flags: str) -> tuple[Any, float]:
    """The result, and the peak memory in MB."""
    # A child of this large process would inherit its peak, so a small one is put in between.
    command = ["/usr/bin/time", "-f", "%M", HYBC, "synth", model, "--json", *flags]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return json.loads(done.stdout), float(done.stderr.split()[-1]) / 1024


def inner(stage: str, **case: Any) -> Any:
    """One measurement of benches/inner, in a fresh process."""
    command = ["cargo", "bench", "--quiet", "--bench", "inner"]
    request = json.dumps({"stage": stage, **case})
    return json.loads(subprocess.check_output(command, env={**os.environ, "HYBC_CASE": request}))


def inner_time(stage: str, **case: Any) -> float:
    return float(inner(stage, **case)["time"])


def process_rows() -> None:
    model, optimum = "examples/thermostat.hyb", OPTIMA["thermostat"]
    scipy, scipy_error = partial(timed, paper_on_scipy, 2), abs(paper_on_scipy() / optimum - 1)
    for work, flags in [("one start", ["--from", "temp=22,out=16"]), ("all starts", [])]:
        cost = synth_result(model, *flags)[0]["closed_loop"]["behaviours"][0]["limit"]["cost"]
        ours = partial(synth_time, model, *flags, repeats=20)
        errors = (abs(cost / optimum - 1), scipy_error)
        row(f"`synth thermostat`, {work}", ours, "SciPy", scipy, errors)


def cycle_row(cycle: cycles.Cycle) -> None:
    stays = dict.fromkeys(cycle.modes, 0.0)
    for mode, stay in zip(cycle.modes, cycle.stays, strict=True):
        stays[mode] += stay
    source = Path(f"examples/{cycle.name}.hyb").read_text()
    case = {"source": source, "modes": list(stays), "stays": list(stays.values())}
    solve, optimum = cycles.build(cycle), OPTIMA[cycle.name]
    errors = (abs(inner("cycle", **case)["cost"] / optimum - 1), abs(solve() / optimum - 1))
    compiles = (
        inner_time("compile", source=source, lanes=True),
        timed(partial(cycles.build, cycle)),
    )
    ours, theirs = partial(inner_time, "cycle", **case), partial(timed, solve, 15)
    row(f"One cycle, `{cycle.name}`", ours, "IPOPT", theirs, errors, compiles)


def trajectory_row(case: trajectories.Case, count: int, exact: list[list[float]]) -> None:
    sizes = [1] if count == 1 else trajectories.lane_counts()
    work = {"source": case.source, "starts": case.starts()[:count], "until": case.until}

    def our_error(tolerance: float) -> float:
        return worst_error(inner("trajectories", tolerance=tolerance, **work)["ends"], exact)

    def their_error(tolerance: float) -> float:
        return worst_error(Peer(case, tolerance, sizes[0]).ends(count), exact)

    ours, theirs = loosest(our_error), loosest(their_error)
    trajectories.forget_code()
    peers = [Peer(case, theirs[0], size) for size in sizes]
    row(
        f"{'One trajectory' if count == 1 else 'Many trajectories'}, {case.name}",
        partial(inner_time, "trajectories", tolerance=ours[0], **work),
        "heyoka" if count == 1 else "heyoka batch",
        lambda: min(peer.time_each() for peer in peers),
        (ours[1], theirs[1]),
        (inner_time("compile", source=case.source, lanes=count > 1), peers[0].compile_time),
    )


def fit_row(case: fits.Case) -> None:
    log = case.log()
    with tempfile.TemporaryDirectory() as folder:
        command = [HYBC, *case.arguments(log, Path(folder)), "--json", "--jobs", "1"]
        found = json.loads(subprocess.check_output(command))["params"]
        errors = tuple(
            float(np.max(np.abs(np.array(values) / list(case.truth.values()) - 1)))
            for values in ([it["value"] for it in found.values()], case.on_scipy(log))
        )
        ours = partial(timed, partial(subprocess.check_output, command), 3)
        theirs = partial(timed, partial(case.on_scipy, log))
        row(f"`fit`, {case.name}", ours, "SciPy", theirs, errors)


def cores_row(name: str, path: str) -> None:
    two, one = (partial(synth_time, path, "--jobs", jobs) for jobs in "21")
    row(f"Two cores, {name}", two, "one core", one)


def machine_gain(path: str) -> float:
    """What a second core gives to runs that share nothing, which a busy host lowers."""
    run = partial(synth_time, path, "--jobs", "1")

    def gain() -> float:
        with ThreadPoolExecutor() as pool:
            together = [pool.submit(run) for _ in range(2)]
        return run() * sum(1 / each.result() for each in together)

    return float(np.median([gain() for _ in range(ROUNDS)]))


def compare() -> None:
    print("| Work | hybc | Against | Errors | Compiling | Ratio |\n" + "|---" * 6 + "|")
    process_rows()
    for log in fits.CASES:
        fit_row(log)
    for cycle in cycles.EXAMPLES:
        cycle_row(cycle)
    for case in trajectories.CASES:
        exact = Peer(case, 1e-18, 1).ends(trajectories.BATCH)
        trajectory_row(case, 1, exact)
        trajectory_row(case, trajectories.BATCH, exact)
        ours = partial(inner_time, "first result", source=case.source, until=case.until)
        theirs = partial(trajectories.first_result, case)
        row(f"Text to first result, {case.name}", ours, "heyoka", theirs)
    jit, ahead = (partial(inner_time, "step", ahead=ahead) for ahead in (False, True))
    row("The fused step", jit, "rustc", ahead)
    cores_row("`six_rooms`", "tests/models/six_rooms.hyb")
    cores_row("`buck_boost`", "examples/buck_boost.hyb")
    with rooms_file(8, 2) as path:
        cores_row("8 states, 3 modes", path)
    gain = machine_gain("examples/buck_boost.hyb")
    print(f"\nTwo separate one-core runs of `buck_boost` gain {gain:.3g}× from the second core.")
    if all(memory := inner("memory")):
        before, after = (kilobytes / 1024 for kilobytes in memory)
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


@contextmanager
def rooms_file(count: int, heaters: int) -> Iterator[str]:
    with tempfile.NamedTemporaryFile("w", suffix=".hyb") as file:
        file.write(rooms(count, heaters))
        file.flush()
        yield file.name


def syntheses() -> None:
    print(
        "\n| Model | Time | Against `thermostat` | Memory | Gap to its best cycle |\n"
        + "|---" * 5
        + "|"
    )
    base = synth_time("examples/thermostat.hyb", repeats=20)

    def show(name: str, path: str) -> None:
        seconds, (result, megabytes) = synth_time(path, repeats=3), synth_result(path)
        gap = "" if result["gap"] is None else f"{100 * result['gap']:.3f}%"
        print(
            f"| {name} | {duration(seconds)} | {seconds / base:.3g}× | {megabytes:.0f} MB | {gap} |",
            flush=True,
        )

    for name in [*OPTIMA, "oil_pump", "accumulator", "buck_boost"]:
        show(f"`{name}`", f"examples/{name}.hyb")
    for count, heaters in [(2, 2), (4, 2), (8, 2), (4, 4), (6, 6), (7, 7)]:
        with rooms_file(count, heaters) as path:
            show(f"{count} states, {heaters + 1} modes", path)


def growth() -> None:
    """The rooms of the example, and the same rooms ten times in a row."""
    print("\n| Rooms | CPU | Against 11 | Memory | Cost for each room |\n" + "|---" * 5 + "|")
    source, base = Path("examples/rooms.hyb").read_text(), 0.0
    for name in "loss", "power":
        source = source.replace(f"{name}(i)", f"{name}(mod(i - 1, 11) + 1)")
    with tempfile.NamedTemporaryFile("w", suffix=".hyb") as file:
        file.write(source)
        file.flush()
        for count in 11, 110:
            before = os.times()
            result, megabytes = synth_result(file.name, "--set", f"n={count}", "--jobs", "1")
            seconds = os.times().children_user - before.children_user
            base, cost = base or seconds, result["closed_loop"]["mean_cost"] / count
            cells = [duration(seconds), f"{seconds / base:.3g}×", f"{megabytes:.0f} MB"]
            print(f"| {count} | {' | '.join(cells)} | {cost:.4f} |", flush=True)


if __name__ == "__main__":
    np.seterr(all="ignore")
    compare()
    syntheses()
    growth()
