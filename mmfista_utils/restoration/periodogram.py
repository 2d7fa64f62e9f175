"""A picture's power at each frequency, without what its border and its holes would add."""

from typing import NamedTuple

import numpy as np
from numpy import fft

from ..kernels.checks import Array, Shape

_TILE = 512
_PSFS_IN_A_TILE = 6  # at least, along each side
_MOST_TILES = 4  # per side
_TAPER = 0.25  # of a tile's side, at each end
_HOLE_TAPER = 16  # pixels
_LEAST_LEFT = 0.02  # of a tile; if tapering its holes leaves less, their filling is used instead


class Periodogram(NamedTuple):
    """Arrays on the grid of `rfft2` for a tile of that `shape`."""

    power: Array
    gain: Array  # |H|^2, smeared by the tapers as the power is
    shape: Shape
    variance: float  # the mean of the noise's pattern over the pixels that were used


def frequencies(shape: Shape) -> Array:
    """Return |w| on the grid of `rfft2`."""
    rows, columns = fft.fftfreq(shape[0]), fft.rfftfreq(shape[1])
    return np.hypot(rows.astype(np.float32)[:, None], columns.astype(np.float32))


def periodogram(
    z: Array, psf: Array, observed: Array | None, variance: Array | None
) -> Periodogram:
    """Average over tiles that fade out towards their border and any large hole."""
    shape = tuple(np.minimum(z.shape, np.maximum(_TILE, _PSFS_IN_A_TILE * np.array(psf.shape))))
    tapers, starts = [], []
    for n, side in zip(z.shape, shape, strict=True):
        t = (np.arange(side) + 0.5) / side
        tapers.append(_ramp(np.minimum(t, 1 - t) / _TAPER))
        starts.append(np.linspace(0, n - side, min(_MOST_TILES, -(-n // side)), dtype=int))
    tiles = [np.s_[i : i + shape[0], j : j + shape[1]] for i in starts[0] for j in starts[1]]
    windows = [np.outer(*tapers)] * len(tiles)
    if observed is not None:
        faded = [windows[0] * _away_from_holes(observed[tile]) for tile in tiles]
        windows = faded if np.mean(faded) > _LEAST_LEFT else windows

    power = np.zeros((shape[0], shape[1] // 2 + 1))
    pattern = 0.0
    for tile, window in zip(tiles, windows, strict=True):
        mean = np.vdot(window, z[tile]) / (window.sum() or 1)
        power += np.abs(fft.rfft2(window * (z[tile] - mean))) ** 2
        pattern += np.sum(window**2 * (1 if variance is None else variance[tile]))
    energy = sum(np.vdot(window, window) for window in windows)

    distinct = windows[:1] if observed is None else windows
    lags = fft.irfft2(sum(np.abs(fft.rfft2(window)) ** 2 for window in distinct), shape)
    correlation = fft.irfft2(np.abs(fft.rfft2(psf.astype(float), shape)) ** 2, shape)
    gain = np.maximum(fft.rfft2(correlation * lags / lags[0, 0]).real, 0)
    return Periodogram(power / energy, gain, shape, float(pattern / energy))


def _ramp(t: Array) -> Array:
    return np.sin(np.pi / 2 * np.minimum(t, 1)) ** 2


def _away_from_holes(observed: Array) -> Array | float:
    from scipy.ndimage import distance_transform_edt, maximum_filter

    outside = maximum_filter(observed, 3)  # filling in a thin hole leaves no trace
    return (
        1.0
        if outside.all()
        else _ramp(np.maximum(distance_transform_edt(outside) - 1, 0) / _HOLE_TAPER)
    )
