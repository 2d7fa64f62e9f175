"""What `solve` needs to know of each prior g = lam * (the sum of the sizes of K x)."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from ..kernels.checks import Array
from ..kernels.threads import chunked, dot, squared_distance
from ..operators.base import Operator
from ..operators.differences import Differences, lengths, project
from ..operators.kronecker import Kronecker
from ..operators.mask import Mask
from ..terms.least_squares import LeastSquares
from ..terms.total_variation import TotalVariation
from ..terms.wavelet_l1 import WaveletL1
from .admm import Splitting
from .blocks import block_of, excess_outside, on_block
from .multigrid import Multigrid
from .preconditioners import Preconditioner, in_eigenvectors, in_pixels, in_waves, inverse_laplacian

_SMALL = 128  # up to this side, eigenvectors cost no more than cosines
_ROUNDING = 16  # machine epsilons of F, added to a duality gap so that it stays a bound


class Point(NamedTuple):
    """A candidate for the answer: F up to the data step's constant, and its slack."""

    values: Array  # wavelet coefficients, or for total variation pixels
    objective: float
    slack: float


class Certificate(NamedTuple):
    """A point at full resolution, with what can be proved about it."""

    x: Array
    objective: float
    residual: float
    gap: float
    outside: list[float]  # what each level outside the block might gain, finest first


class WaveletSplit:
    """K = W on a block, `level` levels down from the full grid."""

    def __init__(self, f: LeastSquares, g: WaveletL1, level: int) -> None:
        self._f = f
        self._W = g.W
        self.lam = g.lam
        self.level = level
        self.K = g.W.coarser(self.level)
        self.A = on_block(f.A, g.W, self.level)
        self.shape = self.K.shape_in + f.shape[2:]
        self.full_shape = f.shape

    def restrict(self, x: Array) -> Array:
        for R in self._W.restrictions[: self.level]:
            x = R(x)
        return x

    def flat_image(self) -> Array:
        """Return R 1, which is not quite flat below an odd side."""
        down, across = (np.ones(n) for n in self.full_shape[:2])
        for R in self._W.restrictions[: self.level]:
            down, across = R.rows.matrix @ down, R.columns.matrix @ across
        flat = np.outer(down, across)
        return np.dstack([flat] * self.shape[2]) if len(self.shape) == 3 else flat

    def restricted_blur(self, x_H: Array) -> Array:
        """Return R A P x_H."""
        A = self.A
        for R in self._W.restrictions[: self.level]:
            A = R @ A
        return A(x_H)

    def values(self, x: Array, Kx: Array) -> Array:
        return Kx

    def preconditioner(self, dtype: np.dtype) -> Preconditioner:
        if isinstance(self.A, Mask):
            return in_pixels(self.A, dtype)
        if isinstance(self.A, Kronecker):
            on_a_block = self.A.shape_in != self.A.shape_out  # where the seam spoils cosines
            if on_a_block or max(self.A.shape_in) <= _SMALL:
                return in_eigenvectors(self.A, dtype)
        return in_waves(self.A, self.shape, dtype, order=0)

    def typical_size(self, x: Array) -> float:
        return float(x.std())

    def value(self, Kx: Array) -> float:
        return self.lam * float(chunked(lambda c: np.abs(c).sum(), Kx))

    def remainder(self, w: Array, mu: float) -> Array:
        return np.clip(w, -self.lam / mu, self.lam / mu)

    def point(self, state: Splitting) -> Point:
        """Return the better of x, which fits the data, and W^T v, which has exact zeros."""
        data, change = state.data, state.mismatch
        misfit = dot(change, self.A.gram(change)) / 2
        rise = dot(change, data.gradient) + misfit
        penalty_v, penalty_x = self.value(state.v), self.value(state.Kx)
        if rise + penalty_v <= penalty_x:
            return Point(state.v, data.value + rise + penalty_v, misfit)
        return Point(state.Kx, data.value + penalty_x, _slack(penalty_x, state))

    def certify(self, point: Point, state: Splitting) -> Certificate:
        """Evaluate F, the optimality conditions and a duality gap on the whole grid."""
        f, lam, dtype = self._f, self.lam, state.data.x.dtype
        c = point.values.astype(f.dtype)
        x = x_H = self.K.adjoint(c)
        for R in reversed(self._W.restrictions[: self.level]):
            x = R.adjoint(x)
        r, r_squared = _misfit(self.A(x_H), f.z, dtype)
        penalty = self.value(c)

        W_gradient = self._W(f.A.adjoint(r))
        inside = optimality_residual(point.values, block_of(W_gradient, self.level), lam)
        _, largest = excess_outside(W_gradient, self.level, lam)
        residual = max(inside, largest - lam)
        del W_gradient

        # The residual at the data step's x is nearly dual feasible; scaling makes it so.
        shift = self.A(np.subtract(state.data.x, x_H, out=np.empty(self.shape, dtype)))
        shift += r
        W_gradient = self._W(f.A.adjoint(shift))
        on_block_gradient = block_of(W_gradient, self.level).copy()
        excess, largest = excess_outside(W_gradient, self.level, lam)
        largest = max(largest, float(np.abs(on_block_gradient).max()))
        s = lam / largest if largest > lam else 1.0
        shift *= s
        gap = squared_distance(r, shift) / 2 + penalty + s * dot(on_block_gradient, point.values)
        objective = r_squared / 2 + penalty

        # A coefficient outside is taken to end no larger than the picture's contrast.
        outside = [total * self.typical_size(x_H) for total in excess]
        return Certificate(x, objective, residual, padded_gap(gap, objective, dtype), outside)


class VariationSplit:
    """K = D, on the whole grid."""

    level = 0

    def __init__(self, f: LeastSquares, g: TotalVariation) -> None:
        self._f = f
        self.lam = g.lam
        self.A = f.A
        self.shape = self.full_shape = f.shape
        self.K: Operator = Differences(f.shape)

    def restrict(self, x: Array) -> Array:
        return x

    def flat_image(self) -> Array:
        return np.ones(self.shape)

    def restricted_blur(self, x: Array) -> Array:
        return self.A(x)

    def values(self, x: Array, Kx: Array) -> Array:
        return x

    def preconditioner(self, dtype: np.dtype) -> Preconditioner | Multigrid:
        if isinstance(self.A, Mask):
            return Multigrid(self.A, dtype)
        return in_waves(self.A, self.shape, dtype, order=1)

    def typical_size(self, x: Array) -> float:
        return float(lengths(self.K(x)).mean())

    def value(self, Kx: Array) -> float:
        return self.lam * float(chunked(np.sum, lengths(Kx)))

    def remainder(self, w: Array, mu: float) -> Array:
        u = w.copy()
        project(u, self.lam / mu)
        return u

    def point(self, state: Splitting) -> Point:
        penalty = self.value(state.Kx)
        return Point(state.data.x.copy(), state.data.value + penalty, _slack(penalty, state))

    def certify(self, point: Point, state: Splitting) -> Certificate:
        """Evaluate F and a duality gap. A dual point (r, p) needs A^T r + D^T p = 0."""
        f, D = self._f, self.K
        x = point.values.astype(f.dtype)
        r, r_squared = _misfit(f.A(x), f.z, np.dtype(float))
        Dx = D(x.astype(float))
        penalty = self.value(Dx)

        # D^T p sums to zero in each channel, so A^T r must; a Poisson equation then mends p.
        flats = [f.A(flat) for flat in each_channel(self.flat_image())]
        dual_r = r - weighted_sum(least_squares(flats, flats, r), flats)
        p = state.mu * state.u.astype(float)
        e = f.A.adjoint(dual_r) + D.adjoint(p)
        p -= D(inverse_laplacian(e))
        largest = float(lengths(p).max())
        s = self.lam / largest if largest > self.lam else 1.0
        gap = squared_distance(r, s * dual_r) / 2 + penalty - s * dot(p, Dx)
        objective = r_squared / 2 + penalty
        residual = float(np.abs(e).max())
        return Certificate(x, objective, residual, padded_gap(gap, objective, x.dtype), [])


def each_channel(x: Array) -> list[Array]:
    """Return copies of x in which all channels but one are zero."""
    return [x] if x.ndim == 2 else [x * selected for selected in np.eye(x.shape[2])]


def least_squares(basis: list[Array], H_basis: list[Array], b: Array) -> Array:
    """Return the weights of the x in the span of `basis` that minimises <x, H x> / 2 - <b, x>.

    An operator may mix the channels, so their weights cannot be found one at a time.
    """
    normal_matrix = [[dot(u, Hv) for Hv in H_basis] for u in basis]
    return np.linalg.lstsq(normal_matrix, [dot(u, b) for u in basis])[0]


def weighted_sum(weights: Array, images: list[Array]) -> Array:
    """Return the linear combination of the images with these weights."""
    return reduce(np.add, map(np.multiply, weights, images))


def _slack(penalty: float, state: Splitting) -> float:
    """Return g(K x) - <p, K x>."""
    return penalty - state.mu * dot(state.u, state.Kx)


def _misfit(Ax: Array, z: Array, dtype: np.dtype) -> tuple[Array, float]:
    """Return A x - z, rounded to `dtype` after the subtraction, and its squared norm."""

    def subtract(Ax: Array, z: Array, out: Array) -> float:
        out[...] = r = Ax - z
        return np.dot(r, r)

    out = np.empty(z.shape, dtype)
    return out, float(chunked(subtract, Ax, z, out))


def optimality_residual(c: Array, gradient: Array, lam: float) -> float:
    """Return the largest distance of -gradient_i from lam times the subdifferential of |c_i|."""
    r = np.abs(gradient + lam * np.sign(c))
    r -= (c == 0) * r.dtype.type(lam)
    return max(float(r.max()), 0.0)


def padded_gap(gap: float, objective: float, dtype: np.dtype) -> float:
    """Return a duality gap with room for the rounding of its terms."""
    return float(max(gap, 0.0) + _ROUNDING * float(np.finfo(dtype).eps) * objective)
