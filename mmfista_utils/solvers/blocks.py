"""The wavelet-l1 problem restricted, exactly, to a coarse block of coefficients.

If x = P_j W_j^T c has no details on the j finest levels, f is a quadratic in c with Hessian
W_j (P_j^T A^T A P_j) W_j^T, whose linear term is the same block of W A^T z, and g is lam ||c||_1.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from ..kernels.banded import Banded
from ..kernels.checks import Array
from ..kernels.threads import chunked, dot
from ..operators.kronecker import Kronecker
from ..operators.wavelet import Wavelet
from ..terms.least_squares import LeastSquares
from ..terms.protocols import ProxStep
from ..terms.wavelet_l1 import WaveletL1, shrink

DETAILS = (np.s_[1::2, ::2], np.s_[::2, 1::2], np.s_[1::2, 1::2])


def block_of(c: Array, level: int) -> Array:
    """Return the view of interleaved coefficients without their `level` finest levels."""
    return c[:: 2**level, :: 2**level]


class Restrictions:
    """The linear term, the Hessian and its diagonal, on every block of one problem."""

    def __init__(self, f: LeastSquares, g: WaveletL1) -> None:
        self.A, self.W, self.lam = f.A, g.W, g.lam
        self.b = g.W(f.back_projection)
        self.constant = 0.5 * dot(f.z, f.z)
        self.depth = len(g.W.steps)
        self._factors: list[list[Array]] = []  # per level and axis, the diagonal of T H T^T
        self._hessians: list[Kronecker] = []
        if isinstance(f.A, Kronecker):
            self._hessians.append(f.A.normal)
            for T, R in zip(g.W.steps, g.W.restrictions, strict=True):
                TH = T.times(self._hessians[-1])
                rows = (TH.rows.matrix * T.rows.matrix).sum(axis=1)
                same = TH.rows is TH.columns
                columns = rows if same else (TH.columns.matrix * T.columns.matrix).sum(axis=1)
                self._factors.append([rows, columns])
                self._hessians.append(TH.map(lambda M: Banded(M.matrix[::2])).times(R.T))
        self.seen = [self._seen(level) for level in range(self.depth)]

    def hessian(self, level: int) -> Callable[[Array], Array]:
        """Return x -> P_j^T A^T A P_j x."""
        if self._hessians:
            return self._hessians[level]
        if level == 0:
            return self.A.gram
        R = self.W.restrictions[0]
        for coarser in self.W.restrictions[1:level]:
            R = coarser.times(R)
        return (self.A @ R.T).gram

    def curvatures(self, level: int) -> Array:
        """Return the diagonal in the block's own shape, kept away from zero."""
        diagonal = self._diagonal(level)
        diagonal = np.maximum(diagonal, 1e-8 * diagonal.max())
        return np.repeat(diagonal[..., None], self.b.shape[2], 2) if self.b.ndim == 3 else diagonal

    def _diagonal(self, level: int) -> Array:
        """Return the Hessian's diagonal on a block: exact if A is separable, else estimated."""
        if not self._hessians:
            return block_of(self._probed_diagonal, level)
        if level == self.depth:
            last = self._hessians[level]
            return np.outer(last.rows.matrix.diagonal(), last.columns.matrix.diagonal())
        diagonal = np.outer(*(factor.astype(np.float32) for factor in self._factors[level]))
        diagonal[::2, ::2] = self._diagonal(level + 1)
        return diagonal

    @cached_property
    def _probed_diagonal(self) -> Array:
        """For white noise w, (W A^T w)_i^2 has mean H_ii; average it over each subband."""
        noise = np.random.default_rng(0).standard_normal(self.A.shape_out, np.float32)
        squares = self.W(self.A.adjoint(noise)).astype(np.float32) ** 2
        if squares.ndim == 3:
            squares = squares.mean(axis=2)
        for level in range(self.depth + 1):
            block = block_of(squares, level)
            if block.size <= 1024 or level == self.depth:  # too few samples to tell bands apart
                flat = self.A(np.ones(self.A.shape_in, np.float32))
                block[...] = max(dot(flat, flat) / squares.size, 0.8 * block.mean())
                break
            for band in DETAILS:
                block[band] = block[band].mean()
        return squares

    def _seen(self, level: int) -> float:
        """Return the typical Hessian diagonal in the best-observed detail band of a level."""
        if not self._factors:
            return float(self._diagonal(level)[:2, :2].flat[1:].max())
        (low, high), (low2, high2) = (
            (np.median(factor[::2]), np.median(factor[1::2])) for factor in self._factors[level]
        )
        return float(max(low * high2, high * low2, high * high2))


class Block:
    """The smooth term on one block, in the variable u = c / scale.

    With scale = diagonal^-0.3, a plain step on u is a step on c in the metric diagonal^0.6.
    Powers from 0.4 to 0.7 do about as well. The diagonal itself does much worse: subbands
    overlap in frequency, so it forces a tiny step.
    """

    quadratic = True
    lipschitz = np.inf  # unknown: the step comes from a line search

    def __init__(self, problem: Restrictions, level: int, dtype: DTypeLike) -> None:
        self.level, self._constant = level, problem.constant
        self.W: Wavelet = problem.W.coarser(level)
        self._hessian = problem.hessian(level)
        self.b = np.asarray(block_of(problem.b, level), dtype, order="C")
        self.diagonal = problem.curvatures(level)
        self.scale = (self.diagonal**-0.3).astype(dtype, copy=False)
        self.prior = WeightedL1(problem.lam, self.scale)

    def gradient(self, u: Array) -> Array:
        def finish(gradient: Array, b: Array, scale: Array) -> None:
            gradient -= b
            gradient *= scale

        gradient = self.W(self._hessian(self.W.adjoint(u * self.scale, overwrite=True)))
        chunked(finish, gradient, self.b, self.scale)
        return gradient

    def value(self, u: Array) -> float:
        return self._constant + 0.5 * dot(u, self.gradient(u) - self.b * self.scale)


class WeightedL1:
    """g(u) = lam sum_i weights_i |u_i|."""

    def __init__(self, lam: float, weights: Array) -> None:
        self._lam, self._weights = lam, weights

    def value(self, x: Array) -> float:
        return self._lam * float(chunked(lambda u, w: np.dot(np.abs(u), w), x, self._weights))

    def prox(self, x: Array, tau: float) -> Array:
        return self._prox_and_value(x, tau)[0]

    def prox_steps(self) -> ProxStep:
        return self._prox_and_value

    def _prox_and_value(self, x: Array, tau: float) -> tuple[Array, float]:
        u, threshold = x.copy(), tau * self._lam
        norm = chunked(lambda u, w: np.dot(shrink(u, threshold * w), w), u, self._weights)
        return u, self._lam * float(norm)
