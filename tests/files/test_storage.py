"""Paths and atomic writes."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import mmfista_utils as mm
from mmfista_utils.experiments import load_runs, photograph, sweep
from mmfista_utils.notebook import check_writable, save
from mmfista_utils.notebook.kinds import converted

DEEP = np.random.default_rng(0).integers(0, 65536, (12, 17, 4), np.uint16)
BYTES = (DEEP >> 8).astype(np.uint8)


def test_a_tilde_means_the_home_folder_everywhere(tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.chdir(tmp_path)
    mm.write_image("~/x.png", np.eye(8))
    for read in mm.read_image, mm.read_psf, lambda path: photograph(8, path):
        assert np.array_equal(read("~/x.png"), np.eye(8))
    save("~/tables/psf.txt", "1 2\n3 4")
    assert mm.read_psf("~/tables/psf.txt").sum() == 10
    sweep(dict, [{"n": 1}], store="~/runs")
    assert load_runs("~/runs")[0].result == {"n": 1}
    with pytest.raises(ValueError, match="same file"):
        check_writable(home / "x.png", "~/x.png")
    assert converted("out", "~/figures", str) == str(home / "figures")
    assert converted("out", "~draft.png", str) == "~draft.png"
    assert list(tmp_path.iterdir()) == [home]


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    (target := tmp_path / "x.png").write_text("old")
    monkeypatch.setattr(Image.Image, "save", lambda *a, **k: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        mm.write_image(target, BYTES)
    assert target.read_text("utf-8") == "old" and list(tmp_path.iterdir()) == [target]


@pytest.mark.parametrize("suffix", ["jpg", "bmp", "png", "webp", "tif", "npy", "figure.jpg"])
def test_a_full_disk_is_an_error_and_keeps_the_old_file(tmp_path, suffix):
    resource = pytest.importorskip("resource")
    (target := tmp_path / f"x.{suffix}").write_text("old")
    x, before = np.random.default_rng(0).random((99, 99)), resource.getrlimit(resource.RLIMIT_FSIZE)
    (figure := Figure()).subplots().imshow(x)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2048, before[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            save(target, figure) if "figure" in suffix else mm.write_image(target, x)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert target.read_text("utf-8") == "old" and list(tmp_path.iterdir()) == [target]
