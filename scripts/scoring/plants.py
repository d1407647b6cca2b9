"""The plants to score, and their targets."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BOARD = ROOT / "scoreboard"

NUMBER = r"(?:\d[\d_]*(?:\.(?!\.)[\d_]*)?|\.\d[\d_]*)(?:[eE][-+]?\d+)?"
RANGE = re.compile(rf"(\w+)\s+in\s+(-?{NUMBER})\s*\.\.\s*(-?{NUMBER})")
STATE_LINE = re.compile(r"^state\b.*", re.MULTILINE)


@dataclass(frozen=True)
class Plant:
    """A model and its entry in the targets.json beside it; scoreboard/README.md has the fields."""

    path: Path
    best: float | None
    jolts: str | None
    jolted: float | None
    breach: float
    flags: tuple[str, ...]
    tuned: float | None

    @property
    def name(self) -> str:
        return self.path.stem

    def ranges(self) -> dict[str, tuple[float, float]]:
        """The declared ranges whose ends are plain numbers."""
        lines = "\n".join(STATE_LINE.findall(self.path.read_text()))
        return {name: (float(low), float(high)) for name, low, high in RANGE.findall(lines)}

    def jolted_text(self) -> str:
        """The model with its jolts, and without ranges, so that a breach does not end the run."""
        text = STATE_LINE.sub(lambda line: RANGE.sub(r"\1", line[0]), self.path.read_text())
        return f"{text}\n{self.jolts}"


def load(path: Path) -> Plant:
    file = path.with_name("targets.json")
    entry = json.loads(file.read_text()).get(path.stem, {}) if file.exists() else {}
    best, jolts, jolted, tuned = map(entry.get, ["best", "jolts", "jolted", "tuned"])
    flags = tuple(entry.get("flags", []))
    return Plant(path, best, jolts, jolted, entry.get("breach", 0.0), flags, tuned)


def everything() -> list[Plant]:
    return [load(path) for folder in folders() for path in sorted(folder.glob("*.hyb"))]


def folders() -> list[Path]:
    return sorted(file.parent for file in BOARD.rglob("targets.json"))


def select(wanted: str) -> list[Plant]:
    """The plants of a folder or a file, or those under scoreboard/ of this name or family."""
    for path in Path(wanted), BOARD / wanted:
        if path.is_file() and path.suffix == ".hyb":
            return [load(path)]
        if path.is_dir():
            return [load(model) for model in sorted(path.glob("*.hyb"))]
    pattern = re.compile(rf"{re.escape(wanted)}(_\d+)?")
    return [plant for plant in everything() if pattern.fullmatch(plant.name)]
