"""What "converged" promises, on data far from the usual units."""

import warnings
from importlib import import_module

import numpy as np
import pytest
from oracles import ROOT, Own, dense, scene, tv_minimum
from scipy import ndimage

import mmfista_utils as mm
from mmfista_utils.splitting.search import Search

TOL = 7e-5
X = scene(32)
PSF = mm.gaussian_psf(9, 2)
BLUR = mm.blur_operator(PSF, X.shape)
Z = mm.degrade(X, PSF, seed=1)
HALF = mm.Mask(np.random.default_rng(0).random(X.shape) > 0.5)
HOLE = mm.Mask(np.pad(np.zeros((10, 10)), 11, constant_values=1))

pytestmark = pytest.mark.filterwarnings("error:CVXPY failed")  # only the survey may do without it


@pytest.fixture
def problems(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return import_module("random_problems")


def wavelets(lam):
    return mm.WaveletL1(mm.Wavelet(X.shape), lam)


def problem_of(A, z, g):
    return mm.Problem(mm.LeastSquares(A, z), g)


def share_left(problems, problem, x, best):
    F = problem.objective
    start = problems.data_at_their_best(problem.f.A, problem.f.z)
    return (F(x.astype(float)) - F(best)) / (F(start) - F(best))


@pytest.mark.parametrize("seed", range(48))
def test_random_problems_against_cvxpy(problems, seed):
    """An ordinary problem must converge. Any other may give up, but must not promise falsely."""
    ordinary = problems.draw(seed, (9, 14))["label"][-1] >= 1e-3
    outcome = problems.outcome(seed, (9, 14), max_iter=2000 if ordinary else 60)
    assert outcome.converged or not ordinary
    assert outcome.gap_is_a_bound and (outcome.ratio <= 1 or not outcome.converged)


@pytest.mark.parametrize(
    "seed, longest",
    [(2641, 64), (11249, 24), (15305, 24), (3799, 64), (3542, 64), (40447, 40), (41197, 40)],
)
def test_a_steady_drift_of_a_few_pixels_is_not_convergence(problems, seed, longest):
    """In these problems, of both priors, the loop moves at one speed for a long time."""
    outcome = problems.outcome(seed, (9, longest), max_iter=5000)
    assert outcome.converged and outcome.ratio <= 1


def test_a_drift_that_outlasts_the_run_is_not_convergence(problems):
    outcome = problems.outcome(25169, (9, 24), max_iter=2000)
    assert (outcome.operator, outcome.prior) == ("mask", "wavelets")
    assert not outcome.converged or outcome.ratio <= 1


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    "A, g, offset",
    [
        (BLUR, wavelets(0.01), 300),
        (BLUR, wavelets(0.1), 8000),
        (HOLE, wavelets(0.1), 3000),
        (BLUR, mm.TotalVariation(0.1), 8000),
        (BLUR, mm.TotalVariation(0.01), 1000),
        (mm.blur_operator([[1.0]], X.shape), wavelets(0.1), 1000),
    ],
)
def test_a_pedestal_changes_nothing_but_the_rounding_of_the_answer(problems, A, g, offset, dtype):
    pedestal = A(np.full(X.shape, float(offset)))
    z = (A(Z) + pedestal).astype(dtype)
    best = mm.solve(problem_of(A, z - pedestal, g), tol=1e-7, max_iter=600).x + offset
    exact = problem_of(A, z.astype(float), g)
    result = mm.solve(problem_of(A, z, g))
    rounding = max(share_left(problems, exact, best.astype(dtype), best), 0)
    assert result.converged and result.reason == "" and result.x.dtype == dtype
    assert share_left(problems, exact, result.x, best) <= TOL + 4 * rounding
    assert exact.objective(result.x.astype(float)) - exact.objective(best) <= result.gap


@pytest.mark.parametrize("A, lam, first", [(HALF, 1e-3, 1e-2), (HOLE, 1e-4, None)])
def test_holes_under_weak_total_variation_and_a_rough_warm_start(problems, A, lam, first):
    problem = problem_of(A, A(X), mm.TotalVariation(lam))
    result = mm.solve(problem, warm=first and mm.solve(problem, tol=first))
    best = problems.by_cvxpy(problem, result.x)
    assert result.converged and share_left(problems, problem, result.x, best) <= TOL


def test_a_prior_that_moves_only_the_mean(problems):
    """One coefficient is far from balance, which its mean square over all of them hides."""
    problem = problem_of(HALF @ BLUR, HALF(300 + 0.01 * Z), wavelets(4.0))
    result, best = (mm.solve(problem, tol=tol) for tol in (1e-2, 1e-8))
    assert result.converged and share_left(problems, problem, result.x, best.x) <= 1e-2


@pytest.mark.parametrize("solver", [mm.fista, mm.mmfista, mm.nested_fista])
@pytest.mark.parametrize("offset", [0, 10, 100, 10_000, 1e6])
def test_steps_that_float32_cannot_resolve_are_not_convergence(problems, solver, offset):
    z = (Z + offset).astype(np.float32)
    exact = problem_of(BLUR, z.astype(float), wavelets(1e-2))
    result = solver(problem_of(BLUR, z, exact.g), z, max_iter=1000)
    assert result.converged or offset
    assert ("float32" in result.reason) == (offset >= 100)
    if result.converged:
        assert share_left(problems, exact, result.x, mm.solve(exact, tol=1e-7).x) < 1e-3


@pytest.mark.parametrize("tol", [1e-2, TOL, 1e-6])
@pytest.mark.parametrize(
    "psf, lam", [(mm.gaussian_psf(3, 0.5), 1e-3), (mm.disc_psf(2), 1.0), (PSF, 0.3), (PSF, 1e-3)]
)
def test_the_gap_is_no_looser_than_that_of_the_scaled_residual(psf, lam, tol):
    problem = mm.deblurring_problem(mm.degrade(X, psf), psf, lam)
    result, A, z = mm.solve(problem, tol=tol), problem.f.A, problem.f.z
    r = A(result.x) - z
    s = min(1, lam / np.abs(problem.g.W(A.adjoint(r))).max())
    plain = problem.objective(result.x) + s**2 * np.vdot(r, r) / 2 + s * np.vdot(r, z)
    assert result.gap <= 1.01 * plain + 1e-11


@pytest.mark.parametrize("lam", [1e4, 1e12, 1e20, 1e300, 1.7e308])
@pytest.mark.parametrize("A", [BLUR, HALF, HALF @ BLUR], ids=["blur", "mask", "both"])
def test_a_huge_lambda_gives_the_flat_answer_without_overflow(A, lam):
    z, flat = A(Z), A(np.ones(X.shape))
    for g, level in (mm.TotalVariation(lam), np.sum(z) / np.sum(flat)), (wavelets(lam), 0):
        with warnings.catch_warnings(action="error"):
            result = mm.solve(problem_of(A, z, g), max_iter=100)
        assert result.converged and np.abs(result.x - level).max() < 1e-3


@pytest.mark.parametrize("prior", ["blend", "tv", "wavelet"])
def test_restore_with_a_huge_lambda_is_finite(prior):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        assert np.isfinite(mm.restore(Z, PSF, lam=1e300, prior=prior).x).all()


def test_an_unconverged_run_says_why():
    assert "no telling" in mm.solve(mm.deblurring_problem(Z, PSF, 0), max_iter=20).reason
    problem = mm.deblurring_problem(Z, PSF, 1e-3)
    assert "as large as" in mm.solve(problem, tol=1e-12, max_iter=40).reason
    assert "max_iter" in repr(mm.fista(problem, Z, max_iter=2))
    assert "callback" in mm.fista(problem, Z, callback=lambda *_: True).reason


@pytest.mark.parametrize("channels", [(), (3,)])
@pytest.mark.parametrize("psf", [mm.gaussian_psf(5, 1), mm.gaussian_psf(8, 1.0), mm.disc_psf(2)])
def test_the_loop_in_cosines_reaches_cvxpys_minimum(psf, channels, monkeypatch):
    x = np.dstack([X[:12, :11], X[12:24, :11], X[:12, 20:31]]) if channels else X[:12, :11]
    z, used = mm.degrade(x, psf), []
    plain = Search._in_cosines
    monkeypatch.setattr(Search, "_in_cosines", lambda *a: used.append(plain(*a)) or used[-1])
    problem = problem_of(mm.blur_operator(psf, z.shape), z, mm.TotalVariation(3e-3))
    result = mm.solve(problem)
    best = tv_minimum(dense(problem.f.A, z.shape), z, 3e-3)
    assert used[0] is not None and result.converged
    assert result.objective[-1] == pytest.approx(problem.objective(result.x), rel=1e-6)
    assert result.objective[-1] - best <= min(TOL * (problem.objective(z) - best), result.gap)


def test_a_blur_that_only_looks_symmetric_from_its_middle(problems):
    """The preconditioner sees the middle pixel; the corner is four times as sensitive."""
    gains = np.pad(np.full((4, 4), 4.0), (0, 28), constant_values=1)
    A = Own(
        lambda x: gains * ndimage.gaussian_filter(x, 1.0),
        lambda y: ndimage.gaussian_filter(gains * y, 1.0),
        X.shape,
    )
    problem = problem_of(A, A(X), mm.TotalVariation(3e-3))
    result, best = mm.solve(problem), mm.solve(problem, tol=1e-7)
    assert result.converged and share_left(problems, problem, result.x, best.x) <= TOL


@pytest.mark.parametrize("g", [mm.TotalVariation(3e-5), mm.WaveletL1(mm.Wavelet((24, 24)), 3e-4)])
@pytest.mark.parametrize("units", [255, 65535])
def test_a_poor_warm_start_does_not_loosen_the_tolerance(problems, g, units):
    rng, psf = np.random.default_rng(0), np.zeros((5, 5))
    psf[0, 0] = psf[0, 3] = 0.5
    x = 0.1 * rng.random((24, 24))
    x[2, 2] += 1e3
    A = mm.blur_operator(psf, x.shape)
    z = A(x) + 0.01 * rng.normal(size=x.shape)
    problem, other = problem_of(A, z, g), problem_of(A, units * z[::-1], g)
    result = mm.solve(problem, warm=mm.solve(other, max_iter=300), max_iter=1000)
    assert result.converged and result.objective[-1] == pytest.approx(problem.objective(result.x))
    assert share_left(problems, problem, result.x, mm.solve(problem, tol=1e-6).x) <= TOL
