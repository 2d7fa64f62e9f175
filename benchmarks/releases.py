"""A plain and a corrected iteration at 2048 x 2048, in this checkout and in earlier releases.

python benchmarks/releases.py [--apart] [COMMIT ...]

Each release is exported from git and runs in a process of its own. The processes take turns, one
iteration at a time, so that the machine's drift is the same for all. With --apart, each runs
undisturbed in turn.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
RELEASES = ("f4bc2b2", "d813506")
ROUNDS = 7  # processes for each release
RUNS = 3  # in each process, after one that warms it up


def measure() -> list[float]:
    """Time `mmfista` with its defaults. The first corrected iteration includes the set-up.

    Return the wall time of a plain, the first and the second corrected iteration; the CPU time of
    the second in plain ones; and its page faults.
    """
    import mmfista_utils as mm
    from mmfista_utils.experiments import Experiment

    *_, problem, x0 = Experiment(size=2048).build()
    input("ready\n")
    rows = []
    for _ in range(1 + RUNS):
        faults: list[int] = []

        def count(*_: object, faults: list[int] = faults) -> None:
            faults.append(resource.getrusage(resource.RUSAGE_SELF).ru_minflt)
            input("your turn\n")  # a callback is off the solver's clock

        result = mm.mmfista(problem, x0, max_iter=10, tol=0, callback=count)
        wall, cpu = np.diff(result.wall_time), np.diff(result.cpu_time)
        in_cpu_time = cpu[1] / np.median(cpu[2:])
        rows.append([np.median(wall[2:]), wall[0], wall[1], in_cpu_time, faults[1] - faults[0]])
    return np.median(rows[1:], axis=0).tolist()


def in_lock_step(folders: list[Path]) -> list[list[float]]:
    """Return the measurements of each folder's package."""
    options: dict = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    command = [sys.executable, __file__, "-"]
    processes: list[Any] = [
        subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(folder)}, **options)
        for folder in folders
    ]
    lines = [process.stdout.readline() for process in processes]
    while not lines[0].startswith(b"["):
        for i, process in enumerate(processes):
            process.stdin.write(b"\n")
            lines[i] = process.stdout.readline()
    for process in processes:
        process.communicate()
    return [json.loads(line) for line in lines]


def spread(ratios: np.ndarray) -> str:
    return "{:.2f} ({:.2f} to {:.2f})".format(*np.percentile(ratios, [50, 0, 100]))


def main(releases: list[str], apart: bool) -> None:
    from common import report

    with tempfile.TemporaryDirectory() as temporary:
        folders = {"this checkout": ROOT}
        for commit in releases:
            folders[commit] = Path(temporary, commit)
            folders[commit].mkdir()
            archive = ["git", "archive", commit, "mmfista_utils", "data/stream.png"]
            tar = subprocess.check_output(archive, cwd=ROOT)
            subprocess.run(["tar", "-x"], input=tar, cwd=folders[commit], check=True)
        groups = [[folder] for folder in folders.values()] if apart else [list(folders.values())]
        rounds = [[row for group in groups for row in in_lock_step(group)] for _ in range(ROUNDS)]
    plain, first, second, cpu, faults = np.transpose(rounds)  # each by release, and then by round
    rows = []
    for i, name in enumerate(folders):
        ours = [spread(times[0] / times[i]) if i else None for times in (plain, first, second)]
        own = [f"{1e3 * np.median(plain[i]):.0f} ms", spread(second[i] / plain[i]), spread(cpu[i])]
        rows.append([name, *own, f"{np.median(faults[i]):.0f}", *ours])
    header = ["release", "plain iteration", "second corrected, in plain ones: wall", "CPU"]
    header += [
        "its page faults",
        "this checkout over the release: plain",
        "first corrected",
        "second",
    ]
    report("releases", header, rows)


if __name__ == "__main__":
    if sys.argv[1:] == ["-"]:
        print(json.dumps(measure()), flush=True)
    else:
        commits = [word for word in sys.argv[1:] if word != "--apart"]
        main(commits or list(RELEASES), "--apart" in sys.argv)
