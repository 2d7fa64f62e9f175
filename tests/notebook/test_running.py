"""`mmfista reproduce`, on machines unlike ours."""

import os
import shutil
import subprocess
import sys
import sysconfig
import time
from pathlib import Path

import matplotlib
import nbformat
import numpy as np
import psutil
import pytest
from oracles import ROOT
from PIL import Image

from mmfista_utils.experiments import load_runs

pytestmark = pytest.mark.slow

QUICK = {"size": 48, "blur": "9, 2", "lam": 1e-3, "noise": 0.01, "p": 1, "coarse": "fista"}
QUICK |= {"iterations": 5, "repeats": 1, "short_repeats": 0}
FLAGS = [str(word) for pair in QUICK.items() for word in ("-p", *pair)]
COMMAND = [sys.executable, "-m", "mmfista_utils"]


def run(*line, cwd=None, **variables):
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    return subprocess.run(line, capture_output=True, cwd=cwd, env=environment)


@pytest.fixture
def clone(tmp_path):
    """A copy of the project that was never installed, and says so in its version."""
    folder = tmp_path / "paper {draft} [1]"
    for name in "mmfista_utils", "notebooks", "data":
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("results"))
    (folder / "mmfista_utils/backend/version.py").write_text('__version__ = "0.0.clone"\n')
    return folder


def test_reproduce_on_a_cluster(clone, tmp_path):
    home, scratch = tmp_path / "home", tmp_path / ("scratch-" + "0" * 100)
    home.mkdir(), scratch.mkdir()
    sky_over_ground = np.repeat([204, 51], 22)[:, None] * np.ones(64)
    Image.fromarray(sky_over_ground.astype("u1")).save(home / "sky.png")
    (tmp_path / "rc").write_text("image.origin: lower\nsavefig.facecolor: black\n")
    done = run(
        *COMMAND, "reproduce", "--out", "~/{out}", *FLAGS, "-p", "image", "~/sky.png",
        cwd=clone, HOME=home, TMPDIR=scratch, MPLBACKEND="Agg", MATPLOTLIBRC=tmp_path / "rc",
        MPLCONFIGDIR=matplotlib.get_cachedir(),
    )  # fmt: skip
    note = b"mmfista: note: size 48 is larger than the picture, so the crop is 44 x 48\n"
    assert done.returncode == 0 and done.stderr.startswith(note), done.stderr
    cells = nbformat.read(home / "{out}/09_figure1.ipynb", 4).cells
    shown = [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]
    assert sum("image/png" in data for data in shown) == 2
    assert any("mmfista-utils 0.0.clone" in data.get("text/markdown", "") for data in shown)
    grey = np.asarray(Image.open(home / "{out}/figure1.png").convert("L"), int)
    original = grey[:, : grey.shape[1] // 5]
    sky, ground = (np.flatnonzero((abs(original - v) <= 1).mean(axis=1) > 0.4) for v in (204, 51))
    assert np.median(sky) < np.median(ground) and grey[-1, 0] == 255


def test_a_clone_on_the_path_needs_no_metadata(clone, tmp_path):
    (libraries := tmp_path / "libraries").mkdir()
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if "mmfista" not in entry.name:
            (libraries / entry.name).symlink_to(entry)
    code = (
        "from mmfista_utils.experiments import environment; from mmfista_utils.cli import main;"
        "print(environment()['versions']['mmfista-utils']); main(['--version'])"
    )
    done = run(sys.executable, "-S", "-c", code, cwd=clone, PYTHONPATH=libraries)
    assert done.stdout.split() == [b"0.0.clone"] * 2, done.stderr


def test_a_killed_kernel_gives_one_line(tmp_path):
    line = [*COMMAND, "reproduce", "--out", tmp_path, "-p", "size", "256"]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as job:
        while job.poll() is None and not any(tmp_path.glob("runs/figure1/[!.]*.json")):
            time.sleep(0.05)
        for child in psutil.Process(job.pid).children():
            child.kill()
        (message,) = job.stderr.read().splitlines()
    assert job.returncode == 1 and "memory" in message and "resumes" in message
    assert load_runs(tmp_path / "runs/figure1")
