import numpy as np
import oracles
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import dense, noise

import mmfista_utils as mm

PSFS = {
    "even": mm.gaussian_psf(8, 2),
    "anisotropic": mm.gaussian_psf((3, 9), (0.7, 3)),
    "disc": mm.disc_psf(3.2),
    "motion": mm.motion_psf(9, 30),
    "measured": np.abs(noise(4, 7)),
    "signed": -np.outer(noise(4), noise(5)),
    "almost separable": mm.gaussian_psf(5, 1) + 1e-9 * np.eye(5),
}


@pytest.mark.parametrize("shape", [(11, 13), (150, 257)])
@pytest.mark.parametrize("name", PSFS)
def test_blur_equals_ndimage_and_has_its_adjoint(name, shape):
    A, x, y = mm.blur_operator(PSFS[name], shape), noise(*shape), noise(*shape, seed=1)
    assert_allclose(A(x), oracles.blur(x, PSFS[name]), atol=1e-13)
    assert np.vdot(A(x), y) == pytest.approx(np.vdot(x, A.adjoint(y)), rel=1e-11)
    assert_allclose(A.gram(x), A.adjoint(A(x)), atol=1e-11)


@pytest.mark.parametrize("name", PSFS)
def test_norm_is_a_close_upper_bound(name):
    exact = np.linalg.norm(dense(lambda x: oracles.blur(x, PSFS[name]), (14, 17)), 2) ** 2
    bound = mm.blur_operator(PSFS[name], (14, 17)).norm_squared
    separable = name in ("even", "anisotropic", "signed")
    assert exact * (1 - 1e-12) <= bound <= exact * (1 + 1e-6 if separable else 1.15)


def test_even_gaussian_peaks_at_half_its_size():
    psf = mm.gaussian_psf(40, 7.3)
    assert np.unravel_index(psf.argmax(), psf.shape) == (20, 20)
    assert psf.sum() == pytest.approx(1)
    assert psf[20, 0] / psf[20, 20] == pytest.approx(np.exp(-(20**2) / (2 * 7.3**2)))


def test_motion_and_disc_geometry():
    assert_allclose(mm.motion_psf(5, 0), np.full((1, 5), 0.2))
    assert_allclose(mm.motion_psf(5, 90), np.full((5, 1), 0.2))
    rising = mm.motion_psf(9, 45)
    assert rising[1, -2] > 0 == rising[1, 1]
    assert 1 / mm.disc_psf(6).max() == pytest.approx(np.pi * 36, rel=0.01)


def test_degrade_follows_its_formula():
    x, psf = noise(20, 30), PSFS["even"]
    assert_allclose(mm.degrade(x, psf, 0.1, 3), oracles.blur(x, psf) + 0.1 * noise(20, 30, seed=3))


@pytest.mark.parametrize("name", ["sym10", "db3", "haar", "coif2"])
@pytest.mark.parametrize("shape", [(8, 8), (128, 256)])
def test_wavelet_equals_pywavelets(name, shape):
    x, W = noise(*shape), mm.Wavelet(shape, name)
    assert_allclose(W.pyramid(W(x)), oracles.wavelet(x, name), atol=1e-11)


@given(st.integers(1, 200), st.integers(1, 200), st.sampled_from(["sym10", "db2", "haar"]))
def test_wavelet_is_orthogonal_on_any_shape_and_flat_images_have_no_details(h, w, name):
    x, W = noise(h, w), mm.Wavelet((h, w), name)
    assert_allclose(W.adjoint(W(x)), x, atol=1e-10)
    assert np.vdot(W(x), x) == pytest.approx(np.vdot(x, W.adjoint(x)), abs=1e-8)
    flat, stride = W(np.ones((h, w))), 2 ** len(W.steps)
    flat[::stride, ::stride] = 0
    assert np.abs(flat).max() < 1e-6


@pytest.mark.parametrize("eta", [1, 0.25])
def test_transfer_and_coarse_blur_equal_dense_matrices(eta):
    shape, psf = (16, 32), PSFS["even"]
    problem = mm.deblurring_problem(noise(*shape), psf, 0.1)
    (level,) = mm.hierarchy(problem, shape, 2, transfer="db4", eta=eta)
    R = dense(lambda x: pywt.dwt2(x, "db4", "periodization")[0], shape)
    A_H = R @ dense(lambda x: oracles.blur(x, psf), shape) @ (eta * R.T)
    assert_allclose(dense(level.transfer.R, shape), R, atol=1e-13)
    assert_allclose(dense(level.transfer.P, (8, 16)), eta * R.T, atol=1e-13)
    assert_allclose(dense(level.problem.f.A, (8, 16)), A_H, atol=1e-13)
    assert 1 <= level.problem.f.lipschitz / np.linalg.norm(A_H, 2) ** 2 < 1.02
    assert level.problem.g.lam == 0.025


def test_coarse_non_separable_blur_is_galerkin_away_from_the_border():
    problem = mm.deblurring_problem(noise(128, 128), PSFS["motion"], 0.1)
    (level,) = mm.hierarchy(problem, (128, 128), 2)
    x = noise(64, 64)
    exact = level.transfer.R(oracles.blur(level.transfer.P(x), PSFS["motion"]))
    assert_allclose(level.problem.f.A(x)[20:-20, 20:-20], exact[20:-20, 20:-20], atol=1e-6)


def test_coarse_mask_is_the_diagonal_of_the_galerkin_hessian():
    mask = mm.Mask(noise(8, 12) > 0)
    transfer = mm.Transfer(mm.Wavelet((8, 12)).restrictions[0])
    MP = dense(lambda x: mask.weights * transfer.P(x), (4, 6))
    assert_allclose(mask.coarsen(transfer).weights.ravel() ** 2, np.diag(MP.T @ MP))
