"""The noise that is left in a blurred picture's finest differences, and how it is patterned."""

import numpy as np
from scipy import fft, ndimage

from ..backend.checks import Array
from .grids import grown
from .periodogram import frequencies
from .spectrum import Spectrum

_ORDER = 4  # differences of this order along both axes leave next to nothing of a blurred scene
_GAIN = 70  # their standard deviation under unit noise; along one axis, their variance
_MEDIAN_TO_SIGMA = 1.48  # for the absolute value of a Gaussian
_BAND = 36  # rows; a large picture is sampled in bands
_MOST_PIXELS = 400_000
_BINS = 12
_FEWEST = 150  # samples in a bin: their median is then good to a tenth
_GROWTH = 2.5  # from the darkest bin to the brightest: a variance that grows less counts as even
_MISFIT = 1.6  # the factor by which a typical bin may miss the straight line
_MOST_WEIGHT = 2  # with more, the data step is left unfinished and ripples remain

_WINDOW = 11  # pixels on a side, over which the errors are averaged
_CHANCE = 2  # the factor by which that average often passes its mean
_LARGEST = 0.15  # times the log of the number of pixels: chance takes no window this much further
_WARY = 6  # times the excess that is seen: too little allowance rings, and too much costs little
_AT_AN_EDGE = 10  # times its mean power: what the scene may have in any such window


def local_noise(errors: Array) -> Array:
    """Return a standard deviation for each pixel, from the absolute errors around it.

    It is the largest median among nine blocks, so that neither defects nor flat areas mislead it.
    """
    side = min(32, *errors.shape) // 2
    sample = errors[::2, ::2]
    sample = np.pad(sample, [(0, -n % side) for n in sample.shape], "reflect")
    blocks = sample.reshape(-1, side, sample.shape[1] // side, side)
    noise = _MEDIAN_TO_SIGMA * ndimage.maximum_filter(np.median(blocks, axis=(1, 3)), 3)
    return noise.repeat(2 * side, 0).repeat(2 * side, 1)[: len(errors), : errors.shape[1]]


def quantisation_step(z: Array) -> float:
    """Return the least gap between two values: a grey level, a photon, or next to nothing."""
    gaps = np.diff(np.unique(z[:: 1 + z.size // 50_000]))
    return float(gaps.min()) if gaps.size else 0.0


def relative_variance(z: Array, observed: Array | None) -> Array | None:
    """Return each pixel's variance over that of the median pixel, or None if it is about even.

    Photon noise has a variance that is linear in the light. So, nearly, has a photograph's
    noise once its gamma is undone.
    """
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
    # Weights that followed the noise would favour dark pixels, and so lose light. So the light is
    # averaged over enough pixels to give the variance to about 5 %.
    relative = ndimage.uniform_filter(z, 2 * int(np.clip(10 * slope / typical**0.5, 1, 15)) + 1)
    relative -= float(light[0] - base / slope)
    relative *= float(slope / typical)
    return np.maximum(relative, max(float(base / typical), 1 / _MOST_WEIGHT), out=relative)


def excess_variance(
    z: Array, psf: Array, spectrum: Spectrum, variance: Array | None
) -> Array | None:
    """Return the factor by which the errors around each pixel pass the model's; None if none do.

    A gamma curve lifts the noise of the shadows far above the rest, and it and JPEG add errors at
    edges. They show in the finest differences along one axis, of which the blur leaves very little.
    """
    if min(z.shape) <= _WINDOW:
        return None
    down, across, radius = frequencies((64, 64))
    gain = np.abs(fft.rfft2(psf, [64 * -(-k // 64) for k in psf.shape])) ** 2
    power = gain[:: len(gain) // 64, :: gain.shape[1] // 32][:, :33] * spectrum.signal(radius)
    noise = spectrum.noise**2 * (1 if variance is None else grown(variance, _WINDOW // 2))
    slopes = ndimage.uniform_filter(sum(slope**2 for slope in np.gradient(z)), _WINDOW)
    detail = np.maximum(slopes / (slopes.mean() or 1), _AT_AN_EDGE)  # a lone star has far more
    excess = np.ones_like(z)
    for axis, w in enumerate(np.broadcast_arrays(down, across)):
        scene = float(np.average(power, weights=np.sin(np.pi * w) ** (2 * _ORDER)))
        fine = ndimage.uniform_filter(np.diff(z, _ORDER, axis) ** 2, _WINDOW)
        fine = np.pad(fine, np.subtract(z.shape, fine.shape)[:, None] // 2, "edge")
        np.maximum(excess, fine / (_GAIN * _CHANCE * (noise + detail * scene)), out=excess)
    return 1 + _WARY * (excess - 1) if excess.max() > max(_LARGEST * np.log(z.size), 1) else None


def _samples(z: Array, observed: Array | None) -> tuple[Array, Array]:
    """Return the size of the finest differences, and the local mean, at many observed pixels."""
    every = _BAND * max(1, z.size // _MOST_PIXELS)
    inner = np.s_[_ORDER // 2 : -(_ORDER // 2), _ORDER // 2 : -(_ORDER // 2)]
    sizes, means = [], []
    for top in range(0, len(z), every):
        band = z[top : top + _BAND]
        fine = np.diff(np.diff(band, _ORDER, axis=0), _ORDER, axis=1)
        usable = fine != 0  # a flat patch is clipped or blank
        if observed is not None:
            usable &= ndimage.minimum_filter(observed[top : top + _BAND], _ORDER + 1)[inner]
        sizes.append(np.abs(fine[usable]) * (_MEDIAN_TO_SIGMA / _GAIN))
        means.append(ndimage.uniform_filter(band, _ORDER + 1)[inner][usable])
    return np.concatenate(sizes), np.concatenate(means)
