"""Whether the blur happened in light or in stored values."""

import numpy as np
import oracles
import pytest
import skimage
from numpy.testing import assert_allclose
from oracles import noise
from PIL import Image, ImageCms
from scenes import BELL, DISC, HOOK, PAGE, STREAK, X, as_bytes, gain, in_8_bits, restore

import mmfista_utils as mm
from mmfista_utils.files.srgb import decoded, encoded


def test_the_srgb_curve():
    assert decoded(np.array([0.02, 0.5, 1])) == pytest.approx([0.02 / 12.92, 0.214041, 1], 1e-5)
    assert_allclose(encoded(decoded(X)), X)


@pytest.mark.parametrize("in_light, wanted, floor", [(True, "srgb", 3), (False, "none", 5)])
def test_the_command_finds_where_the_blur_happened(command, in_light, wanted, floor):
    z = encoded(oracles.blur(decoded(X), DISC)) if in_light else oracles.blur(X, DISC)
    z += 0.003 * noise(128, 128)
    Image.fromarray(as_bytes(z)).convert("RGB").save("in.png")
    assert f"gamma {wanted}" in command("in.png out.png --disc 5")
    assert gain(X, z, mm.read_image("out.png")[..., 1]) > floor
    assert restore(z, DISC)[0].gamma == wanted and restore(z, DISC, gamma="none")[0].gamma == "none"


@pytest.mark.parametrize("picture", ["camera", "coins", "astronaut"])
@pytest.mark.parametrize("psf", [HOOK, STREAK], ids=["hook", "streak"])
def test_a_jpeg_shows_where_a_shake_happened(picture, psf):
    x = np.atleast_3d(getattr(skimage.data, picture)())[:300, 60:360, 0] / 255
    for wanted, z in (
        ("srgb", encoded(oracles.blur(decoded(x), psf))),
        ("none", oracles.blur(x, psf)),
    ):
        z = in_8_bits(z + 0.005 * noise(300, 300), 90)
        assert restore(z, psf)[0].gamma == wanted


def test_in_light_a_sky_that_is_clipped_in_a_jpeg_sends_out_no_ripples():
    light = decoded(skimage.data.rocket()[150:406, 200:456, 2] / 255)
    light += 2.5 * np.exp(-((np.arange(256)[:, None] / 60) ** 4))
    x, z = (encoded(y.clip(0, 1)) for y in (light, oracles.blur(light, STREAK)))
    z = in_8_bits(z + 0.01 * noise(256, 256) * (z < 1), 85)
    result, notes = restore(z, STREAK, gamma="srgb")
    assert "clipped highlights" in notes and gain(x, z, result.x) > 1
    assert restore(z, STREAK, gamma="srgb", drop=False)[0].dropped == 0


def test_a_tie_goes_by_the_file_and_a_flag_overrules_all(command):
    (exif := Image.Exif())[0x0110] = "a model"
    faint = 0.5 + X / 10  # over so short a range the curve is straight
    image = Image.fromarray(as_bytes(mm.degrade(faint, BELL, 0.01)))
    image.save("plain.png")
    image.save("camera.png", exif=exif)
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    image.convert("RGB").save("tagged.png", icc_profile=profile)
    assert "gamma none" in command("plain.png out.png --gaussian 15 2")
    assert "gamma srgb" in command("camera.png out.png --gaussian 15 2")
    assert "gamma srgb" in command("tagged.png out.png --gaussian 15 2")
    assert "gamma none" in command("camera.png out.png --gaussian 15 2 --gamma none")


@pytest.mark.parametrize("says_srgb", [False, True])
def test_harmonics_overrule_the_file_under_a_gaussian(says_srgb):
    x = skimage.data.camera()[40:296, 100:356] / 255
    for wanted, z in (
        ("srgb", encoded(oracles.blur(decoded(x), BELL))),
        ("none", oracles.blur(x, BELL)),
    ):
        z = in_8_bits(z + 0.001 * noise(256, 256))
        result, _ = restore(z, BELL, says_srgb=says_srgb)
        assert result.gamma == wanted and gain(x, z, result.x) > 2


@pytest.mark.parametrize(
    "picture, psf", [("astronaut", mm.gaussian_psf(29, 4)), ("coffee", DISC)], ids=["4", "disc"]
)
def test_a_profile_is_overruled_only_if_it_misleads(picture, psf):
    x = getattr(skimage.data, picture)()[100:228, 150:278, 0] / 255
    in_light, as_stored = encoded(oracles.blur(decoded(x), psf)), oracles.blur(x, psf)
    for wanted, z in ("srgb", in_light), ("none", as_stored):
        assert restore(in_8_bits(z), psf, says_srgb=True)[0].gamma == wanted


def test_with_a_guessed_psf_python_gives_what_the_command_does(command):
    x = skimage.data.camera()[40:296, 100:356] / 255
    np.save("in.npy", z := encoded(mm.degrade(decoded(x), DISC, 0.001)))
    assert "gamma srgb" in command("in.npy out.npy")
    assert_allclose(restore(z, mm.estimate_psf(z))[0].x, np.load("out.npy"))


@pytest.mark.parametrize("psf", [mm.gaussian_psf(9, 1.2), BELL, DISC], ids=["1.2", "2", "disc"])
def test_light_that_is_restored_as_stored_does_not_ring(psf):
    x = skimage.data.astronaut()[:256, 100:356] / 255
    z = in_8_bits(encoded(mm.degrade(decoded(x), psf, 0.001).clip(0)))
    assert gain(x, z, restore(z, psf, gamma="none")[0].x) > 0


@pytest.mark.parametrize("seed", range(4))
def test_noise_does_not_overrule_a_file_that_says_it_is_srgb(seed):
    z = encoded(mm.degrade(decoded(X), BELL, 0))
    z = in_8_bits(z + 0.05 * np.random.default_rng(seed).standard_normal(z.shape))
    assert restore(z, BELL, says_srgb=True)[0].gamma == "srgb"


@pytest.mark.parametrize("psf", [mm.gaussian_psf(11, 1.4), mm.motion_psf(15, 30)], ids=range(2))
def test_the_rounding_of_a_ramp_is_not_taken_for_harmonics(psf):
    x = skimage.data.colorwheel()[150:250, 150:250, 1] / 255
    assert restore(in_8_bits(mm.degrade(x, psf, 0)[18:-18, 18:-18]), psf)[0].gamma == "none"


def test_python_does_no_harm_to_a_photograph_that_it_is_told_nothing_about():
    x, psf = skimage.data.moon()[150:350, 150:350] / 255, mm.motion_psf(7, 40)
    z = in_8_bits(encoded(oracles.blur(decoded(x), psf)))
    assert gain(x, z, restore(z, psf)[0].x) > 3


@pytest.mark.parametrize("x, sigma", [(0.9 - 0.8 * PAGE, 1.5), (0.1 + 0.8 * PAGE, 1.2)])
def test_a_gaussian_has_no_null_that_could_speak_for_light(x, sigma):
    psf = mm.gaussian_psf(2 * int(3.5 * sigma) + 1, sigma)
    assert restore(in_8_bits(mm.degrade(x, psf, 0.001)), psf)[0].gamma == "none"


def test_linear_data_are_not_taken_for_light_on_slight_evidence():
    x, psf = skimage.color.rgb2gray(skimage.data.rocket() / 255), mm.motion_psf(21, 60)
    assert restore(mm.degrade(x, psf, 0.01)[85:341, 192:448], psf)[0].gamma == "none"
