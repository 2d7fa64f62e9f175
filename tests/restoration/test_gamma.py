"""Whether the blur happened in light or in stored values."""

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from oracles import noise
from PIL import Image
from scenes import BELL, DISC, X, as_bytes, gain, restore

import mmfista_utils as mm
from mmfista_utils.restoration.gamma import decoded, encoded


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
