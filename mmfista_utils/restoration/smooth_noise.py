"""Noise without fine grain, as enlarging or denoising leaves it. It can pass for blurred detail."""

from functools import cache, partial
from itertools import pairwise

import numpy as np
from scipy import fft, ndimage

from ..backend.checks import Array

_SIDE = 512  # pixels that are read
_LOWEST, _FEWEST = -24, 20  # rings are a third of an octave wide, and need this many frequencies
FADED = 0.2  # in |H|^2: where the blur passes more, an error is hardly amplified
_DARKEST = 0.4  # the share of a ring that is read: noise fills even the nulls of the blur
_BUMP = 2  # no scene's power rises with the frequency (that of stars is flat) by this factor
_PLAINEST = 0.02  # the share of a picture that counts as its plainest areas
_SUSPECT = 1.25  # in a ring with less excess, the plainest areas show a texture, not noise
_SHARE = 0.5  # of what the plainest areas have: the rest may be texture
_FALL = 3  # from one such ring to the next: what falls faster is a texture of the scene
_EVEN = 0.25  # in `_evenness`: white noise has about 0.5, and most print and stars far less


def smooth_noise(z: Array, power: Array, gain: Array, radius: Array, white: float) -> float:
    """Return its standard deviation, which is at least the `white` noise's; 0 if there is none.

    There is some if the picture was enlarged, or if all its areas have more power than any scene
    could have left in a ring of frequencies where the blur fades. That excess then counts as
    noise, and so does much of what the plainest areas have, if the next such ring bears it out.
    """
    z, level, faded = z[:_SIDE, :_SIDE], np.inf, []
    ring = np.round(3 * np.log2(np.maximum(radius, 1e-9))).astype(np.int8)
    for each in range(_LOWEST, 0):
        p, h = power[ring == each], gain[ring == each]
        if p.size <= _FEWEST:
            continue
        own = p.mean() / (h.mean() + 1e-14)  # the scene's power, if the blur passes most of it
        level = min(level, own)
        if np.count_nonzero(dark := h < min(FADED, np.quantile(h, _DARKEST))) > _FEWEST:
            seen = np.median(p[dark]) / np.log(2)  # a pattern's peaks do not raise a median
            scene = h[dark].mean() * (own if h.mean() > FADED else level)
            if seen > white**2:
                faded.append((2 ** (each / 3), seen, scene))
    bumps = (w for w, seen, scene in faded if seen > max(_BUMP * scene, 4 * white**2))
    is_enlarged, evenness = _is_enlarged(z), cache(partial(_evenness, z))
    if not (is_enlarged or any(evenness(w) > _EVEN for w in bumps)):
        return 0.0
    faded = [(w, seen, scene) for w, seen, scene in faded if is_enlarged or seen > _SUSPECT * scene]
    variances = [max(seen - scene, _SHARE * seen * evenness(w)) for w, seen, scene in faded]
    if not is_enlarged:  # interpolation alone cuts the noise off at one frequency
        variances = [min(own, _FALL * finer) for own, finer in pairwise(variances)]
    return float(max([white**2, *variances])) ** 0.5


def _evenness(z: Array, w: float) -> float:
    """Return the share of the mean power around the frequency w that the plainest areas have."""
    radius = np.hypot(*np.ix_(*((np.arange(n) + 0.01) / (2 * n) for n in z.shape)))
    band = fft.idctn(fft.dctn(z) * np.exp(-2 * np.log2(radius / w) ** 2))
    local = ndimage.uniform_filter(band**2, int(2.5 / w))
    return float(np.quantile(local, _PLAINEST) / (local.mean() or 1))


def _is_enlarged(z: Array) -> bool:
    """Say whether the noise was interpolated: its roughness then repeats from row to row.

    Interpolation by a factor below 6 gives both axes one short period. JPEG's is longer, and so are
    most that a scene has.
    """
    if min(z.shape) < 64:
        return False
    first, fourth = (np.median(np.abs(np.diff(np.diff(z, k, 0), k, 1))) for k in (1, 4))
    if first / 2 <= 1.5 * fourth / 70:  # these are their gains, so the noise is white
        return False
    for order in (2, 3):  # each is blind to some factors
        spectra = []
        for lines in (z, z.T):
            sizes = np.abs(np.diff(np.diff(lines, order, axis=0), order - 1, axis=1))
            roughness = np.minimum(sizes, 4 * np.median(sizes[::3, ::3])).mean(axis=1)
            ripple = roughness / (ndimage.uniform_filter1d(roughness, 9) + 1e-12) - 1
            spectra.append(np.abs(fft.rfft(ripple * np.hanning(len(ripple)), 2048)))
        peaks = np.minimum(*spectra) / (np.median(spectra) + 1e-12)
        if peaks[2048 // 6 :].max() > max(12, 2 * peaks[: 2048 // 6].max()):
            return True
    return False
