"""What cameras do to pictures, and the mistakes that people make with PSFs and masks."""

import warnings

import numpy as np
import oracles
import pytest
import skimage
import tifffile
from numpy.testing import assert_allclose
from oracles import noise, scene
from PIL import Image
from scipy import fft, ndimage

import mmfista_utils as mm
from mmfista_utils import cli
from mmfista_utils.experiments import photograph
from mmfista_utils.restoration.denoiser import denoise, offsets
from mmfista_utils.restoration.gamma import decoded, encoded

DISC, BELL, STREAK = mm.disc_psf(5), mm.gaussian_psf(15, 2.0), mm.motion_psf(11, 20)
HOOK = np.zeros((11, 11))
HOOK[2:9, 3] = np.linspace(3, 1, 7)
HOOK[2, 3:10] = np.linspace(3, 0.5, 7)
HOOK = ndimage.gaussian_filter(np.roll(HOOK, (1, 1), (0, 1)), 0.5)
HOOK /= HOOK.sum()
X = scene(128)
Z = mm.degrade(X, BELL, 0.005, seed=1)


def gain(x, z, y):
    """Return the decibels that y gains on z, as they would be shown."""
    return mm.snr(x.clip(0, 1), y.clip(0, 1)) - mm.snr(x.clip(0, 1), z.clip(0, 1))


def restore(z, psf, **options):
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        result = mm.restore(z, psf, **options)
    return result, " ".join(str(note.message) for note in notes)


def as_bytes(x):
    return np.rint(255 * x.clip(0, 1)).astype(np.uint8)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line):
        assert cli.main(["restore", *line.split()]) == 0
        return "".join(capsys.readouterr())

    return run


def test_a_gaussians_size_and_sigma_in_the_wrong_order_draw_a_note(command):
    mm.write_image("in.png", scene(32))
    assert "size first" in command("in.png out.png --gaussian 2 9")
    assert "size first" not in command("in.png out.png --gaussian 9 2")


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


def test_what_lies_under_alpha_0_is_not_data():
    seen = np.hypot(*np.mgrid[-64:64, -64:64]) < 45
    result, notes = restore(np.dstack([Z * seen, seen]), BELL)
    assert gain(X[seen], Z[seen], result.x[..., 0][seen]) > 2 and "transparent" in notes


def test_a_masked_array():
    z = Z.copy()
    z[10:13, 10:13] = -9999
    assert gain(X, Z, mm.restore(masked := np.ma.masked_equal(z, -9999), BELL).x) > 2
    with pytest.raises(ValueError, match="masked values"):
        mm.deblurring_problem(masked, BELL, 1e-3)


def test_the_command_takes_nan_under_its_mask(command):
    z = Z.astype(np.float32)
    z[10:13, 10:13] = np.nan
    tifffile.imwrite("in.tif", z)
    Image.fromarray(np.isfinite(z)).save("mask.png")
    command("in.tif out.tif --gaussian 15 2 --mask mask.png")
    assert gain(X, Z, tifffile.imread("out.tif")) > 2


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
    monkeypatch.setattr("mmfista_utils.restoration.channels.relative_variance", lambda *_: None)
    assert weighted > mm.snr(x, restore(z, DISC)[0].x) + 0.3


@pytest.mark.parametrize("psf", [DISC, STREAK])
def test_uneven_weights_leave_no_unfinished_ripples(monkeypatch, psf):
    x = photograph(2048)[560:816, 1180:1436]
    z = encoded(oracles.blur(decoded(x), psf)) + 0.002 * noise(256, 256)
    quick = mm.snr(x, restore(z, psf, gamma="srgb")[0].x)
    monkeypatch.setattr("mmfista_utils.restoration.estimator._INNER", 40)
    assert quick > mm.snr(x, restore(z, psf, gamma="srgb")[0].x) - 0.3


@pytest.mark.parametrize("psf", [BELL, DISC])
def test_a_faint_smooth_texture_is_not_taken_for_noise(monkeypatch, psf):
    field = ndimage.gaussian_filter(noise(192, 192), 5)
    x = 0.4 + 0.01 * field / field.std()
    z = mm.degrade(x, psf, 0.01, seed=1)
    kept = mm.snr(x, restore(z, psf)[0].x)
    monkeypatch.setattr("mmfista_utils.restoration.texture._SHARE", 0)
    assert kept > mm.snr(x, restore(z, psf)[0].x) + 0.7


def test_the_srgb_curve():
    assert decoded(np.array([0.02, 0.5, 1])) == pytest.approx([0.02 / 12.92, 0.214041, 1], 1e-5)
    assert_allclose(encoded(decoded(X)), X)


@pytest.mark.parametrize("in_light, wanted, floor", [(True, "srgb", 3), (False, "none", 5)])
def test_the_command_finds_where_the_blur_happened(command, in_light, wanted, floor):
    z = encoded(oracles.blur(decoded(X), DISC)) if in_light else oracles.blur(X, DISC)
    z += 0.003 * noise(128, 128)
    Image.fromarray(as_bytes(z)).convert("RGB").save("in.png")
    assert f"gamma {wanted}: it fits better" in command("in.png out.png --disc 5")
    assert gain(X, z, mm.read_image("out.png")[..., 1]) > floor
    assert restore(z, DISC)[0].gamma == "none" and restore(z, DISC, gamma="auto")[0].gamma == wanted


def test_a_tie_goes_by_the_camera_and_a_flag_overrules_all(command):
    (exif := Image.Exif())[0x0110] = "a model"
    image = Image.fromarray(as_bytes(mm.degrade(X, BELL, 0.02)))
    image.save("plain.png")
    image.save("camera.png", exif=exif)
    assert "gamma none: the fit cannot tell" in command("plain.png out.png --gaussian 15 2")
    assert "gamma srgb: the fit cannot tell" in command("camera.png out.png --gaussian 15 2")
    assert "gamma none: as asked" in command("camera.png out.png --gaussian 15 2 --gamma none")


def test_an_imperfect_psf_raises_lam():
    z = mm.degrade(scene(192), HOOK, 0.001)
    rough = (HOOK * (1 + 0.3 * noise(11, 11))).clip(0)
    exact, (inexact, _) = mm.restore(z, HOOK), restore(z, rough)
    assert inexact.lam > 3 * exact.lam and gain(scene(192), z, inexact.x) > 3


@pytest.mark.parametrize(
    "blur, psf, cause",
    [
        (BELL, mm.gaussian_psf(31, 4.7), "too wide"),
        (BELL, mm.gaussian_psf(21, 3.0), "too wide"),
        (DISC, mm.disc_psf(10), "PSF"),
        (STREAK, mm.motion_psf(11, -20), "size and direction"),
        (BELL, np.random.default_rng(2).poisson(5e4 * mm.gaussian_psf(41, 2.0) + 100), "pedestal"),
        (BELL, np.fft.ifftshift(BELL), "centred on its corner"),
        (BELL, np.pad(BELL, [(0, 14), (0, 2)]), "off-centre by -7 rows"),
        (HOOK, HOOK[::-1, ::-1], "turned by 180 degrees"),
    ],
)
def test_a_wrong_psf_gets_a_note_that_names_the_cause(blur, psf, cause):
    assert cause in restore(mm.degrade(X, blur, 0.005), psf)[1]


@pytest.mark.parametrize("hole_holds", [0, X])
def test_an_inverted_mask_gets_a_note(hole_holds):
    hole = np.zeros(X.shape, bool)
    hole[60:66, 30:90] = True
    z = np.where(hole, hole_holds, X)
    assert "inverted" in restore(z, None, mask=hole)[1]
    assert restore(z, None, mask=~hole)[1] == ""


@pytest.mark.parametrize("mode", ["P", "CMYK", "YCbCr"])
def test_a_pillow_image_is_restored_by_its_colours(mode):
    image = Image.fromarray(as_bytes(Z)).convert("RGB")
    image = image.quantize(256) if mode == "P" else image.convert(mode)
    assert gain(X, Z, restore(image, BELL)[0].x[..., 0]) > 2


@pytest.mark.parametrize("prior", ["blend", "tv"])
def test_one_psf_for_each_channel(command, prior):
    psfs = [mm.gaussian_psf(21, sigma) for sigma in (1, 2, 3)]
    np.save("in.npy", z := np.dstack([mm.degrade(X, psf, 0.005) for psf in psfs]))
    tifffile.imwrite("psf.tif", np.dstack(psfs).astype(np.float32), photometric="rgb")
    command(f"in.npy out.npy --psf psf.tif --prior {prior}")
    assert all(gain(X, z[..., c], np.load("out.npy")[..., c]) > 2 for c in range(3))
    with pytest.raises(ValueError, match="3 channels, but the image has 1"):
        mm.restore(Z, np.dstack(psfs))


def test_a_solver_that_does_not_finish_is_reported(command, monkeypatch):
    monkeypatch.setattr("mmfista_utils.restoration.restore._TV_STEPS", 2)
    result, notes = restore(Z, BELL, prior="tv")
    assert not result.converged and "did not converge" in notes
    np.save("in.npy", Z)
    assert "did not converge" in command("in.npy out.npy --gaussian 15 2 --prior tv")
