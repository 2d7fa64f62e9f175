"""A store serves a result only to the code that made it, and says why if it cannot."""

import functools
import importlib
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pytest
from oracles import ROOT

from mmfista_utils.experiments import (
    Experiment,
    load_runs,
    measure_minimum,
    measure_race,
    sweep,
)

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
        f"def helper(): return {n}\ndef task(x): return {{'y': helper() * x}}"
    ),
    "library": lambda n: in_a_notebook(
        f"def task(x):\n import numpy as np\n return {{'y': np.prod([{n}, x])}}"
    ),
    "operator": lambda n: in_a_notebook(
        "import mmfista_utils as mm\nclass A(mm.Operator):\n shape_in = shape_out = ()\n"
        f" def __call__(self, x): return {n} * x\n adjoint = __call__\n"
        "def task(x): return {'y': A()(x)}"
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
        path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
        command = [sys.executable, "-B", "-c", SCRIPT]
        return subprocess.check_output(command, cwd=tmp_path, text=True).strip() == "True"

    assert not reused()
    assert reused()
    assert not reused("plus(x_Hm, -1.0", "plus(x_Hm, -0.5")


NOT_UNDERSTOOD = {
    "a cache": "import functools\n@functools.cache\ndef n(): return @@\n"
    "def task(): return dict(y=n())",
    "a ufunc": "import scipy.special as s\nf = [s.i0, s.i1][@@ - 2]\n"
    "def task(): return dict(y=f(1))",
    "a read-only mapping": "import types\nC = types.MappingProxyType({'k': @@})\n"
    "def task(): return dict(y=C['k'])",
    "a factorisation": "import scipy.sparse as s\nlu = s.linalg.splu(@@ * s.eye(1, format='csc'))\n"
    "def task(): return dict(y=lu.U.sum())",
    "globals()": "n = @@\ndef task(): return dict(y=globals()['n'])",
    "eval": "n = @@\ndef task(): return dict(y=eval('n'))",
    "the environment": "import os\nos.environ['A_FACTOR'] = '@@'\n"
    "def task(): return dict(y=os.environ['A_FACTOR'])",
    "a generator of numbers": "import numpy as np\nrng = np.random.default_rng(@@)\n"
    "def task(): return dict(y=rng.bit_generator.state['state']['inc'])",
}


@pytest.mark.parametrize("cell", NOT_UNDERSTOOD.values(), ids=NOT_UNDERSTOOD)
def test_what_is_not_understood_is_computed_again_with_one_line(cell, tmp_path, monkeypatch):
    monkeypatch.setenv("A_FACTOR", "")
    for value in "232":
        task = in_a_notebook(cell.replace("@@", value))
        with pytest.warns(UserWarning, match="cannot be reused: .*uses") as notes:
            runs = sweep(task, [{}, {}], store=tmp_path)
        assert len(notes) == 1 and [(r.result, r.saved) for r in runs] == [(task(), False)] * 2
    assert len(load_runs(tmp_path)) == 6  # and nothing is lost


def test_the_names_and_types_of_arguments_count(tmp_path):
    sources = "def task(a, b): return dict(y=a / b)", "def task(b, a): return dict(y=b / a)"
    runs = [sweep(in_a_notebook(s), [{"a": 1, "b": 2}], store=tmp_path)[0] for s in sources]
    assert [run.result["y"] for run in runs] == [0.5, 2]
    task = in_a_notebook("def task(z): return dict(y=repr(z))")
    for z in np.ones(2, "f4"), np.ones(2), [1.0, 1.0], (1.0, 1.0):
        assert sweep(task, [{"z": z}], store=tmp_path)[0].result["y"] == repr(z)


def test_a_file_that_the_task_reads_counts(tmp_path):
    def task(number):
        return {"y": np.load(f"{folder}/{number}.npy").sum()}

    folder, found = str(tmp_path), []
    for value in 2, 2, 3:
        np.save(tmp_path / "1.npy", value)
        (run,) = sweep(task, [{"number": 1}], store=tmp_path / "runs")
        found.append((run.result["y"], run.saved))
    assert found == [(2, False), (2, True), (3, False)]


def test_a_change_to_the_package_in_memory_counts(tmp_path, monkeypatch):
    def reused():
        return sweep(measure_minimum, [{"experiment": TINY}], store=tmp_path)[0].saved

    assert not reused() and reused()
    monkeypatch.setattr("mmfista_utils.terms.deblurring._WINDOW", 3)
    assert not reused() and reused()
    monkeypatch.setattr("mmfista_utils.solvers.iteration.inertia", lambda k, a: 0)
    with pytest.warns(UserWarning, match="inertia .* has been replaced"):
        assert not reused()


@pytest.mark.parametrize(
    "script, edited, resumes",
    [
        ("from lab.tasks import task", "lab/helper.py", False),
        ("import methods\ndef task(): return {'y': getattr(methods, 'f')()}", "methods.py", True),
    ],
    ids=["a relative import", "getattr"],
)
def test_a_helper_in_another_file(script, edited, resumes, tmp_path):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/tasks.py").write_text(
        "def task():\n from .helper import f\n return {'y': f()}"
    )
    script += "\nfrom mmfista_utils.experiments import sweep\n(run,) = sweep(task, [{}], store='s')"
    (tmp_path / "main.py").write_text(script + "\nprint(run.result['y'], run.saved)")
    for value, saved in (1, False), (22, False), (22, resumes):
        (tmp_path / edited).write_text(f"def f(): return {value}")
        line = [sys.executable, "-B", "main.py"]
        done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
        assert done.stdout == f"{value} {saved}\n" and ("imports helper" in done.stderr) != resumes


@pytest.mark.slow
def test_what_a_worker_with_old_code_computes_is_not_taken_for_the_new(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "edited.py").write_text("def task(): return {'y': 1}")
    module = importlib.import_module("edited")
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        sweep(module.task, [{}], pool, tmp_path / "runs")
        (tmp_path / "edited.py").write_text("def task(): return {'y': 222}")
        with pytest.warns(UserWarning, match="a worker has other code"):
            sweep(importlib.reload(module).task, [{}], pool, tmp_path / "runs")
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        runs = [sweep(module.task, [{}], pool, tmp_path / "runs")[0] for _ in range(2)]
    assert [(run.result["y"], run.saved) for run in runs] == [(222, False), (222, True)]


def test_a_results_folder_becomes_flat_rows(tmp_path):
    for noise in 0.01, 0.04:
        case, store = replace(TINY, noise=noise), tmp_path / f"noise {noise}/runs/figure1"
        (low,) = sweep(measure_minimum, [{"experiment": case}], store=store)
        entrants = [{"label": "one", "p": 1}, {"p": 0}] if noise < 0.02 else [{"p": 1}]
        call = {"experiment": case, "minimum": low.result, "entrants": entrants, "percent": 2}
        sweep(measure_race, [call], store=store)
    (tmp_path / "settings.json").write_text("[1, 2]")
    with pytest.warns(UserWarning, match="settings.json is not a saved run"):
        rows = load_runs(tmp_path).rows()
    assert all(isinstance(v, int | float | str | None) for row in rows for v in row.values())
    assert [row["F_star"] > 0 for row in rows if row["task"] == "measure_minimum"] == [True] * 2
    races = [row for row in rows if row["task"] == "measure_race" and row["threshold"] == 2]
    found = [(row["noise"], row["entrant"], row["p"], row["work_percent"] is None) for row in races]
    assert found == [(0.01, "FISTA", 0, False), (0.01, "one", 1, False), (0.04, "p = 1", 1, True)]


@pytest.mark.parametrize("name", ["table1", "sensitivity", "photographs", "rivals", "nested"])
def test_every_published_run_has_rows(name):
    runs = load_runs(ROOT / "data/paper_scale" / name)
    assert {row["run"] for row in runs.rows()} == set(range(len(runs)))
