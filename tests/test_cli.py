"""The `mmfista restore` command."""

import os
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose
from oracles import scene
from PIL import Image
from scenes import (
    BELL,
    X,
    Z,
    gain,
)

import mmfista_utils as mm
from mmfista_utils import cli
from mmfista_utils.experiments import photograph
from mmfista_utils.restoration.families import EstimatedPSF

DEEP = np.random.default_rng(0).integers(0, 65536, (12, 17, 4), np.uint16)
BYTES = (DEEP >> 8).astype(np.uint8)


@pytest.fixture
def folder(tmp_path, monkeypatch, small):
    monkeypatch.chdir(tmp_path)
    mm.write_image("in.png", small.z[:48, :57])
    return tmp_path


def png_header(side):
    def chunk(data):
        return struct.pack(">I", len(data) - 4) + data + struct.pack(">I", zlib.crc32(data))

    header = b"IHDR" + struct.pack(">IIBBBBB", side, side, 8, 0, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n" + chunk(header) + chunk(b"IDAT")


COMMAND = [sys.executable, "-m", "mmfista_utils"]


def run(*line, cwd=None, **variables):
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    return subprocess.run(line, capture_output=True, cwd=cwd, env=environment)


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
        ("long.png out.webp --disc 1", "WEBP ends at 16383"),
        ("colour.png out.fits --disc 1", "only grey"),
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
    mm.write_image("colour.png", BYTES[..., :3])
    mm.write_image("long.png", np.zeros((4, 16384), np.uint8))
    (folder / "huge.png").write_bytes(png_header(13_000))
    (folder / "vast.png").write_bytes(png_header(90_000))
    (folder / "link.png").symlink_to("in.png")
    monkeypatch.setattr("mmfista_utils.restoration.restore.Channels", None)  # there is no solve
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


def test_a_gaussians_size_and_sigma_in_the_wrong_order_draw_a_note(command):
    mm.write_image("in.png", scene(32))
    assert "size first" in command("in.png out.png --gaussian 2 9")
    assert "size first" not in command("in.png out.png --gaussian 9 2")


def test_the_command_takes_nan_under_its_mask(command):
    z = Z.astype(np.float32)
    z[10:13, 10:13] = np.nan
    tifffile.imwrite("in.tif", z)
    Image.fromarray(np.isfinite(z)).save("mask.png")
    command("in.tif out.tif --gaussian 15 2 --mask mask.png")
    assert gain(X, Z, tifffile.imread("out.tif")) > 2


@pytest.mark.parametrize("count, name", [(4, "in.tif"), (2, "in.npy")])
def test_a_last_channel_that_is_left_blurred_is_named(tmp_path, capsys, count, name):
    z = np.rint(4000 * np.dstack([mm.degrade(X, BELL, 0)] * count)).astype("u2")
    (tifffile.imwrite if count == 4 else np.save)(tmp_path / name, z)
    paths = [str(tmp_path / name), str(tmp_path / f"out-{name}")]
    assert cli.main(["restore", *paths, "--gaussian", "15", "2"]) == 0
    assert "taken for alpha" in capsys.readouterr().err


def test_a_file_name_that_the_pipe_cannot_encode(tmp_path):
    mm.write_image(tmp_path / "фото.png", mm.degrade(photograph(48), mm.gaussian_psf(9, 2)))
    arguments = ["restore", "фото.png", "резкое.png", "--gaussian", "9", "2"]
    done = run(*COMMAND, *arguments, cwd=tmp_path, PYTHONIOENCODING="cp1252")
    assert done.returncode == 0 and done.stdout.startswith(rb"wrote \u0440")
    assert (tmp_path / "резкое.png").exists()


@pytest.mark.parametrize("flag", ["--disc 1e308", "--motion 1e308 30", "--gaussian 1e308 1"])
def test_a_huge_psf_is_refused_in_one_short_line(flag, tmp_path):
    np.save(tmp_path / "in.npy", Z)
    line = [sys.executable, "-m", "mmfista_utils", "restore", "in.npy", "out.npy", *flag.split()]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1 and "larger than" in done.stderr and len(done.stderr) < 120


@pytest.mark.parametrize("blur", [["--gaussian", "11", "1.6"], []])
def test_the_blank_pixels_of_a_fits_file_are_filled(folder, capsys, blur):
    x = scene(160)
    z = mm.degrade(x, mm.gaussian_psf(11, 1.6), noise=0.003)
    holed = z.copy()
    holed[(20, 64, 100), (90, 30, 70)] = np.nan
    fits.writeto("in.fits", holed)
    assert cli.main(["restore", "in.fits", "out.npy", *blur]) == 0
    assert "3 blank pixels" in capsys.readouterr().err
    assert gain(x, z, np.load("out.npy")) > (2 if blur else -0.01)


@pytest.mark.parametrize(
    "psf_size, unit, noted", [(0.2, "um", True), (100, "nm", False), (50, "nm", True)]
)
def test_a_psf_with_another_pixel_size_gets_a_note(folder, capsys, psf_size, unit, noted):
    sizes = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 100, "PhysicalSizeYUnit": "nm"}
    tifffile.imwrite("in.ome.tif", mm.read_image("in.png").astype("f4"), metadata=sizes)
    assert_allclose(mm.read_picture("in.ome.tif").metadata.dpi, 254000)
    options = {"imagej": True, "resolution": (1 / psf_size,) * 2, "metadata": {"unit": unit}}
    tifffile.imwrite("bead.tif", mm.gaussian_psf(9, 2).astype("f4"), **options)
    assert cli.main(["restore", "in.ome.tif", "out.tif", "--psf", "bead.tif"]) == 0
    assert ("the PSF's pixels" in capsys.readouterr().err) == noted


@pytest.mark.parametrize("name", ["psf.npy", "psf.txt", "psf.csv", "psf.tif", "psf.png"])
@pytest.mark.parametrize("blur", [[], ["--motion", "9", "0"]])
def test_a_saved_psf_repeats_the_result(folder, name, blur):
    psf = mm.motion_psf(9, 0) if blur else mm.disc_psf(3)
    np.save("z.npy", z := mm.degrade(scene(96), psf, noise=0.003))
    assert cli.main(["restore", "z.npy", "out.npy", *blur, "--save-psf", name]) == 0
    assert cli.main(["restore", "z.npy", "again.npy", "--psf", name]) == 0
    assert gain(scene(96), z, np.load("out.npy")) > 1
    assert_allclose(np.load("again.npy"), np.load("out.npy"), atol=1e-3 if "png" in name else 1e-7)


@pytest.mark.parametrize("name", ["in.png", "./out.png", "psf.jpg", "nowhere/psf.npy"])
def test_a_bad_place_for_the_psf_is_refused_before_anything_is_written(folder, name):
    before = {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}
    assert cli.main(["restore", "in.png", "out.png", "--disc", "2", "--save-psf", name]) == 1
    assert before == {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def test_a_guess_that_proves_wrong_is_not_used(folder, capsys, monkeypatch):
    wrong = EstimatedPSF("motion", {"length": 25, "angle": 40})
    monkeypatch.setattr(cli, "estimate_psf", lambda _: wrong)
    np.save("z.npy", z := mm.degrade(scene(128), mm.disc_psf(2), noise=0.001))
    assert cli.main(["restore", "z.npy", "out.npy", "--save-psf", "psf.npy"]) == 0
    assert "as it is, because with the blur found (--motion 25 40)" in capsys.readouterr().err
    assert np.array_equal(np.load("out.npy"), z) and not Path("psf.npy").exists()


def test_a_picture_too_small_to_restore_is_reported_as_unchanged(command):
    np.save("in.npy", np.random.default_rng(0).random((20, 20)))
    assert "wrote out.npy unchanged" in command("in.npy out.npy --disc 2")
