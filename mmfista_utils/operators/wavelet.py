"""The full-depth orthogonal wavelet transform, on images and volumes of any shape."""

import math
from functools import cache, lru_cache

import numpy as np
import pywt
import scipy.sparse as sp

from ..backend.banded import Banded
from ..backend.buffers import copied
from ..backend.checks import Array, Shape, as_argument, grid_of, integer
from .base import Operator
from .kronecker import Kronecker, LowPass

_ZERO = 1e-9  # PyWavelets tabulates its filters to about twelve digits


@lru_cache
def _filters(name: str) -> tuple[Array, Array]:
    if name not in pywt.wavelist(kind="discrete"):
        raise ValueError(f"unknown wavelet {name!r}: try sym10, db4, coif3 or haar")
    wavelet = pywt.Wavelet(name)
    low, high = np.array(wavelet.dec_lo), np.array(wavelet.dec_hi)
    overlaps = np.correlate(low, low, "full")[low.size - 1 :: 2]
    # PyWavelets calls "dmey" orthogonal, but its filter is only an approximation.
    orthonormal = np.allclose(overlaps, np.eye(overlaps.size)[0], atol=_ZERO)
    if not (wavelet.orthogonal and orthonormal):
        raise ValueError(f"wavelet {name!r} is not orthogonal: try sym10, db4, coif3 or haar")
    return low, high


def _periodized(n: int, name: str) -> sp.csr_array:
    """One level on n samples: approximations in even rows, details in odd rows.

    Of an odd n, the last sample passes through as an approximation.
    """
    filters = np.stack(_filters(name))
    even = n - n % 2
    taps = filters.shape[1]
    rows = np.repeat(np.arange(even), taps)
    columns = (rows // 2 * 2 + taps // 2 - np.tile(np.arange(taps), even)) % even
    values = np.tile(filters.ravel(), even // 2)
    if n > even:
        rows = np.append(rows, even)
        columns = np.append(columns, even)
        values = np.append(values, 1.0)
    return sp.csr_array((values, (rows, columns)), (n, n))


def _mend_seam(level: sp.csr_array, flat: Array) -> sp.csr_array:
    """Rotate the rows around the seam so that a flat image has no details.

    Below an odd length, `flat`, the approximation of a flat image, has a dent where the two
    ends meet. Left alone, it would make details that the prior erases, marking the border.
    """
    c = level @ flat
    detail = np.arange(c.size) % 2 == 1
    leaks = np.flatnonzero(detail & (np.abs(c) > _ZERO * np.abs(c).max()))
    if not leaks.size:
        return level
    u = np.zeros(c.size)  # the approximations beside the leaks
    u[leaks - 1] = c[leaks - 1]
    w = np.zeros(c.size)  # the leaks, which the rotation turns into u
    w[leaks] = c[leaks]
    angle = np.arctan2(np.linalg.norm(w), np.linalg.norm(u))
    plane = sp.csr_array(np.stack([u / np.linalg.norm(u), w / np.linalg.norm(w)]))
    cos, sin = np.cos(angle), np.sin(angle)
    turn = sp.csr_array([[cos - 1, sin], [-sin, cos - 1]])  # the rotation minus the identity
    return level + plane.T @ (turn @ (plane @ level))


def _axis(n: int, name: str, depth: int) -> list[tuple[Banded, Banded]]:
    """Return each level's orthogonal matrix and its low-pass half, finest first."""
    levels = []
    flat = np.ones(n)
    for _ in range(depth):
        level = _mend_seam(_periodized(flat.size, name), flat)
        levels.append((Banded(level), Banded(level[::2])))
        flat = level[::2] @ flat
    return levels


@lru_cache(maxsize=32)
def _levels(grid: Shape, name: str) -> tuple[list[Kronecker], list[Kronecker]]:
    """Return each level of the transform and its low-pass part, finest first."""
    depth = math.ceil(math.log2(sorted(grid)[-2]))
    axes = map(cache(lambda n: _axis(n, name, depth)), grid)
    levels = list(zip(*axes, strict=True))
    steps = [Kronecker(*(step for step, _ in level)) for level in levels]
    return steps, [LowPass(*(low for _, low in level)) for level in levels]


class Wavelet(Operator):
    """The orthogonal transform W, periodized, down to where at most one side exceeds a pixel.

    Coefficients are interleaved: `c[::2, ::2]` holds the transform of the next coarser
    image and the other entries hold the finest details. `pyramid` gives the familiar
    layout. On sides that are powers of two this is PyWavelets' "periodization" mode; on
    others it stays orthogonal and a flat image still has no details. In a volume, an axis that
    is down to one voxel is left alone while the other two go on.

    Parameters
    ----------
    shape : tuple of int
        (H, W) of the finest image, or (Z, H, W) of a volume.
    name : str
        Any orthogonal wavelet that PyWavelets knows.
    level : int
        Start from the approximation this many levels down.
    ndim : int
        3 for a volume. With 2, a third axis holds channels.

    Attributes
    ----------
    steps, restrictions : list of Operator
        Each level of the transform, and its low-pass part, finest first.

    Examples
    --------
    >>> W = mm.Wavelet((2, 2), "haar")
    >>> W(np.ones((2, 2))).round(12)
    array([[2., 0.],
           [0., 0.]])
    """

    def __init__(self, shape: Shape, name: str = "sym10", level: int = 0, ndim: int = 2) -> None:
        _filters(name)  # a bad name is refused even for a single pixel
        grid = tuple(integer("an image side", n, 1) for n in grid_of(shape, ndim, "wavelets need"))
        self.name, self.ndim = name, ndim
        self._finest = grid
        self._level = level
        steps, restrictions = _levels(grid, name)
        self.steps = steps[level:]
        self.restrictions = restrictions[level:]
        self.shape_in = self.shape_out = tuple(math.ceil(n / 2**level) for n in grid)

    def coarser(self, levels: int = 1) -> "Wavelet":
        """Return the same transform without its finest `levels` levels."""
        return Wavelet(self._finest, self.name, self._level + levels, len(self._finest))

    def starts_with(self, R: Operator) -> bool:
        """Say whether R is the low-pass part of this transform's finest level."""
        return isinstance(R, Kronecker) and any(
            R.ndim == own.ndim and all(map(_same, R.factors, own.factors))
            for own in self.restrictions[:1]
        )

    def __call__(self, x: Array) -> Array:
        return _analyse(self.steps, as_argument(x, self.shape_in, channels=True))

    def adjoint(self, y: Array, overwrite: bool = False) -> Array:
        """Return W^T y, the image with these coefficients; `overwrite` spares a copy of y."""
        y = as_argument(y, self.shape_out, channels=True)
        return _synthesise(self.steps, y if overwrite else y.copy())

    def gram(self, x: Array) -> Array:
        return as_argument(x, self.shape_in, channels=True).copy()

    def _norm_bound(self) -> float:
        return 1.0

    def pyramid(self, c: Array) -> Array:
        """Return the coefficients with the coarsest at the top left, as PyWavelets has them."""
        as_argument(c := np.array(c), self.shape_out, channels=True)  # a mask stays a mask
        for step in self.steps:
            order = (np.r_[0:n:2, 1:n:2] for n in step.shape_in)  # approximations, then details
            c[tuple(map(slice, step.shape_in))] = c[np.ix_(*order)]
        return c


def prolonged(x: Array, restrictions: list[Kronecker]) -> Array:
    """Return the image that these restrictions, finest first, bring down to x without loss."""
    for R in reversed(restrictions):
        x = R.adjoint(x)
    return x


def _same(a: Banded, b: Banded) -> bool:
    return a is b or (a.shape == b.shape and not (a.matrix != b.matrix).nnz)


def _analyse(steps: list[Kronecker], x: Array) -> Array:
    if not steps:
        return x.copy()
    c, coarser = steps[0](x), (np.s_[::2],) * len(steps[0].factors)
    c[coarser] = _analyse(steps[1:], c[coarser])
    return c


def _synthesise(steps: list[Kronecker], c: Array) -> Array:
    if not steps:
        return c
    coarser = (np.s_[::2],) * len(steps[0].factors)
    c[coarser] = _synthesise(steps[1:], copied(c[coarser]))
    return steps[0].T(c)
