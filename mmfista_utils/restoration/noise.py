"""The noise that is left in a blurred picture's finest differences, and how it grows with light."""

import numpy as np

from ..kernels.checks import Array

_ORDER = 4  # differences of this order along both axes leave next to nothing of a blurred scene
_GAIN = 70  # their standard deviation under unit noise
_MEDIAN_TO_SIGMA = 1.48  # for the absolute value of a Gaussian
_BAND = 36  # rows; a large picture is sampled in bands
_MOST_PIXELS = 400_000
_BINS = 12
_FEWEST = 150  # samples in a bin: their median is then good to a tenth
_GROWTH = 2.5  # from the darkest bin to the brightest: a variance that grows less counts as even
_MISFIT = 1.6  # the factor by which a typical bin may miss the straight line
_MOST_WEIGHT = 2  # with more, the data step is left unfinished and ripples remain


def _samples(z: Array, observed: Array | None) -> tuple[Array, Array]:
    """Return the size of the finest differences, and the local mean, at many observed pixels."""
    from scipy.ndimage import uniform_filter

    every = _BAND * max(1, z.size // _MOST_PIXELS)
    inner = np.s_[_ORDER // 2 : -(_ORDER // 2), _ORDER // 2 : -(_ORDER // 2)]
    sizes, means = [], []
    for top in range(0, len(z), every):
        band = z[top : top + _BAND]
        fine = np.diff(np.diff(band, _ORDER, axis=0), _ORDER, axis=1)
        usable = fine != 0  # a flat patch is clipped or blank
        if observed is not None:
            usable &= uniform_filter(1.0 * observed[top : top + _BAND], _ORDER + 1)[inner] > 0.99
        sizes.append(np.abs(fine[usable]) * (_MEDIAN_TO_SIGMA / _GAIN))
        means.append(uniform_filter(band, _ORDER + 1)[inner][usable])
    return np.concatenate(sizes), np.concatenate(means)


def finest_noise(z: Array, observed: Array | None) -> float:
    """Return the standard deviation of white noise that would make differences of that size."""
    sizes, _ = _samples(z, observed)
    return float(np.median(sizes)) if sizes.size else 0.0


def relative_variance(z: Array, observed: Array | None) -> Array | None:
    """Return each pixel's variance over that of the median pixel, or None if it is about even.

    Photon noise has a variance that is linear in the light. So, nearly, has a photograph's
    noise once its gamma is undone.
    """
    from scipy.ndimage import uniform_filter

    sizes, means = _samples(z, observed)
    if sizes.size < _BINS * _FEWEST:
        return None
    order = np.argsort(means)
    even = np.linspace(0, sizes.size, _BINS + 1)[1:-1]
    top = sizes.size - np.geomspace(sizes.size / _BINS, _FEWEST, 4)[1:]  # stars are few
    bins = [part for part in np.split(order, np.r_[even, top].astype(int)) if part.size >= _FEWEST]
    light = np.array([np.median(means[part]) for part in bins], float)
    variance = np.array([np.median(sizes[part]) for part in bins], float) ** 2
    if light[0] == light[-1]:
        return None

    slope, base = np.polyfit(light - light[0], variance, 1, w=1 / variance)
    line = base + slope * (light - light[0])
    if base <= 0 or line[-1] < _GROWTH * base:
        return None
    if np.sqrt(np.mean(np.log(variance / line) ** 2)) > np.log(_MISFIT):
        return None
    typical = base + slope * (np.median(means) - light[0])
    relative = uniform_filter(z, 3)
    relative -= float(light[0] - base / slope)
    relative *= float(slope / typical)
    return np.maximum(relative, max(float(base / typical), 1 / _MOST_WEIGHT), out=relative)
