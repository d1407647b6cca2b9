"""Shared by the checks that need more than Rust. `.ci/deploy` runs them."""

import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

STRICT = ["-Wall", "-Wextra", "-pedantic", "-Wshadow", "-Wconversion", "-Werror", "-O2"]
ROOT = Path(__file__).resolve().parents[3]
HYBC = os.environ.get("HYBC", str(ROOT / "target/debug/hybc"))

THERMOSTAT = """
switch OFF -> HEAT when temp <= 19.63085 and out <= 21
switch HEAT -> OFF when temp >= 20.21190
switch OFF -> COOL when temp >= 20.50395 and out > 21
switch COOL -> OFF when temp <= 19.86414
"""
CONVERTER = """
switch CHARGE -> TRANSFER when iL >= 0.195
switch TRANSFER -> IDLE when true
switch IDLE -> CHARGE when uC <= 4.996
"""
# For each example: the reference's guards where it has them, and otherwise plausible ones.
LOGIC = {
    "thermostat": THERMOSTAT,
    "buck_boost": CONVERTER,
    "buck_boost_units": CONVERTER.replace("0.195", "0.195 [A]").replace("4.996", "4.996 [V]"),
    "inventory": "switch IDLE -> MAKE when stock <= -2\nswitch MAKE -> IDLE when stock >= 6",
    "pulse_glide": "switch GLIDE -> PULSE when v <= 21.7365\nswitch PULSE -> GLIDE when v >= 28.5753",
    "oil_pump": "switch OFF -> ON when V <= 3.71\nswitch ON -> OFF when V >= 4.62",
    "accumulator": "switch OFF -> ON when v <= 11\nswitch ON -> OFF when v >= 17",
    "cold_room": "switch OFF -> ON when T >= 5.5 [degC]\nswitch ON -> OFF when T <= 3 [degC]",
    "two_rooms": """
        switch OFF -> HEAT_A when a <= 20.3
        switch HEAT_A -> OFF when a >= 21.7
        switch OFF -> HEAT_B when b + 0.1 * a <= 20.6
        switch HEAT_B -> OFF when b >= 19.5
    """,
    "violin": "",
}
# The same for examples with parts.
PARTS_LOGIC = {
    "shared_supply": """
        for i in 1..n {
          switch compressor(i).OFF -> ON when
            T(i) >= 4.7013 and count(j in 1..n: compressor(j).ON) < 2
          switch compressor(i).ON -> OFF when T(i) <= 3.2017
        }
    """,
    "water_supply": """
        for i in 1..pumps {
          switch pump(i).OFF -> ON when ground <= steps(t, 0: 5.5, 7.01: 3.5) [m] - i * 0.3 [m]
          switch pump(i).ON -> OFF when ground >= 5.8 [m]
        }
        switch booster.OFF -> ON when tower <= 2 [m] and dwell > 1.51 [h]
        switch booster.ON -> OFF when tower >= 4.5 [m]
    """,
}


def hybc(*arguments, code=0, cwd=None):
    command = [HYBC, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, check=False)
    assert done.returncode in (code if isinstance(code, tuple) else [code]), done.stderr
    return done.stdout


def hybc_json(*arguments, code=0):
    return json.loads(hybc(*arguments, "--json", code=code))


def files(folder, model, logic=None):
    """The arguments for a model, which is an example's name or a text, and its logic."""
    path = ROOT / f"examples/{model}.hyb"
    if "\n" in model:
        path = folder / "plant.hyb"
        path.write_text(model, encoding="utf-8")
    (folder / "logic.hyb").write_text(LOGIC[model] if logic is None else logic, encoding="utf-8")
    return [path, "--logic", folder / "logic.hyb"]


def python_plant(folder, *arguments):
    path = folder / "exported.py"
    hybc("export", "python", *arguments, "-o", path)
    spec = importlib.util.spec_from_file_location("exported", path)
    module = sys.modules["exported"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.PLANT


def simulated(arguments, until, *flags):
    result = hybc_json("sim", *arguments, "--until", until, *flags)
    return [(s["time"], s["from"], s["to"]) for s in result["switches"]]


def assert_same(found, expected, tolerance):
    assert len(expected) >= 6
    assert [switch[1:] for switch in found] == [switch[1:] for switch in expected]
    assert [s[0] for s in found] == pytest.approx([s[0] for s in expected], abs=tolerance)
