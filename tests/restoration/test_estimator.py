"""The loop of `restore`: its data step, its denoiser and its weight."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import noise, scene
from scenes import BELL, COLUMN, HOOK, ROW, SMALL_DISC, STREAK, gain, in_8_bits, restore, restored
from scipy import fft, ndimage

import mmfista_utils as mm
from mmfista_utils.experiments import photograph
from mmfista_utils.restoration.canvas import Canvas, Plane
from mmfista_utils.restoration.denoiser import denoise, offsets


def test_the_denoiser_is_its_formula():
    x = np.cumsum(noise(19, 30), axis=1).astype(np.float32)
    padded = np.pad(x, [(8, 13), (8, 10)], "symmetric").astype(float)
    total, weights = np.zeros((2, *padded.shape))
    for down, across in (grids := offsets(1, 4)):
        for i, j in np.ndindex(4, 5):
            block = np.s_[down + 8 * i : down + 8 * i + 8, across + 8 * j : across + 8 * j + 8]
            c = fft.dctn(padded[block], norm="ortho")
            kept = c**8 / (c**8 + (3 * 0.4) ** 8)
            kept[0, 0] = 1
            total[block] += fft.idctn(kept * c, norm="ortho") / np.sum(kept**2)
            weights[block] += 1 / np.sum(kept**2)
    assert_allclose(denoise(x, 0.4, grids), total[8:27, 8:38] / weights[8:27, 8:38], atol=1e-4)


def test_an_imperfect_psf_raises_lam():
    z = mm.degrade(scene(192), HOOK, 0.001)
    rough = (HOOK * (1 + 0.3 * noise(11, 11))).clip(0)
    exact, (inexact, _) = mm.restore(z, HOOK), restore(z, rough)
    assert inexact.lam > 3 * exact.lam and gain(scene(192), z, inexact.x) > 3


@pytest.mark.parametrize("side", [16, 24, 32])
@pytest.mark.parametrize("psf", [mm.gaussian_psf(9, 1.0), mm.disc_psf(2)])
def test_a_small_flat_picture_keeps_its_brightness(side, psf):
    z = 0.5 + 0.001 * noise(side, side)
    assert restored(z, psf)[0].mean() == pytest.approx(z.mean(), abs=1e-4)


def test_a_large_quiet_picture_under_a_wide_gaussian_gets_no_stripes():
    """Above 320 pixels the data step's eigenvectors are only those of windows."""
    x, psf = photograph(2048, "room")[::3, ::3], mm.gaussian_psf(43, 5.8)
    inner = np.s_[36:-36, 36:-36]
    x, z = ndimage.uniform_filter(x, 2)[inner], mm.degrade(x, psf, 0.002)[inner]
    assert gain(x, z, restored(z, psf)[0]) > 3


@pytest.mark.parametrize("shape", [(13, 17), (12, 15)])
def test_the_data_step_in_fourier_coefficients_solves_the_normal_equations(shape):
    psf = np.abs(noise(4, 5)).astype("f4") / 16
    z, weights = noise(*shape).astype("f4"), (noise(*shape[::-1]).T > -1).astype("f4")
    canvas = Canvas(Plane(z, psf, 1.0, weights), mirrored=False)
    start = canvas.extended(z, "edge")
    data = canvas.data_step(start.copy(), reduction=1e-6)
    data.minimise(0.05, np.zeros_like(data.x), 200)
    basis = np.eye(start.size).reshape(-1, *start.shape)
    A = np.stack([canvas.A(e).ravel() for e in basis], axis=1)
    right_side = A.T @ canvas.z.ravel() + 0.05 * start.ravel()
    expected = np.linalg.solve(A.T @ A + 0.05 * np.eye(start.size), right_side)
    assert_allclose(data.K(data.x).ravel(), expected, atol=1e-3)


def test_with_no_blur_there_is_no_margin_even_for_the_fft():
    z = np.ones((37, 41), np.float32)
    canvas = Canvas(Plane(z, np.ones((1, 1)), 0.1, weights=z / 2), mirrored=False)
    assert canvas.shape == z.shape and canvas.A(z).shape == z.shape


@pytest.mark.parametrize("size", [40, 41])
@pytest.mark.parametrize("factor", [2, 3.3])
def test_a_coarser_plane_is_the_coarser_scene_under_the_coarser_psf(size, factor):
    x, psf = scene(200)[:, :171].astype("f4"), mm.gaussian_psf(size, (5, 6))
    sharp, blurred = (Plane(y, psf, 0.1).coarsened(factor) for y in (x, mm.degrade(x, psf, 0)))
    assert np.linalg.matrix_rank(blurred.psf) == 1  # the data step of a separable blur is quicker
    error = ndimage.convolve(sharp.z, blurred.psf) - blurred.z
    assert np.abs(error[10:-10, 10:-10]).max() < 0.01


@pytest.mark.parametrize("psf", [BELL, SMALL_DISC, STREAK])
@pytest.mark.parametrize("quality", [None, 95])
def test_the_bands_of_a_sky_without_noise_do_not_grow_into_stripes(psf, quality):
    x = 0.9 * np.exp(-(ROW**2 + COLUMN**2) / 53_000)
    z = in_8_bits(mm.degrade(x, psf, 0), quality)
    assert gain(x, z, restored(z, psf)[0]) > -1


def test_a_drawing_of_few_greys_is_not_taken_for_rounding():
    x, psf = 0.3 + 0.4 * (np.hypot(ROW - 64, COLUMN - 64) < 40), np.ones((1, 5)) / 5
    z = mm.degrade(x, psf, 0).round(6)
    assert gain(x, z, restored(z, psf)[0]) > 10


def test_a_steep_slope_gets_no_stripes_along_the_border():
    x, psf = 0.9 * np.exp(-(ROW**2 + COLUMN**2) / 12_000), mm.motion_psf(21, 50)
    x, z = (y[16:-16, 16:-16] for y in (x, in_8_bits(mm.degrade(x, psf, 0))))
    assert gain(x, z, restored(z, psf)[0]) > -1
