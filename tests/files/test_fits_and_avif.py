"""FITS, AVIF, JPEG XL and HEIC are read, or refused by name."""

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
def test_fits_gives_the_physical_values_as_they_are_stored(tmp_path, dtype, zero, scale):
    stored = ((COUNTS - zero) / scale).astype(dtype)
    (path := tmp_path / "in.fits").write_bytes(fits(stored, BZERO=zero, BSCALE=scale))
    assert_array_equal(mm.read_image(path), COUNTS)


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


@pytest.mark.skipif(not features.check("avif"), reason="this Pillow was built without AVIF")
def test_a_turned_avif_keeps_the_accents_in_its_exif(tmp_path):
    (exif := Image.Exif()).update({0x0112: 6, 0x013B: b"H__l__ne"})
    Image.fromarray(COUNTS.astype("u1")).save(path := tmp_path / "in.avif", exif=exif)
    path.write_bytes(path.read_bytes().replace(b"H__l__ne", "Hélène".encode()))
    picture = mm.read_picture(path)
    assert picture.pixels.shape[:2] == COUNTS.T.shape
    assert "Hélène".encode() in picture.metadata.exif


@pytest.mark.parametrize(
    "content, cause",
    [
        (b"\0\0\0\x18ftypheic\0\0\0\0mif1heic" + bytes(200), "HEIC.*magick"),
        (b"\0\0\0\x18ftypmif1\0\0\0\0mif1heic" + bytes(200), "HEIC.*magick"),
        (b"\0\0\0\x1cftypavif\0\0\0\0avifmif1miaf" + bytes(200), "AVIF.*magick"),
        (b"\0\0\0\x0cJXL \r\n\x87\n" + bytes(200), "JPEG XL.*magick"),
        (bytes(imagecodecs.jpegxl_encode(COUNTS.astype("u1"))), "JPEG XL.*djxl"),
        (fits(COUNTS.astype(">i2"), BAYERPAT="'RGGB'"), "Bayer mosaic"),
        (fits(np.zeros((0, 0), "u1")), "FITS file without an image"),
        (fits(np.zeros((3, 20, 20), ">f4")), "stack of 3"),
        (fits(COUNTS.astype(">f4"))[:-99], "truncated"),
        (fits(COUNTS.astype(">i2"), BLANK=int(COUNTS[0, 0])), "NaN"),
    ],
    ids=range(10),
)
def test_a_refusal_names_the_format_and_a_way_to_convert(tmp_path, content, cause):
    (path := tmp_path / "in").write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        mm.read_image(path)


@pytest.mark.parametrize("name", ["in.fits", "in.fits.gz"])
@pytest.mark.parametrize("unit", [pyfits.ImageHDU, pyfits.CompImageHDU])
@pytest.mark.parametrize("order", ["BOTTOM-UP", "TOP-DOWN"])
def test_fits_finds_the_image_in_an_extension_and_turns_it_upright_for_png(
    tmp_path, name, unit, order
):
    counts = (300 * COUNTS).astype("u2")  # stored with a BZERO
    image = unit(counts if order == "TOP-DOWN" else counts[::-1])
    image.header["ROWORDER"] = order
    table = pyfits.BinTableHDU(np.zeros(3, [("time", "f8")]))
    pyfits.HDUList([pyfits.PrimaryHDU(), table, image]).writeto(tmp_path / name)
    picture = mm.read_picture(tmp_path / name)
    assert_array_equal(picture.pixels, image.data)
    with pytest.warns(UserWarning) as notes:
        mm.write_image(tmp_path / "out.png", picture.pixels, like=picture)
    assert "FITS header" in str(notes[-1].message)
    assert_allclose(mm.read_image(tmp_path / "out.png"), (X - X.min()) / np.ptp(X), atol=0.01)


@pytest.mark.parametrize("unit", [pyfits.PrimaryHDU, pyfits.ImageHDU, pyfits.CompImageHDU])
@pytest.mark.parametrize("axes", [(), (1, 1)])
def test_fits_out_keeps_the_array_and_the_header_with_a_fresh_checksum(tmp_path, unit, axes):
    image = unit((300 * COUNTS).astype("u2").reshape(*axes, *X.shape))
    image.header.update(CTYPE1="RA---TAN", CRVAL1=83.6, DATAMAX=1, HISTORY="flat-fielded")
    units = [image] if unit is pyfits.PrimaryHDU else [pyfits.PrimaryHDU(), image]
    units[0].header["OBJECT"] = "M 1"
    pyfits.HDUList(units).writeto(tmp_path / "in.fits", checksum=True)
    picture = mm.read_picture(tmp_path / "in.fits")
    with warnings.catch_warnings(action="error"):
        mm.write_image(tmp_path / "out.fits", picture.pixels + 0.5, like=picture)
        with pyfits.open(tmp_path / "out.fits", checksum=True) as (written,):
            assert_array_equal(written.data, image.data + 0.5)
            assert written.verify_checksum() == 1 and "DATAMAX" not in written.header
            assert (written.header["CRVAL1"], written.header["OBJECT"]) == (83.6, "M 1")
            assert "flat-fielded" in written.header["HISTORY"]


def test_a_fits_extension_does_not_inherit_a_scale_and_further_images_are_named(tmp_path):
    primary = fits(np.array(0, ">i2"), EXTEND="T", BZERO=32768, BSCALE=2)[:2880]
    pyfits.HDUList([pyfits.PrimaryHDU(), *map(pyfits.ImageHDU, [X, X + 1])]).writeto(tmp_path / "a")
    (tmp_path / "b").write_bytes(primary + (tmp_path / "a").read_bytes()[2880:])
    with pytest.warns(UserWarning, match="2 images .* only the first"):
        assert_array_equal(mm.read_image(tmp_path / "b"), X)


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
        assert told and picture.says_srgb == (curve == 13)


def test_a_table_and_a_card_that_fits_out_lacks_are_named(tmp_path):
    table = pyfits.BinTableHDU.from_columns([pyfits.Column("a", "E", array=[1])], name="GTI")
    image = pyfits.PrimaryHDU(X, pyfits.Header({"OBJECT": "M 31", "BAYERPAT": "NONE"}))
    pyfits.HDUList([image, table]).writeto(path := tmp_path / "in.fits")
    path.write_bytes(path.read_bytes().replace(b"M 31", b"M\t31"))
    picture = mm.read_picture(path)
    with pytest.warns(UserWarning, match="the FITS card OBJECT, the FITS table GTI"):
        mm.write_image(tmp_path / "out.fits", picture.pixels, like=picture)
    assert_array_equal(pyfits.getdata(tmp_path / "out.fits"), X)


@pytest.mark.parametrize("key", ["BAYERPAT", "COLORTYP"])
def test_a_mosaic_in_fits_is_refused_under_either_key(tmp_path, key):
    pyfits.writeto(tmp_path / "in.fits", X, pyfits.Header({key: "GRBG"}))
    with pytest.raises(ValueError, match="Bayer"):
        mm.read_image(tmp_path / "in.fits")
