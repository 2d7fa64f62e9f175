"""`estimate_psf`, on scikit-image's pictures, and the command when it is given no blur."""

import pickle
import re
import warnings

import numpy as np
import pytest
import skimage
from numpy.testing import assert_array_equal
from oracles import noise, scene
from PIL import Image
from scipy import ndimage

import mmfista_utils as mm
from mmfista_utils import cli

CAMERA = skimage.data.camera()[30:414, 90:474] / 255
COFFEE = skimage.data.coffee()[20:380, 120:480] / 255
INNER = np.s_[24:-24, 24:-24]


def shot(x, psf):
    """Blur by SciPy before cropping, add noise, and round to bytes."""
    z = ndimage.convolve(x, psf[..., None] if x.ndim == 3 else psf)[INNER]
    return np.rint(255 * (z + 0.004 * noise(*z.shape)).clip(0, 1)).astype(np.uint8)


@pytest.mark.parametrize(
    "x, kind, parameters",
    [
        (CAMERA, "disc", {"radius": 3.2}),
        (COFFEE, "disc", {"radius": 11}),
        (CAMERA, "motion", {"length": 31, "angle": -62}),
        (COFFEE, "motion", {"length": 9, "angle": 20}),
        (CAMERA, "gaussian", {"sigma": 2.5}),
    ],
)
def test_each_family_is_found_with_its_parameters(x, kind, parameters):
    size = {"size": 21} if kind == "gaussian" else {}
    found = mm.estimate_psf(shot(x, getattr(mm, f"{kind}_psf")(**parameters, **size)))
    assert (found.kind, found.reason) == (kind, "")
    for name, value in parameters.items():
        assert getattr(found, name) == pytest.approx(value, rel=0.08)
    assert_array_equal(pickle.loads(pickle.dumps(found)).psf, found.psf)


def test_hot_and_dead_pixels_do_not_hide_the_rings():
    z, rng = shot(CAMERA, mm.disc_psf(4)), np.random.default_rng(0)
    z.flat[rng.integers(0, z.size, 500)] = 255 * rng.integers(0, 2, 500)
    assert mm.estimate_psf(z).radius == pytest.approx(4, rel=0.03)


def test_restore_takes_an_estimate_for_its_psf():
    z = shot(CAMERA, mm.disc_psf(4))[:128, :128]
    found = mm.estimate_psf(z)
    assert_array_equal(mm.restore(z, found).x, mm.restore(z, found.psf).x)


def test_the_picture_given_as_its_own_psf_draws_a_note():
    z = shot(CAMERA, mm.disc_psf(4))[:96, :96] / 255
    with pytest.warns(UserWarning) as notes:
        mm.restore(z, z / z.sum())
    assert any("most of the picture" in str(note.message) for note in notes)


def test_units_do_not_matter():
    z = shot(CAMERA, mm.disc_psf(4))
    assert mm.estimate_psf(1e4 * z.astype(np.float32) + 1e6).flag == mm.estimate_psf(z).flag


def crooked():
    psf = np.zeros((15, 15))
    psf[2:13, 3] = psf[2, 3:12] = psf[2:7, 12] = 1
    return (psf := ndimage.gaussian_filter(psf, 0.5)) / psf.sum()


def in_focus_at_the_right():
    z = shot(CAMERA, mm.gaussian_psf(25, 3))
    z[:, 200:] = shot(CAMERA, np.ones((1, 1)))[:, 200:]
    return z


def bar_chart():
    heights = np.random.default_rng(0).integers(30, 250, 8).repeat(36) * (np.arange(288) % 36 < 29)
    return np.pad(1 - 0.7 * (np.arange(260, 0, -1)[:, None] < heights), 30, constant_values=1)


@pytest.mark.parametrize(
    "z, reason",
    [
        (CAMERA, "sharp"),
        (COFFEE, "sharp"),
        (shot(CAMERA, crooked()), "not one disc"),
        (in_focus_at_the_right(), "over the frame|a part of it"),
        (bar_chart(), "pattern"),
        (np.kron(noise(30, 30) > 0, np.ones((9, 9))), "pattern"),
        (skimage.data.checkerboard(), "pattern"),
        (np.full((99, 99), 0.3), "flat"),
        (CAMERA[:20], "small"),
        (noise(128, 128), "sharp|too little detail"),
    ],
    ids=range(10),
)
def test_it_finds_none_and_says_why(z, reason):
    found = mm.estimate_psf(z)
    assert (found.kind, found.psf.tolist(), found.flag) == ("none", [[1]], "")
    assert any(words in found.reason for words in reason.split("|"))


@pytest.mark.parametrize("shape", [(48, 48), (49, 700), (333, 50)])
def test_small_and_thin_pictures_get_an_answer(shape):
    found = mm.estimate_psf(mm.degrade(scene(700)[: shape[0], : shape[1]], mm.disc_psf(3), 0.002))
    assert found.kind != "motion" and max(found.psf.shape) < 25


def test_nan_is_refused():
    with pytest.raises(ValueError, match="NaN"):
        mm.estimate_psf(np.where(CAMERA > 0.9, np.nan, CAMERA))


def test_the_command_needs_no_flag_and_prints_the_one_that_repeats_it(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(shot(COFFEE, mm.motion_psf(14, -35))).save("in.jpg", quality=92)
    assert cli.main(["restore", "in.jpg", "out.png"]) == 0
    flag = capsys.readouterr().out.split("give ")[1].splitlines()[0]
    assert cli.main(["restore", "in.jpg", "again.png", *flag.split()]) == 0
    before, after, again = map(mm.read_image, ("in.jpg", "out.png", "again.png"))
    assert mm.snr(COFFEE[INNER], after) > mm.snr(COFFEE[INNER], before) + 3
    assert_array_equal(after, again)


@pytest.mark.parametrize("names", [("in.png", "out.tif"), ("in.jpg", "out.JPG")])
def test_the_command_leaves_a_sharp_picture_as_it_is(names, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    mm.write_image(names[0], COFFEE, dtype=np.uint8)
    assert cli.main(["restore", *names]) == 0
    assert "unchanged, with no blur found: the picture is sharp" in capsys.readouterr().out
    assert_array_equal(*map(mm.read_image, names))


@pytest.mark.parametrize(
    "true, given, named",
    [
        (mm.motion_psf(15, 30), mm.motion_psf(15, -30), r"--motion 1[45]\S* (29|30)\S* fits far"),
        (mm.disc_psf(4), mm.disc_psf(8), r"too wide: --disc (3\.9|4)"),
        (crooked(), crooked()[:, ::-1], "mirrored"),
    ],
)
def test_a_given_psf_is_judged_and_a_likelier_one_is_named(true, given, named):
    z = shot(CAMERA, true)
    with pytest.warns(UserWarning) as notes:
        mm.restore(z, given)
    assert any(re.search(named, str(note.message)) for note in notes)
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        mm.restore(z, true)
    assert not [note for note in notes if "fits" in str(note.message)]
