import struct
import subprocess
import sys
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose
from PIL import Image, ImageOps

import mmfista_utils as mm
from mmfista_utils import cli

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


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    (target := tmp_path / "x.png").write_text("old")
    monkeypatch.setattr(Image.Image, "save", lambda *a, **k: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        mm.write_image(target, BYTES)
    assert target.read_text("utf-8") == "old" and list(tmp_path.iterdir()) == [target]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "1,2.5\n3,4\n",
        "1, 2.5\r\n3, 4\r\n\r\n",
        "1;2,5;\n3;4;\n;;",
        "1\t2.5\n3\t4",
        "1\t2,5\n3\t4",
        "# µm, measured\n  1   2.5e0\n  3   4\n",
        'sep=,\n"1","2,5"\n"3","4"',
    ],
)
def test_psf_tables(tmp_path, text, encoding):
    (tmp_path / "psf.CSV").write_bytes(text.encode(encoding))
    assert mm.read_psf(tmp_path / "psf.CSV").tolist() == [[1, 2.5], [3, 4]]


def test_a_spreadsheet_error_is_not_taken_for_a_comment(tmp_path):
    (tmp_path / "psf.csv").write_text("#DIV/0!,1\n2,3")
    with pytest.raises(ValueError, match="line 1"):
        mm.read_psf(tmp_path / "psf.csv")


@pytest.fixture
def folder(tmp_path, monkeypatch, small):
    monkeypatch.chdir(tmp_path)
    mm.write_image("in.png", small.z[:48, :57])
    return tmp_path


@pytest.mark.parametrize(
    "arguments, psf, options",
    [
        ("--gaussian 21 3.6", mm.gaussian_psf(21, 3.6), {}),
        ("--gaussian 5 9 1 3 --lam 1e-3", mm.gaussian_psf((5, 9), (1, 3)), {"lam": 1e-3}),
        ("--disc 2 --prior tv", mm.disc_psf(2), {"prior": "tv"}),
        ("--motion 5 -20 --prior wavelet", mm.motion_psf(5, -20), {"prior": "wavelet"}),
        ("--psf psf.txt", np.array([[1, 2], [1, 4]]) / 8, {}),
        ("--psf psf.npy", np.array([[1, 2], [1, 4]]) / 8, {}),
        ("--mask mask.png", None, {"mask": np.eye(48, 57) == 0}),
        ("--mask mask.png --disc 2", mm.disc_psf(2), {"mask": np.eye(48, 57) == 0}),
    ],
)
def test_command_equals_the_function(folder, capsys, arguments, psf, options):
    (folder / "psf.txt").write_text("1 2\n1 4")
    np.save("psf.npy", [[1, 2], [1, 4]])
    mm.write_image("mask.png", np.eye(48, 57) == 0)
    assert cli.main(["restore", "in.png", "out.png", *arguments.split()]) == 0
    expected = mm.restore(mm.read_image("in.png"), psf, **options).x.clip(0, 1)
    assert_allclose(mm.read_image("out.png"), expected, atol=1e-4)
    assert ("normalised" in capsys.readouterr().err) == ("--psf" in arguments)


def png_header(side):
    def chunk(data):
        return struct.pack(">I", len(data) - 4) + data + struct.pack(">I", zlib.crc32(data))

    header = b"IHDR" + struct.pack(">IIBBBBB", side, side, 8, 0, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n" + chunk(header) + chunk(b"IDAT")


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ("absent.png out.png --disc 1", "no such file"),
        ("text.png out.png --disc 1", "not an image"),
        ("cut.png out.png --disc 1", "truncated"),
        ("cut.jpg out.png --disc 1", "truncated"),
        ("cut.tif out.png --disc 1", "truncated"),
        ("cut.npy out.png --disc 1", "truncated"),
        ("stack.tif out.png --disc 1", "multi-page"),
        ("nan.npy out.png --disc 1", "NaN"),
        ("pickle.npy out.png --disc 1", "pickled"),
        ("in.png out.png --psf pickle.npy", "pickled"),
        ("huge.png out.png --disc 1", "over the limit"),
        ("vast.png out.png --disc 1", "over the limit"),
        ("in.png out.png --psf zero.txt", "all zero"),
        ("in.png out.png --psf ragged.txt", "line 2"),
        ("in.png out.png --gaussian 99 9", "larger than the image"),
        ("in.png out.png --gaussian 2000000 5", "larger than the image"),
        ("in.png out.png --disc 1e7", "larger than the image"),
        ("in.png out.png --motion 1e7 30", "larger than the image"),
        ("in.png out.png --gaussian 7.3 40", "whole size"),
        ("nan.npy out.png", "NaN"),
        ("in.png ./in.png --disc 1", "same file"),
        ("in.png link.png --disc 1", "same file"),
        ("in.png absent/out.png --disc 1", "cannot write"),
        ("in.png out.xyz --disc 1", "end its name"),
        ("alpha.png out.jpg --disc 1", "alpha"),
    ],
)
def test_refusals_take_one_line_and_write_nothing(folder, capsys, monkeypatch, arguments, cause):
    for suffix in ("png", "jpg", "tif", "npy"):
        mm.write_image(cut := folder / f"cut.{suffix}", mm.read_image("in.png"))
        cut.write_bytes(cut.read_bytes()[:-200])
    for name, text in {"text.png": "hello", "zero.txt": "0 0", "ragged.txt": "1 2\n3"}.items():
        (folder / name).write_text(text)
    tifffile.imwrite("stack.tif", np.zeros((5, 8, 8), np.uint8))
    np.save("nan.npy", np.full((8, 8), np.nan))
    np.save("pickle.npy", np.array([[{}]]))
    mm.write_image("alpha.png", BYTES)
    (folder / "huge.png").write_bytes(png_header(13_000))
    (folder / "vast.png").write_bytes(png_header(90_000))
    (folder / "link.png").symlink_to("in.png")
    monkeypatch.setattr(cli.Job, "run", None)  # a refusal comes before the solve
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert cli.main(["restore", *arguments.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_restore_imports_neither_jupyter_nor_matplotlib(folder):
    command = [
        sys.executable,
        *"-X importtime -m mmfista_utils restore in.png o.png --disc 1".split(),
    ]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "mmfista_utils.restoration.restore" in log
    assert not [name for name in ("papermill", "IPython", "jupyter", "matplotlib") if name in log]
