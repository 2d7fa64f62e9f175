"""The forms in which `restore` takes a picture and a PSF."""

import dask.array
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image
from scenes import BELL, COLUMN, ROW, X, Z, as_bytes, gain, restore, restored

import mmfista_utils as mm


def test_what_lies_under_alpha_0_is_not_data():
    seen = np.hypot(*np.mgrid[-64:64, -64:64]) < 45
    result, notes = restore(np.dstack([Z * seen, seen]), BELL)
    assert gain(X[seen], Z[seen], result.x[..., 0][seen]) > 2 and "transparent" in notes


def test_a_masked_array():
    z = Z.copy()
    z[10:13, 10:13] = -9999
    assert gain(X, Z, mm.restore(masked := np.ma.masked_equal(z, -9999), BELL).x) > 2
    with pytest.raises(ValueError, match="masked values"):
        mm.deblurring_problem(masked, BELL, 1e-3)


@pytest.mark.parametrize("mode", ["P", "CMYK", "YCbCr"])
def test_a_pillow_image_is_restored_by_its_colours(mode):
    image = Image.fromarray(as_bytes(Z)).convert("RGB")
    image = image.quantize(256) if mode == "P" else image.convert(mode)
    assert gain(X, Z, restore(image, BELL)[0].x[..., 0]) > 2


@pytest.mark.parametrize("prior", ["blend", "tv"])
def test_one_psf_for_each_channel(command, prior):
    psfs = [mm.gaussian_psf(21, sigma) for sigma in (1, 2, 3)]
    np.save("in.npy", z := np.dstack([mm.degrade(X, psf, 0.005) for psf in psfs]))
    tifffile.imwrite("psf.tif", np.dstack(psfs).astype(np.float32), photometric="rgb")
    command(f"in.npy out.npy --psf psf.tif --prior {prior}")
    assert all(gain(X, z[..., c], np.load("out.npy")[..., c]) > 2 for c in range(3))
    with pytest.raises(ValueError, match="3 channels, but the image has 1"):
        mm.restore(Z, np.dstack(psfs))


def test_a_masked_dask_array_keeps_its_mask():
    z = np.ma.masked_array(mm.degrade(X, BELL), (ROW // 6 == 2) & (COLUMN // 6 == 2))
    z.data[z.mask] = -9999
    lazy = dask.array.from_array(z, chunks=64)
    assert_array_equal(restored(lazy, BELL)[0], restored(z, BELL)[0])
    with pytest.raises(ValueError, match="masked values"):
        mm.deblurring_problem(lazy, BELL, 1e-3)
