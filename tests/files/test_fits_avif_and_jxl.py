"""FITS, AVIF, JPEG XL and HEIC are read, or refused by name."""

import base64
import warnings

import imagecodecs
import numpy as np
import pytest
from astropy.io import fits as pyfits
from numpy.testing import assert_allclose, assert_array_equal
from oracles import scene
from PIL import Image, PngImagePlugin, features

import mmfista_utils as mm

X = scene(48)[:32]
COUNTS = np.rint(200 * X)


def fits(samples, **keys):
    bits = 8 * samples.itemsize * (-1 if samples.dtype.kind == "f" else 1)
    axes = {f"NAXIS{i}": n for i, n in enumerate(samples.shape[::-1], 1)}
    keys = {"SIMPLE": "T", "BITPIX": bits, "NAXIS": samples.ndim} | axes | keys
    cards = [f"{key:8}= {value:>20} / a comment" for key, value in keys.items()] + ["END"]
    return "".join(card.ljust(80) for card in cards).ljust(2880).encode() + samples.tobytes()


@pytest.mark.parametrize(
    "dtype, zero, scale",
    [
        ("u1", 0, 1),
        (">i2", 32768, 1),
        (">i4", 100, 0.5),
        (">f4", 0, 1),
        (">f8", 0, 1),
        (">i8", 7, 1),
    ],
)
def test_fits_gives_the_physical_values_with_the_first_row_at_the_bottom(
    tmp_path, dtype, zero, scale
):
    stored = ((COUNTS - zero) / scale).astype(dtype)
    (path := tmp_path / "in.fits").write_bytes(fits(stored, BZERO=zero, BSCALE=scale))
    assert_array_equal(mm.read_image(path), COUNTS[::-1])


@pytest.mark.skipif(not features.check("avif"), reason="this Pillow was built without AVIF")
@pytest.mark.parametrize("bits", [8, 10, 12])
def test_avif_keeps_its_depth(tmp_path, bits):
    top = 2**bits - 1
    samples = np.rint(top * np.dstack([X, X[::-1], 1 - X])).astype("u1" if bits == 8 else "u2")
    encoded = imagecodecs.avif_encode(samples, level=100, bitspersample=bits)
    (path := tmp_path / "in.avif").write_bytes(encoded)
    assert_allclose(mm.read_image(path), samples / top, atol=1e-5)
    (exif := Image.Exif())[0x0112] = 6
    Image.fromarray(COUNTS.astype("u1")).save(path, exif=exif, quality=100)
    assert_allclose(
        mm.read_image(path).reshape(48, 32, -1)[..., 0], COUNTS.T[:, ::-1] / 255, 0, 0.01
    )


def test_jpeg_xl(tmp_path):
    path = tmp_path / "in.jxl"
    for top, dtype in (255, "u1"), (65535, "u2"):
        path.write_bytes(imagecodecs.jpegxl_encode(np.rint(top * X).astype(dtype), lossless=True))
        assert_allclose(mm.read_image(path), X, atol=0.51 / top)
    path.write_bytes(imagecodecs.jpegxl_encode(np.rint(1023 * X).astype("u2"), bitspersample=10))
    with pytest.warns(UserWarning, match="read as 16 bits"):
        mm.read_image(path)


@pytest.mark.parametrize(
    "content, cause",
    [
        (b"\0\0\0\x18ftypheic\0\0\0\0mif1heic" + bytes(200), "HEIC.*magick"),
        (b"\0\0\0\x18ftypmif1\0\0\0\0mif1heic" + bytes(200), "HEIC.*magick"),
        (b"\0\0\0\x1cftypavif\0\0\0\0avifmif1miaf" + bytes(200), "AVIF.*magick"),
        (b"\0\0\0\x0cJXL \r\n\x87\n" + bytes(200), "JPEG XL.*magick"),
        (fits(np.zeros((0, 0), "u1")), "FITS file without an image"),
        (fits(np.zeros((3, 20, 20), ">f4")), "stack of 3"),
        (fits(COUNTS.astype(">f4"))[:-99], "truncated"),
        (fits(COUNTS.astype(">i2"), BLANK=int(COUNTS[0, 0])), "NaN"),
    ],
    ids=range(8),
)
def test_a_refusal_names_the_format_and_a_way_to_convert(tmp_path, content, cause):
    (path := tmp_path / "in").write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        mm.read_image(path)


@pytest.mark.parametrize("name", ["in.fits", "in.fits.gz"])
@pytest.mark.parametrize("unit", [pyfits.ImageHDU, pyfits.CompImageHDU])
@pytest.mark.parametrize("order", ["BOTTOM-UP", "TOP-DOWN"])
def test_fits_finds_the_image_in_an_extension_and_turns_it_upright(tmp_path, name, unit, order):
    counts = (300 * COUNTS).astype("u2")  # stored with a BZERO
    image = unit(counts if order == "TOP-DOWN" else counts[::-1])
    image.header["ROWORDER"] = order
    table = pyfits.BinTableHDU(np.zeros(3, [("time", "f8")]))
    pyfits.HDUList([pyfits.PrimaryHDU(), table, image]).writeto(tmp_path / name)
    assert_array_equal(mm.read_image(tmp_path / name), counts)


def test_a_fits_extension_does_not_inherit_a_scale_and_further_images_are_named(tmp_path):
    primary = fits(np.array(0, ">i2"), EXTEND="T", BZERO=32768, BSCALE=2)[:2880]
    pyfits.HDUList([pyfits.PrimaryHDU(), *map(pyfits.ImageHDU, [X, X + 1])]).writeto(tmp_path / "a")
    (tmp_path / "b").write_bytes(primary + (tmp_path / "a").read_bytes()[2880:])
    with pytest.warns(UserWarning, match="2 images .* only the first"):
        assert_array_equal(mm.read_image(tmp_path / "b"), X[::-1])


# A ramp with an ICC profile, compressed by `cjxl -d 1`.
LOSSY_WITH_PROFILE = (
    "/woHQQpvDQMS5gGQbz4z8OElzuumrb3GfBhzGDTENjZiwE3mqcew55ODBAOKDOHONm5tdzaJo2tryNHR0aU1HEDW0dYZ"
    "Ab7iOTWHXOQGs9kBDPi/sLTiaxaHuk5c5bKzkofCAEVrU1npaaa6/DbvL1k/Rg/kso7vAEdfYXNlU09R6WEDrJ0tB2gq"
    "W1rKmkP2rKzPqKbTWIcK8JS3f//mU97Vm0D9IP37ty/Uv3/9RLDHhYBva99AMLg67EFgSB84jwDZGoJiF+jWAS6W5fMq"
    "2WRiQvJOcGoGd4LCkZujqLItH3aARl1Byh1kakKZNDBG8+0iBwASiAIAUAJd5RIAABUqo4wbvJzr+fJDh8W0jesMbbVt"
    "YUmiyDg2SSdwmKSgwNmxMcYYHR2Dai5jNhtohGg37MbucVhLOavFZcVt0oXRMMAEw9AEEMsDXSW6VG3kORScMPqm6QBO"
    "BEamRYGjAA8D278CsPA/aHGFFLjbp8gYjzHGeHcHHPEsQLJdIvpWJMTe2TK+9WMmcuU1xXDJ"
)


def test_a_jpeg_xl_that_may_be_too_dark_says_so_and_no_other_does(tmp_path):
    (path := tmp_path / "in.jxl").write_bytes(base64.b64decode(LOSSY_WITH_PROFILE))
    with pytest.warns(UserWarning, match="too dark"):
        mm.read_image(path)
    for shape in (32, 48), (32, 32, 3), (300, 21, 4), (9, 600, 2):
        for dtype, top in ("u1", 255), ("u2", 65535), ("f4", 1):
            for options in {"lossless": True}, {"distance": 1}, {"usecontainer": True}:
                x = (top * np.resize(X, shape)).astype(dtype)
                path.write_bytes(imagecodecs.jpegxl_encode(x, effort=1, **options))
                with warnings.catch_warnings(action="error"):
                    assert abs(mm.read_image(path).mean() - X.mean()) < 0.1


@pytest.mark.parametrize("primaries, curve", [(1, 13), (9, 16), (12, 13), (1, 8)])
def test_a_colour_space_is_not_dropped_in_silence(tmp_path, primaries, curve):
    x = np.dstack([COUNTS] * 3).astype("u1")
    (chunks := PngImagePlugin.PngInfo()).add(b"cICP", bytes([primaries, curve, 0, 1]))
    Image.fromarray(x).save(tmp_path / "in.png", pnginfo=chunks)
    coded = imagecodecs.avif_encode(x, primaries=primaries, transfer=curve)
    (tmp_path / "in.avif").write_bytes(coded)
    for name in ["in.png", "in.avif"] if features.check("avif") else ["in.png"]:
        picture = mm.read_picture(tmp_path / name)
        with warnings.catch_warnings(record=True, action="always") as notes:
            mm.write_image(tmp_path / "out.png", picture.pixels, like=picture)
        told = any("colour space" in str(note.message) for note in notes)
        assert told == ((primaries, curve) != (1, 13))
