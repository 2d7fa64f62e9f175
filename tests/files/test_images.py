import warnings
from concurrent.futures import ThreadPoolExecutor

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose
from PIL import Image, ImageOps

import mmfista_utils as mm

DEEP = np.random.default_rng(0).integers(0, 65536, (12, 17, 4), np.uint16)
BYTES = (DEEP >> 8).astype(np.uint8)
CHANNELS = {"grey": np.s_[..., 0], "grey+alpha": np.s_[..., :2], "rgb": np.s_[..., :3], "rgba": ...}


def stacked(picture):
    return picture.pixels if picture.alpha is None else np.dstack([picture.pixels, picture.alpha])


@pytest.mark.parametrize("suffix", [".png", ".TIF", ".npy"])
@pytest.mark.parametrize("samples", [BYTES, DEEP])
@pytest.mark.parametrize("channels", CHANNELS)
def test_depth_and_alpha_survive_a_round_trip(tmp_path, channels, samples, suffix):
    raw, source = samples[CHANNELS[channels]].copy(), tmp_path / "été à Lyon.PNG"
    source.write_bytes(imagecodecs.png_encode(raw))
    picture = mm.read_picture(source)
    assert np.array_equal(stacked(picture), raw / np.iinfo(raw.dtype).max)
    assert mm.read_image(source).shape[2:] in ((), (3,))
    mm.write_image(target := tmp_path / f"out{suffix}", picture.pixels, like=picture)
    written = {".png": imagecodecs.imread, ".TIF": tifffile.imread, ".npy": np.load}[suffix](target)
    assert written.dtype == raw.dtype and np.array_equal(written, raw)
    assert np.array_equal(stacked(mm.read_picture(target)), stacked(picture))


@pytest.mark.parametrize(
    "stored, options, expected",
    [
        (DEEP[..., :3], {"compression": "lzw"}, DEEP[..., :3] / 65535),
        (DEEP[..., :3], {"byteorder": ">", "bigtiff": True}, DEEP[..., :3] / 65535),
        (
            np.moveaxis(DEEP[..., :3], 2, 0),
            {"planarconfig": "separate", "photometric": "rgb"},
            DEEP[..., :3] / 65535,
        ),
        (DEEP[..., 0] - np.float32(9), {}, DEEP[..., 0] - 9.0),
        (BYTES[..., 0], {"photometric": "miniswhite"}, 1 - BYTES[..., 0] / 255),
        (DEEP[..., 0], {"extratags": [(274, "H", 1, 6)]}, np.rot90(DEEP[..., 0], -1) / 65535),
        (
            BYTES[..., 0],
            {"colormap": np.tile(np.arange(255, -1, -1, dtype="u2") * 257, (3, 1))},
            1 - BYTES[..., [0, 0, 0]] / 255,
        ),
    ],
)
def test_tiff_flavours(tmp_path, stored, options, expected):
    tifffile.imwrite(tmp_path / "x.tiff", stored, **options)
    assert_allclose(mm.read_image(tmp_path / "x.tiff"), expected, atol=1e-12)


def test_palette_and_cmyk(tmp_path):
    palette = Image.fromarray(BYTES[..., :3]).quantize(16)
    palette.save(tmp_path / "p.png", transparency=0)
    picture = mm.read_picture(tmp_path / "p.png")
    assert_allclose(picture.pixels * 255, np.reshape(palette.getpalette(), (-1, 3))[palette])
    assert np.array_equal(picture.alpha, np.asarray(palette) != 0)
    Image.new("CMYK", (8, 8), (0, 255, 102, 0)).save(tmp_path / "c.jpg", quality=100)
    assert_allclose(mm.read_image(tmp_path / "c.jpg")[4, 4], [1, 0, 0.6], atol=0.01)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientation(tmp_path, orientation):
    (exif := Image.Exif())[274] = orientation
    for name, samples, top in (("x.JPEG", BYTES[..., :3], 255), ("x.png", DEEP[..., 0], 65535)):
        Image.fromarray(samples).save(tmp_path / name, exif=exif)
        expected = np.asarray(ImageOps.exif_transpose(Image.open(tmp_path / name))) / top
        assert np.array_equal(mm.read_image(tmp_path / name), expected)


def test_output_is_clipped_in_integers_and_kept_in_floats(tmp_path):
    x = np.array([[-0.2, 0.5, 1.3]])
    for name, dtype, expected in (
        ("x.png", None, [0, 0.5, 1]),
        ("x.png", np.uint8, [0, 128 / 255, 1]),
        ("x.npy", np.int64, [-0.2, 0.5, 1]),
        ("x.tif", None, x[0]),
    ):
        mm.write_image(tmp_path / name, x, dtype=dtype)
        assert_allclose(mm.read_image(tmp_path / name)[0], expected, atol=1e-5)


@pytest.mark.parametrize("suffix", ["png", "tif", "npy"])
def test_reading_in_threads_never_touches_the_warning_filters(suffix, tmp_path):
    mm.write_image(path := tmp_path / f"x.{suffix}", np.eye(300))
    mm.read_image(path)
    filters, before = warnings.filters, list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        reads = [pool.submit(mm.read_image, path) for _ in range(40)]
        while not reads[-1].done():
            assert warnings.filters is filters and filters == before
    assert warnings.filters is filters and filters == before


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_rows": 1}])
@pytest.mark.parametrize("channels", [(), (3,)])
def test_a_jpeg_may_lack_its_last_bytes_but_no_more(tmp_path, options, channels):
    x = np.random.default_rng(0).integers(0, 256, (96, 80, *channels), np.uint8)
    Image.fromarray(x).save(path := tmp_path / "in.jpg", **options)
    whole, content = mm.read_image(path), path.read_bytes()
    for missing, intact in (1, 96), (2, 96), (20, 79):
        path.write_bytes(content[:-missing])
        with pytest.warns(UserWarning, match="lacks its last bytes"):
            assert np.array_equal(mm.read_image(path)[:intact], whole[:intact])
    for kept in len(content) // 2, content.find(b"\xff\xd2") % len(content):
        if kept < len(content) - 1:  # cut in the middle, and just before a restart marker
            path.write_bytes(content[:kept])
            with pytest.raises(ValueError, match="truncated"):
                mm.read_image(path)
