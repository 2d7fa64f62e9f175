"""The terms of F = f + g, and what the solvers ask of them."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array, as_floats, number, same_shape
from ._operators import Operator, Transfer
from ._threads import chunked, dot
from ._wavelets import Wavelet

ProxStep = Callable[[Array, float], tuple[Array, float | None]]


class Differentiable(Protocol):
    """A convex function with a Lipschitz gradient."""

    @property
    def lipschitz(self) -> float: ...

    def value(self, x: Array) -> float: ...

    def gradient(self, x: Array) -> Array: ...


class SmoothTerm(Differentiable, Protocol):
    """f: value, gradient, Lipschitz constant and, for `mmfista`, a coarse version.

    Optional: an attribute `quadratic = True` promises an affine gradient, which lets the
    solvers get F without calling `value`.
    """

    def coarsen(self, transfer: Transfer) -> "SmoothTerm":
        """Return f_H, on the grid that `transfer.R` maps to."""


class Proximable(Protocol):
    """A convex function with a proximity operator."""

    def value(self, x: Array) -> float: ...

    def prox(self, x: Array, tau: float) -> Array:
        """Return argmin_y tau g(y) + ||y - x||^2 / 2."""


class ProximableTerm(Proximable, Protocol):
    """g: value, prox and, for `mmfista`, a coarse version.

    Optional: `envelope(gamma)` returns a `Differentiable` to use instead of the Moreau
    envelope. `prox_steps()` returns a function (x, tau) -> (prox, g(prox)) that serves one
    run of a solver, and so may keep a warm start.
    """

    def coarsen(self, transfer: Transfer, ratio: float) -> "ProximableTerm":
        """Return g_H, on the grid that `transfer.R` maps to, weighted `ratio` times as much."""


class LeastSquares:
    """f(x) = ||A x - z||^2 / 2."""

    quadratic = True

    def __init__(self, A: Operator, z: ArrayLike) -> None:
        self.A, self.z = A, as_floats("z", z).copy()
        same_shape("z", self.z.shape[: len(A.shape_out)], A.shape_out)
        self.shape = A.shape_in + self.z.shape[len(A.shape_out) :]
        self.dtype = self.z.dtype

    @property
    def lipschitz(self) -> float:
        return self.A.norm_squared

    @cached_property
    def back_projection(self) -> Array:
        """A^T z."""
        return self.A.adjoint(self.z)

    def value(self, x: Array) -> float:
        return 0.5 * float(chunked(lambda Ax, z: np.dot(r := Ax - z, r), self.A(x), self.z))

    def gradient(self, x: Array) -> Array:
        gradient = np.ascontiguousarray(self.A.gram(x))
        chunked(_subtract, gradient, self.back_projection)
        return gradient

    def coarsen(self, transfer: Transfer) -> "LeastSquares":
        """Return ||A_H x - R z||^2 / 2; data that are not on the image's grid stay as they are."""
        A_H = self.A.coarsen(transfer)
        return LeastSquares(
            A_H, self.z if A_H.shape_out == self.A.shape_out else transfer.R(self.z)
        )


def _subtract(x: Array, y: Array) -> None:
    x -= y


class WaveletL1:
    """g(x) = lam ||W x||_1 with W orthogonal, so prox_{tau g} = W^T soft(W x, tau lam)."""

    def __init__(self, W: Wavelet, lam: float) -> None:
        self.W, self.lam = W, number("lam", lam)

    def value(self, x: Array) -> float:
        return self.lam * float(chunked(lambda c: np.abs(c).sum(), self.W(x)))

    def prox(self, x: Array, tau: float) -> Array:
        return self._prox_and_value(x, tau)[0]

    def prox_steps(self) -> ProxStep:
        return self._prox_and_value

    def _prox_and_value(self, x: Array, tau: float) -> tuple[Array, float]:
        c = self.W(x)
        norm = chunked(lambda c: shrink(c, float(tau * self.lam)).sum(), c)
        return self.W.adjoint(c, overwrite=True), self.lam * float(norm)

    def coarsen(self, transfer: Transfer, ratio: float) -> "WaveletL1":
        return WaveletL1(self.W.coarser(), ratio * self.lam)


def shrink(c: Array, threshold: float | Array) -> Array:
    """Soft-threshold c in place and return the new |c|."""
    if isinstance(threshold, float):
        c -= np.clip(c, -threshold, threshold)
    else:  # np.clip is slow with array bounds
        c -= np.minimum(np.maximum(c, -threshold), threshold)
    return np.abs(c)


class MoreauEnvelope:
    """min_y g(y) + ||x - y||^2 / (2 gamma), whose gradient is (x - prox_{gamma g}(x)) / gamma."""

    def __init__(self, g: Proximable, gamma: float) -> None:
        self.g, self.gamma = g, number("gamma", gamma, above=0)
        self.lipschitz = 1 / self.gamma

    def value(self, x: Array) -> float:
        y = self.g.prox(x, self.gamma)
        return self.g.value(y) + dot(d := x - y, d) / (2 * self.gamma)

    def gradient(self, x: Array) -> Array:
        gradient = x - self.g.prox(x, self.gamma)
        gradient /= self.gamma
        return gradient


def smoothed(g: Proximable, gamma: float) -> Differentiable:
    """Return g's own smoothing if it has one, else its Moreau envelope."""
    return g.envelope(gamma) if hasattr(g, "envelope") else MoreauEnvelope(g, gamma)
