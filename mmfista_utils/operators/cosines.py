"""A blur as seen by the cosine transform C, whose waves fit a mirrored border.

If a PSF is symmetric along each axis, then A = C^T diag(h) C. So the Hessian of the data term on
the images P x of a coarser grid is

    P^T A^T A P = B^T diag(h^2) B,      B = C P,

and B has one small matrix for each axis. Any other PSF also turns cosines into sines. The squares
of all those gains, in the place of h^2, give the symmetric part of A^T A away from the border.
"""

import itertools
from collections.abc import Iterable
from functools import cache

import numpy as np

from ..backend.checks import Array, Shape
from ..backend.threads import FFT_PASSES, chunked, threads_for
from .base import Operator, per_channel
from .kronecker import Kronecker

_SHORT = 128  # up to this side a matrix is quicker than an FFT, and far quicker if the side is prime
_NEGLIGIBLE = 1e-7  # of the largest curvature: a wave that bends f less than this is left out


def gains(psf: Array, grid: Shape, waves: Iterable[np.ufunc]) -> Array:
    """Return how much of each cosine the blur turns into these `waves`, a cos or sin per axis."""
    matrices = [
        wave(np.pi / n * np.outer(np.arange(n), np.arange(k) - k // 2))
        for wave, n, k in zip(waves, grid, psf.shape, strict=True)
    ]
    return _along_each_axis(matrices, psf)


def power(psf: Array, grid: Shape) -> Array:
    """Return h^2 for any PSF."""
    mixtures = itertools.product((np.cos, np.sin), repeat=psf.ndim)
    return sum(gains(psf, grid, waves) ** 2 for waves in mixtures)  # type: ignore[return-value]


class InCosines(Operator):
    """x -> B^T diag(weights) B x. B has the matrices `bases`, or else is the cosine transform."""

    def __init__(self, weights: Array, bases: list[Array] | None = None) -> None:
        if bases is None and max(weights.shape) <= _SHORT:
            bases = [_transformed(np.eye(n)) for n in weights.shape]
        self._weights, self._bases, self.ndim = weights, bases, weights.ndim
        self.shape_in = self.shape_out = tuple(B.shape[1] for B in bases or ()) or weights.shape

    def __call__(self, x: Array) -> Array:
        return per_channel(self._filter, x, self.shape_in)

    def adjoint(self, y: Array) -> Array:
        return self(y)

    def _filter(self, x: Array) -> Array:
        from scipy import fft

        if self._bases:
            c = _along_each_axis(self._bases, x)
            c *= self._weights
            return _along_each_axis([B.T for B in self._bases], c)
        workers = threads_for(FFT_PASSES * x.nbytes)
        c = fft.dctn(x, norm="ortho", workers=workers)
        c *= self._weights
        return fft.idctn(c, norm="ortho", workers=workers, overwrite_x=True)

    def restricted(self, R: Kronecker) -> "InCosines":
        weights, bases = self._weights, []
        least = _NEGLIGIBLE * weights.max()
        for axis, factor in enumerate(R.factors):
            B = self._bases[axis] @ factor.T.matrix if self._bases else _transformed(factor.T.matrix.toarray())
            strongest = np.moveaxis(weights, axis, 0).reshape(len(B), -1).max(axis=1)
            kept = strongest * np.sum(B * B, axis=1) > least
            weights = weights.compress(kept, axis)
            bases.append(B[kept])
        return InCosines(weights, bases)


def _transformed(columns: Array) -> Array:
    from scipy import fft

    return fft.dct(columns, axis=0, norm="ortho")


def _along_each_axis(matrices: list[Array], x: Array) -> Array:
    """Apply a dense matrix along each axis. Each product turns the first axis into the last."""
    for M in matrices:
        x = np.tensordot(x, M.astype(x.dtype, copy=False), (0, 1))
    return x
