"""Table 1 has every entrant in each form, and never pools unlike runs."""

import re
import shutil
import subprocess
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from oracles import ROOT

import mmfista_utils as mm
from mmfista_utils.experiments import (
    THRESHOLDS,
    Experiment,
    Table1,
    compare,
    load_runs,
    measure_minimum,
    measure_race,
    race,
    sweep,
)

TINY = Experiment(size=32, blur=(5, 1.0), lam=1e-3)


def raced(case, repeat, **options):
    call = {"experiment": case, "minimum": measure_minimum(case), "percent": 5, "repeat": repeat}
    entrants = {"one": {"p": 1}, "twin": {"p": 1}}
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
    assert listed == TINY and hash(listed) == hash(TINY)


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
    runs = [raced(TINY, n, entrants={"a": e})[0] for n, e in enumerate((first, second))]
    with pytest.warns(UserWarning, match=f"differ in ..{min(first)}"):
        compare(runs, 5)
    with pytest.raises(ValueError, match="differ in"):
        Table1(runs)


def test_unlike_problems_are_not_pooled_in_silence():
    with pytest.warns(UserWarning, match="differ in ..lam"):
        compare(raced(TINY, 0) + raced(replace(TINY, lam=2e-3), 1), 5)


def test_the_papers_methods_are_known_by_their_options():
    entrants = {
        "again": {"p": 1, "coarse": "fb", "m": 9},
        "x": {"p": 1, "coarse": "fb"},
        "p = 2": {"m": 2},
    }
    table = Table1(raced(TINY, 0, entrants=entrants | {"other": {"p": 1, "lam_ratio": 1}}))
    assert {(cell.strategy, cell.p) for cell in table.cells} == {("", 0), ("fb", 1)}
    assert list(table.extras) == ["again", "p = 2", "other"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("runs", ["published", "three blurs and a long label", "a race"])
def test_the_latex_compiles_and_fits_a_page(runs, tmp_path):
    if runs == "published":
        table = Table1(load_runs(ROOT / "data/paper_scale/table1.json"))
    elif runs == "a race":
        x, _, _, problem, x0 = TINY.build()
        table = race(
            problem, x0, {"MMFISTA, τ̄ = 1": {}}, [*THRESHOLDS, "0.5 dB"], truth=x, repeats=1
        )
    else:
        entrants = {"[ℓ₁ ≈ Aᵀ, 5 % & #1] é → √ 中 | and many more words": ista, "MM": {"p": 3}}
        cases = (replace(TINY, blur=(size, 1.0)) for size in (3, 5, 7))
        table = Table1(run for case in cases for run in raced(case, 0, entrants=entrants))
    assert table.latex(tmp_path / "table.tex") == (tmp_path / "table.tex").read_text("ascii")
    document = r"\documentclass{article}\begin{document}\input{table}\end{document}"
    (tmp_path / "paper.tex").write_text(document)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert re.search(r"Output written .*\(1 page", log) and "Overfull" not in log, log
    assert table.latex().count("means p = 1") == (runs != "a race") and "U+03" not in table.latex()


@pytest.mark.parametrize(
    "label, latex", [("fista", "fista"), ("my_<i> & 5%", r"my{\_}{\ensuremath{<}}i")]
)
def test_every_entrant_is_in_every_form(label, latex):
    table = Table1(raced(TINY, 0, entrants={"MM": {"p": 2}, label: ista}))
    html = table._repr_html_()
    assert html.count("<tr>") == 2 + 3 and "Φ<sub>FISTA" in html
    assert "my_<i>" not in html and f"raggedright {latex}" in table.latex()
    assert label in repr(table) and label in table.csv()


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
    for form in table.latex(), repr(table), table.table().html():
        assert ("blur (a)" in form) == (kind == "the paper's") and kind in form + "the paper's"
    assert ("The paper's:" in table.latex()) == (table.cells[0].paper_seconds == 16)
    assert (table.cells[0].paper_seconds == 16) == (kind == "the paper's")
    assert table.cells[0].work > 0 and ("calls" in repr(table.table("work"))) == (
        kind == "disc.npy"
    )


def test_a_psf_file_is_scaled_and_known_by_its_values(tmp_path):
    np.save(path := tmp_path / "psf.npy", 3 * mm.gaussian_psf(5, 1.0))
    case = replace(TINY, blur=path)
    assert np.allclose(case.build().z, TINY.build().z)
    before = case.describe()
    np.save(path, mm.disc_psf(2))
    assert case.describe() != before and str(tmp_path) not in str(before)


def test_each_blur_of_a_problem_of_ones_own_has_its_columns():
    cases = (Inpainting(size=32, blur=(size, 1.0), lam=1e-3) for size in (3, 5))
    shown = repr(Table1(run for case in cases for run in raced(case, 0)))
    assert "Inpainting, size 3, σ = 1; Inpainting, size 5, σ = 1" in shown


@pytest.mark.filterwarnings("ignore:mine failed")
def test_an_entrant_that_failed_is_shown_as_such():
    assert repr(Table1(raced(TINY, 0, entrants={"mine": lambda p, x: 1 / 0}))).count("failed") == 5
