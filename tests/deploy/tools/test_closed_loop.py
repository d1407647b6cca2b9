"""Random tanks with given switches, timers and parts, in closed loop with their exported controllers.

The plant is worked out here, exactly, since its rates are constant. The limits are then put just
inside what it reaches, where nothing may be proven; and well outside, where much should be.
"""

import ctypes
import math
import random
import zipfile
from dataclasses import dataclass

import pytest
import test_c
import test_fmu
from support import files, hybc

MODES = ["OFF", "START", "ON", "FULL"]


@dataclass
class Pump:
    """It fills its own tank, after a wait. A float valve may stop it."""

    drain: float
    fill: float
    wait: float
    rest: float
    low: float
    high: float
    has_valve: bool

    def rate(self, mode):
        return self.fill if mode == "ON" else -self.drain

    def text(self, i):
        stop = f"switch ON -> FULL when V{i} >= {self.high}" * self.has_valve
        return f"""
            flow {{ V{i}' = -{self.drain} }}
            part p{i} {{
                mode OFF {{}}  mode START {{}}  mode ON {{ V{i}' += {self.fill + self.drain} }}  mode FULL {{}}
                switch OFF -> START  switch FULL -> START within dwell >= {self.rest}
                switch START -> ON when dwell >= {self.wait}
                {stop or "switch ON -> FULL"}
            }}
        """

    def logic(self, i):
        stop = f"switch p{i}.ON -> FULL when V{i} >= {self.high}" * (not self.has_valve)
        return f"switch p{i}.* -> START when V{i} <= {self.low}\n{stop}\n"

    def own_switch(self, mode, level, dwell, takes):
        """How soon the plant switches by itself, and to which mode."""
        if mode == "START" and "ON" in takes:
            return self.wait - dwell, "ON"
        if mode == "ON" and self.has_valve and "FULL" in takes:
            return (self.high - level) / self.fill, "FULL"
        return math.inf, mode


def draw(rng, tick):
    def number(low, high):
        return round(rng.uniform(low, high), 3)

    wait = rng.choice([2 * tick, number(0.1, 0.9)])
    rest = rng.choice([0, number(1, 4)])
    low, high = number(3, 4), number(5, 7)
    return Pump(number(0.5, 1), number(1, 2), wait, rest, low, high, rng.random() < 0.6)


class Tank:
    def __init__(self, pump, level, takes):
        self.pump, self.level, self.takes = pump, level, takes
        self.mode, self.dwell, self.extremes = "OFF", 0.0, [level, level]

    def obey(self, mode):
        if mode != self.mode:
            self.mode, self.dwell = mode, 0.0

    def run(self, time):
        """Returns whether it has switched by itself."""
        soon, mode = self.pump.own_switch(self.mode, self.level, self.dwell, self.takes)
        piece = min(time, max(soon, 0))
        self.level += piece * self.pump.rate(self.mode)
        self.dwell += piece
        self.extremes = [min(self.extremes[0], self.level), max(self.extremes[1], self.level)]
        if soon > time:
            return False
        self.obey(mode)
        self.run(time - piece)
        return True


def with_c(controller, tanks, tick, tells):
    controller.call("init", None)
    controller.library.plant_step.restype = ctypes.POINTER(ctypes.c_int)
    wanted = ["OFF"] * len(tanks)
    for _ in range(400):
        modes = controller.step([tank.level for tank in tanks], tick)
        for i, tank in enumerate(tanks):
            if (mode := MODES[modes[i] % 4]) != wanted[i]:
                tank.obey(mode)
            wanted[i] = mode
        for i, tank in enumerate(tanks):
            if tank.run(tick) and tank.mode in tells:
                wanted[i] = tank.mode
                controller.call("notify", 4 * i + MODES.index(tank.mode), ctypes.c_double(0))


def with_fmu(controller, tanks, tick, _tells):
    """As the standard's example master does: get all outputs, set all inputs, and step all."""
    controller.fmu.setFMUstate(controller.fresh)
    wanted = ["OFF"] * len(tanks)
    for step in range(400):
        for i, tank in enumerate(tanks):
            mode = MODES[controller[f"p{i}.mode"]]
            controller[f"V{i}"] = tank.level
            if "must" in controller.variables[f"p{i}.plant_mode"].description:
                controller[f"p{i}.plant_mode"] = MODES.index(tank.mode)
            if mode != wanted[i]:
                tank.obey(mode)
            wanted[i] = mode
            tank.run(tick)
        controller.fmu.doStep(step * tick, tick)


def plant(folder, pumps, limits):
    states = "".join(f"state V{i} in {low}..{high}\n" for i, (low, high) in enumerate(limits))
    starts = "; ".join(f"V{i} in 4..5" for i in range(len(pumps)))
    model = states + "".join(it.text(i) for i, it in enumerate(pumps)) + f"init {{ {starts} }}"
    return files(folder, model, "".join(it.logic(i) for i, it in enumerate(pumps)))


def is_proven(folder, kind, arguments):
    path = folder / f"tried.{kind}"
    hybc("export", kind, *arguments, "-o", path, code=(0, 3))
    code = (
        zipfile.ZipFile(path).read("sources/controller.c") if kind == "fmu" else path.read_bytes()
    )
    return b"Proven" in code


def proofs(folder, kind, seed):
    """Whether the loop is proven with room to spare. It must not be where a limit is passed."""
    rng = random.Random(seed)
    tick = rng.choice([0.1, 0.25])
    pumps = [draw(rng, tick) for _ in range(rng.randint(1, 2))]
    takers = {"ON": rng.choice(["either", "plant", "controller"])}
    if any(it.has_valve for it in pumps):
        takers["FULL"] = rng.choice(["plant", "controller"])
    flags = ["--sample-time", tick]
    flags += [f"--by-{who}={mode}" for mode, who in takers.items() if who != "either"]
    wide = plant(folder, pumps, [(-20, 20)] * len(pumps))
    if kind == "fmu":
        controller, close = test_fmu.Controller(folder, 2, *wide, *flags), with_fmu
        controller.fresh = controller.fmu.getFMUstate()
    else:
        controller, close = test_c.Controller(folder, "plant", [*wide, *flags], None), with_c

    reached = [[math.inf, -math.inf] for _ in pumps]
    for _ in range(40):
        sides = {mode: rng.choice(["plant", "controller"]) for mode in takers}
        takes = [
            mode for mode, who in takers.items() if "plant" == who.replace("either", sides[mode])
        ]
        tanks = [Tank(pump, rng.uniform(4, 5), takes) for pump in pumps]
        close(controller, tanks, tick, ["FULL"])
        for ends, tank in zip(reached, tanks):
            ends[:] = min(ends[0], tank.extremes[0]), max(ends[1], tank.extremes[1])

    roomy = [[low - 1.5, high + 1.5] for low, high in reached]
    for i, side in [(i, side) for i in range(len(pumps)) for side in (0, 1)]:
        limits = [list(ends) for ends in roomy]
        limits[i][side] = reached[i][side] + [1e-6, -1e-6][side]
        assert not is_proven(folder, kind, [*plant(folder, pumps, limits), *flags]), (seed, limits)
    return is_proven(folder, kind, [*plant(folder, pumps, roomy), *flags])


@pytest.mark.parametrize(("kind", "count", "least"), [("c", 16, 12), ("fmu", 8, 4)])
def test_no_limit_is_passed_where_the_header_says_proven(tmp_path, kind, count, least):
    proven = 0
    for seed in range(count):
        (tmp_path / str(seed)).mkdir()
        proven += proofs(tmp_path / str(seed), kind, seed)
    assert proven >= least
