"""The installed package, against closed forms and the command line."""

import html
import json
import math
import os
import signal
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest

import hybc

ROOT = Path(__file__).resolve().parents[2]
THERMOSTAT = ROOT / "examples/thermostat.hyb"
# A band of half-width a costs a^2 / 3 + fee / (2 a), which is least at a^3 = 3 fee / 4.
ZIGZAG = """
param fee = 4 / 3
state x in -5..5
penalty spend
flow { spend' = x^2 }
mode UP { x' = 1 }
mode DOWN { x' = -1 }
switch UP <-> DOWN { spend += fee }
init UP { x = 0 }
minimize spend / time
"""
BAND = "switch UP -> DOWN when x >= 1\nswitch DOWN -> UP when x <= -1"
SPINNER = "state x, y  mode A { x' = y; y' = -x }  init A { x = 1; y = 0 }"


def command(*arguments, code=0):
    script = Path(sys.executable).with_name("hybc")
    done = subprocess.run([script, *arguments], capture_output=True, text=True, check=False)
    assert done.returncode == code, done.stderr
    return done.stdout


def test_each_command_gives_the_closed_form():
    model = hybc.Model.parse(ZIGZAG)
    result = model.synthesize()
    assert result.ok and result.cost == pytest.approx(1, rel=1e-6)
    assert model.with_params(fee=32 / 3).synthesize().cost == pytest.approx(4, rel=1e-6)
    assert model.evaluate(BAND.replace("1", "2")).cost == pytest.approx(5 / 3, rel=1e-6)
    tuned = model.tune(BAND.replace("1", "~2"))
    assert (tuned.cost_before, tuned.cost) == pytest.approx((5 / 3, 1), rel=2e-3)
    assert [before for before, _ in tuned.numbers] == [2, -2]
    assert model.verify(result.logic).verdict == "proved"
    assert 0.99 <= model.bound().lower_bound <= 1


def test_a_run_is_arrays():
    run = hybc.Model.parse(ZIGZAG).simulate(BAND, until=10, every=0.25, start={"x": 0.5})
    assert run["x"].dtype == np.float64 and run.time[-1] == 10
    assert run["x"] == pytest.approx(np.abs((run.time + 3.5) % 4 - 2) - 1)
    assert [it["time"] for it in run.switches] == pytest.approx([0.5, 2.5, 4.5, 6.5, 8.5])
    assert list(run.mode[[0, -1]]) == ["UP", "DOWN"]
    assert list(pd.DataFrame(dict(run))) == ["x", "spend"]
    with pytest.raises(KeyError, match="x, spend"):
        run["y"]


def test_results_are_those_of_the_command(tmp_path):
    result = hybc.Model.load(THERMOSTAT, params={"comfort": np.float64(1)}).synthesize()
    assert result.json == json.loads(command("synth", THERMOSTAT, "--set", "comfort=1", "--json"))
    assert repr(result) == command("synth", THERMOSTAT, "--set", "comfort=1").rstrip()
    assert "<svg" in result.report() and html.escape(result.report()) in result._repr_html_()
    command("check", tmp_path / "none.hyb", code=1)


def test_imports_and_logic_files_are_found(tmp_path):
    (tmp_path / "fees.hyb").write_text("param fee = 4 / 3")
    (tmp_path / "plant.hyb").write_text(ZIGZAG.replace("param fee = 4 / 3", 'use "fees.hyb"'))
    (tmp_path / "logic.hyb").write_text(BAND)
    model = hybc.Model.load(tmp_path / "plant.hyb")
    for logic in (tmp_path / "logic.hyb", str(tmp_path / "logic.hyb")):
        result = model.evaluate(logic)
        assert result.cost == pytest.approx(1)
    (tmp_path / "logic.hyb").write_text(BAND.replace("1", "2.75"))
    assert "2.75" not in result.report()
    result = model.evaluate(BAND)
    (tmp_path / "fees.hyb").write_text("param fee = 2")
    with pytest.raises(hybc.HybcError, match="has changed"):
        result.report()


@pytest.mark.parametrize("index", ["count", "dates", "seconds", "elapsed"])
def test_fit_takes_a_frame(index):
    text = "param tau = 50 [min]  state T [degC]  mode A { T' = (20 [degC] - T) / tau }"
    seconds = np.arange(0, 1800, 30)
    frame = pd.DataFrame({"time": seconds, "Ti": 20 + 60 * np.exp(-seconds / 300)})
    if index == "dates":
        frame.index = pd.Timestamp("2024-05-01", tz="UTC") + pd.to_timedelta(frame.pop("time"), "s")
    elif index != "count":
        frame = frame[["Ti"]].set_axis(
            seconds if index == "seconds" else pd.to_timedelta(seconds, "s")
        )
    fit = hybc.Model.parse(text + " init A { T = 80 }").fit(frame, ["tau"], column={"T": "Ti"})
    assert fit.params["tau"] == pytest.approx(5, rel=1e-6) and fit.rmse["T"] < 1e-6
    assert hybc.Model.parse(fit.source).simulate(until=300)["T"][-1] == pytest.approx(
        20 + 60 / math.e
    )


def test_bad_input_raises_one_type_with_its_diagnostic():
    model = hybc.Model.parse(ZIGZAG)
    for attempt, message in [
        (lambda: hybc.Model.parse(ZIGZAG.replace("x^2", "y^2")), r"(?s)unknown-name.*model:5"),
        (lambda: hybc.Model.load("none.hyb"), "cannot read none.hyb"),
        (lambda: model.with_params(fea=1), "fee"),
        (lambda: model.evaluate("switch UP -> LEFT when x > 1"), "LEFT"),
        (lambda: model.synthesize(deep=3), "--deep"),
        (lambda: model.simulate(BAND, until=-1), "negative"),
    ]:
        with pytest.raises(hybc.HybcError, match=message):
            attempt()


def test_warnings_point_at_the_caller_and_come_once(capfd):
    with pytest.warns(hybc.HybcWarning, match="unused") as seen:
        model = hybc.Model.parse("param spare = 1" + ZIGZAG)
    assert seen[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.evaluate(BAND)
    with pytest.warns(hybc.HybcWarning, match="x in -5..5") as seen:
        assert not model.evaluate(BAND.replace("1", "6")).ok
    assert seen[0].filename == __file__
    assert capfd.readouterr() == ("", "")


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="counts threads as Linux does")
def test_another_thread_runs_and_its_ctrl_c_stops_the_work():
    """Without the signal, the run would take days. Only a free GIL lets the timer send it."""
    model, threads = hybc.Model.parse(SPINNER), lambda: set(os.listdir("/proc/self/task"))
    before = threads()
    threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        model.simulate(until=1e12, every=1e11, max_steps=10**14)
    for _ in range(600):
        if threads() <= before:
            break
        threading.Event().wait(0.1)
    assert threads() <= before
    assert model.simulate(until=math.pi)["x"][-1] == pytest.approx(-1)


def test_the_notebook_runs():
    notebook = nbformat.read(ROOT / "python/examples/hall.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=ROOT / "python/examples")
    shown = [
        it["data"] for cell in notebook.cells for it in cell.get("outputs", []) if "data" in it
    ]
    assert sum("&lt;svg" in it.get("text/html", "") for it in shown) >= 2
