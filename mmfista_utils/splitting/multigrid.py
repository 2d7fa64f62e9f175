"""A rough inverse of M^T M + mu D^T D for a mask M, by one linear multigrid cycle.

Cosines see only the mask's mean, and so take many steps to carry anything across a large hole.
"""

import numpy as np
import scipy.sparse as sp

from ..backend.banded import Banded
from ..backend.checks import Array
from ..operators.base import per_channel
from ..operators.kronecker import Kronecker
from ..operators.mask import Mask

_DAMPING = 0.8  # of a Jacobi step: the best at removing ripples in two dimensions


class Multigrid:
    """A symmetric cycle, as conjugate gradients need: smooth, correct from below, smooth."""

    def __init__(self, A: Mask, dtype: np.dtype) -> None:
        self._weights = [(A.weights**2).astype(dtype)]
        self._prolongations: list[Kronecker] = []
        while self._weights[-1].size > 1:
            P = Kronecker(*(_linear(n) for n in self._weights[-1].shape))
            self._prolongations.append(P)
            self._weights.append(P.adjoint(self._weights[-1]))
        self._mu = np.nan

    def __call__(self, r: Array, mu: float) -> Array:
        if mu != self._mu:
            self._steps = [
                _DAMPING / (w + mu * _add_neighbours(np.ones_like(w), np.zeros_like(w)))
                for w in self._weights
            ]
            self._mu = mu
        return per_channel(lambda r: self._cycle(r, 0), r, r.shape[:2])

    def _cycle(self, r: Array, level: int) -> Array:
        step = self._steps[level]
        x = step * r
        if level == len(self._prolongations):
            return x / _DAMPING
        P = self._prolongations[level]
        # The diagonal times x is _DAMPING r, so this is the residual.
        residual = _add_neighbours(self._mu * x, (1 - _DAMPING) * r)
        x += P(self._cycle(P.adjoint(residual), level + 1))
        change = _add_neighbours(self._mu * x, r.copy())
        change *= step
        x *= 1 - _DAMPING
        x += change
        return x


def _add_neighbours(x: Array, out: Array) -> Array:
    """Add to each pixel of `out` the pixels of x above, below and beside it."""
    out[1:] += x[:-1]
    out[:-1] += x[1:]
    out[:, 1:] += x[:, :-1]
    out[:, :-1] += x[:, 1:]
    return out


def _linear(n: int) -> Banded:
    """Return linear interpolation to n pixels from half as many."""
    m = (n + 1) // 2
    pixels = np.arange(n)
    near = pixels // 2
    far = np.clip(near + 2 * (pixels % 2) - 1, 0, m - 1)
    entries = np.repeat([0.75, 0.25], n), (np.r_[pixels, pixels], np.r_[near, far])
    return Banded(sp.coo_array(entries, (n, m)))
