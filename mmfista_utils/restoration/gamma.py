"""Whether the blur happened in the light, or in the values as they are stored.

A curve that is applied after a blur adds harmonics, which the blur would have removed. They fill
the PSF's nulls, and they follow the picture in a way that can be predicted. Each is a witness.
"""

import numpy as np
from scipy import fft, ndimage

from ..backend.checks import Array
from ..files.srgb import could_be_srgb, decoded, encoded
from .canvas import Canvas, Plane
from .excerpts import richest_part
from .families import SMALLEST
from .grids import filled
from .likelihood import Likelihood
from .spectrum import estimate_spectrum

_SIDES = 640, 256  # of the crops in which the nulls and the harmonics are read
_GAIN, _CORRELATION = 0.02, 0.03  # what counts as one vote, from each witness
_IF_SAID, _IF_NOT = -0.3, 2  # the votes that light needs, if the file says sRGB and if not
_MOST = 0.5  # times their share of the residual: what harmonics add to a correlation, beyond chance
_LOBE = 0.02  # a blur whose |H| never rises again by this much has no null to read
_MISSING = 0.1  # the weight of harmonics that are expected but not found


def fitting_gamma(z: Array, psf: Array, hidden: Array, says_srgb: bool) -> str:
    """Return "srgb" or "none", whichever the blur explains clearly better; else the file's."""
    if not could_be_srgb(z[~hidden]):
        return "none"
    part = richest_part(z, hidden, _SIDES[0])
    hidden, votes = hidden[part], 0.0
    z = filled(z[part], np.float32(1) - hidden)
    if psf.size > 1 and min(z.shape) >= max(SMALLEST, 2 * max(psf.shape)) and np.ptp(decoded(z)):
        votes = _darker_nulls(z, psf, hidden) / _GAIN
        part = richest_part(z, hidden, max(_SIDES[1], 2 * max(psf.shape)))
        votes += _harmonics(z[part], psf, ~hidden[part]) / _CORRELATION
    return "srgb" if votes > (_IF_SAID if says_srgb else _IF_NOT) else "none"


def _darker_nulls(z: Array, psf: Array, hidden: Array) -> float:
    """Return how much more the PSF gains on any Gaussian in the light's spectrum than in z's.

    That counts for little if the model misses a spectrum, as it does an enlarged picture's.
    """
    gains = (np.abs(fft.rfft2(k, [4 * max(k.shape)] * 2)) for k in (psf, psf.T))
    if max((gain - np.minimum.accumulate(gain, 1)).max() for gain in gains) < _LOBE:
        return 0.0
    spectra = [Likelihood(y, tiles=4, count=1500, hidden=hidden) for y in (decoded(z), z)]
    light, stored = ([spectrum.fit(k).cost for k in (None, psf)] for spectrum in spectra)
    misfit = max(*light, *stored) - spectra[0].scatter
    return (light[0] - light[1] - (stored[0] - stored[1])) / max(misfit, 1) ** 2


def _harmonics(z: Array, psf: Array, observed: Array) -> float:
    """Correlate what no scene explains with the harmonics that blurred light would have left."""
    if not (observed.any() and np.ptp(z)):
        return 0.0
    gaps = None if observed.all() else observed
    spectrum = estimate_spectrum((z - z.mean()) / z.std(), psf, gaps)
    mu = spectrum.noise**2 / float(spectrum.signal(spectrum.cutoff))  # a Gaussian prior

    def residual(y: Array) -> Array:
        y = (y - y.mean()).astype(np.float32)
        canvas = Canvas(Plane(y, psf, 1.0, None if gaps is None else gaps.astype(np.float32)))
        return y - canvas.blur(canvas.nearest_scene(mu, 1e-3, 15))

    found, light = residual(z), decoded(z)
    # Both fits hold the same noise, so their difference has none that would correlate.
    expected = residual(encoded(light - residual(light)) - (z - found))
    power = found.astype(float) ** 2  # each area counts alike, or a few edges would decide
    weights = observed / (ndimage.uniform_filter(power, 7) + power.mean() / 10 + 1e-30)
    found_size, expected_size = (np.vdot(weights * y, y) ** 0.5 + 1e-30 for y in (found, expected))
    correlation = np.vdot(weights * found, expected) / (found_size * expected_size)
    share = expected_size / found_size
    return float(np.clip(correlation, -_MOST * share, _MOST * share) - _MISSING * share)
