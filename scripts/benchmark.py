"""Prints the tables of docs/performance.md. Run it through scripts/benchmark."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import cycles
import fits
import loops
import release
import trajectories
from trajectories import Peer, loosest, worst_error

HYBC = "target/release/hybc"
# The two sides of a row take turns this often, and the round with the median ratio counts.
ROUNDS = 5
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
        f"{'One trajectory' if count == 1 else f'{count} trajectories'}, {case.name}",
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


def loop_row(case: loops.Case) -> None:
    substeps, their_error, their_cost = case.longest_step()
    work = {"source": case.path.read_text(), "logic": case.logic, "until": case.until}
    exact = inner("random runs", steps=None, **work)["cost"]
    counts = (round(case.until / loops.PERIOD * 2 ** (power / 2)) for power in range(-4, 16))
    rated = ((count, inner("random runs", steps=count, **work)["cost"]) for count in counts)
    steps, cost = next(it for it in rated if abs(it[1] / exact - 1) <= loops.TARGET_ERROR)
    # The two sides draw different numbers.
    assert abs(exact / their_cost - 1) < 0.01, f"{exact} against {their_cost}"
    row(
        f"Random runs, `{case.path.stem}`",
        partial(inner_time, "random runs", steps=steps, **work),
        "C",
        lambda: min(case.in_c(substeps)[1] for _ in range(5)),
        (abs(cost / exact - 1), their_error),
    )


def heading(*columns: str) -> None:
    print(f"\n| {' | '.join(columns)} |\n" + "|---" * len(columns) + "|")


def compare() -> None:
    heading("Work", "hybc", "Against", "Errors", "Compiling", "Ratio")
    process_rows()
    for log in fits.CASES:
        fit_row(log)
    for cycle in cycles.EXAMPLES:
        cycle_row(cycle)
    for case in trajectories.CASES:
        exact = Peer(case, 1e-18, 1).ends(trajectories.BATCH)
        for count in 1, 8, trajectories.BATCH:
            trajectory_row(case, count, exact)
        ours = partial(inner_time, "first result", source=case.source, until=case.until)
        theirs = partial(trajectories.first_result, case)
        row(f"Text to first result, {case.name}", ours, "heyoka", theirs)
    jit, ahead = (partial(inner_time, "step", ahead=ahead) for ahead in (False, True))
    row("The fused step", jit, "rustc", ahead)
    loops.build()
    for loop in loops.CASES:
        loop_row(loop)
    if all(memory := inner("memory")):
        before, after = (kilobytes / 1024 for kilobytes in memory)
        print(
            f"\nMemory after 500 compilations: {before:.0f} MB; after 1,000 more: {after:.0f} MB."
        )


def sweeps() -> None:
    heading("Grid", "Threads", "Cells a second", "Read", "Memory bandwidth", "Share")
    for nodes, phases in (72, 96), (500, 4):
        for threads in 1, 2:
            rates = inner("sweep", nodes=nodes, phases=phases, threads=threads)
            read, most = rates["bytes"] / 1e9, rates["bandwidth"] / 1e9
            print(
                f"| {nodes} × {nodes} × {phases} | {threads} | {rates['moves'] / 1e6:.0f} million"
                f" | {read:.0f} GB/s | {most:.0f} GB/s | {read / most:.0%} |",
                flush=True,
            )


def board() -> None:
    """Each plant of the scoreboard: in the last release, on one core, and on two."""
    first, plants = release.binary(), sorted(Path("scoreboard").glob("*.hyb"))
    before, now, waits, scipy = [], [], [], []
    for plant in plants:
        command = ["synth", str(plant), "--json", "--jobs", "1"]
        before.append(release.cpu_seconds([first, *command]))
        now.append(release.cpu_seconds([HYBC, *command]))
        waits.append(synth_time(str(plant)))
        scipy.append(timed(paper_on_scipy))
    run = float(np.median(scipy))
    gains = [cpu / wait for cpu, wait in zip(now, waits, strict=True) if cpu > 1]
    heading("The scoreboard", "Measured", "Against", "Ratio")
    for work, ours, peer, theirs in [
        ("CPU time in all", sum(now), "The last release", sum(before)),
        ("The median wait on two cores", float(np.median(waits)), "One SciPy run", run),
        (f"The longest, for `{plants[np.argmax(waits)].stem}`", max(waits), "One SciPy run", run),
    ]:
        print(f"| {work} | {duration(ours)} | {peer}: {duration(theirs)} | {theirs / ours:.2g}× |")
    print(f"\n{sum(wait <= 6 * run for wait in waits)} plants take at most six SciPy runs.")
    print(
        f"Two cores gain {min(gains):.2f}× to {max(gains):.2f}×, and {np.median(gains):.2f}× in the median."
    )


def examples() -> None:
    heading("Model", "Time", "Memory", "Gap to its best cycle")
    for name in [*OPTIMA, "oil_pump", "accumulator", "buck_boost"]:
        path, started = f"examples/{name}.hyb", time.perf_counter()
        result, megabytes = synth_result(path)
        seconds = time.perf_counter() - started
        seconds = synth_time(path, repeats=20) if seconds < 0.2 else seconds
        gap = "" if result["gap"] is None else f"{100 * result['gap']:.3f}%"
        print(f"| `{name}` | {duration(seconds)} | {megabytes:.0f} MB | {gap} |", flush=True)


def builds() -> None:
    heading("From nothing", "CPU", "The last release", "Ratio")
    for arguments in ["build", "--release"], ["test", "--no-run"]:
        now, before = (release.clean_build(at, arguments) for at in (Path(), release.sources()))
        cells = [duration(now), duration(before), f"{before / now:.2g}×"]
        print(f"| `cargo {' '.join(arguments)}` | {' | '.join(cells)} |", flush=True)


def growth() -> None:
    """The rooms of the example, and the same rooms ten times in a row."""
    heading("Rooms", "CPU", "Against 11", "Memory", "Cost for each room")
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
    sections = {each.__name__: each for each in (compare, sweeps, board, examples, growth, builds)}
    if unknown := set(sys.argv[1:]) - set(sections):
        sys.exit(f"There is no table `{unknown.pop()}`. There are: {', '.join(sections)}.")
    for name in sys.argv[1:] or sections:
        sections[name]()
