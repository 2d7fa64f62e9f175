"""Ordinary pictures that `restore` must neither harm nor wrongly warn of."""

import io
import warnings

import dask.array
import numpy as np
import oracles
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from oracles import noise, scene
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, special

import mmfista_utils as mm
from mmfista_utils import cli
from mmfista_utils.experiments import photograph
from mmfista_utils.restoration.canvas import Canvas, Plane
from mmfista_utils.restoration.defects import _grown

BELL, DISC, SLANT = mm.gaussian_psf(15, 2.0), mm.disc_psf(3), mm.motion_psf(11, 25)
X = scene(128)
WORDS = ["Sphinx of black", "quartz, judge", "my vow: 1234", "five dozen jugs"]


def lettered(lines, size, left, top):
    image, font = Image.new("L", (192, 192)), ImageFont.load_default(size)
    for i, line in enumerate(lines):
        ImageDraw.Draw(image).text((left, top + int(1.3 * size) * i), line, font=font, fill=255)
    return np.asarray(image) / 255


def drawing():
    pen = ImageDraw.Draw(image := Image.new("L", (192, 192), 255))
    pen.polygon((40, 160, 40, 80, 95, 30, 150, 80, 150, 160), outline=0, width=2)
    pen.ellipse((75, 100, 115, 140), outline=0, width=2)
    return np.asarray(image) / 255


def stars(flux, sky):
    x = np.full((128, 128), float(sky))
    x[8::14, 8::14] += flux * (0.3 + np.random.default_rng(0).random((9, 9)))
    return x


def airy(first_zero):
    r = 3.8317 * np.hypot(*np.mgrid[-7:8, -7:8]) / first_zero + 1e-9
    return (psf := (special.j1(r) / r) ** 2) / psf.sum()


def photons(x, psf):
    return np.random.default_rng(0).poisson(oracles.blur(x, psf).clip(0)).astype(float)


def in_8_bits(z, quality=None):
    image = Image.fromarray(np.rint(255 * z.clip(0, 1)).astype(np.uint8))
    image.save(file := io.BytesIO(), "JPEG" if quality else "PNG", quality=quality)
    return np.asarray(Image.open(file)) / 255


def restore(z, psf):
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        return mm.restore(z, psf).x, " ".join(str(note.message) for note in notes)


def gain(x, z, y):
    return mm.snr(x, y.clip(0, 1)) - mm.snr(x, z.clip(0, 1))


PAGE = 1 - lettered(2 * WORDS, 16, 24, 14)
ROW, COLUMN = np.mgrid[:128, :128]


@pytest.mark.parametrize(
    "x, psf, wanted",
    [(PAGE, mm.motion_psf(9, 0), 22), (PAGE, mm.disc_psf(5), 13.5), (drawing(), SLANT, 21)],
)
def test_white_paper_is_data(x, psf, wanted):
    y, notes = restore(z := in_8_bits(oracles.blur(x, psf)), psf)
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
    assert restore(photons(x, psf), psf)[1] == ""


@pytest.mark.parametrize(
    "x, psf",
    [
        (0.1 + 0.75 * PAGE, BELL),
        (0.85 - 0.75 * lettered(3 * WORDS, 12, 8, 8), mm.disc_psf(5)),
        (0.1 + 0.8 * drawing(), DISC),
        (0.1 + (ROW + 2 * COLUMN) / 500, BELL),
        (0.2 + 0.6 * ((ROW // 8 + COLUMN // 8) % 2), BELL),
        (0.2 + 0.6 * (ROW // 7 % 2), DISC),
        (0.97 - 0.4 * X**3, DISC),
    ],
)
def test_a_clean_picture_with_its_true_psf_draws_no_note(x, psf):
    assert restore(mm.degrade(x, psf, 0.005), psf)[1] == ""


@pytest.mark.parametrize("psf", [DISC, SLANT])
def test_an_ordinary_jpeg_draws_no_note(psf):
    assert restore(in_8_bits(mm.degrade(photograph(256), psf, 0.003), 85), psf)[1] == ""


@pytest.mark.parametrize("sigma, quality", [(0.003, 92), (0.003, 95), (0.006, 95), (0.01, 92)])
def test_a_fine_jpeg_of_a_dense_texture_gains_although_its_blocks_are_faint(sigma, quality):
    x, psf = photograph(2048).reshape(512, 4, 512, 4).mean(axis=(1, 3)), mm.gaussian_psf(11, 1.0)
    x, z = x[128:384, 128:384], in_8_bits(mm.degrade(x, psf, sigma)[128:384, 128:384], quality)
    assert mm.snr(x, restore(z, psf)[0]) > mm.snr(x, z) + 1.5


@pytest.mark.parametrize("mean", [0.1, 0.3, 1, 5])
@pytest.mark.parametrize("psf", [DISC, BELL])
def test_the_flux_is_kept_at_low_counts(mean, psf):
    z = photons(mean * X / X.mean(), psf)
    assert restore(z, psf)[0].sum() == pytest.approx(z.sum(), rel=0.02)


@pytest.mark.parametrize("dtype", ["i8", "i4", "u4"])
def test_counts_in_a_wide_integer_type_get_a_note(dtype):
    assert "pass floats" in restore(photons(200 * X, BELL).astype(dtype), BELL)[1]


@pytest.mark.parametrize("side", [16, 24, 32])
@pytest.mark.parametrize("psf", [mm.gaussian_psf(9, 1.0), mm.disc_psf(2)])
def test_a_small_flat_picture_keeps_its_brightness(side, psf):
    z = 0.5 + 0.001 * noise(side, side)
    assert restore(z, psf)[0].mean() == pytest.approx(z.mean(), abs=1e-4)


@pytest.mark.parametrize("name, shape", [("rows", (128, 1)), ("columns", (1, 128))])
@pytest.mark.parametrize("psf", [mm.gaussian_psf(9, 1.0), DISC])
def test_banding_is_reduced_and_named(name, shape, psf):
    z = mm.degrade(X, psf, 0.003) + 0.01 * noise(*shape)
    y, notes = restore(z, psf)
    assert gain(X, z, y) > 2 and f"the {name} have offsets" in notes


@pytest.mark.parametrize("radius, frequency", [(4, 0.9), (7, 0.55), (3, 2.1)])
def test_a_wave_of_banding_is_removed(radius, frequency):
    psf = mm.disc_psf(radius)
    z = mm.degrade(X, psf, 0.003)
    y, notes = restore(z + 0.02 * np.sin(frequency * np.arange(len(X)))[:, None], psf)
    assert gain(X, restore(z, psf)[0], y) > -0.5 and "the rows have offsets" in notes


@pytest.mark.parametrize("radius", [2, 3, 4])
def test_lines_of_print_are_not_banding(radius):
    page = 1 - lettered(8 * ["the quick brown fox jumps over a dog"], 15, 0, 2)
    z = in_8_bits(mm.degrade(page, mm.disc_psf(radius), 0.002))
    assert "offsets" not in restore(z, mm.disc_psf(radius))[1]


@pytest.mark.parametrize("factor", [1.5, 2, 3])
def test_an_enlarged_picture_gets_a_note(factor):
    small = mm.degrade(scene(96), mm.gaussian_psf(7, 0.6), 0.03)
    z = ndimage.zoom(small, factor, order=3, grid_mode=True, mode="reflect")
    assert "enlarged" in restore(in_8_bits(z), mm.gaussian_psf(13, 0.6 * factor))[1]


@pytest.mark.parametrize("psf", [SLANT, DISC, BELL])
def test_a_date_stamp_stays_and_spreads_no_rings(psf):
    x, ink = scene(192), lettered(["2024-05-17"], 14, 105, 170) > 0.4
    z, far = mm.degrade(x, psf, 0.003), ~ndimage.maximum_filter(ink, 17)
    (plain, _), (stamped, notes) = (restore(v, psf) for v in (z, np.where(ink, 0.9, z)))
    assert gain(x[far], plain[far], stamped[far]) > -1 and "lettering" in notes
    assert np.mean(stamped[ink] == 0.9) > 0.8


@pytest.mark.parametrize("seed", [4, 5, 9])
def test_dead_pixels_under_a_motion_blur(seed):
    z = mm.degrade(x := scene(192), SLANT, 0.003)
    plain = restore(z, SLANT)[0]
    z[tuple(np.random.default_rng(seed).integers(0, 192, (2, 25)))] = 0
    assert gain(x, plain, restore(z, SLANT)[0]) > -1


def test_a_masked_dask_array_keeps_its_mask():
    z = np.ma.masked_array(mm.degrade(X, BELL), (ROW // 6 == 2) & (COLUMN // 6 == 2))
    z.data[z.mask] = -9999
    lazy = dask.array.from_array(z, chunks=64)
    assert_array_equal(restore(lazy, BELL)[0], restore(z, BELL)[0])
    with pytest.raises(ValueError, match="masked values"):
        mm.deblurring_problem(lazy, BELL, 1e-3)


@pytest.mark.parametrize("count, name", [(4, "in.tif"), (2, "in.npy")])
def test_a_last_channel_that_is_left_blurred_is_named(tmp_path, capsys, count, name):
    z = np.rint(4000 * np.dstack([mm.degrade(X, BELL, 0)] * count)).astype("u2")
    (tifffile.imwrite if count == 4 else np.save)(tmp_path / name, z)
    paths = [str(tmp_path / name), str(tmp_path / f"out-{name}")]
    assert cli.main(["restore", *paths, "--gaussian", "15", "2"]) == 0
    assert "taken for alpha" in capsys.readouterr().err


def test_a_large_quiet_picture_under_a_wide_gaussian_gets_no_stripes():
    """Above 320 pixels the data step's eigenvectors are only those of windows."""
    x, psf = photograph(2048, "room")[::3, ::3], mm.gaussian_psf(43, 5.8)
    inner = np.s_[36:-36, 36:-36]
    x, z = ndimage.uniform_filter(x, 2)[inner], mm.degrade(x, psf, 0.002)[inner]
    assert gain(x, z, restore(z, psf)[0]) > 3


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


@pytest.mark.parametrize("reach", [1, 2, 5, 40])
def test_the_running_maximum_is_scipys(reach):
    x = noise(19, 30)
    assert_array_equal(_grown(x, reach), ndimage.maximum_filter(x, 2 * reach + 1))
