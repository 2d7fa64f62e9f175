import numpy as np
import oracles
import pytest
import scipy.signal
from numpy.testing import assert_allclose
from oracles import noise, slope
from skimage.restoration import denoise_tv_chambolle

import mmfista_utils as mm


def test_objective_matches_ndimage_and_pywavelets(small):
    x = small.x0
    misfit = np.sum((oracles.blur(x, small.psf) - small.z) ** 2) / 2
    expected = misfit + 3e-4 * np.abs(oracles.wavelet(x)).sum()
    assert small.problem.objective(x) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("shape", [(16, 16), (13, 21), (9, 12, 3)])
def test_gradients_match_finite_differences(shape):
    problem = mm.deblurring_problem(noise(*shape), mm.gaussian_psf(4, 1), 0.5)
    x, d = noise(*shape, seed=1), noise(*shape, seed=2)
    for f in (problem.f, mm.MoreauEnvelope(problem.g, 1.1), mm.TotalVariation(0.7).envelope(1.1)):
        assert np.vdot(f.gradient(x), d) == pytest.approx(slope(f.value, x, d), rel=1e-6)


def test_envelope_of_wavelet_l1_is_huber():
    x, lam, gamma = noise(16, 32), 0.4, 2.0
    c = np.abs(oracles.wavelet(x))
    huber = np.where(c < gamma * lam, c**2 / (2 * gamma), lam * c - gamma * lam**2 / 2).sum()
    g = mm.WaveletL1(mm.Wavelet(x.shape), lam)
    assert mm.MoreauEnvelope(g, gamma).value(x) == pytest.approx(huber)
    assert_allclose(oracles.wavelet(x - g.prox(x, gamma)), oracles.wavelet(x).clip(-0.8, 0.8))


@pytest.mark.parametrize("shape", [(32, 32), (37, 50)])
def test_every_level_is_coherent_with_the_smoothed_model_above_it(shape):
    problem = mm.deblurring_problem(noise(*shape), mm.gaussian_psf(6, 1.5), 0.3)
    f, envelope, y = problem.f, mm.MoreauEnvelope(problem.g, 1.0), noise(*shape, seed=1)
    for level in mm.hierarchy(problem, shape, 5):
        model = mm.CoarseModel(level, y, f.gradient(y) + envelope.gradient(y), 1.1)
        d = noise(*model.x0.shape, seed=2)
        above = sum(slope(term.value, y, level.transfer.P(d)) for term in (f, envelope))
        f, envelope, y = model, model.envelope, model.x0
        assert slope(f.value, y, d) + slope(envelope.value, y, d) == pytest.approx(above, rel=1e-5)


@pytest.mark.parametrize("shape", [(24, 31), (20, 2100)])  # the second is cut into strips
def test_tv_prox_matches_scikit_image(shape):
    x = 0.1 * noise(*shape) + (np.arange(shape[1]) > 10)
    expected = denoise_tv_chambolle(x, weight=0.03, eps=0, max_num_iter=2500)
    assert_allclose(mm.TotalVariation(0.015).prox(x, 2.0), expected, atol=5e-4)


def test_wiener_start_is_scipys_filter_with_a_reflected_border():
    z = noise(30, 40) * np.linspace(0, 1, 40)
    padded = np.pad(z, 2, "symmetric")
    power = np.lib.stride_tricks.sliding_window_view(padded, (5, 5)).var(axis=(2, 3)).mean()
    assert_allclose(mm.wiener_start(z), scipy.signal.wiener(padded, 5, power)[2:-2, 2:-2])
    assert_allclose(mm.wiener_start(np.full((9, 9), 0.3)), 0.3)


def test_snr():
    assert mm.snr(np.ones((3, 3)), np.full((3, 3), 1.1)) == pytest.approx(20)
