"""A plain and a corrected iteration at 2048 x 2048, in this checkout and in earlier releases.

python benchmarks/releases.py [COMMIT ...]

Each release is exported from git and timed in a process of its own, in alternation with the others.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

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
    rows = []
    for _ in range(1 + RUNS):
        faults: list[int] = []

        def count(*_: object, faults: list[int] = faults) -> None:
            faults.append(resource.getrusage(resource.RUSAGE_SELF).ru_minflt)

        result = mm.mmfista(problem, x0, max_iter=10, tol=0, callback=count)
        wall, cpu = np.diff(result.wall_time), np.diff(result.cpu_time)
        in_cpu_time = cpu[1] / np.median(cpu[2:])
        rows.append([np.median(wall[2:]), wall[0], wall[1], in_cpu_time, faults[1] - faults[0]])
    return np.median(rows[1:], axis=0).tolist()


def in_a_process(folder: Path) -> list[float]:
    variables = os.environ | {"PYTHONPATH": str(folder)}
    return json.loads(subprocess.check_output([sys.executable, __file__, "-"], env=variables))


def spread(ratios: np.ndarray) -> str:
    return "{:.2f} ({:.2f} to {:.2f})".format(*np.percentile(ratios, [50, 0, 100]))


def main(releases: list[str]) -> None:
    from common import report

    with tempfile.TemporaryDirectory() as temporary:
        folders = {"this checkout": ROOT}
        for commit in releases:
            folders[commit] = Path(temporary, commit)
            folders[commit].mkdir()
            archive = ["git", "archive", commit, "mmfista_utils", "data/stream.png"]
            tar = subprocess.check_output(archive, cwd=ROOT)
            subprocess.run(["tar", "-x"], input=tar, cwd=folders[commit], check=True)
        rounds = [[in_a_process(folder) for folder in folders.values()] for _ in range(ROUNDS)]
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
        print(json.dumps(measure()))
    else:
        main(sys.argv[1:] or list(RELEASES))
