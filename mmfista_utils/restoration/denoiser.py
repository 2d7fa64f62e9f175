"""A fast denoiser with nothing learnt: shrink the cosine transforms of overlapping blocks."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import fft

from ..backend.checks import Array
from ..backend.threads import parallel_map

_SIDE = 8
_THRESHOLD = 3.0  # standard deviations of the noise
_STRIP = 1 << 16  # pixels at a time: the temporaries then stay in a core's cache
_COSINES = fft.dct(np.eye(_SIDE), axis=0, norm="ortho").astype(np.float32)
_ONES = np.ones(_SIDE, np.float32)

Offsets = Sequence[tuple[int, int]]


def offsets(turn: int, count: int) -> Offsets:
    """Return well-spread positions of the grid of blocks, and others at each turn."""
    if count == 4:
        lattice = [(0, 0), (2, 4), (4, 2), (6, 6)]
    else:
        lattice = [(i, (3 * i + half) % _SIDE) for i in range(_SIDE) for half in (0, 4)]
    down, across = 3 * turn, turn + turn // _SIDE
    return [((i + down) % _SIDE, (j + across) % _SIDE) for i, j in lattice]


def denoise(x: Array, noise: float, grids: Offsets) -> Array:
    """Return a float32 image without white noise of that standard deviation."""
    height, width = x.shape
    padding = [(_SIDE, _SIDE + -n % _SIDE) for n in x.shape]
    padded = np.pad(x / np.float32(_THRESHOLD * noise), padding, "symmetric")
    rows = _SIDE * max(6, _STRIP // (_SIDE * padded.shape[1]))
    strips = [padded[top : top + rows + 2 * _SIDE] for top in range(0, height, rows)]
    with np.errstate(over="ignore"):
        cleaned = parallel_map(partial(_averaged, grids), strips, len(grids) * x.nbytes)
    return np.concatenate(cleaned)[:height, :width] * np.float32(_THRESHOLD * noise)


def _averaged(grids: Offsets, strip: Array) -> Array:
    """Return the inside of a strip: the weighted mean of its blocks on every grid."""
    total = np.zeros_like(strip)
    weights = np.zeros_like(strip)
    height, width = (n - _SIDE for n in strip.shape)
    for down, across in grids:
        window = np.s_[down : down + height, across : across + width]
        bands = (-1, _SIDE, width)
        c = (_COSINES @ strip[window].reshape(bands)).reshape(-1, _SIDE) @ _COSINES.T.copy()

        gain = c * c  # to become c^8 / (c^8 + 1), a smooth step at the threshold
        gain *= gain
        gain *= gain
        gain += 1
        np.divide(-1, gain, out=gain)
        gain += 1
        gain.reshape(bands)[:, 0, ::_SIDE] = 1  # a block keeps its mean
        c *= gain

        # A block that keeps few coefficients keeps little noise, and counts for more.
        gain *= gain
        kept = (_ONES @ gain.reshape(bands)).reshape(-1, _SIDE) @ _ONES
        weight = np.repeat(1 / kept, _SIDE).reshape(-1, 1, width)
        blocks = _COSINES.T @ (c @ _COSINES).reshape(bands)
        blocks *= weight
        total[window] += blocks.reshape(height, width)
        weights[window].reshape(bands)[...] += weight
    inside = np.s_[_SIDE:-_SIDE, _SIDE:-_SIDE]
    return total[inside] / weights[inside]
