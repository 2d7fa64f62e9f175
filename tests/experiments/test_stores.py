"""A store serves a result only to the code that made it, and a table has one picture."""

import functools
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from oracles import ROOT

from mmfista_utils.experiments import (
    Experiment,
    Table1,
    compare,
    measure_minimum,
    measure_race,
    measure_run,
    sweep,
)
from mmfista_utils.files.markdown import markdown_table

TINY = Experiment(size=32, blur=(5, 1.0), lam=1e-3)


def times(factor, x):
    return {"y": factor * x}


def closure(factor):
    return lambda x: times(np.sum(factor), x)


class Scaler:
    def __init__(self, factor):
        self.factor = factor

    def __call__(self, x):
        return times(self.factor, x)


def in_a_notebook(source):
    """Return `task` from a cell whose file and names are the same whatever the source."""
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return namespace["task"]


KINDS = {
    "closure": closure,
    "list": lambda n: closure([n]),
    "array": lambda n: closure(np.array([n])),
    "partial": lambda n: functools.partial(times, n),
    "instance": Scaler,
    "method": lambda n: Scaler(n).__call__,
    "default": lambda n: lambda x, factor=n: times(factor, x),
    "lambda": lambda n: in_a_notebook(f"task = lambda x: {{'y': {n} * x}}"),
    "global": lambda n: in_a_notebook(f"n = {n}\ndef task(x): return {{'y': n * x}}"),
    "set": lambda n: in_a_notebook(f"def task(x): return {{'y': {n} * x * len(S)}}\nS = {{task}}"),
    "helper": lambda n: in_a_notebook(
        f"import functools\n@functools.cache\ndef helper(): return {n}\n"
        "def task(x): return {'y': helper() * x}"
    ),
    "class": lambda n: in_a_notebook(
        f"class C:\n @property\n def n(self): return {n}\ndef task(x): return {{'y': C().n * x}}"
    ),
}


@pytest.mark.parametrize("make", KINDS.values(), ids=KINDS)
@pytest.mark.parametrize("role", ["task", "argument"])
def test_each_function_gets_its_own_result_and_finds_it_again(make, role, tmp_path):
    def run(function):
        if role == "task":
            return sweep(function, [{"x": 10}], store=tmp_path)[0]
        return sweep(lambda f: f(10), [{"f": function}], store=tmp_path)[0]

    runs = [run(make(factor)) for factor in (2, 3, 2)]
    assert [(r.result["y"], r.saved) for r in runs] == [(20, False), (30, False), (20, True)]


SCRIPT = """
from mmfista_utils.experiments import *
case = Experiment(size=32, blur=(5, 1.0), lam=1e-3)
call = {"experiment": case, "minimum": {"F0": 1, "F_star": 0}, "percent": 0, "max_iter": 2}
print(sweep(measure_race, [{**call, "entrants": [{"p": 1}]}], store="runs")[0].saved)
"""


def test_another_process_resumes_unless_the_method_has_changed(tmp_path):
    for folder in ("mmfista_utils", "data"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("*.pyc"))

    def reused(old="", new=""):
        path = tmp_path / "mmfista_utils/solvers/algorithm1.py"
        assert old in path.read_text("utf-8")
        path.write_text(path.read_text("utf-8").replace(old, new))
        command = [sys.executable, "-B", "-c", SCRIPT]
        return subprocess.check_output(command, cwd=tmp_path, text=True).strip() == "True"

    assert not reused()
    assert reused('"""Yield the state', '# A remark.\n    """Give the state')
    assert not reused("plus(x_Hm, -1.0", "plus(x_Hm, -0.5")


def raced(case, repeat, **options):
    call = {"experiment": case, "minimum": measure_minimum(case), "percent": 5, "repeat": repeat}
    entrants = [{"p": 0}, {"p": 1}, {"p": 1, "label": "one"}]
    return sweep(measure_race, [{**call, "entrants": entrants, **options}])


@pytest.mark.parametrize("noise", [0.01, 0.04], ids=["same case", "another case"])
@pytest.mark.parametrize("change", [{"size": 48}, {"image": ROOT / "data/photographs/room.jpg"}])
def test_a_table_refuses_other_pictures_and_sizes(change, noise):
    runs = raced(TINY, 0) + raced(replace(TINY, noise=noise, **change), 1)
    with pytest.raises(ValueError, match="pictures or sizes"):
        Table1(runs)
    with pytest.warns(UserWarning, match="pictures or sizes"):
        compare(runs, 5)


def test_a_table_refuses_other_problems_in_one_case():
    for other in raced(replace(TINY, lam=2e-3), 1), raced(TINY, 1, start="z"):
        with pytest.raises(ValueError, match="lam, seed or start"):
            Table1(raced(TINY, 0) + other)


def test_a_blur_may_be_a_list():
    listed = replace(TINY, blur=[5, 1.0])
    assert listed == TINY and measure_run(listed, measure_minimum(listed), 5)["gap"][-1] <= 0.05


def test_a_bar_stays_in_its_cell():
    assert markdown_table(["a", "b"], [["max |x|", r"\|"]]).endswith(r"| max \|x\| | \| |")
