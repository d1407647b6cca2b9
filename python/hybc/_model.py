"""A model, and the commands that take one."""

import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from ._call import Call, HybcError, flags, warn
from ._results import Bound, Evaluation, Fit, Result, Run, Synthesis, Verification

Values = Mapping[str, float | str | Sequence[float]]
"""Numbers in their declared units, or texts such as `"22 [uH]"`."""
Logic = str | os.PathLike[str] | None
"""The text of a logic file, a `Path` to one, or a name that ends in `.hyb`."""

R = TypeVar("R", bound=Result)


def frame_as_csv(frame: Any) -> bytes:
    """An index that only counts the rows is no column."""
    is_count = frame.index.name is None and frame.index.dtype.kind in "iu"
    label = None if is_count else frame.index.name or "time"
    return str(frame.to_csv(index=not is_count, index_label=label)).encode()


class Model:
    """A plant, with any params that were set. It never changes.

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
        return Model(self._path, self._source, {**self._params, **(params or {}), **more})

    def synthesize(self, **options: object) -> Synthesis:
        """Finds the logic that costs least, as `hybc synth` does."""
        return self._run(Synthesis, "synth", options)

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
            if isinstance(text := options.get(flag), str):
                if text.endswith(".hyb") and "->" not in text:
                    continue
                options[flag] = hold(f"<{flag}>", text.encode())
        data = options.get("data")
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
        has_report = command != "bound" and (command != "synth" or options.get("data") is None)
        # A notebook is about to show the report, which costs less now than in a second run.
        is_shown = has_report and "ipykernel" in sys.modules
        reply = call.run([*outputs, *["report"] * is_shown])
        warn((it for it in reply.diagnostics if it not in self._known), depth=3)
        return kind(call, reply, has_report)
