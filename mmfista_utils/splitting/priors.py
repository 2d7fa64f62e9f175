"""What `solve` needs to know of each prior g = lam * (the sum of the sizes of K x)."""

from collections.abc import Iterable
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from ..backend.buffers import copied, recycled
from ..backend.checks import Array
from ..backend.threads import chunked, dot, squared_distance
from ..operators.base import Operator
from ..operators.differences import lengths, project
from ..operators.kronecker import Kronecker
from ..operators.mask import Mask
from ..operators.wavelet import prolonged
from ..terms.least_squares import LeastSquares, Prolonged
from ..terms.total_variation import TotalVariation
from ..terms.wavelet_l1 import WaveletL1
from .admm import Splitting
from .blocks import excess_outside
from .differences import Differences
from .multigrid import Multigrid
from .preconditioners import (
    Preconditioner,
    diagonal_preconditioner,
    eigenvector_preconditioner,
    inverse_laplacian,
    spectral_preconditioner,
)

_SMALL = 128  # up to this side, eigenvectors cost no more than cosines


class Flat(NamedTuple):
    """A flat image, and grad f there."""

    x: Array
    gradient: Array


class Candidate(NamedTuple):
    """A candidate for the answer: F up to the data step's constant, and its slack."""

    values: Array  # wavelet coefficients, or for total variation pixels
    objective: float
    slack: float


class Certificate(NamedTuple):
    """A candidate at full resolution, with everything about it computed afresh from the data."""

    x: Array
    objective: float
    slack: float
    dual_residual: float  # ||q||, as accuracy.py defines it
    residual: float
    gap: float
    outside: list[float]  # what each level outside the block might gain, finest first


class _SplitProblem:
    """f(P x) + g(P x), where P prolongs from a grid that is `level` levels down."""

    K: Operator

    def __init__(self, f: LeastSquares, lam: float, restrictions: list[Kronecker]) -> None:
        self.f = f
        self.lam = lam
        self.restrictions = restrictions
        self.level = len(restrictions)
        block = reduce(Prolonged, restrictions, f)
        self.A, self.shape = block.A, block.shape

    @cached_property
    def b(self) -> Array:
        """A^T z."""
        return self.A.adjoint(self.f.z)

    def restrict(self, x: Array) -> Array:
        return reduce(lambda x, R: R(x), self.restrictions, x)

    def flat_images(self) -> list[Array]:
        """Return R 1 in each channel in turn. It is not quite flat below an odd side."""
        profiles = [np.ones(n) for n in self.f.shape[:2]]
        for R in self.restrictions:
            profiles = [M.matrix @ u for M, u in zip(R.factors, profiles, strict=True)]
        flat = np.outer(*profiles)
        return (
            [flat] if len(self.shape) == 2 else [flat[..., None] * c for c in np.eye(self.shape[2])]
        )


class WaveletSplit(_SplitProblem):
    """K = W, on a block."""

    FIRST_THRESHOLD = 0.5  # times the typical size of K x
    RELAXATION = 1.5
    LAST_REDUCTION = 0.3  # of a data step's residual, in a long run

    def __init__(self, f: LeastSquares, g: WaveletL1, level: int) -> None:
        super().__init__(f, g.lam, g.W.restrictions[:level])
        self._W = g.W
        self.K = g.W.coarser(level)

    def preconditioner(self, dtype: np.dtype) -> Preconditioner:
        if isinstance(self.A, Mask):
            return diagonal_preconditioner(self.A, dtype)
        if isinstance(self.A, Kronecker):
            on_a_block = self.A.shape_in != self.A.shape_out  # where the seam spoils cosines
            if on_a_block or max(self.A.shape_in) <= _SMALL:
                return eigenvector_preconditioner(self.A, dtype)
        return spectral_preconditioner(self.A, self.shape, dtype, order=0)

    def most_penalty(self, curvature: float) -> float:
        """Return the mu beyond which mu K^T K outweighs A^T A on every image that K sees."""
        return curvature

    def typical_size(self, x: Array, Kx: Array) -> float:
        return float(x.std())

    def values(self, x: Array, Kx: Array) -> Array:
        return Kx

    def value(self, Kx: Array) -> float:
        return self.lam * float(chunked(lambda c: np.abs(c).sum(), Kx))

    def remainder(self, w: Array, mu: float) -> Array:
        return np.clip(w, -self.lam / mu, self.lam / mu, out=recycled(w.shape, w.dtype))

    def dual_residual(self, e: Array) -> float:
        """Return the norm of the q with K^T q = e."""
        return dot(e, e) ** 0.5

    def without_prior(self, flat: Flat) -> Flat:
        """Return the best image with g = 0. It is also its own `values`."""
        return Flat(np.zeros_like(flat.x), -self.b)

    def candidate(self, state: Splitting) -> Candidate:
        """Return the better of x, which fits the data, and W^T v, which has exact zeros."""
        data, change = state.data, state.mismatch
        misfit = dot(change, self.A.gram(change)) / 2
        rise = dot(change, data.gradient) + misfit
        penalty_v, penalty_x = self.value(state.v), self.value(state.Kx)
        if rise + penalty_v <= penalty_x:
            return Candidate(copied(state.v), data.value + rise + penalty_v, misfit)
        return Candidate(state.Kx, data.value + penalty_x, _slack(penalty_x, state))

    def certify(self, c: Array, x: Array, p: Array) -> Certificate:
        """Judge the candidate y = W^T c. It and the data step's x each give a dual point."""
        f, lam, work = self.f, self.lam, x.dtype
        c, p = c.astype(float), np.clip(p.astype(float), -lam, lam)
        y = self.K.adjoint(c)
        penalty = self.value(c)
        change = (x - y).astype(work)  # so small that the loop's precision will do
        d, H_d = self.K(change).astype(float), self.K(self.A.gram(change)).astype(float)
        at_y = self.K(self.A.gram(y) - self.b)  # W grad f on the block
        at_x = at_y + H_d
        r_shift, shift_squared = dot(at_y, d), dot(H_d, d)  # for shift = A (x - y)

        # Outside the block only the size of W grad f matters, so that precision will do too.
        r, r_squared = _misfit(self.A(y), f.z, work)
        excess: list[float] = []
        outside_y = outside_x = 0.0
        if self.level:
            _, outside_y = excess_outside(self._W(f.A.adjoint(r)), self.level, lam)
            r += self.A(change)
            excess, outside_x = excess_outside(self._W(f.A.adjoint(r)), self.level, lam)
        del r

        # The dual point s (r + t shift), with s <= 1 just small enough to make it feasible, gives
        # the gap ||r - s (r + t shift)||^2 / 2 + g(y) + s <W grad f, c>.
        gaps = []
        for t, gradient, outside in (0, at_y, outside_y), (1, at_x, outside_x):
            s = _scale(max(outside, float(np.abs(gradient).max())), lam)
            misfit = (1 - s) ** 2 * r_squared + t * s * (s * shift_squared - 2 * (1 - s) * r_shift)
            gaps.append(misfit / 2 + penalty + s * dot(gradient, c))

        # A coefficient outside is taken to end no larger than the picture's contrast.
        return Certificate(
            x=prolonged(y, self.restrictions),
            objective=r_squared / 2 + penalty,
            slack=penalty - dot(p, c) - dot(at_x + p, d) + shift_squared / 2,
            dual_residual=self.dual_residual(at_x + p),
            residual=max(optimality_residual(c, at_y, lam), outside_y - lam),
            gap=min(gaps),
            outside=[total * float(y.std()) for total in excess],
        )


class VariationSplit(_SplitProblem):
    """K = D, on the whole grid."""

    FIRST_THRESHOLD = 1.0
    RELAXATION = 1.65
    LAST_REDUCTION = 0.03  # the dual residual magnifies the long waves of what a data step leaves

    def __init__(self, f: LeastSquares, g: TotalVariation) -> None:
        super().__init__(f, g.lam, [])
        self.K = Differences(f.shape)

    def preconditioner(self, dtype: np.dtype) -> Preconditioner | Multigrid:
        if isinstance(self.A, Mask):
            return Multigrid(self.A, dtype)
        return spectral_preconditioner(self.A, self.shape, dtype, order=1)

    def most_penalty(self, curvature: float) -> float:
        return curvature * max(self.shape[:2]) ** 2

    def typical_size(self, x: Array, Kx: Array) -> float:
        return float(lengths(Kx).mean())

    def values(self, x: Array, Kx: Array) -> Array:
        return x

    def value(self, Kx: Array) -> float:
        return self.lam * float(lengths(Kx).sum())

    def remainder(self, w: Array, mu: float) -> Array:
        return project(w, self.lam / mu, out=recycled(w.shape, w.dtype))

    def dual_residual(self, e: Array) -> float:
        """Return the least norm of a q with K^T q = e."""
        return max(dot(e, inverse_laplacian(e)), 0) ** 0.5

    def without_prior(self, flat: Flat) -> Flat:
        return flat

    def candidate(self, state: Splitting) -> Candidate:
        penalty = self.value(state.Kx)
        return Candidate(copied(state.data.x), state.data.value + penalty, _slack(penalty, state))

    def certify(self, y: Array, x: Array, p: Array) -> Certificate:
        """Judge the candidate y. A dual point (r, p) needs A^T r + D^T p = 0."""
        A, D = self.A, self.K
        r_y, r_squared = _misfit(A(y.astype(float)), self.f.z, x.dtype)
        Dy = D(y.astype(float))
        penalty, Dy = self.value(Dy), Dy.astype(x.dtype, copy=False)
        r, Dx = r_y, Dy
        if not np.array_equal(x, y):
            r, Dx = _misfit(A(x.astype(float)), self.f.z, x.dtype)[0], D(x)
        slack = dot(r_y - r, r_y + r) / 2 + penalty - dot(p, Dx)

        # D^T p sums to zero in each channel, so A^T r must; a Poisson equation then mends p.
        flats = [A(flat.astype(x.dtype)) for flat in self.flat_images()]
        brightness = weighted_sum(least_squares(flats, flats, r), flats)
        r = r - brightness
        e = A.adjoint(r) + D.adjoint(p)
        q = D(inverse_laplacian(e))
        p = p - q
        s = _scale(float(lengths(p).max()), self.lam)
        gap = squared_distance(r_y, s * r) / 2 + penalty - s * dot(p, Dy)
        return Certificate(
            x=y.astype(float),
            objective=r_squared / 2 + penalty,
            slack=slack + dot(brightness, brightness),
            dual_residual=dot(q, q) ** 0.5,
            residual=float(np.abs(e).max()),
            gap=gap + 16 * float(np.finfo(x.dtype).eps) * penalty,  # for the rounding of these sums
            outside=[],
        )


def least_squares(basis: list[Array], H_basis: list[Array], b: Array) -> Array:
    """Return the weights of the x in the span of `basis` that minimises <x, H x> / 2 - <b, x>.

    An operator may mix the channels, so their weights cannot be found one at a time.
    """
    normal_matrix = [[dot(u, Hv) for Hv in H_basis] for u in basis]
    return np.linalg.lstsq(normal_matrix, [dot(u, b) for u in basis])[0]


def weighted_sum(weights: Iterable[float], images: list[Array]) -> Array:
    """Return the linear combination of the images with these weights."""
    return reduce(np.add, (float(w) * x for w, x in zip(weights, images, strict=True)))


def _slack(penalty: float, state: Splitting) -> float:
    """Return g(K x) - <p, K x>."""
    return penalty - state.mu * dot(state.u, state.Kx)


def _scale(largest: float, lam: float) -> float:
    """Return the factor, at most 1, that brings `largest` down to lam."""
    return lam / largest if largest > lam else 1.0


def _misfit(Ax: Array, z: Array, dtype: np.dtype) -> tuple[Array, float]:
    """Return A x - z, rounded to `dtype` after the subtraction, and its squared norm."""

    def subtract(Ax: Array, z: Array, out: Array) -> float:
        out[...] = r = Ax - z
        return np.dot(r, r)

    out = recycled(z.shape, dtype)
    return out, float(chunked(subtract, Ax, z, out))


def optimality_residual(c: Array, gradient: Array, lam: float) -> float:
    """Return the largest distance of -gradient_i from lam times the subdifferential of |c_i|."""
    r = np.abs(gradient + lam * np.sign(c))
    r -= (c == 0) * lam
    return max(float(r.max()), 0.0)
