"""Synthesizes plants, and sets each result beside its targets. scoreboard/README.md explains."""

import argparse
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import release
from scoring import chatter, exported, gate, jolts, plants, sketches, table
from scoring.synthesis import Synthesis, synthesize, verify


def judged(judge: Path, plant: plants.Plant, made: Synthesis) -> table.Score:
    if made.logic is None:
        return table.Score(plant, made)
    with tempfile.TemporaryDirectory() as folder:
        logic = Path(folder, "logic.hyb")
        logic.write_text(made.logic)
        try:
            loop = exported.load(judge, plant.path, logic)
        except subprocess.CalledProcessError:
            return table.Score(plant, made, jolts.Jolted(failure="bad-logic"))
        return table.Score(
            plant,
            made,
            jolts.measure(judge, plant, logic, loop) if plant.jolts else None,
            chatter.share(loop, chatter.box(judge, plant, logic, loop)),
        )


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/scoreboard", description=__doc__)
    add = parser.add_argument
    add("plants", nargs="*", help="folders, files, plants or families; by default scoreboard/*.hyb")
    add("--binary", type=Path, metavar="PATH", help="the hybc to score; by default a release build")
    add("--judge", type=Path, metavar="PATH", help="the hybc that runs the logic, if another")
    add("--seed", metavar="N", help="passed to synth")
    add("--depth", metavar="N", help="passed to synth")
    add("--time-limit", metavar="SECONDS", help="passed to synth")
    add("--robust", metavar="SHARE", help="passed to synth")
    add("--verify", action="store_true", help="also prove each logic, and time that")
    add("--save", type=Path, metavar="DIR", help="keep each logic as DIR/PLANT.logic.hyb")
    add("--gate", action="store_true", help="compare with the release; by default on all folders")
    add("--tune", action="store_true", help="tune each plant's sketch instead; by default the jobs")
    add("--setting", metavar="NAME=VALUE", help="passed to synth; see src/synth/settings/tuning.rs")
    add("--seeds", type=int, default=5, metavar="N", help="for --gate and --tune")
    add("--release", type=Path, metavar="PATH", help="for --gate; by default it is built from Git")
    add("--jobs", type=int, default=1, metavar="N", help="plants at once, each on one thread")
    options = parser.parse_args()

    chosen: list[plants.Plant] = []
    usual = plants.folders() if options.gate else [plants.BOARD / ("jobs" * options.tune)]
    for wanted in options.plants or map(str, usual):
        chosen += plants.select(wanted) or parser.error(f"no plant matches `{wanted}`")
    if min(options.jobs, options.seeds) < 1:
        parser.error("--jobs and --seeds must be at least 1")
    for path in options.binary, options.judge, options.release:
        if path and not path.is_file():
            parser.error(f"`{path}` is not a file")
    if not options.binary:
        subprocess.run(["cargo", "build", "--release", "--quiet"], cwd=plants.ROOT, check=True)
    binary = (options.binary or plants.ROOT / "target/release/hybc").resolve()
    passed = {"seed": options.seed, "depth": options.depth, "time-limit": options.time_limit}
    passed |= {"robust": options.robust, "setting": options.setting}
    flags = [f"--{flag}={value}" for flag, value in passed.items() if value is not None]
    trial = gate.Trial(binary, flags, options.seeds, options.jobs)
    if options.tune:
        raise SystemExit(not sketches.tune_all(trial, chosen))
    if options.gate:
        released = (options.release or Path(release.binary())).resolve()
        raise SystemExit(not gate.compare(trial, released, chosen))

    def score(plant: plants.Plant) -> table.Score:
        made = synthesize(binary, plant, flags)
        if options.save and made.logic is not None:
            options.save.mkdir(parents=True, exist_ok=True)
            (options.save / f"{plant.name}.logic.hyb").write_text(made.logic)
        result = judged((options.judge or binary).resolve(), plant, made)
        proof = ""
        if options.verify and made.logic is not None:
            with tempfile.NamedTemporaryFile("w", suffix=".hyb") as logic:
                print(made.logic, file=logic, flush=True)
                proof = "  " + verify(binary, plant, Path(logic.name))
        print(f"{result.row()}{proof}\n", end="", flush=True)
        return result

    print(table.HEADER, flush=True)
    with ThreadPoolExecutor(options.jobs) as pool:
        scores = list(pool.map(score, chosen))
    print("", *table.summary(scores), sep="\n")


if __name__ == "__main__":
    main()
