"""Make one-line mistakes in a copy of the package, and see whether the notebooks notice each.

python scripts/mutate.py [WORD ...]   all mistakes, or those whose name has one of the words

Each mistake names the notebook that should notice it. The exit status counts those that got past.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]


class Mistake(NamedTuple):
    name: str
    notebook: str
    file: str
    right: str
    wrong: str


MISTAKES = [
    Mistake("pictures as negatives", "00", "notebook/plots.py",
            "ax.imshow(grey,", "ax.imshow(1 - grey,"),
    Mistake("a smaller Wiener window", "00", "terms/deblurring.py", "_WINDOW = 5", "_WINDOW = 3"),
    Mistake("SNR twice too large", "01", "terms/deblurring.py",
            "float(10 * np.log10", "float(20 * np.log10"),
    Mistake("inertia one iteration early", "02", "solvers/iteration.py",
            "max(k - 1, 0) / (k + a)", "k / (k + a)"),
    Mistake("envelope's gradient times gamma", "03", "terms/moreau.py",
            "gradient /= self.gamma", "gradient *= self.gamma"),
    Mistake("safeguard that quarters", "11", "solvers/correction.py",
            "tau_bar /= 2", "tau_bar /= 4"),
    Mistake("one coarse step too many", "05", "solvers/algorithm1.py", "range(m - 1)", "range(m)"),
    Mistake("savings relative to MMFISTA", "09", "experiments/results.py",
            "100 * (ours[n] / theirs[n] - 1)", "100 * (1 - theirs[n] / ours[n])"),
    Mistake("motion turned clockwise", "14", "operators/psf.py",
            'number("angle", angle % 360)', 'number("angle", -angle % 360)'),
    Mistake("disc half a pixel too small", "14", "operators/psf.py",
            "np.clip(radius + 0.5 - np.hypot", "np.clip(radius - np.hypot"),
    Mistake("saved grey levels rounded down", "14", "files/write_image.py",
            "np.rint(scaled,", "np.floor(scaled,"),
    Mistake("coarse mask without its root", "15", "operators/mask.py",
            "np.sqrt(squared(self.weights**2))", "squared(self.weights**2)"),
]  # fmt: skip


def is_noticed(mistake: Mistake) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "copy")
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "results", "site"))
        path = copy / "mmfista_utils" / mistake.file
        path.write_text(path.read_text("utf-8").replace(mistake.right, mistake.wrong), "utf-8")
        (notebook,) = copy.glob(f"notebooks/{mistake.notebook}_*.ipynb")
        command = [sys.executable, "-m", "pytest", "-x", "-q", "--nbval", str(notebook)]
        environment = os.environ | {"PYTHONPATH": str(copy)}
        done = subprocess.run(command, cwd=copy, env=environment, capture_output=True, text=True)
    failures = [line for line in done.stdout.splitlines() if line.startswith("FAILED")]
    print(f"{mistake.name}: {failures[0] if failures else 'NOT NOTICED'}", flush=True)
    return bool(failures)


if __name__ == "__main__":
    words = sys.argv[1:] or [""]
    chosen = [mistake for mistake in MISTAKES if any(word in mistake.name for word in words)]
    sys.exit(sum(not is_noticed(mistake) for mistake in chosen))
