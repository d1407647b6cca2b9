"""The exported controller compiles cleanly, and in closed loop switches as the simulator does."""

import ctypes
import math
import random
import subprocess

import pytest
from support import LOGIC, PARTS_LOGIC, STRICT, assert_same, files, hybc, python_plant, simulated


class Controller:
    def __init__(self, folder, prefix, arguments, mode):
        source, library = folder / "controller.c", folder / "controller.so"
        hybc("export", "c", *arguments, "-o", source, code=(0, 3))
        assert source.read_bytes().isascii()
        build = ["cc", "-std=c99", *STRICT, "-shared", "-fPIC", source, "-o", library, "-lm"]
        subprocess.run(build, check=True)
        self.library, self.prefix = ctypes.CDLL(str(library)), prefix
        self.state = (ctypes.c_double * 64)()
        self.call("init", mode)

    def call(self, name, *arguments):
        return getattr(self.library, f"{self.prefix}_{name}")(self.state, *arguments)

    def step(self, readings, dt):
        return self.call("step", (ctypes.c_double * 16)(*readings), ctypes.c_double(dt))


def close_loop(folder, arguments, prefix, sense, dt, ticks, flags=()):
    """Runs the controller on SciPy's solution of the plant, and lists all switches."""
    plant = python_plant(folder, arguments[0])
    modes, mode = list(plant.modes), plant.start_mode
    state = dict(zip(plant.variables, plant.start_state), dwell=0.0)
    controller = Controller(folder, prefix, [*arguments, *flags], modes.index(mode))
    switches = []
    for tick in range(ticks):
        wanted = modes[controller.step(sense(state), dt)]
        if wanted != mode:
            switches.append((tick * dt, mode, wanted))
            mode, state["dwell"] = wanted, 0.0
        run = plant.simulate(dt, state, mode, max_step=dt)
        assert run.outcome == "ok", run.message
        mode, state = run.modes[-1], {name: run[name][-1] for name in state}
        switches += [(tick * dt + s.time, s.source, s.target) for s in run.switches]
        if run.switches:
            controller.call("notify", modes.index(mode), ctypes.c_double(state["dwell"]))
    return switches


def read(*names):
    return lambda state: [state[name] for name in names]


AWKWARD = """
state int, θ, theta, NAN
clock dwell_ period 4
clock lost period 3
mode step { int' = 1; θ' = 0.5; theta' = 0; NAN' = 0 }
mode Ω { int' = -1; θ' = -0.5; theta' = 0; NAN' = 0 }
switch step <-> Ω
init step { int = 0; θ = 0; theta = 1; NAN = 2 }
"""
AWKWARD_LOGIC = """
switch step -> Ω when int + θ > theta + 0.013 and not (NAN < 1 or lost < 0.5) # */ ??/
switch Ω -> step when sign(int + 0.013) * abs(θ + 3)^1.5 < -0.1 or dwell_ > 3.87
"""
SETUP = """
state x
mode OFF { x' = -1 }
mode SETUP { x' = -1 }
mode ON { x' = 2 }
switch OFF -> SETUP
switch SETUP -> ON when dwell >= 0.537
switch ON -> OFF within dwell >= 1.013
init OFF { x = 1 }
"""
SETUP_LOGIC = "switch OFF -> SETUP when x <= 0.0101\nswitch ON -> OFF when x >= 1"
MINUTES = """
clock t period 2 [min]
state x [m]
mode A { x' = 1 [m/s] }
mode B { x' = -1 [m/s] }
switch A <-> B within dwell >= 0.1 [min]
init A { x = 0; t = 0.5 }
"""
MINUTES_LOGIC = """
switch A -> B when mod(t, 30 [s]) < 12 [s]
switch B -> A when mod(t, 30 [s]) >= 15 [s] or t >= 1.75 [min]
"""
GAUGE = """
state a, b
let total = a + 2 * b
mode FILL { a' = 1; b' = 0.3 }
mode DRAIN { a' = -1; b' = -0.2 }
switch FILL <-> DRAIN
observe total
init FILL { a = 0; b = 0 }
"""
GAUGE_LOGIC = "switch FILL -> DRAIN when total > 1.003\nswitch DRAIN -> FILL when total < 0.003"
TIMETABLE = """
switch OFF -> ON when 2 <= t < 3 or 9.5 <= t < 10.5 or 14 <= t < 15
switch ON -> OFF when t < 9 or 12 <= t < 14 or t >= 16
"""
CASES = {
    "thresholds": ("thermostat", None, read("temp", "out"), 0.05, 300),
    "halfspaces": ("two_rooms", None, read("a", "b"), 0.05, 300),
    "units": ("cold_room", None, read("T"), 30, 600),
    "thresholds on ticks": ("accumulator", TIMETABLE, read(), 0.1, 600),
    "awkward names": (AWKWARD, AWKWARD_LOGIC, read("int", "θ", "theta", "NAN"), 0.07, 400),
    "given switch": (SETUP, SETUP_LOGIC, read("x"), 0.05, 300),
    "clock in minutes": (MINUTES, MINUTES_LOGIC, read(), 0.3, 1000),
    "observed let": (GAUGE, GAUGE_LOGIC, lambda s: [s["a"] + 2 * s["b"]], 0.05, 200),
}


@pytest.mark.parametrize("counts_ticks", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_matches_the_sampled_simulation(tmp_path, case, counts_ticks):
    model, logic, sense, dt, ticks = CASES[case]
    arguments = files(tmp_path, model, logic)
    flags = ["--sample-time", dt] * counts_ticks
    found = close_loop(tmp_path, arguments, arguments[0].stem, sense, dt, ticks, flags)
    expected = simulated(arguments, (ticks - 1e-3) * dt, "--sample-time", dt)
    assert_same(found, expected, 1e-6 * dt)


@pytest.mark.parametrize(
    ("example", "sensed", "dt"),
    [
        ("shared_supply", ["T(1)", "T(2)", "T(3)", "T(4)"], 0.05),
        ("water_supply", ["ground", "tower"], 300),
    ],
)
def test_parts_match_the_sampled_simulation(tmp_path, example, sensed, dt):
    arguments, ticks = files(tmp_path, example, PARTS_LOGIC[example]), 500
    plant = python_plant(tmp_path, arguments[0])
    names = [name for modes in plant.parts.values() for name in modes]
    controller = Controller(tmp_path, example, [*arguments, "--sample-time", dt], None)
    getattr(controller.library, f"{example}_step").restype = ctypes.POINTER(ctypes.c_int)
    state = dict(zip(plant.variables, plant.start_state))
    modes, found = [modes[0] for modes in plant.parts.values()], []
    for tick in range(ticks):
        chosen = controller.step(read(*sensed)(state), dt)
        wanted = [names[chosen[part]] for part in range(len(modes))]
        found += [(tick * dt, old, new) for old, new in zip(modes, wanted) if old != new]
        modes, run = wanted, plant.simulate(dt, state, " ".join(wanted), max_step=dt)
        assert run.outcome == "ok", run.message
        state = {name: run[name][-1] for name in state}
    expected = simulated(arguments, (ticks - 1e-3) * dt, "--sample-time", dt)
    assert_same(found, sorted(expected, key=lambda it: (it[0], names.index(it[1]))), 1e-6 * dt)


def test_a_timer_is_followed_without_being_told(tmp_path):
    controller = Controller(tmp_path, "plant", files(tmp_path, SETUP, SETUP_LOGIC), 0)
    assert [controller.step([0.0], 0.1) for _ in range(8)] == [1] * 6 + [2] * 2


def test_an_equality_fires_at_the_first_tick_after_its_crossing(tmp_path):
    logic = "switch IDLE -> MAKE when stock == -2.01\nswitch MAKE -> IDLE when stock == 6.003"
    arguments = files(tmp_path, "inventory", logic)
    found = close_loop(tmp_path, arguments, "inventory", read("stock"), 0.07, 400)
    levels = files(tmp_path, "inventory", logic.replace("== -", "<= -").replace("==", ">="))
    assert_same(found, simulated(levels, 399.9 * 0.07, "--sample-time", 0.07), 1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_times_do_not_drift_off_their_ticks(tmp_path, seed):
    """The thresholds are whole numbers of ticks, so counting in integers gives the answer."""
    rng = random.Random(seed)
    dt, stay, period = rng.choice([1, 3, 7]), rng.randint(2, 40), rng.randint(50, 900)
    opens = rng.randint(1, period // 2)
    model = f"""
        clock t period {period * dt}e-3
        mode A {{}}
        mode B {{}}
        switch A <-> B
        init A {{}}
    """
    logic = f"switch A -> B when t >= {opens * dt}e-3\nswitch B -> A when dwell >= {stay * dt}e-3"
    controller = Controller(tmp_path, "plant", files(tmp_path, model, logic), 0)
    mode, since = 0, 0
    for tick in range(100_000):
        if [tick % period >= opens, tick - since >= stay][mode]:
            mode, since = 1 - mode, tick
        assert controller.step([], dt / 1000) == mode, tick


@pytest.mark.parametrize("example", LOGIC)
def test_serves_as_a_header_and_as_cpp(tmp_path, example):
    flags = ["--by-plant", "STICK,SLIP"] * (example == "violin")
    hybc("export", "c", *files(tmp_path, example), *flags, "-o", tmp_path / "logic.c", code=(0, 3))
    (tmp_path / "main.c").write_text(f"""
        #define {example.upper()}_DECLARATIONS_ONLY
        #include "logic.c"
        int main(void) {{
            {example}_state state;
            {example}_init(&state, ({example}_mode)0);
            return state.dwell != 0;
        }}
    """)
    for compiler in (["cc", "-std=c99"], ["c++", "-x", "c++"]):
        subprocess.run([*compiler, *STRICT, "main.c", "logic.c", "-lm"], cwd=tmp_path, check=True)
        subprocess.run([tmp_path / "a.out"], check=True)


FRIDGE = """
state T [degC] in 0..9
flow { T' = (20 [degC] - T) / 5 [h] }
mode OFF {}
mode ON { T' -= 12 [K/h] }
switch OFF -> ON within dwell >= 5 [min]
switch ON -> OFF within dwell >= 3 [min]
init OFF { T in 3..5 }
"""
COOLS = "switch OFF -> ON when T >= 6 [degC]\nswitch ON -> OFF when T <= 3 [degC]"


def fridge_modes(folder, readings, *flags):
    arguments = [*files(folder, FRIDGE, COOLS), "--sample-time", 1, *flags]
    controller = Controller(folder, "plant", arguments, 0)
    return [controller.step([reading], 1) for reading in readings]


def test_one_lost_reading_changes_nothing(tmp_path):
    readings = [math.nan if second % 60 == 59 else 8 for second in range(7200)]
    assert fridge_modes(tmp_path, readings) == [0] * 300 + [1] * 6900


@pytest.mark.parametrize("dead", [math.nan, math.inf, -127, 85])
def test_a_dead_sensor_ends_in_the_mode_of_init_after_the_grace_time(tmp_path, dead):
    modes = fridge_modes(tmp_path, [8] * 600 + [dead] * 600 + [8])
    assert modes == [0] * 300 + [1] * 360 + [0] * 540 + [1]


def test_a_warm_start_is_no_failed_reading(tmp_path):
    assert fridge_modes(tmp_path, [38] * 301)[-1] == 1


def test_with_no_fail_safe_a_failed_reading_meets_no_threshold(tmp_path):
    readings = [math.nan] * 400 + [8] + [math.nan] * 400
    assert fridge_modes(tmp_path, readings, "--fail-safe", "none") == [0] * 400 + [1] * 401


def run_program(folder, arguments, body):
    hybc("export", "c", *arguments, "-o", folder / "logic.c", code=(0, 3))
    head = '#include <assert.h>\n#include "logic.c"\nint main(void) {\nplant_state state;\n'
    (folder / "main.c").write_text(head + body + "\nreturn 0;\n}\n")
    subprocess.run(["cc", "-std=c99", *STRICT, "main.c", "-lm"], cwd=folder, check=True)
    subprocess.run([folder / "a.out"], check=True)


HEATER = """
state T
clock fault period 10
mode OFF { T' = -1 }
mode ON { T' = 1 }
switch OFF <-> ON within dwell >= 0.3
init OFF { T = 1 }
"""
HEATS = "switch OFF -> ON when T <= 0 and fault < 5\nswitch ON -> OFF when T >= 2"


@pytest.mark.parametrize("flags", [[], ["--sample-time", 0.1]])
def test_a_fault_is_flagged_takes_the_safe_mode_and_leaves_no_trace(tmp_path, flags):
    """The clock has the name that the flag would have had, and keeps it."""
    body = """
        const plant_inputs cold = {-1}, broken = {NAN}, endless = {-INFINITY};
        const double bad[] = {NAN, INFINITY, -1};
        int k;
        plant_init(&state, plant_mode_ON);
        assert(plant_step(&state, &cold, 0.1) == plant_mode_ON && !state.fault_);
        assert(plant_step(&state, &broken, 0.1) == plant_mode_OFF && state.fault_ == PLANT_FAULT_READING);
        assert(plant_step(&state, &endless, 0.1) == plant_mode_OFF && state.fault_);
        for (k = 0; k < 3; k++) {
            assert(plant_step(&state, &cold, bad[k]) == plant_mode_OFF && state.fault_ == PLANT_FAULT_TIME);
        }
        assert(plant_step(&state, &cold, 0.05) == plant_mode_OFF && !state.fault_);
        assert(plant_step(&state, &cold, 0.05) == plant_mode_OFF && fabs(state.fault - 0.4) < 1e-12);
        assert(plant_step(&state, &cold, 0.1) == plant_mode_ON);
        plant_notify(&state, plant_mode_OFF, 1);
        state.fault = 9.8;
        assert(plant_step(&state, &cold, 0.1) == plant_mode_OFF);
        assert(plant_step(&state, &cold, 0.1) == plant_mode_OFF);
        assert(plant_step(&state, &cold, 0.1) == plant_mode_ON);
        state.fault = NAN;
        plant_notify(&state, plant_mode_OFF, NAN);
        plant_step(&state, &cold, 0.1);
        assert(state.fault_ == PLANT_FAULT_TIME && state.fault < 1 && state.dwell == 0.1);
    """
    run_program(tmp_path, [*files(tmp_path, HEATER, HEATS), "--grace", 0, *flags], body)


def test_only_the_parts_that_are_named_fail_safe(tmp_path):
    model = """
        state x
        for i in 1..2 { part pump(i) { mode OFF {}  mode ON { x' += 1 }  switch OFF <-> ON } }
        part lamp { mode OFF {}  mode ON {}  switch OFF <-> ON }
        flow { x' = -1 }
        init { x = 0 }
    """
    logic = """
        for i in 1..2 { switch pump(i).OFF -> ON when x < 0; switch pump(i).ON -> OFF when x > 1 }
        switch lamp.OFF -> ON when dwell >= 2
    """
    body = """
        const plant_inputs low = {-1}, broken = {NAN};
        plant_init(&state, 0);
        assert(plant_step(&state, &low, 2)[plant_part_pump_2] == plant_mode_pump_2_ON);
        plant_step(&state, &broken, 1);
        assert(state.mode[0] == plant_mode_pump_1_OFF && state.mode[1] == plant_mode_pump_2_OFF);
        assert(state.mode[plant_part_lamp] == plant_mode_lamp_ON && state.fault);
        assert(plant_step(&state, &low, 1)[plant_part_pump_1] == plant_mode_pump_1_ON);
    """
    run_program(
        tmp_path, [*files(tmp_path, model, logic), "--fail-safe", "pump.OFF", "--grace", 0], body
    )


def test_by_default_a_part_fails_safe_with_its_own_sensor_or_with_a_part_that_it_is_tied_to(
    tmp_path,
):
    model = """
        for i in 1..3 {
            state x(i)
            part pump(i) { mode OFF { x(i)' = -1 }  mode ON { x(i)' = 1 }  switch OFF <-> ON }
        }
        require pump(2).ON or pump(3).OFF or x(3) < 9
        init { for i in 1..3 { x(i) = 0 } }
    """
    logic = "for i in 1..3 { switch pump(i).OFF -> ON when x(i) < 0; switch pump(i).ON -> OFF when x(i) > 1 }"
    arguments = [*files(tmp_path, model, logic), "--grace", 0]
    controller = Controller(tmp_path, "plant", arguments, None)
    controller.library.plant_step.restype = ctypes.POINTER(ctypes.c_int)
    for readings, expected in [([math.nan, -1, -1], [0, 1, 1]), ([-1, math.nan, -1], [1, 0, 0])]:
        assert [mode % 2 for mode in controller.step(readings, 0.1)[:3]] == expected
