"""Plug-and-play: a function with no value in place of the prox."""

from functools import partial

import numpy as np
import pytest
from oracles import dense, scene
from scipy import ndimage

import mmfista_utils as mm
from mmfista_utils.experiments import race

X = scene(16)
SEEN = np.random.default_rng(0).random(X.shape) < 0.5
F = mm.LeastSquares(mm.Mask(SEEN), SEEN * X)
SOLVERS = [mm.fista, mm.nested_fista]
SOLVERS += [partial(mm.mmfista, levels=3, coarse=name) for name in ("smooth", "fb", "fista")]
pytestmark = pytest.mark.filterwarnings("error")


def smooth(x, tau):
    return ndimage.gaussian_filter(x, 0.6)


def lopsided(x, tau):
    """It is no prox, as its matrix is not symmetric. Under full inertia it would swing up."""
    return 0.7 * smooth(x, tau) + 0.3 * np.roll(x, 1, axis=0)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("denoiser", [smooth, lopsided])
def test_every_solver_reaches_the_fixed_point(solver, denoiser):
    D, w = dense(lambda x: denoiser(x, 1), X.shape), 0.99 * SEEN.ravel()
    fixed = np.linalg.solve(np.eye(X.size) - D * (1 - w), D @ (w * X.ravel()))
    result = solver(mm.Problem(F, mm.as_prior(denoiser)), F.z)
    assert result.converged and np.isnan(result.objective).all()
    assert np.allclose(result.x.ravel(), fixed, atol=1e-4)


def test_a_true_prox_as_a_denoiser_gives_the_minimiser():
    problem = mm.deblurring_problem(X, mm.gaussian_psf(3, 0.6), 1e-2)
    result = mm.fista(mm.Problem(problem.f, mm.as_prior(problem.g.prox)), 0 * X)
    assert np.allclose(result.x, mm.solve(problem, tol=1e-10).x, atol=1e-4)


@pytest.mark.parametrize("factor", [3, np.nan])
def test_an_image_that_blows_up_is_still_reported(factor):
    with pytest.raises(mm.DivergenceError, match="check the denoiser"):
        mm.fista(mm.Problem(F, mm.as_prior(lambda x, tau: factor * x)), X)


def test_coarse_grids_get_their_own_denoiser():
    seen = set()

    def coarsen(shape, weight):
        return lambda x, tau: seen.add((x.shape, shape, weight)) or smooth(x, tau)

    mm.mmfista(mm.Problem(F, mm.as_prior(smooth, coarsen)), F.z, levels=3, max_iter=2)
    assert seen == {((8, 8), (8, 8), 1 / 4), ((4, 4), (4, 4), 1 / 16)}


def test_it_is_checked_and_raced_without_f():
    problem = mm.Problem(F, mm.as_prior(smooth))
    report = mm.check_problem(problem, X)
    assert report and (0, "gradient") in report.errors and (0, "prox") not in report.errors
    entrants = {"MMFISTA": {"levels": 2}, "nested": mm.nested_fista}
    result = race(problem, F.z, entrants, "0.5 dB", truth=X, repeats=1)
    assert all(row["iterations"] for row in result.rows())
    with pytest.raises(ValueError, match="denoiser has no F"):
        race(problem, F.z, entrants)
