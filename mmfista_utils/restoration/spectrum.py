"""What a blurred picture's power spectrum says about its noise and its sharp original.

The model of likelihood.py compares PSFs at all frequencies. This one is simpler, and is fitted only
where the signal fades into the noise: a lam from the other would damage print and stars.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..backend.checks import Array, Shape
from .periodogram import frequencies, periodogram, smeared_gain
from .smooth_noise import FADED, smooth_noise

_FLOOR = 4e-3  # the least noise, of the picture's contrast: under less the data step rings
_JPEG_SAMPLE = 1024  # the side of a corner that is enough to find the 8 x 8 grid
_JPEG_CAUTION = 500  # times cutoff^2: the more is deblurred, the more block errors are amplified
_MOST_JPEG_CAUTION = 12  # under a mild blur that product would erase the picture's own detail
_RINGS = 6  # in an octave
_NULLS = (0.15, 0.9)  # of the cutoff: the band in which a PSF's nulls show its error
_SECTORS = 16  # of a half turn
_PATCH = 20  # the fewest frequencies whose mean power tells anything
_MOST_FREQUENCIES = 10_000
_FITS = 4
_SMOOTH_CAUTION = 2.5  # in variance: the denoiser expects white noise, and leaves much of any other
_AS_GOOD = 0.3  # of the log-likelihood's own spread
_LEAK_FREQUENCY = 0.5  # of the cutoff: where the error that a wrong PSF makes is evaluated
_SCATTERED = 0.9  # if fewer observed pixels have an observed neighbour, the holes are everywhere


@dataclass(frozen=True)
class Spectrum:
    """The model |H(w)|^2 level |w|^-slope + noise^2, with w in cycles per pixel.

    Attributes
    ----------
    cutoff : the radius of a disc as large as the set where signal exceeds noise.
    variance_factor : multiplies the variance when the noise is not white or the PSF is not exact.
    leak : the variance that errors of the PSF add, over that of the noise.
    smooth : the noise has no fine grain.
    """

    noise: float
    level: float
    slope: float
    cutoff: float
    variance_factor: float = 1.0
    leak: float = 0.0
    smooth: bool = False

    @property
    def exact_psf(self) -> bool:
        """Whether the PSF's errors are smaller than the noise."""
        return self.leak < 1

    @property
    def error(self) -> float:
        """The noise, with allowance for what else the model misses."""
        return self.noise * self.variance_factor**0.5

    @property
    def lam(self) -> float:
        """The weight of a Laplace prior fitted to the finest band that the data determine."""
        return self.error**2 / float(self.signal(self.cutoff)) ** 0.5

    def signal(self, frequency: Array | float) -> Array:
        """Return the power of the sharp picture."""
        return self.level * np.maximum(frequency, 1e-6) ** -self.slope


def estimate_spectrum(
    z: Array, psf: Array, observed: Array | None = None, variance: Array | None = None
) -> Spectrum:
    """Fit the model to a grey picture of unit contrast whose holes have been filled.

    If the noise is uneven, `variance` gives its pattern, and the result is for a pixel with 1.
    """
    scattered = False
    if observed is not None:
        variance = observed * (np.float32(1) if variance is None else variance)
        scattered = np.mean(np.roll(observed, 1)[observed]) < _SCATTERED
    shape = tuple(np.minimum(z.shape, np.maximum(512, 6 * np.array(psf.shape))))  # of a tile
    holes = None if scattered else observed
    power, lags, mean = periodogram(z, shape, 4, 0.25, 1, holes, variance)
    gain = smeared_gain(psf, lags)
    radius = frequencies(shape)[2]
    spectrum = _fitted(power, radius, gain, _FLOOR)
    floor = smooth_noise(z, power, gain, radius, spectrum.noise) if psf.size > 1 else 0
    if floor:
        spectrum = replace(_fitted(power, radius, gain, floor), smooth=True)
    leak = _psf_error(power, gain, shape, spectrum) / spectrum.noise**2
    noise = spectrum.noise / (mean or 1) ** 0.5
    factor = max(1 + leak, _SMOOTH_CAUTION if floor else 1)
    spectrum = replace(spectrum, noise=noise, variance_factor=factor, leak=leak)
    if scattered and observed is not None:
        # The errors of filling in hide the noise, and look like errors of the PSF.
        noise = max(min(noise, _pairs_noise(z, observed)), _FLOOR)
        return replace(spectrum, noise=noise, variance_factor=1.0, leak=0.0)
    # Interpolation by 2 or 4 looks like JPEG's blocks, and a raised floor holds their errors.
    if not floor and (blocks := _blockiness(z[:_JPEG_SAMPLE, :_JPEG_SAMPLE])) > 0.1:
        caution = min(_JPEG_CAUTION * spectrum.cutoff**2, _MOST_JPEG_CAUTION)
        for_blocks = 1 + (caution - 1) * blocks**1.5
        return replace(
            spectrum, variance_factor=max(spectrum.variance_factor, for_blocks), leak=0.0
        )
    return spectrum


def _pairs_noise(z: Array, observed: Array) -> float:
    """Bound the noise from above by the median difference of observed neighbours."""
    differences = np.diff(z.ravel())[observed.ravel()[1:] & observed.ravel()[:-1]]
    return float(np.median(np.abs(differences))) if differences.size else np.inf


def _fitted(power: Array, radius: Array, gain: Array, floor: float) -> Spectrum:
    """Fit the model by maximum likelihood, with no less noise than the `floor`."""
    used = radius > 0
    if used.sum() < 16 or not power[used].any():
        return Spectrum(_FLOOR, _FLOOR**2, 2.0, 0.25)
    power, radius, gain = power[used], radius[used].astype(float), gain[used]

    # Pool frequencies of like radius and gain, so that the fit can afford a plain grid search.
    key = np.round(_RINGS * np.log2(radius)) * 1000 + np.round(np.log2(np.maximum(gain, 1e-14)))
    _, pool, count = np.unique(key, return_inverse=True, return_counts=True)
    power, radius, gain = (np.bincount(pool, v) / count for v in (power, radius, gain))

    # The model is variance * shapes, and the cost is the sum of log(model) + power / model.
    slopes, ratios = np.arange(1.0, 4.01, 0.125)[:, None], np.logspace(-8, 8, 129)
    shapes = (ratios[:, None] * (gain * radius**-slopes)[:, None] + 1).astype(np.float32)
    logs, inverses = np.log(shapes), 1 / shapes

    def fit(weight: Array) -> Spectrum:
        scaled = inverses @ (power * weight).astype(np.float32)
        variance = np.maximum(scaled / weight.sum(), floor**2)
        cost = logs @ weight.astype(np.float32) + weight.sum() * np.log(variance)
        cost += scaled / variance + 10 * (slopes - 2.5) ** 2  # photographs are near 2.5
        i, j = np.unravel_index(cost.argmin(), cost.shape)
        noise2, ratio, slope = float(variance[i, j]), float(ratios[j]), float(slopes[i, 0])
        signal = ratio * gain * radius**-slope
        share = np.sum(count * signal / (1 + signal)) / count.sum()
        cutoff = float(max((share / np.pi) ** 0.5, radius.min() / 2))  # the mean is always known
        return Spectrum(noise2**0.5, ratio * noise2, slope, cutoff)

    # Only the frequencies around the cutoff matter. Far above it, JPEG has removed the noise.
    spectrum = fit(np.minimum(count, 50.0))
    for _ in range(3):
        near = np.exp(-0.5 * np.log2(radius / spectrum.cutoff) ** 2)
        spectrum = fit(np.minimum(count, 200.0) * (near + 1e-4))
    return spectrum


def _psf_error(power: Array, gain: Array, shape: Shape, spectrum: Spectrum) -> float:
    """Return the variance that errors of the PSF add to the data, at half the cutoff.

    An error fills the PSF's nulls, so the power is (|H|^2 + epsilon) S + noise^2. A scene's S
    depends on the direction, so it is fitted afresh in each small patch of frequencies. We take
    the least epsilon that fits about as well as any.
    """
    down, across, radius = frequencies(shape)
    angle = np.arctan2(down, across)
    low, high = np.multiply(_NULLS, spectrum.cutoff)
    chosen = np.flatnonzero((low < radius) & (radius < high))
    chosen = chosen[:: 1 + chosen.size // _MOST_FREQUENCIES]
    if chosen.size < _PATCH:
        return 0.0
    power, gain, radius, angle = (v.ravel()[chosen] for v in (power, gain, radius, angle))
    key = np.round(2 * np.log2(radius)) * 1000 + np.round(angle * _SECTORS / np.pi)
    _, patch = np.unique(key, return_inverse=True)

    epsilons = np.r_[0, np.logspace(-4.5, -0.5, 17)]
    costs = []
    for epsilon in epsilons:
        signal = (gain + epsilon) * spectrum.signal(radius)
        for _ in range(_FITS):  # scale each patch towards its most likely level
            model = signal + spectrum.noise**2
            share = signal / model
            excess = np.bincount(patch, share * power / model) + 1e-9
            signal *= (excess / (np.bincount(patch, share) + 1e-9))[patch]
        model = signal + spectrum.noise**2
        costs.append(np.sum(np.log(model) + power / model))
    epsilon = epsilons[np.argmax(costs <= np.min(costs) + _AS_GOOD * chosen.size**0.5)]
    leak = float(epsilon * spectrum.signal(_LEAK_FREQUENCY * spectrum.cutoff))
    # It cannot far exceed all the power at the frequencies where it would be amplified.
    return min(leak, 4 * float(power[gain <= max(FADED, gain.min())].mean()))


def _blockiness(z: Array) -> float:
    """Return how plain JPEG's blocks are, from 0 to 1.

    Along both axes they make third differences larger at one phase in eight: by 15 % or more
    if the blocks hold most of the error, and by a few per cent if noise does.
    """
    if min(z.shape) < 48:
        return 0.0
    excess = []
    for lines in (z, z.T):
        roughness = np.sqrt(np.abs(np.diff(lines, 3, axis=0))).mean(axis=1)
        phases = np.median(roughness[: len(roughness) // 8 * 8].reshape(-1, 8), axis=0)
        excess.append(phases.max() / (phases.mean() or 1) - 1)
    by_chance = 5 / z.size**0.5
    return float(np.clip((min(excess) - by_chance) / 0.15, 0, 1))
