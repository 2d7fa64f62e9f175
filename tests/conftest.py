import os
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import Phase, settings

from mmfista_utils import cli
from mmfista_utils.experiments import Experiment

settings.register_profile(  # no shrinking: with CVXPY in the loop it takes minutes
    "quick", derandomize=True, max_examples=30, deadline=None, phases=[Phase.generate]
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def tiny():
    return Experiment(size=16, blur=(4, 1.0), lam=2e-3).build()


@pytest.fixture(scope="session")
def small():
    return Experiment(size=128, blur=(21, 3.6), lam=3e-4).build()


@pytest.fixture(scope="session")
def format_1(tmp_path_factory):
    """The folders of saved runs that release 1.0.0 published, with its table1.csv."""
    folder = tmp_path_factory.mktemp("format_1")
    with tarfile.open(Path(__file__).parent / "released/paper_scale_format1.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
        archive.extractall(folder)
    return folder


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """The site, built without a warning, and only once for all of pytest-xdist's workers."""
    shared = tmp_path_factory.getbasetemp()
    folder = (shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared) / "site"
    with FileLock(f"{folder}.lock"):
        if not (folder / "built").exists():
            command = [sys.executable, "-m", "sphinx", "-q", "-W", "-c", "docs", ".", folder]
            subprocess.run(command, cwd=Path(__file__).parents[1], check=True)
            (folder / "built").touch()
    return folder


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line):
        assert cli.main(["restore", *line.split()]) == 0
        return "".join(capsys.readouterr())

    return run


def pytest_collection_modifyitems(items):
    """Start with the longest test, so that no worker is left alone with it at the end."""
    items.sort(key=lambda item: not ("nbval" in item.name and "10_table1" in item.name))
