"""The splitting loop (ADMM) for f(x) + g(K x), under both `solve` and `restore`.

    x = argmin f(x) + mu ||K x - (v - u)||^2 / 2       the data step
    w = r K x + (1 - r) v + u
    v = prox_{g / mu}(w)                               or a denoiser
    u = w - v

This method is ours, not the paper's. Notebook 13 teaches it.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..backend.checks import Array
from ..backend.threads import chunked, dot
from ..operators.base import Operator


class DataStep:
    """x, the gradient of f = ||A x - z||^2 / 2 there, and f itself up to a constant.

    All three move by increments, so an offset in the data costs no precision.
    """

    def __init__(
        self,
        A: Operator,
        K: Operator,
        x: Array,
        gradient: Array,
        precondition: Callable[[Array, float], Array],
        reduction: float = 0.3,
    ) -> None:
        self.A = A
        self.K = K
        self.x = x
        self.gradient = gradient
        self.value = 0.0
        self._residual = np.empty_like(x)
        self._precondition = precondition
        self.reduction = reduction  # of the residual's norm, at which `minimise` is content

    def minimise(self, mu: float, offset: Array, most_steps: int) -> None:
        """Minimise f(x) + mu ||K x - target||^2 / 2 by preconditioned conjugate gradients.

        The target is given through `offset` = K^T (target - K x), which is updated in place as x
        moves. The normal equations then have the residual mu offset - grad f(x), and the matrix
        A^T A + mu K^T K. With an exact preconditioner one step solves them.
        """
        residual = self._residual
        goal = self.reduction**2 * chunked(partial(_residual, mu), offset, self.gradient, residual)
        d, previous = None, 1.0  # the search direction, and the last value of rho
        for _ in range(most_steps):
            preconditioned = self._precondition(residual, mu)
            rho = dot(preconditioned, residual)
            if d is not None:
                preconditioned += rho / previous * d
            d, previous = preconditioned, rho

            AtAd = self.A.gram(d)
            KtKd = self.K.gram(d)
            slope, Ad_squared, Kd_squared = chunked(
                _products, d, self.gradient, AtAd, KtKd
            ).tolist()
            curvature = Ad_squared + mu * Kd_squared
            if not (rho > 0 and curvature > 0):
                break
            t = rho / curvature  # the exact minimiser along d
            self.value += t * slope + t * t * Ad_squared / 2
            moving = (self.x, d, self.gradient, AtAd, offset, KtKd, residual)
            if chunked(partial(_move, t, mu), *moving) <= goal:
                break


def _residual(mu: float, offset: Array, gradient: Array, out: Array) -> float:
    np.multiply(offset, mu, out=out)
    out -= gradient
    return np.dot(out, out)


def _products(d: Array, *others: Array) -> list[float]:
    return [np.dot(d, other) for other in others]


def _move(
    t: float, mu: float, x: Array, d: Array, gradient: Array, AtAd: Array, offset: Array,
    KtKd: Array, residual: Array,
) -> float:  # fmt: skip
    x += t * d
    gradient += t * AtAd
    offset -= t * KtKd
    return _residual(mu, offset, gradient, residual)


class Splitting:
    """The state of the loop: the data step's x, then v and u, and the penalty mu.

    `remainder(w, mu)` returns w - prox_{g / mu}(w), which for a norm is a projection.
    `mismatch` is K^T (v - K x), and `Kt_u` is K^T u.
    """

    def __init__(
        self,
        data: DataStep,
        remainder: Callable[[Array, float], Array],
        mu: float,
        u: Array | float = 0.0,
    ) -> None:
        self.data = data
        self.mu = mu
        self._remainder = remainder
        self.Kx = data.K(data.x)
        self._split(self.Kx + u)
        self.mismatch = data.K.adjoint(self.v - self.Kx)

    def step(self, relaxation: float, most_steps: int) -> None:
        """Make one iteration, with r = `relaxation`."""
        Kt_u = self.Kt_u
        offset = np.subtract(self.mismatch, Kt_u, out=self.mismatch)  # the target is v - u
        self.data.minimise(self.mu, offset, most_steps)
        self.Kx = self.data.K(self.data.x)
        chunked(partial(_relax, relaxation), self.v, self.Kx, self.u)
        self._split(self.v)

        # The new v is w minus the new u, so, with the old v and u on the right,
        #     new v - K x = (1 - r) (v - K x) + u - new u.
        # K^T of every term is known, so the new mismatch needs no further transform.
        chunked(partial(_new_mismatch, relaxation), offset, Kt_u, self.Kt_u)

    def rescale(self, mu: float, u_factor: float) -> None:
        """Change the penalty. With u_factor = old mu / new mu, the multiplier mu u stays."""
        self.mu = mu
        self.u *= u_factor
        self.Kt_u *= u_factor

    def _split(self, w: Array) -> None:
        self.u = self._remainder(w, self.mu)
        self.v = np.subtract(w, self.u, out=w)
        self.Kt_u = self.data.K.adjoint(self.u)


def _relax(r: float, v: Array, Kx: Array, u: Array) -> None:
    """Turn v into w = r K x + (1 - r) v + u."""
    v -= Kx
    v *= 1 - r
    v += Kx
    v += u


def _new_mismatch(r: float, offset: Array, old_Kt_u: Array, Kt_u: Array) -> None:
    """Turn `offset`, which is K^T (v - u - K x) with the old v and u, into the new mismatch."""
    offset += old_Kt_u
    offset *= 1 - r
    offset += old_Kt_u
    offset -= Kt_u
