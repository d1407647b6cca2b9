"""Finds the switching rules that cost least in the long run, for a plant written in a .hyb file.

    import hybc

    model = hybc.Model.load("thermostat.hyb", params={"comfort": 1})
    result = model.synthesize()
    run = model.simulate(result.logic, until=10)

Each method of `Model` runs one command of `hybc`, and its keywords are that command's flags.
"""

from ._call import HybcError, HybcWarning
from ._model import Model
from ._native import __version__
from ._results import Bound, Evaluation, Fit, Result, Run, Synthesis, Tuning, Verification

__all__ = [
    "Bound",
    "Evaluation",
    "Fit",
    "HybcError",
    "HybcWarning",
    "Model",
    "Result",
    "Run",
    "Synthesis",
    "Tuning",
    "Verification",
    "__version__",
]
