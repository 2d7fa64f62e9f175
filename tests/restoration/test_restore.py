import io

import numpy as np
import pytest
import skimage
from numpy.testing import assert_allclose
from oracles import noise
from PIL import Image

import mmfista_utils as mm
from mmfista_utils.experiments import photograph

PSF = mm.gaussian_psf(9, 1.5)
CAMERA = skimage.data.camera()[60:188, 170:298] / 255
COFFEE = skimage.data.coffee()[100:196, 200:296] / 255


def halved(picture):
    return photograph(1024, picture).reshape(512, 2, 512, 2).mean((1, 3))


def best_wiener(x, z, psf):
    padded = np.pad(z, 32, "symmetric")
    return max(
        mm.snr(x, skimage.restoration.wiener(padded, psf, balance, clip=False)[32:-32, 32:-32])
        for balance in np.logspace(-3, 1, 17)
    )


@pytest.mark.parametrize("prior, margin", [("blend", 0.2), ("tv", 0.5)])
def test_beats_a_tuned_wiener_filter_with_a_lam_near_the_best(prior, margin):
    z = mm.degrade(CAMERA, PSF)
    result = mm.restore(z, PSF, prior=prior)
    score = mm.snr(CAMERA, result.x)
    assert result.noise == pytest.approx(0.01, rel=0.05)
    assert score > best_wiener(CAMERA, z, PSF) + margin
    for factor in (0.25, 0.5, 2, 4):
        assert mm.snr(CAMERA, mm.restore(z, PSF, factor * result.lam, prior=prior).x) < score + 0.3
    assert_allclose(mm.restore(z, PSF, result.lam, prior=prior).x, result.x, atol=1e-4)


def test_wavelet_prior_is_the_papers_model(small):
    result = mm.restore(small.z, small.psf, 3e-4, prior="wavelet")
    assert result.lam == 3e-4
    assert_allclose(result.x, mm.solve(small.problem).x, atol=1e-4)


@pytest.mark.parametrize("mirrored", [True, False])
@pytest.mark.parametrize("psf", [mm.gaussian_psf(12, 2.5), mm.disc_psf(3), mm.motion_psf(9, 30)])
def test_no_shift_and_clean_borders(psf, mirrored):
    inner = np.s_[10:111, 10:107]
    x = CAMERA[inner]
    z = mm.degrade(x, psf, 0.005) if mirrored else mm.degrade(CAMERA, psf, 0.005)[inner]
    restored = mm.restore(z, psf).x
    assert mm.snr(x, restored) > mm.snr(x, z) + 2
    shifts = [(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)]
    assert max(shifts, key=lambda s: mm.snr(x, np.roll(restored, s, (0, 1)))) == (0, 0)
    border = np.pad(np.zeros((93, 89), bool), 4, constant_values=True)
    assert mm.snr(x[border], restored[border]) > mm.snr(x[border], z[border])


@pytest.mark.parametrize("prior", ["blend", "tv", "wavelet"])
@pytest.mark.parametrize("shape", [(3, 127), (7, 5), (1, 90), (1, 1), (61, 3)])
def test_thin_and_tiny_pictures(shape, prior):
    x, psf = CAMERA[: shape[0], : shape[1]], mm.gaussian_psf(tuple(min(n, 3) for n in shape), 0.8)
    z = mm.degrade(x, psf, 0.002)
    result = mm.restore(z, psf, 1e-4, prior=prior)
    assert result.x.shape == shape and mm.snr(x, result.x) > 20
    if psf.size > 1:
        with pytest.warns(UserWarning, match="under 32 pixels a side"):
            assert np.array_equal(mm.restore(z, psf, prior=prior).x, z)


@pytest.mark.parametrize("picture", ["stream", "mountains"])
@pytest.mark.parametrize("level", [0, 0.001])
def test_a_motion_with_little_noise_leaves_no_ripples(picture, level):
    x, psf = halved(picture), mm.motion_psf(21, 60)
    x, z = x[140:340, 140:340], mm.degrade(x, psf, level)[140:340, 140:340]
    assert mm.snr(x, mm.restore(z, psf).x) > mm.snr(x, z) + 3


def test_a_mirror_that_fits_only_by_ringing_is_not_assumed(monkeypatch):
    x = halved("room")
    x, z = x[140:268, 140:268], mm.degrade(x, PSF, 0.001)[140:268, 140:268]
    assert mm.snr(x, mm.restore(z, PSF).x) > mm.snr(x, z) + 5
    chosen = mm.snr(x, mm.restore(z, PSF, prior="tv").x)
    monkeypatch.setattr("mmfista_utils.restoration.canvas._MIRROR_EXCESS", np.inf)
    assert chosen > mm.snr(x, mm.restore(z, PSF, prior="tv").x) + 1


@pytest.mark.parametrize("prior", ["blend", "tv", "wavelet"])
def test_colour_with_alpha(prior):
    z = np.dstack([mm.degrade(COFFEE, PSF), noise(96, 96)]).astype(np.float32)
    x = mm.restore(z, PSF, prior=prior).x
    assert x.dtype == np.float32 and np.array_equal(x[..., 3], z[..., 3])
    inner = np.s_[8:-8, 8:-8, :3]  # the plain model's periodic wavelets mark the border
    assert mm.snr(COFFEE[inner], x[inner]) > mm.snr(COFFEE[inner], z[inner]) + 1


def test_units_do_not_matter():
    z = mm.degrade(CAMERA, PSF).clip(0, 1)
    expected = mm.restore(z, PSF)
    for gain, offset in ((4e4, -1e7), (1e-9, 0)):
        result = mm.restore(gain * z + offset, PSF)
        assert_allclose((result.x - offset) / gain, expected.x, atol=2e-3)
        assert result.lam == pytest.approx(gain * expected.lam, rel=1e-3)
    assert_allclose(mm.restore(np.rint(z * 65535).astype(np.uint16), PSF).x, expected.x, atol=5e-3)


@pytest.mark.parametrize("quality", [None, 95, 75])
@pytest.mark.parametrize("sigma", [0, 0.01])
def test_noise_free_and_jpeg_input(sigma, quality):
    z = mm.degrade(CAMERA, PSF, sigma)
    if quality:
        Image.fromarray(np.uint8(np.rint(255 * z.clip(0, 1)))).save(
            file := io.BytesIO(), "JPEG", quality=quality
        )
        z = np.asarray(Image.open(file))
    assert mm.snr(CAMERA, mm.restore(z, PSF).x) > mm.snr(CAMERA, z) + 1.5


@pytest.mark.filterwarnings("error")
def test_flat_picture_stays_flat():
    for prior in ("blend", "tv"):
        assert_allclose(mm.restore(np.full((40, 50, 3), 0.4), PSF, prior=prior).x, 0.4, atol=1e-6)


@pytest.mark.parametrize("prior", ["blend", "tv"])
@pytest.mark.parametrize("missing, psf, floor", [(0.5, None, 21), (0.9, None, 14), (0.5, PSF, 18)])
def test_inpainting_ignores_what_is_under_the_mask(prior, missing, psf, floor):
    mask = np.random.default_rng(1).random(CAMERA.shape) > missing
    z = np.where(mask, mm.degrade(CAMERA, [[1]] if psf is None else psf), np.nan)
    assert mm.snr(CAMERA, mm.restore(z, psf, mask=mask, prior=prior).x) > floor


def test_psf_is_normalised_with_a_warning():
    z = mm.degrade(CAMERA, PSF)[:48, :48]
    with pytest.warns(UserWarning, match="sums to 7; normalised"):
        result = mm.restore(z, 7 * PSF)
    assert_allclose(result.x, mm.restore(z, PSF).x, atol=1e-4)


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"lam": "best"}, "unknown lam"),
        ({"lam": -1}, "negative"),
        ({"prior": "l2"}, "unknown prior"),
        ({"psf": [[1, -1]]}, "positive sum"),
        ({"mask": np.ones((3, 3))}, "mask has shape"),
    ],
)
def test_refusals(tiny, options, cause):
    with pytest.raises(ValueError, match=cause):
        mm.restore(**{"z": tiny.z, "psf": tiny.psf, **options})


@pytest.mark.parametrize("seed", range(3))  # the choice of border must not hang on rounding
def test_mirrored_border_does_not_blow_up_under_wide_blur_and_low_noise(seed):
    x, psf = skimage.data.camera()[128:384, 128:384] / 255, mm.gaussian_psf(88, 16)
    z = mm.degrade(x, psf, 0.002, seed)
    assert mm.snr(x, mm.restore(z, psf).x) > mm.snr(x, z) + 1
