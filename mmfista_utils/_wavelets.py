"""The full-depth orthogonal wavelet transform, on images of any shape."""

from functools import lru_cache

import numpy as np
import pywt
import scipy.sparse as sp

from ._banded import Banded
from ._checks import Array, Shape, integer
from ._memory import copied
from ._operators import Kronecker, Operator


@lru_cache
def _filters(name: str) -> tuple[Array, Array]:
    if name not in pywt.wavelist(kind="discrete"):
        raise ValueError(f"unknown wavelet {name!r}: try sym10, db4, coif3 or haar")
    wavelet = pywt.Wavelet(name)
    low, high = np.array(wavelet.dec_lo), np.array(wavelet.dec_hi)
    overlaps = np.correlate(low, low, "full")[low.size - 1 :: 2]
    # PyWavelets calls "dmey" orthogonal, but its filter is only an approximation.
    if not wavelet.orthogonal or not np.allclose(overlaps, np.eye(overlaps.size)[0], atol=1e-9):
        raise ValueError(f"wavelet {name!r} is not orthogonal: try sym10, db4, coif3 or haar")
    return low, high


def _periodized(n: int, name: str) -> sp.csr_array:
    """One level on n samples: approximations in even rows, details in odd rows.

    Of an odd n, the last sample passes through as an approximation.
    """
    filters, even = np.stack(_filters(name)), n - n % 2
    taps = filters.shape[1]
    rows = np.repeat(np.arange(even), taps)
    columns = (rows // 2 * 2 + taps // 2 - np.tile(np.arange(taps), even)) % even
    values, last = np.tile(filters.ravel(), even // 2), np.arange(even, n)
    return sp.csr_array(
        (np.r_[values, np.ones(n - even)], (np.r_[rows, last], np.r_[columns, last])), (n, n)
    )


def _mend_seam(level: sp.csr_array, flat: Array) -> sp.csr_array:
    """Rotate the rows around the seam so that a flat image has no details.

    Below an odd length, `flat`, the approximation of a flat image, has a dent where the two
    ends meet. Left alone, it would make details that the prior erases, marking the border.
    """
    c = level @ flat
    detail = np.arange(c.size) % 2 == 1
    leaks = np.flatnonzero(detail & (np.abs(c) > 1e-9 * np.abs(c).max()))
    if not leaks.size:
        return level
    u, w = np.zeros((2, c.size))
    u[leaks - 1], w[leaks] = c[leaks - 1], c[leaks]
    angle = np.arctan2(np.linalg.norm(w), np.linalg.norm(u))
    plane = sp.csr_array(np.stack([u / np.linalg.norm(u), w / np.linalg.norm(w)]))
    cos, sin = np.cos(angle), np.sin(angle)
    return level + plane.T @ (sp.csr_array([[cos - 1, sin], [-sin, cos - 1]]) @ (plane @ level))


@lru_cache(maxsize=32)
def _axis(n: int, name: str) -> list[tuple[Banded, Banded]]:
    """Return each level's orthogonal matrix and its low-pass half, finest first."""
    levels, flat = [], np.ones(n)
    while flat.size > 1:
        level = _mend_seam(_periodized(flat.size, name), flat)
        levels.append((Banded(level), Banded(level[::2])))
        flat = level[::2] @ flat
    return levels


class Wavelet(Operator):
    """The orthogonal transform W, periodized, down to where the shorter side is one pixel.

    Coefficients are interleaved: `c[::2, ::2]` holds the transform of the next coarser
    image and the other entries hold the finest details. `pyramid` gives the familiar
    layout. On sides that are powers of two this is PyWavelets' "periodization" mode; on
    others it stays orthogonal and a flat image still has no details.

    Parameters
    ----------
    shape : (H, W) of the finest image.
    name : any orthogonal wavelet that PyWavelets knows.
    level : start from the approximation this many levels down.
    """

    def __init__(self, shape: Shape, name: str = "sym10", level: int = 0) -> None:
        _filters(name)
        self._finest, self.name, self._level = shape, name, level
        rows, columns = (_axis(integer("an image side", n, 1), name)[level:] for n in shape[:2])
        pairs = list(zip(rows, columns, strict=False))
        self.steps = [Kronecker(row[0], column[0]) for row, column in pairs]
        self.restrictions = [Kronecker(row[1], column[1]) for row, column in pairs]
        self.shape_in = self.shape_out = tuple(-(-n // 2**level) for n in shape[:2])
        self.norm_squared = 1.0

    def coarser(self, levels: int = 1) -> "Wavelet":
        """Return the same transform without its finest `levels` levels."""
        return Wavelet(self._finest, self.name, self._level + levels)

    def __call__(self, x: Array) -> Array:
        return _analyse(self.steps, x)

    def adjoint(self, y: Array, overwrite: bool = False) -> Array:
        return _synthesise(self.steps, y if overwrite else y.copy())

    def pyramid(self, c: Array) -> Array:
        """Rearrange coefficients with the coarsest at the top left, as PyWavelets does."""
        c = c.copy()
        for step in self.steps:
            h, w = step.shape_in
            c[:h, :w] = c[np.ix_(np.r_[0:h:2, 1:h:2], np.r_[0:w:2, 1:w:2])]
        return c


def _analyse(steps: list[Kronecker], x: Array) -> Array:
    if not steps:
        return x.copy()
    c = steps[0](x)
    c[::2, ::2] = _analyse(steps[1:], c[::2, ::2])
    return c


def _synthesise(steps: list[Kronecker], c: Array) -> Array:
    if not steps:
        return c
    c[::2, ::2] = _synthesise(steps[1:], copied(c[::2, ::2]))
    return steps[0].adjoint(c)
