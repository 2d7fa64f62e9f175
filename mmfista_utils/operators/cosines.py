"""A blur as seen by the cosine transform C, whose waves fit a mirrored border.

If a PSF is symmetric along each axis, then A = C^T diag(h) C. So the Hessian of the data term on
the images P x of a coarser grid is

    P^T A^T A P = B^T diag(h^2) B,      B = C P.

B acts on each axis by itself, and only its first rows matter: P x has no short waves, and a wide
blur passes none. Any other PSF also turns cosines into sines. The squares of all those gains, in
the place of h^2, give the symmetric part of A^T A away from the border.
"""

import itertools
from collections.abc import Iterable
from functools import cache

import numpy as np
import scipy.sparse as sp

from ..backend.banded import Banded, along
from ..backend.buffers import copied
from ..backend.checks import Array, Shape
from ..backend.threads import FFT_PASSES, threads_for
from .base import Operator, per_channel
from .kronecker import Kronecker

_SHORT = (
    128  # up to this side a matrix is quicker than an FFT, and far quicker if the side is prime
)
_NEGLIGIBLE = 1e-4  # of the largest curvature: a row of B that bends f less is left out
_PROBES = 16  # random vectors, from which the lengths of the rows of B are estimated


def gains(psf: Array, grid: Shape, waves: Iterable[np.ufunc]) -> Array:
    """Return how much of each cosine the blur turns into these `waves`, a cos or sin per axis."""
    for axis, (wave, n, k) in enumerate(zip(waves, grid, psf.shape, strict=True)):
        psf = along(axis, wave(np.pi / n * np.outer(np.arange(n), np.arange(k) - k // 2)), psf)
    return psf


def power(psf: Array, grid: Shape) -> Array:
    """Return h^2, or what takes its place, for any PSF."""
    total = np.zeros(grid, psf.dtype)
    for waves in itertools.product((np.cos, np.sin), repeat=psf.ndim):
        total += gains(psf, grid, waves) ** 2
    return total


class _Basis:
    """The first `rows` of C P along one axis: a matrix if that is small, and else P and an FFT."""

    def __init__(self, P: Banded, rows: int) -> None:
        self.P, self._rows = P, rows
        n, columns = P.shape
        small = rows * columns <= _SHORT * n * (1 if columns == n else 3)  # an FFT would need P too
        self._matrix = _cosines(P.matrix.toarray(), 0)[:rows].copy() if small else None

    def forward(self, axis: int, x: Array) -> Array:
        """Return B x. It may overwrite x."""
        if self._matrix is not None:
            return along(axis, self._matrix, x)
        x = x if x.shape[axis] == self.P.shape[0] else along(axis, self.P, x)
        return _cosines(x, axis)[_first(self._rows, axis)]

    def backward(self, axis: int, c: Array) -> Array:
        """Return B^T c. It may overwrite c."""
        if self._matrix is not None:
            return along(axis, self._matrix.T, c)
        n, columns = self.P.shape
        x = _cosines(c, axis, n, kind=3)
        return x if n == columns else along(axis, self.P.T, x)


class InCosines(Operator):
    """x -> B^T diag(weights) B x, where B is C, or the first rows of C P.

    The weights may be `squared`, so that A and A^T A can share theirs.
    """

    def __init__(self, weights: Array, P: Kronecker | None = None, squared: bool = False) -> None:
        factors = P.factors if P else map(cache(_identity), weights.shape)
        self._bases = list(map(cache(_Basis), factors, weights.shape))
        self._weights, self._exponent, self.ndim = weights, 1 + squared, weights.ndim
        self._rounded: dict[np.dtype, Array] = {}
        self.shape_in = self.shape_out = P.shape_in if P else weights.shape

    def __call__(self, x: Array) -> Array:
        return per_channel(self._filter, x, self.shape_in)

    def adjoint(self, y: Array) -> Array:
        return self(y)

    def _filter(self, x: Array) -> Array:
        if x.dtype not in self._rounded:
            self._rounded[x.dtype] = self._weights.astype(x.dtype) ** self._exponent
        x = copied(x)
        for axis, B in enumerate(self._bases):
            x = B.forward(axis, x)
        x *= self._rounded[x.dtype]
        for axis, B in reversed(list(enumerate(self._bases))):
            x = B.backward(axis, x)
        return x

    def restricted(self, R: Kronecker) -> "InCosines":
        """Return R times this operator times R^T."""
        P = Kronecker(*(B.P for B in self._bases)).times(R.T)
        weights = self._weights**self._exponent
        least = _NEGLIGIBLE * weights.max()
        for axis, factor in enumerate(P.factors):
            probes = np.random.default_rng(0).standard_normal((factor.shape[1], _PROBES))
            squares = np.mean(_cosines(factor.matrix @ probes, 0) ** 2, axis=1)
            strongest = weights.max(tuple(set(range(weights.ndim)) - {axis}))
            matter = np.flatnonzero(strongest * squares[: strongest.size] > least)
            weights = weights[_first(matter.max(initial=0) + 1, axis)]
        return InCosines(weights.copy(), P)


def _cosines(x: Array, axis: int, n: int | None = None, kind: int = 2) -> Array:
    """Return C x along an axis, in x's memory. With `kind` 3, return C^T x, padded to n."""
    from scipy import fft

    workers = threads_for(FFT_PASSES * x.nbytes)
    return fft.dct(x, kind, n, axis, "ortho", overwrite_x=True, workers=workers)


def _first(count: int, axis: int) -> tuple[slice, ...]:
    return (*[slice(None)] * axis, slice(count))


def _identity(n: int) -> Banded:
    return Banded(sp.eye_array(n))
