"""FMPy validates the FMU, builds it, and closes the loop with it."""

import ctypes
import math
import shutil
import subprocess
import zipfile

import fmpy
import pytest
from fmpy.build import build_platform_binary
from fmpy.validation import validate_fmu
from support import PARTS_LOGIC, STRICT, assert_same, files, hybc, python_plant, simulated

VERSIONS = pytest.mark.parametrize("version", [2, 3])
TIMETABLE = """
switch OFF -> ON when 2 <= t < 3 or 9.5 <= t < 10.5 or 14 <= t < 15
switch ON -> OFF when t < 9 or 12 <= t < 14 or t >= 16
"""
TRIPS = """
state x, secret
mode OFF { x' = -1; secret' = -secret }
mode ON { x' = 1; secret' = 1 }
switch OFF -> ON within dwell >= 0.5
switch ON -> OFF when secret >= 1.03
observe x
init OFF { x = 0; secret = 0 }
"""


class Controller:
    def __init__(self, folder, version, *arguments, rebuild=False, start=0.0):
        file, unzipped = folder / "controller.fmu", folder / "unzipped"
        hybc("export", "fmu", *arguments, "--fmi", version, "-o", file, code=(0, 3))
        assert validate_fmu(str(file)) == []
        zipfile.ZipFile(file).extractall(unzipped)
        strict = ["cc", "-std=c99", *STRICT, "-fsyntax-only", unzipped / "sources/fmu.c"]
        subprocess.run(strict, check=True)
        if rebuild:
            shutil.rmtree(unzipped / "binaries")
            build_platform_binary(unzipped)
        self.description = fmpy.read_model_description(unzipped)
        self.variables = {it.name: it for it in self.description.modelVariables}
        self.fmu = fmpy.instantiate_fmu(str(unzipped), self.description)
        if version == 2:
            self.fmu.setupExperiment(startTime=start)
        self.fmu.enterInitializationMode(**({"startTime": start} if version == 3 else {}))
        self.fmu.exitInitializationMode()

    def __getitem__(self, name):
        variable = self.variables[name]
        return getattr(self.fmu, "get" + variable.type)([variable.valueReference])[0]

    def __setitem__(self, name, value):
        variable = self.variables[name]
        getattr(self.fmu, "set" + variable.type)([variable.valueReference], [value])


@VERSIONS
@pytest.mark.parametrize(
    ("model", "logic", "dt", "rebuild"),
    [
        ("cold_room", None, 30, True),
        ("water_supply", PARTS_LOGIC["water_supply"], 300, False),
        ("accumulator", TIMETABLE, 0.1, False),
    ],
)
def test_matches_the_sampled_simulation(tmp_path, version, model, logic, dt, rebuild):
    arguments, ticks = files(tmp_path, model, logic), 500
    plant = python_plant(tmp_path, arguments[0])
    controller = Controller(tmp_path, version, *arguments, "--sample-time", dt, rebuild=rebuild)
    parts = {own[0].rpartition(".")[0] + ".": own for own in (plant.parts or {}).values()}
    parts = parts or {"": list(plant.modes)}
    names = [name for modes in parts.values() for name in modes]
    state, found = dict(zip(plant.variables, plant.start_state)), []
    modes = [own[controller[part + "mode"]] for part, own in parts.items()]
    for tick in range(ticks):
        for name in (name for name, it in controller.variables.items() if it.causality == "input"):
            controller[name] = state[name]
        controller.fmu.doStep(tick * dt, dt)
        wanted = [own[controller[part + "mode"]] for part, own in parts.items()]
        found += [(tick * dt, old, new) for old, new in zip(modes, wanted) if old != new]
        modes, run = wanted, plant.simulate(dt, state, " ".join(wanted), max_step=dt)
        state = {name: run[name][-1] for name in state}
    expected = simulated(arguments, (ticks - 1e-3) * dt, "--sample-time", dt)
    assert_same(found, sorted(expected, key=lambda it: (it[0], names.index(it[1]))), 1e-6 * dt)


@VERSIONS
def test_ticks_and_clocks_follow_the_simulation_whatever_its_steps(tmp_path, version):
    arguments = files(tmp_path, "accumulator", TIMETABLE)
    controller = Controller(tmp_path, version, *arguments, "--sample-time", 0.5, start=46.0)
    seen = []
    for time, step in [(46, 3.4), (49.4, 0.1), (49.5, 0.1), (49.6, 2.4), (52, 0.1)]:
        controller.fmu.doStep(time, step)
        seen.append((controller["is_ON"], controller["fault"]))
    # The two long steps hold ticks whose readings are stale, and the second step holds no tick.
    assert seen == [(0, 2), (0, 2), (1, 0), (1, 2), (0, 0)]


@VERSIONS
def test_has_units_a_fail_safe_and_a_state_to_go_back_to(tmp_path, version):
    controller = Controller(tmp_path, version, *files(tmp_path, "cold_room"), "--fail-safe", "ON")
    fmu, units = (
        controller.fmu,
        {it.name: it.baseUnit for it in controller.description.unitDefinitions},
    )
    celsius = units[controller.variables["T"].unit]
    assert (celsius.K, celsius.factor, celsius.offset) == (1, 1, 273.15)
    state = "FMUstate" if version == 2 else "FMUState"
    saved = getattr(fmu, "get" + state)()
    for reading, expected in [(math.nan, (1, 1)), (4, (0, 0))]:
        getattr(fmu, "set" + state)(saved)
        controller["T"] = reading
        fmu.doStep(0, 1)
        assert (controller["is_ON"], controller["fault"]) == expected
    with pytest.raises(Exception, match="(?i)failed"):
        controller["mode"] = 1


def test_is_told_of_a_switch_that_it_cannot_see(tmp_path):
    arguments = [*files(tmp_path, TRIPS, "switch OFF -> ON when true"), "--by-plant", "OFF"]
    controller = Controller(tmp_path, 2, *arguments)
    with pytest.raises(Exception, match="(?i)failed"):
        controller.fmu.doStep(0, 0.25)
    seen = []
    for tick, told in enumerate([0, 0, 0, 1, 1, 0, 0, 0]):
        controller["plant_mode"] = told
        controller.fmu.doStep(tick * 0.25, 0.25)
        seen.append(controller["mode"])
    assert seen == [0, 0, 1, 1, 1, 0, 0, 1]


@VERSIONS
def test_names_stay_text(tmp_path, version):
    model = "state θ, fault\nflow { fault' = 0 }\nmode Ω { θ' = 1 }\nmode B { θ' = -1 }\nswitch Ω <-> B\ninit Ω { θ = 0; fault = 0 }"
    logic = 'switch Ω -> B when θ > 1 + fault # "/>]]> */\nswitch B -> Ω when θ < 0'
    arguments = files(tmp_path, model, logic)
    arguments[0] = arguments[0].rename(tmp_path / '<a b="&">*\x01.hyb')
    controller = Controller(tmp_path, version, *arguments)
    assert {"θ", "fault", "fault_", "is_Ω"} <= controller.variables.keys()
    assert "θ < 0" in controller.description.description


def test_without_a_compiler_it_holds_only_sources(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", str(tmp_path / "none"))
    hybc("export", "fmu", *files(tmp_path, "cold_room"), "-o", tmp_path / "a.fmu")
    names = zipfile.ZipFile(tmp_path / "a.fmu").namelist()
    assert names == ["modelDescription.xml", "sources/controller.c", "sources/fmu.c"]


@VERSIONS
def test_the_sources_of_two_link_into_one_program(tmp_path, version):
    for example in "cold_room", "thermostat":
        file = tmp_path / f"{example}.fmu"
        hybc("export", "fmu", *files(tmp_path, example), "--fmi", version, "-o", file)
        zipfile.ZipFile(file).extractall(tmp_path / example)
    calls = [f"{example}_fmi{version}GetVersion" for example in ("cold_room", "thermostat")]
    (tmp_path / "main.c").write_text(f"""
        const char *{calls[0]}(void), *{calls[1]}(void);
        int main(void) {{ return *{calls[0]}() + *{calls[1]}() != 2 * '{version}'; }}
    """)
    sources = ["main.c", "cold_room/sources/fmu.c", "thermostat/sources/fmu.c"]
    subprocess.run(["cc", *sources, "-lm"], cwd=tmp_path, check=True)
    subprocess.run([tmp_path / "a.out"], check=True)


def test_a_status_is_discarded(tmp_path):
    fmu = Controller(tmp_path, 2, *files(tmp_path, "cold_room")).fmu
    for kind in "", "Real", "Integer", "Boolean", "String":
        assert fmu.dll[f"fmi2Get{kind}Status"](ctypes.c_void_p(fmu.component), 0, None) == 2


@pytest.mark.parametrize(("version", "folder"), [(2, "win64"), (3, "x86_64-windows")])
def test_a_binary_is_named_after_the_target_of_its_compiler(tmp_path, monkeypatch, version, folder):
    compiler = tmp_path / "my tools/cc"
    compiler.parent.mkdir()
    compiler.write_text('#!/bin/sh\nexec x86_64-w64-mingw32-gcc "$@"\n')
    compiler.chmod(0o755)
    file = tmp_path / "a.fmu"
    for command in f"{compiler} -s", f"env '{compiler}'":
        monkeypatch.setenv("CC", command)
        hybc("export", "fmu", *files(tmp_path, "cold_room"), "--fmi", version, "-o", file)
        assert zipfile.ZipFile(file).read(f"binaries/{folder}/cold_room.dll").startswith(b"MZ")
