"""The job-array script, with the variables that Slurm would set."""

import os
import subprocess
from pathlib import Path

from support import HYBC, ROOT, files, hybc


def test_the_tasks_together_make_the_whole_sweep(tmp_path):
    arguments = [*files(tmp_path, "inventory"), "--vary", "setup=1..7:7"]
    # The middle task fails at first, and is submitted again alone.
    for task, low, high in (0, 0, 2), (2, 0, 2), (1, 1, 1):
        slurm = {"TASK_ID": task, "TASK_MIN": low, "TASK_MAX": high, "TASK_COUNT": high - low + 1}
        environment = {f"SLURM_ARRAY_{name}": str(value) for name, value in slurm.items()}
        environment["PATH"] = f"{Path(HYBC).parent}:{os.environ['PATH']}"
        script = ROOT / "examples/sweep.sbatch"
        subprocess.run([script, tmp_path / "study", *arguments], env=environment, check=True)
    shards = [path.read_text().splitlines() for path in (tmp_path / "study").glob("shard-*.csv")]
    rows = sorted(row for shard in shards for row in shard[1:])
    assert len(shards) == 3 and rows == sorted(hybc("sweep", *arguments).splitlines()[1:])
