"""`estimate_psf`, on scikit-image's pictures, and the command when it is given no blur."""

import io
import pickle
import re
import warnings

import numpy as np
import pytest
import skimage
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from oracles import noise, scene
from PIL import Image, ImageDraw, ImageFont
from scenes import PAGE, WORDS, in_8_bits
from scipy import ndimage, signal

import mmfista_utils as mm
from mmfista_utils import cli
from mmfista_utils.experiments import photograph
from mmfista_utils.files.srgb import decoded, encoded
from mmfista_utils.restoration.families import EstimatedPSF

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


@pytest.mark.parametrize("texture, length, angle", [("brick", 15, -21), ("grass", 30, -31)])
def test_a_motion_is_found_in_a_texture(texture, length, angle):
    z = mm.degrade(getattr(skimage.data, texture)() / 255, mm.motion_psf(length, angle), 0.01)
    assert mm.estimate_psf(in_8_bits(z[INNER], 88)).length == pytest.approx(length, abs=1)


def test_a_fine_texture_that_regains_its_contrast_is_not_said_to_ring():
    x = skimage.data.gravel() / 255
    x, z = x[INNER], in_8_bits(mm.degrade(x, mm.disc_psf(27), 0.002))[INNER]
    result = mm.restore(z, EstimatedPSF("disc", {"radius": 27}))
    assert mm.snr(x, result.x) > mm.snr(x, z) + 3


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
    z = shot(CAMERA, mm.disc_psf(4))[:192, :192]
    assert mm.estimate_psf(1e4 * z.astype(np.float32) + 1e6).flag == mm.estimate_psf(z).flag != ""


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
        (CAMERA, "no blur"),
        (COFFEE, "no blur"),
        (in_focus_at_the_right(), "over the frame|a part of it"),
        (bar_chart(), "pattern"),
        (np.kron(noise(30, 30) > 0, np.ones((9, 9))), "pattern"),
        (skimage.data.checkerboard(), "pattern"),
        (np.full((99, 99), 0.3), "flat"),
        (CAMERA[:20], "small"),
        (noise(128, 128), "no blur"),
    ],
    ids=range(9),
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
    mm.write_image(names[0], COFFEE[100:228, 100:228], dtype=np.uint8)
    assert cli.main(["restore", *names]) == 0
    assert "no blur was found: the picture may have no blur" in capsys.readouterr().err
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


def swerve(length):
    """A path that bends through a right angle, with its mass at the centre."""
    t = np.linspace(0, np.pi / 2, 900)
    path = length * np.array([np.sin(t), (1 - np.cos(t)) * np.cos(2 * t) / 2])
    path -= path.mean(axis=1, keepdims=True)
    reach = int(np.abs(path).max()) + 3
    psf = np.histogram2d(*path, 2 * reach + 1, [(-reach - 0.5, reach + 0.5)] * 2)[0]
    return (psf := ndimage.gaussian_filter(psf, 0.5)) / psf.sum()


def paused():
    psf = np.zeros((23, 23))
    psf[2:21, 11] = 0.7 / 19
    psf[11, 11] += 0.3
    return ndimage.gaussian_filter(psf, 0.6)


@pytest.mark.parametrize("psf", [swerve(14), swerve(50), paused()], ids=["short", "long", "pause"])
def test_a_shake_is_undone_without_a_flag_and_its_saved_path_repeats_that(
    psf, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    x = skimage.color.rgb2gray(skimage.data.astronaut())
    z = in_8_bits(mm.degrade(x, psf, 0.004))[30:-30, 30:-30]
    np.save("z.npy", z)
    assert cli.main(["restore", "z.npy", "y.npy", "--save-psf", "path.txt"]) == 0
    assert cli.main(["restore", "z.npy", "again.npy", "--psf", "path.txt"]) == 0
    x, y = x[30:-30, 30:-30], np.load("y.npy")
    shifted = (np.roll(y, (i, j), (0, 1)) for i in range(-2, 3) for j in range(-2, 3))
    assert max(mm.snr(x[INNER], y[INNER]) for y in shifted) > mm.snr(x[INNER], z[INNER]) + 3
    assert np.allclose(y, np.load("again.npy"), atol=1e-6)


def test_a_long_path_in_a_small_picture_is_found_only_roughly_and_does_no_harm(tmp_path):
    x, crop = skimage.color.rgb2gray(skimage.data.astronaut()), np.s_[64:-64, 64:-64]
    np.save(tmp_path / "z.npy", z := in_8_bits(mm.degrade(x, swerve(50), 0.004))[crop])
    assert cli.main(["restore", str(tmp_path / "z.npy"), str(tmp_path / "y.npy")]) == 0
    assert mm.snr(x[crop], np.load(tmp_path / "y.npy")) >= mm.snr(x[crop], z)


def test_a_crooked_path_is_found_and_not_its_mirror_image():
    found = mm.estimate_psf(shot(CAMERA, crooked()))
    assert (found.kind, found.flag) == ("shake", "")
    right, turned = (
        signal.correlate(found.psf, k).max() for k in (crooked(), crooked()[::-1, ::-1])
    )
    assert right > 0.75 * np.linalg.norm(found.psf) * np.linalg.norm(crooked()) > turned
    assert_array_equal(pickle.loads(pickle.dumps(found)).psf, found.psf)


@pytest.mark.parametrize("radius", [18, 27])
def test_a_page_far_out_of_focus_is_found_in_a_jpeg(radius):
    rng, page = np.random.default_rng(radius), Image.new("L", (760, 560), 60)
    (pen := ImageDraw.Draw(page)).rectangle((70, 50, 690, 510), fill=160)
    for row in range(80, 450, 64):
        words = ("".join(rng.choice(list("etaoinshrdlucm"), 5)) for _ in range(4))
        pen.text((100, row), " ".join(words), 25, ImageFont.load_default(48), stroke_width=1)
    z = encoded(mm.degrade(decoded(np.asarray(page) / 255), mm.disc_psf(radius), 0))
    z += 0.008 * ndimage.gaussian_filter(rng.standard_normal(z.shape), 0.6)
    assert mm.estimate_psf(in_8_bits(z, 80)).radius == pytest.approx(radius, abs=1)


@pytest.mark.parametrize("level, widths", [(255, 12), (0, [(30, 5), (0, 20)])])
def test_a_frame_does_not_hide_the_blur(level, widths):
    z = np.pad(shot(CAMERA, mm.motion_psf(15, 30)), widths, constant_values=level)
    assert mm.estimate_psf(z).length == pytest.approx(15, abs=1)


def beads(radius):
    pen = ImageDraw.Draw(image := Image.new("L", (1024, 1024), 60))
    for i, j in np.random.default_rng(1).random((60, 2)) * 1024:
        pen.ellipse((i - radius, j - radius, i + radius, j + radius), fill=170)
    return ndimage.gaussian_filter(np.asarray(image.reduce(4)) / 255, 0.8)


def small_beads():
    places, bead = np.zeros((256, 256), bool), mm.disc_psf(3)
    places[tuple(np.random.default_rng(0).integers(0, 256, (2, 60)))] = True
    x = 0.05 + 0.7 * ndimage.binary_dilation(places, bead > bead.max() / 2)
    return ndimage.gaussian_filter(x, 1.2)


def one_edge():
    i, j = np.mgrid[:256, :256]
    return 0.6 + 0.12 * np.tanh((np.hypot(i + 572, j - 828) - 1000) / 0.8)


@pytest.mark.parametrize(
    "x, sigma",
    [(beads(20), 0.008), (small_beads(), 0.003), (one_edge(), 0.004)],
    ids=["beads", "small beads", "edge"],
)
def test_sharp_things_with_the_spectrum_of_a_blur_are_left_alone(x, sigma):
    assert mm.estimate_psf(in_8_bits(x + sigma * noise(*x.shape))).kind == "none"


def as_a_camera(x, psf, quality=None, lamps=(), brightness=40):
    """Blur the light, clip it, encode it, add noise and save it."""
    light = decoded(x)
    for i, j in lamps:
        light[i : i + 4, j : j + 4] = brightness
    z = encoded(ndimage.convolve(light, psf).clip(0, 1))[INNER]
    return in_8_bits(z + 0.004 * noise(*z.shape), quality)


@pytest.mark.parametrize("x, length, angle", [(CAMERA, 6, 20), (COFFEE[..., 1], 8, -70)])
def test_a_short_motion_is_found_in_a_cameras_jpeg(x, length, angle):
    psf = ndimage.gaussian_filter(np.pad(mm.motion_psf(length, angle), 2), 0.6)
    found = mm.estimate_psf(as_a_camera(x, psf, 85))
    assert found.length == pytest.approx(length, abs=0.7)
    assert found.angle == pytest.approx(angle, abs=6)


@pytest.mark.parametrize("lamps", [(), [(60, 80), (300, 90), (70, 310)]], ids=["day", "lamps"])
def test_a_shake_is_found_in_a_cameras_jpeg(lamps):
    found, psf = mm.estimate_psf(as_a_camera(CAMERA, swerve(18), 90, lamps)), swerve(18)
    assert found.kind == "shake" and likeness(found.psf, psf) > 0.8


def likeness(a, b):
    return signal.correlate(a, b).max() / (np.linalg.norm(a) * np.linalg.norm(b))


def reduced(name):
    return photograph(2046, name).reshape(682, 3, 682, 3).mean((1, 3))


def test_lamps_whose_trails_are_clipped_only_in_part_do_not_hide_the_shake():
    x, psf = 0.2 + 0.5 * reduced("mountains")[80:600, 80:600], swerve(36)
    psf *= np.linspace(0.5, 2, len(psf))[:, None] ** 2  # it slows down
    psf /= psf.sum()
    lamps = [(60, 80), (400, 90), (70, 410), (420, 400)]
    assert likeness(mm.estimate_psf(as_a_camera(x, psf, 92, lamps, 20)).psf, psf) > 0.8


def test_a_shaken_page_is_found_although_its_print_loses_most_of_its_contrast():
    z = as_a_camera(reduced("page")[100:560, 100:560], psf := swerve(22))
    assert likeness(mm.estimate_psf(z).psf, psf) > 0.8


def test_sharp_words_with_a_shadow_are_no_double_image():
    def words(shift):
        pen = ImageDraw.Draw(image := Image.new("L", (520, 400)))
        for row, line in enumerate(WORDS):
            pen.text((60 + shift, 40 + 90 * row + shift), line, 255, ImageFont.load_default(34))
        return np.asarray(image) / 255

    ground = 0.9 - 0.45 * ndimage.gaussian_filter(words(5), 1.5)
    assert mm.estimate_psf(in_8_bits(ground + words(0) * (0.15 - ground))).kind == "none"


@pytest.mark.parametrize(
    "mark, ground, ink",
    [
        ("S", 50, 200),
        ("v", 50, 200),
        ("o", 50, 200),
        ("/", 50, 200),
        ("S", 170, 110),
        ("C", 235, 40),
    ],
)
def test_many_copies_of_one_sharp_mark_are_not_its_own_psf(mark, ground, ink):
    pen = ImageDraw.Draw(image := Image.new("L", (1280, 1280), ground))
    for place in np.random.default_rng(0).random((80, 2)) * 1280:
        pen.text(tuple(place), mark, ink, ImageFont.load_default(90))
    x = ndimage.gaussian_filter(np.asarray(image.reduce(4)) / 255, 0.5)
    assert mm.estimate_psf(in_8_bits(x + 0.008 * noise(*x.shape))).kind == "none"


def test_a_scatter_plot_is_left_alone():
    figure = Figure(figsize=(5.12, 3.84), dpi=100)
    figure.subplots().scatter(*np.random.default_rng(0).normal(size=(2, 300)), s=20)
    figure.savefig(file := io.BytesIO(), format="png")
    assert mm.estimate_psf(np.asarray(Image.open(file).convert("L"))).kind == "none"


def test_a_gaussian_is_named_but_never_undone_unasked(command):
    z = skimage.data.cell()[100:400, 100:400]
    with pytest.warns(UserWarning, match="soft by itself.*--gaussian"):
        result = mm.restore(z, found := mm.estimate_psf(z))
    assert_array_equal(result.x, z / 255)
    assert found.flag in result.why_unchanged
    Image.fromarray(z).save("in.png")
    assert found.flag in command("in.png out.tif")
    assert_array_equal(mm.read_image("out.tif"), z / 255)


@pytest.mark.parametrize("sigma, quality", [(2.2, 80), (2.8, 92)])
@pytest.mark.parametrize("x", [scene(128), CAMERA[30:158, 90:218]], ids=["discs", "camera"])
def test_the_errors_of_a_soft_jpeg_are_not_taken_for_a_shake_or_for_rings(x, sigma, quality):
    z = in_8_bits(ndimage.gaussian_filter(x, sigma), quality)
    assert mm.estimate_psf(z).kind in ("gaussian", "none")


def test_a_sky_with_stars_is_not_called_blurred():
    sky = 0.1 + 0.6 * ndimage.gaussian_filter(scene(256), 4) + 0.002 * noise(256, 256)
    sky[20::50, 30::60] += 0.15
    assert "sharp points" in mm.estimate_psf(sky).reason


@pytest.mark.parametrize("shape", [(1, 1), (1, 90), (8, 128), (128, 9), (47, 47)])
def test_a_tiny_picture_comes_back_unchanged(shape):
    z = scene(128)[: shape[0], : shape[1]]
    with pytest.warns(UserWarning, match="too small"):
        assert_array_equal(mm.restore(z, mm.estimate_psf(z)).x, z)


@pytest.mark.parametrize("radius", [3, 4.5])
def test_a_page_behind_an_uneven_disc_is_defocused_and_not_shaken(radius):
    psf = mm.disc_psf(radius)
    psf = psf * np.linspace(0.7, 1.3, len(psf))
    z = in_8_bits(mm.degrade(np.tile(0.15 + 0.7 * PAGE, (2, 2)), psf / psf.sum(), 0.004))
    found = mm.estimate_psf(z)
    assert found.kind == "disc" and found.radius == pytest.approx(radius, abs=0.4)
