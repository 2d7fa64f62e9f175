"""Offsets of whole rows, which a sensor adds after the blur."""

import numpy as np
from scipy import fft, ndimage

from ..backend.checks import Array

_FADED = 0.2  # in |H|: under a blur that never passes less, edges would pass for offsets
_DARKEST = 0.2  # the share of the frequencies that counts as the blur's nulls
_COMMON, _ALL_COMMON = 0.2, 0.9  # of the power, in all columns alike: for white offsets, and a wave
_FAINTEST = 1e-5, 1e-4  # the powers of those two that are too small to matter
_OF_BANDING = 4  # times their median power: what white offsets may have at one frequency
_PEAK = 30  # times the power at the frequencies around it: a wave
_PASSED = 0.3  # in |H|: a wave that the blur passes better is the scene's, and so are its harmonics


def row_offsets(z: Array, psf: Array) -> Array | None:
    """Return the rows' own offsets, if they have any that deblurring would amplify.

    Offsets are common to all columns, and are there even at frequencies that the blur removes.
    They are either white, or one wave, as from mains hum. The picture must have unit contrast.
    """
    n = len(z)
    gain = np.abs(fft.rfft(psf.sum(axis=1), n))
    if min(z.shape) < 32 or gain.min() > _FADED:
        return None
    sample, window = z[:, :: 1 + z.shape[1] // 256], np.hanning(n)
    spectra = fft.rfft(sample * window[:, None], axis=0) / np.linalg.norm(window)
    common = np.abs(spectra.mean(axis=1)) ** 2
    share = common / (np.mean(np.abs(spectra) ** 2, axis=1) + 1e-20)  # noise has 1 / columns

    nulls = gain <= np.quantile(gain, _DARKEST)
    level = np.median(common[nulls])
    white = level > max(np.median(common[n // 4 :]) / 2, _FAINTEST[0])
    if white and np.median(share[nulls]) > _COMMON:
        profile = np.cumsum(np.median(np.diff(sample, axis=0, prepend=sample[:1]), axis=1))
        cosines = fft.dct(profile, norm="ortho")  # a Wiener filter leaves the scene's own lines
        power = ndimage.uniform_filter1d(cosines**2, 9)
        cosines *= _OF_BANDING * level / np.maximum(power, _OF_BANDING * level)
        return fft.idct(cosines, norm="ortho")[:, None]

    peaks = common > _PEAK * ndimage.median_filter(common, 21) + _FAINTEST[1]
    waves = peaks & (share > _ALL_COMMON)
    k = np.argmax(np.where(waves, common, 0)[4:]) + 4
    if not (waves[k] and gain[k] < _PASSED):
        return None
    trials = np.exp(2j * np.pi / n * np.outer(k + np.linspace(-1, 1, 65), np.arange(n)))
    amplitudes = trials.conj() @ (window * sample.mean(axis=1)) / window.sum()
    best = np.argmax(np.abs(amplitudes))
    return 2 * (amplitudes[best] * trials[best]).real[:, None]
