"""What the commands return."""

import csv
import html
import io
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._call import Call, HybcError, Reply


def number(value: float | None, missing: float = math.nan) -> float:
    """JSON has `null` for a number that is not finite."""
    return missing if value is None else value


class Result:
    """Shows as the command's text in a terminal, and as its report in a notebook."""

    ok: bool
    """False where the command would end with code 3, as it does for a logic that is not safe."""
    json: dict[str, Any]
    """All that the command prints with `--json`."""

    def __init__(self, call: Call, reply: Reply, has_report: bool) -> None:
        self._call, self._text, self._report = call, reply.text, reply.outputs.get("report")
        self.ok, self.json = reply.ok, reply.fields
        if not has_report:
            self._report = f"<pre>{html.escape(reply.text)}</pre>"

    def report(self) -> str:
        """The page of `--report`. Outside a notebook, the first call runs the command again."""
        if self._report is None:
            again = self._call.run(["report"])
            if again.fields != self.json:
                raise HybcError("error: a file has changed, so a report would be of another result")
            self._report = again.outputs["report"]
        return self._report

    def __repr__(self) -> str:
        return self._text.rstrip()

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles out of the notebook.
        style = "width: 100%; height: 48em; border: 0"
        return f'<iframe sandbox style="{style}" srcdoc="{html.escape(self.report())}"></iframe>'


class Evaluation(Result):
    """The long-run cost and the safety of a logic."""

    @property
    def cost(self) -> float:
        """The mean over the starts that were tried, as in the JSON: per second if there are units."""
        return number(self.json["closed_loop"]["mean_cost"])


class Synthesis(Evaluation):
    """The logic that costs least. Check `ok` before you use it."""

    @property
    def logic(self) -> str:
        """The text of a logic file."""
        return str(self.json["logic"])


class Tuning(Synthesis):
    """Your own logic, with the numbers that cost least."""

    @property
    def cost_before(self) -> float:
        """That of the logic as it was written, over the starts that did not fail."""
        return number(self.json["before"]["mean_cost"])

    @property
    def numbers(self) -> list[tuple[float, float]]:
        """Each before and after, in the order written."""
        return [(it["before"], it["after"]) for it in self.json["numbers"]]


class Verification(Result):
    """Whether a logic is proven safe."""

    @property
    def verdict(self) -> str:
        """`proved`, `violated` or `unknown`."""
        return str(self.json["verdict"])


class Bound(Result):
    """What no logic can beat."""

    @property
    def lower_bound(self) -> float:
        """Minus infinity if none was proven."""
        return number(self.json["lower_bound"], -math.inf)


class Fit(Result):
    """Estimates of params, in their declared units."""

    source: str | None
    """The model with `value +/- error` in place, or None if the log does not determine them all."""

    def __init__(self, call: Call, reply: Reply, has_report: bool) -> None:
        super().__init__(call, reply, has_report)
        self.source = reply.outputs.get("output")

    @property
    def params(self) -> dict[str, float]:
        """Ready for `Model.with_params`."""
        return {name: number(it["value"]) for name, it in self.json["params"].items()}

    @property
    def errors(self) -> dict[str, float]:
        """Standard errors. One is infinite if the log says nothing of its param."""
        return {name: number(it["error"], math.inf) for name, it in self.json["params"].items()}

    @property
    def rmse(self) -> dict[str, float]:
        """For each state that was measured."""
        return {name: number(value) for name, value in self.json["rmse"].items()}


class Run(Result):
    """One trajectory, with two rows at each switch. `run["temp"]` is a variable or a meter."""

    time: NDArray[np.float64]
    """In seconds, if the model has units."""
    mode: NDArray[np.str_]
    """With parts, the modes of all of them, joined by spaces."""
    units: dict[str, str]
    """Of each column. A plain number has an empty one."""

    def __init__(self, call: Call, reply: Reply, has_report: bool) -> None:
        super().__init__(call, reply, has_report)
        header, *rows = csv.reader(io.StringIO(reply.outputs["csv"]))
        times, modes, *columns = zip(*rows, strict=True) if rows else [()] * len(header)
        self.time, self.mode = np.array(times, dtype=np.float64), np.array(modes, dtype=np.str_)
        headings = (text.removesuffix("]").partition(" [") for text in header[2:])
        self.units = {name: unit for name, _, unit in headings}
        arrays = (np.array(column, dtype=np.float64) for column in columns)
        self._columns = dict(zip(self.units, arrays, strict=True))

    def keys(self) -> list[str]:
        """The names of the columns, so that `dict(run)` works."""
        return list(self._columns)

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __getitem__(self, name: str) -> NDArray[np.float64]:
        if name not in self._columns:
            raise KeyError(f"there is no `{name}`; the run has {', '.join(self._columns)}")
        return self._columns[name]

    @property
    def switches(self) -> list[dict[str, Any]]:
        """Each has `time`, `from`, `to` and `state`."""
        return list(self.json["switches"])
