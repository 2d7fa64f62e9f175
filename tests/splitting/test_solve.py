import pickle

import numpy as np
import oracles
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import dense, noise, scene

import mmfista_utils as mm
from mmfista_utils.experiments import Experiment, photograph
from mmfista_utils.restoration.canvas import Canvas, Plane
from mmfista_utils.splitting import preconditioners
from mmfista_utils.splitting.multigrid import Multigrid
from mmfista_utils.splitting.search import Loop

PSFS = [np.ones((1, 1)), mm.gaussian_psf(4, 2), mm.gaussian_psf(5, 0.7), mm.motion_psf(4, 40)]
SHAPES = st.tuples(st.integers(5, 14), st.integers(5, 14))
X = scene(64)
PSF = mm.gaussian_psf(9, 2)
Z = mm.degrade(X, PSF, seed=1)
SEEN = np.random.default_rng(0).random(X.shape) > 0.5


@given(
    shape=SHAPES,
    psf=st.sampled_from([*PSFS, 30 * mm.gaussian_psf(3, 1), np.array([[1.0, -1.0]])]),
    sigma=st.sampled_from([0, 0.01, 0.3]),
    lam=st.sampled_from([1e-4, 3e-3, 0.1, 50]),
)
def test_matches_cvxpy_and_the_gap_is_a_bound(shape, psf, sigma, lam):
    z = mm.degrade(photograph(16)[: shape[0], : shape[1]], psf, sigma)
    problem = mm.deblurring_problem(z, psf, lam)
    A = dense(lambda x: oracles.blur(x, psf), shape)
    best = oracles.wavelet_minimum(A, z, lam, dense(problem.g.W, shape))
    tight = mm.solve(problem, tol=1e-14, max_iter=20_000)
    assert tight.converged
    assert problem.objective(tight.x) == pytest.approx(best, rel=1e-5, abs=1e-8)
    for result in (tight, mm.solve(problem), mm.solve(problem, max_iter=2)):
        assert result.objective[-1] == pytest.approx(problem.objective(result.x), rel=1e-9)
        assert result.objective[-1] - best <= result.gap + 1e-9


def plain_estimate(A, z):
    """The point that `tol` refers to, from a dense A."""
    flat = A.sum(axis=1)
    level = flat @ z.ravel() / (flat @ flat)
    rest = z.ravel() - level * flat
    return (level + rest * (rest @ A @ rest) / np.sum((A @ rest) ** 2)).reshape(z.shape)


@settings(max_examples=60)
@given(
    shape=SHAPES,
    psf=st.sampled_from([*PSFS, mm.disc_psf(2)]),
    gain=st.sampled_from([1, 30, 0.01]),
    offset=st.sampled_from([0, 100]),
    unit=st.sampled_from([1, 1e-4, 1e5]),
    missing=st.sampled_from([0, 0.5]),
    lam=st.sampled_from([1e-5, 1e-4, 3e-3, 0.1]),
    tv=st.booleans(),
    tol=st.sampled_from([1e-2, 7e-5]),
)
def test_converged_means_within_the_tolerance(
    shape, psf, gain, offset, unit, missing, lam, tv, tol
):
    """CVXPY solves the problem in plain units; `solve` gets it with a gain and in others."""
    seen = np.random.default_rng(0).random(shape) >= missing
    z = seen * mm.degrade(photograph(16)[: shape[0], : shape[1]] + offset, psf)
    matrix = dense(lambda x: seen * oracles.blur(x, psf), shape)
    W = mm.Wavelet(shape)

    def problem(gain, unit):
        A = mm.blur_operator(gain * psf, shape)
        f = mm.LeastSquares(mm.Mask(seen) @ A if missing else A, gain * unit * z)
        weight = gain**2 * unit * lam
        return mm.Problem(f, mm.TotalVariation(weight) if tv else mm.WaveletL1(W, weight))

    if tv:
        best = oracles.tv_minimum(matrix, z - offset * seen, lam)
    else:
        best = oracles.wavelet_minimum(matrix, z, lam, dense(W, shape))
    result = mm.solve(problem(gain, unit), tol=tol)
    F = problem(1, 1).objective
    left = F(result.x / unit) - best
    assert result.converged
    assert left <= tol * (F(plain_estimate(matrix, z)) - best) + 1e-10
    assert left <= result.gap / (gain * unit) ** 2 + 1e-10


def share_left(problem, x, start, reference):
    low = reference.objective.min()
    return (problem.objective(x) - low) / (problem.objective(start) - low)


def inpainting(lam):
    f = mm.LeastSquares(mm.Mask(SEEN), X * SEEN)
    return mm.Problem(f, mm.WaveletL1(mm.Wavelet(X.shape), lam))


def test_the_holes_of_a_mask_are_filled_though_lam_is_small():
    problem = inpainting(1e-4)
    result = mm.solve(problem)
    reference = mm.fista(problem, X, max_iter=6000, tol=0)
    assert result.converged and share_left(problem, result.x, X * SEEN, reference) <= 1e-4


def test_the_penalty_does_not_run_away_where_the_data_barely_see_the_scene():
    """Pixels in the margin step to and fro under a small mu, which must not ask for a smaller."""
    psf = mm.gaussian_psf(9, 1.5)
    z = mm.degrade(photograph(128), psf, 0.01)[16:-16, 16:-16]
    canvas = Canvas(Plane((z - z.mean()) / z.std(), psf, 1.0), mirrored=False)
    problem = mm.Problem(mm.LeastSquares(canvas.A, canvas.z), mm.TotalVariation(2e-3))
    assert mm.solve(problem, max_iter=120).converged


def test_a_psf_that_sums_to_two():
    problem = mm.deblurring_problem(Z, PSF, 1e-3)
    result = mm.solve(mm.deblurring_problem(2 * Z, 2 * PSF, 4e-3))
    reference = mm.fista(problem, Z, max_iter=3000, tol=0)
    assert result.converged and share_left(problem, result.x, mm.wiener_start(Z), reference) <= 1e-4


@pytest.mark.parametrize("solver", [mm.fista, mm.mmfista])
def test_a_pedestal_does_not_end_fista_early(solver):
    problems = [(mm.deblurring_problem(z, PSF, 1e-3), z) for z in (Z, Z + 100)]
    plain, raised = (solver(*problem, max_iter=3000) for problem in problems)
    assert plain.converged and raised.converged
    assert raised.iterations == pytest.approx(plain.iterations, rel=0.1)


@pytest.mark.parametrize("start", [X * SEEN, mm.wiener_start(X * SEEN)])
def test_a_stalled_start_is_not_convergence(start):
    assert not mm.fista(inpainting(1e-7), start, max_iter=50).converged


def test_fista_stops_at_a_fixed_point_and_on_a_flat_answer():
    z = np.full((8, 8), 0.5)
    for start in (z, z + noise(8, 8)):
        assert mm.fista(mm.deblurring_problem(z, [[1.0]], 0.1), start).converged


def test_a_warm_start_from_a_poor_result_keeps_the_tolerance(small):
    poor = mm.solve(mm.deblurring_problem(50 * small.z[::-1], small.psf, 1e-2), max_iter=1)
    result = mm.solve(small.problem, warm=poor)
    reference = mm.solve(small.problem, tol=1e-9)
    assert result.converged and share_left(small.problem, result.x, small.x0, reference) <= 1e-4


def test_without_a_prior_only_an_exact_fit_is_convergence():
    assert not mm.solve(mm.deblurring_problem(Z, mm.disc_psf(3), 0), max_iter=30).converged
    result = mm.solve(inpainting(0))
    assert result.converged and result.objective[-1] < 1e-20


@pytest.mark.parametrize("shape", [(7, 9, 3), (1, 12), (11, 1)])
def test_total_variation_in_colour_and_on_lines(shape):
    psf = mm.gaussian_psf(tuple(min(n, 4) for n in shape[:2]), 1.0)
    z = mm.degrade(np.cumsum(noise(*shape), axis=0), psf)
    A = mm.blur_operator(psf, shape)
    best = oracles.tv_minimum(dense(A, shape), z, 0.05)
    result = mm.solve(mm.Problem(mm.LeastSquares(A, z), mm.TotalVariation(0.05)), tol=1e-8)
    assert result.converged and result.objective[-1] == pytest.approx(best, rel=1e-6)
    assert result.objective[-1] - best <= result.gap + 1e-10 < 1e-2 * best


def test_an_operator_of_ones_own_with_flat_output():
    from scipy.sparse.linalg import aslinearoperator

    matrix, z = noise(40, 64), noise(40, seed=1)
    f = mm.LeastSquares(mm.as_operator(aslinearoperator(matrix), (8, 8)), z)
    W = mm.Wavelet((8, 8))
    result = mm.solve(mm.Problem(f, mm.WaveletL1(W, 0.5)), tol=1e-8)
    best = oracles.wavelet_minimum(matrix, z, 0.5, dense(W, (8, 8)))
    assert result.converged and result.objective[-1] == pytest.approx(best, rel=1e-6)


def test_windows_stand_in_for_the_whole_eigenbasis(monkeypatch):
    case = Experiment(size=512, blur=(21, 3.6), lam=3e-4).build()
    whole = mm.solve(case.problem, tol=1e-6)
    monkeypatch.setattr(preconditioners, "_WHOLE", 100)
    monkeypatch.setattr(preconditioners, "_WINDOW", 150)
    windowed = mm.solve(case.problem, tol=1e-6)
    assert windowed.converged and windowed.iterations <= 1.3 * whole.iterations
    assert 0 < abs(share_left(case.problem, windowed.x, case.x0, whole)) < 1e-6


def test_a_problem_and_its_result_survive_pickling():
    problem = mm.deblurring_problem(Z, mm.disc_psf(3), 1e-3)
    result = mm.solve(problem, tol=1e-2)
    copy, warm = pickle.loads(pickle.dumps((problem, result)))
    assert copy.objective(Z) == problem.objective(Z)
    assert mm.solve(copy, warm=warm).objective[-1] < result.objective[-1]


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
    monkeypatch.setattr("mmfista_utils.splitting.solve.guess_level", lambda *_: 3)
    result = mm.solve(problem, tol=1e-9)
    assert result.converged and result.block == (64, 64)
    assert np.abs(oracles.wavelet(result.x)[32:]).max() > 1
    reference = mm.fista(problem, x, max_iter=8000, tol=0).objective[-1]
    assert result.objective[-1] == pytest.approx(reference, rel=1e-5)


def test_an_unfinished_run_is_not_converged(small):
    result = mm.solve(small.problem, max_iter=5)
    assert not result.converged and result.iterations == 5 and "max_iter" in result.reason


def test_interrupt_returns_a_checked_iterate(small, monkeypatch):
    def iterate(self, k, plain=Loop.iterate):
        if k == 6:
            raise KeyboardInterrupt
        plain(self, k)

    monkeypatch.setattr(Loop, "iterate", iterate)
    result = mm.solve(small.problem)
    assert result.interrupted and not result.converged and result.reason == "interrupted"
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
        mm.solve(mm.Problem(tiny.problem.f, mm.as_prior(lambda x, tau: x)))


@pytest.mark.parametrize("shape", [(1, 9), (13, 18), (24, 24)])
@pytest.mark.parametrize("mu", [1e-3, 1, 1e3])
def test_the_multigrid_cycle_is_symmetric_and_close_to_the_inverse(shape, mu):
    seen = np.ones(shape)
    seen[shape[0] // 4 :, 3:-2] = 0
    down, across = (np.diff(np.eye(n), axis=0) for n in shape)
    D = np.vstack([np.kron(down, np.eye(shape[1])), np.kron(np.eye(shape[0]), across)])
    cycle = Multigrid(mm.Mask(seen), np.dtype(float))
    dense = np.array([cycle(e.reshape(shape), mu).ravel() for e in np.eye(seen.size)])
    np.testing.assert_allclose(dense, dense.T, atol=1e-10 * dense.max())
    values = np.linalg.eigvals(dense @ (np.diag(seen.ravel()) + mu * D.T @ D)).real
    assert 0.1 < values.min() and values.max() < 1 + 1e-9  # every error shrinks; none overshoots
