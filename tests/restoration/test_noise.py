"""Photon noise, banding and JPEG blocks."""

import numpy as np
import oracles
import pytest
import skimage
from oracles import noise
from scenes import (
    BELL,
    COLUMN,
    DISC,
    HOOK,
    PAGE,
    ROW,
    SMALL_DISC,
    STREAK,
    X,
    gain,
    in_8_bits,
    lettered,
    photons,
    restore,
    restored,
)
from scipy import ndimage

import mmfista_utils as mm
from mmfista_utils.experiments import photograph
from mmfista_utils.files.srgb import decoded, encoded


def test_a_star_field_with_photon_noise():
    rng, x = np.random.default_rng(0), np.zeros((160, 160))
    x[tuple(rng.integers(0, 160, (2, 40)))] = 1.2e6 * rng.random(40) ** 6
    light = oracles.blur(ndimage.gaussian_filter(x, 0.7) + 100, BELL)
    z = rng.poisson(light).astype(float)
    sky = ndimage.maximum_filter(light, 9) < 102
    result, notes = restore(z, BELL)
    assert result.x[sky].std() < z[sky].std() and result.x.max() > 2 * z.max() and not notes
    assert result.noise == pytest.approx(10, rel=0.2)


def test_noise_that_grows_with_the_light_is_weighted(monkeypatch):
    x = 20 + 3000 * X**4
    z = np.random.default_rng(0).poisson(oracles.blur(x, DISC)).astype(float)
    weighted = mm.snr(x, mm.restore(z, DISC).x)
    for name in "relative_variance", "excess_variance":  # each gives weights
        monkeypatch.setattr(f"mmfista_utils.restoration.channels.{name}", lambda *_: None)
    assert weighted > max(mm.snr(x, restore(z, DISC)[0].x) + 0.5, 12.85)


@pytest.mark.parametrize("psf", [DISC, STREAK])
def test_uneven_weights_leave_no_unfinished_ripples(monkeypatch, psf):
    x = photograph(2048)[560:816, 1180:1436]
    z = encoded(oracles.blur(decoded(x), psf)) + 0.002 * noise(256, 256)
    quick = mm.snr(x, restore(z, psf, gamma="srgb")[0].x)
    monkeypatch.setattr("mmfista_utils.restoration.estimator._INNER", (40, 40))
    assert quick > mm.snr(x, restore(z, psf, gamma="srgb")[0].x) - 0.3


@pytest.mark.parametrize("sigma, quality", [(0.003, 92), (0.003, 95), (0.006, 95), (0.01, 92)])
def test_a_fine_jpeg_of_a_dense_texture_gains_although_its_blocks_are_faint(sigma, quality):
    x, psf = photograph(2048).reshape(512, 4, 512, 4).mean(axis=(1, 3)), mm.gaussian_psf(11, 1.0)
    x, z = x[128:384, 128:384], in_8_bits(mm.degrade(x, psf, sigma)[128:384, 128:384], quality)
    assert mm.snr(x, restored(z, psf)[0]) > mm.snr(x, z) + 1.5


@pytest.mark.parametrize("mean", [0.1, 0.3, 1, 5])
@pytest.mark.parametrize("psf", [SMALL_DISC, BELL])
def test_the_flux_is_kept_at_low_counts(mean, psf):
    z = photons(mean * X / X.mean(), psf)
    assert restored(z, psf)[0].sum() == pytest.approx(z.sum(), rel=0.02)


@pytest.mark.parametrize("name, shape", [("rows", (128, 1)), ("columns", (1, 128))])
@pytest.mark.parametrize("psf", [mm.gaussian_psf(9, 1.0), SMALL_DISC])
def test_banding_is_reduced_and_named(name, shape, psf):
    z = mm.degrade(X, psf, 0.003) + 0.01 * noise(*shape)
    y, notes = restored(z, psf)
    assert gain(X, z, y) > 2 and f"the {name} have offsets" in notes


@pytest.mark.parametrize("radius, frequency", [(4, 0.9), (7, 0.55), (3, 2.1)])
def test_a_wave_of_banding_is_removed(radius, frequency):
    psf = mm.disc_psf(radius)
    z = mm.degrade(X, psf, 0.003)
    y, notes = restored(z + 0.02 * np.sin(frequency * np.arange(len(X)))[:, None], psf)
    assert gain(X, restored(z, psf)[0], y) > -0.5 and "the rows have offsets" in notes


def test_a_texture_in_a_jpeg_is_not_all_taken_for_smooth_noise():
    x, psf = skimage.data.gravel() / 255, mm.disc_psf(4.85)
    x, z = x[16:-16, 16:-16], in_8_bits(mm.degrade(x, psf, 0.002)[16:-16, 16:-16], 85)
    assert gain(x, z, restored(z, psf)[0]) > 4


def test_a_micrographs_cells_under_a_short_motion_are_not_smoothed_away():
    x = skimage.data.immunohistochemistry().mean(axis=2)[130:258, 130:258] / 255
    z = in_8_bits(mm.degrade(x, psf := mm.motion_psf(7, 10), 0.002), 90)
    assert gain(x, z, restored(z, psf)[0]) > -1


def test_the_lines_of_a_scene_survive_the_removal_of_banding():
    x = X / 2 + 0.4 * (np.arange(128) % 16 < 2)
    z = mm.degrade(x, psf := mm.disc_psf(2), 0.003) + 0.01 * noise(1, 128)
    y, notes = restored(z, psf)
    assert "the columns have offsets" in notes and gain(x, z, y) > 2


@pytest.mark.parametrize("radius", [2, 3, 4])
def test_lines_of_print_are_not_banding(radius):
    page = 1 - lettered(8 * ["the quick brown fox jumps over a dog"], 15, 0, 2)
    z = in_8_bits(mm.degrade(page, mm.disc_psf(radius), 0.002))
    assert "offsets" not in restored(z, mm.disc_psf(radius))[1]


@pytest.mark.parametrize("dyes", [[2000, 10000, 0], [5000, 0, 0], [5000, 5000, 0]])
def test_a_spot_does_not_appear_in_a_channel_that_lacks_it(dyes):
    x, psf = np.full((128, 128, 3), 20.0), mm.gaussian_psf(13, 1.6)
    spots = [(16 + 24 * i, 16 + 24 * j) for i in range(5) for j in range(5)]
    for k, spot in enumerate(spots):
        x[spot] += np.roll(dyes, k)
    y = restored(np.random.default_rng(0).poisson(mm.degrade(x, psf, 0)).astype(float), psf)[0]
    lit, _, empty = np.mean([np.roll(y[spot] - 20, -k) for k, spot in enumerate(spots)], axis=0)
    assert abs(empty) < 0.02 * lit


@pytest.mark.parametrize("flux, sky, sigma", [(5000, 2, 1.6), (500, 2, 1.6), (5000, 0, 3)])
def test_beads_keep_their_light(flux, sky, sigma):
    rng, x, psf = np.random.default_rng(0), np.zeros((128, 128)), mm.gaussian_psf(21, sigma)
    x[rng.integers(12, 116, 40), rng.integers(12, 116, 40)] = flux
    z = rng.poisson(mm.degrade(x, psf, 0).clip(0) + sky).astype(float)
    y = restored(z, psf)[0]
    assert y.sum() == pytest.approx(z.sum(), rel=0.005)
    assert np.median(y) == pytest.approx(sky, abs=1)


def test_smooth_colour_noise_on_a_grey_page_does_not_become_blotches():
    rng, psf = np.random.default_rng(0), mm.disc_psf(20)
    grey = mm.degrade(0.2 + 0.4 * np.kron(PAGE, np.ones((3, 3))), psf, 0.006)
    chroma = 0.02 * ndimage.gaussian_filter(rng.standard_normal(grey.shape), 2)
    z = in_8_bits(grey[..., None] + chroma[..., None] * [1, -1, 1], 90)
    x = restored(z, psf)[0]
    assert np.std(x[..., 0] - x[..., 1]) < 1.5 * np.std(z[..., 0] - z[..., 1])


def test_a_jpegs_colour_gets_no_blotches():
    x = np.dstack([0.15 + 0.7 * PAGE[:187, :191]] * 3) * (1, 0.95, 0.8)
    z = in_8_bits(mm.degrade(x, mm.disc_psf(3), 0.01), 75)
    y = restored(z, mm.disc_psf(3))[0]
    before, after = (np.std((u - x) - (u - x).mean(2, keepdims=True)) for u in (z, y))
    assert after < 1.2 * before and gain(x, z, y) > 1


@pytest.mark.parametrize("psf", [mm.gaussian_psf(13, 1.7), mm.disc_psf(4), mm.motion_psf(9, 30)])
def test_smooth_noise_is_not_taken_for_detail(psf):
    grain = ndimage.gaussian_filter(noise(192, 192), 1.5)
    x = photograph(1024, "room")[300:492, 500:692]
    z = in_8_bits(mm.degrade(x, psf, 0) + 0.03 * grain / grain.std())
    y, notes = restored(z, psf)
    assert gain(x, z, y) > 0 and "smooth noise" in notes


@pytest.mark.parametrize("factor, order", [(2, 3), (2, 1), (3, 3), (3, 1)])
def test_the_noise_of_an_enlarged_picture_is_not_amplified_under_a_slight_blur(factor, order):
    options = {"order": order, "grid_mode": True, "mode": "reflect"}
    side, psf = 192 // factor, mm.gaussian_psf(11, 1.0)
    x = ndimage.zoom(oracles.scene(side), factor, **options)
    small = oracles.blur(x, psf).reshape(side, factor, side, factor).mean(axis=(1, 3))
    z = ndimage.zoom(small + 0.04 * noise(side, side), factor, **options)
    assert gain(x, z, restored(z, psf)[0]) > 0


@pytest.mark.parametrize("name", ["grass", "gravel", "brick"])
@pytest.mark.parametrize("psf", [mm.motion_psf(9, 30), HOOK, SMALL_DISC])
def test_a_texture_is_not_smooth_noise(name, psf):
    x = getattr(skimage.data, name)()[100:260, 100:260] / 255
    y, notes = restored(z := in_8_bits(mm.degrade(x, psf, 0.002)), psf)
    assert gain(x, z, y) > 4 and "smooth noise" not in notes


def test_the_plain_model_says_that_it_rings_and_not_that_it_reduced_banding():
    z = mm.degrade(X, BELL, 0.002) + 0.05 * noise(128, 1)
    assert "banding was reduced" in restore(z, BELL)[1]
    notes = restore(z, BELL, prior="wavelet")[1]
    assert "rings" in notes and "banding" not in notes


def test_long_edges_under_a_slight_blur_are_not_banding():
    x, psf = np.full((128, 128), 0.35), mm.gaussian_psf(7, 0.65)
    x[20:96, 6:], x[96:, 42:] = 0.3, 0.45
    y, notes = restored(z := mm.degrade(x, psf, 0), psf)
    assert "banding" not in notes and gain(x, z, y) > 10


def test_a_corner_whose_noise_the_curve_has_lifted_does_not_ring():
    x = 0.75 - 0.45 * np.exp(-np.hypot(ROW, COLUMN) / 40) + 0.05 * (X - 0.5)
    z = encoded(mm.degrade(decoded(x), psf := mm.motion_psf(11, 0), 0.01))
    assert gain(x, z, restore(z, psf, gamma="none")[0].x) > 2.5


def test_bright_stars_come_back_sharp():
    rng, x = np.random.default_rng(3), np.zeros((160, 160))
    x[tuple(rng.integers(0, 160, (2, 40)))] = 1e6 * rng.random(40) ** 6
    x, psf = 100 + ndimage.gaussian_filter(x, 0.7), mm.disc_psf(4)
    z = photons(x, psf)
    assert mm.snr(x, restored(z, psf)[0]) > mm.snr(x, z) + 17


@pytest.mark.parametrize("mode", ["constant", "wrap"])
@pytest.mark.parametrize("psf", [mm.gaussian_psf(7, 0.6), mm.gaussian_psf(6, 0.8)], ids=[7, 6])
def test_a_blur_that_was_padded_with_zeros_or_wrapped_around_does_not_ring(psf, mode):
    x = 0.8 - 0.3 * (np.hypot(ROW - 50, COLUMN - 70) / 128) ** 2 - 0.002 * ROW
    z = in_8_bits(ndimage.convolve(x, psf, mode=mode) + 0.002 * noise(128, 128))
    assert gain(x, z, restored(z, psf)[0]) > 10


def test_a_jpegs_errors_along_level_edges_are_not_amplified():
    x = np.full((96, 96), 0.9)
    x[20:24, :40] = x[50:53, 30:] = x[78:84, 10:70] = 0.3
    x = ndimage.gaussian_filter(x, 1.5)
    z = in_8_bits(oracles.blur(x, SMALL_DISC), 80)
    assert gain(x, z, restored(z, SMALL_DISC)[0]) > 10
