"""The grids of nested FISTA, and the problem on each. Level 0 is the finest.

The problem on level l stands for F(P^l x), where P = R^T. Some terms have an exact form of that:

    ||A P x - z||^2 / 2     if A is separable, or a blur that is symmetric along each axis,
    lam ||W_H x||_1         if R is the low-pass filter of the prior's own wavelet.

Any other blur is replaced by its symmetric part, and any other term by what its `coarsen` returns.
Any other prior gets an R that mirrors the border, because a wavelet's seam would hold it back.
An f that is not exact gets a *shift* <v, .>, which makes its gradient at one point R times that on
the grid above. This is the paper's v_H, without the share of the prior.
"""

from typing import Any

import numpy as np

from ..backend.checks import Array, Shape, grid_of
from ..backend.foreign import is_ours
from ..backend.threads import dot
from ..backend.vectors import plus
from ..operators.base import Composition, Transfer
from ..operators.blur import Blur
from ..operators.kronecker import Kronecker
from ..operators.resampling import halving
from ..operators.wavelet import Wavelet
from ..terms.adapters import Lifted
from ..terms.least_squares import LeastSquares, Prolonged
from ..terms.problem import Problem
from ..terms.protocols import guarded_term
from ..terms.wavelet_l1 import WaveletL1


class _NoCoarser(Exception):
    """Why the last grid has no coarser one."""


class Grids:
    """The terms f[l] and g[l], R[l] from level l to l + 1, and `why` there are no more grids."""

    def __init__(self, problem: Problem, shape: Shape, levels: int) -> None:
        f, g = guarded_term(problem.f), guarded_term(problem.g)
        self.f: list[Any] = [f]
        self.g: list[Any] = [g]
        self.R: list[Kronecker] = []
        self.why = ""
        A = f.A if isinstance(f, LeastSquares) and is_ours(f.A) else None
        self.exact_f = isinstance(A, Kronecker)
        self.prolongs_f = self.exact_f or isinstance(A, Blur)
        self.close_f = self.exact_f or (isinstance(A, Blur) and A.symmetric)
        self.exact_g = isinstance(g, WaveletL1) and isinstance(g.W, Wavelet) and is_ours(g.W)
        try:
            grid = grid_of(shape, problem.ndim, "coarser grids need")
            while len(self.f) < levels:
                if sorted(grid)[-2] == 1:
                    raise _NoCoarser(f"a grid of shape {grid} cannot be halved")
                self._add(self.g[-1].W.restrictions[0] if self.exact_g else halving(grid))
                grid = self.R[-1].shape_out
        except Exception as error:  # also from a `coarsen` of the caller's: the finer grids remain
            self.why = (
                str(error) if isinstance(error, _NoCoarser) else f"coarsening failed: {error!r}"
            )

    def _add(self, R: Kronecker) -> None:
        f, g = self.f[-1], self.g[-1]
        for name, term in ("data term", f), ("prior", g):
            if not hasattr(term, "coarsen"):
                raise _NoCoarser(f"the {name} has no coarsen method")
        g = g.coarsen(Transfer(R), 1.0)
        if isinstance(g, Lifted):
            raise _NoCoarser("the prior has no coarse version that is cheaper; give it a coarsen")
        f = Prolonged(f, R) if self.prolongs_f else f.coarsen(Transfer(R))
        if not self.prolongs_f and _passes_through(getattr(f, "A", None), R.shape_in):
            raise _NoCoarser(
                "the operator has no coarse version that is cheaper; give it a coarsen"
            )
        self.f.append(guarded_term(f))
        self.g.append(guarded_term(g))
        self.R.append(R)

    def inside(self, level: int, x: Array) -> Array:
        """Return x, or its prox if a transfer has rung and carried it out of the domain of f."""
        f = self.f[level]
        if getattr(f, "quadratic", False) or np.isfinite(f.value(x)):
            return x
        return self.g[level].prox(x, 1 / f.lipschitz)


def _passes_through(A: object, grid: Shape) -> bool:
    """Say whether a product with A involves an image on that grid."""
    if isinstance(A, Composition):
        return _passes_through(A.outer, grid) or _passes_through(A.inner, grid)
    return getattr(A, "shape_in", ())[: len(grid)] == grid


class Shifted:
    """f + <v, .>."""

    def __init__(self, f: Any, v: Array) -> None:
        self._f, self.v = f, v
        self.lipschitz, self.quadratic = f.lipschitz, getattr(f, "quadratic", False)

    def value(self, x: Array) -> float:
        # `Prolonged` has the true value, and v mends its gradient.
        return self._f.value(x) + (0.0 if isinstance(self._f, Prolonged) else dot(self.v, x))

    def gradient(self, x: Array) -> Array:
        return plus(self.v, 1.0, self._f.gradient(x), overwrite=True)
