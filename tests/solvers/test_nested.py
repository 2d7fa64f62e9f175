import inspect

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from oracles import dense, noise

import mmfista_utils as mm
from mmfista_utils.experiments import THRESHOLDS, Experiment, measure_minimum, measure_race, reached
from mmfista_utils.solvers import nested
from mmfista_utils.solvers.nested import Grids
from mmfista_utils.solvers.settings import Settings


def test_it_has_the_arguments_of_fista():
    nested, plain = (dict(inspect.signature(s).parameters) for s in (mm.nested_fista, mm.fista))
    assert nested.pop("levels") and nested == plain


@pytest.mark.parametrize("line_search", ["none", "fine"])
@pytest.mark.parametrize("shape", [(16, 16), (13, 19), (1, 9), (9, 7, 3)])
def test_it_reaches_cvxpys_optimum(small, shape, line_search):
    z = small.z[: shape[0], : shape[1]]
    z = (z if len(shape) == 2 else z[..., None]) + 0.02 * noise(*shape)
    problem = mm.deblurring_problem(z, mm.gaussian_psf((min(shape[0], 4), 4), 1.0), 2e-3)
    best = oracles.wavelet_minimum(dense(problem.f.A, shape), z, 2e-3, dense(problem.g.W, shape))
    result = mm.nested_fista(problem, z, max_iter=8000, tol=1e-9, line_search=line_search)
    assert result.converged and problem.objective(result.x) == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("dtype, rtol", [(np.float64, 1e-10), (np.float32, 1e-4)])
@pytest.mark.parametrize("shape", [(128, 128), (101, 127, 3)])
def test_history_is_the_fine_objective(small, shape, dtype, rtol):
    z = small.z[: shape[0], : shape[1]]
    z = (z if len(shape) == 2 else z[..., None] + 0.01 * noise(*shape)).astype(dtype)
    problem, seen = mm.deblurring_problem(z, small.psf, 3e-4), [z]
    result = mm.nested_fista(problem, z, max_iter=90, callback=lambda k, x, F: seen.append(x))
    assert_allclose(result.objective, [problem.objective(x) for x in seen], rtol=rtol)
    assert np.array_equal(result.x, seen[-1]) and result.x.dtype == dtype
    details = problem.g.W(seen[1])[1::2]
    assert np.abs(details).max() < 1e-5  # so it did work on a coarse grid


def test_the_coarse_problem_is_the_exact_restriction():
    R = dense(lambda x: mm.Wavelet((16, 16)).restrictions[0](x), (16, 16))
    case = Experiment(size=16, blur=(9, 1.5), lam=1e-3).build()
    grids = Grids(case.problem, Settings())
    x_H = noise(8, 8)
    x = (R.T @ x_H.ravel()).reshape(16, 16)
    assert grids.f[1].value(x_H) + grids.g[1].value(x_H) == pytest.approx(case.problem.objective(x))
    assert_allclose(grids.f[1].gradient(x_H).ravel(), R @ case.problem.f.gradient(x).ravel())


def test_it_takes_a_fraction_of_fistas_work_to_every_threshold():
    case = Experiment(size=256)
    entrants = {"nested": mm.nested_fista}
    runs = measure_race(case, measure_minimum(case), entrants, 0.01)["runs"]
    for percent in THRESHOLDS:
        plain, nested = (run["work"][reached(run["gap"], percent)] for run in runs)
        assert nested < plain / 4


def test_the_full_size_picture_is_built_once(monkeypatch):
    case, prolong, built = Experiment(size=256).build(), nested.prolonged, []

    def counting(x, restrictions):
        built.append((x := prolong(x, restrictions)).shape == (256, 256))
        return x

    monkeypatch.setattr(nested, "prolonged", counting)
    mm.nested_fista(case.problem, case.x0, max_iter=60)
    assert sum(built) == 1


def test_it_finds_details_that_the_grids_in_between_do_not_show():
    """Stripes of one pixel, across a blur that acts only along them."""
    z = 0.01 * (-1) ** np.arange(64) + 10 * np.sin(np.arange(64) * np.pi / 32)[:, None]
    problem = mm.deblurring_problem(z, np.ones((9, 1)) / 9, 1e-3)
    low = mm.fista(problem, z, max_iter=1000, tol=0).objective[-1]
    for tol in (0, 1e-4):
        result = mm.nested_fista(problem, 0 * z, max_iter=300, tol=tol)
        assert result.converged == bool(tol)
        assert np.abs(np.diff(result.x)).mean() == pytest.approx(0.02, rel=0.2)
        assert result.objective[-1] == pytest.approx(low, rel=1e-3)


def test_a_good_start_is_kept(small):
    best = mm.solve(small.problem, tol=1e-9)
    result = mm.nested_fista(small.problem, best.x, max_iter=2)
    assert result.objective[-1] <= result.objective[0] * (1 + 1e-9)
    assert np.array_equal(mm.nested_fista(small.problem, small.x0, max_iter=0).x, small.x0)


@pytest.mark.parametrize("kind", ["motion", "mask", "tv"])
def test_without_an_exact_restriction_it_is_fista(tiny, kind):
    A = {"motion": mm.blur_operator(mm.motion_psf(5, 30), (16, 16)), "mask": mm.Mask(np.eye(16))}
    g = mm.TotalVariation(1e-3) if kind == "tv" else tiny.problem.g
    problem = mm.Problem(mm.LeastSquares(A.get(kind, tiny.problem.f.A), tiny.z), g)
    nested, plain = (solver(problem, tiny.x0, tol=1e-3) for solver in (mm.nested_fista, mm.fista))
    assert np.array_equal(nested.x, plain.x) and nested.converged == plain.converged
    assert_allclose(nested.objective, plain.objective)


def test_with_one_level_it_is_fista(small):
    nested = mm.nested_fista(small.problem, small.x0, levels=1, max_iter=5)
    plain = mm.fista(small.problem, small.x0, max_iter=5)
    with pytest.raises(TypeError, match="levels"):  # it has no use for the options of the others
        mm.fista(small.problem, small.x0, levels=1)
    assert np.array_equal(nested.x, plain.x)
    assert not np.array_equal(
        mm.nested_fista(small.problem, small.x0, levels=2, max_iter=5).x, plain.x
    )
