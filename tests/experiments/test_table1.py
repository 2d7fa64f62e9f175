"""Table 1 has every entrant in each form, and never pools unlike runs."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from oracles import ROOT

import mmfista_utils as mm
from mmfista_utils.experiments import (
    Experiment,
    Table1,
    compare,
    measure_minimum,
    measure_race,
    measure_run,
    sweep,
)

TINY = Experiment(size=32, blur=(5, 1.0), lam=1e-3)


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


def ista(problem, x, step=1.0):
    while True:
        yield (x := problem.g.prox(x - step * problem.f.gradient(x), step))


@pytest.mark.parametrize(
    "first, second",
    [
        ({"m": 1}, {"m": 30}),
        ({"solver": partial(ista, step=1)}, {"solver": partial(ista, step=0.5)}),
    ],
)
def test_unlike_settings_are_not_pooled_in_silence(first, second):
    runs = [
        raced(TINY, n, entrants=[{"p": 0}, {"label": "a", **e}])[0]
        for n, e in enumerate((first, second))
    ]
    with pytest.warns(UserWarning, match=f"differ in ..{min(first)}"):
        compare(runs, 5)
    with pytest.raises(ValueError, match="differ in"):
        Table1(runs)


def test_unlike_problems_are_not_pooled_in_silence():
    with pytest.warns(UserWarning, match="differ in ..lam"):
        compare(raced(TINY, 0) + raced(replace(TINY, lam=2e-3), 1), 5)


def test_one_label_twice_is_refused():
    with pytest.raises(ValueError, match="two entrants have the label 'a'"):
        raced(TINY, 0, entrants=[{"p": 0}, {"label": "a", "p": 1}, {"label": "a", "solver": ista}])


@pytest.mark.parametrize("label, latex", [("fista", "fista"), ("my_<i> & 5%", r"my\_\textless{}i")])
def test_every_entrant_is_in_every_form(label, latex):
    table = Table1(raced(TINY, 0, entrants=[{"p": 0}, {"p": 2}, {"label": label, "solver": ista}]))
    html = table._repr_html_()
    assert html.count("<tr>") == table.html().count("<tr>") + 1 and "Φ<sub>H,FISTA" in html
    assert "<i>" not in html and f"& {latex}" in table.latex()
    assert label in repr(table) and label in table.csv() and table.rows("work")[-1][1] == label


class Inpainting(Experiment):
    def build(self):
        case = super().build()
        f = mm.LeastSquares(mm.Mask(np.eye(*case.z.shape) == 0) @ case.problem.f.A, case.z)
        return case._replace(problem=mm.Problem(f, case.problem.g))


@pytest.mark.parametrize("kind", ["the paper's", "Inpainting", "disc.npy"])
def test_the_papers_headings_and_timings_stand_only_beside_its_cases(kind, tmp_path):
    np.save(tmp_path / "disc.npy", 7 * mm.disc_psf(4))
    blur = tmp_path / kind if kind == "disc.npy" else "a"
    table = Table1(
        raced((Inpainting if kind == "Inpainting" else Experiment)(size=48, blur=blur), 0)
    )
    for form in table.latex(), repr(table), table.html():
        assert ("blur (a)" in form) == (kind == "the paper's") and kind in form + "the paper's"
    assert ("The paper's" in table.latex()) == (table.cells[0].paper_seconds == 16)
    assert (table.cells[0].paper_seconds == 16) == (kind == "the paper's")
    assert table.cells[0].work > 0 and ("calls" in table.html("work")) == (kind == "disc.npy")


def test_a_psf_file_is_scaled_and_known_by_its_values(tmp_path):
    np.save(path := tmp_path / "psf.npy", 3 * mm.gaussian_psf(5, 1.0))
    case = replace(TINY, blur=path)
    assert np.allclose(case.build().z, TINY.build().z)
    before = case.describe()
    np.save(path, mm.disc_psf(2))
    assert case.describe() != before and str(tmp_path) not in str(before)
