import csv
import io
import json
import os
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pytest

import mmfista_utils as mm
from mmfista_utils.experiments import (
    Experiment,
    Run,
    Table1,
    load_runs,
    measure_lam,
    measure_minimum,
    open_executor,
    photograph,
    search_lam,
    sweep,
)

TINY = Experiment(size=32, blur=(5, 1.0), lam=1e-3)
CALLS = [{"experiment": replace(TINY, seed=seed)} for seed in range(3)]


def test_photograph_has_the_documented_degradation():
    x = photograph(2048)
    assert x.shape == (2048, 2048) and np.array_equal(photograph(512), x[768:1280, 768:1280])
    assert mm.snr(x, mm.degrade(x, mm.gaussian_psf(40, 7.3))) == pytest.approx(12.92, abs=0.005)


def test_lam_search_agrees_with_cold_fista_and_brackets_its_best():
    x, psf, z, problem, x0 = TINY.build()
    cold = mm.snr(x, mm.fista(problem, x0, max_iter=1500, tol=0).x)
    assert search_lam(x, z, psf, [1e-3, 1e-2])[1e-3] == pytest.approx(cold, abs=0.02)
    found = measure_lam(TINY)
    assert 0 < found["lams"].index(found["best"]) < len(found["lams"]) - 1


def test_an_interrupted_sweep_resumes(tmp_path):
    def task(experiment):
        print(experiment.seed)
        return {"seed": experiment.seed}

    class Keyboard(io.StringIO):
        def write(self, text):
            if text == "2":
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), redirect_stdout(Keyboard()):
        sweep(task, CALLS, store=tmp_path)
    with redirect_stdout(io.StringIO()) as printed:
        runs = sweep(task, CALLS, store=tmp_path)
    assert printed.getvalue() == "2\n"
    assert [(run.result["seed"], run.saved) for run in runs] == [(0, True), (1, True), (2, False)]


def test_a_run_is_not_reused_for_other_parameters_pixels_or_machines(tmp_path, monkeypatch):
    def reused(experiment, **options):
        return sweep(measure_minimum, [{"experiment": experiment, **options}], store=tmp_path)[
            0
        ].saved

    mm.write_image(image := tmp_path / "mine.png", photograph(40))
    mine = replace(TINY, image=str(image))
    assert not reused(mine) and reused(mine)
    assert not reused(replace(mine, lam=2e-3)) and not reused(mine, tol=1e-5)
    mm.write_image(image, photograph(40).T)
    assert not reused(mine) and reused(mine)
    monkeypatch.setattr("platform.python_version", lambda: "0")
    assert not reused(mine)


def test_damaged_runs_are_redone_and_future_formats_refused(tmp_path):
    sweep(measure_minimum, CALLS[:1], store=tmp_path)
    (path,) = tmp_path.iterdir()
    path.write_text("{")
    with pytest.warns(UserWarning, match="running it again"):
        sweep(measure_minimum, CALLS[:1], store=tmp_path)
    path.write_text(json.dumps({**json.loads(path.read_text("utf-8")), "format": 3}))
    with pytest.raises(ValueError, match="format 3"):
        load_runs(tmp_path)


@pytest.mark.parametrize("kind", ["processes", "dask"])
def test_executors_give_the_serial_results(kind, tmp_path):
    serial = [run.result["F_star"] for run in sweep(measure_minimum, CALLS, store=tmp_path)]
    pool = open_executor(kind) if kind == "dask" else ProcessPoolExecutor(2, get_context("spawn"))
    with pool as executor:
        runs = sweep(measure_minimum, CALLS, executor, tmp_path)
        assert executor.submit(os.getpid).result() != os.getpid()
    assert [run.result["F_star"] for run in runs] == pytest.approx(serial)
    assert not any(run.saved for run in runs) and len(load_runs(tmp_path)) == 6


def test_table_cells_follow_the_papers_formula():
    def run(p, repeat, gap, times):
        setup = {"noise": 0.01, "blur": [40, 7.3], "lam": 1e-4}
        given = {"experiment": setup, "percent": 0.01, "p": p, "coarse": "fb", "repeat": repeat}
        result = {"gap": gap, "cpu_time": times, "wall_time": times, "setup_time": 0.5}
        return Run("measure_run", given, result, {}, False)

    runs = [run(0, r, [1, 0.1, 0.04, 0.015], [0, 1, t, 30]) for r, t in enumerate((10, 20, 10))]
    runs += [run(1, r, [1, 0.03], [0, t]) for r, t in enumerate((5, 12, 8))]
    table = Table1(runs)
    plain, cell, unreached = table.cells[0], table.cells[5], table.cells[6]
    assert (plain.iterations, plain.cpu_seconds, plain.paper_seconds) == (2, 10, 16)
    assert (cell.percent, cell.percent_low, cell.percent_high) == (-40, -50, -20)
    assert cell.paper_percent == -19 and unreached.percent is None
    assert list(csv.DictReader(table.csv().splitlines()))[5]["percent"] == "-40.0"
    (line,) = (line for line in table.latex().splitlines() if r"\mathbf{-40}\,\bullet" in line)
    assert r"$\Phi_{H,\mathrm{FB}}$" in line and r"$-$50 to $-$20" in line and "& -- &" in line
    assert table.latex().index("-40") < table.latex().index("-19")  # ours above the paper's
    with pytest.raises(ValueError, match="mix"):
        Table1(runs + runs)


def test_an_experiment_takes_the_papers_blurs_by_name():
    assert Experiment(size=128, blur="b") == Experiment(size=128, blur=(88, 16.0))
    with pytest.raises(ValueError, match="blur"):
        Experiment(size=128, blur="c")
