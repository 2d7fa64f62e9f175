"""What a blurred picture's power spectrum says about its noise and its sharp original."""

from dataclasses import dataclass, replace

import numpy as np
from numpy import fft

from ..kernels.checks import Array, Shape

_TILE = 512
_MOST_TILES = 4  # per side
_WHITE_EXCESS = 0.3  # by which white noise may seem too quiet, from errors of the fit alone
_MOST_CAUTION = 7  # noise-free input would otherwise ask for no end of it
_JPEG_SAMPLE = 1024  # the side of a corner that is enough to find the 8 x 8 grid
_JPEG_CAUTION = 200  # times cutoff^2: the more is deblurred, the more block errors are amplified
_MOST_JPEG_CAUTION = 12  # under a mild blur that product would erase the picture's own detail


@dataclass(frozen=True)
class Spectrum:
    """The model |H(w)|^2 level |w|^-slope + noise^2, with w in cycles per pixel.

    `cutoff` is the radius of a disc as large as the set where signal exceeds noise.
    `caution` multiplies the regularisation when the noise is not white.
    """

    noise: float
    level: float
    slope: float
    cutoff: float
    caution: float = 1.0

    @property
    def lam(self) -> float:
        """The weight of a Laplace prior fitted to the finest band that the data determine."""
        return self.caution * self.noise**2 / float(self.signal(self.cutoff)) ** 0.5

    def signal(self, frequency: Array | float) -> Array:
        """Return the power of the sharp picture."""
        return self.level * np.maximum(frequency, 1e-6) ** -self.slope


def frequencies(shape: Shape) -> Array:
    """Return |w| on the grid of `rfft2`."""
    rows, columns = fft.fftfreq(shape[0]), fft.rfftfreq(shape[1])
    return np.hypot(rows.astype(np.float32)[:, None], columns.astype(np.float32))


def _periodogram(z: Array, psf: Array) -> tuple[Array, Shape]:
    """Average over tapered tiles: without the taper, the border would pass for fine detail."""
    h, w = (min(n, max(_TILE, 6 * k)) for n, k in zip(z.shape, psf.shape, strict=True))
    ramps = (np.minimum(1, 4 * np.minimum(t := (np.arange(n) + 0.5) / n, 1 - t)) for n in (h, w))
    window = np.outer(*(np.sin(np.pi / 2 * ramp) ** 2 for ramp in ramps))
    tops, lefts = (
        np.linspace(0, n - k, min(_MOST_TILES, -(-n // k))).astype(int)
        for n, k in zip(z.shape, (h, w), strict=True)
    )
    tiles = [z[top : top + h, left : left + w] for top in tops for left in lefts]
    power = sum(np.abs(fft.rfft2(window * (tile - tile.mean()))) ** 2 for tile in tiles)
    return np.asarray(power) / (len(tiles) * np.sum(window**2)), (h, w)


def _filled(z: Array, observed: Array) -> Array:
    from scipy.ndimage import distance_transform_edt

    return z[tuple(distance_transform_edt(~observed, return_distances=False, return_indices=True))]


def estimate_spectrum(
    z: Array, psf: Array, floor: float, observed: Array | None = None
) -> Spectrum:
    """Fit the model to a grey picture by maximum likelihood; the noise is at least `floor`."""
    if observed is not None:
        # Filling in copies each observed pixel's noise to its neighbours, which raises the
        # noise power at low frequencies by about 1 / (share observed), and adds errors of its own.
        spectrum = estimate_spectrum(_filled(z, observed), psf, floor)
        return replace(
            spectrum,
            caution=1.0,
            noise=max(0.6 * spectrum.noise * float(observed.mean()) ** 0.5, 10 * floor),
        )
    power, shape = _periodogram(z, psf)
    radius, gain = frequencies(shape), np.abs(fft.rfft2(psf, shape)) ** 2
    used = radius > 0
    if used.sum() < 16 or not power[used].any():
        return Spectrum(floor, floor**2, 2.0, 0.25)
    power, radius, gain = power[used], radius[used].astype(float), gain[used]

    # Pool frequencies of like radius and gain, so that the fit can afford a plain grid search.
    key = np.round(6 * np.log2(radius)) * 1000 + np.round(np.log2(np.maximum(gain, 1e-14)))
    _, pool, count = np.unique(key, return_inverse=True, return_counts=True)
    power, radius, gain = (np.bincount(pool, v) / count for v in (power, radius, gain))

    def fit(weight: Array) -> Spectrum:
        best = (np.inf, 0.0, 0.0, 0.0)
        for slope in np.arange(1.0, 4.01, 0.125):
            shapes = np.logspace(-8, 8, 129)[:, None] * (gain * radius**-slope) + 1
            variance = np.maximum((power / shapes) @ weight / weight.sum(), floor**2)
            model = variance[:, None] * shapes
            cost = (np.log(model) + power / model) @ weight
            cost += 10 * (slope - 2.5) ** 2  # photographs are near 2.5
            i = int(cost.argmin())
            best = min(best, (cost[i], variance[i], 10 ** (i / 8 - 8), slope))
        _, noise2, ratio, slope = map(float, best)
        signal = ratio * gain * radius**-slope
        share = np.sum(count * signal / (1 + signal)) / count.sum()
        return Spectrum(noise2**0.5, ratio * noise2, slope, float(share / np.pi) ** 0.5)

    # Only the frequencies around the cutoff matter. Far above it, JPEG has removed the noise.
    spectrum = fit(np.minimum(count, 50.0))
    for _ in range(3):
        near = np.exp(-0.5 * np.log2(radius / spectrum.cutoff) ** 2)
        spectrum = fit(np.minimum(count, 200.0) * (near + 1e-4))

    # If the finest frequencies are quieter than that, the noise is not white, and its peak
    # hides under the signal. JPEG errors do this: they gather just where the signal fades.
    top = radius >= 0.6 * radius.max()
    expected = spectrum.noise**2 + gain[top] * spectrum.signal(radius[top])
    excess = count[top].sum() / (count[top] @ ((power[top] + floor**2) / expected))
    caution = float(np.clip(excess - _WHITE_EXCESS, 1, _MOST_CAUTION))
    if _has_jpeg_blocks(z[:_JPEG_SAMPLE, :_JPEG_SAMPLE]):
        for_blocks = min(_JPEG_CAUTION * spectrum.cutoff**2, _MOST_JPEG_CAUTION)
        caution = max(caution, for_blocks)
    return replace(spectrum, caution=caution)


def _has_jpeg_blocks(z: Array) -> bool:
    """Say whether, along both axes, third differences are larger at one phase in eight."""
    if min(z.shape) < 48:
        return False
    for lines in (z, z.T):
        roughness = np.sqrt(np.abs(np.diff(lines, 3, axis=0))).mean(axis=1)
        phases = np.median(roughness[: len(roughness) // 8 * 8].reshape(-1, 8), axis=0)
        if phases.max() <= 1.1 * phases.mean():
            return False
    return True
