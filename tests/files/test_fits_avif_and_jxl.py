"""FITS, AVIF, JPEG XL and HEIC are read, or refused by name."""

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import scene
from PIL import Image, features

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
    [("u1", 0, 1), (">i2", 32768, 1), (">i4", 100, 0.5), (">f4", 0, 1), (">f8", 0, 1)],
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
        (fits(COUNTS.astype(">i8")), "FITS.*astropy"),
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
