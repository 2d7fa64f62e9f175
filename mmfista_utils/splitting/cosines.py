"""The splitting loop for total variation under a symmetric blur, where the data step is a division.

The cosine transform C makes D^T D diagonal, and A^T A too, exactly or nearly. We call these
diagonals `stiffness` and `gain`. Write x = x0 + C^T d, for an *anchor* x0 at which the gradient
of f is known. The data step is then

    d = (mu C D^T (v - u) - mu stiffness C x0 - C grad f(x0)) / (gain + mu stiffness).

If the diagonal is only nearly A^T A, the anchor is moved up to x every few iterations. The loop
of admm.py gives the same iterates, but takes half as long again.
"""

import numpy as np

from ..backend.buffers import recycled
from ..backend.checks import Array
from ..backend.threads import dot, squared_distance
from ..operators.differences import shortening
from .preconditioners import cosine_transforms, laplacian_in_cosines
from .priors import Candidate, VariationSplit

_RELAXATION = 1.8  # exact data steps bear more than inexact ones
_EXACT = 1e-4  # an `error` below this is rounding


class CosineLoop:
    """The state is w = v + u, and each pixel's share s = u / w.

    It is given x, grad f(x) and the diagonal, and starts from the minimiser of
    f(x) + mu ||D x||^2. The attribute `error` is the latest relative difference between the
    diagonal and A^T A.
    """

    def __init__(
        self, split: VariationSplit, gain: Array, x: Array, gradient: Array, mu: float
    ) -> None:
        self._split = split
        self._C, self._Ct = cosine_transforms(x.size, x.dtype)
        shape = gain.shape + (1,) * (x.ndim - 2)
        self._gain = gain.reshape(shape)
        self._stiffness = laplacian_in_cosines(gain.shape, x.dtype).reshape(shape)
        self._x0, self._f0, self._gradient0 = x, 0.0, gradient
        self._stiff_x0, self._C_gradient0 = self._stiffness * self._C(x), self._C(gradient)
        self._set_penalty(2 * mu)
        self._data_step(np.zeros_like(x))
        self.mu = mu
        self._move_anchor()
        self._w = self.Kx.copy()
        self._s = shortening(self._w, split.lam / mu)

    @property
    def u(self) -> Array:
        return self._s * self._w

    def iterate(self, k: int) -> None:
        """Make iteration k. Here v - u = (1 - 2 s) w, and (1 - r) v + u = (1 - r + r s) w."""
        r = _RELAXATION if k > 2 else 1.0
        w, s = self._w, self._s
        target = np.multiply(w, 1 - 2 * s, out=recycled(w.shape, w.dtype))
        self._data_step(self._C(self._split.K.adjoint(target)))
        s *= r
        s += 1 - r
        w *= s
        w += np.multiply(self.Kx, r, out=target)
        self._s = shortening(w, self._split.lam / self.mu)
        if k % 6 == 0 and self.error > _EXACT:
            self._move_anchor()

    def rescale(self, mu: float, u_factor: float) -> None:
        """Change the penalty, keep v, and multiply u by `u_factor`."""
        growth = 1 + (u_factor - 1) * self._s
        self._w *= growth
        self._s *= u_factor / growth
        self._set_penalty(mu)

    def candidate(self) -> Candidate:
        """Return x as a candidate. Its slack is g(x) - mu <u, D x>."""
        penalty = self._split.value(self.Kx)
        inner = np.einsum("a...,a...->...", self._w, self.Kx)
        inner *= self._s
        return Candidate(self.x, self._f + penalty, penalty - self.mu * float(inner.sum()))

    def dual_residual(self) -> float:
        """Return the least ||q|| for which D^T q = grad f(x) + mu D^T u."""
        if self.error > _EXACT:
            self._move_anchor()
        e = self.mu * self._C(self._split.K.adjoint(self.u))
        e += self._C_gradient0 + self._gain * self._d
        e[0, 0] = 0  # the mean, which the data step gets right by itself
        return dot(e, e / np.maximum(self._stiffness, np.finfo(e.dtype).tiny)) ** 0.5

    def _data_step(self, C_target: Array) -> None:
        d = self._d = C_target  # it is C D^T (v - u), and is overwritten
        d += self._constant
        d /= self._diagonal
        terms = self._gain * d  # f(x) - f(x0) is the sum of d (C grad f(x0) + gain d / 2)
        terms *= 0.5
        terms += self._C_gradient0
        terms *= d
        self._f = self._f0 + float(terms.sum())
        terms[...] = d
        self.x = self._Ct(terms)
        self.x += self._x0
        self.Kx = self._split.K(self.x)

    def _move_anchor(self) -> None:
        """Make x the anchor. One product with A^T A gives the true f and gradient there."""
        change = self.x - self._x0
        H_change = self._split.A.gram(change)
        self._f = self._f0 = self._f0 + dot(change, self._gradient0) + dot(change, H_change) / 2
        self._x0, self._gradient0 = self.x, self._gradient0 + H_change
        true = self._C(H_change)
        self.error = (squared_distance(true, self._gain * self._d) / (dot(true, true) or 1)) ** 0.5
        self._stiff_x0 += self._stiffness * self._d
        self._C_gradient0 += true
        self._d[...] = 0
        self._set_penalty(self.mu)

    def _set_penalty(self, mu: float) -> None:
        """Keep the parts of the data step that do not change, divided by mu."""
        self.mu = mu
        self._diagonal = self._gain / mu
        self._diagonal += self._stiffness
        self._constant = self._C_gradient0 / -mu
        self._constant -= self._stiff_x0
