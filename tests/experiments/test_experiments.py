import csv

import numpy as np
import pytest

import mmfista_utils as mm
from mmfista_utils.experiments import (
    Experiment,
    Run,
    Table1,
    measure_lam,
    photograph,
    search_lam,
)

TINY = Experiment(size=32, blur=(5, 1.0), lam=1e-3)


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
    assert "<b>-40</b> ●<br><small>-50 to -20</small></td>" in table.table().html()
    latex = table.latex().replace(r"{\ensuremath{-}}", "-")
    (line,) = (line for line in latex.splitlines() if "-40" in line)
    assert "FB" in line and "-50 to -20" in line and r"\textendash" in line and r"\bullet" in line
    assert latex.index("-40") < latex.index("-19")  # ours above the paper's
    with pytest.raises(ValueError, match="mix"):
        Table1(runs + runs)


def test_an_experiment_takes_the_papers_blurs_by_name():
    assert Experiment(size=128, blur="b") == Experiment(size=128, blur=(88, 16.0))
    with pytest.raises(ValueError, match="blur"):
        Experiment(size=128, blur="c")
