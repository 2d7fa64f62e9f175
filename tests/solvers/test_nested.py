import inspect

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from oracles import dense, noise

import mmfista_utils as mm
from mmfista_utils.experiments import (
    THRESHOLDS,
    Experiment,
    measure_minimum,
    measure_race,
    race,
    reached,
)
from mmfista_utils.solvers import nested
from mmfista_utils.solvers.grids import Grids

RADII = np.hypot(*np.mgrid[-15:16, -15:16])
LENS = np.exp(-((RADII / 7) ** 3))  # symmetric along each axis, but not separable
LENS /= LENS.sum()
MEASURED = LENS * (1 + 0.05 * noise(31, 31) + np.arange(-15, 16) / 100)


def own_problem(kind, x):
    """Return a problem that is not the paper's, and a start."""
    seen = noise(*x.shape, seed=1) > 0
    psf = {"lens": LENS, "measured": MEASURED}.get(kind, mm.gaussian_psf(21, 4.0))
    A = mm.Mask(seen) if kind == "mask" else mm.blur_operator(psf, x.shape)
    z = A(x) + 0.01 * noise(*x.shape)
    wavelets = mm.WaveletL1(mm.Wavelet(x.shape), 5e-4)
    priors = {"tv": mm.TotalVariation(5e-4), "mask": mm.TotalVariation(0.01)}
    g = oracles.Positive(1e-4) if kind == "positive" else priors.get(kind, wavelets)
    return mm.Problem(mm.LeastSquares(A, z), g), z.clip(0)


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


@pytest.mark.parametrize(
    "psf, cut", [(mm.gaussian_psf(9, 1.5), 0), (mm.disc_psf(3), 1e-4), (LENS[::3, ::3], 1e-4)]
)
def test_the_coarse_problem_is_the_exact_restriction(psf, cut):
    """Under a PSF that is not separable, curvatures below `cut` times the largest are left out."""
    R = dense(lambda x: mm.Wavelet((16, 16)).restrictions[0](x), (16, 16))
    problem = mm.deblurring_problem(noise(16, 16, seed=1), psf, 1e-3)
    grids, x_H = Grids(problem, (16, 16), 5), noise(8, 8)
    x = (R.T @ x_H.ravel()).reshape(16, 16)
    assert grids.f[1].value(x_H) + grids.g[1].value(x_H) == pytest.approx(problem.objective(x))
    exact = R @ problem.f.gradient(x).ravel()
    assert_allclose(grids.f[1].gradient(x_H).ravel(), exact, atol=cut * problem.f.lipschitz)


@pytest.mark.parametrize("kind", ["lens", "measured", "tv"])
def test_it_saves_work_beyond_the_separable_blur_and_the_wavelet_prior(kind):
    problem, x0 = own_problem(kind, oracles.scene(96))
    low = mm.fista(problem, x0, max_iter=200, tol=0).objective.min()
    plain, nested = race(problem, x0, {"n": mm.nested_fista}, [1], F_star=low, repeats=1).rows()
    assert nested["work"] < plain["work"] / 1.5


@pytest.mark.parametrize("kind", ["lens", "measured", "tv", "mask", "positive"])
def test_on_any_problem_it_keeps_up_with_fista_and_reports_the_true_objective(kind):
    problem, x0 = own_problem(kind, oracles.scene(47)[:40])
    errors = []

    def compare(k, x, F):
        errors.append(F / problem.objective(x) - 1)

    result = mm.nested_fista(problem, x0, max_iter=150, tol=0, callback=compare)
    plain = mm.fista(problem, x0, max_iter=100, tol=0).objective
    assert np.abs(errors).max() < 1e-9
    assert result.objective[-1] - plain[-1] < 1e-4 * (plain[0] - plain[-1])
    assert sum(result.steps.values()) == 150 and next(iter(result.steps)) == (40, 47)
    assert result.steps[40, 47] < 150

    unwatched = mm.nested_fista(problem, x0, max_iter=150, tol=0)
    assert np.array_equal(unwatched.x, result.x)
    assert unwatched.objective[-1] == pytest.approx(problem.objective(result.x), rel=1e-12)


@pytest.mark.parametrize("kind", ["motion", "mask", "tv"])
def test_with_a_shift_it_reaches_cvxpys_optimum(tiny, kind):
    A = {
        "motion": mm.blur_operator(mm.motion_psf(5, 30), (16, 16)),
        "mask": mm.Mask(noise(16, 16) > -1),
    }
    A = A.get(kind, tiny.problem.f.A)
    g = tiny.problem.g if kind == "motion" else mm.TotalVariation(2e-3)
    minimum = oracles.wavelet_minimum if kind == "motion" else oracles.tv_minimum
    result = mm.nested_fista(mm.Problem(mm.LeastSquares(A, tiny.z), g), 0 * tiny.z, max_iter=600)
    assert result.steps[16, 16] < result.iterations
    assert result.objective[-1] == pytest.approx(
        minimum(dense(A, (16, 16)), tiny.z, 2e-3), rel=1e-4
    )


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
    sharp = mm.deblurring_problem(small.z, mm.gaussian_psf(3, 0.5), 1e-4)
    assert "x0 has details" in mm.nested_fista(sharp, small.z, max_iter=2).why_not_coarser
    assert np.array_equal(mm.nested_fista(small.problem, small.x0, max_iter=0).x, small.x0)


@pytest.mark.parametrize("g", [mm.TotalVariation(0.01), mm.WaveletL1(mm.Wavelet((64, 64)), 0.01)])
def test_it_fills_holes_sooner(g):
    seen = noise(64, 64) > 1
    z = seen * oracles.scene(64)
    problem = mm.Problem(mm.LeastSquares(mm.Mask(seen), z), g)
    low = mm.fista(problem, z, max_iter=150, tol=0).objective.min()
    plain, nested = race(problem, z, {"n": mm.nested_fista}, [5], F_star=low, repeats=1).rows()
    assert nested["work"] < plain["work"] / 1.5


def test_coarse_terms_that_mislead_are_left_behind():
    """The coarse version of a mask times a blur is so rough that its minimiser is far off."""
    A = mm.Mask(noise(64, 64) > 0) @ mm.blur_operator(mm.gaussian_psf(7, 1.5), (64, 64))
    z = A(0.5 + oracles.blur(noise(64, 64, seed=1), mm.gaussian_psf(9, 1.5)) / 3)
    problem = mm.Problem(mm.LeastSquares(A, z), mm.WaveletL1(mm.Wavelet(z.shape, "db2"), 1e-3))
    F, plain = (s(problem, 0 * z, max_iter=150).objective for s in (mm.nested_fista, mm.fista))
    assert (F < 1.1 * np.minimum.accumulate(F)).all() and F[-1] < 1.01 * plain[-1]


class Loose:
    quadratic, lipschitz = True, 1e6

    def __init__(self, f):
        self.f, self.value, self.gradient = f, f.value, f.gradient

    def coarsen(self, transfer):
        return Loose(self.f.coarsen(transfer))


def test_a_step_that_the_line_search_has_lengthened_moves_up_too():
    problem, x0 = own_problem("wavelets", oracles.scene(32))
    best = mm.solve(problem).objective[-1]
    result = mm.nested_fista(mm.Problem(Loose(problem.f), problem.g), x0, line_search="fine")
    assert result.objective[-1] - best < 0.01 * (result.objective[0] - best)


class Faulty(oracles.Positive):
    def coarsen(self, transfer, ratio):
        raise NotImplementedError("only on the full grid")


@pytest.mark.parametrize(
    "why", ["operator has no coarse", "prior has no coarse", "data term has no", "only on the full"]
)
def test_where_it_cannot_coarsen_it_is_fista_and_says_why(tiny, why):
    f, g, x0 = tiny.problem.f, tiny.problem.g, tiny.x0.clip(0)
    problem = {
        "operator has no coarse": mm.Problem(
            mm.LeastSquares(mm.as_operator(noise(99, 256), (16, 16)), noise(99)), g
        ),
        "prior has no coarse": mm.Problem(f, mm.as_prior(lambda x, tau: 0.99 * x)),
        "data term has no": mm.Problem(oracles.Poisson(f.A, x0, 1.0), oracles.Positive(0.01)),
        "only on the full": mm.Problem(f, Faulty(0.01)),
    }[why]
    nested, plain = (solver(problem, x0, max_iter=20) for solver in (mm.nested_fista, mm.fista))
    assert np.array_equal(nested.x, plain.x) and nested.converged == plain.converged
    assert_allclose(nested.objective, plain.objective)
    assert nested.steps == {(16, 16): plain.iterations} and why in nested.why_not_coarser
    assert why in repr(nested)


def test_with_one_level_it_is_fista(small):
    nested = mm.nested_fista(small.problem, small.x0, levels=1, max_iter=5)
    plain = mm.fista(small.problem, small.x0, max_iter=5)
    with pytest.raises(TypeError, match="levels"):  # it has no use for the options of the others
        mm.fista(small.problem, small.x0, levels=1)
    assert np.array_equal(nested.x, plain.x)
    assert not np.array_equal(
        mm.nested_fista(small.problem, small.x0, levels=2, max_iter=5).x, plain.x
    )
