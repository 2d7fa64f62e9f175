import itertools

import numpy as np
import oracles
import pytest
import scipy.ndimage
import scipy.signal
from numpy.testing import assert_allclose
from oracles import dense, noise

import mmfista_utils as mm
from mmfista_utils.experiments import race


def symmetric(psf):
    for axis in range(psf.ndim):
        psf = psf + np.flip(psf, axis)
    return psf / psf.sum()


PSFS = {
    "separable": mm.gaussian_psf((3, 4, 5), (0.6, 0.8, 1.0)),
    "symmetric": symmetric(noise(3, 5, 3) ** 6),
    "symmetric, with even sides": np.pad(symmetric(noise(3, 3, 3) ** 6), [(1, 0), (1, 0), (0, 0)]),
    "measured": noise(4, 3, 5) ** 6 / np.sum(noise(4, 3, 5) ** 6),
    "signed": noise(2, 3, 3),
}


@pytest.mark.parametrize("shape", [(4, 7, 5), (5, 6, 9, 2)])
@pytest.mark.parametrize("kind", PSFS)
def test_the_blur_is_scipys_and_its_adjoint_and_norm_are_the_matrixs(kind, shape):
    psf, x = PSFS[kind], noise(*shape)
    A = mm.blur_operator(psf, shape)
    kernel = psf if len(shape) == 3 else psf[..., None]
    M = dense(lambda x: oracles.blur(x, kernel), shape)
    for ours, matrix in (A, M), (A.adjoint, M.T), (A.gram, M.T @ M):
        assert_allclose(ours(x).ravel(), matrix @ x.ravel(), atol=1e-12)
        assert ours(x.astype(np.float32)).dtype == np.float32
    assert 1 - 1e-12 <= A.norm_squared / np.linalg.norm(M, 2) ** 2 < 1.2
    assert_allclose(mm.degrade(x, psf, 0), A(x))


@pytest.mark.parametrize("shape", [(150, 131), (5, 140, 37), (130, 9, 200)])
def test_long_axes_go_through_the_fft_and_agree_too(shape):
    x, weights = noise(*shape), noise(*[5] * len(shape)) ** 2
    for psf in weights, symmetric(weights):
        assert_allclose(mm.blur_operator(psf, shape)(x), oracles.blur(x, psf), atol=1e-11)


@pytest.mark.parametrize("kind", ["symmetric", "measured"])
def test_the_coarse_blur_is_r_a_p_away_from_the_border(kind):
    A, x = mm.blur_operator(PSFS[kind], (24, 25, 28)), noise(12, 13, 14)
    transfer = mm.Transfer(mm.Wavelet(A.shape_in, "db2", ndim=3).restrictions[0])
    inner = (slice(4, -4),) * 3
    assert_allclose(A.coarsen(transfer)(x)[inner], transfer.R(A(transfer.P(x)))[inner], atol=1e-12)


@pytest.mark.parametrize("name", ["haar", "sym10"])
def test_the_wavelet_is_pywavelets(name):
    W, x = mm.Wavelet((16, 16, 16), name, ndim=3), noise(16, 16, 16)
    assert_allclose(W.pyramid(W(x)), oracles.wavelet(x, name), atol=1e-9)


def test_a_short_axis_stops_first_and_the_wavelet_stays_orthogonal():
    W = mm.Wavelet((3, 9, 14), ndim=3)
    assert [R.shape_out for R in W.restrictions] == [(2, 5, 7), (1, 3, 4), (1, 2, 2), (1, 1, 1)]
    M = dense(W, W.shape_in)
    assert_allclose(M.T @ M, np.eye(len(M)), atol=1e-9)
    assert np.count_nonzero(W(np.ones(W.shape_in)).round(7)) == 1


def test_the_start_is_scipys_wiener_filter_away_from_the_border():
    z = noise(30, 31, 32)
    z[10:20, 10:20, 10:20] += 5
    variance = scipy.ndimage.uniform_filter(z**2, 5) - scipy.ndimage.uniform_filter(z, 5) ** 2
    inner = (slice(2, -2),) * 3
    expected = scipy.signal.wiener(z, 5, variance.mean())
    assert_allclose(mm.wiener_start(z, ndim=3)[inner], expected[inner], atol=1e-10)


@pytest.mark.parametrize(
    "kind, prior",
    [
        *itertools.product(["separable", "symmetric", "measured"], ["wavelet"]),
        ("symmetric", "tv"),
        ("mask", "tv"),
    ],
)
def test_every_solver_reaches_cvxpys_optimum(kind, prior):
    shape, lam = (4, 7, 6), 0.02
    A = mm.Mask(noise(*shape) > -1) if kind == "mask" else mm.blur_operator(PSFS[kind], shape)
    z = A(np.indices(shape).sum(axis=0) // 5 / 3) + 0.05 * noise(*shape, seed=1)
    if prior == "tv":
        g, best = mm.TotalVariation(lam, ndim=3), oracles.tv_minimum(dense(A, shape), z, lam, 3)
    else:
        g = mm.WaveletL1(mm.Wavelet(shape, ndim=3), lam)
        best = oracles.wavelet_minimum(dense(A, shape), z, lam, dense(g.W, shape))
    problem = mm.Problem(mm.LeastSquares(A, z), g)
    assert mm.check_problem(problem, z)
    for solver, options in (mm.fista, {}), (mm.mmfista, {"levels": 3}), (mm.nested_fista, {}):
        result = solver(problem, 0 * z, max_iter=2000, **options)
        assert result.converged and problem.objective(result.x) == pytest.approx(best, rel=1e-5)


def test_a_race_bills_by_voxels():
    z = noise(8, 16, 16)
    problem = mm.deblurring_problem(z, PSFS["measured"], 0.1)

    def coarse_first(problem, x0):
        mm.blur_operator(PSFS["measured"], (4, 8, 8))(x0[::2, ::2, ::2])
        yield problem.g.prox(x0 - problem.f.gradient(x0), 1.0)

    result = race(problem, z, {"mine": coarse_first}, [50], repeats=1)
    assert result.histories["mine"]["work"][1] == 3 + 1 / 8


def test_terms_that_disagree_about_the_axes_are_refused():
    z = noise(6, 8, 3)
    volume = mm.LeastSquares(mm.blur_operator(PSFS["signed"], z.shape), z)
    colour = mm.LeastSquares(mm.blur_operator(mm.disc_psf(1), z.shape), z)
    flat = mm.TotalVariation(1.0), mm.WaveletL1(mm.Wavelet(z.shape), 1.0)
    deep = mm.TotalVariation(1.0, ndim=3), mm.WaveletL1(mm.Wavelet(z.shape, ndim=3), 1.0)
    for f, g in [*itertools.product([volume], flat), *itertools.product([colour], deep)]:
        with pytest.raises(ValueError, match="volume.*ndim=3"):
            mm.Problem(f, g)
    assert (mm.Problem(volume, deep[0]).ndim, mm.Problem(colour, flat[0]).ndim) == (3, 2)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda z: mm.solve(mm.deblurring_problem(z, PSFS["separable"], 0.1)), "volume"),
        (lambda z: mm.deblurring_problem(z, np.ones((7, 3, 3)), 0.1), "larger than the image"),
        (lambda z: mm.deblurring_problem(z[0], PSFS["signed"], 0.1), "3-D PSF"),
        (lambda z: mm.deblurring_problem(z, np.ones((3, 3)), 0.1), "2-D PSF"),
        (lambda z: mm.wiener_start(z), "ndim=3"),
        (lambda z: mm.TotalVariation(0.1, ndim=4), "ndim must be"),
        (lambda z: mm.gaussian_psf((3, 3), (1, 1, 1)), "two triples"),
    ],
)
def test_a_mistake_about_a_volume_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(noise(6, 8, 9))
