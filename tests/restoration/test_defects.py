"""Pixels that `restore` drops, and those that it must keep."""

import numpy as np
import oracles
import pytest
import skimage
from numpy.testing import assert_array_equal
from oracles import noise, scene
from scenes import (
    BELL,
    DISC,
    HOOK,
    PAGE,
    SLANT,
    SMALL_DISC,
    STREAK,
    X,
    Z,
    airy,
    as_bytes,
    drawing,
    gain,
    in_8_bits,
    lettered,
    photons,
    restore,
    restored,
    stars,
)
from scipy import ndimage

import mmfista_utils as mm
from mmfista_utils.restoration.grids import grown


@pytest.mark.parametrize("psf", [DISC, BELL, STREAK, HOOK])
@pytest.mark.parametrize("sigma", [0.002, 0.02])
def test_a_sound_picture_gets_no_note_and_loses_no_pixel(psf, sigma):
    result, notes = restore(as_bytes(mm.degrade(X, psf, sigma)), psf)
    assert (notes, result.dropped) == ("", 0)


@pytest.mark.parametrize("psf, brightness", [(DISC, 60), (BELL, 60), (STREAK, 20), (DISC, 600)])
def test_clipped_lamps(psf, brightness):
    x = 0.6 * X
    x[30:33, 30:33] = x[90:93, 80:83] = brightness
    z = mm.degrade(x, psf, 0.005).clip(0, 1)
    far = ~ndimage.maximum_filter(z == 1, 7)
    result, notes = restore(z, psf)
    unlit = mm.restore(mm.degrade(0.6 * X, psf, 0.005), psf).x
    assert gain(x[far], unlit[far], result.x[far]) > -0.5 and "clipped highlights" in notes
    assert gain(x[far], z[far], result.x[far]) > 3 or psf is BELL  # it gains no more when unlit
    assert (result.x[z == 1] == 1).all()
    assert restore(z, psf, drop=False)[0].dropped == 0


@pytest.mark.parametrize("psf, floor", [(DISC, 4), (BELL, 2.5), (STREAK, 4)])
@pytest.mark.parametrize("brightness", [1.3, 2.5, 5])
def test_an_overexposed_sky(psf, floor, brightness):
    x = 0.7 * X
    x[:40] = x[:60, 90:] = brightness
    z = mm.degrade(x, psf, 0.005).clip(0, 1)
    far = ~ndimage.maximum_filter(z == 1, 7)
    y = restore(z, psf)[0].x
    assert gain(x[far], z[far], y[far]) > floor and gain(x, z, y) > 0.5


def test_white_paper_is_no_highlight():
    x = 1.0 * (skimage.data.page()[30:158, 200:328] > 120)
    z = as_bytes(mm.degrade(x, mm.disc_psf(3), 0)) / 255
    result, _ = restore(z, mm.disc_psf(3))
    assert result.dropped == 0 and gain(x, z, result.x) > 8


@pytest.mark.parametrize("psf", [DISC, BELL, STREAK])
@pytest.mark.parametrize("value", [0, 1])
def test_hot_and_dead_pixels(psf, value):
    x = 0.3 + 0.4 * X
    z = mm.degrade(x, psf, 0.005)
    clean = mm.snr(x, mm.restore(z, psf).x)
    z[[0, 20, 50, 77, 127], [64, 9, 100, 41, 127]] = value
    result, notes = restore(z, psf)
    assert mm.snr(x, result.x) > clean - 0.3 and result.dropped == 5 and "5 hot or dead" in notes


def test_a_dead_column_and_a_hot_pair():
    x = 0.3 + 0.4 * X
    z = mm.degrade(x, DISC, 0.005)
    clean = mm.snr(x, mm.restore(z, DISC).x)
    z[:, 40] = 0
    z[90, 90:92] = 1
    assert mm.snr(x, restore(z, DISC)[0].x) > clean - 1


@pytest.mark.parametrize("fill", [0, 1])
@pytest.mark.parametrize("kind", ["shifted", "rotated"])
def test_blank_margins(fill, kind):
    blank = np.ones(X.shape, bool)
    blank[3:, :-6] = False
    if kind == "rotated":
        blank = ndimage.rotate(np.ones(X.shape), 6, reshape=False, order=0) == 0
    result, notes = restore(np.where(blank, fill, Z), BELL)
    inside = ~ndimage.maximum_filter(blank, 3)
    assert gain(X[inside], Z[inside], result.x[inside]) > 2 and "blank margin" in notes
    assert (result.x[blank] == fill).all()


def test_a_black_background_is_no_margin():
    x = np.pad(X[:80, :80], 24)
    assert restore(as_bytes(mm.degrade(x, DISC, 0)), DISC)[0].dropped == 0


@pytest.mark.parametrize(
    "x, psf, wanted",
    [(PAGE, mm.motion_psf(9, 0), 22), (PAGE, mm.disc_psf(5), 13.5), (drawing(), SLANT, 21)],
)
def test_white_paper_is_data(x, psf, wanted):
    y, notes = restored(z := in_8_bits(oracles.blur(x, psf)), psf)
    assert gain(x, z, y) > wanted and not notes


@pytest.mark.parametrize(
    "x, psf",
    [
        (0.04 * X, BELL),
        (0.5 * X, mm.gaussian_psf(11, 1.5)),
        (stars(1e5, 100), airy(3)),
        (stars(3000, 20), airy(2.7)),
        (stars(3000, 20), mm.gaussian_psf(9, 0.9)),
        (stars(3000, 20), mm.gaussian_psf(5, 0.6)),
    ],
)
def test_photons_and_narrow_stars_are_no_hot_pixels(x, psf):
    assert restored(photons(x, psf), psf)[1] == ""


@pytest.mark.parametrize("psf", [SLANT, SMALL_DISC, BELL])
def test_a_date_stamp_stays_and_spreads_no_rings(psf):
    x, ink = scene(192), lettered(["2024-05-17"], 14, 105, 170) > 0.4
    z, far = mm.degrade(x, psf, 0.003), ~ndimage.maximum_filter(ink, 17)
    (plain, _), (stamped, notes) = (restored(v, psf) for v in (z, np.where(ink, 0.9, z)))
    assert gain(x[far], plain[far], stamped[far]) > -1 and "lettering" in notes
    assert np.mean(stamped[ink] == 0.9) > 0.8


@pytest.mark.parametrize("seed", [4, 5, 9])
def test_dead_pixels_under_a_motion_blur(seed):
    z = mm.degrade(x := scene(192), SLANT, 0.003)
    plain = restored(z, SLANT)[0]
    z[tuple(np.random.default_rng(seed).integers(0, 192, (2, 25)))] = 0
    assert gain(x, plain, restored(z, SLANT)[0]) > -1


@pytest.mark.parametrize("reach", [1, 2, 5, 40])
def test_the_running_maximum_is_scipys(reach):
    x = noise(19, 30)
    assert_array_equal(grown(x, reach), ndimage.maximum_filter(x, 2 * reach + 1))
