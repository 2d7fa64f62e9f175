"""A picture's power at each frequency, without what its border and its holes would add."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..backend.checks import Array, Shape

_HOLE_TAPER = 16  # pixels
_LEAST_LEFT = 0.02  # of a tile; if tapering its holes leaves less, their filling is used instead


class Periodogram(NamedTuple):
    """The mean power of a picture's tiles."""

    power: Array  # on the grid of `rfft2`
    lags: Array  # the autocorrelation of the tapers, which smear the power
    variance: float  # the mean of the noise's pattern over the pixels that were used


def frequencies(shape: Shape) -> tuple[Array, Array, Array]:
    """Return both parts of w on the grid of `rfft2`, and |w|, in cycles per pixel."""
    down, across = fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])
    return down, across, np.sqrt(down**2 + across**2)


def periodogram(
    z: Array,
    shape: Shape,
    most: int,
    taper: float,
    stride: float,
    observed: Array | None = None,
    variance: Array | None = None,
) -> Periodogram:
    """Average over up to `most` x `most` tiles that fade out towards their border and any hole.

    The `taper` at each end, and the `stride` from one tile to the next, are shares of a side.
    """
    tapers, starts = [], []
    for n, side in zip(z.shape, shape, strict=True):
        t = (np.arange(side) + 0.5) / side
        tapers.append(_ramp(np.minimum(t, 1 - t) / taper))
        count = min(most, 1 + int(np.ceil((n - side) / (stride * side))))
        starts.append(np.linspace(0, n - side, count, dtype=int))
    tiles = [np.s_[i : i + shape[0], j : j + shape[1]] for i in starts[0] for j in starts[1]]
    windows = [np.outer(*tapers)] * len(tiles)
    if observed is not None:
        faded = [windows[0] * _away_from_holes(observed[tile]) for tile in tiles]
        windows = faded if np.mean(faded) > _LEAST_LEFT else windows

    power = np.zeros((shape[0], shape[1] // 2 + 1))
    pattern = energy = 0.0
    for tile, window in zip(tiles, windows, strict=True):
        mean = np.vdot(window, z[tile]) / (window.sum() or 1)
        power += np.abs(fft.rfft2(window * (z[tile] - mean))) ** 2
        energy += np.vdot(window, window)
        pattern += np.vdot(window, window if variance is None else window * variance[tile])

    distinct = windows[:1] if observed is None else windows
    lags = fft.irfft2(sum(np.abs(fft.rfft2(window)) ** 2 for window in distinct), shape)
    return Periodogram(power / energy, lags / lags[0, 0], float(pattern / energy))


def smeared_gain(psf: Array, lags: Array) -> Array:
    """Return |H|^2, smeared by the tapers as the power is."""
    correlation = fft.irfft2(np.abs(fft.rfft2(psf.astype(float), lags.shape)) ** 2, lags.shape)
    return np.maximum(fft.rfft2(correlation * lags).real, 0)


def _ramp(t: Array) -> Array:
    return np.sin(np.pi / 2 * np.minimum(t, 1)) ** 2


def _away_from_holes(observed: Array) -> Array | float:
    outside = ndimage.maximum_filter(observed, 3)  # filling in a thin hole leaves no trace
    if outside.all():
        return 1.0
    return _ramp(np.maximum(ndimage.distance_transform_edt(outside) - 1, 0) / _HOLE_TAPER)
