"""Whether the blur happened in the light, or in the values as they are stored.

A curve that is applied after a blur adds harmonics, which the blur would have removed. They fill
the PSF's nulls, and they follow the picture in a way that can be predicted. Each is a witness.
"""

import numpy as np
from scipy import fft, ndimage

from ..backend.checks import Array
from ..files.srgb import could_be_srgb, decoded
from .excerpts import richest_part
from .families import SMALLEST
from .likelihood import Likelihood
from .periodogram import periodogram, smeared_gain

_SIDE = 640  # of the crop that is read
_CLEAR_GAIN = 0.02  # in the cost of likelihood.py: it counts as one vote, and one vote decides
_REMOVED = 1e-3  # the gain below which the blur leaves harmonics to be seen
_ALL, _SCATTER = 0.85, 0.3  # the share of them that is found in sRGB pictures, and its spread


def fitting_gamma(z: Array, psf: Array, hidden: Array, says_srgb: bool) -> str:
    """Return "srgb" or "none", whichever the blur explains clearly better; else the file's."""
    if not could_be_srgb(z[~hidden]):
        return "none"
    part = richest_part(z, hidden, _SIDE)
    z, hidden = z[part], hidden[part]
    votes = 0.0
    if psf.size > 1 and min(z.shape) >= max(SMALLEST, 2 * max(psf.shape)) and np.ptp(decoded(z)):
        share, error = _harmonics(z, psf, hidden)
        scatter = np.hypot(_SCATTER, 3 * error)  # the noise also biases it
        votes = 2 * np.log(np.hypot(share, scatter) / np.hypot(share - _ALL, scatter))
        votes += (_gain(decoded(z), psf, hidden) - _gain(z, psf, hidden)) / _CLEAR_GAIN
    return "srgb" if votes > (-1 if says_srgb else 1) else "none"


def _gain(z: Array, psf: Array, hidden: Array) -> float:
    """Return how much better than any Gaussian the PSF explains the spectrum."""
    spectrum = Likelihood(z, tiles=4, count=1500, hidden=hidden)
    return spectrum.fit().cost - spectrum.fit(psf).cost


def _harmonics(z: Array, psf: Array, hidden: Array) -> tuple[float, float]:
    """Return the t for which z + t q has the least power in the blur's stop band, and its error.

    Here q is what decoding adds to z, once the noise is smoothed away. So t is near 1 if the
    light was blurred, and near 0 if the stored values were.
    """
    reach = max(psf.shape)
    padded = np.pad(z, reach, "symmetric")
    gain = np.abs(fft.rfft2(psf, padded.shape)) ** 2
    smooth = fft.irfft2(fft.rfft2(padded) * gain / (gain + _REMOVED), padded.shape)
    smooth = smooth[reach:-reach, reach:-reach]
    light = decoded(smooth)
    q = light * (smooth.std() / light.std()) - smooth

    plain, plus, minus = (periodogram(z + t * q, z.shape, 1, 0.25, 1, ~hidden) for t in (0, 1, -1))
    weight = (_REMOVED / (smeared_gain(psf, plain.lags) + _REMOVED)) ** 2
    weight /= ndimage.uniform_filter(plain.power, 7) + 1e-12 * plain.power.max()
    at_0, at_1, at_minus_1 = (np.vdot(weight, each.power) for each in (plain, plus, minus))
    power_of_q = max(float(at_1 + at_minus_1 - 2 * at_0) / 2, 1e-12)
    return float(at_minus_1 - at_1) / (4 * power_of_q), power_of_q**-0.5
