"""A model, and the commands that take one."""

import os
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from ._call import Call, HybcError, flags, warn
from ._results import Bound, Evaluation, Fit, Result, Run, Synthesis, Tuning, Verification

Values = Mapping[str, float | str | Sequence[float]]
"""Numbers in their declared units, or texts such as `"22 [uH]"`."""
Logic = str | os.PathLike[str] | Synthesis | None
"""The text of a logic file, a path to one, or a result that holds one."""

R = TypeVar("R", bound=Result)
# With one of these, a second run would give another result or write a file again.
UNREPEATABLE = {"time_limit", "output", "csv", "report", "plot", "counterexample"}


def frame_as_csv(frame: Any) -> bytes:
    """An unnamed index is the time, unless it counts the rows or a column is."""
    is_time = re.compile(r"t\b|(?i:time|date)").match
    has_time = any(is_time(str(name)) for name in frame.columns)
    counts = frame.index.dtype.kind in "iu" and (
        has_time or list(frame.index) == [*range(len(frame))]
    )
    if frame.index.name is not None or not counts:
        frame = frame.reset_index(names=frame.index.name or "time", allow_duplicates=True)
    for name in frame.select_dtypes("timedelta"):
        frame = frame.assign(**{name: frame[name].dt.total_seconds()})
        frame = frame.rename(columns={name: f"{name} [s]"})
    return str(frame.to_csv(index=False)).encode()


def logic_as_file(logic: object) -> tuple[str, bytes | None]:
    """Its name, and its text unless that cannot be read."""
    text = logic.logic if isinstance(logic, Synthesis) else logic
    if not isinstance(text, str | os.PathLike):
        raise TypeError(f"a logic is a text or a path, not {type(logic).__name__}")
    if os.path.isfile(text):
        return os.path.abspath(text), Path(text).read_bytes()
    if isinstance(text, str) and ("->" in text or not text.endswith(".hyb")):
        return "<logic>", text.encode()
    return os.fsdecode(text), None


class Model:
    """A plant, with any params that were set. Files that it imports are read at each call.

    Further keywords of a method are flags of its command: `sample_time=0.01` is `--sample-time 0.01`
    and `verify=True` is `--verify`. `start` is `--from`, and `data` may be a pandas frame.
    """

    name: str

    def __init__(self, path: str, source: bytes, params: Values | None) -> None:
        """Use `load` or `parse`."""
        self._path, self._source, self._params = path, source, dict(params or {})
        reply = self._call("check", {}).run()
        self.name, self._summary, self._known = reply.fields["model"], reply.text, reply.diagnostics
        warn(reply.diagnostics, depth=3)

    @classmethod
    def load(cls, path: str | os.PathLike[str], params: Values | None = None) -> "Model":
        """Reads and checks a `.hyb` file. Raises `HybcError` if it is wrong."""
        try:
            source = Path(path).read_bytes()
        except OSError as error:
            raise HybcError(f"error[cannot-read]: cannot read {path}: {error.strerror}") from error
        return cls(os.path.abspath(path), source, params)

    @classmethod
    def parse(cls, text: str, params: Values | None = None) -> "Model":
        """The same for the text of a model. It finds its imports in the working folder."""
        return cls("model", text.encode(), params)

    def with_params(self, params: Values | None = None, /, **more: float | str) -> "Model":
        """A copy with these params set too."""
        new = {**(params or {}), **more}
        kept = {k: value for k, value in self._params.items() if k.partition("(")[0] not in new}
        return Model(self._path, self._source, {**kept, **new})

    def synthesize(self, **options: object) -> Synthesis:
        """Finds the logic that costs least, as `hybc synth` does."""
        return self._run(Synthesis, "synth", options)

    def tune(self, logic: str | os.PathLike[str], **options: object) -> Tuning:
        """Moves the numbers of a logic that are marked `~`, or else each of its thresholds."""
        return self._run(Tuning, "tune", {"logic": logic, **options})

    def evaluate(self, logic: Logic = None, **options: object) -> Evaluation:
        """Measures the long-run cost and the safety of a logic, as `hybc eval` does."""
        return self._run(Evaluation, "eval", {"logic": logic, **options})

    def simulate(
        self, logic: Logic = None, until: float | str | None = None, **options: object
    ) -> Run:
        """Simulates one trajectory, as `hybc sim` does. `every` puts the rows on a grid."""
        return self._run(Run, "sim", {"logic": logic, "until": until, **options}, "csv")

    def verify(self, logic: Logic = None, **options: object) -> Verification:
        """Proves a logic safe or finds a run in which it fails, as `hybc verify` does."""
        return self._run(Verification, "verify", {"logic": logic, **options})

    def bound(self, **options: object) -> Bound:
        """Proves a lower bound on the cost of any logic, as `hybc bound` does."""
        return self._run(Bound, "bound", options)

    def fit(self, data: object, estimate: str | Sequence[str], **options: object) -> Fit:
        """Estimates params from a pandas frame or a CSV file, as `hybc fit` does."""
        return self._run(Fit, "fit", {"data": data, "estimate": estimate, **options}, "output")

    def __repr__(self) -> str:
        return self._summary.rstrip()

    def _call(self, command: str, options: Mapping[str, object]) -> Call:
        options, files = dict(options), {self._path: self._source}

        def hold(name: str, content: bytes) -> str:
            files[name] = content
            return name

        for flag in ("logic", "compare"):
            if options.get(flag) is not None:
                name, text = logic_as_file(options[flag])
                options[flag] = name if text is None else hold(name, text)
        data = options.get("data")
        if isinstance(data, Mapping):
            raise TypeError("data is a pandas frame or a path, not a mapping")
        if data is not None:
            logs = enumerate(data if isinstance(data, list | tuple) else [data], start=1)
            options["data"] = [
                hold(f"<frame {k}>", frame_as_csv(log)) if hasattr(log, "to_csv") else log
                for k, log in logs
            ]
        options["from"] = options.pop("start", options.get("from"))
        return Call([command, *flags({"set": self._params}), *flags(options), self._path], files)

    def _run(self, kind: type[R], command: str, options: Mapping[str, object], *outputs: str) -> R:
        call = self._call(command, options)
        is_on_data = command in ("synth", "tune") and options.get("data") is not None
        has_report = command != "bound" and not is_on_data
        # A notebook is about to show the report, which costs less now than in a second run.
        is_shown = has_report and ("ipykernel" in sys.modules or bool(UNREPEATABLE & set(options)))
        reply = call.run([*outputs, *["report"] * is_shown])
        warn((it for it in reply.diagnostics if it not in self._known), depth=3)
        return kind(call, reply, has_report)
