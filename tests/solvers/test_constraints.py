"""Corrections, their safeguard and the checker, where g is a constraint or holds one."""

import numpy as np
import pyproximal
import pytest
from oracles import Poisson, Positive, scene

import mmfista_utils as mm
from mmfista_utils.experiments import reached

PSF = mm.gaussian_psf(15, 2.5)
Z = mm.degrade(np.maximum(scene(128) - 0.6, 0), PSF, 0.005)
F = mm.LeastSquares(mm.blur_operator(PSF, Z.shape), Z)
CONSTRAINTS = {
    "x >= 0": mm.as_prior(pyproximal.Box(0, np.inf)),
    "with its own coarse version": mm.as_prior(
        pyproximal.Box(0, np.inf), lambda shape, weight: pyproximal.Box(0, np.inf)
    ),
    "a tight box": mm.as_prior(pyproximal.Box(0, 0.3)),
    "beside a prior": Positive(1e-3),
}
each_constraint = pytest.mark.parametrize("g", CONSTRAINTS.values(), ids=CONSTRAINTS)


@each_constraint
@pytest.mark.parametrize("coarse", ["smooth", "fb", "fista"])
@pytest.mark.filterwarnings("error")
def test_corrections_still_pay(g, coarse):
    problem, x0 = mm.Problem(F, g), g.prox(Z, 1e-9)
    plain = mm.fista(problem, x0, max_iter=100, tol=0).objective
    corrected = mm.mmfista(problem, x0, coarse=coarse, max_iter=20, tol=0).objective
    free = mm.mmfista(problem, x0, coarse=coarse, max_iter=20, tol=0, safeguard=False).objective
    gaps = ((F - plain.min()) / np.ptp(plain) for F in (plain, corrected, free))
    before, after, unguarded = (reached(gap, 5) for gap in gaps)
    assert after <= unguarded + 1
    assert after < before if g is CONSTRAINTS["a tight box"] else after <= before / 2


@each_constraint
@pytest.mark.parametrize("feasible", [True, False])
@pytest.mark.filterwarnings("ignore:the safeguard")
def test_the_safeguard_still_guards(g, feasible):
    problem, x0 = mm.Problem(F, g), g.prox(Z, 1e-9) if feasible else Z
    plain = mm.fista(problem, x0, step=1, max_iter=1).objective[-1]
    result = mm.mmfista(problem, x0, step=1, tau_bar=200, max_iter=1)
    assert result.tau_bar[0] < 200 and result.objective[-1] <= plain * (1 + 1e-12)
    later = mm.mmfista(problem, x0, tau_bar=200, p=8, max_iter=8)  # from k = 2, y is infeasible
    assert (later.tau_bar < 200).all() and later.objective[-1] < plain


def test_discarded_corrections_are_reported(small):
    with pytest.warns(UserWarning, match="discarded 2 of 2 coarse corrections") as notes:
        mm.mmfista(small.problem, small.x0, tau_bar=1e9, max_iter=3)
    assert [note.filename for note in notes] == [__file__]


@pytest.mark.parametrize("largest", [8, 64])
def test_a_scheme_that_returns_nan_is_reported_from_any_grid(small, largest):
    def scheme(f_H, g_H, x0, m):
        return x0 * np.nan if len(x0) <= largest else x0

    with pytest.warns(UserWarning) as notes:
        mm.mmfista(small.problem, small.x0, coarse=scheme, max_iter=2)
    assert "returned NaN" in str(notes[0].message)


@pytest.mark.parametrize("top", [0.3, 0.9, 1.0, np.inf])
@pytest.mark.parametrize("levels", [2, 3])
def test_the_checker_passes_a_correct_box(top, levels):
    z = mm.degrade(scene(32), PSF).clip(0, top)
    f = mm.LeastSquares(mm.blur_operator(PSF, z.shape), z)
    assert mm.check_problem(mm.Problem(f, mm.as_prior(pyproximal.Box(0, top))), z, levels)


def test_the_checker_fails_a_wrong_projection():
    class Careless(pyproximal.Box):
        def prox(self, x, tau):
            return x.clip(0.05, 1)

    report = mm.check_problem(mm.Problem(F, mm.as_prior(Careless(0, 1))), Z)
    assert (0, "prox") in report.failed


def test_the_checker_stays_where_f_is_finite():
    counts = np.random.default_rng(0).poisson(500 * Z.clip(0)).astype(float)
    problem = mm.Problem(Poisson(F.A, counts, 0.1), Positive(1e-3))
    assert mm.check_problem(problem, counts, levels=1)
