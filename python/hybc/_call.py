"""Turns keywords into a command line, and runs it within this process."""

import json
import os
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any

from . import _native

BAD_NEWS = 3


class HybcError(Exception):
    """A model, a logic, a log or an option is wrong. The message is the rendered diagnostic."""

    __module__ = "hybc"


class HybcWarning(UserWarning):
    """A warning of the command, or the reason why a result is not ok."""

    __module__ = "hybc"


@dataclass(frozen=True)
class Reply:
    """What a command printed, and the files that it wrote, by their flags."""

    ok: bool
    fields: dict[str, Any]
    text: str
    diagnostics: list[str]
    outputs: dict[str, str]


@dataclass(frozen=True)
class Call:
    """A command line, with the inputs that are held in memory, by their names."""

    arguments: list[str]
    files: dict[str, bytes] = field(default_factory=dict)

    def run(self, outputs: Iterable[str] = ()) -> Reply:
        """Each of `outputs` is a flag that writes a file, which may be among the arguments already."""
        given = dict(word[2:].split("=", 1) for word in self.arguments[:-1] if "=" in word)
        with tempfile.TemporaryDirectory() as folder:
            paths = {name: Path(given.get(name) or Path(folder, name)) for name in outputs}
            added = flags({name: path for name, path in paths.items() if name not in given})
            arguments = self.arguments[:1] + added + self.arguments[1:]
            code, fields, text, notes = _native.call(arguments, list(self.files.items()))
            if code not in (0, BAD_NEWS):
                raise HybcError("".join(notes).rstrip())
            written = {k: path.read_text("utf-8") for k, path in paths.items() if path.is_file()}
        return Reply(code == 0, json.loads(fields), text, [it.rstrip() for it in notes], written)


def warn(diagnostics: Iterable[str], depth: int) -> None:
    """`depth` is how many calls lie between the user's line and this one."""
    for text in diagnostics:
        warnings.warn(text, HybcWarning, stacklevel=depth + 1)


def spell(value: object) -> str:
    """A value as the command line writes it. A list becomes one of the language."""
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, timedelta):
        return str(value.total_seconds())
    if value is None:
        raise TypeError("a value cannot be None")
    if isinstance(value, str) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
        return str(value)
    return f"({', '.join(map(spell, value))})"


def flags(options: Mapping[str, object]) -> list[str]:
    """`time_limit=2` is `--time-limit=2`. A list or a dict repeats its flag."""
    words = []
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if value is None or isinstance(value, bool):
            words += [flag] * bool(value)
        elif isinstance(value, Mapping):
            words += [f"{flag}={key}={spell(item)}" for key, item in value.items()]
        else:
            items = value if isinstance(value, list | tuple) else [value]
            words += [f"{flag}={spell(item)}" for item in items]
    return words
