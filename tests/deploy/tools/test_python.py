"""The exported module gives known costs, and the switches and verdicts of the simulator."""

import subprocess
import sys

import pytest
from support import LOGIC, PARTS_LOGIC, files, hybc_json, python_plant

# Computed without hybc, from these guards.
KNOWN_COSTS = {
    "thermostat": (60, 2.9485026),
    "inventory": (60, 12),
    "pulse_glide": (400, 0.10368719),
    "violin": (80, 1.2795676),
    "oil_pump": (300, 3.224011),
}
UNTIL = {"buck_boost": 7e-4, "buck_boost_units": 7e-4, "cold_room": 40_000, "pulse_glide": 200}


@pytest.mark.parametrize("example", KNOWN_COSTS)
def test_gives_the_known_cost(tmp_path, example):
    until, cost = KNOWN_COSTS[example]
    plant = python_plant(tmp_path, *files(tmp_path, example))
    assert plant.long_run_cost(plant.simulate(until)) == pytest.approx(cost, rel=1e-6)


def test_gives_the_cost_of_eval_in_si_units(tmp_path):
    arguments = files(tmp_path, "cold_room")
    plant = python_plant(tmp_path, *arguments)
    cost = hybc_json("eval", *arguments)["closed_loop"]["mean_cost"]
    assert plant.long_run_cost(plant.simulate(50_000)) == pytest.approx(cost, rel=1e-7)


def assert_runs_alike(folder, arguments, until, code=0, seed=0):
    expected = hybc_json("sim", *arguments, "--until", until, "--seed", seed, code=code)
    run = python_plant(folder, *arguments).simulate(until, seed=seed)
    assert run.outcome == expected["outcome"], run.message
    assert run.t[-1] == pytest.approx(expected["final"]["time"], rel=1e-6)
    if run.outcome == "ok":
        assert [s.target for s in run.switches] == [s["to"] for s in expected["switches"]]
        times = [s["time"] for s in expected["switches"]]
        assert [s.time for s in run.switches] == pytest.approx(times, abs=1e-7 * until)
        for name, value in expected["final"]["meters"].items():
            assert run[name][-1] == pytest.approx(value, rel=1e-6), name


@pytest.mark.parametrize("example", LOGIC)
def test_switches_as_the_simulator_does(tmp_path, example):
    assert_runs_alike(tmp_path, files(tmp_path, example), UNTIL.get(example, 30))


@pytest.mark.parametrize("seed", [0, 7])
def test_meets_the_disturbances_that_the_simulator_does(tmp_path, seed):
    model = """
        state x
        disturbance gust in -0.5..0.5 every 0.3
        disturbance price in 1..2 every 0.7
        penalty p
        observe x, price
        flow { x' += gust }
        mode UP { x' = 2 - x; p' = price }
        mode DOWN { x' = -1 }
        switch UP <-> DOWN
        init UP { x = 0 }
    """
    logic = """
        switch UP -> DOWN when x >= 1 or price > 1.9
        switch DOWN -> UP when x <= 0 and price < 1.9
    """
    assert_runs_alike(tmp_path, files(tmp_path, model, logic), 30, seed=seed)


def test_awkward_names_resets_and_every_function(tmp_path):
    model = """
        state lambda, np, ω
        clock t period 3
        penalty p
        mode A {
          lambda' = ω; ω' = -9.81; np' = 0
          p' = atan2(ω, 20 + lambda) + tanh(np) - 2^-lambda + asin(sin(t) / 2) * acos(0.1 * cos(t))
             + ln(2 + t) * exp(-t) / sqrt(1 + t) + floor(2 * t) + mod(t, 0.7) + sign(ω) * abs(ω)
             + min(t, 1) - max(t, 2) + sinh(t) / cosh(t) - atan(tan(t / 3)) - (t - (1 - t)^2)
             + (if np > 0.5 and not t < 1 then sqrt(np - 0.5) else -1)
        }
        switch A -> A when lambda <= 0 and ω < 0 { ω := -0.9 * ω; np := np + 1; p += np + ω }
        init A { lambda = 5; ω = 0; np = 0 }
    """
    assert_runs_alike(tmp_path, files(tmp_path, model, ""), 10)


@pytest.mark.parametrize(
    ("example", "logic"),
    [
        ("cold_room", ""),
        ("inventory", "switch IDLE -> MAKE when stock <= 0\nswitch MAKE -> IDLE when stock >= -1"),
    ],
)
def test_fails_as_the_simulator_does(tmp_path, example, logic):
    assert_runs_alike(tmp_path, files(tmp_path, example, logic), 1e4, code=3)


def test_touching_a_limit_is_safe(tmp_path):
    logic = "switch OFF -> ON when T >= 6 [degC]\nswitch ON -> OFF when T <= 2 [degC]"
    assert_runs_alike(tmp_path, files(tmp_path, "cold_room", logic), 30_000)


def test_runs_as_a_script_and_passes_the_linters(tmp_path):
    python_plant(tmp_path, *files(tmp_path, "inventory"))
    for command in (["ruff", "check", "--select", "E9,F"], ["mypy", "--ignore-missing-imports"]):
        subprocess.run([sys.executable, "-m", *command, "exported.py"], cwd=tmp_path, check=True)
    printed = subprocess.check_output(
        [sys.executable, "exported.py", "60"], cwd=tmp_path, text=True
    )
    assert float(printed.split("cost:")[1]) == pytest.approx(12, rel=1e-7)


def flat_root(folder):
    model = folder / "m.hyb"
    model.write_text(
        "state x  mode A { x' = 1 }  mode B { x' = -1 }"
        "  switch A -> B when (x - 1)^3 >= 0  init A { x = 0 }"
    )
    return python_plant(folder, model)


def test_locates_a_guard_with_a_triple_root(tmp_path):
    assert flat_root(tmp_path).simulate(3).switches[0].time == pytest.approx(1, rel=1e-9)


def test_takes_t_eval_and_dense_output(tmp_path):
    run = flat_root(tmp_path).simulate(3, t_eval=[0, 0.5, 1.5, 3], dense_output=True)
    assert list(run["x"]) == pytest.approx([0, 0.5, 0.5, -1]) and run.modes == list("AABB")
    assert run.sol(2.25)[0] == pytest.approx(-0.25)


@pytest.mark.parametrize(("example", "until"), [("shared_supply", 20), ("water_supply", 3e5)])
def test_parts_switch_as_in_the_simulator(tmp_path, example, until):
    assert_runs_alike(tmp_path, files(tmp_path, example, PARTS_LOGIC[example]), until)


def test_parts_break_a_requirement_as_in_the_simulator(tmp_path):
    logic = PARTS_LOGIC["shared_supply"].replace("< 2", "< 3")
    assert_runs_alike(tmp_path, files(tmp_path, "shared_supply", logic), 20, code=3)


@pytest.mark.parametrize(
    ("example", "until", "dt"),
    [("thermostat", 30, 0.07), ("shared_supply", 20, 0.03), ("water_supply", 3e5, 700)],
)
def test_reads_the_logic_at_the_ticks_of_the_simulator(tmp_path, example, until, dt):
    arguments = files(tmp_path, example, PARTS_LOGIC.get(example))
    assert_runs_alike(tmp_path, [*arguments, "--sample-time", dt], until)
