import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import dense, noise

import mmfista_utils as mm
from mmfista_utils.experiments import Experiment, photograph
from mmfista_utils.solvers.solve import BlockSearch


@given(
    shape=st.tuples(st.integers(5, 14), st.integers(5, 14)),
    psf=st.sampled_from(
        [np.ones((1, 1)), mm.gaussian_psf(4, 2), mm.gaussian_psf(5, 0.7), mm.motion_psf(4, 40)]
        + [30 * mm.gaussian_psf(3, 1), np.array([[1.0, -1.0]])]
    ),
    sigma=st.sampled_from([0, 0.01, 0.3]),
    lam=st.sampled_from([1e-4, 3e-3, 0.1, 50]),
)
def test_matches_cvxpy_and_the_gap_is_a_bound(shape, psf, sigma, lam):
    z = mm.degrade(photograph(16)[: shape[0], : shape[1]], psf, sigma)
    problem = mm.deblurring_problem(z, psf, lam)
    A = dense(lambda x: oracles.blur(x, psf), shape)
    best = oracles.wavelet_minimum(A, z, lam, dense(problem.g.W, shape))
    tight = mm.solve(problem, tol=1e-14, max_iter=20_000)
    if lam > 1e-4:  # below, some cases are too ill-conditioned to finish; the bound still holds
        assert tight.converged
        assert problem.objective(tight.x) == pytest.approx(best, rel=1e-5, abs=1e-8)
    for result in (tight, mm.solve(problem), mm.solve(problem, max_iter=2)):
        assert result.objective[-1] == pytest.approx(problem.objective(result.x), rel=1e-9)
        assert result.objective[-1] - best <= result.gap + 1e-9


@pytest.mark.parametrize(
    "blur, sigma, lam", [((40, 7.3), 0.01, 1.7e-4), ((9, 1.5), 0.01, 5e-4), ((21, 3.6), 0.04, 3e-3)]
)
def test_default_is_within_the_papers_last_threshold_of_long_fista(blur, sigma, lam):
    *_, problem, x0 = Experiment(size=128, blur=blur, noise=sigma, lam=lam).build()
    F = mm.fista(problem, x0, max_iter=4000, tol=0).objective
    results = [mm.solve(problem, tol=tol) for tol in (1e-2, 7e-5, 1e-8)]
    gaps = [(problem.objective(r.x) - F.min()) / (F[0] - F.min()) for r in results]
    assert all(result.converged for result in results)
    assert gaps[0] > gaps[1] > gaps[2] and gaps[1] < 1e-4 and gaps[2] < 1e-7


def test_block_is_coarse_and_residual_is_the_true_one():
    _, psf, z, problem, _ = Experiment(size=256).build()
    result = mm.solve(problem)
    assert result.converged and max(result.block) <= 64
    c, gradient = oracles.wavelet(result.x), oracles.wavelet(problem.f.gradient(result.x))
    distance = np.where(
        np.abs(c) > 1e-10, np.abs(gradient + 1.7e-4 * np.sign(c)), np.abs(gradient) - 1.7e-4
    )
    assert result.residual == pytest.approx(distance.max(), rel=1e-6)


def test_fine_coefficients_are_found_by_the_check_when_the_guess_misses_them(monkeypatch):
    x, psf = photograph(64), mm.gaussian_psf(9, 1.5)
    x[30, 30] = 60  # a star
    problem = mm.deblurring_problem(mm.degrade(x, psf), psf, 2e-3)
    monkeypatch.setattr(BlockSearch, "_looks_too_small", lambda self: False)
    result = mm.solve(problem, tol=1e-9)
    assert result.converged and result.block == (64, 64)
    assert np.abs(oracles.wavelet(result.x)[32:]).max() > 1
    reference = mm.fista(problem, x, max_iter=8000, tol=0).objective[-1]
    assert result.objective[-1] == pytest.approx(reference, rel=1e-5)


def test_an_unfinished_run_is_not_converged(small):
    result = mm.solve(small.problem, max_iter=5)
    assert not result.converged and result.iterations == 5


def test_interrupt_returns_a_checked_iterate(small, monkeypatch):
    def settled(self):
        if len(self._history) > 6:
            raise KeyboardInterrupt

    monkeypatch.setattr(BlockSearch, "_settled", settled)
    result = mm.solve(small.problem)
    assert result.interrupted and not result.converged
    assert result.objective[-1] == pytest.approx(small.problem.objective(result.x))


def test_warm_start_saves_iterations(small):
    cold = mm.solve(small.problem)
    warm = mm.solve(small.problem, warm=mm.solve(small.problem, tol=1e-7))
    assert warm.iterations < cold.iterations / 2 and warm.objective[-1] < cold.objective[-1]


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_units_and_precision_do_not_matter(small, dtype, scale):
    z = (scale * small.z).astype(dtype)
    result = mm.solve(mm.deblurring_problem(z, small.psf, 3e-4 * scale))
    assert result.converged and result.x.dtype == dtype
    expected = mm.solve(small.problem).objective[-1]
    assert small.problem.objective(result.x / scale) == pytest.approx(expected, rel=5e-4)


def test_colour_is_three_grey_problems(tiny):
    z = tiny.z[..., None] + 0.05 * noise(16, 16, 3)

    def minimum(z):
        return mm.solve(mm.deblurring_problem(z, tiny.psf, 2e-3), tol=1e-10).objective[-1]

    assert minimum(z) == pytest.approx(sum(minimum(z[..., c]) for c in range(3)))


@pytest.mark.parametrize("shape, level", [((1, 40), 0.5), ((1, 1), 0.5), ((20, 20), 0.0)])
def test_degenerate_images(shape, level):
    result = mm.solve(mm.deblurring_problem(np.full(shape, level), [[2.0]], 0.1))
    assert result.converged
    np.testing.assert_allclose(result.x, max(2 * level - 0.1, 0) / 4, atol=1e-6)


def test_other_priors_are_refused(tiny):
    with pytest.raises(TypeError, match="use fista"):
        mm.solve(mm.Problem(tiny.problem.f, mm.TotalVariation(0.1)))
